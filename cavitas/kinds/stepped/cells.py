"""The cell of a corrugated or stub filter, chosen by Bloch's theory of the endless periodic guide.

In a guide of constant width, the modes with m half waves across it all obey one problem in the side
view, with κ² = k² − (mπ/a)². So one dispersion diagram gives the rejection of every mode.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavitas.acceptance.passband import NEPER_DB
from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.steps.bases import Basis
from cavitas.em_runner.steps.equivalent import lossy_walls
from cavitas.geometry.stepped import CUTTER_PLAY, THINNEST
from cavitas.kinds.stepped.demands import Demand

_BASIS = Basis(0, 0, 10)

_PASS_POINTS, _STOP_STEP, _MOST_STOP_POINTS = 5, 0.015, 12
"""Across the pass band; and across a stop band, the relative step and the largest count."""

SPARE_DB = 3.0
"""Added to each rejection, for the tolerances."""

_TAPER_CELLS = 0.7
"""What the shallower slots at the two ends lack."""

_ABOVE_CUTOFF = 1.04
"""The pass band begins at least this far above the cutoff of a cell's guide."""

_GAP_WAVELENGTHS = 0.25
"""For all modes, a gap is under this many of the shortest wavelength, so that none varies over its height."""

_SLOT_WAVELENGTHS = 0.4
"""A slot is shorter than so many of the shortest wavelength, so that it has one mode."""

_FOR_DISPERSION, _FOR_A_SMALL_CUTTER = 1.2, 0.4
"""The costs of a factor of e in the cell's impedance over the band, and of one in the cutter's radius.
A cost of 1 is that of using up the limit on the length or on the loss."""

_OUT_OF_REACH = 50.0

_POPULATION, _GENERATIONS, _ELITE = 160, 14, 16
"""For the cross-entropy search over the five sizes."""


class Ranges(NamedTuple):
    """Those of a cell: its gap in guide heights, and the rest in guide wavelengths."""

    gap: tuple[float, float]
    tooth: tuple[float, float]
    depth: tuple[float, float]
    slot: tuple[float, float]


LOW_PASS = Ranges((0.02, 1.0), (0.01, 0.2), (0.015, 0.25), (0.01, 0.2))
BAND_STOP = Ranges((0.6, 1.0), (0.1, 0.45), (0.08, 0.45), (0.01, 0.12))
"""A band-stop filter has stubs that stand apart, in a guide of nearly full height."""


@dataclass(frozen=True)
class Cell:
    """A tooth and a slot, in mm.

    Attributes:
        width: That of the guide.
        gap: The height between two teeth.
        tooth: Their length.
        height: That of a slot, from floor to floor.
        slot: Its length.
        matched: The height of a plain guide that has the Bloch impedance, at the centre of the band.
        dispersion: The logarithm of the ratio of the extremes of that, over the band.
        count: The cells that give the rejection.
        cost: See `_FOR_DISPERSION`.
    """

    width: float
    gap: float
    tooth: float
    height: float
    slot: float
    matched: float
    dispersion: float
    count: float
    cost: float


def best_cell(demand: Demand, ranges: Ranges, widths_mm: tuple[float, float]) -> Cell | None:
    """The cell that rejects all stop bands with the least length and loss; None if none does."""
    guide, wavelength = demand.guide, 2 * np.pi / demand.beta(widths_mm[1])
    narrowest = max(
        widths_mm[0], min(_ABOVE_CUTOFF * guide.speed / 2 / demand.passband_ghz[0], widths_mm[1])
    )
    scales = np.array([1, guide.height_mm, wavelength, wavelength, wavelength])[:, None]
    bounds = np.array([(narrowest, widths_mm[1]), *ranges]) * scales
    least = CUTTER_PLAY * demand.least_radius_mm
    for each in (
        each for each in demand.stops if each.all_modes and each.high_ghz > guide.second_cutoff_ghz
    ):
        bounds[1, 1] = min(bounds[1, 1], _GAP_WAVELENGTHS * guide.speed / each.high_ghz)
    bounds[4, 1] = min(
        bounds[4, 1], _SLOT_WAVELENGTHS * guide.speed / max(each.high_ghz for each in demand.stops)
    )
    shortest = max(least, THINNEST * guide.width_mm)
    low, high = np.log(
        np.maximum(bounds, 1.02 * np.array([0, least, shortest, 0, shortest])[:, None])
    ).T
    rng, costs = np.random.default_rng(0), np.empty(0)
    kept, samples = np.empty((0, 5)), rng.uniform(low, high, (4 * _POPULATION, 5))
    for _ in range(_GENERATIONS):
        kept, costs = (
            np.vstack([kept, samples]),
            np.append(costs, _judged(demand, np.exp(samples).T)[-1]),
        )
        kept, costs = kept[best := np.argsort(costs)[:_ELITE]], costs[best]
        first, second, third = kept[rng.integers(_ELITE, size=(3, _POPULATION))]
        samples = np.clip(
            first + rng.uniform(0.3, 1, (_POPULATION, 1)) * (second - third), low, high
        )
    width, gap, tooth, depth, slot = (sizes := np.exp(kept[:1]).T)[:, 0].tolist()
    figures = [float(each[0]) for each in _judged(demand, sizes)]
    return (
        Cell(width, gap, tooth, gap + 2 * depth, slot, *figures)
        if costs[0] < _OUT_OF_REACH
        else None
    )


