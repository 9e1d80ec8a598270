"""Lines of progress that also carry what a solve found, for fronts that show more than text."""

from collections.abc import Callable

import skrf

from cavitas.acceptance.figures import Figure
from cavitas.geometry.layout import Layout
from cavitas.synthesis.target import Target


class _Line(str):
    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """It goes to another process as plain text."""
        return str, (self[:],)


class Solve(_Line):
    """The line of text that `progress` gets after a whole-part solve.

    Attributes:
        figures: Those of the part that was solved.
        merit: Lower is better, among the solves of one stage.
        layout: That part.
        target: What it is being tuned to.
        response: Gives its S about the band, when it is called.
    """

    figures: tuple[Figure, ...]
    merit: float
    layout: Layout
    target: Target
    response: Callable[[], skrf.Network]

    @classmethod
    def of(
        cls,
        text: str,
        standing: tuple[tuple[Figure, ...], float],
        layout: Layout,
        target: Target,
        response: Callable[[], skrf.Network],
    ) -> "Solve":
        """`standing` holds its figures and its merit."""
        line = cls(text)
        line.figures, line.merit = standing
        line.layout, line.target, line.response = layout, target, response
        return line


class Judging(_Line):
    """The line that `progress` gets when a `layout` is tuned, and goes to the verdict's solver."""

    layout: Layout

    @classmethod
    def of(cls, layout: Layout) -> "Judging":
        """For this one."""
        line = cls("    solving on the finer mesh")
        line.layout = layout
        return line
