"""The spec as smooth inequalities on S, for the tuner."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavitas.acceptance.figures import MAX_WIDENING_PERCENT, Target, half_power_edges
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import decibels, thinned

GUARD = 0.01
"""The masks are held this much past both band edges, where the match falls away steeply."""

GOOD_MERIT = 0.3
"""A merit that leaves enough margin to stop at."""

MOST_WIDENING = (MAX_WIDENING_PERCENT - 0.5) / 100

_SOFT_CEILING = 0.5
_NEPER_DB = 20 / math.log(10)


def tuning_frequencies(target: Target, guard: float = GUARD) -> Reals:
    """Ten points to a ripple across the guarded band, and skirts past the 3 dB points."""
    circuit = target.circuit
    order = math.ceil(2 * len(circuit.resonators) / circuit.ports)
    inside = np.cos(np.linspace(np.pi, 0, 10 * order + 1))
    reach = max(2.0, 1.5 * target.half_power_omega)
    skirt = np.cosh(np.linspace(0, math.acosh(reach), 21)[1:])
    omega = (1 + guard) * np.concatenate([-skirt[::-1], inside, skirt])
    wanted = [*target.limits.zeros_ghz, *(frequency for frequency, _ in target.limits.rejection)]
    beside = np.add.outer(
        target.limits.zeros_ghz, 1e-4 * circuit.band.bandwidth_mhz * np.array([-1, 1])
    )
    frequency = np.concatenate([circuit.band.frequency_ghz(omega), wanted, beside], axis=None)
    return np.unique(np.clip(frequency, *target.usable_ghz))


@dataclass(frozen=True, eq=False)
class Masks:
    """Every figure at every frequency as an *excess*: 0 at its aim and 1 at its limit.

    The aim for the match is the circuit's own, or 1 dB better than the limit if that is more.
    The other aims leave a like margin. Figures without a limit get a loose one, and an excess
    that flattens: they are tuned, and give way to those that are judged, but only as far as about
    1.4 dB, 35° and 17 dB of isolation. `caution` is added to the excesses.
    """

    target: Target
    frequency_ghz: Reals
    caution: Reals | float = 0.0
    most_widening: float = MOST_WIDENING

    @cached_property
    def inside(self) -> np.ndarray:
        """Which frequencies lie in the guarded band."""
        return np.abs(self.target.circuit.band.omega(self.frequency_ghz)) <= 1 + GUARD + 1e-9

    @cached_property
    def _magnitudes(self) -> tuple[list[int], list[int], Reals, Reals]:
        """Rows and columns of the entries that must be small, with their aims and limits."""
        target, limits = self.target, self.target.limits
        ideal = np.abs(target.circuit.with_q({}).scattering(np.linspace(-1, 1, 101))).max(axis=0)
        match = 10 ** (-limits.return_loss_db / 20)
        rows = [(p, p, min(ideal[p, p], 0.891 * match), match) for p in range(len(ideal))]
        leak = 0.1 if limits.isolation_db is None else 10 ** (-limits.isolation_db / 20)
        for entry in target.paths.isolated:
            aim = 0.8 * leak if limits.isolation_db else min(max(0.014, 1.1 * ideal[entry]), 0.08)
            rows.append((*entry, aim, leak))
        outs, intos, aims, ceilings = zip(*rows, strict=True)
        return list(outs), list(intos), np.array(aims), np.array(ceilings)

    @cached_property
    def stopband(self) -> tuple[list[int], list[int], list[int], Reals, Reals]:
        """Frequencies, rows and columns of what must be small outside the band, with aims and limits.

        A path has its zero within some distance if it is lower there than the circuit is that far off.
        """
        target, limits, circuit = self.target, self.target.limits, self.target.circuit
        rows = []
        for entry in target.paths.through:
            for zero in limits.zeros_ghz:
                off = 1e-3 * (limits.zero_error_mhz or 0.03 * circuit.band.bandwidth_mhz)
                below, floor, above = np.abs(
                    circuit.network(zero + off * np.array([-1, 0, 1])).s[:, *entry]
                )
                ceiling = max(
                    min(0.9 * below, 0.9 * above, 10 ** (-(limits.zero_depth_db or 0) / 20)),
                    1.2 * floor,
                )
                rows.append((zero, *entry, floor + 0.4 * (ceiling - floor), ceiling))
            peak = np.abs(circuit.scattering(np.linspace(-1, 1, 41))[:, *entry]).max()
            rows += [
                (at, *entry, 0.85 * peak * 10 ** (-db / 20), 0.99 * peak * 10 ** (-db / 20))
                for at, db in limits.rejection
            ]
        places, outs, intos, aims, ceilings = np.reshape(rows, (-1, 5)).T
        nearest = [int(np.abs(self.frequency_ghz - place).argmin()) for place in places]
        return nearest, outs.astype(int).tolist(), intos.astype(int).tolist(), aims, ceilings

    def excesses(self, s: Complexes, slopes: Complexes | None = None) -> tuple[Reals, Reals]:
        """All excesses, and their derivatives as [excess, variable] for the given slopes of S."""
        slopes = np.empty((0, *s.shape), complex) if slopes is None else slopes
        values, rates = [], []

        def hold_small(
            small: Complexes, by_variable: Complexes, aims: Reals, ceilings: Reals
        ) -> None:
            size = np.abs(small) + 1e-12
            values.append((size - aims) / (ceilings - aims))
            rates.append((by_variable * small.conj()).real / size / (ceilings - aims))

        places, outs, intos, aims, ceilings = self.stopband
        hold_small(s[places, outs, intos], slopes[:, places, outs, intos], aims, ceilings)
        band = slice(self.inside.argmax(), self.inside.argmax() + self.inside.sum())
        s, slopes = s[band], slopes[:, band]
        outs, intos, aims, ceilings = self._magnitudes
        hold_small(s[:, outs, intos], slopes[:, :, outs, intos], aims, ceilings)
        limits = self.target.limits
        soft = {1: (np.not_equal(outs, intos) & (limits.isolation_db is None), 0.4)}
        # Balance is smooth across the band, so fewer frequencies hold it.
        some = thinned(np.arange(len(s)), 11)
        s, slopes = s[some], slopes[:, some]
        for balance in self.target.paths.balances:
            first, second = s[:, *balance.first], s[:, *balance.second]
            error = np.log(first / second / balance.ratio)
            rate = slopes[..., *balance.first] / first - slopes[..., *balance.second] / second
            for unit, limit, loose, slope in (
                (_NEPER_DB, limits.imbalance_db, (0.15, 1.0), 0.4),
                (-1j * math.degrees(1), limits.phase_deg, (2.0, 10.0), 0.13),
            ):
                aim, ceiling = loose if limit is None else (0.75 * limit, limit)
                for signed in (unit, -unit):
                    soft[len(values)] = np.array([limit is None]), slope
                    values.append(((signed * error).real - aim)[:, None] / (ceiling - aim))
                    rates.append((signed * rate).real[..., None] / (ceiling - aim))
        for index, (unjudged, slope) in soft.items():
            squeeze = 1 / (1 + unjudged * np.maximum(values[index], 0) / _SOFT_CEILING)
            values[index] = values[index] * (slope + (1 - slope) * squeeze)
            rates[index] = rates[index] * (slope + (1 - slope) * squeeze**2)
        by_variable = [
            rate.reshape(len(slopes), value.size) for rate, value in zip(rates, values, strict=True)
        ]
        return np.concatenate(values, axis=None) + self.caution, np.concatenate(
            by_variable, axis=1
        ).T

    def widenings(self, s: Complexes, slopes: Complexes | None = None) -> tuple[Reals, Reals]:
        """Each path's 3 dB width over the circuit's, less 1, and derivatives as [path, variable]."""
        slopes = np.empty((0, *s.shape), complex) if slopes is None else slopes
        values, rates = [], []
        widths = self.target.half_power_widths_ghz
        for entry, width in zip(self.target.paths.through, widths, strict=True):
            path = s[:, *entry]
            edges, by_level = half_power_edges(self.frequency_ghz, decibels(path), self.inside)
            values.append((edges[1] - edges[0]) / width - 1)
            by_variable = _NEPER_DB * (slopes[..., *entry] / path).real
            rates.append(by_variable @ (by_level[1] - by_level[0]) / width)
        return np.array(values), np.array(rates)

    def merit(self, s: Complexes) -> float:
        """What the tuner lowers: the worst excess first, then the widening. Under 1 is met."""
        widening = max(float(self.widenings(s)[0].max()), 0.0)
        too_wide = (widening - self.most_widening) / (MAX_WIDENING_PERCENT / 100 - MOST_WIDENING)
        return max(float(self.excesses(s)[0].max()), 0.0) + max(too_wide, 0.0) + widening
