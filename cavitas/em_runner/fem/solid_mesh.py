"""The mesh of any solid of air: curved tetrahedra, with layers at its sharp edges of metal."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import ngsolve
import numpy as np
from netgen import meshing, occ

from cavitas.core.errors import SolverError
from cavitas.em_runner.fem.edge_layers import Side, with_layers
from cavitas.geometry.air_solid import AirSolid, xyz
from cavitas.geometry.drawing.cad import silenced

_CURVE_ORDER = 4
"""It follows a quarter of a circle to a thousandth of its radius."""

_LAYER_RATIO = 0.2
"""The thickness of each geometric layer at a sharp edge, over that of the layer around it."""

_LAYERS, _ROOM_FOR_A_THIRD = 2, 6000
"""Each layer leaves a seventh of an edge's error. A mesh of fewer elements than this gets one more."""

_SHARP = math.radians(30)
"""Where the metal turns by less, the field is too weakly singular to need layers."""

_ATTEMPTS = ((0.5, 0.9), (1.0, 0.9), (1.3, 0.9), (1.8, 0.7), (2.5, 0.5))
"""Elements per radius of curvature, and the grading. A finer mesh is tried if one is not sound."""

_VOLUME_ERROR = 1e-3
"""A curved mesh whose volume differs from the solid's by this fraction has holes: Netgen fails silently."""

_INVERTED = 1e-6
"""The fraction of the volume that may be inside out. Slivers at a cusp always are, and hold no field."""

_FLAT = 1e-9
"""As a fraction of the coordinates. A smaller bulge is rounding error."""

_SIDE_MIDDLES = ((0.5, 0.5), (0.0, 0.5), (0.5, 0.0))
"""On NGSolve's reference triangle: those of the sides that start at its three corners."""


def solid_mesh(solid: AirSolid, size_mm: float, check: Callable[[int], None]) -> ngsolve.Mesh:
    """Its faces are `wall`, `port0` and so on. `check` gets each count of elements, and may refuse it."""
    for coarse in _straight_meshes(solid, size_mm):
        check(coarse.ne)
        if curved := _curved(coarse, solid.shape.mass):
            break
    assert curved is not None
    sharp = list(_sharp_sides(curved))
    layered = with_layers(coarse, sharp, _LAYERS, _LAYER_RATIO)
    if layered.ne < _ROOM_FOR_A_THIRD:
        layered = with_layers(coarse, sharp, _LAYERS + 1, _LAYER_RATIO)
    check(layered.ne)
    return _bent_like(ngsolve.Mesh(layered), curved)


def _straight_meshes(solid: AirSolid, size_mm: float) -> Iterator[meshing.Mesh]:
    faces = solid.shape.faces
    faces.name = "wall"
    for number, port in enumerate(solid.ports):
        min(faces, key=lambda f: math.dist(xyz(f.center), port.center_mm)).name = f"port{number}"
    for per_radius, grading in _ATTEMPTS:
        try:
            with silenced():
                mesh = occ.OCCGeometry(solid.shape).GenerateMesh(
                    maxh=size_mm,
                    grading=grading,
                    curvaturesafety=per_radius,
                    segmentsperedge=0.2,
                    closeedgefac=None,
                )
        except meshing.NgException:
            continue
        if mesh.ne:
            yield mesh
    raise SolverError("Netgen could not mesh this solid; remove any slivers and tiny faces from it")


def _curved(straight: meshing.Mesh, volume_mm3: float) -> ngsolve.Mesh | None:
    """None if it has holes, or elements that are inside out."""
    mesh, exact = ngsolve.Mesh(straight), 2 * _CURVE_ORDER
    try:
        with silenced():
            mesh.Curve(_CURVE_ORDER)
    except meshing.NgException:
        return None
    sign = ngsolve.IfPos(ngsolve.Det(ngsolve.specialcf.JacobianMatrix(3, 3)), 1, -1)
    signed = np.abs(ngsolve.Integrate(sign, mesh, order=exact, element_wise=True)).sum()
    volume = ngsolve.Integrate(1, mesh, order=exact)
    is_whole = abs(volume / volume_mm3 - 1) < _VOLUME_ERROR
    return mesh if is_whole and 1 - signed / volume < 2 * _INVERTED else None


def _sharp_sides(mesh: ngsolve.Mesh) -> Iterator[Side]:
    """Those along which two faces make a wedge of metal."""
    points, normal = np.array(mesh.ngmesh.Coordinates()), ngsolve.specialcf.normal(3)
    on_edges = {frozenset(v.nr for v in each.vertices) for each in mesh.Elements(ngsolve.BBND)}
    beside = defaultdict(list)
    for triangle in mesh.Elements(ngsolve.BND):
        corners, mapped = [each.nr for each in triangle.vertices], mesh.GetTrafo(triangle)
        for *side, middle in zip(
            corners, np.roll(corners, -1).tolist(), _SIDE_MIDDLES, strict=True
        ):
            if frozenset(side) in on_edges:
                beside[frozenset(side)].append((side, normal(mapped(*middle))))
    for ((start, end), first), (_, second), *_ in beside.values():
        along = points[end] - points[start]
        turn = math.atan2(
            np.cross(first, second) @ along / np.linalg.norm(along), np.dot(first, second)
        )
        if turn < -_SHARP:
            yield start, end


def _bent_like(straight: ngsolve.Mesh, curved: ngsolve.Mesh) -> ngsolve.Mesh:
    """The straight mesh, moved as the curved one has moved from its own corners. That is left straight."""
    bulge = ngsolve.GridFunction(ngsolve.VectorH1(curved, order=_CURVE_ORDER))
    bulge.Set(ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)))
    # The basis is hierarchical, so without its vertex functions it holds the bulge alone.
    coefficients = bulge.vec.FV().NumPy().reshape(3, -1)
    size, coefficients[:, : curved.nv] = np.abs(coefficients).max(), 0
    curved.Curve(1)
    if np.abs(coefficients).max() > _FLAT * size:
        deformation = ngsolve.GridFunction(ngsolve.VectorH1(straight, order=_CURVE_ORDER))
        with ngsolve.TaskManager():
            deformation.Set(bulge)
        straight.SetDeformation(deformation)
    return straight
