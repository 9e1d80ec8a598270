"""The tuning loop: space mapping against the circuit, then minimax on the response itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skrf

from cavitas.arrays import Reals
from cavitas.calibration.extraction import WORST_RESIDUAL, CircuitModel, feed_transfer, fit_circuit
from cavitas.calibration.figures import Figure, Target, summary
from cavitas.calibration.masks import GOOD_MERIT, Masks, tuning_frequencies
from cavitas.calibration.rounding import GRID_MM, round_steps
from cavitas.calibration.steps import Freedom, circuit_error, minimax_step, space_mapping_step
from cavitas.calibration.surrogate import Surrogate, build_surrogate
from cavitas.em_runner.solver import Solver
from cavitas.geometry.layout import Layout
from cavitas.geometry.mapping import straighten
from cavitas.guide import LIGHT_MM_GHZ

MAX_SOLVES = 80

_MAPPED = 0.15
_LONG_STEP = 0.1
_NEAR = 1.0
_THIN_MARGIN = 0.8
_MAX_MAPPING_STEPS = 6


@dataclass(frozen=True)
class Iteration:
    """One whole-part solve. `circuit_error` is the worst entry of extracted minus wanted M."""

    number: int
    stage: str
    figures: tuple[Figure, ...]
    merit: float
    circuit_error: float
    fit_residual: float

    def __str__(self) -> str:
        return f"{self.number:3d} {self.stage:14}{summary(self.figures)}"


@dataclass(frozen=True)
class Tuned:
    """The best layout solved, its response on the tuning grid, and how it was reached."""

    layout: Layout
    network: skrf.Network
    history: tuple[Iteration, ...]


@dataclass(frozen=True, eq=False)
class _Point:
    """A solved layout, and what is known around it."""

    layout: Layout
    network: skrf.Network
    surrogate: Surrogate
    freedom: Freedom
    merit: float

    @property
    def circuit_error(self) -> float:
        return float(np.abs(circuit_error(self.surrogate.fit)).max())


def tune(
    layout: Layout,
    target: Target,
    solver: Solver,
    on_solve: Callable[[Iteration], None] = lambda _: None,
    max_solves: int = MAX_SOLVES,
) -> Tuned:
    """Tune a mapped layout until it meets the target with margin, or stops improving.

    Every layout solved is on the 1 µm grid, so the best of them is the part as it is exported.
    """
    run = _Run(layout, target, solver, on_solve, max_solves)
    run.minimax(run.space_mapping(run.solve(layout, "mapped start")))
    assert run.best is not None
    return Tuned(run.best.layout, run.best.network, tuple(run.history))


class _Run:
    """The state of one tuning run."""

    def __init__(
        self,
        layout: Layout,
        target: Target,
        solver: Solver,
        on_solve: Callable[[Iteration], None],
        max_solves: int,
    ) -> None:
        self.target, self.solver = target, solver
        self.on_solve, self.max_solves = on_solve, max_solves
        self.knobs, self.free = layout.knobs + layout.trims, len(layout.knobs)
        self.still = np.zeros(len(self.knobs))
        self.masks = Masks(target, tuning_frequencies(target))
        omega = target.circuit.band.omega(self.masks.frequency_ghz)
        self.model = CircuitModel.like(target.circuit, omega, strays=target.circuit.ports > 2)
        self.widest_radius = 0.07 * LIGHT_MM_GHZ / target.circuit.band.center_ghz
        self.enough = GOOD_MERIT
        self.history: list[Iteration] = []
        self.best: _Point | None = None

    @property
    def done(self) -> bool:
        assert self.best is not None
        return self.best.merit < self.enough or len(self.history) >= self.max_solves

    def solve(self, layout: Layout, stage: str, guess: Reals | None = None) -> _Point:
        layout, frequency = layout.rounded(), self.masks.frequency_ghz
        solution = self.solver.solve(layout, frequency, self.knobs)
        assert solution.derivatives is not None
        s, feeds = solution.network.s, feed_transfer(layout, frequency)
        fit = fit_circuit(self.model, s / feeds, guess)
        surrogate = build_surrogate(fit, s, solution.derivatives, feeds)
        freedom = Freedom.of(layout, self.knobs)
        point = _Point(layout, solution.network, surrogate, freedom, self.masks.merit(s))
        figures = self.target.judge(point.network)
        number = len(self.history) + 1
        self.history.append(
            Iteration(number, stage, figures, point.merit, point.circuit_error, fit.residual)
        )
        self.on_solve(self.history[-1])
        if self.best is None or point.merit < self.best.merit:
            self.best = point
        return point

    def step(self, point: _Point, steps: Reals, stage: str) -> _Point:
        guess = point.surrogate.fit.parameters + point.surrogate.mapping @ steps
        layout = point.layout.moved(self.knobs, steps.tolist())
        if np.linalg.norm(steps) > _LONG_STEP * self.widest_radius:
            layout = straighten(point.layout, layout, self.target.circuit.band)
        return self.solve(layout, stage, guess)

    def mapping_step(self, point: _Point, radius: float) -> Reals:
        """A space-mapping step of the knobs that drive circuit entries."""
        drivers = point.layout.drivers
        mapping = point.surrogate.mapping * [knob[0] in drivers for knob in self.knobs]
        return space_mapping_step(point.surrogate.fit, mapping, point.freedom, radius)

    def space_mapping(self, point: _Point) -> _Point:
        radius = self.widest_radius
        for _ in range(_MAX_MAPPING_STEPS):
            unreliable = point.surrogate.fit.residual > WORST_RESIDUAL
            if self.done or unreliable or point.circuit_error < _MAPPED:
                break
            steps = self.mapping_step(point, radius)
            trial = self.step(point, steps, "space mapping")
            progress = trial.circuit_error / point.circuit_error
            point = trial if progress < 1 else point
            if progress > 0.7 and point.circuit_error < _NEAR:
                break
            if progress > 1:
                radius = float(np.linalg.norm(steps)) / 3
        return point

    def optimum(self, point: _Point, radius: float, start: Reals) -> tuple[Reals, float]:
        steps = minimax_step(point.surrogate, self.masks, point.freedom, self.free, radius, start)
        return steps, self.masks.merit(point.surrogate.response(steps))

    def minimax(self, point: _Point) -> None:
        """Trust-region steps on the surrogate.

        A long step along a valley detunes the cavities a little, to second order. It is judged
        by the merit that a short corrective step would reach from it, not by its own.
        """
        radius, standing = self.widest_radius / 2, point.merit
        start = self.mapping_step(point, radius)
        start = min(start, self.still, key=lambda x: self.masks.merit(point.surrogate.response(x)))
        while not self.done and radius > 2 * GRID_MM:
            steps, promised = self.optimum(point, radius, start)
            stuck = promised > _THIN_MARGIN and np.linalg.norm(steps) < 0.9 * radius
            if stuck and self.free < len(self.knobs):
                # Trims act weakly, so they need long steps, and are used no more than need be.
                self.free, self.enough = len(self.knobs), _THIN_MARGIN
                radius = self.widest_radius = 2 * self.widest_radius
                continue
            gain = standing - promised
            if gain < 0.02 and point.merit - promised < 0.05:
                return
            steps = round_steps(point.surrogate, self.masks, point.freedom, steps, self.free)
            if not steps.any():
                return
            trial = self.step(point, steps, "minimax")
            if self.done:
                return
            length = float(np.linalg.norm(steps))
            correction, corrected = self.optimum(trial, max(length / 8, 2 * GRID_MM), self.still)
            achieved = (standing - corrected) / max(gain, 1e-9)
            if achieved > 0 or trial.merit < point.merit:
                point, standing, start = trial, corrected, correction
            if achieved < 0.25 or gain < 0.02:
                radius = min(radius, length) / 3
            elif achieved > 0.6:
                radius = min(max(radius, 1.7 * length), self.widest_radius)
            start = start / max(1.0, float(np.linalg.norm(start)) / radius)
