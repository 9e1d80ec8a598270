"""The least changes that make a missed or refused spec met. Each is proved by designing it."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import LENGTH, MASS, MULTIPACTOR, POWER, RISE, SIZES
from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.transmission import LOSS_KEYS
from cavitas.acceptance.width import Widening
from cavitas.calibration.statistics.monte_carlo import eased_limits
from cavitas.core.errors import CavitasError, InputError, SpecError
from cavitas.core.guide import SIZES_MM
from cavitas.core.materials import DRAWN_AT_C
from cavitas.core.stopping import is_stopping
from cavitas.kinds.starts.problem import Problem
from cavitas.pipeline.advice import changes
from cavitas.pipeline.advice.changes import Remedy, Tables, rounded, with_keys, with_limits
from cavitas.pipeline.assessment.assess import Assessed
from cavitas.spec import Spec, parse_spec
from cavitas.technologies.launch import Launching
from cavitas.technologies.registry import technology_of

SEARCH_SECONDS = 150.0
"""Once a remedy is known, no further one is looked for after so long."""

_ALLOWANCES = (0.02, 0.05, 0.12)
"""A limit is eased this far past a part's figure in each round, since a new design finds another part."""

_BISECTIONS = 4
"""Designs for a value that no part's figures point to. They find it within a sixteenth of its range."""

_LEAST_MATCH_DB = 10.0
"""A part with less return loss is no remedy."""

_LEAST_YIELD = 0.5
"""A lower yield is no remedy, even if the user were to accept it."""

_LARGER_GUIDES = 2
"""Sizes that are tried for a band that lies too near the cutoff."""

_MOST_TRADED = 2
"""Of the limits that are missed together, so many are each brought as near as they can be."""

_MOST_UPGRADES = 3
"""Finishes, or kinds of stock, that are designed."""

_LOSS_ESTIMATE = 1.1
"""A finish is designed if its estimated loss is within this factor of the limit, since the part changes too."""

_BINDS = 0.5
"""A limit binds if built parts miss it this fraction as often as the one that they miss most."""

_NOT_TUNED = tuple(each.key for each in (POWER, MULTIPACTOR, RISE, *SIZES, MASS))
"""The tuner cannot bring these as near as they can be, since it does not see them."""

Search = Callable[[], Tables | None]
"""Finds one remedy, or none."""

Step = Callable[[Tables, Assessed, float], Tables]
"""Changes a spec by what its best part shows, with an allowance."""


def causes(best: Assessed) -> Iterator[str]:
    """Sentences on which limits bind."""
    if as_drawn := best.missed_as_drawn:
        *others, last = (each.label for each in as_drawn)
        labels = f"{', the '.join(others)} and the {last} conflict" if others else f"{last} binds"
        yield f"The {labels}, even in the part as drawn{best.start.cause(as_drawn)}."
    missing, wanted = best.built.missing, _wanted_yield(best)
    scattered = [each for each in best.verdict.figures if each.met and missing.get(each.key)]
    if wanted and sum(missing[each.key] for each in scattered) > 1 - wanted:
        worst, too = max(scattered, key=lambda each: missing[each.key]), " too" * bool(as_drawn)
        yield f"The tolerance binds{too}: {100 * missing[worst.key]:.0f} % of built parts miss the {worst.label}."


def sentences(remedies: Collection[Remedy]) -> Iterator[str]:
    """One for each remedy."""
    for number, remedy in enumerate(remedies):
        yield f"{'Or' if number else 'What would do'}: {remedy}."
    if remedies:
        yield f"{'Each of these' if len(remedies) > 1 else 'This'} was designed with the FEM, and is met."
    else:
        yield "None of the changes that were tried makes it met."


