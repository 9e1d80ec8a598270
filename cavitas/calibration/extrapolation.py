"""FDTD without its mesh error: circuits extracted on three grids, extrapolated to no cell size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import skrf

from cavitas.calibration.extraction import (
    WORST_RESIDUAL,
    CircuitModel,
    Fit,
    feed_transfer,
    fit_circuit,
    refit_near,
)
from cavitas.core.arrays import Reals
from cavitas.core.errors import SolverError
from cavitas.core.former_names import formerly
from cavitas.core.networks import make_network
from cavitas.em_runner.fdtd.openems import (
    Cost,
    GridRun,
    OpenEms,
    estimate_cost,
    fdtd_range_ghz,
    run_grids,
)
from cavitas.em_runner.solver import Solution
from cavitas.geometry.cavity_model import estimate_circuit, wall_shift
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable
from cavitas.synthesis.circuit import Circuit


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The extrapolated response, and each grid's own run and mean resonance, coarsest first.

    `uncertainty_mhz` is how far the mean resonance moves if only the two finest grids and the
    leading error term are used. With vias, whose grids are averaged, it is their largest scatter.
    """

    network: skrf.Network
    runs: tuple[GridRun, ...]
    resonances_mhz: tuple[float, ...]
    resonance_mhz: float
    uncertainty_mhz: float

    @property
    def files(self) -> dict[str, str]:
        """The models and logs of all runs."""
        return {name: text for run in self.runs for name, text in run.files.items()}


def extrapolation_weights(refinements: Sequence[int]) -> Reals:
    """Weights that give x∞ from three values of x∞ + A·h^(4/3) + B·h².

    The first power comes from the field's singularity at a right-angled metal edge.
    """
    sizes = 1 / np.array(refinements, dtype=float)
    return np.linalg.solve(sizes ** np.array([[0], [4 / 3], [2]]), [1.0, 0.0, 0.0])


@dataclass(frozen=True)
class ExtrapolatedFdtd:
    """openEMS on three grids. Nothing of the FEM enters its result.

    Coarse grids detune a filter by a good part of its band, so S cannot be extrapolated, but
    circuit entries can. What the circuit leaves unexplained is small, and is extrapolated as it
    is. The grids are lossless; wall loss enters as the closed-form Q of each cavity, and the
    drop of f/2Q that it gives the resonance.
    """

    grid: OpenEms = field(default_factory=OpenEms)
    refinements: tuple[int, int, int] = (1, 2, 3)
    on_grid: Callable[[GridRun], None] = lambda _: None

    @formerly(knobs="variables")
    def solve(
        self, layout: Layout, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """The extrapolated S."""
        result = self.extrapolate(layout, frequency_ghz)
        return Solution(result.network, files=result.files)

    def cost(self, layout: Layout, frequency_ghz: Reals) -> Cost:
        """What a solve will take. Raises `InputError` at once if that is past the limits."""
        return estimate_cost(self._grids, layout, frequency_ghz)

    @property
    def _grids(self) -> list[OpenEms]:
        return [replace(self.grid, refinement=refinement) for refinement in self.refinements]

    def extrapolate(self, layout: Layout, frequency_ghz: Reals) -> Extrapolation:
        """Run the three grids and combine them."""
        self.cost(layout, frequency_ghz)
        lossy = estimate_circuit(layout)
        band = lossy.band
        # The window leaves room for the coarsest grid's detuning.
        reach = 2.5 + 0.01 / band.fraction
        low, high = np.clip(band.frequency_ghz([-reach, reach]), *fdtd_range_ghz(layout.guide))
        window = np.linspace(low, high, 161)
        solved, places = np.unique(np.concatenate([window, frequency_ghz]), return_inverse=True)
        fitted, asked = np.split(places, [len(window)])
        feeds = feed_transfer(layout, solved)
        model = CircuitModel.like(lossy.with_q({}), band.omega(window), parasitics=lossy.ports > 2)

        # The coarsest grid finds out cheaply how long the part rings.
        runs = [self._grids[0].run(layout, solved)]
        self.on_grid(runs[0])
        runs += run_grids(self._grids[1:], layout, solved, runs[0].duration_ns)
        for run in runs[1:]:
            self.on_grid(run)
        responses = [run.network.s / feed_transfer(layout.lossless(), solved) for run in runs]
        fits: list[Fit] = []
        for s in reversed(responses):
            fits.insert(0, fit_circuit(model, s[fitted], fits[0].parameters if fits else None))
            if fits[0].residual > WORST_RESIDUAL:
                raise SolverError(
                    "the openEMS grids cannot be extrapolated: no circuit of this part fits "
                    f"them (rms error {fits[0].residual:.2f})"
                )

        fits = [
            refit_near(fit, s[fitted], fits[-1]) for fit, s in zip(fits, responses, strict=True)
        ]

        cells = np.array([run.cell_mm for run in runs])
        means = np.array([_mean_resonance_mhz(fit.circuit) for fit in fits])
        if layout.vias:
            # Staircased vias scatter about the truth, and the finer the grid the less.
            weights = cells**-2 / (cells**-2).sum()
            others = means
        else:
            weights = extrapolation_weights(self.refinements)
            powers = cells[-2:] ** (4 / 3)
            others = means[-1] - np.diff(means[-2:]) / np.diff(powers) * powers[-1]
        model = replace(model, omega=band.omega(frequency_ghz))
        parameters = np.array([fit.parameters for fit in fits])
        rests = [s[asked] - model.response(p) for s, p in zip(responses, parameters, strict=True)]
        limit = weights @ parameters
        for index, cavity in enumerate(layout.cavities):
            limit[index] -= 2 * wall_shift(layout, cavity, band.center_ghz) / band.fraction
        model = replace(model, start=lossy)
        s = model.response(limit) + np.tensordot(weights, rests, 1)
        return Extrapolation(
            make_network(frequency_ghz, s * feeds[asked]),
            tuple(runs),
            tuple(means.tolist()),
            float(weights @ means),
            float(np.abs(others - weights @ means).max()),
        )


def _mean_resonance_mhz(circuit: Circuit) -> float:
    detunings = -np.diag(circuit.matrix)[circuit.resonators]
    return 1e3 * float(circuit.band.frequency_ghz(detunings.mean()))
