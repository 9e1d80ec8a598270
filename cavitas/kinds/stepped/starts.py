"""The starts of a stepped guide: each form is grown and tuned by mode matching, until one passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.transmission import LOSS_KEYS
from cavitas.calibration.objectives.descent import Descent
from cavitas.calibration.objectives.margin import MostMargin
from cavitas.calibration.objectives.margin_step import MIN_SIGMAS, SUFFICIENT_SIGMAS
from cavitas.calibration.progress import RunLog
from cavitas.calibration.statistics.monte_carlo import FEWER_SAMPLES
from cavitas.calibration.statistics.perturbed import normal_draws
from cavitas.core.errors import SpecError
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.stepped import SteppedGuide
from cavitas.kinds.order_search import PASSES, OrderSearch, Rank
from cavitas.kinds.prototypes import sheet_of
from cavitas.kinds.starts.candidates import COARSE_MODEL, Candidate, binding, labels_of, name_of
from cavitas.kinds.starts.problem import MOST_ATTEMPTS, Attempt, Problem, Start
from cavitas.kinds.stepped.assembly import with_low_gaps, with_room_for_screws, without_slivers
from cavitas.kinds.stepped.demands import Demand
from cavitas.kinds.stepped.diplexers import DiplexerPlan, diplexer_plans
from cavitas.kinds.stepped.kind import stepped_specification
from cavitas.kinds.stepped.plans import MOST_SLOTS, Growth, Plan, plans_for
from cavitas.spec import Spec
from cavitas.spec.stepped import is_stepped, port_guides
from cavitas.spec.topology import CAVITIES, ChannelPrototype

AnyPlan = Plan | DiplexerPlan

NO_FORM = (
    "requirements.stopbands: no low-pass, high-pass or band-stop filter separates them from the "
    "pass band; move them further from it, or ask for less rejection"
)

_COARSE = ModeMatching(waves=0, modes=3, crossed=False)
"""It is off by about 0.01 in S, and takes milliseconds."""

_DESCENT: dict[str, Any] = {"iterations": 50, "reach": 10.0, "weight": 4.0, "enough": 0.6}
"""The descent ends with 8 dB to spare in each level, and 15 % in the loss. More would only narrow the gaps."""

_FOR_MARGIN = {"retuning_solves": 12, "patience": 5}
"""Mode matching is cheap, but further from the 3D FEM than a coarse mesh is. So it gets more solves."""

_FIRST_RADIUS, _STEPS = 0.4, 3
"""Of the usual trust region, which scales SLSQP's first step; and the number of descents in a row."""

_SPARE, _CLEAR = 0.25, 0.55
"""A coarse part passes with this fraction of each limit to spare. With the second, a smaller one is tried."""

_LARGER: Sequence[Growth] = ((0, 0), (1, 0), (1, 1), (2, 1), (4, 2), (6, 2))
_SMALLER: Sequence[Growth] = ((-1, 0), (-2, 0))
"""Further slots, and further sections in each transformer."""

_QUICK_WORK = 1500
"""Smaller parts are tried only if the sections times the variables are under this, and no stop band has higher modes."""

_LEAST_GAIN = 0.03
"""As a fraction of a limit: what a larger part must gain."""

_FAR_TOO_LONG = 2.0
"""Tuning, with shorter feeds, has never taken away half of a start's length."""

_TOO_COSTLY = 5.0
"""A form of this `Plan.cost` takes minutes, and is no less sensitive than cavities that miss only the yield.
Those that have gained on cavities cost under 3.5."""

_IN_REACH = 0.5
"""Of the wanted yield. Under it the tolerance binds, which a further slot does not mend."""

_MOST_PLANS, _MOST_STARTS = 3, 3
"""The forms that are tuned, and the starts of one size."""


@dataclass(frozen=True, eq=False)
class _Tuned:
    """A part after its descent. `cost` is its worst excess over a limit, as a fraction of that."""

    plan: AnyPlan
    part: SteppedGuide
    order: int
    cost: float
    candidate: Candidate

    @property
    def rank(self) -> Rank:
        return Rank(PASSES, -self.order) if self.cost < -_SPARE else Rank(PASSES - 1, -self.cost)


