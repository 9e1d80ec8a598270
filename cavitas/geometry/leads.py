"""Leading lines out to where a flange or a connector has room, with their lengths kept alike.

Ports that face one way are spread to the pitch of their seats, each by a `Jog`. Every line then
grows until its seat is free, out to any distance.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.optimize import isotonic_regression

from cavitas.core.errors import SpecError
from cavitas.geometry.jog import Jog

_FAR = 200
"""In seats: past the edge of any part."""

_STEPS_TO_A_SEAT, _MOST_STEPS = 16, 1000
"""Lines grow in such steps, and so many of them would cross any part."""

_SPARE = 0.06
"""In seats. It is added to every gap, for what later tuning moves."""

_TOUCHING_MM = 0.02
"""Gaps that differ by less are the same: arcs are drawn as chords."""


@dataclass(frozen=True)
class Room:
    """What the lines and their ends need, in mm.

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
    """A line from `origin_mm`, that ends `reach_mm` further along `axis`, toward `outward`."""

    origin_mm: tuple[float, float]
    axis: int
    outward: int
    reach_mm: float
    jog: Jog | None = None

    @property
    def length_mm(self) -> float:
        """Along its centre."""
        return self.reach_mm + (self.jog.detour_mm if self.jog else 0.0)

    @property
    def end_mm(self) -> tuple[float, float]:
        """The middle of its end."""
        x, y = self._placed([(self.reach_mm, self._offset)])[0]
        return x, y

    def strip(self, width_mm: float, start_mm: float, end_mm: float) -> shapely.Polygon:
        """Its plan at some width, from before its bends to beyond them."""
        sides = []
        for side in (-width_mm / 2, width_mm / 2):
            bends = self.jog.points(side).tolist() if self.jog else []
            sides.append([(start_mm, side), *bends, (end_mm, self._offset + side)])
        return shapely.Polygon(self._placed([*sides[0], *sides[1][::-1]]))

    def seat(self, room: Room, spare_mm: float = 0.0) -> shapely.Polygon:
        """What must be free for its flange or connector."""
        half = room.seat_mm / 2 + spare_mm
        corners = [
            (self.reach_mm - room.depth_mm - spare_mm, self._offset - half),
            (_FAR * room.seat_mm, self._offset + half),
        ]
        return shapely.MultiPoint(self._placed(corners)).envelope

    @property
    def _offset(self) -> float:
        return self.jog.offset_mm if self.jog else 0.0

    def _placed(self, points: Sequence[Sequence[float]]) -> list[list[float]]:
        local = np.array(points) * [self.outward, 1]
        return (self.origin_mm + (local[:, ::-1] if self.axis else local)).tolist()


def led_out(
    core: shapely.Geometry, leads: Sequence[Lead], room: Room, alike: Collection[Collection[int]]
) -> list[Lead]:
    """The leads, bent and lengthened so that all have their seats; unchanged if they have now.

    Args:
        core: The plan of all else.
        leads: Nothing may be in their way if they run straight on.
        room: What they need.
        alike: Groups of leads, by their places in `leads`, that must gain the same length.
    """
    if not _crowded(core, leads, room, 0.0):
        return list(leads)
    found = _spread(core, [replace(lead, jog=None) for lead in leads], room)
    step = room.seat_mm / _STEPS_TO_A_SEAT
    for _ in range(_MOST_STEPS):
        if not (crowded := _crowded(core, found, room, _SPARE * room.seat_mm / 8)):
            break
        found = [
            replace(x, reach_mm=x.reach_mm + step * (n in crowded)) for n, x in enumerate(found)
        ]
    else:
        raise SpecError("[topology]: the ports of this part cannot be led out to free faces")
    gains = [new.length_mm - old.length_mm for new, old in zip(found, leads, strict=True)]
    for group in alike:
        for n in group:
            lacking = max(gains[other] for other in group) - gains[n]
            found[n] = replace(found[n], reach_mm=found[n].reach_mm + lacking)
    return [replace(lead, reach_mm=round(lead.reach_mm, 3)) for lead in found]


def _crowded(
    core: shapely.Geometry, leads: Sequence[Lead], room: Room, spare_mm: float
) -> set[int]:
    """The leads whose seats are not free."""
    seats = np.array([lead.seat(room, spare_mm) for lead in leads])
    lines = np.array([lead.strip(room.line_mm, 0, lead.reach_mm) for lead in leads])
    blocked = shapely.distance(seats[:, None], lines) < room.apart_mm
    # Shapely 2.1 fails on an array beside a view of it, so both are views.
    blocked |= shapely.intersects(seats[:, None], seats[None])
    np.fill_diagonal(blocked, shapely.intersects(seats, core))
    return set(np.flatnonzero(blocked.any(axis=1)).tolist())


def _spread(core: shapely.Geometry, leads: Sequence[Lead], room: Room) -> list[Lead]:
    """The least sideways moves that part the seats. The outermost lead makes way first."""
    offsets, spare = np.zeros(len(leads)), _SPARE * room.seat_mm
    for way in {(lead.axis, lead.outward) for lead in leads}:
        own = [n for n, lead in enumerate(leads) if (lead.axis, lead.outward) == way]
        own.sort(key=lambda n: leads[n].origin_mm[1 - way[0]])
        places = np.array([leads[n].origin_mm[1 - way[0]] for n in own])
        packed = places - (room.seat_mm + spare) * np.arange(len(own))
        if (np.diff(places) < room.seat_mm + spare / 3).any():
            offsets[own] = isotonic_regression(packed).x - packed
    found, far = list(leads), _FAR * room.seat_mm
    for n in np.argsort(-np.abs(offsets), kind="stable").tolist():
        if abs(offset := round(float(offsets[n]), 3)) < spare / 8:
            break
        lines = [each.strip(room.line_mm, 0, far) for m, each in enumerate(found) if m != n]
        others, radius = np.array([core, *lines]), max(room.radius_mm, abs(offset) / 2)
        for start in room.straight_mm + room.seat_mm / _STEPS_TO_A_SEAT * np.arange(_MOST_STEPS):
            jog = Jog(round(float(start), 3), offset, radius)
            straight, bent = (
                shapely.distance(each.strip(room.line_mm, start - spare, far), others)
                for each in (leads[n], replace(leads[n], jog=jog))
            )
            if (bent > np.minimum(straight, room.apart_mm + spare) - _TOUCHING_MM).all():
                break
        reach = max(leads[n].reach_mm, jog.end_mm + room.depth_mm)
        found[n] = replace(leads[n], reach_mm=reach, jog=jog)
    return found
