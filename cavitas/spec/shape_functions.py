"""Shapes that a Python function gives, as linear expressions about one set of parameters."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

from cavitas.core.errors import SpecError
from cavitas.spec.expressions import CONSTANT, expression_of

ShapeFunction = Callable[..., Iterable[Mapping[str, Any]]]
"""Takes each parameter by its name, and gives shapes as `geometry.shapes` has them, with numbers."""

_DIFFERENCE_STEP_MM, _DECIMALS = 1e-4, 7
"""Central differences with this step are good to so many decimals, so a linear function is exact."""


def linearised(function: ShapeFunction, values: Mapping[str, float]) -> list[dict[str, Any]]:
    """The tables of `geometry.shapes` that have the function's values and derivatives here."""

    def at(name: str = "", step: float = 0.0) -> list[Mapping[str, Any]]:
        return list(function(**{key: own + step * (key == name) for key, own in values.items()}))

    def expanded(here: Any, moved: Mapping[str, tuple[Any, Any]]) -> Any:
        if isinstance(here, bool | str) or here is None:
            return here
        if isinstance(here, Real):
            slopes = {
                name: round(float(above - below) / 2 / _DIFFERENCE_STEP_MM, _DECIMALS)
                for name, (below, above) in moved.items()
            }
            constant = float(here) - sum(slope * values[name] for name, slope in slopes.items())
            return expression_of({**slopes, CONSTANT: round(constant, _DECIMALS + 2)})
        for name in (name for name, pair in moved.items() if {*map(len, pair)} != {len(here)}):
            raise SpecError(f"`shapes`: the number of shapes or corners changes with {name}")
        keys = here if isinstance(here, Mapping) else range(len(here))
        inner = {
            key: expanded(here[key], {name: (a[key], b[key]) for name, (a, b) in moved.items()})
            for key in keys
        }
        return inner if isinstance(here, Mapping) else list(inner.values())

    steps = (-_DIFFERENCE_STEP_MM, _DIFFERENCE_STEP_MM)
    return expanded(at(), {name: (at(name, steps[0]), at(name, steps[1])) for name in values})
