"""From a measurement of a part with screws, how far to turn each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.transmission import InsertionLoss
from cavitas.acceptance.verdict import Verdict
from cavitas.calibration.correction.fem import FineFem
from cavitas.calibration.extraction.causes import changed
from cavitas.calibration.objectives.margin import MostMargin
from cavitas.calibration.objectives.margin_step import MIN_SIGMAS, SUFFICIENT_SIGMAS
from cavitas.calibration.progress import RunLog
from cavitas.calibration.screws.compensation import SETTING_TURNS
from cavitas.calibration.stages import Bare
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.core.errors import InputError
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.layout import Layout
from cavitas.geometry.screws import SHALLOWEST
from cavitas.measured.compare import POOR_FIT, Comparison, diagnosed, uncovered, verdict_and_data
from cavitas.measured.faults import Fault, dimension_faults
from cavitas.measured.fitting import explain, line_shapes, milling_causes, port_lines
from cavitas.measured.screw_depths import ScrewCompensation, equivalent_depths
from cavitas.measured.serials import checked_serial, is_same_unit
from cavitas.measured.shifts import band_shifts
from cavitas.pipeline.part import Part
from cavitas.synthesis.buildable import buildable

_SOLVES, _ENOUGH = 4, 0.8
"""Margin is sought up to this fraction of the design's own. More would only cost longer turns."""

_AT_AN_END = 0.03
"""A screw within this fraction of its travel from either end has none left."""

_AT_THEIR_BEST = 1.5 * SETTING_TURNS
"""Smaller turns than this gain nothing that a hand could hold."""

_KNOWN_OMEGA = 3.0
"""Past this |Ω| the port lines were not fitted, and are held as they are there."""


@dataclass(frozen=True)
class TuningStep:
    """Where a round of tuning leaves a part; all that the next round needs of it.

    Attributes:
        number: Of the round, from 1.
        turns: By the name of each screw, how far to turn it. Positive is inward.
        depths_mm: Where each screw then stands.
        errors_um: How far each dimension seemed to be off in this round's measurement, with
            the screws taken to stand as designed.
        serial: The serial number of the unit; empty if none was given.
    """

    number: int
    turns: Mapping[str, float]
    depths_mm: Mapping[str, float]
    errors_um: Mapping[str, float] = field(default_factory=dict)
    serial: str = ""


@dataclass(frozen=True)
class ScrewAdvice:
    """What `tune` finds.

    Attributes:
        step: The turns.
        comparison: The measurement, its verdict, and the dimensions that seem off.
        expected: What should be measured after the turns, through the same lines at the ports.
        expected_verdict: On that.
        beyond_screws: The fault that no screw can mend, if there is one.
        warnings: What is uncertain about the measurement, and about the last round's turns.
    """

    step: TuningStep
    comparison: Comparison
    expected: skrf.Network | None = None
    expected_verdict: Verdict | None = None
    beyond_screws: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def turns(self) -> Mapping[str, float]:
        """Those of `step`."""
        return self.step.turns

    @property
    def met(self) -> bool:
        """Whether the measurement meets the spec as it is."""
        return self.comparison.met

    def __repr__(self) -> str:
        return f"<ScrewAdvice: round {self.step.number}. {self.comparison.verdict}>"


