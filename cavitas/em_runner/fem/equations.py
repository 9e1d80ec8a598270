"""What a frequency makes of the scalar problem K − k²·M + walls + ports, in the H and the E plane.

Each wall stands a complex offset ε further out, which gives its loss and its reactance.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.guide import Guide


@dataclass(frozen=True)
class HPlane:
    """The field is Ez, which vanishes on the walls. K has them at the real offset `wall_offset`."""

    guide: Guide
    wall_offset: float

    polarity: ClassVar[complex] = 1
    """The factor on a port's drive. Its square is the sign of E's reflection against the field's."""

    def wavenumber(self, frequency_ghz: float) -> float:
        """That in the plane, without loss."""
        return self.guide.wavenumber(frequency_ghz)

    def coefficients(self, frequency_ghz: Reals) -> tuple[Complexes, Complexes]:
        """k², and the factor on each of the wall matrices as [..., matrix]."""
        k_squared, offset = self.guide.k_squared(frequency_ghz)
        return k_squared, (self.wall_offset - offset)[..., None]

    def decay(self, frequency_ghz: Reals, waves: Reals, sizes_mm: Reals) -> Complexes:
        """The propagation constant as [..., mode], for mπ = `waves` across ports of these sizes."""
        k_squared, offset = (each[..., None] for each in self.guide.k_squared(frequency_ghz))
        return np.sqrt((waves / (sizes_mm + 2 * offset)) ** 2 - k_squared + 1e-30j)


@dataclass(frozen=True)
class EPlane(HPlane):
    """The field is the magnetic one across the guide's width a, with one half wave over it.

    Its normal derivative vanishes on the walls, and k² becomes κ² = k² − (π/a)². The walls' term is
    −ε·∮|H|²/κ², which is −ε·(κ²·∮u² + (π/a)²/κ²·∮(∂u/∂t)²). S is that of the electric field.
    """

    polarity: ClassVar[complex] = 1j

    def wavenumber(self, frequency_ghz: float) -> float:
        squared = self.guide.wavenumber(frequency_ghz) ** 2 - (np.pi / self.guide.width_mm) ** 2
        return float(np.sqrt(max(squared, 0.0)))

    def coefficients(self, frequency_ghz: Reals) -> tuple[Complexes, Complexes]:
        offset, across, squared = self._terms(frequency_ghz)
        return squared, -offset[..., None] * np.stack([squared, across / squared], axis=-1)

    def decay(self, frequency_ghz: Reals, waves: Reals, sizes_mm: Reals) -> Complexes:
        offset, across, squared = (each[..., None] for each in self._terms(frequency_ghz))
        lossless = (waves / sizes_mm) ** 2 - squared
        on_walls = np.where(waves > 0, 4, 2) / sizes_mm * (squared - across * lossless / squared)
        return np.sqrt(lossless - offset * on_walls + 1e-30j)

    def _terms(self, frequency_ghz: Reals) -> tuple[Any, Any, Any]:
        """ε, (π/a)² and κ²."""
        offset = self.guide.wall_offset_mm(frequency_ghz)
        across = (np.pi / (self.guide.width_mm + 2 * offset)) ** 2
        return offset, across, (self.guide.wavenumber(1.0) * frequency_ghz) ** 2 - across
