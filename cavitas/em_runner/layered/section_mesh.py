"""The triangles that all prisms of a stack share. Region `layer1` lies in the first two prisms alone."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import ngsolve
import numpy as np
import shapely
from netgen.geom2d import SplineGeometry

from cavitas.geometry.drawing.shapes import Shape, draw
from cavitas.geometry.stepped import SteppedGuide, fillet_area_mm2
from cavitas.geometry.structure import Port

_GRID_MM = 1e-7

_LAYER_RATIO = 0.2
"""The size of each geometric layer at a sharp edge, over that of the one around it."""

_SHARP = math.radians(60)
"""Where the metal turns by less, it is a chamfer or a part of a circle, and gets no layers."""

_ARC_STEPS = 4
"""In each quarter circle. A post's area is then 2.5 % too small, which no stop band shows."""

Stack = list[tuple[float, shapely.Geometry]]
"""The depth of each prism, rising, and its section. Each section lies within the one before."""


def stack_of(shape: Shape) -> Stack:
    """A stepped guide's fillets become chamfers of the same area.

    Only H is strong in such a corner, and it is nearly uniform there, so the area is all that counts.
    """
    if not isinstance(shape, SteppedGuide):
        return [(shape.depth_mm, draw(shape).polygon(_ARC_STEPS))]
    return [
        (
            width,
            shapely.MultiPolygon([_chamfered(shape, each) for each in shapely.get_parts(region)]),
        )
        for width, region in shape.sharp_layers()
    ]


def _chamfered(shape: SteppedGuide, piece: shapely.Polygon) -> shapely.Polygon:
    radius, corners = (
        shape.guide.cutter_radius_mm,
        [complex(*each) for each in piece.exterior.coords[:-1]],
    )
    found = []
    for before, here, after in zip(np.roll(corners, 1), corners, np.roll(corners, -1), strict=True):
        sides = np.array([before, after]) - here
        is_port = any(shape.port_at(here, each) is not None for each in (before, after))
        if is_port or not radius or (sides[0] / sides[1]).imag < 0:
            found.append(here)
            continue
        shorter, leg = np.abs(sides).min(), radius * math.sqrt(2 - math.pi / 2)
        # A step that is hardly higher than the chamfer would keep a sliver of its face.
        low = shorter if shorter < 1.2 * leg else leg
        along = min(2 * float(fillet_area_mm2(radius, shorter)) / low, leg)
        found += list(here + sides / np.abs(sides) * np.where(np.abs(sides) == shorter, low, along))
    return shapely.Polygon(np.column_stack([np.real(found), np.imag(found)]))


def section_mesh(
    stack: Stack, ports: Sequence[Port], is_halved: bool, size_mm: float, levels: tuple[int, bool]
) -> ngsolve.Mesh:
    """Its edges are `wall`, `mirror`, `port0`, and `step0_1` between the first two regions. If `is_halved`, it has only y > 0.

    `levels` is the number of geometric layers at sharp edges, and whether steps in depth get them too.
    """
    regions = [shapely.set_precision(region, _GRID_MM) for _, region in stack]
    sharp = {corner for region in regions for corner in _sharp_corners(region)}
    if is_halved:
        x0, _, x1, y1 = regions[0].bounds
        regions = [region & shapely.box(x0 - 1, 0, x1 + 1, y1 + 1) for region in regions]
    lines = shapely.union_all([each.boundary for each in regions], grid_size=_GRID_MM)
    left: dict[tuple[tuple[float, float], ...], int] = {}
    for face in shapely.orient_polygons(shapely.get_parts(shapely.polygonize([lines]))):
        count = int(shapely.contains(regions, face.point_on_surface()).sum())
        left |= {
            ends: count
            for ring in shapely.get_rings(face)
            for ends in pairwise(ring.coords)
            if count
        }
    geometry, points = SplineGeometry(), {}
    for (start, end), own in left.items():
        if (other := left.get((end, start), 0)) > own or (other == own and start > end):
            continue
        for each in (each for each in (start, end) if each not in points):
            points[each] = geometry.AppendPoint(*each, hpref=float(each in sharp))
        name = (
            f"step{other - 1}_{own - 1}"
            if other
            else _name(np.add(start, end) / 2, ports, is_halved)
        )
        is_graded = levels[1] and bool(other) and start[0] == end[0]
        curve = ["line", points[start], points[end]]
        geometry.Append(curve, leftdomain=own, rightdomain=other, bc=name, hpref=float(is_graded))
    for number in range(1, len(stack) + 1):
        geometry.SetMaterial(number, f"layer{number - 1}")
    mesh = ngsolve.Mesh(geometry.GenerateMesh(maxh=size_mm, grading=0.9))
    if levels[0] and (sharp or levels[1]):
        mesh.RefineHP(levels[0], _LAYER_RATIO)
    return mesh


def _sharp_corners(region: shapely.Geometry) -> Iterator[tuple[float, float]]:
    for ring in shapely.get_rings(shapely.orient_polygons(shapely.get_parts(region))):
        points = np.array(ring.coords[:-1])
        sides = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
        yield from map(tuple, points[np.angle(sides / np.roll(sides, 1)) < -_SHARP / 2].tolist())


def _name(middle: np.ndarray, ports: Sequence[Port], is_halved: bool) -> str:
    for number, port in enumerate(ports):
        seen = complex(*(middle - port.center_mm[:2])) / complex(*port.normal[:2])
        if abs(seen.real) < 10 * _GRID_MM and abs(seen.imag) < port.plan_size_mm / 2:
            return f"port{number}"
    return "mirror" if is_halved and abs(middle[1]) < _GRID_MM else "wall"
