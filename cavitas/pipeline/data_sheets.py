"""From [requirements] to a part: what the search proposes, the FEM tunes and confirms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from cavitas.acceptance.limits import POWER, YIELD
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.calibration.margin_tuning import Making, Trial
from cavitas.calibration.most_margin import AMPLE_SIGMAS, FEWEST_SIGMAS
from cavitas.calibration.tuner import Iteration
from cavitas.core.band import Band
from cavitas.core.errors import InputError, SpecError
from cavitas.kinds.from_spec import kind_of
from cavitas.kinds.prototypes import ORDER_TOO_LOW, Choice, choices, sheet_of
from cavitas.pipeline.assessment import Assessed, assess, length_mm
from cavitas.pipeline.candidates import Candidate, binding, labels_of
from cavitas.pipeline.finishing import finish
from cavitas.pipeline.launch import design_launch
from cavitas.pipeline.openems_finishing import finish_with_openems
from cavitas.pipeline.quick_filters import Found, QuickFilters
from cavitas.pipeline.search import Search
from cavitas.pipeline.starts import mapped, near_its_circuit, target_in, transferred
from cavitas.pipeline.strategies import Solved
from cavitas.pipeline.verification import check_in_fdtd_range
from cavitas.spec import Spec
from cavitas.spec.response import Accept
from cavitas.spec.topology import KIND_KEYS

_MOST_ATTEMPTS = 3
"""Parts of one family that are tuned in the FEM before the best of them is kept."""

_IN_HAND = 0.3
"""The share of the allowed failures that is kept for what a real shop does differently."""

_PRICE_OF_AN_ORDER = 0.01
"""Among parts that fall short of the yield, a further resonator must gain this much."""

_MULTIPORT_AMPLE = 4.0
"""Standard deviations. Each more costs a multiport several solves, and gains no yield."""

_SECTIONS = ("extracted_pole", "doublet")
"""Those that cavitas tries by itself. They hang on the ends of an in-line filter."""

_WIDEST_WITH_ZEROS, _HIGHEST_WITH_ZEROS, _SAVED_BY_ZEROS = 0.06, 6, 2
"""Zeros are tried in a band up to this wide, and where so few resonators do, and so many fewer."""

_FURTHEST_ZERO = 3.5
"""As Ω. A zero further out saves little, and needs couplings that irises do not keep to."""

_SPARE_FOR_METAL_DB = 2.0
"""What a circuit with zeros must have to spare before the FEM is asked about it."""


_Proposal = tuple[Choice, Found | None]
"""A prototype, and the quick model's filter if it came from there."""


@dataclass(frozen=True, eq=False)
class _Attempt:
    assessed: Assessed
    candidate: Candidate
    margins: dict[str, float]
    passes: bool
    solved: Solved
    trial: Trial
    making: Making

    @property
    def standing(self) -> tuple[bool, float, float]:
        """Passing parts rank by their resonators, and others by how many limits they miss."""
        design = self.assessed.design
        if self.passes:
            return True, -len(design.part.layout.cavities), self.candidate.yield_
        missed = sum(figure.key != YIELD.key for figure in design.verdict.missed)
        worth = self.candidate.yield_ - _PRICE_OF_AN_ORDER * self.candidate.order
        return False, -missed, self.candidate.sigmas if missed else worth


def from_data_sheet(spec: Spec, progress: Callable[[str], None], solver: str = "fem") -> Assessed:
    """The part with the fewest resonators that meets the spec; or else the best that was found."""
    spec, launch = spec.model_copy(update={"response": None, "accept": Accept()}), None
    band = Band.between(*sheet_of(spec).passband_ghz)
    if solver == "openems":
        check_in_fdtd_range(spec.guide(), band)
    if spec.siw:
        launch = design_launch(spec.guide(), band, progress, reach=np.inf)
    try:
        return _Job(spec, QuickFilters(spec, launch), progress).best(solver)
    except (SpecError, InputError) as error:
        text = str(error).replace("response.bandwidth_mhz", "requirements.passband_ghz")
        raise type(error)(text.replace("response.zeros_ghz", "topology.section")) from None


def _has_near_zeros(choice: Choice) -> bool:
    return bool(np.abs(choice.band.omega(choice.zeros_ghz)).max(initial=0) <= _FURTHEST_ZERO)


