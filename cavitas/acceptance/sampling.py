"""Whether a sweep is wide and fine enough to judge a limit by.

A response varies on the scale of the distance to its nearest pole, so steps are relative to that.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Complexes, Reals

FEWEST_IN_BAND = 11
"""The minimum number of points in a band, however few poles it has."""

_BAND_STEP = 0.5
"""With steps up to this fraction of the pole distance, a cubic spline follows S to about 0.001."""

_PEAK_STEP = 0.05
"""With steps up to this fraction, the samples alone miss a ripple's peak by under 0.05 dB."""

_MAX_POLE_DISTANCE = 0.1
"""Far out of band, resonances that the circuit lacks lie about this fraction of f apart."""

_SPOT_STEP = 2e-3
"""Where no pole is known, a single frequency is interpolated over steps up to this fraction of it."""

_TOLERANCE = 1e-9
"""The relative tolerance within which two frequencies are equal."""


def within(frequency_ghz: Reals, range_ghz: tuple[float, float]) -> np.ndarray:
    """Which frequencies lie in a range, its ends included."""
    low, high = range_ghz
    return (frequency_ghz >= low * (1 - _TOLERANCE)) & (frequency_ghz <= high * (1 + _TOLERANCE))


def span(frequency_ghz: Reals, range_ghz: tuple[float, float]) -> slice:
    """`within` for rising frequencies, as a slice."""
    inside = within(frequency_ghz, range_ghz)
    return slice(int(inside.argmax()), int(inside.argmax() + inside.sum()))


def merged(*frequencies_ghz: Reals) -> Reals:
    """All these frequencies, rising, each once."""
    frequency = np.sort(np.concatenate(frequencies_ghz))
    return frequency[np.diff(frequency, prepend=0) > 1e-3 * _TOLERANCE * frequency]


@dataclass(frozen=True, eq=False)
class Sampling:
    """The ascending frequencies of a sweep, and the complex frequencies of the part's poles.

    The guide is single-mode inside `usable_ghz`. Above that range, a sweep gives the transmitted
    power only if it includes `all_modes`.
    """

    frequency_ghz: Reals
    poles_ghz: Complexes
    usable_ghz: tuple[float, float] = (0.0, np.inf)
    all_modes: bool = False

    def band_gap(self, range_ghz: tuple[float, float]) -> str:
        """Why the sweep cannot show the worst case over a range; empty if it can."""
        if reason := self.short_of(range_ghz) or self.too_coarse(range_ghz, _BAND_STEP):
            return reason
        if (count := int(within(self.frequency_ghz, range_ghz).sum())) < FEWEST_IN_BAND:
            return f"the band has {count} points, and needs {FEWEST_IN_BAND}"
        return ""

    def step_at(self, frequency_ghz: float) -> float:
        """The longest step that a cubic spline is trusted over, at this frequency."""
        distance = np.abs(frequency_ghz - self.poles_ghz).min(initial=np.inf)
        return float(min(_PEAK_STEP * distance, _SPOT_STEP * frequency_ghz))

    def point_gap(self, range_ghz: tuple[float, float]) -> str:
        """As `band_gap`, for a range under `step_at`, which may be a single frequency."""
        if (reason := self.short_of(range_ghz)) or not len(lacking := self.lacking(range_ghz)):
            return reason
        after = np.searchsorted(self.frequency_ghz, lacking)
        step, needed = np.diff(self.frequency_ghz)[after - 1].max(), self.step_at(range_ghz[0])
        if step <= needed:
            return ""
        return (
            f"the sweep has steps of {1e3 * step:.3g} MHz there, and needs {1e3 * needed:.2g} MHz"
        )

    def short_of(self, range_ghz: tuple[float, float]) -> str:
        """Why the sweep does not cover a range; empty if it does."""
        first, last = self.frequency_ghz[[0, -1]].tolist()
        for end in range_ghz:
            if not within(np.array(end), (first, last)):
                return f"{end:.6g} GHz is outside the sweep, {first:.6g} to {last:.6g} GHz"
        return ""

    def too_coarse(self, range_ghz: tuple[float, float], fraction: float) -> str:
        """A message if any step in the range exceeds this fraction of the distance to a pole."""
        starts, steps, distances = self._steps(range_ghz)
        if not (steps > fraction * distances).any():
            return ""
        worst = int((steps / distances).argmax())
        return (
            f"the sweep has steps of {1e3 * steps[worst]:.3g} MHz at {starts[worst]:.6g} GHz, "
            f"and needs {1e3 * fraction * distances[worst]:.2g} MHz"
        )

    def between(self, range_ghz: tuple[float, float]) -> Reals:
        """The frequencies to interpolate so that no band edge or ripple peak is missed."""
        starts, steps, distances = self._steps(range_ghz)
        counts = np.ceil(steps / (_PEAK_STEP * distances)).astype(int)
        added = [
            start + step * np.arange(1, count) / count
            for start, step, count in zip(starts, steps, counts, strict=True)
            if count > 1
        ]
        return np.concatenate([self.lacking(range_ghz), *added])

    def lacking(self, frequencies_ghz: Iterable[float]) -> Reals:
        """The given frequencies that lie inside the sweep but are not among its samples."""
        own = self.frequency_ghz
        inside = (each for each in frequencies_ghz if own[0] < each < own[-1])
        return np.array([each for each in inside if not within(own, (each, each)).any()])

    def walk(self, range_ghz: tuple[float, float], fraction: float) -> Reals:
        """Frequencies across a range, in steps of this fraction of the distance to a pole."""
        (low, high), points = range_ghz, [range_ghz[0]]
        while points[-1] < high:
            distance = np.abs(points[-1] - self.poles_ghz).min(initial=high)
            points.append(points[-1] + fraction * min(distance, _MAX_POLE_DISTANCE * high))
        return np.interp(points, (low, points[-1]), range_ghz) if high > low else np.array([low])

    def _steps(self, range_ghz: tuple[float, float]) -> tuple[Reals, Reals, Reals]:
        """The start, length and pole distance of each step that overlaps a range."""
        (low, high), frequency = range_ghz, self.frequency_ghz
        kept = (frequency[1:] > low * (1 + _TOLERANCE)) & (frequency[:-1] < high * (1 - _TOLERANCE))
        starts, steps = frequency[:-1][kept], np.diff(frequency)[kept]
        distances = np.abs(np.clip(starts + steps / 2, low, high)[:, None] - self.poles_ghz)
        return starts, steps, distances.min(axis=1, initial=high)
