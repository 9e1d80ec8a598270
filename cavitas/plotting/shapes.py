"""Pictures of a user's own shape: as it was read, with its ports and parameters, and its field."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from cavitas.core.arrays import Reals
from cavitas.em_runner.solver import FieldMap
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.geometry.structure import Port
from cavitas.plotting.figures import COLORS, METAL, new_figure

_FIELD = "#e2effa"

_ARROW = 0.04
"""The length of a parameter's arrow, as a fraction of the shape's size."""

_MOST_ARROWS = 8

_AXONOMETRIC = np.array([[0.94, -0.18], [0.34, 0.5], [0.0, 0.85]])
"""Where the longest, the middle and the shortest axis of a solid point on the page."""


def shape_plot(reading: ShapeReading) -> Figure:
    """The picture of a shape alone, in a figure of about the same aspect ratio."""
    figure = new_figure(10, 6)
    draw_shape(axis := figure.add_subplot(), reading)
    width, height = axis.dataLim.size
    figure.set_figheight(float(np.clip(1.6 + 9 * height / width, 3.5, 8 if reading.marks else 10)))
    return figure


def draw_shape(axis: Axes, reading: ShapeReading) -> None:
    """Metal edges in black, ignored curves in orange, and each port with its outward normal.

    An arrow shows where a wall goes as a parameter grows. A solid is seen from a corner.
    """
    onto_page = _projection(reading.used)
    if reading.region:
        rings = shapely.get_rings(shapely.orient_polygons(reading.region))
        area = Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))
        axis.add_patch(PathPatch(area, facecolor=_FIELD, linewidth=0, label="solved"))
    layers = (reading.unused, COLORS[3], "left out"), (reading.used, "0.1", "read")
    for curves, color, label in (each for each in layers if each[0]):
        shown = [each @ onto_page[: each.shape[1]] for each in curves]
        axis.add_collection(LineCollection(shown, colors=color, linewidths=0.9, label=label))
    size = float(np.ptp(np.vstack(reading.used), axis=0).max()) if reading.used else 1.0
    for number, port in enumerate(reading.ports, start=1):
        _draw_port(axis, number, port, onto_page, size)
    if reading.fault_mm is not None:
        x, y = reading.fault_mm
        axis.plot(x, y, "o", color=COLORS[1], fillstyle="none", markersize=16, label="fault")
    axis.autoscale_view()
    axis.set_aspect("equal", adjustable="datalim")
    axis.set(xlabel="x, mm", ylabel="y, mm")
    state = "refused" if reading.fault else reading.contents
    if onto_page[2].any():
        axis.set_axis_off()
        state = f"{state}\n{reading.extent}"
    axis.set_title(f"{reading.path.name}: {state}", loc="left", fontsize=10, parse_math=False)
    if reading.marks:
        _draw_marks(axis, reading, _ARROW * size)
    elif not onto_page[2].any():
        axis.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0
        )


def _projection(curves: Sequence[Reals]) -> Reals:
    """From x, y and z to the page."""
    if not curves or curves[0].shape[1] == 2:
        return np.eye(3, 2)
    return _AXONOMETRIC[np.argsort(np.argsort(-np.ptp(np.vstack(curves), axis=0)))]


def _draw_port(axis: Axes, number: int, port: Port, onto_page: Reals, size: float) -> None:
    center, normal, up = map(np.array, (port.center_mm, port.normal, port.e_direction))
    halves = np.array([np.cross(up, normal) * port.width_mm, up * port.height_mm]) / 2
    rim = (center + np.array([(1, 1), (1, -1), (-1, -1), (-1, 1), (1, 1)]) @ halves) @ onto_page
    axis.plot(*rim.T, color=COLORS[0], linewidth=2.5, label="port" * (number == 1))
    middle, tip = (
        np.array([center, center + (0.3 * port.plan_size_mm or size / 10) * normal]) @ onto_page
    )
    axis.annotate(
        "", tuple(tip), tuple(middle), arrowprops={"arrowstyle": "->", "color": COLORS[0]}
    )
    axis.annotate(
        f"P{number}", tuple(tip), (0, 6), textcoords="offset points", ha="center", color=COLORS[0]
    )
    axis.update_datalim([middle, tip])


def _draw_marks(axis: Axes, reading: ShapeReading, length: float) -> None:
    """Arrows that share a wall stand side by side. The legend has each parameter's value and range."""
    handles, used = [], dict[tuple[float, ...], int]()
    for (label, marks), color in zip(reading.marks.items(), cycle(COLORS[1:])):
        for place, velocity in marks[:_MOST_ARROWS]:
            unit = velocity / np.linalg.norm(velocity)
            key = tuple(place.round(6))
            turn = used[key] = used.get(key, -1) + 1
            start = place + 0.3 * length * turn * unit[::-1] * (1, -1)
            arrow = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
            axis.annotate("", tuple(start + length * unit), tuple(start), arrowprops=arrow)
        handles += axis.plot([], [], color=color, marker=">", label=label)
    columns = len(handles) // 25 + 1
    axis.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        title="mm",
        ncols=columns,
    )


def slices_plot(fields: Sequence[FieldMap]) -> Figure:
    """The magnitude of each field with port 1 driven, on one scale, one under the other."""
    shown = [each for each in fields if len(each.triangles)]
    sizes = np.array([np.ptp(each.points, axis=0) for each in shown])
    heights = np.clip(8 * sizes[:, 1] / sizes[:, 0], 0.8, 4.5)
    figure = new_figure(10, float((heights + 0.8).sum()))
    axes = figure.subplots(len(shown), squeeze=False, height_ratios=heights)[:, 0]
    peak = max(np.abs(each.values[:, 0]).max() for each in shown)
    for axis, field in zip(axes, shown, strict=True):
        mesh = Triangulation(field.points[:, 0], field.points[:, 1], field.triangles)
        magnitude = np.abs(field.values[:, 0]) / peak
        shading = axis.tripcolor(mesh, magnitude, shading="gouraud", cmap="magma", vmin=0, vmax=1)
        where = f" in {field.where}" if field.where else ""
        axis.set_title(
            f"|{field.name}| at {field.frequency_ghz:.5g} GHz{where}, port 1 driven", fontsize=10
        )
        axis.set(aspect="equal", facecolor=METAL, xlabel="mm", ylabel="mm")
    figure.colorbar(shading, ax=list(axes), fraction=0.03, label="over its peak")
    return figure
