"""Colours, figures that need no GUI backend, and their encoding as images for a page."""

import base64
import io
from itertools import product
from typing import Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

COLORS = (
    "#0b63ad", "#d1495b", "#2a9d67", "#e09100", "#7b52ab", "#00a0b0", "#8c564b", "#666666",
    "#c45fb4", "#7a8a00",
)  # fmt: skip
LINE_STYLES: tuple[Literal["-", ":", "--"], ...] = ("-", ":", "--")
"""They tell up to three networks apart."""

METAL = "#c9ced4"

Margins = tuple[float, float, float, float]
"""Inches to the left, below, to the right and above."""


def new_figure(width: float, height: float) -> Figure:
    """A figure that fits its margins to its labels. It needs no GUI backend."""
    return Figure(figsize=(width, height), layout="constrained")


def new_panels(
    width: float, height: float, margins: Margins, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """A grid of axes of this size each. Fixed margins draw twice as fast as `new_figure`."""
    left, below, right, above = margins
    across, down = left + width + right, below + height + above
    figure = Figure(figsize=(columns * across, rows * down))
    wide, high = figure.get_size_inches()
    axes = []
    for row, column in product(reversed(range(rows)), range(columns)):
        x, y = left + column * across, below + row * down
        axes.append(figure.add_axes((x / wide, y / high, width / wide, height / high)))
    return figure, axes


def inches_per_unit(axis: Axes, width: float, height: float) -> float:
    """The scale at which a drawing of this size fills the axes."""
    return float(min(axis.bbox.width / width, axis.bbox.height / height) / axis.figure.dpi)


def data_uri(figure: Figure, raster: bool = False) -> str:
    """The figure as a `data:` URI, in SVG, or in PNG if `raster`."""
    buffer = io.BytesIO()
    if raster and not figure.axes[0].lines:
        figure.savefig(buffer, format="png", dpi=110)
    elif raster:
        whole = io.BytesIO()
        figure.savefig(whole, format="png", dpi=110, pil_kwargs={"compress_level": 0})
        # Curves need few colours, and a palette makes the file three times smaller.
        pixels = Image.open(whole).convert("RGB")
        pixels.quantize(method=Image.Quantize.FASTOCTREE).save(buffer, "png")
    else:
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cavitas"}):
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    kind = "png" if raster else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
