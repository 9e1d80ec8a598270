"""STEP solids of the field region, body and lid, and a volume mesh with named ports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cavitas.export.cad import gmsh_model, gmsh_session
from cavitas.export.hardware import Hole, Housing
from cavitas.geometry.layout import Layout
from cavitas.geometry.outline import draw


def write_solids(layout: Layout, housing: Housing, folder: Path) -> None:
    """Write cavity.step, cavity.msh, body.step and lid.step, in mm with the floor at z = 0."""
    height, plate = layout.guide.height_mm, housing.plate_mm
    x0, y0, x1, y1 = housing.bounds_mm
    with gmsh_session() as gmsh:
        with gmsh_model(gmsh, "cavity") as occ:
            volume = field_region(occ, layout)
            occ.synchronize()
            gmsh.write(str(folder / "cavity.step"))
            _write_mesh(gmsh, layout, volume, folder / "cavity.msh")
        with gmsh_model(gmsh, "body") as occ:
            stock = occ.addBox(x0, y0, -plate, x1 - x0, y1 - y0, plate + height)
            _cut(occ, stock, [field_region(occ, layout)], housing.body_holes)
            gmsh.write(str(folder / "body.step"))
        with gmsh_model(gmsh, "lid") as occ:
            _cut(occ, occ.addBox(x0, y0, height, x1 - x0, y1 - y0, plate), [], housing.lid_holes)
            gmsh.write(str(folder / "lid.step"))


def field_region(occ: Any, layout: Layout) -> int:
    """Add the air as one solid, with true cylinders for fillets, and return its tag."""
    wires: list[int] = []
    for loop in draw(layout).loops:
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
    made = occ.extrude([(2, occ.addPlaneSurface(wires))], 0, 0, layout.guide.height_mm)
    return next(tag for dimension, tag in made if dimension == 3)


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
