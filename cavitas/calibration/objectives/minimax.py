"""The minimax step on the response, inside a trust region and the constraints, and its rounding."""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from cavitas.calibration.extraction.circuit_fit import as_real_rows
from cavitas.calibration.extraction.surrogate import Surrogate
from cavitas.calibration.objectives.masks import GOOD_MERIT, Masks
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.optimisation.rounding import (
    FAR_PENALTY,
    GRID_MM,
    LARGEST_LATTICE,
    NEAR_PENALTY,
    lattice_point,
)
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.former_names import formerly

_ACTIVE, _POOLS = 1200, 1200
"""The size of the active set, and the number of pools for the other inequalities. SLSQP's time grows with their number."""

_WEIGHT_OF_S = 400
"""A change in S of 0.05, the size of a 26 dB reflection, then counts as a unit step."""

_WEIGHTS = (1.0, 0.01, 2.0)
"""Those of `Masks.merit`: for the worst excess, a percent of widening, and a percent over its cap."""

_MANY_VARIABLES, _ITERATIONS, _FEWER_ITERATIONS = 40, 40, 20
"""In a large part an iteration is costly, and the next solve moves the optimum anyway."""

_FOR_A_SHORT_STEP = 2
"""Over a short step the surrogate is nearly linear, so it needs this many times fewer."""

_MERIT_TOLERANCE = 1e-3
"""Far under the least gain that the tuner spends a solve on."""

_AFFORDABLE, _GOOD_ENOUGH = 0.1, 0.9 * GOOD_MERIT
"""A lattice is searched if plain rounding adds more merit than the first, and leaves more than the second."""

_LEAST_GAIN = 1e-3
"""A move on the lattice must lower the merit by this, which keeps the search short."""


@formerly(freedom="constraints")
def minimax_step(
    surrogate: Surrogate,
    masks: Masks,
    constraints: Constraints,
    free: int,
    radius: float,
    start: Reals,
    is_short: bool = False,
) -> Reals:
    """The step of the first `free` variables that gives the surrogate its lowest merit.

    SLSQP minimises t + w, with every excess under t and every path's widening under w. It works
    in coordinates in which a unit step is about as large for S as for the trust region.
    """
    surrogate = surrogate.in_single_precision()
    first_derivatives = surrogate.slopes(start)
    sensitivity = as_real_rows(first_derivatives[:free, masks.inside]).astype(float)
    gram = _WEIGHT_OF_S * sensitivity @ sensitivity.T / masks.inside.sum()
    metric = gram + np.eye(free) / radius**2
    scale = np.zeros((len(start), free))
    scale[:free] = np.linalg.inv(np.linalg.cholesky(metric)).T

    # A large part has far more inequalities than can bind. Those that a step would reach
    # first are the active set. The others are pooled, and only the worst of each pool is kept.
    here, rates = masks.excesses(surrogate.response(start), first_derivatives)
    ranked = np.argsort(-(here + np.linalg.norm(rates @ scale, axis=1)))
    others = np.sort(ranked[_ACTIVE:])
    size = len(others) // _POOLS + 1
    pools = np.pad(others, (0, -len(others) % size), "edge").reshape(-1, size)

    def active(values: Reals) -> np.ndarray:
        worst = pools[np.arange(len(pools)), values[pools].argmax(axis=1)]
        return np.concatenate([ranked[:_ACTIVE], worst])

    near = constraints.margins(start) < 2 * radius * np.linalg.norm(constraints.rates, axis=1)

    @lru_cache(maxsize=1)
    def response(key: bytes) -> Complexes:
        return surrogate.response(start + scale @ np.frombuffer(key)[:free])

    def inequalities(z: Reals) -> Reals:
        s, steps = response(z.tobytes()), start + scale @ z[:free]
        (worst, widening, overshoot), values = z[free:], masks.excesses(s)[0]
        excesses = worst - values[active(values)]
        widths = widening + overshoot - 100 * masks.widenings(s)[0]
        slack = constraints.margins(steps)[near] / radius
        return np.concatenate([excesses, widths, slack, [1 - steps @ steps / radius**2]])

    def jacobian(z: Reals) -> Reals:
        s, steps = response(z.tobytes()), start + scale @ z[:free]
        derivatives = surrogate.slopes(steps)
        values, by_variable = masks.excesses(s, derivatives)
        blocks = [
            (-by_variable[active(values)], (1, 0, 0)),
            (-100 * masks.widenings(s, derivatives)[1], (0, 1, 1)),
            (constraints.rates[near] / radius, (0, 0, 0)),
            (-2 * steps[None] / radius**2, (0, 0, 0)),
        ]
        rows = [np.hstack([rates @ scale, np.tile(own, (len(rates), 1))]) for rates, own in blocks]
        return np.vstack(rows)

    # The widening is in percent, and what passes its cap is a third variable with a high weight.
    s, cap = surrogate.response(start), 100 * masks.most_widening
    widening = 100 * masks.widenings(s)[0].max(initial=0)
    slacks = [max(masks.excesses(s)[0].max(), 0.0), min(widening, cap), max(widening - cap, 0.0)]
    weights = np.concatenate([np.zeros(free), _WEIGHTS])
    iterations = _ITERATIONS if free < _MANY_VARIABLES else _FEWER_ITERATIONS
    iterations //= _FOR_A_SHORT_STEP if is_short else 1
    result = minimize(
        lambda z: weights @ z,
        np.concatenate([np.zeros(free), slacks]),
        jac=lambda _: weights,
        method="SLSQP",
        bounds=[(None, None)] * free + [(0, None), (0, cap), (0, None)],
        constraints={"type": "ineq", "fun": inequalities, "jac": jacobian},
        options={"maxiter": iterations, "ftol": _MERIT_TOLERANCE},
    )
    steps = start + scale @ np.nan_to_num(result.x[:free])
    steps = constraints.shortened(steps / max(1.0, float(np.linalg.norm(steps)) / radius))
    return min(steps, start, key=lambda candidate: masks.merit(surrogate.response(candidate)))


@formerly(freedom="constraints")
def round_steps(
    surrogate: Surrogate, masks: Masks, constraints: Constraints, steps: Reals, free: int
) -> Reals:
    """The simplest rounding that costs little merit.

    That is plain rounding, or else a lattice search over the first `free` variables, or else
    searches that also move the fine variables and reach further. Very large parts are rounded plainly.
    """

    def merit(microns: Reals) -> float:
        candidate = microns * GRID_MM
        is_feasible = constraints.allows(candidate)
        return masks.merit(surrogate.response(candidate)) if is_feasible else np.inf

    unrounded = masks.merit(surrogate.response(steps))
    enough = max(unrounded + _AFFORDABLE * max(1.0, unrounded), _GOOD_ENOUGH)
    best = np.round(steps / GRID_MM)
    sensitivity = as_real_rows(surrogate.slopes(steps)[:, masks.inside]).astype(float)
    for count, penalty in (
        (free, NEAR_PENALTY),
        (len(steps), NEAR_PENALTY),
        (len(steps), FAR_PENALTY),
    ):
        if count > LARGEST_LATTICE or merit(best) <= enough:
            break
        point, moves = lattice_point(sensitivity[:count], steps, penalty)
        lowest, improved = merit(point), True
        while improved:
            improved = False
            for move in (*moves, *-moves):
                if (value := merit(point + move)) < lowest - _LEAST_GAIN:
                    point, lowest, improved = point + move, value, True
        best = min(best, point, key=merit)
    return best * GRID_MM
