"""Trees of four-port blocks: dividers, and the eight-port of Rosenberg et al."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.synthesis.builder import Builder
from cavitas.synthesis.chebyshev import chebyshev_couplings
from cavitas.synthesis.circuit import Circuit

EIGHT_PORT_PORTS = ((3, 2, 5, 4), (1, 6, 7))
"""The outputs from right to left, and each block's side port, counted from 0."""

COMPACT_OUTPUTS = (4, 8)
"""Equal dividers whose blocks touch each other. In the others, spare resonators go between the levels."""


def divider_ports(outputs: int) -> tuple[range, range]:
    """The outputs and the side ports of a divider, counted from 0."""
    return range(1, outputs + 1), range(outputs + 1, 2 * outputs)


class Block(NamedTuple):
    """One ring of a tree: its level, from 0, and the places among the outputs of those on each side."""

    level: int
    first: range
    second: range


def levels_of(outputs: int) -> int:
    """The levels of blocks that so many outputs need."""
    return (outputs - 1).bit_length()


def spaced_order(levels: int) -> int:
    """The order that leaves one plain resonator between each two levels of blocks."""
    return 3 * levels - 1


def blocks_of(powers: Sequence[float]) -> list[Block]:
    """Breadth first. Each divides its outputs as nearly in halves of the power as the levels allow."""
    found, waiting = [], [(0, range(len(powers)))]
    for level, fed in waiting:
        most = 2 ** (levels_of(len(powers)) - level - 1)
        cuts = range(max(len(fed) - most, 1), min(most, len(fed) - 1) + 1)
        lead = np.cumsum([0, *powers[fed.start : fed.stop]])
        cut = cuts[int(np.abs(2 * lead[cuts] - lead[-1]).argmin())]
        found.append(Block(level, fed[:cut], fed[cut:]))
        waiting += [(level + 1, each) for each in (fed[:cut], fed[cut:]) if len(each) > 1]
    return found


def powers_of(levels_db: Sequence[float]) -> list[float]:
    """The fraction of all power that each output gets."""
    powers = 10 ** (-np.array(levels_db) / 10)
    return (powers / powers.sum()).tolist()


def eight_port(
    return_loss_db: float,
    band: Band,
    order: int = 5,
    side_order: int = 3,
    side_return_loss_db: float | None = None,
) -> Circuit:
    """Ports 1 and 2 each feed ports 3 to 6; port 7 feeds 3 and 4, and port 8 feeds 5 and 6.

    See Rosenberg, Salehi, Amari and Bornemann, IEEE Trans. MTT, 2014.

    Args:
        return_loss_db: Of the prototype of the 6 dB paths.
        band: The equiripple band.
        order: Of the 6 dB paths; 4 or more.
        side_order: Of the 3 dB paths. If it equals `order`, every port has the prototype's match,
            and every isolation is exact.
        side_return_loss_db: Of their prototype; by default one with nearly the same port coupling.

    Example:
        >>> eight_port(26, Band(11, 400))
        <Circuit: 8 ports, 16 resonators, 11 GHz, 400 MHz>
    """
    side = (side_order, side_loss_db(return_loss_db, order, side_order, side_return_loss_db))
    return _tree(band, (order, return_loss_db), side, EIGHT_PORT_PORTS, [1.0] * 4)


