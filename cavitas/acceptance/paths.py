"""What a circuit promises: which ports it joins, which it isolates, and in what balance."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cavitas.synthesis.circuit import Circuit

Entry = tuple[int, int]
"""An entry of S as (out, in), counted from 0."""


def entry_name(entry: Entry) -> str:
    """S21 for (1, 0); past nine ports, a comma parts the numbers."""
    return f"S{entry[0] + 1}{',' * (max(entry) > 8)}{entry[1] + 1}"


@dataclass(frozen=True)
class Balance:
    """Two paths that share a port, whose quotient first/second is `ratio` at every frequency."""

    first: Entry
    second: Entry
    ratio: complex


@dataclass(frozen=True)
class Paths:
    """The entries below the diagonal of S, sorted by what the circuit does with them."""

    through: tuple[Entry, ...]
    isolated: tuple[Entry, ...]
    balances: tuple[Balance, ...]

    @classmethod
    def of(cls, circuit: Circuit) -> Paths:
        """Read them off the lossless response, so that no topology needs a list of its own."""
        s = circuit.with_q({}).scattering(np.linspace(-1, 1, 33))
        entries = [(out, into) for into, out in combinations(range(circuit.ports), 2)]
        # A path holds its level across the band; a leak dips to nothing somewhere in it.
        through = [
            (out, into)
            for out, into in entries
            if np.abs(s[:, out, into]).min() > max(0.6 * np.abs(s[:, out, into]).max(), 1e-3)
        ]
        balances = []
        for first, second in combinations(through, 2):
            ratio = s[:, first[0], first[1]] / s[:, second[0], second[1]]
            if set(first) & set(second) and np.abs(ratio / ratio.mean() - 1).max() < 1e-3:
                balances.append(Balance(first, second, complex(ratio.mean())))
        isolated = [entry for entry in entries if entry not in through]
        return cls(tuple(through), tuple(isolated), tuple(balances))

    def among(self, known: np.ndarray) -> Paths:
        """Those whose entries are marked in a ports × ports table."""
        through, isolated = (
            tuple(e for e in group if known[e]) for group in (self.through, self.isolated)
        )
        return Paths(
            through, isolated, tuple(b for b in self.balances if known[b.first] and known[b.second])
        )
