"""Sensitivities, yield, thermal drift and power handling of a designed part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import skrf
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

from cavitas.acceptance.figures import ROUNDING
from cavitas.acceptance.verdict import NotJudged
from cavitas.calibration.causes import Cause, dimension_cause, process_cause
from cavitas.calibration.masks import tuning_frequencies
from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.guide import EXPANSION_PPM_PER_K, FREE_SPACE_OHMS, LIGHT_MM_GHZ
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.cavity_model import with_wall_loss
from cavitas.kinds.from_spec import target_of
from cavitas.pipeline.part import Part
from cavitas.pipeline.scatter import Scatter
from cavitas.pipeline.strategies import model_basis
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.target import Target

MAX_SAMPLES = 1_000_000
AIR_BREAKDOWN_V_PER_M = 2.9e6

_SEARCH_SAMPLES = 1000
"""Enough to find the tolerance for a wanted yield within about a point of yield."""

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
        expansion_ppm: Per kelvin. By default that of the spec's metal, or of copper on a board.
        permittivity_ppm: SIW: the permittivity's drift per kelvin.
    """

    sigma_um: float = 5.0
    drill_sigma_um: float = 0.0
    permittivity_sigma: float = 0.0
    samples: int = 10_000
    wanted_yield: float = 0.9
    expansion_ppm: float | None = None
    permittivity_ppm: float = 0.0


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
        yield_: The share of the samples that meet them all, from 0 to 1.
        return_losses_db: The worst return loss of each sample.
        sensitivities: What each cause does alone, the most harmful first.
        scale_for_yield: The factor on all tolerances that gives the wanted yield; 0 if none does.
        drift_khz_per_k: Of the band's centre.
        temperature_range_k: How far the part may cool and warm before it misses its spec.
        peak_field_v_per_m: For 1 W into the worst port.
        breakdown_power_w: In dry air at sea level, with no margin.
        basis: What was judged, where that is a model of the part.
    """

    tolerances: Tolerances
    target: Target
    yield_: float
    return_losses_db: Reals
    sensitivities: tuple[Sensitivity, ...]
    scale_for_yield: float
    drift_khz_per_k: float
    temperature_range_k: tuple[float, float]
    peak_field_v_per_m: float
    breakdown_power_w: float
    basis: str = ""

    @property
    def not_judged(self) -> tuple[NotJudged, ...]:
        """The limits that apply to nothing in this part, and so are not in the yield."""
        idle = (each.quantity for each in self.target.requirements if not each.entries)
        return tuple(dict.fromkeys(NotJudged(of.key, of.label, of.absent) for of in idle))

    def __repr__(self) -> str:
        return (
            f"<ToleranceStudy: yield {self.yield_:.1%} at σ = {self.tolerances.sigma_um:g} µm, "
            f"{self.drift_khz_per_k:.0f} kHz/K, breakdown at {self.breakdown_power_w:.3g} W>"
        )


def tolerance(
    part: Part, response: skrf.Network, given: Tolerances | None = None
) -> ToleranceStudy:
    """Yield, sensitivities, thermal drift and power handling of a designed part.

    It is a Monte Carlo run on the solver's derivatives. The samples are seeded, so it repeats.

    Args:
        part: From a design, or from `load_part`.
        response: Its simulated response, from the design or from `load_response`.
        given: The tolerances; by default σ = 5 µm on every dimension.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter"])
        >>> result = cavitas.design(spec)
        >>> tight = cavitas.Tolerances(sigma_um=0.2)
        >>> study = cavitas.tolerance(result.part, result.response, tight)
        >>> study.yield_, round(study.drift_khz_per_k)
        (1.0, -253)
        >>> cavitas.save_tolerance(study, "out")
    """
    given, layout = given or Tolerances(), part.layout
    built = with_wall_loss(buildable(part.circuit), layout)
    target = target_of(part.spec, part.circuit, layout.guide.usable_ghz, built)
    causes, sigmas = _causes(part, given)
    with threadpool_limits(1):
        drift = -1e-6 * (_expansion_ppm(part, given) + given.permittivity_ppm / 2)
        response = _extended(part, target, response, drift)
        scatter = Scatter.of(layout, target, causes, response)
        samples = np.random.default_rng(0).standard_normal((given.samples, len(causes))) * sigmas
        met, matches = scatter.judge(samples)
        field = _peak_field(part)
        return ToleranceStudy(
            given,
            target,
            float(met.mean()),
            matches,
            _sensitivities(scatter, causes, sigmas),
            _scale_for(scatter, samples[:_SEARCH_SAMPLES], given.wanted_yield),
            1e6 * part.circuit.band.center_ghz * drift,
            _temperature_range(target, response, drift),
            field,
            (AIR_BREAKDOWN_V_PER_M / field) ** 2,
            model_basis(layout, bool(layout.slots)),
        )


def _causes(part: Part, given: Tolerances) -> tuple[list[Cause], Reals]:
    layout = part.layout
    for name, value, low, high in (
        ("sigma_um", given.sigma_um, 0, 20 * layout.guide.width_mm),
        ("drill_sigma_um", given.drill_sigma_um, 0, 200 * bool(layout.vias)),
        (
            "permittivity_sigma",
            given.permittivity_sigma,
            0,
            0.1 * layout.guide.permittivity * bool(layout.vias),
        ),
        ("samples", given.samples, 1, MAX_SAMPLES),
        ("wanted_yield", given.wanted_yield, 0.01, 0.999),
        ("expansion_ppm", given.expansion_ppm or 0, -100, 500),
        ("permittivity_ppm", given.permittivity_ppm, -2000, 2000),
    ):
        if not low <= value <= high:
            raise InputError(
                f"`{name}`: {value:g} is outside {low:g} to {high:g}"
                if high
                else f"`{name}`: is for SIW parts only"
            )
    pairs = [(dimension_cause(name, layout), given.sigma_um / 1e3) for name in layout.dimensions]
    for name, sigma in (
        ("via_diameter_mm", given.drill_sigma_um / 1e3),
        ("permittivity", given.permittivity_sigma),
    ):
        pairs += [(process_cause(name, layout), sigma)] if sigma else []
    return [cause for cause, _ in pairs], np.array([sigma for _, sigma in pairs])


def _sensitivities(
    scatter: Scatter, causes: Sequence[Cause], sigmas: Reals
) -> tuple[Sensitivity, ...]:
    nominal, *others = scatter.judge(np.vstack([0 * sigmas, np.diag(sigmas), -np.diag(sigmas)]))[1]
    lost = nominal - np.reshape(others, (2, -1)).min(axis=0)
    circuit = scatter.masks.target.built
    shifts = (
        -scatter.surrogate.mapping[: len(circuit.resonators)].mean(axis=0)
        * circuit.band.bandwidth_mhz
        / 2
    )
    rows = zip(causes, sigmas.tolist(), (shifts * sigmas).tolist(), lost.tolist(), strict=True)
    found = [Sensitivity(cause.name, *numbers) for cause, *numbers in rows]
    return tuple(sorted(found, key=lambda each: -each.return_loss_lost_db))


def _scale_for(scatter: Scatter, samples: Reals, wanted: float) -> float:
    """By bisection between 1/128 and 128; 0 if even the least is too much."""
    low, high = -7.0, 7.0
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if scatter.judge(samples * 2**middle)[0].mean() >= wanted
            else (low, middle)
        )
    return 2**low if low > -7 else 0.0


def _expansion_ppm(part: Part, given: Tolerances) -> float:
    metal = (part.spec.waveguide.metal or "aluminium") if part.spec.waveguide else "copper"
    return EXPANSION_PPM_PER_K[metal] if given.expansion_ppm is None else given.expansion_ppm


def _extended(part: Part, target: Target, response: skrf.Network, drift: float) -> skrf.Network:
    """The response, and beyond it the planar FEM's, as far as any requirement can drift."""
    frequency, reach = frequencies_ghz(response), 1 + _MOST_KELVIN * abs(drift)
    needed = np.append(
        tuning_frequencies(target, 0), np.outer([1 / reach, reach], target.stopband_ghz)
    )
    low, high = np.clip([needed.min(), needed.max()], *target.usable_ghz)
    wide = np.linspace(low, high, 1001)
    step = wide[1] - wide[0]
    more = wide[(wide < frequency[0] - step / 2) | (wide > frequency[-1] + step / 2)]
    if not len(more):
        return response
    s = np.concatenate([response.s, PlanarFem().solve(part.layout, more).network.s])
    order = np.argsort(whole := np.append(frequency, more))
    return make_network(whole[order], s[order])


