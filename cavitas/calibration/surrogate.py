"""A model of S near one solved layout, for the tuner to optimise in place of the solver."""

from dataclasses import dataclass, replace

import numpy as np

from cavitas.calibration.extraction import Fit, as_real_rows
from cavitas.core.arrays import Complexes, Reals

_CHUNK_ENTRIES = 200_000
"""Derivatives formed at once: about 3 MB, which stays in the processor's cache."""

_RIDGE = 1e-8
"""Combinations of entries that S sees this faintly must not absorb the solver's derivatives."""

_PARASITIC_STIFFNESS = 100
"""Parasitic couplings are held ten times as firmly in the derivatives as in the fit."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The extracted circuit, linear in the variables, plus a linear model of what it leaves out.

    S itself bends sharply with the dimensions, but circuit entries do not. The sum has the
    solver's value and derivative at the solved layout, and the circuit's curvature.
    `mapping` is d(circuit parameter)/d(variable).
    """

    fit: Fit
    mapping: Reals
    feeds: Complexes
    rest: Complexes
    rest_slopes: Complexes

    def response(self, steps: Reals) -> Complexes:
        """S at the port planes with the variables moved by `steps`, or by each row of it."""
        s = self.fit.model.response(self.fit.parameters + (self.mapping @ steps.T).T)
        return self.feeds * (s + self.rest + np.tensordot(steps, self.rest_slopes, 1))

    def at(self, kept: np.ndarray) -> "Surrogate":
        """The same model at some of its frequencies."""
        fit = replace(self.fit, model=replace(self.fit.model, omega=self.fit.model.omega[kept]))
        return Surrogate(
            fit, self.mapping, self.feeds[kept], self.rest[kept], self.rest_slopes[:, kept]
        )

    def slopes(self, steps: Reals) -> Complexes:
        """dS/d(variable) there, as [variable, frequency, out, in]."""
        model, parameters = self.fit.model, self.fit.parameters + self.mapping @ steps
        slopes = self.rest_slopes.copy()
        count = max(_CHUNK_ENTRIES // (len(parameters) * model.start.ports**2), 1)
        for some in (slice(start, start + count) for start in range(0, len(model.omega), count)):
            by_parameter = replace(model, omega=model.omega[some]).linearised(parameters)[1]
            slopes[:, some] += _chained(self.mapping, by_parameter)
        slopes *= self.feeds
        return slopes


def _chained(mapping: Reals, by_parameter: Complexes) -> Complexes:
    """The derivative by the variables, as one real matrix product."""
    flat = np.ascontiguousarray(by_parameter).reshape(len(by_parameter), -1).view(float)
    return (mapping.T @ flat).view(complex).reshape(-1, *by_parameter.shape[1:])


def build_surrogate(fit: Fit, s: Complexes, slopes: Complexes, feeds: Complexes) -> Surrogate:
    """From S and its derivatives at the port planes, and the fit to S without its `feeds`."""
    fitted, by_parameter = fit.model.linearised(fit.parameters)
    slopes = slopes / feeds
    basis = as_real_rows(by_parameter)
    gram = basis @ basis.T
    gram += _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
    gram += _PARASITIC_STIFFNESS * fit.model.parasitic_pull.T @ fit.model.parasitic_pull
    mapping = np.linalg.solve(gram, basis @ as_real_rows(slopes).T)
    rest_slopes = slopes - _chained(mapping, by_parameter)
    return Surrogate(fit, mapping, feeds, s / feeds - fitted, rest_slopes)
