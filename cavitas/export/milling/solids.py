"""STEP solids of the field region, body and lid, and a volume mesh with named ports."""

import errno
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cavitas.export.milling.hardware import RELIEF_MM, Hole, Housing
from cavitas.export.milling.port_faces import Ear
from cavitas.geometry.drawing.cad import gmsh_model, gmsh_session
from cavitas.geometry.drawing.solid import extruded, field_region, plane_region, top_feeds
from cavitas.geometry.layout import Layout
from cavitas.geometry.offset import with_offset
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec


def with_cutter_compensation(layout: Structure, spec: Spec) -> Structure:
    """The layout as the body is drawn, which differs if the cutter is known to run wide."""
    offset = spec.waveguide.cutter_offset_mm if spec.waveguide else None
    if offset and isinstance(layout, Layout):
        return with_offset(layout, -offset, feeds_too=True)
    return layout


def write_solids(layout: Structure, pocket: Structure, housing: Housing, folder: Path) -> None:
    """Write cavity.step, cavity.msh and the two pieces, in mm with the floor at z = 0.

    `pocket` is from `with_cutter_compensation`.
    """
    height, plate = layout.joint_mm, housing.plate_mm
    with gmsh_session() as gmsh:
        _write_field_solids(gmsh, layout, folder)
        with gmsh_model(gmsh, housing.names[0]) as occ:
            stock = _prism(occ, housing.stock, -plate, height)
            for ear in housing.ears:
                block = _prism(occ, housing.stock, height, ear.top_mm)
                inside = occ.intersect([(3, _ear(occ, ear, height))], [(3, block)])[0]
                stock = occ.fuse([(3, stock)], inside)[0][0][1]
            stock = _with_bosses(
                occ, stock, [(b.plan, b.bottom_mm, -plate) for b in housing.bosses]
            )
            air = [plane_region(occ, pocket), *top_feeds(occ, pocket)]
            _write_piece(gmsh, stock, air, housing.body_holes, folder)
        with gmsh_model(gmsh, housing.names[1]) as occ:
            lid = _prism(occ, housing.stock, height, roof := height + housing.lid_mm)
            lid = _with_bosses(occ, lid, [(b.plan, roof, b.top_mm) for b in housing.bosses])
            pockets = [_prism(occ, each, height, height + RELIEF_MM) for each in housing.relief]
            pockets += [_ear(occ, ear.recess, height) for ear in housing.ears]
            pockets += [plane_region(occ, pocket)] if pocket.is_side_view else []
            _write_piece(gmsh, lid, [*pockets, *top_feeds(occ, layout)], housing.lid_holes, folder)


def write_straight_solids(
    layout: Structure, folder: Path, **pieces: tuple[Sequence[float], Sequence[Hole]]
) -> None:
    """Write cavity.step, cavity.msh and a STEP file for each named piece of a straight guide.

    A piece is a box, given by a corner and three sizes, less the guide and its own holes.
    """
    a, b, length = layout.guide.width_mm, layout.guide.height_mm, layout.ports[1].center_mm[0]
    with gmsh_session() as gmsh:
        _write_field_solids(gmsh, layout, folder)
        for name, (box, holes) in pieces.items():
            with gmsh_model(gmsh, name) as occ:
                stock, channel = occ.addBox(*box), occ.addBox(0, -a / 2, 0, length, a, b)
                _write_piece(gmsh, stock, [channel], holes, folder)


def _write_field_solids(gmsh: Any, layout: Structure, folder: Path) -> None:
    """Write cavity.step and cavity.msh."""
    with gmsh_model(gmsh, "cavity") as occ:
        volume = field_region(occ, layout)
        occ.synchronize()
        gmsh.write(str(folder / "cavity.step"))
        _write_mesh(gmsh, layout, volume, folder / "cavity.msh")


