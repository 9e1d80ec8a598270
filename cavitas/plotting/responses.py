"""Plots of S-parameters against their masks, and of how tuning converged."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Literal

import numpy as np
import skrf
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from cavitas.acceptance.paths import Entry, Paths, entry_name
from cavitas.calibration.tuner import Iteration
from cavitas.core.networks import decibels, frequencies_ghz
from cavitas.plotting.figures import COLORS, new_panels
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.denormalise import group_delay_ns
from cavitas.synthesis.target import Target

_STYLES: tuple[Literal["-", ":", "--"], ...] = ("-", ":", "--")
_MOST_NAMED = 8
_MOST_BALANCES = 48


def response_plot(networks: Mapping[str, skrf.Network], target: Target) -> Figure:
    """Match and transmission, then isolation and balance where there are any.

    Colours tell entries apart and line styles tell the networks apart, the first being solid.
    """
    paths, limits = target.paths, target.limits
    multiport = bool(paths.isolated or paths.balances)
    figure, axes = _panels(3.0, rows=1 + multiport, twinned=multiport)
    edges = target.circuit.band.frequency_ghz([-1, 1])
    reflections = [(port, port) for port in range(target.circuit.ports)]

    _levels(axes[0], networks, [*reflections, *paths.through], "Match and transmission")
    axes[0].set_ylim(-limits.return_loss_db - (35 if multiport else 55), 2)
    _mask(axes[0], edges, -limits.return_loss_db, 0)
    _levels(axes[1], networks, paths.through, "Passband")
    first = next(iter(networks.values()))
    inside = target.in_band(frequencies_ghz(first))
    levels = np.array([decibels(first.s[inside, out, into]) for out, into in paths.through])
    levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    spread = max(float(np.ptp(levels)), 0.1)
    axes[1].set_ylim(levels.min() - 2 * spread, levels.max() + spread)
    axes[1].set_xlim(*target.circuit.band.frequency_ghz([-1.5, 1.5]))
    axes[1].axvspan(*edges, color="0.94", zorder=0)
    if multiport:
        _levels(axes[2], networks, paths.isolated, "Isolation")
        axes[2].set_ylim(-80, 0)
        if limits.isolation_db:
            _mask(axes[2], edges, -limits.isolation_db, 0)
        _balance(axes[3], first, target)
    _styles_legend(figure, networks)
    return figure


def overlay_plot(networks: Mapping[str, skrf.Network]) -> Figure:
    """The reflections, and the transmissions from port 1, of data and a fit to it."""
    figure, (left, right) = _panels(3.0)
    ports = range(next(iter(networks.values())).nports)
    _levels(left, networks, [(port, port) for port in ports], "Reflection")
    _levels(right, networks, [(port, 0) for port in ports[1:]], "Transmission")
    left.set_ylim(max(left.get_ylim()[0], -50), 1)
    _styles_legend(figure, networks)
    return figure


def _panels(
    height: float, rows: int = 1, above: float = 0.6, twinned: bool = False
) -> tuple[Figure, list[Axes]]:
    """Two columns across the page, with room for a second scale on the right if `twinned`."""
    left, right = 0.95, 0.8 if twinned else 0.2
    return new_panels(5.5 - left - right, height, (left, 0.55, right, above), rows, 2)


def _styles_legend(figure: Figure, names: Iterable[str]) -> None:
    styles = zip(names, _STYLES, strict=False)
    handles = [Line2D([], [], color="0.2", linestyle=style, label=name) for name, style in styles]
    figure.legend(handles=handles, loc="upper center", ncols=3, frameon=False, borderaxespad=0)


def phase_plot(circuit: Circuit, paths: Paths) -> Figure:
    """The phase and the group delay of each path of a circuit."""
    figure, (left, right) = _panels(3.0, above=0.35)
    frequency = circuit.band.frequency_ghz(np.linspace(-1.6, 1.6, 320))
    s, delays = circuit.network(frequency).s, group_delay_ns(circuit, frequency, paths.through)
    for entry, delay, color in zip(paths.through, delays.T, cycle(COLORS)):
        phase = np.angle(s[:, *entry], deg=True)
        phase[np.abs(np.diff(phase, prepend=phase[0])) > 180] = np.nan
        left.plot(frequency, phase, color=color, linewidth=1.2, label=entry_name(entry))
        right.plot(frequency, delay, color=color, linewidth=1.2, label=entry_name(entry))
    left.set(ylim=(-180, 180), yticks=range(-180, 181, 90))
    right.set_ylim(0, 1.15 * float(np.percentile(delays, 99)))
    for axis, title, unit in ((left, "Phase", "degrees"), (right, "Group delay", "ns")):
        axis.axvspan(*circuit.band.frequency_ghz([-1, 1]), color="0.94", zorder=0)
        _finish(axis, title, unit, len(paths.through))
    return figure


def convergence_plot(history: Sequence[Iteration]) -> Figure:
    """Return loss and isolation, and the error in the extracted circuit, at each solve."""
    figure, (left, right) = _panels(2.4, above=0.1)
    numbers = [step.number for step in history]
    for index, (first, color) in enumerate(zip(history[0].figures, COLORS, strict=False)):
        if first.floor:
            values = [step.figures[index].value for step in history]
            left.plot(numbers, values, "o-", color=color, markersize=4, label=first.label)
            if first.limit is not None:
                left.axhline(first.limit, color=color, linestyle="--", linewidth=0.8)
    left.set(ylabel="dB")
    left.legend(frameon=False)
    right.semilogy(
        numbers, [step.circuit_error for step in history], "o-", color=COLORS[0], markersize=4
    )
    low, high = right.get_ylim()
    right.set(ylabel="circuit error, rms in S", ylim=(low / 2, 2 * high))
    right.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")
    right.minorticks_off()
    for axis in (left, right):
        axis.set_xlabel("whole-part solve")
        axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.grid(alpha=0.3)
    return figure


def _levels(
    axis: Axes, networks: Mapping[str, skrf.Network], entries: Sequence[Entry], title: str
) -> None:
    first = next(iter(networks.values()))
    if len(entries) > _MOST_NAMED:
        # A large part has many entries of one magnitude, and one curve shows them all.
        shapes = {
            np.round(np.abs(first.s[::10, *entry]), 4).tobytes(): entry for entry in entries[::-1]
        }
        entries = sorted(shapes.values())
    for entry, color in zip(entries, cycle(COLORS)):
        for network, style in zip(networks.values(), _STYLES, strict=False):
            label = entry_name(entry) if style == "-" else None
            level = decibels(network.s[:, *entry])
            axis.plot(
                frequencies_ghz(network), level, style, color=color, linewidth=1.2, label=label
            )
    _finish(axis, title, "dB", len(entries))


def _balance(axis: Axes, network: skrf.Network, target: Target) -> None:
    frequency = frequencies_ghz(network)
    near = target.in_band(frequency)
    phase_axis = axis.twinx()
    for balance, color in zip(target.paths.balances[:_MOST_BALANCES], cycle(COLORS)):
        error = network.s[near, *balance.first] / network.s[near, *balance.second] / balance.ratio
        sign = "−" * (balance.ratio.real < 0)
        label = f"{sign}{entry_name(balance.first)}/{entry_name(balance.second)}"
        axis.plot(frequency[near], decibels(error), color=color, linewidth=1.2, label=label)
        phase_axis.plot(
            frequency[near], np.angle(error, deg=True), "-.", color=color, linewidth=0.8
        )
    for side, limit in ((axis, target.limits.imbalance_db), (phase_axis, target.limits.phase_deg)):
        reach = max(*np.abs(side.get_ylim()), limit or 0.0, 1e-3)
        side.set_ylim(-1.5 * reach, 1.5 * reach)
    if target.limits.imbalance_db:
        for sign_of_limit in (-1, 1):
            limit = sign_of_limit * target.limits.imbalance_db
            _mask(axis, frequency[near][[0, -1]], limit, sign_of_limit * axis.get_ylim()[1])
    phase_axis.set_ylabel("degrees (dash-dot)")
    _finish(axis, "Balance in the band", "dB (solid)", len(target.paths.balances))


def _mask(axis: Axes, edges: np.ndarray, limit: float, beyond: float) -> None:
    axis.fill_between(edges, limit, beyond, color="#d1495b", alpha=0.08, linewidth=0)
    axis.plot(edges, [limit, limit], color="0.1", linewidth=1.5)


def _finish(axis: Axes, title: str, unit: str, curves: int) -> None:
    axis.set_title(title, y=1)
    axis.set(xlabel="GHz", ylabel=unit)
    axis.margins(x=0)
    axis.grid(alpha=0.3)
    axis.ticklabel_format(useOffset=False)
    if 0 < curves <= _MOST_NAMED:
        axis.legend(loc="lower left", ncols=(curves + 3) // 4, fontsize=8)
