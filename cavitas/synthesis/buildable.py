"""The circuit that cavities can make, with the response of one that they cannot."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.synthesis.circuit import Circuit

_DETUNING = 12.0
"""In half bandwidths: so far off, a cavity's reactance is nearly constant across the band."""

_STRONGEST_K, _LOWEST_QE = 0.055, 13.0
"""About the strongest couplings that an iris gives, between cavities and to a port."""

_FAINTEST_K = 3e-4
"""A weaker coupling needs an iris too narrow for a cutter."""


def buildable(circuit: Circuit) -> Circuit:
    """The same nodes, with every one but the ports a resonator, and no doublets.

    A doublet becomes the triplet that is the same two resonators in another basis. A non-resonant
    node becomes a cavity that is tuned far off, and the rest is refitted for its slope.
    """
    circuit = _without_faint_diagonals(_without_doublets(circuit))
    idle = [
        node for node in range(circuit.ports, len(circuit.resonant)) if not circuit.resonant[node]
    ]
    if not idle:
        return circuit
    scale, fraction = np.ones(len(circuit.resonant)), circuit.band.fraction
    for node in idle:
        row = np.abs(circuit.matrix[node]) * circuit.linked[node] + 1e-12
        own = abs(circuit.matrix[node, node])
        scale[node] = min(
            math.sqrt(min(_DETUNING, 0.16 / fraction) / (own + 1e-12)),
            _STRONGEST_K / fraction / row[circuit.ports :].max(),
            1 / math.sqrt(_LOWEST_QE * fraction) / row[: circuit.ports].max(),
        )
        if own * scale[node] ** 2 < 1.5:
            raise SpecError(
                f"topology.section: the cavity for node {circuit.node_name(node)} would resonate too "
                "near the band; narrow the band, move the zero nearer, or use another section"
            )
    start = Circuit.of_resonators(
        circuit.ports, circuit.matrix * np.outer(scale, scale), circuit.band
    )
    entries = [(n, n) for n in circuit.resonators] + circuit.couplings
    omega = np.linspace(-3, 3, 61)
    wanted, weights = (
        np.abs(circuit.with_q({}).scattering(omega)),
        np.where(np.abs(omega) <= 1, 1, 0.3),
    )
    first = start.matrix[*np.transpose(entries)]

    def errors(values: Reals) -> Reals:
        sizes = np.abs(start.with_entries(entries, values).scattering(omega))
        return np.concatenate(
            [weights[:, None, None] * (sizes - wanted), 0.02 * (values - first)], axis=None
        )

    return start.with_entries(entries, least_squares(errors, first, max_nfev=30).x)


def _without_faint_diagonals(circuit: Circuit) -> Circuit:
    """Nearly symmetric zeros need a diagonal that no cutter can make; tuning stands in for it."""
    linked = circuit.linked
    faint = [
        (first, second)
        for first, second in circuit.couplings
        if (linked[first] & linked[second]).sum() == 2
        and abs(circuit.matrix[first, second]) * circuit.band.fraction < _FAINTEST_K
    ]
    return circuit.with_entries(faint, np.zeros(len(faint))) if faint else circuit


def _without_doublets(circuit: Circuit) -> Circuit:
    """Turn each pair that has the same two neighbours, so that only one of it meets the port."""
    linked, matrix = circuit.linked, circuit.matrix.copy()
    for pair in map(list, combinations(circuit.resonators, 2)):
        neighbours = np.flatnonzero(linked[pair[0]])
        if (
            len(neighbours) == 2
            and (linked[pair[0]] == linked[pair[1]]).all()
            and neighbours[0] < circuit.ports
        ):
            rotation = np.eye(len(matrix))
            rotation[np.ix_(pair, pair)] = np.linalg.qr(
                matrix[pair, neighbours[0], None], mode="complete"
            ).Q
            rotation[:, pair] *= np.sign(rotation[:, pair].T @ matrix[:, neighbours[1]])
            matrix = rotation.T @ matrix @ rotation
    return replace(circuit, matrix=np.where(np.abs(matrix) < 1e-9, 0.0, (matrix + matrix.T) / 2))
