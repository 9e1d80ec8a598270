"""The functions along the axis of a stack of prisms, from its middle out to one face."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from scipy.linalg import eigh

from cavitas.core.arrays import Integers, Reals

_POINTS = 20
"""Of Gauss's rule in each element. It is exact for the highest orders here."""

_NEAR_A_STEP = 0.2
"""Graded elements take this fraction of a layer, beside each step."""

_ORDER_PER_RADIAN = 0.7
"""An element's order grows so with the phase across it."""


@dataclass(frozen=True, eq=False)
class DepthBasis:
    """E in the plane varies as `values`, and E along the axis as their `slopes`.

    Attributes:
        values: As [function, point].
        slopes: Likewise. Where the middle is an electric wall, one function has a slope alone.
        weights: Those of the points.
        depths: Their distances from the middle.
        layers: The prism that each point lies in, and in none before; counted from 0.
        levels: Likewise for each function, the prism outside which it vanishes.
        at_faces: The slopes just inside the face of each prism, as [function, prism].
        at_middle: The values there.
        decays: The rate at which each dies out where the first prism is alone; or 0.
    """

    values: Reals
    slopes: Reals
    weights: Reals
    depths: Reals
    layers: Integers
    levels: Integers
    at_faces: Reals
    at_middle: Reals
    decays: Reals

    def matrices(self, layer: int | None = None) -> tuple[Reals, Reals]:
        """The integrals of the products of values and of slopes, over one layer or all."""
        weights = self.weights * (layer is None or self.layers == layer)
        found = [(each * weights) @ each.T for each in (self.values, self.slopes)]
        mass, stiffness = (each * (np.abs(each) > 1e-11 * np.abs(each).max()) for each in found)
        return mass, stiffness


def sines(depth_mm: float, waves: Sequence[int]) -> DepthBasis:
    """The exact functions of a single prism, with so many half waves each."""
    points, weights = (
        (each + shift) * depth_mm / 4
        for each, shift in zip(leggauss(2 * _POINTS), (1, 0), strict=True)
    )
    rates = np.pi * np.array(waves)[:, None] / depth_mm
    phases = rates * (np.append(points, [depth_mm / 2, 0]) + depth_mm / 2)
    values, slopes = np.sin(phases), np.where(rates, rates, 1) * np.cos(phases)
    zeros = np.zeros(len(points), int), np.zeros(len(waves), int)
    return DepthBasis(
        values[:, :-2],
        slopes[:, :-2],
        weights,
        points,
        *zeros,
        slopes[:, -2:-1],
        values[:, -1],
        np.zeros(len(waves)),
    )


def elements(
    depths_mm: Sequence[float], is_even: bool, wavenumber: float, order: int, is_graded: bool
) -> DepthBasis:
    """Finite elements of at least this order. If `is_even`, the middle is a magnetic wall.

    The functions of the first prism are made orthogonal, so that they do not couple where it is alone.
    """
    spans = []
    for layer, (start, end) in enumerate(pairwise([0, *np.divide(depths_mm, 2)])):
        near = _NEAR_A_STEP * min(end - start, depths_mm[0] / 2) * is_graded
        is_thick = end - start > _NEAR_A_STEP * depths_mm[0] / 2
        cuts = [
            start,
            start + near * is_thick * (layer > 0),
            end - near * is_thick * (layer < len(depths_mm) - 1),
            end,
        ]
        spans += [(layer, *each) for each in pairwise(dict.fromkeys(cuts))]
    points, weights = leggauss(_POINTS)
    shown, rows, levels = np.append(points, [1, -1]), [], []

    def add(level: int, pieces: dict[int, Legendre]) -> None:
        row = np.zeros((2, len(spans), len(shown)))
        for place, piece in pieces.items():
            row[:, place] = (
                piece(shown),
                piece.deriv()(shown) * 2 / (spans[place][2] - spans[place][1]),
            )
        rows.append(row)
        levels.append(level)

    for place, (layer, start, end) in enumerate(spans):
        if place or is_even:
            add(
                layer,
                {place: Legendre([0.5, -0.5])}
                | ({place - 1: Legendre([0.5, 0.5])} if place else {}),
            )
        own = (
            order
            - 1
            + math.floor(_ORDER_PER_RADIAN * wavenumber * (end - start) + 0.5)
            + (place == 0)
        )
        for degree in range(1, own):
            add(layer, {place: Legendre.basis(degree).integ(lbnd=-1) * math.sqrt(end - start)})
    layers, starts, ends = map(np.array, zip(*spans, strict=True))
    table, first = np.array(rows), np.array(levels) == 0
    sizes = np.outer(ends - starts, weights / 2)
    mass, stiffness = np.einsum("adeq,bdeq,eq->dab", *[table[first, ..., :_POINTS]] * 2, sizes)
    squares, vectors = eigh(stiffness, mass)
    table[first], decays = np.tensordot(vectors, table[first], (0, 0)), np.zeros(len(table))
    # The lowest one carries the wave even where it is cut off.
    decays[1 : first.sum()] = np.sqrt(np.maximum(squares[1:] - wavenumber**2, 0))
    if not is_even:
        uniform = np.zeros_like(table[:1])
        uniform[0, 1, layers == 0] = 1
        table, levels, decays = np.concatenate([uniform, table]), [0, *levels], np.append(0, decays)
    values, slopes = table[..., :_POINTS].reshape(len(table), 2, -1).transpose(1, 0, 2)
    depths = starts[:, None] + np.outer(ends - starts, (points + 1) / 2)
    at_faces = table[:, 1, np.flatnonzero(np.diff(layers, append=-1)), -2]
    own_points = sizes.ravel(), depths.ravel(), np.repeat(layers, _POINTS)
    return DepthBasis(
        values, slopes, *own_points, np.array(levels), at_faces, table[:, 0, 0, -1], decays
    )
