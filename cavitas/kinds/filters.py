"""Two-port filters."""

from dataclasses import replace
from itertools import pairwise

from cavitas.acceptance.paths import Path, Paths
from cavitas.core.errors import SpecError
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.layout import Layout
from cavitas.geometry.offset import with_offset
from cavitas.geometry.plans.inline import inline_filter, rough_filter
from cavitas.geometry.plans.inserts import rough_post_filter, rough_septum_filter
from cavitas.geometry.plans.planner import feed_length_mm
from cavitas.kinds.registry import Kind, plan_from_the_graph
from cavitas.spec import Spec, naming
from cavitas.spec.waveguide import IRIS, POST
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_response import two_port


def _floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    if spec.topology.feed == "top_wall":
        raise SpecError("topology.feed: top_wall is for multiports in metal waveguide")
    if spec.coupling != IRIS:
        return insert_plan(spec, circuit, feed_length_mm(spec.guide(), circuit.band.center_ghz))
    count = len(circuit.resonators)
    if set(circuit.couplings) == {(0, 2), (1, count + 1), *pairwise(range(2, count + 2))}:
        return rough_filter(spec.guide(), count, circuit.band.center_ghz)
    return plan_from_the_graph(spec, circuit)


def insert_plan(spec: Spec, circuit: Circuit, feed_mm: float, half_waves: int = 1) -> Layout:
    """The rough layout of a filter with posts or a septum."""
    assert spec.waveguide is not None
    if spec.coupling == POST:
        return rough_post_filter(spec.guide(), circuit, feed_mm, half_waves, spec.waveguide.rods_mm)
    return rough_septum_filter(spec.guide(), circuit, feed_mm, half_waves)


def drawn_layout(spec: Spec) -> Layout:
    """The part that the spec's [dimensions] describe. If it is symmetric, tuning keeps it so."""
    with naming(spec):
        if spec.dimensions is None:
            advice = "add it or [geometry], or give the folder that `design` wrote"
            raise SpecError(f"[dimensions]: is missing; {advice}")
        if spec.topology.kind != FILTER.name:
            raise SpecError("topology.kind: [dimensions] describe an in-line filter")
        if spec.waveguide is None:
            raise SpecError("[waveguide]: is missing")
        if spec.waveguide.wall_mm is None:
            raise SpecError("waveguide.wall_mm: is missing; it is the thickness of the irises")
        guide, sizes = spec.waveguide.guide(existing=True), spec.dimensions
        feed = sizes.feed_length_mm or feed_length_mm(guide, guide.cutoff_ghz)
        both = sizes.iris_openings_mm, sizes.cavity_lengths_mm
        mirrored = all(each == each[::-1] for each in both)
        check_clearances(
            layout := inline_filter(spec.finished(guide), *both, feed, mirrored=mirrored)
        )
        return layout


def given_layout(spec: Spec) -> Layout:
    """`drawn_layout`, as its cutter leaves it."""
    with naming(spec):
        guide = replace((drawn := drawn_layout(spec)).guide, flange_name=None)
        layout = replace(drawn, guide=guide)
        offset = (spec.waveguide and spec.waveguide.cutter_offset_mm) or 0.0
        if 2 * offset >= guide.wall_mm:
            raise SpecError(
                f"waveguide.cutter_offset_mm: {offset:g} mm from each side would cut away "
                f"irises that are {guide.wall_mm:g} mm thick"
            )
        return with_offset(layout, offset) if offset else layout


FILTER = Kind(
    "filter",
    ports=lambda spec: 2,
    circuit=lambda spec: two_port(spec, "folded", spare=0, default_order=False),
    paths=lambda spec, circuit: Paths.stated(2, [Path((0, 1), circuit.band)]),
    floor_plan=_floor_plan,
)
