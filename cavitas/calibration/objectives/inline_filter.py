"""Tuning an in-line filter on the coarse model.

The variables are those of its circuit: each coupling, each resonance, and each cavity's width at
constant coupling and resonance. In the dimensions themselves a narrow band is a curved valley
that an optimiser can only creep along.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from cavitas.acceptance.limits import LENGTH
from cavitas.calibration.objectives.margin_step import Margin, VariableMap, best_steps, worthwhile
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.optimisation.trust_region import (
    LocalModel,
    Region,
    Settings,
    Step,
    trust_region,
)
from cavitas.calibration.statistics.perturbed import PerturbedModel
from cavitas.calibration.statistics.worst_cases import MarginGoal
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.guide import Guide
from cavitas.em_runner.cascade import Cascade, split
from cavitas.geometry.cavity_model import wall_shift
from cavitas.geometry.couplings.iris_model import as_inverter
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.inline import inline_filter
from cavitas.geometry.regions import SHORTEST_STUB
from cavitas.io.memory import remembered
from cavitas.synthesis.chebyshev import chebyshev_couplings, ripple_factor

RESERVE = 0.015
"""The fraction of each limit that is kept for the coarse model's error."""

_FIRST_PASSES, _PASSES = 12, 3
"""Newton steps on the openings, from a guess and from a filter nearby."""

_LEAST_POWER, _LONGEST_STEP = 0.5, 0.4
"""K grows as at least this power of the opening, whose logarithm moves this far at most."""

_RADIUS, _SHORTEST_RADIUS, _LONGEST_RADIUS = 0.7, 0.03, 1.5
"""In ln K, in half bandwidths and in `_WIDTH_UNIT`s."""

_SETTINGS = Settings(poor_ratio=0.25, shrink=3, good_ratio=0.25, growth=1.5)
"""Steps are cheap here, so the region changes after each."""

_WIDTH_UNIT = 0.5
"""In guide widths: a step that changes the response about as much as one of the others."""

_WIDTH_PENALTY = 1.5
"""Standard deviations of margin for all cavities a whole guide width off, which keeps plain widths."""

_MAX_STEPS, _LEAST_GAIN = 10, 0.06
"""Tuning ends sooner if a step would gain less than so many standard deviations."""


