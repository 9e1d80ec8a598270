"""How far each measured pass band lies from the designed one, and how its width and loss differ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import skrf
from scipy.optimize import least_squares

from cavitas.acceptance.passband import entries_of
from cavitas.acceptance.paths import Entry
from cavitas.acceptance.sampling import FEWEST_IN_BAND, within
from cavitas.acceptance.width import half_power_edges
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.networks import decibels, frequencies_ghz, make_network, thinned
from cavitas.synthesis.target import Target

BY_EDGES, BY_FIT, BY_RIPPLES = "3 dB points", "fitted part", "ripples"

_REMARKS = {
    BY_EDGES: "",
    BY_FIT: " (estimated from the fitted part, since the sweep does not show both 3 dB points)",
    BY_RIPPLES: " (estimated from its ripples, since the sweep does not show both 3 dB points)",
}

_REACH_OMEGA = 5.0
"""A pass band is looked for out to this |Ω| of the design's, which is as far as a report shows."""

_FLOOR_DB = 20.0
"""A pass band ends this far under its peak. Shallower dips, as a detuned part has, lie within it."""

_EDGE_STEP = 0.15
"""With steps up to this fraction of the width, a line in dB gives the width to about 1 %."""

_MAX_NOISE_DB = 1.0
"""The median step between neighbours in a pass band is less than this. That of noise is about 5 dB."""

_LEAST_COVERAGE = 0.8
"""A sweep over this fraction of a band still holds the reflection zeros that locate its resonances."""

_ALIGNED_POINTS, _TRIAL_SHIFTS = 400, np.linspace(-0.5, 0.5, 101)
"""Ripples are aligned at so many frequencies, from the best of these shifts in half bandwidths."""

_MAX_MISMATCH = 0.1
"""Aligned ripples are the same ones if they differ by under this fraction of their own variation."""


@dataclass(frozen=True)
class BandShift:
    """One pass band as measured, minus the same as designed. `str` gives it in a sentence.

    Attributes:
        range_ghz: The pass band of the spec.
        center_mhz: The shift of the middle of its 3 dB band. Positive is high.
        bandwidth_mhz: The change in its 3 dB width.
        bandwidth_percent: The same, relative to the designed width.
        loss_db: The change in the power that is lost near its middle; None if that is unknown.
        found_from: `3 dB points`; or if the sweep does not show those, `fitted part` or `ripples`.
    """

    range_ghz: tuple[float, float]
    center_mhz: float
    bandwidth_mhz: float
    bandwidth_percent: float
    loss_db: float | None
    found_from: str

    def __str__(self) -> str:
        place = _change(self.center_mhz, "high", "low") or "on frequency"
        width = _change(self.bandwidth_mhz, "wider", "narrower")
        width = f"{width} ({self.bandwidth_percent:+z.1f} %) than" if width else "as wide as"
        loss = round(self.loss_db or 0.0, 2)
        more = f", with {abs(loss):.2f} dB {'more' if loss > 0 else 'less'} loss" if loss else ""
        band = "{:.5g} to {:.5g} GHz".format(*self.range_ghz)
        return f"The pass band of {band} is {place}, and {width} designed{more}{_REMARKS[self.found_from]}."


def _change(mhz: float, up: str, down: str) -> str:
    return f"{abs(mhz):.1f} MHz {up if mhz > 0 else down}" if round(mhz, 1) else ""


def band_shifts(
    target: Target,
    simulated: skrf.Network,
    measured: skrf.Network,
    modelled: Callable[[], tuple[skrf.Network, skrf.Network]] | None = None,
) -> tuple[BandShift, ...]:
    """The shift of each pass band that the measurement shows.

    Args:
        target: It has the bands, and their paths.
        simulated: The design's response.
        measured: Entries that were not measured are NaN.
        modelled: Solves the design and the part that was fitted to the measurement. It is called
            only if the sweep does not show the 3 dB points.
    """
    s = np.where(np.isnan(measured.s), measured.s.mT, measured.s)
    measured = make_network(frequencies_ghz(measured), s)
    return tuple(_shifts(target, simulated, measured, modelled))


def _shifts(
    target: Target,
    simulated: skrf.Network,
    measured: skrf.Network,
    modelled: Callable[[], tuple[skrf.Network, skrf.Network]] | None,
) -> Iterator[BandShift]:
    known = ~np.isnan(measured.s).any(axis=0)
    for band in target.paths.bands:
        paths = tuple(path.entry for path in target.paths.each if path.band == band)
        swept = tuple(entry for entry in paths if known[entry])
        method, edges = BY_EDGES, _edge_pairs((simulated, measured), band, swept)
        if edges is None and modelled:
            method, edges = BY_FIT, _edge_pairs(modelled(), band, paths)
        if edges is None:
            method, edges = BY_RIPPLES, _aligned_edges(simulated, measured, band, paths, known)
        if edges is None:
            continue
        before, after = 1e3 * edges
        loss = _loss_db(measured, edges[1], swept, known) - _loss_db(
            simulated, edges[0], swept, known
        )
        shift, widening = float(np.mean(after - before)), float(np.ptp(after) - np.ptp(before))
        percent = 100 * widening / float(np.ptp(before))
        low, high = map(float, band.edges_ghz)
        yield BandShift(
            (low, high), shift, widening, percent, None if np.isnan(loss) else loss, method
        )


