"""The stages that tune a layout of cavities, and the FEM settings of each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cavitas.acceptance.passband import Isolation, ReturnLoss
from cavitas.acceptance.stopband import Rejection, ZeroDepth
from cavitas.calibration.extraction.slots import trim_slots
from cavitas.calibration.objectives.circuit_response import (
    MAX_SOLVES,
    THIN_MARGIN,
    TRANSFER_SOLVES,
    CircuitResponse,
    Tuned,
)
from cavitas.calibration.objectives.circuit_transfer import BlockCircuits
from cavitas.calibration.objectives.masks import GOOD_MERIT
from cavitas.calibration.progress import RunLog
from cavitas.calibration.screws.curves import calibrate_screws
from cavitas.calibration.stages import Stage
from cavitas.calibration.statistics.monte_carlo import is_very_large
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry.feed_routing import route_feeds
from cavitas.geometry.layout import Layout
from cavitas.kinds.starts.problem import Problem
from cavitas.synthesis.target import Target

MULTIPORT_SIGMAS = 4.0
"""A sufficient margin for a multiport. Each further σ costs several solves, and gains no yield."""

_LEVELS, _DEEP = (ReturnLoss.key, Isolation.key, Rejection.key, ZeroDepth.key), 0.005
"""A limit on one of these that is under this magnitude, 46 dB, needs the usual FEM."""

_LONGEST_DELAY = 300
"""Resonators on a path over the relative bandwidth. The quick FEM is off by 3e-5 of this in S."""

_FAR_OFF = 3.5
"""From a higher merit one step seldom meets the spec, so the rough FEM will do."""

_INLINE_SOLVES = 7
"""For margin. An in-line filter comes nearly tuned from the coarse model, and needs no more."""

_USUAL, _QUICK, _ROUGH = PlanarFem(), PlanarFem().quicker(), PlanarFem().quicker(rough=True)

Stages = list[Stage[Any]]


def tuning_solver(target: Target, layout: Layout) -> PlanarFem:
    """A quicker FEM for a multiport, which takes many large solves, unless it is sensitive to the mesh."""
    circuit = target.circuit
    delay = 2 * len(circuit.resonators) / circuit.ports / circuit.band.fraction
    shallow = all(each.ceiling > _DEEP for each in target.limited if each.key in _LEVELS)
    if not (circuit.ports > 2 and shallow and delay < _LONGEST_DELAY):
        return _USUAL
    return _USUAL.looser() if layout.guide.board else _QUICK


def circuit_stages(
    layout: Layout,
    target: Target,
    max_solves: int = MAX_SOLVES,
    enough: float = GOOD_MERIT,
    route: Callable[[Layout], Layout] | None = None,
) -> Stages:
    """Tune to the circuit in the plane: each block alone, and then the whole.

    Vias regroup when walls move far, which makes the response rough. So an SIW whose shape is to
    be found is first tuned with solid walls. Feeds are routed, and screws calibrated, once the
    cavities have found their shape; `route` does that for a spec with a box or with given faces.
    """
    solver, whole = tuning_solver(target, layout), CircuitResponse.of(target, max_solves)
    whole = replace(whole, enough=enough)
    if quick := solver is _QUICK:
        whole = replace(whole, cheap_solver=_ROUGH, cheap_above=_FAR_OFF)

    def with_vias(solid: Tuned, log: RunLog) -> Layout:
        return replace(layout, dimensions=solid.layout.dimensions, vias=None)

    def completed(tuned: Tuned, log: RunLog) -> Layout | None:
        found = (
            route(tuned.layout) if route else route_feeds(tuned.layout, target.paths.tracking_ports)
        )
        if found is not tuned.layout:
            log.say("with the feeds routed to their flanges:")
        if found.screws:
            found = calibrate_screws(found, target.band, log.say)
        return None if found is tuned.layout else found

    blocks = Stage(BlockCircuits(target), _ROUGH if quick else solver, "", lambda *_: layout)
    stages: Stages = [blocks, Stage(whole, solver)]
    if layout.vias and layout.has_shape_variables:
        solid = replace(layout, guide=layout.guide.solid(), vias=None)
        stages = circuit_stages(solid, target, max_solves, enough)
        stages[0] = replace(stages[0], title="with solid walls")
        stages.append(Stage(whole, solver, "with vias", with_vias))
    retuning = CircuitResponse(whole.masks, TRANSFER_SOLVES, enough=enough)
    return [*stages, Stage(retuning, _USUAL.looser() if quick else solver, "", completed)]


def full_order_stages(layout: Layout, target: Target) -> Stages:
    """After `circuit_stages` on the quick FEM, the usual one if the margin is thin."""

    def if_thin(tuned: Tuned, log: RunLog) -> Layout | None:
        return tuned.layout if tuned.merit > THIN_MARGIN else None

    objective = CircuitResponse.of(target, 2 * TRANSFER_SOLVES)
    stage = Stage(objective, _USUAL, "at the full order", if_thin)
    return [stage] if tuning_solver(target, layout) is _QUICK else []


def stages_in_3d(layout: Layout, target: Target) -> Stages:
    """After `circuit_stages`, the fine model for a part with top feeds."""
    # The first solve only shows what the planar models of the slots lack, so a layer less will do.
    first = VolumeFem(layers=VolumeFem.layers - 1, in_pieces=True)
    objective = replace(CircuitResponse.of(target, TRANSFER_SOLVES), cheap_solver=first)
    return [Stage(objective, None, "in 3D")] if layout.slots else []


def margin_stage(
    problem: Problem, layout: Layout, target: Target, **settings: Any
) -> Stage[PlanarFem]:
    """Tune for the most margin, after the planar models of any slots have been calibrated in 3D."""

    def calibrated(previous: Any, log: RunLog) -> Layout:
        log.say("with slots calibrated in 3D:")
        return trim_slots(previous.structure, target.built, log.say)

    if not layout.has_shape_variables:
        settings["max_solves"] = _INLINE_SOLVES
    if is_very_large(layout):
        settings["max_solves"] = 0
    stage = problem.most_margin(target, **settings)
    return replace(stage, prepare=calibrated) if layout.slots else stage
