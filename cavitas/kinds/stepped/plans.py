"""The forms that could meet a data sheet, each as a recipe for ever larger starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from cavitas.core.guide import Guide
from cavitas.geometry.stepped import CUTTER_PLAY, SteppedGuide
from cavitas.kinds.stepped import cells
from cavitas.kinds.stepped.assembly import assembled, feed
from cavitas.kinds.stepped.cells import Cell, best_cell
from cavitas.kinds.stepped.demands import Demand, Stop
from cavitas.kinds.stepped.irises import cavities, cavities_needed
from cavitas.kinds.stepped.pieces import (
    Face,
    Piece,
    Step,
    cut_off,
    longer,
    periodic,
    steps_needed,
    transformer,
)
from cavitas.spec.topology import BAND_STOP, CAVITIES, HIGH_PASS, LOW_PASS

MOST_SLOTS = 30

Growth = tuple[int, int]
"""The slots or cavities, and the sections of each transformer, beyond those that theory asks for."""

_LONGER = 1.06
"""A cut-off section grows by this factor, where a periodic one gets a further slot."""

_CAVITIES_REACH = 1.35
"""Cavities reject up to this many times their centre. Their next pass band follows."""

_FOR_CAVITIES = 4.0
"""The length of cavities counts so many times, since they lose more and need finer tolerances."""

_STUBS = 0.3
"""A low-pass filter whose gaps are higher than this fraction of its guide is called one of stubs."""

_RADIUS_GRID_MM, _CUTTER_SPARE = 0.05, 1.02
"""A chosen cutter has a stock radius, and is not made smaller for a cell that all but fits."""

_DISPERSION_PER_STEP = 0.3
"""A cut-off section gets a further matching section for this much of its `dispersion`."""


@dataclass(frozen=True)
class Filter:
    """One form within a plan. `piece` takes the count of further slots, and the cutter's radius."""

    form: str
    words: str
    piece: Callable[[int, float], Piece]
    cost: float
    smallest_mm: float = math.inf


@dataclass(frozen=True)
class Plan:
    """Filters in cascade from port 1 on, with transformers around them."""

    demand: Demand
    filters: tuple[Filter, ...]

    @property
    def forms(self) -> tuple[str, ...]:
        """As `topology.form` names them."""
        return tuple(each.form for each in self.filters)

    @property
    def words(self) -> str:
        """Such as `cut-off high-pass and corrugated low-pass`."""
        return " and ".join(each.words for each in self.filters) or "quarter-wave transformer"

    @property
    def cost(self) -> float:
        """An estimate from its length and its loss, by which plans are tried in turn."""
        return sum(each.cost for each in self.filters)

    @property
    def guide(self) -> Guide:
        """With the largest cutter that fits its cells."""
        guide, smallest = (
            self.demand.guide,
            min((each.smallest_mm for each in self.filters), default=math.inf),
        )
        fitting = _CUTTER_SPARE * min(smallest, guide.width_mm) / CUTTER_PLAY
        grid = min(_RADIUS_GRID_MM, guide.cutter_radius_mm / 5) or 1.0
        radius = max(round(math.floor(fitting / grid) * grid, 3), self.demand.least_radius_mm)
        return replace(guide, cutter_radius_mm=min(guide.cutter_radius_mm, radius))

    def steps(
        self, first: Face, last: Face, growth: Growth, radius_mm: float
    ) -> tuple[list[Step], int]:
        """All sections between these faces, and the order."""
        pieces = [
            Piece((), first),
            *(each.piece(growth[0], radius_mm) for each in self.filters),
            Piece((), last),
        ]
        found: list[Step] = []
        for before, after in pairwise(pieces):
            count = steps_needed(self.demand, before.face, after.face)
            if before.face != after.face:
                count += int((before.dispersion + after.dispersion) / _DISPERSION_PER_STEP)
                count = max(count + growth[1], 0) if self.filters else max(count + sum(growth), 1)
            found += [*transformer(self.demand, before.face, after.face, count), *after.steps]
        return found, sum(each.order for each in pieces) or len(found)

    def parts(
        self, ports: Sequence[Guide], growth: Growth, longest_mm: float | None
    ) -> Iterator[tuple[SteppedGuide, int]]:
        """Its one start between two ports, and the order of that."""
        guide, faces = self.guide, (Face(each.width_mm, each.height_mm) for each in ports)
        steps, order = self.steps(next(faces), next(faces), growth, guide.cutter_radius_mm)
        yield (
            assembled(guide, [feed(ports[0]), *steps, feed(ports[1])], longest_mm=longest_mm),
            order,
        )


