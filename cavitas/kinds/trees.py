"""Trees of four-port blocks: the eight-port and the dividers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cavitas.acceptance.paths import Path, Paths
from cavitas.core.errors import SpecError
from cavitas.kinds.registry import Kind, main_return_loss_db, orders_from
from cavitas.spec import Spec
from cavitas.synthesis import trees
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_response import band_of, order_of, zeros_of

_LEAST_SIDE_ORDER = 3
"""With longer main paths, side paths of only two resonators give a tree poor isolation."""

_BEST_MATCH_DB = 60.0
"""The highest return loss that [response] accepts."""

_CROWDED_LEVELS = 3
"""From so many levels on, blocks that touch each other leave little room for their ports."""


def _ports(spec: Spec) -> tuple[Sequence[int], Sequence[int]]:
    """The outputs and the side ports."""
    if spec.topology.kind == EIGHT_PORT.name:
        return trees.EIGHT_PORT_PORTS
    return trees.divider_ports(len(_levels_db(spec)))


def _levels_db(spec: Spec) -> Sequence[float]:
    topology = spec.topology
    if topology.kind != EIGHT_PORT.name and not (topology.outputs or topology.levels_db):
        raise SpecError("topology.outputs: is missing; give it, or levels_db")
    return topology.levels_db or [0.0] * (topology.outputs or len(trees.EIGHT_PORT_PORTS[0]))


def _least_order(spec: Spec) -> int:
    return 2 * trees.levels_of(len(_levels_db(spec)))


def _usual_order(spec: Spec) -> int:
    """The least that leaves room for every port; without levels, 8 or 16 outputs have the least of all."""
    topology, levels = spec.topology, trees.levels_of(len(_levels_db(spec)))
    if levels < _CROWDED_LEVELS or (topology.outputs == 2**levels and not topology.levels_db):
        return _least_order(spec)
    return trees.spaced_order(levels)


def _side_orders(spec: Spec) -> range:
    orders = orders_from(_LEAST_SIDE_ORDER, spec.topology.side_order)
    highest = max(spec.topology.order or orders.stop, orders.start)
    return range(orders.start, min(orders.stop, highest + 1))


def _of_side_order(spec: Spec, side_order: int, side_db: float) -> tuple[float, dict[str, Any]]:
    """The return loss and topology of the shortest main paths with the same output irises."""
    levels, chosen = _levels_db(spec), {}
    if len(levels) > max(trees.COMPACT_OUTPUTS) or (
        spec.siw and len(levels) > min(trees.COMPACT_OUTPUTS)
    ):
        chosen = {"levels_db": tuple(levels)}
        spec = spec.model_copy(update={"topology": spec.topology.model_copy(update=chosen)})
    order = spec.topology.order or max(side_order, _usual_order(spec))
    side_db = spec.topology.side_return_loss_db or round(side_db, 2)
    main_db = min(trees.side_loss_db(side_db, side_order, order, None), _BEST_MATCH_DB)
    return main_db, {
        "order": order,
        "side_order": side_order,
        "side_return_loss_db": side_db,
    } | chosen


def _orders(spec: Spec) -> tuple[int, int]:
    """The order of the main paths, and that of the paths from the last level's side ports."""
    topology, least = spec.topology, _least_order(spec)
    if zeros_of(spec.needed_response):
        raise SpecError(f"response.zeros_ghz: kind = {topology.kind!r} has no zeros; use custom")
    if topology.kind == EIGHT_PORT.name:
        return order_of(spec, least, default=5), topology.side_order or 3
    order = order_of(spec, least, default=_usual_order(spec))
    return order, topology.side_order or order


def _side_loss_db(spec: Spec) -> float:
    given = spec.topology.side_return_loss_db
    return trees.side_loss_db(main_return_loss_db(spec), *_orders(spec), given)


def _circuit(spec: Spec) -> Circuit:
    band, levels = band_of(spec.needed_response), _levels_db(spec)
    shared = (main_return_loss_db(spec), band, *_orders(spec), _side_loss_db(spec))
    if spec.topology.kind == EIGHT_PORT.name:
        return trees.eight_port(*shared)
    return trees.divider(len(levels), *shared, spec.topology.levels_db)


def _paths(spec: Spec, circuit: Circuit) -> Paths:
    """Port 1 feeds all outputs in phase, and a side port the two halves of its block in antiphase."""
    (outputs, sides), (order, side_order) = _ports(spec), _orders(spec)
    main, short = (order, main_return_loss_db(spec)), (side_order, _side_loss_db(spec))
    powers, band = np.array(trees.powers_of(_levels_db(spec))), circuit.band
    paths = [
        Path((0, out), band, _db(own), response=main)
        for out, own in zip(outputs, powers, strict=True)
    ]
    for side, (level, first, second) in zip(sides, trees.blocks_of(powers.tolist()), strict=True):
        response = short if level == trees.levels_of(len(outputs)) - 1 else main
        whole = powers[[*first, *second]].sum()
        for own, other, phase in ((first, second, 180), (second, first, 0)):
            scale = powers[other].sum() / whole / powers[own].sum()
            paths += [
                Path((side, outputs[n]), band, _db(scale * powers[n]), phase, response=response)
                for n in own
            ]
    return Paths.stated(circuit.ports, paths)


def _db(fraction: float) -> float:
    return -10 * math.log10(fraction)


def _tree(name: str) -> Kind:
    return Kind(
        name,
        lambda spec: 2 * len(_ports(spec)[0]),
        _circuit,
        _paths,
        return_loss_db=lambda spec: min(main_return_loss_db(spec), _side_loss_db(spec)),
        orders=_side_orders,
        of_order=_of_side_order,
    )


EIGHT_PORT, DIVIDER = _tree("eight_port"), _tree("divider")
