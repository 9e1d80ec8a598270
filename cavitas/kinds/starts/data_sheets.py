"""The starts for [requirements]: filters from the coarse model, and circuits with zeros."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, starmap

import numpy as np

from cavitas.acceptance.limits import MULTIPACTOR, POWER
from cavitas.calibration.objectives.circuit_transfer import CoarseResponse
from cavitas.calibration.objectives.inline_filter import InlineFilter
from cavitas.calibration.objectives.margin_step import MANY_VARIABLES, MIN_SIGMAS, SUFFICIENT_SIGMAS
from cavitas.calibration.objectives.masks import GOOD_MERIT
from cavitas.calibration.screws.curves import calibrate_screws
from cavitas.calibration.screws.sizing import with_screws
from cavitas.calibration.stages import Stage
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.layout import Layout
from cavitas.kinds.filters import insert_plan
from cavitas.kinds.from_spec import kind_of, prototype_return_loss_db, synthesize
from cavitas.kinds.prototypes import Choice, adequate_choices
from cavitas.kinds.starts.boxes import BoxError, box_mm, in_its_box, is_too_large, routed
from cavitas.kinds.starts.candidates import name_of
from cavitas.kinds.starts.coarse_filters import CoarseFilters, Found
from cavitas.kinds.starts.coarse_search import Search, before_a_trade
from cavitas.kinds.starts.mapping import as_drawn, cavity_start, mapped, target_in
from cavitas.kinds.starts.problem import MOST_ATTEMPTS, Attempt, Problem, Start
from cavitas.kinds.starts.stages import MULTIPORT_SIGMAS, Stages, circuit_stages, margin_stage
from cavitas.kinds.zeros import SECTIONS, choices_for_a_fold, choices_with_zeros, orders_with_zeros
from cavitas.spec import Spec
from cavitas.spec.response import Accept
from cavitas.synthesis.target import Target

_SPARE_DB, _SPARE_FRACTION = 3.0, 0.6
"""A mapped layout is first tuned to its circuit, until it is this far inside each limit."""

_ZERO_ERROR = 0.08
"""In bandwidths. A zero that cavitas chose need only be near, for its stop band to take over."""

_CIRCUIT_SOLVES = 14
"""What the circuit cannot give in so many solves is left to the tuning for margin."""

_SPARE_SIGMAS, _LEAST_SIGMAS = 0.7, 2.5
"""A step in a very large part takes a minute, so it ends this far past the wanted margin, or at the second."""

_LARGE_PARTS_MERIT = 1.5
"""With this merit against its circuit, such a part is inside its limits, and goes on to tuning for margin."""

_SMALL_CUTTER = 0.08
"""In guide widths. The coarse model has square corners, which is near enough under this."""

_FOLDS = 2
"""Orders that are tried with triplets, before a filter is folded without them."""

_Proposal = tuple[Choice, Found | None]
"""A prototype, and the coarse model's filter if it came from there."""


def from_data_sheet(problem: Problem) -> Iterator[Start]:
    """In-line filters from the lowest order that passes on the coarse model, and then any with zeros."""
    spec = problem.spec
    filters = CoarseFilters(spec, problem.at_connectors)
    if spec.topology.section or not kind_of(spec).in_line:
        chosen = adequate_choices(spec, filters.orders, filters.band, spec.topology.section)
        yield from _in_turn(problem, filters, ((each, None) for each in chosen))
        return
    problem.progress("searching on the coarse model:")
    search = Search(filters, problem.progress)
    # In a box, a fold with triplets may meet what a plain filter misses.
    if missed := not (problem.relaxed or box_mm(spec)) and search.sure_to_miss():
        yield from _with_zeros(problem, filters, None)
        yield from before_a_trade(problem, missed)
        if not problem.needs_a_trade:
            search.report_to(problem)
            return
    first = search.best(problem.relaxed)
    if is_folded := filters.is_filter and is_too_large(spec, first.filter.layout):
        choices = choices_for_a_fold(spec, filters.band, first.filter.order)
        yield from _in_turn(
            problem, filters, ((each, None) for each in islice(choices, _FOLDS)), _FOLDS
        )
    if not (is_folded and problem.best and problem.best.passes):
        for start in _in_turn(problem, filters, _searched(problem, search, first)):
            yield _with_cause(start, search)
    search.report_to(problem)
    if (plain := problem.best) and not (is_folded or missed):
        yield from _with_zeros(problem, filters, plain)


def _with_cause(start: Start, search: Search) -> Start:
    """With the reason why it must miss, if that was known before it was tuned."""
    if search.needed:
        return replace(start, cause=partial(_too_long, search.needed))
    if search.filters.out_of_reach:
        return replace(start, cause=lambda missed: f": {search.filters.bounds}")
    return start


def _too_long(needed: InlineFilter, missed: object) -> str:
    return (
        f": the rejection would take {needed.order} resonators or more and about {needed.length_mm:.0f} mm. "
        "Any stop band that holds the cavities' next pass band needs a low-pass section too"
    )


def _in_turn(
    problem: Problem,
    filters: CoarseFilters,
    proposals: Iterable[_Proposal],
    most: int = MOST_ATTEMPTS,
) -> Iterator[Start]:
    def more_may_help(attempt: Attempt) -> bool:
        """More resonators give more rejection, which allows a wider band. They mend no balance."""
        margins, stopbands = attempt.margins, attempt.start.specification.rejections
        least = min(margins.values())
        return filters.is_filter or any(margins[each.key] < least + 1 for each in stopbands)

    def named(choice: Choice, found: Found | None) -> tuple[str, Callable[[], Start]]:
        name = name_of(choice.order, _form(problem.spec, choice, found))
        return name, partial(_start, problem, filters, choice, found)

    return problem.in_turn(starmap(named, proposals), most, more_may_help)


