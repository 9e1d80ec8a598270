"""The quantities that are limited at every frequency of a pass band."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cavitas.acceptance.paths import Entry
from cavitas.acceptance.requirement import Magnitudes, Quantity, Requirement
from cavitas.acceptance.sampling import span
from cavitas.core.arrays import Complexes, Reals

NEPER_DB = 20 / math.log(10)

_MIN_MAGNITUDE = 1e-12
"""Added to |S|, so that an exact null has a finite level in dB and a derivative."""


def entries_of(values: Complexes, entries: tuple[Entry, ...]) -> Complexes:
    """Select entries of S, from [..., out, in] to [..., entry]."""
    return values[..., *np.transpose(entries)]


def magnitudes(s: Complexes, slopes: Complexes) -> Magnitudes:
    """|S| and its derivatives, from S and its derivatives."""
    magnitude = np.abs(s) + _MIN_MAGNITUDE
    return magnitude, slopes.real if not len(slopes) else (slopes * s.conj()).real / magnitude


def band_magnitudes(
    on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
) -> Magnitudes:
    """|S| and its derivatives, for the entries and the frequency range of a requirement."""
    band = span(frequency_ghz, on.range_ghz)
    return magnitudes(*(entries_of(each[..., band, :, :], on.entries) for each in (s, slopes)))


def _both_signs(errors: Reals, grads: Reals) -> Magnitudes:
    """An error and its negative, which unlike its magnitude are both smooth at zero."""
    return np.concatenate([errors, -errors], axis=-2), np.concatenate([grads, -grads], axis=-2)


class _Attenuation(Quantity):
    unit, floor = "dB", True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        return band_magnitudes(on, frequency_ghz, s, slopes)


@dataclass(frozen=True)
class ReturnLoss(_Attenuation):
    """How far each reflection is under 0 dB."""

    key, label = "return_loss_db", "return loss"


@dataclass(frozen=True)
class Isolation(_Attenuation):
    """How far each entry is under 0 dB."""

    key, label = "isolation_db", "isolation"
    absent = "this part has no isolated ports"


@dataclass(frozen=True)
class _Balanced(Quantity):
    """Each entry divided by its partner in `against` should equal its value in `ratios`."""

    against: tuple[Entry, ...] = ()
    ratios: tuple[complex, ...] = ()

    absent, smooth = "this part has no two paths to balance against each other", True
    per_log: ClassVar[complex]
    """The error is Re(per_log · ln(quotient / ratio))."""

    def also_reads(self) -> tuple[Entry, ...]:
        return self.against

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        band = span(frequency_ghz, on.range_ghz)
        s, slopes = s[..., band, :, :], slopes[:, band]
        # The tiny offset makes a path with no transmission count as unbalanced rather than NaN.
        first, second = (entries_of(s, entries) + 1e-100 for entries in (on.entries, self.against))
        quotients = first / (second * np.array(self.ratios))
        # Only one part of the logarithm is needed, and the complex one takes several times as long.
        part = np.angle(quotients) if self.per_log.imag else np.log(np.abs(quotients))
        errors = abs(self.per_log) * part
        grads = entries_of(slopes, on.entries)
        if len(slopes):
            grads = grads / first - entries_of(slopes, self.against) / second
        return _both_signs(errors, (self.per_log * grads).real)


class Imbalance(_Balanced):
    """How far the levels of two paths are from their wanted ratio."""

    key, label, unit, per_log = "imbalance_db", "imbalance", "dB", NEPER_DB


class PhaseError(_Balanced):
    """How far the phases of two paths are from their wanted difference."""

    key, label, unit, per_log = "phase_deg", "phase error", "deg", -1j * math.degrees(1)
    needs_phase = True


@dataclass(frozen=True)
class LevelError(Quantity):
    """The error from `level_db` of a path's fraction of the power in all `outputs` of its input.

    Taking a fraction leaves out dissipation and ripple, which have figures of their own.
    """

    level_db: float = 0.0
    outputs: tuple[Entry, ...] = ()

    key, label, unit = "level_error_db", "level error", "dB"
    absent, smooth = "no path has a level_db", True

    def also_reads(self) -> tuple[Entry, ...]:
        return self.outputs

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        own, own_grads = band_magnitudes(on, frequency_ghz, s, slopes)
        each, grads = band_magnitudes(replace(on, entries=self.outputs), frequency_ghz, s, slopes)
        total = (each**2).sum(axis=-1, keepdims=True)
        if len(slopes):
            own_grads = own_grads / own - (each * grads).sum(axis=-1, keepdims=True) / total
        return _both_signs(10 * np.log10(own**2 / total) + self.level_db, NEPER_DB * own_grads)
