"""The views of the shop drawings: of milled pieces, of the face of a port, and of long parts."""

from collections.abc import Iterable, Mapping

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cavitas.export.milling.hardware import Housing
from cavitas.export.milling.holes import Hole
from cavitas.export.milling.sections import Piece
from cavitas.export.milling.sheets import HEIGHT, MARGIN, TEXT, THICK, Sheets, View
from cavitas.geometry.drawing.shapes import draw, risers
from cavitas.geometry.layout import Layout
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure

_SCALES = (10, 5, 4, 3, 2, 1.5, 1, 1 / 1.5, 1 / 2, 1 / 2.5, 1 / 3, 1 / 4, 1 / 5, 1 / 10, 1 / 20, 1 / 100)  # fmt: skip

_PLAN_ROOM, _VIEW_GAP = np.array([238.0, 186.0]), 16.0
"""The space on the sheet for a plan with its sections, and the gap between them."""

_CENTER = np.array([166.0, 146.0])
"""The centre of those views, which leaves room for dimensions on every side."""

_FACE_ROOM = 62.0
"""The space on the sheet for the face of a port."""

_LONG_ROOM, _LONG_CENTER = (245.0, 85.0), (168.0, 200.0)
_END_ROOM, _END_CENTER = (150.0, 75.0), (168.0, 68.0)
"""The space on the sheet, and its centre, for the view along a long part and for that of its end."""

_TAG = 0.7 * TEXT
"""The size of a hole's tag."""

_DATUM_HALF = 2.5
"""Half the side of a datum's frame."""

_GREY, _SAME_MM = 0.9, 1e-6


def _fitting_scale(sizes_mm: ArrayLike, room_mm: ArrayLike) -> float:
    """The largest usual scale at which these sizes fit that room on the sheet."""
    most = np.divide(room_mm, sizes_mm).min()
    return next((each for each in _SCALES if each <= most), _SCALES[-1])


def _scale_text(scale: float) -> str:
    """Such as 2:1."""
    return f"{scale:g}:1" if scale >= 1 else f"1:{1 / scale:g}"


def datums(layout: Structure) -> np.ndarray:
    """Where x and y are measured from: the middle of port 1."""
    return np.array(layout.ports[0].center_mm[:2])


def draw_piece(
    sheets: Sheets, layout: Structure, housing: Housing, piece: Piece, tags: Mapping[Hole, str]
) -> None:
    """A sheet with the plan from above, and sections below it and to its right, in third angle."""
    low, high = np.reshape(housing.stock.bounds, (2, 2))
    bottom, top = piece.levels_mm
    sizes = high - low + top - bottom
    scale = _fitting_scale(sizes, _PLAN_ROOM)
    sheets.begin(piece.name.replace("_", " ").capitalize(), _scale_text(scale))
    left, foot = _CENTER - (scale * sizes + _VIEW_GAP) / 2
    under = foot + scale * (top - bottom) + _VIEW_GAP
    plan = View((left - scale * low[0], under - scale * low[1]), scale)
    _plan(sheets, plan, layout, piece, tags)
    _plan_figures(sheets, plan, layout, housing, piece)

    joint, beside = layout.joint_mm, plan.at(high)[0] + _VIEW_GAP
    levels = {z for _, *ends in (*piece.metal, *piece.pockets) for z in ends}
    for axis, letter, level in zip((1, 0), "EF", _cuts(layout, housing)[::-1], strict=True):
        cut = piece.section(axis, level)
        if axis:
            view = View((plan.origin[0], foot - scale * bottom), scale)
        else:
            view = View((beside + scale * top, plan.origin[1]), scale)
        sheets.hatch(view.shown(_turned(cut, axis)))
        corners = np.array([(low[1 - axis], bottom), (high[1 - axis], top)])
        corners = corners if axis else corners[:, ::-1] * (-1, 1)
        behind = shapely.MultiPoint(view.at(corners)).envelope
        sheets.draw(view.shown(_turned(piece.silhouette(axis), axis)))
        x0, y0, x1, y1 = behind.bounds
        ends = np.array([low, high], dtype=float)
        ends[:, axis] = level
        start, end = plan.at(ends) if axis else plan.at(ends)[::-1]
        ahead, sight = ((1, 0), (0, 1)) if axis else ((0, -1), (-1, 0))
        sheets.cutting_plane(letter, start, end + 4 * np.array(ahead), sight)
        caption = f"Section {letter}–{letter}"
        if axis:
            sheets.text(((x0 + x1) / 2, y0 - 6), caption, 3.5, 0.5)
            sheets.ordinates(_marks(view, 1, levels, joint), 1, behind.bounds)
            right, joint_y = plan.at(high)[0], view.at((0, joint))[1]
            sheets.datum("A", (right + 4, joint_y), (0, -8))
            sheets.line((x1, joint_y), (right + 6, joint_y))
        else:
            sheets.text((x1 + 6, (y0 + y1) / 2), caption, 3.5, 0.5, upright=True)