def _edge_pairs(
    networks: tuple[skrf.Network, ...], band: Band, paths: tuple[Entry, ...]
) -> Reals | None:
    """The mean 3 dB points of the paths, as [network, lower/upper]; None unless all are shown."""
    edges = np.array([[_edges(each, band, path) for path in paths] for each in networks])
    return edges.mean(axis=1) if paths and not np.isnan(edges).any() else None


def _edges(network: skrf.Network, band: Band, path: Entry) -> Reals:
    """The outermost 3 dB points of one path; NaN if the sweep is too short, coarse or noisy."""
    frequency, unknown = frequencies_ghz(network), np.full(2, np.nan)
    near = np.abs(band.omega(frequency)) <= _REACH_OMEGA
    inside = within(frequency, band.edges_ghz)[near]
    frequency, level = frequency[near], decibels(network.s[near, *path])
    if not inside.any():
        return unknown
    # The spec's band is preferred, so that a spurious resonance beside it is not taken for it.
    candidates = inside | (level[inside].max() < level.max() - _FLOOR_DB)
    peak = int(np.where(candidates, level, -np.inf).argmax())
    under = np.flatnonzero(level < level[peak] - _FLOOR_DB)
    first, last = under[under < peak].max(initial=0), under[under > peak].min(initial=len(level))
    frequency, level = frequency[first : last + 1], level[first : last + 1]
    filled = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
    edges = half_power_edges(frequency, filled, np.ones(len(filled), dtype=bool))[0]
    if edges[0] <= frequency[0] or edges[1] >= frequency[-1]:
        return unknown
    passing = level[within(frequency, tuple(edges))]
    if len(passing) < 2 or np.median(np.abs(np.diff(passing))) > _MAX_NOISE_DB:
        return unknown
    steps = np.diff(frequency)[np.searchsorted(frequency, edges) - 1]
    return edges if steps.max() <= _EDGE_STEP * np.ptp(edges) else unknown


def _aligned_edges(
    simulated: skrf.Network,
    measured: skrf.Network,
    band: Band,
    paths: tuple[Entry, ...],
    known: np.ndarray,
) -> Reals | None:
    """The designed 3 dB points, and the same moved and stretched as the measured magnitudes are."""
    designed = _edge_pairs((simulated,), band, paths)
    reflections = sorted({(port, port) for path in paths for port in path})
    entries = tuple(entry for entry in (*paths, *reflections) if known[entry])
    frequency, own = frequencies_ghz(measured), frequencies_ghz(simulated)
    if designed is None:  # Those of one or two resonators can lie beyond the design's own sweep.
        designed = np.array([band.edges_ghz])
    if not entries or not is_covered(frequency, band, FEWEST_IN_BAND):
        return None
    middle, half = designed.mean(), np.ptp(designed) / 2
    kept = thinned(np.flatnonzero(np.abs(frequency - middle) < 2 * half), _ALIGNED_POINTS)
    data = np.abs(entries_of(measured.s[kept], entries)).T
    curves = np.abs(entries_of(simulated.s, entries)).T

    def misfit(x: Reals) -> Reals:
        """For a shift in half bandwidths and a relative widening. A constant loss does not count."""
        origin = middle + (frequency[kept] - middle - half * x[0]) / (1 + x[1])
        errors = np.array([np.interp(origin, own, curve) for curve in curves]) - data
        return (errors - errors.mean(axis=1, keepdims=True)).ravel()

    trials = (np.array([shift, 0.0]) for shift in _TRIAL_SHIFTS)
    found = least_squares(misfit, min(trials, key=lambda x: np.std(misfit(x))), bounds=(-0.9, 0.9))
    if not np.std(found.fun) < _MAX_MISMATCH * np.sqrt(data.var(axis=1).mean()):
        return None
    moved = middle + half * (found.x[0] + (1 + found.x[1]) * np.array([-1, 1]))
    return np.array([designed[0], moved])


def is_covered(frequency_ghz: Reals, band: Band, points: int) -> bool:
    """Whether a sweep spans most of a band, with this many points in it."""
    low, high = band.edges_ghz
    spanned = min(high, frequency_ghz[-1]) - max(low, frequency_ghz[0])
    count = within(frequency_ghz, band.edges_ghz).sum()
    return bool(spanned >= _LEAST_COVERAGE * (high - low) and count >= points)


def _loss_db(
    network: skrf.Network, edges_ghz: Reals, paths: tuple[Entry, ...], known: np.ndarray
) -> float:
    """The median loss over the middle half of a band. Power in any known entry is not lost."""
    middle = np.abs(frequencies_ghz(network) - edges_ghz.mean()) < np.ptp(edges_ghz) / 4
    if not (paths and middle.any()):
        return np.nan
    power = np.where(known, np.abs(network.s[middle]) ** 2, 0).sum(axis=1)
    return -float(np.median(decibels(np.sqrt(power[:, [into for _, into in paths]]))))
