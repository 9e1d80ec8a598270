"""The quantities that are limited outside the pass band: rejection and transmission zeros."""

from dataclasses import dataclass, replace

import numpy as np

from cavitas.acceptance.passband import band_magnitudes, entries_of, magnitudes
from cavitas.acceptance.requirement import Magnitudes, Quantity, Requirement
from cavitas.acceptance.sampling import Sampling, span, within
from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.core.band import Band

_SKIRT_STEP = 0.1
"""With steps up to this fraction of the pole distance, a line in dB errs by 0.01 dB per pole."""

_RANGE_STEP = 0.25
"""With steps up to this fraction, a spline gives the level at a stop band's end within 0.1 dB."""

_DIP_STEP = 0.25
"""With steps up to this fraction, the frequency of a dip is found to a tenth of a step."""

_CLOSE_BANDWIDTHS, _CLOSE_POINTS = 0.04, 81
"""A zero is solved in steps of 0.1 % of the bandwidth, which shows a depth of about 60 dB."""


def _least_magnitude(start: Complexes, end: Complexes) -> Reals:
    """The least magnitude on the straight line between two samples."""
    step = end - start
    with np.errstate(invalid="ignore", divide="ignore"):
        fraction = np.clip(-(start / step).real, 0, 1)
    return np.abs(start + fraction * step)


def _take(values: np.ndarray, indices: Integers) -> np.ndarray:
    """Take one frequency index for each entry, from [..., frequency, entry] to [..., 1, entry]."""
    shape = np.broadcast_shapes(values[..., :1, :].shape, indices.shape[-2:])
    return np.take_along_axis(values, indices if values.size else np.zeros(shape, int), axis=-2)


def _at(values: Reals, grads: Reals, indices: Integers) -> Magnitudes:
    """Values and their derivatives, at one frequency index for each entry."""
    return _take(values, indices), _take(grads, indices[None])


@dataclass(frozen=True)
class Stopband(Quantity):
    """The attenuation of each path beyond its ideal level in `levels_db`, over one stop band.

    With `all_modes` it is that of the worst mode that can go in, and else that of TE10.
    """

    levels_db: tuple[float, ...]
    key: str = "rejection_db"
    label: str = "rejection"
    all_modes: bool = False

    unit, floor = "dB", True

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        (low, high), (lowest, highest) = on.range_ghz, sampling.usable_ghz
        # Transmission only falls toward the cutoff and below it, so the sweep may stop there.
        needed = (max(low, min(lowest, high)), high)
        if reason := sampling.short_of(needed) or sampling.too_coarse(needed, _RANGE_STEP):
            return reason
        if high > highest and not sampling.all_modes:
            return f"above {highest:.4g} GHz, the sweep leaves out the guide's higher modes"
        return ""

    def between(self, on: Requirement, sampling: Sampling) -> Reals:
        return sampling.lacking(on.range_ghz)

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        band, gains = span(frequency_ghz, on.range_ghz), 10 ** (np.array(self.levels_db) / 20)
        values, grads = (entries_of(each[..., band, :, :], on.entries) for each in (s, slopes))
        return magnitudes(gains * values, gains * grads)


@dataclass(frozen=True)
class Rejection(Quantity):
    """The attenuation of each path relative to its peak in `passband`, less `level_db`."""

    level_db: float
    passband: Band

    key, label, unit = "rejection_margin_db", "rejection margin", "dB"
    floor, pointwise = True, False

    def reads(self, on: Requirement, frequency_ghz: Reals) -> np.ndarray:
        return within(frequency_ghz, on.range_ghz) | within(frequency_ghz, self.passband.edges_ghz)

    def points_ghz(self, on: Requirement) -> Reals:
        return np.unique(on.range_ghz)

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        if not within(sampling.frequency_ghz, self.passband.edges_ghz).any():
            return "the sweep has no point in the pass band"
        return sampling.short_of(on.range_ghz) or sampling.too_coarse(on.range_ghz, _SKIRT_STEP)

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        values, grads = magnitudes(entries_of(s, on.entries), entries_of(slopes, on.entries))
        logs, grads = np.log(values), grads / values if len(slopes) else grads
        band = span(frequency_ghz, self.passband.edges_ghz)
        peak = band.start + logs[..., band, :].argmax(axis=-2, keepdims=True)
        # The ends of the range are interpolated linearly in dB between their neighbours.
        wanted = np.union1d(on.range_ghz, frequency_ghz[within(frequency_ghz, on.range_ghz)])
        position = np.interp(wanted, frequency_ghz, np.arange(len(frequency_ghz)))
        below, above = position.astype(int), np.ceil(position).astype(int)
        fraction = position[:, None] % 1
        logs, grads = (
            (1 - fraction) * each[..., below, :] + fraction * each[..., above, :] - top
            for each, top in zip((logs, grads), _at(logs, grads, peak), strict=True)
        )
        values = np.exp(logs) * 10 ** (self.level_db / 20)
        return values, grads * values if len(slopes) else grads


