"""Fits a layout of cavities into the box of its spec, with its ports where the spec puts them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice, product

import numpy as np

from cavitas.core.blocks import floor_mm, least_lid_mm
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.export.milling.hardware import build_housing
from cavitas.geometry.bends import FLOOR, LID, plate_mm
from cavitas.geometry.envelope import Envelope, PortRoom, block_size_mm, is_turned, oversize
from cavitas.geometry.feed_routing import route_feeds
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.chains import (
    Chain,
    chain_with_triplets,
    chains_of,
    is_straight,
    main_paths,
)
from cavitas.geometry.plans.folding import folded_layout
from cavitas.geometry.plans.placement import SIDE, PlacementSearch, PortPlace
from cavitas.spec import Spec
from cavitas.spec.waveguide import IRIS
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.target import Target

Size = tuple[float, float, float]

_SIDES = {"side": SIDE, "lid": LID, "floor": FLOOR}

_BEAMS = 1500, 15000
"""Plans that are kept at each step: first, and again if none fits. The second takes seconds."""

_NARROWING_COST = 2.5
"""In turns of a chain. Cavities are also tried no wider than the guide, and square; but their widths were
chosen for their Q or their stop band."""

_MOST_MAPPED = 12
"""Of the plans that one search finds, so many are mapped before they are given up."""

_GROWTH, _MOST_GROWTHS, _BISECTIONS = 1.3, 14, 4
"""The least box is sought by growing the given one, and then by bisection, to within 2 %."""

_MAY_SHRINK = 1.15
"""A plan that cannot be folded is refused if it is so much too large before it is tuned."""


class BoxError(SpecError):
    """No floor plan fits `max_size_mm`. `least_mm` is the least box that would do, if that was found."""

    least_mm: Size | None = None


def box_mm(spec: Spec) -> Size | None:
    """The spec's `max_size_mm`, if it has one."""
    return spec.requirements.max_size_mm if spec.requirements else None


def is_too_large(spec: Spec, straight: Layout) -> bool:
    """Whether the spec has a box that this layout does not fit, and a part that can be folded."""
    if not (limit := box_mm(spec)) or not _is_milled(spec):
        return False
    size = *block_size_mm(straight), _height_mm(straight.guide, [SIDE])
    return any(own > most for own, most in zip(size, limit, strict=True))


def _is_milled(spec: Spec) -> bool:
    return not spec.siw and spec.coupling == IRIS


def in_its_box(
    spec: Spec, layout: Layout, circuit: Circuit, others: Iterable[Layout] = ()
) -> Layout:
    """A mapped layout for the same circuit that fits; this one, if it does already.

    Only chains of cavities are folded. Any other plan is kept, and its feeds are `routed` later.
    `others` are straight layouts of a multiplexer with other junctions.

    Raises:
        BoxError: None fits. For plain chains, it gives the least box that would do.
    """
    limit, paths = box_mm(spec), main_paths(circuit)
    if not (_is_milled(spec) and (limit or spec.has_ports_in_plates)):
        return layout
    is_plain = is_straight(layout)
    if paths is None or (not is_plain and circuit.ports > 2):
        _check_as_it_is(spec, layout)
        return layout
    if is_plain and not (spec.has_ports_in_plates or is_too_large(spec, layout)):
        return replace(layout, envelope=Envelope(limit))
    if is_plain:
        junctions = [chains_of(each, paths) for each in (layout, *others)]
    else:
        junctions = [[chain_with_triplets(layout.guide, circuit, paths[0])]]
    searches = _searches(spec, layout.guide, circuit, junctions)
    low = [each for each in searches if not limit or _height_of(each) <= limit[2] + 1e-9]
    for beam in _BEAMS:
        for _, same_faces in groupby(low, lambda search: search.places):
            if found := _first_that_maps(spec, [*same_faces], circuit, limit, beam):
                return found
    if limit is None:
        raise SpecError(
            "ports.at_mm: no floor plan leads to these places; move the ports further apart, "
            "or put their flanges on opposite faces"
        )
    lowest = low or [min(searches, key=_height_of)]
    least = _least_box(spec, lowest, circuit, limit) if is_plain else None
    cause = f"no floor plan of these {len(layout.cavities)} cavities fits {_text(limit)}"
    advice = "; the least box that would do is [{:g}, {:g}, {:g}]".format(*least) if least else ""
    error = BoxError(f"requirements.max_size_mm: {cause}{advice}")
    error.least_mm = least
    raise error


def _searches(
    spec: Spec, guide: Guide, circuit: Circuit, junctions: Sequence[list[Chain]]
) -> list[PlacementSearch]:
    """One for each choice of faces, of the junction, and of the cavities' widths; those with the same faces together."""
    center, variants = circuit.band.center_ghz, [(chains, 0.0) for chains in junctions]
    for chains, widest in product(junctions, (guide.width_mm, guide.speed / center / 2**0.5)):
        narrow = [each.narrowed(guide, center, widest) for each in chains]
        if all(narrow != known for known, _ in variants):
            variants.append((narrow, _NARROWING_COST))
    return [
        PlacementSearch(guide, center, chains, places, bool(spec.tuning), cost)
        for places in _port_places(spec, circuit.ports)
        for chains, cost in variants
    ]


