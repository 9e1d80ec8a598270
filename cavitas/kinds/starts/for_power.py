"""Further starts for a part that gets too hot, or whose field is too high. Neither is read from S."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cavitas.acceptance.limits import MULTIPACTOR, POWER, RISE
from cavitas.kinds.from_spec import entry_limits
from cavitas.kinds.prototypes import sheet_of, stopbands_of
from cavitas.kinds.starts.problem import Attempt, Problem, Start
from cavitas.spec import Spec
from cavitas.spec.entry_limits import EntryLimit
from cavitas.spec.requirements import MAX_FRACTION, MAX_RISE_K
from cavitas.synthesis.target import Target

Proposer = Callable[[Problem], Iterable[Start]]

_MOST_PASSES = 3

_SPARE_RISE = 1.25
"""The allowance for heating is this factor over a part's rise, since a hotter part loses more."""

_SPARE_DB = 0.2
"""A wider band aims this far past the power that is wanted."""

_TOWARD_A_STOP_BAND = 0.75
"""It takes at most this fraction of the way to a stop band, or to an end of the guide's range."""

_POINTS = 401


def warm_enough(problem: Problem, propose: Proposer) -> Iterator[Start]:
    """If a part gets hotter than cavitas allowed for, the search begins anew with its rise."""
    written = problem.spec
    is_free = written.requirements and not written.requirements.max_rise_k
    try:
        for passes_left in reversed(range(_MOST_PASSES)):
            for start in propose(problem):
                yield start
                missed = problem.last.verdict.missed if problem.last else ()
                if passes_left and is_free and (rises := [f for f in missed if f.key == RISE.key]):
                    rise = min(float(math.ceil(_SPARE_RISE * rises[0].value)), MAX_RISE_K)
                    problem.spec = _with(written, max_rise_k=rise)
                    break
            else:
                return
    finally:
        problem.spec = written


def wide_enough(problem: Problem, propose: Proposer) -> Iterator[Start]:
    """If a filter misses only its power, it is tuned for a wider band, and judged as written.

    A cavity stores energy as 1/bandwidth. The search then adds the resonators that the rejection needs.
    """
    written, earlier = problem.spec, len(problem.attempts)
    yield from propose(problem)
    for _ in range(_MOST_PASSES):
        short = [each for each in problem.attempts[earlier:] if _shortfall_db(each)]
        if not short or (problem.best and not problem.best.verdict.missed):
            return
        band, earlier = _wider_ghz(written, min(short, key=_shortfall_db)), len(problem.attempts)
        sheet = sheet_of(written)
        wider = EntryLimit(s="S11", range_ghz=band, max_db=-sheet.match_db)
        problem.progress("for the power, with a match from {:g} to {:g} GHz:".format(*band))
        problem.spec = _with(written, limits=(*(sheet.limits or ()), wider))
        try:
            for start in propose(problem):
                assert isinstance(start.specification, Target)
                target = replace(start.specification, extra=entry_limits(written, 2))
                spec = _with(start.spec, limits=sheet.limits)
                form = ", ".join(filter(None, [start.form, "widened for the power"]))
                yield replace(start, spec=spec, specification=target, form=form)
        finally:
            problem.spec = written


def _with(spec: Spec, **keys: Any) -> Spec:
    return spec.model_copy(update={"requirements": sheet_of(spec).model_copy(update=keys)})


def _shortfall_db(attempt: Attempt) -> float:
    """How much more power a filter of cavities must carry; 0 unless that is all that it misses."""
    missed = {each.key: each for each in attempt.missed_as_drawn}
    if missed.keys() - {POWER.key, MULTIPACTOR.key} or attempt.start.specification.ports != 2:
        return 0.0
    ratios = (
        10 * math.log10(limit / each.value) if key == POWER.key else limit - each.value
        for key, each in missed.items()
        if (limit := each.limit) is not None
    )
    return max(ratios, default=0.0)


def _wider_ghz(spec: Spec, attempt: Attempt) -> tuple[float, float]:
    """The band over which this part is matched, widened by what it lacks in power."""
    sheet, (lowest, highest) = sheet_of(spec), spec.guide().usable_ghz
    (low, high), center = sheet.span_ghz, sheet.center_ghz
    ends = [lowest, highest, *(end for each in stopbands_of(spec) for end in each.range_ghz)]
    nearest = max(each for each in ends if each < center), min(e for e in ends if e > center)
    room = np.array([low, high]) + _TOWARD_A_STOP_BAND * np.subtract(nearest, (low, high))
    grid = np.linspace(room[0], room[1], _POINTS)
    reflection = np.abs(attempt.monte_carlo.perturbed.nominal(grid)[:, 0, 0])
    matched = np.append(grid[reflection < 10 ** (-sheet.match_db / 20)], (low, high))
    width = np.ptp(matched) * 10 ** ((_shortfall_db(attempt) + _SPARE_DB) / 10)
    width = min(width, np.ptp(room), MAX_FRACTION * center)
    first = float(np.clip(center - width / 2, room[0], room[1] - width))
    return round(min(first, low), 4), round(max(first + width, high), 4)
