"""The quantities that limit what a path does to its signal: loss, ripple and delay."""

import math
from dataclasses import dataclass

import numpy as np

from cavitas.acceptance.passband import NEPER_DB, magnitudes, picked
from cavitas.acceptance.requirement import Quantity, Requirement, Sizes
from cavitas.acceptance.sampling import span
from cavitas.core.arrays import Complexes, Reals

_CLOSEST = 1e-5
"""Samples nearer than this share of the band would give a delay that is mostly rounding."""


def _losses_db(on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes) -> Sizes:
    band = span(frequency_ghz, on.range_ghz)
    sizes, rates = magnitudes(*(picked(each[..., band, :, :], on.entries) for each in (s, slopes)))
    return -NEPER_DB * np.log(sizes), -NEPER_DB * rates / sizes if len(slopes) else rates


def _over_the_least(values: Reals, rates: Reals) -> Sizes:
    """Each value less the least of its entry, so that the largest is the peak-to-peak spread."""
    if not values.shape[-2]:
        return values, rates
    least = values.argmin(axis=-2, keepdims=True)
    if len(rates):
        rates = rates - np.take_along_axis(rates, least[None], axis=-2)
    return values - np.take_along_axis(values, least, axis=-2), rates


@dataclass(frozen=True)
class InsertionLoss(Quantity):
    """How far each path is under its ideal one of `levels_db`. Heat multiplies that by `hot`."""

    levels_db: tuple[float, ...] = ()
    hot: float = 1.0
    key: str = "insertion_loss_db"
    label: str = "insertion loss"

    unit = "dB"

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        losses, rates = _losses_db(on, frequency_ghz, s, slopes)
        return self.hot * (losses - self.levels_db), self.hot * rates


@dataclass(frozen=True)
class Ripple(Quantity):
    """How far each path falls under its own peak. Heat multiplies that by `hot`."""

    hot: float = 1.0

    key, label, unit, local = "ripple_db", "ripple", "dB", False

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        spread, rates = _over_the_least(*_losses_db(on, frequency_ghz, s, slopes))
        return self.hot * spread, self.hot * rates


@dataclass(frozen=True)
class DelayVariation(Quantity):
    """How far each path's group delay rises over its own least."""

    key, label, unit, local = "delay_variation_ns", "delay variation", "ns", False
    needs_phase = True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Sizes:
        band = np.arange(len(frequency_ghz))[span(frequency_ghz, on.range_ghz)]
        least = _CLOSEST * (on.range_ghz[1] - on.range_ghz[0])
        band = band[np.diff(frequency_ghz[band], prepend=0) > least]
        # The slope of the phase takes three samples.
        band = band if len(band) > 2 else band[:0]
        values, rates = (picked(each[..., band, :, :], on.entries) for each in (s, slopes))
        if not len(band):
            return values.real, rates.real
        turns = (rates / values).imag if len(slopes) else rates.real
        phases = np.unwrap(np.angle(values), axis=-2)
        return _over_the_least(*(delays_ns(frequency_ghz[band], each) for each in (phases, turns)))


def delays_ns(frequency_ghz: Reals, phases: Reals) -> Reals:
    """The group delay, from unwrapped phases in radians as [..., frequency, entry]."""
    return np.gradient(phases, frequency_ghz, axis=-2, edge_order=2) / (-2 * math.pi)
