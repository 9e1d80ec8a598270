"""Dimension mapping: from couplings to iris openings and cavity sizes."""

import math
from dataclasses import replace

import numpy as np

from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.cavity_model import CavityModel, load_cavities
from cavitas.geometry.clearance import check_clearances, clearances, make_room
from cavitas.geometry.couplings.element import Loading
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Cavity
from cavitas.synthesis.circuit import Circuit

_PASSES = 40
_SETTLED = 2e-5
"""A change, in guide widths, that is under the 1 µm grid in all but the largest guides."""

_FEW_PASSES, _NEARLY_SETTLED = 3, 1e-4
"""For a tuning step. Each pass leaves about a seventh of the change before it."""

_SHORTFALL, _SHORTFALL_IF_RESHAPED = 0.01, 0.25
"""How far a coupling may miss. Where irises can move and cavities change shape, tuning makes up more."""

_NUDGE = 0.02
"""The share of a step over which the cavity model's derivative is taken."""


def map_dimensions(rough: Layout, circuit: Circuit) -> Layout:
    """Set each element for its coupling and each cavity for its resonance, until both settle.

    Cavities that then overlap are moved apart, where the plan allows. Raises `SpecError` where no
    iris gives a coupling, the cutter does not fit, or cavities still overlap.
    """
    layout = _settle(rough, circuit)
    for _ in range(6):
        if (roomier := make_room(layout)) is layout:
            break
        layout = _settle(roomier, circuit)
    check_clearances(layout)
    return layout


def _settle(
    rough: Layout, circuit: Circuit, start: Loading | None = None, settled: float = _SETTLED
) -> Layout:
    model = CavityModel(rough, circuit.band, start or {})
    shortfall = _SHORTFALL_IF_RESHAPED if rough.has_shape_variables else _SHORTFALL
    short: list[str] = []
    for _ in range(_PASSES):
        before = model.layout
        widths, short = {}, []
        loading: Loading = {}
        for each in before.couplings:
            wanted = abs(circuit.matrix[each.nodes])
            reached, loads = each.estimate(model)
            widths[each.driver] = each.size_for(model, wanted, reached)
            loading |= loads
            if abs(reached / wanted - 1) > shortfall:
                short.append(each.out_of_reach(wanted, reached))
        model = CavityModel(before.with_dimensions(widths), circuit.band, loading)
        sizes = {cavity.driver: _cavity_size(model, cavity, circuit) for cavity in before.cavities}
        model = CavityModel(model.layout.with_dimensions(sizes), circuit.band, loading)
        change = max(abs(v - before.dimensions[n]) for n, v in model.layout.dimensions.items())
        if change < settled * rough.guide.width_mm:
            break
    if short:
        raise SpecError(short[0])
    values = model.layout.dimensions
    return model.layout.with_dimensions(
        {n: values[variable[0]] for variable in rough.variables for n in variable}
    )


def straighten(layout: Layout, moved: Layout, band: Band) -> Layout:
    """`moved`, with its drivers reset so that the circuit changes as the first derivative says.

    A long step detunes the cavities to second order, and the cavity model foresees most of that.
    """
    nudged = _blend(layout, moved, _NUDGE)
    # Both take the same passes from one start, so what is left unsettled drops out of the slope.
    start = load_cavities(layout, band, passes=_FEW_PASSES).loading
    here, near = (load_cavities(x, band, start, _FEW_PASSES).circuit() for x in (layout, nudged))
    foreseen = replace(here, matrix=here.matrix + (near.matrix - here.matrix) / _NUDGE)
    try:
        straight = _settle(moved, foreseen, start, _NEARLY_SETTLED)
    except SpecError:
        return moved
    tuned = {n: straight.dimensions[n] for variable in moved.variables for n in variable}
    freed = moved.with_dimensions(tuned)
    clear = all(rule.slack.at(freed.dimensions) > -1e-9 for rule in clearances(freed))
    return freed if clear else _part_way(moved, freed)


def _part_way(start: Layout, end: Layout) -> Layout:
    """As far from one layout toward another as stays clear."""
    slacks = np.array(
        [[r.slack.at(each.dimensions) for each in (start, end)] for r in clearances(start)]
    )
    broken = slacks[slacks[:, 1] < np.minimum(slacks[:, 0], 0)]
    share = max(float((broken[:, 0] / (broken[:, 0] - broken[:, 1])).min(initial=1.0)) - 0.1, 0.0)
    return _blend(start, end, share)


def _blend(start: Layout, end: Layout, share: float) -> Layout:
    sizes = start.dimensions.items()
    return start.with_dimensions({n: v + share * (end.dimensions[n] - v) for n, v in sizes})


def _cavity_size(model: CavityModel, cavity: Cavity, circuit: Circuit) -> float:
    """The value of the cavity's driver that puts its loaded resonance on target."""
    layout = model.layout
    axis = int(cavity.driver in (cavity.box[1][1] - cavity.box[1][0]).weights)
    size = model.loaded_size(cavity)
    along, across = (cavity.mode[n] * math.pi / size[n] for n in (axis, 1 - axis))
    target = float(circuit.band.frequency_ghz(-circuit.matrix[cavity.node, cavity.node]))
    k = math.hypot(along, across) * target / model.resonance_ghz(cavity)
    needed = cavity.mode[axis] * math.pi / math.sqrt(max(k**2 - across**2, k**2 / 400))
    return max(
        layout.dimensions[cavity.driver] + needed - size[axis],
        0.1 / layout.guide.wavenumber(target),
    )
