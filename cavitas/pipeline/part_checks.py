"""What a stored part must satisfy before a solver gets it. A fault is a `ValueError` that names its key.

The ranges are far wider than those of any design. They keep out what would hang or break a solver.
"""

import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.acceptance.specification import Specification
from cavitas.core.guide import Guide
from cavitas.geometry.bends import Bend
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.screws import TuningScrew
from cavitas.geometry.stepped import MAX_SECTIONS, SteppedGuide
from cavitas.spec import Spec
from cavitas.spec.stepped import is_stepped, port_guides
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.circuit import Circuit
from cavitas.technologies.launch import Launch

_LARGEST_WIDTHS = 200
"""No length or coordinate is larger, in guide widths."""

_SMALLEST_WIDTHS = 1e-4
"""No wall, hole or screw is smaller, in guide widths."""

_LARGEST_ENTRY = 1e4
"""Of a coupling matrix, a screw's curve or a weight. Those of a design are of the order of 1 to 100."""

_FURTHEST_OMEGA = 3.0
"""A pass band lies within this |Ω| of its circuit's band. That of a design lies within about 1."""

_MOST_HALF_WAVES = 20
"""Along one side of a cavity."""

_LONGEST_SECTION = 1000
"""In guide widths."""


def check_range(key: str, value: Any, low: float, high: float) -> None:
    """Raise `ValueError` unless the value is a number in this range."""
    if not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{key}: must be from {low:.4g} to {high:.4g}, not {value!r:.40}")


def check_layout(layout: Layout) -> None:
    """Its sizes, the names and nodes that its members refer to, its clearances and its outline."""
    check_guide(layout.guide)
    nodes = sorted(each.node for each in (*layout.feeds, *layout.cavities, *layout.slots))  # type: ignore[attr-defined]
    if not layout.port_count or nodes != list(range(len(nodes))):
        raise ValueError("the feeds and cavities are not numbered in a row")
    width = layout.guide.width_mm
    for name, value in layout.dimensions.items():
        if not abs(value) <= _LARGEST_WIDTHS * width:
            raise ValueError(f"{name} is over {_LARGEST_WIDTHS} guide widths")
    for key, field, value in _members(layout, "layout"):
        if not key.startswith("layout.guide"):
            _check_member(layout, key, field, value)
    for feed in layout.feeds:
        if not math.isclose(layout.length(feed.box[1 - feed.axis]), width, rel_tol=0.1):
            raise ValueError(f"{layout.region_name(feed.node)} is not as wide as the guide")
    for jog in (feed.jog for feed in layout.feeds if feed.jog):
        if not 0 < abs(jog.offset_mm) <= 2 * jog.radius_mm or jog.radius_mm < width:
            raise ValueError("a feed's bends do not fit their radius")
    if not all((*layout.variables, *layout.fine_variables)):
        raise ValueError("layout.knobs: a variable has no dimension")
    if len({screw.nodes for screw in layout.screws}) < len(layout.screws):
        raise ValueError("layout.screws: a cavity or an iris has two")
    _check_vias(layout)
    check_clearances(layout, tuned=True)
    _check_outline(layout)


def check_circuit(circuit: Circuit, layout: Layout) -> None:
    """That it is a circuit of this layout."""
    guide, band = layout.guide, circuit.band
    if not isinstance(circuit.ports, int) or circuit.ports != layout.port_count:
        raise ValueError(f"circuit.ports: the layout has {layout.port_count}")
    if not all(isinstance(each, bool) for each in circuit.resonant):
        raise ValueError("circuit.resonant: each must be true or false")
    check_range("circuit.center_ghz", band.center_ghz, guide.cutoff_ghz, guide.second_cutoff_ghz)
    center_mhz = 1e3 * band.center_ghz
    check_range("circuit.bandwidth_mhz", band.bandwidth_mhz, 1e-6 * center_mhz, center_mhz)
    check_range("circuit.matrix", float(np.abs(circuit.matrix).max()), 0, _LARGEST_ENTRY)
    for q in filter(None, circuit.unloaded_q):
        check_range("circuit.unloaded_q", q, 1, math.inf)
    built = buildable(circuit)
    if sorted(cavity.node for cavity in layout.cavities) != built.resonators:
        raise ValueError("circuit: its resonators are not the layout's cavities")
    coupled = set(built.couplings)
    for each in layout.couplings:
        if (min(each.nodes), max(each.nodes)) not in coupled:
            raise ValueError(f"circuit.matrix: has no entry for {each.driver}")


