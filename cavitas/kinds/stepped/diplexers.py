"""A diplexer of channels that lie far apart: a low-pass and a high-pass branch, on a T in the E plane.

That T joins its arms in series. Each branch is nearly a short circuit in the other's band, so both
begin close to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavitas.core.guide import Guide
from cavitas.geometry.stepped import SteppedGuide
from cavitas.kinds.multiplexers import pinned
from cavitas.kinds.prototypes import sheet_of
from cavitas.kinds.stepped.assembly import assembled, feed
from cavitas.kinds.stepped.demands import Demand
from cavitas.kinds.stepped.pieces import Face, Step, steps_needed, transformer
from cavitas.kinds.stepped.plans import Growth, Plan, plans_for
from cavitas.spec import Spec
from cavitas.spec.requirements import StopbandRange
from cavitas.spec.stepped import port_guides
from cavitas.spec.topology import CAVITIES, HIGH_PASS

_CLEAR_OF_THE_MATCH_DB = 6.0
"""A branch rejects the other's band by at least half the return loss, and this much more."""

_LOWEST_JUNCTION, _UNDER_THE_JUNCTION = 0.3, 0.97
"""The junction's height in guide heights, and its neighbours' in its own."""

_SPACERS = np.linspace(0.02, 0.47, 7)
"""The lengths between the junction and a branch that are tried, in guide wavelengths of the other band."""


@dataclass(frozen=True)
class DiplexerPlan:
    """The plans of the two channels, in the order of their ports."""

    channels: tuple[Plan, Plan]

    @property
    def words(self) -> str:
        """Such as `corrugated low-pass beside cut-off high-pass`."""
        return " beside ".join(each.words for each in self.channels)

    @property
    def cost(self) -> float:
        """See `Plan`."""
        return sum(each.cost for each in self.channels)

    def parts(
        self, ports: Sequence[Guide], growth: Growth, longest_mm: float | None
    ) -> Iterator[tuple[SteppedGuide, int]]:
        """Its starts with their order. They differ in how far each branch is from the junction."""
        low, high = sorted(self.channels, key=lambda each: each.demand.center_ghz)
        guide, common = low.guide, ports[0]
        matched = low.filters[0].piece(0, guide.cutter_radius_mm).face.height
        height = float(np.clip(matched, _LOWEST_JUNCTION * common.height_mm, common.height_mm))
        face, arms, order = Face(common.width_mm, height), [], 0
        for plan, port in zip(self.channels, ports[1:], strict=True):
            steps, own = plan.steps(
                face, Face(port.width_mm, port.height_mm), growth, guide.cutter_radius_mm
            )
            arms.append([*steps, feed(port)])
            order += own * (plan is low)
        both = replace(
            low.demand, passband_ghz=(low.demand.passband_ghz[0], high.demand.passband_ghz[1])
        )
        ends = face, Face(common.width_mm, common.height_mm)
        riser = [
            Step(*face, common.width_mm / 4),
            *transformer(both, *ends, max(steps_needed(both, *ends) - 1, 0) + max(growth[1], 0)),
        ]
        side = [*riser, feed(common)._replace(length=common.width_mm)]
        for fractions in ((first, second) for first in _SPACERS for second in _SPACERS):
            spacers = [
                Step(
                    face.width,
                    _UNDER_THE_JUNCTION * height,
                    float(each * 2 * np.pi / other.demand.beta(face.width)),
                )
                for each, other in zip(fractions, self.channels[::-1], strict=True)
            ]
            main = [*arms[0][::-1], spacers[0], Step(*face, height), spacers[1], *arms[1]]
            yield assembled(guide, main, side, len(arms[0]) + 1, longest_mm), order


def diplexer_plans(spec: Spec) -> list[DiplexerPlan]:
    """The most promising first."""
    sheet, ports, found = sheet_of(spec), port_guides(spec), []
    leak_db = max(sheet.isolation_db or 0, sheet.match_db / 2 + _CLEAR_OF_THE_MATCH_DB)
    for number, other in enumerate(sheet.passbands_ghz[::-1]):
        demand = Demand.of(spec, number, [StopbandRange(range_ghz=other, rejection_db=leak_db)])
        own, written = ports[number + 1], pinned(spec)[number].form
        guide = replace(
            demand.guide,
            width_mm=ports[0].width_mm,
            height_mm=min(own.height_mm, ports[0].height_mm),
        )
        plans = plans_for(replace(demand, guide=guide, length_mm=demand.length_mm / 2), written)
        is_upper = demand.center_ghz > other[1]
        found.append(
            [
                p
                for p in plans
                if CAVITIES not in p.forms and (p.forms[0] == HIGH_PASS or not is_upper)
            ]
        )
    pairs = [DiplexerPlan((first, second)) for first in found[0] for second in found[1]]
    return sorted(pairs, key=lambda each: each.cost)
