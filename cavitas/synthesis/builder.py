"""Putting a circuit together node by node."""

import numpy as np

from cavitas.core.band import Band
from cavitas.synthesis.circuit import Circuit


class Builder:
    """A circuit under construction. Ports are nodes 0 to `ports` − 1."""

    def __init__(self, ports: int) -> None:
        self.ports = ports
        self.resonant = [False] * ports
        self.entries: dict[tuple[int, int], float] = {}

    def node(self, resonant: bool = True, own: float = 0.0) -> int:
        """Add a node whose diagonal entry is `own`, and return its number."""
        self.resonant.append(resonant)
        number = len(self.resonant) - 1
        self.couple(number, number, own)
        return number

    def couple(self, first: int, second: int, value: float) -> None:
        """Add to an entry."""
        key = (min(first, second), max(first, second))
        self.entries[key] = self.entries.get(key, 0.0) + value

    def circuit(self, band: Band) -> Circuit:
        """The lossless circuit, with non-resonant nodes moved behind the resonators."""
        size = len(self.resonant)
        matrix = np.zeros((size, size))
        for (first, second), value in self.entries.items():
            matrix[first, second] = matrix[second, first] = value
        order = sorted(range(size), key=lambda n: n >= self.ports and not self.resonant[n])
        resonant = tuple(self.resonant[node] for node in order)
        return Circuit(self.ports, matrix[np.ix_(order, order)], resonant, (None,) * size, band)
