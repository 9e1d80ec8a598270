"""The field region as a solid: the one that is exported, and that the 3D solver reads."""

from pathlib import Path
from typing import Any

from cavitas.geometry.drawing.cad import gmsh_model, gmsh_session
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.drawing.shapes import Drawing, Shape, draw, risers


def write_field_region(layout: Shape, path: Path) -> None:
    """Write the field region as a STEP file, in mm with the floor at z = 0."""
    with gmsh_session() as gmsh, gmsh_model(gmsh, "cavity") as occ:
        field_region(occ, layout)
        occ.synchronize()
        gmsh.write(str(path))


def field_region(occ: Any, layout: Shape) -> int:
    """Add the field region as one solid, with true cylinders, and return its tag."""
    outline, lid = draw(layout), layout.depth_mm
    body = plane_region(occ, layout)
    for disc in outline.discs:
        tip = occ.addCylinder(*disc.center.point, lid, 0, 0, -disc.depth_mm, disc.radius_mm)
        body = occ.cut([(3, body)], [(3, tip)])[0][0][1]
    if feeds := top_feeds(occ, layout):
        return occ.fuse([(3, body)], [(3, tag) for tag in feeds])[0][0][1]
    return body


def top_feeds(occ: Any, layout: Shape) -> list[int]:
    """Add the pieces of the ports in the lid and the floor."""
    tags = []
    for riser in risers(layout):
        for step in riser.steps:
            corner = *riser.ends(step)[:, 0].tolist(), step.bottom
            face = occ.addRectangle(*corner, *step.size, roundedRadius=step.radius)
            tags.append(extruded(occ, face, step.top - step.bottom))
    return tags


def extruded(occ: Any, face: int, height: float) -> int:
    """Extrude a face upward, and return the tag of the solid."""
    return next(tag for kind, tag in occ.extrude([(2, face)], 0, 0, height) if kind == 3)


def plane_region(occ: Any, layout: Shape) -> int:
    """Add the field region without any screws and top feeds."""
    if isinstance(layout, Drawing):
        return extruded(occ, _floor(occ, layout.outline), layout.depth_mm)
    prisms = []
    for layer in layout.layers:
        for outline in layer.outlines:
            prisms.append((3, extruded(occ, _floor(occ, outline), layer.depth_mm)))
            if lift := (layout.depth_mm - layer.depth_mm) / 2:
                occ.translate(prisms[-1:], 0, 0, lift)
    return (occ.fuse(prisms[:1], prisms[1:])[0] if len(prisms) > 1 else prisms)[0][1]


def _floor(occ: Any, outline: Outline) -> int:
    wires: list[int] = []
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
        # gmsh reverses holes itself, so it needs them in the sense of the outer loop.
        wires.append(occ.addCurveLoop([-curve for curve in curves[::-1]] if wires else curves))
    if outline.posts:
        for (x, y), diameter in zip(outline.posts.centers, outline.posts.diameters, strict=True):
            wires.append(occ.addCurveLoop([occ.addCircle(x, y, 0, diameter / 2)]))
    return occ.addPlaneSurface(wires)
