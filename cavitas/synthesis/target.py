"""What a part is tuned to and judged by: its circuit, and the requirements from its spec."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skrf

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import Limits, band_requirements
from cavitas.acceptance.passband import picked
from cavitas.acceptance.paths import Entry, Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import FEWEST_IN_BAND, Sampling, merged, within
from cavitas.acceptance.stopband import Stopband
from cavitas.acceptance.verdict import NotJudged, Verdict, judge, worst_figures
from cavitas.acceptance.width import Widening, half_power_edges
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band, sweep_over
from cavitas.core.networks import decibels, frequencies_ghz
from cavitas.synthesis.circuit import Circuit

_BAND_POINTS = 401
"""Spaced as the ripples are, which gives each ripple of order 20 twenty of them."""

_SKIRT_POINTS = 61
"""They give the 3 dB width within 0.1 %."""

_STOPBAND_STEP = 0.04
"""A lobe between two zeros is then sampled within 0.01 dB of its top."""

_SHARPEST = 0.0125
"""Poles are taken to lie this many bandwidths off the axis at least, as those of order 14 do."""


@dataclass(frozen=True)
class Target:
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
    def paths(self) -> Paths:
        """The through paths, isolations and balances."""
        return self.stated or Paths.of(self.circuit)

    @property
    def bands(self) -> tuple[Band, ...]:
        """The pass bands."""
        return self.paths.bands or (self.circuit.band,)

    @property
    def circuit_bands(self) -> tuple[Band, ...]:
        """Where the circuit passes: its own band, or those of its channels."""
        return self.bands if self.limits.channels else (self.circuit.band,)

    def sweep_ghz(self, lowest: float = 0.0, highest: float = np.inf) -> Reals:
        """The frequencies of reports, where in range."""
        return sweep_over(self.circuit_bands, lowest, highest)

    @cached_property
    def requirements(self) -> tuple[Requirement, ...]:
        """Every limit, and the quantities that are tuned and reported without one."""
        widths: dict[Entry, float] = {}
        if not self.limits.data_sheet:
            widths = dict(zip(self.paths.through, self.half_power_widths_ghz.tolist(), strict=True))
        shared = (self.circuit.ports, widths, self.usable_ghz, self.levels_db)
        found = [
            each
            for band in self.bands
            for each in band_requirements(self.limits, self.paths, band, *shared)
        ]
        # A limit that applies to nothing at all stays in the list, to be shown as not judged.
        applied = {each.key for each in found if each.entries}
        kept = [r for r in found if r.entries or (r.limit is not None and r.key not in applied)]
        return tuple(r.quantity.drifting(r, *self.limits.drift) for r in (*kept, *self.extra))

    @cached_property
    def levels_db(self) -> dict[Entry, float]:
        """The ideal split of each path: as stated, or else the lossless circuit's."""
        return {
            path.entry: -peak if path.level_db is None else path.level_db
            for path, peak in zip(self.paths.each, self._ideal_peaks_db, strict=True)
        }

    @cached_property
    def limited(self) -> tuple[Requirement, ...]:
        """The requirements that have entries of S and a limit."""
        return tuple(each for each in self.applicable if each.limit is not None)

    @property
    def stopbands(self) -> tuple[Requirement, ...]:
        """Those of a data sheet."""
        return tuple(each for each in self.applicable if isinstance(each.quantity, Stopband))

    @property
    def held_bands(self) -> tuple[Band, ...]:
        """What must pass at 20 °C, for `bands` to pass at every temperature."""
        least, most = self.limits.drift
        if least == most == 1:
            return self.bands
        return tuple(
            Band.between(b.edges_ghz[0] / most, b.edges_ghz[1] / least) for b in self.bands
        )

    @cached_property
    def applicable(self) -> tuple[Requirement, ...]:
        """The requirements that have entries of S."""
        return tuple(each for each in self.requirements if each.entries)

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

    def edges_ghz(self, frequency_ghz: Reals, s: Complexes) -> Reals:
        """The 3 dB points of a response, as [path, lower/upper]."""
        if not self.paths.each:
            return np.empty((0, 2))
        inside = np.array([within(frequency_ghz, path.band.edges_ghz) for path in self.paths.each])
        return half_power_edges(frequency_ghz, decibels(picked(s, self.paths.through)).T, inside)[0]

    @property
    def stopband_ghz(self) -> Reals:
        """The frequencies at which rejection and zeros are judged."""
        return merged(*(each.quantity.points_ghz(each) for each in self.applicable))

    @property
    def frequencies_ghz(self) -> Reals:
        """Frequencies that settle every requirement but `stopbands`, within `usable_ghz`."""
        return self.grid_ghz(_BAND_POINTS, _SKIRT_POINTS)

    def grid_ghz(self, band_points: int, skirt_points: int) -> Reals:
        """The same, with so many points in each band and on each of its skirts."""
        ripple = np.cos(np.linspace(0, np.pi, band_points))
        parts = [band.frequency_ghz(ripple) for band in self.held_bands]
        for band in self.bands:
            reach = np.arccosh(max(2.0, 1.5 * self.skirt_omega(band)))
            skirt = np.cosh(np.linspace(0, reach, skirt_points))
            parts.append(np.clip(band.frequency_ghz(np.append(-skirt, skirt)), *self.usable_ghz))
        between = (
            each.range_ghz
            for each in self.extra
            if not self.in_band(np.array(sum(each.range_ghz) / 2))
        )
        parts += [np.linspace(*each, FEWEST_IN_BAND) for each in between]
        points = self.stopband_ghz
        return merged(*parts, points[within(points, self.usable_ghz)])

    def stopband_grid_ghz(self, share: float = _STOPBAND_STEP) -> Reals:
        """Frequencies across `stopbands`, in steps of this share of the distance to a pole."""
        sampling = Sampling(np.empty(0), self._poles_ghz)
        return merged(np.empty(0), *(sampling.walk(r.range_ghz, share) for r in self.stopbands))

    def in_band(self, frequency_ghz: Reals) -> np.ndarray:
        """Which of the frequencies lie in a pass band."""
        return np.any([within(frequency_ghz, band.edges_ghz) for band in self.bands], axis=0)

    def verdict(
        self,
        network: skrf.Network,
        basis: str = "",
        others: Mapping[str, float] | None = None,
        all_modes: bool = False,
    ) -> Verdict:
        """Judge a response. A limit that its sweep cannot settle is not judged, with the reason.

        Args:
            network: The response. Entries that are NaN were not measured.
            basis: Words on what the response is of, for the verdict's sentence.
            others: The values of figures that no S shows, such as `length_mm`, by key.
            all_modes: Whether its paths hold the power in the guide's higher modes too.
        """
        frequency = frequencies_ghz(network)
        s = np.where(np.isnan(network.s), network.s.mT, network.s)
        s[:, np.isnan(s).any(axis=0)] = np.nan
        sampling = Sampling(frequency, self._poles_ghz, self.usable_ghz, all_modes)
        found = judge(self.requirements, sampling, s)
        has_width = any(figure.key == Widening.key for figure in found.figures)
        figures, left = list(found.figures), list(found.not_judged)
        for each in self.limits.others:
            if others and each.key in others:
                figures.append(replace(each, value=others[each.key]))
            else:
                left.append(NotJudged(each.key, each.label, "only `design` finds it"))
        return Verdict((*figures, *self._described(frequency, s, has_width)), tuple(left), basis)

    def judge(self, network: skrf.Network) -> tuple[Figure, ...]:
        """The figures of `verdict`. A limit with no value at all is not among them."""
        return self.verdict(network).figures

    def sampled_figures(self, frequency_ghz: Reals, s: Complexes) -> tuple[Figure, ...]:
        """The figures at just these frequencies, which show progress but are no verdict."""
        sizes = {each: each.worst(frequency_ghz, s) for each in self.applicable}
        return worst_figures(sizes) + self._described(frequency_ghz, s, has_width=True)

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
            figures.append(
                Figure("bandwidth_3db_mhz", "3 dB bandwidth", "MHz", np.diff(edges).max())
            )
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
