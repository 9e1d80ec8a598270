"""Tools for writing floor plans: cavities and feeds are added one beside another, in any orientation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cavitas.core.guide import Guide
from cavitas.geometry.couplings.element import WallCoupling
from cavitas.geometry.couplings.iris import Iris
from cavitas.geometry.couplings.slot import Slot
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear, dimension
from cavitas.geometry.regions import Box, Cavity, Feed, Span, after, around, as_xy
from cavitas.geometry.regions import middle as middle
from cavitas.synthesis.circuit import Circuit

Offset = float | None
"""How far across from its origin an iris lies, in mm. With None, it is held at the origin."""


def other_side_mm(guide: Guide, frequency_ghz: float, side_mm: float) -> float:
    """The side that makes a closed TE101 cavity resonate."""
    return math.pi / math.sqrt(guide.wavenumber(frequency_ghz) ** 2 - (math.pi / side_mm) ** 2)


def shortest_feed_mm(guide: Guide) -> float:
    """The shortest feed that leaves room for lid and flange screws on a millimetre-wave part."""
    return max(7.0, guide.flange.depth_mm + 5 if guide.flange else 0)


def feed_length_mm(guide: Guide, frequency_ghz: float) -> float:
    """The length over which an iris's TE20 field decays to 1 %, limited to 1.4 to 3 widths."""
    decay_squared = (2 * math.pi / guide.width_mm) ** 2 - guide.wavenumber(frequency_ghz) ** 2
    needed = math.log(100) / math.sqrt(max(decay_squared, 1e-12))
    return max(min(needed, 3 * guide.width_mm), 1.4 * guide.width_mm, shortest_feed_mm(guide))


@dataclass(frozen=True)
class Frame:
    """Local axes: `ahead` is `axis` times `sign`, and `across` is the other axis times `hand`."""

    axis: int
    sign: int
    hand: int

    def turned(self, side: int) -> Frame:
        """The frame that looks along ±across, and whose own across points back."""
        return Frame(1 - self.axis, side * self.hand, -self.sign)

    def box(self, across: Span, ahead: Span) -> Box:
        """The rectangle with these local spans."""
        return as_xy(self.axis, _signed(ahead, self.sign), _signed(across, self.hand))

    def spans(self, box: Box) -> tuple[Span, Span]:
        """The local spans of a rectangle: across, and ahead."""
        return _signed(box[1 - self.axis], self.hand), _signed(box[self.axis], self.sign)


def _signed(span: Span, sign: int) -> Span:
    return span if sign > 0 else (-span[1], -span[0])


