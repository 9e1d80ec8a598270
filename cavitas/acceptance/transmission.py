"""The quantities that limit what a path does to its signal: loss, ripple and delay."""

import math
from dataclasses import dataclass

import numpy as np

from cavitas.acceptance.passband import NEPER_DB, band_magnitudes, entries_of
from cavitas.acceptance.requirement import Magnitudes, Quantity, Requirement
from cavitas.acceptance.sampling import span
from cavitas.core.arrays import Complexes, Integers, Reals

_MIN_SPACING = 1e-5
"""Samples closer than this fraction of the band would give a delay that is mostly rounding."""

LOSS_KEYS = ("insertion_loss_db", "excess_loss_db")
"""The key of every figure that is a loss ends in one of these."""


def _losses_db(
    on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
) -> Magnitudes:
    values, grads = band_magnitudes(on, frequency_ghz, s, slopes)
    return -NEPER_DB * np.log(values), -NEPER_DB * grads / values if len(slopes) else grads


def _above_minimum(values: Reals, grads: Reals) -> Magnitudes:
    """Each value less the minimum of its entry, so that the largest is the peak-to-peak spread."""
    if not values.shape[-2]:
        return values, grads
    least = values.argmin(axis=-2, keepdims=True)
    if len(grads):
        grads = grads - np.take_along_axis(grads, least[None], axis=-2)
    return values - np.take_along_axis(values, least, axis=-2), grads


@dataclass(frozen=True)
class InsertionLoss(Quantity):
    """The loss of each path beyond its ideal level in `levels_db`, times the factor `hot`."""

    levels_db: tuple[float, ...] = ()
    hot: float = 1.0
    key: str = "insertion_loss_db"
    label: str = "insertion loss"

    unit = "dB"

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        losses, grads = _losses_db(on, frequency_ghz, s, slopes)
        return self.hot * (losses - self.levels_db), self.hot * grads


@dataclass(frozen=True)
class Ripple(Quantity):
    """The loss of each path relative to its own peak, times the temperature factor `hot`."""

    hot: float = 1.0

    key, label, unit, local = "ripple_db", "ripple", "dB", False

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        spread, grads = _above_minimum(*_losses_db(on, frequency_ghz, s, slopes))
        return self.hot * spread, self.hot * grads


@dataclass(frozen=True)
class DelayVariation(Quantity):
    """The group delay of each path above its own minimum."""

    key, label, unit, local = "delay_variation_ns", "delay variation", "ns", False
    needs_phase = True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        band = spaced_out(frequency_ghz, on.range_ghz)
        values, grads = (entries_of(each[..., band, :, :], on.entries) for each in (s, slopes))
        return delay_spread(frequency_ghz[band], values, grads)


def spaced_out(frequency_ghz: Reals, range_ghz: tuple[float, float]) -> Integers:
    """The places of those frequencies in a range that a delay is found from."""
    band = np.arange(len(frequency_ghz))[span(frequency_ghz, range_ghz)]
    least = _MIN_SPACING * (range_ghz[1] - range_ghz[0])
    band = band[np.diff(frequency_ghz[band], prepend=0) > least]
    # Differentiating the phase to second order needs three samples.
    return band if len(band) > 2 else band[:0]


def delay_spread(frequency_ghz: Reals, values: Complexes, grads: Complexes) -> Magnitudes:
    """The group delay of each entry above its own minimum, and the derivatives of that."""
    if not len(frequency_ghz):
        return values.real, grads.real
    d_phase = (grads / values).imag if len(grads) else grads.real
    phases = np.unwrap(np.angle(values), axis=-2)
    return _above_minimum(*(delays_ns(frequency_ghz, each) for each in (phases, d_phase)))


def delays_ns(frequency_ghz: Reals, phases: Reals) -> Reals:
    """The group delay, from unwrapped phases in radians as [..., frequency, entry]."""
    return np.gradient(phases, frequency_ghz, axis=-2, edge_order=2) / (-2 * math.pi)
