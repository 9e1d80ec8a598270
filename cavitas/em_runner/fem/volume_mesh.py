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
from cavitas.geometry.drawing.outline import Disc, Riser
from cavitas.geometry.drawing.shapes import Shape, draw
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.drawing.symmetry import Mirror
from cavitas.geometry.layout import Port

_LAYER_RATIO = 0.2

_RIM_RADII = 0.8
"""The elements along the edge of a screw's tip are this long, in its radii."""


def build_volume_mesh(
    layout: Shape, mirror: Mirror | None, size: float, layers: int, order: int
) -> ngsolve.Mesh:
    """Mesh a shape, or its half past a mirror. Faces are `wall`, `mirror`, `port0` and so on."""
    with tempfile.TemporaryDirectory(prefix="cavitas-") as folder:
        write_field_region(layout, Path(folder) / "cavity.step")
        shape = occ.OCCGeometry(str(Path(folder) / "cavity.step")).shape
    if mirror:
        low, high = (
            np.array([p.x, p.y, p.z]) + side
            for p, side in zip(shape.bounding_box, (-1, 1), strict=True)
        )
        low[mirror.axis] = mirror.level
        shape = shape * occ.Box(tuple(low), tuple(high))
    for face in shape.faces:
        face.name = _face_name(_center(face), layout.ports, mirror)
        # The ledges that a rounded pocket leaves in a sharp guide end in cusps.
        if face.mass < 0.25 * layout.guide.cutter_radius_mm**2:
            face.edges.maxh = 0.6 * layout.guide.cutter_radius_mm
    outline = draw(layout)
    sharp = np.reshape([e.start.point for e in outline.edges if e.reentrant], (-1, 2))
    for edge in shape.edges:
        center = _center(edge)
        upright = len(sharp) and np.linalg.norm(sharp - center[:2], axis=1).min() < 1e-6
        if (upright and 0 < center[2] < layout.guide.height_mm - 1e-6) or _on_a_rim(
            outline.risers, edge
        ):
            edge.hpref = 1
        for disc in outline.discs:
            if _on_a_tip(disc, layout.guide.height_mm, edge):
                edge.hpref, edge.maxh = 1, _RIM_RADII * disc.radius_mm
    mesh = ngsolve.Mesh(
        occ.OCCGeometry(shape).GenerateMesh(
            maxh=size, grading=0.8, curvaturesafety=0.5, segmentsperedge=0.2, closeedgefac=None
        )
    )
    if abs(ngsolve.Integrate(1, mesh) / shape.mass - 1) > 0.01:
        raise SolverError("Netgen could not mesh this part")
    mesh.RefineHP(layers, _LAYER_RATIO)
    mesh.Curve(order)
    return mesh


def _center(piece: Any) -> Reals:
    return np.array([piece.center.x, piece.center.y, piece.center.z])


def _face_name(center: Reals, ports: Sequence[Port], mirror: Mirror | None) -> str:
    if mirror and abs(center[mirror.axis] - mirror.level) < 1e-6:
        return "mirror"
    for number, port in enumerate(ports):
        offset = center - port.center_mm
        if abs(offset @ port.normal) < 1e-6 and np.linalg.norm(offset) < port.width_mm / 3:
            return f"port{number}"
    return "wall"


def _on_a_rim(risers: Sequence[Riser], edge: Any) -> bool:
    """Whether an edge is part of the upper or the lower rim of a slot."""
    ends = np.array([[p.x, p.y, p.z] for p in (edge.start, edge.end)])
    for riser in risers:
        step = riser.steps[0]
        offsets = np.abs(ends[:, :2] - riser.center)
        reach = offsets - np.array(step.size) / 2
        level = min(np.abs(ends[:, 2] - z).max() for z in (step.bottom, step.top))
        if level < 1e-6 and np.abs(reach.max(axis=1)).max() < 1e-6:
            return True
    return False


def _on_a_tip(disc: Disc, lid_mm: float, edge: Any) -> bool:
    """Whether an edge is part of the rim of this screw's tip."""
    middle = edge.Value(sum(edge.parameter_interval) / 2)
    radius = math.dist((middle.x, middle.y), disc.center.point)
    return max(abs(middle.z + disc.depth_mm - lid_mm), abs(radius - disc.radius_mm)) < 1e-6
