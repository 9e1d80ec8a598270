"""From [requirements] to a part: what the search proposes, the FEM tunes and confirms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cavitas.acceptance.limits import POWER, YIELD
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.calibration.margin_tuning import Making, Trial
from cavitas.calibration.most_margin import AMPLE_SIGMAS
from cavitas.core.band import Band
from cavitas.core.errors import InputError, SpecError
from cavitas.kinds.from_spec import kind_of
from cavitas.kinds.prototypes import Choice, choices, sheet_of
from cavitas.pipeline.assessment import Assessed, assess, length_mm
from cavitas.pipeline.finishing import finish
from cavitas.pipeline.launch import design_launch
from cavitas.pipeline.search import Candidate, Found, Search, binding_labels, launch_length_mm
from cavitas.pipeline.starts import mapped, near_its_circuit, target_in, transferred
from cavitas.spec import Spec
from cavitas.spec.response import Accept
from cavitas.spec.topology import KIND_KEYS

_MOST_ATTEMPTS = 3
"""Parts of one family that are tuned in the FEM before the best of them is kept."""

_MULTIPORT_AMPLE = 4.0
"""Standard deviations. Each more costs a multiport several solves, and gains no yield."""

_SECTIONS = ("extracted_pole", "doublet")
"""Those that cavitas tries by itself. They hang on the ends of an in-line filter."""

_WIDEST_WITH_ZEROS, _HIGHEST_WITH_ZEROS, _SAVED_BY_ZEROS = 0.06, 6, 2
"""Zeros are tried in a band up to this wide, and where so few resonators do, and so many fewer."""

_SPARE_FOR_METAL_DB = 2.0
"""What a circuit with zeros must have to spare before the FEM is asked about it."""


@dataclass(frozen=True, eq=False)
class _Attempt:
    assessed: Assessed
    candidate: Candidate
    margins: dict[str, float]
    passes: bool

    @property
    def standing(self) -> tuple[bool, float, float]:
        """Passing parts rank by their resonators, and others by how many limits they miss."""
        design = self.assessed.design
        if self.passes:
            return True, -len(design.part.layout.cavities), self.candidate.yield_
        missed = sum(figure.key != YIELD.key for figure in design.verdict.missed)
        return False, -missed, self.candidate.sigmas if missed else self.candidate.yield_


def from_data_sheet(spec: Spec, progress: Callable[[str], None]) -> Assessed:
    """The part with the fewest resonators that meets the spec; or else the best that was found."""
    spec, launch = spec.model_copy(update={"response": None, "accept": Accept()}), None
    if spec.siw:
        band = Band.between(*sheet_of(spec).passband_ghz)
        launch = design_launch(spec.guide(), band, progress, reach=np.inf)
    try:
        return _Job(Search(spec, launch, progress)).best()
    except (SpecError, InputError) as error:
        text = str(error).replace("response.bandwidth_mhz", "requirements.passband_ghz")
        raise type(error)(text.replace("response.zeros_ghz", "topology.section")) from None


@dataclass(eq=False)
class _Job:
    search: Search
    attempts: list[_Attempt] = field(default_factory=list)
    faults: list[Exception] = field(default_factory=list)

    def best(self) -> Assessed:
        search, spec = self.search, self.search.spec
        if spec.topology.section or not kind_of(spec).in_line:
            self._try(self._by_the_circuit(spec.topology.section, search.orders.stop, -np.inf))
        else:
            search.progress("searching on the quick model:")
            first = search.best()
            self._try(self._by_the_search(first))
            self._try_zeros()
        if not self.attempts:
            raise self.faults[0]
        best = max(self.attempts, key=lambda attempt: attempt.standing)
        quick = [found.candidate for found in search.found.values() if found]
        others = [each.candidate for each in self.attempts if each is not best]
        runs = sum(each.assessed.design.solver_runs for each in self.attempts)
        design = replace(
            best.assessed.design, candidates=(*quick, *others, best.candidate), solver_runs=runs
        )
        return replace(best.assessed, design=design)

    def _try(
        self, proposals: Iterator[tuple[Choice, Found | None]], most: int = _MOST_ATTEMPTS
    ) -> None:
        """Until one passes, or a further one would not mend what binds."""
        before = None
        for choice, found in proposals:
            try:
                attempt = self._attempt(choice, found)
            except (SpecError, InputError) as error:
                self.faults.append(error)
                continue
            self.attempts.append(attempt)
            self.search.progress(f"    {attempt.candidate}")
            no_gain = before is not None and attempt.standing <= before.standing
            if (
                attempt.passes
                or no_gain
                or not self._more_may_help(attempt)
                or not (most := most - 1)
            ):
                return
            before = attempt

    def _more_may_help(self, attempt: _Attempt) -> bool:
        """More resonators buy rejection, which buys width. They mend no multiport's balance."""
        design, least = attempt.assessed.design, attempt.candidate.sigmas
        tight = any(attempt.margins[each.key] < least + 1 for each in design.target.stopbands)
        return tight or self.search.is_filter

    def _by_the_search(self, first: Found) -> Iterator[tuple[Choice, Found | None]]:
        search = self.search
        yield search.choice(first), first
        if not first.giving_way:
            for found in search.after(first):
                missed = self.attempts[-1].assessed.design.verdict.missed if self.attempts else ()
                # Only longer cavities lower the field; more of them raise it.
                if found.filter.half_waves > 1 or POWER.key not in (f.key for f in missed):
                    yield search.choice(found), found

    def _by_the_circuit(
        self, section: str | None, stop: int, least_db: float
    ) -> Iterator[tuple[Choice, None]]:
        """From the lowest order whose circuit has the rejection; if none has, the highest."""
        search = self.search
        orders = range(search.orders.start, min(search.orders.stop, stop))
        for order in orders:
            for choice in choices(search.spec, order, search.band, section):
                if choice.spare_db >= (least_db if order == orders[-1] else max(least_db, 0)):
                    yield choice, None

    def _try_zeros(self) -> None:
        """Where the circuit says that they save resonators, or where no plain part passes."""
        search, kind = self.search, self.search.spec.topology.kind
        best = max(self.attempts, key=lambda attempt: attempt.standing, default=None)
        narrow = search.band.fraction <= _WIDEST_WITH_ZEROS
        if not (best and narrow and search.sheet.stopbands and "section" in KIND_KEYS[kind]):
            return
        highest = best.candidate.order - (_SAVED_BY_ZEROS if best.passes else 0)
        for section in _SECTIONS:
            stop = min(highest, _HIGHEST_WITH_ZEROS) + 1
            self._try(self._by_the_circuit(section, stop, _SPARE_FOR_METAL_DB), most=1)
            if self.attempts[-1].passes and self.attempts[-1] is not best:
                return

    def _attempt(self, choice: Choice, found: Found | None) -> _Attempt:
        search, progress, launch = self.search, self.search.progress, self.search.launch
        spec, more, history, most = choice.applied(search.spec), 0, (), None
        form = f"{choice.section.replace('_', ' ')}" if choice.section else ""
        if found and search.is_filter:
            form, target = found.candidate.form, target_in(spec, found.filter.layout)
            progress(f"order {choice.order} in the FEM:")
            layout, more = transferred(found.filter, target)
            if most := search.sheet.max_length_mm:
                most = max(most - launch_length_mm(launch), 1)
        else:
            layout, target = mapped(spec)
            progress(f"order {choice.order} in the FEM{f', with zeros by {form}' if form else ''}:")
            tuned = near_its_circuit(spec, layout, progress)
            layout, history = tuned.layout, tuned.history
        giving_way = found.giving_way if found else ()
        making = Making(target, search.shop, launch.connected if launch else None, most, giving_way)
        ample = AMPLE_SIGMAS if search.is_filter else _MULTIPORT_AMPLE
        guess = (
            search.sigmas
            if giving_way or not found
            else min(max(found.candidate.sigmas, 0.5), ample)
        )
        solved, trial = finish(Trial.of(layout, making, guess), making, history, progress, ample)
        assessed = assess(
            spec, target, replace(solved, runs=solved.runs + more), launch, trial.builds
        )
        design, margins = assessed.design, dict(trial.margin.by_key)
        assert design.built is not None
        candidate = Candidate(
            choice.order,
            form,
            design.built.yield_,
            next((f.value for f in design.figures if f.key == InsertionLoss.key), 0.0),
            length_mm(design.part.layout, design.housing),
            trial.margin.sigmas,
            binding_labels(target, margins),
            "FEM",
        )
        enough = design.built.yield_ - design.built.doubt >= search.wanted or not search.scatters
        return _Attempt(assessed, candidate, margins, enough and not design.verdict.missed)
