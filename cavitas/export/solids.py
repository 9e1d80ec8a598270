"""STEP solids of the field region, body and lid, and a volume mesh with named ports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cavitas.export.cad import gmsh_model, gmsh_session
from cavitas.export.hardware import Hole, Housing
from cavitas.geometry.drawing import draw
from cavitas.geometry.layout import Layout


def write_solids(layout: Layout, housing: Housing, folder: Path) -> None:
    """Write cavity.step, cavity.msh, body.step and lid.step, in mm with the floor at z = 0."""
    height, plate = layout.guide.height_mm, housing.plate_mm
    with gmsh_session() as gmsh:
        with gmsh_model(gmsh, "cavity") as occ:
            volume = field_region(occ, layout)
            occ.synchronize()
            gmsh.write(str(folder / "cavity.step"))
            _write_mesh(gmsh, layout, volume, folder / "cavity.msh")
        with gmsh_model(gmsh, "body") as occ:
            stock = _prism(occ, housing.stock, -plate, height)
            _cut(occ, stock, [field_region(occ, layout)], housing.body_holes)
            gmsh.write(str(folder / "body.step"))
        with gmsh_model(gmsh, "lid") as occ:
            _cut(occ, _prism(occ, housing.stock, height, height + plate), [], housing.lid_holes)
            gmsh.write(str(folder / "lid.step"))


def write_field_region(layout: Layout, path: Path) -> None:
    """Write the field region alone as a STEP file."""
    with gmsh_session() as gmsh, gmsh_model(gmsh, "cavity") as occ:
        field_region(occ, layout)
        occ.synchronize()
        gmsh.write(str(path))


def field_region(occ: Any, layout: Layout) -> int:
    """Add the field region as one solid, with true cylinders, and return its tag."""
    wires: list[int] = []
    outline = draw(layout)
    for loop in outline.loops:
        starts = [occ.addPoint(*edge.start.point, 0) for edge in loop]
        curves = []
        for edge, start, end in zip(loop, starts, [*starts[1:], starts[0]], strict=True):
            if edge.center is None:
                curves.append(occ.addLine(start, end))
            else:
                center = occ.addPoint(*edge.center, 0)
                curves.append(occ.addCircleArc(start, center, end))
                occ.remove([(0, center)])
        # gmsh turns holes round itself, so it wants them in the sense of the outer loop.
        wires.append(occ.addCurveLoop([-curve for curve in curves[::-1]] if wires else curves))
    if outline.posts:
        for (x, y), diameter in zip(outline.posts.centers, outline.posts.diameters, strict=True):
            wires.append(occ.addCurveLoop([occ.addCircle(x, y, 0, diameter / 2)]))
    made = occ.extrude([(2, occ.addPlaneSurface(wires))], 0, 0, layout.guide.height_mm)
    return next(tag for dimension, tag in made if dimension == 3)


def _prism(occ: Any, plan: shapely.Polygon, bottom: float, top: float) -> int:
    points = [occ.addPoint(x, y, bottom) for x, y in plan.exterior.coords[:-1]]
    lines = [occ.addLine(*ends) for ends in zip(points, [*points[1:], points[0]], strict=True)]
    face = occ.addPlaneSurface([occ.addCurveLoop(lines)])
    return next(tag for kind, tag in occ.extrude([(2, face)], 0, 0, top - bottom) if kind == 3)


def _cut(occ: Any, stock: int, pockets: Sequence[int], holes: Sequence[Hole]) -> None:
    drills = [
        occ.addCylinder(*hole.mouth_mm, *hole.depth_mm, hole.diameter_mm / 2) for hole in holes
    ]
    if tools := [(3, tag) for tag in (*pockets, *drills)]:
        occ.cut([(3, stock)], tools)
    occ.synchronize()


def _write_mesh(gmsh: Any, layout: Layout, volume: int, path: Path) -> None:
    model = gmsh.model
    faces = {tag: model.occ.getCenterOfMass(2, tag) for _, tag in model.getEntities(2)}
    for number, port in enumerate(layout.ports, start=1):
        face = min(faces, key=lambda tag: np.linalg.norm(np.subtract(faces[tag], port.center_mm)))
        model.addPhysicalGroup(2, [face], number, f"port{number}")
        del faces[face]
    model.addPhysicalGroup(2, list(faces), len(layout.ports) + 1, "walls")
    model.addPhysicalGroup(3, [volume], len(layout.ports) + 2, "air")
    for name, value in {
        "Mesh.MeshSizeMax": layout.guide.width_mm / 6,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MinimumCircleNodes": 8,
        "Mesh.MshFileVersion": 2.2,
    }.items():
        gmsh.option.setNumber(name, value)
    model.mesh.generate(3)
    gmsh.write(str(path))