def _turned(section: shapely.Geometry, axis: int) -> shapely.Geometry:
    """The section across x stands upright beside the plan."""
    return section if axis else shapely.transform(section, lambda xy: xy[:, ::-1] * (-1, 1))


def draw_port_face(
    sheets: Sheets, layout: Structure, housing: Housing, both: Iterable[Piece]
) -> float:
    """Begin a sheet with the face of port 1. Returns the level where tables may start."""
    port = layout.ports[0]
    axis, flange = int(np.abs(port.normal).argmax()), housing.flange
    middle = np.delete(port.center_mm, axis)
    face_mm = next((r.face_mm for r in risers(layout) if r.port == 0), port.center_mm[axis])
    is_turned = bool(np.delete(port.e_direction, axis)[0])
    sides = flange.outline_mm[:: -1 if is_turned else 1] if flange else (2 * port.width_mm,) * 2
    halves = np.array(sides) / 2
    scale = _fitting_scale(2 * halves, _FACE_ROOM)
    sheets.begin("Port face and parts list", _scale_text(scale))
    x, y = np.array([MARGIN + 85, HEIGHT - MARGIN - 62]) - scale * middle
    view, window = View((x, y), scale), shapely.box(*(middle - halves), *(middle + halves))
    just_inside = face_mm - 1e-3 * port.normal[axis]
    for piece, grey in zip(both, (_GREY, 0.97), strict=True):
        sheets.draw(view.shown(piece.section(axis, just_inside) & window), THICK, grey=grey)
    places = [*(flange.screws_mm + flange.dowels_mm if flange else ()), (0.0, 0.0)]
    places += [(side * port.width_mm / 2, side * port.height_mm / 2) for side in (-1, 1)]
    bounds = view.shown(window).bounds
    for along in (0, 1):
        levels = (middle[along] + at[along ^ is_turned] for at in places)
        marks = _marks(view, along, levels, middle[along])
        sheets.ordinates(marks, along, bounds)
    y0 = bounds[1]
    name = f", flat, for {flange.name}" if flange else ""
    sheets.text((view.at(middle)[0], y0 - 6), f"Port face{name}; from the guide's centre", 3.5, 0.5)
    return y0 - 18


def long_view(sheets: Sheets, heading: str, outline: shapely.Polygon) -> View:
    """Begin a sheet, and draw this outline across its upper half."""
    view = _centred(outline, _LONG_ROOM, _LONG_CENTER)
    sheets.begin(heading, _scale_text(view.scale))
    sheets.draw(view.shown(outline), THICK, grey=_GREY)
    return view


def end_view(sheets: Sheets, caption: str, metal: shapely.Geometry) -> View:
    """A section, on the lower half of the sheet."""
    view = _centred(metal, _END_ROOM, _END_CENTER)
    for piece in shapely.get_parts(metal):
        sheets.hatch(view.shown(piece))
    below = _END_CENTER[0], view.shown(metal).bounds[1] - 6
    sheets.text(below, f"{caption}, scale {_scale_text(view.scale)}", 3.5, 0.5)
    return view


def ordinates(
    sheets: Sheets,
    view: View,
    outline: shapely.Polygon,
    across: Iterable[float],
    up: Iterable[float],
    tabulated: Iterable[tuple[float, float]] = (),
) -> None:
    """Ordinate dimensions above a view and to its left, and those of `tabulated` points if they fit."""
    points = list(tabulated)
    for axis, places in enumerate((across, up)):
        optional = _marks(view, axis, (point[axis] for point in points))
        sheets.ordinates(_marks(view, axis, places), axis, view.shown(outline).bounds, optional)


def slot(sheets: Sheets, view: View, hole: Hole, tag: str = "") -> None:
    """A slot that is seen along its axis, with a centre line that shows its direction."""
    outline, (first, last) = view.shown(hole.slot_outline), view.at(hole.slot_ends)
    sheets.draw(outline, 0.7 * THICK, grey=0.99)
    radius = view.scale * hole.diameter_mm / 2
    beyond = (radius + 2) * (last - first) / np.linalg.norm(last - first)
    sheets.line(first - beyond, last + beyond)
    if tag:
        sheets.text((outline.centroid.x, outline.bounds[3] + _TAG), tag, _TAG, 0.5)


