"""A search for the best optimum of any structure whose dimensions have ranges.

Seeded samples cover the ranges. From the best of them, and from the structure as it is given,
short descents minimise the worst magnitude over its limit. The most promising are then completed.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from cavitas.acceptance.requirement import Magnitudes
from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.optimisation.trust_region import (
    LocalModel,
    Region,
    Settings,
    Step,
    trust_region,
)
from cavitas.calibration.progress import RunLog
from cavitas.calibration.stages import Bare, Iterate
from cavitas.calibration.statistics.perturbed import wideband_model
from cavitas.core.arrays import Reals
from cavitas.core.errors import SolverError, SpecError
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.model import Model
from cavitas.geometry.structure import Structure

_ROUGH = PlanarFem(order=3, layers=1, slivers=True).looser()
"""It is off by about 0.01 in S, which tells a good optimum from a poor one."""

_SAMPLES_PER_VARIABLE, _MOST_SAMPLES, _DRAWS_PER_SAMPLE = 10, 50, 4
"""A sample costs a third of a step. Further draws replace those that give no part."""

_ROUNDS = ((8, 3), (4, 4), (2, 8))
"""How many descents go on in each round, and for how many steps. The given start is always among them."""

_FINAL_STEPS = 4
"""With the stage's own solver. They only remove the rough mesh's error."""

_POINTS_PER_RIPPLE, _STOPBAND_STEP = 3, 0.5
"""Enough to follow a ripple within half a decibel. Tuning for margin samples more finely."""

_FIRST_WAVELENGTHS, _LARGEST_WAVELENGTHS, _SMALLEST_WAVELENGTHS = 0.08, 0.2, 2e-4
"""The trust region. It is far larger than that for margin, since a poor step costs little here."""

_SETTINGS = Settings(poor_ratio=0.15, shrink=2.5, good_ratio=0.6, growth=1.6)

_LEAST_GAIN = 0.005
"""As a fraction of a limit: what a step must promise."""

_NOTABLE_GAIN = 0.03
"""Likewise: by how much another optimum must be better, for the one near the given start to be left."""

_DISTINCT_WAVELENGTHS = 0.02
"""Descents that come nearer to each other than this have found the same optimum."""

_ITERATIONS = 25
"""For SLSQP on the reduced model."""


@dataclass(frozen=True, eq=False)
class _Point:
    """A structure, its reduced model, and the worst of its excesses."""

    structure: Structure
    model: Model
    cost: float


@dataclass(eq=False)
class GlobalSearch:
    """The objective of the least worst excess over the limits, anywhere within the ranges.

    `others` gets the further optima that were found, the best first.
    """

    specification: Specification
    others: list[Structure] = field(default_factory=list)

    def tune(self, structure: Structure, previous: Iterate, solver: PlanarFem, log: RunLog) -> Bare:
        """See `Objective`."""
        rough = _Descent(self.specification, _ROUGH, log)
        own = rough.start(structure)
        descents = [own, *map(rough.start, rough.best_samples(structure, _ROUNDS[0][0] - 1))]
        for count, steps in _ROUNDS:
            best = rough.distinct(descents)[:count]
            descents = best if own in best else [*best[: max(count - 1, 1)], own]
            for each in descents:
                each.point = trust_region(rough, each.point, each.region, _SETTINGS, steps)
            rough.record(min((each.point for each in descents), key=rough.cost), "search")
        ranked = sorted(descents, key=lambda each: each.point.cost - _NOTABLE_GAIN * (each is own))
        self.others = [each.point.structure for each in ranked[1:]]
        final = replace(rough, solver=solver)
        last = final.start(ranked[0].point.structure)
        last.region.radius = _DISTINCT_WAVELENGTHS * final.wavelength_mm(structure)
        return Bare(trust_region(final, last.point, last.region, _SETTINGS, _FINAL_STEPS).structure)


@dataclass(eq=False)
class _Path:
    """Where one descent stands, and its trust region."""

    point: _Point
    region: Region


@dataclass(frozen=True)
class _Descent(LocalModel[_Point]):
    specification: Specification
    solver: PlanarFem
    log: RunLog

    @cached_property
    def frequency_ghz(self) -> Reals:
        own = self.specification
        bands = own.grid_ghz(_POINTS_PER_RIPPLE * own.ripples + 1, 0)
        return merged(bands, own.stopband_grid_ghz(_STOPBAND_STEP))

    def wavelength_mm(self, structure: Structure) -> float:
        return structure.guide.speed / self.specification.band.center_ghz

    def start(self, structure: Structure) -> _Path:
        sizes = _FIRST_WAVELENGTHS, _LARGEST_WAVELENGTHS, _SMALLEST_WAVELENGTHS
        return _Path(
            self.solve(structure), Region(*np.multiply(sizes, self.wavelength_mm(structure)))
        )

    def solve(self, structure: Structure, with_derivatives: bool = True) -> _Point:
        variables = structure.variables if with_derivatives else ()
        own = structure, self.specification, self.frequency_ghz, self.solver
        model, self.log.solves = wideband_model(*own, variables), self.log.solves + 1
        return _Point(
            structure, model, float(self.excesses(model, np.zeros(len(variables)))[0].max())
        )

    def excesses(self, model: Model, steps: Reals, along: Reals | None = None) -> Magnitudes:
        """Each magnitude over its limit, less 1; past the limit, the logarithm, which is nearer to linear."""
        view, ratios, rates = model.solve(self.frequency_ghz, steps, along), [], []
        for each in self.specification.limited:
            sizes, derivatives = each.sizes(self.frequency_ghz, *view)
            ratios.append(sizes.ravel() / each.ceiling)
            rates.append(derivatives.reshape(len(view[1]), sizes.size) / each.ceiling)
        over = np.maximum(ratio := np.concatenate(ratios), 1)
        return ratio / over - 1 + np.log(over), np.hstack(rates) / over

    def best_samples(self, structure: Structure, count: int) -> list[Structure]:
        wanted = min(_SAMPLES_PER_VARIABLE * len(structure.variables), _MOST_SAMPLES)
        solved: list[tuple[float, Structure]] = []
        for sample in self._samples(structure, wanted):
            with suppress(SolverError):
                solved.append((self.solve(sample, with_derivatives=False).cost, sample))
            if len(solved) == wanted:
                break
        return [sample for _, sample in sorted(solved, key=lambda each: each[0])[:count]]

    def _samples(self, structure: Structure, count: int) -> Iterator[Structure]:
        """Latin hypercubes over the ranges, without the points that cannot be made."""
        variables, rng = structure.variables, np.random.default_rng(0)
        low, high = np.transpose([structure.ranges[each[0]] for each in variables])
        here = np.array([structure.dimensions[each[0]] for each in variables])
        least = _least_slack(structure)
        for _ in range(_DRAWS_PER_SAMPLE):
            strata = rng.permuted(np.tile(np.arange(count), (len(here), 1)), axis=1).T
            for fractions in (strata + rng.random(strata.shape)) / count:
                with suppress(SpecError):
                    steps = low + fractions * (high - low) - here
                    sample = structure.stepped(variables, steps, self.specification.band)
                    if _least_slack(sample) >= least:
                        yield sample

    def distinct(self, paths: Sequence[_Path]) -> list[_Path]:
        """The best first, without those that have joined a better one."""
        kept: list[_Path] = []
        for path in sorted(paths, key=lambda each: each.point.cost):
            structure = path.point.structure
            near = _DISTINCT_WAVELENGTHS * self.wavelength_mm(structure)
            if all(_distance_mm(structure, each.point.structure) > near for each in kept):
                kept.append(path)
        return kept

    def record(self, point: _Point, stage: str) -> None:
        no_change = np.zeros(len(point.structure.variables))
        own = point.structure, self.specification, self.frequency_ghz
        self.log.record(stage, *own, lambda frequency: point.model.solve(frequency, no_change)[0])

    def cost(self, point: _Point) -> float:
        return point.cost

    def is_finished(self, best: _Point, costs: Sequence[float]) -> bool:
        return False

    def step(self, point: _Point, region: Region, best: _Point) -> Step | None:
        """SLSQP minimises a bound on all excesses. Its variables are the step over the radius, and that bound."""
        count, radius = len(point.structure.variables), region.radius
        constraints = Constraints.of([point.structure], point.structure.variables)

        @lru_cache(maxsize=1)
        def excesses(key: bytes) -> Magnitudes:
            return self.excesses(
                point.model, radius * np.frombuffer(key)[:-1], radius * np.eye(count)
            )

        def inequalities(z: Reals) -> Reals:
            slack = constraints.margins(radius * z[:-1]) / radius
            return np.concatenate([z[-1] - excesses(z.tobytes())[0], slack, [1 - z[:-1] @ z[:-1]]])

        def jacobian(z: Reals) -> Reals:
            rates = np.vstack([-excesses(z.tobytes())[1].T, constraints.rates, -2 * z[:-1]])
            is_excess = np.arange(len(rates)) < len(rates) - len(constraints.rates) - 1
            return np.column_stack([rates, is_excess])

        with np.errstate(all="ignore"):
            found = minimize(
                lambda z: z[-1],
                np.append(np.zeros(count), point.cost),
                jac=lambda z: np.eye(count + 1)[-1],
                method="SLSQP",
                constraints={"type": "ineq", "fun": inequalities, "jac": jacobian},
                options={"maxiter": _ITERATIONS, "ftol": _LEAST_GAIN / 5},
            )
        unit = np.nan_to_num(found.x[:-1])
        steps = constraints.shortened(radius * unit / max(1.0, float(np.linalg.norm(unit))))
        gain = point.cost - float(self.excesses(point.model, steps)[0].max())
        return Step(steps, gain) if gain > _LEAST_GAIN else None

    def evaluate(self, point: _Point, step: Step) -> _Point | None:
        structure = point.structure
        with suppress(SpecError, SolverError):
            return self.solve(
                structure.stepped(structure.variables, step.vector, self.specification.band)
            )
        return None


def _least_slack(structure: Structure) -> float:
    """Zero if it keeps all its constraints."""
    return float(Constraints.of([structure], structure.variables).slack.min(initial=0))


def _distance_mm(first: Structure, second: Structure) -> float:
    return float(
        np.linalg.norm([own - second.dimensions[n] for n, own in first.dimensions.items()])
    )
