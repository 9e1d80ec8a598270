"""What a part is tuned to and judged by: its circuit, and the requirements from its spec."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import YIELD, Limits, band_requirements
from cavitas.acceptance.paths import Entry, Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import FEWEST_IN_BAND, merged, within
from cavitas.acceptance.specification import Specification, over_temperature
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band
from cavitas.core.networks import decibels
from cavitas.synthesis.circuit import Circuit

_SHARPEST = 0.0125
"""Poles count as at least this many bandwidths off the axis, which is where order 14 has them."""


@dataclass(frozen=True)
class Target(Specification):
    """The circuit that a part should behave like, and the limits on how nearly.

    Attributes:
        circuit: The synthesised circuit, with the cavities' Q.
        limits: The numbers from the spec.
        usable_ghz: Where the part's guide has one mode. 3 dB widths are counted only there.
        stand_in: A circuit with the same response that cavities can make, if this one is not.
        stated: The paths that the spec states. Without a spec they are read off the circuit.
        extra: Requirements that the kind of part adds to those of `limits`.

    Example:
        >>> from cavitas import Band, Limits, Prototype, filter_circuit
        >>> circuit = filter_circuit(Prototype(4, 26), Band(11, 150))
        >>> target = Target(circuit, Limits(return_loss_db=25, rejection=((11.3, 50),)))
        >>> print(target.verdict(circuit.network(target.frequencies_ghz)))
        Spec missed: rejection margin -10.80 dB (needs ≥ 0 dB).
    """

    circuit: Circuit
    limits: Limits
    usable_ghz: tuple[float, float] = (0.0, np.inf)
    stand_in: Circuit | None = None
    stated: Paths | None = None
    extra: tuple[Requirement, ...] = ()

    @property
    def built(self) -> Circuit:
        """The circuit that the cavities make: a `stand_in` with the same response, or the circuit."""
        return self.stand_in or self.circuit

    @cached_property
    def paths(self) -> Paths:  # type: ignore[override]
        """The through paths, isolations and balances."""
        return self.stated or Paths.of(self.circuit)

    @property
    def bands(self) -> tuple[Band, ...]:
        return self.paths.bands or (self.circuit.band,)

    @property
    def circuit_bands(self) -> tuple[Band, ...]:
        """Where the circuit passes: its own band, or those of its channels."""
        return self.bands if self.limits.channels else (self.circuit.band,)

    @property
    def band(self) -> Band:
        """The circuit's band, which spans any channels."""
        return self.circuit.band

    @property
    def ports(self) -> int:  # type: ignore[override]
        """The number of ports."""
        return self.circuit.ports

    @property
    def has_channels(self) -> bool:
        return bool(self.limits.channels)

    @property
    def ripples(self) -> int:
        """About the order of one path."""
        return -(-2 * len(self.circuit.resonators) // self.ports)

    @property
    def others(self) -> tuple[Figure, ...]:  # type: ignore[override]
        """The limits that are not read from S."""
        return self.limits.others

    @cached_property
    def requirements(self) -> tuple[Requirement, ...]:  # type: ignore[override]
        """Every limit, and the quantities that are tuned and reported without one."""
        widths: dict[Entry, float] = {}
        if not self.limits.data_sheet:
            widths = dict(zip(self.paths.through, self.half_power_widths_ghz.tolist(), strict=True))
        shared = (self.ports, widths, self.usable_ghz, self.levels_db)
        found = (band_requirements(self.limits, self.paths, band, *shared) for band in self.bands)
        return over_temperature(chain(*found), self.limits.drift, self.extra)

    def with_drift(self, least: float, most: float) -> "Target":
        return replace(self, limits=replace(self.limits, drift=(least, most)))

    def for_one_part(self) -> "Target":
        others = tuple(each for each in self.others if each.key != YIELD.key)
        return replace(self, limits=replace(self.limits, others=others))

    @cached_property
    def levels_db(self) -> dict[Entry, float]:
        """The ideal split of each path: as stated, or else the lossless circuit's."""
        return {
            path.entry: -peak if path.level_db is None else path.level_db
            for path, peak in zip(self.paths.each, self._ideal_peaks_db, strict=True)
        }

    @property
    def held_bands(self) -> tuple[Band, ...]:
        least, most = self.limits.drift
        if least == most == 1:
            return self.bands
        edges = (band.edges_ghz for band in self.bands)
        return tuple(Band.between(low / most, high / least) for low, high in edges)

    @cached_property
    def half_power_widths_ghz(self) -> Reals:
        """The 3 dB width of each path of the circuit, with its loss or without: the narrower."""
        frequency = merged(*(_out_to_the_skirts(band) for band in self.bands))
        circuits = (self.circuit, self.circuit.with_q({}))
        omega = self.circuit.band.omega(frequency)
        edges = [self.edges_ghz(frequency, circuit.scattering(omega)) for circuit in circuits]
        return np.diff(np.clip(edges, *self.usable_ghz)).min(axis=0)[:, 0]

    def skirt_omega(self, band: Band) -> float:
        """About where the widest path with this band is 3 dB down, as Ω of the band."""
        own = [path.band == band for path in self.paths.each]
        return 1e3 * float(self.half_power_widths_ghz[own].max(initial=0)) / band.bandwidth_mhz

    @property
    def half_power_omega(self) -> float:
        """`skirt_omega` of the first band."""
        return self.skirt_omega(self.bands[0])

    def grid_ghz(self, band_points: int, skirt_points: int) -> Reals:
        """The bands with their skirts, and the ranges of the `extra` requirements between them."""
        parts = [super().grid_ghz(band_points, skirt_points)]
        for band in self.bands:
            reach = np.arccosh(max(2.0, 1.5 * self.skirt_omega(band)))
            skirt = np.cosh(np.linspace(0, reach, skirt_points))
            parts.append(np.clip(band.frequency_ghz(np.append(-skirt, skirt)), *self.usable_ghz))
        for each in self.extra:
            if not self.in_band(np.array(sum(each.range_ghz) / 2)):
                parts.append(np.linspace(*each.range_ghz, FEWEST_IN_BAND))
        return merged(*parts)

    @cached_property
    def _poles_ghz(self) -> Complexes:
        poles = self.circuit.poles_ghz()
        least = 1e-3 * _SHARPEST * min(band.bandwidth_mhz for band in self.bands)
        return poles.real + 1j * np.maximum(np.abs(poles.imag), least)

    @cached_property
    def _ideal_peaks_db(self) -> list[float]:
        ideal, omega = self.circuit.with_q({}), np.linspace(-1, 1, 201)
        s = {band: ideal.network(band.frequency_ghz(omega)).s for band in self.bands}
        return [decibels(s[path.band][:, *path.entry]).max() for path in self.paths.each]

    def _described(self, frequency_ghz: Reals, s: Complexes, has_width: bool) -> tuple[Figure, ...]:
        """The figures that no limit applies to."""
        figures, losses = [], []
        if has_width and self.paths.each:
            edges = self.edges_ghz(frequency_ghz, s)
            edges = 1e3 * edges[~np.isnan(edges).any(axis=1)]
            widest = np.diff(edges).max()
            figures.append(Figure("bandwidth_3db_mhz", "3 dB bandwidth", "MHz", widest))
            figures.append(Figure("center_3db_mhz", "3 dB centre", "MHz", edges.mean()))
        for path, peak in zip(self.paths.each, self._ideal_peaks_db, strict=True):
            levels = decibels(s[within(frequency_ghz, path.band.edges_ghz), *path.entry])
            if len(levels) and not np.isnan(levels).any():
                losses.append(peak - levels.min())
        if losses and not self.limits.data_sheet:
            figures.append(Figure("excess_loss_db", "excess loss", "dB", max(losses)))
        return tuple(figures)

    def __repr__(self) -> str:
        limited = sum(each.limit is not None for each in self.requirements)
        return f"<Target: {limited} limits, {self.circuit}>"


def _out_to_the_skirts(band: Band) -> Reals:
    """Out to Ω = 900, past the 3 dB points of even one resonator with 59 dB of return loss."""
    skirt = np.cosh(np.geomspace(0.02, 7.5, 400))
    return band.frequency_ghz(np.concatenate([-skirt, np.linspace(-1, 1, 201), skirt]))
