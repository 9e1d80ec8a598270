"""From a spec to its floor plan and its limits."""

from cavitas.calibration.figures import Limits
from cavitas.errors import SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.floor_plans import (
    feed_length_mm,
    inline_filter,
    rough_filter,
    rough_four_port,
)
from cavitas.geometry.layout import Layout
from cavitas.spec import Spec, naming
from cavitas.spec.tables import Waveguide
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_spec import prototype_return_loss_db


def floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    """The rough layout of the spec's circuit."""
    guide, center = _waveguide(spec).guide(), circuit.band.center_ghz
    topology, count = spec.topology, len(circuit.resonators)
    if (
        topology.kind == "filter"
        and len(circuit.couplings) == count + 1 == len(circuit.resonant) - 1
    ):
        return rough_filter(guide, count, center)
    plain = topology.feed == "side_wall" and topology.negative in (None, "2-3")
    if topology.kind == "four_port" and plain and len(circuit.resonant) == 8:
        return rough_four_port(guide, center)
    raise SpecError(
        "[topology]: there is no floor plan for this circuit; `synth` gives the circuit"
    )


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
    rejection = tuple((p.frequency_ghz, p.level_db) for p in spec.needed_response.rejection)
    match = accept.return_loss_db or prototype_return_loss_db(spec) - 1
    return Limits(match, accept.isolation_db, accept.imbalance_db, accept.phase_deg, rejection)


def _waveguide(spec: Spec) -> Waveguide:
    if spec.waveguide is None:
        raise SpecError("[waveguide]: is missing")
    return spec.waveguide
