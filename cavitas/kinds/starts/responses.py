"""The starts for a [response]: its circuit, with the order that the metal needs for its `rejection`.

Inductive irises couple more strongly above the band, so a part falls short of its circuit there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cavitas.acceptance.stopband import Rejection
from cavitas.calibration.correction.openems import within_fdtd_window
from cavitas.calibration.objectives.inline_filter import InlineFilter
from cavitas.core.errors import InputError
from cavitas.core.networks import decibels
from cavitas.kinds.from_spec import kind_of, limits, port_count, synthesize
from cavitas.kinds.order_search import PASSES, OrderSearch, Rank
from cavitas.kinds.starts.boxes import routed
from cavitas.kinds.starts.candidates import name_of
from cavitas.kinds.starts.mapping import as_drawn, cavity_start, mapped
from cavitas.kinds.starts.problem import Attempt, Problem, Start
from cavitas.kinds.starts.stages import (
    circuit_stages,
    full_order_stages,
    margin_stage,
    stages_in_3d,
    tuning_solver,
)
from cavitas.spec import Spec
from cavitas.spec.topology import MAX_ORDER
from cavitas.synthesis.from_response import band_of, zeros_of

_MOST_ORDERS = 4
"""The coarse model is seldom off by more than one resonator."""

_TIGHT_DB = 1.5
"""With less rejection to spare, the tuner has been trading the other limits for it."""

_LEAST_GAIN_DB = 0.5
"""A resonator that adds less rejection does not help: the point lies in the next pass band."""


def from_response(problem: Problem) -> Iterator[Start]:
    """One start; or if the order is left to the rejection, one more for as long as that binds."""
    spec, response = problem.spec, problem.spec.needed_response
    if spec.topology.order or not response.rejection or not kind_of(spec).in_line:
        yield _start(problem, spec)
        return
    first = least = _circuits_order(spec)
    if not zeros_of(response) and (first := _coarse_order(spec, least)) > least:
        problem.progress(f"the circuit needs order {least} for its rejection, the metal {first}")

    def proposals() -> Iterator[tuple[str, Callable[[], Start]]]:
        for order in range(first, MAX_ORDER + 1):
            if order > first:
                problem.progress(f"the rejection binds, so again with order {order}:")
            yield name_of(order, ""), partial(_start, problem, _of_order(spec, order))
            if problem.last is None:
                return

    yield from problem.in_turn(proposals(), _MOST_ORDERS, _rejection_binds)


def _start(problem: Problem, spec: Spec) -> Start:
    """Tuned to its circuit; and then for margin, if there are tolerances or temperatures to meet."""
    layout, target = mapped(spec)
    if problem.solver == "openems":
        target = within_fdtd_window(layout.guide, target)
        # On the grids of a top feed, fine variables would put lines microns apart.
        layout = replace(layout, trims=()) if layout.slots else layout
    nominal = as_drawn(target)
    stages = circuit_stages(
        layout, nominal, route=partial(routed, spec, target)
    ) + full_order_stages(layout, nominal)
    has_errors = problem.manufacture.wanted_yield or problem.manufacture.stated
    if has_errors or any(spec.warming_k) or problem.relaxed:
        stages.append(margin_stage(problem, layout, target))
    else:
        stages += stages_in_3d(layout, nominal)
    start = cavity_start(spec, layout, target, stages, spec.topology.order or len(layout.cavities))
    return replace(start, model_solver=tuning_solver(target, layout))


def _rejection_binds(attempt: Attempt) -> bool:
    spare_db = next((f.value for f in attempt.verdict.figures if f.key == Rejection.key), np.inf)
    return bool(attempt.verdict.missed) and spare_db <= _TIGHT_DB


def _of_order(spec: Spec, order: int) -> Spec:
    return spec.model_copy(update={"topology": spec.topology.model_copy(update={"order": order})})


def _circuits_order(spec: Spec) -> int:
    """The one with which the spec gives the circuit that it gives without one."""
    count = len(synthesize(spec).resonators)
    for order in range(min(count, MAX_ORDER), 0, -1):
        try:
            if len(synthesize(_of_order(spec, order)).resonators) == count:
                return order
        except InputError:
            continue
    raise AssertionError("no order gives the circuit")


def _coarse_order(spec: Spec, first: int) -> int:
    """The lowest at which the coarse model has the rejection, with its match just on its limit."""
    guide, response = spec.guide(), spec.needed_response
    band, points = band_of(response), response.rejection
    frequency = np.array([band.center_ghz, *(point.frequency_ghz for point in points)])
    wanted = np.array([point.level_db for point in points])
    square = guide.speed / band.center_ghz / 2**0.5
    width = guide.width_mm if port_count(spec) == 2 else square
    prototype = band, min(limits(spec).return_loss_db, response.return_loss_db)
    if not all(guide.usable_ghz[0] < each < guide.usable_ghz[1] for each in frequency):
        return first

    def rank(order: int) -> Rank:
        cascade = InlineFilter.chebyshev(guide, prototype, np.full(order, width), 1, width).cascade
        peak, *levels = decibels(cascade.solve(frequency, 0 * cascade.sizes)[0][:, 1, 0])
        spare = float((peak - np.array(levels) - wanted).min())
        return Rank(PASSES - (spare < 0), spare)

    return OrderSearch(rank, _LEAST_GAIN_DB).run(range(first, MAX_ORDER + 1)) or first
