"""A model of one structure with manufacturing errors added, and the figures of its samples."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skrf
from scipy.interpolate import CubicSpline

from cavitas.acceptance.figures import ROUNDING
from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import merged, span, within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.width import Widening
from cavitas.calibration.screws.compensation import tuned_in
from cavitas.calibration.statistics.errors import ManufacturingErrors, parameters, screw_places
from cavitas.calibration.statistics.misalignment import Misalignment
from cavitas.calibration.statistics.peaks import Peaks
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.cores import chunks, on_all_cores
from cavitas.core.guide import Guide
from cavitas.core.networks import frequencies_ghz
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.reduced_model import ReducedModel
from cavitas.em_runner.model import Model
from cavitas.em_runner.steps.alignment import aligned
from cavitas.em_runner.steps.model import SteppedModel
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure

TuningSolver = PlanarFem | ModeMatching

View = tuple[Complexes, Complexes]
"""S at one set of reference planes, and its derivatives."""

Connectors = Callable[[Reals, Complexes, Complexes], View]
"""Takes frequencies, S and its derivatives at a part's own ports, and gives those at its connectors."""

_POINTS_PER_RIPPLE, _FEWEST_POINTS = 8, 25
"""The top of a ripple is then missed by 0.06 dB on average."""

_SKIRT_POINTS = 21
"""They give the 3 dB width within half a percent."""

_STOPBAND_STEP = 0.3
"""Of the distance to a pole. The peaks between these points are followed on their own."""

_DIFFERENCE_STEP = 1e-6
"""Relative, in frequency, for the derivative with respect to the permittivity."""

_CHUNK_ENTRIES, _CHUNK_SAMPLES = 200_000, 50
"""Entries of S, and samples with an eigenproblem each, that one thread holds at once."""

_VALUES_PER_ENTRY = 20
"""About so many values are computed for each entry of a sample's S: one for each resonance."""

_UNDER_THE_LIMIT, _FINEST = 0.01, 1e-10
"""The reduced model's error is held to this fraction of a stop band's limit, as far as rounding allows."""

_MANY_SOURCES = 500
"""With more sources of error, as the vias of a large board are, their derivatives take single precision."""

_BEYOND = 0.05
"""A correction reaches this fraction of the band past its edges, so that it includes them."""


def wideband_model(
    shape: Shape,
    specification: Specification,
    frequency_ghz: Reals,
    solver: PlanarFem,
    variables: Collection[Variable] = (),
) -> ReducedModel:
    """The planar FEM's reduced model over these frequencies and every stop band."""
    ends = [end for each in specification.stopbands for end in each.range_ghz]
    ceiling = min((each.ceiling for each in specification.peaked), default=1.0)
    tolerance = min(solver.tolerance, max(_UNDER_THE_LIMIT * ceiling, _FINEST))
    span, solver = merged(frequency_ghz, np.array(ends)), replace(solver, tolerance=tolerance)
    return solver.model(shape, span, specification.band, list(variables))


def model_of(
    structure: Structure,
    specification: Specification,
    frequency_ghz: Reals,
    solver: TuningSolver,
    variables: Collection[Variable] = (),
) -> Model:
    """As `wideband_model`; or by mode matching for a stepped guide, which no planar solver can take."""
    if isinstance(structure, SteppedGuide):
        own = solver if isinstance(solver, ModeMatching) else ModeMatching()
        return SteppedModel(own, structure, list(variables), specification.all_modes_ghz)
    assert isinstance(solver, PlanarFem)
    return wideband_model(structure, specification, frequency_ghz, solver, variables)


