"""Spectra of signals that were cut off while they still rang.

Once the source is off, every signal is a sum of the same damped sinusoids. Fitting those gives
the rest of the Fourier sum in closed form, which saves most of a resonator's run.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.fdtd.model import Pulse

_NOISE = 2e-6
_MAX_LAGS = 300


def spectra(
    time_ns: Reals, signals: Reals, frequency_ghz: Reals, pulse: Pulse, quiet_ns: float
) -> Complexes:
    """The Fourier sums of [signal, time] to infinite time; they ring freely from `quiet_ns`."""
    step = (time_ns[-1] - time_ns[0]) / (len(time_ns) - 1)
    time = step * np.arange(len(time_ns))
    parts = np.array_split(frequency_ghz, len(frequency_ghz) * len(time) // 2_000_000 + 1)
    recorded = np.hstack([signals @ np.exp(-2j * np.pi * np.outer(time, part)) for part in parts])

    tail = signals[:, time >= quiet_ns]
    poles = _poles(tail, step, pulse, _NOISE * np.abs(signals).max())
    poles = np.concatenate([poles, poles.conj()])
    powers = poles ** np.arange(tail.shape[1])[:, None]
    at_end = np.linalg.lstsq(powers, tail.T, rcond=1e-10)[0].T * poles ** tail.shape[1]
    turn = np.exp(-2j * np.pi * frequency_ghz * step)
    return recorded + at_end @ (turn ** len(time) / (1 - np.outer(poles, turn)))


def _poles(tail: Reals, step_ns: float, pulse: Pulse, noise: float) -> Complexes:
    """The factor per sample of each decaying sinusoid, by the matrix pencil at baseband."""
    stride = max(int(1 / (6 * pulse.half_width_ghz * step_ns)), 1)
    carrier = np.exp(2j * np.pi * pulse.center_ghz * step_ns)
    # A short filter takes out the negative frequencies, and moves no pole.
    window = np.kaiser(int(3 / (pulse.center_ghz * step_ns)), 12)
    baseband = tail * carrier ** -np.arange(tail.shape[1])
    samples = sliding_window_view(baseband, len(window), axis=1)[:, ::stride] @ window
    lags = min(samples.shape[1] // 2, _MAX_LAGS)
    hankel = sliding_window_view(samples / window.sum(), lags, axis=1).reshape(-1, lags)
    _, sizes, shapes = np.linalg.svd(hankel, full_matrices=False)
    kept = shapes[: min(np.count_nonzero(sizes > noise * np.sqrt(len(hankel))), lags - 1)].T
    shift = np.linalg.lstsq(kept[:-1], kept[1:])[0]
    poles = np.linalg.eigvals(shift).astype(complex) ** (1 / stride) * carrier
    return poles[np.abs(poles) < 1]
