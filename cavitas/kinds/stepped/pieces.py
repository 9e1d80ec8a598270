"""The pieces that a stepped guide is put together from, each with its first sizes from theory."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from cavitas.acceptance.passband import NEPER_DB
from cavitas.geometry.stepped import fillet_area_mm2
from cavitas.kinds.stepped.cells import SPARE_DB, Cell
from cavitas.kinds.stepped.demands import Demand

FEED, IRIS, CAVITY = "feed", "iris", "cavity"
"""The roles of the sections that have fixed sizes."""

MOST_STEPS = 7

_OF_THE_MATCH = 0.4
"""The fraction of the allowed reflection that one transformer may take."""

_TOWARD_CHEBYSHEV = 0.7
"""The power of the binomial weights, which flattens them about as an equiripple design does."""

_END_DEPTH, _DISPERSIVE = 0.7, 0.12
"""The first and the last slot are so much shallower, if the cell's dispersion is over the second."""

_CUTOFF_FRACTIONS = np.linspace(0.08, 0.8, 19)
"""Where a cutoff may lie, from the stop band to the pass band."""

_FOR_DISPERSION = 1.5
"""A factor of e in a cut-off section's impedance over the band counts as this much more length."""

_TUNNELLING_DB = 4.0
"""The steps into and out of a cut-off section reject about this much too."""


class Step(NamedTuple):
    """One section in mm. One with no `role` is tuned in all its sizes."""

    width: float
    height: float
    length: float
    role: str = ""


class Face(NamedTuple):
    """The width of a piece's end, and the height of a plain guide that is matched to it."""

    width: float
    height: float


@dataclass(frozen=True)
class Piece:
    """Some sections between two equal faces. `order` counts its slots or its cavities."""

    steps: tuple[Step, ...]
    face: Face
    order: int = 0
    dispersion: float = 0.0


def periodic(cell: Cell, count: int, radius_mm: float) -> Piece:
    """So many slots, between half teeth. Each is deeper by what its fillets take."""
    depths = np.full(count, (cell.height - cell.gap) / 2)
    if cell.dispersion > _DISPERSIVE and count > 2:
        depths[[0, -1]] *= _END_DEPTH
    depths += 2 * fillet_area_mm2(radius_mm, depths) / cell.slot
    tooth = Step(cell.width, cell.gap, cell.tooth)
    steps = [
        each
        for depth in depths.tolist()
        for each in (tooth, Step(cell.width, cell.gap + 2 * depth, cell.slot))
    ]
    steps[0] = tooth._replace(length=cell.tooth / 2)
    return Piece((*steps, steps[0]), Face(cell.width, cell.matched), count)


def cut_off(demand: Demand, height_mm: float, width_mm: float | None = None) -> Piece | None:
    """A narrow guide that is long enough for the stop bands below; None if the bands are too close.

    Unless it is given, the width is the one with the shortest and best matched filter.
    """
    guide, (low, high) = demand.guide, demand.passband_ghz
    top = max(guide.cutoff_ghz, *(each.high_ghz for each in demand.below))
    if top >= low:
        return None
    widths = (
        guide.speed / 2 / (top + _CUTOFF_FRACTIONS * (low - top))
        if width_mm is None
        else np.array([width_mm])
    )
    lengths = 1e-3 * widths
    for each in demand.below:
        decay = np.sqrt(
            np.maximum((np.pi / widths) ** 2 - guide.wavenumber(each.high_ghz) ** 2, 1e-12)
        )
        lengths = np.maximum(
            lengths, (each.rejection_db + SPARE_DB - _TUNNELLING_DB) / NEPER_DB / decay
        )
    dispersion = np.log(demand.beta(widths, high) / demand.beta(widths, low) * low / high)
    best = ((lengths + np.pi / demand.beta(widths)) * (1 + _FOR_DISPERSION * dispersion)).argmin()
    step = Step(float(widths[best]), height_mm, float(lengths[best]))
    return Piece((step,), Face(step.width, height_mm), 0, float(dispersion[best]))


def longer(piece: Piece, factor: float) -> Piece:
    """A cut-off section of another length."""
    return replace(piece, steps=(piece.steps[0]._replace(length=factor * piece.steps[0].length),))


def steps_needed(demand: Demand, first: Face, last: Face) -> int:
    """The sections of a Chebyshev transformer, for the worst ratio of impedances in the band."""
    edges = np.array(demand.passband_ghz)
    betas = [demand.beta(each.width, edges) for each in (first, last)]
    ratios = first.height / first.width / betas[0] / (last.height / last.width / betas[1])
    # A step in width has a susceptance even where the impedances agree.
    reflection = (np.abs(np.log(ratios)).max() + abs(math.log(first.width / last.width))) / 2
    allowed = _OF_THE_MATCH * 10 ** (-demand.return_loss_db / 20)
    if reflection < allowed:
        return 0
    lower, upper = np.sqrt(betas[0] * betas[1])
    reach = 1 / math.cos(math.pi * lower / (lower + upper))
    return min(math.ceil(math.acosh(reflection / allowed) / math.acosh(reach)), MOST_STEPS)


def transformer(demand: Demand, first: Face, last: Face, count: int) -> tuple[Step, ...]:
    """Quarter-wave sections. The phase constant and the impedance b/(aβ) both step nearly binomially."""
    weights = comb(count, np.arange(count + 1)) ** _TOWARD_CHEBYSHEV
    fractions = np.cumsum(weights)[:-1] / weights.sum()
    ends = [demand.beta(each.width) for each in (first, last)]
    betas = ends[0] * (ends[1] / ends[0]) ** fractions
    widths = demand.width_for(betas) if first.width != last.width else np.full(count, first.width)
    start, end = (
        each.height / each.width / beta for each, beta in zip((first, last), ends, strict=True)
    )
    heights = start * (end / start) ** fractions * widths * betas
    return tuple(map(Step, widths.tolist(), heights.tolist(), (np.pi / 2 / betas).tolist()))
