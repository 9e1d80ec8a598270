"""Two opposite bends, which move a line sideways."""

import math
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Reals

_ARC_STEPS = 24
"""A quarter circle is then drawn within 0.05 % of its radius."""


@dataclass(frozen=True)
class Jog:
    """From `start_mm` along a line, it moves across by `offset_mm`: at most twice `radius_mm`.

    Points are (along, across) from the line's own start. The radius is that of its centre.
    """

    start_mm: float
    offset_mm: float
    radius_mm: float

    @property
    def angle(self) -> float:
        """That of each bend, in radians."""
        return math.acos(1 - abs(self.offset_mm) / (2 * self.radius_mm))

    @property
    def end_mm(self) -> float:
        """Where the line is straight again."""
        return self.start_mm + 2 * self.radius_mm * math.sin(self.angle)

    @property
    def detour_mm(self) -> float:
        """How much longer it makes the line."""
        return 2 * self.radius_mm * (self.angle - math.sin(self.angle))

    @property
    def centers(self) -> Reals:
        """Of the two bends."""
        radius = math.copysign(self.radius_mm, self.offset_mm)
        return np.array([(self.start_mm, radius), (self.end_mm, self.offset_mm - radius)])

    def points(self, across_mm: float = 0.0, steps: int = _ARC_STEPS) -> Reals:
        """Along the curve that runs so far beside the centre line, with `steps` to each bend."""
        sign, turns = math.copysign(1, self.offset_mm), np.linspace(0, self.angle, steps + 1)
        spokes = np.column_stack([np.sin(turns), -sign * np.cos(turns)])
        first, second = self.centers
        return np.vstack(
            [
                first + (self.radius_mm - sign * across_mm) * spokes,
                (second - (self.radius_mm + sign * across_mm) * spokes)[-2::-1],
            ]
        )
