"""Worst-case distances: how many standard deviations of error a part takes before it misses a limit.

Each limited magnitude has a *worst-case sample*: the part, so many standard deviations from the
nominal one, in which it is largest (Antreich, Graeb and Wieser, IEEE Trans. CAD 13(1), 1994). That
sample is solved at that magnitude's frequency alone, so all of them together cost about as much as a
few sweeps. Their derivatives also show how the scatter itself changes with the dimensions.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from cavitas.acceptance.requirement import Magnitudes, Requirement
from cavitas.acceptance.sampling import span
from cavitas.acceptance.stopband import ZeroDepth
from cavitas.calibration.statistics.peaks import Peaks
from cavitas.calibration.statistics.perturbed import PerturbedModel, View
from cavitas.core.arrays import Integers, Reals

_CANDIDATES, _WORST_CASES = 700, 240
"""Worst-case samples that are picked by a linear estimate, and those of them that are kept."""

_NOMINAL_ROWS, _WORST_CASE_ROWS, _ROWS_OF_EACH = 250, 350, 30
"""The active set: magnitudes of the nominal part, of the worst-case samples, and of each limit."""

_POOLS = 300
"""The other magnitudes are pooled, and the worst of each pool is kept, since a long step can raise any."""

_ANGLES = 36
"""Directions in the complex plane, among which the furthest point of an ellipse is within 0.4 %."""

_SAFETY = 0.8
"""Safety factor on the linearised standard deviation: magnitudes outside the active set can still grow."""

_LEAST_SPREAD = 0.01
"""The least standard deviation of a magnitude, as a fraction of its limit."""

_MISS = 0.05
"""A nominal part that misses a limit has no worst-case distance. This fraction of the limit counts as −1."""

_RELAXED_MISS, _FIRM_WEIGHT = 0.1, 2
"""The same for a relaxed limit, and how much more a shortfall of any other limit counts."""

_LENGTH_SPREAD = 0.001
"""The standard deviation of a length, as a fraction of its limit: more than any tolerance gives."""


@dataclass(frozen=True, eq=False)
class MarginGoal:
    """What is asked of a part beside its requirements.

    Attributes:
        reserve: The fraction of each limit that is kept for the model's own error.
        lengths: By key, a length over its limit, and the gradient of that ratio.
        relaxed: The keys of limits that cannot be met. They are missed by as little as possible,
            while the others keep the margin that they are first measured at.
    """

    reserve: float
    lengths: Mapping[str, tuple[float, Reals]]
    relaxed: Collection[str] = ()


@dataclass(frozen=True, eq=False)
class _Rows:
    """Magnitudes over their limits, less 1, with the key of each and its worst-case sample, or −1."""

    excesses: Reals
    derivatives: Reals
    keys: np.ndarray
    parts: Integers


@dataclass(frozen=True, eq=False)
class WorstCases:
    """The magnitudes that bind near one design, with `sigmas` standard deviations of scatter.

    Attributes:
        frequency_ghz: That of each worst-case sample, rising.
        draws: Its errors.
        allowances: What is added to each magnitude of the nominal part, for its linear scatter. None
            if it misses a limit as drawn: then only that counts, and nothing scatters.
        spreads: By key, the fraction of its limit that one standard deviation takes.
        active: The rows of the active set.
        pools: All others, as [pool, row]. Of each pool, only the worst is kept.
    """

    perturbed: PerturbedModel
    goal: MarginGoal
    sigmas: float
    peaks: Peaks
    frequency_ghz: Reals
    draws: Reals
    allowances: Reals | None
    spreads: Mapping[str, float] = field(default_factory=dict)
    active: Integers = field(default_factory=lambda: np.empty(0, int))
    pools: Integers = field(default_factory=lambda: np.empty((0, 1), int))

    @classmethod
    def of(
        cls, perturbed: PerturbedModel, changes: Reals, sigmas: float, goal: MarginGoal
    ) -> "WorstCases":
        """Find them for the nominal part with these changes."""
        return Nominal(perturbed, changes, goal).worst_cases(sigmas)

    def _spreads(self, rows: _Rows, changes: Reals) -> dict[str, float]:
        bare, spreads = replace(self, draws=0 * self.draws, allowances=None)._rows(changes), {}
        for key in dict.fromkeys(rows.keys.tolist()):
            top = _highest(np.where(rows.keys == key, rows.excesses, -np.inf), _ROWS_OF_EACH)
            spread = max((rows.excesses - bare.excesses)[top].max() / self.sigmas, _LEAST_SPREAD)
            spreads[key] = _LENGTH_SPREAD if key in self.goal.lengths else float(spread)
        return spreads

    def _with_active_set(self, rows: _Rows) -> "WorstCases":
        """With only the parts and rows that come nearest to binding."""
        shortfalls, worst = self._combined(rows)[0], np.full(len(self.draws) + 1, -np.inf)
        np.maximum.at(worst, rows.parts, shortfalls)
        kept = np.sort(np.argsort(-worst[:-1])[:_WORST_CASES])
        left = np.isin(rows.parts, [*kept, -1])
        shortfalls, is_nominal, keys = shortfalls[left], rows.parts[left] < 0, rows.keys[left]
        groups = [(is_nominal, _NOMINAL_ROWS), (~is_nominal, _WORST_CASE_ROWS)]
        groups += [(keys == key, _ROWS_OF_EACH) for key in self.spreads]
        chosen = [np.flatnonzero(own)[_highest(shortfalls[own], most)] for own, most in groups]
        active = np.unique(np.concatenate(chosen))
        others = np.setdiff1d(np.arange(len(keys)), active)
        size = len(others) // _POOLS + 1
        pools = np.resize(others, (-(-len(others) // size), size))
        frequency, draws = self.frequency_ghz[kept], self.draws[kept]
        return replace(self, frequency_ghz=frequency, draws=draws, active=active, pools=pools)

    def shortfalls(self, changes: Reals, along: Reals | None = None) -> Magnitudes:
        """The standard deviations that each active magnitude lacks, and derivatives as [direction, magnitude]."""
        deficits, derivatives = self._combined(self._rows(changes, along))
        worst = np.take_along_axis(self.pools, deficits[self.pools].argmax(axis=1)[:, None], 1)
        active = np.append(self.active, worst)
        return deficits[active], derivatives[:, active]

    def margins(self, changes: Reals) -> dict[str, float]:
        """By key, the standard deviations that each limit has to spare; negative if it is missed."""
        deficits = self._shortfalls(rows := self._rows(changes))[0]
        return {key: self.sigmas - float(deficits[rows.keys == key].max()) for key in self.spreads}

    def _shortfalls(self, rows: _Rows) -> Magnitudes:
        goal, (spreads, added) = self.goal, np.empty((2, len(rows.keys)))
        for key, spread in self.spreads.items():
            spread = _RELAXED_MISS if key in goal.relaxed else spread
            spreads[own := rows.keys == key] = spread
            scatters = self.allowances is not None and key not in (*goal.lengths, *goal.relaxed)
            reserve = 0.0 if key in goal.lengths else goal.reserve
            added[own] = reserve / spread + (0.0 if scatters else self.sigmas)
        return rows.excesses / spreads + added, rows.derivatives / spreads

    def _combined(self, rows: _Rows) -> Magnitudes:
        """The largest is what the relaxed limits lack, plus a penalty if any other lacks too."""
        deficits, derivatives = self._shortfalls(rows)
        if not (relaxed := np.isin(rows.keys, [*self.goal.relaxed])).any():
            return deficits, derivatives
        worst = np.where(relaxed, deficits, -np.inf).argmax()
        firm = _FIRM_WEIGHT * deficits + deficits[worst]
        by_firm = _FIRM_WEIGHT * derivatives + derivatives[:, worst, None]
        return np.where(relaxed, deficits, firm), np.where(relaxed, derivatives, by_firm)

    def _nominal(
        self, changes: Reals, solve: Callable[[Reals], list[View]]
    ) -> Iterator[tuple[Requirement, Reals, View]]:
        """Each requirement with its frequencies and S there: the grid, and the peaks in its range.

        A peak that can move in and out of the range, as where two stop bands overlap, is left out.
        So the number of rows does not depend on the changes. Each stop band tracks its own peaks.
        """
        grid, peaks = self.perturbed.grid_ghz, self.peaks
        frequency = np.append(grid, peaks.tops(self.perturbed.model, changes))
        frequency = frequency[order := np.argsort(frequency)]
        for each, (s, derivatives) in _blocks(self.perturbed, solve(frequency)):
            crossing = np.pad(peaks.can_cross(each.range_ghz), (len(grid), 0))[order]
            kept = ~crossing if crossing.any() else slice(None)
            yield each, frequency[kept], (s[kept], derivatives[:, kept])

    def _rows(self, changes: Reals, along: Reals | None = None) -> _Rows:
        perturbed, count = self.perturbed, 0 if along is None else len(along)
        found, start = [], 0
        nominal = self._nominal(changes, lambda f: perturbed.solve(f, changes, None, along))
        for each, grid, view in nominal:
            magnitudes, derivatives = each.sizes(grid, *view)
            ratios, start = magnitudes.ravel() / each.ceiling, start + magnitudes.size
            if self.allowances is not None:
                ratios += self.allowances[start - magnitudes.size : start]
            found.append(_block(each, ratios, derivatives.reshape(count, magnitudes.size), -1))
        frequency = self.frequency_ghz
        views = perturbed.solve(frequency, changes, self.draws, along)
        for each, view in _blocks(perturbed, views):
            if _is_local(each):
                magnitudes, derivatives = each.sizes(frequency, *view)
                parts = _places(each, frequency, magnitudes.shape).ravel()
                ratios = magnitudes.ravel() / each.ceiling
                found.append(_block(each, ratios, derivatives.reshape(count, ratios.size), parts))
        for key, (ratio, gradient) in self.goal.lengths.items():
            derivatives = np.empty(0) if along is None else along @ gradient
            excess = np.array([ratio + changes @ gradient - 1])
            found.append(_Rows(excess, derivatives[:, None], np.array([key]), np.array([-1])))
        columns = zip(*((r.excesses, r.derivatives, r.keys, r.parts) for r in found), strict=True)
        return _Rows(*(np.concatenate(column, axis=-1) for column in columns))


@dataclass(frozen=True, eq=False)
class Nominal:
    """The part with these changes. What does not depend on the number of standard deviations is found once."""

    perturbed: PerturbedModel
    changes: Reals
    goal: MarginGoal

    @cached_property
    def _bare(self) -> tuple[WorstCases, _Rows]:
        perturbed = self.perturbed
        no_errors, peaks = np.zeros((1, len(perturbed.errors))), perturbed.peaks(self.changes)
        bare = WorstCases(perturbed, self.goal, 0.0, peaks, perturbed.grid_ghz[:1], no_errors, None)
        return bare, bare._rows(self.changes)

    @cached_property
    def _scatter(self) -> list[tuple[Requirement, Reals, View]]:
        scatter = partial(self.perturbed.scatter, changes=self.changes)
        return list(self._bare[0]._nominal(self.changes, scatter))

    def worst_cases(self, sigmas: float) -> WorstCases:
        """With so many standard deviations of scatter."""
        goal, changes = self.goal, self.changes
        bare, rows = replace(self._bare[0], sigmas=sigmas), self._bare[1]
        firm = ~np.isin(rows.keys, [*goal.relaxed])
        if (rows.excesses + goal.reserve * ~np.isin(rows.keys, [*goal.lengths]))[firm].max() > 0:
            spreads = dict.fromkeys(rows.keys.tolist(), _MISS)
            return replace(bare, spreads=spreads)._with_active_set(rows)
        allowances, found = [], []
        for each, grid, view in self._scatter:
            magnitudes, derivatives = (x / each.ceiling for x in each.sizes(grid, *view))
            if _is_local(each):
                ratios = magnitudes, derivatives
                growth, candidates = _candidates(each, grid, view, ratios, sigmas)
                allowances.append(_SAFETY * growth)
                found.append(candidates)
            else:
                allowances.append(sigmas * np.linalg.norm(derivatives, axis=0).ravel())
        ranks, frequency, directions = (np.concatenate(part) for part in zip(*found, strict=True))
        kept = _highest(ranks, _CANDIDATES)
        kept = kept[np.argsort(frequency[kept])]
        lengths = np.linalg.norm(directions[kept], axis=1, keepdims=True) + 1e-100
        draws = sigmas * directions[kept] / lengths
        cases = replace(bare, frequency_ghz=frequency[kept], draws=draws)
        cases = replace(cases, allowances=np.concatenate(allowances))
        rows = cases._rows(changes)
        return replace(cases, spreads=cases._spreads(rows, changes))._with_active_set(rows)


def _is_local(each: Requirement) -> bool:
    return each.quantity.pointwise and each.quantity.local


def _blocks(perturbed: PerturbedModel, views: list[View]) -> Iterator[tuple[Requirement, View]]:
    """A dip's depth is a sample that jumps from one frequency to the next, and is no guide."""
    for view in views:
        for each in perturbed.specification.limited:
            if not isinstance(each.quantity, ZeroDepth):
                yield each, view


