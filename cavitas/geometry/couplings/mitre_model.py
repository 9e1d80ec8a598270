"""A right-angle bend in the E plane with a stepped mitre, by mode matching.

The width is constant, so the side view is a scalar problem with κ = β and Neumann walls. The steps
cut the corner into rectangles, each of which has an impedance matrix in closed form. The unknowns
are the modes of ∂u/∂n on the apertures between them. Lengths are in guide heights.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from cavitas.core.arrays import Complexes, Reals

_APERTURE_MODES, _GUIDE_MODES = 8, 40
"""S is then within about 0.002 of a converged solution."""

_ORDERS = np.arange(_APERTURE_MODES)

_Side = tuple[int, int, int]
"""An aperture: the axis of its normal, and the column and the row of the rectangle that follows it."""


def mitre_scattering(beta: Complexes, runs: Sequence[float], drops: Sequence[float]) -> Complexes:
    """S as [frequency, out, in] between the two guides that meet at the inner corner.

    Args:
        beta: The phase constant at each frequency.
        runs: From the inner corner along the first guide, to each upright face of the mitre; rising.
        drops: From the inner corner across that guide, to the tread after each face; falling.
    """
    # The inner corner is the origin. Axis 0 runs on along the first guide, and axis 1 across it.
    lines = np.array([0, *runs, 1]), np.array([0, *drops[::-1], 1])
    count = len(runs) + 1
    cells = [(i, j) for i, j in product(range(count), repeat=2) if i + j < count]
    sides: list[_Side] = [(axis, *cell) for cell in cells for axis in (0, 1)]
    place = {side: n * _APERTURE_MODES + _ORDERS for n, side in enumerate(sides)}
    size, k_squared = len(sides) * _APERTURE_MODES, np.asarray(beta, complex)[:, None, None] ** 2
    impedance = np.zeros((len(k_squared), size, size), complex)
    for i, j in cells:
        sizes = np.diff(lines[0])[i], np.diff(lines[1])[j]
        own = {(0, 0): (0, i, j), (1, 0): (1, i, j), (0, 1): (0, i + 1, j), (1, 1): (1, i, j + 1)}
        open_sides = [(face, place[side]) for face, side in own.items() if side in place]
        for (first, rows), (second, columns) in product(open_sides, repeat=2):
            impedance[:, rows[:, None], columns] += _rectangle(k_squared, sizes, first, second)
    decay = np.sqrt((np.pi * np.arange(_GUIDE_MODES)) ** 2 - k_squared + 1e-30j)
    taps = np.zeros((size, 2))
    for axis in (0, 1):
        overlap = np.zeros((size, _GUIDE_MODES))
        for n in range(count):
            side = (0, 0, n) if axis == 0 else (1, n, 0)
            overlap[place[side]] = _overlap(*lines[1 - axis][n : n + 2])
        impedance += (overlap / decay) @ overlap.T
        taps[:, axis] = overlap[:, 0]
    magnetic = np.eye(2) - 2 / decay[..., :1] * (taps.T @ np.linalg.solve(impedance, taps[None]))
    # The reflection of E has the opposite sign to that of H.
    return magnetic * (1 - 2 * np.eye(2))


def _norms(count: int, length: float) -> Reals:
    return np.sqrt(np.where(np.arange(count), 2, 1) / length)


def _rectangle(
    k_squared: Complexes, sizes: Sequence[float], first: tuple[int, int], second: tuple[int, int]
) -> Complexes:
    """The impedance between two faces, each given by its axis and whether it is the far one.

    A flux along an axis enters at the near face and leaves at the far one, which gives the signs.
    """
    (axis, is_far), (other_axis, other_is_far) = first, second
    sign, across = (-1) ** (is_far + other_is_far), np.pi * _ORDERS / sizes[1 - axis]
    if axis == other_axis:
        decay = np.sqrt(across**2 - k_squared)
        transit = np.exp(-decay * sizes[axis])
        top = 1 + transit**2 if is_far == other_is_far else 2 * transit
        return sign * top / (1 - transit**2) / decay * np.eye(_APERTURE_MODES)
    rows = _norms(_APERTURE_MODES, sizes[1 - axis]) * (-1) ** (_ORDERS * other_is_far)
    columns = _norms(_APERTURE_MODES, sizes[axis]) * (-1) ** (_ORDERS * is_far)
    along = np.pi * _ORDERS / sizes[axis]
    return sign * np.outer(rows, columns) / (across[:, None] ** 2 + along**2 - k_squared)


def _overlap(low: float, high: float) -> Reals:
    """∫ of each unit mode of an aperture times each unit mode of the guide."""
    width, outer = high - low, np.pi * np.arange(_GUIDE_MODES)
    beats = (outer + sign * np.pi * _ORDERS[:, None] / width for sign in (1, -1))
    mean = sum(np.cos(outer * low + b * width / 2) * np.sinc(b * width / 2 / np.pi) for b in beats)
    return width / 2 * mean * np.outer(_norms(_APERTURE_MODES, width), _norms(_GUIDE_MODES, 1))
