"""openEMS as a check on a stepped guide.

No grid fits all of its heights, so openEMS solves the nearest part that does, with sharp corners and no
loss. A grid's error acts mostly as slightly larger teeth. That is fitted by mode matching, and both the
fitted sizes and what they leave are extrapolated to cells of no size. Then they are added to the true
part's mode matching. The FEM has no share in it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skrf
from scipy.optimize import least_squares

from cavitas.acceptance.sampling import within
from cavitas.calibration.extrapolation.fdtd import (
    Extrapolation,
    extrapolation_weights,
    power_law_weights,
)
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fdtd.openems import GridRun, OpenEms, estimate_cost, run_grids
from cavitas.em_runner.fdtd.stepped import SteppedPath, on_a_grid
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide

_REFINEMENTS = 1, 2, 3

_CELLS_PER_WAVELENGTH, _MOST_UPDATES = (32, 26, 22, 18, 15, 12), 2e10
"""On the coarsest grid of a band. The first is taken whose runs need at most about two core-minutes."""

_FITTED_POINTS = 15

_PER_MM = 0.01
"""What a fitted change of 1 mm costs, as a residual in S. It holds those that S hardly shows."""

_MATCHING = ModeMatching(waves=1, modes=10)

_MATCHING_ERROR = 0.005
"""That of the fillets in mode matching, in S."""


def extrapolated_steps(
    part: SteppedGuide,
    bands_ghz: Sequence[tuple[float, float]],
    frequency_ghz: Reals,
    on_grid: Callable[[GridRun], None],
) -> Extrapolation:
    """S at these frequencies. Each band is run for the path from port 1 to its own port.

    The entries of a diplexer's other port are those of mode matching alone.
    """
    groups, runs = _alike(part), []
    grids = [OpenEms(each) for each in _REFINEMENTS]
    weights = [
        extrapolation_weights(_REFINEMENTS),
        np.append(0, power_law_weights(1 / np.array(_REFINEMENTS[1:]), 4 / 3)),
        np.eye(len(_REFINEMENTS))[-1],
    ]
    found = np.zeros((len(weights), len(frequency_ghz), *[len(part.ports)] * 2), complex)
    for port, band in enumerate(bands_ghz, start=1):
        rows = within(frequency_ghz, band)
        for cells in _CELLS_PER_WAVELENGTH:
            cell_mm = part.guide.speed / band[1] / cells
            path = SteppedPath(on_a_grid(part, cell_mm), (0, port), cell_mm)
            if estimate_cost(grids, path, frequency_ghz[rows]).updates < _MOST_UPDATES:
                break
        own = run_grids(grids, path, frequency_ghz[rows], 0.0)
        for run in own:
            runs.append(
                replace(
                    run, files={f"path_{port}/{name}": text for name, text in run.files.items()}
                )
            )
            on_grid(run)
        changes, left = map(
            np.array, zip(*(_fitted(path, groups, each.network) for each in own), strict=True)
        )
        for s, each in zip(found, weights, strict=True):
            s[rows] = _MATCHING.solve(
                part.moved(groups, each @ changes), frequency_ghz[rows]
            ).network.s
            s[np.ix_(rows, *[np.array(path.ends)] * 2)] += np.tensordot(each, left, 1)
    error = np.abs(found[0] - found[1]) + _MATCHING_ERROR + max(each.ring_down for each in runs)
    limit, _, finest = (make_network(frequency_ghz, each) for each in found)
    return Extrapolation(limit, tuple(runs), (), 0.0, 0.0, error, finest)


def _alike(part: SteppedGuide) -> list[Variable]:
    """The heights and the lengths of the teeth, the same of the other sections, and the widths."""
    tuned, groups = {name for each in part.tuned for name in each}, defaultdict(set)
    heights = np.pad(part.sizes_mm[1], 1, mode="edge")
    for section, is_tooth in zip(part.sections, np.diff(heights, 2) > 0, strict=True):
        for name in tuned.intersection(section):
            groups[part.group_of(name), is_tooth and name != section.width].add(name)
    return [tuple(sorted(each)) for _, each in sorted(groups.items())]


def _fitted(
    path: SteppedPath, groups: Sequence[Variable], run: skrf.Network
) -> tuple[Reals, Complexes]:
    """The changes with which mode matching comes nearest to one grid's S, and the difference that is left."""
    frequency, ends = frequencies_ghz(run), np.array(path.ends)

    def left(changes: Reals, rows: Any) -> Complexes:
        s = _MATCHING.solve(path.part.moved(groups, changes.tolist()), frequency[rows]).network.s
        return run.s[rows] - s[:, ends[:, None], ends]

    def residuals(changes: Reals) -> Reals:
        some = left(changes, np.linspace(0, len(frequency) - 1, _FITTED_POINTS).astype(int))
        return np.append(np.ascontiguousarray(some).view(float), _PER_MM * changes)

    changes = least_squares(
        residuals, np.zeros(len(groups)), x_scale=path.cell_mm / 10, ftol=1e-3, max_nfev=12
    ).x
    return changes, left(changes, slice(None))
