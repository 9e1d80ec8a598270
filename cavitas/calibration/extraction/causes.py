"""Ways in which a manufactured part can differ from its layout, and their effect on S."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError
from cavitas.core.former_names import former_name, formerly
from cavitas.core.hints import nearest
from cavitas.em_runner.solver import Solver
from cavitas.geometry.drawing.shapes import VIA_DIAMETER
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.layout import Layout
from cavitas.geometry.offset import CUTTER_OFFSET, with_offset
from cavitas.geometry.regions import Variable

_MATERIALS = ("permittivity", "loss_tangent", "conductivity_s_per_m")


@formerly(knob="variable")
@dataclass(frozen=True)
class Cause:
    """A dimension or a process parameter that may deviate; `usual` is a typical deviation.

    With a `variable`, the solver supplies the derivative. Conductivity changes are logarithmic.
    """

    name: str
    nominal: float
    usual: float
    variable: Variable | None = None
    knob = former_name("variable")

    def value(self, change: float) -> float:
        """The value after a change."""
        if self.name == "conductivity_s_per_m":
            return self.nominal * math.exp(min(max(change, -5.0), 1.0))
        minimum = {"permittivity": 1.0, "loss_tangent": 0.0}.get(self.name, -math.inf)
        return max(self.nominal + float(change), minimum)


def dimension_cause(name: str, layout: Layout) -> Cause:
    """The cause for one named dimension."""
    return Cause(name, layout.dimensions[name], 2e-3 * layout.guide.width_mm, (name,))


def process_cause(name: str, layout: Layout) -> Cause:
    """The process parameter with this spec key. Raises `InputError` if the part has none."""
    guide = layout.guide
    known = [Cause("conductivity_s_per_m", guide.conductivity_s_per_m or 1e12, 0.3)]
    if guide.board:
        known += [
            Cause("via_diameter_mm", guide.board.via_diameter_mm, 0.03, VIA_DIAMETER),
            Cause("permittivity", guide.permittivity, 0.02 * guide.permittivity),
            Cause("loss_tangent", guide.loss_tangent, 5e-4),
        ]
    elif all(each.in_a_wall for each in layout.openings):
        known.append(Cause("cutter_offset_mm", 0.0, 1e-3 * guide.width_mm, CUTTER_OFFSET))
    causes = {cause.name: cause for cause in known}
    if name not in causes:
        raise InputError(
            f"`fit`: this part has no {name[:40]!r}; the nearest is {nearest(name, causes)} (of {', '.join(causes)})"
        )
    return causes[name]


def changed(layout: Layout, causes: Sequence[Cause], changes: Reals) -> Layout:
    """The layout with these changes applied. A change of via diameter leaves the vias in place."""
    values = {cause.name: cause.value(x) for cause, x in zip(causes, changes, strict=True)}
    if dimensions := {name: value for name, value in values.items() if name in layout.dimensions}:
        moved = layout.with_dimensions(dimensions)
        layout = realise(moved, layout) if layout.vias else moved
    if "cutter_offset_mm" in values:
        layout = with_offset(layout, values["cutter_offset_mm"])
    guide = replace(layout.guide, **{name: values[name] for name in _MATERIALS if name in values})  # type: ignore[arg-type]
    if guide.board and "via_diameter_mm" in values:
        guide = replace(guide, board=guide.board.drilled_with(values["via_diameter_mm"]))
    return replace(layout, guide=guide)


def response_slopes(
    layout: Layout, causes: Sequence[Cause], solver: Solver, frequency_ghz: Reals
) -> tuple[Complexes, Complexes]:
    """S and its derivative by each cause. Material causes use a finite difference on one mesh."""
    variables = [cause.variable for cause in causes if cause.variable]
    solution = solver.solve(layout, frequency_ghz, variables)
    s, derivatives = solution.network.s, []
    by_variable = iter(() if solution.derivatives is None else solution.derivatives)
    for cause in causes:
        if cause.variable:
            derivatives.append(next(by_variable))
        else:
            current = replace(cause, nominal=getattr(layout.guide, cause.name))
            step = cause.usual / 100
            perturbed = changed(layout, [current], np.array([step]))
            # The mesh depends on the variables, so both solves must have the same ones.
            moved = solver.solve(perturbed, frequency_ghz, variables).network.s
            derivatives.append((moved - s) / step)
    return s, np.array(derivatives)
