"""The figures of merit of a response, and the verdict on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import skrf

from cavitas.acceptance.paths import Paths
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import decibels, frequencies_ghz
from cavitas.synthesis.circuit import Circuit

MAX_WIDENING_PERCENT = 6.0
HALF_POWER_DB = 3.0103

_JUDGED = (
    "return_loss_db",
    "isolation_db",
    "imbalance_db",
    "phase_deg",
    "rejection_margin_db",
    "zero_error_mhz",
    "zero_depth_db",
    "widening_percent",
)


@dataclass(frozen=True)
class Limits:
    """What a part must reach over the equiripple band. None is reported but not judged.

    `rejection` holds pairs of GHz and dB under the passband, for every path. Every path also
    has the `zeros_ghz`.
    """

    return_loss_db: float
    isolation_db: float | None = None
    imbalance_db: float | None = None
    phase_deg: float | None = None
    rejection: tuple[tuple[float, float], ...] = ()
    zeros_ghz: tuple[float, ...] = ()
    zero_error_mhz: float | None = None
    zero_depth_db: float | None = None


@dataclass(frozen=True)
class Figure:
    """One worst-case figure beside its limit, which is a floor or else a ceiling."""

    key: str
    label: str
    unit: str
    value: float
    limit: float | None = None
    floor: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))

    @property
    def met(self) -> bool:
        """Whether the value is on the right side of the limit, if there is one."""
        if self.limit is None:
            return True
        return (self.value - self.limit) * (1 if self.floor else -1) >= -1e-6

    @property
    def limit_text(self) -> str:
        """The limit with its sense and unit, or nothing."""
        return (
            "" if self.limit is None else f"{'≥' if self.floor else '≤'} {self.limit:g} {self.unit}"
        )

    def __str__(self) -> str:
        return f"{self.label} {self.value:.2f} {self.unit}"


def summary(figures: Sequence[Figure]) -> str:
    """The figures that can have a limit, on one line."""
    return ", ".join(str(figure) for figure in figures if figure.key in _JUDGED)


@dataclass(frozen=True)
class Target:
    """The circuit that a part should behave like, and the limits on how nearly.

    3 dB widths are counted only inside `usable_ghz`, where the part's guide has one mode.
    """

    circuit: Circuit
    limits: Limits
    usable_ghz: tuple[float, float] = (0.0, np.inf)
    stand_in: Circuit | None = None

    @property
    def built(self) -> Circuit:
        """The circuit that the cavities make: a `stand_in` with the same response, or the circuit."""
        return self.stand_in or self.circuit

    @cached_property
    def paths(self) -> Paths:
        """The circuit's through paths, isolations and balances."""
        return Paths.of(self.circuit)

    @cached_property
    def half_power_widths_ghz(self) -> Reals:
        """The 3 dB width of each path of the circuit, with its loss or without: the narrower."""
        skirt = np.cosh(np.geomspace(0.02, 7.5, 400))
        omega = np.concatenate([-skirt[::-1], np.linspace(-1, 1, 201), skirt])
        frequency = self.circuit.band.frequency_ghz(omega)
        circuits = (self.circuit, self.circuit.with_q({}))
        edges = [self.edges_ghz(frequency, circuit.scattering(omega)) for circuit in circuits]
        return np.diff(np.clip(edges, *self.usable_ghz)).min(axis=0)[:, 0]

    @property
    def half_power_omega(self) -> float:
        """About where the widest path of the circuit is 3 dB down."""
        return 1e3 * float(self.half_power_widths_ghz.max()) / self.circuit.band.bandwidth_mhz

    def edges_ghz(self, frequency_ghz: Reals, s: Complexes) -> Reals:
        """The 3 dB points of a response, as [path, lower/upper]."""
        inside = self.in_band(frequency_ghz)
        return np.array(
            [
                half_power_edges(frequency_ghz, decibels(s[:, out, into]), inside)[0]
                for out, into in self.paths.through
            ]
        )

    @property
    def stopband_ghz(self) -> Reals:
        """The frequencies at which rejection and zeros are judged."""
        near = 1e-3 * self.circuit.band.bandwidth_mhz * np.linspace(-0.04, 0.04, 81)
        around = np.clip(np.add.outer(self.limits.zeros_ghz, near), *self.usable_ghz)
        return np.concatenate(
            [[frequency for frequency, _ in self.limits.rejection], around], axis=None
        )

    def in_band(self, frequency_ghz: Reals) -> np.ndarray:
        """Which of the frequencies lie in the equiripple band."""
        return np.abs(self.circuit.band.omega(frequency_ghz)) <= 1 + 1e-6

    def judge(self, network: skrf.Network) -> tuple[Figure, ...]:
        """The figures of a response whose sweep covers the band and both 3 dB points.

        Entries that are NaN were not measured, and are left out.
        """
        frequency, limits = frequencies_ghz(network), self.limits
        whole = np.where(np.isnan(network.s), network.s.mT, network.s)
        known = ~np.isnan(whole).any(axis=0)
        paths, s = self.paths.among(known), whole[self.in_band(frequency)]
        match = -decibels(np.einsum("fii->fi", s)[:, np.diag(known)]).max(initial=-300)
        figures = [
            Figure("return_loss_db", "return loss", "dB", match, limits.return_loss_db, True)
        ]
        if paths.isolated:
            leak = -max(decibels(s[:, out, into]).max() for out, into in paths.isolated)
            figures.append(
                Figure("isolation_db", "isolation", "dB", leak, limits.isolation_db, True)
            )
        if paths.balances:
            errors = np.array([s[:, *b.first] / s[:, *b.second] / b.ratio for b in paths.balances])
            level, phase = np.abs(decibels(errors)).max(), np.abs(np.angle(errors, deg=True)).max()
            figures.append(Figure("imbalance_db", "imbalance", "dB", level, limits.imbalance_db))
            figures.append(Figure("phase_deg", "phase error", "deg", phase, limits.phase_deg))
        if not paths.through:
            return tuple(figures)
        margins = [
            decibels(s[:, *entry]).max()
            - np.interp(at, frequency, decibels(whole[:, *entry]))
            - wanted
            for entry in paths.through
            for at, wanted in limits.rejection
            if frequency[0] - 1e-9 <= at <= frequency[-1] + 1e-9
        ]
        if margins:
            figures.append(
                Figure(
                    "rejection_margin_db",
                    "rejection margin",
                    "dB",
                    min(margins),
                    0,
                    True,
                )
            )
        figures += self._zero_figures(frequency, whole, paths)
        measured = [entry in paths.through for entry in self.paths.through]
        edges = self.edges_ghz(frequency, np.nan_to_num(whole))[measured]
        widths = np.diff(edges)[:, 0]
        widening = 100 * ((widths / self.half_power_widths_ghz[measured]).max() - 1)
        ideal = self.circuit.with_q({}).scattering(np.linspace(-1, 1, 201))
        loss = max(
            decibels(ideal[:, *entry]).max() - decibels(s[:, *entry]).min()
            for entry in paths.through
        )
        return (
            *figures,
            Figure("widening_percent", "widening", "%", widening, MAX_WIDENING_PERCENT),
            Figure("bandwidth_3db_mhz", "3 dB bandwidth", "MHz", 1e3 * widths.max()),
            Figure("center_3db_mhz", "3 dB centre", "MHz", 1e3 * edges.mean()),
            Figure("excess_loss_db", "excess loss", "dB", loss),
        )

    def _zero_figures(self, frequency_ghz: Reals, s: Complexes, paths: Paths) -> list[Figure]:
        """How far the nearest dip of each path is from each zero, and how deep it is."""
        errors, depths, limits = [], [], self.limits
        for entry, zero in product(paths.through, limits.zeros_ghz):
            level = decibels(s[:, *entry])
            dips = 1 + np.flatnonzero((level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]))
            dips = dips[~self.in_band(frequency_ghz[dips])]
            if frequency_ghz[0] < zero < frequency_ghz[-1]:
                dip = dips[np.abs(frequency_ghz[dips] - zero).argmin()] if len(dips) else 0
                errors.append(1e3 * abs(frequency_ghz[dip] - zero))
                depths.append(-level[dip])
        if not errors:
            return []
        return [
            Figure("zero_error_mhz", "zero error", "MHz", max(errors), limits.zero_error_mhz),
            Figure("zero_depth_db", "zero depth", "dB", min(depths), limits.zero_depth_db, True),
        ]


def half_power_edges(
    frequency_ghz: Reals, level_db: Reals, inside: np.ndarray
) -> tuple[Reals, Reals]:
    """Where a path first falls 3 dB under its in-band peak, on each side.

    Also returns the derivative of the two edges by each sample of `level_db`. An edge that the
    sweep does not reach is put at the sweep's end.
    """
    peak = int(np.argmax(np.where(inside, level_db, -np.inf)))
    threshold = level_db[peak] - HALF_POWER_DB
    edges, slopes = frequency_ghz[[0, -1]], np.zeros((2, len(level_db)))
    for side, step in enumerate((-1, 1)):
        below = np.flatnonzero(level_db[peak::step] < threshold)
        if len(below):
            far = peak + step * below[0]
            near = far - step
            fall = level_db[near] - level_db[far]
            share = (level_db[near] - threshold) / fall
            span = frequency_ghz[far] - frequency_ghz[near]
            edges[side] = frequency_ghz[near] + share * span
            np.add.at(
                slopes[side], [near, far, peak], np.array([1 - share, share, -1]) * span / fall
            )
    return edges, slopes
