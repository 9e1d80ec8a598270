"""FDTD on three grids, extrapolated to zero cell size to remove the discretisation error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import skrf

from cavitas.acceptance.sampling import merged
from cavitas.calibration.extraction.circuit_fit import (
    WORST_RESIDUAL,
    CircuitModel,
    Fit,
    feed_transfer,
    fit_circuit,
    refit_near,
)
from cavitas.calibration.extrapolation.alignment import Aligner, resolving_frequencies
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Guide
from cavitas.core.networks import make_network
from cavitas.em_runner.fdtd.openems import (
    RING_DOWN_LIMIT,
    Cost,
    GridRun,
    OpenEms,
    estimate_cost,
    run_grids,
    solvable_ghz,
)
from cavitas.em_runner.fdtd.planar import PlanarModel
from cavitas.em_runner.fdtd.records import Record
from cavitas.em_runner.solver import Solution
from cavitas.geometry.cavity_model import estimate_circuit, wall_shift
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable
from cavitas.io.touchstone_writer import touchstone_text

_WINDOW_POINTS = 161

_MIN_WINDOW = 0.03
"""Minimum half width of the window, as a fraction of frequency, so that short sweeps align too."""

_FIRST_RUN = 2.0
"""The coarsest grid runs this multiple of the estimated time, to find what the others need."""

_RING_DOWN_MARGIN = 0.6
"""Fraction of the ring-down limit used to set that time, so that no finer grid has to run twice."""

_SLOWEST_POWER = 2 / 3
"""Order of convergence where an open side meets a metal wall. At the edge of a foil it is 1."""

_SIDE_WALL_ERROR = 0.5
"""Relative uncertainty of the side walls' loss and reactance, taken from a square cavity."""

_MIN_FREQUENCY_ERROR, _MIN_S_ERROR = 2e-5, 2e-3
"""Relative error floors in frequency and in S, from the probes and the ring-down fit."""


@dataclass(frozen=True, eq=False)
class GridCorrection:
    """The correction from the coarsest grid to the limit, for a part and for very similar ones.

    The grid is run for `solved_ghz` and `duration_ns`, sampled at `read_ghz`, and `rest` is added.
    """

    solved_ghz: Reals
    duration_ns: float
    read_ghz: Complexes
    rest: Complexes


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The extrapolated response, with the grids that it came from and its error estimates.

    Attributes:
        network: The response, with its losses.
        runs: Each grid's own run, coarsest first.
        resonances_mhz: Each grid's mean resonance, without loss; none for a stepped guide.
        resonance_mhz: The extrapolated mean resonance.
        uncertainty_mhz: The error estimate of the resonances.
        uncertainty: The error estimate of S, as [frequency, out, in].
        finest: The response of the finest grid alone. For a planar part it includes the losses.
        carry: For a planar part, the correction of its coarsest grid.
    """

    network: skrf.Network
    runs: tuple[GridRun, ...]
    resonances_mhz: tuple[float, ...]
    resonance_mhz: float
    uncertainty_mhz: float
    uncertainty: Reals | None = field(default=None, repr=False)
    finest: skrf.Network | None = field(default=None, repr=False)
    carry: GridCorrection | None = field(default=None, repr=False)

    @property
    def files(self) -> dict[str, str]:
        """The models and logs of all runs, and the finest grid's response."""
        found = {name: text for run in self.runs for name, text in run.files.items()}
        if self.finest is not None:
            found[f"finest_grid.s{self.finest.nports}p"] = touchstone_text(self.finest)
        return found


def extrapolation_weights(refinements: Sequence[int]) -> Reals:
    """Weights that give x∞ from three values of x∞ + A·h^(4/3) + B·h².

    The first power comes from the field's singularity at a right-angled metal edge.
    """
    sizes = 1 / np.array(refinements, dtype=float)
    return np.linalg.solve(sizes ** np.array([[0], [4 / 3], [2]]), [1.0, 0.0, 0.0])


def power_law_weights(cells_mm: Reals, power: float) -> Reals:
    """Weights that give x∞ from values of x∞ + B·h^power, whose noise also scales as h^power."""
    fineness = cells_mm**-power
    spread = fineness - fineness.mean()
    return fineness * spread / (spread @ spread)


def with_losses_ghz(guide: Guide, frequency_ghz: Reals, side_walls: float = 1.0) -> Complexes:
    """The complex frequencies at which a lossless part has the S of the lossy one.

    This is exact for the dielectric and the broad walls. The side walls are taken as those of a
    square cavity that resonates at each frequency, scaled by `side_walls`.
    """
    k_squared, offset = guide.k_squared(frequency_ghz)
    side_mm = guide.speed / frequency_ghz / math.sqrt(2)
    return np.sqrt(k_squared * (1 + side_walls * 4 * offset / side_mm) + 0j) / guide.wavenumber(1.0)


