"""Sensitivities, yield, thermal drift and power handling of a designed part."""

from dataclasses import dataclass, replace

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.verdict import NotJudged
from cavitas.calibration.extraction.circuit_fit import feed_transfer
from cavitas.calibration.statistics.errors import DRILL, ManufacturingErrors
from cavitas.calibration.statistics.monte_carlo import SAMPLES, MonteCarlo
from cavitas.core import materials
from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import frequencies_ghz
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.structure import Structure
from cavitas.pipeline.assessment.assess import monte_carlo_of
from cavitas.pipeline.assessment.power import breakdown_power_w, inputs_of, peak_field_v_per_m
from cavitas.pipeline.own_response import compared_rows, mismatch_in_form, mismatch_in_s
from cavitas.pipeline.part import Part
from cavitas.spec import Spec
from cavitas.technologies.registry import technology_of

MAX_SAMPLES = 1_000_000
AIR_BREAKDOWN_V_PER_M = materials.AIR_BREAKDOWN_V_PER_M

_SHIFT_POINTS, _DIFFERENCE_STEP = 41, 1e-6
"""Frequencies across the band, and their relative step, to tell a shift from other changes of S."""

_MOST_KELVIN = 200.0
"""The search for the temperature range stops here, past any part's ratings."""


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations, and what to ask of them.

    Attributes:
        sigma_um: Of each named dimension, independently.
        drill_sigma_um: SIW: of the drill's diameter, from board to board.
        permittivity_sigma: SIW: of the permittivity, from board to board.
        samples: For the yield; up to 1,000,000.
        wanted_yield: The yield, 0.01 to 0.999, for which the tolerance is sought.
        expansion_ppm: Per kelvin. By default that of the spec's metal or laminate.
        permittivity_ppm: SIW: the permittivity's drift per kelvin; with 0, the laminate's.
        hole_sigma_um: SIW: of each hole's x and y, independently.
    """

    sigma_um: float = 5.0
    drill_sigma_um: float = 0.0
    permittivity_sigma: float = 0.0
    samples: int = 10_000
    wanted_yield: float = 0.9
    expansion_ppm: float | None = None
    permittivity_ppm: float = 0.0
    hole_sigma_um: float = 0.0

    @classmethod
    def of(cls, spec: Spec) -> "Tolerances":
        """Those that `design` takes from [process], with as many samples; without any, the defaults."""
        if not (spec.process and spec.process.asks_for_margin):
            return cls()
        errors = technology_of(spec).manufacture(spec).errors
        own = 1e3 * errors.dimension_mm, 1e3 * errors.drill_mm, errors.permittivity, SAMPLES
        wanted = spec.process.wanted_yield or cls.wanted_yield
        return cls(*own, wanted, hole_sigma_um=1e3 * errors.hole_mm)

    @property
    def shop(self) -> ManufacturingErrors:
        """The same errors in mm."""
        sizes = (self.sigma_um / 1e3, self.hole_sigma_um / 1e3, self.drill_sigma_um / 1e3)
        return ManufacturingErrors(*sizes, self.permittivity_sigma)


@dataclass(frozen=True)
class Sensitivity:
    """What one cause does alone: to the mean resonance, and to the match at ±1 σ."""

    name: str
    sigma: float
    mhz_per_sigma: float
    return_loss_lost_db: float


@dataclass(frozen=True, eq=False)
class ToleranceStudy:
    """What `tolerance` finds.

    Attributes:
        tolerances: What was asked.
        target: The requirements that each sample was judged by.
        yield_: The fraction of the samples that meet them all, from 0 to 1.
        return_losses_db: The worst return loss of each sample; with no limit on that, the figure of the first limit.
        sensitivities: What each cause does alone, the most harmful first.
        scale_for_yield: The factor on all tolerances that gives the wanted yield; 0 if none does.
        drift_khz_per_k: Of the band's centre.
        temperature_range_k: How far the part may cool and warm before it misses its spec.
        peak_field_v_per_m: For 1 W into the worst port. None in the E plane, where it has no bound at a sharp edge.
        breakdown_power_w: In dry air at the spec's altitude and temperature, with no margin.
        basis: What was judged, where that is a model of the part.
        conditions: The sentence on the mode, the walls and the temperatures.
        inherent: Words on the errors of the stock and the fits, which are in the yield too.
    """

    tolerances: Tolerances
    target: Specification
    yield_: float
    return_losses_db: Reals
    sensitivities: tuple[Sensitivity, ...]
    scale_for_yield: float
    drift_khz_per_k: float
    temperature_range_k: tuple[float, float]
    peak_field_v_per_m: float | None
    breakdown_power_w: float | None
    basis: str = ""
    conditions: str = ""
    inherent: str = ""

    @property
    def not_judged(self) -> tuple[NotJudged, ...]:
        """The limits that apply to nothing in this part, and so are not in the yield."""
        idle = (each.quantity for each in self.target.requirements if not each.entries)
        return tuple(dict.fromkeys(NotJudged(of.key, of.label, of.absent) for of in idle))

    @property
    def line(self) -> str:
        """The yield, with all that it assumes."""
        basis = f" {self.basis}".rstrip()
        return f"Yield {100 * self.yield_:.1f} % at {self.tolerances.shop} (3σ){basis and ','}{basis}{self.inherent}. {self.conditions}"

    def __repr__(self) -> str:
        breakdown = (
            f", breakdown at {self.breakdown_power_w:.3g} W" if self.breakdown_power_w else ""
        )
        return (
            f"<ToleranceStudy: yield {self.yield_:.1%} at σ = {self.tolerances.sigma_um:g} µm, "
            f"{self.drift_khz_per_k:.0f} kHz/K{breakdown}>"
        )


def tolerance(
    part: Part, response: skrf.Network, given: Tolerances | None = None
) -> ToleranceStudy:
    """Yield, sensitivities, thermal drift and power handling of a designed part.

    It is the Monte Carlo of `design`, so with the same tolerances it gives the same yield.

    Args:
        part: From a design, or from `load_part`.
        response: Its simulated response, from the design or from `load_response`.
        given: The tolerances; by default those of [process], or σ = 5 µm on every dimension.

    Raises:
        InputError: A tolerance is out of range, or the response is that of another part.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter"])
        >>> result = cavitas.design(spec)
        >>> tight = cavitas.Tolerances(sigma_um=0.2)
        >>> study = cavitas.tolerance(result.part, result.response, tight)
        >>> study.yield_, round(study.drift_khz_per_k)
        (1.0, -260)
        >>> cavitas.save_tolerance(study, "out")
    """
    spec, structure, technology = part.spec, part.layout, technology_of(part.spec)
    _check(given := given or Tolerances.of(spec), structure)
    specification, (expansion, permittivity) = part.specification(), spec.drifts_ppm
    expansion = expansion if given.expansion_ppm is None else given.expansion_ppm
    drift = -1e-6 * (expansion + (given.permittivity_ppm or permittivity) / 2)
    basis = "once tuned" if structure.screws else technology.basis(structure, part.launch)
    _refuse_response(mismatch_in_form(structure, specification, response))
    with threadpool_limits(1):
        errors = technology.with_inherent(spec, given.shop)
        monte_carlo = monte_carlo_of(part, specification, response, errors, PlanarFem())
        rows, model = compared_rows(specification, response), monte_carlo.perturbed.model
        own = model.solve(frequencies_ghz(response)[rows], monte_carlo.perturbed.no_change)[0]
        _refuse_response(mismatch_in_s(response.s[rows], own))
        samples = monte_carlo.sample(given.samples)
        bands = specification.held_bands
        field = (
            None
            if structure.is_side_view and isinstance(structure, OwnShape)
            else peak_field_v_per_m(structure, *bands, inputs=inputs_of(specification))
        )
        return ToleranceStudy(
            given,
            specification,
            monte_carlo.yield_of(samples),
            samples.values(specification.leading.key),
            _sensitivities(monte_carlo, structure),
            monte_carlo.scale_for(given.wanted_yield),
            1e6 * specification.band.center_ghz * drift,
            _temperature_range(monte_carlo, drift),
            field,
            field and breakdown_power_w(spec, field),
            basis
            if structure.is_planar
            else f"in the plane, with models of the {'slots' if structure.slots else 'bends'}",
            technology.conditions(spec),
            errors.inherent,
        )


def _refuse_response(cause: str) -> None:
    if cause:
        raise InputError(f"`response`: is not that of this part: {cause}")


def _check(given: Tolerances, structure: Structure) -> None:
    board = bool(structure.vias)
    for name, low, high in (
        ("sigma_um", 0, 20 * structure.guide.width_mm),
        ("drill_sigma_um", 0, 200 * board),
        ("hole_sigma_um", 0, 200 * board),
        ("permittivity_sigma", 0, 0.1 * structure.guide.permittivity * board),
        ("samples", 1, MAX_SAMPLES),
        ("wanted_yield", 0.01, 0.999),
        ("expansion_ppm", -100, 500),
        ("permittivity_ppm", -2000, 2000),
    ):
        if not low <= (value := getattr(given, name) or 0) <= high:
            cause = f"{value:g} is outside {low:g} to {high:g}" if high else "is for SIW parts only"
            raise InputError(f"`{name}`: {cause}")


def _sensitivities(monte_carlo: MonteCarlo, structure: Structure) -> tuple[Sensitivity, ...]:
    sources = monte_carlo.sources
    unit = np.eye(len(sources.names))
    key = monte_carlo.perturbed.specification.leading.key
    nominal, *others = monte_carlo.at(np.vstack([0 * unit[:1], unit, -unit])).margins(key)
    lost = nominal - np.reshape(others, (2, -1)).min(axis=0)
    names = ["via_diameter_mm" if name == DRILL else name for name in sources.names]
    of_permittivity = 2 * structure.guide.permittivity * sources.wavenumber_changes
    sigmas = sources.changes.max(axis=1) + of_permittivity
    columns = (each.tolist() for each in (sigmas, _shifts_mhz(monte_carlo, structure), lost))
    found = [Sensitivity(*row) for row in zip(names, *columns, strict=True)]
    return tuple(sorted(found, key=lambda each: -each.return_loss_lost_db))


def _shifts_mhz(monte_carlo: MonteCarlo, structure: Structure) -> Reals:
    """For each source of error, the part of its change in S that looks like a shift in frequency."""
    perturbed, by_permittivity = monte_carlo.perturbed, monte_carlo.sources.wavenumber_changes
    omega, no_change = np.linspace(-1, 1, _SHIFT_POINTS), perturbed.no_change
    band = merged(*(each.frequency_ghz(omega) for each in perturbed.specification.bands))
    higher = band * (1 + _DIFFERENCE_STEP)
    s, derivatives = perturbed.model.solve(band, no_change, perturbed.errors)
    above = perturbed.model.solve(higher, no_change)[0] / feed_transfer(structure, higher)
    feeds = feed_transfer(structure, band)
    by_frequency = (above - s / feeds) / _DIFFERENCE_STEP
    shifts = np.tensordot(derivatives / feeds, by_frequency.conj(), 3).real
    shifts /= np.vdot(by_frequency, by_frequency).real
    return -1e3 * band.mean() * (shifts + by_permittivity)


def _temperature_range(monte_carlo: MonteCarlo, drift: float) -> tuple[float, float]:
    """By bisection to half a kelvin. Uniform expansion scales all frequencies alike."""
    perturbed = monte_carlo.perturbed

    def holds(kelvin: float) -> bool:
        drifted = perturbed.specification.with_drift(1 + drift * kelvin, 1 + drift * kelvin)
        no_errors = np.zeros((1, len(perturbed.errors)))
        return not replace(perturbed, specification=drifted).sample(no_errors).missing()[0]

    def end(bad: float) -> float:
        good = 0.0
        while abs(bad - good) > 0.5:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if holds(middle) else (good, middle)
        return good

    return (end(-_MOST_KELVIN), end(_MOST_KELVIN)) if holds(0) else (0.0, 0.0)
