"""Turning matplotlib figures into images that a page can embed."""

import base64
import io

import matplotlib as mpl
from matplotlib.figure import Figure

COLORS = (
    "#0b63ad", "#d1495b", "#2a9d67", "#e09100", "#7b52ab", "#00a0b0", "#8c564b", "#666666",
)  # fmt: skip
METAL = "#c9ced4"


def new_figure(width: float, height: float) -> Figure:
    """A figure that belongs to no window and changes no global state."""
    return Figure(figsize=(width, height), layout="constrained")


def data_uri(figure: Figure, raster: bool = False) -> str:
    """The figure as a `data:` address, in SVG or else PNG."""
    buffer = io.BytesIO()
    if raster:
        figure.savefig(buffer, format="png", dpi=110)
    else:
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cavitas"}):
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    kind = "png" if raster else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
