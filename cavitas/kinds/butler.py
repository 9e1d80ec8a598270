"""The 4 × 4 Butler matrix with a built-in filter response."""

from dataclasses import replace
from itertools import product

from cavitas.acceptance.paths import Path, Paths
from cavitas.core.errors import SpecError
from cavitas.geometry.plans.butler import butler_plan
from cavitas.kinds.registry import Kind, main_return_loss_db, orders_from
from cavitas.spec import Spec
from cavitas.spec.topology import BUTLER as NAME
from cavitas.synthesis.blocks import EQUAL_SPLIT_DB
from cavitas.synthesis.butler_matrix import INPUTS, LEAST_ORDER, OUTPUTS, PORTS, SIGNS, butler
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_response import band_of, order_of, zeros_of


def _circuit(spec: Spec) -> Circuit:
    if zeros_of(spec.needed_response):
        raise SpecError(f"response.zeros_ghz: kind = {NAME!r} has no zeros; use custom")
    order = order_of(spec, LEAST_ORDER, default=LEAST_ORDER)
    return butler(main_return_loss_db(spec), band_of(spec.needed_response), order)


def _paths(spec: Spec, circuit: Circuit) -> Paths:
    paths = (
        Path(ports, circuit.band, 2 * EQUAL_SPLIT_DB, 180 * int(sign < 0))
        for ports, sign in zip(product(INPUTS, OUTPUTS), SIGNS.flat, strict=True)
    )
    return replace(Paths.stated(PORTS, paths), common_port=OUTPUTS[0])


BUTLER = Kind(
    NAME,
    lambda spec: PORTS,
    _circuit,
    _paths,
    lambda spec, circuit: butler_plan(spec.guide(), circuit),
    orders=lambda spec: orders_from(LEAST_ORDER, spec.topology.order),
)
