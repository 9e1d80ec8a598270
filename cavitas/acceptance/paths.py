"""The paths of a part: which ports it connects, in what band and balance, and which it isolates."""

from __future__ import annotations

import cmath
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cavitas.core.arrays import Complexes
from cavitas.core.band import Band

Entry = tuple[int, int]
"""An entry of S as (out, in), counted from 0."""

_MIN_FRACTION_OF_PEAK = 0.6
"""A path keeps this fraction of its peak across the band, even with 3 dB ripple. Leakage dips."""

_MIN_TRANSMISSION = 1e-3
"""The least |S| of a path: −60 dB, twice as far down as any split that a spec may ask for."""

_TRACKING_TOLERANCE = 1e-3
"""Two paths of one response have a quotient that varies by less than this."""


def entry_name(entry: Entry) -> str:
    """S21 for (1, 0). With more than nine ports, a comma separates the numbers."""
    comma = "," if max(entry) > 8 else ""
    return f"S{entry[0] + 1}{comma}{entry[1] + 1}"


def lower_entry(ports: Iterable[int]) -> Entry:
    """The entry between two ports that lies below the diagonal of S."""
    into, out = sorted(ports)
    return out, into


@dataclass(frozen=True)
class Path:
    """A transmission path from the first of `ports` to the second, counted from 0.

    Attributes:
        band: Its pass band.
        level_db: How far it is under full transmission; None if the spec does not say.
        phase_deg: Relative to the other paths with its `response`; None if the spec does not say.
        zeros_ghz: Its own transmission zeros; None for those that all paths share.
        response: Any label. Paths with equal labels have one prototype, and so track each other.
    """

    ports: tuple[int, int]
    band: Band
    level_db: float | None = 0.0
    phase_deg: float | None = 0.0
    zeros_ghz: tuple[float, ...] | None = None
    response: Hashable = None

    @property
    def entry(self) -> Entry:
        """Its entry below the diagonal of S."""
        return lower_entry(self.ports)

    @property
    def amplitude(self) -> complex:
        """Its level and phase as one number."""
        phasor = cmath.rect(1, math.radians(self.phase_deg or 0))
        return 10 ** (-(self.level_db or 0) / 20) * complex(np.round(phasor, 15))


@dataclass(frozen=True)
class Balance:
    """Two paths whose quotient first/second should be `ratio` at every frequency."""

    first: Entry
    second: Entry
    ratio: complex


class _Circuit(Protocol):
    @property
    def band(self) -> Band: ...

    def with_q(self, unloaded_q: Mapping[int, float | None]) -> _Circuit: ...

    def scattering(self, omega: ArrayLike) -> Complexes: ...


@dataclass(frozen=True)
class Paths:
    """The entries below the diagonal of S, by what the part should do with them.

    `each` describes the entries of `through`, in their order. In a combiner, the inputs add at
    `common_port`, which is counted from 0.
    """

    through: tuple[Entry, ...]
    isolated: tuple[Entry, ...]
    balances: tuple[Balance, ...]
    each: tuple[Path, ...] = ()
    common_port: int = 0

    @classmethod
    def stated(cls, ports: int, paths: Iterable[Path]) -> Paths:
        """From these paths. Other entries are isolated; matching paths at one port are balanced."""
        each = tuple(sorted(paths, key=lambda path: path.entry[::-1]))
        through = tuple(path.entry for path in each)
        balances = tuple(
            Balance(first.entry, second.entry, first.amplitude / second.amplitude)
            for first, second in combinations(each, 2)
            if set(first.ports) & set(second.ports)
            and (first.band, first.response) == (second.band, second.response)
        )
        entries = map(lower_entry, combinations(range(ports), 2))
        return cls(through, tuple(e for e in entries if e not in through), balances, each)

    @classmethod
    def of(cls, circuit: _Circuit, faintest: float = _MIN_TRANSMISSION) -> Paths:
        """Infer the paths from a circuit's lossless response, for when no spec states them."""
        s = circuit.with_q({}).scattering(np.linspace(-1, 1, 33))
        lowest, highest = np.abs(s).min(axis=0), np.abs(s).max(axis=0)
        pairs = combinations(range(len(lowest)), 2)
        steady = (p for p in pairs if lowest[p] > max(_MIN_FRACTION_OF_PEAK * highest[p], faintest))
        found = cls.stated(len(lowest), (Path(pair, circuit.band, None, None) for pair in steady))
        balances = []
        for pair in found.balances:
            ratio = s[:, *pair.first] / s[:, *pair.second]
            if np.abs(ratio / ratio.mean() - 1).max() < _TRACKING_TOLERANCE:
                balances.append(replace(pair, ratio=complex(ratio.mean())))
        return replace(found, balances=tuple(balances))

    @property
    def bands(self) -> tuple[Band, ...]:
        """The different bands of the paths."""
        return tuple(dict.fromkeys(path.band for path in self.each))

    @property
    def to_common_port(self) -> dict[int, Path]:
        """The paths that end there, by their other port."""
        common = self.common_port
        return {sum(path.ports) - common: path for path in self.each if common in path.ports}

    @property
    def tracking_ports(self) -> list[set[int]]:
        """Groups of ports whose lines must be of equal length to preserve the balances."""
        groups: list[set[int]] = []
        for pair in self.balances:
            ports = set(pair.first) ^ set(pair.second)
            joined = ports.union(*(group for group in groups if group & ports))
            groups = [*(group for group in groups if not group & ports), joined]
        return groups

    def among(self, known: np.ndarray) -> Paths:
        """The subset whose entries are true in a ports × ports table."""
        return Paths(
            tuple(entry for entry in self.through if known[entry]),
            tuple(entry for entry in self.isolated if known[entry]),
            tuple(pair for pair in self.balances if known[pair.first] and known[pair.second]),
            tuple(path for path in self.each if known[path.entry]),
            self.common_port,
        )
