"""The quantities that are limited at every frequency of a pass band."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cavitas.acceptance.paths import Entry
from cavitas.acceptance.requirement import Quantity, Requirement, Sizes
from cavitas.acceptance.sampling import span
from cavitas.core.arrays import Complexes, Reals

NEPER_DB = 20 / math.log(10)

_NEVER_ZERO = 1e-12
"""Added to |S|, so that an exact null has a level in dB and a slope."""


def picked(values: Complexes, entries: tuple[Entry, ...]) -> Complexes:
    """[..., out, in] as [..., entry]."""
    return values[..., *np.transpose(entries)]


def magnitudes(s: Complexes, slopes: Complexes) -> Sizes:
    """|S| and its slopes."""
    size = np.abs(s) + _NEVER_ZERO
    return size, slopes.real if not len(slopes) else (slopes * s.conj()).real / size


def _either_way(errors: Reals, rates: Reals) -> Sizes:
    """An error and its negative, which unlike its magnitude are both smooth at zero."""
    return np.concatenate([errors, -errors], axis=-2), np.concatenate([rates, -rates], axis=-2)


class _Small(Quantity):
    unit, floor = "dB", True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        band = span(frequency_ghz, on.range_ghz)
        return magnitudes(*(picked(each[..., band, :, :], on.entries) for each in (s, slopes)))


@dataclass(frozen=True)
class ReturnLoss(_Small):
    """How far each reflection is under 0 dB."""

    key, label = "return_loss_db", "return loss"


@dataclass(frozen=True)
class Isolation(_Small):
    """How far each entry is under 0 dB."""

    key, label = "isolation_db", "isolation"
    absent = "this part has no isolated ports"


@dataclass(frozen=True)
class _Balanced(Quantity):
    """The quotient of each entry and its partner in `against` should be its one of `ratios`."""

    against: tuple[Entry, ...] = ()
    ratios: tuple[complex, ...] = ()

    absent, smooth = "this part has no two paths to balance against each other", True
    per_log: ClassVar[complex]
    """The error is the real part of this times the logarithm of the quotient over its ratio."""

    def also_reads(self) -> tuple[Entry, ...]:
        return self.against

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        band = span(frequency_ghz, on.range_ghz)
        s, slopes = s[..., band, :, :], slopes[:, band]
        # A path that carries nothing is out of balance, not unknown.
        first, second = (picked(s, entries) + 1e-100 for entries in (on.entries, self.against))
        errors = np.log(first / second / np.array(self.ratios))
        rates = picked(slopes, on.entries)
        if len(slopes):
            rates = rates / first - picked(slopes, self.against) / second
        return _either_way((self.per_log * errors).real, (self.per_log * rates).real)


class Imbalance(_Balanced):
    """How far the levels of two paths are from their wanted ratio."""

    key, label, unit, per_log = "imbalance_db", "imbalance", "dB", NEPER_DB


class PhaseError(_Balanced):
    """How far the phases of two paths are from their wanted difference."""

    key, label, unit, per_log = "phase_deg", "phase error", "deg", -1j * math.degrees(1)
    needs_phase = True


@dataclass(frozen=True)
class LevelError(Quantity):
    """How far a path's share of the power in all `outputs` of its input is from `level_db`.

    A share does not count dissipation or ripple, which have figures of their own.
    """

    level_db: float = 0.0
    outputs: tuple[Entry, ...] = ()

    key, label, unit = "level_error_db", "level error", "dB"
    absent, smooth = "no path has a level_db", True

    def also_reads(self) -> tuple[Entry, ...]:
        return self.outputs

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        band = span(frequency_ghz, on.range_ghz)
        (own, own_rates), (each, rates) = (
            magnitudes(picked(s[..., band, :, :], entries), picked(slopes[:, band], entries))
            for entries in (on.entries, self.outputs)
        )
        total = (each**2).sum(axis=-1, keepdims=True)
        if len(slopes):
            own_rates = own_rates / own - (each * rates).sum(axis=-1, keepdims=True) / total
        return _either_way(10 * np.log10(own**2 / total) + self.level_db, NEPER_DB * own_rates)
