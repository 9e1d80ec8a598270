"""The walls around the air that a stack of shapes leaves, with exact arcs and their derivatives.

Every edge of every shape is cut where it meets another. A piece is a wall if it has air on just one side.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.arrays import Complexes
from cavitas.core.errors import SpecError
from cavitas.geometry.own.curves import (
    QUARTER_TURN,
    SAME_ANGLE,
    SAME_MM,
    Curve,
    Loop,
    Track,
    neighbours,
    place,
    turn,
)

_BESIDE_MM = 10 * SAME_MM
"""The two sides of a piece are probed this far from it."""


@dataclass(frozen=True, eq=False)
class Area:
    """A polygon with its `corners`, or a circle of `radius` about its one corner.

    `motion` has the derivatives of each corner, and for a circle then those of the radius.
    """

    corners: Complexes
    motion: Complexes
    is_metal: bool
    radius: float | None = None

    def covers(self, points: Complexes) -> np.ndarray:
        """Which of the points lie inside it."""
        if self.radius is not None:
            return np.abs(points - self.corners[0]) < self.radius
        polygon = shapely.Polygon(np.column_stack([self.corners.real, self.corners.imag]))
        return shapely.contains_xy(polygon, points.real, points.imag)

    def edges(self) -> Iterator[Curve]:
        """Those that have a length."""
        if self.radius is None:
            for n, (start, end) in enumerate(pairwise([*self.corners, self.corners[0]])):
                if abs(end - start) > SAME_MM:
                    ends = [n, (n + 1) % len(self.corners)]
                    yield Curve(complex(start), complex(end), self.motion[ends])
        elif self.radius > SAME_MM:
            center = complex(self.corners[0])
            rim = center + self.radius
            yield from Curve(rim, rim, self.motion, center, 2 * math.pi).in_quarters()


def trace(areas: Sequence[Area]) -> list[Loop]:
    """The outer wall, then that of each metal island. Raises `SpecError` unless the air is one piece."""
    pieces = _cut([edge for area in areas for edge in area.edges()])
    middles = np.array([each.at(0.5) for each in pieces])
    beside = 1j * _BESIDE_MM * np.array([each.tangent(0.5) for each in pieces])
    is_air = np.zeros((2, len(pieces)), dtype=bool)
    for area in areas:
        is_air[area.covers(np.array([middles + beside, middles - beside]))] = not area.is_metal
    walls = [
        each if left else each.piece(1, 0)
        for each, left, right in zip(pieces, *is_air, strict=True)
        if left != right
    ]
    if not walls:
        raise SpecError("geometry.shapes: leave no air; a shape is air unless it has metal = true")
    loops = sorted(map(_merged, _linked(walls)), key=_signed_area, reverse=True)
    if len(loops) > 1 and _signed_area(loops[1]) > 0:
        count = sum(_signed_area(loop) > 0 for loop in loops)
        where = place(loops[1][0].start)
        raise SpecError(f"geometry.shapes: the air falls apart into {count} pieces, one at {where}")
    return loops


def closed_walls(curves: Sequence[Curve]) -> list[Loop]:
    """As `trace`, for the edges of one face, in any order and direction."""
    left, loops = list(curves), []
    while left:
        loop = [left.pop()]
        while left and abs(loop[-1].end - loop[0].start) > _BESIDE_MM:
            apart = np.abs(np.array([(each.start, each.end) for each in left]) - loop[-1].end)
            index, backward = np.unravel_index(apart.argmin(), apart.shape)
            loop.append(left.pop(index).piece(1, 0) if backward else left.pop(index))
        loops.append(loop)
    loops.sort(key=lambda loop: -abs(_signed_area(loop)))
    is_turned = ((_signed_area(loop) > 0) == bool(number) for number, loop in enumerate(loops))
    return [
        _merged([each.piece(1, 0) for each in loop[::-1]] if turned else loop)
        for loop, turned in zip(loops, is_turned, strict=True)
    ]


def _cut(edges: Sequence[Curve]) -> list[Curve]:
    cuts, tracks = [[0.0, 1.0] for _ in edges], [Track.beside(each) for each in edges]
    for pair in neighbours(edges, 0.0) if edges else ():
        first, second = (edges[n] for n in pair)
        ends = first.start, first.end, second.start, second.end
        for point in (*tracks[pair[0]].crossings(tracks[pair[1]]), *ends):
            if first.distance(point) < SAME_MM and second.distance(point) < SAME_MM:
                for n in pair:
                    cuts[n].append(edges[n].nearest(point))
    return [
        edge.piece(*ends)
        for edge, own in zip(edges, cuts, strict=True)
        for ends in pairwise(sorted(own))
        if (ends[1] - ends[0]) * edge.length > 2 * SAME_MM
    ]


def _linked(walls: Sequence[Curve]) -> Iterator[Loop]:
    """Closed loops of the walls. Where the edges of two shapes coincide, the later one counts."""
    starts = KDTree([(each.start.real, each.start.imag) for each in walls])

    def leaving(point: complex) -> int:
        found = starts.query_ball_point((point.real, point.imag), _BESIDE_MM)
        if not found or any(
            abs(walls[n].at(0.5) - walls[max(found)].at(0.5)) > _BESIDE_MM for n in found
        ):
            raise SpecError(
                f"geometry.shapes: walls touch in one point, at {place(point)}; "
                "let the shapes overlap there, or part them"
            )
        return max(found)

    following = {leaving(each.start): leaving(each.end) for each in walls}
    while following:
        loop, here = [], next(iter(following))
        while here in following:
            loop.append(walls[here])
            here = following.pop(here)
        yield loop


def _merged(loop: Loop) -> Loop:
    """With pieces joined that lie on one line or circle, and stay on it as they move."""
    merged = loop[:1]
    for curve in loop[1:]:
        whole = _joined(merged[-1], curve)
        merged[-1:] = [whole] if whole else [merged[-1], curve]
    whole = _joined(merged[-1], merged[0])
    return [whole, *merged[1:-1]] if whole else merged


def _joined(before: Curve, after: Curve) -> Curve | None:
    if abs(turn(before, after)) > SAME_ANGLE or (before.center is None) != (after.center is None):
        return None
    if before.center is None or after.center is None:
        whole = Curve(before.start, after.end, np.array([before.motion[0], after.motion[1]]))
    elif (
        abs(before.center - after.center) > SAME_MM
        or abs(before.sweep + after.sweep) > QUARTER_TURN
    ):
        return None
    else:
        whole = replace(before, end=after.end, sweep=before.sweep + after.sweep)
    at_the_joint = whole.normal_velocity(before.length / whole.length)
    own = before.normal_velocity(1), after.normal_velocity(0)
    return whole if np.abs(own - at_the_joint).max(initial=0) < SAME_ANGLE else None


def _signed_area(loop: Loop) -> float:
    """Positive around air, and negative around an island."""
    chords = sum((each.start.conjugate() * each.end).imag for each in loop)
    return (chords + sum(c.radius**2 * (c.sweep - math.sin(c.sweep)) for c in loop)) / 2