def tune(
    part: Part,
    simulated: skrf.Network,
    measured: skrf.Network,
    after: TuningStep | None = None,
    progress: Callable[[str], None] = lambda _: None,
    serial: str = "",
) -> ScrewAdvice:
    """Say which screws to turn, which way and how far; or that no screw can mend the part.

    The part's model is fitted to the measurement, behind lines of any length, and is then tuned.

    Args:
        part: One that was designed with [tuning].
        simulated: Its response, from the design or from `load_response`.
        measured: With phases, over the band and about a bandwidth to each side.
        after: The last round, whose turns were made. Without it the screws stand as designed.
        progress: Takes a line of text before each stage.
        serial: The serial number of the unit; by default that of `after`.

    Raises:
        InputError: The part has no screws, `after` is a round of another unit, or the measurement
            cannot show how to set the screws.

    Example:
        >>> import cavitas
        >>> part = cavitas.load_part("out")  # doctest: +SKIP
        >>> measured = cavitas.read_touchstone("first.s2p").network  # doctest: +SKIP
        >>> advice = cavitas.tune(part, cavitas.load_response("out", part), measured)  # doctest: +SKIP
        >>> cavitas.save_screw_advice(advice, "round1")  # doctest: +SKIP
    """
    now = _as_set(design := part.layout, after)
    circuit = buildable(part.circuit)
    judged, frequency, data = verdict_and_data(part, simulated, measured, _serial(serial, after))
    depths = {screw.name: now.dimensions[screw.depth] for screw in now.screws}
    number = after.number + 1 if after else 1
    step = TuningStep(number, dict.fromkeys(depths, 0.0), depths, serial=judged.serial)
    if not judged.verdict.missed:
        return ScrewAdvice(step, _shifted(judged), warnings=judged.warnings)
    if lacking := uncovered(judged):
        raise InputError(f"{lacking}, which tuning needs; `compare` judges what it covers")
    reflections = ~np.isnan(data.diagonal(0, 1, 2)).any(axis=0)
    if not reflections.any():
        raise InputError("tuning needs a reflection with its phase, and the measurement has none")
    notes = [*judged.warnings]
    if not reflections.all():
        notes.append("with a reflection from every port, the screws are told apart far better")
    with threadpool_limits(1):
        progress("fitting each resonator and coupling")
        causes = milling_causes(design)
        found = explain(design, circuit, causes, frequency, data)
        faults = dimension_faults(design, circuit, causes[:-1], found.changes, found)
        judged = replace(judged, faults=faults, fault_residual=found.residual)
        judged = diagnosed(judged, lambda: changed(design, causes, found.changes))
        if found.residual > POOR_FIT:
            fault = (
                f"no setting of the screws and no error in milling explains the data (rms error "
                f"{found.residual:.2f}); check the calibration and the order of the ports, and "
                "look for a loose lid, or for something in the part"
            )
            return ScrewAdvice(step, judged, beyond_screws=fault, warnings=tuple(notes))
        progress("finding the best setting")
        objective = MostMargin(judged.target, ManufacturingErrors(), max_solves=_SOLVES)
        designed = objective.solve(design, PlanarFem(), MIN_SIGMAS)
        errors = {fault.dimension: fault.error_um for fault in faults}
        bands = judged.target.circuit_bands
        compensation = ScrewCompensation(design, designed.perturbed.model, bands)
        if after and after.errors_um:
            now, warnings = compensation.as_turned(now, after.turns, after.errors_um, errors)
            notes += warnings
        built = changed(design, causes, found.changes).with_dimensions(compensation.depths(errors))
        sufficient = max(_ENOUGH * designed.margin.sigmas, SUFFICIENT_SIGMAS)
        best = _best_setting(built, replace(objective, sufficient=sufficient))
        turned = now.with_dimensions(equivalent_depths(now, design, best))
        best = best.with_dimensions(equivalent_depths(design, now, turned))
        whole = FineFem(judged.target, RunLog()).judge(best).whole(judged.target)
    sweep = frequencies_ghz(whole)
    known = sweep.clip(*circuit.band.frequency_ghz([-_KNOWN_OMEGA, _KNOWN_OMEGA]))
    lines = port_lines(found.lines, line_shapes(design, circuit.band, known))
    expected = make_network(sweep, whole.s * lines)
    verdict = judged.target.verdict(expected, "after these turns", part.figures, all_modes=True)
    ends = {screw.name: turned.dimensions[screw.depth] for screw in best.screws}
    exact = {s.name: (ends[s.name] - now.dimensions[s.depth]) / s.pitch_mm for s in now.screws}
    turns = {name: round(each, 3) + 0.0 for name, each in exact.items()}
    # A move of more than half the travel is more than the fitted part can make in one round.
    is_final = not {*_at_an_end(best)} - {*_at_an_end(turned)}
    fault = _beyond_screws(turned, verdict, faults) if verdict.missed and is_final else ""
    if not fault and max(map(abs, turns.values())) < _AT_THEIR_BEST:
        fault = (
            f"the screws are at their best, and leave {_listed(judged.verdict)}; the fitted part "
            "meets that, so look to the measurement's noise and calibration"
        )
    step = replace(step, turns=turns, depths_mm=ends, errors_um=errors)
    return ScrewAdvice(step, judged, expected, verdict, fault, tuple(notes))


