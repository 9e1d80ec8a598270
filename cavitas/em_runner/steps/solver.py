"""Mode matching as a solver of stepped guides, with its settings for the number of modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import make_network
from cavitas.em_runner.port_modes import OF_TE10, Parities, PortModes, Ranges, in_any, with_worst
from cavitas.em_runner.solver import Solution
from cavitas.em_runner.steps.bases import Basis
from cavitas.em_runner.steps.equivalent import ACROSS, UP, Equivalent
from cavitas.em_runner.steps.network import Matched
from cavitas.em_runner.steps.sections import Expansion
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide

_MOST_MODES = 40
"""In one direction. It is reached only by a gap of under a twentieth of its slot."""

_BLOCKED_NEPERS = 25.0
"""A class of modes is left out if its lowest decays by this much, over 200 dB, in the gaps."""

_FIRST_CHUNK = 64
"""Frequencies that are solved before the size of the matrices is known."""

_RECENT = 4
"""Solutions that are kept for their derivatives. A sweep takes one for each half octave and class of symmetry."""

_CHUNK_ENTRIES = 1_500_000
"""Entries of the sections' matrices, or their modal factors, that are held at once."""


@dataclass(frozen=True)
class ModeMatching:
    """Galerkin's method in each aperture, with the edge condition, and TE and TM modes in each section.

    Attributes:
        waves: The sines that an aperture gets in each direction, beyond those that can propagate.
        modes: The modes of a section in each direction, for each time that its aperture fits into it.
        crossed: Whether to take TE and TM modes. Without, only their mixture with no E across the
            width is taken, which is exact for steps in height alone, or in width alone.
        is_exact: Whether its `Model` solves anew for every change, and is not linearised.
    """

    waves: int = 1
    modes: float = 6.0
    crossed: bool = True
    is_exact: bool = False

    def solve(
        self, layout: SteppedGuide, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S between the TE10 modes, and its derivative by each variable."""
        frequency, count = np.asarray(frequency_ghz, dtype=float), len(layout.ports)
        own = Equivalent(layout), frequency, np.zeros(len(layout.dimensions))
        s, ds = self._of_class(*own, directions(layout, variables), OF_TE10)[1:]
        derivatives = ds[..., :count, :count] if variables else None
        return Solution(make_network(frequency, s[:, :count, :count]), derivatives)

    def scattering(
        self,
        guide: Equivalent,
        frequency_ghz: Reals,
        changes: Reals,
        along: Reals,
        all_modes_ghz: Ranges,
    ) -> tuple[Complexes, Complexes]:
        """As `Model.solve`. In the ranges of `all_modes_ghz`, the worst mode goes in."""
        count = len(guide.part.ports)
        s = np.zeros((len(frequency_ghz), count, count), complex)
        ds, any_input = (
            np.zeros((len(along), *s.shape), complex),
            in_any(frequency_ghz, all_modes_ghz),
        )
        several = any_input | (frequency_ghz > guide.part.usable_ghz[1])
        octaves = several * (1 + np.floor(2 * np.log2(frequency_ghz / guide.part.guide.cutoff_ghz)))
        for here in (np.flatnonzero(octaves == each) for each in np.unique(octaves)):
            modes, own, slopes = self._of_class(guide, frequency_ghz[here], changes, along, OF_TE10)
            found = own[:, :count, :count], slopes[..., :count, :count]
            if several[here[0]]:
                found = with_worst(
                    *found, modes.worst_transmissions(own, slopes, any_input[here], count)
                )
            for parities in (
                self._other_classes(guide, frequency_ghz[here]) if any_input[here].any() else ()
            ):
                modes, own, slopes = self._of_class(
                    guide, frequency_ghz[here], changes, along, parities
                )
                found = with_worst(
                    *found, modes.worst_transmissions(own, slopes, any_input[here], count)
                )
            s[here], ds[:, here] = found
        return s, ds

    def matched(
        self,
        guide: Equivalent,
        frequency_ghz: Reals,
        changes: Reals,
        parities: Parities,
        highest_ghz: float,
    ) -> tuple[PortModes, Matched]:
        """One class of symmetry, with the modes that this highest frequency needs."""
        part, highest = guide.part, guide.part.guide.wavenumber(highest_ghz)
        parities = parities[0], None if part.side else parities[1]
        nominal, bases = guide.inputs(0 * changes), []
        for axis, (parity, rows) in enumerate(zip(parities, (ACROSS, UP), strict=True)):
            ratios = nominal[list(rows)]
            waves = max(math.floor(highest * (nominal[axis] * ratios).max() / math.pi), parity or 0)
            if axis == 0 and ratios.min() == 1:
                bases.append(Basis(parity, waves))
                continue
            count = min(self.modes / ratios.min(), _MOST_MODES) + waves / 2 + self.waves
            bases.append(
                Basis(parity, waves + 2 * self.waves, math.ceil(count) * (1 + (parity is None)))
            )
        crossed = self.crossed and (
            bool(bases[0].modes) or highest_ghz > part.usable_ghz[1] or parities[0] == 0
        )
        # The junction of a side arm is matched in its LSE modes alone.
        crossed = crossed and not part.side
        offset = part.guide.wall_offset_mm(frequency_ghz) - 1e-12j
        expansion = Expansion(
            bases[0], bases[1], crossed, part.guide.wavenumber(1.0) * frequency_ghz, offset
        )
        feeds = guide.inputs(changes)[:2, list(part.port_sections)].T.tolist()
        modes = PortModes.below(feeds, np.full(len(feeds), highest), parities).among(
            *(b.waves for b in bases)
        )
        return modes, Matched(guide, expansion, modes, changes)

    def _of_class(
        self,
        guide: Equivalent,
        frequency_ghz: Reals,
        changes: Reals,
        along: Reals,
        parities: Parities,
    ) -> tuple[PortModes, Complexes, Complexes]:
        found, start, size = [], 0, _FIRST_CHUNK
        while start < len(frequency_ghz):
            some = frequency_ghz[start : (start := start + size)]
            rest = parities, float(frequency_ghz.max())
            if self.is_exact and len(frequency_ghz) <= _FIRST_CHUNK:
                modes, matched = _recent(self, guide, tuple(some), tuple(changes), *rest)
            else:
                modes, matched = self.matched(guide, some, changes, *rest)
            ds = matched.derivatives(along) if len(along) else matched.s[None][:0]
            found.append(modes.without_cut_off(matched.expansion.wavenumber, matched.s, ds))
            held = max(matched.matrices[0].size, matched.dyadics[0][0, 0].size) / len(some)
            size = max(int(_CHUNK_ENTRIES / held), 1)
        return (
            modes,
            np.concatenate([s for s, _ in found]),
            np.concatenate([ds for _, ds in found], axis=1),
        )

    def _other_classes(self, guide: Equivalent, frequency_ghz: Reals) -> list[Parities]:
        """Those that can pass, beside that of TE10."""
        part, found = guide.part, list[Parities]()
        (width, height, length), wavenumber = (
            part.sizes_mm,
            part.guide.wavenumber(frequency_ghz.max()),
        )
        is_crossed = self.crossed and not part.side
        for parities in product((0, 1), (0, 1) if is_crossed else (0,)):
            m, n = parities if any(parities) else (2, 0)
            squared = np.pi**2 * ((m / width) ** 2 + (n / height) ** 2)
            if parities == (0, 0) and is_crossed:
                squared = np.minimum(squared, (2 * np.pi / height) ** 2)
            decay = np.sqrt(np.maximum(squared - wavenumber**2, 0))
            is_open = (decay[list(part.port_sections)] == 0).sum() > 1
            if (
                parities != OF_TE10
                and is_open
                and (bool(part.side) or decay @ length < _BLOCKED_NEPERS)
            ):
                found.append(parities)
        return found


@lru_cache(maxsize=_RECENT)
def _recent(
    solver: ModeMatching,
    guide: Equivalent,
    frequency_ghz: tuple[float, ...],
    changes: tuple[float, ...],
    parities: Parities,
    highest_ghz: float,
) -> tuple[PortModes, Matched]:
    """An optimiser asks for S, and then for its derivatives at the same point."""
    return solver.matched(guide, np.array(frequency_ghz), np.array(changes), parities, highest_ghz)


def directions(part: SteppedGuide, variables: Sequence[Variable]) -> Reals:
    """Each variable as a change of the dimensions."""
    marks = [[name in each for name in part.dimensions] for each in variables]
    return np.reshape(marks, (len(variables), len(part.dimensions))).astype(float)