def plans_for(demand: Demand, forms: Sequence[str] | None = None) -> list[Plan]:
    """Those of these forms, or of all that suit its stop bands; the most promising first."""
    below, above, options = demand.below, demand.above, [tuple(forms or ())]
    if forms is None and demand.stops:
        options = [(*[HIGH_PASS] * bool(below), *[LOW_PASS] * bool(above))]
        if not any(each.high_ghz > demand.guide.second_cutoff_ghz for each in above):
            options.append((BAND_STOP,))
        near = _near(demand)
        options += [(CAVITIES, LOW_PASS)] * (0 < len(near.stops) < len(demand.stops))
        options += [(CAVITIES,)] * (near == demand)
    return sorted(
        (plan for each in options for plan in _plans(demand, each)), key=lambda each: each.cost
    )


def _near(demand: Demand) -> Demand:
    return demand.only(
        each for each in demand.stops if each.high_ghz < _CAVITIES_REACH * demand.center_ghz
    )


def _plans(demand: Demand, forms: tuple[str, ...]) -> Iterator[Plan]:
    """Each stop band goes to the first of these forms that can take it."""
    takes = {
        HIGH_PASS: demand.below,
        CAVITIES: _near(demand).stops,
        BAND_STOP: tuple(
            s for s in demand.stops if LOW_PASS not in forms or s in _near(demand).stops
        ),
        LOW_PASS: demand.above,
    }
    left, filters = list(demand.stops), {}
    for form in (each for each in takes if each in forms):
        own = demand.only(each for each in left if each in takes[form])
        left = [each for each in left if each not in own.stops]
        filters[form] = _filter(own if own.stops or form == CAVITIES else _idle(demand, form), form)
    if all(filters.values()):
        found = Plan(demand, tuple(each for form in forms if (each := filters[form])))
        yield replace(
            found,
            filters=tuple(replace(each, cost=each.cost + len(left)) for each in found.filters),
        )


def _idle(demand: Demand, form: str) -> Demand:
    """For a form that was asked for and has no stop band left: any on its side, or else a mild one."""
    low, high = demand.passband_ghz
    at = (low + demand.guide.cutoff_ghz) / 2 if form == HIGH_PASS else _CAVITIES_REACH * high
    own = demand.below if form == HIGH_PASS else demand.above
    return demand.only(own or [Stop(at, at, demand.return_loss_db)])


def _filter(demand: Demand, form: str) -> Filter | None:
    guide = demand.guide
    if form == CAVITIES:
        if (order := cavities_needed(demand)) is None:
            return None
        cost = (order + 1) * math.pi / demand.beta(guide.width_mm) / demand.length_mm
        return Filter(
            form,
            "cavities",
            lambda more, _: cavities(demand, max(order + more, 1)),
            float(_FOR_CAVITIES * cost),
        )
    if form == HIGH_PASS:
        if (piece := cut_off(demand, guide.height_mm)) is None:
            return None
        length = piece.steps[0].length + 2 * math.pi / demand.beta(piece.face.width)
        return Filter(
            form,
            "cut-off high-pass",
            lambda more, _: longer(piece, _LONGER**more),
            length / demand.length_mm + piece.dispersion,
        )
    has_modes = any(
        each.all_modes and each.high_ghz > guide.second_cutoff_ghz for each in demand.stops
    )
    widths = 0.0 if has_modes else guide.width_mm, guide.width_mm
    cell = best_cell(demand, cells.LOW_PASS if form == LOW_PASS else cells.BAND_STOP, widths)
    if cell is None or cell.count > MOST_SLOTS:
        return None
    kind = "stub" if cell.gap > _STUBS * guide.height_mm else "corrugated"
    words = f"{kind} low-pass" if form == LOW_PASS else "band-stop stubs"
    return Filter(
        form, words, partial(_slots, cell), cell.cost, min(cell.gap, cell.tooth, cell.slot)
    )


def _slots(cell: Cell, more: int, radius_mm: float) -> Piece:
    return periodic(cell, max(math.ceil(cell.count) + more, 1), radius_mm)
