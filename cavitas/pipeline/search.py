"""The search for the fewest resonators that meet a data sheet, on the quick model.

An in-line filter is tuned there as it will be built. For a multiport, such a filter stands for its
shortest path, and gives the order and the prototype.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from statistics import NormalDist

import numpy as np
from scipy.optimize import least_squares

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.passband import NEPER_DB, ReturnLoss
from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss, Ripple
from cavitas.calibration.builds import Builds, normal_draws
from cavitas.calibration.inline_tuning import InlineFilter, tune_inline
from cavitas.calibration.most_margin import AMPLE_SIGMAS
from cavitas.calibration.shop import Shop
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.kinds.from_spec import kind_of, limits, port_count
from cavitas.kinds.prototypes import (
    LEAST_SPARE_DB,
    USUAL_SPARE_DB,
    Choice,
    guarded_band,
    sheet_of,
)
from cavitas.pipeline.launch import Launch
from cavitas.spec import Spec
from cavitas.synthesis.chebyshev import chebyshev_filter, ripple_factor
from cavitas.synthesis.target import Target

USUAL_YIELD = 0.9
"""What is aimed at where [process] gives tolerances and no `wanted_yield`."""

_SAMPLES = 400
"""They put a yield of 90 % within 1.5 points."""

_DOUBT = 0.025
"""A filter whose quick yield falls short by no more than this is still tried in the FEM."""

_BINDING_LIMITS = 8
"""About so many sizes bind at once, which turns a wanted yield into a margin."""

_GUARD_SIGMAS, _START_SPARE_DB = 2.0, 4.0
"""The first filter of each order is wider than the band, and better matched than the limit, by these."""

_MULTIPORT_SIGMAS = 3.5
"""An ample margin for a multiport's prototype. A wider band would only add parasitic couplings."""

_BEST_SPARE_DB = 2 * USUAL_SPARE_DB
"""No prototype is better matched than its limit by more."""

_WIDTHS = 0.7, 1.4
"""Of a cavity, in guide widths. Beyond these its Q falls, or TE301 comes near the band."""

_CLEAR_OF_CUTOFF, _CLEAR_OF_TE201 = 1.12, 1.08
"""A cavity's own cutoff, and its TE201 resonance, keep these ratios to the edges of the band."""

_STAGGER = 0.22
"""Widths first run this far to each side of the guide's, to part the cavities' second resonances."""

_FEED_WIDTHS, _SHORTEST_FEED_WIDTHS, _SHORTEST_FEED_MM = 1.4, 1.01, 7.0
"""A centred iris excites no TE20, so a feed need only hold the flange's screws."""

_TRIAL_ORDER, _ESTIMATES, _LEAST_GAIN_DB = 4, 4, 3.0
"""The order is estimated from untuned filters: the first, their number, and the least that counts."""

_STAGGERED_ORDER = 5
"""With fewer cavities, unequal widths cannot close the next pass band."""

_SOFT = (InsertionLoss.key, Ripple.key, DelayVariation.key, LENGTH.key)
"""The limits that more resonators make worse. They give way first."""

_UNBUILT, _FAILS, _GIVES_WAY, _PASSES = range(4)

_WORTH_A_MISS = 0.3
"""Three percent less of a miss count as much as a tenth of a standard deviation."""

_FURTHER_ORDERS = 3
"""The quick model is never further off than this."""

_BINDS_WITHIN, _WORTH_AN_ORDER = 0.25, 0.1
"""In standard deviations: of the least margin, and over the order before."""


@dataclass(frozen=True)
class Candidate:
    """One circuit that was tried.

    Attributes:
        order: Of its shortest path.
        form: Words on what sets it apart, such as "TE102 cavities".
        yield_: At the tolerance of the search, from 0 to 1.
        loss_db: Its worst insertion loss.
        length_mm: As `max_length_mm` counts it; None for the stand-in of a multiport.
        sigmas: Its least margin, in standard deviations of the scatter. Under 0, it misses as drawn.
        binding: The labels of the limits with the least margin.
        model: "quick model" or "FEM".
    """

    order: int
    form: str
    yield_: float
    loss_db: float
    length_mm: float | None
    sigmas: float
    binding: tuple[str, ...]
    model: str

    def __str__(self) -> str:
        form = f", {self.form}" if self.form else ""
        length = "" if self.length_mm is None else f", {self.length_mm:.0f} mm"
        return (
            f"order {self.order}{form} in the {self.model}: yield {self.yield_:.0%}, "
            f"margin {self.sigmas:.1f} σ, loss {self.loss_db:.2f} dB{length}"
        )


