"""Where the masks of requirements lie in a plot of levels. It needs no matplotlib."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import skrf

from cavitas.acceptance.entries import OfEntry
from cavitas.acceptance.passband import Imbalance, entries_of
from cavitas.acceptance.requirement import Quantity, Requirement
from cavitas.acceptance.sampling import within
from cavitas.acceptance.stopband import Rejection, Stopband, ZeroDepth, ZeroError
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.core.arrays import Reals
from cavitas.core.networks import decibels, frequencies_ghz

_TITLES = {"dB": "Level", "deg": "Phase", "ns": "Delay variation"}

_BESIDE, _LEAST_BESIDE, _UNDER_A_DEEP_LIMIT_DB = 0.25, 0.02, 30.0
"""How far a limit's panel reaches: in its range's widths, at least in its frequency, and downward."""


@dataclass(frozen=True)
class KeepOut:
    """A response must not pass `level_db` over this range. It is shaded from there to `beyond_db`."""

    key: str
    range_ghz: tuple[float, float]
    level_db: float
    beyond_db: float


@dataclass(frozen=True)
class Point:
    """A response must pass below this point."""

    key: str
    frequency_ghz: float
    level_db: float


@dataclass(frozen=True)
class Window:
    """A zero must lie in this range."""

    key: str
    range_ghz: tuple[float, float]


Mask = KeepOut | Point | Window


def masks_of(
    requirements: Sequence[Requirement],
    quantities: tuple[type[Quantity], ...],
    network: skrf.Network | None,
    top_db: float = 0.0,
) -> Iterator[Mask]:
    """The masks of the limits on these quantities.

    Rejection is relative to the peak of the `network`. Imbalance is shaded out to ±`top_db`.
    """
    for each in requirements:
        quantity, limit, key, ends = each.quantity, each.limit, each.key, each.range_ghz
        if limit is None or not each.entries or not isinstance(quantity, quantities):
            continue
        if isinstance(quantity, ZeroError):
            yield Window(key, (quantity.zero_ghz - limit / 1e3, quantity.zero_ghz + limit / 1e3))
        elif isinstance(quantity, ZeroDepth):
            yield Point(key, quantity.zero_ghz, -limit)
        elif isinstance(quantity, Stopband):
            yield KeepOut(key, ends, level := -limit - max(quantity.levels_db), 0)
            if ends[0] == ends[1]:
                yield Point(key, ends[0], level)
        elif isinstance(quantity, InsertionLoss):
            for level in {-ideal - limit / quantity.hot for ideal in quantity.levels_db}:
                yield KeepOut(key, ends, level, level - limit / 4)
        elif isinstance(quantity, Rejection):
            assert network is not None
            inside = within(frequencies_ghz(network), quantity.passband.edges_ghz)
            peaks = decibels(entries_of(network.s[inside], each.entries))
            if np.isfinite(peaks).any():
                yield Point(key, ends[0], float(np.nanmax(peaks)) - quantity.level_db)
        elif isinstance(quantity, Imbalance):
            yield from (KeepOut(key, ends, sign * limit, sign * top_db) for sign in (-1, 1))
        else:
            yield KeepOut(key, ends, -limit, 0)


def lowest_db(masks: Sequence[Mask]) -> float:
    """The lowest level that has a mask, or else 0."""
    return min([0.0, *(each.level_db for each in masks if not isinstance(each, Window))])


@dataclass(frozen=True)
class LimitPanel:
    """The one or two bounds that a table of [[requirements.limits]] puts on a level, a phase or a delay."""

    bounds: tuple[Requirement, ...]
    quantity: OfEntry

    @property
    def name(self) -> str:
        """Such as S31/S21."""
        return self.quantity.name

    @property
    def unit(self) -> str:
        """That of the bounds."""
        return self.quantity.unit

    @property
    def title(self) -> str:
        """Such as `Phase of S31/S21`."""
        return f"{_TITLES[self.unit]} of {self.name}"

    @property
    def shown_ghz(self) -> tuple[float, float]:
        """The range, and some way to each side."""
        low, high = self.bounds[0].range_ghz
        beside = max(_BESIDE * (high - low), _LEAST_BESIDE * low)
        return low - beside, high + beside

    def curve(self, network: skrf.Network) -> Reals:
        """The quantity at each frequency of a network."""
        with np.errstate(invalid="ignore"):
            return self.quantity.curve(self.bounds[0], frequencies_ghz(network), network.s)

    def shown(self, frequency_ghz: Reals, curve: Reals) -> tuple[float, float]:
        """The ends of the vertical axis: past the bounds, and past the curve within their range."""
        inside = curve[within(frequency_ghz, self.bounds[0].range_ghz) & np.isfinite(curve)]
        values = np.append(inside, limits := [each.limit or 0.0 for each in self.bounds])
        if self.quantity.is_magnitude:
            return limits[0] - _UNDER_A_DEEP_LIMIT_DB, max(min(values.max() + 10, 1), values.max())
        room = max(np.ptp(values), self.bounds[0].ceiling) / 2
        return float(values.min() - room), float(values.max() + room)

    def masks(self, ends: tuple[float, float]) -> list[Mask]:
        """Shaded out to these ends of the axis. A limit at one frequency is a short bar."""
        low, high = self.bounds[0].range_ghz
        spare = _LEAST_BESIDE * low / 20 if low == high else 0.0
        return [
            KeepOut(
                each.key,
                (low - spare, high + spare),
                each.limit or 0.0,
                ends[not each.quantity.floor],
            )
            for each in self.bounds
        ]


def limit_panels(requirements: Sequence[Requirement]) -> list[LimitPanel]:
    """Those for the limits on single entries among these requirements."""
    groups: dict[tuple[int, str], tuple[list[Requirement], OfEntry]] = {}
    for each in requirements:
        if isinstance(of := each.quantity, OfEntry):
            groups.setdefault((of.number, of.unit), ([], of))[0].append(each)
    return [LimitPanel(tuple(bounds), of) for bounds, of in groups.values()]
