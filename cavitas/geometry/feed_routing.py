"""Routes the feeds of a milled part so that every flange can be bolted on."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import shapely

from cavitas.core.errors import SpecError
from cavitas.core.flanges import GAP_MM, Flange
from cavitas.geometry.bends import FLOOR, LID, SHORTEST_FEED_WIDTHS, with_bends
from cavitas.geometry.envelope import block_size_mm, oversize
from cavitas.geometry.layout import Layout, Port
from cavitas.geometry.leads import Lead, RoutingRules, route_leads
from cavitas.geometry.regions import Box, Feed, as_xy

Groups = Collection[Collection[int]]

_BEND_WIDTHS = 1.5
"""The radius of a bend, in guide widths. Two such bends reflect less than −35 dB."""

_WORTH_THE_PLATES = 0.55
"""Ports leave through the floor or the lid unasked only if that cuts the block's area to this fraction."""

_BENT_FEED_WIDTHS = 1.3 * SHORTEST_FEED_WIDTHS
"""The shortest feed of a group before its bend, with room for tuning."""

_CROWDED_LID_WIDTHS = 0.6
"""In guide widths. Flanges side by side on a lid leave no room for its screws, so it must be this thick."""

_STEP_WIDTHS, _MOST_STEPS = 0.1, 100
"""A feed grows in these steps until its flange clears the others on the same plate."""


def top_seat(port: Port, flange: Flange) -> shapely.Polygon:
    """The plan of a flange that stands on the lid, or hangs under the floor."""
    (x, y, _), halves = port.center_mm, [side / 2 for side in flange.outline_mm]
    dx, dy = halves[::-1] if port.e_direction[0] else halves
    return shapely.box(x - dx, y - dy, x + dx, y + dy)


def route_feeds(
    layout: Layout,
    alike: Groups,
    sides: Mapping[int, int] | None = None,
    free: Collection[int] = (),
    range_ghz: Sequence[float] = (),
    limit_mm: Sequence[float] | None = None,
) -> Layout:
    """The layout with longer and bent feeds; or itself, if its flanges fit.

    Args:
        layout: Its feeds are straight.
        alike: Groups of ports that gain the same length, which keeps their phases.
        sides: `LID` or `FLOOR` for the ports that must leave there, and 0 for any that must not.
        free: Ports that may leave there too, if fanning them out takes too much room.
        range_ghz: That over which the bends to the lid and the floor are matched.
        limit_mm: The sizes of a box, either way round.
    """
    for slot in (each for each in layout.slots if (sides or {}).get(each.node, LID) != LID):
        raise SpecError(f"ports.face: port {slot.node + 1} is fed through a slot in the lid")
    feeds = {feed.node for feed in layout.feeds}
    given = {port: side for port, side in (sides or {}).items() if side and port in feeds}
    found = _fanned_out(_bent(layout, alike, given, {}, range_ghz), alike)
    largest = max(alike, key=len, default=())

    def fits(each: Layout) -> bool:
        return not limit_mm or oversize(block_size_mm(each), limit_mm) <= 1

    if not any(feed.jog for feed in found.feeds) and fits(found):
        return found
    options, movable = [found], (feeds & {*free}) - {*given}
    for on_the_lid in ({}, dict.fromkeys(movable & {*largest}, LID)):
        chosen = dict.fromkeys(movable - {*largest}, FLOOR) | on_the_lid
        with suppress(SpecError):
            options.append(_fanned_out(_bent(layout, alike, given, chosen, range_ghz), alike))

    def rank(each: Layout) -> tuple[bool, float]:
        return not fits(each), math.prod(block_size_mm(each)) * (
            _WORTH_THE_PLATES if each is found else 1
        )

    return min(options, key=rank)


def _length_name(feed: Feed) -> str:
    (name,) = (feed.plane - feed.root).weights
    return name


