"""Circuit extraction: the coupling matrix and port phases that explain a response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.bilinear import between
from cavitas.core.cores import chunks, on_all_cores, partitions
from cavitas.core.former_names import former_name, formerly
from cavitas.geometry.structure import Structure
from cavitas.synthesis.circuit import Circuit

GOOD_RESIDUAL = 0.03
"""If the rms error in S is below this, no further starting point is tried."""

WORST_RESIDUAL = 0.2
"""If the rms error in S is above this, the fit is meaningless."""

_PARASITIC_WEIGHT = 0.02
"""Regularisation of parasitic couplings: it chooses among equal fits without degrading them."""

_FIRM_WEIGHT, _MANY_RESONATORS = 0.15, 24
"""That for a part with more resonators. Along its chains a weaker one lets the fit drift to similar matrices."""

_ANCHOR_WEIGHT = 0.5
"""The stronger regularisation that holds parasitic couplings at the values of another fit."""

_MAX_STEP = 0.5
"""In half bandwidths. The fit cannot recover a resonator that a step moves far out of band."""

_NEIGHBOURHOOD = 3
"""Nodes at most this many couplings apart may have a parasitic coupling."""

_DETUNINGS, _STARTS = 41, 4
"""Number of common detunings tried across the sweep, and how many of the best are refined."""

_MAX_ITERATIONS, _COST_TOLERANCE = 60, 1e-4
"""A fit ends when a step lowers the cost by less than this fraction."""

_INITIAL_DAMPING, _MAX_DAMPING = 1e-3, 1e4
"""Relative to the mean curvature. At the maximum, the step is too short to matter."""

_LARGE_MODEL = 5000
"""A model is large if (entries of M) × (entries of S) exceeds this, as for an eight-port."""

_CHUNK_ENTRIES = 100_000
"""Number of derivatives formed at once, so that they stay in the processor's cache."""

_DAMPING_DECREASE, _DAMPING_INCREASE = 30, 10
"""The damping falls faster than it rises, since most starting points are near the solution."""


