"""What a model of one part offers to those who ask about thousands of parts like it."""

from collections.abc import Callable
from typing import Protocol

from cavitas.core.arrays import Complexes, Reals

Sweeps = Callable[[Reals], Complexes]
"""Takes frequencies in GHz as [part, point], and gives S as [part, point, out, in]."""


class Model(Protocol):
    """S of a part whose parameters, such as its dimensions in mm, differ from their own values.

    Where the ports carry more than TE10, each transmission has the magnitude of all that comes out
    for TE10 going in, in the worse of the two directions.
    """

    def solve(
        self, frequency_ghz: Reals, changes: Reals, along: Reals | None = None
    ) -> tuple[Complexes, Complexes]:
        """S as [point, out, in], and its slopes as [direction, point, out, in].

        Args:
            frequency_ghz: That of each point.
            changes: Of the parameters; one row for all points, or one for each.
            along: The directions of the slopes, as [direction, parameter]; by default none.
        """
        ...

    def sweeps(self, changes: Reals) -> Sweeps:
        """The parts with these changes, as [part, parameter], ready for many frequencies each."""
        ...
