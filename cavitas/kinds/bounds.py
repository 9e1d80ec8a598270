"""What no filter of plain cavities can better, from closed forms and before any tuning.

Each bound errs on the hopeful side: it is for the best Chebyshev response, with no loss in the side walls.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cavitas.acceptance.passband import NEPER_DB
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.guide import Guide
from cavitas.kinds.prototypes import drift_of, sheet_of, stopbands_of
from cavitas.spec import Spec
from cavitas.spec.topology import MAX_ORDER
from cavitas.synthesis.chebyshev import ripple_factor

_STEEPER_DB = 10.0
"""Irises reject up to about this much more than their circuit, below the band."""

_LEAST_LOADING = 0.7
"""No iris shortens a half-wave cavity, with its own wall, to less than this fraction."""

_LEAST_DETUNING = 0.3
"""Of a half-wave cavity's scatter. A longer and a wider one have no less."""

_WIDTHS = 24
"""Bandwidths that are tried for each order, from the pass band out to the nearest stop band."""


@dataclass(frozen=True)
class Bounds:
    """Those of one data sheet.

    Attributes:
        order: The least that has the rejection.
        loss_db: The least at the worse edge of the pass band.
        length_mm: The least, of the cavities alone.
        yield_: The most.
    """

    order: int
    loss_db: float
    length_mm: float
    yield_: float

    def __str__(self) -> str:
        return (
            f"plain cavities need order {self.order} or more, {self.length_mm:.0f} mm or more, and "
            f"{self.loss_db:.2g} dB of loss or more; at most {self.yield_:.0%} would pass"
        )


def bounds_of(spec: Spec, guide: Guide, detuning: float) -> Bounds | None:
    """For a filter whose cavities scatter by `detuning`; None without a stop band, or if no order will do."""
    sheet, (least, most) = sheet_of(spec), drift_of(spec)
    center, stops = sheet.center_ghz, stopbands_of(spec)
    if not stops:
        return None
    edges = sheet.matched_ghz[0] / most, sheet.matched_ghz[1] / least
    nearest = np.array([each.range_ghz[each.range_ghz[1] < center] for each in stops])
    wanted = np.array(
        [
            10 ** ((each.rejection_db - _STEEPER_DB * (each.range_ghz[1] < center)) / 20)
            for each in stops
        ]
    )
    needed = np.arccosh((wanted / ripple_factor(sheet.match_db)).clip(1))
    outer = (
        nearest[nearest < center].max(initial=guide.cutoff_ghz),
        nearest[nearest > center].min(initial=guide.second_cutoff_ghz),
    )
    lows, highs = (
        np.linspace(edge, end, _WIDTHS, endpoint=False)
        for edge, end in zip(edges, outer, strict=True)
    )
    found = []
    for band in (Band.between(low, high) for low in lows for high in highs):
        order = max(math.ceil((needed / np.arccosh(np.abs(band.omega(nearest)))).max()), 1)
        if order <= MAX_ORDER:
            delay = _delay(order, sheet.match_db, band.omega(edges)).max()
            found.append((order, band.fraction, delay / band.fraction))
    if not found:
        return None
    orders, fractions, delays = zip(*found, strict=True)
    # Uniform loss moves every pole by 1/(fraction·Q), so the loss in nepers is that times the delay.
    loss, order, widest = (
        NEPER_DB * float(min(delays)) / guide.highest_q(center),
        min(orders),
        max(fractions),
    )
    half_wave = guide.speed / center / 2
    # One resonator of unit g that is detuned by δ reflects δ over the fractional bandwidth.
    allowed = 10 ** (-sheet.match_db / 20) * widest / (_LEAST_DETUNING * detuning + 1e-100)
    return Bounds(
        order, loss, order * _LEAST_LOADING * half_wave, 2 * NormalDist().cdf(2 * allowed) - 1
    )


def _delay(order: int, return_loss_db: float, omega: Reals) -> Reals:
    """The group delay of the low-pass prototype, from its poles."""
    spread = math.asinh(1 / ripple_factor(return_loss_db)) / order
    angles = np.pi * (np.arange(order) + 0.5) / order
    damping, place = math.sinh(spread) * np.sin(angles), math.cosh(spread) * np.cos(angles)
    return (damping / (damping**2 + (omega[:, None] - place) ** 2)).sum(axis=1)
