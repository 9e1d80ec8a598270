"""The `Design` of the part that is kept, with the checks that take further solves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from cavitas.acceptance.width import Widening
from cavitas.calibration.screws.check_3d import check_screws
from cavitas.calibration.statistics.monte_carlo import is_very_large
from cavitas.core.errors import CavitasError
from cavitas.core.networks import frequencies_ghz
from cavitas.core.stopping import is_stopping
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.export.lettering import lettering_warnings
from cavitas.kinds.starts.candidates import Candidate
from cavitas.kinds.starts.problem import Problem
from cavitas.pipeline.assessment.assess import Assessed, has_yield_study
from cavitas.pipeline.assessment.combining import combining_of
from cavitas.pipeline.assessment.compliance import compliance_of
from cavitas.pipeline.assessment.whole_response import whole_response
from cavitas.pipeline.assessment.wideband import wideband_response
from cavitas.pipeline.result import Design
from cavitas.spec import Spec
from cavitas.synthesis.target import Target
from cavitas.technologies.registry import technology_of

_FOR_A_PICTURE = PlanarFem(layers=2, slivers=True).looser()


def detailed(problem: Problem, best: Assessed, notes: Sequence[str]) -> Design:
    """A check that fails leaves a warning, and not a lost part. `notes` are further warnings."""
    spec, structure, specification = best.part.spec, best.part.layout, best.start.specification
    result, center = best.result, specification.circuit_bands[0].center_ghz
    # Only the planar FEM gives a field, so for other solvers it is solved for the picture alone.
    field = result.solution.field or _FOR_A_PICTURE.solve(structure, np.array([center])).field
    assert field is not None
    attempts = [each for each in problem.attempts if isinstance(each, Assessed)]
    design = Design(
        best.part,
        cast(Target, specification),
        best.hardware,
        best.response,
        best.verdict.figures,
        tuple(best.fine.log.history),
        result.mesh_error,
        field(center),
        (*(each.removesuffix(".") for each in notes), *_warnings(best), *result.notes),
        result.judged_by,
        sum(each.fine.log.solves for each in attempts),
        result.solution.files or {},
        launch=best.launch,
        not_judged=best.verdict.not_judged,
        built=best.built,
        fdtd=result.fdtd,
        not_built=tuple(f"{name}: {cause_of(error, spec)}" for name, error in problem.failures),
        forms=_forms(problem, best),
        heating=best.heating,
    )

    def with_candidates(design: Design) -> Design:
        kept = next(each for each in attempts if each.fine is best.fine)
        others = [_dropped(each, kept) for each in attempts if each is not kept]
        return replace(design, candidates=(*problem.coarse, *others, kept.candidate))

    def with_taper_check(design: Design) -> Design:
        return replace(design, warnings=(*design.warnings, *_missed_at_connectors(design)))

    def with_order_warnings(design: Design) -> Design:
        found = technology_of(spec).order_warnings(spec, structure, specification, best.response)
        return replace(design, warnings=(*design.warnings, *found))

    def with_influences(design: Design) -> Design:
        return replace(design, built=replace(best.built, influences=best.monte_carlo.influences()))

    def with_wideband(design: Design) -> Design:
        return replace(design, wideband=wideband_response(structure, specification))

    def with_whole_response(design: Design) -> Design:
        whole = whole_response(structure, specification, best.response, result, design.wideband)
        return replace(design, whole_response=whole)

    def with_compliance(design: Design) -> Design:
        rows = compliance_of(best, design.whole_response or design.response)
        return replace(design, compliance=rows)

    def with_combining(design: Design) -> Design:
        response = design.at_connectors or design.response
        return replace(design, combining=combining_of(spec, specification, response))

    def with_name_check(design: Design) -> Design:
        found = lettering_warnings(Path(spec.source).stem)
        return replace(design, warnings=(*design.warnings, *found))

    def with_mesh_error(design: Design) -> Design:
        return replace(design, fem_error=best.fine.mesh_error_in_3d(structure))

    def with_screw_check(design: Design) -> Design:
        problem.progress("confirming the screws in 3D:")
        check = check_screws(structure, specification.band)
        problem.progress(f"    {check}")
        return replace(design, screw_check=check, warnings=design.warnings + check.warnings)

    has_orders = best.start.order > 0 and not spec.is_given
    for is_wanted, if_failed, step in (
        (
            has_orders and (spec.requirements or len(attempts) > 1),
            "the candidates are not listed",
            with_candidates,
        ),
        (best.launch and not spec.requirements, "the tapers were not judged", with_taper_check),
        (True, "the order was not checked", with_order_warnings),
        (
            has_yield_study(spec) and not is_very_large(structure),
            "the kinds of error were not ranked",
            with_influences,
        ),
        (
            spec.requirements and specification.paths.through,
            "the wide-band response was not solved",
            with_wideband,
        ),
        (True, "the response's file lacks the stop bands", with_whole_response),
        (True, "the worst cases were not found", with_compliance),
        (True, "the powers of a combiner were not found", with_combining),
        (True, "the fonts were not checked", with_name_check),
        (
            not (structure.is_planar or result.fdtd),
            "the mesh error was not estimated",
            with_mesh_error,
        ),
        (structure.screws, "the screws were not confirmed in 3D", with_screw_check),
    ):
        if (
            is_wanted
            and is_stopping()
            and step in (with_influences, with_mesh_error, with_screw_check)
        ):
            design = replace(
                design, warnings=(*design.warnings, f"{if_failed}: it was interrupted")
            )
        elif is_wanted:
            design = attempted(design, if_failed, step)
    return design


def _missed_at_connectors(design: Design) -> Iterator[str]:
    """For a board that is judged without its tapers, the limits that they spoil. The 3 dB width is the filter's own."""
    met = {each.key for each in design.figures if not each.missed} - {Widening.key}
    if missed := [each for each in design.judged_at_connectors if each.missed and each.key in met]:
        figures = "; ".join(each.beside_limit for each in missed)
        yield (
            f"with its tapers, the board has {figures}. "
            "To have it tuned and judged with them, write the spec as [requirements]"
        )


