"""What one path of a stepped guide must pass and stop, as its synthesis needs it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cavitas.core.guide import Guide
from cavitas.kinds.prototypes import drift_of, sheet_of
from cavitas.spec import Spec
from cavitas.spec.requirements import StopbandRange

_USUAL_LOSS_DB, _USUAL_WAVELENGTHS = 0.5, 7.0
"""What loss and length are weighed against, where the data sheet has no limit on them."""

_DEEPEST_CUT = 24
"""In cutter radii. cavitas takes no smaller cutter than reaches the floor of a half with this."""


class Stop(NamedTuple):
    """A stop band at 20 °C, widened for the drift."""

    low_ghz: float
    high_ghz: float
    rejection_db: float
    all_modes: bool = False


@dataclass(frozen=True)
class Demand:
    """One path's limits.

    Attributes:
        guide: That in which the filter is made, with the usual cutter or the user's.
        passband_ghz: Widened for the drift.
        stops: Its stop bands.
        return_loss_db: The limit.
        loss_db: The limit, or a usual loss.
        length_mm: The limit, or a usual length.
        least_radius_mm: That of the smallest cutter that may be chosen.
    """

    guide: Guide
    passband_ghz: tuple[float, float]
    stops: tuple[Stop, ...]
    return_loss_db: float
    loss_db: float
    length_mm: float
    least_radius_mm: float

    @classmethod
    def of(cls, spec: Spec, path: int = 0, more: Iterable[StopbandRange] = ()) -> Demand:
        """For the path of this pass band, counted from 0, with any further stop bands."""
        sheet, guide, (least, most) = sheet_of(spec), spec.guide(), drift_of(spec)
        (low, high), channel = sheet.passbands_ghz[path], sheet.channels and sheet.channels[path]
        written = *sheet.stopbands, *(channel.stopbands if channel else ()), *more
        stops = tuple(
            Stop(
                each.range_ghz[0] / most,
                each.range_ghz[1] / least,
                each.rejection_db,
                each.is_for_all_modes,
            )
            for each in (*written, *sheet.stopbands_in_limits(path + 2, (low, high)).values())
        )
        loss = (channel and channel.insertion_loss_db) or sheet.insertion_loss_db or _USUAL_LOSS_DB
        length = sheet.longest_mm or _USUAL_WAVELENGTHS * guide.speed / low
        is_chosen = spec.waveguide is not None and spec.waveguide.cutter_radius_mm is None
        radius = (
            float(f"{guide.width_mm / 2 / _DEEPEST_CUT:.1g}")
            if is_chosen
            else guide.cutter_radius_mm
        )
        return cls(guide, (low / most, high / least), stops, sheet.match_db, loss, length, radius)

    @property
    def center_ghz(self) -> float:
        """That of the pass band."""
        return math.sqrt(math.prod(self.passband_ghz))

    @property
    def below(self) -> tuple[Stop, ...]:
        """The stop bands under the pass band."""
        return tuple(each for each in self.stops if each.high_ghz < self.center_ghz)

    @property
    def above(self) -> tuple[Stop, ...]:
        """Those over it."""
        return tuple(each for each in self.stops if each.high_ghz > self.center_ghz)

    def only(self, stops: Iterable[Stop]) -> Demand:
        """The same with just these stop bands."""
        return replace(self, stops=tuple(stops))

    def beta(self, width_mm: Any, frequency_ghz: Any = None) -> Any:
        """The phase constant of TE10 in a guide of this width; by default at the centre."""
        wavenumber = self.guide.wavenumber(1.0) * (
            self.center_ghz if frequency_ghz is None else frequency_ghz
        )
        return np.sqrt(np.maximum(wavenumber**2 - (np.pi / width_mm) ** 2, 1e-12))

    def width_for(self, beta: Any) -> Any:
        """The inverse of `beta` at the centre."""
        return np.pi / np.sqrt(self.guide.wavenumber(self.center_ghz) ** 2 - beta**2)
