"""The starts for [[requirements.channels]].

Each channel is searched for as a filter. The filters are then joined, matched at the common port,
and tuned for margin as one part.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cavitas.acceptance.limits import MULTIPACTOR, POWER, YIELD
from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import within
from cavitas.calibration.objectives.reflection_zeros import ReflectionZeros
from cavitas.calibration.progress import RunLog
from cavitas.calibration.screws.curves import calibrate_screws
from cavitas.calibration.screws.sizing import with_screws
from cavitas.calibration.stages import Stage
from cavitas.core.networks import decibels
from cavitas.em_runner.cascade import split
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.feed_routing import route_feeds
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.manifold import mapped_manifold, other_manifolds
from cavitas.kinds.multiplexers import (
    apart,
    branches_of,
    channel_alone,
    channel_filters,
    channels_of,
    crossovers,
    keys_in_the_whole,
    with_channels,
)
from cavitas.kinds.prototypes import sheet_of
from cavitas.kinds.starts.boxes import in_its_box
from cavitas.kinds.starts.coarse_filters import CoarseFilters, Found
from cavitas.kinds.starts.coarse_search import Search, before_a_trade
from cavitas.kinds.starts.mapping import cavity_start, target_in
from cavitas.kinds.starts.problem import MOST_ATTEMPTS, Attempt, Problem, Start
from cavitas.kinds.starts.stages import MULTIPORT_SIGMAS, Stages, margin_stage
from cavitas.spec import Spec
from cavitas.synthesis.multiplexers import ChannelFilter, multiplexer
from cavitas.technologies.technology import USUAL_YIELD

_AS_TIGHT_DB = 3.0
"""Channels whose rejection to spare is within this of the least all gain a resonator."""

_Channels = Sequence[tuple[Search, Found]]


def from_channels(problem: Problem) -> Iterator[Start]:
    """The best filter for each channel; and then others for the channels that fall short."""
    spec, searches, missed = problem.spec, [], list[str]()
    for number in range(len(channels_of(spec))):
        problem.progress(f"searching for channel {number + 1} on the coarse model:")
        others = [each for n, each in enumerate(sheet_of(spec).passbands_ghz) if n != number]
        filters = CoarseFilters(_with_its_yield(spec, number), problem.at_connectors, others)
        searches.append(Search(filters, problem.progress))
        missed += searches[-1].sure_to_miss()

    def proposals(channels: _Channels) -> Iterator[tuple[str, Callable[[], Start]]]:
        for _ in range(MOST_ATTEMPTS):
            yield _form(channels), partial(_start, problem, channels)
            if (further := _next_channels(spec, problem.last, channels)) == channels:
                return
            channels = further

    if missed:
        yield from before_a_trade(problem, missed)
    if not missed or problem.needs_a_trade:
        yield from problem.in_turn(proposals([(each, each.best()) for each in searches]))
    for number, search in enumerate(searches, start=1):
        search.report_to(problem, f"channel {number}")


def _with_its_yield(spec: Spec, number: int) -> Spec:
    """A channel's filter alone. The yield of the whole is about the product of the channels'."""
    alone = channel_alone(spec, number)
    if not (alone.process and alone.process.asks_for_margin):
        return alone
    own = (alone.process.wanted_yield or USUAL_YIELD) ** (1 / len(channels_of(spec)))
    process = alone.process.model_copy(update={"wanted_yield": own})
    return alone.model_copy(update={"process": process})


def _form(channels: _Channels) -> str:
    return f"{' + '.join(str(found.filter.order) for _, found in channels)} resonators"


def _start(problem: Problem, channels: _Channels) -> Start:
    sheet, filters = problem.spec, [search.taken(found) for search, found in channels]
    chosen = [search.filters.choice(filters[n]) for n, (search, _) in enumerate(channels)]
    prototypes = [ChannelFilter(each.order, each.band, each.return_loss_db) for each in chosen]
    spec, order = with_channels(sheet, prototypes), sum(each.order for each in chosen)
    problem.progress(f"{_form(channels)}, joined in the FEM:")
    layout, stages = _on_a_manifold(problem, spec, filters)
    gaps = crossovers(spec).values()
    # Where channels touch, only the common port can be matched.
    match = sheet_of(spec).match_db
    common = tuple(Requirement(ReturnLoss(), ((0, 0),), gap, match) for gap in gaps)
    target = target_in(apart(spec), layout)
    target = replace(target, extra=(*target.extra, *common))
    keys = ((number, key) for number, each in enumerate(filters) for key in each.relaxed)
    relaxed = tuple(whole for pair in keys for whole in keys_in_the_whole(sheet, *pair))
    last = margin_stage(problem, layout, target, relaxed=relaxed, sufficient=MULTIPORT_SIGMAS)
    start = cavity_start(apart(spec), layout, target, [*stages, last], order, _form(channels))
    if not gaps:
        return start
    cause = (
        ", since no junction without loss can match and isolate two channels where they touch; the part "
        f"was tuned with {' and '.join(f'{low:g} to {high:g} GHz' for low, high in gaps)} as a guard band"
    )
    return replace(start, as_written=(spec, target_in(spec, layout)), cause=lambda _: cause)


def _on_a_manifold(problem: Problem, spec: Spec, filters: Sequence[Found]) -> tuple[Layout, Stages]:
    """The layout, and the stages that give it the reflection zeros of its circuit."""
    circuit, ripples = multiplexer(channel_filters(spec))
    own = [each.filter for each in filters]
    cavities = [(split(each.cascade.sizes)[2].round(3).tolist(), each.half_waves) for each in own]
    manifold = spec.guide(), circuit, branches_of(spec, cavities)
    layout = route_feeds(mapped_manifold(*manifold), ())
    layout = in_its_box(spec, layout, circuit, other_manifolds(*manifold))
    layout = with_screws(spec, layout, circuit.band)
    if layout.screws:
        layout = calibrate_screws(layout, circuit.band, problem.progress)

    def as_made(previous: Any, log: RunLog) -> Layout:
        return realise(layout.with_dimensions(previous.structure.dimensions))

    zeros = ReflectionZeros(ripples, circuit.band)
    if not layout.guide.board:
        return layout, [Stage(zeros, PlanarFem(), "", as_made)]
    # Vias regroup when walls move far, so the long steps are taken with solid walls.
    solid = replace(layout, guide=layout.guide.solid())
    first = Stage(zeros, PlanarFem(), "with solid walls", lambda *_: solid)
    return layout, [first, Stage(zeros, PlanarFem(), "with vias", as_made)]


def _next_channels(spec: Spec, attempt: Attempt | None, channels: _Channels) -> _Channels:
    """Longer cavities lower the field. More of them give more rejection, which allows a wider band."""
    missed = {each.key for each in attempt.verdict.missed} if attempt else set()
    if attempt is None or {POWER.key, MULTIPACTOR.key} & {*missed}:
        # If the last could not be built: longer cavities need a wider iris at the junction.
        return [(search, search.like(found, 2 if attempt else 1)) for search, found in channels]
    # If a channel lacks its yield even alone, its search has tried more resonators already.
    in_vain = missed <= {YIELD.key} and not all(search.passes(found) for search, found in channels)
    short = set() if in_vain else _short_of_rejection(spec, attempt)
    return [
        (search, search.one_more(found) if number in short and not found.relaxed else found)
        for number, (search, found) in enumerate(channels)
    ]


def _short_of_rejection(spec: Spec, attempt: Attempt) -> set[int]:
    """The channels that have the least to spare in the stop bands of their filters alone."""
    perturbed, spare = attempt.monte_carlo.perturbed, []
    frequency = perturbed.grid_ghz
    levels = decibels(perturbed.model.solve(frequency, perturbed.no_change)[0][:, 1:, 0])
    for number, own in enumerate(levels.T):
        stopbands = sheet_of(channel_alone(spec, number, credit_db=0)).stopbands
        inside = ((own[within(frequency, each.range_ghz)], each.rejection_db) for each in stopbands)
        spare.append(min(-level.max(initial=-np.inf) - wanted for level, wanted in inside))
    return {number for number, own in enumerate(spare) if own < min(spare) + _AS_TIGHT_DB}
