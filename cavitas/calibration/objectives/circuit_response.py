"""Tuning a layout to its circuit: space mapping, and then minimax on the response itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.calibration.correction.fine_model import FineModel
from cavitas.calibration.extraction.circuit_fit import Fit
from cavitas.calibration.objectives.evaluation import Evaluation, Evaluator, largest_radius
from cavitas.calibration.objectives.masks import GOOD_MERIT, Masks, tuning_frequencies
from cavitas.calibration.objectives.minimax import minimax_step, round_steps
from cavitas.calibration.objectives.space_mapping import SpaceMapping
from cavitas.calibration.optimisation.rounding import GRID_MM
from cavitas.calibration.optimisation.trust_region import (
    LocalModel,
    Region,
    Settings,
    Step,
    trust_region,
)
from cavitas.calibration.progress import Iteration, RunLog, Solve
from cavitas.calibration.stages import Iterate
from cavitas.core.arrays import Reals
from cavitas.core.networks import resampled
from cavitas.em_runner.solver import Solver
from cavitas.geometry.layout import Layout
from cavitas.synthesis.target import Target

MAX_SOLVES = 60
"""Three times what the hardest shipped case takes."""

TRANSFER_SOLVES = 4
"""After a change of model: the first solve, two steps of space mapping and one of minimax."""

THIN_MARGIN = 0.8
"""A merit that meets the spec with little to spare. It is accepted once progress has stalled."""

_PATIENCE, _PROGRESS = 3, 0.1
"""Progress has stalled if this many solves in a row lower the merit by less than this."""

_TO_VIAS_SHRINK, _RETUNING_SHRINK = 2, 10
"""A tuned part needs a smaller region: far smaller, unless its walls have just become vias."""

_FIRST_SHRINK, _FIRST_SHRINK_WITH_VIAS = 2, 4
"""Minimax starts well inside the largest region; further inside with vias, which regroup."""

_SMALLEST_RADIUS_MM = 2 * GRID_MM
"""Rounding would undo a shorter step."""

_INSIDE = 0.9
"""A step under this fraction of the radius ended at an optimum, not at the region's edge."""

_LEAST_GAIN, _LEAST_OWN_GAIN = 0.02, 0.05
"""A step is solved only if it should gain this much on the corrected merit, or on the present one."""

_ROUNDING_LOSS = 0.2
"""If rounding costs more merit than this, the 1 µm grid limits the part, and not the model."""

_CORRECTION_SHRINK = 6
"""The detuning from a long step is second order, so a step this much shorter takes it back."""

_NOTABLE_LOSS = 0.15
"""The merit that the fine model must add to a part that still meets its spec, for retuning."""

_SETTINGS = Settings(
    poor_ratio=0.25, shrink=2.5, good_ratio=0.6, growth=1.7, least_gain=_LEAST_GAIN
)
"""The region shrinks faster than it grows, so that it does not swing between two sizes."""


@dataclass(frozen=True)
class Tuned:
    """The best layout solved, its response on the tuning grid, and how it was reached.

    `other_solves` are the whole-part solves that are not in the history.
    """

    layout: Layout
    network: skrf.Network
    merit: float
    fit: Fit | None
    history: tuple[Iteration, ...]
    other_solves: int = 0

    @property
    def structure(self) -> Layout:
        """The layout."""
        return self.layout


