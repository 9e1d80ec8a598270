"""A figure's curves and masks as data, which charts.js draws so that they can be explored.

The data is read off the drawn axes, so a page and its printed picture cannot differ.
"""

import base64
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from cavitas.plotting.figures import data_uri

OF = " · "
"""In the label of a curve, it parts the entry of S from the network that it is of."""

Chart = dict[str, Any]

_MOST_VECTOR_LINES = 60
"""A picture with more is smaller as pixels. The chart has them all."""

_DASHES = {":": "2 3", "--": "6 4", "-.": "7 3 2 3"}


def explorable(name: str, figure: Figure) -> dict[str, str]:
    """A figure's image by its name in a template, and beside it its chart as JSON."""
    crowded = sum(len(axis.lines) for axis in figure.axes) > _MOST_VECTOR_LINES
    return {name: data_uri(figure, crowded), f"{name}_chart": json.dumps(chart_of(figure))}


def chart_of(figure: Figure) -> Chart:
    """One panel for each axes with curves. Equal arrays are held once, as float32 in base64."""
    arrays: dict[str, int] = {}

    def kept(values: ArrayLike) -> int:
        text = base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()
        return arrays.setdefault(text, len(arrays))

    panels = []
    for axis in (each for each in figure.axes if each.lines and each.get_visible()):
        twins = (each.get_title() for each in axis.get_shared_x_axes().get_siblings(axis))
        title = axis.get_title() or max(twins)
        shapes = [*_areas(axis), *_traces(axis)]
        panels.append(
            {
                "title": title,
                "xLabel": axis.get_xlabel() or "GHz",
                "yLabel": axis.get_ylabel(),
                "x": [float(each) for each in axis.get_xlim()],
                "y": [float(each) for each in axis.get_ylim()],
                "note": "; ".join(_notes(axis)),
                "shapes": [{**s, "x": kept(s["x"]), "y": kept(s["y"])} for s in shapes],
            }
        )
    return {"panels": panels, "arrays": list(arrays)}


def _notes(axis: Axes) -> Iterator[str]:
    """What the shaded areas mean."""
    yield from (f"grey: {each.get_text()}" for each in axis.texts)
    labels = (str(each.get_label()) for each in axis.collections)
    yield from (f"shaded: {each}" for each in labels if not each.startswith("_"))


def _traces(axis: Axes) -> Iterator[dict[str, Any]]:
    """A line with no label is a mask. One whose label starts with _ is left out of a full legend."""
    for line in (each for each in axis.lines if each.get_transform() == axis.transData):
        yield {**_named(line), **_styled(line), "x": line.get_xdata(), "y": line.get_ydata()}
    for lines in (each for each in axis.collections if isinstance(each, LineCollection)):
        for x, y in map(np.transpose, lines.get_segments()):
            yield {"kind": "mask", "color": "#1a1a1a", "width": 1.5, "x": x, "y": y}


def _named(line: Line2D) -> dict[str, Any]:
    label = str(line.get_label())
    if label.startswith("_child"):
        return {"kind": "mask"}
    name, _, network = label.removeprefix("_").partition(OF)
    return {"kind": "trace", "name": name, "network": network, "minor": label.startswith("_")}


def _styled(line: Line2D) -> dict[str, Any]:
    dash = _DASHES.get(str(line.get_linestyle()), "")
    return {"color": to_hex(line.get_color()), "width": line.get_linewidth(), "dash": dash}


def _areas(axis: Axes) -> Iterator[dict[str, Any]]:
    for span in (each for each in axis.patches if isinstance(each, Rectangle)):
        ends = span.get_x(), span.get_x() + span.get_width()
        yield {"kind": "span", "color": to_hex(span.get_facecolor(), True), "x": ends, "y": ()}
    for fill in (each for each in axis.collections if isinstance(each, PolyCollection)):
        color = to_hex(np.ravel(fill.get_facecolor()).tolist(), True)
        for x, y in (np.transpose(path.vertices) for path in fill.get_paths()):
            yield {"kind": "area", "color": color, "x": x, "y": y}
