"""Feed routing: extends lines until each flange or connector has room, with matched lengths.

A seat is the keep-out area of a flange or connector. Offset bends spread the ports that face one
way to the pitch of their seats. Each line then grows until its seat is clear of everything else.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.optimize import isotonic_regression

from cavitas.core.errors import SpecError
from cavitas.geometry.offset_bend import OffsetBend

_FAR = 200
"""A distance beyond the edge of any part, in seat widths."""

_STEPS_PER_SEAT, _MAX_STEPS = 16, 1000
"""Lines grow in steps of this fraction of a seat width. `_MAX_STEPS` would cross any part."""

_MARGIN = 0.06
"""In seat widths. It is added to every gap, to allow for later tuning."""

_TOLERANCE_MM = 0.02
"""Gaps that differ by less count as equal, because arcs are drawn as chords."""


@dataclass(frozen=True)
class RoutingRules:
    """The clearances that the lines and their ends need, in mm.

    Attributes:
        line_mm: The width of a line.
        apart_mm: Its least distance from anything else.
        seat_mm: The width that must be free in front of its end.
        depth_mm: How far behind its end that width must be free, and the line straight.
        radius_mm: The least radius of a bend.
        straight_mm: No bend lies nearer to the start of a line.
    """

    line_mm: float
    apart_mm: float
    seat_mm: float
    depth_mm: float
    radius_mm: float
    straight_mm: float


@dataclass(frozen=True)
class Lead:
    """A line from `origin_mm` that ends `reach_mm` further along `axis`, toward `outward`."""

    origin_mm: tuple[float, float]
    axis: int
    outward: int
    reach_mm: float
    jog: OffsetBend | None = None

    @property
    def length_mm(self) -> float:
        """The length of its centre line."""
        return self.reach_mm + (self.jog.detour_mm if self.jog else 0.0)

    @property
    def end_mm(self) -> tuple[float, float]:
        """The middle of its end."""
        x, y = self._placed([(self.reach_mm, self._offset)])[0]
        return x, y

    def strip(self, width_mm: float, start_mm: float, end_mm: float) -> shapely.Polygon:
        """Its outline at a given width, from `start_mm` before its bends to `end_mm` after."""
        sides = []
        for side in (-width_mm / 2, width_mm / 2):
            bends = self.jog.points(side).tolist() if self.jog else []
            sides.append([(start_mm, side), *bends, (end_mm, self._offset + side)])
        return shapely.Polygon(self._placed([*sides[0], *sides[1][::-1]]))

    def seat(self, rules: RoutingRules, margin_mm: float = 0.0) -> shapely.Polygon:
        """The area that must be free for its flange or connector."""
        half, back = rules.seat_mm / 2 + margin_mm, self.reach_mm - rules.depth_mm - margin_mm
        corners = [(back, self._offset - half), (_FAR * rules.seat_mm, self._offset + half)]
        return shapely.MultiPoint(self._placed(corners)).envelope

    @property
    def _offset(self) -> float:
        return self.jog.offset_mm if self.jog else 0.0

    def _placed(self, points: Sequence[Sequence[float]]) -> list[list[float]]:
        local = np.array(points) * [self.outward, 1]
        return (self.origin_mm + (local[:, ::-1] if self.axis else local)).tolist()


def route_leads(
    core: shapely.Geometry,
    leads: Sequence[Lead],
    rules: RoutingRules,
    alike: Collection[Collection[int]],
) -> list[Lead]:
    """The leads, bent and lengthened so that all seats are free; unchanged if they are already.

    Args:
        core: The plan of everything else.
        leads: Nothing may be in their way if they run straight on.
        rules: The clearances that they need.
        alike: Groups of leads, by their indices in `leads`, that must gain the same length.
    """
    if not _crowded(core, leads, rules, 0.0):
        return list(leads)
    found = _spread(core, [replace(lead, jog=None) for lead in leads], rules)
    step = rules.seat_mm / _STEPS_PER_SEAT
    for _ in range(_MAX_STEPS):
        if not (crowded := _crowded(core, found, rules, _MARGIN * rules.seat_mm / 8)):
            break
        for n in crowded:
            found[n] = replace(found[n], reach_mm=found[n].reach_mm + step)
    else:
        raise SpecError("[topology]: the ports of this part cannot be routed to free faces")
    gains = [new.length_mm - old.length_mm for new, old in zip(found, leads, strict=True)]
    for group in alike:
        for n in group:
            shortfall = max(gains[other] for other in group) - gains[n]
            found[n] = replace(found[n], reach_mm=found[n].reach_mm + shortfall)
    return [replace(lead, reach_mm=round(lead.reach_mm, 3)) for lead in found]


def _crowded(
    core: shapely.Geometry, leads: Sequence[Lead], rules: RoutingRules, margin_mm: float
) -> set[int]:
    """The leads whose seats are not free."""
    seats = np.array([lead.seat(rules, margin_mm) for lead in leads])
    lines = np.array([lead.strip(rules.line_mm, 0, lead.reach_mm) for lead in leads])
    blocked = shapely.distance(seats[:, None], lines) < rules.apart_mm
    # Shapely 2.1 fails on an array beside a view of it, so both are views.
    blocked |= shapely.intersects(seats[:, None], seats[None])
    np.fill_diagonal(blocked, shapely.intersects(seats, core))
    return set(np.flatnonzero(blocked.any(axis=1)).tolist())


def _spread(core: shapely.Geometry, leads: Sequence[Lead], rules: RoutingRules) -> list[Lead]:
    """Separate the seats by the smallest sideways moves. The outermost lead is moved first."""
    offsets, margin = np.zeros(len(leads)), _MARGIN * rules.seat_mm
    # A seat must clear the next line too, which on a thick board takes more than clearing its seat.
    pitch = max(rules.seat_mm, (rules.seat_mm + rules.line_mm) / 2 + rules.apart_mm)
    for way in {(lead.axis, lead.outward) for lead in leads}:
        own = [n for n, lead in enumerate(leads) if (lead.axis, lead.outward) == way]
        own.sort(key=lambda n: leads[n].origin_mm[1 - way[0]])
        places = np.array([leads[n].origin_mm[1 - way[0]] for n in own])
        packed = places - (pitch + margin) * np.arange(len(own))
        if (np.diff(places) < pitch + margin / 3).any():
            offsets[own] = isotonic_regression(packed).x - packed
    found, far = list(leads), _FAR * rules.seat_mm
    for n in np.argsort(-np.abs(offsets), kind="stable").tolist():
        if abs(offset := round(float(offsets[n]), 3)) < margin / 8:
            break
        lines = [each.strip(rules.line_mm, 0, far) for m, each in enumerate(found) if m != n]
        others, radius = np.array([core, *lines]), max(rules.radius_mm, abs(offset) / 2)
        for start in rules.straight_mm + rules.seat_mm / _STEPS_PER_SEAT * np.arange(_MAX_STEPS):
            bend = OffsetBend(round(float(start), 3), offset, radius)
            trials = leads[n], replace(leads[n], jog=bend)
            strips = (each.strip(rules.line_mm, start - margin, far) for each in trials)
            straight, bent = (shapely.distance(strip, others) for strip in strips)
            if (bent > np.minimum(straight, rules.apart_mm + margin) - _TOLERANCE_MM).all():
                break
        reach = max(leads[n].reach_mm, bend.end_mm + rules.depth_mm)
        found[n] = replace(leads[n], reach_mm=reach, jog=bend)
    return found
