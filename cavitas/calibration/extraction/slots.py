"""Calibration of the planar slot model against a 3D solution of the slot's cavity alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from cavitas.calibration.extraction.circuit_fit import as_real_rows
from cavitas.core.arrays import Reals
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry.layout import Layout
from cavitas.geometry.partition import cut_block
from cavitas.synthesis.circuit import Circuit


def trim_slots(layout: Layout, circuit: Circuit, progress: Callable[[str], None]) -> Layout:
    """The layout with the `trim` of each slot fitted. The geometry does not change.

    Slots that are tuned together lie in cavities that are alike, and share one fit.
    """
    frequency = circuit.band.frequency_ghz(np.linspace(-2, 2, 21))
    first_of = {name: variable[0] for variable in layout.variables for name in variable}
    trims: dict[str, tuple[float, float, float]] = {}
    slots = []
    for slot in layout.slots:
        if (first := first_of.get(slot.driver, slot.driver)) in trims:
            slots.append(replace(slot, trim=trims[first]))
            continue
        cavity = cut_block(layout, circuit, [slot.node, slot.cavity]).layout
        wanted = VolumeFem(in_pieces=True).solve(cavity, frequency).network.s

        def errors(trim: Reals, cavity: Layout = cavity, wanted: np.ndarray = wanted) -> Reals:
            trimmed = replace(cavity, slots=(replace(cavity.slots[0], trim=tuple(trim.tolist())),))
            return as_real_rows(PlanarFem().solve(trimmed, frequency).network.s - wanted)

        before = np.abs(errors(np.zeros(3))).max()
        found = least_squares(
            errors, np.zeros(3), method="lm", max_nfev=12, diff_step=1e-4, ftol=1e-3
        )
        trims[first] = tuple(found.x.tolist())
        slots.append(replace(slot, trim=trims[first]))
        after = np.abs(found.fun).max()
        progress(
            f"    slot of port {slot.node + 1}: error in S reduced from {before:.3f} to {after:.3f}"
        )
    return replace(layout, slots=tuple(slots))