def circle(sheets: Sheets, view: View, center: ArrayLike, diameter: float, tag: str = "") -> None:
    """A hole that is seen along its axis."""
    at, radius = view.at(center), view.scale * diameter / 2
    sheets.draw(shapely.Point(at).buffer(radius, quad_segs=8), 0.7 * THICK, grey=0.99)
    sheets.text(at + 0.6 + 0.8 * radius, tag, _TAG)


def _centred(shape: shapely.Geometry, room: ArrayLike, center: tuple[float, float]) -> View:
    low, high = np.reshape(shape.bounds, (2, 2))
    scale = _fitting_scale(high - low, room)
    x, y = center - scale * (low + high) / 2
    return View((x, y), scale)


def _figure_text(value: float) -> str:
    """A dimension as text, to 1 µm."""
    return f"{value:z.3f}" if abs(value) > 5e-4 else "0"


def _marks(view: View, axis: int, places: Iterable[float], origin: float = 0.0) -> dict[str, float]:
    """The figure of each coordinate, with its place along this axis of the sheet."""
    return {_figure_text(at - origin): view.at((at, at))[axis] for at in sorted(places)}


def _cuts(layout: Structure, housing: Housing) -> tuple[float, float]:
    """The x and the y of the sections: through a cavity, and a lid screw or a top feed."""
    x, y = (
        next(iter(_cavity_centers(layout)), None)
        or draw(layout).polygon().point_on_surface().coords[0]
    )
    if upright := risers(layout):
        x, y = upright[0].center.tolist()
        return x, y
    if isinstance(layout, SteppedGuide):
        y = 0.0
    if layout.ports[0].normal[0] or isinstance(layout, SteppedGuide):
        return min((at[0] for at in housing.screws_mm), key=lambda at: abs(at - x), default=x), y
    return x, min((at[1] for at in housing.screws_mm), key=lambda at: abs(at - y), default=y)


def _cavity_centers(layout: Structure) -> list[list[float]]:
    if not isinstance(layout, Layout):
        return []
    return [[layout.middle(span) for span in cavity.box] for cavity in layout.cavities]


def _wall_places(layout: Structure, axis: int) -> set[float]:
    """The coordinates along an axis that are worth an ordinate dimension."""
    if not isinstance(layout, Layout):
        edges = draw(layout).edges
        upright = (e for e in edges if abs((e.end.point - e.start.point)[axis]) < _SAME_MM)
        centers = (e.center for e in edges if e.center is not None and e.angle < 0)
        return {round(float(at[axis]), 6) for at in (*(e.start.point for e in upright), *centers)}
    if any(feed.jog for feed in layout.feeds):
        return set()
    boxes = [region.box for region in layout.regions.values()]
    boxes += [layout.passage(opening) for opening in layout.openings]
    return {end for box in boxes for end in layout.extent(box[axis])}


def _plan(
    sheets: Sheets, view: View, layout: Structure, piece: Piece, tags: Mapping[Hole, str]
) -> None:
    is_body = piece.is_lower
    slots = [shapely.Point(riser.center) for riser in risers(layout)]
    for plan, _, _ in sorted(piece.pockets, key=lambda prism: -prism[0].area):
        hidden = not is_body and not any(plan.contains(each) for each in slots)
        grey = 0.96 if hidden else _GREY
        sheets.draw(view.shown(plan), THICK / (1 + hidden), "hidden" if hidden else "solid", grey)
    for plan, _, top in piece.metal:
        hidden = top < piece.metal[0][2]
        sheets.draw(view.shown(plan), THICK / (1 + hidden), "hidden" if hidden else "solid")
    for hole in piece.holes:
        _hole_from_above(sheets, view, hole, is_hidden=is_body and hole.depth_mm[2] > 0)
    size, labels = min(1.2 * TEXT, view.scale * layout.guide.width_mm / 3), []
    for number, center in enumerate(_cavity_centers(layout) if is_body else (), start=1):
        labels.append((view.at(center) + size, str(number), False))
    for number, port in enumerate(layout.ports, start=1):
        inside = view.at(port.center_mm[:2]) - 1.5 * size * np.array(port.normal[:2])
        beside = size * np.abs(port.normal[1::-1]) * (1, -1)
        labels.append((inside + beside, f"P{number}", True))
    for at, words, bold in labels:
        sheets.text(at, words, size, 0.5, bold=bold)
    halves = [(at, _half_box(words, size)) for at, words, _ in labels]
    lettered = shapely.union_all([shapely.box(*(at - half), *(at + half)) for at, half in halves])
    lettered |= shapely.Point(np.add(*_datum_c(view, layout))).buffer(
        _DATUM_HALF, cap_style="square"
    )
    _tag_holes(sheets, view, piece, tags, lettered)


