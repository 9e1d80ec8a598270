"""From a spec to its circuit."""

from collections.abc import Sequence

from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.spec import Spec, naming
from cavitas.spec.response import Response
from cavitas.synthesis.blocks import EQUAL_SPLIT_DB, four_port
from cavitas.synthesis.builder import Builder
from cavitas.synthesis.chebyshev import chebyshev_filter
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.custom import PathGoal, optimise_circuit
from cavitas.synthesis.prototype import Prototype, smallest_order
from cavitas.synthesis.sections import filter_circuit, least_order
from cavitas.synthesis.trees import divider, eight_port, side_loss_db


def synthesize(spec: Spec) -> Circuit:
    """The circuit that a spec asks for. It is lossless unless the spec gives `unloaded_q`."""
    with naming(spec):
        response = spec.needed_response
        circuit = _BY_KIND[spec.topology.kind](spec)
        return circuit.with_q(dict.fromkeys(circuit.resonators, response.unloaded_q))


def band_of(response: Response) -> Band:
    """The equiripple band."""
    return Band(response.center_ghz, response.bandwidth_mhz)


def prototype_return_loss_db(spec: Spec) -> float:
    """The return loss of the poorest prototype in the circuit."""
    topology, main = spec.topology, spec.needed_response.return_loss_db
    if topology.kind in ("eight_port", "divider"):
        return min(main, side_loss_db(main, *_tree_orders(spec), topology.side_return_loss_db))
    if spec.custom and spec.custom.paths:
        return min(path.return_loss_db or main for path in spec.custom.paths)
    return main


def _zeros(response: Response, zeros_ghz: Sequence[float] | None = None) -> tuple[complex, ...]:
    """The zeros as values of Ω. A pair s = ±σ + jω lies at Ω = ω ± jσ."""
    if zeros_ghz is not None:
        return tuple(map(complex, band_of(response).omega(zeros_ghz)))
    pairs = [
        complex(omega, sign * sigma) for sigma, omega in response.complex_zeros for sign in (1, -1)
    ]
    return (*_zeros(response, response.zeros_ghz), *pairs)


def _order(spec: Spec, least: int, default: int | None) -> int:
    """The order that is given; or the smallest that rejects enough; or the default."""
    response = spec.needed_response
    if spec.topology.order is not None:
        return spec.topology.order
    if response.rejection:
        omega = band_of(response).omega
        points = [
            (float(omega(point.frequency_ghz)), point.level_db) for point in response.rejection
        ]
        return smallest_order(response.return_loss_db, _zeros(response), points, least)
    if default is None:
        raise SpecError("topology.order: is missing; give it, or response.rejection to find it")
    return default


def _two_port(spec: Spec, usual_section: str, spare: int, default_order: bool) -> Circuit:
    response, topology = spec.needed_response, spec.topology
    zeros, section = _zeros(response), topology.section or usual_section
    least = least_order(section, zeros) + spare if zeros else 1 + bool(spare)
    order = _order(spec, least, least if default_order else None)
    if not zeros and section != "transversal":
        return chebyshev_filter(order, response.return_loss_db, band_of(response))
    prototype = Prototype(order, response.return_loss_db, zeros)
    return filter_circuit(prototype, band_of(response), section, topology.section_starts or ())


def _filter(spec: Spec) -> Circuit:
    return _two_port(spec, "folded", spare=0, default_order=False)


def _four_port(spec: Spec) -> Circuit:
    topology = spec.topology
    # The ring needs two resonators in line; beside extracted poles, one is there already.
    spare = 1 if topology.section in (None, "extracted_pole") else 2
    two_port = _two_port(spec, "extracted_pole", spare, default_order=True)
    return four_port(two_port, topology.split_db or EQUAL_SPLIT_DB, topology.negative or "2-3")


def _tree_orders(spec: Spec) -> tuple[int, int]:
    topology = spec.topology
    if _zeros(spec.needed_response):
        raise SpecError(f"response.zeros_ghz: kind = {topology.kind!r} has no zeros; use custom")
    if topology.kind == "eight_port":
        order = _order(spec, 4, 5)
        return order, topology.side_order or 3
    if topology.outputs is None:
        raise SpecError("topology.outputs: is missing; choose 4, 8 or 16")
    least = 2 * (topology.outputs.bit_length() - 1)
    order = _order(spec, least, least)
    return order, topology.side_order or order


def _tree(spec: Spec) -> Circuit:
    response, topology = spec.needed_response, spec.topology
    shared = (
        response.return_loss_db,
        band_of(response),
        *_tree_orders(spec),
        topology.side_return_loss_db,
    )
    return divider(topology.outputs, *shared) if topology.outputs else eight_port(*shared)


def _custom(spec: Spec) -> Circuit:
    response, custom = spec.needed_response, spec.custom
    assert custom is not None
    builder = Builder(len(custom.ports))
    for name in (*custom.resonators, *custom.non_resonant):
        builder.node(resonant=name in custom.resonators)
    index = {name: node for node, name in enumerate(custom.names)}
    free = []
    for coupling in custom.couplings:
        pair = (index[coupling.first], index[coupling.second])
        if coupling.value is None:
            free.append(pair)
        else:
            builder.couple(*pair, coupling.value)
    if free:
        listed = {
            coupling.first for coupling in custom.couplings if coupling.first == coupling.second
        }
        free += [(index[n], index[n]) for n in custom.names[len(custom.ports) :] if n not in listed]
        if not custom.paths and len(custom.ports) != 2:
            raise SpecError("custom.paths: is missing; say what each path should do")
    order = spec.topology.order or len(custom.resonators) * 2 // len(custom.ports)
    goals = [
        PathGoal(
            (index[path.ports[1]], index[path.ports[0]]),
            Prototype(
                path.order or order,
                path.return_loss_db or response.return_loss_db,
                _zeros(response, path.zeros_ghz),
            ),
            path.level_db,
            None if path.phase_deg is None else 1 - path.phase_deg // 90,
        )
        for path in custom.paths
    ] or [PathGoal((1, 0), Prototype(order, response.return_loss_db, _zeros(response)))]
    isolated = [(index[first], index[second]) for first, second in custom.isolated]
    return optimise_circuit(builder.circuit(band_of(response)), free, goals, isolated)


_BY_KIND = {
    "filter": _filter,
    "four_port": _four_port,
    "eight_port": _tree,
    "divider": _tree,
    "custom": _custom,
}
