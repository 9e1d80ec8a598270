"""The one definition of a limit. The verdict, the tuner, the yield and the plots all read it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.paths import Entry, entry_name
from cavitas.acceptance.sampling import Sampling, within
from cavitas.core.arrays import Complexes, Reals

Magnitudes = tuple[Reals, Reals]
"""Values as [..., sample, entry], and their derivatives as [variable, sample, entry]."""


class Quantity(ABC):
    """The quantity that a limit applies to, such as return loss.

    It turns S into smooth real values, called `sizes`, such as |S11| at each frequency. The largest
    is the worst case, and the figure is that value in the user's unit.
    """

    key: str
    label: str
    unit: ClassVar[str]

    absent: ClassVar[str] = "no path leads through this part"
    """Why a limit on it cannot be judged if it has no entries."""

    floor: bool = False
    """Whether its limit is a lower bound. By default the figure is then an attenuation in dB."""

    signed: ClassVar[bool] = False
    """Whether its sizes are counted from an arbitrary origin, and so can be negative."""

    pointwise: ClassVar[bool] = True
    """Whether more frequencies can only make it worse, so that a sparse sweep can prove failure."""

    local: ClassVar[bool] = True
    """Whether each value of a pointwise quantity depends on one frequency only."""

    smooth: ClassVar[bool] = False
    """Whether it has no ripple, so that the tuner need only sample it at a few frequencies."""

    linear: ClassVar[bool] = False
    """Whether it is nearly linear in the dimensions, so that derivatives suffice for a yield."""

    needs_phase: ClassVar[bool] = False
    """Whether it needs the phase of S as well as the magnitude."""

    @abstractmethod
    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        """The values that are limited, and their derivatives.

        S is [..., frequency, out, in]; `slopes` is dS by variable, and is empty for a batch.
        """

    @property
    def is_magnitude(self) -> bool:
        """Whether each size is the magnitude of a complex number, and its figure that in dB."""
        return self.floor and not self.signed

    def value_of(self, size: Any) -> Any:
        """A size in the unit of the limit."""
        return -20 * np.log10(size) if self.floor else size

    def size_of(self, value: float) -> float:
        """The inverse of `value_of`."""
        return 10 ** (-value / 20) if self.floor else value

    def also_reads(self) -> tuple[Entry, ...]:
        """The entries of S that it needs in addition to the requirement's own."""
        return ()

    def reads(self, on: Requirement, frequency_ghz: Reals) -> np.ndarray:
        """Which of the frequencies it depends on."""
        return within(frequency_ghz, on.range_ghz)

    def points_ghz(self, on: Requirement) -> Reals:
        """The frequencies outside the pass band that must be solved for it."""
        return np.empty(0)

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        """Why this sweep is not sufficient to judge the requirement; empty if it is."""
        return sampling.band_gap(on.range_ghz)

    def between(self, on: Requirement, sampling: Sampling) -> Reals:
        """The frequencies at which a sufficient sweep is interpolated, for a pointwise quantity."""
        return sampling.between(on.range_ghz)

    def drifting(self, on: Requirement, least: float, most: float) -> Requirement:
        """The requirement that ensures `on` when frequencies scale by `least` to `most`."""
        return replace(on, range_ghz=(on.range_ghz[0] / most, on.range_ghz[1] / least))