@dataclass(frozen=True, eq=False)
class CircuitResponse:
    """The objective of meeting the masks around a circuit's response, with some margin.

    Every layout solved is on the 1 µm grid, so the best of them is the part as it is exported.
    After a stage with the same objective, space mapping aims at the circuit that was extracted
    there, parasitic couplings included, and so keeps the shape that was found.

    Attributes:
        masks: The limits, at the tuning frequencies.
        max_solves: For one stage.
        cheap_solver: Used in place of the stage's own, until a solve has a merit under `cheap_above`.
        enough: The merit at which tuning ends.
    """

    masks: Masks
    max_solves: int = MAX_SOLVES
    cheap_solver: Solver | None = None
    cheap_above: float = np.inf
    enough: float = GOOD_MERIT

    @classmethod
    def of(cls, target: Target, max_solves: int = MAX_SOLVES) -> "CircuitResponse":
        """With the masks of this target."""
        return cls(Masks(target, tuning_frequencies(target)), max_solves)

    def tune(self, structure: Layout, previous: Iterate, solver: Solver, log: RunLog) -> Tuned:
        """See `Objective`."""
        earlier = previous if isinstance(previous, Tuned) else None
        return _Run(self, structure, earlier, solver, log).result()

    def coarse_response(self, tuned: Tuned) -> skrf.Network:
        """See `Correctable`."""
        return tuned.network

    def corrected(self, tuned: Tuned, fine: skrf.Network) -> tuple[Tuned, bool]:
        """See `Correctable`. A part that the tuning could not bring in is not tuned again."""
        network = resampled(fine, self.masks.frequency_ghz)
        merit = self.masks.merit(network.s)
        worse = merit > max(tuned.merit + _NOTABLE_LOSS, THIN_MARGIN)
        degraded = tuned.merit < 1 and (worse or bool(self.masks.target.verdict(fine).missed))
        return replace(tuned, network=network, merit=merit), degraded

    def retune(self, tuned: Tuned, fine: FineModel, log: RunLog) -> Tuned:
        """See `Correctable`. Each step is solved by the fine model, with the FEM's derivatives."""
        return CircuitResponse(self.masks, TRANSFER_SOLVES).tune(tuned.layout, tuned, fine, log)


@dataclass(frozen=True, eq=False)
class _Point:
    """A solved layout with its merit, a short corrective step, and the merit predicted after that.

    A long step along a valley detunes the cavities a little, to second order. It is therefore
    judged by its corrected merit, and not by its own.
    """

    evaluation: Evaluation
    merit: float
    correction: Reals
    corrected_merit: float


