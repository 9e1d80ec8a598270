"""Top feeds in the planar problem: each slot is a source that drives the slope of Ez."""

import math
from collections.abc import Sequence

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.former_names import formerly
from cavitas.em_runner.fem.reduction import Inlet, Projection
from cavitas.geometry.couplings.slot_model import plate_admittance, slot_model, strength
from cavitas.geometry.drawing.outline import Spot
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.layout import Layout, Variable

_STEP_MM = 1e-3


def slot_inlets(shape: Shape, spots: Sequence[Spot], frequency_ghz: Reals) -> dict[int, Inlet]:
    """What is left of each slot when its amplitude is eliminated."""
    if not isinstance(shape, Layout):
        return {}
    inlets, guide = {}, shape.guide
    middle = float(frequency_ghz.min() + frequency_ghz.max()) / 2
    for slot, spot in zip(shape.slots, spots, strict=True):
        samples = middle * np.array([0.95, 1, 1.05])
        below = [plate_admittance(shape, slot, guide.wavenumber(f), spot.blur_mm) for f in samples]
        model = slot_model(shape, slot, frequency_ghz)
        susceptance, stronger, turn = slot.trim
        drive, direct = model.drive * np.exp(-1j * turn), model.direct * np.exp(-2j * turn)
        total = model.above + susceptance * guide.wavenumber(middle)
        total += np.polyval(np.polyfit(samples, below, 2), frequency_ghz)
        tap = (1 + stronger) * strength(shape, slot, spot.blur_mm) / math.sqrt(guide.height_mm)
        inlets[slot.node] = Inlet(
            -(tap**2) / total, tap * drive / total, direct + 2j * drive**2 / total
        )
    return inlets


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
    felt = {name for slot in shape.slots for name in (slot.driver, slot.feed)}
    for slot in shape.slots:
        felt |= {
            name for low, high in shape.regions[slot.cavity].box for name in (high - low).weights
        }
    return np.array(
        [
            (response(shape.moved([variable], [_STEP_MM])) - here) / _STEP_MM
            if felt & set(variable)
            else 0 * here
            for variable in variables
        ]
    )
