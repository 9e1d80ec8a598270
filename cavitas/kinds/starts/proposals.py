"""The starts for a spec, from its kind; and the choice between cavities and a stepped guide."""

import math
from collections.abc import Iterator

from cavitas.kinds.from_spec import kind_of
from cavitas.kinds.starts.data_sheets import from_data_sheet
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
    spec = problem.spec
    own = kind_of(spec).propose or (from_data_sheet if spec.requirements else from_response)
    if not may_be_stepped(spec) or problem.relaxed:
        yield from own(problem)
    elif is_stepped(spec):
        if (
            spec.requirements and spec.requirements.all_stopbands
        ) or spec.topology.kind == "multiplexer":
            problem.forms[CAVITIES] = (
                why_not_cavities(spec) or "their higher resonances would pass the harmonics"
            )
        yield from own(problem)
    elif length := far_too_long_mm(spec):
        problem.forms[CAVITIES] = f"they would be about {length:.0f} mm long"
        yield from stepped_starts(problem, must_pass=True)
        if not problem.attempts:
            problem.forms[CAVITIES] = ""
            yield from own(problem)
    else:
        with problem.trying(CAVITIES):
            yield from own(problem)
        missed = problem.best.verdict.missed if problem.best else ()
        if (
            (missed or not problem.best)
            and spec.requirements
            and (spec.requirements.channels or Demand.of(spec).stops)
        ):
            labels = " and the ".join(each.label for each in missed)
            problem.forms[CAVITIES] = (
                f"they miss the {labels}" if missed else "they cannot be built"
            )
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
