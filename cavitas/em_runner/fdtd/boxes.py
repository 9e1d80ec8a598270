"""A net of cut cells as plain openEMS boxes.

openEMS takes the permittivity for Ez a quarter of a cell to each side of its node, and the
permeability for H a quarter of a cell to each side of a link's middle. So a small box sets one
node or one link, and nothing else.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cavitas.core.arrays import Reals
from cavitas.em_runner.fdtd.cut_cells import HIGH, LOW, Cells

Block = tuple[int, int, int, int]
"""The first x and y of some nodes or links, and the last."""

_AROUND, _ACROSS, _METAL = 0.3, 0.1, 0.55
"""Half sizes in cells: around those points, along a link, and of metal, out to its links' middles."""

_DIGITS = 3
"""Values are kept to this many, or decimals, so that boxes can share a material. A wall moves by 1/2000 cell."""

_TILE = 8
"""Plain filling is gathered in tiles of so many nodes square, which makes its boxes few."""


def rectangles(values: NDArray[Any]) -> Iterator[tuple[Any, Block]]:
    """Blocks of one value other than zero, each with that value."""
    growing: dict[tuple[int, int, Any], int] = {}
    for x, column in enumerate(np.pad(values, ((0, 1), (1, 1)))):
        steps = np.flatnonzero(column[1:] != column[:-1]).tolist()
        runs = [(a, b - 1, column[b].item()) for a, b in pairwise(steps)]
        grown = {run: growing.pop(run, x) for run in runs if run[2]}
        for (low, high, value), first in growing.items():
            yield value, (first, low, x - 1, high)
        growing = grown


def cell_boxes(
    cells: Cells,
    conductivity: Reals,
    permittivity: float,
    lines: tuple[Reals, Reals],
    heights: tuple[float, float],
    spaces: bool = False,
) -> tuple[list[list[list[float]]], list[dict[str, Any]]]:
    """The boxes of metal and the materials of a job, for a net that stands between two heights.

    openEMS tries boxes in turn for every point, the last material first. With `spaces`, the
    plain filling of the large ones comes last, which spares most points the search.
    """
    # One more line at each end serves the boxes that reach past the grid.
    padded = [np.pad(axis, 1, "reflect", reflect_type="odd") for axis in lines]
    numbers = [np.arange(-1, len(axis) + 1) for axis in lines]

    def box(block: Block, below: Any, above: Any) -> list[list[float]]:
        corners = np.array([np.subtract(block[:2], below), np.add(block[2:], above)])
        x, y = (np.interp(corners[:, a], numbers[a], padded[a]).round(7).tolist() for a in (0, 1))
        return [list(corner) for corner in zip(x, y, heights, strict=True)]

    found: dict[tuple[float, float, float], list[list[list[float]]]] = {}
    capacitance = _rounded(cells.capacitance)
    plain = (capacitance == 1) & (conductivity == 0)
    for value, block in rectangles(np.where(plain, 0, capacitance + 1j * conductivity)):
        key = (permittivity * value.real, 1.0, value.imag)
        found.setdefault(key, []).append(box(block, _AROUND, _AROUND))
    for axis, links in enumerate(cells.links):
        inductance, along = _rounded(1 / links), np.arange(2) == axis
        below, above = (np.where(along, side * 0.5 + _ACROSS, _AROUND) for side in (-1, 1))
        for value, block in rectangles(np.where(inductance == 1, 0, inductance)):
            # A box over several links in a row would take in the nodes between them.
            for piece in _single(block, axis):
                found.setdefault((permittivity, value, 0.0), []).append(box(piece, below, above))
        plain[LOW[axis]] &= inductance == 1
        plain[HIGH[axis]] &= inductance == 1
    filled = [box(block, 0.5, 0.5) for block in _large(plain)] if spaces else []
    materials = [
        {"boxes": boxes, "permittivity": e, "permeability": m, "conductivity": g}
        for (e, m, g), boxes in (*found.items(), ((permittivity, 1.0, 0.0), filled))
        if boxes
    ]
    return [box(block, _METAL, _METAL) for _, block in rectangles(~cells.free)], materials


def _rounded(values: Reals) -> Reals:
    scale = 10.0 ** (_DIGITS - np.minimum(np.ceil(np.log10(values)), 0))
    return np.round(values * scale) / scale


def _single(block: Block, axis: int) -> list[Block]:
    x0, y0, x1, y1 = block
    if axis:
        return [(x0, y, x1, y) for y in range(y0, y1 + 1)]
    return [(x, y0, x, y1) for x in range(x0, x1 + 1)]


def _large(plain: NDArray[np.bool_]) -> Iterator[Block]:
    nx, ny = np.array(plain.shape) // _TILE
    tiles = plain[: nx * _TILE, : ny * _TILE].reshape(nx, _TILE, ny, _TILE)
    for _, (x0, y0, x1, y1) in rectangles(np.asarray(tiles.all(axis=(1, 3)))):
        yield _TILE * x0, _TILE * y0, _TILE * (x1 + 1) - 1, _TILE * (y1 + 1) - 1
