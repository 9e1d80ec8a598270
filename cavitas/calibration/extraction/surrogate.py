"""A surrogate of S near one solved layout, which the tuner optimises in place of the solver."""

from dataclasses import dataclass, replace

import numpy as np

from cavitas.calibration.extraction.circuit_fit import Fit
from cavitas.core.arrays import Complexes, Reals

_RIDGE = 1e-8
"""Ridge term, so that entries which barely affect S do not absorb the solver's derivatives."""

_PARASITIC_WEIGHT = 0.2
"""Parasitic couplings are regularised more strongly in the derivatives than in the fit."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The extracted circuit, linear in the variables, plus a linear model of its residual (`rest`).

    S is strongly nonlinear in the dimensions, but the circuit entries are not. The sum has the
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
        derivatives = self.rest_slopes.transpose(1, 3, 2, 0)
        rest = derivatives.reshape(-1, len(self.rest_slopes)) @ steps.T.astype(derivatives.dtype)
        rest = np.moveaxis(rest, 0, -1).reshape(*steps.shape[:-1], *derivatives.shape[:3]).mT
        return self.feeds * (s + self.rest + rest)

    def at(self, kept: np.ndarray) -> "Surrogate":
        """The same model at a subset of its frequencies."""
        fit = replace(self.fit, model=replace(self.fit.model, omega=self.fit.model.omega[kept]))
        feeds, rest, rest_slopes = self.feeds[kept], self.rest[kept], self.rest_slopes[:, kept]
        return Surrogate(fit, self.mapping, feeds, rest, rest_slopes)

    def slopes(self, steps: Reals) -> Complexes:
        """dS/d(variable) after `steps`, as [variable, frequency, out, in]."""
        parameters = self.fit.parameters + self.mapping @ steps
        ds = self.fit.model.along(parameters, self.mapping.astype(self.rest_slopes.real.dtype))
        ds += self.rest_slopes
        ds *= self.feeds.astype(ds.dtype)
        return ds

    def in_single_precision(self) -> "Surrogate":
        """A copy with single-precision derivatives: accurate enough, and twice as fast."""
        return replace(self, rest_slopes=self.rest_slopes.astype(np.complex64, copy=False))


def build_surrogate(fit: Fit, s: Complexes, slopes: Complexes, feeds: Complexes) -> Surrogate:
    """Build it from S and its derivatives at the ports, and the fit to S without the `feeds`."""
    slopes = slopes * (1 / feeds).astype(slopes.dtype)
    thinned, kept = fit.model.thinned()
    gram, projections = thinned.normal_equations(fit.parameters, slopes[:, kept])
    gram += _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
    pull = replace(fit.model, parasitic_weight=_PARASITIC_WEIGHT).parasitic_pull
    gram += pull.T @ pull
    mapping = np.linalg.solve(gram, projections)
    rest_slopes = fit.model.along(fit.parameters, -mapping.astype(slopes.real.dtype))
    rest_slopes += slopes
    rest = s / feeds - fit.model.response(fit.parameters)
    return Surrogate(fit, mapping, feeds, rest, rest_slopes)
