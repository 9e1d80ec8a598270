"""Plots of S-parameters against their masks, and of how tuning converged."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle, product

import numpy as np
import skrf
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from cavitas.acceptance.passband import Imbalance, Isolation, PhaseError, ReturnLoss, entries_of
from cavitas.acceptance.paths import Entry, Paths, entry_name
from cavitas.acceptance.sampling import merged, within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Rejection, Stopband, ZeroDepth, ZeroError
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss, delays_ns
from cavitas.calibration.progress import Iteration
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.networks import decibels, frequencies_ghz, thinned
from cavitas.plotting.charts import LABEL_SEPARATOR
from cavitas.plotting.entry_limits import draw_limit
from cavitas.plotting.figures import COLORS, LINE_STYLES, new_panels
from cavitas.plotting.mask_shapes import limit_panels
from cavitas.plotting.masks import draw_masks
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.denormalise import group_delay_ns

_MAX_LEGEND_ENTRIES = len(COLORS)
_MAX_BALANCES = 48
_PALE = ("#a9c9e6", "#eeb4bb")

_PALE_POINTS = 500
"""Points per pale curve, which keeps a sixteen-port's report small. The worst curve has all."""

_USUAL_MATCH_DB = 20.0
"""It sets the depth of a plot where no limit on the return loss does."""

_DELAY_OMEGA = 1.15
"""The delay is shown out to this |Ω|, since it peaks just outside the band."""

_FEWEST_FOR_DELAY = 3
"""A derivative of second order needs this many points. A measurement may leave a channel out."""


