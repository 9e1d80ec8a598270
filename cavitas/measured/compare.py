"""Comparison of a measured part with its design, and diagnosis of the differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations
from typing import cast

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.figures import Figure, summary
from cavitas.acceptance.sampling import merged, within
from cavitas.acceptance.verdict import NotJudged, Verdict
from cavitas.calibration.extraction.causes import Cause, changed, process_cause
from cavitas.calibration.objectives.masks import tuning_frequencies
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import frequencies_ghz, lacks_phase, make_network, resampled, thinned
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.layout import Layout
from cavitas.kinds.from_spec import target_of
from cavitas.measured.faults import Fault as Fault
from cavitas.measured.faults import dimension_faults
from cavitas.measured.fitting import Explanation, explain, milling_causes
from cavitas.measured.likely_cause import likely_cause
from cavitas.measured.resolution import coarsely_sampled
from cavitas.measured.serials import checked_serial
from cavitas.measured.shifts import BandShift, band_shifts, is_covered
from cavitas.pipeline.part import Part
from cavitas.spec import Spec, parse_spec
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.target import Target

POOR_FIT = 0.05
"""If the rms error in S is above this, a fit does not explain the data."""

_CHANNEL_OMEGA = 2.0
"""A channel is fitted out to this |Ω|, which includes a badly detuned resonator."""

_FIT_POINTS = 800
"""The most frequencies in a fit, times the number of ports."""

_MAX_SIGMA = 2e-3
"""In guide widths. A cavity that is known no better than an ordinary milling error is not known."""

_FEWEST_FITTED = 5
"""The fewest points in a pass band from which a fit is tried."""

_MAX_CORRELATION = 0.95
"""Two causes cannot be distinguished if their correlation exceeds this."""


@dataclass(frozen=True)
class Estimate:
    """A fitted process value."""

    value: float
    sigma: float
    nominal: float


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`.

    Attributes:
        part: The designed part.
        target: The requirements that the measurement was judged by.
        measured: The data.
        simulated: The design's response.
        figures: The figures of the measurement.
        designed: The figures of the simulation.
        faults: The estimated error of each cavity and coupling, the most harmful first.
        fault_residual: The rms error in S that those faults leave; None for data with no phase.
        fit: The fitted process values, by their spec keys.
        fit_residual: The rms error in S that they leave, if any were fitted.
        fitted: The response with those values.
        warnings: Warnings about the fits.
        not_judged: The limits that the measurement cannot decide, with the reasons.
        band_shifts: For each pass band that the sweep shows, its shift and its change in width.
        likely_cause: Sentences on what most likely made the part differ from its design.
        serial: The serial number of the unit that was measured, if it was given.
    """

    part: Part
    target: Target
    measured: skrf.Network
    simulated: skrf.Network
    figures: tuple[Figure, ...]
    designed: tuple[Figure, ...]
    faults: tuple[Fault, ...] = ()
    fault_residual: float | None = None
    fit: dict[str, Estimate] = field(default_factory=dict)
    fit_residual: float | None = None
    fitted: skrf.Network | None = None
    warnings: tuple[str, ...] = ()
    not_judged: tuple[NotJudged, ...] = ()
    band_shifts: tuple[BandShift, ...] = ()
    likely_cause: str = ""
    serial: str = ""

    @property
    def verdict(self) -> Verdict:
        """The measured figures against their limits."""
        return Verdict(self.figures, self.not_judged, "by the measured part")

    @property
    def met(self) -> bool:
        """Whether the measurement decides every limit, and all are met."""
        return self.verdict.met

    def __repr__(self) -> str:
        return f"<Comparison: {summary(self.figures)}. {self.verdict}>"

    @property
    def shifts(self) -> dict[str, float]:
        """Measured minus simulated, for centre, bandwidth and loss, over all the pass bands."""
        keys = ("center_mhz", "bandwidth_mhz", "loss_db")
        values = {key: [getattr(each, key) for each in self.band_shifts] for key in keys}
        known = {key: [x for x in each if x is not None] for key, each in values.items()}
        means = {key: float(np.mean(each)) for key, each in known.items() if each}
        # Where a spec has these figures, their own differences agree with the table beside them.
        designed = {figure.key: figure.value for figure in self.designed}
        names = dict(
            zip(("center_3db_mhz", "bandwidth_3db_mhz", "excess_loss_db"), keys, strict=True)
        )
        both = [f for f in self.figures if f.key in designed and f.key in names]
        return means | {names[f.key]: f.value - designed[f.key] for f in both}

    @property
    def findings(self) -> str:
        """The shift of each pass band and the likely cause, in sentences."""
        return " ".join([*map(str, self.band_shifts), self.likely_cause]).strip()

    @property
    def corrected_spec(self) -> Spec:
        """The spec with the fitted values, for the second build."""
        tables = (spec := self.part.spec).written_tables()
        table = tables["siw" if "siw" in tables else "waveguide"]
        for name, estimate in self.fit.items():
            earlier = table.get(name, 0.0) if name == "cutter_offset_mm" else 0.0
            table[name] = float(f"{estimate.value + earlier:.5g}")
        if "conductivity_s_per_m" in self.fit:
            for key in ("metal", "plating", "plating_um"):
                table.pop(key, None)
        if "permittivity" in self.fit and spec.siw and spec.roughness_um:
            fitted = self.fit["permittivity"].value
            table |= spec.siw.keys_for(fitted, spec.roughness_um, spec.finish_ghz)
        if self.fit and not spec.roughness_um and (spec.requirements or spec.process):
            # What was fitted to smooth walls already holds the effect of the real ones.
            tables["process"] = tables.get("process", {}) | {"roughness_um": 0.0}
        if "via_diameter_mm" in self.fit:
            table["via_diameter_mm"] = round(table["via_diameter_mm"], 3)
        return parse_spec(tables, "the corrected spec")