def routed(spec: Spec, target: Target, layout: Layout) -> Layout:
    """A layout that was not folded, with its feeds led to their flanges; itself, if they are there."""
    if layout.envelope:
        return layout
    limit, given = box_mm(spec), {n: place.side for n, place in _written(spec).items() if place}
    # A part with a bend is judged only where its guide has one mode.
    low, high = layout.guide.usable_ghz
    may_bend = all(low <= end <= high for each in target.stopbands for end in each.range_ghz)
    free = [n for n in range(layout.port_count) if n not in given and may_bend and not spec.tuning]
    span = [edge for band in target.held_bands for edge in band.edges_ghz]
    if limit and limit[2] < _height_mm(layout.guide, [SIDE]):
        given |= dict.fromkeys(set(free) - {slot.node for slot in layout.slots}, FLOOR)
    found = route_feeds(layout, target.paths.tracking_ports, given, free, span, limit)
    # One that is too large is tuned freely, and its verdict says by how much.
    if limit and _is_milled(spec) and oversize(size := block_size_mm(found), limit) <= 1:
        box = (limit[1], limit[0], limit[2]) if is_turned(size, limit) else limit
        return replace(found, envelope=Envelope(box))
    return found


def _written(spec: Spec) -> dict[int, PortPlace]:
    """The ports, counted from 0, whose face the spec gives."""
    return {
        each.number - 1: PortPlace(_SIDES[each.face], each.at_mm and complex(*each.at_mm))
        for each in spec.ports or ()
        if each.face
    }


def _port_places(spec: Spec, ports: int) -> list[dict[int, PortPlace]]:
    """The faces that are left open are the sides; or else the floor, or the lid for port 1."""
    places = {each.number - 1: complex(*each.at_mm) for each in spec.ports or () if each.at_mm}
    options = []
    for first, others in ((SIDE, SIDE), (FLOOR, FLOOR), (LID, FLOOR)):
        own = {}
        for port in range(ports):
            side = others if port else first
            own[port] = (
                PortPlace(side or FLOOR, places[port]) if port in places else PortPlace(side)
            )
        if (own := own | _written(spec)) not in options:
            options.append(own)
    return options


def _height_mm(guide: Guide, sides: Sequence[int]) -> float:
    """The least of a block with ports on these sides."""
    plates = {FLOOR: floor_mm(guide, guide.height_mm), LID: least_lid_mm(guide)}
    flange = (PortRoom.of(guide).narrow_mm - guide.height_mm) / 2 if guide.flange else 0.0
    return guide.height_mm + sum(
        max(plate, plate_mm(guide) * (side in sides), flange * (SIDE in sides))
        for side, plate in plates.items()
    )


def _height_of(search: PlacementSearch) -> float:
    return _height_mm(search.guide, [place.side for place in search.places.values()])


def _first_that_maps(
    spec: Spec, searches: Sequence[PlacementSearch], circuit: Circuit, limit: Size | None, beam: int
) -> Layout | None:
    span = spec.requirements.span_ghz if spec.requirements else circuit.band.edges_ghz
    found = [
        (search, placement)
        for search in searches
        for placement in islice(search.within(limit or (math.inf,) * 2, beam), _MOST_MAPPED)
    ]
    for search, placement in sorted(found, key=lambda each: each[1].cost)[:_MOST_MAPPED]:
        with suppress(SpecError):
            layout = folded_layout(search, placement, circuit, limit, span)
            if build_housing(layout).takes_its_flanges:
                return layout
    return None


def _least_box(
    spec: Spec, searches: Sequence[PlacementSearch], circuit: Circuit, limit: Size
) -> Size | None:
    """That of the plan which needs the least growth of the given box, in whole millimetres."""

    def smallest(scale: float) -> Size | None:
        for search in searches:
            plans = search.within([scale * each for each in limit], _BEAMS[0])
            for placement in islice(plans, 1):
                x, y, z = (math.ceil(each) for each in (*placement.size_mm, _height_of(search)))
                if _first_that_maps(spec, [search], circuit, (x, y, z), _BEAMS[0]):
                    return x, y, z
        return None

    low, found = 1 / _GROWTH, None
    for high in (_GROWTH**n for n in range(_MOST_GROWTHS)):
        if found := smallest(high):
            break
        low = high
    for _ in range(_BISECTIONS if found and high > 1 else 0):
        own = smallest(middle := math.sqrt(low * high))
        low, high, found = (low, middle, own) if own else (middle, high, found)
    return found


def _check_as_it_is(spec: Spec, layout: Layout) -> None:
    """For a plan that cannot be folded."""
    if any(each.at_mm for each in spec.ports or ()):
        raise SpecError(
            "ports.at_mm: places can be given for chains of cavities, with or without triplets; "
            "for this part give only the face"
        )
    if limit := box_mm(spec):
        x, y, z = *block_size_mm(layout), _height_mm(layout.guide, [FLOOR])
        if max(oversize((x, y), limit), z / limit[2]) > _MAY_SHRINK:
            raise BoxError(
                f"requirements.max_size_mm: the floor plan of this part cannot be folded into "
                f"{_text(limit)}; it takes about {_text(np.ceil((x, y, z)))} or more"
            )


def _text(size_mm: Iterable[float]) -> str:
    return f"{' × '.join(f'{each:g}' for each in size_mm)} mm"
