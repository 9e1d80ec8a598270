"""Chebyshev channels on one junction.

Each channel loads the others, so lone filters that are joined are not matched. After Macchiarella
and Tamiazzo (IEEE Trans. MTT 54(12), 2006), the common port is given the reflection zeros of every
lone filter. That leaves one condition for each coupling and resonance, for contiguous channels too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band
from cavitas.synthesis.builder import Builder
from cavitas.synthesis.chebyshev import chebyshev_couplings, ripple_factor
from cavitas.synthesis.circuit import Circuit

STAGES = (1, 2, math.inf)
"""So many resonators of each channel are fitted in turn. The junction acts on the first ones, and
a fit of all at once would throw the others off."""

_LEVELLINGS = 4
"""Rounds in which the zeros move to level the ripples. They converge as Newton's method does."""

_POINTS_PER_RIPPLE = 21
"""They find its top within 0.03 dB."""

_LONGEST_MOVE = 0.3
"""In one round, a zero moves by no more than this share of the way to its neighbour."""


@dataclass(frozen=True)
class ChannelFilter:
    """The prototype of one channel."""

    order: int
    band: Band
    return_loss_db: float


@dataclass(frozen=True, eq=False)
class Ripples:
    """Where the common port should be matched, and how high its reflection should rise.

    Both are conditions on S11 over a channel's transmission. That ratio has no poles in the band,
    and so stays nearly linear in the elements however far they are off.

    Attributes:
        channels: Channel n ends at port n + 1.
        zeros_ghz: Those of each channel, rising.
    """

    channels: tuple[ChannelFilter, ...]
    zeros_ghz: tuple[Reals, ...]

    @classmethod
    def of(cls, channels: Sequence[ChannelFilter]) -> "Ripples":
        """With the zeros of the lone filters."""
        omegas = (-np.cos(np.pi * (np.arange(each.order) + 0.5) / each.order) for each in channels)
        zeros = (each.band.frequency_ghz(own) for each, own in zip(channels, omegas, strict=True))
        return cls(tuple(channels), tuple(zeros))

    @property
    def frequency_ghz(self) -> Reals:
        """All zeros, and then the edges of all bands."""
        return np.concatenate([*self.zeros_ghz, *(each.band.edges_ghz for each in self.channels)])

    def errors(self, s: Complexes, slopes: Complexes) -> tuple[Reals, Reals]:
        """In ripples, with their slopes as [error, variable], from S at `frequency_ghz`."""
        orders, numbers = [each.order for each in self.channels], np.arange(len(self.channels))
        owners, count = np.append(np.repeat(numbers, orders), np.repeat(numbers, 2)), sum(orders)
        levels = np.array([ripple_factor(each.return_loss_db) for each in self.channels])[owners]
        points = np.arange(len(owners))
        through = s[points, owners + 1, 0]
        ratios = s[:, 0, 0] / through / levels
        rates = (slopes[..., 0, 0] / levels - ratios * slopes[:, points, owners + 1, 0]) / through
        sizes = np.abs(ratios[count:])
        outward = (rates[:, count:] * ratios[count:].conj()).real / sizes
        heights, rises = ((x[..., ::2] + x[..., 1::2]) / 2 for x in (sizes, outward))
        return (
            np.concatenate([ratios[:count].real, ratios[:count].imag, heights - 1]),
            np.hstack([rates[:, :count].real, rates[:, :count].imag, rises]).T,
        )

    def levelled(self, response: Callable[[Reals], Complexes]) -> "Ripples":
        """With the zeros moved so that the ripples of this response would be equally high."""
        moved = []
        for port, (channel, zeros) in enumerate(zip(self.channels, self.zeros_ghz, strict=True), 1):
            low, high = channel.band.edges_ghz
            between = np.linspace(zeros[:-1], zeros[1:], _POINTS_PER_RIPPLE + 2)[1:-1].T
            tried = np.vstack(
                [np.full(_POINTS_PER_RIPPLE, low), between, np.full(_POINTS_PER_RIPPLE, high)]
            )
            s = response(tried.ravel())
            sizes = np.abs(s[:, 0, 0] / s[:, port, 0]).reshape(tried.shape)
            tops = tried[np.arange(len(tried)), sizes.argmax(axis=1)]
            # The ratio is a smooth factor times the distances to the zeros.
            rates = np.column_stack([1 / (tops[:, None] - zeros), np.ones(len(tops))])
            steps = np.linalg.solve(rates, np.log(sizes.max(axis=1)))[:-1]
            gaps = np.diff([low, *zeros, high])
            moved.append(zeros + steps.clip(-_LONGEST_MOVE * gaps[:-1], _LONGEST_MOVE * gaps[1:]))
        return replace(self, zeros_ghz=tuple(moved))


