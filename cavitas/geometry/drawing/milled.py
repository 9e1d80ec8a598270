"""The outline of a layout that is milled from metal."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavitas.core.former_names import formerly
from cavitas.geometry.drawing.outline import Edge, Outline, Vertex, closed_loops, cross
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import Feed, Variable, as_xy

_SAME_MM = 1e-7


@formerly(knobs="variables")
def milled_outline(layout: Layout, variables: Sequence[Variable] = ()) -> Outline:
    """Trace the walls and round the inside corners as the cutter leaves them."""
    radius = layout.guide.cutter_radius_mm
    loops = [_fillet(loop, radius) for loop in _sharp_loops(layout, variables)]
    for feed in layout.feeds:
        loops = [_with_offset_bend(loop, layout, feed, variables) for loop in loops]
    loops.sort(key=lambda loop: -sum(cross(e.start.point, e.end.point) for e in loop))
    return Outline(tuple(loops))


def _sharp_loops(layout: Layout, variables: Sequence[Variable]) -> list[tuple[Edge, ...]]:
    """Walk counter-clockwise around each region, and through every opening on the way."""
    vertices: dict[tuple[float, ...], Vertex] = {}
    leaving: dict[Vertex, Edge] = {}

    def vertex(axis: int, along: Linear, across: Linear) -> Vertex:
        found = Vertex.at(as_xy(axis, along, across), layout.dimensions, variables)
        return vertices.setdefault(tuple(found.point), found)

    bent = {bend.node: bend.pocket(bend.feed(layout)) for bend in layout.bends}
    for region in {**layout.regions, **bent}.values():
        for axis, high in ((0, True), (1, True), (0, False), (1, False)):
            level = region.box[axis][high]
            backward = high == bool(axis)
            low_end, high_end = region.box[1 - axis]
            here = layout.openings_in(region.node, axis, high)
            is_port = isinstance(region, Feed) and (region.axis, region.outward > 0) == (axis, high)
            is_port &= region.node not in bent
            start = vertex(axis, level, high_end if backward else low_end)
            for opening in here[::-1] if backward else here:
                near, far = opening.span[::-1] if backward else opening.span
                mouth = vertex(axis, level, near)
                beyond = vertex(axis, layout.passage(opening)[axis][high], near)
                # Where an opening is as wide as its wall, none of that wall is left.
                leaving[start] = Edge(start, mouth)
                leaving[mouth] = Edge(mouth, beyond)
                start = vertex(axis, level, far)
            end = vertex(axis, level, low_end if backward else high_end)
            if start is not end:
                leaving[start] = Edge(start, end, port=region.node if is_port else None)

    return closed_loops(leaving)


def _with_offset_bend(
    loop: tuple[Edge, ...], layout: Layout, feed: Feed, variables: Sequence[Variable]
) -> tuple[Edge, ...]:
    """The loop with the two walls of this feed bent, if it has a bend and they are in the loop."""
    bend, ports = feed.jog, [edge.port for edge in loop]
    if bend is None or feed.node not in ports:
        return loop
    first = ports.index(feed.node) - 1
    toward, _, back, *rest = loop[first:] + loop[:first]
    frame = np.eye(2)[[feed.axis, 1 - feed.axis]] * [[feed.outward], [1]]
    middle = layout.middle(feed.box[1 - feed.axis])
    origin = np.array([feed.outward * feed.root.at(layout.dimensions), middle]) @ frame

    def bent(end: Vertex) -> list[Vertex]:
        """The ends of the two arcs, and the corner at the port, in the wall that ends here."""
        velocity = end.velocity.copy()
        velocity[feed.axis] = feed.root.gradient(variables)
        points = origin + bend.points(end.point[1 - feed.axis] - middle, 1) @ frame
        corner = Vertex(end.point + bend.offset_mm * frame[1], end.velocity)
        return [*(Vertex(point, velocity) for point in points), corner]

    out, home = [toward.start, *bent(toward.end)], [back.end, *bent(back.start)]
    centers = [None, *(origin + bend.centers @ frame), None]
    edges = [Edge(a, b, center) for (a, b), center in zip(pairwise(out), centers, strict=True)]
    edges[0] = replace(toward, end=out[1])
    returning = [Edge(b, a, center) for (a, b), center in zip(pairwise(home), centers, strict=True)]
    return *edges, Edge(out[-1], home[-1], port=feed.node), *returning[::-1], *rest


def _fillet(loop: Sequence[Edge], radius: float) -> tuple[Edge, ...]:
    corners = [_corner(*pair, radius) for pair in pairwise([loop[-1], *loop])]
    edges = []
    for edge, (corner, following) in zip(loop, pairwise([*corners, corners[0]]), strict=True):
        if corner.center is not None:
            edges.append(corner)
        if np.linalg.norm(following.start.point - corner.end.point) > _SAME_MM:
            edges.append(Edge(corner.end, following.start, None, edge.port, corner.reentrant))
    # A fillet that takes up a whole iris face starts at that face's sharp edge.
    sharp = {corner.start for corner in corners if corner.reentrant}
    return tuple(Edge(e.start, e.end, e.center, e.port, e.start in sharp) for e in edges)


def _corner(before: Edge, after: Edge, radius: float) -> Edge:
    """The fillet between two edges, or an edge of no length where the corner stays sharp."""
    corner = after.start
    back, ahead = before.start.point - corner.point, after.end.point - corner.point
    reentrant = cross(ahead, back) < 0
    if reentrant or radius == 0 or before.port is not None or after.port is not None:
        return Edge(corner, corner, reentrant=reentrant)

    def tangent(toward: Vertex, other: Vertex) -> Vertex:
        """Where the cutter leaves the wall that runs toward one neighbour."""
        wall, face = toward.point - corner.point, other.point - corner.point
        wall_mm, face_mm = float(np.linalg.norm(wall)), float(np.linalg.norm(face))
        if wall_mm < radius + _SAME_MM:
            return toward
        # An iris face shorter than the radius stops the cutter with its edge.
        short = max(radius - face_mm, 0.0)
        setback = math.sqrt(radius**2 - short**2)
        slide = short / setback * (face / face_mm) @ (other.velocity - corner.velocity)
        direction = wall / wall_mm
        velocity = corner.velocity + np.outer(direction, slide)
        return Vertex(corner.point + setback * direction, velocity)

    start, end = tangent(before.start, after.end), tangent(after.end, before.start)
    chord = end.point - start.point
    rise = math.sqrt(radius**2 / (chord @ chord) - 0.25)
    center = (start.point + end.point) / 2 + rise * np.array([-chord[1], chord[0]])
    return Edge(start, end, center)
