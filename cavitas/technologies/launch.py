"""Designing the taper: a line model proposes, openEMS corrects."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import skrf
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from cavitas.acceptance.sampling import within
from cavitas.calibration.progress import Progress
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band
from cavitas.core.guide import Guide
from cavitas.core.networks import decibels, frequencies_ghz, make_network
from cavitas.core.stopping import is_stopping
from cavitas.em_runner.fdtd.process import find_bindings
from cavitas.em_runner.fdtd.transition import solve_transition
from cavitas.geometry.taper import LINE_OHMS, Taper, lead_vias, microstrip, siw_ohms

WANTED_DB, _GOOD_DB = 25.0, 30.0
"""A taper with less return loss than the first gets a warning, and one with the second will do for a part that is tuned with it."""

_VERY_GOOD_DB, _WORTH_A_RUN_DB = 35.0, 2.0
"""A part that is not tuned with its tapers needs better ones, so their search aims at the first figure.
Beyond `_GOOD_DB` it goes on only while each run gains, and the line model promises a further gain of the second."""

_MAX_RUNS = 5
"""Of openEMS, for one taper on each grid."""

_COARSE, _COARSE_GOOD_DB = 0.5, 32.0
"""The taper is sought on a grid of this fineness, which takes a sixteenth of the work, until it has this
return loss. On the full grid it then has the same within about 4 dB, and seldom needs a second run to reach `_GOOD_DB`."""

_CONNECTOR_MM = 6.0
"""The shortest line on which an edge connector can be mounted."""


@dataclass(frozen=True, eq=False)
class Launch:
    """A taper, and its S from the SIW port plane to the edge of the board.

    `runs` counts openEMS solves on the full grid; with none, everything comes from the line model.
    """

    taper: Taper
    network: skrf.Network
    return_loss_db: float
    runs: int

    def __repr__(self) -> str:
        return f"<Launch: return loss {self.return_loss_db:.1f} dB, {self.runs} openEMS solves>"

    def to_json(self) -> dict[str, Any]:
        """As design.json stores it."""
        network = self.network
        s = {"real": network.s.real.tolist(), "imag": network.s.imag.tolist()}
        own = {
            "taper": asdict(self.taper),
            "return_loss_db": self.return_loss_db,
            "runs": self.runs,
        }
        return {**own, "frequency_ghz": frequencies_ghz(network).tolist(), **s}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Launch":
        """The inverse of `to_json`."""
        frequency = np.array(stored["frequency_ghz"], float)
        s = np.array(stored["real"], float) + 1j * np.array(stored["imag"], float)
        if s.shape != (max(len(frequency), 2), 2, 2) or (np.diff(frequency) <= 0).any():
            raise ValueError("the launch is not a two-port at rising frequencies")
        match, runs = float(stored["return_loss_db"]), int(stored["runs"])
        return cls(Taper(**stored["taper"]), make_network(frequency, s), match, runs)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What falls short."""
        if not self.runs:
            return ("openEMS is missing, so the tapers come from closed forms and are not refined",)
        if self.return_loss_db < WANTED_DB:
            return (f"the tapers reach {self.return_loss_db:.1f} dB, not {WANTED_DB:g} dB",)
        return ()

    def with_line(self, length_mm: float, guide: Guide) -> "Launch":
        """The same with a line of another length."""
        if length_mm == self.taper.line_length_mm:
            return self
        frequency = frequencies_ghz(self.network)
        strip = microstrip(guide, float(np.median(frequency)))
        rate = strip.propagation(self.taper.line_width_mm, frequency)
        scale = np.exp(np.outer(rate, [0, self.taper.line_length_mm - length_mm]))
        network = make_network(frequency, self.network.s * scale[:, :, None] * scale[:, None])
        return replace(self, taper=replace(self.taper, line_length_mm=length_mm), network=network)

    @property
    def known_ghz(self) -> tuple[float, float]:
        """The range over which it was solved."""
        low, high = frequencies_ghz(self.network)[[0, -1]].tolist()
        return low, high

    def around(self, part: skrf.Network) -> skrf.Network:
        """The part with this launch on every port, as far as the launch is known."""
        kept = within(frequency := frequencies_ghz(part), self.known_ghz)
        s = part.s[kept]
        return make_network(frequency[kept], self.connected(frequency[kept], s, s[None][:0])[0])

    def connected(
        self, frequency_ghz: Reals, s: Complexes, derivatives: Complexes
    ) -> tuple[Complexes, Complexes]:
        """S and its derivatives with this launch on every port. Where it is not known, it is perfect."""
        known = within(frequency_ghz, self.known_ghz)[:, None, None]
        own = np.where(known, self._curve(frequency_ghz), [[0, 1], [1, 0]])[..., None, None]
        unit, through = np.eye(s.shape[-1]), own[:, 1, 0] * own[:, 0, 1]
        multiple_reflections = np.linalg.inv(unit - own[:, 0, 0] * s)
        if len(derivatives):
            derivatives = through * multiple_reflections @ derivatives @ multiple_reflections
        return own[:, 1, 1] * unit + through * multiple_reflections @ s, derivatives

    @cached_property
    def _curve(self) -> CubicSpline:
        return CubicSpline(frequencies_ghz(self.network), self.network.s)


class Launching(NamedTuple):
    """Each function waits for a transition to the connectors, and gives None if parts have none.

    A part is tuned with the `early` one, and judged with the `final` one.
    """

    early: Callable[[], Launch | None] = lambda: None
    final: Callable[[], Launch | None] = lambda: None


