"""Walls that lie anywhere on a square grid.

In the plane, Yee's grid is a net of inductors along its links with a capacitor at each node, and a
node in metal is grounded. A link that meets the wall at a share θ of its length keeps that share
of its inductance, which puts the wall where it is drawn. All lengths here are in cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from cavitas.core.arrays import Integers, Reals

_NEAREST = 1e-3
"""A node that is nearer to a wall counts as this near."""

_FURTHEST = 2.0
"""A node beside a thin wall is grounded in its place, so the next one can be this far from it."""

_SLIVER = 1e-3
"""A node with less of its cell inside an open side is left out."""

_STIFFEST_SLIVER = 8.0
"""A part cell's links are at most so many times its capacitance, which then needs little added to it."""

OPEN_SIDE_HEADROOM = 2.0
"""Part cells on an open side raise the square of the grid's highest frequency by this much."""

LOW, HIGH = (np.s_[:-1, :], np.s_[:, :-1]), (np.s_[1:, :], np.s_[:, 1:])
"""By axis: the nodes at the two ends of every link."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The net over nodes [x, y], in multiples of that of a plain cell.

    Attributes:
        free: Whether a node lies in the field, not in metal.
        capacitance: Of each node.
        links: 1/inductance of the links along x, and of those along y.
    """

    free: NDArray[np.bool_]
    capacitance: Reals
    links: tuple[Reals, Reals]

    def stabilised(self, headroom: float = 1.0) -> "Cells":
        """With enough capacitance that no node rings faster than those of a plain grid.

        The bound is Gershgorin's. A short link to metal would otherwise cost time step. Its node
        has almost no voltage, so the added capacitance is an error of third order.
        """
        load = np.zeros(self.free.shape)
        for links, low, high in zip(self.links, LOW, HIGH, strict=True):
            both = links * (1 + (self.free[low] & self.free[high]))
            load[low] += both
            load[high] += both
        needed = np.maximum(self.capacitance, load / (8 * headroom))
        return Cells(self.free, np.where(self.free, needed, 1.0), self.links)


def cut(rings: Sequence[Reals], shape: tuple[int, int]) -> Cells:
    """The net of the region inside these closed rings of points, with holes by the even-odd rule."""
    starts = np.vstack(rings)
    ends = np.vstack([np.roll(ring, -1, axis=0) for ring in rings])
    scans = [_scan(starts, ends, shape, axis) for axis in (0, 1)]
    inside = scans[0][0] & scans[1][0]
    free = inside.copy()
    for (_, back, ahead), low, high in zip(scans, LOW, HIGH, strict=True):
        # Metal that is thinner than a cell grounds the nearer node, so that it does not leak.
        thin = inside[low] & inside[high] & (ahead[low] < 1)
        free[low] &= ~(thin & (ahead[low] <= back[high] + _NEAREST))
        free[high] &= ~(thin & (back[high] <= ahead[low] + _NEAREST))
    links = []
    for (_, back, ahead), low, high in zip(scans, LOW, HIGH, strict=True):
        share = np.where(free[low], ahead[low], back[high])
        meets = (free[low] != free[high]) & (share < _FURTHEST)
        links.append(np.where(meets, 1 / np.maximum(share, _NEAREST), 1.0))
    return Cells(free, np.ones(shape), (links[0], links[1]))


def _scan(
    starts: Reals, ends: Reals, shape: tuple[int, int], axis: int
) -> tuple[NDArray[np.bool_], Reals, Reals]:
    """Along the lines of one axis: which nodes are inside, and how far the wall is back and ahead."""
    first, last = np.sort(np.ceil([starts[:, 1 - axis], ends[:, 1 - axis]]), axis=0)
    first, last = (np.clip(end, 0, shape[1 - axis]).astype(int) for end in (first, last))
    counts = last - first
    piece = np.repeat(np.arange(len(starts)), counts)
    line = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    start, span = starts[piece], (ends - starts)[piece]
    along = start[:, axis] + (line - start[:, 1 - axis]) * span[:, axis] / span[:, 1 - axis]
    # All lines are laid end to end, so that one search serves them.
    stride = shape[axis] + 4 * _FURTHEST
    along = along.clip(-_FURTHEST, shape[axis] + _FURTHEST)
    walls = np.concatenate([[-np.inf], np.sort(line * stride + along), [np.inf]])
    nodes = np.indices(shape, sparse=True)
    places = nodes[1 - axis] * stride + nodes[axis]
    after = np.searchsorted(walls, places)
    return after % 2 == 0, places - walls[after - 1], walls[after] - places


def rescale(cells: Cells, corner: Integers, factors: Sequence[Reals]) -> None:
    """Multiply the links of a patch, in place. Its first node is `corner`."""
    for links, own in zip(cells.links, factors, strict=True):
        changed = np.argwhere(own != 1)
        changed = changed[((changed + corner >= 0) & (changed + corner < links.shape)).all(axis=1)]
        links[*(changed + corner).T] *= own[*changed.T]


def with_open_sides(cells: Cells, void: shapely.Geometry) -> Cells:
    """The net without what lies in `void`, whose rim is then a magnetic wall.

    Each node and link keeps the share of its cell, or of the cell's side, that is left.
    """
    shapely.prepare(void)
    nodes = np.argwhere(cells.free)
    x, y = nodes[shapely.dwithin(void, shapely.points(nodes), 1.0)].T
    capacitance = cells.capacitance.copy()
    capacitance[x, y] -= shapely.area(shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5) & void)
    free = cells.free & (capacitance > _SLIVER)
    links = []
    for axis, (low, high) in enumerate(zip(LOW, HIGH, strict=True)):
        own, half = cells.links[axis].copy(), np.eye(2)[axis] / 2
        middles = np.column_stack([x, y]) + half
        sides = shapely.linestrings(np.stack([middles - half[::-1], middles + half[::-1]], axis=1))
        own[x, y] *= 1 - shapely.length(sides & void)
        # Hardly any current crosses the wall, so a sliver may hang on a weak link.
        least = np.where(free, capacitance, 0.0)
        least = np.minimum(least[low], least[high])
        inner = cells.free[low] & cells.free[high] & (least < 1)
        own = np.where(inner, np.minimum(own, _STIFFEST_SLIVER * least), own)
        links.append(np.where(free[low] | free[high], own.clip(_SLIVER**2), 1.0))
    return Cells(free, capacitance, (links[0], links[1]))