def _half_box(words: str, size: float) -> np.ndarray:
    """Half the width and the height that a label takes."""
    return size * np.array([0.34 * len(words), 0.45])


def _hole_from_above(sheets: Sheets, view: View, hole: Hole, is_hidden: bool) -> None:
    center, radius = view.at(hole.mouth_mm[:2]), view.scale * hole.diameter_mm / 2
    if is_hidden or not hole.is_upright:
        sheets.draw(view.shown(hole.plan), line="hidden")
    elif hole.is_slot:
        slot(sheets, view, hole)
    else:
        sheets.draw(shapely.Point(center).buffer(radius, quad_segs=6), 0.7 * THICK)
        if hole.thread:
            turns = np.exp(1j * np.linspace(0.2, 4.9, 18)) * view.scale * hole.widest_mm / 2
            sheets.line(*(center + np.column_stack([turns.real, turns.imag])))


def _tag_holes(
    sheets: Sheets, view: View, piece: Piece, tags: Mapping[Hole, str], lettered: shapely.Geometry
) -> None:
    """Put each upright hole's tag on that side of it where it covers the least.

    One that would print over other lettering is left out; the table has the hole's place.
    """
    edges = [
        view.shown(plan).boundary.buffer(THICK) for plan, _, _ in (*piece.metal, *piece.pockets)
    ]
    taken = shapely.union_all([*edges, *(view.shown(hole.plan) for hole in piece.holes)])
    by_width = sorted((each for each in piece.holes if each.is_upright), key=lambda h: h.widest_mm)
    ways = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
    units = ways / np.linalg.norm(ways, axis=1, keepdims=True)
    for tag, hole in {tags[hole]: hole for hole in by_width}.items():
        half = _half_box(tag, _TAG)
        reach = view.scale * hole.widest_mm / 2 + THICK
        centers = view.at(hole.mouth_mm[:2]) + reach * units + half * ways
        boxes = shapely.box(*(centers - half).T, *(centers + half).T)
        near = shapely.clip_by_rect(taken, *shapely.total_bounds(boxes)).buffer(0)
        covered = shapely.area(shapely.intersection(boxes, near)).round(2)
        covered[shapely.intersects(boxes, lettered)] = np.inf
        if np.isfinite(covered[best := covered.argmin()]):
            sheets.text(centers[best], tag, _TAG, 0.5)
            lettered |= boxes[best]


def _plan_figures(
    sheets: Sheets, view: View, layout: Structure, housing: Housing, piece: Piece
) -> None:
    """Ordinates of the outline, the pins, and the walls if they fit; and the two datums."""
    bounds, origin = np.reshape(housing.stock.bounds, (2, 2)), datums(layout)
    for axis in (0, 1):
        places = {*bounds[:, axis], origin[axis], *(at[axis] for at in housing.dowels_mm)}
        screws = {screw.center[axis].at(layout.dimensions) for screw in layout.screws}
        more = _wall_places(layout, axis) if piece.is_lower else screws
        marks, optional = (_marks(view, axis, each, origin[axis]) for each in (places, more))
        sheets.ordinates(marks, axis, view.shown(housing.stock).bounds, optional)
    center, (ahead, across) = view.at(origin), _datum_directions(layout)
    beside = center + across * ((view.at(bounds) - center) @ across).max()
    sheets.line(center, beside + 7 * across)
    sheets.datum("B", beside + 5 * across, -8 * ahead)
    inside, to_frame = _datum_c(view, layout)
    sheets.line(center, inside - 3 * ahead, line="center")
    sheets.datum("C", inside, to_frame)


def _datum_directions(layout: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The normals of B and of C."""
    port = layout.ports[0]
    ahead = np.array((port.e_direction if port.normal[2] else port.normal)[:2])
    return ahead, np.array([0.0, -1.0] if ahead[0] else [1.0, 0.0])


def _datum_c(view: View, layout: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Its foot on the sheet, and the vector to its frame."""
    ahead, across = _datum_directions(layout)
    inside = max(view.scale * layout.ports[0].width_mm / 2, 9)
    return view.at(datums(layout)) - inside * ahead, -7 * across
