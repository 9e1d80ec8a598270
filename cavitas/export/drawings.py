"""The flat files for the shop: the DXF outline and the table of dimensions."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cavitas.arrays import Reals
from cavitas.export.artwork import Artwork
from cavitas.export.hardware import Housing
from cavitas.geometry.drawing import draw
from cavitas.geometry.layout import Layout
from cavitas.geometry.slot import Step, slot_steps

if TYPE_CHECKING:
    from ezdxf.document import Drawing


def _new_document(**layer_colors: int) -> "Drawing":
    # Loaded late, ezdxf costs its time while the plots are being drawn.
    from ezdxf import filemanagement, units

    document = filemanagement.new("R2010", units=units.MM)
    for name, color in layer_colors.items():
        document.layers.add(name, color=color)
    return document


def write_dxf(layout: Layout, housing: Housing, path: Path) -> None:
    """The plan in mm: closed polylines with true arcs on CAVITY, then STOCK, SCREWS, LID, NOTES."""
    document = _new_document(CAVITY=7, STOCK=8, SCREWS=1, LID=4, NOTES=3)
    space = document.modelspace()
    for loop in draw(layout).loops:
        corners = [(*edge.start.point, math.tan(edge.angle / 4)) for edge in loop]
        space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs={"layer": "CAVITY"})
    (x0, y0, _, _), stock = housing.stock.bounds, housing.stock.exterior.coords[:-1]
    space.add_lwpolyline(stock, close=True, dxfattribs={"layer": "STOCK"})
    for place in housing.screws_mm:
        space.add_circle(place, housing.screw.tap_mm / 2, dxfattribs={"layer": "SCREWS"})
    for slot in layout.slots:
        center = np.array([place.at(layout.dimensions) for place in slot.center])
        for step in slot_steps(layout, slot)[:2]:
            space.add_lwpolyline(
                _rounded_box(center, step), format="xyb", close=True, dxfattribs={"layer": "LID"}
            )
    guide = layout.guide
    size = guide.width_mm / 10
    labels = [
        (
            f"mm. Pocket {guide.height_mm:g} deep, corner radius {guide.cutter_radius_mm:g}. "
            f"Tap {housing.screw.name}.",
            (x0, y0 - 4 * size),
        )
    ]
    for number, port in enumerate(layout.ports, start=1):
        x, y = (port.center_mm[n] - 2 * size * port.normal[n] - size / 2 for n in (0, 1))
        labels.append((f"P{number}", (x, y)))
    for text, place in labels:
        space.add_text(text, height=size, dxfattribs={"layer": "NOTES", "insert": place})
    document.saveas(path)


def _rounded_box(center: Reals, step: Step) -> list[tuple[float, float, float]]:
    corners = []
    for turn in range(4):
        ahead = 1j**turn
        corner = (
            complex(*center)
            + complex(*(np.sign([(z := ahead * (1 + 1j)).real, z.imag]) * step.size)) / 2
        )
        start, end = corner - step.radius * ahead * 1j, corner - step.radius * ahead
        corners += [(start.real, start.imag, math.tan(math.pi / 8))] * (step.radius > 0)
        corners.append((end.real, end.imag, 0.0))
    return corners


def write_board_dxf(artwork: Artwork, path: Path) -> None:
    """The board in mm, on the layers OUTLINE, COPPER_TOP and VIAS."""
    document = _new_document(OUTLINE=8, COPPER_TOP=30, VIAS=5)
    space = document.modelspace()
    for layer, shape in (("OUTLINE", artwork.outline), ("COPPER_TOP", artwork.top)):
        space.add_lwpolyline(shape.exterior.coords[:-1], close=True, dxfattribs={"layer": layer})
    for center in artwork.vias_mm.tolist():
        space.add_circle(center, artwork.via_diameter_mm / 2, dxfattribs={"layer": "VIAS"})
    document.saveas(path)


def named_dimensions(layout: Layout) -> dict[str, float]:
    """The guide's sizes, then every dimension of the layout."""
    guide = layout.guide
    sizes = {"guide_width": guide.width_mm, "guide_height": guide.height_mm, "wall": guide.wall_mm}
    if board := guide.board:
        sizes["feed_row_spacing"] = guide.width_mm + guide.wall_mm
        sizes |= {"via_diameter": board.via_diameter_mm, "via_pitch": board.via_pitch_mm}
    else:
        sizes["cutter_radius"] = guide.cutter_radius_mm
    sizes |= {slot.driver.replace("length", "width"): slot.width_mm for slot in layout.slots}
    return {**sizes, **layout.dimensions}


def write_dimensions(sizes: Mapping[str, float], path: Path) -> None:
    """Two columns, `name` and `value_mm`."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["name", "value_mm"])
        table.writerows((name, f"{value:z.3f}") for name, value in sizes.items())