def design_launch(
    guide: Guide, band: Band, progress: Progress = lambda _: None, reach: float = 5
) -> Launch:
    """The best taper found for this band. It is solved out to Ω = ±`reach`, where the guide allows."""
    return coarse_launch(guide, band, progress, reach, _VERY_GOOD_DB)[1](progress)


def coarse_launch(
    guide: Guide, band: Band, progress: Progress, reach: float, aim_db: float = _GOOD_DB
) -> tuple[Launch, Callable[[Progress], Launch]]:
    """The best taper on a coarse grid, and a function that goes on from it on the full grid.

    Each solve shows what load the SIW puts on the wide end of the taper. The line model then
    finds the width and length that match that load best.
    """
    center = band.center_ghz
    reach = min(reach, 0.55 * (center - guide.cutoff_ghz) / (band.bandwidth_mhz / 2000))
    omega = np.unique(np.round([-1, 0, 1, *np.linspace(-reach, reach, 41)], 2))
    frequency = band.frequency_ghz(omega)
    inside = np.abs(band.omega(frequency)) < 1 + 1e-6
    strip, wavelength = microstrip(guide, center), guide.speed / center
    line = round(strip.width_for(LINE_OHMS), 3)
    load = siw_ohms(guide, frequency).astype(complex)
    mouth = min(strip.width_for(float(load[inside].real.mean())), 0.7 * guide.width_mm)
    taper = Taper(lead_vias(guide)[2], mouth, 0.35 * wavelength, line, max(_CONNECTOR_MM, 4 * line))

    def reflection(width: float, length: float) -> Complexes:
        ohms = strip.through(width, line, length, frequency, load)
        return (ohms - LINE_OHMS) / (ohms + LINE_OHMS)

    bounds = [(0.3 * min(line, mouth), 0.75 * guide.width_mm), (0.1 * wavelength, 1.5 * wavelength)]

    def improved(start: Taper) -> Taper:
        found = minimize(
            lambda x: np.abs(reflection(x[0], x[1])[inside]).max() + 0.01 * x[1] / wavelength,
            np.clip([start.mouth_width_mm, start.length_mm], *np.transpose(bounds)),
            method="Nelder-Mead",
            bounds=bounds,
            options={"xatol": 1e-3, "fatol": 1e-4},
        )
        width, length = (round(float(each), 3) for each in found.x)
        return replace(start, mouth_width_mm=width, length_mm=length)

    def launch(s: Complexes, runs: int) -> Launch:
        onward = np.exp(-strip.propagation(line, frequency) * taper.line_length_mm)
        loss = np.exp(-strip.propagation(line, frequency).real * taper.length_mm / 2)
        scale = np.column_stack([loss, loss * onward])
        match = float(-decibels(s[inside][:, [0, 1], [0, 1]]).max())
        network = make_network(frequency, s * scale[:, :, None] * scale[:, None])
        return Launch(taper, network, match, runs)

    taper = improved(taper)
    if not find_bindings():
        s22 = reflection(taper.mouth_width_mm, taper.length_mm)
        closed_form = launch(_lossless(s22, frequency, guide, taper), 0)
        return closed_form, lambda _: closed_form

    def refined(fineness: float, good_db: float, aim_db: float, progress: Progress) -> Launch:
        """The best, after solving and improving in turn. It stops at `good_db`, or while it gains, at `aim_db`."""
        nonlocal taper, load
        tried: list[Launch] = []
        while True:
            s = solve_transition(guide, taper, center, frequency, fineness)
            tried.append(launch(s, len(tried) + 1))
            progress(
                f"taper {taper.mouth_width_mm:.3f} mm wide, {taper.length_mm:.3f} mm long: return loss "
                f"{tried[-1].return_loss_db:.1f} dB{' on a coarse grid' * (fineness < 1)}"
            )
            seen = LINE_OHMS * (1 + s[:, 1, 1]) / (1 - s[:, 1, 1])
            load = strip.through(line, taper.mouth_width_mm, -taper.length_mm, frequency, seen)
            taper, best = improved(taper), max(tried, key=lambda each: each.return_loss_db)
            promised = -decibels(reflection(taper.mouth_width_mm, taper.length_mm)[inside]).max()
            is_gaining = best is tried[-1] and promised > best.return_loss_db + _WORTH_A_RUN_DB
            enough = aim_db if is_gaining else good_db
            if best.return_loss_db > enough or len(tried) == _MAX_RUNS or is_stopping():
                taper = best.taper
                return replace(best, runs=len(tried))

    coarse = refined(_COARSE, _COARSE_GOOD_DB, _COARSE_GOOD_DB, progress)
    return coarse, partial(refined, 1.0, _GOOD_DB, aim_db)


def _lossless(s22: Complexes, frequency_ghz: Reals, guide: Guide, taper: Taper) -> Complexes:
    """The lossless two-port with this S22, and the delay of the lead and the taper."""
    k = guide.wavenumber(1.0) * frequency_ghz
    beta = np.sqrt(k**2 - (np.pi / guide.port_width_mm) ** 2)
    turn = np.exp(-1j * (beta * taper.lead_mm + k * taper.length_mm))
    s21 = np.sqrt(1 - np.abs(s22) ** 2) * turn
    return np.array([[-s22.conj() * turn**2, s21], [s21, s22]]).transpose(2, 0, 1)
