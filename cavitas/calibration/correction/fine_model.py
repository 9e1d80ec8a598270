"""The solver that has the last word on a structure, and the one correction by it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import skrf

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.calibration.extrapolation.fdtd import Extrapolation
from cavitas.calibration.progress import RunLog
from cavitas.calibration.stages import Iterate
from cavitas.core.arrays import Reals
from cavitas.core.networks import frequencies_ghz, make_network, resampled
from cavitas.em_runner.solver import Solution
from cavitas.geometry.regions import Variable
from cavitas.geometry.structure import Structure


@dataclass(frozen=True)
class Difference:
    """One response minus another: 3 dB centre and width, and the largest change of |S| in band."""

    center_mhz: float
    bandwidth_mhz: float
    magnitude: float

    def __str__(self) -> str:
        if not (self.center_mhz or self.bandwidth_mhz):
            return f"|S| within {self.magnitude:.2g} in the band"
        return (
            f"centre {self.center_mhz:+.2f} MHz, 3 dB width {self.bandwidth_mhz:+.2f} MHz, "
            f"|S| within {self.magnitude:.2g} in the band"
        )


def difference(first: skrf.Network, second: skrf.Network, target: Specification) -> Difference:
    """The first response minus the second, which has the same frequencies."""
    frequency = frequencies_ghz(first)
    shifts = target.edges_ghz(frequency, first.s) - target.edges_ghz(frequency, second.s)
    low, high = 1e3 * shifts.mean(axis=0) if len(shifts) else (0, 0)
    change = np.abs(np.abs(first.s) - np.abs(second.s))[target.in_band(frequency)].max()
    return Difference(float(low + high) / 2, float(high - low), float(change))


@dataclass(frozen=True, eq=False)
class FineResult:
    """The solve that a structure is judged by.

    Attributes:
        solution: S around the pass bands.
        judged_by: The solver's name in reports.
        stopbands: S over the stop bands, with the power in all modes that come out.
        mesh_error: The response on a coarser mesh minus this one.
        fdtd: The grids, if openEMS solved it.
        notes: What the solver had to leave to another.
    """

    solution: Solution
    judged_by: str
    stopbands: skrf.Network | None = None
    mesh_error: Difference | None = None
    fdtd: Extrapolation | None = None
    notes: tuple[str, ...] = ()

    def whole(self, specification: Specification) -> skrf.Network:
        """The pass bands and the stop bands in one sweep."""
        return joined(self.solution.network, self.stopbands, specification)


def joined(
    response: skrf.Network, stopbands: skrf.Network | None, specification: Specification
) -> skrf.Network:
    """One sweep: `stopbands` within them, and the response elsewhere."""
    if stopbands is None:
        return response
    own, theirs = frequencies_ghz(response), frequencies_ghz(stopbands)
    taken = np.any([within(own, each.range_ghz) for each in specification.stopbands], axis=0)
    kept = ~taken & ~np.isclose(own[:, None], theirs[[0, -1]], rtol=1e-9).any(axis=1)
    order = np.argsort(frequency := np.append(own[kept], theirs))
    return make_network(frequency[order], np.concatenate([response.s[kept], stopbands.s])[order])


class FineModel(ABC):
    """An accurate but slow solver, which solves each structure only once."""

    rounds = 1
    """How often a structure may be judged in full and then retuned."""

    steps = 2
    """How often it may be retuned in one round."""

    def __init__(self, specification: Specification, log: RunLog) -> None:
        self.specification, self.log = specification, log
        self.judged: list[tuple[Structure, FineResult]] = []

    @abstractmethod
    def _solve(self, structure: Structure) -> FineResult: ...

    def judge(self, structure: Structure) -> FineResult:
        """The response at full accuracy, at every frequency that the verdict needs."""
        if all(known != structure for known, _ in self.judged):
            self.judged.append((structure, self._solve(structure)))
            self.log.solves += 1
        return next(result for known, result in self.judged if known == structure)

    def estimate(self, structure: Structure) -> skrf.Network:
        """The response of a structure near one that was judged; a subclass may get it cheaply."""
        return self.judge(structure).solution.network

    def anchor(self, structure: Structure) -> tuple[skrf.Network, str]:
        """The response around the pass bands at full accuracy, and the solver's name."""
        result = self.judge(structure)
        return result.solution.network, result.judged_by

    def mesh_error(self, structure: Structure, coarse: skrf.Network) -> Difference | None:
        """The error estimate of `judge`, given the tuning model's response."""
        return None

    def solve(
        self, layout: Structure, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """As a `Solver` without derivatives."""
        return Solution(resampled(self.estimate(layout), frequency_ghz))


class Correctable(Protocol):
    """An objective that can be the last of a start."""

    def coarse_response(self, iterate: Any, /) -> skrf.Network:
        """The response in the model that the iterate was tuned on."""
        ...

    def corrected(self, iterate: Any, fine: skrf.Network, /) -> tuple[Iterate, bool]:
        """The iterate with this fine response, and whether that is so much worse that it needs retuning."""
        ...

    def retune(self, iterate: Any, fine: FineModel, log: RunLog, /) -> Iterate:
        """A few more steps from a corrected iterate."""
        ...


def correct(
    iterate: Iterate, objective: Correctable, fine: FineModel
) -> tuple[Iterate, FineResult]:
    """Output space mapping: anchor the tuning model to the fine one, and retune while they differ.

    The structure that is returned has been judged in full, so no estimate's error is in the verdict.
    """
    mesh_error = fine.mesh_error(iterate.structure, objective.coarse_response(iterate))
    for _ in range(fine.rounds):
        network, name = fine.anchor(judged := iterate.structure)
        iterate, degraded = objective.corrected(iterate, network)
        for _ in range(fine.steps):
            if not degraded:
                break
            fine.log.say(f"corrected by the {name}:")
            retuned = objective.retune(iterate, fine, fine.log)
            if retuned.structure == iterate.structure:
                break
            iterate, degraded = objective.corrected(retuned, fine.estimate(retuned.structure))
        if iterate.structure == judged:
            break
    return iterate, replace(fine.judge(iterate.structure), mesh_error=mesh_error)
