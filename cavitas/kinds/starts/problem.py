"""What passes between a kind of part and the design loop: the problem, its starts, and their outcomes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import YIELD
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.verdict import Verdict
from cavitas.calibration.correction.fine_model import Correctable
from cavitas.calibration.objectives.margin import MarginPoint, MostMargin
from cavitas.calibration.objectives.margin_step import MIN_SIGMAS, Margin
from cavitas.calibration.progress import Progress
from cavitas.calibration.stages import Iterate, Stage
from cavitas.calibration.statistics.monte_carlo import Built, MonteCarlo
from cavitas.calibration.statistics.worst_cases import MarginGoal
from cavitas.core.errors import InputError
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.structure import Structure
from cavitas.kinds.order_search import PASSES, OrderSearch, Rank
from cavitas.kinds.starts.boxes import BoxError
from cavitas.kinds.starts.candidates import Candidate
from cavitas.spec import Spec
from cavitas.spec.topology import CAVITIES
from cavitas.synthesis.circuit import Circuit
from cavitas.technologies.launch import Launch, Launching
from cavitas.technologies.technology import Manufacture

MOST_ATTEMPTS = 3
"""Starts of one family that are tuned before the best of them is kept."""

_RESERVED_FAILURES = 0.3
"""The fraction of the allowed failures that is kept for what a real shop does differently."""

_YIELD_PER_ORDER = 0.01
"""Among parts that fall short of the yield, a further resonator must gain this much."""


@dataclass(frozen=True, eq=False)
class Start:
    """A structure to tune, and the stages that tune it.

    Attributes:
        spec: As it is stored with the part, and so with any circuit that was chosen.
        specification: What the structure is tuned to and judged by.
        structure: Its first dimensions.
        stages: In their order. The fine model corrects the objective of the last.
        order: How large it is, in resonators or sections. The smallest that passes is kept.
        form: Words on what sets it apart from other starts, such as "TE102 cavities".
        circuit: The circuit that it realises, if any.
        model_solver: Gives the model for the yield, if the last stage leaves none.
        as_written: The user's spec and limits, if the structure is tuned to easier ones.
        warnings: What the user should know of the tuned structure.
        cause: Words on why these limits are missed, which follow the sentence that says so.
    """

    spec: Spec
    specification: Specification
    structure: Structure
    stages: Sequence[Stage[Any]]
    order: int = 0
    form: str = ""
    circuit: Circuit | None = None
    model_solver: PlanarFem = field(default_factory=PlanarFem)
    as_written: tuple[Spec, Specification] | None = None
    warnings: Callable[[Any], Iterable[str]] = lambda structure: ()
    cause: Callable[[Sequence[Figure]], str] = lambda missed: ""

    @property
    def family(self) -> str:
        """`form`, but the same for all parts of cavities."""
        return CAVITIES if self.circuit else self.form

    @property
    def objective(self) -> Correctable:
        """That of the last stage."""
        return cast(Correctable, self.stages[-1].objective)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A start after it has been tuned and judged. `wanted_yield` is 0 if it need only pass as drawn."""

    start: Start
    iterate: Iterate
    verdict: Verdict
    monte_carlo: MonteCarlo
    built: Built
    wanted_yield: float

    @cached_property
    def margins(self) -> Mapping[str, float]:
        """The worst-case distance of each limit, by key."""
        if isinstance(self.iterate, MarginPoint):
            return self.iterate.margin.by_key
        return Margin.of(self.monte_carlo.perturbed, MarginGoal(0, {}), MIN_SIGMAS).by_key

    @property
    def passes(self) -> bool:
        """Whether it meets every limit, with some yield to spare."""
        aimed = self.wanted_yield + _RESERVED_FAILURES * (1 - self.wanted_yield)
        enough = not self.wanted_yield or self.built.yield_ - self.built.uncertainty >= aimed
        return enough and not self.verdict.missed

    @property
    def missed_as_drawn(self) -> list[Figure]:
        """The limits that it misses with no errors of manufacture."""
        return [each for each in self.verdict.missed if each.key != YIELD.key]

    @property
    def rank(self) -> Rank:
        """Parts that pass rank by their order; then come those that just meet the spec, and those that miss few limits."""
        order, yield_ = self.start.order, self.built.yield_
        if self.passes:
            return Rank(PASSES, yield_ / 2 - order)
        missed = len(self.missed_as_drawn)
        merit = min(self.margins.values()) if missed else yield_
        grade = PASSES - 1 - missed - bool(self.verdict.missed)
        return Rank(grade, merit - _YIELD_PER_ORDER * order)


