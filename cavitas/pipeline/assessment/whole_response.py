"""One sweep over the pass band and all that is limited outside it, as response.sNp holds it."""

from collections.abc import Iterable

import numpy as np
import skrf

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Rejection
from cavitas.calibration.correction.fine_model import FineResult
from cavitas.core.arrays import Reals
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.structure import Structure

_APART = 1e-8
"""Frequencies that differ by a smaller fraction are one. A reader's spline would ring between them."""

_GAP_POINTS = 200
"""From the sweep to the furthest rejection point on each side of it."""

_Ranges = Iterable[tuple[float, float]]


def whole_response(
    structure: Structure,
    specification: Specification,
    response: skrf.Network,
    result: FineResult,
    wideband: skrf.Network | None,
) -> skrf.Network:
    """`response`, with the very values that all further ranges and points were judged by.

    A coarser solve bridges the gaps between those, which a reader would else interpolate over.
    """
    stopbands = [each.range_ghz for each in specification.stopbands]
    points = [r.range_ghz for r in specification.applicable if isinstance(r.quantity, Rejection)]
    points += [each.range_ghz for each in specification.entry_limits]
    own, solved = frequencies_ghz(response), result.solution.network
    whole = united(response, solved, _inside(frequencies_ghz(solved), points))
    if (judged := result.stopbands) is not None:
        taken = np.ones(len(judged), dtype=bool)
        if not structure.is_planar or result.fdtd:
            # Two solvers took part. Each keeps what it judged, so that their values do not alternate.
            frequency = frequencies_ghz(whole)
            kept = specification.in_band(frequency) | ~_inside(frequency, stopbands)
            whole = make_network(frequency[kept], whole.s[kept])
            taken = ~specification.in_band(frequencies_ghz(judged))
        whole = united(whole, judged, taken)
    (low, high), known = frequencies_ghz(whole)[[0, -1]], [(own[0], own[-1]), *stopbands]
    if wideband is None:
        gaps = np.linspace((low, own[-1]), (own[0], high), _GAP_POINTS).T.ravel()
        gaps = gaps[~_inside(gaps, known) & within(gaps, specification.usable_ghz)]
        if not len(gaps):
            return whole
        wideband = PlanarFem().solve(structure, gaps).network
    frequency = frequencies_ghz(wideband)
    return united(whole, wideband, within(frequency, (low, high)) & ~_inside(frequency, known))


def united(
    first: skrf.Network, second: skrf.Network, taken: np.ndarray | bool = True
) -> skrf.Network:
    """The first network, with those of the `taken` frequencies of the second that it lacks."""
    own, theirs = frequencies_ghz(first), frequencies_ghz(second)
    starts, ends = (np.searchsorted(own, theirs * (1 + side * _APART)) for side in (-1, 1))
    new = taken & (starts == ends) & (np.diff(theirs, prepend=0) > _APART * theirs)
    if not new.any():
        return first
    order = np.argsort(frequency := np.append(own, theirs[new]))
    return make_network(frequency[order], np.concatenate([first.s, second.s[new]])[order])


def _inside(frequency_ghz: Reals, ranges: _Ranges) -> np.ndarray:
    found = np.zeros(len(frequency_ghz), dtype=bool)
    for each in ranges:
        found |= within(frequency_ghz, each)
    return found
