"""The search for a floor plan that fits a box: a beam search over the placement of cavities.

Each cavity is left through any of its walls, and the next is entered through an end or a side. The
plans that still fit are ranked by how plain they are, and the best go on to the next cavity. Points
and directions are complex numbers, and all the plans of one step are held in arrays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.blocks import SEAT_RIM_MM, rim_mm
from cavitas.core.flanges import GAP_MM
from cavitas.core.guide import Guide
from cavitas.geometry.bends import LID, SHORTEST_FEED_WIDTHS
from cavitas.geometry.envelope import PortRoom
from cavitas.geometry.plans.chains import Cell, Chain
from cavitas.geometry.plans.planner import shortest_feed_mm

SIDE = 0
"""The place of a port that is in neither the lid nor the floor."""

SPARE_WIDTHS = 0.05
"""In guide widths: the room that a plan leaves in its box and before each flange, for tuning."""

_TURNS = 1, 1j, -1j, -1

_SIDE_EXIT, _SIDE_ENTRY = 1.0, 0.6
"""The cost of coupling through a side wall, which brings other modes into play. A turn of 180° has
one of each if its two cavities lie side by side, and is then preferred."""

_OVERLAP_WIDTHS, _SHIFT_COST = 0.12, 8.0
"""Offsets between neighbours make up for a wall that is this much too thin, or for missing a port's
place by this much per cavity; and the cost of one guide width of either."""

_MOST_MISS_WIDTHS = 0.45
"""A feed may miss its port's place by no more, however long its chain."""

_AREA_COST = 0.01
"""Per square guide width of the block. It only ranks plans that are equally plain."""

_ROOMY_WIDTHS, _TIGHT_COST = 0.25, 1.5
"""A plan with less room to spare in its box holds back the tuning; and the cost of having none."""

_SHORTENING_COST = 4.0
"""A shorter cavity has more loss and more scatter, so several turns are better. At the end of a chain
it stores half the energy, and costs half."""

_AIMED = 8
"""So many times more plans are kept before a port with a given place, since few of them reach it."""

_WIDEST_IN_A_SIDE = 0.8
"""An iris takes at most this fraction of a side wall."""

_FEED_STEP_WIDTHS, _FEED_STEPS, _MOST_FEED_STEPS = 0.4, 6, 60
"""Feeds whose length is free are tried in these steps; the first as far as the given places lie apart."""

_BENT_FEED_WIDTHS, _SIDE_FEED_WIDTHS = 1.2 * SHORTEST_FEED_WIDTHS, 1.03
"""The least that are planned, with some room for tuning."""

_FAR_MM = 1e5


class PortPlace(NamedTuple):
    """`side` is `SIDE`, `LID` or `FLOOR`; `at_mm` is from the block's centre, or None if that is free."""

    side: int = SIDE
    at_mm: complex | None = None


class Move(NamedTuple):
    """A region is entered in `direction`, and its length runs along `heading`.

    `size_mm` is a feed's length. A cavity that `is_shortened` has one half wave less than was asked for.
    """

    direction: complex
    heading: complex
    size_mm: float
    is_shortened: bool = False


@dataclass(frozen=True)
class Placement:
    """A move for the first feed, and then for each cavity and feed of each chain.

    The first feed ends at the origin. `center_mm` is the block's, if any port has a given place.
    """

    moves: tuple[Move, ...]
    size_mm: tuple[float, float]
    center_mm: complex | None
    cost: float


@dataclass(frozen=True, eq=False)
class _Plans:
    """Arrays with one row for each plan, and in the first six one column for each region so far.

    `anchor` is the middle of the last lobe, on whose lines the next iris lies.
    """

    centers: Complexes
    halves: Complexes
    directions: Complexes
    headings: Complexes
    sizes: Reals
    shortened: np.ndarray
    anchor: Complexes
    block_center: Complexes
    cost: Reals

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, rows: np.ndarray) -> _Plans:
        return _Plans(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[_Plans]) -> _Plans:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def with_region(self, *values: Complexes | Reals | complex) -> _Plans:
        """With a further centre, half size, and the members of its `Move`."""
        names = [each.name for each in fields(self)][: len(values)]
        columns = (np.broadcast_to(each, len(self)) for each in values)
        grown = {
            n: np.column_stack([getattr(self, n), c]) for n, c in zip(names, columns, strict=True)
        }
        return replace(self, **grown)


