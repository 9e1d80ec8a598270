"""The inside corners of any outline, as a round cutter leaves them.

Wherever the cutter touches two walls or sharp edges at once and cuts into none, its arc replaces
the walls between the two.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Complexes
from cavitas.core.errors import SpecError
from cavitas.geometry.own.curves import (
    SAME_ANGLE,
    SAME_MM,
    Curve,
    Loop,
    Track,
    joints,
    neighbours,
    place,
    turn,
    with_components,
)

_LEAST_ARC_MM = 1e-3
"""A shorter fillet is under the grid of the dimensions, and its corner is left sharp."""


@dataclass(frozen=True, eq=False)
class _Contact:
    """Where the cutter touches: a loop, and a place along it as a curve's number plus a fraction."""

    loop: int
    along: float
    point: complex
    velocity: Complexes


@dataclass(frozen=True, eq=False)
class _Obstacle:
    """A wall, or if `edge_velocity` is given, the sharp edge at its start."""

    loop: int
    index: int
    curve: Curve
    edge_velocity: Complexes | None = None

    def track(self, radius: float) -> Track:
        """That of the centre of a cutter that touches it."""
        if self.edge_velocity is None:
            return Track.beside(self.curve, radius)
        return Track(self.curve.start, None, radius)

    def contact(self, center: complex, radius: float) -> _Contact | None:
        """None if a cutter with this centre would touch it beyond its ends."""
        if self.edge_velocity is not None:
            return _Contact(self.loop, self.index, self.curve.start, self.edge_velocity)
        fraction = self.curve.nearest(center)
        if abs(abs((point := self.curve.at(fraction)) - center) - radius) > SAME_MM:
            return None
        if abs((center - point) / radius - 1j * self.curve.tangent(fraction)) > SAME_ANGLE:
            return None
        return _Contact(self.loop, self.index + fraction, point, self.curve.velocity(fraction))


def filleted(loops: Sequence[Loop], radius: float) -> list[Loop]:
    """Raises `SpecError` if the cutter cannot enter a slot or pass a gap."""
    if not radius:
        return list(loops)
    found: list[list[tuple[float, float, Curve]]] = [[] for _ in loops]
    for first, last, arc in _arcs(loops, radius):
        loop = loops[first.loop]
        length = (last.along - first.along) % len(loop)
        if first.loop != last.loop or not _is_corner(_between(loop, first.along, length)):
            raise _out_of_reach(radius, (first.point + last.point) / 2)
        found[first.loop].append((first.along, length, arc))
    rounded = [_with_arcs(loop, arcs) for loop, arcs in zip(loops, found, strict=True)]
    for before, after in (joint for loop in rounded for joint in joints(loop)):
        is_wall = before.port is None and after.port is None
        if is_wall and radius * turn(before, after) > 2 * _LEAST_ARC_MM:
            raise _out_of_reach(radius, after.start)
    return rounded


def edge_velocity(before: Curve, after: Curve) -> Complexes:
    """That of the corner in which two curves meet at an angle."""
    normals = 1j * before.tangent(1), 1j * after.tangent(0)
    return with_components(normals, (before.normal_velocity(1), after.normal_velocity(0)))


def _out_of_reach(radius: float, point: complex) -> SpecError:
    return SpecError(
        f"waveguide.cutter_radius_mm: a cutter of radius {radius:g} mm cannot reach "
        f"{place(point)}; use a smaller one, or widen the gap there"
    )


def _arcs(loops: Sequence[Loop], radius: float) -> Iterator[tuple[_Contact, _Contact, Curve]]:
    obstacles = list(_obstacles(loops))
    tracks = [each.track(radius) for each in obstacles]
    pairs = neighbours([each.curve for each in obstacles], 2 * radius)
    near: list[list[Curve]] = [[each.curve] for each in obstacles]
    for one, other in pairs:
        near[one].append(obstacles[other].curve)
        near[other].append(obstacles[one].curve)
    for one, other in pairs:
        if min(tracks[one].radius, tracks[other].radius) < 0:
            continue
        for center in tracks[one].crossings(tracks[other]):
            first, last = (obstacles[n].contact(center, radius) for n in (one, other))
            if first is None or last is None:
                continue
            sweep = cmath.phase((last.point - center) / (first.point - center))
            if not _LEAST_ARC_MM / radius < abs(sweep) < math.pi - SAME_ANGLE:
                continue
            if all(wall.distance(center) > radius - SAME_MM for wall in near[one]):
                first, last = (first, last) if sweep > 0 else (last, first)
                normals = [(center - each.point) / radius for each in (first, last)]
                speeds = [
                    (c.velocity / n).real for c, n in zip((first, last), normals, strict=True)
                ]
                motion = np.outer([1, 0], with_components(normals, speeds))
                yield first, last, Curve(first.point, last.point, motion, center, abs(sweep))


def _obstacles(loops: Sequence[Loop]) -> Iterator[_Obstacle]:
    for number, loop in enumerate(loops):
        for index, (before, curve) in enumerate(joints(loop)):
            if curve.port is None:
                yield _Obstacle(number, index, curve)
                if turn(before, curve) < -SAME_ANGLE:
                    yield _Obstacle(number, index, curve, edge_velocity(before, curve))


def _between(loop: Loop, start: float, length: float) -> Loop:
    """The stretch of a loop that begins at a place along it."""
    pieces = []
    for index in range(math.floor(start), math.ceil(start + length)):
        curve = loop[index % len(loop)]
        first, last = max(start - index, 0.0), min(start + length - index, 1.0)
        if (last - first) * curve.length > SAME_MM:
            pieces.append(curve.piece(first, last))
    return pieces


def _is_corner(walls: Loop) -> bool:
    """A corner's walls turn by less than half a turn. Those of a slot or a passage double back."""
    turns = [0.0, *(each.sweep for each in walls[:1])]
    for before, after in list(joints(walls))[1:] if walls else ():
        turns += [turn(before, after), after.sweep]
    has_port = any(each.port is not None for each in walls)
    return not has_port and np.ptp(np.cumsum(turns)) < math.pi - SAME_ANGLE


def _with_arcs(loop: Loop, arcs: Sequence[tuple[float, float, Curve]]) -> Loop:
    """Each arc is given with the start and the length of what it replaces. Of two that overlap, the shorter counts."""
    kept: list[tuple[float, float, Curve]] = []
    for start, length, arc in sorted(arcs, key=lambda each: each[1]):
        apart = (((start - other) % len(loop), own) for other, own, _ in kept)
        if all(own - SAME_ANGLE < gap < len(loop) - length + SAME_ANGLE for gap, own in apart):
            kept.append((start % len(loop), length, arc))
    kept.sort(key=lambda each: each[0])
    rounded: Loop = []
    for number, (start, length, arc) in enumerate(kept, start=1):
        following = kept[number % len(kept)][0] + len(loop) * (number == len(kept))
        rounded += [*arc.in_quarters(), *_between(loop, start + length, following - start - length)]
    return rounded or loop
