"""A search for the best optimum of any structure whose dimensions have ranges.

Seeded samples cover the ranges. From the best of them, and from the structure as it is given,
short descents minimise the worst magnitude over its limit. The most promising are then completed.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cavitas.acceptance.specification import Specification
from cavitas.calibration.objectives.descent import Descent, Path
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.progress import RunLog
from cavitas.calibration.stages import Bare, Iterate
from cavitas.core.errors import SolverError, SpecError
from cavitas.core.stopping import is_stopping
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.structure import Structure

_ROUGH = PlanarFem(order=3, layers=1, slivers=True).looser()
"""It is off by about 0.01 in S, which tells a good optimum from a poor one."""

_SAMPLES_PER_VARIABLE, _MOST_SAMPLES, _DRAWS_PER_SAMPLE = 10, 50, 4
"""A sample costs a third of a step. Further draws replace those that give no part."""

_ROUNDS = ((8, 3), (4, 4), (2, 8))
"""How many descents go on in each round, and for how many steps. The given start is always among them."""

_FINAL_STEPS = 4
"""With the stage's own solver. They only remove the rough mesh's error."""

_NOTABLE_GAIN = 0.03
"""Likewise: by how much another optimum must be better, for the one near the given start to be left."""

_DISTINCT_WAVELENGTHS = 0.02
"""Descents that come nearer to each other than this have found the same optimum."""


@dataclass(eq=False)
class GlobalSearch:
    """The objective of the least worst excess over the limits, anywhere within the ranges.

    `others` gets the further optima that were found, the best first.
    """

    specification: Specification
    others: list[Structure] = field(default_factory=list)

    def tune(self, structure: Structure, previous: Iterate, solver: PlanarFem, log: RunLog) -> Bare:
        """See `Objective`."""
        rough = Descent(self.specification, _ROUGH, log)
        own = rough.start(structure)
        descents = [own, *map(rough.start, _best_samples(rough, structure, _ROUNDS[0][0] - 1))]
        for count, steps in _ROUNDS:
            best = _distinct(rough, descents)[:count]
            descents = best if own in best else [*best[: max(count - 1, 1)], own]
            for each in descents:
                each.point = rough.run(each, steps)
            rough.record(min((each.point for each in descents), key=rough.cost), "search")
        ranked = sorted(descents, key=lambda each: each.point.cost - _NOTABLE_GAIN * (each is own))
        self.others = [each.point.structure for each in ranked[1:]]
        final = replace(rough, solver=solver)
        last = final.start(ranked[0].point.structure)
        last.region.radius = _DISTINCT_WAVELENGTHS * final.wavelength_mm(structure)
        return Bare(final.run(last, _FINAL_STEPS).structure)


def _best_samples(descent: Descent, structure: Structure, count: int) -> list[Structure]:
    wanted = min(_SAMPLES_PER_VARIABLE * len(structure.variables), _MOST_SAMPLES)
    solved: list[tuple[float, Structure]] = []
    for sample in _samples(descent, structure, wanted):
        with suppress(SolverError):
            solved.append((descent.solve(sample, with_derivatives=False).cost, sample))
        if len(solved) == wanted or is_stopping():
            break
    return [sample for _, sample in sorted(solved, key=lambda each: each[0])[:count]]


def _samples(descent: Descent, structure: Structure, count: int) -> Iterator[Structure]:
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
                sample = structure.stepped(variables, steps, descent.specification.band)
                if _least_slack(sample) >= least:
                    yield sample


def _distinct(descent: Descent, paths: Sequence[Path]) -> list[Path]:
    """The best first, without those that have joined a better one."""
    kept: list[Path] = []
    for path in sorted(paths, key=lambda each: each.point.cost):
        structure = path.point.structure
        near = _DISTINCT_WAVELENGTHS * descent.wavelength_mm(structure)
        if all(_distance_mm(structure, each.point.structure) > near for each in kept):
            kept.append(path)
    return kept


def _least_slack(structure: Structure) -> float:
    """Zero if it keeps all its constraints."""
    return float(Constraints.of([structure], structure.variables).slack.min(initial=0))


def _distance_mm(first: Structure, second: Structure) -> float:
    return float(
        np.linalg.norm([own - second.dimensions[n] for n, own in first.dimensions.items()])
    )