def _forms(problem: Problem, best: Assessed) -> tuple[tuple[str, str], ...]:
    why = (
        "no other form does better"
        if best.verdict.missed
        else "it is the first that meets every limit"
    )
    found = problem.forms | {best.start.family: f"chosen, since {why}"}
    return tuple(found.items()) if len(found) > 1 else ()


def attempted(design: Design, if_failed: str, step: Callable[[Design], Design]) -> Design:
    """The design after a step that it can do without, or else with a warning."""
    try:
        return step(design)
    except Exception as error:
        warning = f"{if_failed}: {cause_of(error, design.part.spec)}"
        return replace(design, warnings=(*design.warnings, warning))


def cause_of(error: Exception, spec: Spec) -> str:
    """The message of an error, without the name of the spec's file."""
    if isinstance(error, CavitasError):
        return str(error).removeprefix(f"{spec.source}: ")
    return f"it failed unexpectedly with {error!r}"


def _dropped(attempt: Assessed, kept: Assessed) -> Candidate:
    if missed := [each.label for each in attempt.missed_as_drawn]:
        reason = f"misses the {' and the '.join(missed)}"
    elif not attempt.passes:
        reason = "has too low a yield"
    elif attempt.start.order > kept.start.order:
        reason = (
            "has more resonators than are needed"
            if attempt.start.circuit
            else "is larger than is needed"
        )
    else:
        reason = "another has a higher yield"
    return replace(attempt.candidate, dropped=reason)


def _warnings(best: Assessed) -> Iterator[str]:
    spec, specification = best.part.spec, best.start.specification
    solved = best.result.solution.network
    yield from best.start.warnings(best.part.layout)
    yield from technology_of(spec).warnings(spec, specification, best.hardware, best.launch)
    frequency = frequencies_ghz(solved)
    has_width = any(each.key == Widening.key for each in specification.limited)
    edges = specification.edges_ghz(frequency, solved.s)
    if has_width and np.isin(edges, frequency[[0, -1]]).any():
        yield "a skirt does not fall 3 dB inside the range that was solved"
