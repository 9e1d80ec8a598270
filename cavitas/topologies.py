"""From a spec to its floor plan and its limits."""

from cavitas.calibration.figures import Limits
from cavitas.errors import SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.floor_plans import (
    inline_filter,
    rough_filter,
)
from cavitas.geometry.layout import Layout
from cavitas.geometry.planner import feed_length_mm
from cavitas.geometry.tree_plan import rough_layout
from cavitas.spec import Spec, naming
from cavitas.spec.tables import Waveguide
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_spec import prototype_return_loss_db


def floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    """The rough layout of the spec's circuit."""
    guide, count = spec.guide(), len(circuit.resonators)
    top_wall = spec.topology.feed == "top_wall"
    if top_wall and (guide.board or spec.topology.kind == "filter"):
        raise SpecError("topology.feed: top_wall is for multiports in metal waveguide")
    in_line = len(circuit.couplings) == count + 1 == len(circuit.resonant) - 1
    if spec.topology.kind == "filter" and in_line:
        return rough_filter(guide, count, circuit.band.center_ghz)
    return rough_layout(guide, circuit, top_wall)


def given_layout(spec: Spec) -> Layout:
    """The part that the spec's [dimensions] describe."""
    with naming(spec):
        if spec.dimensions is None:
            raise SpecError(
                "[dimensions]: is missing; add it or [geometry], or give the folder that `design` wrote"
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
