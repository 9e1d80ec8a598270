"""A stepped guide as a `Model`: by mode matching itself, or linearised at each frequency."""

from collections.abc import Sequence
from threading import Lock

import numpy as np
from scipy.interpolate import CubicSpline

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.model import Sweeps
from cavitas.em_runner.port_modes import Ranges, in_any
from cavitas.em_runner.steps.equivalent import Equivalent
from cavitas.em_runner.steps.solver import ModeMatching, directions
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide

_MANY_POINTS, _SPLINE_STEP = 200, 1e-3
"""A sweep of more points is interpolated, from steps of this fraction of the frequency."""

_FILLING = Lock()
"""The threads of a Monte Carlo ask for the same table, and only the first should compute it."""


class SteppedModel:
    """With Δ = S⁻¹·dS for some changes, S becomes S·(1 + Δ/2)/(1 − Δ/2).

    That is right to first order, keeps a lossless part lossless, and follows a resonance that moves.
    Where a transmission is a magnitude over several modes, it is linear in the changes.
    The `offset` is added to every change; see `alignment`.
    """

    def __init__(
        self,
        solver: ModeMatching,
        part: SteppedGuide,
        variables: Sequence[Variable],
        all_modes_ghz: Ranges,
        offset: Reals | None = None,
    ) -> None:
        self.solver, self.guide, self.all_modes_ghz = solver, Equivalent(part), all_modes_ghz
        self.variables, self.directions = variables, directions(part, variables)
        self.offset = np.zeros(len(variables)) if offset is None else offset
        self._known: dict[float, tuple[Complexes, Complexes]] = {}
        self._last = np.array([np.nan]), np.empty(0, complex)

    def with_offset(self, offset: Reals) -> "SteppedModel":
        """The model of the same part with this offset."""
        part = self.guide.part
        return SteppedModel(self.solver, part, self.variables, self.all_modes_ghz, offset)

    def solve(
        self, frequency_ghz: Reals, changes: Reals, along: Reals | None = None
    ) -> tuple[Complexes, Complexes]:
        """See `Model`."""
        along = np.empty((0, len(self.directions))) if along is None else along
        if self.solver.is_exact:
            return self.solve_anew(frequency_ghz, changes, along)
        if not (changes.any() or len(along)):
            s = self._nominal(frequency_ghz)
            return s, s[None][:0]
        s, rates, is_linear = self._table(frequency_ghz)
        rows = np.broadcast_to(changes, (len(s), len(rates)))
        moved, inverse = _moved(s, np.einsum("fk,kfij->fij", rows, rates), is_linear)
        slopes = np.tensordot(along, rates, 1)
        return moved, np.where(is_linear, slopes, s @ inverse @ slopes @ inverse)

    def sweeps(self, changes: Reals) -> Sweeps:
        """See `Model`. All parts must be asked for the same frequencies."""

        def at(frequency_ghz: Reals) -> Complexes:
            if not changes.any():
                return np.repeat(self._nominal(frequency_ghz[0])[None], len(changes), axis=0)
            s, rates, is_linear = self._table(frequency_ghz[0])
            return _moved(s, np.tensordot(changes, rates, 1), is_linear)[0]

        return at

    def solve_anew(
        self, frequency_ghz: Reals, changes: Reals, along: Reals
    ) -> tuple[Complexes, Complexes]:
        """As `solve`, but never linearised."""
        own = (self.offset + changes) @ self.directions, along @ self.directions
        return self.solver.scattering(self.guide, frequency_ghz, *own, self.all_modes_ghz)

    def _nominal(self, frequency_ghz: Reals) -> Complexes:
        """S with no changes. It takes no derivatives, which cost several times as much."""
        if self._known.keys() >= set(frequency_ghz.tolist()) and len(frequency_ghz):
            return self._table(frequency_ghz)[0]
        if len(frequency_ghz) > _MANY_POINTS:
            return self._interpolated(frequency_ghz)
        if not np.array_equal(frequency_ghz, self._last[0]):
            nothing = np.zeros((1, len(self.directions)))
            self._last = frequency_ghz, self.solve_anew(frequency_ghz, nothing[0], nothing[:0])[0]
        return self._last[1]

    def _interpolated(self, frequency_ghz: Reals) -> Complexes:
        steps = np.floor(np.log(frequency_ghz) / _SPLINE_STEP)
        nodes = np.union1d(
            frequency_ghz[np.unique(steps, return_index=True)[1]], frequency_ghz.max()
        )
        nothing = np.zeros((1, len(self.directions)))
        return CubicSpline(nodes, self.solve_anew(nodes, nothing[0], nothing[:0])[0])(frequency_ghz)

    def _table(self, frequency_ghz: Reals) -> tuple[Complexes, Complexes, np.ndarray]:
        """S; S⁻¹·dS, or dS where that is linear, as [parameter, frequency, out, in]; and where it is."""
        count, wanted = len(self.directions), frequency_ghz.tolist()
        with _FILLING:
            if new := sorted(set(wanted) - self._known.keys()):
                s, ds = self.solve_anew(np.array(new), np.zeros(count), np.eye(count))
                rates = np.where(self._is_linear(np.array(new)), ds, np.linalg.pinv(s) @ ds)
                self._known.update(zip(new, zip(s, rates.swapaxes(0, 1), strict=True), strict=True))
        s, rates = map(np.array, zip(*(self._known[each] for each in wanted), strict=True))
        return s, rates.swapaxes(0, 1), self._is_linear(frequency_ghz)

    def _is_linear(self, frequency_ghz: Reals) -> np.ndarray:
        several = in_any(frequency_ghz, self.all_modes_ghz) | (
            frequency_ghz > self.guide.part.usable_ghz[1]
        )
        return several[:, None, None]


def _moved(s: Complexes, change: Complexes, is_linear: np.ndarray) -> tuple[Complexes, Complexes]:
    """S after the change, and the inverse of 1 − Δ/2."""
    unit = np.eye(s.shape[-1])
    inverse = np.linalg.inv(unit - ~is_linear * change / 2)
    return np.where(is_linear, s + change, s @ (2 * inverse - unit)), inverse
