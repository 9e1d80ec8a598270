"""Prototypes for a data sheet, chosen by the circuit alone. The metal may need another order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.cavity_model import unloaded_q
from cavitas.geometry.plans.inline import rough_filter
from cavitas.kinds.registry import KINDS
from cavitas.spec import Spec
from cavitas.spec.requirements import Requirements, StopbandRange
from cavitas.spec.response import Response
from cavitas.synthesis.prototype import Prototype

LEAST_SPARE_DB, USUAL_SPARE_DB = 1.0, 6.0
"""How much better than its limit a prototype's match is. At 6 dB, half the limit is left to scatter."""

ORDER_TOO_LOW = "topology.order: is too low for the zeros of this section"

_USUAL_GUARD = 0.01
"""Without tolerances, this fraction of the band is added at each edge."""

_GUARD_FRACTION = 0.35
"""No guard band takes more than this fraction of the way to a stop band."""

_MATCH_FRACTION = 0.8
"""Of the rejection that is to spare, this much is traded for match, decibel for decibel."""

_STOPBAND_POINTS = 60
"""Spaced evenly in 1/Ω, these find the lobe beyond a zero within 0.1 dB."""

_BEYOND_THE_EDGE, _FURTHEST_BEYOND = 0.03, 1.0
"""A zero is first tried this fraction of Ω into its stop band, and never further than this."""


@dataclass(frozen=True)
class Choice:
    """The prototype of a part's shortest path. `spare_db` is what its circuit has over the stop bands."""

    order: int
    band: Band
    return_loss_db: float
    zeros_ghz: tuple[float, ...] = ()
    section: str | None = None
    spare_db: float = np.inf
    section_starts: tuple[int, ...] = ()

    def applied(self, spec: Spec) -> Spec:
        """The data sheet with this circuit."""
        match, topology = KINDS[spec.topology.kind].of_order(spec, self.order, self.return_loss_db)
        response = Response(
            center_ghz=round(self.band.center_ghz, 6),
            bandwidth_mhz=round(self.band.bandwidth_mhz, 3),
            return_loss_db=round(match, 2),
            unloaded_q=half_wave_q(spec),
            zeros_ghz=tuple(round(zero, 6) for zero in self.zeros_ghz),
        )
        keys = {"section": self.section, "section_starts": self.section_starts}
        section = {key: value for key, value in keys.items() if value}
        return spec.choosing(response, **topology, **section)


def sheet_of(spec: Spec) -> Requirements:
    """The [requirements] of a spec that has them."""
    assert spec.requirements is not None
    return spec.requirements


def stopbands_of(spec: Spec) -> tuple[StopbandRange, ...]:
    """The ranges that decide the order: the stop bands, and a filter's like `limits` on S21."""
    sheet = sheet_of(spec)
    if spec.topology.kind != "filter":
        return sheet.stopbands
    return *sheet.stopbands, *sheet.stopbands_in_limits(2, sheet.span_ghz).values()


def half_wave_q(spec: Spec) -> float | None:
    """That of a plain cavity in the spec's guide, if it has one."""
    if not (
        (spec.waveguide and spec.has_guide)
        or (spec.siw and spec.siw.via_diameter_mm and spec.siw.via_pitch_mm)
    ):
        return None
    layout = rough_filter(spec.guide(), 1, spec.center_ghz)
    return unloaded_q(layout, layout.cavities[0], spec.center_ghz)


def drift_of(spec: Spec) -> tuple[float, float]:
    """The least and the greatest factor that temperature puts on a part's frequencies."""
    expansion, permittivity = spec.drifts_ppm
    least, most = sorted(1 - 1e-6 * (expansion + permittivity / 2) * k for k in spec.warming_k)
    return least, most


def guarded_band(spec: Spec, detuning: float | None = None) -> Band:
    """The pass band, widened for temperature, and by this fraction of its frequency at each edge."""
    sheet, (least, most) = sheet_of(spec), drift_of(spec)
    low, high = sheet.matched_ghz[0] / most, sheet.matched_ghz[1] / least
    guard = _USUAL_GUARD * (high - low) if detuning is None else detuning * sheet.center_ghz
    ends = np.array([end for each in stopbands_of(spec) for end in each.range_ghz])
    below = low - ends[ends < sheet.center_ghz].max(initial=0) / least
    above = ends[ends > sheet.center_ghz].min(initial=np.inf) / most - high
    if min(below, above) <= 0:
        raise SpecError("process.temperature_c: the drift carries a stop band into the pass band")
    low -= min(guard, _GUARD_FRACTION * below)
    high += min(guard, _GUARD_FRACTION * above)
    if spec.has_guide:
        low, high = np.clip([low, high], *spec.guide().usable_ghz).tolist()
    return Band.between(low, high)


