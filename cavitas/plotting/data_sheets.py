"""Plots of a part against its data sheet, and of its Monte Carlo samples."""

from collections.abc import Sequence

import numpy as np
import skrf
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.paths import entry_name
from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Stopband
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.calibration.statistics.monte_carlo import PERCENTILES, Built
from cavitas.core.networks import frequencies_ghz
from cavitas.kinds.starts.candidates import Candidate
from cavitas.pipeline.studies.tolerances import ToleranceStudy
from cavitas.plotting.figures import COLORS, new_figure, new_panels
from cavitas.plotting.masks import draw_masks
from cavitas.plotting.responses import draw_delay, draw_levels, finish_axes

_MAX_CAUSES = 12


def wideband_plot(wideband: skrf.Network, response: skrf.Network, target: Specification) -> Figure:
    """The paths over the whole range, beside their group delay unless they are channels."""
    figure = new_figure(11, 3.8)
    if target.has_channels:
        draw_wideband(figure.subplots(), wideband, target)
        return figure
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    draw_wideband(left, wideband, target)
    draw_delay(right, response, target)
    return figure


def draw_wideband(axis: Axes, network: skrf.Network, target: Specification) -> None:
    """The paths with the stop-band masks. The range with higher port modes is shaded grey."""
    draw_levels(axis, {"part": network}, target.paths.through, "Wide band")
    lowest = draw_masks(axis, target.requirements, (Stopband,), network)
    first, last = frequencies_ghz(network)[[0, -1]]
    if last > (second := target.usable_ghz[1]):
        axis.axvspan(second, last, color="0.94", zorder=0)
        axis.text(0.99, 0.02, "all modes out", transform=axis.transAxes, ha="right", fontsize=8)
    axis.set(xlim=(first, last), ylim=(min(-80, lowest - 25), 3))


def built_plot(built: Built, target: Specification) -> Figure:
    """The Monte Carlo spread of the match and of the first path, over the band."""
    figure, (left, right) = new_panels(4.35, 2.8, (0.95, 0.55, 0.2, 0.35), 1, 2)
    draw_spread(left, built, target)
    inside = within(built.frequency_ghz, target.held_bands[0].edges_ghz)
    _spread(right, built.frequency_ghz[inside], built.transmission_db[:, inside])
    own = [each for each in target.requirements if {*each.entries} & {*target.paths.through[:1]}]
    draw_masks(right, own, (InsertionLoss,), None)
    name = entry_name(target.paths.through[0]) if target.paths.through else "Reflection"
    finish_axes(right, f"{name} of built parts", "dB", 0)
    return figure


def draw_spread(axis: Axes, built: Built, target: Specification) -> None:
    """The spread of the samples' worst reflection at each frequency, with its mask."""
    bands = [within(built.frequency_ghz, band.edges_ghz) for band in target.held_bands]
    for inside in bands:
        _spread(axis, built.frequency_ghz[inside], built.reflection_db[:, inside])
    limit = draw_masks(axis, target.requirements, (ReturnLoss,), None)
    worst = built.reflection_db[:, np.any(bands, axis=0)].max()
    axis.set_ylim(limit - 20, min(max(limit + 6, worst + 1), 0))
    finish_axes(axis, "Reflection of built parts", "dB", 2)


def _spread(axis: Axes, frequency_ghz: np.ndarray, levels: np.ndarray) -> None:
    # A legend leaves out labels that start with an underscore.
    prefix = "_" if axis.lines else ""
    label = f"{prefix}{PERCENTILES[0]} to {PERCENTILES[-1]} %"
    axis.fill_between(frequency_ghz, *levels[[0, -1]], color=COLORS[0], alpha=0.25, label=label)
    axis.plot(frequency_ghz, levels[1], color=COLORS[0], linewidth=1.2, label=f"{prefix}median")


def choice_plot(candidates: Sequence[Candidate]) -> Figure:
    """Yield, loss and length against the order. The last candidate is the chosen design."""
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
        axis.plot(orders[plain], values[plain], "o", color=COLORS[0], label="coarse model")
        axis.plot(orders[~plain][:-1], values[~plain][:-1], "s", color=COLORS[3], label="others")
        axis.plot(orders[-1], values[-1], "*", color=COLORS[1], markersize=13, label="this part")
        axis.set(xlabel="order", ylabel=label, xlim=(orders.min() - 0.5, orders.max() + 0.5))
        axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.grid(alpha=0.3)
    axes[0].set_ylim(-5, 105)
    axes[0].legend(fontsize=8, loc="center right")
    return figure


def tolerance_plot(study: ToleranceStudy) -> Figure:
    """The samples, beside the causes that matter most."""
    figure = new_figure(11, 3.8)
    left, right = figure.subplots(1, 2)
    draw_yield(left, study)
    draw_sensitivities(right, study)
    return figure


def draw_yield(axis: Axes, study: ToleranceStudy) -> None:
    """The return loss of the samples, against its limit."""
    matches = study.return_losses_db
    axis.hist(matches, bins=50, range=(matches.min() - 0.1, matches.max() + 0.1), color=COLORS[0])
    leading = study.target.leading
    axis.axvline(leading.limit or 0, color=COLORS[1], gid=leading.key)
    axis.set(xlabel=f"worst {leading.quantity.label}, {leading.quantity.unit}", ylabel="samples")


def draw_sensitivities(axis: Axes, study: ToleranceStudy) -> None:
    """The return loss that each cause costs on its own."""
    worst = study.sensitivities[:_MAX_CAUSES][::-1]
    lost = [each.return_loss_lost_db for each in worst]
    axis.barh([each.name for each in worst], lost, color=COLORS[0])
    axis.set(xlabel=f"{study.target.lost_words} lost at 1 σ, {study.target.leading.quantity.unit}")
