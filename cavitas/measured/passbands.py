"""Where a filter passes: in its measured transmission, and by the ripple of its circuit."""

from dataclasses import replace

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.networks import decibels
from cavitas.synthesis.circuit import Circuit

_DEEPEST_DIP_DB = 15
"""A dip between two peaks of a badly tuned filter. One deeper than this ends the pass band."""

_MOST_RIPPLE, _NARROWEST = 0.7, 0.15
"""With a higher reflection, or under this share of the 3 dB band, a ripple marks no band."""


def passband_ghz(frequency_ghz: Reals, s21: Reals, peak: int) -> tuple[float, float]:
    """The outermost points 3 dB under the top of the lobe at this sample, or the sweep's ends."""
    level = decibels(s21)
    ends = np.flatnonzero(level < level[peak] - _DEEPEST_DIP_DB)
    first, last = ends[ends < peak].max(initial=-1) + 1, ends[ends > peak].min(initial=len(level))
    half = level[first:last].max() - 3
    low, high = first + np.flatnonzero(level[first:last] >= half)[[0, -1]]

    def edge(inner: int, outer: int) -> float:
        pair = [int(np.clip(outer, 0, len(level) - 1)), inner]
        return float(np.interp(half, level[pair], frequency_ghz[pair]))

    return edge(low, low - 1), edge(high, high + 1)


def ripple_band(circuit: Circuit) -> Band | None:
    """Where the lossless circuit reflects no more than at its highest ripple, if it has ripples.

    The circuit's own band should be about its 3 dB band.
    """
    omega = np.linspace(-1.5, 1.5, 6001)
    lossless = replace(circuit, unloaded_q=(None,) * len(circuit.unloaded_q))
    size = np.abs(lossless.scattering(omega)[:, 0, 0])
    is_dip = (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]) & (size[1:-1] < _MOST_RIPPLE)
    dips = 1 + np.flatnonzero(is_dip)
    if len(dips) < 2 or (ripple := size[dips[0] : dips[-1]].max()) > _MOST_RIPPLE:
        return None
    edges = omega[np.flatnonzero(size <= ripple)[[0, -1]]]
    if np.ptp(edges) < 2 * _NARROWEST:
        return None
    return Band.between(*circuit.band.frequency_ghz(edges).tolist())
