"""The [requirements] table: a data sheet, from which cavitas chooses the circuit."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, StrictFloat, model_validator

from cavitas.core.guide import SIZES_MM, Guide
from cavitas.core.hints import unit_hint
from cavitas.spec.base import KeyFault, Table, require_between
from cavitas.spec.response import Accept, ImbalanceLimit, IsolationLimit, PhaseLimit

MAX_FRACTION = 0.25
"""The widest pass band. Past about 20 %, the first irises are nearly as wide as the guide."""

MIN_FRACTION = 1e-4

STOPBAND_REACH = 2
"""Stop bands may reach so many times the top of the pass band. TE40 is still cut off there."""

MAX_CHANNELS = 4

Range = tuple[StrictFloat, StrictFloat]


def require_rising(key: str, ends: tuple[float, float]) -> None:
    """Raise `KeyFault` for a range whose ends are swapped."""
    if ends[0] > ends[1]:
        raise KeyFault(key, f"the ends are swapped; write [{ends[1]:g}, {ends[0]:g}]")


class StopbandRange(Table):
    """Over this range every path must be this far down."""

    range_ghz: Range = Field(description="The lowest and the highest frequency")
    rejection_db: Annotated[StrictFloat, Field(gt=0, le=150)] = Field(
        description="How far every path is under its ideal split"
    )

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        require_rising("range_ghz", self.range_ghz)
        if self.range_ghz[0] < 0 or self.range_ghz[1] == 0:
            raise KeyFault("range_ghz", "must start at 0 or above, and end above 0")
        return self


def _check_passband(passband_ghz: tuple[float, float]) -> None:
    low, high = passband_ghz
    require_rising("passband_ghz", passband_ghz)
    for edge in passband_ghz:
        require_between("passband_ghz", edge, 0.001, 1100)
    if not MIN_FRACTION <= (fraction := (high - low) / math.sqrt(low * high)) <= MAX_FRACTION:
        raise KeyFault(
            "passband_ghz",
            f"the band is {100 * fraction:.3g} % wide, and must be "
            f"{100 * MIN_FRACTION:g} to {100 * MAX_FRACTION:g} %",
        )


def _check_outside(stopbands: Iterable[StopbandRange], passband_ghz: tuple[float, float]) -> None:
    low, high = passband_ghz
    for start, stop in (each.range_ghz for each in stopbands):
        if start <= high and stop >= low:
            raise KeyFault(
                "stopbands",
                f"{start:g} to {stop:g} GHz reaches into the pass band, {low:g} to {high:g} GHz",
            )


Stopbands = Annotated[tuple[StopbandRange, ...], Field(max_length=20)]
InsertionLoss = Annotated[StrictFloat, Field(gt=0, le=30)]


class Channel(Table):
    """What one channel of a multiplexer must do, between port 1 and its own port."""

    passband_ghz: Range = Field(description="The lowest and the highest frequency")
    insertion_loss_db: InsertionLoss | None = Field(
        default=None, description="By default that of [requirements]"
    )
    stopbands: Stopbands = Field(
        default=(), description="Ranges that it must reject, beside those of [requirements]"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_passband(self.passband_ghz)
        _check_outside(self.stopbands, self.passband_ghz)
        return self


class Requirements(Table):
    """What the part must do. Each limit holds as written, at every frequency of its range."""

    passband_ghz: Range | None = Field(
        default=None, description="The lowest and the highest frequency; not for a multiplexer"
    )
    return_loss_db: Annotated[StrictFloat, Field(ge=3, le=45)] | None = Field(
        default=None, description="At every port"
    )
    vswr: Annotated[StrictFloat, Field(ge=1.012, le=5.8)] | None = Field(
        default=None, description="In place of return_loss_db"
    )
    insertion_loss_db: InsertionLoss | None = Field(
        default=None, description="Of every path, beyond its ideal split"
    )
    stopbands: Stopbands = Field(default=(), description="Ranges that every path must reject")
    isolation_db: IsolationLimit = None
    imbalance_db: ImbalanceLimit = None
    phase_deg: PhaseLimit = None
    ripple_db: Annotated[StrictFloat, Field(gt=0, le=10)] | None = Field(
        default=None, description="Of each path's level over the pass band, peak to peak"
    )
    delay_variation_ns: Annotated[StrictFloat, Field(gt=0, le=1e4)] | None = Field(
        default=None, description="Of each path's group delay over the pass band, peak to peak"
    )
    power_w: Annotated[StrictFloat, Field(gt=0, le=1e9)] | None = Field(
        default=None, description="The peak power into any one port, without breakdown in air"
    )
    altitude_m: Annotated[StrictFloat, Field(ge=0, le=20_000)] | None = Field(
        default=None, description="Where power_w must be carried; by default at sea level"
    )
    max_length_mm: Annotated[StrictFloat, Field(ge=1, le=1e5)] | None = Field(
        default=None, description="From port to port of an in-line filter; else the longest side"
    )
    channels: tuple[Channel, ...] | None = Field(
        default=None, description="Of a multiplexer; channel n ends at port n + 1"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is not None:
            self._check_channels(self.channels)
        elif self.passband_ghz:
            _check_passband(self.passband_ghz)
        else:
            raise KeyFault("passband_ghz", "is missing")
        if self.return_loss_db is None and self.vswr is None:
            raise KeyFault("return_loss_db", "is missing; give it, or vswr")
        if self.return_loss_db and self.vswr:
            raise KeyFault("vswr", "give either return_loss_db or vswr, not both")
        if self.altitude_m is not None and self.power_w is None:
            raise KeyFault("altitude_m", "is for power_w, which is missing")
        for passband in self.passbands_ghz:
            _check_outside(self.stopbands, passband)
        for each in self.stopbands:
            self._check_reach("stopbands", each.range_ghz[1])
        for each in (each for channel in self.channels or () for each in channel.stopbands):
            self._check_reach("channels.stopbands", each.range_ghz[1])
        return self

    def _check_channels(self, channels: tuple[Channel, ...]) -> None:
        if self.passband_ghz:
            raise KeyFault("passband_ghz", "each of the channels has its own; leave this one out")
        if not 2 <= len(channels) <= MAX_CHANNELS:
            raise KeyFault(
                "channels", f"a multiplexer has 2 to {MAX_CHANNELS}, and this has {len(channels)}"
            )
        rising = sorted((each.passband_ghz, number) for number, each in enumerate(channels, 1))
        for ((_, end), lower), ((start, _), upper) in pairwise(rising):
            if start < end:
                raise KeyFault(
                    "channels.passband_ghz",
                    f"channels {lower} and {upper} overlap; channel {upper} starts at {start:g} GHz, "
                    f"and must start at {end:g} GHz or above, where channel {lower} ends",
                )
        for key in ("imbalance_db", "phase_deg"):
            if getattr(self, key):
                raise KeyFault(key, "is for paths that share a band, and channels do not")

    def _check_reach(self, key: str, stop: float) -> None:
        low, high = self.span_ghz
        if stop > (most := STOPBAND_REACH * high):
            raise KeyFault(
                key,
                f"{stop:g} GHz is past {most:g} GHz, twice the top of the pass band, which is as "
                f"far as a part is solved{unit_hint(stop, low / 10, most)}",
            )
        if stop < low / 100:
            raise KeyFault(
                key,
                f"{stop:g} GHz is under a hundredth of the pass band"
                f"{unit_hint(stop, low / 10, most)}",
            )

    @property
    def passbands_ghz(self) -> tuple[tuple[float, float], ...]:
        """The one pass band, or that of each channel."""
        if self.passband_ghz:
            return (self.passband_ghz,)
        return tuple(each.passband_ghz for each in self.channels or ())

    @property
    def span_ghz(self) -> tuple[float, float]:
        """From the lowest frequency that must pass to the highest."""
        return min(self.passbands_ghz)[0], max(self.passbands_ghz)[1]

    @property
    def passband_key(self) -> str:
        """Where the pass bands are written, for messages."""
        return f"requirements.{'channels.' if self.channels else ''}passband_ghz"

    @property
    def center_ghz(self) -> float:
        """The geometric mean of the ends of `span_ghz`."""
        return math.sqrt(math.prod(self.span_ghz))

    @property
    def match_db(self) -> float:
        """The limit on return loss, however it was written."""
        if self.vswr:
            return 20 * math.log10((self.vswr + 1) / (self.vswr - 1))
        return self.return_loss_db or 0.0

    @property
    def accept(self) -> Accept:
        """The limits that [accept] can state too."""
        return Accept(
            return_loss_db=self.match_db,
            isolation_db=self.isolation_db,
            imbalance_db=self.imbalance_db,
            phase_deg=self.phase_deg,
        )

    def check_in(self, guide: Guide) -> None:
        """Raise `KeyFault` unless the guide has one mode over all of each pass band."""
        (first, last), (low, high) = self.span_ghz, guide.usable_ghz
        if low <= first and last <= high:
            return
        advice = "change the guide"
        if last / first > high / low:
            advice = "no guide of this shape carries so much; move the channels together"
        elif self.channels and not guide.board and (name := _size_for(first, last)):
            advice = f'use size = "{name}"'
        raise KeyFault(
            self.passband_key,
            f"{first:g} to {last:g} GHz leaves the guide's single-mode range, "
            f"{low:.4g} to {high:.4g} GHz; {advice}",
        )


def _size_for(first_ghz: float, last_ghz: float) -> str | None:
    """The standard guide that has this range furthest inside its own."""

    def room(name: str) -> float:
        low, high = Guide(*SIZES_MM[name], 0).usable_ghz
        return min(first_ghz / low, high / last_ghz)

    return name if room(name := max(SIZES_MM, key=room)) >= 1 else None