class _Run(LocalModel[_Point]):
    """One stage of tuning, and the local model of its minimax steps."""

    def __init__(
        self,
        objective: CircuitResponse,
        layout: Layout,
        earlier: Tuned | None,
        solver: Solver,
        log: RunLog,
    ) -> None:
        self.objective, self.masks, self.solver, self.log = objective, objective.masks, solver, log
        self.layout, self.earlier, target = layout, earlier, objective.masks.target
        first = objective.cheap_solver or solver
        self.evaluator = Evaluator.of(first, layout, target.built, self.masks.frequency_ghz)
        like = earlier.fit if earlier else None
        self.mapping = SpaceMapping.toward(self.evaluator.model, like=like)
        self.free, self.no_step = len(layout.variables), np.zeros(len(self.evaluator.variables))
        self.enough = objective.enough
        self.merits: list[float] = []
        self.corrected_merits: Sequence[float] = ()

    def result(self) -> Tuned:
        earlier, largest = self.earlier, largest_radius(self.layout, self.masks.target)
        guess = earlier.fit.parameters if earlier and earlier.fit else None
        first = self.evaluator.solve(self.layout, guess)
        self.record(first, "transfer" if earlier else "mapped start")
        has_vias = first.layout.vias is not None
        if earlier:
            largest /= _TO_VIAS_SHRINK if has_vias and not earlier.layout.vias else _RETUNING_SHRINK
        radius = largest / (_FIRST_SHRINK_WITH_VIAS if has_vias else _FIRST_SHRINK)
        mapped = self.mapping.run(first, self.mapping_move, self.free, largest)
        region, most = Region(radius, largest, _SMALLEST_RADIUS_MM), self.objective.max_solves
        trust_region(self, self.minimax_start(mapped, radius), region, _SETTINGS, most)
        return replace(self.best, history=tuple(self.log.history))

    @property
    def done(self) -> bool:
        """The margin asked for shrinks once the spec is met and progress has stalled."""
        merits, corrected = self.merits, self.corrected_merits
        earlier, latest = merits[:-_PATIENCE], merits[-_PATIENCE:]
        gaining = not earlier or min(latest) <= min(earlier) - _PROGRESS
        if len(corrected) > _PATIENCE and corrected[-1] <= corrected[-1 - _PATIENCE] - _PROGRESS:
            gaining = True
        enough = self.enough if gaining else max(self.enough, THIN_MARGIN)
        return min(merits) < enough or len(merits) >= self.objective.max_solves

    def record(self, solved: Evaluation, stage: str) -> Evaluation:
        target, network, log = self.masks.target, solved.network, self.log
        fit = solved.surrogate.fit
        merit = self.masks.merit(network.s)
        if merit < min(self.merits, default=np.inf) or not self.merits:
            self.best = Tuned(solved.layout, network, merit, fit, ())
        self.merits.append(merit)
        # A fine model counts its own solves, since it may answer from its cache.
        log.solves += not isinstance(self.evaluator.solver, FineModel)
        if merit < self.objective.cheap_above:
            self.evaluator = replace(self.evaluator, solver=self.solver)
        figures = target.sampled_figures(self.masks.frequency_ghz, network.s)
        errors = self.mapping.mismatch(solved), fit.residual
        log.history.append(Iteration(len(log.history) + 1, stage, figures, merit, *errors))
        text = str(log.history[-1])
        log.say(Solve.of(text, (figures, merit), solved.layout, target, lambda: network))
        return solved

    def mapping_move(self, solved: Evaluation, steps: Reals) -> Evaluation | None:
        return (
            None if self.done else self.record(self.evaluator.step(solved, steps), "space mapping")
        )

    def predicted(self, solved: Evaluation, steps: Reals) -> float:
        return self.masks.merit(solved.surrogate.response(steps))

    def optimum(
        self, solved: Evaluation, radius: float, start: Reals, is_short: bool = False
    ) -> tuple[Reals, float]:
        start = start / max(1.0, float(np.linalg.norm(start)) / radius)
        steps = minimax_step(
            solved.surrogate, self.masks, solved.constraints, self.free, radius, start, is_short
        )
        return steps, self.predicted(solved, steps)

    def minimax_start(self, solved: Evaluation, radius: float) -> _Point:
        merit = self.masks.merit(solved.network.s)
        steps = self.mapping.step(solved, self.free, radius)
        steps = min(steps, self.no_step, key=lambda each: self.predicted(solved, each))
        return _Point(solved, merit, steps, merit)

    def cost(self, point: _Point) -> float:
        return point.corrected_merit

    def is_better(self, trial: _Point, best: _Point) -> bool:
        return trial.corrected_merit < best.corrected_merit or trial.merit < best.merit

    def is_finished(self, best: _Point, costs: Sequence[float]) -> bool:
        self.corrected_merits = costs[1:]
        return self.done

    def step(self, point: _Point, region: Region, best: _Point) -> Step | None:
        solved = point.evaluation
        steps, predicted = self.optimum(solved, region.radius, point.correction)
        stuck = predicted > THIN_MARGIN and np.linalg.norm(steps) < _INSIDE * region.radius
        if stuck and self.free < len(self.no_step):
            # Fine variables act weakly, so they need long steps, and are used only to meet the spec.
            self.free, self.enough = len(self.no_step), max(self.enough, THIN_MARGIN)
            region.radius = region.largest = 2 * region.largest
            return None if self.done else self.step(point, region, best)
        gain = point.corrected_merit - predicted
        if gain < _LEAST_GAIN and point.merit - predicted < _LEAST_OWN_GAIN:
            return None
        steps = round_steps(solved.surrogate, self.masks, solved.constraints, steps, self.free)
        rounded = self.predicted(solved, steps)
        good_already = point.merit < min(rounded + _PROGRESS, THIN_MARGIN)
        if not steps.any() or (good_already and rounded > predicted + _ROUNDING_LOSS):
            return None
        return Step(steps, gain)

    def evaluate(self, point: _Point, step: Step) -> _Point | None:
        solved = self.record(self.evaluator.step(point.evaluation, step.vector), "minimax")
        if self.done:
            return None
        short = max(float(np.linalg.norm(step.vector)) / _CORRECTION_SHRINK, _SMALLEST_RADIUS_MM)
        return _Point(solved, self.merits[-1], *self.optimum(solved, short, self.no_step, True))
