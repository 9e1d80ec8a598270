"""Drawing a part: milled walls or vias for a layout, and as it is for a user's own shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.milled import milled_outline
from cavitas.geometry.drawing.outline import Edge, Outline, Posts, Riser, Vertex
from cavitas.geometry.drawing.vias import realise, via_velocities
from cavitas.geometry.layout import Layout, Port
from cavitas.geometry.regions import Feed, Variable
from cavitas.geometry.structure import Structure

VIA_DIAMETER: Variable = ("via_diameter",)
"""A variable that every SIW has besides its dimensions: all drills grow, and none moves."""


@dataclass(frozen=True)
class Drawing:
    """A part that is only a shape, with no named dimensions."""

    guide: Guide
    outline: Outline
    ports: tuple[Port, ...]

    @property
    def cutoff_ghz(self) -> float:
        """That of its narrowest guide port. A microstrip has none, and counts as a wide guide."""
        strips = {edge.port for edge in self.outline.edges if edge.open}
        widths = [port.width_mm for number, port in enumerate(self.ports) if number not in strips]
        return self.guide.speed / 2 / min(widths, default=2 * self.guide.width_mm)

    @property
    def depth_mm(self) -> float:
        """The extent of the field region along z."""
        return self.guide.width_mm if self.outline.is_side_view else self.guide.height_mm

    def lossless(self) -> "Drawing":
        """A copy with perfectly conducting walls and a lossless filling."""
        return replace(self, guide=self.guide.lossless())


Shape = Structure | Drawing

_ROUNDING = 1e-6
"""Areas that overlap by a smaller fraction only touch."""


@formerly(knobs="variables")
def draw(shape: Shape, variables: Sequence[Variable] = ()) -> Outline:
    """The outline of a part, with its derivatives by the variables."""
    return shape.outline if isinstance(shape, Drawing) else shape.draw(variables)


def layout_outline(layout: Layout, variables: Sequence[Variable]) -> Outline:
    """`draw` for a layout of cavities."""
    board = layout.guide.board
    if board is None:
        pieces = [each.draw(layout, variables) for each in layout.couplings]
        return Outline(
            (*milled_outline(layout, variables).loops, *(loop for p in pieces for loop in p.loops)),
            spots=tuple(spot for piece in pieces for spot in piece.spots),
            risers=(*(riser for piece in pieces for riser in piece.risers), *_bends(layout)),
            discs=tuple(screw.draw(layout.dimensions, variables) for screw in layout.screws),
        )
    layout = layout if layout.vias else realise(layout)
    assert layout.vias is not None
    centers = np.array(layout.vias.drilled_mm)
    diameters = np.full(len(centers), board.via_diameter_mm)
    growth = np.array([0.5 * (variable == VIA_DIAMETER) for variable in variables])
    outward = np.array([feed.outward * feed.plane.gradient(variables) for feed in layout.feeds])
    posts = Posts(centers, diameters, via_velocities(layout, variables), growth, outward)
    region = walled_area(layout, board.via_diameter_mm / 2 + 0.75 * board.via_pitch_mm)
    return Outline(bounding_loop(region, layout.ports), posts)


def risers(layout: Shape) -> list[Riser]:
    """Those of `draw`, without tracing the walls."""
    if not isinstance(layout, Layout):
        return list(draw(layout).risers)
    over_slots = (riser for each in layout.couplings for riser in each.draw(layout, ()).risers)
    return [*over_slots, *_bends(layout)]


def _bends(layout: Layout) -> list[Riser]:
    return [bend.riser(layout) for bend in layout.bends]


def planar_outline(shape: Shape, variables: Sequence[Variable] = ()) -> Outline:
    """As `draw`, but each feed with a bend ends in a port, and a model of the bend follows it."""
    if not (isinstance(shape, Layout) and shape.bends):
        return draw(shape, variables)
    lines = tuple(bend.line() for bend in shape.bends)
    return replace(replace(shape, bends=()).draw(variables), lines=lines)


def walled_area(layout: Layout, margin: float) -> shapely.Polygon:
    """All that lies within `margin` of the rows of vias or inside them, up to the port planes."""
    reach, boxes = layout.guide.wall_mm / 2 + margin, []
    for region in layout.regions.values():
        ends = np.array([layout.extent(span) for span in region.box]) + np.array([-reach, reach])
        if isinstance(region, Feed):
            ends[region.axis, int(region.outward > 0)] = region.plane.at(layout.dimensions)
        boxes.append(shapely.box(*ends.T.ravel()))
    assert layout.vias is not None
    # A via that was eased outward must stay clear of the edge too.
    eased = shapely.buffer(shapely.points(layout.vias.drilled_mm), 0.6 * margin, cap_style="square")
    area = shapely.union_all(boxes)
    beyond = [port_strip(port, 0, 2 * margin, port.width_mm + 4 * reach) for port in layout.ports]
    extra = shapely.union_all(eased[~shapely.contains(area, eased)]) - shapely.union_all(beyond)
    # The margin of a longer feed beside it must not cover the end of a port.
    fronts = [port_strip(port, 0, 2 * margin, port.width_mm) for port in layout.ports]
    area |= extra
    for front in fronts:
        area = area - front if (area & front).area > _ROUNDING * front.area else area
    return shapely.Polygon(area.exterior)


def port_points(port: Port, points: Sequence[tuple[float, float]]) -> Reals:
    """Points given outward from a port and across it, in the part's coordinates."""
    nx, ny, _ = port.normal
    return np.array(port.center_mm[:2]) + np.array(points) @ np.array([[nx, ny], [-ny, nx]])