def check_bands(specification: Specification, guide: Guide) -> None:
    """That the pass bands lie in the guide's single-mode range, and are those of any circuit."""
    for edge in (edge for band in specification.held_bands for edge in band.edges_ghz):
        check_range("the band's edge in GHz", edge, guide.cutoff_ghz, guide.second_cutoff_ghz)
    edges = [band.edges_ghz for band in specification.bands]
    if np.abs(specification.band.omega(edges)).max() > _FURTHEST_OMEGA:
        raise ValueError("circuit: its band is not that of the spec")


def check_launch(launch: Launch, guide: Guide) -> None:
    """That it is a passive taper, on a board."""
    if guide.board is None:
        raise ValueError("launch: only a board has one")
    for name, size in vars(launch.taper).items():
        check_range(f"launch.taper.{name}", size, 0, _LARGEST_WIDTHS * guide.width_mm)
    # FDTD leaves a passive two-port some per cent over 1.
    check_range("launch: |S|", float(np.abs(launch.network.s).max()), 0, 2)
    for frequency in launch.known_ghz:
        check_range("launch.frequency_ghz", frequency, 0, 100 * guide.cutoff_ghz)


def check_guide(guide: Guide) -> None:
    """Its sizes and its materials."""
    check_range("layout.guide.width_mm", width := guide.width_mm, 0.01, 10_000)
    size, size_or_none = (_SMALLEST_WIDTHS * width, 10 * width), (0, 10 * width)
    ranges = {
        "height_mm": size,
        "wall_mm": size_or_none if guide.board else size,
        "cutter_radius_mm": size_or_none,
        "spacing_mm": (0, _LARGEST_WIDTHS * width),
        "conductivity_s_per_m": (1e3, 1e15),
        "permittivity": (1, 1000),
        "loss_tangent": (0, 1),
        "roughness_um": (0, 1000),
    }
    for name, (low, high) in ranges.items():
        if (value := getattr(guide, name)) is not None:
            check_range(f"layout.guide.{name}", value, low, high)
    if board := guide.board:
        ranges = {
            "via_diameter_mm": (size[0], width),
            "via_pitch_mm": (board.via_diameter_mm, width),
            "min_web_mm": (0, width),
            "port_width_mm": (width / 2, 2 * width),
            "copper_um": (0, 10_000),
        }
        for name, (low, high) in ranges.items():
            check_range(f"layout.guide.board.{name}", getattr(board, name), low, high)


def _members(item: Any, key: str, field: str = "") -> Iterator[tuple[str, str, Any]]:
    """Everything within an item: its key in design.json, the field that holds it, and its value."""
    yield key, field, item
    if is_dataclass(item):
        for each in fields(item):
            yield from _members(getattr(item, each.name), f"{key}.{each.name}", each.name)
    elif isinstance(item, tuple):
        for place, each in enumerate(item):
            yield from _members(each, f"{key}.{place}", field)


