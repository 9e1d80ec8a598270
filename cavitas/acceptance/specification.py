"""What a part must do: its ports, and a list of requirements. No circuit is needed."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import skrf

from cavitas.acceptance.entries import OfEntry
from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import YIELD
from cavitas.acceptance.passband import ReturnLoss, entries_of
from cavitas.acceptance.paths import Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import Sampling, merged, within
from cavitas.acceptance.stopband import Stopband
from cavitas.acceptance.verdict import NotJudged, Verdict, judge, worst_figures
from cavitas.acceptance.width import Widening, half_power_edges
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band, sweep_over
from cavitas.core.networks import decibels, frequencies_ghz

_BAND_POINTS = 401
"""With Chebyshev spacing, each ripple of a filter of order 20 gets twenty of them."""

_SKIRT_POINTS = 61
"""They give the 3 dB width within 0.1 %."""

_STOPBAND_STEP = 0.04
"""A lobe between two zeros is then sampled within 0.01 dB of its top."""

_SPOT_FRACTION = 0.005
"""A limit at one frequency is swept and shown over a band that reaches this fraction to each side."""

USUAL_RIPPLES = 5
"""The ripples to expect in a band, where no circuit says how many there are."""


class Specification:
    """The requirements, the frequencies that settle them, and the verdict on a response.

    `Target` is the subclass for a part that should behave like a circuit.
    """

    def __init__(
        self,
        ports: int,
        requirements: Iterable[Requirement],
        usable_ghz: tuple[float, float] = (0.0, np.inf),
        others: Iterable[Figure] = (),
        paths: Paths | None = None,
        drift: tuple[float, float] = (1.0, 1.0),
        ripples: int = USUAL_RIPPLES,
        poles_ghz: Iterable[complex] = (),
    ) -> None:
        """`usable_ghz` is the range in which the ports carry one mode. `others` are the limits that
        are not read from S, as figures without a value. `drift` holds the least and the greatest
        factor that temperature puts on frequencies. `ripples` sets how finely a band is sampled, and
        any `poles_ghz` how finely a sweep must be."""
        self._ripples, self._poles = ripples, np.array([*poles_ghz], complex)
        self.ports, self.usable_ghz, self.others = ports, usable_ghz, tuple(others)
        self.paths, self._at_20_c = paths or Paths((), (), ()), tuple(requirements)
        self.requirements = over_temperature(self._at_20_c, drift)

    def with_drift(self, least: float, most: float) -> "Specification":
        """The same limits over another range of temperature."""
        own = self.ports, self._at_20_c, self.usable_ghz, self.others, self.paths
        return Specification(*own, (least, most), self._ripples, self._poles)

    def for_one_part(self) -> Self:
        """Without any limit on the yield, which does not apply to a single part."""
        own = copy.copy(self)
        own.others = tuple(each for each in self.others if each.key != YIELD.key)
        return own

    @property
    def bands(self) -> tuple[Band, ...]:
        """The pass bands: all ranges that have a limit, but for the stop bands."""
        ranges = (each.range_ghz for each in self.applicable if each not in self.stopbands)
        return tuple(map(_band_over, dict.fromkeys(ranges)))

    @property
    def held_bands(self) -> tuple[Band, ...]:
        """What must pass at 20 °C, for `bands` to pass at every temperature."""
        return self.bands

    @property
    def circuit_bands(self) -> tuple[Band, ...]:
        """The bands that the part is swept and tuned around."""
        return self.bands

    @property
    def band(self) -> Band:
        """One band that spans them all."""
        edges = np.array([band.edges_ghz for band in self.bands])
        return Band.between(edges.min(), edges.max())

    @property
    def has_channels(self) -> bool:
        """Whether its paths have several pass bands."""
        return len(self.paths.bands) > 1

    @property
    def ripples(self) -> int:
        """The number of ripples to expect in a band."""
        return self._ripples

    @cached_property
    def applicable(self) -> tuple[Requirement, ...]:
        """The requirements that have entries of S."""
        return tuple(each for each in self.requirements if each.entries)

    @cached_property
    def limited(self) -> tuple[Requirement, ...]:
        """The requirements that have entries of S and a limit."""
        return tuple(each for each in self.applicable if each.limit is not None)

    @property
    def stopbands(self) -> tuple[Requirement, ...]:
        """The requirements on rejection over a range."""
        return tuple(each for each in self.applicable if isinstance(each.quantity, Stopband))

    @property
    def all_modes_ghz(self) -> list[tuple[float, float]]:
        """The ranges of the stop bands that hold for all modes."""
        of = ((each, each.quantity) for each in self.stopbands)
        return [each.range_ghz for each, own in of if isinstance(own, Stopband) and own.all_modes]

    @cached_property
    def entry_limits(self) -> tuple[Requirement, ...]:
        """The requirements of [[requirements.limits]]."""
        return tuple(each for each in self.applicable if isinstance(each.quantity, OfEntry))

    @cached_property
    def peaked(self) -> tuple[Requirement, ...]:
        """The requirements that a narrow spike in one entry would break."""
        of = ((each, each.quantity) for each in self.entry_limits)
        return *self.stopbands, *(each for each, q in of if q.is_magnitude and not q.also_reads())

    @cached_property
    def rejections(self) -> tuple[Requirement, ...]:
        """The stop bands, and the `entry_limits` that stop a path wholly outside its pass band."""
        stopped = [
            each
            for each in self.peaked[len(self.stopbands) :]
            for path in self.paths.each
            if sorted(each.entries[0]) == sorted(path.entry)
            if each.range_ghz[0] > path.band.edges_ghz[1]
            or each.range_ghz[1] < path.band.edges_ghz[0]
        ]
        return *self.stopbands, *stopped

    @property
    def leading(self) -> Requirement:
        """The limit that errors are ranked by: the return loss, or else the first."""
        matches = (each for each in self.limited if isinstance(each.quantity, ReturnLoss))
        return next(matches, self.limited[0])

    @property
    def lost_words(self) -> str:
        """What an error costs of `leading`, for the heading of a table."""
        of = self.leading.quantity
        return of.label if isinstance(of, ReturnLoss) else f"margin of the {of.label}"

    def sweep_ghz(self, lowest: float = 0.0, highest: float = np.inf) -> Reals:
        """The frequencies of reports, between these two."""
        return sweep_over(self.circuit_bands, lowest, highest)

    @property
    def stopband_ghz(self) -> Reals:
        """The frequencies at which rejection points and zeros are judged."""
        return merged(*(each.quantity.points_ghz(each) for each in self.applicable))

    @property
    def frequencies_ghz(self) -> Reals:
        """Frequencies that settle every requirement but `stopbands`, within `usable_ghz`."""
        return self.grid_ghz(_BAND_POINTS, _SKIRT_POINTS)

    def grid_ghz(self, band_points: int, skirt_points: int) -> Reals:
        """`frequencies_ghz` with this many points in each band, and on each skirt of a filter."""
        omega, points = np.cos(np.linspace(0, np.pi, band_points)), self.stopband_ghz
        ranges = (each.range_ghz for each in self.entry_limits)
        bands = dict.fromkeys(
            [*self.held_bands, *(Band.between(*r) for r in ranges if r[0] < r[1])]
        )
        inside = (band.frequency_ghz(omega) for band in bands)
        return merged(*inside, points[within(points, self.usable_ghz)])

    def stopband_grid_ghz(self, share: float = _STOPBAND_STEP) -> Reals:
        """Frequencies across `stopbands`, in steps of this fraction of the distance to a pole."""
        sampling = Sampling(np.empty(0), self._poles_ghz)
        return merged(np.empty(0), *(sampling.walk(r.range_ghz, share) for r in self.stopbands))

    def in_band(self, frequency_ghz: Reals) -> np.ndarray:
        """Which of the frequencies lie in a pass band."""
        return np.any([within(frequency_ghz, band.edges_ghz) for band in self.bands], axis=0)

    def edges_ghz(self, frequency_ghz: Reals, s: Complexes) -> Reals:
        """The 3 dB points of a response, as [path, lower/upper]."""
        if not self.paths.each:
            return np.empty((0, 2))
        inside = np.array([within(frequency_ghz, path.band.edges_ghz) for path in self.paths.each])
        levels_db = decibels(entries_of(s, self.paths.through)).T
        return half_power_edges(frequency_ghz, levels_db, inside)[0]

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
        for each in self.others:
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

    @property
    def _poles_ghz(self) -> Complexes:
        """The known poles of the response, which decide how finely it must be sampled."""
        return self._poles

    def _described(self, frequency_ghz: Reals, s: Complexes, has_width: bool) -> tuple[Figure, ...]:
        """The figures that no limit applies to."""
        return ()


def _band_over(range_ghz: tuple[float, float]) -> Band:
    low, high = range_ghz
    spare = _SPOT_FRACTION * low if low == high else 0.0
    return Band.between(low - spare, high + spare)


def over_temperature(
    requirements: Iterable[Requirement],
    drift: tuple[float, float],
    extra: Iterable[Requirement] = (),
) -> tuple[Requirement, ...]:
    """The requirements at 20 °C that make these and the `extra` ones hold at every temperature.

    A limit that applies to no entry of S at all stays in the list, to be shown as not judged.
    """
    found = list(requirements)
    applied = {each.key for each in found if each.entries}
    kept = [r for r in found if r.entries or (r.limit is not None and r.key not in applied)]
    return tuple(each.quantity.drifting(each, *drift) for each in (*kept, *extra))
