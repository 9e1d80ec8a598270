"""Tuning any structure for the most margin against its requirements, under manufacturing errors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.specification import Specification
from cavitas.calibration.correction.fine_model import FineModel
from cavitas.calibration.objectives.margin_step import (
    MIN_SIGMAS,
    SUFFICIENT_SIGMAS,
    Margin,
    VariableMap,
    best_steps,
    worthwhile,
)
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.optimisation.rounding import GRID_MM, LARGEST_LATTICE, lattice_point
from cavitas.calibration.optimisation.trust_region import (
    LocalModel,
    Region,
    Settings,
    Step,
    trust_region,
)
from cavitas.calibration.progress import RunLog
from cavitas.calibration.stages import Iterate
from cavitas.calibration.statistics.errors import ManufacturingErrors, parameters
from cavitas.calibration.statistics.perturbed import Connectors, PerturbedModel, TuningSolver
from cavitas.calibration.statistics.worst_cases import MarginGoal
from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.linear import Linear
from cavitas.geometry.structure import Structure

_RESERVE = 0.01
"""The fraction of each limit that is kept for the mesh error, and for another solver's."""

_MAX_SOLVES, _RETUNING_SOLVES = 12, 2
"""For a stage, and between two corrections by the fine model."""

_FIRST_WAVELENGTHS, _LARGEST_WAVELENGTHS = 0.012, 0.05
"""The first and the largest trust region. The reduced model is linear in the dimensions."""

_VIAS_SHRINK = 2
"""Vias regroup after a long step, which the model does not predict."""

_RETUNING_SHRINK = 6
"""A correction holds only near the part that it was taken at, so each further retuning stays nearer."""

_LEAST_GAIN, _PATIENCE = 0.12, 3
"""In standard deviations. A step must predict this gain, and this many solves must achieve it."""

_ROUNDING_LOSS = 0.15
"""Standard deviations that plain rounding may cost before a lattice is searched."""

_NOTABLE_LOSS, _SAFE_SIGMAS = 0.25, 3.2
"""For retuning, the fine model must take away this much margin, and leave less than this."""

_HOPELESS_SIGMAS = -1.0
"""A part that was so far outside a limit before the correction is not retuned: it would still miss."""

_SETTINGS = Settings(
    poor_ratio=0.2, shrink=2, good_ratio=0.6, growth=1.6, poor_steps=2, uphill_steps=1
)
"""One poor step is tolerated: most often it met a limit outside the active set, or it detuned the
part a little, and the next step corrects that."""


@dataclass(frozen=True, eq=False)
class MarginPoint:
    """A structure with its margin, the solver that gave its model, and how often it has been retuned."""

    structure: Structure
    margin: Margin
    solver: TuningSolver
    retunings: int = 0

    @property
    def perturbed(self) -> PerturbedModel:
        """Its model, with the manufacturing errors."""
        return self.margin.cases.perturbed


@dataclass(frozen=True, eq=False)
class MostMargin:
    """The objective of the greatest worst-case distance, in standard deviations.

    Attributes:
        specification: The requirements.
        errors: The standard deviations of manufacture.
        connectors: If given, the limits must hold at the connectors too.
        length: The part's length as a fraction of its limit, if that is tuned for.
        relaxed: The keys of limits that cannot be met, and are to be missed by the least.
        sufficient: The margin at which tuning ends.
        guess: An estimate of the margin at the start.
        max_solves: For one stage, after the first solve.
        retuning_solves: Between two corrections by the fine model.
        patience: Tuning ends if this many solves in a row gain little.
    """

    specification: Specification
    errors: ManufacturingErrors
    connectors: Connectors | None = None
    length: Linear | None = None
    relaxed: Collection[str] = ()
    sufficient: float = SUFFICIENT_SIGMAS
    guess: float = MIN_SIGMAS
    max_solves: int = _MAX_SOLVES
    retuning_solves: int = _RETUNING_SOLVES
    patience: int = _PATIENCE

    def tune(
        self, structure: Structure, previous: Iterate, solver: PlanarFem, log: RunLog
    ) -> MarginPoint:
        """See `Objective`."""
        first = self.solve(structure, solver, self.guess)
        if structure.vias:
            # Around vias the tuning mesh has a systematic error, which is a part of the margin.
            fine = solver.finer().solve(structure, self.specification.frequencies_ghz).network
            first, log.solves = self.corrected(first, fine)[0], log.solves + 1
        _record(first, log)
        return self._improved(first, self.max_solves, log)

    def solve(
        self,
        structure: Structure,
        solver: TuningSolver,
        guess: float,
        like: MarginPoint | None = None,
    ) -> MarginPoint:
        """One whole-part solve. It takes over any correction of the point that it is `like`."""
        own = structure, self.specification, self.errors
        perturbed = PerturbedModel.of(*own, solver, self.connectors)
        perturbed = perturbed.corrected_like(like.perturbed) if like else perturbed
        return MarginPoint(structure, self._margin(structure, perturbed, guess), solver)

    def coarse_response(self, point: MarginPoint) -> skrf.Network:
        """See `Correctable`."""
        frequency, perturbed = self.specification.frequencies_ghz, point.perturbed
        return make_network(frequency, perturbed.model.solve(frequency, perturbed.no_change)[0])

    def corrected(self, point: MarginPoint, fine: skrf.Network) -> tuple[MarginPoint, bool]:
        """See `Correctable`. The difference in S is added to the reduced model."""
        perturbed, before = point.perturbed.corrected(fine), point.margin.sigmas
        margin = self._margin(point.structure, perturbed, point.margin.cases.sigmas)
        after = margin.sigmas
        degraded = after < min(before - _NOTABLE_LOSS, _SAFE_SIGMAS) or after < 0 < before
        degraded &= before > _HOPELESS_SIGMAS or bool(self.relaxed)
        if degraded and (aligned := perturbed.aligned(fine)):
            margin = self._margin(point.structure, aligned, margin.cases.sigmas)
        return replace(point, margin=margin), degraded

    def retune(self, point: MarginPoint, fine: FineModel, log: RunLog) -> MarginPoint:
        """See `Correctable`."""
        return replace(
            self._improved(point, self.retuning_solves, log), retunings=point.retunings + 1
        )

    def _margin(self, structure: Structure, perturbed: PerturbedModel, guess: float) -> Margin:
        lengths = {}
        if self.length:
            gradient, names = perturbed.no_change, parameters(structure)
            gradient[: len(names)] = self.length.gradient(names)
            lengths[LENGTH.key] = self.length.at(structure.dimensions), gradient
        return Margin.of(perturbed, MarginGoal(_RESERVE, lengths, self.relaxed), guess)

    def _improved(self, first: MarginPoint, max_solves: int, log: RunLog) -> MarginPoint:
        if not (self.max_solves and first.structure.variables):
            return first
        wavelength = first.structure.guide.speed / self.specification.band.center_ghz
        wavelength /= _VIAS_SHRINK if first.structure.vias else 1
        wavelength /= _RETUNING_SHRINK**first.retunings
        region = Region(_FIRST_WAVELENGTHS * wavelength, _LARGEST_WAVELENGTHS * wavelength)
        return trust_region(_Model(self, log), first, region, _SETTINGS, max_solves)


