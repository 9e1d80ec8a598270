"""A centred aperture with a single basis function, and its coupling to the modes of a guide.

The function is (1 − (2y/d)²)^⅔, which meets the edge condition at a 90° edge. Its integral is 1.
"""

import math
from functools import cache

import numpy as np
from scipy.special import jv

from cavitas.core.arrays import Reals

_ORDER = 7 / 6
"""Order of the Bessel function in the Fourier transform of the basis function."""

_MODES = np.arange(1, 1200, 2)
"""The terms of the sums fall as m^(−7/3), so the truncation error is below 0.1 %."""

_ASYMPTOTIC = 100.0
"""From this argument on, three terms of Hankel's expansion are within 2e-7, and far quicker."""

_RATIOS = np.geomspace(0.02, 1, 600)
_DEPTHS = np.geomspace(1e-3, 30, 600)


def _transform(z: Reals) -> Reals:
    order, phase = 4 * _ORDER**2, z - (2 * _ORDER + 1) * np.pi / 4
    first = (order - 1) / (8 * z)
    hankel = (1 - first * (order - 9) / (16 * z)) * np.cos(phase) - first * np.sin(phase)
    bessel, is_small = hankel * np.sqrt(2 / (np.pi * z)), z < _ASYMPTOTIC
    bessel[is_small] = jv(_ORDER, z[is_small])
    return math.gamma(_ORDER + 1) * (2 / z) ** _ORDER * bessel


FIRST_MODE_OVERLAP = float(_transform(np.array([np.pi / 2]))[0])
"""The overlap with the first mode of the gap itself, in units of √(2/d)."""


@cache
def _guide_tables() -> Reals:
    overlaps = _transform(np.pi / 2 * _RATIOS[:, None] * _MODES)
    rest, waves = 2 * overlaps[:, 2:] ** 2, np.pi * _MODES[2:]
    return np.array([*overlaps[:, :2].T, rest @ waves, rest @ (0.5 / waves)])


@cache
def _gap_tables() -> Reals:
    weights, waves = 2 * _transform(np.pi / 2 * _MODES[1:]) ** 2, np.pi * _MODES[1:]
    transit = np.exp(-_DEPTHS[:, None] * waves)
    diagonal, mutual = (1 + transit**2) / (1 - transit**2), -2 * transit / (1 - transit**2)
    return np.array([diagonal, mutual]) @ (weights * waves) * _DEPTHS


def _interpolate(tables: Reals, grid: Reals, at: Reals) -> Reals:
    """Interpolate linearly in tables on a geometric grid."""
    place = np.log(at / grid[0]) / math.log(grid[1] / grid[0])
    below = np.minimum(np.maximum(place.astype(np.intp), 0), len(grid) - 2)
    low, high = tables.take(below, axis=1), tables[:, 1:].take(below, axis=1)
    high -= low
    high *= place - below
    return low + high


def face(gap_mm: Reals, width_mm: Reals, k_squared: Reals) -> tuple[Reals, Reals, Reals]:
    """The overlaps with TE10 and TE30 of a guide, and the admittance of all its higher modes."""
    first, third, static, per_k = _interpolate(_guide_tables(), _RATIOS, gap_mm / width_mm)
    scale = np.sqrt(2 / width_mm)
    return scale * first, scale * third, static / width_mm**2 - per_k * k_squared


def inside(gap_mm: Reals, thickness_mm: float) -> Reals:
    """The self and mutual admittance of the gap's two faces, through the gap's higher modes."""
    return _interpolate(_gap_tables(), _DEPTHS, thickness_mm / gap_mm) / (gap_mm * thickness_mm)