@dataclass(eq=False)
class RemedySearch:
    """Designs changed copies of a problem's spec, in the form of its best part. `best_part` is the design loop."""

    problem: Problem
    best_part: Callable[[Problem], Assessed]
    started: float = field(default_factory=time.monotonic)
    found: list[Tables] = field(default_factory=list)

    @cached_property
    def written(self) -> Tables:
        """The spec as the user wrote it."""
        return self.problem.spec.written_tables()

    def for_miss(self, best: Assessed) -> tuple[Remedy, ...]:
        """For a part that misses its spec. No remedy is a larger change than another in every key."""
        found = self.found
        is_no_larger = partial(changes.is_no_larger, written=self.written)
        for search in self._searches(best):
            if found and time.monotonic() - self.started > SEARCH_SECONDS:
                break
            if (new := search()) and not any(is_no_larger(old, new) for old in found):
                found[:] = [*(old for old in found if not is_no_larger(new, old)), new]
        return tuple(Remedy.between(self.written, each) for each in found)

    def for_refusal(self, error: InputError) -> InputError:
        """The error, with remedies if the band needs a coupling that cannot be built."""
        if not (isinstance(error, SpecError) and error.key == "response.bandwidth_mhz"):
            return error
        found = self._larger_guide(), self._lower_match()
        if not (remedies := [Remedy.between(self.written, each) for each in found if each]):
            return error
        # What follows the semicolon is a guess, which the remedies replace.
        return SpecError(" ".join([f"{str(error).partition('; ')[0]}.", *sentences(remedies)]))

    def _larger_guide(self) -> Tables | None:
        if not (size := self.written.get("waveguide", {}).get("size")):
            return None
        sizes = sorted(SIZES_MM, key=SIZES_MM.__getitem__)
        larger = sizes[sizes.index(size) + 1 :][:_LARGER_GUIDES]
        specs = (with_keys(self.written, "waveguide", size=each, flange=None) for each in larger)
        return self._first_met(specs)

    def _first_met(self, specs: Iterable[Tables]) -> Tables | None:
        return next(filter(None, map(self._met, islice(specs, _MOST_UPGRADES))), None)

    def _lower_match(self) -> Tables | None:
        sheet, response = self.problem.spec.requirements, self.written.get("response", {})
        match = sheet.match_db if sheet else response["return_loss_db"]

        def lowered(fraction: float) -> Tables:
            value = float(math.floor(match - fraction * (match - _LEAST_MATCH_DB)))
            if sheet:
                return with_limits(
                    self.written, [Figure(ReturnLoss.key, "", "", value, floor=True)]
                )
            by_default = with_keys(self.written, "accept", return_loss_db=None)
            return with_keys(by_default, "response", return_loss_db=value)

        return self._least(lowered) if match > _LEAST_MATCH_DB else None

    def _searches(self, best: Assessed) -> Iterator[Search]:
        """The likeliest come first."""
        spec, written = self.problem.spec, self.written
        missed = [each.key for each in best.missed_as_drawn]
        technology = technology_of(spec)
        if needed := _needed_loss(best):
            finishes = (changes.with_tables(written, k) for k in technology.better_finishes(spec))
            likely = (
                each for each in finishes if _loss_ratio(spec, each) < _LOSS_ESTIMATE * needed
            )
            yield partial(self._first_met, likely)
        if best.start.as_written and self.problem.best:
            tuned_to = self.problem.best.start.spec.written_tables()["requirements"]
            yield partial(self._met, {**written, "requirements": tuned_to}, _eased)
        elif not missed:
            stock = (changes.with_tables(written, each) for each in technology.better_stock(spec))
            yield partial(self._first_met, stock)
            for step in (_finer, _eased, _lower_yield):
                yield partial(self._from, written, best, step, is_persistent=not self.found)
            # A stepped guide has no screws, and the cavities that it replaced have missed already.
            options = technology.screw_options if best.start.circuit else ()
            first = options.index(spec.tuning.screws) + 1 if spec.tuning else 0
            for screws in options[first : first + 1]:
                yield partial(self._met, with_keys(written, "tuning", screws=screws))
        elif Widening.key in missed:
            # The limit on the width has no key, so the others must be relaxed for it.
            if any(spec.warming_k):
                yield partial(self._least, partial(_nearer_20_c, written))
            others = {each.key for each in best.start.specification.limited} - {Widening.key}
            for keys in dict.fromkeys([(ReturnLoss.key,), tuple(sorted(others))]):
                yield partial(self._relaxing, written, keys)
        else:
            yield from self._trades(best, [key for key in missed if key not in _NOT_TUNED])
        if spec.requirements and spec.topology.order:
            yield partial(self._met, with_keys(written, "topology", order=None))

    def _trades(self, best: Assessed, missed: list[str]) -> list[Search]:
        """Each of these limits as near as it can be; this part as it is; and the rejection in their place."""
        written, stopbands = (
            self.written,
            [each.key for each in best.start.specification.rejections],
        )
        has_rejection = not {*missed} & {*stopbands}
        searches: list[Search] = []
        for key in missed[:_MOST_TRADED] if len(missed) > 1 and has_rejection else ():
            others_eased = _eased(written, best, _ALLOWANCES[0], but=key)
            searches.append(partial(self._relaxing, others_eased, (key,)))
        searches.append(partial(self._from, written, best, _eased))
        if missed and stopbands and has_rejection:
            searches.insert(1, partial(self._relaxing, written, tuple(stopbands)))
        return searches

    def _designed(
        self, tables: Tables, relaxed: tuple[str, ...] = (), must_pass: bool = False
    ) -> Assessed | None:
        """None if this is no valid spec or cannot be built, or if it `must_pass` and is sure to miss."""
        if is_stopping():
            return None
        own, change = self.problem, str(Remedy.between(self.written, tables))
        own.progress("looking for a trade:" if relaxed else f"trying {change}:")
        try:
            spec = _reread(own.spec, tables)
            technology = technology_of(spec)
            manufacture = (
                own.manufacture if own.manufacture.sigma_um else technology.manufacture(spec)
            )
            launching: AbstractContextManager[Launching] = nullcontext(own.launch)
            if spec.guide() != own.spec.guide():
                launching = technology.launching(spec, lambda _: None)
            form = own.best.start.family if own.best else ""
            with launching as launch:
                settings = "fem", relaxed, form, must_pass
                return self.best_part(Problem(spec, manufacture, launch, lambda _: None, *settings))
        except CavitasError:
            return None

    def _met(self, tables: Tables, step: Step | None = None) -> Tables | None:
        """This spec if it is met; or else one that further steps lead to, while each gains."""
        before = None
        for allowance in (*_ALLOWANCES[1:], None):
            best = self._designed(tables, must_pass=not (step and allowance))
            if best is None or best.start.as_written:
                return None
            if best.verdict.met:
                return tables
            if before and best.rank <= before.rank:
                return None
            before = best
            if not (step and allowance) or tables == (tables := step(tables, best, allowance)):
                return None
        return None

    def _from(
        self, tables: Tables, best: Assessed, step: Step, is_persistent: bool = True
    ) -> Tables | None:
        """The spec that a part of these tables points to. If that is missed, a persistent search goes on from it."""
        changed = step(tables, best, _ALLOWANCES[0])
        return (
            None if changed == self.written else self._met(changed, step if is_persistent else None)
        )

    def _relaxing(self, tables: Tables, keys: tuple[str, ...]) -> Tables | None:
        """With these limits eased as little as a part that meets the others needs."""
        best = self._designed(tables, keys)
        return self._from(tables, best, _eased) if best else None

    def _least(self, changed: Callable[[float], Tables]) -> Tables | None:
        """The least fraction of a change that is met, by bisection."""
        low, high, found = 0.0, 1.0, None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            met = self._met(changed(middle))
            low, high, found = (low, middle, met) if met else (middle, high, found)
        return found or self._met(changed(1.0))


