"""Whether a sweep is wide and fine enough to judge a limit by.

A response changes over about the distance to its nearest pole, so steps are measured against that.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Complexes, Reals

FEWEST_IN_BAND = 11
"""However few its poles, no band is judged on fewer points."""

_BAND_STEP = 0.5
"""With steps up to this share of the distance, a cubic spline follows S within about 0.001."""

_PEAK_STEP = 0.05
"""With steps up to this share, the samples alone miss a ripple's peak by under 0.05 dB."""

_FURTHEST = 0.1
"""Far from its band a part has resonances that the circuit lacks, about this share apart."""

_SAME = 1e-9
"""Frequencies that differ by less than this share are one."""


def within(frequency_ghz: Reals, range_ghz: tuple[float, float]) -> np.ndarray:
    """Which frequencies lie in a range, its ends included."""
    low, high = range_ghz
    return (frequency_ghz >= low * (1 - _SAME)) & (frequency_ghz <= high * (1 + _SAME))


def span(frequency_ghz: Reals, range_ghz: tuple[float, float]) -> slice:
    """`within` for rising frequencies, as a slice."""
    inside = within(frequency_ghz, range_ghz)
    return slice(int(inside.argmax()), int(inside.argmax() + inside.sum()))


def merged(*frequencies_ghz: Reals) -> Reals:
    """All these frequencies, rising, each once."""
    frequency = np.sort(np.concatenate(frequencies_ghz))
    return frequency[np.diff(frequency, prepend=0) > 1e-3 * _SAME * frequency]


@dataclass(frozen=True, eq=False)
class Sampling:
    """The rising frequencies of a sweep, and the complex ones of the part's poles.

    Inside `usable_ghz` the part's guide has one mode. Above it, a sweep shows the power that
    passes only if it counts `all_modes`.
    """

    frequency_ghz: Reals
    poles_ghz: Complexes
    usable_ghz: tuple[float, float] = (0.0, np.inf)
    all_modes: bool = False

    def band_gap(self, range_ghz: tuple[float, float]) -> str:
        """Why the sweep cannot show the worst case over a range, or nothing."""
        if reason := self.short_of(range_ghz) or self.too_coarse(range_ghz, _BAND_STEP):
            return reason
        if (count := int(within(self.frequency_ghz, range_ghz).sum())) < FEWEST_IN_BAND:
            return f"the band has {count} points, and needs {FEWEST_IN_BAND}"
        return ""

    def short_of(self, range_ghz: tuple[float, float]) -> str:
        """Why the sweep does not cover a range, or nothing."""
        first, last = self.frequency_ghz[[0, -1]].tolist()
        for end in range_ghz:
            if not within(np.array(end), (first, last)):
                return f"{end:.6g} GHz is outside the sweep, {first:.6g} to {last:.6g} GHz"
        return ""

    def too_coarse(self, range_ghz: tuple[float, float], share: float) -> str:
        """Why the steps over a range exceed a share of the distance to a pole, or nothing."""
        starts, steps, distances = self._steps(range_ghz)
        if not (steps > share * distances).any():
            return ""
        worst = int((steps / distances).argmax())
        return (
            f"the sweep has steps of {1e3 * steps[worst]:.3g} MHz at {starts[worst]:.6g} GHz, "
            f"and needs {1e3 * share * distances[worst]:.2g} MHz"
        )

    def between(self, range_ghz: tuple[float, float]) -> Reals:
        """What to interpolate so that neither a band edge nor a ripple's peak is passed over."""
        starts, steps, distances = self._steps(range_ghz)
        counts = np.ceil(steps / (_PEAK_STEP * distances)).astype(int)
        added = [
            start + step * np.arange(1, count) / count
            for start, step, count in zip(starts, steps, counts, strict=True)
            if count > 1
        ]
        return np.concatenate([self.lacking(range_ghz), *added])

    def lacking(self, frequencies_ghz: Iterable[float]) -> Reals:
        """Those of the frequencies that lie between two samples."""
        own = self.frequency_ghz
        inside = (each for each in frequencies_ghz if own[0] < each < own[-1])
        return np.array([each for each in inside if not within(own, (each, each)).any()])

    def walk(self, range_ghz: tuple[float, float], share: float) -> Reals:
        """Frequencies across a range, in steps of this share of the distance to the nearest pole."""
        (low, high), points = range_ghz, [range_ghz[0]]
        while points[-1] < high:
            distance = np.abs(points[-1] - self.poles_ghz).min(initial=high)
            points.append(points[-1] + share * min(distance, _FURTHEST * high))
        return np.interp(points, (low, points[-1]), range_ghz) if high > low else np.array([low])

    def _steps(self, range_ghz: tuple[float, float]) -> tuple[Reals, Reals, Reals]:
        """The start and length of each step that reaches into a range, and its nearest pole."""
        (low, high), frequency = range_ghz, self.frequency_ghz
        kept = (frequency[1:] > low * (1 + _SAME)) & (frequency[:-1] < high * (1 - _SAME))
        starts, steps = frequency[:-1][kept], np.diff(frequency)[kept]
        apart = np.abs(np.clip(starts + steps / 2, low, high)[:, None] - self.poles_ghz)
        return starts, steps, apart.min(axis=1, initial=high)
