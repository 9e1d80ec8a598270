"""The error of a mesh, from the change in S to a coarser one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import thinned

Response = Callable[[Reals], Complexes]
"""Gives S at any frequencies near those of a sweep."""

_TRIAL_SHIFTS = np.geomspace(1e-5, 1e-2, 13)
"""As fractions of the frequency. A coarse mesh moves a resonance by under a hundredth."""

_ALIGNED_POINTS = 400


@dataclass(frozen=True)
class MeshError:
    """How far a response may be from the truth: as a shift in frequency, and in any entry of S.

    The second includes what the shift does at the steepest point of the sweep.
    """

    shift_mhz: float
    magnitude: float

    def __str__(self) -> str:
        return f"±{self.shift_mhz:.2g} MHz, and ±{self.magnitude:.2g} in S"


def mesh_error(fine: Response, coarse: Response, frequency_ghz: Reals, ratio: float) -> MeshError:
    """`ratio` times the change between two meshes. Its shift is scaled apart, since S is not linear in it."""
    some = thinned(frequency_ghz, _ALIGNED_POINTS)
    wanted = coarse(some)

    def misfit(shift: float) -> float:
        return float(np.linalg.norm(fine(some * (1 + shift)) - wanted))

    trials = np.concatenate([-_TRIAL_SHIFTS[::-1], [0], _TRIAL_SHIFTS])
    best = int(np.argmin([misfit(each) for each in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    shift = float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7}).x)
    by_shift = np.abs(fine(frequency_ghz * (1 + ratio * shift)) - fine(frequency_ghz))
    left = np.abs(fine(frequency_ghz * (1 + shift)) - coarse(frequency_ghz))
    return MeshError(
        1e3 * ratio * abs(shift) * float(frequency_ghz.mean()),
        float((by_shift + ratio * left).max()),
    )
