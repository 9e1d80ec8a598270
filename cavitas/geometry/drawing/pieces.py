"""A part with ports in its lid or floor, cut across its irises and feeds into planar and solid pieces."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from cavitas.core.arrays import Reals
from cavitas.geometry.bends import SHORTEST_FEED_WIDTHS
from cavitas.geometry.drawing.outline import Edge, Outline, Riser, closed_loops, cross
from cavitas.geometry.drawing.shapes import Drawing, draw, still_vertex
from cavitas.geometry.layout import Layout, Port

_ON_MM = 1e-7
"""A point this close to a wall lies on it but for rounding."""

_BEFORE_THE_BEND = 0.8 * SHORTEST_FEED_WIDTHS
"""In guide widths: where a feed is cut. The fields of its bend that vary with height have decayed there."""

_QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Piece:
    """A shape with ports of its own, and the number that each has in the whole.

    The *joints*, where two pieces meet, are numbered on from the ports of the part.
    """

    drawing: Drawing
    numbers: tuple[int, ...]

    def turned_from(self, other: "Piece") -> tuple[list[int], list[float]] | None:
        """For two solids, of which this is the other turned in the plane and perhaps upside down; or else None.

        Gives the number here of each of the other's ports, and the sign of its field.
        """
        own, others = self._points(), other._points()
        for count, flip in product(range(4), (1, -1)):
            turn = np.linalg.matrix_power(_QUARTER_TURN, count) * (1, 1, flip)
            turned = [each @ turn.T for each in others]
            if all(map(_same_points, turned, own)):
                images = cdist(turned[0], own[0]).argmin(axis=1)
                ports = zip(other.drawing.ports, images, strict=True)
                fields = ((p.e_direction, self.drawing.ports[n].e_direction) for p, n in ports)
                return [self.numbers[n] for n in images], [float(turn @ a @ b) for a, b in fields]
        return None

    def _points(self) -> list[Reals]:
        """From the middle of the riser: the ports, the corners of the walls, and those of the riser."""
        outline = self.drawing.outline
        riser, middle = outline.risers[0], self.drawing.guide.height_mm / 2
        origin = [*riser.center, middle]
        corners = [
            corner
            for step in riser.steps
            for corner in product(*riser.ends(step), (step.bottom, step.top))
        ]
        ports = [port.center_mm for port in self.drawing.ports]
        walls = [(*edge.start.point, middle) for edge in outline.edges]
        return [np.subtract(each, origin) for each in (ports, walls, corners)]


def _same_points(first: Reals, second: Reals) -> bool:
    distances = cdist(first, second)
    return max(distances.min(axis=0).max(), distances.min(axis=1).max()) < _ON_MM


@dataclass(frozen=True)
class Pieces:
    """Each cavity with a slot and each bend as a solid, and all else in the plane.

    `slenderness` is the width of each joint's iris over its thickness; 0 for a joint in a feed.
    """

    solids: tuple[Piece, ...]
    planar: Piece
    slenderness: tuple[float, ...]


def cut_at_slots(layout: Layout) -> Pieces:
    """Cut every iris of every cavity that has a slot, and every feed that has a bend."""
    outline, fed = draw(layout), {slot.cavity for slot in layout.slots}
    edges = outline.edges
    slenderness: list[float] = []
    for opening in (each for each in layout.openings if fed & set(each.nodes)):
        passage = np.array([layout.extent(span) for span in layout.passage(opening)])
        sizes = np.ptp(passage, axis=1)
        passage[opening.axis] = passage[opening.axis].mean()
        edges = _with_joint(edges, passage.T, layout.port_count + len(slenderness))
        slenderness.append(float(sizes[1 - opening.axis] / sizes[opening.axis]))
    for feed in (bend.feed(layout) for bend in layout.bends):
        ends = np.array([layout.extent(span) for span in feed.box])
        back = feed.outward * _BEFORE_THE_BEND * layout.guide.width_mm
        ends[feed.axis] = feed.plane.at(layout.dimensions) - back
        edges = _with_joint(edges, ends.T, layout.port_count + len(slenderness))
        slenderness.append(0.0)
    loops, solids = closed_loops({edge.start: edge for edge in edges}), []
    regions = {loop: Outline((loop,)).polygon(1) for loop in loops}
    for riser in outline.risers:
        around = (loop for loop in loops if regions[loop].intersects(riser.plan(riser.steps[0])))
        own = min(around, key=lambda loop: regions[loop].area)
        solids.append(_piece(layout, [own], riser))
        loops.remove(own)
    rest = _piece(layout, loops)
    drawing = replace(rest.drawing, outline=replace(rest.drawing.outline, discs=outline.discs))
    return Pieces(tuple(solids), replace(rest, drawing=drawing), tuple(slenderness))


def _with_joint(edges: list[Edge], ends: Reals, number: int) -> list[Edge]:
    """The edges, with the walls at these two points split, and a port across from each side."""
    halves = []
    for point in ends:
        wall = next(edge for edge in edges if _runs_through(edge, point))
        before, after = still_vertex(point), still_vertex(point)
        halves.append((before, after))
        edges = [edge for edge in edges if edge is not wall]
        edges += [replace(wall, end=before), Edge(after, wall.end)]
    return [*edges, *(Edge(a[0], b[1], port=number) for a, b in (halves, halves[::-1]))]


def _runs_through(edge: Edge, point: Reals) -> bool:
    back, ahead = edge.start.point - point, edge.end.point - point
    return edge.center is None and float(back @ ahead) < 0 and abs(cross(back, ahead)) < _ON_MM


def _piece(layout: Layout, loops: list[tuple[Edge, ...]], riser: Riser | None = None) -> Piece:
    faces = {e.port: e for loop in loops for e in loop if e.port is not None}
    ports = [_port(edge, layout.guide.height_mm) for edge in faces.values()]
    numbers = list(faces)
    own = tuple(
        tuple(e if e.port is None else replace(e, port=numbers.index(e.port)) for e in loop)
        for loop in loops
    )
    risers = (replace(riser, port=len(ports)),) if riser else ()
    if riser:
        ports.append(layout.ports[riser.port])
        numbers.append(riser.port)
    return Piece(Drawing(layout.guide, Outline(own, risers=risers), tuple(ports)), tuple(numbers))


def _port(edge: Edge, height: float) -> Port:
    (x, y), (dx, dy) = (edge.start.point + edge.end.point) / 2, edge.end.point - edge.start.point
    width = float(np.hypot(dx, dy))
    return Port((x, y, height / 2), (dy / width, -dx / width, 0.0), (0.0, 0.0, 1.0), width, height)
