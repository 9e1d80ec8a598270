"""The filtering 4 × 4 Butler matrix: four rings in a cycle, so that no two paths cross.

Each ring is the block of Rosenberg et al. with its ports on two opposite resonators. The other two
lead to the rings on either side. Rings of inputs and rings of outputs alternate.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.synthesis.builder import Builder
from cavitas.synthesis.chebyshev import chebyshev_couplings
from cavitas.synthesis.circuit import Circuit

INPUTS, OUTPUTS = range(4), range(4, 8)
PORTS = len(INPUTS) + len(OUTPUTS)

SIGNS = hadamard(4)[[0, 2, 1, 3]]
"""The sign of each path, as [input, output]. Every path is 6.02 dB down."""

LEAST_ORDER = 5
"""Two resonators in each of two rings, and one between them that gives the flanges room."""

_RING_PORTS = ((0, 1), (4, 5), (2, 3), (6, 7))
"""Of each ring in the cycle: the port that adds its two neighbours, and the one that subtracts them."""

_INVERTED_PORTS = (1, 7)
"""With these inverted, port 1 feeds all outputs in phase, and all inputs in phase add at port 5."""


class Quarter(NamedTuple):
    """The nodes of one ring, and of the chain that leads from its `right` to the next ring's `left`."""

    sum_port: int
    difference_port: int
    sum: int
    left: int
    difference: int
    right: int
    chain: range


def quarters(order: int) -> list[Quarter]:
    """In the order of the cycle."""
    found = []
    for number, ports in enumerate(_RING_PORTS):
        first = PORTS + number * order
        ring = (first, first + 1, first + 2, first + 3)
        found.append(Quarter(*ports, *ring, range(first + 4, first + order)))
    return found


def butler(return_loss_db: float, band: Band, order: int = LEAST_ORDER) -> Circuit:
    """Ports 1 to 4 each feed ports 5 to 8 equally, in phase or in antiphase, with a Chebyshev response.

    The inputs are isolated from each other at every frequency, and so are the outputs.

    Args:
        return_loss_db: Of the prototype.
        band: The equiripple band.
        order: The number of resonators on each path; 5 or more.

    Example:
        >>> butler(23, Band(12, 250))
        <Circuit: 8 ports, 20 resonators, 12 GHz, 250 MHz>
    """
    if order < LEAST_ORDER:
        raise SpecError(f"topology.order: a Butler matrix needs order {LEAST_ORDER} or more")
    at_port, in_ring, *between = chebyshev_couplings(order, return_loss_db)[:-2].tolist()
    builder, cycle = Builder(PORTS), quarters(order)
    for _ in range(len(cycle) * order):
        builder.node()
    for own, following in pairwise([*cycle, cycle[0]]):
        for port, node, sign in (
            (own.sum_port, own.sum, 1),
            (own.difference_port, own.difference, -1),
        ):
            builder.couple(port, node, -at_port if port in _INVERTED_PORTS else at_port)
            builder.couple(node, own.left, in_ring / np.sqrt(2))
            builder.couple(node, own.right, sign * in_ring / np.sqrt(2))
        steps = pairwise([own.right, *own.chain, following.left])
        for (first, second), value in zip(steps, between, strict=True):
            builder.couple(first, second, value)
    return builder.circuit(band)