def compare(
    part: Part,
    simulated: skrf.Network,
    measured: skrf.Network,
    fit: Sequence[str] = (),
    progress: Callable[[str], None] = lambda _: None,
    serial: str = "",
) -> Comparison:
    """Check a measurement against the limits, and estimate errors in dimensions and process values.

    A limit that the sweep does not reach, samples too coarsely, or lacks entries for is not judged,
    and the spec is then not met.

    Args:
        part: From a design, or from `load_part`.
        simulated: Its response, from the design or from `load_response`.
        measured: Entries that were not measured are NaN. The fits need it to cover the pass bands.
        fit: Process values to fit, by their spec keys, such as "via_diameter_mm".
        progress: Takes a line of text before each fit.
        serial: The serial number of the unit, for the reports.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter"])
        >>> result = cavitas.design(spec)
        >>> measured = cavitas.simulate(result.part, points=401)
        >>> found = cavitas.compare(result.part, result.response, measured)
        >>> print(found.verdict)
        Spec met by the measured part.
        >>> cavitas.save_comparison(found, "out")
    """
    if part.circuit is None:
        return _judged_alone(part, simulated, measured, fit, serial)
    layout, circuit = part.layout, buildable(part.circuit)
    process = [process_cause(name, layout) for name in dict.fromkeys(fit)]
    judged, frequency, data = verdict_and_data(part, simulated, measured, serial)
    lacking = uncovered(judged)
    if not lacking and not np.nan_to_num(data).any():
        lacking = "the measurement has no phase"
    if lacking:
        if process:
            raise InputError(f"`fit`: needs phases over every pass band, and {lacking}")
        note = f"{lacking}, so it cannot show which dimensions are off"
        return diagnosed(replace(judged, warnings=(*judged.warnings, note)))
    *drivers, loss = milling_causes(layout)

    def explained(causes: Sequence[Cause]) -> tuple[Explanation, Reals]:
        found = explain(layout, circuit, causes, frequency, data)
        if layout.is_planar:
            return found, found.changes
        # The planar slot model has a small bias, which a fit to the 3D response measures.
        reference: Complexes = np.where(np.isnan(data), np.nan, resampled(simulated, frequency).s)
        return found, found.changes - explain(layout, circuit, causes, frequency, reference).changes

    notes, estimates = [], {}
    with threadpool_limits(1):
        progress("fitting each resonator and coupling")
        by_dimension, errors = explained([*drivers, loss])
        if process:
            progress(f"fitting {', '.join(cause.name for cause in process)}")
            by_process, changes = explained(process)
            for cause, change, sigma in zip(process, changes, by_process.sigmas, strict=True):
                value = cause.value(change)
                spread = abs(cause.value(change + sigma) - value)
                estimates[cause.name] = Estimate(value, spread, cause.nominal)
            notes += _fit_warnings(process, by_process)
            fitted = make_network(frequency, by_process.s)
            judged = replace(judged, fit=estimates, fit_residual=by_process.residual, fitted=fitted)
    if by_dimension.residual > POOR_FIT:
        notes.append(
            f"no change of dimensions explains the data (rms error {by_dimension.residual:.2f}); check the port order and the calibration"
        )
    faults = dimension_faults(layout, circuit, drivers, errors, by_dimension)
    warnings = (*notes, *judged.warnings)
    judged = replace(judged, faults=faults, fault_residual=by_dimension.residual, warnings=warnings)
    return diagnosed(judged, lambda: changed(layout, [*drivers, loss], errors))


