"""The 3D mesh: curved tetrahedra in the exported solid, with layers at its sharp edges."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ngsolve
import numpy as np
from netgen import occ

from cavitas.core.arrays import Reals
from cavitas.core.errors import SolverError
from cavitas.geometry.air_solid import xyz
from cavitas.geometry.drawing.outline import Disc, Outline, Riser
from cavitas.geometry.drawing.shapes import Shape, draw
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.drawing.symmetry import Mirror
from cavitas.geometry.layout import Port

_LAYER_RATIO = 0.2
"""The thickness of each geometric layer at a sharp edge, over that of the layer around it."""

_POST_RADII = 0.8
"""The element size on a post, in its radii. Larger elements turn inside out when they are curved."""

_RIM_RADII = 0.8
"""The element size along the rim of a screw's tip, in its radii."""

_LEDGE_AREA, _LEDGE_RADII = 0.25, 0.6
"""In corner radii: a face under this area is a ledge, and gets elements of this size at its cusps."""

_VOLUME_ERROR = 0.01
"""A mesh whose volume differs from the solid's by this fraction has holes: Netgen fails silently."""

_SIZES = 1.0, 0.97, 0.94, 0.9
"""Fractions of the element size that are tried in turn, since Netgen's layers sometimes do not conform."""

_QUADRILATERALS = {ngsolve.ET.TET: 0, ngsolve.ET.PYRAMID: 1, ngsolve.ET.PRISM: 3, ngsolve.ET.HEX: 6}

_ON_MM = 1e-6
"""Points this close coincide. The STEP file keeps more digits."""


def build_volume_mesh(
    layout: Shape, mirror: Mirror | None, size: float, layers: int, order: int
) -> ngsolve.Mesh:
    """Mesh a shape, or its half past a mirror. Faces are `wall`, `mirror`, `port0` and so on."""
    with tempfile.TemporaryDirectory(prefix="cavitas-") as folder:
        write_field_region(layout, Path(folder) / "cavity.step")
        shape = occ.OCCGeometry(str(Path(folder) / "cavity.step")).shape
    if mirror:
        low, high = xyz(shape.bounding_box[0]) - 1, xyz(shape.bounding_box[1]) + 1
        low[mirror.axis] = mirror.level
        shape = shape * occ.Box(tuple(low), tuple(high))
    outline, lid = draw(layout), layout.guide.height_mm
    posts = round_posts(outline)
    corner = max(
        [layout.guide.cutter_radius_mm, *(each.steps[-2].radius for each in outline.risers)]
    )
    for face in shape.faces:
        face.name = _face_name(xyz(face.center), layout.ports, mirror)
        for axis, radius in posts:
            if all(math.dist(axis, (v.p.x, v.p.y)) < radius + _ON_MM for v in face.vertices):
                face.maxh = _POST_RADII * radius
        # The ledges that a rounded pocket leaves in a sharp guide end in cusps.
        if face.mass < _LEDGE_AREA * corner**2:
            face.edges.maxh = _LEDGE_RADII * corner
    sharp = np.reshape([e.start.point for e in outline.edges if e.reentrant], (-1, 2))
    for edge in shape.edges:
        center = xyz(edge.center)
        upright = len(sharp) and np.linalg.norm(sharp - center[:2], axis=1).min() < _ON_MM
        if (upright and 0 < center[2] < lid - _ON_MM) or _on_a_rim(outline.risers, edge):
            edge.hpref = 1
        for disc in outline.discs:
            if _on_a_tip(disc, lid, edge):
                edge.hpref, edge.maxh = 1, _RIM_RADII * disc.radius_mm
    for fraction in _SIZES:
        coarse = occ.OCCGeometry(shape).GenerateMesh(
            maxh=fraction * size,
            grading=0.8,
            curvaturesafety=0.5,
            segmentsperedge=0.2,
            closeedgefac=None,
        )
        mesh = ngsolve.Mesh(coarse)
        if not _fills(mesh, shape.mass):
            continue
        mesh.RefineHP(layers, _LAYER_RATIO)
        if _conforms(mesh):
            mesh.Curve(order + 1 if posts else order)
            return mesh
    raise SolverError("Netgen could not mesh this part")


def _fills(mesh: ngsolve.Mesh, volume: float) -> bool:
    """Whether it has no holes. Large round corners need curved elements to have their volume."""
    if abs(ngsolve.Integrate(1, mesh) / volume - 1) < _VOLUME_ERROR:
        return True
    mesh.Curve(2)
    found = ngsolve.Integrate(1, mesh)
    mesh.Curve(1)
    return bool(abs(found / volume - 1) < _VOLUME_ERROR)


def _conforms(mesh: ngsolve.Mesh) -> bool:
    """Whether no quadrilateral of an element is a triangle to its neighbour."""
    is_quadrilateral = [len(face.vertices) == 4 for face in mesh.faces]
    return all(
        sum(is_quadrilateral[face.nr] for face in each.faces) == _QUADRILATERALS.get(each.type)
        for each in mesh.Elements()
    )


def round_posts(outline: Outline) -> list[tuple[Reals, float]]:
    """The centre and the radius of each metal island that is a circle."""
    return [
        (center, math.dist(center, loop[0].start.point))
        for loop in outline.loops[1:]
        if (center := loop[0].center) is not None
        and all(e.center is not None and math.dist(e.center, center) < _ON_MM for e in loop)
    ]


def _face_name(center: Reals, ports: Sequence[Port], mirror: Mirror | None) -> str:
    if mirror and abs(center[mirror.axis] - mirror.level) < _ON_MM:
        return "mirror"
    for number, port in enumerate(ports):
        offset = center - port.center_mm
        if abs(offset @ port.normal) < _ON_MM and np.linalg.norm(offset) < port.width_mm / 3:
            return f"port{number}"
    return "wall"


def _on_a_rim(risers: Sequence[Riser], edge: Any) -> bool:
    """Whether an edge is part of the upper or the lower rim of a slot, or of a sharp edge in a bend."""
    ends = np.array([xyz(edge.start), xyz(edge.end)])
    for first, last in (each for riser in risers for each in riser.sharp_edges):
        if np.abs(ends - ends.clip(first, last)).max() < _ON_MM:
            return True
    for riser in (each for each in risers if not each.is_bend):
        step = riser.steps[0]
        offsets = np.abs(ends[:, :2] - riser.center)
        reach = offsets - np.array(step.size) / 2
        level = min(np.abs(ends[:, 2] - z).max() for z in (step.bottom, step.top))
        if level < _ON_MM and np.abs(reach.max(axis=1)).max() < _ON_MM:
            return True
    return False


def _on_a_tip(disc: Disc, lid_mm: float, edge: Any) -> bool:
    """Whether an edge is part of the rim of this screw's tip."""
    middle = edge.Value(sum(edge.parameter_interval) / 2)
    radius = math.dist((middle.x, middle.y), disc.center.point)
    return max(abs(middle.z + disc.depth_mm - lid_mm), abs(radius - disc.radius_mm)) < _ON_MM