@dataclass(frozen=True)
class _Zero(Quantity):
    """The dip in |S| that corresponds to the zero at `zero_ghz`, in a part of this bandwidth.

    It is the lowest dip within `near_ghz` of the zero, so that noise is not mistaken for it, or
    else the nearest one in the requirement's range. Temperature moves it by `drift_mhz`.
    """

    zero_ghz: float = 0.0
    near_ghz: float = 0.0
    bandwidth_mhz: float = 0.0
    drift_mhz: tuple[float, float] = (0.0, 0.0)

    absent, pointwise = "no path has a zero in zeros_ghz", False

    def points_ghz(self, on: Requirement) -> Reals:
        close = 1e-3 * self.bandwidth_mhz * _CLOSE_BANDWIDTHS * np.linspace(-1, 1, _CLOSE_POINTS)
        near = self.near_ghz * np.linspace(-1, 1, _CLOSE_POINTS // 2)
        further = near[np.abs(near) > close[-1]]
        return np.unique(np.clip(self.zero_ghz + np.append(close, further), *on.range_ghz))

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        low, high = np.clip(self.zero_ghz + self.near_ghz * np.array([-0.5, 0.5]), *on.range_ghz)
        if reason := sampling.short_of((self.zero_ghz,) * 2) or sampling.short_of((low, high)):
            return reason
        if (count := int(within(sampling.frequency_ghz, on.range_ghz).sum())) < 3:
            return f"the sweep has {count} points near the zero at {self.zero_ghz:g} GHz"
        return sampling.too_coarse((low, high), _DIP_STEP)

    def drifting(self, on: Requirement, least: float, most: float) -> Requirement:
        low, high = (1e3 * self.zero_ghz * (scale - 1) for scale in (least, most))
        return replace(on, quantity=replace(self, drift_mhz=(low, high)))

    def _dips(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> tuple[Reals, Magnitudes, Integers, np.ndarray]:
        """The range's frequencies, |S| there, each entry's dip, and whether it has one.

        An entry with no dip gets the point at the zero's own frequency.
        """
        frequency = frequency_ghz[span(frequency_ghz, on.range_ghz)]
        values, grads = band_magnitudes(on, frequency_ghz, s, slopes)
        inner, offset = values[..., 1:-1, :], np.abs(frequency[1:-1, None] - self.zero_ghz)
        is_dip = (inner < values[..., :-2, :]) & (inner <= values[..., 2:, :])
        ranks = np.where(is_dip, np.where(offset <= self.near_ghz, -1 / inner, offset), np.inf)
        found = np.isfinite(ranks.min(axis=-2, keepdims=True))
        indices = 1 + np.where(found, ranks.argmin(axis=-2, keepdims=True), offset.argmin())
        return frequency, (values, grads), indices, found


class ZeroDepth(_Zero):
    """How far the dip is under 0 dB. It is a sample, and never interpolated to look deeper."""

    key, label, unit, floor = "zero_depth_db", "zero depth", "dB", True

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        _, levels, indices, _ = self._dips(on, frequency_ghz, s, slopes)
        return _at(*levels, indices)

    def gap(self, on: Requirement, sampling: Sampling, s: Complexes) -> str:
        if reason := super().gap(on, sampling, s):
            return reason
        _, (sizes, _), indices, _ = self._dips(on, sampling.frequency_ghz, s, s[None][:0])
        values = entries_of(s[span(sampling.frequency_ghz, on.range_ghz)], on.entries)
        dip = _take(values, indices)
        between = np.fmin(*(_least_magnitude(dip, _take(values, indices + n)) for n in (-1, 1)))
        missed = _take(sizes, indices) > on.ceiling
        if missed.any() and (between[missed] <= on.ceiling).all():
            return f"the sweep is too coarse to show the depth of the zero at {self.zero_ghz:g} GHz"
        return ""


class ZeroError(_Zero):
    """The distance from the dip to the zero. With no dip, it is the distance that was searched."""

    key, label, unit = "zero_error_mhz", "zero error", "MHz"

    def sizes(
        self, on: Requirement, frequency_ghz: Reals, s: Complexes, slopes: Complexes
    ) -> Magnitudes:
        frequency, (sizes, grads), indices, found = self._dips(on, frequency_ghz, s, slopes)
        # |S|² is a parabola near a zero, so its slope is linear and crosses zero at the dip.
        grads = 2 * sizes * grads if len(slopes) else grads
        x = [frequency[indices + step] for step in (-1, 0, 1)]
        y, dy = zip(*(_at(sizes**2, grads, indices + step) for step in (-1, 0, 1)), strict=True)
        left, right = ((y[n + 1] - y[n]) / (x[n + 1] - x[n]) for n in (0, 1))
        offset = (x[0] + x[1]) / 2 + (x[2] - x[0]) / 2 * left / (left - right) - self.zero_ghz
        searched = np.abs(np.subtract(on.range_ghz, self.zero_ghz)).max()
        least, most = self.drift_mhz
        offset += (least + most) / 2e3
        errors = 1e3 * np.where(found, np.abs(offset), searched + 0 * y[1]) + (most - least) / 2
        if not len(slopes):
            return errors, dy[1]
        d_left, d_right = ((dy[n + 1] - dy[n]) / (x[n + 1] - x[n]) for n in (0, 1))
        d_offset = (x[2] - x[0]) / 2 * (left * d_right - right * d_left) / (left - right) ** 2
        return errors, np.where(found, 1e3 * np.sign(offset) * d_offset, 0.0)
