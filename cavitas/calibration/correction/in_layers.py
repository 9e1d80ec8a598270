"""The stop bands that need the 3D FEM: those of a stepped guide, and those in all modes of any prism."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import skrf

from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.calibration.statistics.peaks import Peaks
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.layered.solver import LayeredFem, LayeredModel
from cavitas.em_runner.port_modes import in_any
from cavitas.geometry.drawing.shapes import Shape

_FOR_HARMONICS = LayeredFem(order=3, layers=2, elements_per_wavelength=3.0, sines=1, hats=1)
"""Far from the pass band it is off by some tenths of a decibel."""

_WIDEST = 1.25
"""The largest ratio of frequencies for one Krylov basis, whose size grows with the resonances in it."""

_BEYOND = 0.004
"""The search for spikes looks this fraction past each end of a range."""


def layered_stopbands(
    shape: Shape,
    specification: Specification,
    bands: Sequence[Requirement],
    others: skrf.Network | None = None,
    known: LayeredModel | None = None,
) -> skrf.Network:
    """S over these stop bands, with the top of each spike, and `others` elsewhere.

    `known` is a model that may cover some of them already.
    """
    ranges, grid = [each.range_ghz for each in bands], specification.stopband_grid_ghz()
    found: list[tuple[np.ndarray, np.ndarray]] = []
    if others:
        kept = ~in_any(frequencies_ghz(others), ranges)
        found.append((frequencies_ghz(others)[kept], others.s[kept]))
    level = min(each.ceiling for each in bands)
    for low, high in _spans(ranges):
        all_modes = [(a, b) for a, b in specification.all_modes_ghz if a <= high and b >= low]
        if known and known.ends_ghz[0] <= low and high <= known.ends_ghz[1] and not all_modes:
            model = known
        else:
            ends = low * (1 - _BEYOND), high * (1 + _BEYOND)
            model = _FOR_HARMONICS.model(shape, ends, all_modes, level)
        here = [
            each.within(low, high)
            for each in bands
            if each.range_ghz[0] <= high and each.range_ghz[1] >= low
        ]
        tops = Peaks.of(model, np.zeros(0), here, shape.guide).tops(model, np.zeros(0))
        frequency = merged(grid[in_any(grid, [(low, high)])], tops)
        found.append((frequency, model.solve(frequency, np.zeros(0))[0]))
    frequency, s = map(np.concatenate, zip(*found, strict=True))
    frequency, first = np.unique(frequency, return_index=True)
    return make_network(frequency, s[first])


def _spans(ranges: Sequence[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """The union of the ranges, in pieces that are not too wide."""
    united: list[list[float]] = []
    for low, high in sorted(ranges):
        if united and low <= united[-1][1]:
            united[-1][1] = max(united[-1][1], high)
        else:
            united.append([low, high])
    for low, high in united:
        cuts = np.geomspace(low, high, int(np.log(high / low) / np.log(_WIDEST)) + 2).tolist()
        yield from pairwise(cuts)
