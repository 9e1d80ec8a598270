"""Input space mapping: the offset of its dimensions at which mode matching agrees with a finer solver.

Round corners move the resonance of each stub, which no correction of S alone can follow.
"""

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.steps.model import SteppedModel

_POINTS = 60
"""At least so many of the frequencies are fitted, which is several for each resonance."""

_FLOOR = 0.03
"""Errors in S count relatively down to this magnitude, so that reflection and transmission zeros weigh most."""

_PENALTY = 30.0
"""Tikhonov's weight on the offset over the guide's width: a thirtieth costs as much as one wholly wrong entry."""

_MOST_SOLVES, _LEAST_GAIN = 4, 0.3
"""Gauss-Newton ends after so many solves, or once a step gains less than this fraction of the cost."""


def aligned(model: SteppedModel, frequency_ghz: Reals, fine: Complexes) -> SteppedModel:
    """The model with the offset at which it fits this S best. It never fits worse than before."""
    every = max(len(frequency_ghz) // _POINTS, 1)
    frequency, fine = frequency_ghz[::every], fine[::every]
    weights, unit = 1 / (np.abs(fine) + _FLOOR), np.eye(len(model.offset))
    penalty = (_PENALTY / model.guide.part.guide.width_mm) ** 2
    best, least = model, np.inf
    for _ in range(_MOST_SOLVES):
        s, derivatives = model.solve_anew(frequency, 0 * model.offset, unit)
        residual = (weights * (fine - s)).ravel()
        cost = float(np.vdot(residual, residual).real + penalty * model.offset @ model.offset)
        if cost < least:
            best = model
        if not cost < (1 - _LEAST_GAIN) * least:
            break
        least, jacobian = cost, (weights * derivatives).reshape(len(unit), -1)
        normal = (jacobian.conj() @ jacobian.T).real + penalty * unit
        descent = (jacobian.conj() @ residual).real - penalty * model.offset
        model = model.with_offset(model.offset + np.linalg.solve(normal, descent))
    return best
