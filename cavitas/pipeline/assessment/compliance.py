"""Each limit beside its value as drawn, over temperature, and over temperature and tolerance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.acceptance.entries import OfEntry
from cavitas.acceptance.figures import ROUNDING, Figure
from cavitas.acceptance.limits import POWER, YIELD
from cavitas.acceptance.requirement import Requirement, listed
from cavitas.acceptance.sampling import Sampling, merged
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Rejection, Stopband
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.materials import DRAWN_AT_C, air_breakdown_v_per_m
from cavitas.core.networks import frequencies_ghz, resampled
from cavitas.pipeline.assessment.assess import Assessed
from cavitas.pipeline.assessment.whole_response import united
from cavitas.synthesis.target import Target

WORST_FRACTION = 0.99
"""The worst case is the value that this fraction of built parts meet. Normal errors have no bound,
so the very worst sample would only grow with their number; and 200 samples still show this one."""


@dataclass(frozen=True)
class Compliance:
    """One limit, and how the part stands to it.

    Attributes:
        figure: The limit, and the value of the part as drawn over the range of temperature.
        where: The entries of S and the frequencies that it applies to.
        nominal: The value as drawn, at 20 °C. A yield has none.
        worst: The value that 99 % of built parts meet over the range of temperature, and never
            a better one than the figure's. None for a limit that the Monte Carlo does not sample.
        meeting: The fraction of built parts that meet this limit; None likewise.
    """

    figure: Figure
    where: str = ""
    nominal: float | None = None
    worst: float | None = None
    meeting: float | None = None

    @property
    def margin(self) -> float:
        """How far the worst case, or else the figure, is inside the limit; negative if outside."""
        assert self.figure.limit is not None
        value = self.figure.value if self.worst is None else self.worst
        return (value - self.figure.limit) * (1 if self.figure.floor else -1)

    @property
    def status(self) -> str:
        """`fail`, `not judged`, `at risk` if only the worst case is past the limit, or `pass`."""
        if self.figure.missed:
            return "fail"
        if self.figure.not_judged:
            return "not judged"
        return "pass" if self.margin >= -ROUNDING else "at risk"


def at_20_c(specification: Specification) -> Specification:
    """The limits as they were written, with no allowance for drift or for the loss of hot walls."""
    if not isinstance(specification, Target):
        return specification.with_drift(1.0, 1.0)
    limits = replace(specification.limits, drift=(1.0, 1.0), hot=1.0)
    is_same = limits == specification.limits
    return specification if is_same else replace(specification, limits=limits)


def compliance_of(best: Assessed, whole: skrf.Network) -> tuple[Compliance, ...]:
    """One for each limit that has a figure. `whole` is the part's response, from `whole_response`."""
    specification = best.start.specification
    figures = {each.key: each for each in best.verdict.figures if each.limit is not None}
    written = at_20_c(specification).limited
    nominal = _nominal(best, written, whole)
    # A figure may stand for several limits, such as the rejection at each point.
    groups: dict[tuple[object, ...], list[int]] = {}
    for place, each in enumerate(written):
        point = each.quantity if isinstance(each.quantity, Rejection) else None
        name = (each.key, each.limit, point and (point.level_db, each.range_ghz))
        groups.setdefault(name, []).append(place)
    rows = []
    for key, figure in figures.items():
        own = [places for name, places in groups.items() if name[0] == key]
        for places in own:
            first = written[places[0]]
            if len(own) > 1:
                judged = np.max([best.part.nominal[place] for place in places])
                figure = first.figure(judged, figure.not_judged)
            magnitudes = [best.samples.magnitudes[specification.limited[n]] for n in places]
            where = _where([written[place] for place in places])
            as_drawn = figure.value if nominal is None else first.value_of(nominal[places].max())
            row = Compliance(figure, where, float(as_drawn))
            rows.append(_as_written(_sampled(row, first, np.max(magnitudes, axis=0)), first))
        if not own:
            rows.append(Compliance(figure, nominal=_other_nominal(best, figure)))
    return tuple(rows)


def _sampled(row: Compliance, requirement: Requirement, magnitudes: Reals) -> Compliance:
    """With the worst case of these samples. One whose figure is unknown counts as the worst."""
    magnitudes = np.sort(magnitudes)
    worst = float(requirement.value_of(magnitudes[math.ceil(WORST_FRACTION * len(magnitudes)) - 1]))
    worst = float((np.minimum if row.figure.floor else np.maximum)(worst, row.figure.value))
    meeting = float(np.mean(requirement.margin_of(magnitudes) >= -ROUNDING))
    return replace(row, worst=worst, meeting=meeting)


def _as_written(row: Compliance, requirement: Requirement) -> Compliance:
    """A rejection point as its level, where the verdict has only the margin over that level."""
    if not isinstance(quantity := requirement.quantity, Rejection):
        return row
    assert row.nominal is not None and row.worst is not None
    level, label = quantity.level_db, f"rejection at {requirement.range_ghz[0]:g} GHz"
    figure = replace(row.figure, label=label, value=row.figure.value + level, limit=level)
    return replace(row, figure=figure, nominal=row.nominal + level, worst=row.worst + level)


def _nominal(best: Assessed, written: tuple[Requirement, ...], whole: skrf.Network) -> Reals | None:
    """The worst magnitude of each limit at 20 °C; None if that is what the verdict judged."""
    specification = best.start.specification
    if written == specification.limited:
        return None
    network = united(best.result.whole(specification), whole)
    ends = {end for each in written for end in each.range_ghz}
    lacking = Sampling(frequencies_ghz(network), np.empty(0, complex)).lacking(ends)
    if len(lacking):
        network = united(network, resampled(network, merged(lacking)))
    frequency, views = frequencies_ghz(network), list(_views(best, network))
    return np.array([np.max([each.worst(frequency, s) for s in views]) for each in written])


def _views(best: Assessed, network: skrf.Network) -> Iterator[Complexes]:
    """S at each set of planes where the limits hold."""
    yield network.s
    if launch := best.part.launch:
        yield launch.connected(frequencies_ghz(network), network.s, network.s[None][:0])[0]


def _other_nominal(best: Assessed, figure: Figure) -> float | None:
    """At 20 °C, for a figure that is not read from S. Air breaks down sooner when it is hot."""
    if figure.key == POWER.key:
        hot = air_breakdown_v_per_m(temperature_c=DRAWN_AT_C + best.part.spec.warming_k[1])
        return figure.value * (air_breakdown_v_per_m() / hot) ** 2
    return None if figure.key == YIELD.key else figure.value


def _where(requirements: list[Requirement]) -> str:
    if isinstance(requirements[0].quantity, OfEntry):
        return ""
    entries = listed(tuple(dict.fromkeys(e for each in requirements for e in each.entries)), 3)
    if isinstance(requirements[0].quantity, Stopband | Rejection):
        return entries
    ranges = dict.fromkeys("{:.6g} to {:.6g}".format(*each.range_ghz) for each in requirements)
    return f"{entries}; {', '.join(ranges)} GHz"
