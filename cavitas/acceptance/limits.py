"""From the limits that a user wrote, and the paths that they apply to, to requirements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cavitas.acceptance.passband import Imbalance, Isolation, LevelError, PhaseError, ReturnLoss
from cavitas.acceptance.paths import Balance, Entry, Path, Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.stopband import Rejection, ZeroDepth, ZeroError
from cavitas.acceptance.width import MAX_WIDENING_PERCENT, Widening
from cavitas.core.band import Band

USUAL_ZERO_ERROR = 0.03
"""The default limit on a zero's error, in bandwidths."""

_SEARCH_BANDWIDTHS = 0.5
"""A dip further than this from a zero is some other feature of the response."""


@dataclass(frozen=True)
class Limits:
    """What a part must reach over the band of each path. None is reported but not judged.

    `rejection` holds pairs of GHz and dB under the passband, for every path. Every path without
    zeros of its own has the `zeros_ghz`.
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


def band_requirements(
    limits: Limits,
    paths: Paths,
    band: Band,
    ports: int,
    widths_ghz: Mapping[Entry, float],
    usable_ghz: tuple[float, float],
) -> Iterator[Requirement]:
    """The requirements of one band, among them some with no entries.

    `widths_ghz` are the 3 dB widths that the paths should keep.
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
    widths = tuple(widths_ghz[entry] for entry in through)
    yield Requirement(Widening(widths, band), through, edges, MAX_WIDENING_PERCENT)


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