@dataclass(eq=False)
class _Job:
    spec: Spec
    filters: QuickFilters
    progress: Callable[[str], None]
    attempts: list[_Attempt] = field(default_factory=list)
    faults: list[Exception] = field(default_factory=list)

    def best(self, solver: str) -> Assessed:
        search, section = Search(self.filters, self.progress), self.spec.topology.section
        if section or not kind_of(self.spec).in_line:
            self._try(self._by_the_circuit(section, self.filters.orders[-1], -np.inf))
        else:
            self.progress("searching on the quick model:")
            self._try(self._by_the_search(search))
            self._try_zeros()
        if (best := self._best) is None:
            raise self.faults[0] if self.faults else SpecError(ORDER_TOO_LOW)
        quick = [found.candidate for found in search.found.values() if found]
        others = [each.candidate for each in self.attempts if each is not best]
        runs = sum(each.solved.runs for each in self.attempts if each is not best)
        kept = best.assessed
        if solver == "openems":
            solved, trial = finish_with_openems(best.solved, best.trial, best.making, self.progress)
            spec, target = kept.design.part.spec, best.making.target
            kept = assess(spec, target, solved, self.filters.launch, trial.builds)
        candidates, runs = (*quick, *others, best.candidate), runs + kept.design.solver_runs
        return replace(kept, design=replace(kept.design, candidates=candidates, solver_runs=runs))

    @property
    def _best(self) -> _Attempt | None:
        return max(self.attempts, key=lambda attempt: attempt.standing, default=None)

    def _try(self, proposals: Iterator[_Proposal], most: int = _MOST_ATTEMPTS) -> None:
        """Until one passes, or a further one would not mend what binds."""
        own: list[_Attempt] = []
        for choice, found in proposals:
            try:
                own.append(attempt := self._attempt(choice, found))
            except (SpecError, InputError) as error:
                self.faults.append(error)
                continue
            self.attempts.append(attempt)
            self.progress(f"    {attempt.candidate}")
            no_gain = len(own) > 1 and attempt.standing <= own[-2].standing
            if attempt.passes or no_gain or len(own) == most or not self._more_may_help(attempt):
                return

    def _more_may_help(self, attempt: _Attempt) -> bool:
        """More resonators buy rejection, which buys width. They mend no multiport's balance."""
        stopbands, least = attempt.assessed.design.target.stopbands, attempt.candidate.sigmas
        return self.filters.is_filter or any(attempt.margins[r.key] < least + 1 for r in stopbands)

    def _by_the_search(self, search: Search) -> Iterator[_Proposal]:
        first = search.best()
        for found in chain([first], () if first.giving_way else search.after(first)):
            missed = self.attempts[-1].assessed.design.verdict.missed if self.attempts else ()
            # Only longer cavities lower the field; more of them raise it.
            if POWER.key in (figure.key for figure in missed) and found.filter.half_waves == 1:
                continue
            best = self.filters.polished(found)
            yield self.filters.choice(best), best

    def _by_the_circuit(
        self, section: str | None, highest: int, least_db: float
    ) -> Iterator[_Proposal]:
        """From the lowest order whose circuit has the rejection; the highest needs only `least_db`."""
        for order in range(self.filters.orders[0], min(self.filters.orders[-1], highest) + 1):
            for choice in choices(self.spec, order, self.filters.band, section):
                if choice.spare_db >= (least_db if order == highest else max(least_db, 0)):
                    yield choice, None

    def _try_zeros(self) -> None:
        """Where the circuit says that they save resonators, or where no plain part passes."""
        filters, plain = self.filters, self._best
        possible = filters.sheet.stopbands and "section" in KIND_KEYS[self.spec.topology.kind]
        if not (plain and possible and filters.band.fraction <= _WIDEST_WITH_ZEROS):
            return
        highest = plain.candidate.order - (_SAVED_BY_ZEROS if plain.passes else 0)
        for section in _SECTIONS:
            proposals = self._by_the_circuit(
                section, min(highest, _HIGHEST_WITH_ZEROS), _SPARE_FOR_METAL_DB
            )
            self._try((each for each in proposals if _has_near_zeros(each[0])), most=1)
            if self.attempts[-1].passes and self.attempts[-1] is not plain:
                return

    def _attempt(self, choice: Choice, found: Found | None) -> _Attempt:
        filters, launch, spec = self.filters, self.filters.launch, choice.applied(self.spec)
        form = (
            f"zeros by {choice.section.replace('_', ' ')}"
            if choice.zeros_ghz and choice.section
            else ""
        )
        form = found.candidate.form if found else form
        if spec.topology.order not in (None, choice.order):
            form = f"with main paths of order {spec.topology.order}"
        heading = f"order {choice.order}{f', {form},' if form else ''} in the FEM:"
        history: tuple[Iteration, ...] = ()
        if found and filters.is_filter:
            self.progress(heading)
            target, most = target_in(spec, found.filter.layout), filters.most_mm
            layout, more = transferred(spec, found.filter, target, self.progress)
        else:
            (layout, target), most = mapped(spec), None
            self.progress(heading)
            tuned = near_its_circuit(spec, layout, self.progress)
            layout, history, more = tuned.layout, tuned.history, tuned.other_solves
        giving_way, connectors = (
            found.giving_way if found else (),
            launch.connected if launch else None,
        )
        making = Making(target, filters.shop, connectors, most, giving_way)
        ample = AMPLE_SIGMAS if filters.is_filter else _MULTIPORT_AMPLE
        guess = found.candidate.sigmas if found and not giving_way else filters.sigmas
        first = Trial.of(layout, making, float(np.clip(guess, FEWEST_SIGMAS, ample)))
        solved, trial = finish(first, making, history, self.progress, ample)
        solved = replace(solved, runs=solved.runs + more)
        assessed = assess(spec, target, solved, launch, trial.builds)
        design, margins = assessed.design, dict(trial.margin.by_key)
        assert design.built is not None
        candidate = Candidate(
            choice.order,
            form,
            design.built.yield_,
            next((f.value for f in design.figures if f.key == InsertionLoss.key), 0.0),
            length_mm(design.part.layout, design.housing),
            min(margins.values()),
            labels_of(target, binding(margins)),
            "FEM",
        )
        aimed = filters.wanted + _IN_HAND * (1 - filters.wanted)
        enough = design.built.yield_ - design.built.doubt >= aimed or not filters.scatters
        passes = enough and not design.verdict.missed
        return _Attempt(assessed, candidate, margins, passes, solved, trial, making)