@dataclass(frozen=True, eq=False)
class InlineFilter:
    """A filter whose cavities are `half_waves` long, with the band that scales its steps.

    `widths_mm` are the narrowest and the widest that a cavity may be. If `mirrored`, it stays
    symmetric.
    """

    cascade: Cascade
    band: Band
    half_waves: int
    widths_mm: tuple[float, float]
    mirrored: bool = True

    @classmethod
    def chebyshev(
        cls,
        guide: Guide,
        prototype: tuple[Band, float],
        widths_mm: Reals,
        half_waves: int,
        feed_mm: float,
        fitted: bool = True,
    ) -> "InlineFilter":
        """After Cohn (Proc. IRE 45(2), 1957): the prototype's band is centred in β, not in k.

        Unless it is `fitted` to the prototype's response, only its stop bands are about right.
        """
        (band, return_loss_db), order = prototype, len(widths_mm)
        across = (np.pi / widths_mm.mean()) ** 2
        low, high = (math.sqrt(guide.wavenumber(f) ** 2 - across) for f in band.edges_ghz)
        k, middle = math.sqrt(((low + high) / 2) ** 2 + across), (low + high) / 2
        fraction = (high - low) * middle / k**2
        center = k / guide.wavenumber(1.0)
        lengths = half_waves * np.pi / np.sqrt(k**2 - (np.pi / widths_mm) ** 2)
        sizes = np.concatenate([np.full(order + 1, widths_mm.min() / 2.5), lengths, widths_mm])
        bare = Cascade(guide, sizes, feed_mm, np.zeros((2, 3, order + 1)))
        mirrored = bool(np.allclose(widths_mm, widths_mm[::-1]))
        own = cls(bare, Band(center, 1e3 * fraction * center), half_waves, (0, np.inf), mirrored)
        strengths = chebyshev_couplings(order, return_loss_db) * own._scales(widths_mm)[1]
        ripple = np.cos(np.linspace(0, np.pi, 2 * order + 1))
        frequency = np.sqrt((middle + (high - low) / 2 * ripple) ** 2 + across) / (k / center)
        wanted = ripple_factor(return_loss_db) * np.cos(order * np.arccos(ripple))

        def sized() -> Reals:
            first = own._settled(strengths, np.zeros(order), widths_mm, _FIRST_PASSES)
            cascade = (first._fitted(frequency, wanted) if fitted else first).cascade
            return np.append(cascade.sizes, cascade.corrections)

        # It depends on no limit but the match, so a run with another loss or rejection recalls it.
        found = remembered(sized, repr((guide, prototype, half_waves, feed_mm, fitted)), widths_mm)
        sizes, corrections = np.split(found, [len(sizes)])
        corrections = corrections.reshape(bare.corrections.shape)
        return replace(own, cascade=replace(bare, sizes=sizes, corrections=corrections))

    def _fitted(self, frequency_ghz: Reals, wanted: Reals) -> "InlineFilter":
        """With S11/S21 as wanted. Cohn's filter is too narrow, as its irises change with frequency."""
        fixed = replace(self, widths_mm=(0, 0))
        lossless = replace(self.cascade, guide=self.cascade.guide.lossless())
        shift = wall_shift(self.layout, self.layout.cavities[0], self.band.center_ghz)
        variables, size = fixed.variable_map(), np.abs(wanted).max()

        def ratios(steps: Reals, along: Reals | None = None) -> tuple[Reals, Reals]:
            changes = variables.changes(steps)
            s, derivatives = lossless.solve(frequency_ghz / (1 + shift), changes, along)
            ratio = s[:, 0, 0] / s[:, 1, 0]
            rates = (derivatives[..., 0, 0] - ratio * derivatives[..., 1, 0]) / s[:, 1, 0]
            # The real part vanishes by itself only in a symmetric filter.
            parts = (np.imag,) if self.mirrored else (np.imag, np.real)
            values, changes = (np.hstack([part(x) for part in parts]) for x in (ratio, rates))
            return values / size, changes / size

        # Above the band, each half wave of cavity changes the sign of S21.
        goal = (-1) ** (self.half_waves * self.order) * wanted / size
        goal = goal if self.mirrored else np.append(goal, 0 * goal)

        def errors(steps: Reals) -> Reals:
            return np.arcsinh(ratios(steps)[0] - goal)

        def jacobian(steps: Reals) -> Reals:
            own, rates = ratios(steps, variables.jacobian(steps))
            return (rates / np.hypot(1, own - goal)).T

        origin = np.zeros(variables.count)
        found = least_squares(
            errors, origin, jacobian, x_scale=0.1, ftol=1e-2, gtol=1e-2, max_nfev=40
        )
        return replace(fixed.moved(found.x), widths_mm=self.widths_mm)

    @property
    def order(self) -> int:
        """The number of cavities."""
        return len(self.cascade.sizes) // 3

    @cached_property
    def layout(self) -> Layout:
        """Its floor plan."""
        openings, lengths, widths = (each.tolist() for each in split(self.cascade.sizes))
        guide, feed = self.cascade.guide, self.cascade.feed_mm
        return inline_filter(guide, openings, lengths, feed, widths, self.half_waves, self.mirrored)

    @property
    def length_mm(self) -> float:
        """From port to port."""
        return self.layout.ports[1].center_mm[0]

    def variable_map(self) -> VariableMap:
        """Its variables, and the bounds on them."""
        sizes, guide = self.cascade.sizes, self.cascade.guide
        names = [(name,) for name in self.layout.dimensions][: len(sizes)]
        rules, widths = Constraints.of([self.layout], names), split(sizes)[2]
        by_width = np.eye(len(sizes))[-self.order :]
        bounds = widths - self.widths_mm[0], self.widths_mm[1] - widths
        rates = np.vstack([rules.rates, by_width, -by_width])
        constraints = Constraints(np.concatenate([rules.slack, *bounds]), rates)
        penalty = _WIDTH_PENALTY / self.order / guide.width_mm**2 * by_width.sum(axis=0)

        def changes(steps: Reals) -> Reals:
            return self._sizes(*self._wanted(steps), _PASSES) - sizes

        return VariableMap(len(self._spread), changes, constraints, penalty, guide.width_mm - sizes)

    def moved(self, steps: Reals) -> "InlineFilter":
        """With its variables moved, and its model corrected anew."""
        sizes = self._sizes(*self._wanted(steps), _PASSES)
        there = replace(self, cascade=replace(self.cascade, sizes=sizes))
        return there._settled(*there._circuit(sizes), split(sizes)[2], _PASSES)

    @property
    def _k(self) -> float:
        return self.cascade.guide.wavenumber(self.band.center_ghz)

    @cached_property
    def _spread(self) -> Reals:
        """Which of the couplings, resonances and widths each variable moves."""
        groups = split(np.eye(len(self.cascade.sizes)))[: 3 if np.ptp(self.widths_mm) else 2]
        if not self.mirrored:
            return np.hstack(groups).T
        return np.vstack([(g + g[:, ::-1]).T[: (g.shape[1] + 1) // 2] > 0 for g in groups]) * 1.0

    def _scales(self, widths: Reals) -> tuple[Reals, Reals]:
        """Each cavity's d(βL)/dΩ, and K/M of each iris."""
        dispersion = 1 - (np.pi / widths / self._k) ** 2
        slopes = self.half_waves * np.pi * self.band.fraction / 2 / dispersion
        ends = np.ones((*slopes.shape[:-1], 1))
        padded = np.concatenate([ends, slopes, ends], axis=-1)
        return slopes, np.sqrt(padded[..., 1:] * padded[..., :-1])

    def _inverters(self, sizes: Reals) -> tuple[Reals, Reals]:
        """Each iris's K, and the electrical length that the irises add to each cavity."""
        (first, second, mutual), taps = self.cascade.isolated_irises(sizes, self._k)
        rows = [[second * taps[0] ** 2, -mutual * taps[0] * taps[1]]]
        rows.append([rows[0][1], first * taps[1] ** 2])
        reactance = np.moveaxis(np.array(rows) / (first * second - mutual**2), (0, 1), (-2, -1))
        strengths, phases = as_inverter(np.nan_to_num(reactance))
        return strengths, (phases[..., :-1, 1] + phases[..., 1:, 0]) / 2

    def _betas(self, widths: Reals) -> Reals:
        return np.sqrt(self._k**2 - (np.pi / widths) ** 2)

    def _circuit(self, sizes: Reals) -> tuple[Reals, Reals]:
        """Each K, and how far each cavity is past its half waves, in radians."""
        (_, lengths, widths), (strengths, added) = split(sizes), self._inverters(sizes)
        return strengths, self._betas(widths) * lengths + added - self.half_waves * np.pi

    @cached_property
    def _own(self) -> tuple[Reals, Reals]:
        return self._circuit(self.cascade.sizes)

    def _wanted(self, steps: Reals) -> tuple[Reals, Reals, Reals]:
        by_coupling, by_resonance, by_width = split(steps @ self._spread)
        (strengths, phases), own = self._own, split(self.cascade.sizes)[2]
        widths = own + _WIDTH_UNIT * self.cascade.guide.width_mm * by_width
        widths = np.maximum(widths, 1.02 * np.pi / self._k)
        (slopes, scales), (own_slopes, own_scales) = self._scales(widths), self._scales(own)
        phases = (phases / own_slopes + by_resonance) * slopes
        return strengths * np.exp(by_coupling) * scales / own_scales, phases, widths

    def _sizes(self, strengths: Reals, phases: Reals, widths: Reals, passes: int) -> Reals:
        """The dimensions that give these, by Newton steps on the logarithm of each opening."""
        guide = self.cascade.guide
        sizes = np.broadcast_to(self.cascade.sizes, (*widths.shape[:-1], 3 * self.order + 1)).copy()
        (openings, lengths, own), stub = split(sizes), SHORTEST_STUB * guide.width_mm
        own[...], nudge = widths, np.where(np.arange(sizes.shape[-1]) <= self.order, 1.001, 1.0)
        walls = np.concatenate([own, np.full((*own.shape[:-1], 1), guide.width_mm)], axis=-1)
        widest = np.minimum(walls, np.roll(walls, 1, axis=-1)) - stub
        for _ in range(passes):
            reached, wider = self._inverters(np.stack([sizes, nudge * sizes]))[0]
            power = np.maximum(np.log(wider / reached) / math.log(1.001), _LEAST_POWER)
            step = np.clip(np.log(strengths / reached) / power, -_LONGEST_STEP, _LONGEST_STEP)
            openings[...] = np.clip(openings * np.exp(step), stub, widest)
        added = self._inverters(sizes)[1]
        lengths[...] = (self.half_waves * np.pi + phases - added) / self._betas(widths)
        return sizes

    def _settled(
        self, strengths: Reals, phases: Reals, widths: Reals, passes: int
    ) -> "InlineFilter":
        """With this circuit, in a model that is corrected at the dimensions that give it."""
        cascade = self.cascade
        sizes = self._sizes(strengths, phases, widths, passes)
        corrected = Cascade.of(cascade.guide, sizes, cascade.feed_mm, self.band.center_ghz)
        sizes = replace(self, cascade=corrected)._sizes(strengths, phases, widths, _PASSES)
        return replace(self, cascade=replace(corrected, sizes=sizes))


@dataclass(frozen=True, eq=False)
class _Point:
    """`merit` is the margin less the penalty on widths; −∞ if a constraint is broken."""

    filter: InlineFilter
    margin: Margin
    merit: float


@dataclass(frozen=True, eq=False)
class InlineMargin(LocalModel[_Point]):
    """The objective of the most margin, on the coarse model.

    Attributes:
        perturbed: Gives a filter's model, with the manufacturing errors.
        most_mm: The limit on its length from port to port.
        sufficient: The margin at which tuning ends.
        relaxed: See `MarginGoal`.
    """

    perturbed: Callable[[InlineFilter], PerturbedModel]
    most_mm: float | None
    sufficient: float
    relaxed: Collection[str] = ()

    def tune(self, start: InlineFilter, guess: float) -> tuple[InlineFilter, Margin]:
        """The best filter and its margin, given a `guess` at the margin of the start."""
        region = Region(_RADIUS, _LONGEST_RADIUS, _SHORTEST_RADIUS)
        best = trust_region(self, self._measured(start, guess), region, _SETTINGS, _MAX_STEPS)
        return best.filter, best.margin

    def _measured(self, each: InlineFilter, guess: float) -> _Point:
        lengths = {}
        if self.most_mm:
            gradient = np.zeros(len(each.cascade.sizes))
            split(gradient)[1][:] = 1 / self.most_mm
            lengths[LENGTH.key] = each.length_mm / self.most_mm, gradient
        perturbed, variables = self.perturbed(each), each.variable_map()
        margin = Margin.of(perturbed, MarginGoal(RESERVE, lengths, self.relaxed), guess)
        broken = variables.constraints.slack.min() < -1e-6
        merit = margin.sigmas - variables.penalty(perturbed.no_change)
        return _Point(each, margin, -np.inf if broken else merit)

    def cost(self, point: _Point) -> float:
        return -point.merit

    def is_finished(self, best: _Point, costs: Sequence[float]) -> bool:
        return best.merit > -np.inf and best.margin.sigmas > self.sufficient - _LEAST_GAIN

    def step(self, point: _Point, region: Region, best: _Point) -> Step | None:
        margin, variables = point.margin, point.filter.variable_map()
        steps, predicted = best_steps(margin.cases, variables, region.radius, self.sufficient)
        too_little = point.merit > -np.inf and predicted < worthwhile(margin.sigmas, _LEAST_GAIN)
        return None if too_little or not steps.any() else Step(steps, predicted - margin.sigmas)

    def evaluate(self, point: _Point, step: Step) -> _Point:
        guess = point.margin.next_sigmas(point.margin.sigmas + step.predicted_gain)
        return self._measured(point.filter.moved(step.vector), guess)