@dataclass(frozen=True)
class ExtrapolatedFdtd:
    """openEMS on three grids. The result is independent of the FEM.

    The responses of a planar part's grids are aligned and extrapolated, which needs no circuit.
    """

    grid: OpenEms = field(default_factory=OpenEms)
    refinements: tuple[int, int, int] = (1, 2, 3)
    on_grid: Callable[[GridRun], None] = lambda _: None

    @formerly(knobs="variables")
    def solve(
        self, layout: Shape, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """The extrapolated S."""
        result = self.extrapolate(layout, frequency_ghz)
        return Solution(result.network, files=result.files)

    def cost(self, layout: Shape, frequency_ghz: Reals) -> Cost:
        """The estimated cost of a solve. Raises `InputError` if that exceeds the limits."""
        least = estimate_cost(self._grids, layout, frequency_ghz)
        return replace(least, updates=_FIRST_RUN * least.updates)

    @property
    def _grids(self) -> list[OpenEms]:
        return [replace(self.grid, refinement=refinement) for refinement in self.refinements]

    def extrapolate(self, layout: Shape, frequency_ghz: Reals) -> Extrapolation:
        """Run the three grids and combine them."""
        self.cost(layout, frequency_ghz)
        window = _window(layout, frequency_ghz)
        solved, (coarsest, *finer) = merged(window, frequency_ghz), self._grids
        model, estimate_ns = coarsest.plan(layout, solved)
        runs = [coarsest.run(layout, solved, _FIRST_RUN * estimate_ns)]
        self.on_grid(runs[0])
        duration_ns = _record(runs[0]).enough_ns(solved, _RING_DOWN_MARGIN * RING_DOWN_LIMIT)
        runs += run_grids(finer, layout, solved, duration_ns)
        for run in runs[1:]:
            self.on_grid(run)
        if isinstance(model, PlanarModel):
            return _by_alignment(layout.guide, runs, solved, frequency_ghz, model.is_rough)
        assert isinstance(layout, Layout)
        weights = extrapolation_weights(self.refinements)
        return _by_circuits(layout, runs, weights, window, frequency_ghz)

    def carried(self, layout: Shape, frequency_ghz: Reals, carry: GridCorrection) -> skrf.Network:
        """The limit estimated from the coarsest grid alone, with a similar part's correction."""
        self.on_grid(run := self._grids[0].run(layout, carry.solved_ghz, carry.duration_ns))
        return make_network(frequency_ghz, _record(run)(carry.read_ghz) + carry.rest)


def _record(run: GridRun) -> Record:
    assert run.record is not None
    return run.record


def _window(shape: Shape, frequency_ghz: Reals) -> Reals:
    """The frequencies at which the grids are compared, besides the requested ones."""
    if isinstance(shape, Layout):
        band = estimate_circuit(shape).band
        # This leaves room for the coarsest grid's detuning.
        ends = band.frequency_ghz((2.5 + 0.01 / band.fraction) * np.array([-1, 1]))
    else:
        ends = np.mean(frequency_ghz) * (1 + _MIN_WINDOW * np.array([-1, 1]))
    low, high = np.clip(ends, *solvable_ghz(shape))
    return np.linspace(low, high, _WINDOW_POINTS)


def _alternatives(runs: Sequence[GridRun], weights: Reals, power: float) -> Reals:
    """Two rows of weights: the given ones, and those for the two finest grids alone."""
    cells = np.array([run.cell_mm for run in runs])
    return np.array([weights, [*np.zeros(len(runs) - 2), *power_law_weights(cells[-2:], power)]])


def _by_alignment(
    guide: Guide, runs: Sequence[GridRun], solved_ghz: Reals, frequency_ghz: Reals, rough: bool
) -> Extrapolation:
    """Extrapolate grids whose errors fall as h². They were run for `solved_ghz`.

    The error estimate sums the step from the finest grid to the limit, the change when only the
    two finest grids are used, and the uncertainties of the ring-down and the side walls. If the
    grids are `rough`, the two-grid estimate assumes the slowest order of convergence.
    """
    records, span = [_record(run) for run in runs], (solved_ghz.min(), solved_ghz.max())
    *others, fine = [resolving_frequencies(record.poles_ghz, span) for record in records]
    aligner = Aligner(fine, records[-1](fine))
    shifts = [aligner.shifts_ghz(f, r(f)) for f, r in zip(others, records, strict=False)]
    shifts.append(0 * shifts[0])
    second_order = power_law_weights(np.array([run.cell_mm for run in runs]), 2)
    weights = _alternatives(runs, second_order, _SLOWEST_POWER if rough else 2)
    limits, lossy = weights @ shifts, with_losses_ghz(guide, frequency_ghz)

    def read_ghz(limit: Reals) -> list[Complexes]:
        return [lossy + aligner.at(shift - limit, frequency_ghz) for shift in shifts]

    def aligned(limit: Reals) -> list[Complexes]:
        return [record(f) for record, f in zip(records, read_ghz(limit), strict=True)]

    responses, finest = aligned(limits[0]), records[-1](lossy)
    s = _passive(np.tensordot(weights[0], responses, 1))
    other = np.tensordot(weights[1], aligned(limits[1]), 1)
    perturbed_ghz = with_losses_ghz(guide, frequency_ghz, 1 + _SIDE_WALL_ERROR)
    perturbed_ghz -= _MIN_FREQUENCY_ERROR * frequency_ghz
    variants = np.array([records[-1].earlier(lossy), records[-1](perturbed_ghz), s])
    changes = np.abs(variants - finest).sum(axis=0) + np.abs(s - other)
    center = np.array([aligner.center_ghz])
    walls = with_losses_ghz(guide, center, 1 + _SIDE_WALL_ERROR) - with_losses_ghz(guide, center)
    # The error may change sign under refinement, so the coarsest grid's, scaled, also bounds it.
    scaled = (shifts[0] - limits[0]) * (runs[-1].cell_mm / runs[0].cell_mm) ** 2
    error_ghz = np.abs([limits[0], scaled]).max() + np.abs(limits[1] - limits[0]).max()
    # A rough wall may have no reactance at all, but its loss moves the 3 dB points too.
    error_ghz += abs(walls[0]) + _MIN_FREQUENCY_ERROR * center[0]
    means = 1e3 * (center + np.mean(shifts, axis=1))
    return Extrapolation(
        make_network(frequency_ghz, s),
        tuple(runs),
        tuple(means.tolist()),
        float(weights[0] @ means),
        1e3 * float(error_ghz),
        changes + _MIN_S_ERROR * np.abs(s),
        make_network(frequency_ghz, finest),
        GridCorrection(solved_ghz, runs[-1].duration_ns, read_ghz(limits[0])[0], s - responses[0]),
    )


def _by_circuits(
    layout: Layout, runs: Sequence[GridRun], weights: Reals, window: Reals, frequency_ghz: Reals
) -> Extrapolation:
    """Extrapolate fitted circuits. The error estimate is the change with two grids and one term.

    This is for a part with a top feed, whose grids are three-dimensional and have no cut cells, so
    they detune it too far to be aligned. The circuits are fitted at the frequencies of `window`.
    Their residuals are small, and are extrapolated directly. Loss enters as the closed-form Q of
    each cavity, and as the corresponding drop of f/2Q in its resonance.
    """
    records, weights = [_record(run) for run in runs], _alternatives(runs, weights, 4 / 3)
    lossy = estimate_circuit(layout)
    band = lossy.band
    model = CircuitModel.like(lossy.with_q({}), band.omega(window), parasitics=lossy.ports > 2)
    fitted, requested = (
        [record(frequency) / feed_transfer(layout.lossless(), frequency) for record in records]
        for frequency in (window, frequency_ghz)
    )
    fits: list[Fit] = []
    for s in reversed(fitted):
        fits.insert(0, fit_circuit(model, s, fits[0].parameters if fits else None))
        if fits[0].residual > WORST_RESIDUAL:
            raise SolverError(
                "the openEMS grids cannot be extrapolated: no circuit of this part fits "
                f"them (rms error {fits[0].residual:.2f})"
            )
    fits = [refit_near(fit, s, fits[-1]) for fit, s in zip(fits, fitted, strict=True)]

    model = replace(model, omega=band.omega(frequency_ghz))
    parameters = np.array([fit.parameters for fit in fits])
    residuals = [s - model.response(p) for s, p in zip(requested, parameters, strict=True)]
    limits = weights @ parameters
    for index, cavity in enumerate(layout.cavities):
        limits[:, index] -= 2 * wall_shift(layout, cavity, band.center_ghz) / band.fraction
    s = replace(model, start=lossy).response(limits) + np.tensordot(weights, residuals, 1)
    s, other = s * feed_transfer(layout, frequency_ghz)
    detunings = [-np.diag(fit.circuit.matrix)[lossy.resonators].mean() for fit in fits]
    means = 1e3 * band.frequency_ghz(detunings)
    limit, other_limit = (weights @ means).tolist()
    return Extrapolation(
        make_network(frequency_ghz, s),
        tuple(runs),
        tuple(means.tolist()),
        limit,
        abs(other_limit - limit),
        np.abs(s - other) + max(run.ring_down for run in runs),
        make_network(frequency_ghz, records[-1](frequency_ghz)),
    )


def _passive(s: Complexes) -> Complexes:
    """Clip the singular values of S to 1, since a misaligned spike can leave gain."""
    left, sizes, right = np.linalg.svd(s)
    return s - (left * np.maximum(sizes - 1, 0)[:, None]) @ right
