"""The sheet's plots of S against the limits, as vectors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import skrf

from cavitas.acceptance.passband import Isolation, ReturnLoss, entries_of
from cavitas.acceptance.paths import Entry, entry_name
from cavitas.acceptance.requirement import Quantity, Requirement
from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Rejection, Stopband, ZeroDepth, ZeroError
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.core.arrays import Reals
from cavitas.core.networks import decibels, frequencies_ghz
from cavitas.export.lettering import text_width
from cavitas.plotting.mask_shapes import (
    KeepOut,
    LimitPanel,
    Mask,
    Point,
    limit_panels,
    lowest_db,
    masks_of,
)
from cavitas.report.compliance.paper import GREY, INK, LEFT, RIGHT, RULE, SMALL, Paper

GRAPH_MM = 55.0
"""The height of a plot with its title and its scale."""

_COLORS = ("#1f62a8", "#d9730d", "#2a8a57", "#8250a8")
_KEPT_OUT, _WINDOW = "#f9e3e5", "#e0f0e4"

_SHOWN_OMEGA = 1.4
"""The pass band is shown out to this |Ω|, so that the room at its edges can be seen."""

_UNDER_THE_MASK_DB = 25.0
"""How far a plot reaches under its lowest mask."""

_MOST_TICKS = 8


@dataclass(frozen=True)
class Graph:
    """Curves by name, over `frequency_ghz`, and the ranges of the two axes."""

    title: str
    frequency_ghz: Reals
    curves: dict[str, Reals]
    masks: Sequence[Mask]
    range_ghz: tuple[float, float]
    range_db: tuple[float, float]
    unit: str = "dB"


def graph_rows(network: skrf.Network, specification: Specification) -> Iterator[list[Graph]]:
    """The whole sweep across the page; then the match, the loss and any isolation in each band."""
    frequency, paths = frequencies_ghz(network), specification.paths
    limits = specification.applicable
    if paths.through:
        masks = list(masks_of(limits, (Stopband, Rejection, ZeroError, ZeroDepth), network))
        curves: dict[str, Reals] = {}
        for band in paths.bands:
            own = [each.entry for each in paths.each if each.band == band]
            curves |= _curves(network, own, "highest")
        levels = min(-60.0, lowest_db(masks) - _UNDER_THE_MASK_DB), 3.0
        beside = 0.01 * np.ptp(frequency)
        ends = frequency[0] - beside, frequency[-1] + beside
        yield [Graph("Transmission", frequency, curves, masks, ends, levels)]
    for number, band in enumerate(specification.bands, start=1):
        here = [each for each in limits if np.allclose(each.range_ghz, band.edges_ghz)]
        low, high = band.frequency_ghz([-_SHOWN_OMEGA, _SHOWN_OMEGA]).tolist()
        name = f"channel {number}" if len(paths.bands) > 1 else "the pass band"
        row = []
        for title, quantity in (("Reflection", ReturnLoss), ("Isolation", Isolation)):
            if curves := _curves(network, _entries(here, quantity), "highest"):
                masks = list(masks_of(here, (quantity,), network))
                levels = min(-50.0, lowest_db(masks) - _UNDER_THE_MASK_DB), 0.0
                row.append(
                    Graph(f"{title} in {name}", frequency, curves, masks, (low, high), levels)
                )
        through = [each.entry for each in paths.each if each.band == band]
        if curves := _curves(network, through, "highest", "lowest"):
            masks = list(masks_of(here, (InsertionLoss,), network))
            inside = np.array(list(curves.values()))[:, within(frequency, band.edges_ghz)]
            least, most = min(float(inside.min()), lowest_db(masks)), float(inside.max())
            room = max(most - least, 0.1)
            levels = least - room / 2, most + room / 4
            row.insert(
                1, Graph(f"Transmission in {name}", frequency, curves, masks, (low, high), levels)
            )
        yield from filter(None, (row[:2], row[2:]))
    graphs = [_of_a_limit(each, network) for each in limit_panels(limits)]
    yield from (graphs[first : first + 2] for first in range(0, len(graphs), 2))


def _of_a_limit(panel: LimitPanel, network: skrf.Network) -> Graph:
    frequency, curve = frequencies_ghz(network), panel.curve(network)
    ends, known = panel.shown(frequency, curve), np.isfinite(curve)
    curves = {panel.name: curve[known]}
    return Graph(
        panel.title, frequency[known], curves, panel.masks(ends), panel.shown_ghz, ends, panel.unit
    )


def _entries(requirements: Sequence[Requirement], quantity: type[Quantity]) -> list[Entry]:
    own = (each for each in requirements if isinstance(each.quantity, quantity))
    return list(dict.fromkeys(entry for each in own for entry in each.entries))


def _curves(network: skrf.Network, entries: Sequence[Entry], *envelopes: str) -> dict[str, Reals]:
    """Each entry; or, if there are more entries than colours, the highest or the lowest of them."""
    if not entries:
        return {}
    levels = decibels(entries_of(network.s, tuple(entries)))
    if len(entries) <= len(_COLORS):
        return dict(zip(map(entry_name, entries), levels.T, strict=True))
    found = {"highest": levels.max(axis=1), "lowest": levels.min(axis=1)}
    return {f"{each} of {len(entries)}": found[each] for each in envelopes}


def draw_row(paper: Paper, graphs: Sequence[Graph]) -> None:
    """The plots side by side."""
    paper.need(GRAPH_MM)
    edges = np.linspace(LEFT, RIGHT + 4, len(graphs) + 1).tolist()
    for graph, left, right in zip(graphs, edges, edges[1:], strict=False):
        _draw(paper, graph, (left + 10, right - 4), (paper.level - GRAPH_MM + 9, paper.level - 6))
    paper.level -= GRAPH_MM


def _draw(paper: Paper, graph: Graph, xs: tuple[float, float], ys: tuple[float, float]) -> None:
    def x_of(frequency: object) -> Reals:
        return xs[0] + np.ptp(xs) * _fraction(frequency, graph.range_ghz)

    def y_of(level: object) -> Reals:
        return ys[0] + np.ptp(ys) * _fraction(level, graph.range_db)

    colors = [_COLORS[n % len(_COLORS)] for n in range(len(graph.curves))]
    x_ticks, y_ticks = _ticks(*graph.range_ghz), _ticks(*graph.range_db)
    with paper.clipped(xs, ys):
        for mask in graph.masks:
            if isinstance(mask, KeepOut):
                beyond = ys[int(mask.beyond_db > mask.level_db)]
                paper.box(x_of(mask.range_ghz), (float(y_of(mask.level_db)), beyond), _KEPT_OUT)
            elif not isinstance(mask, Point):
                paper.box(x_of(mask.range_ghz), ys, _WINDOW)
        for x in x_of(x_ticks):
            paper.line([(x, y) for y in ys], RULE, 0.1)
        for y in y_of(y_ticks):
            paper.line([(x, y) for x in xs], RULE, 0.1)
        first, last = np.searchsorted(graph.frequency_ghz, graph.range_ghz)
        shown = slice(max(first - 1, 0), last + 1)
        for levels, color in zip(graph.curves.values(), colors, strict=True):
            points = x_of(graph.frequency_ghz[shown]), y_of(levels[shown]).clip(0, 2 * ys[1])
            paper.line(np.column_stack(points), color, 0.3)
        for mask in graph.masks:
            if isinstance(mask, KeepOut):
                paper.line([(x, y_of(mask.level_db)) for x in x_of(mask.range_ghz)], INK, 0.45)
            elif isinstance(mask, Point):
                tip = np.array([x_of(mask.frequency_ghz), y_of(mask.level_db)])
                paper.area([tip + np.array([(0, 0), (-1, 2), (1, 2)])], INK)
    paper.line([(xs[i], ys[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))], GREY)
    for tick, x in zip(x_ticks, x_of(x_ticks), strict=True):
        paper.text(x, ys[0] - 3.2, f"{tick:g}", SMALL, GREY, align=0.5)
    for tick, y in zip(y_ticks, y_of(y_ticks), strict=True):
        paper.text(xs[0] - 1, y - 0.9, f"{tick:zg}", SMALL, GREY, align=1)
    paper.text(sum(xs) / 2, ys[0] - 6.5, "GHz", SMALL, GREY, align=0.5)
    paper.text(xs[0], ys[1] + 1.5, f"{graph.title}, {graph.unit}", SMALL, bold=True)
    right = xs[1]
    for name, color in reversed(list(zip(graph.curves, colors, strict=True))):
        paper.text(right, ys[1] + 1.5, name, SMALL, color, align=1, bold=True)
        right -= text_width(name, SMALL, bold=True) + 2


def _fraction(values: object, ends: tuple[float, float]) -> Reals:
    return (np.asarray(values, dtype=float) - ends[0]) / (ends[1] - ends[0])


def _ticks(low: float, high: float) -> Reals:
    """Round values in a range, in steps of 1, 2 or 5 times a power of ten."""
    least = (high - low) / _MOST_TICKS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(each * power for each in (1, 2, 5, 10) if each * power >= least)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
