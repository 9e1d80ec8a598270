"""From a spec to its floor plan and its limits."""

from itertools import pairwise

from cavitas.acceptance.figures import Limits
from cavitas.core.errors import SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.inline import (
    inline_filter,
    rough_filter,
)
from cavitas.geometry.plans.planner import feed_length_mm
from cavitas.geometry.plans.tree import rough_layout
from cavitas.geometry.plans.user import Place, user_layout
from cavitas.kinds.from_spec import prototype_return_loss_db
from cavitas.spec import Spec, naming
from cavitas.spec.tables import Waveguide
from cavitas.synthesis.circuit import Circuit


def floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    """The rough layout of the spec's circuit."""
    guide, count = spec.guide(), len(circuit.resonators)
    top_wall = spec.topology.feed == "top_wall"
    if top_wall and (guide.board or spec.topology.kind == "filter"):
        raise SpecError("topology.feed: top_wall is for multiports in metal waveguide")
    if spec.custom and spec.custom.plan:
        if top_wall:
            raise SpecError("topology.feed: a floor plan in [custom] has side-wall feeds only")
        given = {place.name: Place(**place.model_dump()) for place in spec.custom.plan}
        return user_layout(
            guide, circuit, dict(enumerate(given[name] for name in spec.custom.names))
        )
    if spec.topology.kind == "filter" and set(circuit.couplings) == {
        (0, 2),
        (1, count + 1),
        *pairwise(range(2, count + 2)),
    }:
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
    own_zeros = spec.custom and any(path.zeros_ghz is not None for path in spec.custom.paths)
    zeros = () if own_zeros else spec.needed_response.zeros_ghz
    error = accept.zero_error_mhz or 0.03 * spec.needed_response.bandwidth_mhz
    return Limits(
        match,
        accept.isolation_db,
        accept.imbalance_db,
        accept.phase_deg,
        rejection,
        zeros,
        error,
        accept.zero_depth_db,
    )


def _waveguide(spec: Spec) -> Waveguide:
    if spec.waveguide is None:
        raise SpecError("[waveguide]: is missing")
    return spec.waveguide
