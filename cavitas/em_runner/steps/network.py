"""The generalised scattering matrix of a stepped guide, and its adjoint derivatives.

The sections' admittance matrices are joined at the apertures, which are eliminated from the ports
inward. Each port ends in an endless guide.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.port_modes import PortModes
from cavitas.em_runner.steps.equivalent import ACROSS, UP, WALLS, Equivalent
from cavitas.em_runner.steps.sections import Dyadic, End, Expansion, block

_STEP = 1e-6
"""Relative, for the derivatives of the sections' matrices, which are closed forms."""

Blocks = dict[tuple[int, int], Complexes]
"""By two apertures, the lower first."""


class Matched:
    """One class of symmetry at some frequencies.

    Attributes:
        s: As [frequency, mode, mode].
        fields: The coefficients in each aperture for each mode, as [aperture, frequency, function, mode].
    """

    def __init__(
        self, guide: Equivalent, expansion: Expansion, modes: PortModes, changes: Reals
    ) -> None:
        self.guide, self.expansion, self.changes = guide, expansion, changes
        self.inputs = inputs = guide.inputs(changes)
        self.dyadics, self.ends = expansion.dyadics(inputs), expansion.ends(inputs)
        self.matrices = self._matrices(self.dyadics, self.ends)
        blocks: dict[tuple[int, int], Any] = defaultdict(complex)
        for start, *own in zip(guide.starts.tolist(), *self.matrices, strict=True):
            for pair, each in zip(((0, 0), (0, 1), (1, 1)), own, strict=True):
                blocks[start + pair[0], start + pair[1]] += each
        for pair, each in self._side(inputs, self.ends).items():
            blocks[pair] += each
        feeds = list(guide.part.port_sections)
        self.apertures = [int(guide.starts[each]) + bool(each) for each in feeds]
        whole = expansion.end(*np.ones((2, len(feeds))))
        endless = block(expansion.dyadics(inputs[:, feeds], True)[0], whole, whole)
        loads, sources = self._loads(whole, modes), {}
        for port, aperture in enumerate(self.apertures):
            blocks[aperture, aperture] += endless[port]
            sources[aperture] = loads * (modes.ports == port)
        self.fields = _solved(blocks, sources, self._order())
        out = np.sum([own.mT @ self.fields[each] for each, own in sources.items()], axis=0)
        self.s: Complexes = 2 * out - np.eye(len(modes.ports))

    def _loads(self, whole: End, modes: PortModes) -> Complexes:
        """As [frequency, function, mode], for waves of unit power."""
        bases, columns = (self.expansion.across, self.expansion.up), []
        m, n = (
            np.searchsorted(b.orders, own)
            for b, own in zip(bases, (modes.across, modes.up), strict=True)
        )
        admittances, directions = (
            modes.admittances(self.expansion.wavenumber),
            modes.directions[::-1],
        )
        if not self.expansion.crossed:
            # The modes are then those with no E across the width.
            squared = self.expansion.wavenumber[:, None] ** 2
            admittances = (modes.wavenumbers[0] ** 2 - squared) / np.sqrt(
                modes.cutoffs**2 - squared + 1e-30j
            )
            directions = 1.0 * (~modes.is_tm & (modes.across > 0))[None]
        for (x, y), direction in zip(whole, directions, strict=True):
            columns.append((x[0, m, :, None] * y[0, n, None]).reshape(len(m), -1).T * direction)
        return np.vstack(columns) * np.sqrt(admittances)[:, None]

    def _matrices(self, dyadics: tuple[Dyadic, Dyadic], ends: list[End]) -> list[Complexes]:
        (own, mutual), (first, last) = dyadics, ends
        return [block(own, first, first), block(mutual, first, last), block(own, last, last)]

    def _side(self, inputs: Reals, ends: list[End]) -> Blocks:
        if not (part := self.guide.part).side:
            return {}
        at, top = slice(part.junction, part.junction + 1), len(part.main) + 1
        own = [[(x[at], y[at]) for x, y in each] for each in ends]
        blocks = self.expansion.side_blocks(inputs[:, at], own)
        return {(n, top): each[0] for n, each in zip((at.start, at.stop, top), blocks, strict=True)}

    def _order(self) -> list[int]:
        part = self.guide.part
        count, last = len(part.main), int(self.guide.starts[-1]) + 1
        if not part.side:
            return list(range(count + 1))
        return [
            *range(part.junction + 1),
            *range(count, part.junction, -1),
            *range(last, count, -1),
        ]

    def derivatives(self, along: Reals) -> Complexes:
        """Those of `s` in these directions of the dimensions, as [direction, frequency, mode, mode]."""
        jacobian, expansion = self.guide.jacobian(self.changes, along), self.expansion
        first, last = self.fields[self.guide.starts], self.fields[self.guide.starts + 1]
        nominal = self._reactions(self.matrices, self._side(self.inputs, self.ends), first, last)
        found = np.zeros((len(along), *self.s.shape), complex)
        for row in np.flatnonzero(jacobian.any(axis=(0, 2))).tolist():
            inputs, dyadics, ends = self.inputs.copy(), self.dyadics, list(self.ends)
            inputs[row] *= 1 + _STEP
            if row <= WALLS:
                dyadics = expansion.dyadics(inputs)
            else:
                end = row % 2
                ends[end] = expansion.end(inputs[ACROSS[end]], inputs[UP[end]])
            moved = self._reactions(
                self._matrices(dyadics, ends), self._side(inputs, ends), first, last
            )
            found -= np.tensordot(
                2 * jacobian[:, row] / (_STEP * self.inputs[row]), moved - nominal, 1
            )
        return found

    def _reactions(
        self, matrices: list[Complexes], side: Blocks, first: Complexes, last: Complexes
    ) -> Complexes:
        """Each section's matrix between the fields, as [section, frequency, mode, mode]."""
        mutual = first.mT @ (matrices[1] @ last)
        found = (
            first.mT @ (matrices[0] @ first) + last.mT @ (matrices[2] @ last) + mutual + mutual.mT
        )
        for (one, other), each in side.items():
            own = self.fields[one].mT @ each @ self.fields[other]
            found[self.guide.part.junction] += own if one == other else own + own.mT
        return found


def _solved(blocks: Blocks, sources: dict[int, Complexes], order: Iterable[int]) -> Complexes:
    """Block Gaussian elimination of a symmetric system, in an order that makes no new blocks."""
    rows: dict[int, dict[int, Complexes]] = defaultdict(dict)
    for (one, other), each in blocks.items():
        rows[other][one], rows[one][other] = each.mT, each
    nothing = 0 * next(iter(sources.values()))
    right, steps = defaultdict(lambda: nothing, sources), []
    for pivot in order:
        row = rows.pop(pivot)
        own, size = row.pop(pivot), nothing.shape[1]
        solution = np.linalg.solve(own, np.concatenate([*row.values(), right[pivot]], axis=-1))
        for one in row:
            update = rows[one].pop(pivot) @ solution
            for place, other in enumerate(row):
                rows[one][other] = rows[one][other] - update[..., place * size : (place + 1) * size]
            right[one] = right[one] - update[..., len(row) * size :]
        steps.append((pivot, list(row), solution))
    fields = np.empty((len(steps), *nothing.shape), complex)
    for pivot, others, solution in reversed(steps):
        fields[pivot] = solution[..., len(others) * size :]
        for place, other in enumerate(others):
            fields[pivot] -= solution[..., place * size : (place + 1) * size] @ fields[other]
    return fields
