"""Fitting the changes to a part that explain its measured response, with unknown port lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import OptimizeResult, least_squares

from cavitas.calibration.extraction.causes import Cause, dimension_cause, process_cause
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band
from cavitas.geometry.layout import Layout
from cavitas.measured.nearby import CircuitLocalModel, FemLocalModel, LocalModel
from cavitas.synthesis.circuit import Circuit

_MAX_SOLVES, _CONVERGED = 5, 0.03
"""The part is solved again, up to this many times, until a step changes S by less than this."""

_PROCESS_CONVERGED = 0.003
"""The same for the process alone. A small error in the loss is a large one in a rough wall's conductivity."""

_PRIOR_WEIGHT = 1e-3
"""The weight that draws each cause towards zero, per typical deviation."""

_SKIRT_OMEGA, _FIRST_PRIOR_WEIGHTS = 1.5, (0.3, 0.03)
"""A sweep that ends short of this |Ω| barely determines some dimensions, and the local model's own
error would lead them astray. Its fit begins with steps that have these stronger weights."""

_MAX_ERROR = 0.08
"""In guide widths. No milling error is this large; it would nearly close an iris."""

_GOOD_RESIDUAL = 0.015
"""A correct first fit has at most this rms error in S. Above it, other starts are tried."""

_DRAWS, _RESTARTS, _MAX_PORTS = 300, 12, 4
"""Random detunings drawn, and how many are refined. With more ports, restarts take too long."""


@dataclass(frozen=True, eq=False)
class Explanation:
    """The fitted change of each cause, with its covariance, and the response that results.

    `circuit_changes` is what the changes do to each of the circuit's `entries`. `lines` are the
    fitted parameters of the port lines, for `port_lines`.
    """

    changes: Reals
    covariance: Reals
    s: Complexes
    residual: float
    entries: tuple[tuple[int, int], ...]
    circuit_changes: Reals
    lines: Reals = field(default_factory=lambda: np.empty(0))

    @property
    def sigmas(self) -> Reals:
        """Standard deviations."""
        return np.sqrt(np.diag(self.covariance))


def milling_causes(layout: Layout) -> list[Cause]:
    """The dimension that sets each resonance and coupling, and last the walls' conductivity."""
    drivers = [name for name in layout.dimensions if name in layout.drivers]
    loss = process_cause("conductivity_s_per_m", layout)
    return [*(dimension_cause(name, layout) for name in drivers), loss]


def explain(
    layout: Layout,
    circuit: Circuit,
    causes: Sequence[Cause],
    frequency_ghz: Reals,
    measured: Complexes,
) -> Explanation:
    """Gauss–Newton over the causes, solving again until the steps are small.

    Each port has a free loss, and a free phase with delay and dispersion, which covers a
    line of any length and kind. Unknown entries of `measured` are NaN.
    """
    # No coupling matrix can be extracted from distant channels.
    kind = FemLocalModel if layout.has_channels else CircuitLocalModel
    model = kind(layout, circuit, causes, frequency_ghz)
    scales, total, lines = model.scales, np.zeros(len(causes)), None
    shapes = line_shapes(layout, circuit.band, frequency_ghz)
    is_dimension = [cause.name in layout.dimensions for cause in causes]
    converged = _CONVERGED if any(is_dimension) else _PROCESS_CONVERGED
    lowest, highest = circuit.band.omega(frequency_ghz[[0, -1]])
    is_short = min(-lowest, highest) < _SKIRT_OMEGA and not layout.has_channels
    first = _FIRST_PRIOR_WEIGHTS if is_short and any(is_dimension) else ()
    for weight in (*first, *[_PRIOR_WEIGHT] * _MAX_SOLVES):
        s = model.move_to(total)
        problem = _Problem(model, measured, shapes, total / scales, weight)
        found = problem.solve(lines)
        steps, lines = np.split(found.x, [len(causes)])
        total = total + steps * scales
        # A part with a dimension error beyond anything plausible cannot be solved.
        diverged = (np.abs(total[is_dimension]) > _MAX_ERROR * layout.guide.width_mm).any()
        is_settled = np.abs(model.response(steps) - s).max() < converged
        if diverged or (is_settled and weight == _PRIOR_WEIGHT):
            break
    assert lines is not None
    variance = 2 * found.cost / max(len(found.fun) - len(found.x), 1)
    # Residuals that are correlated over frequency count as fewer independent samples.
    misfit = problem.misfit(found.x)
    lag_product = (misfit[1:] * misfit[:-1].conj()).sum().real
    correlation = np.clip(lag_product / (np.abs(misfit) ** 2).sum(), 0, 0.98)
    inverse = np.linalg.pinv(found.jac.T @ found.jac, hermitian=True)
    covariance = inverse[: len(causes), : len(causes)]
    covariance *= variance * (1 + correlation) / (1 - correlation) * np.outer(scales, scales)
    moved = model.circuit_changes(0 * steps if diverged else steps)
    residual = float(np.sqrt((np.abs(misfit) ** 2).mean()))
    if diverged:
        # No real part has the fitted response, so the last solved one bounds the residual.
        residual = max(residual, float(np.sqrt(np.nanmean((np.abs(s) - np.abs(measured)) ** 2))))
    fitted, changes = problem.response(found.x), np.array([*moved.values()])
    return Explanation(total, covariance, fitted, residual, tuple(moved), changes, lines)


