"""The design loop: propose starts, tune in stages, correct by the fine solver, assess."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np
from threadpoolctl import threadpool_limits

from cavitas.acceptance.figures import summary
from cavitas.calibration.correction.fem import fine_fem
from cavitas.calibration.correction.fine_model import correct
from cavitas.calibration.correction.openems import FineFdtd, check_in_fdtd_range, check_verifiable
from cavitas.calibration.progress import Progress, RunLog
from cavitas.calibration.stages import Bare, Iterate, tune
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.core.errors import CavitasError, InputError, SolverError, SpecError
from cavitas.core.stopping import is_stopping, stopping_on
from cavitas.em_runner.fdtd.process import find_bindings, require_bindings
from cavitas.em_runner.solver import check_solver_name
from cavitas.geometry.structure import Structure
from cavitas.kinds.from_spec import check_port_numbers, entry_limits, port_count
from cavitas.kinds.prototypes import ORDER_TOO_LOW
from cavitas.kinds.starts.candidates import name_of
from cavitas.kinds.starts.mapping import mapped_start
from cavitas.kinds.starts.problem import Problem
from cavitas.kinds.starts.proposals import propose
from cavitas.pipeline.advice.remedies import RemedySearch, causes, sentences
from cavitas.pipeline.assessment.assess import Assessed, assess
from cavitas.pipeline.assessment.details import attempted, detailed
from cavitas.pipeline.assessment.verification import verify_part
from cavitas.pipeline.result import Design
from cavitas.spec import Spec, naming
from cavitas.spec.response import Accept
from cavitas.spec.usage import check_keys
from cavitas.technologies.registry import technology_of
from cavitas.technologies.technology import USUAL_YIELD, Manufacture

__all__ = ["Design", "Progress", "VerificationError", "design", "mapped_start", "verified"]

_LARGEST_SIGMA = 0.02
"""In guide widths, for `yield_sigma_um`. The model of the scatter is linear in the dimensions."""


class VerificationError(SolverError):
    """openEMS failed on a finished part. `design` is that part, as the FEM judged it."""

    def __init__(self, message: str, design: Design) -> None:
        super().__init__(message)
        self.design = design


def design(
    spec: Spec,
    solver: str = "fem",
    verify: bool = False,
    progress: Progress = lambda _: None,
    yield_sigma_um: float | None = None,
    advise: bool = True,
    on_tuned: Callable[[Structure], None] = lambda _: None,
    on_missed: Callable[[Design], None] = lambda _: None,
    stop: Event | None = None,
) -> Design:
    """Design a part, judge it, and find its yield.

    A spec that is merely missed gives the best part found, with `met` false and with `advice`.

    Args:
        spec: It needs [requirements] or [response], and [waveguide] or [siw]. With [dimensions] or
            `geometry.shapes`, the design starts from that part.
        solver: "fem", or "openems" to go on from there with extrapolated FDTD, which then judges.
        verify: Whether to solve the finished part with openEMS too. The verdict stays as it is.
        progress: Takes a line of text after each solve; try `print`. Those of whole parts are `Solve`s.
        yield_sigma_um: If given, the part is centred for this σ of every dimension.
        advise: Whether to look for changes that make a missed spec met. Each takes a further design.
        on_tuned: Takes each tuned structure before its fine solve, so that exports can start early.
        on_missed: Takes a part that misses its spec, before the search for those changes begins.
        stop: Once another thread sets this, the best part so far is judged, and marked `is_unfinished`.

    Raises:
        InputError: The spec cannot be built.
        SolverError: A solver is missing or failed.
        VerificationError: Only openEMS failed, or is missing for `verify`.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter_data_sheet"])
        >>> result = cavitas.design(spec)
        >>> result.met, len(result.part.layout.cavities), result.built.yield_ > 0.9
        (True, 5, True)
    """
    # The matrices here are small, and more threads only slow them down.
    with threadpool_limits(1), naming(spec), stopping_on(stop):
        unused, technology = check_keys(spec, "design"), technology_of(spec)
        # A new part from the spec of a stored one is judged as it will be ordered.
        spec = spec.to_be_made()
        entry_limits(spec, port_count(spec))
        check_port_numbers(spec)
        if spec.requirements:
            spec = spec.model_copy(update={"response": None, "accept": Accept()})
        manufacture = _manufacture(spec, yield_sigma_um)
        _check_solver(spec, solver)
        if verify and not find_bindings():
            progress("openEMS was not found, so the part will not be verified")
        with technology.launching(spec, progress) as launch:
            problem = Problem(spec, manufacture, launch, progress, solver)
            # The part of a data sheet is not known before its search, and so is checked at the end.
            is_known = spec.response or spec.is_given
            check_first = solver == "openems" or bool(verify and find_bindings() and is_known)
            try:
                best = best_part(problem, on_tuned, check_first)
            except InputError as error:
                search = RemedySearch(problem, best_part)
                raise (
                    search.for_refusal(error) if advise and not is_stopping() else error
                ) from None
            best, failure = _judged_last(problem, best)
            result = detailed(problem, best, unused)
            progress(f"{result.solver_runs:3d} {'final':14}{summary(result.figures)}")
            if result.verdict.missed:
                result = replace(result, advice=tuple(causes(best)))
                if advise and not is_stopping():
                    on_missed(result)
                    with_advice = partial(_with_advice, problem, best)
                    result = attempted(result, "no advice was found", with_advice)
        try:
            if failure:
                raise failure
            result = verified(result, progress) if verify and not is_stopping() else result
        except CavitasError as error:
            if not is_stopping():
                raise VerificationError(str(error), result) from error
        return replace(result, is_unfinished=is_stopping())


def best_part(
    problem: Problem,
    on_tuned: Callable[[Structure], None] = lambda _: None,
    for_openems: bool = False,
) -> Assessed:
    """The method itself. It knows nothing of the kind of part, or of how it is made."""
    with problem.trying("the search"):
        for start in propose(problem):
            with problem.trying(name_of(start.order, start.form)):
                if for_openems:
                    check_verifiable(start.structure, start.specification)
                log = RunLog(problem.progress)
                fine = fine_fem(start.structure, start.specification, log)
                iterate: Iterate = Bare(start.structure)
                for stage in start.stages:
                    iterate = tune(iterate, stage, log, fine)
                on_tuned(tuned := iterate.structure)
                iterate, result = correct(iterate, start.objective, fine)
                if iterate.structure != tuned:
                    on_tuned(iterate.structure)
                problem.add(assess(problem, start, iterate, fine, result))
            if is_stopping() and problem.best:
                break
    if not isinstance(best := problem.best, Assessed):
        raise problem.refusal or SpecError(ORDER_TOO_LOW)
    return best


def _judged_last(problem: Problem, best: Assessed) -> tuple[Assessed, CavitasError | None]:
    """The best part after any correction by openEMS, judged by the limits as they were written."""
    start, iterate, result, failure = best.start, best.iterate, best.result, None
    if problem.solver == "openems":
        try:
            fdtd = FineFdtd(best.fine, iterate.structure)
            iterate, result = correct(iterate, start.objective, fdtd)
        except CavitasError as error:
            failure = error
    if start.as_written:
        start = replace(start, spec=start.as_written[0], specification=start.as_written[1])
    if result is best.result and start is best.start:
        return best, failure
    return assess(problem, start, iterate, best.fine, result), failure


def _with_advice(problem: Problem, best: Assessed, result: Design) -> Design:
    remedies = RemedySearch(problem, best_part).for_miss(best)
    advice = sentences(remedies) if remedies or not is_stopping() else ()
    return replace(result, advice=(*result.advice, *advice), remedies=remedies)


def _manufacture(spec: Spec, sigma_um: float | None) -> Manufacture:
    stated = technology_of(spec).manufacture(spec)
    if sigma_um is None:
        return stated
    if spec.requirements or spec.tuning or (spec.process and spec.process.asks_for_margin):
        raise InputError("`yield_sigma_um`: give process.tolerance_um in its place")
    if not 0 < sigma_um <= (most := 1e3 * _LARGEST_SIGMA * spec.guide().width_mm):
        raise InputError(f"`yield_sigma_um`: must be over 0 and at most {most:g}")
    errors = technology_of(spec).with_inherent(spec, ManufacturingErrors(sigma_um / 1e3))
    return Manufacture(errors, True, USUAL_YIELD, errors, sigma_um)


def _check_solver(spec: Spec, solver: str) -> None:
    check_solver_name(solver)
    if solver == "openems":
        require_bindings()
        edges = spec.requirements.span_ghz if spec.requirements else spec.needed_response.edges_ghz
        check_in_fdtd_range(spec.guide(), np.array(edges), "some of the pass band")


def verified(result: Design, progress: Progress = lambda _: None) -> Design:
    """The design with an independent openEMS run of its part."""
    require_bindings()
    with threadpool_limits(1):
        layout = result.part.layout
        check = verify_part(layout, result.target, result.response, progress, result.fdtd)
    return replace(result, verification=check, warnings=result.warnings + check.warnings)
