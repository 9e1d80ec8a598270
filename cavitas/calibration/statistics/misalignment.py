"""Offsets at joints. Their effect is of second order, so Monte Carlo samples alone can show it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.guide import Guide

FLANGES, HALVES = "flange offsets", "offset of the halves"

_H_PLANE = 0.7, (1.75, -0.332, -2.71, -3.57), (0.635, -1.562, 0.44, -7.63)
_E_PLANE = 0.3, (1.833, 0.276, 0.73), (0.293, 2.133, 0.78, 19.69)
"""Hunter's fits of log |Γ| = u·log τ + v, for an offset τ in widths or in heights (IEEE Trans. MTT
32(4), 1984). u and v are polynomials in a/λ or in b/λg, about the first number."""

_FITTED_WIDTHS, _FITTED_HEIGHT = (0.55, 1.0), 0.5
"""The range of a/λ, and the largest b/λg, that the fits hold for."""


@dataclass(frozen=True, eq=False)
class Misalignment:
    """The offsets of a part's flanges, across and up, and then that of a split block's pieces.

    Attributes:
        guides: That of each port.
        flange_mm: The standard deviation of each offset of a flange.
        changes: What an offset of the pieces by one standard deviation does to the model's parameters.
    """

    guides: tuple[Guide, ...]
    flange_mm: float
    changes: Reals

    @property
    def kinds(self) -> tuple[str, ...]:
        """One for each column of the draws."""
        flanges = (FLANGES,) * (2 * len(self.guides) * (self.flange_mm > 0))
        return flanges + (HALVES,) * bool(self.changes.any())

    def moved(self, draws: Reals) -> Reals | float:
        """The changes of the parameters, as [sample, parameter]."""
        return draws[:, -1:] ** 2 * self.changes if self.changes.any() else 0.0

    def joined(self, frequency_ghz: Reals, s: Complexes, draws: Reals) -> Complexes:
        """S as [sample, frequency, out, in], behind the shunt susceptance of each offset flange."""
        if not self.flange_mm:
            return s
        count = len(self.guides)
        offsets = self.flange_mm * np.abs(draws[:, : 2 * count].T.reshape(2, count, -1, 1))
        by_port = zip(self.guides, *offsets, strict=True)
        shunts = np.stack([offset_susceptance(g, frequency_ghz, *own) for g, *own in by_port], -1)
        voltages = s + np.eye(count)
        return s - (voltages * (0.5j * shunts[..., None, :])) @ voltages


def offset_susceptance(guide: Guide, frequency_ghz: Reals, across_mm: Reals, up_mm: Reals) -> Reals:
    """B/Y0 where two equal guides are offset: inductive across the width, and capacitive in height."""
    widths = np.clip(guide.width_mm * frequency_ghz / guide.speed, *_FITTED_WIDTHS)
    heights = np.minimum(
        guide.height_mm / guide.width_mm * np.sqrt(widths**2 - 0.25), _FITTED_HEIGHT
    )
    found = []
    for size, offset, (about, u, v) in (
        (widths, across_mm / guide.width_mm, _H_PLANE),
        (heights, up_mm / guide.height_mm, _E_PLANE),
    ):
        found.append(2 * offset ** polyval(size - about, u) * 10 ** polyval(size - about, v))
    return found[1] - found[0]


def widening_mm(guide: Guide, offset_mm: float) -> float:
    """How much wider a guide seems, where a foil or a half stands this far into it along its middle.

    That is a thin capacitive fin in the transverse resonance, with B/Y0 = (π·offset)²/(2·a·b).
    """
    return math.pi * offset_mm**2 / (2 * guide.height_mm)