def _bent(
    layout: Layout,
    alike: Groups,
    given: Mapping[int, int],
    chosen: Mapping[int, int],
    range_ghz: Sequence[float],
) -> Layout:
    """With bends at these ports. Those that are `chosen` go to the other plate if their own is taken."""
    if not (sides := {**chosen, **given}):
        return layout
    guide, is_crowded = layout.guide, LID in chosen.values()
    layout = with_bends(layout, sides, range_ghz, _CROWDED_LID_WIDTHS * guide.width_mm * is_crowded)
    names = {feed.node: _length_name(feed) for feed in layout.feeds}
    names |= {slot.node: slot.feed for slot in layout.slots}
    groups = [*alike, *({port} for port in sides if not any(port in each for each in alike))]
    lengths, added = dict(layout.dimensions), layout.bends[0].length_mm(guide)
    for group in (each for each in groups if {*each} & {*sides}):
        spare = [
            layout.plain_length_mm(feed) - _BENT_FEED_WIDTHS * guide.width_mm
            for feed in layout.feeds
            if feed.node in group
        ]
        for port in group:
            gain = -min(spare) if {*group} <= {*sides} else added * (port not in sides)
            lengths[names[port]] = round(lengths[names[port]] + gain, 3)
    for _ in range(_MOST_STEPS):
        layout = layout.with_dimensions(lengths)
        if not (pair := _colliding(layout)):
            return layout
        if turned := [port for port in pair if sides.get(port, 0) == chosen.get(port)]:
            sides[turned[-1]] *= -1
            layout = replace(
                layout, bends=tuple(replace(b, side=sides[b.node]) for b in layout.bends)
            )
            continue
        for port in min((each for each in groups if {*each} & {*pair}), key=len, default=()):
            lengths[names[port]] += round(_STEP_WIDTHS * guide.width_mm, 3)
    first, second = (port + 1 for port in pair or ())
    raise SpecError(
        f"ports.face: the flanges of ports {first} and {second} are in each other's way; "
        "put one of them on another face"
    )


def _colliding(layout: Layout) -> tuple[int, int] | None:
    """Two ports whose flanges overlap on the lid, or under the floor."""
    if (flange := layout.guide.flange) is None:
        return None
    upright = [(n, port) for n, port in enumerate(layout.ports) if port.normal[2]]
    for (first, one), (second, other) in combinations(upright, 2):
        is_near = top_seat(one, flange).distance(top_seat(other, flange)) < GAP_MM
        if is_near and one.normal == other.normal and {first, second} & {*layout.bent}:
            return first, second
    return None


def _fanned_out(layout: Layout, alike: Groups) -> Layout:
    """With offset bends and longer feeds, until the flanges of the side ports are free."""
    guide, flange = layout.guide, layout.guide.flange
    straight = [feed for feed in layout.feeds if feed.node not in layout.bent]
    if flange is None or not straight:
        return layout

    def walled(box: Box) -> shapely.Polygon:
        low, high = zip(*map(layout.extent, box), strict=True)
        return shapely.box(*low, *high).buffer(guide.wall_mm, join_style="mitre")

    core = [walled(each.box) for each in layout.regions.values() if each not in straight]
    core += [top_seat(port, flange) for port in layout.ports if port.normal[2]]
    leads = []
    for feed in straight:
        along, across = feed.box[feed.axis], feed.box[1 - feed.axis]
        origin = as_xy(feed.axis, feed.root.at(layout.dimensions), layout.middle(across))
        leads.append(Lead(origin, feed.axis, feed.outward, layout.length(along), feed.jog))
    width, depth = guide.width_mm, max(flange.depth_mm + 1, 0.75 * guide.width_mm)
    rules = RoutingRules(width, guide.wall_mm, flange.seat_mm, depth, _BEND_WIDTHS * width, width)
    places = {feed.node: n for n, feed in enumerate(straight)}
    groups = [[places[port] for port in group if port in places] for group in alike]
    found = route_leads(shapely.union_all(core), leads, rules, groups)
    if found == leads:
        return layout
    gains, lengths, feeds = {}, {}, {feed.node: feed for feed in layout.feeds}
    for feed, new, old in zip(straight, found, leads, strict=True):
        gains[feed.node], lengths[_length_name(feed)] = new.length_mm - old.length_mm, new.reach_mm
        feeds[feed.node] = replace(feed, jog=new.jog)
    upright = {slot.node: slot.feed for slot in layout.slots}
    for node, name in (upright | {n: _length_name(feeds[n]) for n in layout.bent}).items():
        others = [port for group in alike if node in group for port in group]
        gain = max((gains.get(port, 0.0) for port in others), default=0.0)
        lengths[name] = round(layout.dimensions[name] + gain, 3)
    return replace(layout.with_dimensions(lengths), feeds=tuple(feeds.values()))