def _searched(problem: Problem, search: Search, first: Found) -> Iterator[_Proposal]:
    earlier = len(problem.attempts)
    for found in chain([first], () if first.relaxed else search.after(first)):
        missed = problem.attempts[-1].verdict.missed if problem.attempts[earlier:] else ()
        # Only longer cavities lower the field; more of them raise it.
        if {POWER.key, MULTIPACTOR.key} & {
            each.key for each in missed
        } and found.filter.half_waves == 1:
            search.outcomes[found] = "more cavities of this length would not carry the power"
        else:
            yield search.filters.choice(best := search.taken(found)), best
        if not problem.last and problem.failures and isinstance(problem.failures[-1][1], BoxError):
            # More cavities would not fit either, but shorter ones may.
            if found.filter.half_waves > 1 and (shorter := search.like(found, 1)) is not found:
                yield search.filters.choice(best := search.taken(shorter)), best
            return


def _with_zeros(problem: Problem, filters: CoarseFilters, plain: Attempt | None) -> Iterator[Start]:
    """Where the circuit says that they save resonators, or where no plain part passes."""
    spec, order = problem.spec, plain.start.order if plain else filters.orders[-1]
    orders = orders_with_zeros(spec, filters.band, order, bool(plain and plain.passes))
    for section in SECTIONS if orders else ():
        near = ((each, None) for each in choices_with_zeros(spec, orders, filters.band, section))
        earlier = len(problem.attempts)
        yield from _in_turn(problem, filters, near, most=1)
        if any(each.passes for each in problem.attempts[earlier:]):
            return


def _form(spec: Spec, choice: Choice, found: Found | None) -> str:
    if (order := choice.applied(spec).topology.order) not in (None, choice.order):
        return f"with main paths of order {order}"
    if found:
        return found.candidate.form
    section = choice.section if choice.zeros_ghz else None
    return f"zeros by {section.replace('_', ' ')}" if section else ""


def _start(problem: Problem, filters: CoarseFilters, choice: Choice, found: Found | None) -> Start:
    spec, form = choice.applied(problem.spec), _form(problem.spec, choice, found)
    problem.progress(f"{name_of(choice.order, form)} in the FEM:")
    if found and not filters.stands_in:
        target = target_in(spec, found.filter.layout)
        layout, stages = _transferred(problem, spec, found.filter, target)
    else:
        rough = None
        if found and filters.is_filter:
            shape = found.filter.cascade.feed_mm, found.filter.half_waves
            rough = insert_plan(spec, synthesize(spec), *shape)
        layout, target = mapped(spec, rough)
        enough = _LARGE_PARTS_MERIT if len(layout.variables) > MANY_VARIABLES else GOOD_MERIT
        stages = circuit_stages(
            layout,
            prototype_target(spec, layout),
            _CIRCUIT_SOLVES,
            enough,
            partial(routed, spec, target),
        )
    relaxed, length = found.relaxed if found else (), None
    if found and filters.most_mm and not layout.has_shape_variables:
        length = (layout.feeds[1].plane - layout.feeds[0].plane) / filters.most_mm
    sufficient = SUFFICIENT_SIGMAS if filters.is_filter else MULTIPORT_SIGMAS
    if len(layout.variables) > MANY_VARIABLES:
        sufficient = min(sufficient, max(filters.sigmas + _SPARE_SIGMAS, _LEAST_SIGMAS))
    guess = found.candidate.sigmas if found and not relaxed else filters.sigmas
    settings = {"sufficient": sufficient, "guess": float(np.clip(guess, MIN_SIGMAS, sufficient))}
    stages.append(margin_stage(problem, layout, target, length=length, relaxed=relaxed, **settings))
    return cavity_start(spec, layout, target, stages, choice.order, form)


def _transferred(
    problem: Problem, spec: Spec, coarse: InlineFilter, target: Target
) -> tuple[Layout, Stages]:
    """The coarse filter's layout, and space mapping if that is folded, or has vias, screws or a large cutter."""
    layout, guide = realise(in_its_box(spec, coarse.layout, target.built)), coarse.layout.guide
    if spec.tuning:
        layout = with_screws(spec, layout, target.band)
        layout = calibrate_screws(layout, target.band, problem.progress)
    elif (
        not (guide.board or layout.has_shape_variables)
        and guide.cutter_radius_mm < _SMALL_CUTTER * guide.width_mm
    ):
        return layout, []
    return layout, [Stage(CoarseResponse(target, coarse.cascade), PlanarFem())]


def prototype_target(spec: Spec, layout: Layout) -> Target:
    """The target as if the user had written the chosen prototype as a [response]."""
    own, response = spec.accept, spec.needed_response
    match = min(prototype_return_loss_db(spec) - 1, (own.return_loss_db or 0) + _SPARE_DB)
    accept = Accept(
        return_loss_db=match,
        isolation_db=own.isolation_db and min(own.isolation_db + _SPARE_DB, 120.0),
        imbalance_db=own.imbalance_db and _SPARE_FRACTION * own.imbalance_db,
        zero_error_mhz=_ZERO_ERROR * response.bandwidth_mhz if response.zeros_ghz else None,
        phase_deg=own.phase_deg and _SPARE_FRACTION * own.phase_deg,
    )
    written = spec.model_copy(update={"requirements": None, "accept": accept})
    return as_drawn(target_in(written, layout))
