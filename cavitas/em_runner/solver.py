"""What every field solver offers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import skrf

from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.core.errors import InputError
from cavitas.core.former_names import formerly
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable


@dataclass(frozen=True, eq=False)
class FieldMap:
    """The field `name` as [point, driven port] on a triangulation of a plane, in arbitrary units.

    `where` names the plane, if it is a slice through a solid.
    """

    frequency_ghz: float
    points: Reals
    triangles: Integers
    values: Complexes
    name: str = "Ez"
    where: str = ""

    def __repr__(self) -> str:
        return f"<FieldMap: {len(self.points)} points at {self.frequency_ghz:.6g} GHz>"


@dataclass(frozen=True, eq=False)
class Solution:
    """S at the port planes, and dS/d(variable) per mm as [variable, frequency, out, in].

    `field` gives the field at the solved frequency nearest to the one asked for, in GHz.
    `files` are the solver's own models and logs, by relative path.
    """

    network: skrf.Network
    derivatives: Complexes | None = None
    field: Callable[[float], FieldMap] | None = None
    files: Mapping[str, str] | None = None


class Solver(Protocol):
    """Layout in, S-parameters out. A solver keeps no state between solves."""

    @formerly(knobs="variables")
    def solve(
        self, layout: Layout, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """Solve the whole part. A solver that has no derivatives ignores `variables`."""
        ...


def check_solver_name(name: str) -> None:
    """Raise `InputError` unless users may choose a solver by this name."""
    if name not in ("fem", "openems"):
        raise InputError(f"`solver`: {name!r} is not known; choose from fem, openems")