def _temperature_range(target: Target, response: skrf.Network, drift: float) -> tuple[float, float]:
    """Uniform expansion scales all frequencies alike."""
    frequency, grid = frequencies_ghz(response), target.frequencies_ghz
    curve = CubicSpline(frequency, response.s)

    def holds(kelvin: float) -> bool:
        s = curve(np.clip(grid / (1 + drift * kelvin), frequency[0], frequency[-1]))
        return all(
            each.margin(grid, s) >= -ROUNDING
            for each in target.applicable
            if each.limit is not None
        )

    if not holds(0.0):
        return 0.0, 0.0
    ends = []
    for limit in (-_MOST_KELVIN, _MOST_KELVIN):
        good, bad = 0.0, limit
        while abs(bad - good) > 0.5:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if holds(middle) else (good, middle)
        ends.append(good)
    return ends[0], ends[1]


def _peak_field(part: Part) -> float:
    """The largest |E| for 1 W into any one port, at the centre or an edge of the band.

    The solver's unit wave carries b/(2ωµ) watts.
    """
    frequency = part.circuit.band.frequency_ghz([-1, 0, 1])
    field = PlanarFem().solve(part.layout, frequency).field
    assert field is not None
    per_height = 4 * math.pi * FREE_SPACE_OHMS / (LIGHT_MM_GHZ * part.layout.guide.height_mm)
    return max(
        1e3 * math.sqrt(per_height * f) * float(np.abs(field(f).values).max()) for f in frequency
    )
