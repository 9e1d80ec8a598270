"""The mesh of any solid of air: curved tetrahedra, with layers at its sharp edges of metal."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import ngsolve
import numpy as np
from netgen import meshing, occ

from cavitas.core.errors import SolverError
from cavitas.geometry.air_solid import AirSolid, along_edge, xyz
from cavitas.geometry.drawing.cad import silenced

_LAYER_RATIO = 0.2
"""The thickness of each geometric layer at a sharp edge, over that of the layer around it."""

_SHARP = math.radians(50)
"""The field is singular where the metal turns by more. The facets of a rounded edge turn by less."""

_PROBES = 3
"""Places along an edge at which its angle is taken."""

_ATTEMPTS = ((0.8, 0.8), (1.5, 0.6), (2.5, 0.4))
"""Elements per radius of curvature, and the grading. A finer mesh is tried if elements turn inside out."""

_VOLUME_ERROR = 1e-3
"""A curved mesh whose volume differs from the solid's by this fraction has holes: Netgen fails silently."""


def coarse_meshes(solid: AirSolid, size_mm: float) -> Iterator[meshing.Mesh]:
    """Ever finer straight meshes, with their sharp edges marked. Faces are `wall`, `port0` and so on."""
    for face in solid.shape.faces:
        face.name = "wall"
    for number, port in enumerate(solid.ports):
        min(
            solid.shape.faces, key=lambda f: math.dist(xyz(f.center), port.center_mm)
        ).name = f"port{number}"
    for per_radius, grading in _ATTEMPTS:
        settings: dict[str, Any] = {
            "maxh": size_mm,
            "grading": grading,
            "curvaturesafety": per_radius,
        }
        settings |= {"segmentsperedge": 0.2, "closeedgefac": None}
        try:
            with silenced():
                last = meshing.MeshingStep.MESHSURFACE
                _mark_sharp_edges(
                    solid, occ.OCCGeometry(solid.shape).GenerateMesh(perfstepsend=last, **settings)
                )
                mesh = occ.OCCGeometry(solid.shape).GenerateMesh(**settings)
        except meshing.NgException:
            continue
        if len(mesh.Elements3D()):
            yield mesh
    raise SolverError("Netgen could not mesh this solid; remove any slivers and tiny faces from it")


def refined(coarse: meshing.Mesh, solid: AirSolid, layers: int, order: int) -> ngsolve.Mesh | None:
    """The mesh with its layers, and curved. None if that leaves holes, or elements that are inside out."""
    mesh = ngsolve.Mesh(coarse)
    try:
        with silenced():
            if any(edge.hpref for edge in solid.shape.edges):
                mesh.RefineHP(layers, _LAYER_RATIO)
            mesh.Curve(order)
    except meshing.NgException:
        return None
    determinant = ngsolve.Det(ngsolve.specialcf.JacobianMatrix(3, 3))
    signs = ngsolve.Integrate(
        ngsolve.IfPos(determinant, 1, -1), mesh, order=2 * order, element_wise=True
    )
    volumes = ngsolve.Integrate(1, mesh, order=2 * order, element_wise=True).NumPy()
    is_whole = abs(volumes.sum() / solid.shape.mass - 1) < _VOLUME_ERROR
    return (
        mesh
        if is_whole and np.allclose(np.abs(signs.NumPy()), volumes, rtol=1e-6, atol=0)
        else None
    )


def _mark_sharp_edges(solid: AirSolid, mesh: meshing.Mesh) -> None:
    """Those edges of the solid along which its two faces mostly make a wedge of metal, by a mesh of them."""
    points, triangles = np.array(mesh.Coordinates()), mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    normals = np.cross(*(points[triangles[:, n]] - points[triangles[:, 0]] for n in (1, 2)))
    # By the divergence theorem, outward normals give a positive volume.
    normals *= (
        np.sign(np.sum(normals * points[triangles[:, 0]]))
        / np.linalg.norm(normals, axis=1)[:, None]
    )
    beside = defaultdict(list)
    for number, (a, b, c) in enumerate(triangles.tolist()):
        for *side, opposite in ((a, b, c), (b, c, a), (c, a, b)):
            beside[frozenset(side)].append((number, opposite))
    segments = mesh.Elements1D().NumPy()["nodes"][:, :2] - 1
    turns = np.zeros(len(segments))
    for number, ends in enumerate(segments.tolist()):
        if len(both := beside[frozenset(ends)]) == 2:
            (first, _), (second, opposite) = both
            is_wedge = normals[first] @ (points[opposite] - points[ends[0]]) > 0
            turns[number] = is_wedge * math.acos(np.clip(normals[first] @ normals[second], -1, 1))
    starts, chords = points[segments[:, 0]], np.diff(points[segments], axis=1)[:, 0]
    for edge in solid.shape.edges:
        offsets = along_edge(edge, _PROBES + 1)[1:-1, None] - starts
        fractions = np.clip((offsets * chords).sum(axis=2) / (chords**2).sum(axis=1), 0, 1)
        nearest = np.linalg.norm(offsets - fractions[..., None] * chords, axis=2).argmin(axis=1)
        edge.hpref = float(np.median(turns[nearest]) > _SHARP)
