"""The step of the design variables that gives a part the most margin against its limits."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize

from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.optimisation.stalling import StalledError, Stalling
from cavitas.calibration.statistics.perturbed import PerturbedModel
from cavitas.calibration.statistics.worst_cases import MarginGoal, Nominal, WorstCases
from cavitas.core.arrays import Reals
from cavitas.io.memory import remembered

SUFFICIENT_SIGMAS = 4.5
"""With this margin, one part in ten thousand misses, even where thirty limits bind."""

MIN_SIGMAS = 0.3
"""Worst-case samples lie at least this far out, so that they still show the spread."""

_SAME_SIGMAS = 0.4
"""A margin is accepted if it was measured with worst-case samples this near to it."""

_LEAST_FRACTION = 0.05
"""Of a negative margin, which a step must gain. A slower approach would take too many steps."""

_MEASUREMENTS = 3
"""Each puts the worst-case samples where the last one found the margin."""

_ITERATIONS, _TOLERANCE = 16, 5e-3
"""For SLSQP. The worst-case samples become outdated as the dimensions move, so more would be wasted."""

_STALLED_SIGMAS, _STALLED_ITERATIONS = 0.03, 3
"""SLSQP ends if so many iterations gain less: a quarter of what a step must promise."""

_VARIABLES_PER_ITERATION = 6
"""SLSQP learns the curvature one direction at a time, so it gets an iteration without gain for each so many variables."""

MANY_VARIABLES, _FEWER_ITERATIONS = 120, 8
"""With more variables an iteration takes seconds, so there are fewer, with derivatives in single precision."""

_DIFFERENCE_STEP = 1e-5
"""For the Jacobian of a `VariableMap`."""

_CONSTRAINT_SLACK, _RADIUS_SLACK = 1e-4, 0.2
"""How far an iterate of SLSQP may break a scaled constraint, and the squared radius."""


@dataclass(frozen=True, eq=False)
class VariableMap:
    """How design variables change a model's parameters.

    Attributes:
        count: The number of variables.
        changes: From their steps, or rows of steps, to the changes of the parameters.
        constraints: The clearances, on those changes.
        weights: The penalty on each parameter's squared distance from `anchor`, in standard deviations.
    """

    count: int
    changes: Callable[[Reals], Reals]
    constraints: Constraints
    weights: Reals | float = 0.0
    anchor: Reals | float = 0.0

    def jacobian(self, steps: Reals) -> Reals:
        """Of the changes, as [variable, parameter]."""
        moved = self.changes(steps + _DIFFERENCE_STEP * np.eye(self.count + 1, self.count))
        return (moved[:-1] - moved[-1]) / _DIFFERENCE_STEP

    def penalty(self, changes: Reals) -> float:
        """What the changes cost, in standard deviations of margin."""
        return float((self.weights * (changes - self.anchor) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Margin:
    """The worst-case distance of each limit, by key and in standard deviations.

    `sigmas` is what is tuned: the least of them, unless some limits are relaxed.
    """

    cases: WorstCases
    by_key: Mapping[str, float]
    sigmas: float

    @classmethod
    def of(cls, perturbed: PerturbedModel, goal: MarginGoal, sigmas: float) -> "Margin":
        """`sigmas` is a guess at it."""
        before, changes = None, perturbed.no_change
        nominal = Nominal(perturbed, changes, goal)
        for _ in range(_MEASUREMENTS):
            cases = nominal.worst_cases(sigmas)
            deficit = float(cases.shortfalls(changes)[0].max())
            found = cls(cases, cases.margins(changes), sigmas - deficit)
            if (there := found.next_sigmas(found.sigmas)) == sigmas or cases.allowances is None:
                break
            # Magnitudes grow faster than linearly, so a margin that is measured from afar overshoots.
            if before and deficit * before[1] < 0:
                there = sigmas - deficit * (sigmas - before[0]) / (deficit - before[1])
            before, sigmas = (sigmas, deficit), there
        return found

    def next_sigmas(self, margin: float) -> float:
        """Where to put the worst-case samples for such a margin. Margins compare best from one place."""
        here, there = self.cases.sigmas, float(np.clip(margin, MIN_SIGMAS, SUFFICIENT_SIGMAS))
        return here if self.cases.goal.relaxed or abs(there - here) < _SAME_SIGMAS else there


def worthwhile(margin: float, least_gain: float) -> float:
    """The margin that a step must predict. Far from its limits, a part must gain a fraction of the way."""
    return margin + max(least_gain, -_LEAST_FRACTION * margin)


def best_steps(
    cases: WorstCases,
    variable_map: VariableMap,
    radius: float,
    sufficient: float = SUFFICIENT_SIGMAS,
) -> tuple[Reals, float]:
    """The steps within `radius` that give the most margin, up to `sufficient`, and that margin.

    The shortfalls and their derivatives at the start identify the problem, so a later run that
    meets it again recalls the answer.
    """
    origin, constraints = np.zeros(variable_map.count), variable_map.constraints
    along = variable_map.jacobian(origin)
    start = cases.shortfalls(variable_map.changes(origin), along)
    bounds = constraints.slack, constraints.rates, variable_map.weights, variable_map.anchor
    solve = partial(_by_slsqp, cases, variable_map, (along, *start), radius, sufficient)
    found = remembered(solve, *start, *bounds, radius, sufficient, cases.sigmas)
    return found[:-1], float(found[-1])


def _by_slsqp(
    cases: WorstCases,
    variable_map: VariableMap,
    at_the_start: tuple[Reals, Reals, Reals],
    radius: float,
    sufficient: float,
) -> Reals:
    """The steps, and after them the margin. In SLSQP's coordinates, a unit step moves the shortfalls by about one.

    `at_the_start` holds the Jacobian of the variables, the shortfalls, and their derivatives.
    """
    origin, constraints = np.zeros(variable_map.count), variable_map.constraints
    (along, start, first_derivatives), is_large = at_the_start, variable_map.count > MANY_VARIABLES
    iterations = _FEWER_ITERATIONS if is_large else _ITERATIONS
    precision = np.float32 if is_large else np.float64
    gram = first_derivatives @ first_derivatives.T / first_derivatives.shape[1]
    metric = gram + np.eye(variable_map.count) / radius**2
    scale = np.linalg.inv(np.linalg.cholesky(metric)).T
    reach = np.linalg.norm(constraints.rates @ along.T, axis=1) * radius
    near = constraints.margins(variable_map.changes(origin)) < 2 * reach
    near &= reach > 0
    normals = constraints.rates[near] / reach[near, None]
    least, best = cases.sigmas - sufficient, [(np.inf, origin, 0.0)]
    patience = max(_STALLED_ITERATIONS, variable_map.count // _VARIABLES_PER_ITERATION)
    stalling = Stalling(_STALLED_SIGMAS, patience, least)

    @lru_cache(maxsize=1)
    def changes(key: bytes) -> Reals:
        return variable_map.changes(scale @ np.frombuffer(key))

    @lru_cache(maxsize=1)
    def directions(key: bytes) -> Reals:
        return scale.T @ variable_map.jacobian(scale @ np.frombuffer(key))

    def inequalities(z: Reals) -> Reals:
        steps, moved = scale @ z[:-1], changes(z[:-1].tobytes())
        deficit = np.nan_to_num(cases.shortfalls(moved)[0] if steps.any() else start, nan=1e3)
        slack = constraints.margins(moved)[near] / reach[near]
        bounds = np.append(slack, 1 - steps @ steps / radius**2)
        cost = max(deficit.max(), least) + variable_map.penalty(moved)
        # SLSQP may end outside its bounds, so the best point inside them is kept.
        is_feasible = slack.min(initial=0) > -_CONSTRAINT_SLACK and bounds[-1] > -_RADIUS_SLACK
        if is_feasible and cost < best[-1][0]:
            best.append((cost, steps, deficit.max()))
        return np.concatenate([z[-1] - deficit, bounds])

    def jacobian(z: Reals) -> Reals:
        stalling.check(best[-1][0])
        moved, along = changes(z[:-1].tobytes()), directions(z[:-1].tobytes())
        derivatives = np.nan_to_num(
            cases.shortfalls(moved, along.astype(precision))[1]
            if z[:-1].any()
            else scale.T @ first_derivatives
        )
        bounds = np.vstack([normals @ along.T, -2 * (scale @ z[:-1]) @ scale / radius**2])
        ones = np.ones((len(derivatives.T), 1))
        return np.block([[-derivatives.T, ones], [bounds, 0 * bounds[:, :1]]])

    def gradient(z: Reals) -> Reals:
        key = z[:-1].tobytes()
        by_change = 2 * variable_map.weights * (changes(key) - variable_map.anchor)
        return np.append(directions(key) @ by_change, 1.0)

    with np.errstate(all="ignore"), suppress(StalledError):
        minimize(
            lambda z: z[-1] + variable_map.penalty(changes(z[:-1].tobytes())),
            np.append(origin, max(start.max(), least)),
            jac=gradient,
            method="SLSQP",
            bounds=[(None, None)] * variable_map.count + [(least, None)],
            constraints={"type": "ineq", "fun": inequalities, "jac": jacobian},
            options={"maxiter": iterations, "ftol": _TOLERANCE},
        )
    _, steps, deficit = best[-1]
    return np.append(steps, cases.sigmas - float(deficit if len(best) > 1 else start.max()))
