"""The S-parameters of a part whose shape is given, and the verdict on it."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.sampling import merged, within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.verdict import NotJudged, Verdict
from cavitas.calibration.correction.fem import in_all_modes, stopband_response, with_worst_cases
from cavitas.calibration.correction.fine_model import joined
from cavitas.calibration.statistics.perturbed import wideband_model
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.errors import InputError, SolverError
from cavitas.core.hints import unit_hint
from cavitas.core.networks import frequencies_ghz, resampled
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.mesh_error import MeshError
from cavitas.em_runner.solver import FieldMap
from cavitas.geometry.air_solid import AirSolid
from cavitas.geometry.cavity_model import estimate_circuit
from cavitas.geometry.importers.reader import read_shape
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.geometry.importers.shapes import describe_walls
from cavitas.geometry.layout import Layout
from cavitas.kinds.filters import given_layout
from cavitas.kinds.from_spec import synthesize, target_of
from cavitas.kinds.given import given_specification
from cavitas.pipeline.part import Part
from cavitas.pipeline.studies.given_parts import GivenShape, Solved, allowed_ghz, solve_given
from cavitas.spec import Spec, naming
from cavitas.spec.usage import check_keys
from cavitas.synthesis.from_response import band_of
from cavitas.technologies.registry import technology_of

MAX_POINTS = 100_001

_USUAL_POINTS, _USUAL_OMEGA = 1001, (-5, 5)
"""The default sweep is that of a design's report: five bandwidths, with 200 points in the band."""

_USUALLY_CLEAR = 0.02
"""The default sweep keeps this fraction of the frequency from the ends of the single-mode range."""

_POINTS_FOR_A_RANGE = 2001
"""Across each limit of a solid, whose poles are not known: a resonance with a Q of 2000 gets three in a 30 % range."""

