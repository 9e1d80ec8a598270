"""The FEM as the fine model: a finer mesh in the plane, or 3D for a part with top feeds."""

from typing import cast

import numpy as np
import skrf

from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.calibration.correction.fine_model import Difference, FineModel, FineResult, difference
from cavitas.calibration.objectives.masks import tuning_frequencies
from cavitas.calibration.statistics.peaks import Peaks, worst_frequencies
from cavitas.calibration.statistics.perturbed import wideband_model
from cavitas.core.arrays import Reals
from cavitas.core.networks import frequencies_ghz, make_network, resampled
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.reduced_model import ReducedModel
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.em_runner.solver import Solution, Solver
from cavitas.geometry.layout import Layout
from cavitas.geometry.structure import Structure
from cavitas.synthesis.target import Target

_ERROR_POINTS = 41, 21
"""Frequencies in the band and on each skirt, at which the mesh error is estimated in 3D."""


def fine_solver(layout: Structure) -> Solver:
    """The FEM that a part is judged by."""
    return VolumeFem(in_pieces=True) if layout.slots else PlanarFem().finer()


def all_frequencies(specification: Specification) -> Reals:
    """The frequencies of the report, the verdict and any tuning to a circuit."""
    sweep = specification.sweep_ghz(*specification.usable_ghz)
    tuned = [tuning_frequencies(specification)] if isinstance(specification, Target) else []
    return merged(sweep, *tuned, specification.frequencies_ghz)


def with_worst_cases(frequency_ghz: Reals, model: ReducedModel, target: Specification) -> Reals:
    """These frequencies, and those at which each of the limits on single entries is worst."""
    no_change = np.zeros(len(model.by_stiffness))
    return merged(
        frequency_ghz, worst_frequencies(model, no_change, target.entry_limits, model.guide)
    )


def stopband_response(
    model: ReducedModel, target: Specification, single_mode: bool = False
) -> skrf.Network:
    """S over every stop band, with the top of each spike; with `single_mode`, only where there is one."""
    no_change = np.zeros(len(model.by_stiffness))
    peaks = Peaks.of(model, no_change, target.stopbands, model.guide)
    frequency = merged(target.stopband_grid_ghz(), peaks.tops(model, no_change))
    if single_mode:
        frequency = merged(frequency.clip(*target.usable_ghz))
    return make_network(frequency, model.solve(frequency, no_change)[0])


class FineFem(FineModel):
    """Stop bands are always solved in the plane, where the model of a slot needs a single mode."""

    def _solve(self, structure: Structure) -> FineResult:
        specification, solver = self.specification, fine_solver(structure)
        frequency, planar = all_frequencies(specification), isinstance(solver, PlanarFem)
        if planar:
            self.log.say("    solving on the finer mesh")
            self.log.on_tuned(structure)
        name = "FEM" if planar else "3D FEM"
        if not (specification.stopbands or specification.entry_limits):
            return FineResult(solver.solve(cast(Layout, structure), frequency), name)
        model = wideband_model(structure, specification, frequency, PlanarFem().finer())
        frequency = with_worst_cases(frequency, model, specification)
        if planar:
            solution = Solution(make_network(frequency, model.te10(frequency)))
        else:
            solution = solver.solve(cast(Layout, structure), frequency)
        stopbands = (
            stopband_response(model, specification, not planar) if specification.stopbands else None
        )
        return FineResult(solution, name, stopbands)

    def mesh_error(self, structure: Structure, coarse: skrf.Network) -> Difference | None:
        """The tuning mesh minus the finer one. In 3D, that takes the further solve of `mesh_error_in_3d`."""
        if structure.slots:
            return None
        fine = resampled(self.estimate(structure), frequencies_ghz(coarse))
        return difference(coarse, fine, self.specification)

    def mesh_error_in_3d(self, structure: Layout) -> Difference:
        """For a part with top feeds, from a solve of lower order. Its sign is not reliable."""
        fine = resampled(self.estimate(structure), self.specification.grid_ghz(*_ERROR_POINTS))
        with_error = VolumeFem(in_pieces=True).plus_mesh_error(structure, fine)
        return difference(with_error, fine, self.specification)
