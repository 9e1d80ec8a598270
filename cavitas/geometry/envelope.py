"""The box that a layout must stay in while it is tuned, and the room that its flanges need."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from cavitas.core.blocks import SEAT_RIM_MM, boss_mm, rim_mm
from cavitas.core.flanges import GAP_MM
from cavitas.core.guide import Guide
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import Box, Feed, around, as_xy, middle

if TYPE_CHECKING:
    from cavitas.geometry.layout import Layout

_ROUNDING_MM = 0.02
"""Kept free in the box, since many dimensions add up to its length and each is rounded."""


@dataclass(frozen=True)
class Envelope:
    """The most that the metal may measure along x, y and z; and its centre, if ports are placed from it."""

    size_mm: tuple[float, float, float] | None = None
    center_mm: tuple[float, float] | None = None


@dataclass(frozen=True)
class PortRoom:
    """The room that one port takes, in mm.

    Attributes:
        broad_mm: The flange along the guide's broad wall.
        narrow_mm: Along its narrow wall.
        depth_mm: How far behind a side face no other pocket may lie, over the width of `seat_mm`.
        seat_mm: The width that must be free in front of a side face.
    """

    broad_mm: float
    narrow_mm: float
    depth_mm: float
    seat_mm: float

    @classmethod
    def of(cls, guide: Guide) -> PortRoom:
        """A guide without a known flange gets a plain face as wide as its walls."""
        rim = rim_mm(guide)
        if (flange := guide.flange) is None:
            broad, narrow = guide.width_mm + 2 * rim, guide.height_mm + 2 * rim
            return cls(broad, narrow, rim, broad + GAP_MM)
        return cls(*flange.outline_mm, max(boss_mm(flange) + 0.5, rim), flange.seat_mm)


def envelope_constraints(layout: Layout, envelope: Envelope) -> Iterator[Linear]:
    """Lengths that must not become negative. Those with a guide's width to spare are left out."""
    sizes, near = layout.dimensions, layout.guide.width_mm
    boxes = list(_metal_boxes(layout))
    slacks = [*_flange_room(layout)]
    for axis in (0, 1):
        lows, highs = ([box[axis][end] for box in boxes] for end in (0, 1))
        least, most = min(x.at(sizes) for x in lows), max(x.at(sizes) for x in highs)
        lows = [each for each in lows if each.at(sizes) < least + near / 2]
        highs = [each for each in highs if each.at(sizes) > most - near / 2]
        limit = envelope.size_mm[axis] - _ROUNDING_MM if envelope.size_mm else None
        if envelope.center_mm:
            center = envelope.center_mm[axis]
            # A side face fixes the size, since the block is as large on the other side of its centre.
            faces = (feed.plane.at(sizes) for feed in _side_feeds(layout) if feed.axis == axis)
            halves = [abs(face - center) for face in faces] or ([limit / 2] if limit else [])
            reaches = [*(each - center for each in highs), *(-each + center for each in lows)]
            slacks += [-reach + half for reach, half in product(reaches, halves)]
        elif limit:
            slacks += [low - high + limit for low, high in product(lows, highs)]
    return (each for each in slacks if each.weights and each.at(sizes) < near)


def block_size_mm(layout: Layout) -> tuple[float, float]:
    """Along x and y, as far as the floor plan tells it."""
    ends = [[layout.extent(span) for span in box] for box in _metal_boxes(layout)]
    x, y = np.ptp(ends, axis=(0, 2)).tolist()
    return x, y


def oversize(size_mm: Sequence[float], limit_mm: Sequence[float]) -> float:
    """The largest ratio of a plan's x and y to their limits, the better way round. Up to 1, it fits."""
    return float(np.divide(sorted(size_mm[:2]), sorted(limit_mm[:2])).max())


def is_turned(size_mm: Sequence[float], limit_mm: Sequence[float]) -> bool:
    """Whether a plan does not fit as it lies, and does better when it is turned by 90°."""
    return float(np.divide(size_mm[:2], limit_mm[:2]).max()) > max(oversize(size_mm, limit_mm), 1)


def _metal_boxes(layout: Layout) -> Iterator[Box]:
    """Rectangles whose union has the extent of the block."""
    guide, rim, room = layout.guide, rim_mm(layout.guide), PortRoom.of(layout.guide)
    for cavity in layout.cavities:
        yield _grown(cavity.box, rim)
    for bend in layout.bends:
        yield _grown(bend.feed(layout).lengthened(Linear(guide.height_mm)).box, rim)
    for seat, _ in _plate_seats(layout):
        yield _grown(seat, SEAT_RIM_MM)
    for feed in _side_feeds(layout):
        width = max(room.broad_mm, guide.width_mm + 2 * rim)
        yield as_xy(feed.axis, feed.box[feed.axis], around(_port_across(feed), Linear(width)))


def _side_feeds(layout: Layout) -> list[Feed]:
    return [feed for feed in layout.feeds if feed.node not in layout.bent]


def _port_across(feed: Feed) -> Linear:
    return middle(feed.box[1 - feed.axis]) + (feed.jog.offset_mm if feed.jog else 0.0)


def _grown(box: Box, by_mm: float) -> Box:
    (x0, x1), (y0, y1) = box
    return (x0 - by_mm, x1 + by_mm), (y0 - by_mm, y1 + by_mm)


def _plate_seats(layout: Layout) -> Iterator[tuple[Box, int]]:
    """The plan of each flange on the lid or the floor, with its side."""
    room = PortRoom.of(layout.guide)
    places = [(slot.center, slot.axis, 1) for slot in layout.slots]
    for bend in layout.bends:
        feed = bend.feed(layout)
        places.append((bend.center(feed, layout.guide), feed.axis, bend.side))
    for (x, y), axis, side in places:
        dx, dy = as_xy(axis, room.narrow_mm, room.broad_mm)
        yield (around(x, Linear(dx)), around(y, Linear(dy))), side


def _flange_room(layout: Layout) -> Iterator[Linear]:
    """What keeps each flange clear of the others, and each side face clear of the pockets."""
    room, seats = PortRoom.of(layout.guide), [*_plate_seats(layout)]
    for feed in _side_feeds(layout):
        ends = feed.plane - feed.outward * room.depth_mm, feed.plane + feed.outward * 1e4
        along = ends if feed.outward > 0 else ends[::-1]
        seat = as_xy(feed.axis, along, around(_port_across(feed), Linear(room.seat_mm)))
        for node, region in layout.regions.items():
            if node != feed.node and not (isinstance(region, Feed) and region.jog):
                yield _gap(layout, seat, region.box)
        seats.append((_grown(seat, -GAP_MM / 2), 0))
    for (first, side), (second, other) in combinations(seats, 2):
        if side * other >= 0:
            yield _gap(layout, first, second) - GAP_MM / 2


def _gap(layout: Layout, first: Box, second: Box) -> Linear:
    """The widest of the gaps along x and y."""
    pairs = product((0, 1), ((first, second), (second, first)))
    gaps = (high[axis][0] - low[axis][1] for axis, (low, high) in pairs)
    return max(gaps, key=lambda gap: gap.at(layout.dimensions))
