"""From the limits that a user wrote, and the paths that they apply to, to requirements."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.passband import Imbalance, Isolation, LevelError, PhaseError, ReturnLoss
from cavitas.acceptance.paths import Balance, Entry, Path, Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.stopband import Rejection, Stopband, ZeroDepth, ZeroError
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss, Ripple
from cavitas.acceptance.width import MAX_WIDENING_PERCENT, Widening
from cavitas.core.band import Band

USUAL_ZERO_ERROR = 0.03
"""The default limit on a zero's error, in bandwidths."""

POWER = Figure("breakdown_power_w", "breakdown power", "W", math.nan, floor=True)
LENGTH = Figure("length_mm", "length", "mm", math.nan)
YIELD = Figure("yield_percent", "yield", "%", math.nan, floor=True)
"""The figures that are not read from S."""

_UNDER_CUTOFF = 0.9
"""A stop band is solved down to this share of the cutoff. Further down, ever less passes."""

_SEARCH_BANDWIDTHS = 0.5
"""A dip further than this from a zero is some other feature of the response."""


@dataclass(frozen=True)
class ChannelLimits:
    """What the channel with this `band` must reach alone; see `Limits`."""

    band: Band
    insertion_loss_db: float | None = None
    stopbands: tuple[tuple[float, float, float], ...] = ()


@dataclass(frozen=True)
class Limits:
    """What a part must reach over the band of each path. None is reported but not judged.

    `rejection` holds pairs of GHz and dB under the passband, for every path. Every path without
    zeros of its own has the `zeros_ghz`. `stopbands` are two ends in GHz, and dB under each
    path's ideal level. A `data_sheet` has no limit on the 3 dB width. `others` are the limits that
    no S shows, as figures without a value. Each of the `channels` has figures of its own.

    Temperature scales the part's frequencies between the two factors of `drift`, and its loss by
    up to `hot`.
    """

    return_loss_db: float
    isolation_db: float | None = None
    imbalance_db: float | None = None
    phase_deg: float | None = None
    rejection: tuple[tuple[float, float], ...] = ()
    zeros_ghz: tuple[float, ...] = ()
    zero_error_mhz: float | None = None
    zero_depth_db: float | None = None
    level_error_db: float | None = None
    insertion_loss_db: float | None = None
    ripple_db: float | None = None
    delay_variation_ns: float | None = None
    stopbands: tuple[tuple[float, float, float], ...] = ()
    data_sheet: bool = False
    others: tuple[Figure, ...] = ()
    drift: tuple[float, float] = (1.0, 1.0)
    hot: float = 1.0
    channels: tuple[ChannelLimits, ...] = ()


def band_requirements(
    limits: Limits,
    paths: Paths,
    band: Band,
    ports: int,
    widths_ghz: Mapping[Entry, float],
    usable_ghz: tuple[float, float],
    levels_db: Mapping[Entry, float],
) -> Iterator[Requirement]:
    """The requirements of one band at 20 °C, among them some with no entries.

    `widths_ghz` are the 3 dB widths that the paths should keep, and `levels_db` their ideal splits.
    """
    own, edges = [path for path in paths.each if path.band == band], band.edges_ghz
    through = tuple(path.entry for path in own)
    # A port that only other bands use need not be matched in this one.
    idle = {p for path in paths.each for p in path.ports} - {p for path in own for p in path.ports}
    matched = tuple((port, port) for port in range(ports) if port not in idle)
    yield Requirement(ReturnLoss(), matched, edges, limits.return_loss_db)
    yield Requirement(Isolation(), paths.isolated, edges, limits.isolation_db)
    balances = [pair for pair in paths.balances if pair.first in through]
    yield balance_requirement(Imbalance, balances, band, limits.imbalance_db)
    yield balance_requirement(PhaseError, balances, band, limits.phase_deg)
    if limits.level_error_db is not None:
        yield from _levels(own, band, limits.level_error_db)
    for at, level_db in limits.rejection:
        yield Requirement(Rejection(level_db, band), through, (at, at), 0)
    yield from _zeros(own, band, limits, usable_ghz)
    if limits.data_sheet:
        levels = tuple(levels_db[entry] for entry in through)
        yield from _transmission(limits, through, levels, band, usable_ghz[0])
    else:
        widths = tuple(widths_ghz[entry] for entry in through)
        yield Requirement(Widening(widths, band), through, edges, MAX_WIDENING_PERCENT)