@dataclass(frozen=True)
class _Model(LocalModel[MarginPoint]):
    objective: MostMargin
    log: RunLog

    def cost(self, point: MarginPoint) -> float:
        return -point.margin.sigmas

    def is_finished(self, best: MarginPoint, costs: Sequence[float]) -> bool:
        patience = self.objective.patience
        stalled = len(costs) > patience and costs[-1] > costs[-1 - patience] - _LEAST_GAIN
        return stalled or best.margin.sigmas > self.objective.sufficient - _LEAST_GAIN

    def step(self, point: MarginPoint, region: Region, best: MarginPoint) -> Step | None:
        """The best step on the 1 µm grid."""
        structure, cases = point.structure, point.margin.cases
        names, variables = parameters(structure), _variables(structure)
        jacobian = np.zeros((len(variables), len(point.perturbed.no_change)))
        jacobian[:, : len(names)] = [[name[0] in each for name in names] for each in variables]
        own = Constraints.of([structure], names)
        padding = (0, 0), (0, jacobian.shape[1] - len(names))
        constraints = Constraints(own.slack, np.pad(own.rates, padding))
        variable_map = VariableMap(len(variables), lambda x: x @ jacobian, constraints)
        steps, unrounded = best_steps(cases, variable_map, region.radius, self.objective.sufficient)

        def margin(microns: Reals) -> float:
            changes = GRID_MM * microns @ jacobian
            worst = cases.shortfalls(changes)[0].max() if constraints.allows(changes) else np.inf
            return cases.sigmas - float(worst)

        rounded = np.round(steps / GRID_MM)
        if margin(rounded) < unrounded - _ROUNDING_LOSS and len(steps) <= LARGEST_LATTICE:
            sensitivity = cases.shortfalls(steps @ jacobian, jacobian)[1]
            rounded = max(rounded, lattice_point(sensitivity, steps)[0], key=margin)
        if (predicted := margin(rounded)) < worthwhile(best.margin.sigmas, _LEAST_GAIN):
            return None
        return Step(GRID_MM * rounded, predicted - point.margin.sigmas)

    def evaluate(self, point: MarginPoint, step: Step) -> MarginPoint | None:
        structure, band = point.structure, self.objective.specification.band
        try:
            moved = structure.stepped(_variables(structure), step.vector, band)
        except SpecError:
            return None
        guess = point.margin.next_sigmas(point.margin.sigmas + step.predicted_gain)
        return _record(self.objective.solve(moved, point.solver, guess, like=point), self.log)


def _variables(structure: Structure) -> tuple[tuple[str, ...], ...]:
    """On a board, a step in a cavity's width would put two rows of vias on top of each other."""
    return structure.variables + (() if structure.vias else structure.fine_variables)


def _record(point: MarginPoint, log: RunLog) -> MarginPoint:
    perturbed, log.solves = point.perturbed, log.solves + 1
    frequency = perturbed.with_peaks(point.margin.cases.peaks, perturbed.no_change)
    own = point.structure, perturbed.specification, frequency, perturbed.nominal
    log.record("most margin", *own, point.margin.sigmas)
    return point
