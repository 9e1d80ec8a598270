"""Minimax descent: the least worst excess of any structure over its limits, from where it stands."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import minimize

from cavitas.acceptance.requirement import Magnitudes, Requirement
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
from cavitas.calibration.statistics.perturbed import TuningSolver, model_of
from cavitas.core.arrays import Reals
from cavitas.core.errors import SolverError, SpecError
from cavitas.em_runner.model import Model
from cavitas.geometry.structure import Structure
from cavitas.io.memory import remembered

_POINTS_PER_RIPPLE, _STOPBAND_STEP = 3, 0.5
"""Enough to follow a ripple within half a decibel. Tuning for margin samples more finely."""

_FIRST_WAVELENGTHS, _LARGEST_WAVELENGTHS, _SMALLEST_WAVELENGTHS = 0.08, 0.2, 2e-4
"""The trust region. It is far larger than that for margin, since a poor step costs little here."""

_SETTINGS = Settings(poor_ratio=0.15, shrink=2.5, good_ratio=0.6, growth=1.6)

_LEAST_GAIN = 0.005
"""As a fraction of a limit: what a step must promise."""

_FAR = 0.5
"""A stop band that is under this fraction of what is `enough` is left out of a step."""

_ROUNDING = 1e-6
"""In radii. A constraint that is broken by less holds."""

_ITERATIONS = 25
"""For SLSQP on the reduced model."""


@dataclass(frozen=True, eq=False)
class Point:
    """A structure, its reduced model, and the worst of its excesses."""

    structure: Structure
    model: Model
    cost: float


@dataclass(eq=False)
class Path:
    """Where one descent stands, and its trust region."""

    point: Point
    region: Region


@dataclass(frozen=True)
class Descent(LocalModel[Point]):
    """Each step minimises the worst excess on the solver's model.

    Attributes:
        specification: The limits.
        solver: Gives the model.
        log: Counts the solves.
        iterations: Those of SLSQP in one step.
        reach: How many radii of the trust region a step may take. An exact model holds everywhere.
        weight: That of the excesses that are no magnitudes in dB. These scatter less, so a given
            fraction of such a limit is worth more.
        enough: It ends once this fraction of every limit is to spare.
    """

    specification: Specification
    solver: TuningSolver
    log: RunLog
    iterations: int = _ITERATIONS
    reach: float = 1.0
    weight: float = 1.0
    enough: float = math.inf

    def run(self, path: Path, steps: int) -> Point:
        """The best point after at most so many steps."""
        return trust_region(self, path.point, path.region, _SETTINGS, steps)

    @cached_property
    def frequency_ghz(self) -> Reals:
        """Where the limits are looked at."""
        own = self.specification
        bands = own.grid_ghz(_POINTS_PER_RIPPLE * own.ripples + 1, 0)
        return merged(bands, own.stopband_grid_ghz(_STOPBAND_STEP))

    def wavelength_mm(self, structure: Structure) -> float:
        """That in the filling, at the centre of all bands."""
        return structure.guide.speed / self.specification.band.center_ghz

    def start(self, structure: Structure) -> Path:
        """A descent that begins at this structure."""
        sizes = _FIRST_WAVELENGTHS, _LARGEST_WAVELENGTHS, _SMALLEST_WAVELENGTHS
        return Path(
            self.solve(structure), Region(*np.multiply(sizes, self.wavelength_mm(structure)))
        )

    def solve(self, structure: Structure, with_derivatives: bool = True) -> Point:
        """One whole-part solve."""
        variables = structure.variables if with_derivatives else ()
        own = structure, self.specification, self.frequency_ghz, self.solver
        model, self.log.solves = model_of(*own, variables), self.log.solves + 1
        return Point(
            structure, model, float(self.excesses(model, np.zeros(len(variables)))[0].max())
        )

    def excesses(
        self,
        model: Model,
        steps: Reals,
        along: Reals | None = None,
        limits: Sequence[Requirement] = (),
    ) -> Magnitudes:
        """Each magnitude over its limit, less 1; past the limit, the logarithm, which is nearer to linear.

        They are those of all limits, unless some are given.
        """
        frequency, ratios, rates = self.frequency_ghz, [], []
        if limits:
            frequency = frequency[
                np.any([each.quantity.reads(each, frequency) for each in limits], axis=0)
            ]
        view = model.solve(frequency, steps, along)
        for each in limits or self.specification.limited:
            sizes, derivatives = each.sizes(frequency, *view)
            weight = 1.0 if each.quantity.is_magnitude else self.weight
            ratios.append(1 + weight * (sizes.ravel() / each.ceiling - 1))
            rates.append(weight * derivatives.reshape(len(view[1]), sizes.size) / each.ceiling)
        over = np.maximum(ratio := np.concatenate(ratios), 1)
        return ratio / over - 1 + np.log(over), np.hstack(rates) / over

    def record(self, point: Point, stage: str) -> None:
        """Add the point to the log."""
        no_change = np.zeros(len(point.structure.variables))
        own = point.structure, self.specification, self.frequency_ghz
        self.log.record(stage, *own, lambda frequency: point.model.solve(frequency, no_change)[0])

    def cost(self, point: Point) -> float:
        return point.cost

    def is_finished(self, best: Point, costs: Sequence[float]) -> bool:
        return best.cost < _LEAST_GAIN - self.enough

    def step(self, point: Point, region: Region, best: Point) -> Step | None:
        """It is found anew with all limits, if one that was left out undoes its gain."""
        limits = self._near(point)
        step = self._step(point, region.radius, limits)
        if step and 0 < len(limits) < len(self.specification.limited):
            gain = point.cost - self.excesses(point.model, step.vector)[0].max()
            if gain < _SETTINGS.good_ratio * step.predicted_gain:
                return self._step(point, region.radius, ())
        return step

    def _step(self, point: Point, radius: float, limits: Sequence[Requirement]) -> Step | None:
        """The excesses and their derivatives identify the problem, so a run with another tolerance recalls it."""
        count = len(point.structure.variables)
        constraints = Constraints.of([point.structure], point.structure.variables)
        start = self.excesses(point.model, np.zeros(count), radius * np.eye(count), limits)
        settings = radius, point.cost, self.iterations, self.reach, self.enough
        solve = partial(self._by_slsqp, point, radius, limits, constraints, start[1])
        found = remembered(solve, *start, constraints.slack, constraints.rates, settings)
        return Step(found[:-1], float(found[-1])) if found[-1] > _LEAST_GAIN else None

    def _by_slsqp(
        self,
        point: Point,
        radius: float,
        limits: Sequence[Requirement],
        constraints: Constraints,
        first_rates: Reals,
    ) -> Reals:
        """The step, with its gain appended.

        SLSQP minimises a bound on all excesses. Its variables are the step over the radius, and that bound.
        """
        count = len(point.structure.variables)
        best_seen: list[tuple[float, Reals]] = [(point.cost, np.zeros(count))]

        def inequalities(z: Reals) -> Reals:
            excesses = self.excesses(point.model, radius * z[:-1], None, limits)[0]
            slack = constraints.margins(radius * z[:-1]) / radius
            slack = np.append(slack, self.reach**2 - z[:-1] @ z[:-1])
            if excesses.max() < best_seen[-1][0] and slack.min() > -_ROUNDING:
                best_seen.append((float(excesses.max()), z[:-1].copy()))
            return np.concatenate([z[-1] - excesses, slack])

        def jacobian(z: Reals) -> Reals:
            own = first_rates
            if z[:-1].any():
                own = self.excesses(point.model, radius * z[:-1], radius * np.eye(count), limits)[1]
            rates = np.vstack([-own.T, constraints.rates, -2 * z[:-1]])
            is_excess = np.arange(len(rates)) < len(rates) - len(constraints.rates) - 1
            return np.column_stack([rates, is_excess])

        with np.errstate(all="ignore"):
            found = minimize(
                lambda z: z[-1],
                np.append(np.zeros(count), point.cost),
                jac=lambda z: np.eye(count + 1)[-1],
                method="SLSQP",
                bounds=[(None, None)] * count + [(-self.enough, None)]
                if self.enough < math.inf
                else None,
                constraints={"type": "ineq", "fun": inequalities, "jac": jacobian},
                options={"maxiter": self.iterations, "ftol": _LEAST_GAIN / 5},
            )
        # SLSQP does not descend steadily, and may end far above a point that it has passed.
        steps = []
        for unit in (np.nan_to_num(found.x[:-1]), best_seen[-1][1]):
            scale = radius / max(1.0, float(np.linalg.norm(unit)) / self.reach)
            vector = constraints.shortened(scale * unit)
            cost = float(self.excesses(point.model, vector, None, limits)[0].max())
            steps.append(np.append(vector, point.cost - cost))
        return max(steps, key=lambda each: each[-1])

    def _near(self, point: Point) -> list[Requirement]:
        """All limits but the stop bands with plenty to spare. Those are only checked after the step."""
        own, no_change = self.specification, np.zeros(len(point.structure.variables))
        if self.enough == math.inf:
            return []
        levels = {
            each: self.excesses(point.model, no_change, None, [each])[0].max() + 1
            for each in own.stopbands
        }
        return [each for each in own.limited if levels.get(each, 1) > _FAR * (1 - self.enough)]

    def evaluate(self, point: Point, step: Step) -> Point | None:
        structure = point.structure
        with suppress(SpecError, SolverError):
            return self.solve(
                structure.stepped(structure.variables, step.vector, self.specification.band)
            )
        return None