def divider(
    outputs: int,
    return_loss_db: float,
    band: Band,
    order: int | None = None,
    side_order: int | None = None,
    side_return_loss_db: float | None = None,
    levels_db: Sequence[float] | None = None,
) -> Circuit:
    """Port 1 feeds the next `outputs` ports in phase. The rest take loads, block by block.

    The load branches repeat the filter before their block, which makes the isolation exact.

    Args:
        outputs: From 2 to 16. One that has fewer blocks before it than others has plain resonators instead.
        return_loss_db: Of the prototype.
        band: The equiripple band.
        order: Of each path; by default the least, which is two for each level of blocks.
        side_order: Shortens the load branches of the last level.
        side_return_loss_db: Of their prototype; by default one with nearly the same port coupling.
        levels_db: How far each output is under the strongest; by default they are equal.

    Example:
        >>> divider(4, 23, Band(11, 200))
        <Circuit: 8 ports, 16 resonators, 11 GHz, 200 MHz>
    """
    order = order or 2 * levels_of(outputs)
    side_order = side_order or order
    side = (side_order, side_loss_db(return_loss_db, order, side_order, side_return_loss_db))
    if len(powers := powers_of(levels_db or [0.0] * outputs)) != outputs:
        raise SpecError(f"topology.levels_db: has {len(powers)} levels, for {outputs} outputs")
    is_spaced = bool(levels_db) or outputs not in COMPACT_OUTPUTS
    return _tree(band, (order, return_loss_db), side, divider_ports(outputs), powers, is_spaced)


def side_loss_db(return_loss_db: float, order: int, side_order: int, given: float | None) -> float:
    """The return loss of the short paths.

    By default it is the whole number of dB whose prototype has nearly the main one's port
    coupling, since both paths end in the same iris.
    """
    if given is not None or side_order == order:
        return given or return_loss_db
    wanted = chebyshev_couplings(order, return_loss_db)[0]
    return round(brentq(lambda loss: chebyshev_couplings(side_order, loss)[0] - wanted, 0.01, 400))


def _tree(
    band: Band,
    main: tuple[int, float],
    side: tuple[int, float],
    ports: Sequence[Sequence[int]],
    powers: Sequence[float],
    is_spaced: bool = False,
) -> Circuit:
    """Blocks breadth first, each with resonators 1 to 4, then the resonators before the ports.

    In a block, 1 is fed from upstream, 2 and 4 lead on, 3 leads to the side port, and 2–3 is the
    negative coupling. `ports` are the outputs, on resonators 2 and 4 of the last level, and the
    side ports. If `is_spaced`, spare resonators first go between the levels, which makes room.
    """
    outputs, sides = ports
    levels, plan = levels_of(len(outputs)), blocks_of(powers)
    extra = main[0] - 2 * levels
    if extra < 0:
        raise SpecError(f"topology.order: {len(outputs)} outputs need order {2 * levels} or more")
    if not 2 <= side[0] <= main[0]:
        raise SpecError(f"topology.side_order: must be from 2 to the order, {main[0]}")
    line = chebyshev_couplings(*main).tolist()
    builder = Builder(2 * len(outputs))
    # How many of the resonators that the blocks do not need lie before each level.
    spacers = [min(extra, level) if is_spaced else 0 for level in range(levels)]
    before = [extra - spacers[-1] + each for each in spacers]
    blocks = [[builder.node() for _ in range(4)] for _ in sides]

    def branch(port: int, end: int, couplings: Sequence[float]) -> None:
        nodes = [port, *(builder.node() for _ in couplings[1:]), end]
        for (first, second), value in zip(pairwise(nodes), couplings, strict=True):
            builder.couple(first, second, value)

    branch(0, blocks[0][0], line[: before[0] + 1])
    entries = {
        range(b.first.start, b.second.stop): own[0] for b, own in zip(plan, blocks, strict=True)
    }
    for side_port, (level, *fed), (one, two, three, four) in zip(sides, plan, blocks, strict=True):
        at = before[level] + 2 * level + 1
        *lead, joint = chebyshev_couplings(*side)[:-1] if level == levels - 1 else line[: at + 1]
        branch(side_port, three, lead)
        shares = [sum(powers[n] for n in each) for each in fed]
        first, second = (math.sqrt(each / sum(shares)) for each in shares)
        for node, own, from_main, from_side in (
            (two, fed[0], first, -second),
            (four, fed[1], second, first),
        ):
            builder.couple(one, node, line[at] * from_main)
            builder.couple(three, node, joint * from_side)
            if own in entries:
                branch(node, entries[own], line[at + 1 : before[level + 1] + 2 * level + 3])
            else:
                branch(outputs[own[0]], node, line[:at:-1])
    return builder.circuit(band)
