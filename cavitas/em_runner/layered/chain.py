"""Pieces of a guide that were solved apart, joined by the impedance matrices of their port modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.layered.reduced import Reduced, scattering_of
from cavitas.em_runner.port_modes import PortModes
from cavitas.geometry.stepped import SteppedGuide

STRONG_STEP = 1.6
"""A step in width by a larger ratio needs elements that are graded toward its edge."""

_LONG_ENOUGH = 0.25
"""In its own widths. A cut through a shorter section would need too many modes."""


def pieces_of(part: SteppedGuide) -> Iterator[SteppedGuide]:
    """A two-port, cut in the middle of each cavity, since one matrix for all its irises would not fit in memory."""
    (widths, _, lengths), count = part.sizes_mm, len(part.main)
    cuts = [
        place
        for place in range(1, count - 1)
        if widths[place] > STRONG_STEP * widths[place - 1]
        and widths[place] > widths[place + 1 :].min()
        and lengths[place] > _LONG_ENOUGH * widths[place]
        and not part.side
    ]
    if not cuts:
        yield part
        return
    halved = part.with_dimensions({part.main[each].length: lengths[each] / 2 for each in cuts})
    for first, last in pairwise([0, *cuts, count - 1]):
        yield replace(halved, main=part.main[first : last + 1])


@dataclass(frozen=True, eq=False)
class Chain:
    """One class of symmetry. `modes` are those of the outer ports. A single piece may have any number of ports."""

    pieces: Sequence[Reduced]
    modes: PortModes

    def scattering(self, frequency_ghz: Reals, is_exact: bool = True) -> Complexes:
        """As [frequency, mode, mode]. See `Reduced.impedance`."""
        impedance = self._joined(frequency_ghz, is_exact)[0]
        return scattering_of(impedance, self.modes, self._wavenumber(frequency_ghz))

    def driven(self, frequency_ghz: float) -> list[Complexes]:
        """The coefficients of each piece's field for a wave in each mode, as [resonance, mode]."""
        impedance, transfers = self._joined(at := np.array([frequency_ghz]), is_exact=True)
        admittances = self.modes.admittances(self._wavenumber(at))[0]
        loaded = np.eye(len(admittances)) + admittances[:, None] * impedance[0]
        currents = np.linalg.solve(loaded, np.diag(2 * np.sqrt(admittances)))
        first, last = currents[self.modes.ports == 0], currents[self.modes.ports > 0]
        found = []
        for piece, transfer in zip(self.pieces[:0:-1], transfers[::-1], strict=True):
            into = transfer[0] @ np.vstack([first, last])
            found.append(piece.fields(at)[0][:, _by_port(piece.modes)] @ np.vstack([into, last]))
            last = -into
        own = self.pieces[0].fields(at)[0][:, _by_port(self.pieces[0].modes)]
        return [own @ np.vstack([first, last]), *found[::-1]]

    def _wavenumber(self, frequency_ghz: Reals) -> Reals:
        return self.pieces[0].guide.wavenumber(1.0) * frequency_ghz

    def _joined(self, frequency_ghz: Reals, is_exact: bool) -> tuple[Complexes, list[Complexes]]:
        """The impedance matrix; and at each cut, its currents from those at port 1 and at the next cut."""
        whole, *others = (
            _permuted(each.impedance(frequency_ghz, is_exact), _by_port(each.modes))
            for each in self.pieces
        )
        n, transfers = np.count_nonzero(self.modes.ports == 0), []
        for own in others:
            m = whole.shape[-1] - n
            coupling = np.concatenate([whole[:, n:, :n], -own[:, :m, m:]], axis=-1)
            transfers.append(np.linalg.solve(whole[:, n:, n:] + own[:, :m, :m], coupling))
            joined = -coupling.mT @ transfers[-1]
            joined[:, :n, :n] += whole[:, :n, :n]
            joined[:, n:, n:] += own[:, m:, m:]
            whole = joined
        return _permuted(whole, np.argsort(_by_port(self.modes))), transfers


def _by_port(modes: PortModes) -> np.ndarray:
    return np.argsort(modes.ports, kind="stable")


def _permuted(matrices: Complexes, order: np.ndarray) -> Complexes:
    return matrices[:, order[:, None], order]
