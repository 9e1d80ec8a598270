"""A filter or a multiplexer as chains of cavities that start at the feed of port 1."""

from dataclasses import dataclass, replace

import numpy as np

from cavitas.core.guide import Guide
from cavitas.geometry.couplings.iris import Iris, SideIris
from cavitas.geometry.layout import Layout
from cavitas.geometry.mapping import map_dimensions
from cavitas.geometry.plans.inline import rough_filter
from cavitas.geometry.plans.planner import other_side_mm
from cavitas.synthesis.circuit import Circuit

_CAP_WAVELENGTHS = {1: 1.1, 2: 2**0.5}
"""The width of a cap by its lobes. One reaches over most of two cavities; two are square."""


@dataclass(frozen=True)
class Cell:
    """One cavity, at about its final size in mm.

    Attributes:
        half_waves: Along its length, which tunes it.
        opening_mm: That of the iris before it.
        cap_lobes: If it is the middle of a triplet, the half waves across it; else 0. Such a *cap*
            turns the chain back, so that its two neighbours lie side by side and can be coupled.
    """

    node: int
    width_mm: float
    length_mm: float
    half_waves: int
    opening_mm: float
    channel_ghz: float | None = None
    cap_lobes: int = 0

    def narrowed(self, guide: Guide, center_ghz: float, widest_mm: float) -> "Cell":
        """No wider than this, with the same resonance."""
        if self.cap_lobes or self.width_mm <= widest_mm:
            return self
        frequency = self.channel_ghz or center_ghz
        before, after = (other_side_mm(guide, frequency, w) for w in (self.width_mm, widest_mm))
        length = self.length_mm + self.half_waves * (after - before)
        return replace(self, width_mm=widest_mm, length_mm=length)

    def shortened(self, guide: Guide, center_ghz: float) -> "Cell":
        """With one half wave less."""
        half_wave = other_side_mm(guide, self.channel_ghz or center_ghz, self.width_mm)
        return replace(self, length_mm=self.length_mm - half_wave, half_waves=self.half_waves - 1)


@dataclass(frozen=True)
class Chain:
    """The cavities up to `port`, and the opening of the last iris.

    `offset_mm` is how far before the end of the first feed it leaves a side wall; None at the end wall.
    """

    cells: tuple[Cell, ...]
    port: int
    opening_mm: float
    offset_mm: float | None = None

    def narrowed(self, guide: Guide, center_ghz: float, widest_mm: float) -> "Chain":
        """With no cavity wider than this. Those at the ends keep the guide's width, for their wide irises."""
        widths = [widest_mm] * len(self.cells)
        widths[0] = widths[-1] = max(widest_mm, guide.width_mm)
        cells = (c.narrowed(guide, center_ghz, w) for c, w in zip(self.cells, widths, strict=True))
        return replace(self, cells=tuple(cells))


def main_paths(circuit: Circuit) -> list[list[int]] | None:
    """The nodes after port 1 up to each other port; None if the circuit has loops other than triplets."""
    linked, paths, spans = circuit.linked, [], 0
    for first in np.flatnonzero(linked[0]).tolist():
        path = [0, first]
        while path[-1] >= circuit.ports:
            onward = [n for n in np.flatnonzero(linked[path[-1]]).tolist() if n not in path]
            onward.sort(key=lambda node: linked[node].sum())
            is_triplet = len(onward) == 2 and linked[*onward] and min(onward) >= circuit.ports
            if not (len(onward) == 1 or (is_triplet and linked[onward[0]].sum() == 2)):
                return None
            path, spans = path + onward, spans + is_triplet
        paths.append(path[1:])
    nodes = sorted(node for path in paths for node in path)
    is_whole = nodes == list(range(1, len(linked))) and len(nodes) + spans == len(circuit.couplings)
    return paths if is_whole and all(len(path) > 1 for path in paths) else None


def chains_of(straight: Layout, paths: list[list[int]]) -> list[Chain]:
    """Those of a mapped layout in which every chain is straight. The one at the end wall comes first."""
    irises = {frozenset(each.nodes): each for each in straight.openings}
    cavities, chains = {each.node: each for each in straight.cavities}, []
    for path in paths:
        own = [irises[frozenset(pair)] for pair in zip([0, *path], path, strict=False)]
        openings, cells = [straight.dimensions[each.driver] for each in own], []
        for node, iris, opening in zip(path[:-1], own, openings, strict=False):
            cavity = cavities[node]
            sizes = (straight.length(cavity.box[axis]) for axis in (1 - iris.axis, iris.axis))
            width, length = sizes
            cells.append(
                Cell(node, width, length, cavity.mode[iris.axis], opening, cavity.channel_ghz)
            )
        end = straight.feeds[0].root.at(straight.dimensions)
        offset = abs(straight.middle(own[0].span) - end) if isinstance(own[0], SideIris) else None
        chains.append(Chain(tuple(cells), path[-1], openings[-1], offset))
    return sorted(chains, key=lambda chain: (chain.offset_mm is not None, chain.offset_mm or 0))


def is_straight(layout: Layout) -> bool:
    """Whether `chains_of` can read it: plain irises, and no loop."""
    is_tree = len(layout.openings) == len(layout.regions) - 1
    return is_tree and all(isinstance(each, Iris) for each in layout.openings) and not layout.slots


def chain_with_triplets(guide: Guide, circuit: Circuit, path: list[int]) -> Chain:
    """That of a filter. Its sizes come from the straight filter with the same main couplings."""
    order, center = [0, 1, *path[:-1]], circuit.band.center_ghz
    matrix, linked = circuit.matrix[np.ix_(order, order)].copy(), circuit.linked
    matrix[2:, 2:] = np.triu(np.tril(matrix[2:, 2:], 1), -1)
    line = Circuit.of_resonators(2, matrix, circuit.band)
    straight = map_dimensions(rough_filter(guide, len(path) - 1, center), line)
    (chain,) = chains_of(straight, [[*range(2, len(order)), 1]])
    cells = []
    for before, node, after, cell in zip([0, *path], path, path[1:], chain.cells, strict=False):
        own = replace(cell, node=node)
        if linked[before, after]:
            loop = circuit.matrix[[before, node, after], [node, after, before]].prod()
            lobes = 1 + int(loop < 0)
            width = _CAP_WAVELENGTHS[lobes] * guide.speed / center
            loading = other_side_mm(guide, center, cell.width_mm) - cell.length_mm
            length = other_side_mm(guide, center, width / lobes) - loading / lobes
            own = replace(own, width_mm=width, length_mm=length, cap_lobes=lobes)
        cells.append(own)
    return replace(chain, cells=tuple(cells))