def _judged(demand: Demand, sizes: Reals) -> tuple[Reals, Reals, Reals, Reals]:
    """The last four attributes of a `Cell`, for each column of sizes."""
    (width, gap, tooth, _, slot), guide = sizes, demand.guide
    rows = [(each, 1, 0.0) for each in np.linspace(*demand.passband_ghz, _PASS_POINTS)]
    for low, high, rejection_db, all_modes in demand.stops:
        low = max(low, min(guide.cutoff_ghz, high))
        points = np.linspace(
            low, high, min(int(np.log(high / low) / _STOP_STEP) + 2, _MOST_STOP_POINTS)
        )
        # Without a step in width, TE10 keeps its one half wave.
        most = int(high / guide.cutoff_ghz) if all_modes or width.min() < guide.width_mm else 1
        waves = range(1, max(most, 1) + 1, 1 if all_modes else 2)
        rows += [(each, m, rejection_db + SPARE_DB) for each in points for m in waves]
    frequency, waves, wanted = np.transpose(rows)
    cosh, matched = bloch(demand, sizes, frequency, waves)
    decay, passing = NEPER_DB * np.abs(np.arccosh(cosh).real), wanted == 0
    count = (wanted / np.maximum(decay, 1e-3))[:, ~passing].max(axis=1) + _TAPER_CELLS
    heights = np.log(np.abs(matched[:, passing]))
    dispersion, middle = np.ptp(heights, axis=1), np.exp(heights.mean(axis=1))
    steps = np.abs(
        np.log(
            guide.height_mm
            / guide.width_mm
            * width
            / middle
            * demand.beta(width)
            / demand.beta(guide.width_mm)
        )
    )
    length = np.maximum(count, 2) * (tooth + slot) + 2 * steps * np.pi / demand.beta(width)
    loss = count * decay[:, passing].max(axis=1)
    smallest = np.min([gap, tooth, slot], axis=0)
    cutter = np.log(np.maximum(CUTTER_PLAY * guide.cutter_radius_mm / smallest, 1))
    cost = (
        length / demand.length_mm
        + loss / demand.loss_db
        + _FOR_DISPERSION * dispersion
        + _FOR_A_SMALL_CUTTER * cutter
    )
    is_open = (np.abs(cosh[:, passing].real) < 1).all(axis=1)
    return middle, dispersion, count, np.where(is_open, cost, cost + _OUT_OF_REACH)


def bloch(
    demand: Demand, sizes: Reals, frequency_ghz: Reals, waves: Reals
) -> tuple[Complexes, Complexes]:
    """cosh γp, and the Bloch impedance in the middle of a gap as a height; as [cell, point].

    Half a cell is ended by a magnetic and by an electric wall in the middle of its slot.
    """
    (width, gap, tooth, depth, slot), guide = sizes[:, :, None, None], demand.guide
    offset, height = guide.wall_offset_mm(frequency_ghz)[:, None] - 1e-12j, gap + 2 * depth
    across, found = (np.pi * waves[:, None] / (width + 2 * offset)) ** 2, []
    for own, walls in ((gap, 2 / gap), (height, lossy_walls(height, 2 * depth, slot))):
        permeability = 1 + offset * walls
        squared = (guide.wavenumber(1.0) * frequency_ghz[:, None]) ** 2 * permeability - across
        decay = np.sqrt((np.pi * _BASIS.orders / own) ** 2 - squared)
        found.append((decay, _BASIS.weights * squared / permeability / decay))
    (in_gap, of_gap), (in_slot, of_slot) = found
    whole, inside = (_BASIS.overlaps(each)[1] for each in (np.ones(1), (gap / height)[:, 0, 0]))
    higher = of_gap[..., 1:] @ (whole[0, 1:, :, None] * whole[0, 1:, None]).reshape(-1, 4)
    products = (inside[..., None] * inside[..., None, :]).reshape(len(inside), -1, 4)
    line, along, seen = of_gap[..., 0], np.tanh(in_gap[..., 0] * tooth[..., 0] / 2), []
    for end in ((half := np.tanh(in_slot * slot / 2)), 1 / half):
        own, mutual, _, edge = np.moveaxis((of_slot * end) @ products + higher, -1, 0)
        load = (own - mutual**2 / edge) / whole[0, 0, 0] ** 2
        seen.append((load + line * along) / (line + load * along))
    return (seen[1] + seen[0]) / (seen[1] - seen[0]), gap[..., 0] / np.sqrt(seen[0] * seen[1])