def _judged_alone(
    part: Part, simulated: skrf.Network, measured: skrf.Network, fit: Sequence[str], serial: str
) -> Comparison:
    """For a part with no circuit, which the fits need."""
    if fit:
        raise InputError("`fit`: needs a part of cavities, and this one has no coupling matrix")
    judged = _judged(part, cast(Target, part.specification()), simulated, measured, serial)
    note = "a part with no coupling matrix is judged, but its dimensions are not fitted"
    shifts = band_shifts(judged.target, simulated, measured)
    left = coarsely_sampled(judged.target, simulated, measured, judged.not_judged)
    reasons = {each.key: each.reason for each in left}
    figures = tuple(replace(f, not_judged=reasons.get(f.key, f.not_judged)) for f in judged.figures)
    judged = replace(judged, figures=figures, not_judged=(*judged.not_judged, *left))
    return replace(judged, band_shifts=shifts, warnings=(*judged.warnings, note))


def diagnosed(found: Comparison, fitted: Callable[[], Layout] | None = None) -> Comparison:
    """With the shift of each pass band, and the likely cause. `fitted` gives the part with its faults."""
    target, is_explained = found.target, fitted and _is_conclusive(found)

    @cache
    def modelled() -> tuple[skrf.Network, skrf.Network]:
        assert fitted is not None
        solve, sweep = PlanarFem().solve, target.sweep_ghz(*target.usable_ghz)
        return solve(found.part.layout, sweep).network, solve(fitted(), sweep).network

    with threadpool_limits(1):
        model = modelled if is_explained else None
        shifts = band_shifts(target, found.simulated, found.measured, model)
        cause = likely_cause(found.part, target, shifts, found.faults if is_explained else ())
    shown = {each.range_ghz for each in shifts}
    notes = [
        f"the sweep shows too little of the pass band of {_span(np.array(band.edges_ghz))} to give its shift"
        for band in target.paths.bands
        if band.edges_ghz not in shown
    ]
    return replace(
        found, band_shifts=shifts, likely_cause=cause, warnings=(*found.warnings, *notes)
    )


def _is_conclusive(found: Comparison) -> bool:
    """Whether the fitted dimensions explain the data, and the data determines most cavities."""
    sigmas = [each.sigma_um for each in found.faults if each.detuning_mhz is not None]
    is_known = np.median(sigmas) < 1e3 * _MAX_SIGMA * found.part.layout.guide.width_mm
    return bool(is_known and (found.fault_residual or 0) <= POOR_FIT)


