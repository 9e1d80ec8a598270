"""Locating the spikes in a stop band, which a fixed grid of frequencies would miss.

The loss in the broad walls bounds every Q, so no spike is narrower than f/Q. A scan at half that
step comes within 1 dB of each. Near a pole 1/|S|² is a parabola, whose vertex is the peak.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cavitas.acceptance.passband import entries_of
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import within
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.guide import Guide
from cavitas.em_runner.model import Model, Sweeps

_HIGHEST_Q = 2e5
"""The Q assumed for perfectly conducting walls. No metal guide reaches it."""

_RANGE_MARGIN = 0.003
"""Manufacturing errors can move a spike into a range from this fraction beyond its ends."""

_MIN_LEVEL, _MAX_PEAKS = 0.03, 40
"""Peaks 30 dB below both the limit and the worst case are ignored, as are any beyond this count."""

_ITERATIONS, _MAX_STEP = 3, 0.004
"""Number of successive parabolic fits, and the largest relative frequency step of each."""

_AROUND_THE_WORST = np.linspace(-1, 1, 9)
"""In steps of the scan. One of these points is within 0.07 dB of the top of the narrowest spike."""

_SCAN_POINTS = 4096
"""Number of frequencies solved at once."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """Each peak's frequency and the ends of its range. `gains` weight the entries of S for each."""

    frequency_ghz: Reals
    ends_ghz: Reals
    gains: Reals
    step: float

    @classmethod
    def of(
        cls, model: Model, changes: Reals, stopbands: Sequence[Requirement], guide: Guide
    ) -> "Peaks":
        """Find the peaks of one part by scanning each stop band."""
        sweep, rows, gains = model.sweeps(changes[None]), [], []
        step = _scan_step(stopbands, guide)
        for each in stopbands:
            low, high = each.range_ghz
            ends = low * (1 - _RANGE_MARGIN), high * (1 + _RANGE_MARGIN)
            scan, s = _scanned(sweep, ends, step)
            weights = np.zeros(s.shape[1:])
            weights[*np.transpose(each.entries)] = each.sizes(np.array([low]), 1 + 0 * s[:1])[0][0]
            level = np.abs(entries_of(s * weights, each.entries)).max(axis=1)
            tops = 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
            tops = tops[level[tops] > _MIN_LEVEL * min(each.ceiling, level.max())]
            for top in tops[np.argsort(-level[tops])][:_MAX_PEAKS]:
                rows.append((np.clip(scan[top], low, high), low, high))
                gains.append(weights)
        table = np.reshape(rows, (-1, 3))
        return cls(table[:, 0], table[:, 1:].T, np.array(gains), step)

    def can_cross(self, range_ghz: tuple[float, float]) -> np.ndarray:
        """Which peaks can move into or out of this range, since their own overlaps it in part."""
        nearest = np.clip(range_ghz[0], *self.ends_ghz)
        return within(nearest, range_ghz) & ~within(self.ends_ghz, range_ghz).all(axis=0)

    def tops(self, model: Model, changes: Reals) -> Reals:
        """The refined peak frequencies of one part, with its exact loss."""
        return self.refined(lambda points: model.solve(points[0], changes)[0][None])[0]

    def refined(self, sweeps: Callable[[Reals], Complexes], parts: int = 1) -> Reals:
        """Refine the peak frequencies of several parts by parabolic fits, as [part, peak]."""
        here = np.tile(self.frequency_ghz, (parts, 1))
        if not here.size:
            return here
        best, lowest, spacing = here, np.full(here.shape, np.inf), self.step * here
        for iteration in range(_ITERATIONS + 1):
            offsets = np.array([0, -1, 1] if iteration < _ITERATIONS else [0])[:, None]
            points = here[:, None] + offsets * spacing[:, None]
            s = sweeps(points.reshape(parts, -1)).reshape(*points.shape, *self.gains.shape[1:])
            inverse_power = 1 / (np.abs(s * self.gains).max(axis=(-2, -1)) ** 2 + 1e-200)
            best = np.where(inverse_power[:, 0] < lowest, here, best)
            lowest = np.minimum(inverse_power[:, 0], lowest)
            if iteration < _ITERATIONS:
                middle, below, above = inverse_power.transpose(1, 0, 2)
                curvature = np.maximum(below + above - 2 * middle, 1e-12 * middle)
                limit = _MAX_STEP * here
                move = np.clip(spacing * (below - above) / (2 * curvature), -limit, limit)
                here = np.clip(here + move, *self.ends_ghz)
        return best


def worst_frequencies(
    model: Model, no_change: Reals, limits: Sequence[Requirement], guide: Guide
) -> Reals:
    """Frequencies around the worst case of each limit, be that a spike or a dip, from a scan of its range."""
    sweep, step, found = model.sweeps(no_change[None]), _scan_step(limits, guide), [np.empty(0)]
    for ends in dict.fromkeys(each.range_ghz for each in limits):
        scan, s = _scanned(sweep, ends, step)
        for each in (r for r in limits if r.range_ghz == ends and r.quantity.local):
            worst = scan[each.sizes(scan, s)[0].argmax()]
            found.append(np.clip(worst * (1 + step * _AROUND_THE_WORST), *ends))
    return np.concatenate(found)


def _scan_step(requirements: Sequence[Requirement], guide: Guide) -> float:
    """As a fraction of the frequency."""
    highest = max((each.range_ghz[1] for each in requirements), default=1.0)
    return 0.5 / min(guide.highest_q(highest), _HIGHEST_Q)


def _scanned(sweep: Sweeps, ends: tuple[float, float], step: float) -> tuple[Reals, Complexes]:
    scan = np.geomspace(*ends, math.ceil(math.log(ends[1] / ends[0]) / step) + 2)
    pieces = np.array_split(scan, len(scan) // _SCAN_POINTS + 1)
    return scan, np.concatenate([sweep(piece[None])[0] for piece in pieces])