@dataclass(eq=False)
class _Search:
    problem: Problem

    def __post_init__(self) -> None:
        self.spec, self.log = self.problem.spec, RunLog(lambda _: None)
        self.known: dict[tuple[str, Growth], _Tuned | None] = {}

    @cached_property
    def specification(self) -> Specification:
        return stepped_specification(self.spec)

    def tuned(self, plan: AnyPlan, growth: Growth) -> _Tuned | None:
        """None if it cannot be built."""
        if (key := (plan.words, growth)) not in self.known:
            self.known[key] = None
            with self.problem.trying(plan.words):
                self.known[key] = self._tune(plan, growth)
        return self.known[key]

    def _tune(self, plan: AnyPlan, growth: Growth) -> _Tuned:
        ports, longest = port_guides(self.spec), sheet_of(self.spec).longest_mm
        flanges = tuple(each.flange_name for each in ports)
        descent = Descent(self.specification, replace(_COARSE, is_exact=True), self.log, **_DESCENT)
        parts, orders = zip(*plan.parts(ports, growth, longest), strict=True)
        fitting = [each for each in parts if each.longest_mm] or parts
        highest = max((high for _, high in self.specification.all_modes_ghz), default=0)
        if highest > self.specification.usable_ghz[1]:
            fitting = [with_low_gaps(each, highest) for each in fitting]
        # Longer feeds change the phases, which `limits` may bound. Their loss counts in the descent.
        with_room = (lambda part: part) if sheet_of(self.spec).limits else with_room_for_screws
        fitting = [with_room(replace(each, flanges=flanges)) for each in fitting]
        best = None
        for path in sorted(map(descent.start, fitting), key=lambda each: each.point.cost)[
            :_MOST_STARTS
        ]:
            path.region.radius *= _FIRST_RADIUS
            point = descent.run(path, _STEPS) if path.point.structure.variables else path.point
            if (best := min(point, best or point, key=descent.cost)).cost < -_SPARE:
                break
        assert best is not None and isinstance(best.structure, SteppedGuide)
        part = with_room(without_slivers(best.structure))
        length = part.length.at(part.dimensions)
        cost = max(best.cost, length / longest - 1) if longest and length > longest else best.cost
        found = _Tuned(plan, part, orders[0], cost, self._candidate(plan, part, orders[0]))
        self.problem.progress(f"    {found.candidate}")
        return found

    def _candidate(self, plan: AnyPlan, part: SteppedGuide, order: int) -> Candidate:
        objective = MostMargin(self.specification, self.problem.manufacture.tuning_errors)
        point = objective.solve(part, _COARSE, SUFFICIENT_SIGMAS)
        samples = point.perturbed.sample(normal_draws(FEWER_SAMPLES, len(point.perturbed.errors)))
        figures = self.specification.sampled_figures(
            grid := point.perturbed.grid_ghz, point.perturbed.nominal(grid)
        )
        loss = max(each.value for each in figures if each.key.endswith(LOSS_KEYS))
        margins, length = dict(point.margin.by_key), part.length.at(part.dimensions)
        if is_too_long := length > (sheet_of(self.spec).longest_mm or np.inf):
            margins[LENGTH.key] = min(-1.0, *margins.values())
        own = samples.yield_ * (not is_too_long), loss, length, min(margins.values())
        return Candidate(
            order, plan.words, *own, labels_of(self.specification, binding(margins)), COARSE_MODEL
        )

    def far_too_long_mm(self, plan: AnyPlan, growth: Growth = (0, 0)) -> float | None:
        """Its length before tuning, if no tuning could bring that within the limit."""
        if not (limit := sheet_of(self.spec).longest_mm):
            return None
        part = next(plan.parts(port_guides(self.spec), growth, None))[0]
        length = part.length.at(part.dimensions)
        return length if length > _FAR_TOO_LONG * limit else None

    def why_hopeless(self, plan: AnyPlan) -> str | None:
        """Why this form is not worth tuning in place of cavities, if that shows beforehand."""
        if length := self.far_too_long_mm(plan):
            return f"it would be about {length:.0f} mm long"
        best = self.problem.best
        if plan.cost > _TOO_COSTLY and best and not best.missed_as_drawn:
            return "its estimate of length and loss is far too high"
        return None

    def sizes(self, plan: AnyPlan) -> list[Growth]:
        """The size that does best on the coarse model, and then the larger ones."""
        larger = self._pinned(plan) or list(_LARGER)
        larger[1:] = (each for each in larger[1:] if not self.far_too_long_mm(plan, each))
        search = OrderSearch(partial(self._rank, plan), _LEAST_GAIN, lambda _: True)
        if (best := search.run(larger)) is None:
            return []
        found = larger[larger.index(best) :]
        for smaller in _SMALLER if best == (0, 0) and len(larger) == len(_LARGER) else ():
            last = self.tuned(plan, found[0])
            assert last is not None
            is_quick = len(last.part.sections) * len(last.part.variables) < _QUICK_WORK
            if (
                last.cost > -_CLEAR
                or self.specification.all_modes_ghz
                or not is_quick
                or last.part.side
            ):
                break
            if next(plan.parts(port_guides(self.spec), smaller, None))[1] == last.order:
                break
            if not (own := self.tuned(plan, smaller)) or own.cost > -_CLEAR:
                break
            found.insert(0, smaller)
        return found

    def _rank(self, plan: AnyPlan, growth: Growth) -> Rank | None:
        return found.rank if (found := self.tuned(plan, growth)) else None

    def _pinned(self, plan: AnyPlan) -> list[Growth]:
        """The sizes that have the order which [topology] gives."""
        topology, ports = self.spec.topology, port_guides(self.spec)
        written = topology.order, *(each.order for each in topology.channels or ())
        if not (orders := set(filter(None, written))):
            return []
        sizes = [(more, steps) for steps in (0, 1) for more in range(-MOST_SLOTS, MOST_SLOTS)]
        found = {
            steps: (more, steps)
            for more, steps in sizes
            if {next(plan.parts(ports, (more, steps), None))[1]} == orders
        }
        if not found:
            raise SpecError(f"topology.order: no {plan.words} has that order; leave it out")
        return list(found.values())

    def start(self, found: _Tuned) -> Start:
        self.problem.progress(f"{name_of(found.order, found.plan.words)}, with more modes:")
        guess = float(np.clip(found.candidate.sigmas, MIN_SIGMAS, SUFFICIENT_SIGMAS))
        stage = self.problem.most_margin(self.specification, guess=guess, **_FOR_MARGIN)
        spec = self.spec if is_stepped(self.spec) else _with_forms(self.spec, found.plan)
        return Start(
            spec,
            self.specification,
            found.part,
            [stage],
            found.order,
            found.plan.words,
            warnings=partial(_warnings, spec),
        )