def _serial(serial: str, after: TuningStep | None) -> str:
    """The unit's serial number. One whose earlier rounds had none may be given one now."""
    serial, earlier = checked_serial(serial), after.serial if after else ""
    if serial and earlier and not is_same_unit(serial, earlier):
        raise InputError(
            f"`after`: is a round of unit {earlier}, not of unit {serial}; "
            "leave it out for the first round of a unit"
        )
    return earlier or serial


def _shifted(judged: Comparison) -> Comparison:
    """With the shifts alone. A part that misses nothing needs no cause."""
    shifts = band_shifts(judged.target, judged.simulated, judged.measured)
    return replace(judged, band_shifts=shifts)


def _as_set(design: Layout, after: TuningStep | None) -> Layout:
    """The design, with its screws where the last round left them."""
    if not design.screws:
        raise InputError(
            "this part has no tuning screws; design it with [tuning], or use `compare`"
        )
    if after is None:
        return design
    depths = after.depths_mm
    fits = {*depths} == {*after.turns} == {each.name for each in design.screws}
    fits = fits and {*after.errors_um} <= design.drivers
    if not (fits and all(0 < depths[each.name] <= each.travel_mm for each in design.screws)):
        raise InputError("`after`: is a round of another design, whose screws differ")
    return design.with_dimensions({each.depth: depths[each.name] for each in design.screws})


def _best_setting(built: Layout, objective: MostMargin) -> Layout:
    """Tuned with its screws alone."""
    layout = replace(built, knobs=tuple((screw.depth,) for screw in built.screws), trims=())
    tuned = objective.tune(layout, Bare(layout), PlanarFem(), RunLog()).structure
    return layout.with_dimensions(tuned.dimensions)


def _at_an_end(layout: Layout) -> list[str]:
    """The screws that have no travel left."""
    fractions = {s.name: layout.dimensions[s.depth] / s.travel_mm for s in layout.screws}
    least, most = SHALLOWEST + _AT_AN_END, 1 - _AT_AN_END
    return [name for name, fraction in fractions.items() if not least < fraction < most]


def _beyond_screws(turned: Layout, verdict: Verdict, faults: tuple[Fault, ...]) -> str:
    used_up, screws = _at_an_end(turned), {each.name for each in turned.screws}
    keys = {each.key for each in verdict.missed}
    couplings = (fault for fault in faults if fault.coupling_percent)
    irises = [each for each in couplings if each.dimension.removesuffix("_opening") not in screws]
    if used_up:
        cause = f"the travel of {', '.join(used_up)} is used up"
    elif any(key.endswith(InsertionLoss.key) for key in keys):
        cause = "the loss is too high; check the joint, the finish and the calibration"
    elif keys <= {"phase_deg", "imbalance_db"}:
        cause = "that may lie in the lines at the ports; calibrate at the port faces"
    elif irises:
        worst = irises[0]
        cause = (
            f"{worst.dimension} seems {worst.error_um:+.0f} µm off, which changes its coupling by "
            f"{worst.coupling_percent:+.1f} %, and it has no screw"
        )
    else:
        cause = "no single dimension is to blame"
    return f"at their best the screws leave {_listed(verdict)}; {cause}"


def _listed(verdict: Verdict) -> str:
    return " and ".join(each.beside_limit for each in verdict.missed)