@dataclass(frozen=True, eq=False)
class PerturbedModel:
    """A model, and the errors of manufacture. A *draw* holds each error in standard deviations.

    Attributes:
        model: The nominal part.
        specification: What it is judged by.
        guide: Its materials.
        errors: What each source of error does to the model's parameters, as [source, parameter].
        wavenumber_changes: What each does to the wavenumber, relatively.
        connectors: If given, the limits hold there too.
        correction: What makes this model's S the fine model's over the band: a relative and an added part.
        stops: The least and the greatest change of each parameter, where screws have to stop.
        misalignment: The errors of second order, which only `sample` takes.
    """

    model: Model
    specification: Specification
    guide: Guide
    errors: Reals
    wavenumber_changes: Reals
    connectors: Connectors | None = None
    correction: CubicSpline | None = None
    stops: Reals | None = None
    misalignment: Misalignment | None = None

    @staticmethod
    def of(
        structure: Structure,
        specification: Specification,
        errors: ManufacturingErrors,
        solver: TuningSolver | Model,
        connectors: Connectors | None = None,
    ) -> "PerturbedModel":
        """By one solve, unless the structure's model is given. Samples with screws come tuned."""
        model, sources = solver, errors.of_structure(structure)
        if isinstance(model, TuningSolver):
            span = specification.frequencies_ghz
            model = model_of(structure, specification, span, model, parameters(structure))
        changes, stops, depths = sources.changes, None, structure.dimensions
        if screws := screw_places(structure):
            changes = tuned_in(model, specification.circuit_bands, changes, screws)
            stops = np.outer([-1, 1], np.full(changes.shape[1], np.inf))
            stops.T[screws] = [each.reach(depths[each.depth]) for each in structure.screws]
        own = model, specification, structure.guide, changes, sources.wavenumber_changes, connectors
        is_stepped = isinstance(model, SteppedModel)
        kind: type[PerturbedModel] = _PerturbedSteps if is_stepped else PerturbedModel
        return kind(*own, stops=stops, misalignment=errors.misalignment(structure))

    def corrected(self, fine: skrf.Network) -> "PerturbedModel":
        """Made to agree over the band with this fine response of the nominal part."""
        frequency, s = self._within_reach(fine)
        own = self.model.solve(frequency, self.no_change)[0]
        # An entry near 1 is corrected by a factor. A term would turn from phase into gain as it rotates.
        error = s - own
        both = np.stack([error * own.conj(), error * (1 - np.abs(own) ** 2)], axis=1)
        return replace(self, correction=CubicSpline(frequency, both))

    def aligned(self, fine: skrf.Network) -> "PerturbedModel | None":
        """As `corrected`, for a model that needs its input corrected too before it is retuned. A mesh does not."""
        return None

    def corrected_like(self, other: "PerturbedModel") -> "PerturbedModel":
        """With the correction that was found for a similar part."""
        return replace(self, correction=other.correction)

    def _within_reach(self, fine: skrf.Network) -> tuple[Reals, Complexes]:
        """The frequencies and S that a correction is taken from."""
        edges = np.array([band.edges_ghz for band in self.specification.held_bands])
        frequency = frequencies_ghz(fine)
        kept = np.flatnonzero(within(frequency, self._reach_ghz(edges)))
        # Frequencies that nearly coincide would make the spline ring.
        kept = kept[np.diff(frequency[kept], append=np.inf) > 1e-6 * np.ptp(edges)]
        return frequency[kept], fine.s[kept]

    def _reach_ghz(self, edges_ghz: Reals) -> tuple[float, float]:
        """The range that is corrected, given the edges of the bands."""
        beyond = _BEYOND * np.ptp(edges_ghz)
        return edges_ghz.min() - beyond, edges_ghz.max() + beyond

    @cached_property
    def grid_ghz(self) -> Reals:
        """The frequencies at which each sample is judged, beside its peaks."""
        specification = self.specification
        points = max(_POINTS_PER_RIPPLE * specification.ripples + 1, _FEWEST_POINTS)
        has_width = any(each.key == Widening.key for each in specification.limited)
        grid = specification.grid_ghz(points, _SKIRT_POINTS * has_width)
        return merged(grid, specification.stopband_grid_ghz(_STOPBAND_STEP))

    @property
    def no_change(self) -> Reals:
        """No change in any parameter."""
        return np.zeros(self.errors.shape[1])

    def peaks(self, changes: Reals) -> Peaks:
        """The spikes under the limits on rejection, of the part with these changes."""
        return Peaks.of(self.model, changes, self.specification.peaked, self.guide)

    def with_peaks(self, peaks: Peaks, changes: Reals) -> Reals:
        """The grid, and the frequencies to which these changes have moved the peaks."""
        return np.sort(np.append(self.grid_ghz, peaks.tops(self.model, changes)))

    def nominal(self, frequency_ghz: Reals) -> Complexes:
        """S with no errors, at the connectors if there are any."""
        return self.solve(frequency_ghz, self.no_change, None)[-1][0]

    def solve(
        self, frequency_ghz: Reals, changes: Reals, draws: Reals | None, along: Reals | None = None
    ) -> list[View]:
        """S at each frequency with that frequency's own draw; see `Model.solve`."""
        seen = frequency_ghz
        if draws is not None:
            seen = seen * (1 + draws @ self.wavenumber_changes)
            changes = changes + draws @ self.errors
        return self._views(frequency_ghz, *self.model.solve(seen, changes, along))

    def scatter(self, frequency_ghz: Reals, changes: Reals) -> list[View]:
        """S with no errors, and its derivatives with respect to each source of error."""
        precision = np.float32 if len(self.errors) > _MANY_SOURCES else np.float64
        errors: Reals = self.errors.astype(precision, copy=False)
        s, derivatives = self.model.solve(frequency_ghz, changes, errors)
        if self.wavenumber_changes.any():
            higher = self.model.solve(frequency_ghz * (1 + _DIFFERENCE_STEP), changes)[0]
            by_frequency = (higher - s) / _DIFFERENCE_STEP
            derivatives = derivatives + np.multiply.outer(self.wavenumber_changes, by_frequency)
        return self._views(frequency_ghz, s, derivatives)

    def sample(self, draws: Reals) -> "Samples":
        """The figures of the part that each draw gives. Any further columns are the misalignment's."""
        changes, grid = self.no_change, self.grid_ghz
        peaks, nominal = self.peaks(changes), self.model.sweeps(changes[None])
        tops = peaks.refined(nominal)[0]
        both = np.concatenate([grid, tops])
        order = np.argsort(both)
        # The fast sweeps spread the loss evenly. The nominal part shows the error of that.
        exact, approximate = self.model.solve(both, changes)[0], nominal(both[None])[0]
        added, factor = exact - approximate, np.ones(exact.shape)
        added[len(grid) :] = 0
        factor[len(grid) :] = (np.abs(exact) / (np.abs(approximate) + 1e-100))[len(grid) :]
        limited, path = self.specification.limited, (*self.specification.paths.through, (0, 0))[0]

        def judged(chunk: Reals) -> tuple[Reals, Reals, Reals]:
            some, offsets = np.split(chunk, [len(self.errors)], axis=1)
            joints = self.misalignment if offsets.any() else None
            moved = changes + some @ self.errors + (joints.moved(offsets) if joints else 0)
            sweeps = self.model.sweeps(moved if self.stops is None else moved.clip(*self.stops))

            def seen(frequency: Reals) -> Complexes:
                return sweeps(frequency * (1 + some @ self.wavenumber_changes)[:, None])

            own = np.hstack([np.tile(grid, (len(some), 1)), peaks.refined(seen, len(some))])
            s = (seen(own) * factor + added)[:, order]
            views = [each for each, _ in self._views(both[order], s, s[None][:0])]
            views = [
                joints.joined(both[order], each, offsets) if joints else each for each in views
            ]
            by_view = [[r.worst(both[order], view) for r in limited] for view in views]
            magnitudes = np.max(by_view, axis=0)
            levels = np.abs(views[-1])
            reflections = np.diagonal(levels, 0, -2, -1) * self._matched(both[order])
            return magnitudes.T, reflections.max(axis=-1), levels[..., *path]

        at_once = int(np.clip(_CHUNK_ENTRIES // exact.size, 1, _CHUNK_SAMPLES))
        pieces = [draws[each] for each in chunks(len(draws), at_once)]
        found = on_all_cores(judged, pieces, _VALUES_PER_ENTRY * len(draws) * exact.size)
        magnitudes, reflections, transmissions = map(np.vstack, zip(*found, strict=True))
        by_limit = dict(zip(limited, magnitudes.T, strict=True))
        return Samples(by_limit, both[order], reflections, transmissions)

    def _matched(self, frequency_ghz: Reals) -> np.ndarray:
        """Which ports should be matched at each frequency; outside the bands, all of them."""
        found = np.zeros((len(frequency_ghz), self.specification.ports), dtype=bool)
        for each in (
            r for r in self.specification.applicable if isinstance(r.quantity, ReturnLoss)
        ):
            found[span(frequency_ghz, each.range_ghz), [port for port, _ in each.entries]] = True
        return found | ~found.any(axis=1, keepdims=True)

    def _views(self, frequency_ghz: Reals, s: Complexes, derivatives: Complexes) -> list[View]:
        if self.correction:
            known = within(frequency_ghz, (self.correction.x[0], self.correction.x[-1]))
            relative, added = self.correction(frequency_ghz).swapaxes(0, 1) * known[:, None, None]
            s, derivatives = s * (1 + relative) + added, derivatives * (1 + relative)
        if self.connectors:
            return [(s, derivatives), self.connectors(frequency_ghz, s, derivatives)]
        return [(s, derivatives)]


@dataclass(frozen=True, eq=False)
class Samples:
    """Monte Carlo samples: the worst magnitude of each requirement, and two of their curves.

    `reflections` are the largest |S| of any port that should be matched, and `transmissions` |S| of
    the first path, as [sample, frequency].
    """

    magnitudes: dict[Requirement, Reals]
    frequency_ghz: Reals
    reflections: Reals
    transmissions: Reals

    def missing(self, key: str | None = None) -> np.ndarray:
        """Which samples miss a limit with this key, or any limit."""
        missed = np.zeros(len(self.reflections), dtype=bool)
        for each, magnitudes in self.magnitudes.items():
            if key in (None, each.key):
                missed |= ~(each.margin_of(magnitudes) >= -ROUNDING)
        return missed

    @property
    def yield_(self) -> float:
        """The yield."""
        return 1 - float(self.missing().mean())

    def margins(self, key: str) -> Reals:
        """How far each sample is inside the limits with this key, in their unit."""
        own = (each for each in self.magnitudes if each.key == key)
        return np.min([each.margin_of(self.magnitudes[each]) for each in own], axis=0)

    def values(self, key: str) -> Reals:
        """The figure with this key, for each sample."""
        own = [each for each in self.magnitudes if each.key == key]
        return own[0].value_of(np.max([self.magnitudes[each] for each in own], axis=0))


def normal_draws(samples: int, sources: int) -> Reals:
    """Seeded, so that a yield repeats."""
    return np.random.default_rng(0).standard_normal((samples, sources))


@dataclass(frozen=True, eq=False)
class _PerturbedSteps(PerturbedModel):
    """Mode matching misplaces the resonances of stubs with round corners, so its input is corrected too."""

    model: SteppedModel

    def corrected_like(self, other: PerturbedModel) -> PerturbedModel:
        assert isinstance(other, _PerturbedSteps)
        model = self.model.with_offset(other.model.offset)
        return replace(self, model=model, correction=other.correction)

    def _reach_ghz(self, edges_ghz: Reals) -> tuple[float, float]:
        """With the near stop bands, where the zeros lie."""
        return self.specification.usable_ghz

    def aligned(self, fine: skrf.Network) -> PerturbedModel:
        return replace(self, model=aligned(self.model, *self._within_reach(fine))).corrected(fine)

    def peaks(self, changes: Reals) -> Peaks:
        """None, since there are no poles to scan cheaply. The FEM of the verdict finds the spikes."""
        return Peaks.of(self.model, changes, (), self.guide)