def _check_member(layout: Layout, key: str, field: str, value: Any) -> None:
    width = layout.guide.width_mm
    largest = _LARGEST_WIDTHS * width
    if isinstance(value, Linear):
        for name, weight in value.weights.items():
            _check_name(layout, f"{key}.weights", name)
            check_range(f"{key}.weights.{name}", weight, -_LARGEST_ENTRY, _LARGEST_ENTRY)
        check_range(key, value.at(layout.dimensions), -largest, largest)
    elif isinstance(value, TuningScrew):
        _check_name(layout, f"{key}.name", value.depth)
        if not (value.in_cavity or value.nodes in [each.nodes for each in layout.openings]):
            raise ValueError(f"{key}.nodes: are those of neither a cavity nor an iris")
    elif isinstance(value, Bend):
        counts = {len(value.runs), len(value.drops), len(value.matched_mm) / 2}
        if len(counts) > 1 or not 1 <= len(value.runs) <= 2:
            raise ValueError(f"{key}: needs one or two steps, each with its run and its drop")
        if value is not layout.bent[value.node] or value.node not in [f.node for f in layout.feeds]:
            raise ValueError(f"{key}.node: is not a feed, or has two bends")
    elif isinstance(value, str):
        if field != "name":
            _check_name(layout, key, value)
    elif field in ("low", "high", "cavity", "nodes") and isinstance(value, int):
        if value not in layout.regions:
            raise ValueError(f"{key}: {value!r:.40} is neither a feed nor a cavity")
    elif field in ("outward", "sign", "side"):
        if value not in (-1, 1):
            raise ValueError(f"{key}: must be 1 or -1")
    elif isinstance(value, int | float):
        ranges = {
            "axis": (0, 1),
            "mode": (1, _MOST_HALF_WAVES),
            "channel_ghz": (layout.guide.cutoff_ghz, layout.guide.second_cutoff_ghz),
            "links": (0, len(layout.vias.vias) - 1 if layout.vias else 0),
            "pocket_mm": (0, largest),
            "plate_mm": (_SMALLEST_WIDTHS * width, largest),
            "size_mm": (0, math.inf),
            **dict.fromkeys(
                ("diameter_mm", "pitch_mm", "travel_mm", "width_mm"),
                (_SMALLEST_WIDTHS * width, width),
            ),
        }
        bound = largest if field.endswith("_mm") or field == "constant" else _LARGEST_ENTRY
        check_range(key, value, *ranges.get(field, (-bound, bound)))


def _check_name(layout: Layout, key: str, name: str) -> None:
    if name not in layout.dimensions:
        raise ValueError(f"{key}: the layout has no dimension {name!r:.60}")


def _check_vias(layout: Layout) -> None:
    pattern, board = layout.vias, layout.guide.board
    if pattern is None:
        return
    if board is None:
        raise ValueError("layout.vias: only a board has them")
    if not pattern.vias or len(pattern.drilled_mm) != len(pattern.vias):
        raise ValueError("layout.vias.drilled_mm: must have one place for each via")
    drilled = np.array(pattern.drilled_mm)
    places = [[via.x.at(layout.dimensions), via.y.at(layout.dimensions)] for via in pattern.vias]
    if np.abs(drilled - places).max() > board.via_pitch_mm:
        raise ValueError("layout.vias: a hole is more than a pitch from its place in the wall")
    if KDTree(drilled).query_pairs(board.via_diameter_mm):
        raise ValueError("layout.vias: two holes overlap")


def _check_outline(layout: Layout) -> None:
    """The mesher may never return from walls that cross."""
    outline = layout.draw()
    outer, *islands = (np.vstack([edge.points() for edge in loop]) for loop in outline.loops)
    if not (region := shapely.Polygon(outer, islands)).is_valid:
        raise ValueError(f"layout: its walls cross ({shapely.is_valid_reason(region)})")


def check_steps(part: SteppedGuide, spec: Spec) -> None:
    """Raise `ValueError` unless it can be drawn, and has the ports of its spec."""
    check_guide(part.guide)
    names = {name for each in part.sections for name in each}
    if (
        not 2 <= len(part.main) <= len(part.sections) <= MAX_SECTIONS
        or names != part.dimensions.keys()
    ):
        raise ValueError(
            f"layout.main: needs 2 to {MAX_SECTIONS} sections, which name all its dimensions"
        )
    for name, size in part.dimensions.items():
        if not 1e-3 <= size / part.guide.width_mm <= _LONGEST_SECTION:
            raise ValueError(f"layout.dimensions.{name}: {size:g} mm is out of range")
    if part.side and not (
        0 < part.junction < len(part.main) - 1
        and part.main[part.junction].length == part.side[0].height
    ):
        raise ValueError("layout.junction: is not the section that the side arm rises from")
    if not is_stepped(spec) or [str(each) for each in part.port_guides] != [
        str(each) for each in port_guides(spec)
    ]:
        raise ValueError("layout: its ports are not those of the spec")
    part.draw()