@dataclass(eq=False)
class Problem:
    """One spec to design for, and what has been tried so far.

    Attributes:
        spec: As the user wrote it.
        manufacture: The errors to design for.
        launch: Gives the transition to the connectors, if the technology has one.
        progress: Takes each line of progress.
        solver: The name of the solver that has the last word.
        relaxed: The keys of limits that are to be missed by the least, while the others are met.
        only_form: If given, no other form is tried. What one form meets, the search over all meets too.
        must_pass: Whether a part that is sure to miss is of no use, and so is not tuned.
        other_forms: The starts of the forms that come after cavities. They are taken once.
        attempts: Those that were judged, in their order.
        last: The outcome of the latest start; None if it failed.
        coarse: The candidates that were tuned on a coarse model.
        forms: Each form that was compared, with why it was not the one; empty if there was no choice.
        failures: The name of each start that gave no part, with the error.
    """

    spec: Spec
    manufacture: Manufacture
    launch: Launching
    progress: Progress
    solver: str = "fem"
    relaxed: tuple[str, ...] = ()
    only_form: str = ""
    must_pass: bool = False
    other_forms: Iterable[Start] = field(default=(), init=False)
    attempts: list[Attempt] = field(default_factory=list, init=False)
    last: Attempt | None = field(default=None, init=False)
    coarse: list[Candidate] = field(default_factory=list, init=False)
    forms: dict[str, str] = field(default_factory=dict, init=False)
    failures: list[tuple[str, Exception]] = field(default_factory=list, init=False)

    @property
    def best(self) -> Attempt | None:
        """The attempt that ranks highest."""
        return max(self.attempts, key=lambda attempt: attempt.rank, default=None)

    @property
    def needs_a_trade(self) -> bool:
        """Whether a part with relaxed limits is worth tuning. It ranks under any that meets them as drawn."""
        return not self.must_pass and all(each.missed_as_drawn for each in self.attempts)

    @property
    def refusal(self) -> Exception | None:
        """Why there is no part: that none fits the box, if a larger one is known to do; or else the first failure."""
        errors = [error for _, error in self.failures]
        return min(
            errors,
            key=lambda error: not (isinstance(error, BoxError) and error.least_mm),
            default=None,
        )

    @property
    def at_connectors(self) -> Launch | None:
        """The launch to tune with, if the limits hold at the connectors too, as those of a data sheet do."""
        return self.launch.early() if self.spec.requirements else None

    def most_margin(self, specification: Specification, **settings: Any) -> Stage[PlanarFem]:
        """The stage that tunes any structure for the most margin; `settings` are `MostMargin`'s."""
        settings["relaxed"] = settings.get("relaxed") or self.relaxed
        connectors = launch.connected if (launch := self.at_connectors) else None
        errors = self.manufacture.tuning_errors
        return Stage(MostMargin(specification, errors, connectors, **settings), PlanarFem())

    def cavities_miss(self, labels: Iterable[str]) -> None:
        """Record these limits as the reason why the part is not one of cavities."""
        self.forms[CAVITIES] = f"they miss the {' and the '.join(dict.fromkeys(labels))}"

    def add(self, attempt: Attempt) -> None:
        """Record the outcome of the latest start."""
        self.attempts.append(attempt)
        self.last = attempt

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """Record a start that cannot be built. Once there is a part, no other failure loses that."""
        self.last = None
        try:
            yield
        except Exception as error:
            if not (self.attempts or isinstance(error, InputError)):
                raise
            self.failures.append((name, error.with_traceback(None)))

    def in_turn(
        self,
        proposals: Iterable[tuple[str, Callable[[], Start]]],
        most: int = MOST_ATTEMPTS,
        more_may_help: Callable[[Attempt], bool] = lambda attempt: True,
    ) -> Iterator[Start]:
        """Build each named start, until one passes or gains nothing over the one before."""
        search: OrderSearch[Any] = OrderSearch(lambda _: self.last.rank if self.last else None)
        for name, build in search.walk(proposals, most):
            with self.trying(name):
                yield build()
            if self.last and not more_may_help(self.last):
                return