def response_plot(networks: Mapping[str, skrf.Network], target: Specification) -> Figure:
    """Match and transmission; any isolation, and the balance or the delay; and each entry's limits.

    Colours tell entries apart and line styles tell the networks apart, the first being solid.
    """
    paths, first = target.paths, next(iter(networks.values()))
    multiport = bool(paths.isolated or paths.balances)
    drawers: list[Callable[[Axes], object]] = [
        partial(draw_response, networks=networks, target=target)
    ]
    if paths.through or not target.entry_limits:
        drawers.append(partial(draw_passband, networks=networks, target=target))
    if multiport:
        last = draw_delay if target.has_channels else draw_balance
        drawers += [
            partial(draw_isolation, networks=networks, target=target),
            partial(last, network=first, target=target),
        ]
    drawers += [
        partial(draw_limit, networks=networks, panel=each)
        for each in limit_panels(target.entry_limits)
    ]
    figure, axes = _panels(3.0, rows=(len(drawers) + 1) // 2, twinned=multiport)
    for axis, drawer in zip(axes, [*drawers, Axes.set_axis_off], strict=False):
        drawer(axis)
    _styles_legend(figure, networks)
    return figure


def draw_response(axis: Axes, networks: Mapping[str, skrf.Network], target: Specification) -> None:
    """The reflections and the paths, under the masks of match, rejection and zeros.

    A part with no paths shows all that comes out with port 1 driven.
    """
    entries = [*((port, port) for port in range(target.ports)), *target.paths.through]
    if target.entry_limits and not target.paths.through:
        entries = [(port, 0) for port in range(target.ports)]
    draw_levels(axis, networks, entries, "Match and transmission")
    matches = (each.limit for each in target.limited if isinstance(each.quantity, ReturnLoss))
    depth = (next(matches, None) or _USUAL_MATCH_DB) + (35 if target.ports > 2 else 55)
    first = next(iter(networks.values()))
    shown = (ReturnLoss, Rejection, Stopband, ZeroError, ZeroDepth)
    lowest = draw_masks(axis, target.requirements, shown, first)
    if target.stopbands:
        axis.set_xlim(*frequencies_ghz(first)[[0, -1]])
    axis.set_ylim(min(-depth, lowest - 10), 2)


def draw_passband(axis: Axes, networks: Mapping[str, skrf.Network], target: Specification) -> None:
    """The transmission of each path in the pass band."""
    draw_levels(axis, networks, target.paths.through, "Passband")
    first = next(iter(networks.values()))
    inside = [within(frequencies_ghz(first), path.band.edges_ghz) for path in target.paths.each]
    paths = target.paths.through
    levels = decibels(entries_of(first.s, paths).T[np.array(inside)]) if inside else np.zeros(1)
    levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    spread = max(float(np.ptp(levels)), 0.1)
    lowest = draw_masks(axis, target.requirements, (InsertionLoss,), first)
    axis.set_ylim(min(levels.min() - 2 * spread, lowest - spread / 2), levels.max() + spread)
    ends = np.array([band.frequency_ghz([-1.5, 1.5]) for band in target.bands])
    axis.set_xlim(ends.min(), ends.max())
    shade_bands(axis, target.bands)


def draw_delay(axis: Axes, network: skrf.Network, target: Specification) -> None:
    """The group delay of each path over its band, under any limit on its variation."""
    frequency, least = frequencies_ghz(network), {}
    for path, color in zip(target.paths.each, cycle(COLORS)):
        kept = within(frequency, tuple(path.band.frequency_ghz([-_DELAY_OMEGA, _DELAY_OMEGA])))
        if within(frequency, path.band.edges_ghz).sum() < _FEWEST_FOR_DELAY:
            continue
        phases = np.unwrap(np.angle(entries_of(network.s[kept], (path.entry,))), axis=0)
        delay = delays_ns(frequency[kept], phases)[:, 0]
        axis.plot(frequency[kept], delay, color=color, linewidth=1.2, label=entry_name(path.entry))
        least[path.entry] = delay[within(frequency[kept], path.band.edges_ghz)].min()
    for each in target.limited:
        if isinstance(each.quantity, DelayVariation):
            tops = [least[entry] + each.ceiling for entry in each.entries if entry in least]
            axis.hlines(tops, *each.range_ghz, color="0.1", gid=each.key)
    shade_bands(axis, target.bands)
    axis.xaxis.set_major_locator(MaxNLocator(4))
    finish_axes(axis, "Group delay", "ns", len(least))


def draw_isolation(axis: Axes, networks: Mapping[str, skrf.Network], target: Specification) -> None:
    """The entries that should be isolated, with their mask."""
    draw_levels(axis, networks, target.paths.isolated, "Isolation", small=True)
    lowest = draw_masks(axis, target.requirements, (Isolation,), next(iter(networks.values())))
    axis.set_ylim(min(-80, lowest - 10), 0)


def overlay_plot(networks: Mapping[str, skrf.Network]) -> Figure:
    """The reflections, and the transmissions from port 1, of data and a fit to it."""
    figure, (left, right) = _panels(3.0)
    ports = range(next(iter(networks.values())).nports)
    draw_levels(left, networks, [(port, port) for port in ports], "Reflection")
    draw_levels(right, networks, [(port, 0) for port in ports[1:]], "Transmission")
    right.set_visible(len(ports) > 1)
    left.set_ylim(max(left.get_ylim()[0], -50), 1)
    _styles_legend(figure, networks)
    return figure


def _panels(
    height: float, rows: int = 1, above: float = 0.6, twinned: bool = False
) -> tuple[Figure, list[Axes]]:
    """Two columns across the page, with room for a second scale on the right if `twinned`."""
    left, right = 0.95, 0.8 if twinned else 0.2
    return new_panels(5.5 - left - right, height, (left, 0.55, right, above), rows, 2)


def style_handles(names: Iterable[str]) -> list[Line2D]:
    """The legend's entries for the networks' line styles."""
    styles = zip(names, LINE_STYLES, strict=False)
    return [Line2D([], [], color="0.2", linestyle=style, label=name) for name, style in styles]


def _styles_legend(figure: Figure, names: Iterable[str]) -> None:
    handles = style_handles(names)
    figure.legend(handles=handles, loc="upper center", ncols=3, frameon=False, borderaxespad=0)


def phase_plot(circuit: Circuit, paths: Paths) -> Figure:
    """The phase and the group delay of each path of a circuit."""
    figure, (left, right) = _panels(3.0, above=0.35)
    bands, frequency = _bands_and_sweep(circuit, paths)
    s = circuit.network(frequency).s
    for entry, color in zip(paths.through, cycle(COLORS)):
        phase = np.angle(s[:, *entry], deg=True)
        phase[np.abs(np.diff(phase, prepend=phase[0])) > 180] = np.nan
        left.plot(frequency, phase, color=color, linewidth=1.2, label=entry_name(entry))
    left.set(ylim=(-180, 180), yticks=range(-180, 181, 90))
    shade_bands(left, bands)
    finish_axes(left, "Phase", "degrees", len(paths.through))
    draw_group_delay(right, circuit, paths)
    return figure


def draw_group_delay(axis: Axes, circuit: Circuit, paths: Paths) -> None:
    """The group delay of each path of a circuit."""
    bands, frequency = _bands_and_sweep(circuit, paths)
    delays = group_delay_ns(circuit, frequency, paths.through)
    for entry, delay, color in zip(paths.through, delays.T, cycle(COLORS)):
        axis.plot(frequency, delay, color=color, linewidth=1.2, label=entry_name(entry))
    axis.set_ylim(0, 1.15 * float(np.percentile(delays, 99)))
    shade_bands(axis, bands)
    finish_axes(axis, "Group delay", "ns", len(paths.through))


def _bands_and_sweep(circuit: Circuit, paths: Paths) -> tuple[tuple[Band, ...], Reals]:
    bands = paths.bands if len(paths.bands) > 1 else (circuit.band,)
    return bands, merged(*(band.frequency_ghz(np.linspace(-1.6, 1.6, 320)) for band in bands))


def shade_bands(axis: Axes, bands: Iterable[Band]) -> None:
    """Shade each band grey."""
    for band in bands:
        axis.axvspan(*band.edges_ghz, color="0.94", zorder=0)


def convergence_plot(history: Sequence[Iteration]) -> Figure:
    """Return loss and isolation, and the error in the extracted circuit, at each solve."""
    figure, (left, right) = _panels(2.4, above=0.1)
    draw_convergence(left, history)
    fitted = [(s.number, s.circuit_error) for s in history if s.circuit_error is not None]
    if not fitted:
        right.set_visible(False)
        return figure
    numbers, errors = zip(*fitted, strict=True)
    right.semilogy(numbers, errors, "o-", color=COLORS[0], markersize=4)
    low, high = right.get_ylim()
    right.set(ylabel="circuit error, rms in S", ylim=(low / 2, 2 * high))
    right.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")
    right.minorticks_off()
    _by_solve(right)
    return figure


def draw_convergence(axis: Axes, history: Sequence[Iteration]) -> None:
    """The figures in dB at each solve, with their limits dashed."""
    for first, color in zip(history[-1].figures, cycle(COLORS)):
        if first.floor or (first.key.startswith("limit_") and first.unit == "dB"):
            own = [(s.number, f.value) for s in history for f in s.figures if f.key == first.key]
            numbers, values = zip(*own, strict=True)
            axis.plot(numbers, values, "o-", color=color, markersize=4, label=first.label)
            if first.limit is not None:
                axis.axhline(first.limit, color=color, linestyle="--", linewidth=0.8)
    axis.set(ylabel="dB")
    if axis.lines:
        axis.legend(frameon=False, fontsize=8)
    _by_solve(axis)


def _by_solve(axis: Axes) -> None:
    axis.set_xlabel("whole-part solve")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axis.grid(alpha=0.3)


def draw_levels(
    axis: Axes,
    networks: Mapping[str, skrf.Network],
    entries: Sequence[Entry],
    title: str,
    small: bool = False,
) -> None:
    """Entries in dB. Colours distinguish the entries, and line styles the networks.

    If there are too many entries, colours only separate reflections from the rest. Each curve is
    then pale, with a bold line for the highest (reflections, and if `small`) or else the lowest.
    """
    styles = list(zip(networks.items(), LINE_STYLES, strict=False))
    if len(entries) <= _MAX_LEGEND_ENTRIES:
        colored = zip(entries, COLORS, strict=False)
        for (entry, color), ((name, network), style) in product(colored, styles):
            label = _label(entry_name(entry), name, style)
            points = frequencies_ghz(network), decibels(network.s[:, *entry])
            axis.plot(*points, style, color=color, label=label, linewidth=1.2)
        finish_axes(axis, title, "dB", len(entries))
        return
    reflections, others = ([e for e in entries if (e[0] == e[1]) == same] for same in (True, False))
    groups = [(reflections, "reflections", True), (others, "entries" if small else "paths", small)]
    for (group, noun, is_small), color, pale in zip(groups, COLORS, _PALE, strict=False):
        for (name, network), style in styles if group else ():
            magnitudes = np.abs(entries_of(network.s, tuple(group)))
            for label, alike in _distinct(group, magnitudes) if style == "-" else ():
                some = thinned(np.arange(len(alike)), _PALE_POINTS)
                points = frequencies_ghz(network)[some], decibels(alike[some])
                axis.plot(*points, color=pale, label=f"_{label}", linewidth=0.6)
            worst = (np.fmax if is_small else np.fmin).reduce(magnitudes, axis=1)
            which = "worst" if is_small else "lowest"
            label = _label(f"{which} of {len(group)} {noun}", name, style)
            points = frequencies_ghz(network), decibels(worst)
            axis.plot(*points, style, color=color, label=label, linewidth=1.5, zorder=3)
    finish_axes(axis, title, "dB", 2)


def _distinct(entries: Sequence[Entry], magnitudes: Reals) -> Iterator[tuple[str, Reals]]:
    """One labelled curve for each set of entries with equal magnitude, as a circuit has many."""
    groups: dict[bytes, list[int]] = {}
    for place, column in enumerate(np.round(magnitudes[::10], 6).T):
        groups.setdefault(column.tobytes(), []).append(place)
    for first, *alike in groups.values():
        others = f" and {len(alike)} alike" if alike else ""
        yield entry_name(entries[first]) + others, magnitudes[:, first]


def _label(entry: str, network: str, style: str) -> str:
    """A label that lists each entry once, since a legend omits those with a leading underscore."""
    return entry if style == "-" else f"_{entry}{LABEL_SEPARATOR}{network}"


def draw_balance(axis: Axes, network: skrf.Network, target: Specification) -> None:
    """The amplitude imbalance with its masks, and the phase error on a second scale."""
    frequency, phase_axis = frequencies_ghz(network), axis.twinx()
    count = 0
    for kind, side, style in ((Imbalance, axis, "-"), (PhaseError, phase_axis, "-.")):
        own = [each for each in target.applicable if isinstance(each.quantity, kind)]
        reach, colors = 1e-3, cycle(COLORS)
        # A kind of part may put a second limit on some pairs; each pair is drawn once.
        for each in {each.range_ghz: each for each in own[::-1]}.values():
            quantity = each.quantity
            assert isinstance(quantity, Imbalance | PhaseError)
            near = frequency[within(frequency, each.range_ghz)]
            errors = each.sizes(frequency, network.s)[0][: len(near), :_MAX_BALANCES]
            pairs = zip(errors.T, each.entries, quantity.against, quantity.ratios, strict=False)
            for error, first, second, ratio in pairs:
                label = f"{'−' if ratio.real < 0 else ''}{entry_name(first)}/{entry_name(second)}"
                width = 1.2 if side is axis else 0.8
                side.plot(near, error, style, color=next(colors), linewidth=width, label=label)
            reach = np.fmax.reduce(np.abs(errors), axis=None, initial=reach)
            count = max(count, len(each.entries))
        reach = max([reach, *(each.limit or 0 for each in own)])
        side.set_ylim(-1.5 * reach, 1.5 * reach)
    draw_masks(axis, target.requirements, (Imbalance,), network)
    phase_axis.set_ylabel("degrees (dash-dot)")
    finish_axes(axis, "Balance in the band", "dB (solid)", count)


def finish_axes(axis: Axes, title: str, unit: str, curves: int) -> None:
    """The title, the labels, the grid, and a legend if there are few curves."""
    axis.set_title(title, y=1)
    axis.set(xlabel="GHz", ylabel=unit)
    axis.margins(x=0)
    axis.grid(alpha=0.3)
    axis.ticklabel_format(useOffset=False)
    if 0 < curves <= _MAX_LEGEND_ENTRIES:
        axis.legend(loc="lower left", ncols=(curves + 3) // 4, fontsize=8)
