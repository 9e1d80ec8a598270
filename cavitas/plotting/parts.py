"""Drawings of the part: its dimensioned plan, its field, and what was read from a shape file."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, EllipseCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from matplotlib.tri import Triangulation

from cavitas.em_runner.solver import FieldMap
from cavitas.export.board.artwork import Artwork
from cavitas.export.board.gerber import drills
from cavitas.export.housings import Metalwork
from cavitas.export.milling.hardware import Housing
from cavitas.geometry.drawing.shapes import draw, risers
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Span
from cavitas.geometry.structure import Structure
from cavitas.plotting.figures import COLORS, METAL, inches_per_unit, new_panels

_POINTS_PER_INCH, _SMALLEST_FONT, _LARGEST_FONT = 72, 5.5, 9

_LABEL_EMS = 6.5
"""The width in ems needed for a cavity's dimensions, with an opening's beside them."""

_DEEPER = 0.08
"""Each further depth of a pocket is tinted by this much more."""

_CENTERED: dict[str, Any] = {"ha": "center", "va": "center"}


def layout_plot(layout: Structure, making: Metalwork | Artwork | None = None) -> Figure:
    """The plan alone, as large as the page allows."""
    x0, y0, x1, y1 = _stock(layout, making).bounds
    scale = min(10 / (x1 - x0), 8 / (y1 - y0))
    figure, (axis,) = new_panels(scale * (x1 - x0), scale * (y1 - y0), (0.8, 0.55, 0.2, 0.1))
    draw_layout(axis, layout, making)
    return figure


def _stock(layout: Structure, making: Metalwork | Artwork | None) -> shapely.Polygon:
    if making is None:
        return draw(layout).polygon(2).envelope.buffer(layout.guide.wall_mm, join_style="mitre")
    return making.stock


def draw_layout(axis: Axes, layout: Structure, making: Metalwork | Artwork | None = None) -> None:
    """The part from above, with cavity sizes and iris openings in mm."""
    stock = _stock(layout, making)
    x0, y0, x1, y1 = stock.bounds
    scale = inches_per_unit(axis, x1 - x0, y1 - y0)
    holes: list[tuple[float, Any]] = []
    if not isinstance(making, Artwork):
        _fill(axis, stock, METAL)
        _walls(axis, layout, "white")
        for outline in (each for layer in layout.layers[1:] for each in layer.outlines):
            corners = np.array(outline.polygon(4).exterior.coords)
            axis.add_patch(
                Polygon(
                    corners, facecolor=(*to_rgb(COLORS[0]), _DEEPER), edgecolor="0.4", linewidth=0.4
                )
            )
        if isinstance(making, Housing):
            holes.append((making.screw.tap_mm, making.screws_mm))
            holes.append((making.screw.diameter_mm, making.dowels_mm))
    else:
        _fill(axis, stock, "#e4ecd9")
        for copper in (making.top, *making.lands):
            _fill(axis, copper, "#f3d2ae")
        holes = [(making.via_diameter_mm, making.vias_mm)]
        holes += [(drill.diameter_mm, drill.places_mm) for drill in drills(making)[1:]]
    for disc in draw(layout).discs if layout.screws else ():
        axis.add_patch(Circle(tuple(disc.center.point), disc.radius_mm, color=COLORS[1], alpha=0.3))
    for size, places in (each for each in holes if len(each[1])):
        circles = EllipseCollection(
            size, size, 0, units="xy", offsets=places, offset_transform=axis.transData
        )
        circles.set(facecolor="white", edgecolor="0.3", linewidth=0.6)
        axis.add_collection(circles)
    if isinstance(layout, Layout):
        _label(axis, layout, scale)
    for riser in risers(layout):
        for step in riser.milled:
            corners = np.array(riser.plan(step, 3).exterior.coords)
            axis.add_patch(Polygon(corners, fill=False, edgecolor=COLORS[1], linestyle="--"))
    _port_names(axis, layout, "0.1")
    axis.set(xlim=(x0, x1), ylim=(y0, y1), aspect="equal", xlabel="x, mm", ylabel="y, mm")


def _label(axis: Axes, layout: Layout, scale: float) -> None:
    """Number the cavities, and dimension them and the couplings if the labels fit."""
    points_per_mm = _POINTS_PER_INCH * scale
    room = points_per_mm * min(layout.length(s) for c in layout.cavities for s in c.box)
    room -= points_per_mm * (layout.guide.wall_mm / 2 if layout.vias else 0)
    font = min(room / _LABEL_EMS, _LARGEST_FONT)
    for number, cavity in enumerate(layout.cavities, start=1):
        x, y = (sum(layout.extent(span)) / 2 for span in cavity.box)
        if font < _SMALLEST_FONT:
            axis.text(x, y, str(number), fontsize=min(room / 2, _LARGEST_FONT), **_CENTERED)
        else:
            sizes = "\n× ".join(f"{layout.length(span):.3f}" for span in cavity.box)
            axis.text(x, y, f"{number}\n{sizes}", fontsize=font, **_CENTERED)
    for opening in layout.openings if font >= _SMALLEST_FONT else ():
        span, along = opening.measured(layout)
        level = sum(layout.extent(layout.passage(opening)[1 - along])) / 2
        # A length along the guide is written beside its metal.
        level += layout.length(opening.span) / 4 * (along == opening.axis)
        _dimension(axis, layout, span, level, 1 - along, font)


def field_plot(layout: Structure, field: FieldMap, ports: tuple[int, ...]) -> Figure:
    """|Ez| with each of the given ports driven in turn."""
    width, height = np.ptp(field.points, axis=0)
    scale = min((11 / len(ports) - 1) / width, 5 / height)
    spare = max(0.2, (2.2 - scale * width) / 2)
    margins = spare, 0.15, 0.6 + spare, 0.35
    figure, axes = new_panels(scale * width, scale * height, margins, columns=len(ports))
    for axis, port in zip(axes, ports, strict=True):
        shading = draw_field(axis, layout, field, port)
    inch = 1 / (scale * width)
    figure.colorbar(shading, axes[-1].inset_axes((1 + 0.2 * inch, 0, 0.15 * inch, 1)))
    return figure


def draw_field(axis: Axes, layout: Structure, field: FieldMap, port: int) -> Collection:
    """|Ez| relative to its peak with one port driven, counted from 0. Returns the shading."""
    mesh = Triangulation(field.points[:, 0], field.points[:, 1], field.triangles)
    magnitude = np.abs(field.values[:, port])
    shading = axis.tripcolor(mesh, magnitude / magnitude.max(), shading="gouraud", cmap="magma")
    _walls(axis, layout, "none")
    _port_names(axis, layout, "white")
    title = f"|{field.name}| at {field.frequency_ghz:.5g} GHz, port {port + 1} driven"
    axis.set_title(title, fontsize=10, y=1)
    axis.set(aspect="equal", xmargin=0.002, ymargin=0.002)
    axis.set_axis_off()
    return shading


def _fill(axis: Axes, shape: shapely.Polygon, color: str) -> None:
    corners = np.array(shape.exterior.coords)
    axis.add_patch(Polygon(corners, facecolor=color, edgecolor="0.15", linewidth=0.8))


def _walls(axis: Axes, layout: Structure, air: str) -> None:
    region = draw(layout).polygon(arc_steps=6)
    _fill(axis, region, air)
    islands = [np.array(hole.coords) for hole in region.interiors]
    axis.add_collection(PolyCollection(islands, facecolor=METAL, edgecolor="0.15", linewidth=0.5))


def _port_names(axis: Axes, layout: Structure, color: str) -> None:
    size = 10 if len(layout.ports) <= 4 else 7
    for number, port in enumerate(layout.ports, start=1):
        x, y = (port.center_mm[n] - 0.3 * port.plan_size_mm * port.normal[n] for n in (0, 1))
        y += 0.4 * port.width_mm * port.normal[2]
        axis.text(x, y, f"P{number}", color=color, weight="bold", fontsize=size, **_CENTERED)


def _dimension(
    axis: Axes, layout: Layout, span: Span, level: float, normal: int, font: float
) -> None:
    first, last = ((end, level) if normal else (level, end) for end in layout.extent(span))
    arrow = {"arrowstyle": "<->", "color": COLORS[0], "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7}
    axis.annotate("", first, last, arrowprops=arrow)
    middle = (first[0] + last[0]) / 2, (first[1] + last[1]) / 2
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.4}
    look: dict[str, Any] = {"color": COLORS[0], "fontsize": font - 0.5, "bbox": box, **_CENTERED}
    axis.annotate(f"{layout.length(span):.3f}", middle, rotation=0 if normal else 90, **look)
