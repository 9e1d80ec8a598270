"""The [requirements] table: a data sheet, from which cavitas chooses the circuit."""

import math
from typing import Annotated, Self

from pydantic import Field, StrictFloat, model_validator

from cavitas.core.guide import Guide
from cavitas.core.hints import unit_hint
from cavitas.spec.base import KeyFault, Table, require_between
from cavitas.spec.response import Accept

MAX_FRACTION = 0.25
"""The widest pass band. Past about 20 %, the first irises are nearly as wide as the guide."""

MIN_FRACTION = 1e-4

STOPBAND_REACH = 2
"""Stop bands may reach so many times the top of the pass band. TE40 is still cut off there."""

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


class Requirements(Table):
    """What the part must do. Each limit holds as written, at every frequency of its range."""

    passband_ghz: Range = Field(description="The lowest and the highest frequency")
    return_loss_db: Annotated[StrictFloat, Field(ge=3, le=45)] | None = Field(
        default=None, description="At every port"
    )
    vswr: Annotated[StrictFloat, Field(ge=1.012, le=5.8)] | None = Field(
        default=None, description="In place of return_loss_db"
    )
    insertion_loss_db: Annotated[StrictFloat, Field(gt=0, le=30)] | None = Field(
        default=None, description="Of every path, beyond its ideal split"
    )
    stopbands: Annotated[tuple[StopbandRange, ...], Field(max_length=20)] = Field(
        default=(), description="Ranges that every path must reject"
    )
    isolation_db: Annotated[StrictFloat, Field(gt=0, le=120)] | None = Field(
        default=None, description="Between all ports that no path joins"
    )
    imbalance_db: Annotated[StrictFloat, Field(gt=0, le=10)] | None = Field(
        default=None, description="Between two paths that share a port, against their stated split"
    )
    phase_deg: Annotated[StrictFloat, Field(gt=0, le=90)] | None = Field(
        default=None, description="Between two paths that share a port, against their stated phases"
    )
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.passband_ghz
        require_rising("passband_ghz", self.passband_ghz)
        for edge in self.passband_ghz:
            require_between("passband_ghz", edge, 0.001, 1100)
        if not MIN_FRACTION <= (fraction := (high - low) / self.center_ghz) <= MAX_FRACTION:
            raise KeyFault(
                "passband_ghz",
                f"the band is {100 * fraction:.3g} % wide, and must be "
                f"{100 * MIN_FRACTION:g} to {100 * MAX_FRACTION:g} %",
            )
        if self.return_loss_db is None and self.vswr is None:
            raise KeyFault("return_loss_db", "is missing; give it, or vswr")
        if self.return_loss_db and self.vswr:
            raise KeyFault("vswr", "give either return_loss_db or vswr, not both")
        if self.altitude_m is not None and self.power_w is None:
            raise KeyFault("altitude_m", "is for power_w, which is missing")
        for each in self.stopbands:
            self._check_stopband(*each.range_ghz)
        return self

    def _check_stopband(self, start: float, stop: float) -> None:
        low, high = self.passband_ghz
        if start <= high and stop >= low:
            raise KeyFault(
                "stopbands",
                f"{start:g} to {stop:g} GHz reaches into the pass band, {low:g} to {high:g} GHz",
            )
        if stop > (most := STOPBAND_REACH * high):
            raise KeyFault(
                "stopbands",
                f"{stop:g} GHz is past {most:g} GHz, twice the top of the pass band, which is as "
                f"far as a part is solved{unit_hint(stop, low / 10, most)}",
            )
        if stop < low / 100:
            raise KeyFault(
                "stopbands",
                f"{stop:g} GHz is under a hundredth of the pass band"
                f"{unit_hint(stop, low / 10, most)}",
            )

    @property
    def center_ghz(self) -> float:
        """The geometric mean of the pass band's edges."""
        return math.sqrt(self.passband_ghz[0] * self.passband_ghz[1])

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
        """Raise `KeyFault` unless the guide has one mode over all of the pass band."""
        (first, last), (low, high) = self.passband_ghz, guide.usable_ghz
        if first < low or last > high:
            raise KeyFault(
                "requirements.passband_ghz",
                f"{first:g} to {last:g} GHz leaves the guide's single-mode range, "
                f"{low:.4g} to {high:.4g} GHz; change the guide",
            )
