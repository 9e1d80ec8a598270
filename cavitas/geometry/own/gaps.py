"""The narrow places of an outline: gaps that a cutter must pass, and thin metal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import shapely

from cavitas.core.arrays import Reals
from cavitas.geometry.own.curves import SAME_MM, Curve, Loop, neighbours

_CLEAR_FRACTION = 0.49
"""Across a true gap, the middle is about half the gap from every wall. Across a corner it is nearer."""


@dataclass(frozen=True, eq=False)
class Gap:
    """The distance between two walls that face each other, its derivatives, and where it is."""

    size_mm: float
    gradient: Reals
    middle: complex
    is_air: bool


def narrow_gaps(loops: Sequence[Loop], reach_mm: float) -> Iterator[Gap]:
    """Those up to this size. The ends of each segment must have the velocities of its corners."""
    walls = [each for loop in loops for each in loop if each.port is None]
    lines = [shapely.LineString(each.points()) for each in walls]
    pairs, near = neighbours(walls, reach_mm), [[each] for each in walls]
    for one, other in pairs:
        near[one].append(walls[other])
        near[other].append(walls[one])
    for one, other in pairs:
        first, second = walls[one], walls[other]
        nearest = complex(*shapely.shortest_line(lines[one], lines[other]).coords[0])
        # Between parallel walls the nearest points may lie in a corner, so the middles are tried too.
        for seed in (nearest, first.at(0.5), second.at(0.5)):
            if gap := _gap(first, second, first.nearest(seed), near[one], reach_mm):
                yield gap
                break


def _gap(
    first: Curve, second: Curve, here: float, near: Sequence[Curve], reach_mm: float
) -> Gap | None:
    there = second.nearest(first.at(here))
    across = second.at(there) - first.at(here)
    size, middle = abs(across), first.at(here) + across / 2
    if not 10 * SAME_MM < size < reach_mm:
        return None
    if any(wall.distance(middle) < _CLEAR_FRACTION * size for wall in near):
        return None
    gradient = ((second.velocity(there) - first.velocity(here)) * size / across).real
    # At a corner, only the wall that faces the gap more squarely shows which side is air.
    touching = [wall for wall in near if wall.distance(first.at(here)) < 10 * SAME_MM]
    facing = [(across / wall.tangent(wall.nearest(first.at(here)))).imag for wall in touching]
    return Gap(size, gradient, middle, max(facing, key=abs) > 0)
