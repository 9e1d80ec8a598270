"""The functions that the field of an aperture is expanded in, along one of its two sides.

A component of E that is tangential to the walls has sines, and a function that vanishes as the
distance to the power 2/3, as it does at an edge of metal. A normal component has their derivatives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import jv

from cavitas.core.arrays import Integers, Reals

_TAIL = 1 / (2 ** (4 / 3) - 1)
"""The terms of a modal sum fall as n^(−7/3). Its tail is then this many times its upper half."""

_EDGE_ORDER = 7 / 6


@dataclass(frozen=True)
class Basis:
    """For one direction.

    Attributes:
        parity: That of the number of half waves; None for both.
        waves: The most half waves of the aperture's sines.
        modes: The number of the guide's modes that are summed. With 0, no aperture is smaller than
            its guide in this direction, and the sines alone are exact.
    """

    parity: int | None
    waves: int
    modes: int = 0

    @cached_property
    def orders(self) -> Integers:
        """The half waves of the guide's modes."""
        step = 1 if self.parity is None else 2
        end = (self.parity or 0) + step * self.modes if self.modes else self.waves + 1
        return np.arange(self.parity or 0, end, step)

    @cached_property
    def weights(self) -> Reals:
        """Those of the guide's modes in a sum, which extrapolate it."""
        is_upper = np.arange(len(self.orders)) >= len(self.orders) / 2
        return 1 + _TAIL * (is_upper & (self.orders > self.waves)) * bool(self.modes)

    def overlaps(self, ratios: Reals) -> tuple[Reals, Reals]:
        """Those of the tangential and of the normal functions with the guide's, as [..., mode, function].

        `ratios` are the sizes of centred apertures over those of their guides.
        """
        m, ratio = self.orders[:, None], ratios[..., None, None]
        own, spread = m[(m > 0) & (m <= self.waves)], m * ratio
        signs = (np.cos((own + side * m) * np.pi / 2).round() for side in (-1, 1))
        columns = [
            next(signs) * np.sinc((own - spread) / 2) - next(signs) * np.sinc((own + spread) / 2)
        ]
        angle = np.maximum(spread * np.pi / 2, 1e-9)
        for odd in (each for each in (1, 0) if self.modes and self.parity in (None, each)):
            sign = np.sin((m + 1 - odd) * np.pi / 2).round()
            columns.append(sign * jv(_EDGE_ORDER + 1 - odd, angle) / angle**_EDGE_ORDER)
        tangential = np.sqrt(ratio) * np.concatenate(columns, axis=-1)
        normal = [spread * tangential]
        if self.parity != 1:
            level = np.cos(m * np.pi / 2).round() * np.where(m, np.sqrt(2), 1)
            normal.insert(0, np.sqrt(ratio) * level * np.sinc(spread / 2))
        return tangential, np.concatenate(normal, axis=-1)