def _transmission(
    limits: Limits,
    through: tuple[Entry, ...],
    levels_db: tuple[float, ...],
    band: Band,
    lowest_ghz: float,
) -> Iterator[Requirement]:
    loss, most = InsertionLoss(levels_db, limits.hot), limits.insertion_loss_db
    stopbands = [("", "", limits.stopbands)]
    for number, channel in enumerate(limits.channels, start=1):
        if channel.band == band:
            prefix, whose = f"channel_{number}_", f" of channel {number}"
            loss = replace(loss, key=prefix + loss.key, label=loss.label + whose)
            most = channel.insertion_loss_db or most
            stopbands.append((prefix, whose, channel.stopbands))
    yield Requirement(loss, through, band.edges_ghz, most)
    for quantity, limit in (
        (Ripple(limits.hot), limits.ripple_db),
        (DelayVariation(), limits.delay_variation_ns),
    ):
        if limit is not None:
            yield Requirement(quantity, through, band.edges_ghz, limit)
    for prefix, whose, ranges in stopbands:
        for number, (low, high, limit) in enumerate(ranges, start=1):
            where = f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
            key, label = f"{prefix}rejection_{number}_db", f"rejection{whose} {where} GHz"
            start = max(low, _UNDER_CUTOFF * min(lowest_ghz or high / 100, high))
            yield Requirement(Stopband(levels_db, key, label), through, (start, high), limit)


def balance_requirement(
    quantity: type[Imbalance | PhaseError],
    balances: Sequence[Balance],
    band: Band,
    limit: float | None,
) -> Requirement:
    """A limit on the level or the phase between pairs of paths."""
    against = quantity(tuple(b.second for b in balances), tuple(b.ratio for b in balances))
    return Requirement(against, tuple(b.first for b in balances), band.edges_ghz, limit)


def _levels(paths: Sequence[Path], band: Band, limit: float) -> Iterator[Requirement]:
    yield Requirement(LevelError(), (), band.edges_ghz, limit)
    for path in paths:
        if path.level_db is not None:
            outputs = tuple(other.entry for other in paths if path.ports[0] in other.ports)
            yield Requirement(
                LevelError(path.level_db, outputs), (path.entry,), band.edges_ghz, limit
            )


def _zeros(
    paths: Sequence[Path], band: Band, limits: Limits, usable_ghz: tuple[float, float]
) -> Iterator[Requirement]:
    both = ((ZeroError, limits.zero_error_mhz), (ZeroDepth, limits.zero_depth_db))
    yield from (Requirement(quantity(), (), band.edges_ghz, limit) for quantity, limit in both)
    groups: dict[tuple[float, ...], list[Entry]] = {}
    for path in paths:
        zeros = limits.zeros_ghz if path.zeros_ghz is None else path.zeros_ghz
        groups.setdefault(tuple(sorted(set(zeros))), []).append(path.entry)
    error_ghz = 1e-3 * (limits.zero_error_mhz or USUAL_ZERO_ERROR * band.bandwidth_mhz)
    reach = max(1e-3 * _SEARCH_BANDWIDTHS * band.bandwidth_mhz, 2 * error_ghz)
    below, above = (usable_ghz[0], band.edges_ghz[0]), (band.edges_ghz[1], usable_ghz[1])
    for zeros, entries in groups.items():
        for zero in zeros:
            low, high = above if zero > band.center_ghz else below
            searched = (min(max(zero - reach, low), zero), max(min(zero + reach, high), zero))
            # Each zero has a dip of its own, so its near range ends half way to the next.
            near = min(
                [2 * error_ghz, *(abs(zero - other) / 2 for other in zeros if other != zero)]
            )
            for quantity, limit in both:
                where = quantity(zero, near, band.bandwidth_mhz)
                yield Requirement(where, tuple(entries), searched, limit)
