"""Dimension mapping: from couplings to iris openings and cavity sizes."""

import math
from dataclasses import replace

from scipy.optimize import brentq

from cavitas.errors import SpecError
from cavitas.geometry.cavity_model import CavityModel, Loading, load_cavities
from cavitas.geometry.clearance import SHORTEST_STUB, check_clearances
from cavitas.geometry.layout import Cavity, Layout, Opening
from cavitas.guide import wavenumber
from cavitas.synthesis.circuit import Band, Circuit

_PASSES = 30
_SETTLED = 2e-5


def map_dimensions(rough: Layout, circuit: Circuit) -> Layout:
    """Set each opening for its coupling and each cavity for its resonance, until both settle.

    Raises `SpecError` where no iris gives a coupling, or the cutter does not fit.
    """
    model = CavityModel(rough, circuit.band, {})
    # Where irises can also be moved and cavities reshaped, tuning may make up a weak coupling.
    shortfall = 0.01 if all(knob[0] in rough.drivers for knob in rough.knobs) else 0.25
    short: list[str] = []
    for _ in range(_PASSES):
        before = model.layout
        widths, short = {}, []
        loading: Loading = {}
        for opening in before.openings:
            wanted = abs(circuit.matrix[opening.low, opening.high])
            widths[opening.driver] = _opening_width(model, opening, wanted)
            reached, loads = _resized(model, opening, widths[opening.driver]).coupling(opening)
            loading |= loads
            if abs(reached / wanted - 1) > shortfall:
                short.append(_out_of_reach(opening, wanted, reached))
        model = CavityModel(before.with_dimensions(widths), circuit.band, loading)
        sizes = {cavity.driver: _cavity_size(model, cavity, circuit) for cavity in before.cavities}
        model = CavityModel(model.layout.with_dimensions(sizes), circuit.band, loading)
        change = max(abs(v - before.dimensions[n]) for n, v in model.layout.dimensions.items())
        if change < _SETTLED * rough.guide.width_mm:
            break
    if short:
        raise SpecError(short[0])
    values = model.layout.dimensions
    layout = model.layout.with_dimensions(
        {n: values[knob[0]] for knob in rough.knobs for n in knob}
    )
    check_clearances(layout)
    return layout


def straighten(layout: Layout, moved: Layout, band: Band) -> Layout:
    """`moved`, with its drivers reset so that the circuit changes as the first derivative says.

    A long step detunes the cavities to second order, and the cavity model foresees most of that.
    """
    share = 0.02
    sizes = layout.dimensions
    nudged = layout.with_dimensions(
        {n: v + share * (moved.dimensions[n] - v) for n, v in sizes.items()}
    )
    here, near = (load_cavities(each, band).circuit() for each in (layout, nudged))
    try:
        return map_dimensions(
            moved, replace(here, matrix=here.matrix + (near.matrix - here.matrix) / share)
        )
    except SpecError:
        return moved


def _resized(model: CavityModel, opening: Opening, width: float) -> CavityModel:
    layout = model.layout.with_dimensions({opening.driver: width})
    return CavityModel(layout, model.band, model.loading)


def _opening_width(model: CavityModel, opening: Opening, wanted: float) -> float:
    """The width that gives a coupling, or the nearest one that the wall allows."""
    layout = model.layout
    stub = SHORTEST_STUB * layout.guide.width_mm
    middle = sum(layout.extent(opening.span)) / 2
    walls = [layout.rooms[node].box[1 - opening.axis] for node in (opening.low, opening.high)]
    widest = 2 * min(
        abs(end - middle) - stub - 0.004 for wall in walls for end in layout.extent(wall)
    )
    narrowest = 1.2 * stub

    def excess(width: float) -> float:
        return math.log(_resized(model, opening, width).coupling(opening)[0] / wanted + 1e-300)

    low = high = min(max(layout.dimensions[opening.driver], narrowest), widest)
    factor = 1.02
    while excess(low) > 0:
        if low == narrowest:
            return narrowest
        low, high, factor = max(low / factor, narrowest), low, factor**2
    while excess(high) < 0:
        if high == widest:
            return widest
        low, high, factor = high, min(high * factor, widest), min(factor**2, 1.1)
    return float(brentq(excess, low, high, xtol=1e-6 * widest)) if low < high else low


def _cavity_size(model: CavityModel, cavity: Cavity, circuit: Circuit) -> float:
    """The value of the cavity's driver that puts its loaded resonance on target."""
    layout = model.layout
    axis = int(cavity.driver in (cavity.box[1][1] - cavity.box[1][0]).weights)
    size = model.loaded_size(cavity)
    along, across = (cavity.mode[n] * math.pi / size[n] for n in (axis, 1 - axis))
    target = float(circuit.band.frequency_ghz(-circuit.matrix[cavity.node, cavity.node]))
    k = math.hypot(along, across) * target / model.resonance_ghz(cavity)
    needed = cavity.mode[axis] * math.pi / math.sqrt(max(k**2 - across**2, k**2 / 400))
    return max(layout.dimensions[cavity.driver] + needed - size[axis], 0.1 / wavenumber(target))


def _out_of_reach(opening: Opening, wanted: float, reached: float) -> str:
    advice = (
        "narrow the band, lower return_loss_db, raise the order or thin wall_mm"
        if wanted > reached
        else "widen the band or thicken wall_mm"
    )
    return (
        f"response.bandwidth_mhz: no iris gives the coupling {wanted:.3g} that {opening.driver} "
        f"needs (the nearest is {reached:.3g}); {advice}"
    )