@dataclass(frozen=True)
class Requirement:
    """One limit, on some entries of S over a range of frequencies.

    Attributes:
        quantity: What is limited.
        entries: The entries of S as (out, in), counted from 0. With none, the part has nothing
            that the limit could apply to, and it is reported as not judged.
        range_ghz: The lowest and the highest frequency.
        limit: In the quantity's unit. With None, the figure is reported but not judged.

    Example:
        >>> from cavitas import Band, Prototype, filter_circuit
        >>> from cavitas.acceptance import ReturnLoss
        >>> circuit = filter_circuit(Prototype(4, 26), Band(11, 150))
        >>> match = Requirement(ReturnLoss(), ((0, 0), (1, 1)), circuit.band.edges_ghz, 25)
        >>> match
        <Requirement return loss ≥ 25 dB on S11, S22, 10.9253 to 11.0753 GHz>
        >>> frequency = np.linspace(*match.range_ghz, 201)
        >>> print(f"{match.margin(frequency, circuit.network(frequency).s):.2f} dB")
        1.00 dB
    """

    quantity: Quantity
    entries: tuple[Entry, ...]
    range_ghz: tuple[float, float]
    limit: float | None = None

    @property
    def key(self) -> str:
        """The key of its figure, such as `return_loss_db`."""
        return self.quantity.key

    @property
    def ceiling(self) -> float:
        """The limit as an upper bound on `sizes`; infinite if there is none."""
        return np.inf if self.limit is None else self.quantity.size_of(self.limit)

    def within(self, low_ghz: float, high_ghz: float) -> Requirement:
        """The same, over only that part of its range which lies between these."""
        return replace(
            self, range_ghz=(max(self.range_ghz[0], low_ghz), min(self.range_ghz[1], high_ghz))
        )

    def sizes(
        self, frequency_ghz: Reals, s: Complexes, slopes: Complexes | None = None
    ) -> Magnitudes:
        """The values that must stay under `ceiling`, and their derivatives. NaN where unknown."""
        if slopes is None:
            slopes = np.empty((0, *s.shape[-3:]), complex)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.quantity.sizes(self, frequency_ghz, s, slopes)

    def worst(self, frequency_ghz: Reals, s: Complexes) -> Any:
        """The largest of `sizes` for one response, or each in a batch; NaN if all are unknown."""
        sizes = self.sizes(frequency_ghz, s)[0]
        return np.fmax.reduce(sizes.reshape(*sizes.shape[:-2], -1), axis=-1, initial=np.nan)

    def value_of(self, size: Any) -> Any:
        """Convert a value from `sizes` to the unit of the limit."""
        return self.quantity.value_of(size)

    def margin_of(self, size: Any) -> Any:
        """How far a value from `sizes` is inside the limit, in the limit's unit."""
        if self.limit is None:
            return np.full(np.shape(size), np.inf)[()]
        return (self.value_of(size) - self.limit) * (1 if self.quantity.floor else -1)

    def margin(self, frequency_ghz: Reals, s: Complexes) -> Any:
        """How far the worst case is inside the limit, in the limit's unit; negative if missed.

        Args:
            frequency_ghz: Rising. Only these frequencies are looked at.
            s: One response as [frequency, out, in], or a batch with more axes in front.
        """
        return self.margin_of(self.worst(frequency_ghz, s))

    def margin_slopes(self, frequency_ghz: Reals, s: Complexes, slopes: Complexes) -> Reals:
        """The margin's derivative by each variable, from dS as [variable, frequency, out, in]."""
        values, grads = self.sizes(frequency_ghz, s, slopes)
        worst = int(np.nanargmax(values))
        scale = 20 / np.log(10) / values.flat[worst] if self.quantity.is_magnitude else 1.0
        return -scale * grads.reshape(len(grads), -1)[:, worst]

    def figure(self, size: float, not_judged: str = "") -> Figure:
        """The figure for this worst-case value from `sizes`."""
        of, value = self.quantity, self.value_of(size)
        return Figure(of.key, of.label, of.unit, value, self.limit, of.floor, not_judged)

    def __repr__(self) -> str:
        limit = f" {self.figure(1.0).limit_text}".rstrip()
        low, high = self.range_ghz
        where = f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
        return f"<Requirement {self.quantity.label}{limit} on {listed(self.entries)}, {where} GHz>"


def listed(entries: tuple[Entry, ...], most: int = 4) -> str:
    """Such as `S11, S22`, cut short if there are many."""
    names = ", ".join(map(entry_name, entries[:most])) or "nothing"
    return f"{names} and {len(entries) - most} more" if len(entries) > most else names
