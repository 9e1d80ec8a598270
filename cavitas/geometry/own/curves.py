"""Straight and circular walls that move with the parameters. Points are complex: x + jy, in mm."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavitas.core.arrays import Complexes, Reals

SAME_MM = 1e-6
"""Points this close are one. Dimensions lie on a grid that is a thousand times coarser."""

SAME_ANGLE = 1e-6

QUARTER_TURN = math.pi / 2 + SAME_ANGLE


@dataclass(frozen=True, eq=False)
class Curve:
    """A segment, or an arc that turns by `sweep` about `center`. The field lies on its left.

    `motion` has two rows of derivatives, with a column for each variable: those of a segment's two
    ends, or those of an arc's centre and of its radius. `port` counts from 0.
    """

    start: complex
    end: complex
    motion: Complexes
    center: complex | None = None
    sweep: float = 0.0
    port: int | None = None

    @property
    def radius(self) -> float:
        """Zero for a segment."""
        return 0.0 if self.center is None else abs(self.start - self.center)

    @property
    def length(self) -> float:
        """Along the curve."""
        return abs(self.end - self.start) if self.center is None else self.radius * abs(self.sweep)

    def at(self, fraction: float) -> complex:
        """The point at this fraction of its length."""
        if self.center is None:
            return self.start + fraction * (self.end - self.start)
        return self.center + (self.start - self.center) * cmath.exp(1j * fraction * self.sweep)

    def tangent(self, fraction: float) -> complex:
        """The unit direction there. The normal into the field is j times this."""
        if self.center is None:
            return (self.end - self.start) / self.length
        return math.copysign(1, self.sweep) * 1j * (self.at(fraction) - self.center) / self.radius

    def velocity(self, fraction: float) -> Complexes:
        """The derivative of that point by each variable."""
        if self.center is None:
            return (1 - fraction) * self.motion[0] + fraction * self.motion[1]
        return self.motion[0] + self.motion[1] * (self.at(fraction) - self.center) / self.radius

    def normal_velocity(self, fraction: float) -> Reals:
        """How fast each variable moves it into the field there."""
        return (self.velocity(fraction) / self.tangent(fraction)).imag

    def fraction_of(self, point: complex) -> float:
        """Where its line or circle comes nearest to a point. It may lie outside 0 to 1."""
        if self.center is None:
            return ((point - self.start) / (self.end - self.start)).real
        return 0.5 + cmath.phase((point - self.center) / (self.at(0.5) - self.center)) / self.sweep

    def nearest(self, point: complex) -> float:
        """`fraction_of`, within the curve."""
        return min(max(self.fraction_of(point), 0.0), 1.0)

    def distance(self, point: complex) -> float:
        """From a point to the curve."""
        return abs(point - self.at(self.nearest(point)))

    def piece(self, first: float, last: float) -> Curve:
        """The part between two fractions. It runs backward if the first is the larger."""
        ends = self.at(first), self.at(last)
        if self.center is not None:
            return replace(self, start=ends[0], end=ends[1], sweep=(last - first) * self.sweep)
        return Curve(*ends, np.array([self.velocity(first), self.velocity(last)]), port=self.port)

    def in_quarters(self) -> list[Curve]:
        """Pieces that each turn by a quarter circle at most."""
        count = max(math.ceil(abs(self.sweep) / QUARTER_TURN), 1)
        return [self.piece(n / count, (n + 1) / count) for n in range(count)]

    def points(self, steps: int = 8) -> Reals:
        """As [point, axis], with both ends. An arc has so many steps."""
        along = np.linspace(0, 1, 2 if self.center is None else steps + 1)
        return np.array([(point.real, point.imag) for point in map(self.at, along)])


Loop = list[Curve]


def turn(before: Curve, after: Curve) -> float:
    """The angle at a joint: positive at an inside corner, and negative at a sharp edge of metal."""
    return cmath.phase(after.tangent(0) / before.tangent(1))


def joints(loop: Sequence[Curve]) -> Iterator[tuple[Curve, Curve]]:
    """Each curve of a closed loop, after the one before it."""
    return zip([loop[-1], *loop[:-1]], loop, strict=True)


def with_components(normals: Sequence[complex], components: Sequence[Reals]) -> Complexes:
    """The velocity that has these components along two unit normals."""
    x, y = np.linalg.solve([(each.real, each.imag) for each in normals], np.array(components))
    return x + 1j * y


def place(point: complex) -> str:
    """A point in words."""
    return f"x = {round(point.real, 3) + 0:g}, y = {round(point.imag, 3) + 0:g} mm"


def neighbours(curves: Sequence[Curve], reach_mm: float) -> list[list[int]]:
    """The pairs of curves, by their places, that may come within this distance of each other."""
    ends = np.array([(each.start, each.end) for each in curves]).view(float).reshape(-1, 2, 2)
    bulges = [each.radius * (1 - math.cos(each.sweep / 2)) for each in curves]
    spare = np.array(bulges)[:, None] + reach_mm / 2 + SAME_MM
    low, high = ends.min(axis=1) - spare, ends.max(axis=1) + spare
    overlap = (low[:, None] <= high).all(axis=2)
    return np.argwhere(np.triu(overlap & overlap.T, 1)).tolist()


@dataclass(frozen=True)
class Track:
    """A whole line through `origin` along `direction`, or else a circle of `radius` about it."""

    origin: complex
    direction: complex | None = None
    radius: float = 0.0

    @classmethod
    def beside(cls, curve: Curve, offset_mm: float = 0.0) -> Track:
        """The line or the circle of a curve, moved this far into the field."""
        if curve.center is None:
            return cls(curve.start + 1j * offset_mm * curve.tangent(0), curve.tangent(0))
        return cls(curve.center, None, curve.radius - math.copysign(offset_mm, curve.sweep))

    def crossings(self, other: Track) -> list[complex]:
        """The points that both have. Tracks that coincide have none."""
        if self.direction is None:
            return self._with_circle(other) if other.direction is None else other.crossings(self)
        seen = (other.origin - self.origin) / self.direction
        if other.direction is None:
            along = [seen.real + each for each in _half_chords(other.radius, seen.imag)]
        elif abs((slope := other.direction / self.direction).imag) > SAME_ANGLE**1.5:
            along = [seen.real - seen.imag * slope.real / slope.imag]
        else:
            along = []
        return [self.origin + each * self.direction for each in along]

    def _with_circle(self, other: Track) -> list[complex]:
        if (apart := abs(toward := other.origin - self.origin)) < SAME_MM:
            return []
        along = (apart**2 + self.radius**2 - other.radius**2) / (2 * apart)
        chords = _half_chords(self.radius, along)
        return [self.origin + (along + 1j * each) * toward / apart for each in chords]


def _half_chords(radius: float, distance: float) -> list[float]:
    """Along a line at this distance from a circle's centre, where it meets the circle."""
    # Rounding would turn a tangent's one point into two that lie far more than `SAME_MM` apart.
    if abs(radius - abs(distance)) < SAME_MM / 100:
        return [0.0]
    half = math.sqrt(radius**2 - distance**2) if radius > abs(distance) else None
    return [] if half is None else [-half, half]
