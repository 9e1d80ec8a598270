"""The grid's error at vias and round posts, taken out at its source.

Cut cells take a wall as straight, and a via is only a few cells across. Around it, Ez is mostly the
static fields of a wire and of two dipoles. The cut links are rescaled until the grid has their true
energies, which makes the error seven times smaller and a steady multiple of h². Lengths are in cells.
"""

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.em_runner.fdtd.cut_cells import HIGH, LOW, Cells, cut, rescale

_WHOLE, _FADING = 2.0, 3.0
"""The grid's errors are summed out to the first distance from the rim, and fade over the second."""

_RIDGE = 1e-3
"""It keeps the change small where the links can hardly tell two energies apart."""

_MOST_FACTOR = 3.0
"""Only a post that is too thin for its grid asks for more."""

_CHORDS = 256
"""They lie within 1e-4 of the radius."""


def rim(center: Reals, radius: float) -> Reals:
    """The points of a post's wall, with the field on their left."""
    turn = np.linspace(0, -2 * np.pi, _CHORDS, endpoint=False)
    return center + radius * np.column_stack([np.cos(turn), np.sin(turn)])


def correct_post(cells: Cells, center: Reals, radius: float) -> None:
    """Rescale the cut links of one post, in place."""
    reach = int(radius + _WHOLE + _FADING) + 1
    size, corner = 2 * reach + 2, np.floor(center).astype(int) - reach
    frame = np.array([[-1, -1], [size, -1], [size, size], [-1, size]], dtype=float)
    alone = cut([frame, rim(center - corner, radius)], (size, size))
    places = np.add.outer(np.arange(size), 1j * np.arange(size)) - complex(*(center - corner))
    scaled = np.where(alone.free, places / radius, 1.0)
    dipole = (scaled - 1 / scaled.conj()) / 2
    fields = radius * np.stack([np.log(np.abs(scaled)), dipole.real, dipole.imag], axis=-1)
    beyond = np.clip((np.abs(places) - radius - _WHOLE) / _FADING, 0, 1)

    leaks, rates, masks = np.zeros(fields.shape), [], []
    first, second = np.triu_indices(fields.shape[-1])
    for links, low, high in zip(alone.links, LOW, HIGH, strict=True):
        drops = fields[high] - fields[low]
        currents = links[..., None] * drops
        leaks[high] += currents
        leaks[low] -= currents
        masks.append(alone.free[low] != alone.free[high])
        rates.append((drops[..., first] * currents[..., second])[masks[-1]])
    energies = np.einsum("xy,xya,xyb->ab", np.cos(np.pi / 2 * beyond) ** 2, fields, leaks)
    by_link = np.vstack(rates)
    gram = by_link.T @ by_link + _RIDGE * np.eye(len(first))
    changes = by_link @ np.linalg.solve(gram, -(energies + energies.T)[first, second] / 2)
    factors = [np.ones(mask.shape) for mask in masks]
    for own, mask, some in zip(factors, masks, np.split(changes, [len(rates[0])]), strict=True):
        own[mask] = np.clip(1 + some, 1 / _MOST_FACTOR, _MOST_FACTOR)
    rescale(cells, corner, factors)
