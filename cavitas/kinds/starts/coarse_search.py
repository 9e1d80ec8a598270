"""The search for the fewest resonators that meet a data sheet, on the coarse model."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.passband import NEPER_DB, ReturnLoss
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss, Ripple
from cavitas.calibration.objectives.inline_filter import InlineFilter
from cavitas.core.errors import SpecError
from cavitas.core.stopping import is_stopping
from cavitas.kinds.order_search import PASSES, OrderSearch, Rank
from cavitas.kinds.starts.candidates import binding, name_of
from cavitas.kinds.starts.coarse_filters import CoarseFilters, Found
from cavitas.kinds.starts.problem import Problem, Start
from cavitas.spec.topology import MAX_ORDER

_YIELD_ERROR = 0.025
"""A filter whose coarse yield falls short by no more than this is still tried in the FEM."""

_TRIAL_ORDER, _ESTIMATES, _LEAST_GAIN_DB = 4, 4, 3.0
"""The order is estimated from untuned filters: the first, their number, and the least that counts."""

_STAGGERED_ORDER = 5
"""With fewer cavities, unequal widths cannot close the next pass band."""

_RELAXED_FIRST = (InsertionLoss.key, Ripple.key, DelayVariation.key, LENGTH.key)
"""The limits that more resonators make worse. They are relaxed first."""

_UNBUILT, _FAILS, _RELAXED = range(PASSES - 3, PASSES)
"""The lower grades of a `Rank`."""

_MISS_PER_SIGMA = 0.6
"""Six percent less of a miss count as much as a tenth of a standard deviation."""

_LEAKS = 10
"""TE102 cavities that lack so much more margin in a stop band than plain ones resonate in it."""

_FURTHER_ORDERS = 3
"""The coarse model is never further off than this."""

_LEAST_GAIN = 0.1
"""Standard deviations that an order must gain over its neighbour, for the search to go on."""

_LEAST_OF_THE_WAY = 0.12
"""An order that fails must also gain this fraction of the margin that is lacking. The gains fall off with the order."""

_CLEARLY_LONGER = 1.0
"""Standard deviations. If TE102 fails by so much less than TE101, only it is tried at the next order."""

_TUNED_ORDER, _FAR_TOO_LONG = 0.75, 2.5
"""A tuned filter needs down to this fraction of the estimated order, so none fits the length if the
estimate is so many times the first order that is too long."""

_SAVED_ONE_IN = 6
"""Tuning saves about one in so many of the resonators that an untuned filter needs, so the search starts there."""

_STRIDE = 1.5
"""While nothing can be built, the order grows by this factor. A higher one needs weaker couplings."""

_NEAR_MISS = 1.0
"""Standard deviations. So near to passing, the search looks past one order that gains nothing."""


@dataclass(eq=False)
class Search:
    """The filters that were tuned, by order, half waves and the limits that were relaxed.

    `faults` says why others could not be built, and `outcomes` what became of some. If the
    rejection is out of reach within the length, `needed` is an untuned filter that comes near it.
    """

    filters: CoarseFilters
    progress: Callable[[str], None]
    found: dict[tuple[int, int, tuple[str, ...]], Found | None] = field(default_factory=dict)
    faults: list[tuple[str, SpecError]] = field(default_factory=list)
    outcomes: dict[Found, str] = field(default_factory=dict)
    needed: InlineFilter | None = None
    longer_cavities_leak: bool = False

    def best(self, relaxed: tuple[str, ...] = ()) -> Found:
        """The lowest order that reaches the yield; or else the best there is.

        Limits that are `relaxed` are missed by the least. If a spec cannot be met, as few limits as
        possible are relaxed, so that the part shows what can be had of them.
        """
        stopbands, costs = self.filters.stopband_keys, self._costs
        if not relaxed and self._is_far_too_long:
            # No tuning can close such a gap, so the search goes straight to a trade.
            order, is_reachable = self._estimate
            relaxed = costs if is_reachable else stopbands
            self.needed = None if is_reachable else self.filters.start(order, fitted=False)
        if broken := self.filters.out_of_reach:
            self.progress(f"    {self.filters.bounds}")
            if not {*stopbands} & {*relaxed}:
                relaxed = tuple(dict.fromkeys((*relaxed, *broken)))
        best = self._from_the_estimate(relaxed)
        tight = [key for key, own in best.held.items() if own <= 0 and not is_stopping()]
        groups = [*((key,) for key in tight if key in costs), costs]
        groups += [*((key,) for key in tight if key in stopbands), stopbands, (*costs, *stopbands)]
        for group in dict.fromkeys(group for group in groups if {*tight} & {*group}):
            keys = tuple(dict.fromkeys(relaxed + group))
            # Each further resonator trades the length for the rejection, so with both relaxed no order is the best.
            is_open = bool(stopbands) and {LENGTH.key, *stopbands} <= {*keys}
            found = (self._at if is_open else self._search)(best.filter.order, keys)
            if found and min(found.held.values()) > 0:
                return found
        return best

    def sure_to_miss(self) -> tuple[str, ...]:
        """The labels of the limits that no filter of plain cavities comes near, even as drawn."""
        keys = (LENGTH.key,) if self._is_far_too_long else self.filters.out_of_reach
        if not keys:
            held = self._from_the_estimate(()).held
            keys = tuple(binding(held)) if min(held.values()) < -_NEAR_MISS else ()
        # A search that was stopped proves nothing.
        return () if is_stopping() else self.filters.labels(keys)

    @property
    def _costs(self) -> tuple[str, ...]:
        return tuple(key for key in self.filters.keys if key in _RELAXED_FIRST)

    @property
    def _is_far_too_long(self) -> bool:
        most = _FAR_TOO_LONG * (self.filters.longest_order + 1)
        return bool(self.filters.stopband_keys) and self._estimate[0] > most

    def _from_the_estimate(self, relaxed: tuple[str, ...]) -> Found:
        order = self._estimate[0]
        if relaxed:
            order = math.ceil(_TUNED_ORDER * order)
            order = order if LENGTH.key in relaxed else min(order, self.filters.longest_order)
        else:
            order -= order // _SAVED_ONE_IN
        if (best := self._search(max(order, self.filters.orders[0]), relaxed)) is None:
            raise self.faults[0][1]
        return best

    def after(self, found: Found) -> Iterator[Found]:
        """Others that pass here, in the order in which to try them should the FEM fail this one."""
        orders = range(found.filter.order, self.filters.orders.stop)[: _FURTHER_ORDERS + 1]
        seen = [found]
        for order in orders:
            # The other length of cavity may do better in the FEM, and saves a resonator if it does.
            forms = [self._at(order, ()), *(self.found.get((order, n, ())) for n in (1, 2))]
            if self.filters.is_filter and self.filters.sheet.power_w:
                forms.append(self._tuned(order, 2))  # Longer cavities carry more power.
            for other in forms:
                if other and other not in seen and self.passes(other):
                    seen.append(other)
                    yield other

    def taken(self, found: Found) -> Found:
        """This filter with all the margin that it can have, for the FEM."""
        self.outcomes[found] = "went on to the FEM"
        return self.filters.polished(found)

    def report_to(self, problem: Problem, label: str = "") -> None:
        """List every filter that was tried, with the reason why it was dropped."""
        for found in filter(None, self.found.values()):
            form = ", ".join(filter(None, [label, found.candidate.form]))
            problem.coarse.append(replace(found.candidate, form=form, dropped=self._outcome(found)))
        for name, error in self.faults:
            problem.failures.append((f"{label}, {name}" if label else name, error))

    def _outcome(self, found: Found) -> str:
        if found in self.outcomes:
            return self.outcomes[found]
        if min(found.held.values()) <= 0:
            return "misses a limit as drawn"
        if self._rank(found).grade == _FAILS:
            return "has too low a yield"
        if found.relaxed:
            return "another misses the relaxed limits by less, or with fewer resonators"
        if any(other.filter.order < found.filter.order for other in self.outcomes):
            return "has more resonators than are needed"
        return "another has a higher yield"

    def passes(self, found: Found) -> bool:
        """Whether it meets every limit here, with about the yield that is wanted."""
        return self._rank(found).grade == PASSES

    def one_more(self, found: Found) -> Found:
        """The best with a further resonator; or this one, if there is none."""
        order = found.filter.order + 1
        return (self._at(order, found.relaxed) if order in self.filters.orders else None) or found

    def like(self, found: Found, half_waves: int) -> Found:
        """The same with so many half waves in each cavity; or this one, if that cannot be built."""
        return self._tuned(found.filter.order, half_waves, found.relaxed) or found

    def _tuned(
        self, order: int, half_waves: int = 1, relaxed: tuple[str, ...] = ()
    ) -> Found | None:
        """None if it cannot be built."""
        if (key := (order, half_waves, relaxed)) not in self.found:
            alike = [each for (_, own, _), each in self.found.items() if own == half_waves]
            like = max(alike, key=self._rank, default=None)
            try:
                self.found[key] = found = self.filters.tuned(*key, like)
            except SpecError as error:
                self.found[key] = None
                self.faults.append((name_of(order, f"TE10{half_waves} cavities"), error))
            else:
                self.progress(f"    {found.candidate}")
        return self.found[key]

    def _rank(self, found: Found | None) -> Rank:
        if found is None:
            return Rank(_UNBUILT, 0.0)
        least, yield_ = min(found.held.values()), found.candidate.yield_
        if least <= 0 or yield_ < self.filters.wanted - _YIELD_ERROR:
            return Rank(_FAILS, least)
        if found.relaxed:
            return Rank(_RELAXED, -found.miss / _MISS_PER_SIGMA)
        return Rank(PASSES, yield_)

    def _at(self, order: int, relaxed: tuple[str, ...]) -> Found | None:
        """The best of this order. Longer cavities are tried unless the plain ones clearly pass."""
        if self._longer_are_clearly_better(order, relaxed):
            longer = self._tuned(order, 2, relaxed)
            if self._rank(longer).grade == _FAILS:
                return longer
        plain = self._tuned(order, 1, relaxed)
        clear = self._rank(plain) > (PASSES, (1 + self.filters.wanted) / 2)
        clear |= self._rank(plain).grade == PASSES and not self.filters.wanted
        if clear or not self._longer_cavities_may_help(plain):
            return plain
        longer = self._tuned(order, 2, relaxed)
        if plain and longer:
            stopbands = [key for key in longer.held if key not in (*_RELAXED_FIRST, ReturnLoss.key)]
            behind = [longer.held[key] - min(plain.held[key], 0) for key in stopbands]
            self.longer_cavities_leak = min(behind, default=0) < -_LEAKS
        return max(plain, longer, key=self._rank)

    def _longer_are_clearly_better(self, order: int, relaxed: tuple[str, ...]) -> bool:
        """By the nearest order at which both were tuned, unless plain ones are known at this one."""
        both = [(n, r) for n, waves, r in self.found if waves == 2 and self.found.get((n, 1, r))]
        if not both or (order, 1, relaxed) in self.found:
            return False
        n, own = min(both, key=lambda each: (each[1] != relaxed, abs(each[0] - order)))
        plain, longer = (self._rank(self.found[n, waves, own]) for waves in (1, 2))
        return plain.grade == _FAILS and longer > Rank(_FAILS, plain.merit + _CLEARLY_LONGER)

    def _search(self, first: int, relaxed: tuple[str, ...]) -> Found | None:
        """Upward from an order while that gains; and if it does not, downward."""

        def rank(found: Found | None) -> Rank | None:
            if found is None:
                return self._rank(None) if search.best else None
            return Rank(PASSES, -found.filter.order) if self.passes(found) else self._rank(found)

        search: OrderSearch[Found | None] = OrderSearch(
            rank,
            _LEAST_GAIN,
            lambda best: best.grade == _FAILS and best.merit > -_NEAR_MISS,
            goal=lambda best: self.filters.sigmas if best.grade == _FAILS else best.merit,
            least_fraction=_LEAST_OF_THE_WAY,
        )
        orders, built = self.filters.orders, first
        while self._at(built, relaxed) is None and built < orders[-1]:
            built = min(math.ceil(_STRIDE * built), orders[-1])
        if self._at(built, relaxed):
            first = built
            search.run(
                (self._at(order, relaxed) for order in range(first, orders.stop)),
                self.filters.most_orders,
            )
        best = search.best
        if best and best.filter.order > first:
            return best
        lower = reversed(range(orders.start, first))
        return search.run((self._at(order, relaxed) for order in lower), upward=False)

    def _longer_cavities_may_help(self, found: Found | None) -> bool:
        """TE102 halves what a length's error does, and raises Q. Its skirts are no steeper."""
        filters = self.filters
        if not filters.is_filter or found is None or self.longer_cavities_leak:
            return False
        by_loss = {InsertionLoss.key, Ripple.key} & set(binding(found.margins))
        return bool(by_loss) or (filters.wanted > 0 and found.candidate.sigmas > filters.sigmas / 2)

    @cached_property
    def _estimate(self) -> tuple[int, bool]:
        """About the lowest order whose first, untuned filter has the rejection, and whether more resonators give it."""
        filters, orders = self.filters, self.filters.orders
        order = int(np.clip(_TRIAL_ORDER, orders[0], orders[-1]))
        before: dict[str, tuple[int, float]] = {}
        in_next_band: set[str] = set()
        for _ in range(_ESTIMATES):
            perturbed, needed = filters.perturbed(filters.start(order)), [orders[0]]
            s = perturbed.model.solve(perturbed.grid_ghz, perturbed.no_change)[0]
            for each in perturbed.specification.rejections:
                spare_db = float(each.margin(perturbed.grid_ghz, s))
                lower, had = before.get(each.key, (order, spare_db))
                # A range that takes in the next pass band gains nothing from more resonators.
                if order > lower and spare_db < min(had + _LEAST_GAIN_DB, 0):
                    in_next_band.add(each.key)
                before[each.key] = order, spare_db
                omega = np.abs(filters.band.omega(each.range_ghz)).min()
                more = math.ceil(-spare_db / (NEPER_DB * math.acosh(omega)))
                needed.append(_STAGGERED_ORDER if each.key in in_next_band else order + more)
            tried, order = order, min(max(needed), orders[-1])
            if order == tried:
                break
        return order, order < MAX_ORDER and not in_next_band


def before_a_trade(problem: Problem, labels: Iterable[str]) -> Iterator[Start]:
    """The starts of any other forms, since cavities are sure to miss these limits."""
    if problem.other_forms:
        problem.cavities_miss(labels)
    yield from problem.other_forms
