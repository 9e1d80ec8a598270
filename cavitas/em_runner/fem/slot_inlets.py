"""Ports in the lid or the floor, in the planar problem. A slot drives the slope of Ez; a bend loads its feed."""

from collections.abc import Sequence

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.former_names import formerly
from cavitas.em_runner.fem.reduced_model import MovedInlets
from cavitas.em_runner.fem.reduction import Inlet, Projection
from cavitas.geometry.drawing.outline import Line, Spot
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable

_STEP_MM = 1e-3
"""The step of the finite differences, which is the grid of the dimensions."""

_PIECE, _PIECE_POINTS = 1.12, 24
"""A slot is tabulated in pieces of this frequency ratio, over which its model's own fit holds."""


def slot_inlets(
    shape: Shape, spots: Sequence[Spot | Line], frequency_ghz: Reals
) -> dict[int, Inlet]:
    """The load, drive and direct reflection of each top feed, at the shape's dimensions."""
    return {spot.port: Inlet(*spot.inlet(shape, frequency_ghz)) for spot in spots if spot.inlet}


def tabulated_inlets(
    shape: Shape,
    spots: Sequence[Spot | Line],
    variables: Sequence[Variable],
    center_ghz: float,
    frequency_ghz: Reals,
) -> MovedInlets:
    """The top feeds as splines, linear in the variables. They hold where the guide has one mode."""
    if not isinstance(shape, Layout) or not spots:
        return lambda frequency, changes: {}
    from scipy.interpolate import CubicSpline

    low, high = np.clip([frequency_ghz.min(), frequency_ghz.max()], *shape.guide.usable_ghz)
    first, last = np.round(np.log([low / center_ghz, high / center_ghz]) / np.log(_PIECE))
    steps = (np.arange(_PIECE_POINTS) + 0.5) / _PIECE_POINTS - 0.5
    pieces = [center_ghz * _PIECE ** (n + steps) for n in np.arange(first, last + 1)]
    pieces = [each for p in pieces if len(each := p[p > shape.guide.usable_ghz[0] / 1.01])]

    def table(layout: Layout, spot: Spot | Line) -> Complexes:
        assert spot.inlet is not None
        return np.hstack([np.array(spot.inlet(layout, piece)) for piece in pieces]).T

    splines = []
    for spot in spots:
        here = table(shape, spot)
        relevant = [n for n, variable in enumerate(variables) if spot.depends_on & set(variable)]
        moved = [(table(shape.moved([variables[n]], [_STEP_MM]), spot) - here) for n in relevant]
        terms = np.stack([here, *(each / _STEP_MM for each in moved)], axis=-1)
        splines.append((spot.port, relevant, CubicSpline(np.concatenate(pieces), terms)))

    def inlets(frequency: Reals, changes: Reals) -> dict[int, Inlet]:
        found = {}
        for port, relevant, spline in splines:
            terms = spline(np.clip(frequency, *shape.guide.usable_ghz))
            numbers = terms[..., 0] + (terms[..., 1:] * changes[..., None, relevant]).sum(axis=-1)
            found[port] = Inlet(*np.moveaxis(numbers, -1, 0))
        return found

    return inlets


@formerly(knobs="variables")
def slot_derivatives(
    shape: Shape,
    spots: Sequence[Spot | Line],
    variables: Sequence[Variable],
    reduced: Projection,
    frequency_ghz: Reals,
) -> Complexes | float:
    """The part of dS that comes from the slots' models, by finite differences on the reduced problem."""
    if not isinstance(shape, Layout) or not spots:
        return 0.0

    def response(layout: Layout) -> Complexes:
        return reduced.sweep(frequency_ghz, lambda f: slot_inlets(layout, spots, f)).s

    here = response(shape)
    relevant = {name for spot in spots for name in spot.depends_on}
    derivatives = np.zeros((len(variables), *here.shape), complex)
    for row, variable in zip(derivatives, variables, strict=True):
        if relevant & set(variable):
            row[...] = (response(shape.moved([variable], [_STEP_MM])) - here) / _STEP_MM
    return derivatives
