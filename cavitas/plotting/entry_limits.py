"""Plots of [[requirements.limits]]: one panel for each level, phase or delay that is limited."""

from collections.abc import Mapping

import numpy as np
import skrf
from matplotlib.axes import Axes

from cavitas.core.networks import frequencies_ghz
from cavitas.plotting.charts import LABEL_SEPARATOR
from cavitas.plotting.figures import COLORS, LINE_STYLES
from cavitas.plotting.mask_shapes import LimitPanel
from cavitas.plotting.masks import draw_mask_shapes


def draw_limit(axis: Axes, networks: Mapping[str, skrf.Network], panel: LimitPanel) -> None:
    """The quantity of each network, with the regions that it must keep out of."""
    curves = {name: panel.curve(network) for name, network in networks.items()}
    for (name, network), style in zip(networks.items(), LINE_STYLES, strict=False):
        label = panel.name if style == "-" else f"_{panel.name}{LABEL_SEPARATOR}{name}"
        axis.plot(
            frequencies_ghz(network),
            curves[name],
            style,
            color=COLORS[0],
            label=label,
            linewidth=1.2,
        )
    first = next(iter(networks))
    ends = panel.shown(frequencies_ghz(networks[first]), curves[first])
    draw_mask_shapes(axis, panel.masks(ends))
    axis.set_title(panel.title, y=1)
    axis.set(xlabel="GHz", ylabel=panel.unit, xlim=panel.shown_ghz, ylim=np.array(ends))
    axis.grid(alpha=0.3)
    axis.ticklabel_format(useOffset=False)
