"""The FEM as the fine model: a finer mesh in the plane, or 3D for a part with top feeds."""

from typing import cast

import numpy as np
import skrf

from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.calibration.correction.fine_model import Difference, FineModel, FineResult, difference
from cavitas.calibration.correction.in_layers import layered_stopbands
from cavitas.calibration.objectives.masks import tuning_frequencies
from cavitas.calibration.progress import RunLog
from cavitas.calibration.statistics.peaks import Peaks, worst_frequencies
from cavitas.calibration.statistics.perturbed import wideband_model
from cavitas.core.arrays import Reals
from cavitas.core.networks import frequencies_ghz, make_network, resampled
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.reduced_model import ReducedModel
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.em_runner.layered.solver import LayeredFem, LayeredModel
from cavitas.em_runner.solver import Solution, Solver
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.layout import Layout
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.synthesis.target import Target

_IN_3D = "3D FEM"

_PLANAR_REACH = 2.02
"""Times the top of the pass band, with room for its drift. The planar FEM has the modes up to there."""

_ERROR_POINTS = 41, 21
"""Frequencies in the band and on each skirt, at which the mesh error is estimated in 3D."""


def fine_solver(layout: Structure) -> Solver:
    """The FEM that a part is judged by."""
    if isinstance(layout, SteppedGuide):
        return LayeredFem()
    return PlanarFem().finer() if layout.is_planar else VolumeFem(in_pieces=True)


def all_frequencies(specification: Specification) -> Reals:
    """The frequencies of the report, the verdict and any tuning to a circuit."""
    sweep = specification.sweep_ghz(*specification.usable_ghz)
    tuned = [tuning_frequencies(specification)] if isinstance(specification, Target) else []
    return merged(sweep, *tuned, specification.frequencies_ghz)


def with_worst_cases(
    frequency_ghz: Reals, model: ReducedModel | LayeredModel, target: Specification
) -> Reals:
    """These frequencies, and those at which each of the limits on single entries is worst."""
    no_change = np.zeros(len(model.by_stiffness) if isinstance(model, ReducedModel) else 0)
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


def in_all_modes(shape: Shape, specification: Specification, planar: skrf.Network) -> skrf.Network:
    """`stopband_response`, but in 3D wherever the planar model's few modes do not do."""
    highest = _PLANAR_REACH * specification.band.edges_ghz[1]
    beyond = [
        each
        for each in specification.stopbands
        if each.range_ghz[1]
        > (
            specification.usable_ghz[1]
            if each.range_ghz in specification.all_modes_ghz
            else highest
        )
    ]
    return layered_stopbands(shape, specification, beyond, planar) if beyond else planar


class FineFem(FineModel):
    """The stop bands of a part with top feeds are solved in the plane, where a slot needs a single mode."""

    def _solve(self, structure: Structure) -> FineResult:
        specification, solver = self.specification, fine_solver(structure)
        frequency, planar = all_frequencies(specification), isinstance(solver, PlanarFem)
        if planar:
            self.log.say("    solving on the finer mesh")
        name = "FEM" if planar else _IN_3D
        if not (specification.stopbands or specification.entry_limits):
            return FineResult(solver.solve(cast(Layout, structure), frequency), name)
        model = wideband_model(structure, specification, frequency, PlanarFem().finer())
        frequency = with_worst_cases(frequency, model, specification)
        if planar:
            solution = Solution(make_network(frequency, model.te10(frequency)))
        else:
            solution = solver.solve(cast(Layout, structure), frequency)
        stopbands = None
        if specification.stopbands:
            stopbands = stopband_response(model, specification, not planar)
            stopbands = in_all_modes(structure, specification, stopbands) if planar else stopbands
        return FineResult(solution, name, stopbands)

    def mesh_error(self, structure: Structure, coarse: skrf.Network) -> Difference | None:
        """The tuning mesh minus the finer one. In 3D, that takes the further solve of `mesh_error_in_3d`."""
        if not structure.is_planar:
            return None
        fine = resampled(self.estimate(structure), frequencies_ghz(coarse))
        return difference(coarse, fine, self.specification)

    def mesh_error_in_3d(self, structure: Layout) -> Difference:
        """For a part with top feeds, from a solve of lower order. Its sign is not reliable."""
        fine = resampled(self.estimate(structure), self.specification.grid_ghz(*_ERROR_POINTS))
        with_error = VolumeFem(in_pieces=True).plus_mesh_error(structure, fine)
        return difference(with_error, fine, self.specification)


class FineLayeredFem(FineFem):
    """The 3D FEM of a stepped guide. Its harmonics take longer than its pass band, and are left to `judge`."""

    steps = 3
    """Mode matching is further off than a coarse mesh."""

    _near: tuple[Structure, LayeredModel, skrf.Network] | None = None

    def _near_the_band(self, structure: Structure) -> tuple[LayeredModel, skrf.Network]:
        """In 3D, with any stop bands that lie in the single-mode range."""
        if self._near is None or self._near[0] != structure:
            self.log.say("    solving in 3D")
            specification, frequency = self.specification, all_frequencies(self.specification)
            near = [
                r for r in specification.stopbands if r.range_ghz[1] <= specification.usable_ghz[1]
            ]
            ends = merged(frequency, np.ravel([each.range_ghz for each in near]))[[0, -1]].tolist()
            level = min(
                (
                    each.ceiling
                    for each in (*near, *specification.peaked[len(specification.stopbands) :])
                ),
                default=1.0,
            )
            model = LayeredFem().model(structure, (ends[0], ends[1]), level=level)
            frequency = with_worst_cases(frequency, model, specification)
            self._near = structure, model, make_network(frequency, model.te10(frequency))
        return self._near[1:]

    def estimate(self, structure: Structure) -> skrf.Network:
        return self._near_the_band(structure)[1]

    def anchor(self, structure: Structure) -> tuple[skrf.Network, str]:
        return self.estimate(structure), _IN_3D

    def _solve(self, structure: Structure) -> FineResult:
        (model, network), bands = self._near_the_band(structure), self.specification.stopbands
        stopbands = (
            layered_stopbands(structure, self.specification, bands, known=model) if bands else None
        )
        return FineResult(Solution(network, field=model.field_at), _IN_3D, stopbands)

    def mesh_error(self, structure: Structure, coarse: skrf.Network) -> Difference | None:
        """Only in |S|, since a stepped guide need not have two skirts."""
        found = super().mesh_error(structure, coarse)
        return found and Difference(0.0, 0.0, found.magnitude)


def fine_fem(structure: Structure, specification: Specification, log: RunLog) -> FineFem:
    """The fine model for structures like this one."""
    return (FineLayeredFem if isinstance(structure, SteppedGuide) else FineFem)(specification, log)