def port_strip(port: Port, start: float, end: float, width: float) -> shapely.Polygon:
    """A rectangle in plan, from `start` to `end` along a port's outward normal."""
    center, normal = np.array(port.center_mm[:2]), np.array(port.normal[:2])
    axis = shapely.LineString([center + start * normal, center + end * normal])
    return axis.buffer(width / 2, cap_style="flat")


def bounding_loop(region: shapely.Polygon, ports: Sequence[Port]) -> tuple[tuple[Edge, ...]]:
    """The edge of a region as one loop, in which each port is an edge of its own."""
    ring = shapely.orient_polygons(region.simplify(1e-7 * ports[0].width_mm)).exterior
    vertices = [still_vertex(point) for point in ring.coords]
    return (cut_ports([Edge(*ends) for ends in pairwise(vertices)], ports),)


def still_vertex(point: ArrayLike) -> Vertex:
    """A vertex that no variable moves."""
    return Vertex(np.asarray(point, dtype=float), np.zeros((2, 0)))


def cut_ports(loop: Sequence[Edge], ports: Sequence[Port]) -> tuple[Edge, ...]:
    """Make an edge for each port out of the straight edge that it lies on."""
    edges = list(loop)
    for number, port in enumerate(ports):
        center, slack = np.array(port.center_mm[:2]), 1e-3 * port.width_mm
        along = np.array([-port.normal[1], port.normal[0]])
        for index, edge in enumerate(edges):
            ends = np.array([edge.start.point, edge.end.point]) - center
            (first, last), off = ends @ along, np.abs(ends @ port.normal[:2]).max()
            spare = (-first - port.width_mm / 2, last - port.width_mm / 2)
            if edge.center is None and edge.port is None and off < slack and min(spare) > -slack:
                direction = (ends[1] - ends[0]) / (last - first)
                start, end = edge.start, edge.end
                if spare[0] >= slack:
                    start = still_vertex(start.point + spare[0] * direction)
                if spare[1] >= slack:
                    end = still_vertex(end.point - spare[1] * direction)
                parts = replace(edge, end=start), Edge(start, end, port=number), Edge(end, edge.end)
                edges[index : index + 1] = [e for e in parts if e.start is not e.end]
                break
        else:
            raise SpecError(
                f"geometry.ports: port {number + 1} does not lie across an open end of the part, "
                "with its normal pointing out; check its centre, normal and width"
            )
    return tuple(edges)