def channel_nodes(orders: Sequence[int]) -> list[range]:
    """The resonators of each channel, from the junction outward."""
    ends = np.cumsum([len(orders) + 1, *orders]).tolist()
    return [range(*each) for each in pairwise(ends)]


def joined_filters(channels: Sequence[ChannelFilter]) -> Circuit:
    """The lone filters on one port, on a band that spans them all."""
    edges = np.array([each.band.edges_ghz for each in channels])
    band, builder = Band.between(edges.min(), edges.max()), Builder(len(channels) + 1)
    for port, each in enumerate(channels, start=1):
        low, high = band.omega(each.band.edges_ghz).tolist()
        nodes = [builder.node(own=-(low + high) / 2) for _ in range(each.order)]
        scales = np.sqrt([1, *[(high - low) / 2] * each.order, 1])
        values = chebyshev_couplings(each.order, each.return_loss_db) * scales[:-1] * scales[1:]
        for pair, value in zip(pairwise([0, *nodes, port]), values.tolist(), strict=True):
            builder.couple(*pair, value)
    return builder.circuit(band)


@lru_cache(maxsize=16)
def multiplexer(channels: tuple[ChannelFilter, ...]) -> tuple[Circuit, Ripples]:
    """The circuit whose common port is equiripple over each channel, and its reflection zeros."""
    circuit, ripples = joined_filters(channels), Ripples.of(channels)
    for depth in STAGES:
        circuit = _fitted(circuit, ripples, depth)
    for _ in range(_LEVELLINGS):
        ripples = ripples.levelled(partial(_response, circuit))
        circuit = _fitted(circuit, ripples, math.inf)
    return circuit, ripples


def depths(channels: Sequence[ChannelFilter]) -> dict[int, int]:
    """How many couplings each node is from port 1."""
    found = {0: 0}
    for port, nodes in enumerate(channel_nodes([each.order for each in channels]), start=1):
        found |= {node: depth for depth, node in enumerate([*nodes, port], start=1)}
    return found


def _response(circuit: Circuit, frequency_ghz: Reals) -> Complexes:
    return circuit.scattering(circuit.band.omega(frequency_ghz))


def _fitted(start: Circuit, ripples: Ripples, depth: float) -> Circuit:
    away, omega = depths(ripples.channels), start.band.omega(ripples.frequency_ghz)
    entries = [(node, node) for node in start.resonators] + start.couplings
    entries = [pair for pair in entries if max(away[node] for node in pair) <= depth]
    first = start.matrix[*np.transpose(entries)]

    @lru_cache(maxsize=1)
    def errors(steps: bytes) -> tuple[Reals, Reals]:
        moved = start.with_entries(entries, first + np.frombuffer(steps))
        return ripples.errors(*moved.linearised(omega, entries))

    found = least_squares(
        lambda x: errors(x.tobytes())[0],
        0 * first,
        lambda x: errors(x.tobytes())[1],
        method="lm",
        ftol=1e-4,
        max_nfev=100,
    )
    return start.with_entries(entries, first + found.x)
