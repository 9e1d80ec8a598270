"""A Chebyshev filter of cavities and irises, as a piece of a stepped guide."""

import math

import numpy as np

from cavitas.core.band import Band
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.kinds.stepped.assembly import assembled
from cavitas.kinds.stepped.cells import SPARE_DB
from cavitas.kinds.stepped.demands import Demand
from cavitas.kinds.stepped.pieces import CAVITY, FEED, IRIS, Face, Piece, Step
from cavitas.spec.topology import MAX_ORDER
from cavitas.synthesis.chebyshev import chebyshev_couplings, ripple_factor

_WIDER, _BETTER_DB = 1.1, 5.0
"""The prototype's band over the pass band, and its return loss over the limit: room for the tolerances."""

_SHORTFALL_ABOVE_DB = 8.0
"""Inductive irises reject about this much less above the band than their circuit does."""

_OPENINGS = np.linspace(0.15, 0.85, 15)
"""In guide widths. Mode matching gives an iris at each, and the others are interpolated."""


def _prototype(demand: Demand) -> tuple[Band, float]:
    band = Band.between(*demand.passband_ghz)
    return Band(band.center_ghz, _WIDER * band.bandwidth_mhz), demand.return_loss_db + _BETTER_DB


def cavities_needed(demand: Demand) -> int | None:
    """The order for all its stop bands; None if that is too high."""
    (band, match_db), order = _prototype(demand), 1.0
    for each in demand.stops:
        is_above = each.low_ghz > band.center_ghz
        omega = abs(float(band.omega(each.low_ghz if is_above else each.high_ghz)))
        wanted = 10 ** ((each.rejection_db + SPARE_DB + _SHORTFALL_ABOVE_DB * is_above) / 20)
        order = max(
            order,
            math.acosh(max(wanted / ripple_factor(match_db), 1)) / math.acosh(max(omega, 1.001)),
        )
    return math.ceil(order) if order <= MAX_ORDER else None


def cavities(demand: Demand, order: int) -> Piece:
    """Half-wave cavities between impedance inverters, after Cohn."""
    (band, match_db), guide = _prototype(demand), demand.guide
    beta, plain = (
        demand.beta(guide.width_mm),
        Step(guide.width_mm, guide.height_mm, guide.width_mm / 2, FEED),
    )
    slope = (
        np.pi
        / 2
        * (guide.wavenumber(band.center_ghz) / beta) ** 2
        * 1e-3
        * band.bandwidth_mhz
        / band.center_ghz
    )
    inverters = np.abs(chebyshev_couplings(order, match_db)) * np.array(
        [slope**0.5, *[slope] * (order - 1), slope**0.5]
    )
    irises = [
        Step(each * guide.width_mm, guide.height_mm, guide.wall_mm, IRIS)
        for each in _OPENINGS.tolist()
    ]
    parts = (assembled(guide, [plain, each, plain]) for each in irises)
    reflections = np.array(
        [
            ModeMatching().solve(each, np.array([band.center_ghz])).network.s[0, 0, 0]
            for each in parts
        ]
    )
    known = np.sqrt((1 - np.abs(reflections)) / (1 + np.abs(reflections)))
    # An inverter reflects with a phase of π. The rest is a line on each side, which shortens the cavity.
    lines = -np.angle(-reflections * np.exp(2j * beta * plain.length)) / 2
    openings, phases = (
        np.interp(np.log(inverters), np.log(known), each) for each in (_OPENINGS, lines)
    )
    steps = [irises[0]._replace(width=float(openings[0]) * guide.width_mm)]
    for opening, length in zip(
        openings[1:].tolist(), ((np.pi - phases[:-1] - phases[1:]) / beta).tolist(), strict=True
    ):
        steps += [
            plain._replace(length=length, role=CAVITY),
            irises[0]._replace(width=opening * guide.width_mm),
        ]
    spacer = plain._replace(length=np.pi / 2 / beta, role=CAVITY)
    return Piece((spacer, *steps, spacer), Face(guide.width_mm, guide.height_mm), order)
