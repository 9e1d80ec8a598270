"""The kinds of part. Nothing else in cavitas knows one kind from another."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from cavitas.acceptance.paths import Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.specification import Specification
from cavitas.core.errors import SpecError
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.tree import rough_layout
from cavitas.spec import Spec
from cavitas.spec.topology import KIND_KEYS, MAX_ORDER
from cavitas.synthesis.circuit import Circuit

if TYPE_CHECKING:
    from cavitas.kinds.starts.problem import Problem, Start


def _no_circuit(spec: Spec, *_: object) -> NoReturn:
    raise SpecError(f"topology.kind: a {spec.kind_name} has no coupling matrix; use `design`")


def plan_from_the_graph(spec: Spec, circuit: Circuit) -> Layout:
    """Chains and rings of cavities, from port 1 outward."""
    return rough_layout(spec.guide(), circuit, spec.topology.feed == "top_wall")


def main_return_loss_db(spec: Spec) -> float:
    """That of [response]."""
    return spec.needed_response.return_loss_db


def orders_from(least: int, given: int | None) -> range:
    """The order that is given, or else all from the least."""
    return range(given, given + 1) if given else range(least, MAX_ORDER + 1)


@dataclass(frozen=True)
class Kind:
    """All that sets one kind of part apart.

    A kind with a coupling matrix gives `circuit` and `paths`. Any other gives `specification` and
    `propose`.

    Attributes:
        name: The value of `topology.kind`.
        ports: The number of ports, found without synthesis.
        circuit: The lossless circuit.
        paths: What the part is for, as the spec states it.
        floor_plan: The rough layout of the circuit that cavities can make.
        return_loss_db: That of the poorest prototype, which sets the default limit.
        requirements: Any that the kind adds to those of [accept].
        orders: For a data sheet, the orders that its shortest path may have.
        of_order: From that order and its prototype's return loss, to the return loss of [response]
            and the keys of [topology].
        in_line: Whether each path, without zeros, behaves like an in-line filter.
        choose: For paths with prototypes of their own, the data sheet with its least circuit.
        specification: The limits of a part that has no circuit.
        propose: Its starts, the most promising first; by default those that its circuit gives.
        stated_paths: Its paths, if it has no circuit and a user's own shape may be of this kind.
    """

    name: str
    ports: Callable[[Spec], int]
    circuit: Callable[[Spec], Circuit] = _no_circuit
    paths: Callable[[Spec, Circuit], Paths] = _no_circuit
    floor_plan: Callable[[Spec, Circuit], Layout] = plan_from_the_graph
    return_loss_db: Callable[[Spec], float] = main_return_loss_db
    requirements: Callable[[Spec, Paths], tuple[Requirement, ...]] = lambda spec, paths: ()
    orders: Callable[[Spec], range] = lambda spec: orders_from(1, spec.topology.order)
    of_order: Callable[[Spec, int, float], tuple[float, dict[str, Any]]] = (
        lambda spec, order, return_loss_db: (return_loss_db, {"order": order})
    )
    in_line: bool = True
    choose: Callable[[Spec], Spec] | None = None
    specification: Callable[[Spec], Specification] | None = None
    propose: "Callable[[Problem], Iterable[Start]] | None" = None
    stated_paths: Callable[[Spec], Paths] | None = None


KINDS: dict[str, Kind] = {}


def register(kind: Kind) -> Kind:
    """Add a kind, and let specs name it."""
    KINDS[kind.name] = kind
    KIND_KEYS.setdefault(kind.name, ())
    return kind