def port_lines(lines: Reals, shapes: Complexes) -> Complexes:
    """The factor that fitted lines with these `line_shapes` put on each entry of S."""
    phasor = np.exp(shapes.T @ lines.reshape(4, -1))
    return phasor[:, :, None] * phasor[:, None]


def line_shapes(layout: Layout, band: Band, frequency_ghz: Reals) -> Complexes:
    """The basis functions of a port line: phase, delay, dispersion and loss.

    A parabola is not accurate across several channels. There the delay is that of the likelier
    line (a guide, or a cable for a board), and the dispersion term converts it into the other.
    """
    delay = band.omega(frequency_ghz)
    dispersion = 0.1 * delay**2
    if layout.has_channels:
        both = np.append(frequency_ghz, band.edges_ghz)
        phases = np.array([layout.guide.phase_constant(both).real, both])
        low, high = phases[:, -2:-1], phases[:, -1:]
        delay, other = (2 * (phases[:, :-2] - low) / (high - low) - 1)[:: -1 if layout.vias else 1]
        dispersion = other - delay
    return np.array([-1j + 0 * delay, -1j * delay, -1j * dispersion, -1 + 0 * delay])


class _Problem:
    """The fit of a model with port lines to the data. Steps are in units of `Cause.usual`."""

    def __init__(
        self,
        model: LocalModel,
        measured: Complexes,
        shapes: Complexes,
        so_far: Reals,
        prior_weight: float,
    ) -> None:
        self.model, self.omega, self.so_far = model, -shapes[1].imag, so_far
        self.known = np.nonzero(~np.isnan(measured).any(axis=0))
        self.measured, self.ports, self.shapes = measured, measured.shape[1], shapes
        self.prior_weights = np.repeat([prior_weight, 1e-6], [len(so_far), 4 * self.ports])

    def solve(self, lines: Reals | None) -> OptimizeResult:
        starts = self._starts() if lines is None else [np.concatenate([0 * self.so_far, lines])]
        best = min(map(self._refined, starts), key=lambda each: each.cost)
        if lines is None and self.ports <= _MAX_PORTS:
            more = self._random_starts()
            while np.sqrt(np.mean(np.abs(self.misfit(best.x)) ** 2)) > _GOOD_RESIDUAL:
                if (start := next(more, None)) is None:
                    break
                best = min(best, self._refined(start), key=lambda each: each.cost)
        return best

    def _refined(self, start: Reals) -> OptimizeResult:
        return least_squares(
            self._errors, start, self._jacobian, max_nfev=40, ftol=1e-7, method="lm"
        )

    def response(self, x: Reals) -> Complexes:
        return self.model.response(x[: len(self.so_far)]) * self._lines(x)

    def misfit(self, x: Reals) -> Complexes:
        return (self.response(x) - self.measured)[:, self.known[0], self.known[1]]

    def _lines(self, x: Reals) -> Complexes:
        return port_lines(x[len(self.so_far) :], self.shapes)

    def _errors(self, x: Reals) -> Reals:
        misfit = self.misfit(x)
        # A weak prior keeps parameters near zero where the data does not determine them.
        prior = np.concatenate([self.so_far, np.zeros(4 * self.ports)]) + x
        return np.concatenate([misfit.real, misfit.imag, self.prior_weights * prior], axis=None)

    def _jacobian(self, x: Reals) -> Reals:
        outs, ins = self.known
        by_cause = (self.model.derivatives(x[: len(self.so_far)]) * self._lines(x))[..., outs, ins]
        ports = np.arange(self.ports)[:, None]
        incidence = (outs == ports) * 1 + (ins == ports)
        s = self.response(x)[:, outs, ins]
        by_line = self.shapes[:, None, :, None] * incidence[:, None] * s
        ds = np.vstack([by_cause.reshape(len(by_cause), -1), by_line.reshape(4 * self.ports, -1)])
        return np.vstack([ds.real.T, ds.imag.T, np.diag(self.prior_weights)])

    def _starts(self) -> list[Reals]:
        """Two starts with their best lines: the best-fitting common detuning, and no detuning."""
        toward = self._detuning().sum(axis=1)
        toward = toward if np.abs(toward).max() < 1e3 else 0 * toward
        best = min((shift * toward for shift in np.linspace(-2, 2, 41)), key=self._magnitude_error)
        starts = [best, 0 * best] if best.any() else [best]
        return [np.concatenate([steps, self._best_lines(steps)]) for steps in starts]

    def _random_starts(self) -> Iterator[Reals]:
        """Starts for widely detuned resonators: fits with the couplings fixed as designed.

        They start from the random detunings that fit its magnitudes best.
        """
        detuning, random = self._detuning(), np.random.default_rng(0)
        spreads = random.uniform(0.3, 2, (_DRAWS, 1))
        draws = spreads * random.standard_normal((_DRAWS, detuning.shape[1]))
        spread = block_diag(detuning, np.eye(4 * self.ports))
        ranked = sorted(draws, key=lambda each: self._magnitude_error(detuning @ each))
        for draw in ranked[:_RESTARTS]:
            found = least_squares(
                lambda z: self._errors(spread @ z),
                np.concatenate([draw, self._best_lines(detuning @ draw)]),
                lambda z: self._jacobian(spread @ z) @ spread,
                max_nfev=30,
                ftol=1e-4,
                method="lm",
            )
            yield spread @ found.x

    def _detuning(self) -> Reals:
        """The steps that move each resonator by half a bandwidth, as [cause, resonator]."""
        return np.linalg.pinv(self.model.detunings(), rcond=0.1)

    def _magnitude_error(self, steps: Reals) -> float:
        return float(np.nansum((np.abs(self.model.response(steps)) - np.abs(self.measured)) ** 2))

    def _best_lines(self, steps: Reals) -> Reals:
        """Initial port lines: each entry's delay by correlation, the ports' by least squares."""
        outs, ins = self.known
        product = (self.measured * self.model.response(steps).conj())[:, outs, ins]
        reach = min(np.pi / float(np.median(np.diff(self.omega))), 200.0)
        delays = np.arange(-reach, reach, 0.1 / np.ptp(self.omega))
        matches = np.exp(1j * np.outer(delays, self.omega)) @ product
        peaks = np.abs(matches).argmax(axis=0)
        weights = np.abs(matches).max(axis=0)
        incidence = (np.eye(self.ports)[outs] + np.eye(self.ports)[ins]) * weights[:, None]
        slopes = np.linalg.lstsq(incidence, delays[peaks] * weights)[0]
        overlap = np.zeros((self.ports,) * 2, dtype=complex)
        undelayed = product * np.exp(1j * np.outer(self.omega, slopes[outs] + slopes[ins]))
        overlap[outs, ins] = undelayed.sum(axis=0)
        overlap = overlap + overlap.T
        # Take the ports in turn, each with the phase that agrees best with those before it.
        phases, trials = np.zeros(self.ports), np.linspace(-np.pi, np.pi, 90, endpoint=False)
        for port in range(self.ports):
            reflection = overlap[port, port] * np.exp(2j * trials) / 2
            others = (overlap[port, :port] * np.exp(1j * phases[:port])).sum() * np.exp(1j * trials)
            phases[port] = trials[(reflection + others).real.argmax()]
        return np.concatenate([phases, slopes, np.zeros(2 * self.ports)])
