"""A stepped guide as sharp-cornered sections, whose sizes and fillings stand for its fillets and loss."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavitas.core.arrays import Integers, Reals
from cavitas.geometry.stepped import SteppedGuide, fillet_area_mm2

WIDTH, HEIGHT, LENGTH, WALLS = range(4)
"""The first rows of `Equivalent.inputs`. `WALLS` is the area of lossy wall over the volume."""

ACROSS, UP = (4, 5), (6, 7)
"""The rows of the apertures' sizes over the section's, at its start and at its end."""

_ON_A_FACE = 0.85
"""The mean |H|² on the face of a step, over that in its section. It falls toward the edge."""

_BESIDE_AN_IRIS = 3.0
"""That on the end wall of a half-wave cavity: 2·(β/k)², about doubled by the current at the iris's edges."""

_STEP_MM = 1e-5


@dataclass(frozen=True, eq=False)
class Equivalent:
    """Section n lies between the apertures `starts[n]` and `starts[n] + 1`."""

    part: SteppedGuide

    @cached_property
    def starts(self) -> Integers:
        places = np.arange(len(self.part.sections))
        return places + (places >= len(self.part.main))

    @cached_property
    def _neighbours(self) -> Integers:
        """The section before and after each, as [end, section]; or itself."""
        found = np.tile(np.arange(len(self.starts)), (2, 1))
        for first, second in self.part.joints:
            found[0, second], found[1, first] = first, second
        return found

    @cached_property
    def _places(self) -> Integers:
        names = list(self.part.dimensions)
        return np.array([[names.index(name) for name in each] for each in self.part.sections]).T

    def inputs(self, changes: Reals) -> Reals:
        """What the modal sums take, as [..., row, section], with these changes of the dimensions."""
        sizes = np.array([*self.part.dimensions.values()]) + changes
        width, height, length = np.moveaxis(np.maximum(sizes[..., self._places], _STEP_MM), -2, 0)
        radius, others = self.part.guide.cutter_radius_mm, self._neighbours

        def excess(own: Reals) -> Reals:
            return own[..., None, :] - own[..., others]

        steps, shelves = excess(height) / 2, excess(width)
        faces = np.maximum(steps, 0).sum(axis=-2)
        opening = np.minimum(width[..., others] / width[..., None, :], 1)
        covered = (1 - opening - np.sin(np.pi * opening) / np.pi).sum(axis=-2)
        walls = lossy_walls(height, faces, length) + _BESIDE_AN_IRIS * covered / length
        # A fillet lies where only H is strong. Under a step in height, it lowers its section by its area.
        lowered = height - 2 * fillet_area_mm2(radius, steps).sum(axis=-2) / length
        # Beside a step in width, it moves that step into the wider section.
        moves = 2 * fillet_area_mm2(radius, np.array(radius)) / height[..., None, :] * (shelves > 0)
        moves *= steps <= 0
        gained = np.stack([moves[..., 1, others[0]], moves[..., 0, others[1]]], axis=-2) * (
            shelves < 0
        )
        length = length + (gained - moves).sum(axis=-2)
        ratios = opening, np.minimum(lowered[..., others] / lowered[..., None, :], 1)
        sizes = np.stack([width, lowered, length, walls], axis=-2)
        return np.concatenate([sizes, *ratios], axis=-2)

    def jacobian(self, changes: Reals, along: Reals) -> Reals:
        """That of `inputs`, as [direction, row, section]."""
        step = _STEP_MM / np.maximum(np.abs(along).max(axis=1, keepdims=True), 1e-30)
        above, below = (self.inputs(changes + side * step * along) for side in (1, -1))
        return (above - below) / (2 * step[..., None])


def lossy_walls(height: Reals, faces: Reals, length: Reals) -> Reals:
    """The area of a section's broad walls and faces over its volume, each weighted by |H|².

    `faces` is the sum of the heights of its two steps.
    """
    # The deeper a slot, the more of its H lies in the slot itself, and not in the gap between the teeth.
    filled = height - faces / (faces + length) * (height - faces)
    return 2 / filled * (1 + _ON_A_FACE * faces / length)
