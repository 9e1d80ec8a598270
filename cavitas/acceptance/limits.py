"""Turns a user's limits, and the paths that they apply to, into requirements."""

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

PORT_PLACE_MM = 0.05
"""How far a port may lie from its given place: as far as its flange's holes may."""

POWER = Figure("breakdown_power_w", "breakdown power", "W", math.nan, floor=True)
MULTIPACTOR = Figure("multipactor_margin_db", "multipactor margin", "dB", math.nan, floor=True)
RISE = Figure("temperature_rise_k", "temperature rise", "K", math.nan)
LENGTH = Figure("length_mm", "length", "mm", math.nan)
SIZES = tuple(Figure(f"size_{axis}_mm", f"size along {axis}", "mm", math.nan) for axis in "xyz")
MASS = Figure("mass_g", "mass", "g", math.nan)
PORT_PLACE = Figure("port_place_error_mm", "error in the ports' places", "mm", math.nan)
YIELD = Figure("yield_percent", "yield", "%", math.nan, floor=True)
"""The figures that are not computed from S."""

_LOWEST_CUTOFF_FRACTION = 0.9
"""A stop band is solved down to this fraction of the cutoff. Below it, rejection only grows."""

_SEARCH_BANDWIDTHS = 0.5
"""A dip further than this from a zero is some other feature of the response."""


@dataclass(frozen=True)
class ChannelLimits:
    """The limits that apply only to the channel with this `band`; see `Limits`."""

    band: Band
    insertion_loss_db: float | None = None
    stopbands: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True)
class Limits:
    """The limits over the band of each path. A figure whose limit is None is only reported.

    `rejection` holds (GHz, dB below the pass band) for every path. `zeros_ghz` applies to each path
    without zeros of its own. `stopbands` holds (low GHz, high GHz, dB below the path's ideal
    level), and then True if that holds for all modes. With `data_sheet`, the 3 dB width is not limited. `others` are the limits that cannot be
    checked from S, as figures without a value. `channels` adds limits per channel. Temperature
    scales frequencies between the two factors of `drift`, and loss by up to `hot`.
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
    stopbands: tuple[tuple[float, ...], ...] = ()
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
    """The requirements of one band at 20 °C. Some of them may have no entries.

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
    yield from zero_limits(paths.each, band, limits, usable_ghz)
    if limits.data_sheet:
        levels = {entry: levels_db[entry] for entry in through}
        yield from _transmission(limits, levels, band, usable_ghz[0])
    else:
        widths = tuple(widths_ghz[entry] for entry in through)
        yield Requirement(Widening(widths, band), through, edges, MAX_WIDENING_PERCENT)


def _transmission(
    limits: Limits, levels: Mapping[Entry, float], band: Band, lowest_ghz: float
) -> Iterator[Requirement]:
    through, levels_db = tuple(levels), tuple(levels.values())
    loss, max_loss_db = InsertionLoss(levels_db, limits.hot), limits.insertion_loss_db
    stopbands = [("", "", limits.stopbands)]
    for number, channel in enumerate(limits.channels, start=1):
        if channel.band == band:
            prefix, suffix = f"channel_{number}_", f" of channel {number}"
            loss = replace(loss, key=prefix + loss.key, label=loss.label + suffix)
            max_loss_db = channel.insertion_loss_db or max_loss_db
            stopbands.append((prefix, suffix, channel.stopbands))
    yield Requirement(loss, through, band.edges_ghz, max_loss_db)
    if limits.ripple_db is not None:
        yield Requirement(Ripple(limits.hot), through, band.edges_ghz, limits.ripple_db)
    if limits.delay_variation_ns is not None:
        yield Requirement(DelayVariation(), through, band.edges_ghz, limits.delay_variation_ns)
    for prefix, suffix, ranges in stopbands:
        for number, (low, high, limit, *all_modes) in enumerate(ranges, start=1):
            where = f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
            key, label = f"{prefix}rejection_{number}_db", f"rejection{suffix} {where} GHz"
            label += " in all modes" * any(all_modes)
            start = max(low, _LOWEST_CUTOFF_FRACTION * min(lowest_ghz or high / 100, high))
            yield Requirement(
                Stopband(levels_db, key, label, any(all_modes)), through, (start, high), limit
            )


def balance_requirement(
    error: type[Imbalance | PhaseError], pairs: Sequence[Balance], band: Band, limit: float | None
) -> Requirement:
    """A limit on the level or the phase between pairs of paths."""
    against = error(tuple(pair.second for pair in pairs), tuple(pair.ratio for pair in pairs))
    return Requirement(against, tuple(pair.first for pair in pairs), band.edges_ghz, limit)


def _levels(paths: Sequence[Path], band: Band, limit: float) -> Iterator[Requirement]:
    yield Requirement(LevelError(), (), band.edges_ghz, limit)
    for path in paths:
        if path.level_db is not None:
            outputs = tuple(other.entry for other in paths if path.ports[0] in other.ports)
            error = LevelError(path.level_db, outputs)
            yield Requirement(error, (path.entry,), band.edges_ghz, limit)


def zero_limits(
    paths: Sequence[Path], band: Band, limits: Limits, usable_ghz: tuple[float, float]
) -> Iterator[Requirement]:
    """The requirements on the error and the depth of each zero of the paths in this band."""
    both = ((ZeroError, limits.zero_error_mhz), (ZeroDepth, limits.zero_depth_db))
    yield from (Requirement(quantity(), (), band.edges_ghz, limit) for quantity, limit in both)
    groups: dict[tuple[float, ...], list[Entry]] = {}
    for path in (each for each in paths if each.band == band):
        zeros = limits.zeros_ghz if path.zeros_ghz is None else path.zeros_ghz
        groups.setdefault(tuple(sorted(set(zeros))), []).append(path.entry)
    error_ghz = 1e-3 * (limits.zero_error_mhz or USUAL_ZERO_ERROR * band.bandwidth_mhz)
    window = max(1e-3 * _SEARCH_BANDWIDTHS * band.bandwidth_mhz, 2 * error_ghz)
    below, above = (usable_ghz[0], band.edges_ghz[0]), (band.edges_ghz[1], usable_ghz[1])
    for zeros, entries in groups.items():
        for zero in zeros:
            low, high = above if zero > band.center_ghz else below
            searched = (min(max(zero - window, low), zero), max(min(zero + window, high), zero))
            # Each zero has a dip of its own, so its near range ends half way to the next.
            halfway = (abs(zero - other) / 2 for other in zeros if other != zero)
            near = min([2 * error_ghz, *halfway])
            for quantity, limit in both:
                at_zero = quantity(zero, near, band.bandwidth_mhz)
                yield Requirement(at_zero, tuple(entries), searched, limit)
