"""A part as a stack of extruded layers, which solid.js draws as a rotatable 3D view."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from cavitas.export.board.artwork import Artwork
from cavitas.export.board.gerber import drills
from cavitas.export.housings import Metalwork
from cavitas.export.milling.hardware import Housing
from cavitas.geometry.drawing.shapes import draw, port_strip, risers
from cavitas.geometry.structure import Structure
from cavitas.plotting.figures import METAL

_FLOOR, _LAMINATE, _COPPER, _BRASS, _AIR = "#aeb6bf", "#cfdcbb", "#e3a96b", "#d1a23a", "#7fb2de"

_ARC_STEPS = 3
"""Chords per quarter circle."""

_Layer = tuple[shapely.Geometry, float, float, str]
"""A plan, its bottom and top, and its colour."""


def solid_of(layout: Structure, making: Metalwork | Artwork) -> dict[str, Any]:
    """The layers from the bottom up, and the port positions. A metal part has its lid off."""
    layers = _board(layout, making) if isinstance(making, Artwork) else _metal(layout, making)
    present = (layer for layer in layers if not layer[0].is_empty)
    stack = [{"rings": rings_of(plan), "z": z, "color": color} for plan, *z, color in present]
    return {"layers": stack, "ports": [list(port.center_mm) for port in layout.ports]}


def rings_of(plan: shapely.Geometry) -> list[list[float]]:
    """Each closed edge as x, y, x, y…, with the inside on its left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(plan)))
    return [np.round(ring.coords[:-1], 3).ravel().tolist() for ring in rings]


def _discs(places: Any, diameter: float, steps: int = _ARC_STEPS) -> shapely.Geometry:
    points = shapely.points(np.reshape(places, (-1, 2)))
    return shapely.union_all(shapely.buffer(points, diameter / 2, quad_segs=steps))


def _metal(layout: Structure, making: Metalwork) -> Iterator[_Layer]:
    guide, outline = layout.guide, draw(layout)
    mouths = [port_strip(p, -1e-3, 1.0, p.plan_size_mm) for p in layout.ports if not p.normal[2]]
    walls = making.stock - shapely.union_all([outline.polygon(_ARC_STEPS), *mouths])
    floor = max(guide.wall_mm, guide.height_mm / 8)
    if isinstance(making, Housing):
        walls -= _discs([*making.screws_mm, *making.dowels_mm], making.screw.tap_mm)
        floor = making.plate_mm
        for boss in making.bosses:
            if boss.bottom_mm < -floor:
                yield boss.plan, boss.bottom_mm, -floor, _FLOOR
    downward = [r.plan(r.steps[-2], _ARC_STEPS) for r in risers(layout) if not r.is_in_lid]
    yield making.stock - shapely.union_all([shapely.Polygon(), *downward]), -floor, 0.0, _FLOOR
    level = 0.0
    for deeper, layer in pairwise(layout.layers[::-1]):
        cut = shapely.union_all([each.polygon(_ARC_STEPS) for each in deeper.outlines])
        top = (layout.depth_mm - layer.depth_mm) / 2
        yield making.stock - cut, level, top, _FLOOR
        level = top
    yield walls, level, layout.joint_mm, METAL
    screws = [_discs(disc.center.point, 2 * disc.radius_mm) for disc in outline.discs]
    yield shapely.union_all(screws), guide.height_mm, 2 * guide.height_mm, _BRASS
    for riser in risers(layout):
        for step in riser.milled if riser.is_in_lid else ():
            yield riser.plan(step, _ARC_STEPS), step.bottom, step.top, _AIR


def _board(layout: Structure, making: Artwork) -> Iterator[_Layer]:
    holes = [_discs(making.vias_mm, making.via_diameter_mm, steps=2)]
    holes += [_discs(drill.places_mm, drill.diameter_mm) for drill in drills(making)[1:]]
    drilled, height = shapely.union_all(holes), layout.guide.height_mm
    copper = shapely.union_all([making.top, *making.lands])
    yield making.outline - drilled, 0.0, height, _LAMINATE
    yield copper - drilled, height, height, _COPPER