def verdict_and_data(
    part: Part, simulated: skrf.Network, measured: skrf.Network, serial: str = ""
) -> tuple[Comparison, Reals, Complexes]:
    """The verdict with no fit, then frequencies around the band and the measured S there.

    Entries with no phase are NaN. Raises `InputError` for wrong ports, or a sweep of another range.
    """
    target = target_of(part.spec, part.circuit, part.layout.guide.usable_ghz)
    judged = _judged(part, target, simulated, measured, serial)
    frequency = _fitting_frequencies(measured, simulated, target)
    data = measured.s[np.searchsorted(frequencies_ghz(measured), frequency)]
    return judged, frequency, np.where(lacks_phase(data), np.nan, data)


def _judged(
    part: Part, target: Target, simulated: skrf.Network, measured: skrf.Network, serial: str
) -> Comparison:
    serial, target = checked_serial(serial), target.for_one_part()
    _check_sweep(measured, simulated, target)
    verdict = target.verdict(measured, others=part.figures)
    partial = ("the figures cover only the entries that were measured",)
    warnings = partial if np.isnan(measured.s).any() else ()
    judged = Comparison(part, target, measured, simulated, verdict.figures, target.judge(simulated))
    return replace(judged, warnings=warnings, not_judged=verdict.not_judged, serial=serial)


def uncovered(found: Comparison) -> str:
    """Why the sweep is too short or too coarse for a fit; empty if it is not."""
    frequency = frequencies_ghz(found.measured)
    for band in found.target.bands:
        if not is_covered(frequency, band, _FEWEST_FITTED):
            return (
                f"the measurement, {_span(frequency)}, does not cover the pass band of "
                f"{_span(np.array(band.edges_ghz))} with {_FEWEST_FITTED} points or more"
            )
    return ""


def _span(frequency_ghz: Reals) -> str:
    return f"{frequency_ghz.min():.6g} to {frequency_ghz.max():.6g} GHz"


def _check_sweep(measured: skrf.Network, simulated: skrf.Network, target: Target) -> None:
    if measured.nports != simulated.nports:
        raise InputError(
            f"the design has {simulated.nports} ports, and the measurement {measured.nports}"
        )
    frequency = frequencies_ghz(measured)
    ranges = np.array([each.range_ghz for each in target.applicable])
    if not ((ranges[:, 0] <= frequency[-1]) & (ranges[:, 1] >= frequency[0])).any():
        raise InputError(
            f"the measurement, {_span(frequency)}, does not cover any part of a band "
            f"that has a limit; those lie within {_span(ranges)}"
        )


def _fitting_frequencies(measured: skrf.Network, simulated: skrf.Network, target: Target) -> Reals:
    """Those of the measurement's own frequencies that lie around the pass bands."""
    if target.limits.channels:
        windows = [band.frequency_ghz([-_CHANNEL_OMEGA, _CHANNEL_OMEGA]) for band in target.bands]
    else:
        width = np.ptp([band.edges_ghz for band in target.circuit_bands])
        windows = [tuning_frequencies(target)[[0, -1]] + np.array([-0.5, 0.5]) * width]
    # The simulation may reach into distant stop bands, where the fit's circuit does not hold.
    near = target.sweep_ghz(*target.usable_ghz)[[0, -1]]
    frequency, known = frequencies_ghz(measured), frequencies_ghz(simulated)[[0, -1]].clip(*near)
    max_points = _FIT_POINTS // measured.nports // len(windows)
    inside = (frequency[within(frequency, tuple(np.clip(each, *known)))] for each in windows)
    return merged(*(thinned(each, max_points) for each in inside))


def _fit_warnings(causes: Sequence[Cause], found: Explanation) -> list[str]:
    correlation = found.covariance / np.outer(found.sigmas, found.sigmas)
    notes = [
        f"{causes[a].name} and {causes[b].name} cannot be told apart (correlation "
        f"{correlation[a, b]:+.3f}); measure one of them some other way"
        for a, b in combinations(range(len(causes)), 2)
        if abs(correlation[a, b]) > _MAX_CORRELATION
    ]
    if found.residual > POOR_FIT:
        notes.append(
            f"the fitted values do not explain the data (rms error {found.residual:.2f}); do not trust them"
        )
    return notes