def _best_of(plans: _Plans, merits: Reals, most: int) -> _Plans:
    """The plainest first. Each count of shortened cavities has its share, or the longest plans would crowd the others out."""
    order = np.argsort(merits, kind="stable")
    counts = plans.shortened.sum(axis=1)[order]
    is_count = counts[:, None] == np.unique(counts)
    ranks = (is_count.cumsum(axis=0) * is_count).sum(axis=1)
    return plans[order[np.sort(np.argsort(ranks, kind="stable")[:most])]]


def _half(heading: Complexes, length: Reals | float, width: float) -> Complexes:
    """Half the sizes along x and y of a rectangle."""
    turned = heading * (length + 1j * width) / 2
    return np.abs(turned.real) + 1j * np.abs(turned.imag)


def _along(half: Complexes, direction: Complexes) -> Reals:
    """How far a rectangle reaches from its centre in a direction."""
    return np.abs(direction.real) * half.real + np.abs(direction.imag) * half.imag


def _gaps(center: Complexes, half: Complexes, centers: Complexes, halves: Complexes) -> Reals:
    apart, both = centers - center, halves + half
    return np.maximum(np.abs(apart.real) - both.real, np.abs(apart.imag) - both.imag)


@dataclass(frozen=True, eq=False)
class PlacementSearch:
    """The chains of one part, and where each port must be.

    With `lid_is_taken`, no flange may cover a cavity, since that has a tuning screw. `cost` is
    added to that of every plan.
    """

    guide: Guide
    center_ghz: float
    chains: Sequence[Chain]
    places: Mapping[int, PortPlace]
    lid_is_taken: bool = False
    cost: float = 0.0

    def within(self, limit_mm: Sequence[float], beam: int) -> Iterator[Placement]:
        """The plans whose block fits these sizes along x and y, the plainest first."""
        spare, ports = SPARE_WIDTHS * self.guide.width_mm, {0: 0}
        limit = complex(*(min(each, _FAR_MM) - 2 * spare for each in limit_mm[:2]))

        def merit(plans: _Plans, size: Complexes) -> Reals:
            own, slack = size / self.guide.width_mm, (limit - size) / self.guide.width_mm
            tightness = (1 - np.minimum(slack.real, slack.imag) / _ROOMY_WIDTHS).clip(0)
            return plans.cost + _AREA_COST * own.real * own.imag + _TIGHT_COST * tightness

        def best(options: Iterator[_Plans], most: int = beam) -> _Plans:
            kept, merits = [], []
            for plans in options:
                size, is_valid = self._size(plans, ports)[:2]
                is_valid &= (size.real <= limit.real) & (size.imag <= limit.imag)
                kept.append(plans[is_valid])
                merits.append(merit(plans, size)[is_valid])
            return _best_of(_Plans.joined(kept), np.concatenate(merits), most)

        plans = best(self._first_feeds())
        for chain in self.chains:
            for number in range(len(chain.cells)):
                is_aimed = (
                    number == len(chain.cells) - 1 and self.places[chain.port].at_mm is not None
                )
                plans = best(
                    self._cavities(plans, chain, number), beam * (_AIMED if is_aimed else 1)
                )
            ports[chain.port] = plans.centers.shape[1]
            plans = best(self._last_feeds(plans, chain))
        size, _, lengths = self._size(plans, ports)
        costs = merit(plans, size).tolist()
        for n, center in enumerate(plans.block_center.tolist()):
            moves = map(
                Move,
                *(
                    x[n].tolist()
                    for x in (plans.directions, plans.headings, lengths, plans.shortened)
                ),
            )
            own = float(size[n].real) + 2 * spare, float(size[n].imag) + 2 * spare
            yield Placement(
                tuple(moves), own, None if math.isnan(center.real) else center, costs[n]
            )

    def _least_feed_mm(self, port: int) -> float:
        width = self.guide.width_mm
        if self.places[port].side == SIDE:
            return max(_SIDE_FEED_WIDTHS * width, shortest_feed_mm(self.guide))
        return _BENT_FEED_WIDTHS * width

    def _feed_lengths(self, port: int) -> Reals:
        """A side feed grows by itself until its flange is free, unless chains leave its walls."""
        offsets = [
            c.offset_mm + c.cells[0].opening_mm / 2 for c in self.chains if not port and c.offset_mm
        ]
        least, width = self._least_feed_mm(port), self.guide.width_mm
        least += max(offsets, default=0.0)
        is_free = offsets or self.places[port].side != SIDE
        step, given = (
            _FEED_STEP_WIDTHS * width,
            [at for _, at in self.places.values() if at is not None],
        )
        reach = max((abs(a - b) for a, b in combinations(given, 2) if not port), default=0.0)
        count = min(max(math.ceil(reach / step), _FEED_STEPS), _MOST_FEED_STEPS)
        return least + step * np.arange(count if is_free else 1)

    def _with_feed(
        self, plans: _Plans, port: int, root: Complexes, outward: Complexes, length: Reals | float
    ) -> _Plans:
        """A side feed is entered as endless, since nothing may lie in front of it."""
        place, height = self.places[port], self.guide.height_mm
        reach = length + (_FAR_MM if place.side == SIDE else height)
        half = _half(outward, reach, self.guide.width_mm)
        if place.at_mm is not None:
            own = root + outward * (length + height / 2) - place.at_mm
            is_first = np.isnan(plans.block_center)
            plans = replace(plans, block_center=np.where(is_first, own, plans.block_center))
        return self._if_clear(
            plans, root + outward * reach / 2, half, outward, outward, length, False
        )

    def _first_feeds(self) -> Iterator[_Plans]:
        """A part without given places needs no plan that is another turned by 180°."""
        is_placed = any(each.at_mm is not None for each in self.places.values())
        none, origin = np.empty((1, 0), complex), np.zeros(1, complex)
        empty = _Plans(
            none,
            none,
            none,
            none,
            none.real,
            none.real > 0,
            origin,
            np.full(1, np.nan, complex),
            np.full(1, self.cost),
        )
        for outward, length in product(
            (-1, -1j, 1, 1j)[: 2 + 2 * is_placed], self._feed_lengths(0)
        ):
            yield self._with_feed(empty, 0, origin, origin + outward, length)

    def _exits(
        self, plans: _Plans, chain: Chain, number: int
    ) -> Iterator[tuple[_Plans, Complexes, Complexes]]:
        """The ways to region `number` of a chain: the point behind the wall, and the direction."""
        guide, cells = self.guide, chain.cells
        if number == 0:
            inward = -plans.directions[:, 0]
            if chain.offset_mm is None:
                yield plans, inward * guide.wall_mm, inward
                return
            for turn in (1j, -1j):
                behind = turn * (guide.width_mm / 2 + guide.wall_mm) - chain.offset_mm
                yield plans, behind * inward, turn * inward
            return
        before = cells[number - 1]
        opening = cells[number].opening_mm if number < len(cells) else chain.opening_mm
        is_cap = number < len(cells) and cells[number].cap_lobes
        by_a_side = (
            not is_cap and opening < _WIDEST_IN_A_SIDE * before.length_mm / before.half_waves
        )
        for turn in (1,) if before.cap_lobes else _TURNS if by_a_side else (1, -1):
            heading = -plans.directions[:, -1] if before.cap_lobes else plans.headings[:, -1]
            direction = turn * heading
            to_center = ((plans.centers[:, -1] - plans.anchor) / direction).real
            reach = to_center + _along(plans.halves[:, -1], direction) + guide.wall_mm
            own = replace(plans, cost=plans.cost + _SIDE_EXIT * (turn not in (1, -1)))
            yield own, plans.anchor + direction * reach, direction

    def _cavities(self, plans: _Plans, chain: Chain, number: int) -> Iterator[_Plans]:
        cell = chain.cells[number]
        yield from self._entered(plans, chain, number, cell)
        if cell.half_waves > 1:
            cost = _SHORTENING_COST / (1 + (number in (0, len(chain.cells) - 1)))
            short = cell.shortened(self.guide, self.center_ghz)
            yield from self._entered(replace(plans, cost=plans.cost + cost), chain, number, short)

    def _entered(self, plans: _Plans, chain: Chain, number: int, cell: Cell) -> Iterator[_Plans]:
        """With this cell as cavity `number` of a chain, in every way."""
        wall, is_shortened = self.guide.wall_mm, cell is not chain.cells[number]
        width, length, lobe = cell.width_mm, cell.length_mm, cell.length_mm / cell.half_waves
        for own, start, direction in self._exits(plans, chain, number):
            for swing in _swings(cell, bool(number and chain.cells[number - 1].cap_lobes)):
                heading = swing * direction
                if cell.cap_lobes:
                    before, after = (chain.cells[number + n].width_mm + wall for n in (-1, 1))
                    center = start + direction * length / 2 + heading * before / 2
                    anchor, half = center + heading * after / 2, _half(direction, length, width)
                else:
                    first = start + direction * (lobe if swing == 1 else width) / 2
                    center, anchor = (first + heading * (length - lobe) / n for n in (2, 1))
                    half = _half(heading, length, width)
                cost = own.cost + _SIDE_ENTRY * (swing != 1 and not cell.cap_lobes)
                moved = replace(own, anchor=anchor, cost=cost)
                yield self._if_clear(moved, center, half, direction, heading, 0.0, is_shortened)

    def _last_feeds(self, plans: _Plans, chain: Chain) -> Iterator[_Plans]:
        place, guide = self.places[chain.port], self.guide
        for own, start, direction in self._exits(plans, chain, len(chain.cells)):
            if place.at_mm is None or np.isnan(own.block_center).all():
                for length in self._feed_lengths(chain.port):
                    yield self._with_feed(own, chain.port, start, direction, length)
                continue
            to_port = (own.block_center + place.at_mm - start) / direction
            length, miss = to_port.real - guide.height_mm / 2, np.abs(to_port.imag) / guide.width_mm
            # An offset at an iris moves the port across that iris's direction.
            parallel = np.abs((own.directions[:, -len(chain.cells) :] / direction[:, None]).real)
            across, along = 1 + parallel.sum(axis=1), (1 - parallel[:, 1:]).sum(axis=1)
            lack = (self._least_feed_mm(chain.port) - length).clip(0) / guide.width_mm
            # The first feed takes up half a step of its length.
            slides = np.abs((own.directions[:, 0] / direction).imag) * (
                self.places[0].at_mm is not None
            )
            miss = (miss - slides * _FEED_STEP_WIDTHS / 2).clip(0)
            rows = miss < np.minimum(_OVERLAP_WIDTHS * across, _MOST_MISS_WIDTHS)
            rows &= lack <= _OVERLAP_WIDTHS * along.clip(max=2)
            own = replace(own, cost=own.cost + _SHIFT_COST * (miss + lack))[rows]
            root = (start + 1j * direction * to_port.imag)[rows]
            yield self._with_feed(own, chain.port, root, direction[rows], length[rows])

    def _if_clear(
        self, plans: _Plans, center: Complexes, half: Complexes, *move: Complexes | Reals | float
    ) -> _Plans:
        """Those plans in which a further region leaves a wall to all the others, with that region."""
        gaps = _gaps(center[:, None], half[:, None], plans.centers, plans.halves)
        lack = (self.guide.wall_mm - gaps.min(axis=1, initial=np.inf)).clip(0) / self.guide.width_mm
        grown = replace(plans, cost=plans.cost + _SHIFT_COST * lack).with_region(
            center, half, *move
        )
        return grown[lack < _OVERLAP_WIDTHS]

    def _size(self, plans: _Plans, ports: Mapping[int, int]) -> tuple[Complexes, np.ndarray, Reals]:
        """The block's size as x + jy; whether all flanges are free; and `sizes` with the side feeds grown.

        `ports` gives the column of each feed so far.
        """
        guide, room, rim = self.guide, PortRoom.of(self.guide), rim_mm(self.guide)
        spare, lengths = SPARE_WIDTHS * guide.width_mm, plans.sizes.copy()
        centers, halves = plans.centers.copy(), plans.halves.copy()
        is_valid, roots, seats = np.ones(len(plans), bool), {}, []
        for port, column in ports.items():
            outward, side = plans.directions[:, column], self.places[port].side
            root = centers[:, column] - outward * _along(halves[:, column], outward)
            if side == SIDE:
                roots[column] = root
                centers[:, column] = root + outward * lengths[:, column] / 2
                halves[:, column] = _half(outward, lengths[:, column], guide.width_mm)
            else:
                at = root + outward * (lengths[:, column] + guide.height_mm / 2)
                seats.append((at, _half(outward, room.narrow_mm, room.broad_mm), side))
        for at, half, _ in (seat for seat in seats if seat[2] == LID and self.lid_is_taken):
            gaps = _gaps(at[:, None], half[:, None], centers, 0 * halves)
            is_valid &= (np.delete(gaps, [*ports.values()], axis=1) > rim).all(axis=1)
        # From here on each flange in the lid or the floor counts as a further region.
        centers = np.column_stack([centers, *(at for at, _, _ in seats)])
        halves = np.column_stack([halves, *(half for _, half, _ in seats)])
        metal = centers.copy(), halves + (1 + 1j) * rim
        metal[1][:, plans.centers.shape[1] :] += (1 + 1j) * (SEAT_RIM_MM - rim)
        for column, root in roots.items():
            outward = plans.directions[:, column, None]
            local = (centers - root[:, None]) / outward
            beside = np.abs(local.imag) - _along(halves, 1j * outward) < room.seat_mm / 2 + spare
            beside[:, column] = False
            needed = (local.real + _along(halves, outward) + room.depth_mm + spare) * beside
            length = lengths[:, column] = np.maximum(lengths[:, column], needed.max(axis=1))
            outward, broad = outward[:, 0], max(room.broad_mm, guide.width_mm + 2 * rim)
            metal[0][:, column] = root + outward * length / 2
            metal[1][:, column] = _half(outward, length, broad)
            front = root + outward * (length - room.depth_mm + _FAR_MM / 2)
            seats.append((front, _half(outward, _FAR_MM, room.seat_mm - GAP_MM), SIDE))
        for (*first, side), (*second, other) in combinations(seats, 2):
            if side == other:
                is_valid &= _gaps(*first, *second) > GAP_MM / 2 + spare
        sizes = []
        for part in (np.real, np.imag):
            low = (part(metal[0]) - part(metal[1])).min(axis=1)
            high, middle = (part(metal[0]) + part(metal[1])).max(axis=1), part(plans.block_center)
            about_it = 2 * np.maximum(high - middle, middle - low)
            sizes.append(np.where(np.isnan(plans.block_center), high - low, about_it))
        return sizes[0] + 1j * sizes[1], is_valid, lengths


def _swings(cell: Cell, follows_a_cap: bool) -> tuple[complex, ...]:
    """The turns from the direction in which a cavity is entered to its heading.

    A cap's heading says to which side it turns the chain.
    """
    if cell.cap_lobes:
        return 1j, -1j
    is_too_wide = cell.opening_mm > _WIDEST_IN_A_SIDE * cell.length_mm / cell.half_waves
    if is_too_wide or follows_a_cap:
        return (1,)
    return _TURNS[: 2 + (cell.half_waves > 1)]
