"""The bend that takes a feed out through the lid or the floor: a right angle with a stepped mitre.

          │ guide │          A section through a port in the lid. One in the floor is its
──────────┤       ├───       mirror image, and its steps are milled from below.
 lid      │       │
──────────┘       │          A run is measured from the inner corner along the feed, and a
 feed         ┌───┘          drop from that corner across the feed's height.
──────────────┘
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.blocks import LONG_REACH, boss_mm, floor_mm, rounded_up
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.couplings.mitre_model import mitre_scattering
from cavitas.geometry.drawing.outline import Line, Riser, Step
from cavitas.geometry.linear import Linear, dimension
from cavitas.geometry.regions import Clearance, Feed, as_xy
from cavitas.geometry.structure import Port

if TYPE_CHECKING:
    from cavitas.geometry.layout import Layout

LID, FLOOR = 1, -1

SHORTEST_FEED_WIDTHS = 0.5
"""Over this length the fields of an iris and of a bend decay enough to be solved apart."""

_GOOD_MATCH = 0.015
"""A mitre that reflects more than this, −36 dB, anywhere in the band gets a second step."""

_STARTS = (0.5, 0.5), (0.25, 0.75, 0.75, 0.25)
"""In guide heights: the runs and the drops of equal steps, from which the match is sought."""

_LEAST_TREAD, _HOLD = 0.08, 0.01
"""In guide heights, the narrowest step; and the reflection that a move by one height must be worth."""

_REACH = 0.02
"""In guide heights: how far tuning may move a step. That reflects about −35 dB, and makes up for the round corners."""

_LARGEST_RADIUS = 0.2
"""In guide heights. Up to this radius, the corners of the pocket reflect under −45 dB."""

_CORNER_HEIGHTS = 0.65
"""A matched corner delays about as much as a guide of this length."""

_BAND_POINTS = 7


@dataclass(frozen=True)
class Bend:
    """Feed `node` ends at the inner corner, and turns toward `side`, which is `LID` or `FLOOR`.

    Attributes:
        runs: The dimensions that place the upright faces of its steps, the nearest first.
        drops: Those that place the tread beyond each face.
        plate_mm: The thickness of the lid or the floor under the flange.
        radius_mm: That of the upright corners of its steps, and of the guide through the plate.
        matched_mm: The runs and the drops with which it is best matched alone.
    """

    node: int
    side: int
    runs: tuple[str, ...]
    drops: tuple[str, ...]
    plate_mm: float
    radius_mm: float
    matched_mm: tuple[float, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Its dimensions."""
        return *self.runs, *self.drops

    def feed(self, layout: Layout) -> Feed:
        """The feed that leads to it."""
        return next(each for each in layout.feeds if each.node == self.node)

    def pocket(self, feed: Feed) -> Feed:
        """The feed as far as it has its full depth, which is up to the first step."""
        return feed.lengthened(dimension(self.runs[0]))

    def length_mm(self, guide: Guide) -> float:
        """About what it adds to the electrical length of its feed."""
        return _CORNER_HEIGHTS * guide.height_mm + self.plate_mm + _stub_mm(guide)

    def center(self, feed: Feed, guide: Guide) -> tuple[Linear, Linear]:
        """The x and the y of its port."""
        low, high = feed.box[1 - feed.axis]
        return as_xy(feed.axis, feed.plane + feed.outward * guide.height_mm / 2, (low + high) / 2)

    def port(self, layout: Layout) -> Port:
        """It lies in the guide that is bolted on, since the one in the plate has round corners."""
        guide, feed = layout.guide, self.feed(layout)
        x, y = (round(each.at(layout.dimensions), 9) for each in self.center(feed, guide))
        z = round(self._level(guide, -self.plate_mm - _stub_mm(guide)), 9)
        field = (*as_xy(feed.axis, float(-self.side * feed.outward), 0.0), 0.0)
        return Port((x, y, z), (0.0, 0.0, float(self.side)), field, guide.width_mm, guide.height_mm)

    def riser(self, layout: Layout) -> Riser:
        """Its steps from the deepest outward, the guide in the plate, and the one bolted on."""
        guide, feed = layout.guide, self.feed(layout)
        height, width = guide.height_mm, layout.length(feed.box[1 - feed.axis])
        runs, drops = ([layout.dimensions[n] for n in each] for each in (self.runs, self.drops))
        levels = [*drops, 0.0, -self.plate_mm, -self.plate_mm - _stub_mm(guide)]
        steps = []
        for run, ends in zip([*runs[1:], *[height] * 3], pairwise(levels), strict=True):
            bottom, top = sorted(self._level(guide, each) for each in ends)
            shift = as_xy(feed.axis, feed.outward * (run - height) / 2, 0.0)
            steps.append(Step(as_xy(feed.axis, run, width), self.radius_mm, bottom, top, shift))
        steps[-1] = replace(steps[-1], radius=0.0)
        center = np.array([each.at(layout.dimensions) for each in self.center(feed, guide)])
        edges = []
        for run, drop in zip([0.0, *runs], [0.0, *drops], strict=True):
            along = feed.outward * (run - height / 2)
            ends_xy = [center + as_xy(feed.axis, along, side * width / 2) for side in (-1, 1)]
            edges.append(np.column_stack([ends_xy, [self._level(guide, drop)] * 2]))
        return Riser(self.node, center, tuple(steps), tuple(edges))

    def line(self) -> Line:
        """What the planar model puts in its place."""
        return Line(self.node, self._inlet, frozenset(self.names))

    def scattering(self, layout: Layout, frequency_ghz: Reals) -> Complexes:
        """S from the inner corner to the port plane."""
        guide, height = layout.guide, layout.guide.height_mm
        beta = guide.phase_constant(frequency_ghz)
        runs, drops = (
            [layout.dimensions[n] / height for n in each] for each in (self.runs, self.drops)
        )
        # Round corners take area where the magnetic field is strongest, which raises the cutoff.
        corners = 2 * (4 - math.pi) * self.radius_mm**2 / (guide.width_mm * height)
        in_plate = np.sqrt(beta**2 - corners * (math.pi / guide.width_mm) ** 2)
        delay = np.exp(-1j * (in_plate * self.plate_mm + beta * _stub_mm(guide)))
        lines = np.column_stack([np.ones(len(delay)), delay])
        return mitre_scattering(beta * height, runs, drops) * lines[:, None] * lines[..., None]

    def _inlet(
        self, layout: Layout, frequency_ghz: Reals
    ) -> tuple[Complexes, Complexes, Complexes]:
        """The load, drive and direct reflection of a port that lies behind this two-port."""
        (inner, through), (_, outer) = self.scattering(layout, frequency_ghz).transpose(1, 2, 0)
        beta = layout.guide.phase_constant(frequency_ghz)
        load = 1j * beta * (1 - inner) / (1 + inner)
        return load, np.sqrt(beta) * through / (1 + inner), outer - through**2 / (1 + inner)

    def clearances(self, guide: Guide) -> Iterator[Clearance]:
        """Each step must be there, and the first must leave room for the corners before it."""
        fault = f"waveguide.cutter_radius_mm: is too large for the bend at port {self.node + 1}"
        tread, height = _LEAST_TREAD * guide.height_mm, Linear(guide.height_mm)
        runs, drops = ([*map(dimension, each)] for each in (self.runs, self.drops))
        yield Clearance(runs[0] - _least_run_mm(guide, self.radius_mm), fault)
        for low, high in (*pairwise([*runs, height]), *pairwise([Linear(), *drops[::-1], height])):
            yield Clearance(high - low - tread, fault)

    def bounds(self, guide: Guide) -> Iterator[Linear]:
        """Lengths that stay positive while the bend stays matched."""
        for name, size in zip(self.names, self.matched_mm, strict=True):
            yield from (
                (dimension(name) - size) * sign + _REACH * guide.height_mm for sign in (1, -1)
            )

    def _level(self, guide: Guide, drop_mm: float) -> float:
        """The z that is so far from the inner corner, across the feed."""
        return guide.height_mm - drop_mm if self.side == LID else drop_mm


