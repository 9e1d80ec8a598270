"""The one Monte Carlo: the yield of a part, what lowers it, and the limits that it would meet."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cavitas.acceptance.requirement import Requirement
from cavitas.calibration.statistics.errors import ErrorSources, ManufacturingErrors
from cavitas.calibration.statistics.perturbed import PerturbedModel, Samples, normal_draws
from cavitas.core.arrays import Reals
from cavitas.core.former_names import former_name
from cavitas.core.networks import decibels
from cavitas.geometry.structure import Structure

SAMPLES, FEWER_SAMPLES = 2000, 200
"""They put a yield of 90 % within 0.7 and 2 points. The fewer are for a yield that is only shown."""

_STUDY_SAMPLES, _SEARCH_SAMPLES = 300, 500
"""For each kind of error alone, and for each step of the search for a tolerance."""

PERCENTILES = (5, 50, 95)

_OCTAVES, _BISECTIONS = 7, 8
"""The search for a tolerance spans so many octaves each way, and ends within 4 %."""

_DEEPEST = 1e-3
"""An offset cannot lower a magnitude under this fraction of its nominal value."""

_MOST_VARIABLES = 300
"""With more, as in a tree of four levels, a sample takes half a second and a step for margin ten minutes."""


def is_very_large(structure: Structure) -> bool:
    """Such a part gets the fewer samples, no ranking of its errors, and no tuning for margin."""
    return len(structure.variables) > _MOST_VARIABLES


@dataclass(frozen=True)
class Influence:
    """What one kind of error does alone: the yield, and the return loss that one sample in 20 loses.

    For a part with no limit on its return loss, that is the margin of its first limit.
    """

    kind: str
    yield_: float
    return_loss_lost_db: float


@dataclass(frozen=True, eq=False)
class Built:
    """The result of a Monte Carlo run: how built parts come out.

    Attributes:
        yield_: The fraction that meet every limit, from 0 to 1.
        samples: The number of samples.
        shop: The manufacturing errors; `str` gives them as tolerances.
        stated: Whether the user stated those. If not, they are ordinary ones.
        missing: By the key of each figure, the fraction of the samples that miss it.
        influences: The kinds of error, the most harmful first. Only for a data sheet, or a [process] with more than a finish.
        frequency_ghz: Where the spread is given.
        reflection_db: The largest reflection of any port, at each of `PERCENTILES`.
        transmission_db: The first path, likewise.
        tuned: Whether each sample is judged after its screws have been set.
        sigma_um: The standard deviation, if the user gave that in place of a tolerance.
    """

    yield_: float
    samples: int
    shop: ManufacturingErrors
    stated: bool
    missing: Mapping[str, float]
    influences: tuple[Influence, ...]
    frequency_ghz: Reals
    reflection_db: Reals
    transmission_db: Reals
    tuned: bool = False
    sigma_um: float | None = None

    @property
    def uncertainty(self) -> float:
        """Twice the standard error of the yield."""
        return 2 * math.sqrt(self.yield_ * (1 - self.yield_) / self.samples)

    doubt = former_name("uncertainty")

    def __str__(self) -> str:
        percent = f"{100 * self.yield_:.{0 if self.samples < SAMPLES else 1}f} %"
        errors = f"σ = {self.sigma_um:g} µm" if self.sigma_um else str(self.shop)
        assumed = "" if self.stated else " (an ordinary shop)"
        tuned = ", once tuned" if self.tuned else ""
        return f"Yield {percent} at {errors}{assumed}{tuned}{self.shop.inherent}"

    def __repr__(self) -> str:
        return f"<Built: {self}>"


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Seeded samples of one part. `design` and `tolerance` both count their yield here.

    Attributes:
        perturbed: The part's model, with its errors.
        sources: Their names and kinds.
        nominal: The worst magnitude of each requirement by the fine model. Samples are offset to it.
        feasible: Whether the limits that are not read from S hold. If not, no sample passes.
    """

    perturbed: PerturbedModel
    sources: ErrorSources
    nominal: Mapping[Requirement, float]
    feasible: bool = True

    @property
    def kinds(self) -> np.ndarray:
        """That of each source of error, and then of each misalignment."""
        joints = self.perturbed.misalignment
        return np.array([*self.sources.kinds, *(joints.kinds if joints else ())])

    def sample(self, count: int, scales: Reals | float = 1.0) -> Samples:
        """So many random samples, with each source of error times its scale."""
        return self.at(scales * normal_draws(count, len(self.kinds)))

    def at(self, draws: Reals) -> Samples:
        """The samples with these errors, in standard deviations."""
        found, magnitudes = self.perturbed.sample(np.vstack([0 * draws[:1], draws])), {}
        for each, own in found.magnitudes.items():
            fine = self.nominal.get(each, own[0])
            least = -np.inf if each.quantity.signed else _DEEPEST * min(fine, own[0])
            magnitudes[each] = np.maximum(own[1:] + fine - own[0], least)
        curves = found.reflections[1:], found.transmissions[1:]
        return Samples(magnitudes, found.frequency_ghz, *curves)

    def yield_of(self, samples: Samples) -> float:
        """The fraction that meet every limit."""
        return samples.yield_ * self.feasible

    def summary(self, samples: Samples, errors: ManufacturingErrors, stated: bool) -> Built:
        """The yield and the spread of these samples."""
        keys = dict.fromkeys(each.key for each in samples.magnitudes)
        reflection = decibels(np.percentile(samples.reflections, PERCENTILES, axis=0))
        transmission = decibels(np.percentile(samples.transmissions, PERCENTILES, axis=0))
        missing = {key: float(samples.missing(key).mean()) for key in keys}
        spread = samples.frequency_ghz, reflection, transmission
        count, tuned = len(samples.reflections), self.perturbed.stops is not None
        return Built(self.yield_of(samples), count, errors, stated, missing, (), *spread, tuned)

    def scale_for(self, wanted: float) -> float:
        """The factor on all tolerances of [process] that gives this yield; 0 if none does."""
        inherent = self._padded(self.sources.inherent)
        low, high = -float(_OCTAVES), float(_OCTAVES)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            scales = np.where(inherent, 1, 2**middle)
            enough = self.yield_of(self.sample(_SEARCH_SAMPLES, scales)) >= wanted
            low, high = (middle, high) if enough else (low, middle)
        return 2**low if low > -_OCTAVES else 0.0

    def influences(self) -> tuple[Influence, ...]:
        """What each kind of error does alone, the most harmful first."""
        sources, kinds, found = self.sources, self.kinds, []
        acting = self._padded(sources.changes.any(axis=1) | (sources.wavenumber_changes != 0))
        key = self.perturbed.specification.leading.key
        nominal = self.sample(1, 0.0).margins(key)[0]
        for kind in dict.fromkeys(kinds[acting].tolist()):
            alone = self.sample(_STUDY_SAMPLES, 1.0 * (kinds == kind))
            lost = nominal - np.percentile(alone.margins(key), PERCENTILES[0])
            found.append(Influence(kind, alone.yield_, max(float(lost), 0.0)))
        return tuple(sorted(found, key=lambda each: (each.yield_, -each.return_loss_lost_db)))

    def _padded(self, marks: np.ndarray) -> np.ndarray:
        """These marks of the sources, and True for each misalignment."""
        return np.pad(marks, (0, len(self.kinds) - len(marks)), constant_values=True)


def eased_limits(samples: Samples, wanted: float) -> Iterator[Requirement]:
    """The fewest limits, the most missed first, eased until this fraction of the samples would pass."""
    keys = sorted({each.key for each in samples.magnitudes})
    keys.sort(key=lambda key: -samples.missing(key).mean())
    # Only half of the allowed failures are used, since the yield is an estimate.
    aimed = (1 + wanted) / 2
    for count in range(1, len(keys) + 1):
        others = np.zeros(len(samples.reflections), dtype=bool)
        for key in keys[count:]:
            others |= samples.missing(key)
        if 1 - others.mean() >= wanted + (aimed - wanted) / 2:
            break
    allowed = max(1 - aimed - others.mean(), (1 - aimed) / 4) / count
    for key in keys[:count]:
        own = [each for each in samples.magnitudes if each.key == key]
        magnitudes = np.max([samples.magnitudes[each] for each in own], axis=0)
        worst = np.quantile(magnitudes[~others], 1 - allowed)
        if own[0].margin_of(worst) < 0:
            yield replace(own[0], limit=float(own[0].value_of(worst)))
