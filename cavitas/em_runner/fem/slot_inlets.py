"""Top feeds in the planar problem: each slot is a source that drives the slope of Ez."""

from collections.abc import Sequence

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.former_names import formerly
from cavitas.em_runner.fem.reduction import Inlet, Projection
from cavitas.geometry.drawing.outline import Spot
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable

_STEP_MM = 1e-3


def slot_inlets(shape: Shape, spots: Sequence[Spot], frequency_ghz: Reals) -> dict[int, Inlet]:
    """The three numbers of each top feed, at the shape's dimensions."""
    return {spot.port: Inlet(*spot.inlet(shape, frequency_ghz)) for spot in spots if spot.inlet}


@formerly(knobs="variables")
def slot_derivatives(
    shape: Shape,
    spots: Sequence[Spot],
    variables: Sequence[Variable],
    reduced: Projection,
    frequency_ghz: Reals,
) -> Complexes | float:
    """dS through the slots' own numbers, by differences on the reduced problem."""
    if not isinstance(shape, Layout) or not spots:
        return 0.0

    def response(layout: Layout) -> Complexes:
        return reduced.sweep(frequency_ghz, lambda f: slot_inlets(layout, spots, f)).s

    here = response(shape)
    felt = {name for spot in spots for name in spot.depends_on}
    return np.array(
        [
            (response(shape.moved([variable], [_STEP_MM])) - here) / _STEP_MM
            if felt & set(variable)
            else 0 * here
            for variable in variables
        ]
    )
