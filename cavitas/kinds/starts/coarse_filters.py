"""One in-line filter for a data sheet, tuned on the coarse model.

A filter with irises is tuned there as it will be built. For a multiport's shortest path, and for
posts or a septum, such a filter only stands in, and gives the order and the prototype.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice, product
from statistics import NormalDist

import numpy as np
from scipy.optimize import least_squares

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.calibration.objectives.inline_filter import InlineFilter, InlineMargin
from cavitas.calibration.objectives.margin_step import MIN_SIGMAS, SUFFICIENT_SIGMAS
from cavitas.calibration.screws.compensation import screw_moves
from cavitas.calibration.statistics.perturbed import PerturbedModel, normal_draws
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.em_runner.cascade import split
from cavitas.geometry.cavity_widths import Range, clear_of_channels, width_range
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.plans.planner import shortest_feed_mm
from cavitas.kinds.bounds import Bounds, bounds_of
from cavitas.kinds.from_spec import entry_limits, kind_of, limits, port_count
from cavitas.kinds.prototypes import (
    LEAST_SPARE_DB,
    USUAL_SPARE_DB,
    Choice,
    guarded_band,
    sheet_of,
    stopbands_of,
)
from cavitas.kinds.starts.candidates import COARSE_MODEL, Candidate, binding, labels_of
from cavitas.spec import Spec
from cavitas.spec.waveguide import IRIS
from cavitas.synthesis.chebyshev import chebyshev_filter, element_sum, ripple_factor
from cavitas.synthesis.target import Target
from cavitas.technologies.launch import Launch
from cavitas.technologies.registry import technology_of

_SAMPLES, _SAMPLES_OF_A_MISS = 400, 40
"""The first put a yield of 90 % within 1.5 points. That of a filter that misses as drawn decides nothing."""

_BINDING_LIMITS = 8
"""About so many magnitudes bind at once, which turns a wanted yield into a margin."""

_GUARD_SIGMAS, _START_SPARE_DB = 2.0, 4.0
"""The first filter of each order is wider than the band, and better matched than the limit, by these."""

_MULTIPORT_SIGMAS = 3.5
"""A sufficient margin for a multiport's prototype. A wider band would only add parasitic couplings."""

_CLEAR_PASS = 1.0
"""The search tunes no further than this many standard deviations past the wanted margin."""

_BEST_SPARE_DB = 2 * USUAL_SPARE_DB
"""No prototype is better matched than its limit by more."""

_NARROW, _WIDE = (0.82, 0.86, 0.9), (1.1, 1.18, 1.26)
"""In guide widths. A run of narrow cavities stops the next pass band of a run of wide ones."""

_STALLED = 2.0
"""Standard deviations. A further resonator loses less, unless the tuner has stalled."""

_MOST_STARTS = 3
"""The tuner does not move a spike past another, so it starts from so many sets of widths."""

_LEFT_BY_SCREWS = 0.02
"""About this fraction of a cavity's detuning is left by the setting of its screw."""

_FEED_WIDTHS, _SHORTEST_FEED_WIDTHS = 1.4, 1.01
"""A centred iris excites no TE20, so a feed need only hold the flange's screws. On a board it has
none, and its loss counts."""

_STAND_IN_WALL = 0.1
"""In guide widths. Such irises have about the skirts of posts or a septum."""

_LOSS_OF_BLOCKS = 1.4
"""A path through blocks loses about so much more than a chain: it has oblong cavities, long feeds and some imbalance."""

_WITHOUT_YIELD = 2
"""Orders that are tried for a part that can only be met as drawn."""

_NOTABLE_WIDTH = 0.02
"""Cavities that are this much wider or narrower than the guide are said to have chosen widths."""


