"""The record of a tuning run, and the lines that report it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import skrf

from cavitas.acceptance.figures import Figure, summary
from cavitas.acceptance.specification import Specification
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import make_network
from cavitas.geometry.structure import Structure

Progress = Callable[[str], None]
"""Takes one line about how the work is going."""


@dataclass(frozen=True)
class Iteration:
    """One whole-part solve. A `merit` under 1 meets the limits.

    `circuit_error` is the rms change in S that the errors in the extracted circuit account for,
    and `fit_residual` the rms error of that extraction. Tuning for margin extracts no circuit.
    """

    number: int
    stage: str
    figures: tuple[Figure, ...]
    merit: float
    circuit_error: float | None
    fit_residual: float | None

    def __str__(self) -> str:
        return f"{self.number:3d} {self.stage:14}{summary(self.figures)}"

    def __repr__(self) -> str:
        return f"<Iteration {self.number}, {self.stage}: {summary(self.figures)}>"


class Solve(str):
    """The line of text that `progress` gets after a whole-part solve, for fronts that draw it.

    Attributes:
        figures: The figures of the part that was solved.
        merit: Lower is better, among the solves of one stage.
        layout: That part.
        target: What it is being tuned to.
        response: Gives its S about the band, when it is called.
    """

    figures: tuple[Figure, ...]
    merit: float
    layout: Structure
    target: Specification
    response: Callable[[], skrf.Network]

    @classmethod
    def of(
        cls,
        text: str,
        standing: tuple[tuple[Figure, ...], float],
        layout: Structure,
        target: Specification,
        response: Callable[[], skrf.Network],
    ) -> "Solve":
        """`standing` holds its figures and its merit."""
        line = cls(text)
        line.figures, line.merit = standing
        line.layout, line.target, line.response = layout, target, response
        return line

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """It goes to another process as plain text."""
        return str, (self[:],)


@dataclass(eq=False)
class RunLog:
    """What has been done for one start.

    Attributes:
        say: Takes each line of progress.
        history: The iterations of all stages.
        solves: The whole-part solves, in the history or not.
    """

    say: Progress = lambda _: None
    history: list[Iteration] = field(default_factory=list)
    solves: int = 0

    def record(
        self,
        stage: str,
        structure: Structure,
        specification: Specification,
        frequency_ghz: Reals,
        s_at: Callable[[Reals], Complexes],
        sigmas: float | None = None,
    ) -> None:
        """Add a solve to the history, and say so. Its merit is the largest magnitude over its limit."""
        s = s_at(frequency_ghz)
        merit = float(
            max(each.worst(frequency_ghz, s) / each.ceiling for each in specification.limited)
        )
        figures = specification.sampled_figures(frequency_ghz, s)
        self.history.append(Iteration(len(self.history) + 1, stage, figures, merit, None, None))

        def response() -> skrf.Network:
            return make_network(shown := specification.frequencies_ghz, s_at(shown))

        text, cost = str(self.history[-1]), merit
        if sigmas is not None:
            text, cost = f"{text}, margin {sigmas:.1f} σ", -sigmas
        self.say(Solve.of(text, (figures, cost), structure, specification, response))
