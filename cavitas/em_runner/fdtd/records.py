"""What the probes of one grid recorded, as S at any frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.fdtd.model import Pulse
from cavitas.em_runner.fdtd.ringdown import Ringing
from cavitas.geometry.drawing.symmetry import Mirror

_CHECKED_SHARE = 0.8

_TRIED_SHARES = (0.85, 0.72, 0.6, 0.5, 0.42)
"""Of a run that was made twice as long as the estimate."""


class WavePort(Protocol):
    """A port on a grid."""

    def waves(
        self, amplitudes: Complexes, frequency_ghz: Any, step_ns: float, /
    ) -> tuple[Complexes, Complexes]:
        """Power waves in and out at the port's plane, from its signals as [signal, …, frequency]."""
        ...


@dataclass(frozen=True, eq=False)
class Record:
    """The signals of all ports for all excitations, whose poles are fitted together.

    Attributes:
        ports: They turn signals into waves.
        step_ns: The grid's time step.
        pulse: The excitation.
        quiet_ns: When it has passed the probes.
        driven: The ports that were driven.
        mirror: What gives the response to the others.
        time_ns: That of each sample.
        signals: As [driven port, port, signal, time].
    """

    ports: Sequence[WavePort]
    step_ns: float
    pulse: Pulse
    quiet_ns: float
    driven: Sequence[int]
    mirror: Mirror | None
    time_ns: Reals
    signals: Reals

    @cached_property
    def _ringing(self) -> Ringing:
        flat = self.signals.reshape(-1, len(self.time_ns))
        return Ringing.of(self.time_ns, flat, self.pulse, self.quiet_ns)

    @property
    def poles_ghz(self) -> Complexes:
        """The frequencies at which the grid rings, with their half widths as imaginary parts."""
        return np.log(self._ringing.poles) / (2j * np.pi * self._ringing.step_ns)

    @cached_property
    def earlier(self) -> "Record":
        """Without the last fifth of the ring-down. What that changes bounds the fit's error."""
        return self.shortened(_CHECKED_SHARE)

    def shortened(self, share: float) -> "Record":
        """With only this share of the ring-down."""
        kept = self.time_ns <= self.quiet_ns + share * (self.time_ns[-1] - self.quiet_ns)
        return replace(self, time_ns=self.time_ns[kept], signals=self.signals[..., kept])

    def enough_ns(self, frequency_ghz: Reals, change: float) -> float:
        """The shortest run whose last fifth would change S by less than this."""
        s, shortest = self(frequency_ghz), self
        for share in _TRIED_SHARES:
            if np.abs((trial := self.shortened(share)).earlier(frequency_ghz) - s).max() > change:
                break
            shortest = trial
        return float(shortest.time_ns[-1])

    def __call__(self, frequency_ghz: Reals | Complexes) -> Complexes:
        """S = b·a⁻¹ over all excitations, which takes out what the absorbers reflect."""
        count, driven = len(self.ports), list(self.driven)
        spectra = self._ringing.spectra(frequency_ghz).reshape(*self.signals.shape[:-1], -1)
        waves = np.empty((2, len(frequency_ghz), count, count), dtype=complex)
        for number, port in enumerate(self.ports):
            both = port.waves(np.moveaxis(spectra[:, number], 0, 1), frequency_ghz, self.step_ns)
            waves[:, :, number, driven] = np.array(both).mT
        for each in driven:
            if (mirror := self.mirror) and mirror.images[each] != each:
                waves[:, :, mirror.images, mirror.images[each]] = waves[..., each] * mirror.signs
        return np.linalg.solve(waves[0].mT, waves[1].mT).mT
