"""The quantities of [[requirements.limits]]: the level, phase and delay of an entry of S or a ratio."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavitas.acceptance.passband import NEPER_DB, entries_of, magnitudes
from cavitas.acceptance.paths import Entry, entry_name
from cavitas.acceptance.requirement import Magnitudes, Quantity, Requirement
from cavitas.acceptance.sampling import FEWEST_IN_BAND, Sampling, span
from cavitas.acceptance.transmission import delay_spread, delays_ns, spaced_out
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SpecError
from cavitas.spec.entry_limits import EntryLimit

_LEAST_SCALE_DB, _USUAL_SCALE_DB, _USUAL_SCALE_DEG = 0.05, 1.0, 10.0
"""What counts as the whole of a limit that has one bound, when margins are weighed against each other."""

_TINY = 1e-30
"""Added to S, so that an exact null has a level and a phase."""


@dataclass(frozen=True)
class OfEntry(Quantity):
    """A quantity of one entry, or of its ratio to the entry `against`.

    `name` is such as S31/S21, and `number` counts the tables of [[requirements.limits]] from 1.
    """

    key: str
    label: str
    name: str
    number: int
    against: Entry | None = None

    def also_reads(self) -> tuple[Entry, ...]:
        return (self.against,) if self.against else ()

    def points_ghz(self, on: Requirement) -> Reals:
        return np.unique(np.linspace(*on.range_ghz, FEWEST_IN_BAND))

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        low, high = on.range_ghz
        if high - low < sampling.step_at(low) and self.local:
            return sampling.point_gap(on.range_ghz)
        return super().gap(on, sampling, s)

    @abstractmethod
    def curve(self, on: Requirement, frequency_ghz: Reals, s: Complexes) -> Reals:
        """Its value at each frequency, in its unit."""

    def _quotient(
        self, on: Requirement, s: Complexes, slopes: Complexes
    ) -> tuple[Complexes, Complexes]:
        """The entry or the ratio as [..., frequency, 1], and its derivatives."""
        values, grads = entries_of(s, on.entries) + _TINY, entries_of(slopes, on.entries)
        if self.against is None:
            return values, grads
        divisor = entries_of(s, (self.against,)) + _TINY
        if len(slopes):
            grads = (grads - values / divisor * entries_of(slopes, (self.against,))) / divisor
        return values / divisor, grads

    def _in_range(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> tuple[Complexes, Complexes]:
        band = span(frequency_ghz, on.range_ghz)
        return self._quotient(on, s[..., band, :, :], slopes[:, band])


@dataclass(frozen=True)
class HighestMagnitude(OfEntry):
    """A level that must stay under a low bound. It is linear in the dimensions as a magnitude."""

    unit = "dB"

    @property
    def is_magnitude(self) -> bool:
        return True

    def value_of(self, size: Any) -> Any:
        return 20 * np.log10(size)

    def size_of(self, value: float) -> float:
        return 10 ** (value / 20)

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        return magnitudes(*self._in_range(on, frequency_ghz, s, slopes))

    def curve(self, on: Requirement, frequency_ghz: Reals, s: Complexes) -> Reals:
        return self.value_of(np.abs(self._quotient(on, s, s[None][:0])[0][:, 0]))


@dataclass(frozen=True)
class _Bounded(OfEntry):
    """A value with a lower bound if `floor`, and else an upper one.

    Its sizes are counted from `origin` toward the bound. With two bounds, that is their middle.
    """

    floor: bool = False
    origin: float = 0.0

    signed = True

    @abstractmethod
    def _of_logarithm(self, quotient: Complexes) -> Reals: ...

    @abstractmethod
    def _derivative(self, relative: Complexes) -> Reals: ...

    def value_of(self, size: Any) -> Any:
        return self.origin + (-size if self.floor else size)

    def size_of(self, value: Any) -> Any:
        return self.origin - value if self.floor else value - self.origin

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        values, grads = self._in_range(on, frequency_ghz, s, slopes)
        by_variable = self._derivative(grads / values) if len(slopes) else grads.real
        return self.size_of(self._of_logarithm(values)), -by_variable if self.floor else by_variable

    def curve(self, on: Requirement, frequency_ghz: Reals, s: Complexes) -> Reals:
        return self._of_logarithm(self._quotient(on, s, s[None][:0])[0][:, 0])


@dataclass(frozen=True)
class Level(_Bounded):
    """The level in dB."""

    unit = "dB"

    def _of_logarithm(self, quotient: Complexes) -> Reals:
        return NEPER_DB * np.log(np.abs(quotient))

    def _derivative(self, relative: Complexes) -> Reals:
        return NEPER_DB * relative.real


@dataclass(frozen=True)
class Phase(_Bounded):
    """The phase, within half a turn of `center_deg`."""

    center_deg: float = 0.0

    unit, needs_phase = "deg", True

    def _of_logarithm(self, quotient: Complexes) -> Reals:
        turned = quotient * np.exp(-1j * np.radians(self.center_deg))
        return self.center_deg + np.angle(turned, deg=True)

    def _derivative(self, relative: Complexes) -> Reals:
        return np.degrees(relative.imag)


@dataclass(frozen=True)
class Delay(OfEntry):
    """The group delay above its own minimum."""

    unit, local, needs_phase = "ns", False, True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        band = spaced_out(frequency_ghz, on.range_ghz)
        return delay_spread(
            frequency_ghz[band], *self._quotient(on, s[..., band, :, :], slopes[:, band])
        )

    def curve(self, on: Requirement, frequency_ghz: Reals, s: Complexes) -> Reals:
        found, band = np.full(len(frequency_ghz), np.nan), spaced_out(frequency_ghz, on.range_ghz)
        if len(band):
            phases = np.unwrap(np.angle(self._quotient(on, s[band], s[None][:0, band])[0]), axis=0)
            delays = delays_ns(frequency_ghz[band], phases)[:, 0]
            inside = span(frequency_ghz, on.range_ghz)
            found[inside] = np.interp(
                frequency_ghz[inside], frequency_ghz[band], delays - delays.min()
            )
        return found


def entry_requirements(limits: Sequence[EntryLimit], ports: int) -> Iterator[Requirement]:
    """One for each bound. Raises `SpecError` for an entry that a part with so many ports lacks."""
    for number, each in enumerate(limits, start=1):
        entry, *others = each.entries
        if max(map(max, each.entries)) >= ports:
            raise SpecError(
                f"requirements.limits.s: the part has {ports} ports, and so no {each.s} "
                f"(in limit {number})"
            )
        name = "/".join(map(entry_name, each.entries))
        for key, quantity in _quantities(each, name, number, others[0] if others else None):
            yield Requirement(quantity, (entry,), each.range_ghz, getattr(each, key))


def _quantities(
    limit: EntryLimit, name: str, number: int, against: Entry | None
) -> Iterator[tuple[str, OfEntry]]:
    low, high = limit.range_ghz
    where = f"at {low:g} GHz" if low == high else f"from {low:g} to {high:g} GHz"

    def named(key: str, words: str) -> tuple[str, str, str, int, Entry | None]:
        return f"limit_{number}_{key}", f"{words} {name} {where}", name, number, against

    for unit, noun in (("db", ""), ("deg", " phase of")):
        bounds = {side: getattr(limit, f"{side}_{unit}") for side in ("min", "max")}
        middle = None if None in bounds.values() else sum(bounds.values()) / 2
        for side, bound in (each for each in bounds.items() if each[1] is not None):
            key, floor = f"{side}_{unit}", side == "min"
            own = named(key, f"{'lowest' if floor else 'highest'}{noun}")
            scale = min(max(abs(bound), _LEAST_SCALE_DB), _USUAL_SCALE_DB)
            scale = _USUAL_SCALE_DEG if unit == "deg" else scale
            origin = bound + (scale if floor else -scale) if middle is None else middle
            if unit == "deg":
                yield key, Phase(*own, floor, origin, middle or 0.0)
            elif limit.is_deep:
                yield key, HighestMagnitude(*own)
            else:
                yield key, Level(*own, floor, origin)
    if limit.delay_variation_ns is not None:
        yield "delay_variation_ns", Delay(*named("delay_variation_ns", "delay variation of"))