class Planner:
    """A floor plan under construction, at rough sizes for `map_dimensions` to refine.

    A cavity's length runs ahead and its width across. An offset is measured across.
    `square_mm` is the side of a square TE101 cavity.
    `pair_mm` is the length of cavities that stand side by side, if the plan needs its own.
    """

    def __init__(self, guide: Guide, circuit: Circuit) -> None:
        self.guide, self.circuit = guide, circuit
        self.wavelength = guide.speed / circuit.band.center_ghz
        self.square_mm = self.wavelength / math.sqrt(2)
        self.sizes: dict[str, float] = {}
        self.fixed: set[str] = set()
        self.boxes: dict[int, Box] = {}
        self.feeds: list[Feed] = []
        self.cavities: list[Cavity] = []
        self.openings: list[WallCoupling] = []
        self.slots: list[Slot] = []
        self.tied: dict[str, str] = {}
        self.pair_mm: float | None = None

    def label(self, *nodes: int) -> str:
        """Such as `3`, `port_1` or `2_5`, for the names of dimensions."""
        names = (self.circuit.node_name(node) for node in sorted(nodes))
        return "_".join(name.replace("P", "port_") for name in names)

    def size(self, name: str, value: float) -> Linear:
        """A new dimension."""
        self.sizes[name] = value
        return dimension(name)

    def other_side(self, side_mm: float) -> float:
        """The side that makes a TE101 cavity with this one resonate at the centre."""
        return other_side_mm(self.guide, self.circuit.band.center_ghz, side_mm)

    def center(self, node: int, frame: Frame) -> Linear:
        """The middle of a region, across."""
        return middle(frame.spans(self.boxes[node])[0])

    def invert(self, port: int) -> None:
        """Make a feed half a guide wavelength longer, which inverts its phase."""
        beta = self.guide.phase_constant(np.array([self.circuit.band.center_ghz]))[0].real
        self.sizes[f"feed_{port + 1}_length"] += math.pi / beta

    def beyond(self, node: int, frame: Frame) -> Linear:
        """The far face of the wall ahead of a region."""
        return frame.spans(self.boxes[node])[1][1] + self.guide.wall_mm

    def cavity(
        self, node: int, frame: Frame, spans: Box, driver: str, lobes: tuple[int, int] = (1, 1)
    ) -> None:
        """Add a cavity; `spans` and `lobes` are across, then ahead."""
        self.boxes[node] = frame.box(*spans)
        mode = as_xy(frame.axis, lobes[1], lobes[0])
        self.cavities.append(Cavity(node, self.boxes[node], mode, driver))

    def cavity_ahead(
        self, node: int, frame: Frame, start: Linear, center: Linear, lobe_mm: float, lobes: int = 1
    ) -> None:
        """Add a cavity with `lobes` of a given width side by side, tuned by its length."""
        name = f"cavity_{self.label(node)}"
        across = around(center, self.size(f"{name}_width", lobes * lobe_mm))
        ahead = after(start, self.size(f"{name}_length", self.other_side(lobe_mm)))
        self.cavity(node, frame, (across, ahead), f"{name}_length", (lobes, 1))

    def long_cavity(
        self, node: int, frame: Frame, start: Linear, center: Linear, half_waves: int
    ) -> None:
        """Add a cavity with square lobes one after another, tuned by its length."""
        name = f"cavity_{self.label(node)}"
        across = around(center, self.size(f"{name}_width", self.square_mm))
        ahead = after(start, self.size(f"{name}_length", half_waves * self.square_mm))
        self.cavity(node, frame, (across, ahead), f"{name}_length", (1, half_waves))

    def feed(
        self, port: int, frame: Frame, start: Linear, center: Linear, outward: int = 1
    ) -> None:
        """Add a feed whose port lies ahead, or with `outward` = −1 at its start."""
        length = feed_length_mm(self.guide, self.circuit.band.center_ghz)
        ahead = after(start, self.size(f"feed_{port + 1}_length", length))
        self.boxes[port] = frame.box(around(center, Linear(self.guide.width_mm)), ahead)
        self.feeds.append(Feed(port, self.boxes[port], frame.axis, outward * frame.sign))

    def slot(self, port: int, cavity: int, frame: Frame, sign: int) -> None:
        """Add a top feed over the middle of a cavity, with E along `sign` times across."""
        guide, name, feed = self.guide, f"slot_{self.label(port)}_length", f"feed_{port + 1}_length"
        pocket = round(max(0.8 * guide.width_mm, 9.0), 1)
        self.size(name, 0.35 * self.wavelength)
        self.size(feed, max(feed_length_mm(guide, self.circuit.band.center_ghz), 1.4 * pocket))
        width = round(max(0.4 * guide.height_mm, 2.4 * guide.cutter_radius_mm), 2)
        x, y = map(middle, self.boxes[cavity])
        self.boxes[port] = self.boxes[cavity]
        self.slots.append(
            Slot(port, cavity, (x, y), 1 - frame.axis, sign * frame.hand, width, pocket, name, feed)
        )

    def iris(
        self, near: int, far: int, frame: Frame, origin: Linear, offset_mm: Offset, side: int = 1
    ) -> Linear:
        """Add an iris to the next region ahead, offset toward `side`, and return its centre."""
        name = f"iris_{self.label(near, far)}"
        width = self.size(f"{name}_opening", self.wavelength / 4)
        center = origin
        if offset_mm is not None:
            center += self.size(f"{name}_offset", offset_mm) * side
        low, high = (near, far)[:: frame.sign]
        span = _signed(around(center, width), frame.hand)
        self.openings.append(Iris(low, high, frame.axis, span, f"{name}_opening"))
        return center

    def layout(self) -> Layout:
        """The finished plan. Every dimension that is not fixed is a variable, alone or tied."""
        feeds = tuple(sorted(self.feeds, key=lambda feed: feed.node))
        cavities = tuple(sorted(self.cavities, key=lambda cavity: cavity.node))
        # Only differences between feeds matter to the phase relations, so two can stay as they are.
        outputs = np.flatnonzero(np.abs(self.circuit.scattering(0.0)[0, 1:, 0]) > 0.1) + 2
        reference_feeds = {f"feed_{port}_length" for port in (1, *outputs[:1])}
        held = reference_feeds | self.fixed | set(self.tied.values())
        free = (name for name in self.sizes if name not in held)
        variables = tuple((n, self.tied[n]) if n in self.tied else (n,) for n in free)
        sizes = {name: self.sizes[name] for name in sorted(self.sizes, key=_natural)}
        openings, slots = tuple(self.openings), tuple(self.slots)
        return Layout(self.guide, sizes, feeds, cavities, openings, variables, slots=slots)


def _natural(name: str) -> list[str]:
    return [part.rjust(4, "0") if part.isdigit() else part for part in name.split("_")]
