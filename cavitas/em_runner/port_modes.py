"""The modes of rectangular ports, and the worst transmission among them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from cavitas.core.arrays import Complexes, Integers, Reals

Parities = tuple[int | None, int | None]
"""A class of symmetry: whether the half waves across and up are odd (1), even (0), or either."""

OF_TE10 = 1, 0

Ranges = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class PortModes:
    """Modes of several ports, with TE10 of each first if the class has it.

    Attributes:
        ports: The port of each, counted from 0.
        across: Its half waves over the width.
        up: Those over the height.
        is_tm: Whether it is TM, and not TE.
        wavenumbers: Those across and up, as [axis, mode].
    """

    ports: Integers
    across: Integers
    up: Integers
    is_tm: np.ndarray
    wavenumbers: Reals

    @classmethod
    def below(
        cls, sizes_mm: Sequence[Sequence[float]], cutoffs: Reals, parities: Parities
    ) -> PortModes:
        """For ports of these widths and heights, those with cutoff wavenumbers under `cutoffs`."""
        rows = []
        for port, ((width, height), most) in enumerate(zip(sizes_mm, cutoffs, strict=True)):
            counts = (range(math.floor(most * each / math.pi) + 2) for each in (width, height))
            for m, n, is_tm in product(*counts, (0, 1)):
                own = m * math.pi / width, n * math.pi / height
                is_in_class = all(
                    p in (None, each % 2) for p, each in zip(parities, (m, n), strict=True)
                )
                is_wanted = math.hypot(*own) < most or (m, n) == (1, 0)
                if is_in_class and is_wanted and (m * n if is_tm else m + n):
                    rows.append(((m, n) != (1, 0), port, m, n, is_tm, *own))
        table = np.reshape(sorted(rows), (-1, 7)).T
        ports, across, up, kinds = table[1:5].astype(int)
        return cls(ports, across, up, kinds > 0, table[5:])

    def among(self, across: int, up: int) -> PortModes:
        """Those with at most so many half waves."""
        kept = (self.across <= across) & (self.up <= up)
        return PortModes(*(each[..., kept] for each in vars(self).values()))

    @property
    def cutoffs(self) -> Reals:
        """Their cutoff wavenumbers."""
        return np.hypot(*self.wavenumbers)

    @property
    def directions(self) -> Reals:
        """The amplitudes of E across, as cos·sin, and of E up, as sin·cos; as [axis, mode]."""
        across, up = self.wavenumbers / self.cutoffs
        return np.where(self.is_tm, [across, up], [-up, across])

    def admittances(self, wavenumber: Reals) -> Complexes:
        """jωµ times the wave admittance, as [..., mode]."""
        squared = wavenumber[..., None] ** 2
        decay = np.sqrt(self.cutoffs**2 - squared + 1e-30j)
        return np.where(self.is_tm, -squared / decay, decay)

    def without_cut_off(
        self, wavenumber: Reals, s: Complexes, ds: Complexes
    ) -> tuple[Complexes, Complexes]:
        """S and its derivatives, with each mode that does not propagate as a short circuit."""
        passing = wavenumber[..., None] > self.cutoffs
        kept = passing[..., None] & passing[..., None, :]
        return np.where(kept, s, 1e-12 - np.eye(len(self.ports))), ds * kept

    def worst_transmissions(
        self, s: Complexes, ds: Complexes, any_input: np.ndarray, count: int
    ) -> tuple[Reals, Reals]:
        """Between each two of so many ports, the root of all power that comes out, in the worse direction.

        TE10 goes in, or at the frequencies of `any_input` the worst mode. TEmn and TMmn have one
        cutoff, so the worst mixture of the two counts as a mode.

        Args:
            s: As [frequency, mode, mode], from `without_cut_off`.
            ds: Its derivatives, as [direction, frequency, mode, mode].
            any_input: For each frequency.
            count: The number of ports.
        """
        found, slopes = np.zeros((len(s), count, count)), np.zeros((*ds.shape[:2], count, count))
        for pair in combinations(range(count), 2):
            for source, sink in (pair, pair[::-1]):
                columns, rows = (np.flatnonzero(self.ports == each) for each in (source, sink))
                if not (len(columns) and len(rows)):
                    continue
                m, n = self.across[columns], self.up[columns]
                driven = any_input[:, None] | ((m == 1) & (n == 0))
                block = s[:, rows[:, None], columns] * driven[:, None]
                gram = block.conj().mT @ block * ((m == m[:, None]) & (n == n[:, None]))
                into = np.linalg.eigh(gram)[1][..., -1:] * driven[..., None]
                size = np.linalg.norm(out := block @ into, axis=(1, 2))
                change = (out.conj().mT @ ds[:, :, rows[:, None], columns] @ into)[..., 0, 0].real
                worse = size > found[:, *pair]
                for entry in (pair, pair[::-1]):
                    found[worse, *entry], slopes[:, worse, *entry] = (
                        size[worse],
                        change[:, worse] / size[worse],
                    )
        return found, slopes


def in_any(frequency_ghz: Reals, ranges_ghz: Ranges) -> np.ndarray:
    """Which frequencies lie in one of the ranges, or within rounding of it."""
    ends = np.reshape(ranges_ghz, (-1, 2, 1)) * np.array([[1 - 1e-9], [1 + 1e-9]])
    return ((ends[:, 0] <= frequency_ghz) & (frequency_ghz <= ends[:, 1])).any(axis=0)


def with_worst(
    s: Complexes, ds: Complexes, worst: tuple[Reals, Reals]
) -> tuple[Complexes, Complexes]:
    """S with each transmission replaced by the worst one of a further class, where that is larger."""
    worse = (worst[0] >= np.abs(s)) & ~np.eye(s.shape[-1], dtype=bool)
    return np.where(worse, worst[0], s), np.where(worse, worst[1], ds)