@dataclass(frozen=True, eq=False)
class Found:
    """A candidate with its filter, and the limits that had to give way for it.

    `miss` is the logarithm of how far the worst of those is past its limit.
    """

    candidate: Candidate
    filter: InlineFilter
    margins: dict[str, float]
    giving_way: tuple[str, ...] = ()
    miss: float = 0.0

    @property
    def held(self) -> dict[str, float]:
        """The margins of the limits that do not give way."""
        return {key: own for key, own in self.margins.items() if key not in self.giving_way}


def binding_labels(target: Target, margins: dict[str, float]) -> tuple[str, ...]:
    """Those of the limits whose margin is about the least."""
    labels = {each.key: each.quantity.label for each in target.limited} | {LENGTH.key: LENGTH.label}
    least = min(margins.values())
    return tuple(labels[key] for key, own in margins.items() if own < least + _BINDS_WITHIN)


@dataclass(eq=False)
class Search:
    """The filters that were tuned for one data sheet, by order and half waves."""

    spec: Spec
    launch: Launch | None
    progress: Callable[[str], None]
    found: dict[tuple[int, int, tuple[str, ...]], Found | None] = field(default_factory=dict)
    fault: SpecError | None = None

    def __post_init__(self) -> None:
        spec, stated = self.spec, Shop.stated(self.spec)
        self.sheet, self.guide, self.orders = (
            sheet_of(spec),
            spec.guide(),
            kind_of(spec).orders(spec),
        )
        self.scatters = stated not in (None, Shop())
        self.shop = stated if stated and self.scatters else Shop.ordinary(spec)
        self.is_filter = port_count(spec) == 2
        wanted = (spec.process.wanted_yield if spec.process else None) or USUAL_YIELD
        self.wanted = wanted if self.scatters else 0.0
        self.sigmas = (
            NormalDist().inv_cdf(1 - (1 - wanted) / _BINDING_LIMITS) if self.scatters else 0.5
        )
        detuning = self.shop.detuning(self.guide, self.sheet.center_ghz)
        self.band = guarded_band(spec, _GUARD_SIGMAS * detuning if self.scatters else None)
        self.limits = limits(Choice(self.orders[0], self.band, self.sheet.match_db).applied(spec))

    def best(self) -> Found:
        """The lowest order that reaches the yield; or else the best there is."""
        if (best := self._climb(self._estimate(), ())) is None:
            assert self.fault is not None
            raise self.fault
        if best.candidate.sigmas > 0:
            return best
        # As few limits as may be give way, so that the part shows what can be had of them.
        tight = [k for k, own in best.margins.items() if own < best.candidate.sigmas + 1]
        soft = tuple(key for key in best.margins if key in _SOFT)
        stopbands = tuple(key for key in best.margins if key not in (*_SOFT, ReturnLoss.key))
        groups = [*((key,) for key in tight if key in soft), soft]
        groups += [*((key,) for key in tight if key in stopbands), stopbands, (*soft, *stopbands)]
        for keys in dict.fromkeys(group for group in groups if set(group) & set(tight)):
            if (found := self._climb(best.filter.order, keys)) and min(found.held.values()) > 0:
                return found
        return best

    def after(self, found: Found) -> Iterator[Found]:
        """Others that pass here, in the order in which to try them should the FEM fail this one."""
        orders = range(found.filter.order, self.orders.stop)[: _FURTHER_ORDERS + 1]
        for order, half_waves in product(orders, (1, 2) if self.is_filter else (1,)):
            if half_waves > 1 and self.tuned(order) is None:
                continue
            other = self.tuned(order, half_waves)
            if other and other is not found and self._standing(other)[0] == _PASSES:
                yield other

    def tuned(
        self, order: int, half_waves: int = 1, giving_way: tuple[str, ...] = ()
    ) -> Found | None:
        """The best filter of this order; None if it cannot be built."""
        if (key := (order, half_waves, giving_way)) not in self.found:
            try:
                self.found[key] = found = self._tune(order, half_waves, giving_way)
            except SpecError as error:
                self.found[key], self.fault = None, self.fault or error
            else:
                self.progress(f"    {found.candidate}")
        return self.found[key]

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
            return replace(
                outer, bandwidth_mhz=outer.bandwidth_mhz / np.cosh(np.arccosh(ratio) / order)
            )

        def misfit(x: Reals) -> Reals:
            circuit = chebyshev_filter(order, x[0], band_for(x[0]))
            own = np.abs(circuit.scattering(circuit.band.omega(used))[:, 0, 0])
            return np.sort(own) - np.sort(reflected)

        bounds = match + LEAST_SPARE_DB, match + _BEST_SPARE_DB
        best = float(
            least_squares(misfit, [match + _START_SPARE_DB], bounds=bounds, xtol=1e-3).x[0]
        )
        return Choice(order, band_for(best), best)

    def _standing(self, found: Found | None) -> tuple[int, float]:
        """A class, and a merit within it. It passes; or all but what gives way does; or neither."""
        if found is None:
            return _UNBUILT, 0.0
        own, least = found.candidate, min(found.held.values())
        if least <= 0 or own.yield_ < self.wanted - _DOUBT:
            return _FAILS, least
        return (
            (_GIVES_WAY, -found.miss / _WORTH_A_MISS) if found.miss > 0 else (_PASSES, own.yield_)
        )

    def _at(self, order: int, giving_way: tuple[str, ...]) -> Found | None:
        """The best of this order. Longer cavities are tried unless the plain ones clearly pass."""
        plain = self.tuned(order, 1, giving_way)
        clear = self._standing(plain) > (_PASSES, min(self.wanted + _DOUBT, 1 - _DOUBT / 10))
        if clear or not self._longer_cavities_may_help(plain):
            return plain
        return max(plain, self.tuned(order, 2, giving_way), key=self._standing)

    def _climb(self, first: int, giving_way: tuple[str, ...]) -> Found | None:
        """From an order to its neighbours, while they gain; and from one that passes, down."""
        best = self._at(first, giving_way)
        for step in (1, -1):
            order = first
            while (order := order + step) in self.orders:
                grade, merit = self._standing(best)
                if grade == _PASSES and step > 0:
                    break
                found = self._at(order, giving_way)
                needed = (
                    (_PASSES, -np.inf) if grade == _PASSES else (grade, merit + _WORTH_AN_ORDER)
                )
                if best and self._standing(found) < needed:
                    break
                best = found or best
            if best and best.filter.order > first:
                break
        return best

    def _longer_cavities_may_help(self, found: Found | None) -> bool:
        """TE102 halves what a length's error does, and raises Q. Its skirts are no steeper."""
        if not self.is_filter or found is None:
            return False
        margins = found.margins if found.giving_way else found.held
        least = min(margins.values())
        by_loss = any(margins.get(key, np.inf) < least + _BINDS_WITHIN for key in _SOFT[:2])
        return by_loss or (self.scatters and least > self.sigmas / 2)

    def _estimate(self) -> int:
        """About the lowest order whose first, untuned filter has the rejection."""
        order, last, hopeless = self.orders[0], self.orders[-1], set()
        order, before = max(order, min(_TRIAL_ORDER, last)), {}
        for _ in range(_ESTIMATES):
            builds = self._builds(self._start(order, 1, np.ones(order)))
            grid, needed = builds.grid_ghz, [self.orders[0]]
            s = builds.model.solve(grid, builds.still)[0]
            for each in builds.target.stopbands:
                spare = float(each.margin(grid, s))
                # A range that takes in the next pass band gains nothing from more resonators.
                if (
                    spare < 0
                    and order > before.get(each.key, (np.inf, 0))[0]
                    and spare < before[each.key][1] + _LEAST_GAIN_DB
                ):
                    hopeless.add(each.key)
                before[each.key] = order, spare
                omega = max(np.abs(self.band.omega(each.range_ghz)).min(), 1.001)
                more = math.ceil(-spare / (NEPER_DB * math.acosh(omega)))
                needed.append(_STAGGERED_ORDER if each.key in hopeless else 0)
                needed.append(0 if each.key in hopeless else order + more)
            if order == (order := int(np.clip(max(needed), self.orders[0], last))):
                break
        return order

    def _width_range(self, half_waves: int) -> tuple[float, float]:
        guide = self.guide
        if not self.is_filter:
            return (guide.speed / self.band.center_ghz / 2**0.5,) * 2
        low, middle, high = (guide.wavenumber(f) for f in self.band.frequency_ghz([-1, 0, 1]))
        across = ((_CLEAR_OF_TE201 * high) ** 2 - (middle / half_waves) ** 2) / (4 - half_waves**-2)
        widest = min(_WIDTHS[1] * guide.width_mm, np.pi / across**0.5)
        if guide.board or half_waves == 1:
            widest = max(widest, guide.width_mm)
        if guide.board:
            # A step in width would put two rows of vias on top of each other.
            return (guide.width_mm,) * 2
        narrowest = max(_WIDTHS[0] * guide.width_mm, _CLEAR_OF_CUTOFF * np.pi / low)
        return min(narrowest, guide.width_mm, 0.99 * widest), widest

    def _start(self, order: int, half_waves: int, shares: Reals) -> InlineFilter:
        guide, bounds = self.guide, self._width_range(half_waves)
        feed = _SHORTEST_FEED_WIDTHS if self.sheet.max_length_mm else _FEED_WIDTHS
        start = InlineFilter.chebyshev(
            guide,
            (self.band, self.sheet.match_db + _START_SPARE_DB),
            np.clip(shares * guide.width_mm, *bounds),
            half_waves,
            round(max(feed * guide.width_mm, _SHORTEST_FEED_MM), 2),
        )
        return replace(start, widths_mm=bounds)

    def _builds(self, each: InlineFilter) -> Builds:
        circuit = chebyshev_filter(each.order, self.sheet.match_db + _START_SPARE_DB, self.band)
        paths = Paths.stated(2, [Path((0, 1), Band.between(*self.sheet.passband_ghz))])
        target = Target(circuit, self.limits, self.guide.usable_ghz, stated=paths)
        errors, connectors = (
            self.shop.of_cascade(each.cascade),
            self.launch and self.launch.connected,
        )
        return Builds(
            each.cascade, target, self.guide, errors.changes, errors.stretches, connectors
        )

    def _starts(self, order: int, half_waves: int) -> list[InlineFilter]:
        plain = self._start(order, half_waves, np.ones(order))
        builds = self._builds(plain)
        spikes = builds.peaks(builds.still).frequency_ghz
        if order < 3 or not np.ptp(plain.widths_mm) or not len(spikes):
            return [plain]
        slope = _STAGGER * (2 * np.abs(np.linspace(-1, 1, order)) - 1)
        return [self._start(order, half_waves, 1 + sign * slope) for sign in (-1, 1)]

    def _tune(self, order: int, half_waves: int, giving_way: tuple[str, ...]) -> Found:
        most, beyond = (
            self.sheet.max_length_mm if self.is_filter else None,
            launch_length_mm(self.launch),
        )
        sigmas = (
            self.sigmas,
            AMPLE_SIGMAS if self.is_filter else max(_MULTIPORT_SIGMAS, self.sigmas),
        )
        results = [
            tune_inline(start, self._builds, most and max(most - beyond, 1), sigmas, giving_way)
            for start in self._starts(order, half_waves)
        ]
        best, margin = max(results, key=lambda result: result[1].sigmas)
        if self.is_filter:
            check_clearances(best.layout)
        builds = margin.cases.builds
        samples = builds.sample(normal_draws(_SAMPLES, len(builds.errors)))
        kept = {each: sizes for each, sizes in samples.sizes.items() if each.key not in giving_way}
        shares = [np.median(v) / r.ceiling for r, v in samples.sizes.items() if r not in kept]
        shares += [(best.length_mm + beyond) / most] if most and LENGTH.key in giving_way else []
        miss = max(math.log(max(shares, default=1.0)), 1e-9 * bool(giving_way))
        loss = next(each for each in builds.target.applicable if each.key == InsertionLoss.key)
        s = builds.solve(builds.grid_ghz, builds.still, None)[-1][0]
        widths = best.layout.dimensions
        shaped = any(
            abs(v / self.guide.width_mm - 1) > 0.02 for n, v in widths.items() if "width" in n
        )
        form = [f"TE10{half_waves} cavities"] * (half_waves > 1) + ["chosen widths"] * (
            shaped and self.is_filter
        )
        form += [f"without its {' and '.join(giving_way)}"] if giving_way else []
        candidate = Candidate(
            order,
            ", ".join(form),
            replace(samples, sizes=kept).share_met,
            float(loss.worst(builds.grid_ghz, s)),
            best.length_mm + beyond if self.is_filter else None,
            margin.sigmas,
            binding_labels(builds.target, dict(margin.by_key)),
            "quick model",
        )
        return Found(candidate, best, dict(margin.by_key), giving_way, miss)


def launch_length_mm(launch: Launch | None) -> float:
    """What the tapers and lines add to a two-port."""
    return 2 * launch.taper.reach_mm if launch else 0.0