@dataclass(frozen=True, eq=False)
class Found:
    """A candidate with its filter, and the limits that had to be relaxed for it.

    `miss` is the logarithm of how far the worst of those is past its limit.
    """

    candidate: Candidate
    filter: InlineFilter
    margins: dict[str, float]
    relaxed: tuple[str, ...] = ()
    miss: float = 0.0

    @property
    def held(self) -> dict[str, float]:
        """The margins of the limits that are not relaxed."""
        return {key: own for key, own in self.margins.items() if key not in self.relaxed}


class CoarseFilters:
    """What a spec asks of its filter.

    Attributes:
        beside_ghz: The pass bands of other channels on the same junction.
        stands_in: Whether the part will be another than the filter that is tuned here.
        errors: Those of tuning for margin.
        wanted: The yield that is aimed at; 0 for a part that is judged as drawn.
        sigmas: About the margin that gives it.
        band: That of the first prototype of each order.
        most_mm: The limit on the distance between a filter's ports.
    """

    def __init__(self, spec: Spec, launch: Launch | None, beside_ghz: Sequence[Range] = ()) -> None:
        self._spec, self.beside_ghz = spec, beside_ghz
        self.sheet, self.guide, self.launch = sheet_of(spec), spec.guide(), launch
        self.is_filter, self.orders = port_count(spec) == 2, kind_of(spec).orders(spec)
        self.longest_path = partial(kind_of(spec).of_order, spec)
        self.stands_in = not self.is_filter or spec.coupling != IRIS
        if spec.coupling != IRIS:
            self.guide = replace(self.guide, wall_mm=_STAND_IN_WALL * self.guide.width_mm)
        manufacture, self.tuning = technology_of(spec).manufacture(spec), spec.tuning
        self.errors, self.wanted = manufacture.tuning_errors, manufacture.wanted_yield
        self.sigmas, guard = MIN_SIGMAS, None
        if self.wanted:
            self.sigmas = NormalDist().inv_cdf(1 - (1 - self.wanted) / _BINDING_LIMITS)
            guard = _GUARD_SIGMAS * self.errors.detuning(self.guide, self.sheet.center_ghz)
            guard *= _LEFT_BY_SCREWS if self.tuning else 1
        self.band = guarded_band(spec, guard)
        self.limits = limits(Choice(self.orders[0], self.band, self.sheet.match_db).applied(spec))
        self.entry_limits = entry_limits(spec, 2) if self.is_filter else ()
        self.stopbands = stopbands_of(spec)
        self.tapers_mm, self.most_mm = 2 * launch.taper.reach_mm if launch else 0.0, None
        if self.is_filter and self.sheet.max_length_mm:
            self.most_mm = max(self.sheet.max_length_mm - self.tapers_mm, self.guide.width_mm)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """Those of the limits that the coarse model judges."""
        keys = tuple(dict.fromkeys(each.key for each in self._target(1).limited))
        return (*keys, LENGTH.key) if self.most_mm else keys

    @cached_property
    def bounds(self) -> Bounds | None:
        """What no tuning can better, if the part is the filter that is tuned here."""
        if self.stands_in:
            return None
        detuning = 0.0 if self.tuning else self.errors.detuning(self.guide, self.sheet.center_ghz)
        return bounds_of(self._spec, self.guide, detuning)

    @property
    def out_of_reach(self) -> tuple[str, ...]:
        """The keys of the limits that the bounds rule out."""
        if not self.bounds:
            return ()
        limits = {
            InsertionLoss.key: (self.sheet.insertion_loss_db, self.bounds.loss_db),
            LENGTH.key: (self.most_mm, self.bounds.length_mm),
        }
        return tuple(key for key, (limit, least) in limits.items() if limit and limit < least)

    @property
    def most_orders(self) -> int:
        """How many a search tries upward; 0 for any number. More resonators cannot save a yield that is out of reach."""
        return _WITHOUT_YIELD * bool(self.bounds and self.bounds.yield_ < self.wanted)

    @property
    def stopband_keys(self) -> tuple[str, ...]:
        """Those of the stop bands."""
        return tuple(each.key for each in self._target(1).rejections)

    def labels(self, keys: Iterable[str]) -> tuple[str, ...]:
        """What the verdict calls these limits."""
        return labels_of(self._target(1), keys)

    @cached_property
    def longest_order(self) -> int:
        """About the highest order that fits `most_mm`."""
        if not self.most_mm:
            return self.orders[-1]
        two, three = (self.start(order, fitted=False).length_mm for order in (2, 3))
        return max(2 + math.floor((self.most_mm - two) / (three - two)), 1)

    def _target(self, order: int) -> Target:
        circuit = chebyshev_filter(order, self.sheet.match_db + _START_SPARE_DB, self.band)
        paths = Paths.stated(2, [Path((0, 1), Band.between(*self.sheet.span_ghz))])
        own = replace(self.limits, insertion_loss_db=self._loss_limit_db(order))
        return Target(circuit, own, self.guide.usable_ghz, stated=paths, extra=self.entry_limits)

    def _loss_limit_db(self, order: int) -> float | None:
        """What this filter may lose, if a longer path of the part is to keep its limit.

        In one band, the loss of a prototype grows as the sum of its elements.
        """
        limit, match = self.limits.insertion_loss_db, self.sheet.match_db + _START_SPARE_DB
        if limit is None or self.is_filter or self.sheet.channels:
            return limit
        longest_db, topology = self.longest_path(order, match)
        if (longest := topology.get("order", order)) == order:
            return limit
        ratio = element_sum(order, match) / element_sum(longest, longest_db) / _LOSS_OF_BLOCKS
        tapers = -2 * float(np.median(self.launch.network.s_db[:, 1, 0])) if self.launch else 0.0
        return min(limit, tapers + (limit - tapers) * ratio)

    def tuned(
        self, order: int, half_waves: int, relaxed: tuple[str, ...], like: Found | None = None
    ) -> Found:
        """The best filter of this order, or one that passes clearly. Raises `SpecError` if none fits.

        The widths of the filter `like` are tried first if the cavities need unequal ones, and
        last if the tuner stalls.
        """
        plain = self.start(order, half_waves)
        has_spikes = self._needs_unequal_widths(plain)
        starts = self._staggered(order, half_waves, like) if has_spikes else iter([plain])
        first = next(starts)
        if half_waves > 1:
            check_clearances(first.layout)
        sigmas = self.sigmas, min(self.sigmas + _CLEAR_PASS, SUFFICIENT_SIGMAS)
        found = self._tune(chain([first], islice(starts, _MOST_STARTS - 1)), sigmas, relaxed)
        if has_spikes or not (like and like.filter.order < order):
            return found
        if min(found.held.values()) > min(like.margins[key] for key in found.held) - _STALLED:
            return found
        again = self._tune([self._start_like(like, order)], sigmas, relaxed)
        return max(found, again, key=lambda each: min(each.held.values()))

    def _start_like(self, like: Found, order: int) -> InlineFilter:
        ratios = split(like.filter.cascade.sizes)[2] / self.guide.width_mm
        places = np.linspace(0, 1, order), np.linspace(0, 1, len(ratios))
        if like.filter.mirrored:
            return self.start(order, like.filter.half_waves, np.interp(*places, ratios))
        # Runs of cavities stay runs.
        nearest = np.round(places[0] * (len(ratios) - 1)).astype(int)
        return self.start(order, like.filter.half_waves, ratios[nearest])

    def polished(self, found: Found) -> Found:
        """With all the margin that it can have."""
        if found.candidate.sigmas < self.sigmas + _CLEAR_PASS / 2 or found.relaxed:
            return found
        sufficient = SUFFICIENT_SIGMAS if self.is_filter else _MULTIPORT_SIGMAS
        return self._tune([found.filter], (min(found.candidate.sigmas, sufficient), sufficient), ())

    def choice(self, found: Found) -> Choice:
        """The Chebyshev prototype that is nearest to a filter's response."""
        order, cascade, match = found.filter.order, found.filter.cascade, self.sheet.match_db
        frequency = self.band.frequency_ghz(np.linspace(-1.5, 1.5, 30 * order + 30))
        frequency = frequency[frequency > self.guide.usable_ghz[0]]
        s = np.abs(cascade.solve(frequency, 0 * cascade.sizes)[0][:, :, 0])
        # Dispersion tilts the skirts, so each edge is put where the reflection passes the limit.
        inside = np.flatnonzero(s[:, 0] < 10 ** (-match / 20) * np.hypot(*s.T))
        if len(inside) < 2:
            return Choice(order, self.band, match + LEAST_SPARE_DB)
        reflected = (s[:, 0] / np.hypot(*s.T))[inside[0] : inside[-1] + 1]
        used, ends = frequency[inside[0] : inside[-1] + 1], frequency[inside[[0, -1]]]

        def band_for(return_loss_db: float) -> Band:
            ratio = ripple_factor(match) / ripple_factor(return_loss_db)
            outer = Band.between(*ends)
            width = outer.bandwidth_mhz / np.cosh(np.arccosh(ratio) / order)
            return replace(outer, bandwidth_mhz=width)

        def misfit(x: Reals) -> Reals:
            circuit = chebyshev_filter(order, x[0], band_for(x[0]))
            own = np.abs(circuit.scattering(circuit.band.omega(used))[:, 0, 0])
            return np.sort(own) - np.sort(reflected)

        bounds = match + LEAST_SPARE_DB, match + _BEST_SPARE_DB
        fit = least_squares(misfit, [match + _START_SPARE_DB], bounds=bounds, xtol=1e-3)
        best = float(fit.x[0])
        return Choice(order, band_for(best), best)

    def start(
        self, order: int, half_waves: int = 1, ratios: Reals | float = 1, fitted: bool = True
    ) -> InlineFilter:
        """A Chebyshev filter whose cavities have these widths, over the guide's."""
        guide, bounds = self.guide, self._width_range(half_waves)
        feed = _SHORTEST_FEED_WIDTHS if self.sheet.longest_mm or guide.board else _FEED_WIDTHS
        prototype = self.band, self.sheet.match_db + _START_SPARE_DB
        widths = np.clip(np.full(order, guide.width_mm) * ratios, *bounds)
        feed_mm = round(max(feed * guide.width_mm, shortest_feed_mm(guide)), 2)
        start = InlineFilter.chebyshev(guide, prototype, widths, half_waves, feed_mm, fitted)
        return replace(start, widths_mm=bounds)

    def perturbed(self, each: InlineFilter) -> PerturbedModel:
        """A filter's model, with the manufacturing errors."""
        target = self._target(each.order)
        sources = self.errors.of_cascade(each.cascade)
        connectors = self.launch.connected if self.launch else None
        changes = sources.changes
        if self.tuning:
            # Here a cavity's length stands for its screw, and an iris's gap for that in the iris.
            openings, lengths, _ = split(np.arange(len(each.cascade.sizes)))
            screws = [*lengths, *(openings if self.tuning.screws == "all" else ())]
            moves = screw_moves(each.cascade, [self.band], changes, screws)
            changes = changes + (1 - _LEFT_BY_SCREWS) * moves @ np.eye(changes.shape[1])[screws]
        errors = changes, sources.wavenumber_changes
        return PerturbedModel(each.cascade, target, self.guide, *errors, connectors)

    def _width_range(self, half_waves: int) -> tuple[float, float]:
        guide = self.guide
        if not self.is_filter:
            return (guide.speed / self.band.center_ghz / 2**0.5,) * 2
        if self.stands_in:
            return (guide.width_mm,) * 2
        stopped = max((each.range_ghz[1] for each in self.stopbands), default=0)
        widths = width_range(guide, self.band, half_waves, stopped)
        if self.beside_ghz:
            return clear_of_channels(guide, self.band, half_waves, widths, self.beside_ghz)
        return widths

    def _needs_unequal_widths(self, plain: InlineFilter) -> bool:
        """Whether equal cavities put a spike in a stop band, and there is a choice."""
        if plain.order < 3 or not np.ptp(plain.widths_mm):
            return False
        perturbed = self.perturbed(plain)
        return bool(len(perturbed.peaks(perturbed.no_change).frequency_ghz))

    def _staggered(self, order: int, half_waves: int, like: Found | None) -> Iterator[InlineFilter]:
        """Starts with unequal cavities, the most promising first."""
        if like:
            yield self._start_like(like, order)
        place, choices = np.arange(order) / order, [np.ones(order)]
        for narrow, wide in product(_NARROW, _WIDE):
            for runs in ((narrow, wide), (narrow, (narrow + wide) / 2, wide)):
                choices.append(np.array(runs)[(len(runs) * place).astype(int)])
        choices.sort(key=lambda x: -self._spare_db(self.start(order, half_waves, x, fitted=False)))
        yield from (self.start(order, half_waves, ratios) for ratios in choices)

    def _spare_db(self, each: InlineFilter) -> float:
        """The least that a stop band has to spare, as drawn."""
        perturbed = self.perturbed(each)
        frequency = perturbed.with_peaks(perturbed.peaks(perturbed.no_change), perturbed.no_change)
        s = perturbed.model.solve(frequency, perturbed.no_change)[0]
        return min(float(stop.margin(frequency, s)) for stop in perturbed.specification.peaked)

    def _tune(
        self,
        starts: Iterable[InlineFilter],
        sigmas: tuple[float, float],
        relaxed: tuple[str, ...],
    ) -> Found:
        results, objective = [], InlineMargin(self.perturbed, self.most_mm, sigmas[1], relaxed)
        for start in starts:
            results.append(objective.tune(start, sigmas[0]))
            if results[-1][1].sigmas > sigmas[0] and not relaxed:
                break
        best, margin = max(results, key=lambda result: result[1].sigmas)
        if not self.stands_in:
            check_clearances(best.layout)
        perturbed, length = margin.cases.perturbed, best.length_mm + self.tapers_mm
        count = _SAMPLES if relaxed or margin.sigmas > 0 else _SAMPLES_OF_A_MISS
        samples = perturbed.sample(normal_draws(count, len(perturbed.errors)))
        worst, specification = samples.magnitudes, perturbed.specification
        held = {each: worst[each] for each in worst if each.key not in relaxed}
        ratios = [float(np.median(worst[r])) / r.ceiling for r in worst if r not in held]
        if self.sheet.max_length_mm and LENGTH.key in relaxed:
            ratios.append(length / self.sheet.max_length_mm)
        loss = next(each for each in specification.applicable if each.key == InsertionLoss.key)
        s = perturbed.nominal(perturbed.grid_ghz)
        candidate = Candidate(
            best.order,
            self._form(best, relaxed),
            replace(samples, magnitudes=held).yield_,
            float(loss.worst(perturbed.grid_ghz, s)),
            length if self.is_filter else None,
            min(margin.by_key.values()),
            labels_of(perturbed.specification, binding(margin.by_key)),
            COARSE_MODEL,
        )
        miss = math.log(max(ratios, default=1))
        return Found(candidate, best, dict(margin.by_key), relaxed, miss)

    def _form(self, found: InlineFilter, relaxed: tuple[str, ...]) -> str:
        words = [f"TE10{found.half_waves} cavities"] if found.half_waves > 1 else []
        widths = split(found.cascade.sizes)[2] / self.guide.width_mm
        if self.is_filter and np.abs(widths - 1).max() > _NOTABLE_WIDTH:
            words.append("chosen widths")
        labels = self.labels(relaxed)
        if len(stopbands := self.stopband_keys) > 1 and {*stopbands} <= {*relaxed}:
            others = (key for key in relaxed if key not in stopbands)
            labels = (*self.labels(others), "rejection")
        if relaxed:
            words.append(f"relaxing the {' and '.join(labels)}")
        return ", ".join(words)
