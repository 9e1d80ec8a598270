"""From a spec to its circuit and its floor plan. A new topology is added here."""

from collections.abc import Iterator
from contextlib import contextmanager

from cavitas.calibration.figures import Limits
from cavitas.errors import InputError, SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.floor_plans import (
    feed_length_mm,
    inline_filter,
    rough_filter,
    rough_four_port,
)
from cavitas.geometry.layout import Layout
from cavitas.spec import Spec
from cavitas.spec.tables import Response, Waveguide
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.chebyshev import chebyshev_filter
from cavitas.synthesis.circuit import Band, Circuit


@contextmanager
def naming(spec: Spec) -> Iterator[None]:
    """Put the spec's file before any `SpecError` from the block."""
    try:
        yield
    except SpecError as error:
        raise InputError(f"{spec.source}: {error}") from None


def synthesize(spec: Spec) -> Circuit:
    """The lossless circuit that a spec asks for."""
    with naming(spec):
        response, topology = _response(spec), spec.topology
        band = Band(response.center_ghz, response.bandwidth_mhz)
        if response.zeros_ghz:
            raise SpecError("response.zeros_ghz: this topology has no transmission zeros")
        if topology.kind == "four_port":
            if topology.order not in (None, 2):
                raise SpecError("topology.order: the four-port block has order 2")
            return four_port_block(response.return_loss_db, band)
        if topology.order is None:
            raise SpecError("topology.order: is missing")
        return chebyshev_filter(topology.order, response.return_loss_db, band)


def floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    """The rough layout of the spec's circuit."""
    guide, center = _waveguide(spec).guide(), circuit.band.center_ghz
    if spec.topology.kind == "four_port":
        return rough_four_port(guide, center)
    return rough_filter(guide, len(circuit.resonators), center)


def given_layout(spec: Spec) -> Layout:
    """The part that the spec's [dimensions] describe."""
    with naming(spec):
        if spec.dimensions is None:
            raise SpecError(
                "[dimensions]: is missing; add it, or give the folder that `design` wrote"
            )
        if spec.topology.kind != "filter":
            raise SpecError("topology.kind: [dimensions] describe an in-line filter")
        guide, sizes = _waveguide(spec).guide(existing=True), spec.dimensions
        if _waveguide(spec).wall_mm is None:
            raise SpecError("waveguide.wall_mm: is missing; it is the thickness of the irises")
        feed = sizes.feed_length_mm or feed_length_mm(guide, guide.cutoff_ghz)
        layout = inline_filter(guide, sizes.iris_openings_mm, sizes.cavity_lengths_mm, feed)
        check_clearances(layout)
        return layout


def limits(spec: Spec) -> Limits:
    """The spec's [accept] table; return loss defaults to 1 dB under the prototype's."""
    accept = spec.accept
    match = accept.return_loss_db or _response(spec).return_loss_db - 1
    return Limits(match, accept.isolation_db, accept.imbalance_db, accept.phase_deg)


def _response(spec: Spec) -> Response:
    if spec.response is None:
        raise SpecError("[response]: is missing")
    return spec.response


def _waveguide(spec: Spec) -> Waveguide:
    if spec.waveguide is None:
        raise SpecError("[waveguide]: is missing")
    return spec.waveguide