def _block(each: Requirement, ratios: Reals, derivatives: Reals, parts: Integers | int) -> _Rows:
    """A level that is far past its limit counts in nepers, which are nearer to linear."""
    over = np.maximum(ratios, 1) if each.quantity.is_magnitude else np.ones(len(ratios))
    excesses, keys = ratios / over - 1 + np.log(over), np.full(len(ratios), each.key)
    parts = np.broadcast_to(parts, ratios.shape)
    return _Rows(excesses, derivatives / (each.ceiling * over), keys, parts)


def _places(each: Requirement, frequency_ghz: Reals, shape: tuple[int, ...]) -> Integers:
    """Which frequency each magnitude of a local requirement is from. Some have two magnitudes for each."""
    own = np.arange(len(frequency_ghz))[span(frequency_ghz, each.range_ghz)]
    return np.broadcast_to(np.resize(own, shape[0])[:, None], shape)


def _candidates(
    each: Requirement, frequency_ghz: Reals, view: View, ratios: Magnitudes, sigmas: float
) -> tuple[Reals, tuple[Reals, Reals, Reals]]:
    """How far each magnitude may grow; and the rank, frequency and direction of parts that may be worst.

    An entry of S scatters over an ellipse. Its furthest point need not lie straight outward, and a
    long ellipse has a second one at its other end.
    """
    magnitudes, along = ratios[0].ravel(), ratios[1].reshape(len(ratios[1]), -1)
    across, angles = 0 * along, np.zeros(1)
    if each.quantity.is_magnitude:
        across = each.sizes(frequency_ghz, view[0], 1j * view[1])[1].reshape(along.shape)
        across, angles = across / each.ceiling, np.arange(_ANGLES) * 2 * np.pi / _ANGLES
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    pairs = (along, along), (along, across), (across, across)
    outward, mixed, sideways = ((a * b).sum(axis=0) for a, b in pairs)
    spreads = np.sqrt(np.abs(cos**2 * outward + 2 * cos * sin * mixed + sin**2 * sideways))
    estimates = cos * magnitudes + sigmas * spreads
    tops = (estimates >= np.roll(estimates, 1, 0)) & (estimates >= np.roll(estimates, -1, 0))
    kept = _highest(np.where(tops, estimates, -np.inf).ravel(), _CANDIDATES)
    turns, rows = np.unravel_index(kept, estimates.shape)
    scale = max(spreads[turns, rows].max(initial=0), _LEAST_SPREAD)
    return estimates.max(axis=0) - magnitudes, (
        (estimates[turns, rows] - 1) / scale,
        frequency_ghz[_places(each, frequency_ghz, ratios[0].shape).ravel()[rows]],
        cos[turns] * along.T[rows] + sin[turns] * across.T[rows],
    )


def _highest(values: Reals, most: int) -> Integers:
    order = np.argsort(-values)[:most]
    return order[values[order] > -np.inf]
