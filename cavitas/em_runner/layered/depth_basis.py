"""The functions along the axis of a stack of prisms, from its middle out to one face.

Each prism has the sines of its own depth. They reach a little way into any deeper prism beside it,
where they give the field its kink at the edge of the step. Hats about that edge resolve it further.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from cavitas.core.arrays import Reals

_POINTS = 16
"""Of Gauss's rule between two kinks."""

_NEPERS = 3.5
"""A function is left out where it has decayed so far from a step. That reflects a thousandth of it."""

_UNDER_THE_LEVEL = 10

_FIRST_HAT, _HAT_RATIO = 0.16, 0.3
"""The first hat's half width in depths of the shallower prism, and that of each further one over the last."""

_STEP_FOR_A_HAT = 0.25
"""A step that is under this fraction of a hat's half width is too weak to need it."""

Steps = Sequence[tuple[int, int]]
"""Pairs of prisms that meet, the shallower first, counted from 0."""


@dataclass(frozen=True)
class Function:
    """A sine over the depth of one prism, or a hat.

    Attributes:
        level: That prism.
        waves: The sine's half waves. With 0, the function has a uniform slope and no value.
        hat: Else the distances from the middle of its start, its top and its end.
        steps: It lives only near these steps, if any are given.
        reach_mm: How near that is, and how far it reaches into deeper prisms.
    """

    level: int
    waves: int = 0
    hat: tuple[float, ...] = ()
    steps: tuple[tuple[int, int], ...] = ()
    reach_mm: tuple[float, float] = (np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class DepthBasis:
    """E in the plane varies as the functions' values, and E along the axis as their slopes."""

    depths_mm: Sequence[float]
    functions: Sequence[Function]

    def at(self, places_mm: Reals) -> Reals:
        """As [value/slope, function, place]. At a kink, the slope is that just inside it."""
        found, places = np.zeros((2, len(self.functions), len(places_mm))), places_mm * (1 - 1e-12)
        for row, each in zip(found.swapaxes(0, 1), self.functions, strict=True):
            if each.hat:
                slopes = np.array([0, *np.array([1, -1]) / np.diff(each.hat), 0])
                row[:] = (
                    np.interp(places, each.hat, (0, 1, 0)),
                    slopes[np.searchsorted(each.hat, places)],
                )
                continue
            rate = np.pi * each.waves / (depth := self.depths_mm[each.level])
            phases = rate * (places + depth / 2)
            row[:] = np.array([np.sin(phases), (rate or 1) * np.cos(phases)]) * (places < depth / 2)
        return found

    @cached_property
    def rule(self) -> tuple[Reals, Reals, Reals]:
        """The places and the weights of a quadrature, and the functions there."""
        kinks = np.unique(
            [0, *np.divide(self.depths_mm, 2), *(x for each in self.functions for x in each.hat)]
        )
        points, weights = leggauss(_POINTS)
        places = np.concatenate(
            [low + (high - low) * (points + 1) / 2 for low, high in pairwise(kinks)]
        )
        return places, np.outer(np.diff(kinks), weights / 2).ravel(), self.at(places)

    def matrices(self, beyond_mm: float = 0.0) -> Reals:
        """The integrals of the products of the values, and of the slopes, from this distance outward."""
        places, weights, table = self.rule
        found = (table * weights * (places > beyond_mm)) @ table.mT
        return found * (np.abs(found) > 1e-11 * np.abs(found).max(axis=(1, 2), keepdims=True))


def stack_basis(
    depths_mm: Sequence[float],
    steps: Steps,
    parity: int,
    wavenumber: float,
    sizes: tuple[int, int],
    lowest: float,
) -> DepthBasis:
    """For modes whose half waves have this parity. `sizes` are the sines that are cut off, and the hats, at a step.

    A sine that is cut off is kept wherever it could tunnel from step to step above the `lowest` S of interest.
    """
    tunnelling = max(_NEPERS, np.log(_UNDER_THE_LEVEL / lowest) / 2)

    def reach_mm(waves: float, level: int, nepers: float = _NEPERS) -> float:
        squared = (np.pi * waves / depths_mm[level]) ** 2 - wavenumber**2
        return float(nepers / np.sqrt(squared)) if squared > 0 else np.inf

    counts = [max(int((wavenumber * each / np.pi - parity) // 2) + 1, 1) for each in depths_mm]
    found = []
    for level, count in enumerate(counts):
        own = tuple(each for each in steps if level in each)
        # In a deeper prism, its own sines take over once the first that it lacks has decayed.
        beyond = max(
            (reach_mm(parity + 2 * (counts[b] + sizes[0]), b) for a, b in own if a == level),
            default=0.0,
        )
        for number, waves in enumerate(range(parity, parity + 2 * (count + sizes[0]), 2)):
            is_local = number >= count
            reach = reach_mm(waves, level, tunnelling) if is_local else np.inf, beyond
            found.append(Function(level, waves, (), own * is_local, reach))
    hats: dict[Function, list[tuple[int, int]]] = {}
    for step in steps:
        for hat in _hats(depths_mm, step, sizes[1]):
            hats.setdefault(hat, []).append(step)
    found += [replace(hat, steps=tuple(own)) for hat, own in hats.items()]
    return DepthBasis(depths_mm, found)


def _hats(depths_mm: Sequence[float], step: tuple[int, int], count: int) -> Iterator[Function]:
    """For each size, one that ends at the edge, and one that has its top there."""
    edge, face = (depths_mm[each] / 2 for each in step)
    for size in (2 * edge * _FIRST_HAT * _HAT_RATIO ** np.arange(count)).tolist():
        if face - edge > _STEP_FOR_A_HAT * size:
            reach = _NEPERS * size * 2 / np.pi
            yield Function(step[0], 0, (edge - 2 * size, edge - size / 2, edge), (), (reach, reach))
            yield Function(
                step[1], 0, (edge - size, edge, min(edge + size, face)), (), (reach, 0.0)
            )
