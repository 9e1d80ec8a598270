"""The starts for a spec, from its kind; and the choice between cavities and a stepped guide."""

import math
from collections.abc import Iterator
from functools import partial

from cavitas.kinds.filters import FILTER
from cavitas.kinds.from_spec import kind_of
from cavitas.kinds.starts.data_sheets import from_data_sheet
from cavitas.kinds.starts.for_power import warm_enough, wide_enough
from cavitas.kinds.starts.problem import Problem, Start
from cavitas.kinds.starts.responses import from_response
from cavitas.kinds.stepped.demands import Demand
from cavitas.kinds.stepped.irises import cavities_needed
from cavitas.kinds.stepped.starts import stepped_starts
from cavitas.spec import Spec
from cavitas.spec.stepped import is_stepped, may_be_stepped, why_not_cavities
from cavitas.spec.topology import CAVITIES, MAX_ORDER

_HOPELESS = 2.0
"""Cavities come second if a plain chain of them would be so many times too long. Zeros save less."""


def propose(problem: Problem) -> Iterator[Start]:
    """The most promising first. Each may depend on how the earlier ones came out."""
    return warm_enough(problem, _of_each_form)


def _of_each_form(problem: Problem) -> Iterator[Start]:
    spec = problem.spec
    own = kind_of(spec).propose or (from_data_sheet if spec.requirements else from_response)
    if own is from_data_sheet and kind_of(spec) is FILTER:
        own = partial(wide_enough, propose=from_data_sheet)
    if not may_be_stepped(spec) or problem.relaxed or problem.only_form == CAVITIES:
        yield from own(problem)
    elif is_stepped(spec):
        if (
            spec.requirements and spec.requirements.all_stopbands
        ) or spec.topology.kind == "multiplexer":
            problem.forms[CAVITIES] = (
                why_not_cavities(spec) or "their higher resonances would pass the harmonics"
            )
        yield from own(problem)
    elif problem.only_form:
        yield from stepped_starts(problem, must_pass=True)
    elif length := far_too_long_mm(spec):
        problem.forms[CAVITIES] = f"they would be about {length:.0f} mm long"
        yield from stepped_starts(problem, must_pass=True)
        if not problem.attempts:
            problem.forms[CAVITIES] = ""
            yield from own(problem)
    else:
        problem.other_forms = _in_place_of_cavities(problem)
        with problem.trying(CAVITIES):
            yield from own(problem)
        yield from problem.other_forms


def _in_place_of_cavities(problem: Problem) -> Iterator[Start]:
    """Those of a stepped guide, unless cavities have met the spec by the time that they are asked for."""
    spec, missed = problem.spec, problem.best.verdict.missed if problem.best else None
    has_stopbands = spec.requirements and (spec.requirements.channels or Demand.of(spec).stops)
    if not has_stopbands or (problem.best and not missed):
        return
    if missed:
        problem.cavities_miss(each.label for each in missed)
    problem.forms.setdefault(CAVITIES, "they cannot be built")
    yield from stepped_starts(problem, must_pass=True)


def far_too_long_mm(spec: Spec) -> float | None:
    """About the length of a filter of cavities, if that is far over the limit."""
    sheet = spec.requirements
    if not (may_be_stepped(spec) and sheet and (limit := sheet.max_length_mm)) or sheet.channels:
        return None
    demand = Demand.of(spec)
    length = (
        ((cavities_needed(demand) or MAX_ORDER) + 1) * math.pi / demand.beta(demand.guide.width_mm)
    )
    return length if demand.stops and length > _HOPELESS * limit else None