def plans_of(spec: Spec) -> Sequence[AnyPlan]:
    """The forms of a stepped guide that could meet a data sheet, the most promising first."""
    if sheet_of(spec).channels:
        return diplexer_plans(spec)
    # Cavities alone are a part of another kind, unless their ports differ.
    plans = plans_for(Demand.of(spec), spec.topology.form)
    return [each for each in plans if each.forms != (CAVITIES,) or len(set(port_guides(spec))) > 1]


def stepped_starts(problem: Problem, must_pass: bool = False) -> Iterator[Start]:
    """Those of each form in turn. One that misses on the coarse model is kept only if all do, and not if `must_pass`."""
    plans, search, missing = plans_of(problem.spec), _Search(problem), []
    if not (plans or must_pass):
        raise SpecError(NO_FORM)
    problem.forms |= {each.words: "its estimate of length and loss is higher" for each in plans}
    started: list[_Tuned] = []
    for plan in (each for each in plans[:_MOST_PLANS] if problem.only_form in ("", each.words)):
        if must_pass and (reason := search.why_hopeless(plan)):
            problem.forms[plan.words] = reason
            continue
        problem.progress(f"{plan.words}, by mode matching:")
        sizes = search.sizes(plan)
        first = search.tuned(plan, sizes[0]) if sizes else None
        problem.forms[plan.words] = _verdict_on(first)
        if first and first.cost >= 0:
            missing.append(first)
        elif first:
            before = None
            for found in filter(None, (search.tuned(plan, each) for each in sizes[:MOST_ATTEMPTS])):
                if found.cost >= 0:
                    continue
                started.append(found)
                with problem.trying(name_of(found.order, plan.words)):
                    yield search.start(found)
                if problem.last and problem.last.passes:
                    break
                problem.forms[plan.words] = "it fell short in the FEM"
                if must_pass and not _larger_may_help(problem.last, before):
                    break
                before = problem.last
        if problem.best and problem.best.passes:
            break
    if missing and not (started or must_pass or problem.must_pass):
        started.append(min(missing, key=lambda each: each.cost))
        yield search.start(started[0])
    for each in filter(None, search.known.values()):
        reason = (
            "it was tuned further"
            if each in started
            else "misses a limit"
            if each.cost >= 0
            else "has little margin"
            if each.cost > -_CLEAR
            else "is larger than is needed"
        )
        problem.coarse.append(replace(each.candidate, dropped=reason))


def _larger_may_help(last: Attempt | None, before: Attempt | None) -> bool:
    """By the latest two of one form, so that the other forms have no say in it."""
    if last is None:
        return True
    is_in_reach = last.missed_as_drawn or last.built.yield_ >= _IN_REACH * last.wanted_yield
    return bool(is_in_reach) and (before is None or last.rank > before.rank)


def _verdict_on(found: _Tuned | None) -> str:
    if found is None:
        return "it cannot be built"
    if found.cost < 0:
        return "it passed by mode matching"
    return f"at {found.candidate.length_mm:.0f} mm it misses the {' and the '.join(found.candidate.binding)}"


def _with_forms(spec: Spec, plan: AnyPlan) -> Spec:
    """So that the stored spec is that of a stepped guide."""
    chosen: dict[str, Any]
    if isinstance(plan, Plan):
        chosen = {"form": plan.forms}
    else:
        chosen = {"channels": tuple(ChannelPrototype(form=each.forms) for each in plan.channels)}
    return spec.model_copy(update={"topology": spec.topology.model_copy(update=chosen)})


def _warnings(spec: Spec, part: SteppedGuide) -> Iterator[str]:
    sheet = sheet_of(spec)
    for number, guide in enumerate(part.port_guides, start=1):
        bands = sheet.passbands_ghz if number == 1 else sheet.passbands_ghz[number - 2 : number - 1]
        if max(high for _, high in bands) > guide.second_cutoff_ghz:
            yield (
                f"port {number} carries a second mode above {guide.second_cutoff_ghz:.4g} GHz, within a pass "
                "band; this part does not excite it, but a bend or an offset in the guide outside would"
            )
    if sheet.power_w:
        yield "the breakdown power is for the mean field across each gap; deburr the edges of the steps"
