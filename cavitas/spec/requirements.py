"""The [requirements] table: a data sheet, from which cavitas chooses the circuit."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated

from pydantic import Field, StrictFloat

from cavitas.core.guide import SIZES_MM, Guide
from cavitas.core.hints import unit_hint
from cavitas.spec.base import (
    KeyFault,
    Pair,
    Table,
    one_of,
    optional,
    require_between,
    require_rising,
)
from cavitas.spec.entry_limits import EntryLimit
from cavitas.spec.response import Accept, ImbalanceLimit, IsolationLimit, PhaseLimit

MAX_FRACTION = 0.25
"""The widest pass band. Past about 20 %, the first irises are nearly as wide as the guide."""

MIN_FRACTION = 1e-4

MAX_STEPPED_FRACTION = 0.6
"""That of a stepped guide: all that one mode can carry."""

STOPBAND_REACH, PLANAR_REACH = 5, 2
"""Stop bands may reach so many times the top of the pass band. Where only the planar FEM can solve a
part, the second holds: TE40 is still cut off there."""

MAX_RISE_K, _FIRST_RISE_K = 200.0, 5.0
"""Unless it is written, a design first allows the second for heating. A block on a baseplate needs less."""

_OF_A_POWER = {
    "altitude_m": "power_w",
    "multipactor_margin_db": "power_w",
    "max_rise_k": "average_power_w",
}

MAX_CHANNELS, MAX_LIMITS = 4, 100

_OF_THE_PASS_BAND = (
    "return_loss_db", "vswr", "insertion_loss_db", "stopbands", "isolation_db", "imbalance_db",
    "phase_deg", "ripple_db", "delay_variation_ns",
)  # fmt: skip


class StopbandRange(Table):
    """Over this range every path must be this far down."""

    range_ghz: Pair = Field(description="The lowest and the highest frequency")
    rejection_db: StrictFloat = Field(
        description="How far every path is under its ideal split", gt=0, le=150
    )
    modes: Annotated[str, one_of(["TE10", "all"])] | None = optional(
        "What goes in: TE10, the default, or the worst of all modes"
    )

    @property
    def is_for_all_modes(self) -> bool:
        """Whether the limit holds whichever mode goes in."""
        return self.modes == "all"

    def _check(self) -> None:
        require_rising("range_ghz", self.range_ghz)
        if self.range_ghz[0] < 0 or self.range_ghz[1] == 0:
            raise KeyFault("range_ghz", "must start at 0 or above, and end above 0")


def check_passband(passband_ghz: tuple[float, float], widest: float = MAX_STEPPED_FRACTION) -> None:
    """Raise `KeyFault` unless it rises, and is at most this fraction of its centre wide."""
    low, high = passband_ghz
    require_rising("passband_ghz", passband_ghz)
    for edge in passband_ghz:
        require_between("passband_ghz", edge, 0.001, 1100)
    if not MIN_FRACTION <= (fraction := (high - low) / math.sqrt(low * high)) <= widest:
        allowed = f"{100 * MIN_FRACTION:g} to {100 * widest:g} %"
        message = f"the band is {100 * fraction:.3g} % wide, and must be {allowed}"
        raise KeyFault("passband_ghz", message)


def _check_outside(stopbands: Iterable[StopbandRange], passband_ghz: tuple[float, float]) -> None:
    low, high = passband_ghz
    for start, stop in (each.range_ghz for each in stopbands):
        if start <= high and stop >= low:
            passband = f"the pass band, {low:g} to {high:g} GHz"
            raise KeyFault("stopbands", f"{start:g} to {stop:g} GHz reaches into {passband}")


Stopbands = Annotated[tuple[StopbandRange, ...], Field(max_length=20)]
Side = Annotated[StrictFloat, Field(ge=1, le=1e5)]
InsertionLoss = Annotated[StrictFloat, Field(gt=0, le=30)]


class Channel(Table):
    """What one channel of a multiplexer must do, between port 1 and its own port."""

    passband_ghz: Pair = Field(description="The lowest and the highest frequency")
    insertion_loss_db: InsertionLoss | None = optional("By default that of [requirements]")
    stopbands: Stopbands = optional(
        "Ranges that it must reject, beside those of [requirements]", default=()
    )

    def _check(self) -> None:
        check_passband(self.passband_ghz)
        _check_outside(self.stopbands, self.passband_ghz)


class Requirements(Table):
    """What the part must do. Each limit holds as written, at every frequency of its range."""

    passband_ghz: Pair | None = optional(
        "The lowest and the highest frequency; not for a multiplexer"
    )
    return_loss_db: StrictFloat | None = optional("At every port", ge=3, le=45)
    vswr: StrictFloat | None = optional("In place of return_loss_db", ge=1.012, le=5.8)
    insertion_loss_db: InsertionLoss | None = optional("Of every path, beyond its ideal split")
    stopbands: Stopbands = optional("Ranges that every path must reject", default=())
    isolation_db: IsolationLimit = None
    imbalance_db: ImbalanceLimit = None
    phase_deg: PhaseLimit = None
    ripple_db: StrictFloat | None = optional(
        "Of each path's level over the pass band, peak to peak", gt=0, le=10
    )
    delay_variation_ns: StrictFloat | None = optional(
        "Of each path's group delay over the pass band, peak to peak", gt=0, le=1e4
    )
    power_w: StrictFloat | None = optional(
        "The peak power into any one port, or into each input, without breakdown", gt=0, le=1e9
    )
    multipactor_margin_db: StrictFloat | None = optional("In vacuum, over power_w", ge=0, le=40)
    average_power_w: StrictFloat | None = optional(
        "Into any one port, or into each input; it heats the part", gt=0, le=1e7
    )
    max_rise_k: StrictFloat | None = optional(
        "The most that average_power_w may heat the part; by default what it needs",
        gt=0,
        le=MAX_RISE_K,
    )
    altitude_m: StrictFloat | None = optional(
        "Where power_w must be carried; by default at sea level", ge=0, le=20_000
    )
    max_length_mm: StrictFloat | None = optional(
        "From port to port of an in-line filter; else the longest side", ge=1, le=1e5
    )
    max_size_mm: tuple[Side, Side, Side] | None = optional(
        "Of the metal with its flanges, along x, y and z; z is through the lid"
    )
    max_mass_g: StrictFloat | None = optional("Of the metal, without screws", gt=0, le=1e7)
    channels: tuple[Channel, ...] | None = optional(
        "Of a multiplexer; channel n ends at port n + 1"
    )
    limits: tuple[EntryLimit, ...] | None = optional(
        "On any entry of S, or on a ratio of two; alone they need no pass band",
        min_length=1,
        max_length=MAX_LIMITS,
    )

    def _check(self) -> None:
        if self.channels is not None:
            self._check_channels(self.channels)
        elif self.passband_ghz:
            check_passband(self.passband_ghz)
        elif not self.limits:
            raise KeyFault("passband_ghz", "is missing")
        elif needing := [key for key in _OF_THE_PASS_BAND if getattr(self, key)]:
            raise KeyFault("passband_ghz", f"is missing, and {needing[0]} needs it")
        if self.passbands_ghz and self.return_loss_db is None and self.vswr is None:
            raise KeyFault("return_loss_db", "is missing; give it, or vswr")
        if self.return_loss_db and self.vswr:
            raise KeyFault("vswr", "give either return_loss_db or vswr, not both")
        for key, power in _OF_A_POWER.items():
            if getattr(self, key) is not None and getattr(self, power) is None:
                raise KeyFault(key, f"is for {power}, which is missing")
        if (self.average_power_w or 0) > (self.power_w or math.inf):
            raise KeyFault("average_power_w", "is over power_w, which is the peak")
        for passband in self.passbands_ghz:
            _check_outside(self.stopbands, passband)
        self._check_reach("stopbands", self.stopbands)
        for channel in self.channels or ():
            self._check_reach("channels.stopbands", channel.stopbands)

    @property
    def longest_mm(self) -> float | None:
        """The most that a part may measure end to end, if it cannot be folded."""
        limits = self.max_length_mm, self.max_size_mm and max(self.max_size_mm[:2])
        return min(filter(None, limits), default=None)

    def _check_channels(self, channels: tuple[Channel, ...]) -> None:
        if self.passband_ghz:
            raise KeyFault("passband_ghz", "each of the channels has its own; leave this one out")
        if not 2 <= (n := len(channels)) <= MAX_CHANNELS:
            raise KeyFault("channels", f"a multiplexer has 2 to {MAX_CHANNELS}, and this has {n}")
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

    def _check_reach(self, key: str, stopbands: Iterable[StopbandRange]) -> None:
        low, most = self.span_ghz[0], STOPBAND_REACH * self.span_ghz[1]
        for _, stop in (each.range_ghz for each in stopbands):
            hint = unit_hint(stop, low / 10, most)
            if stop > most:
                why = "five times the top of the pass band, which is as far as a part is solved"
                raise KeyFault(key, f"{stop:g} GHz is past {most:g} GHz, {why}{hint}")
            if stop < low / 100:
                raise KeyFault(key, f"{stop:g} GHz is under a hundredth of the pass band{hint}")

    @property
    def passbands_ghz(self) -> tuple[tuple[float, float], ...]:
        """The one pass band, or that of each channel."""
        if self.passband_ghz:
            return (self.passband_ghz,)
        return tuple(each.passband_ghz for each in self.channels or ())

    @property
    def span_ghz(self) -> tuple[float, float]:
        """From the lowest frequency that must pass to the highest; or else over all `limits`."""
        ranges = self.passbands_ghz or [each.range_ghz for each in self.limits or ()]
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    def stopbands_in_limits(
        self, port: int, passband_ghz: tuple[float, float]
    ) -> dict[str, StopbandRange]:
        """Those of `limits` that stop the path from port 1 to this one outside its pass band, by key."""
        return {
            f"limit_{number}_max_db": StopbandRange(
                range_ghz=each.range_ghz, rejection_db=-each.max_db
            )
            for number, each in enumerate(self.limits or (), start=1)
            if each.max_db and each.is_deep and each.entries in ([(0, port - 1)], [(port - 1, 0)])
            if each.range_ghz[0] > passband_ghz[1] or each.range_ghz[1] < passband_ghz[0]
        }

    @property
    def matched_ghz(self) -> tuple[float, float]:
        """`span_ghz`, or the range of a limit on S11 that is as strict and lies around it."""
        low, high = self.span_ghz
        for each in self.limits or () if self.passband_ghz else ():
            is_strict = each.entries == [(0, 0)] and (each.max_db or 0) <= -self.match_db
            if is_strict and each.range_ghz[0] <= low and high <= each.range_ghz[1]:
                low, high = each.range_ghz
        return low, high

    @property
    def allowed_rise_k(self) -> float:
        """What is added to the highest temperature for the average power."""
        return (self.max_rise_k or _FIRST_RISE_K) if self.average_power_w else 0.0

    @property
    def all_stopbands(self) -> tuple[StopbandRange, ...]:
        """Those of the table, and those of each channel."""
        return sum((each.stopbands for each in self.channels or ()), self.stopbands)

    @property
    def is_too_wide_for_cavities(self) -> bool:
        """Whether a pass band is over `MAX_FRACTION`."""
        return any(
            high - low > MAX_FRACTION * math.sqrt(low * high) for low, high in self.passbands_ghz
        )

    def past_the_planar_fem(self, guide: Guide) -> StopbandRange | None:
        """The first stop band that is past `PLANAR_REACH`, or for all modes where this guide has several."""
        far, several = PLANAR_REACH * self.span_ghz[1], guide.second_cutoff_ghz
        found = (
            s
            for s in self.all_stopbands
            if s.range_ghz[1] > (several if s.is_for_all_modes else far)
        )
        return next(found, None)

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
        shared = self.model_dump(include={"isolation_db", "imbalance_db", "phase_deg"})
        return Accept(return_loss_db=self.match_db or None, **shared)

    def check_in(self, guide: Guide) -> None:
        """Raise `KeyFault` unless the guide has one mode over each pass band and each of `limits`."""
        self.check_limits_in(guide.usable_ghz)
        (first, last), (low, high) = self.span_ghz, guide.usable_ghz
        if low <= first and last <= high:
            return
        advice = "change the guide"
        if last / first > high / low:
            advice = "no guide of this shape carries so much; move the channels together"
        elif self.channels and not guide.board and (name := size_for(first, last)):
            advice = f'use size = "{name}"'
        raise KeyFault(
            self.passband_key,
            f"{first:g} to {last:g} GHz leaves the guide's single-mode range, "
            f"{low:.4g} to {high:.4g} GHz; {advice}",
        )

    def check_limits_in(self, usable_ghz: tuple[float, float]) -> None:
        """Raise `KeyFault` unless each of `limits` lies in this single-mode range."""
        low, high = usable_ghz
        for number, each in enumerate(self.limits or (), start=1):
            for end in (end for end in each.range_ghz if not low <= end <= high):
                advice = unit_hint(end, low, high) or "; stopbands may reach further"
                raise KeyFault(
                    "requirements.limits.range_ghz",
                    f"{end:g} GHz is outside the ports' single-mode range, {low:.4g} to {high:.4g} "
                    f"GHz (in limit {number}){advice}",
                )


def size_for(first_ghz: float, last_ghz: float) -> str | None:
    """The standard guide that has this range furthest inside its own."""

    def room(name: str) -> float:
        low, high = Guide(*SIZES_MM[name], 0).usable_ghz
        return min(first_ghz / low, high / last_ghz)

    return name if room(name := max(SIZES_MM, key=room)) >= 1 else None