def _choices(spec: Spec, order: int, band: Band, section: str | None) -> Iterator[Choice]:
    """The prototypes of this order that a section can make, the one with the most zeros first."""
    sheet = sheet_of(spec)
    omega, wanted = stopband_points(spec, band)
    edges = [side * np.abs(own).min() for side in (-1, 1) if len(own := omega[side * omega > 0])]

    def spare(zeros: Reals) -> Reals:
        prototype = Prototype(order, sheet.match_db, tuple(zeros.astype(complex).tolist()))
        return -10 * np.log10(prototype.transmitted_power(omega) + 1e-100) - wanted

    def placed(nearest: Reals) -> Reals:
        """Zeros beyond these edges, where they leave the most to spare. A pair stays a pair."""
        from scipy.optimize import minimize

        count = 1 if section == "quadruplets" else len(nearest)
        found = minimize(
            lambda x: -spare(nearest * (1 + x**2)).min(),
            np.full(count, _BEYOND_THE_EDGE**0.5),
            method="Nelder-Mead",
            bounds=[(0, _FURTHEST_BEYOND**0.5)] * count,
            options={"xatol": 1e-3, "fatol": 0.02},
        )
        return nearest * (1 + found.x**2)

    options: list[list[float]] = [[]]
    if edges and section == "quadruplets":
        options = [[side * min(map(abs, edges)) for side in (-1, 1)]]
    elif edges and section:
        harder = [edge for edge in edges if edge * omega[spare(np.empty(0)).argmin()] > 0]
        options = [edges, harder] if len(edges) > 1 and section != "doublet" else [harder]
    for option in (each for each in options if len(each) <= order):
        zeros = placed(np.array(option)) if option else np.empty(0)
        least = float(spare(zeros).min(initial=np.inf))
        better = float(np.clip(_MATCH_FRACTION * least, LEAST_SPARE_DB, USUAL_SPARE_DB))
        at = tuple(band.frequency_ghz(zeros).tolist())
        yield Choice(order, band, sheet.match_db + better, at, section, least - better)


def adequate_choices(
    spec: Spec, orders: range, band: Band, section: str | None, spare_db: float | None = None
) -> Iterator[Choice]:
    """The prototypes whose circuits have the rejection, from the lowest order.

    Each must have `spare_db` more. Without that, those of the highest order are given in any case.
    """
    for order in orders:
        for choice in _choices(spec, order, band, section):
            if choice.spare_db >= (spare_db or 0) or (spare_db is None and order == orders[-1]):
                yield choice


def resolved(spec: Spec) -> Spec:
    """The spec itself; or for a data sheet with no circuit yet, with the least circuit that meets it.

    If none does, it has the highest order that may be tried.
    """
    kind, sheet = KINDS[spec.kind_name], spec.requirements
    if not (sheet and sheet.passbands_ghz) or spec.response or kind.specification:
        return spec
    if kind.choose:
        return kind.choose(spec)
    fault, orders = SpecError(ORDER_TOO_LOW), kind.orders(spec)
    for choice in adequate_choices(spec, orders, guarded_band(spec), spec.topology.section):
        try:
            kind.circuit(chosen := choice.applied(spec))
        except SpecError as error:
            fault = error
        else:
            return chosen
    raise fault


def stopband_points(spec: Spec, band: Band) -> tuple[Reals, Reals]:
    """Values of Ω over the stop bands, and the rejection that each needs."""
    (least, most), omega, wanted = drift_of(spec), [np.empty(0)], [np.empty(0)]
    for each in stopbands_of(spec):
        low, high = each.range_ghz
        ends = band.omega([max(low, high / 100) / most, high / least])
        omega.append(1 / np.linspace(1 / ends[0], 1 / ends[1], _STOPBAND_POINTS))
        wanted.append(np.full(_STOPBAND_POINTS, each.rejection_db))
    return np.concatenate(omega), np.concatenate(wanted)