def plate_mm(guide: Guide) -> float:
    """The thickness of the lid or the floor under a flange."""
    return max(floor_mm(guide, guide.height_mm), boss_mm(guide.flange) if guide.flange else 0.0)


def with_bends(
    layout: Layout, sides: dict[int, int], range_ghz: Sequence[float], least_plate_mm: float = 0.0
) -> Layout:
    """The layout with these feeds bent toward their sides, and matched over this range.

    All the bends are alike and are tuned as one, so that the ports keep their relative phases.
    """
    guide = layout.guide
    if not sides:
        return layout
    plate, height = max(plate_mm(guide), rounded_up(least_plate_mm)), guide.height_mm
    radius = min(rounded_up((plate + height / 2) / LONG_REACH), round(_LARGEST_RADIUS * height, 2))
    radius = max(radius, guide.cutter_radius_mm) if guide.cutter_radius_mm else 0.0
    sizes = (height * _matched(guide, radius, range_ghz)).round(3).tolist()
    numbers, bends = range(1, len(sizes) // 2 + 1), []
    for node, side in sorted(sides.items()):
        runs, drops = (tuple(f"bend_{node + 1}_{n}_{w}" for n in numbers) for w in ("run", "drop"))
        bends.append(Bend(node, side, runs, drops, plate, radius, tuple(sizes)))
    own = {name: size for bend in bends for name, size in zip(bend.names, sizes, strict=True)}
    trims = (*layout.trims, *zip(*(bend.names for bend in bends), strict=True))
    return replace(layout, dimensions={**layout.dimensions, **own}, bends=tuple(bends), trims=trims)


def _stub_mm(guide: Guide) -> float:
    """Of the mating guide up to the port plane. The fields of the round corners decay in it."""
    return rounded_up(guide.height_mm)


def _least_run_mm(guide: Guide, radius_mm: float) -> float:
    """A shorter run would leave a ridge between the corners of the feed and those of the steps."""
    return guide.cutter_radius_mm + radius_mm + _LEAST_TREAD * guide.height_mm / 2


def _matched(guide: Guide, radius_mm: float, range_ghz: Sequence[float]) -> Reals:
    """The runs and drops of the mitre with the fewest steps that is well matched, in guide heights."""
    from scipy.optimize import least_squares

    frequency = np.linspace(min(range_ghz), max(range_ghz), _BAND_POINTS)
    beta = guide.height_mm * guide.phase_constant(frequency)
    least, found = _least_run_mm(guide, radius_mm) / guide.height_mm + 1e-3, []

    def reflections(x: Reals) -> Complexes:
        return mitre_scattering(beta, *np.reshape(x, (2, -1)).tolist())[:, 0, 0]

    def errors(x: Reals, start: Reals) -> Reals:
        own = reflections(x)
        return np.concatenate([own.real, own.imag, _HOLD * (x - start)])

    for start in map(np.array, _STARTS):
        # Each size stays within its own share of the height, so that the steps keep their order.
        reach = 1 / len(start) - 1.1 * _LEAST_TREAD
        low, high = start - reach, start + reach
        low[0] = max(low[0], least)
        if low[0] < high[0]:
            x = least_squares(errors, start.clip(low, high), bounds=(low, high), args=(start,)).x
            found.append((float(np.abs(reflections(x)).max()), x))
            if found[-1][0] < _GOOD_MATCH:
                break
    if not found:
        raise SpecError(
            f"waveguide.cutter_radius_mm: {guide.cutter_radius_mm:g} mm is too large for a bend to "
            f"the lid or the floor; use at most {_LARGEST_RADIUS * guide.height_mm:.2g} mm"
        )
    return min(found, key=lambda each: each[0])[1]
