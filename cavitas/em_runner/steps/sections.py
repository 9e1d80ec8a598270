"""The generalised admittance matrix of each section, between the functions of its two apertures.

A mode with the transverse wavenumbers k and the propagation constant γ has the dyadic admittance
(γ² − kk)/γ. That holds its TE and its TM part. It is multiplied by coth γL at one end, and by
−csch γL from end to end. The loss of the walls is a complex permeability.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.steps.bases import Basis
from cavitas.em_runner.steps.equivalent import ACROSS, HEIGHT, LENGTH, UP, WALLS, WIDTH

End = list[tuple[Reals, Reals]]
"""For each component of E in an aperture, its overlaps across and up, as [section, mode, function]."""

Dyadic = dict[tuple[int, int], Complexes]
"""By two components of E, a factor for each mode as [section, across, frequency, up]."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The functions of every aperture, at some frequencies.

    Attributes:
        across: The basis over the width.
        up: That over the height.
        crossed: Whether E has its second component, across the width. Without it, only LSE modes arise.
        wavenumber: That of free space, at each frequency.
        offset: The complex recession of the walls, likewise.
    """

    across: Basis
    up: Basis
    crossed: bool
    wavenumber: Reals
    offset: Complexes

    def end(self, across: Reals, up: Reals) -> End:
        """For apertures of these fractions of their guides' sizes."""
        (x_tangential, x_normal), (y_tangential, y_normal) = (
            self.across.overlaps(across),
            self.up.overlaps(up),
        )
        return [(x_tangential, y_normal), *[(x_normal, y_tangential)] * self.crossed]

    def ends(self, inputs: Reals) -> list[End]:
        """Those at the start and at the end of each section."""
        return [self.end(inputs[across], inputs[up]) for across, up in zip(ACROSS, UP, strict=True)]

    @cached_property
    def _weights(self) -> Reals:
        return self.across.weights[:, None, None] * self.up.weights

    def _across(self, inputs: Reals) -> tuple[Complexes, Complexes, Complexes]:
        """The wavenumber across, k² and the permeability, as [section, across, frequency, 1]."""
        width, walls = inputs[[WIDTH, WALLS], :, None, None, None]
        permeability = 1 + walls * self.offset[:, None]
        across = np.pi * self.across.orders[:, None, None] / (width + 2 * self.offset[:, None])
        return across, self.wavenumber[:, None] ** 2 * permeability, permeability

    def dyadics(self, inputs: Reals, is_endless: bool = False) -> tuple[Dyadic, Dyadic]:
        """Those at one end of each section, and those from end to end."""
        across, squared, permeability = self._across(inputs)
        up = np.pi * self.up.orders / inputs[HEIGHT, :, None, None, None]
        decay = np.sqrt(across**2 - squared + (up**2 + 1e-30j))
        passed = 0 * decay if is_endless else np.exp(-decay * inputs[LENGTH, :, None, None, None])
        twice = passed * passed
        scale = self._weights / (decay * (1 - twice))
        factors: Dyadic = {(0, 0): across**2 - squared}
        if self.crossed:
            factors |= {(1, 1): up**2 - squared, (0, 1): -across * up, (1, 0): -across * up}
        own, mutual = scale * (1 + twice), -2 * scale * passed
        factors = {key: each / permeability for key, each in factors.items()}
        return {k: each * own for k, each in factors.items()}, {
            k: each * mutual for k, each in factors.items()
        }

    def side_blocks(self, inputs: Reals, ends: list[End]) -> list[Complexes]:
        """For one section whose top is an aperture: that with its start, with its end and with itself.

        Only E along the section couples there, through the Green's function of the box.
        """
        across, squared, permeability = self._across(inputs)
        top, (height, length) = self.end(np.ones(1), np.ones(1)), inputs[[HEIGHT, LENGTH], 0]
        orders, factor = self.up.orders, (across**2 - squared) / permeability
        norms, signs = np.where(orders, np.sqrt(2), 1), (-1.0) ** orders
        decay = np.sqrt(across**2 - squared + ((np.pi * orders / length) ** 2 + 1e-30j))
        own = block({(0, 0): self._weights * factor / decay / np.tanh(decay * height)}, top, top)
        poles = decay[0, :, :, None] ** 2 + (np.pi * orders[:, None] / height) ** 2
        green = (
            factor[0, ..., None] * np.outer(norms * signs, norms) / np.sqrt(height * length) / poles
        )
        found = [0 * own, 0 * own, own]
        (x_top, y_top) = (each[0] for each in top[0])
        for whole, ((x, y), *_), turn in zip(found, ends, (1, -signs), strict=False):
            over_up = y[0].T @ (green * turn) @ y_top
            some = np.einsum("mi,mk,mfjl->fijkl", x[0], x_top, over_up, optimize=True)
            count = x.shape[-1] * y.shape[-1]
            whole[0, :, :count, :count] = some.reshape(-1, count, count)
        return found


def block(dyadic: Dyadic, first: End, second: End) -> Complexes:
    """The sum over the modes, as [section, frequency, function of the first, function of the second]."""
    sections, modes, points, _ = dyadic[0, 0].shape
    starts = np.cumsum([0, *(x.shape[-1] * y.shape[-1] for x, y in first)])
    found = np.zeros((sections, points, starts[-1], starts[-1]), complex)
    for (row, column), factors in dyadic.items():
        (x1, y1), (x2, y2) = first[row], second[column]
        shape = x1.shape[-1], x2.shape[-1], points, y1.shape[-1], y2.shape[-1]
        if not all(shape):
            continue
        over_up = factors.reshape(sections, modes * points, -1) @ _products(y1, y2)
        summed = _products(x1, x2).mT @ over_up.reshape(sections, modes, -1).view(float)
        own = summed.view(complex).reshape(sections, *shape).transpose(0, 3, 1, 4, 2, 5)
        part = found[:, :, starts[row] : starts[row + 1], starts[column] : starts[column + 1]]
        part[:] = own.reshape(part.shape)
    return found


def _products(first: Reals, second: Reals) -> Reals:
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:2], -1)