def _reread(spec: Spec, tables: Tables) -> Spec:
    """These changed tables of a spec, as `design` reads them."""
    return parse_spec(tables, shapes=spec.shape_function).to_be_made()


def _needed_loss(best: Assessed) -> float | None:
    """The factor on the loss that meets every limit on it; None unless one of those binds."""
    losses = [each for each in best.verdict.figures if each.key.endswith(LOSS_KEYS) and each.limit]
    missing = best.built.missing
    often = _BINDS * max(missing.values(), default=0)
    if not any(each.missed or missing.get(each.key, 0) > often for each in losses):
        return None
    return min((each.limit or 0) / each.value for each in losses)


def _loss_ratio(spec: Spec, changed: Tables) -> float:
    """The loss with the walls of the changed spec over that with the spec's own."""
    before, after = (
        each.guide().highest_q(spec.center_ghz) for each in (spec, _reread(spec, changed))
    )
    return before / after


def _wanted_yield(best: Assessed) -> float | None:
    return best.part.spec.process.wanted_yield if best.part.spec.process else None


def _eased(tables: Tables, best: Assessed, allowance: float, but: str = "") -> Tables:
    """With the limits that this part meets at the wanted yield, `but` for one."""
    wanted = _wanted_yield(best)
    samples = best.samples if wanted else best.monte_carlo.sample(1, 0.0)
    limits = eased_limits(samples, wanted or 1.0)
    figures = [each.figure((1 + allowance) * each.ceiling) for each in limits]
    factors = {POWER.key: 1 - allowance, RISE.key: 1 + allowance}
    factors |= {each.key: 1 + allowance / 2 for each in (LENGTH, *SIZES, MASS)}
    others = (each for each in best.verdict.missed if each.key in factors)
    figures += [replace(each, value=factors[each.key] * each.value) for each in others]
    for each in (each for each in best.verdict.missed if each.key == MULTIPACTOR.key):
        carried = tables["requirements"]["power_w"] * 10 ** ((each.value - (each.limit or 0)) / 10)
        figures.append(replace(POWER, value=(1 - allowance) * carried))
    return with_limits(tables, [each for each in figures if each.key != but])


def _finer(tables: Tables, best: Assessed, allowance: float) -> Tables:
    """With the tolerances at which this part has half of the failures that are allowed."""
    scale = min(best.monte_carlo.scale_for((1 + (_wanted_yield(best) or 0)) / 2), 1 - allowance)
    keys = technology_of(best.part.spec).process_keys(best.built.shop.scaled(scale))
    finer = {key: rounded(value, down=True, digits=2) for key, value in keys.items() if value}
    return with_keys(tables, "process", **finer)


def _lower_yield(tables: Tables, best: Assessed, allowance: float) -> Tables:
    reached = rounded(best.built.yield_ - allowance, down=True, digits=2)
    return with_keys(tables, "process", wanted_yield=reached) if reached >= _LEAST_YIELD else tables


def _nearer_20_c(tables: Tables, fraction: float) -> Tables:
    range_c = tables["process"]["temperature_c"]
    ends = [DRAWN_AT_C + math.trunc((1 - fraction) * (end - DRAWN_AT_C)) for end in range_c]
    return with_keys(tables, "process", temperature_c=ends)
