"""The plan of a milled part, as DXF."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cavitas.core.arrays import Reals
from cavitas.core.fits import PRESS_FIT, SLIDING_FIT
from cavitas.export.drawings import new_document
from cavitas.export.milling.hardware import Housing
from cavitas.export.milling.holes import DOWEL, Hole
from cavitas.geometry.drawing.outline import Outline, Step
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.structure import Structure

_DEPTH_COLOR = 150


def write_dxf(layout: Structure, housing: Housing, path: Path) -> None:
    """Write the plan in mm: the walls, with true arcs, on CAVITY, and a layer per other feature."""
    outline, (x0, y0, _, _) = draw(layout), housing.stock.bounds
    colors = {"SCREWS": 1, "DOWELS": 6, "FLANGES": 30, "TUNING": 5, "LID": 4, "NOTES": 3}
    colors |= {"BENDS": _DEPTH_COLOR} if any(each.is_bend for each in outline.risers) else {}
    document = new_plan(outline, housing.stock, **colors, LID_DOWELS=2, BOSSES=9)
    space = document.modelspace()
    for place in housing.screws_mm:
        space.add_circle(place, housing.screw.tap_mm / 2, dxfattribs={"layer": "SCREWS"})
    for place in housing.dowels_mm:
        space.add_circle(place, housing.screw.diameter_mm / 2, dxfattribs={"layer": "DOWELS"})
    for hole in (each for each in housing.lid_holes if each.use == DOWEL and each.fit):
        if hole.is_slot:
            add_slot(space, hole, "LID_DOWELS")
        else:
            on_lid = {"layer": "LID_DOWELS"}
            space.add_circle(hole.mouth_mm[:2], hole.diameter_mm / 2, dxfattribs=on_lid)
    for disc in outline.discs:
        space.add_circle(disc.center.point, disc.radius_mm, dxfattribs={"layer": "TUNING"})
    holes = [h.plan for h in (*housing.body_holes, *housing.lid_holes) if "flange" in h.use]
    ears = [ear.plan & housing.stock for ear in housing.ears]
    bosses = [boss.plan for boss in housing.bosses]
    by_layer = {
        "FLANGES": [*dict.fromkeys([*holes, *ears])],
        "LID": housing.relief,
        "BOSSES": bosses,
    }
    for layer, plans in by_layer.items():
        for ring in shapely.get_rings(shapely.get_parts(np.array(plans, dtype=object))):
            space.add_lwpolyline(ring.coords[:-1], close=True, dxfattribs={"layer": layer})
    for riser in outline.risers:
        for step in riser.milled:
            corners = _rounded_box(riser.center + step.shift, step)
            layer = "LID" if riser.is_in_lid and step.top > layout.joint_mm + 1e-6 else "BENDS"
            space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs={"layer": layer})
    guide = layout.guide
    size = guide.width_mm / 10
    threads = {
        "SCREWS": housing.screw.name,
        "FLANGES": " or ".join(
            sorted({g.flange.screw.name for g in layout.port_guides if g.flange})
        ),
        "TUNING": ", ".join(sorted({f"M{each.diameter_mm:g}" for each in layout.screws})),
    }
    first, *deeper = layout.layers
    for number, pocket in enumerate(deeper, start=2):
        document.layers.add(f"DEPTH_{number}", color=_DEPTH_COLOR)
        for each in pocket.outlines:
            _add_walls(space, each, f"DEPTH_{number}")
    in_each = " in each half" if layout.is_side_view else ""
    lines = [
        f"mm. Pocket {first.depth_mm * layout.joint_mm / layout.depth_mm:g} deep{in_each}, corner radius {guide.cutter_radius_mm:g}.",
        *(f"DEPTH_{n} is {each.depth_mm / 2:g} deep." for n, each in enumerate(deeper, start=2)),
        f"Tap {', '.join(f'{layer} {name}' for layer, name in threads.items() if name)}.",
        f"DOWELS are {PRESS_FIT} in {housing.titles[0]}. LID_DOWELS are the hole and slot of {housing.titles[1]}, {SLIDING_FIT}.",
        "Depths, thread classes and tolerances are in drawing.pdf.",
    ]
    labels = [(line, (x0, y0 - 2 * size * row)) for row, line in enumerate(lines, start=2)]
    for number, port in enumerate(layout.ports, start=1):
        x, y = (port.center_mm[n] - 2 * size * port.normal[n] - size / 2 for n in (0, 1))
        labels.append((f"P{number}", (x, y)))
    for text, place in labels:
        space.add_text(text, height=size, dxfattribs={"layer": "NOTES", "insert": place})
    document.saveas(path)


def new_plan(outline: Outline, stock: shapely.Polygon, **layer_colors: int) -> Any:
    """A drawing with the walls, as true arcs, on CAVITY, the outside on STOCK, and further layers."""
    document = new_document(CAVITY=7, STOCK=8, **layer_colors)
    space = document.modelspace()
    _add_walls(space, outline, "CAVITY")
    space.add_lwpolyline(stock.exterior.coords[:-1], close=True, dxfattribs={"layer": "STOCK"})
    return document


def _add_walls(space: Any, outline: Outline, layer: str) -> None:
    for loop in outline.loops:
        corners = [(*edge.start.point, math.tan(edge.angle / 4)) for edge in loop]
        space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs={"layer": layer})


def add_slot(space: Any, slot: Hole, layer: str) -> None:
    """Add a slot's outline, as two lines and two half circles."""
    corners = [(x, y, number % 2) for number, (x, y) in enumerate(slot.slot_corners.tolist())]
    space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs={"layer": layer}).explode()


def _rounded_box(center: Reals, step: Step) -> list[tuple[float, float, float]]:
    corners = []
    for turn in range(4):
        ahead = 1j**turn
        diagonal = ahead * (1 + 1j)
        half_size = complex(*(np.sign([diagonal.real, diagonal.imag]) * step.size)) / 2
        corner = complex(*center) + half_size
        start, end = corner - step.radius * ahead * 1j, corner - step.radius * ahead
        if step.radius > 0:
            corners.append((start.real, start.imag, math.tan(math.pi / 8)))
        corners.append((end.real, end.imag, 0.0))
    return corners
