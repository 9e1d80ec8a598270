"""Plots of a part against its data sheet, and of the parts that are built from it."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import skrf
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cavitas.acceptance.passband import ReturnLoss, picked
from cavitas.acceptance.paths import entry_name
from cavitas.acceptance.sampling import within
from cavitas.acceptance.stopband import Stopband
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss, delays_ns
from cavitas.core.networks import frequencies_ghz
from cavitas.pipeline.candidates import Candidate
from cavitas.pipeline.yields import PERCENTILES, Built
from cavitas.plotting.figures import COLORS, new_figure, new_panels
from cavitas.plotting.masks import draw_masks
from cavitas.plotting.responses import draw_levels, finish_axes
from cavitas.synthesis.target import Target

_SHOWN_BANDS = 1.15
"""The delay is shown this far across the band, since it peaks just outside."""


def wideband_plot(wideband: skrf.Network, response: skrf.Network, target: Target) -> Figure:
    """The paths over the whole range, beside their group delay."""
    figure = new_figure(11, 3.8)
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    draw_wideband(left, wideband, target)
    draw_delay(right, response, target)
    return figure


def draw_wideband(axis: Axes, network: skrf.Network, target: Target) -> None:
    """The paths under the masks of the stop bands. Where the ports have more modes, it is grey."""
    draw_levels(axis, {"part": network}, target.paths.through, "Wide band")
    lowest = draw_masks(axis, target.requirements, (Stopband,), network)
    first, last = frequencies_ghz(network)[[0, -1]]
    if last > (second := target.usable_ghz[1]):
        axis.axvspan(second, last, color="0.94", zorder=0)
        axis.text(0.99, 0.02, "all TEm0 modes", transform=axis.transAxes, ha="right", fontsize=8)
    axis.set(xlim=(first, last), ylim=(min(-80, lowest - 25), 3))


def draw_delay(axis: Axes, network: skrf.Network, target: Target) -> None:
    """The group delay of each path, under any limit on its variation."""
    frequency, through = frequencies_ghz(network), target.paths.through
    ends = np.array([band.frequency_ghz([-_SHOWN_BANDS, _SHOWN_BANDS]) for band in target.bands])
    kept = within(frequency, (ends.min(), ends.max()))
    phases = np.unwrap(np.angle(picked(network.s[kept], through)), axis=0)
    delays = delays_ns(frequency[kept], phases)
    for entry, delay, color in zip(through, delays.T, cycle(COLORS)):
        axis.plot(frequency[kept], delay, color=color, linewidth=1.2, label=entry_name(entry))
    for each in target.limited:
        if isinstance(each.quantity, DelayVariation):
            least = delays[within(frequency[kept], each.range_ghz)].min(axis=0)
            axis.hlines(least + each.ceiling, *each.range_ghz, color="0.1", gid=each.key)
    for band in target.bands:
        axis.axvspan(*band.edges_ghz, color="0.94", zorder=0)
    axis.xaxis.set_major_locator(MaxNLocator(4))
    finish_axes(axis, "Group delay", "ns", len(through))


def built_plot(built: Built, target: Target) -> Figure:
    """The spread of the match and of the first path, over the band."""
    figure, (left, right) = new_panels(4.35, 2.8, (0.95, 0.55, 0.2, 0.35), 1, 2)
    draw_spread(left, built, target)
    inside = _inside(built, target)
    _spread(right, built.frequency_ghz[inside], built.transmission_db[:, inside])
    draw_masks(right, target.requirements, (InsertionLoss,), None)
    name = entry_name(target.paths.through[0]) if target.paths.through else "Reflection"
    finish_axes(right, f"{name} of built parts", "dB", 0)
    return figure


def draw_spread(axis: Axes, built: Built, target: Target) -> None:
    """The worst reflection of the built parts at each frequency, under its mask."""
    inside = _inside(built, target)
    _spread(axis, built.frequency_ghz[inside], built.reflection_db[:, inside])
    limit = draw_masks(axis, target.requirements, (ReturnLoss,), None)
    axis.set_ylim(limit - 20, min(max(limit + 6, built.reflection_db[:, inside].max() + 1), 0))
    finish_axes(axis, "Reflection of built parts", "dB", 2)


def _inside(built: Built, target: Target) -> np.ndarray:
    return np.any([within(built.frequency_ghz, b.edges_ghz) for b in target.held_bands], axis=0)


def _spread(axis: Axes, frequency_ghz: np.ndarray, levels: np.ndarray) -> None:
    label = f"{PERCENTILES[0]} to {PERCENTILES[-1]} %"
    axis.fill_between(
        frequency_ghz, levels[0], levels[-1], color=COLORS[0], alpha=0.25, label=label
    )
    axis.plot(frequency_ghz, levels[1], color=COLORS[0], linewidth=1.2, label="median")


def choice_plot(candidates: Sequence[Candidate]) -> Figure:
    """Yield, loss and length against the order. The last candidate is the part."""
    figure, axes = new_panels(2.75, 2.1, (0.75, 0.55, 0.15, 0.15), 1, 3)
    columns = {
        "yield, %": [100 * each.yield_ for each in candidates],
        "insertion loss, dB": [each.loss_db for each in candidates],
        "length, mm": [each.length_mm or np.nan for each in candidates],
    }
    orders = np.array([each.order for each in candidates])
    plain = np.array([each.model != "FEM" and "TE10" not in each.form for each in candidates])
    for axis, (label, own) in zip(axes, columns.items(), strict=True):
        values = np.array(own)
        axis.plot(orders[plain], values[plain], "o", color=COLORS[0], label="plain cavities")
        axis.plot(orders[~plain][:-1], values[~plain][:-1], "s", color=COLORS[3], label="others")
        axis.plot(orders[-1], values[-1], "*", color=COLORS[1], markersize=13, label="this part")
        axis.set(xlabel="order", ylabel=label, xlim=(orders.min() - 0.5, orders.max() + 0.5))
        axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.grid(alpha=0.3)
    axes[0].set_ylim(-5, 105)
    axes[0].legend(fontsize=8, loc="center right")
    return figure