Source = Spec | Part | ShapeReading


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `analyse` finds.

    Attributes:
        spec: That of the part.
        network: Its S-parameters.
        solved_by: The solver, in words.
        mesh_error: For a solid, an estimate of how far `network` may be from the truth.
        reading: What was read from [geometry].
        target: The limits that it was judged by, if it was.
        verdict: None unless that was asked for.
    """

    spec: Spec
    network: skrf.Network
    solved_by: str
    mesh_error: MeshError | None = None
    reading: ShapeReading | None = None
    target: Specification | None = None
    verdict: Verdict | None = None
    _fields: Callable[[float], tuple[FieldMap, ...]] | None = None

    @cached_property
    def fields(self) -> tuple[FieldMap, ...]:
        """With port 1 driven, at the frequency where it reflects least. openEMS gives none."""
        best = float(frequencies_ghz(self.network)[np.abs(self.network.s[:, 0, 0]).argmin()])
        return self._fields(best) if self._fields else ()

    @property
    def summary(self) -> str:
        """The solver and any mesh error, in sentences."""
        error = f" The mesh error is about {self.mesh_error}." if self.mesh_error else ""
        return f"Solved by the {self.solved_by}.{error}"

    def __repr__(self) -> str:
        return f"<Simulation: {self.network.nports} ports. {self.summary}>"


def shape_of(source: Source) -> GivenShape:
    """The shape of a designed part, or of a spec with [dimensions] or [geometry].

    The warnings of a file that is read here are logged, since the caller gets no reading.
    """
    if isinstance(source, Part):
        return source.layout
    if isinstance(source, ShapeReading):
        return source.drawing
    return _logged(read_shape(source)).drawing if source.geometry else given_layout(source)


def shown_shape(spec: Spec) -> ShapeReading:
    """The part of [geometry] or [dimensions], as `design` reads it if it leaves that anything to tune."""
    if not spec.dimensions:
        return read_shape(spec.to_be_made() if spec.is_to_be_tuned else spec)
    reading, layout = ShapeReading(Path(spec.source), spec=spec, unit="mm"), given_layout(spec)
    describe_walls(layout, reading)
    reading.found(f"a filter of order {len(layout.cavities)}", np.vstack(reading.used))
    return reading


def _logged(reading: ShapeReading) -> ShapeReading:
    for note in reading.warnings:
        logging.getLogger("cavitas").warning(note)
    return reading


def _spec_of(source: Source) -> Spec:
    spec = source if isinstance(source, Spec) else source.spec
    assert spec is not None
    return spec


def checked_keys(source: Source, command: str) -> list[str]:
    """`check_keys` of the part's spec, with the spec's file named in any error."""
    with naming(spec := _spec_of(source)):
        return check_keys(spec, command)


def walls_sentence(source: Source, lossless: bool) -> str:
    """What `simulate` takes the walls to be."""
    return "Solved without loss." if lossless else f"Solved with {_spec_of(source).finish}."


def overridden_keys(reading: ShapeReading) -> list[str]:
    """A sentence for each written key that the reading of a via file did not need."""
    spec = _spec_of(reading)
    if not (spec.siw and spec.geometry and reading.used):
        return []
    return [
        f"{key} is not used, because the file gives {what}."
        for key, value, is_used, what in (
            ("siw.via_diameter_mm", spec.siw.via_diameter_mm, "siw." in reading.unit, "the diameters"),
            ("geometry.units", spec.geometry.units, "the file says" not in reading.unit, "its unit"),
            ("geometry.drill_format", spec.geometry.drill_format, "format" in reading.unit, "decimal points"),
        )
        if value and not is_used
    ]  # fmt: skip


def simulate(
    source: Source,
    solver: str = "fem",
    start_ghz: float | None = None,
    stop_ghz: float | None = None,
    points: int = _USUAL_POINTS,
    lossless: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    keep: str | PathLike[str] | None = None,
) -> skrf.Network:
    """The S-parameters of a part whose shape is given.

    By default the sweep is five bandwidths wide. A spec that states no band has it
    estimated from its [dimensions]; a [geometry] is swept over the single-mode range.

    Args:
        source: A designed part, a spec with [dimensions] or [geometry], or what `read_shape` gave.
        solver: "fem", or "openems" for FDTD extrapolated over three grids.
        start_ghz: The first frequency, within the guide's single-mode range.
        stop_ghz: The last one.
        points: The number of frequencies, up to 100,001.
        lossless: Whether to leave out the loss in walls and substrate.
        progress: Takes a line of text after each openEMS grid.
        keep: A folder for the models and logs of openEMS.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["existing_filter"])
        >>> network = cavitas.simulate(spec, start_ghz=10.6, stop_ghz=11.3, points=71)
        >>> bool(network["10.95GHz"].s_db[0, 1, 0] > -0.5)
        True
    """
    return analyse(source, solver, start_ghz, stop_ghz, points, lossless, progress, keep).network


def analyse(
    source: Source,
    solver: str = "fem",
    start_ghz: float | None = None,
    stop_ghz: float | None = None,
    points: int = _USUAL_POINTS,
    lossless: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    keep: str | PathLike[str] | None = None,
    judge: bool = False,
) -> Simulation:
    """As `simulate`, with the field, the mesh error of a solid, and a verdict if `judge`.

    Args:
        source: As for `simulate`, and so are the next seven.
        solver: "fem" or "openems".
        start_ghz: The first frequency.
        stop_ghz: The last one.
        points: The number of frequencies.
        lossless: Whether to leave out the loss.
        progress: Takes lines of text.
        keep: A folder for the files of openEMS.
        judge: Whether to judge it by the spec's limits, at all the frequencies that they need.

    Example:
        >>> import cavitas
        >>> found = cavitas.analyse(cavitas.load_spec(cavitas.example_specs()["own_tee"]), judge=True)
        >>> found.verdict.status, found.fields[0].name
        ('missed', 'Ez')
        >>> cavitas.save_simulation(found, "out")
    """
    spec = _spec_of(source)
    checked_keys(source, "batch" if judge and not spec.is_to_be_tuned else "simulate")
    if isinstance(source, Spec) and source.geometry:
        source = _logged(read_shape(source))
    shape, reading = shape_of(source), source if isinstance(source, ShapeReading) else None
    shape = shape.lossless() if lossless else shape
    with threadpool_limits(1), naming(spec):
        allowed = allowed_ghz(shape, solver)
        sweep = _sweep(_usual_ghz(spec, shape, allowed), allowed, start_ghz, stop_ghz, points)
        solve = partial(solve_given, shape, solver, progress=progress, keep=keep)
        target, verdict = _target(spec, len(shape.ports), allowed) if judge else (None, None)
        if target is None:
            solved = solve(sweep)
        else:
            solved, verdict = _judged(shape, target, sweep, solve, solver == "fem")
            conditions = f"{technology_of(spec).conditions(spec)} No tolerances are included."
            verdict = replace(verdict, conditions=conditions)
    own = spec, solved.network, solved.solved_by, solved.mesh_error, reading
    return Simulation(*own, target, verdict, solved.fields)


def simulate_and_judge(
    spec: Spec | ShapeReading, solver: str, keep: str | PathLike[str] | None = None
) -> tuple[skrf.Network, Verdict]:
    """The default sweep of a given part, and its verdict. With no limits, it is not judged."""
    found = analyse(spec, solver, keep=keep, judge=True)
    assert found.verdict is not None
    return found.network, found.verdict


def openems_sentence(found: Simulation, progress: Callable[[str], None]) -> str:
    """How far openEMS is from a simulation, over the ranges of its limits if it has any; or why it cannot say."""
    source, frequency = found.reading or found.spec, frequencies_ghz(found.network)
    try:
        covered = within(frequency, allowed_ghz(shape_of(source), "openems"))
        if found.target:
            covered &= within(frequency, tuple(found.target.frequencies_ghz[[0, -1]]))
        if not covered.any():
            raise InputError("openEMS does not reach these frequencies")
        first, last = frequency[covered][[0, -1]]
        other = simulate(source, "openems", first, last, covered.sum(), progress=progress)
    except (InputError, SolverError) as error:
        return f"It was not checked: {str(error).rpartition('`solver`: ')[2]}."
    apart = np.abs(other.s - found.network.s[covered]).max()
    return f"From {first:.5g} to {last:.5g} GHz, openEMS differs by up to {apart:.2g} in S."


def _judged(
    shape: GivenShape,
    target: Specification,
    sweep: Reals,
    solve: Callable[[Reals], Solved],
    by_fem: bool,
) -> tuple[Solved, Verdict]:
    """The solution on the sweep, and the verdict from all the frequencies that settle it."""
    needed, stopbands = target.frequencies_ghz, None
    planar = shape.prism and shape.prism.drawing if isinstance(shape, AirSolid) else shape
    if planar and by_fem and (target.stopbands or target.entry_limits):
        model = wideband_model(planar, target, merged(sweep, needed), PlanarFem().finer())
        needed = with_worst_cases(needed, model, target)
        stopbands = (
            in_all_modes(planar, target, stopband_response(model, target))
            if target.stopbands
            else None
        )
    elif not planar:
        ranges = (each.range_ghz for each in (*target.stopbands, *target.entry_limits))
        needed = merged(needed, *(np.linspace(*each, _POINTS_FOR_A_RANGE) for each in ranges))
    solved = solve(merged(sweep, needed[within(needed, target.usable_ghz)]))
    verdict = target.verdict(joined(solved.network, stopbands, target), all_modes=bool(stopbands))
    return replace(solved, network=resampled(solved.network, sweep)), verdict


def _target(
    spec: Spec, ports: int, usable_ghz: tuple[float, float]
) -> tuple[Specification, None] | tuple[None, Verdict]:
    """What the part is judged by; or else the verdict that says why it is not."""
    try:
        return _limits(spec, ports, usable_ghz), None
    except InputError as error:
        label = "every limit" if spec.response or spec.requirements else "the part"
        left = NotJudged("spec", label, str(error).removeprefix(f"{spec.source}: "))
        return None, Verdict((), (left,))


def _limits(spec: Spec, ports: int, usable_ghz: tuple[float, float]) -> Specification:
    if not (spec.response or spec.requirements):
        tables = "[requirements] or [response]"
        raise InputError(f"it was solved, but the spec has no {tables} to judge it by")
    is_free_form = spec.geometry and (spec.geometry.shapes or spec.geometry.solid)
    if spec.requirements and (is_free_form or not spec.requirements.passbands_ghz):
        return given_specification(spec, ports, usable_ghz)
    changes: dict[str, object] = {"geometry": None} if spec.has_shapes else {}
    if spec.dimensions:
        order = {"order": len(spec.dimensions.cavity_lengths_mm)}
        changes["topology"] = spec.topology.model_copy(update=order)
    circuit = synthesize(spec := spec.model_copy(update=changes))
    if circuit.ports != ports:
        raise InputError(f"the shape has {ports} ports, and [topology] {circuit.ports}")
    return target_of(spec, circuit, usable_ghz)


def _usual_ghz(spec: Spec, shape: GivenShape, allowed: tuple[float, float]) -> Reals:
    if spec.response:
        return band_of(spec.response).frequency_ghz(_USUAL_OMEGA)
    if (sheet := spec.requirements) and sheet.span_ghz[0] < sheet.span_ghz[1]:
        return Band.between(*sheet.span_ghz).frequency_ghz(_USUAL_OMEGA)
    if isinstance(shape, Layout):
        return estimate_circuit(shape).band.frequency_ghz(_USUAL_OMEGA)
    return np.array(allowed)


def _sweep(
    usual: Reals, allowed: tuple[float, float], start: float | None, stop: float | None, points: int
) -> Reals:
    low, high = allowed
    for name, value in (("start_ghz", start), ("stop_ghz", stop)):
        if value is not None and not low <= value <= high:
            raise InputError(
                f"`{name}`: {value:g} is outside {low:.5g} to {high:.5g} GHz, the single-mode "
                f"range that this solver covers in this guide{unit_hint(value, low, high)}"
            )
    first, last = np.clip(usual, (1 + _USUALLY_CLEAR) * low, (1 - _USUALLY_CLEAR) * high)
    first, last = first if start is None else start, last if stop is None else stop
    if not 1 <= points <= MAX_POINTS:
        raise InputError(f"`points`: {points} is outside 1 to {MAX_POINTS}")
    if first > last or (math.isclose(first, last) and points > 1):
        raise InputError(f"`start_ghz`: {first:g} must be below the stop, {last:g} GHz")
    return np.linspace(first, last, points)