@dataclass(frozen=True, eq=False)
class CircuitModel:
    """A circuit behind port lines, as a function of a parameter vector.

    The parameters are the matrix `entries`, each port's phase φ, each port's phase slope τ, and a
    frequency warp c, which models the dispersion of guide and irises and fixes the band edges:

        S_ij(Ω) = exp(−j(φ_i + φ_j + (τ_i + τ_j)·Ω))·S_ij of the circuit at Ω + c·(Ω² − 1).
    """

    start: Circuit
    entries: tuple[tuple[int, int], ...]
    omega: Reals
    parasitic_weight: float = _PARASITIC_WEIGHT

    @classmethod
    @formerly(strays="parasitics")
    def like(cls, circuit: Circuit, omega: Reals, parasitics: bool = False) -> CircuitModel:
        """A model with free resonances and couplings, and optionally parasitic couplings."""
        entries = [(node, node) for node in circuit.resonators] + circuit.couplings
        if parasitics:
            linked = np.abs(circuit.matrix) > 1e-9
            reach = np.linalg.matrix_power(linked + np.eye(len(linked)), _NEIGHBOURHOOD)
            pairs = combinations(range(len(linked)), 2)
            entries += [pair for pair in pairs if reach[pair] and not linked[pair]]
        return cls(circuit, tuple(entries), omega).within(circuit)

    def within(self, whole: Circuit) -> CircuitModel:
        """With the regularisation that suits the part of which this circuit is a block."""
        is_large = len(whole.resonators) > _MANY_RESONATORS
        return replace(self, parasitic_weight=_FIRM_WEIGHT if is_large else _PARASITIC_WEIGHT)

    @property
    def nominal(self) -> Reals:
        """The start circuit's values of the entries."""
        return self.start.matrix[*np.transpose(self.entries)]

    @property
    def parasitic_pull(self) -> Reals:
        """Regularisation rows that draw parasitics to zero, to choose among equivalent matrices."""
        parasitics = [
            n for n, (a, b) in enumerate(self.entries) if a != b and self.start.matrix[a, b] == 0
        ]
        return (
            self.parasitic_weight * np.eye(len(self.entries) + 2 * self.start.ports + 1)[parasitics]
        )

    stray_pull = former_name("parasitic_pull")

    def thinned(self) -> tuple[CircuitModel, slice]:
        """The model and the slice of frequencies kept: every other one if the model is large."""
        kept = slice(None, None, 1 + (len(self.entries) * self.start.ports**2 > _LARGE_MODEL))
        return replace(self, omega=self.omega[kept]), kept

    def circuit(self, parameters: Reals) -> Circuit:
        """The circuit for these parameters, without the port lines."""
        return self.start.with_entries(self.entries, parameters[: len(self.entries)])

    def response(self, parameters: Reals) -> Complexes:
        """S as [frequency, out, in]. A batch of parameter vectors adds its axes in front."""
        rows, columns = np.transpose(self.entries)
        matrices = np.tile(self.start.matrix, (*parameters.shape[:-1], 1, 1))
        matrices[..., rows, columns] = matrices[..., columns, rows] = parameters[..., : len(rows)]
        return self._lines(parameters) * self.start.scattering(self._warped(parameters), matrices)

    def linearised(self, parameters: Reals) -> tuple[Complexes, Complexes]:
        """S, and its derivative as [parameter, frequency, out, in]."""
        return self.response(parameters), self.along(parameters, np.eye(len(parameters)))

    def along(self, parameters: Reals, mapping: Reals) -> Complexes:
        """The derivative along each column of `mapping`, as [column, frequency, out, in].

        It has the precision of `mapping`, and its first axis is the last in memory.
        """
        (rows, columns), nodes = np.transpose(self.entries), len(self.start.matrix)
        matrices = np.zeros((mapping.shape[1], nodes, nodes), mapping.dtype)
        matrices[:, rows, columns] = matrices[:, columns, rows] = mapping[: len(rows)].T
        s, voltages = self._driven(parameters)
        found = between(voltages, matrices, -2j * voltages)
        own, phase = found.transpose(1, 3, 2, 0), np.split(mapping[len(rows) : -1], 2)
        minus_j_s, by_warp = (x.astype(own.dtype) for x in (-1j * s, self._by_warp(voltages)))

        def add_lines(block: slice) -> None:
            for n in range(len(s))[block]:
                turns = minus_j_s[n, ..., None] * (phase[0] + float(self.omega[n]) * phase[1])
                own[n] += turns + turns.transpose(1, 0, 2) + by_warp[n, ..., None] * mapping[-1]

        on_all_cores(add_lines, partitions(len(s)), own.size)
        return found

    def normal_equations(self, parameters: Reals, changes: Complexes) -> tuple[Reals, Reals]:
        """J·Jᵀ and J·c, for the Jacobian J and the `changes` c in S, both as in `as_real_rows`.

        `changes` are [change, frequency, out, in]. J is formed a few frequencies at a time.
        """
        (rows, columns), ports = np.transpose(self.entries), self.start.ports
        (outs, ins), count = np.tril_indices(ports), len(rows)
        s, voltages = self._driven(parameters)
        s, by_warp = s[:, outs, ins], self._by_warp(voltages)[:, outs, ins]
        port_counts = -1j * (np.eye(ports)[:, None, outs] + np.eye(ports)[:, None, ins])
        weights = np.where(rows == columns, -1j, -2j)[:, None, None]
        pieces = chunks(len(s), _CHUNK_ENTRIES // (len(parameters) * len(outs)) + 1)

        def accumulate(block: slice) -> Reals:
            sums = np.zeros((len(parameters), len(parameters) + len(changes)))
            gram, projections = np.hsplit(sums, [len(parameters)])
            for chunk in pieces[block]:
                left, right = (voltages[chunk].transpose(1, 0, 2).take(x, 2) for x in (outs, ins))
                jacobian = np.empty((len(parameters), *s[chunk].shape), complex)
                jacobian[:count] = left[rows] * right[columns] + left[columns] * right[rows]
                jacobian[:count] *= weights
                jacobian[count : count + ports] = by_phase = port_counts * s[chunk]
                jacobian[count + ports : -1] = by_phase * self.omega[chunk, None]
                jacobian[-1] = by_warp[chunk]
                wanted = np.ascontiguousarray(changes[:, chunk, outs, ins], complex)
                flat = jacobian.reshape(len(jacobian), -1).view(float)
                gram += flat @ flat.T
                projections += flat @ wanted.reshape(len(wanted), s[chunk].size).view(float).T
            return sums

        parts = on_all_cores(accumulate, partitions(len(pieces)), len(parameters) * s.size)
        sums = np.sum(parts, axis=0)
        return sums[:, : len(parameters)], sums[:, len(parameters) :]

    def _driven(self, parameters: Reals) -> tuple[Complexes, Complexes]:
        """S, and the node voltages including the delay of the line to the driven port."""
        ports, phasor = self.start.ports, self._phasors(parameters)
        voltages = self.circuit(parameters).node_voltages(self._warped(parameters))
        s = self._lines(parameters) * (np.eye(ports) + 2j * voltages[:, :ports])
        return s, voltages * phasor[:, None]

    def _by_warp(self, voltages: Complexes) -> Complexes:
        own = voltages[:, self.start.resonators]
        return -2j * (own.mT @ own) * (self.omega[:, None, None] ** 2 - 1)

    def _warped(self, parameters: Reals) -> Reals:
        return self.omega + parameters[..., -1:] * (self.omega**2 - 1)

    def _phasors(self, parameters: Reals) -> Complexes:
        phase, slope = np.split(parameters[..., None, len(self.entries) : -1], 2, axis=-1)
        return np.exp(-1j * (phase + slope * self.omega[:, None]))

    def _lines(self, parameters: Reals) -> Complexes:
        phasor = self._phasors(parameters)
        return phasor[..., None] * phasor[..., None, :]


@dataclass(frozen=True, eq=False)
class Fit:
    """The best-fit parameters for a response, and the rms residual in S."""

    model: CircuitModel
    parameters: Reals
    residual: float

    @property
    def circuit(self) -> Circuit:
        """The extracted circuit."""
        return self.model.circuit(self.parameters)


def feed_transfer(layout: Structure, frequency_ghz: Reals) -> Complexes:
    """The feed lines' factor on each entry of S; dividing by it de-embeds them to the irises."""
    beta = layout.guide.phase_constant(frequency_ghz)
    turns = [np.exp(-1j * beta * length) for length in layout.feed_lengths_mm]
    return np.einsum("if,jf->fij", turns, turns)


def fit_circuit(model: CircuitModel, s: Complexes, start: Reals | None = None) -> Fit:
    """Fit S, with its feed lines removed, by Levenberg–Marquardt.

    If `start` is absent or leads to a poor fit, the model's circuit is detuned across the sweep,
    and the best-matching detunings are used as starting points.
    """
    whole, (model, kept) = model, model.thinned()
    s = s[kept]
    best = None if start is None else _refine(model, s, start)
    if best is None or best.residual > GOOD_RESIDUAL:
        reach = np.abs(model.omega).max()
        starts = [_phased_start(model, s, x) for x in np.linspace(-reach, reach, _DETUNINGS)]
        starts.sort(key=lambda guess: np.linalg.norm(model.response(guess) - s))
        for guess in starts[:_STARTS]:
            fit = _refine(model, s, guess)
            best = fit if best is None or fit.residual < best.residual else best
            if best.residual < GOOD_RESIDUAL:
                break
    assert best is not None
    return replace(best, model=whole)


def refit_near(fit: Fit, s: Complexes, other: Fit) -> Fit:
    """Refit with port phases and parasitics as close to those of `other` as S allows.

    Port phases are ambiguous by π, and many sets of parasitics give the same response. Two fits
    can be compared only if they resolve these ambiguities in the same way.
    """
    count, ports = len(fit.model.entries), fit.model.start.ports
    start = fit.parameters.copy()
    turns = np.round((start - other.parameters)[count : count + ports] / np.pi)
    start[count : count + ports] -= np.pi * turns
    if not fit.model.parasitic_pull.size:
        return replace(fit, parameters=start)
    return _refine(fit.model, s, start, other.parameters)


def as_real_rows(values: Complexes) -> Reals:
    """[..., frequency, out, in] as real vectors, with each reciprocal pair counted once."""
    lower = values[..., *np.tril_indices(values.shape[-1])].reshape(*values.shape[:-3], -1)
    return np.concatenate([lower.real, lower.imag], axis=-1)


def _phased_start(model: CircuitModel, s: Complexes, shift: float) -> Reals:
    """The model's circuit detuned by `shift`, with the port phases that suit it best."""
    ports = model.start.ports
    diagonal = np.array([row == column for row, column in model.entries])
    entries = model.nominal - shift * diagonal
    overlap = (s * model.circuit(entries).scattering(model.omega).conj()).sum(axis=0)
    phases = -np.angle(np.diag(overlap)) / 2
    # The reflections leave each phase ambiguous by π; the transmissions resolve that.
    agreement = (overlap * np.exp(1j * (phases[:, None] + phases))).real
    np.fill_diagonal(agreement, 0)
    flipped = np.linalg.eigh(agreement + agreement.T)[1][:, -1] < 0
    return np.concatenate([entries, phases + np.pi * (flipped ^ flipped[0]), np.zeros(ports + 1)])


def _refine(model: CircuitModel, s: Complexes, start: Reals, anchor: Reals | None = None) -> Fit:
    """Levenberg–Marquardt on the normal equations, which suits many more rows than columns.

    Parasitics are regularised weakly towards zero, or strongly towards their values in `anchor`.
    """
    penalty = model.parasitic_pull.T @ model.parasitic_pull
    if anchor is None:
        anchor = np.zeros(len(start))
    else:
        penalty *= (_ANCHOR_WEIGHT / model.parasitic_weight) ** 2

    def cost(parameters: Reals) -> float:
        errors = as_real_rows(model.response(parameters) - s)
        return float(errors @ errors + (parameters - anchor) @ penalty @ (parameters - anchor))

    parameters, lowest, damping = start, cost(start), _INITIAL_DAMPING
    for _ in range(_MAX_ITERATIONS):
        gram, descent = model.normal_equations(parameters, (s - model.response(parameters))[None])
        gram, descent = gram + penalty, descent[:, 0] - penalty @ (parameters - anchor)
        before, scaling = lowest, np.trace(gram) / len(gram) * np.eye(len(gram))
        while damping < _MAX_DAMPING:
            step = np.linalg.solve(gram + damping * scaling, descent)
            trial = parameters + step / max(1.0, np.abs(step).max() / _MAX_STEP)
            if (value := cost(trial)) < lowest:
                parameters, lowest, damping = trial, value, max(damping / _DAMPING_DECREASE, 1e-12)
                break
            damping *= _DAMPING_INCREASE
        if lowest > (1 - _COST_TOLERANCE) * before:
            break
    residual = np.sqrt(np.mean(np.abs(model.response(parameters) - s) ** 2))
    return Fit(model, parameters, float(residual))