def _prism(occ: Any, plan: shapely.Polygon, bottom: float, top: float) -> int:
    loops = []
    for ring in (plan.exterior, *plan.interiors):
        # gmsh reverses holes itself, so they must have the orientation of the outer loop.
        corners = ring.coords[:-1][:: 1 if ring.is_ccw else -1]
        points = [occ.addPoint(x, y, bottom) for x, y in corners]
        lines = [occ.addLine(*ends) for ends in zip(points, [*points[1:], points[0]], strict=True)]
        loops.append(occ.addCurveLoop(lines))
    return extruded(occ, occ.addPlaneSurface(loops), top - bottom)


def _with_bosses(
    occ: Any, piece: int, prisms: Sequence[tuple[shapely.Polygon, float, float]]
) -> int:
    """The piece joined to those prisms whose top is over their bottom."""
    standing = ((plan, low, high) for plan, low, high in prisms if high > low)
    tags = [
        (3, _prism(occ, part, *ends))
        for plan, *ends in standing
        for part in shapely.get_parts(plan)
        if part.area
    ]
    return occ.fuse([(3, piece)], tags)[0][0][1] if tags else piece


def _ear(occ: Any, ear: Ear, bottom: float) -> int:
    x0, y0, x1, y1 = ear.box
    face = occ.addRectangle(x0, y0, bottom, x1 - x0, y1 - y0, roundedRadius=ear.radius_mm)
    return extruded(occ, face, ear.top_mm - bottom)


def _bore(occ: Any, hole: Hole) -> int:
    """Add the solid that a hole or a slot takes away."""
    if not hole.is_slot:
        return occ.addCylinder(*hole.mouth_mm, *hole.depth_mm, hole.diameter_mm / 2)
    ends, corners = hole.slot_ends, hole.slot_corners
    beyond = (ends[1] - ends[0]) * hole.diameter_mm / 2 / np.linalg.norm(hole.slot_mm)
    a, b, c, d, first, last, first_tip, last_tip = (
        occ.addPoint(*np.insert(at, hole.axis, hole.mouth_mm[hole.axis]))
        for at in (*corners, *ends, ends[0] - beyond, ends[1] + beyond)
    )
    edges = [
        occ.addLine(a, b), occ.addCircleArc(b, last, last_tip), occ.addCircleArc(last_tip, last, c),
        occ.addLine(c, d), occ.addCircleArc(d, first, first_tip), occ.addCircleArc(first_tip, first, a),
    ]  # fmt: skip
    face = occ.addPlaneSurface([occ.addCurveLoop(edges)])
    occ.remove([(0, first), (0, last)])
    return next(tag for kind, tag in occ.extrude([(2, face)], *hole.depth_mm) if kind == 3)


def _write_piece(
    gmsh: Any, stock: int, pockets: list[int], holes: Sequence[Hole], folder: Path
) -> None:
    """Write the stock, less these solids and holes, as a STEP file with the model's name."""
    occ = gmsh.model.occ
    drills = [_bore(occ, hole) for hole in holes]
    if tools := [(3, tag) for tag in (*pockets, *drills)]:
        occ.cut([(3, stock)], tools)
    occ.synchronize()
    gmsh.write(str(folder / f"{gmsh.model.getCurrent()}.step"))


def _write_mesh(gmsh: Any, layout: Structure, volume: int, path: Path) -> None:
    model = gmsh.model
    faces = {tag: model.occ.getCenterOfMass(2, tag) for _, tag in model.getEntities(2)}
    for number, port in enumerate(layout.ports, start=1):
        face = min(faces, key=lambda tag: np.linalg.norm(np.subtract(faces[tag], port.center_mm)))
        model.addPhysicalGroup(2, [face], number, f"port{number}")
        del faces[face]
    model.addPhysicalGroup(2, list(faces), len(layout.ports) + 1, "walls")
    model.addPhysicalGroup(3, [volume], len(layout.ports) + 2, "air")
    gmsh.option.setNumber("Mesh.MeshSizeMax", layout.guide.width_mm / 6)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MinimumCircleNodes", 8)
    gmsh.option.setNumber("Mesh.Smoothing", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    model.mesh.generate(3)
    gmsh.write(str(path))
    # gmsh reports no error when it runs out of room.
    if not path.read_bytes().rstrip().endswith(b"$EndElements"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
