"""What makes a field region into a real part: stock, flanges, screws and pins."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.errors import SpecError
from cavitas.core.flanges import FLANGES, GAP_MM, Flange
from cavitas.core.guide import Guide
from cavitas.core.threads import METRIC, Places, Screw
from cavitas.export.milling.dowels import pressed_holes, sliding_holes
from cavitas.export.milling.holes import LID_SCREW, TUNING_SCREW, Hole
from cavitas.export.milling.port_faces import Ear, PortFace, side_face, top_face
from cavitas.export.stock import places_along, stock_outline
from cavitas.geometry.drawing.shapes import draw, port_strip, risers
from cavitas.geometry.feed_routing import top_seat
from cavitas.geometry.layout import Port
from cavitas.geometry.structure import Structure

__all__ = ["FLANGES", "Flange", "Hole", "Housing", "Screw", "build_housing", "check_cutter"]

BODY_AND_LID, HALVES = ("body", "lid"), ("half_1", "half_2")

RELIEF_MM = 0.2
"""The depth of the relief: more than any lid is bent by its screws."""

OPEN_JOINT = (
    "the screwed joint is not pressure-tight unless it is sealed from outside, "
    "up to the gasket at each port face"
)

_WALL_GAP, _FLANGE_GAP, _SCREW_GAP = 1.3, 1.2, 2.1
"""In screw diameters, to a screw's centre. `_SCREW_GAP` leaves room for adjacent socket heads."""

_LAND = 0.5
"""In screw diameters. The lid bears on this much beside each wall, and twice that at its edge."""

_TUNING_THREAD = 3
"""In diameters. Above that the lid is drilled clear, since a small tap reaches no further."""

_USUAL_REACH = 8
"""In cutter radii. Shops cut four diameters deep with ordinary end mills.

A cutter bends with the cube of its length, so a longer one leaves tapered walls and chatter marks.
"""

_LONG_REACH = 12
"""In cutter radii. Long-reach cutters are stocked up to six diameters, so only more is warned of."""

_STIFF_SPAN = 4
"""In lid thicknesses. A wall that is further from every screw may be left open as the lid bows."""


@dataclass(frozen=True)
class Housing:
    """The block around a part. The ports lie in its faces.

    Attributes:
        plate_mm: The thickness of the floor.
        screw: That of the lid, at `screws_mm`. The pins at `dowels_mm` have its diameter.
        notes: What the user should know.
        ears: Where the joint steps over a flange's hole.
        relief: Where the lid's underside is cut back.
        names: Those of the two pieces, the lower first. A part in the E plane has two halves.
    """

    stock: shapely.Polygon
    plate_mm: float
    lid_mm: float
    screw: Screw
    screws_mm: Places
    flange: Flange | None
    body_holes: tuple[Hole, ...]
    lid_holes: tuple[Hole, ...]
    notes: tuple[str, ...]
    dowels_mm: Places = ()
    ears: tuple[Ear, ...] = ()
    relief: tuple[shapely.Polygon, ...] = ()
    names: tuple[str, str] = BODY_AND_LID

    @property
    def titles(self) -> tuple[str, str]:
        """The pieces as a sentence names them, such as `the body` or `half 1`."""
        first, second = (n.replace("_", " ") if n in HALVES else f"the {n}" for n in self.names)
        return first, second

    def __repr__(self) -> str:
        x0, y0, x1, y1 = self.stock.bounds
        return f"<Housing: {x1 - x0:.1f} × {y1 - y0:.1f} mm, {len(self.screws_mm)} {self.screw.name} screws>"


def check_cutter(layout: Structure) -> None:
    """Roll the cutter through the drawn shape, and raise `SpecError` if it misses any of it."""
    radius = layout.guide.cutter_radius_mm
    if radius == 0:
        return
    pocket = draw(layout).polygon()
    approaches = [port_strip(p, -radius, 3 * radius, p.plan_size_mm) for p in _side_ports(layout)]
    centers = shapely.union_all([pocket, *approaches]).buffer(-0.99 * radius)
    missed = pocket - centers.buffer(1.01 * radius)
    if missed.area > 1e-4 * radius**2:
        where = missed.representative_point()
        raise SpecError(
            f"waveguide.cutter_radius_mm: a cutter of radius {radius:g} mm cannot reach "
            f"x = {where.x:.2f}, y = {where.y:.2f} mm; use a smaller one"
        )


def deep_cut_mm(layout: Structure) -> float | None:
    """The depth of the deepest pocket in body or lid, if an ordinary cutter does not reach it."""
    in_lid = [step.top - step.bottom for riser in risers(layout) for step in riser.steps[:2]]
    depth, radius = max([layout.joint_mm, *in_lid]), layout.guide.cutter_radius_mm
    return depth if radius and round(depth / radius, 6) > _USUAL_REACH else None


def joint_screw(guide: Guide) -> Screw:
    """The screws that hold a part in this guide together."""
    width = guide.width_mm
    return METRIC[2 if width < 9 else 3 if width < 30 else 4 if width < 60 else 6]


def flange_notes(guide: Guide) -> list[str]:
    """What the user should know if the flange is unknown, in doubt or sealed."""
    if (flange := guide.flange) is None:
        return ["no flange pattern is known for this guide; the port faces are plain"]
    doubt = f"the {flange.name} pattern {flange.doubt}; check it against the mating flange"
    notes = [doubt] if flange.doubt else []
    if flange.flat_name:
        notes += [groove_note(flange), OPEN_JOINT]
    return notes


def groove_note(flange: Flange) -> str:
    """For a sealed flange, whose groove is not made."""
    return (
        f"the port faces have the holes of {flange.name}, but are flat like {flange.flat_name}; "
        "the groove and the gasket must be in the mating flange"
    )


def build_housing(layout: Structure) -> Housing:
    """Size the stock, and place the flange holes, two dowel pins and as many lid screws as fit."""
    guide, flange = layout.guide, layout.port_guides[0].flange
    width, height = guide.width_mm, layout.joint_mm
    screw = joint_screw(guide)
    size, pocket = screw.diameter_mm, draw(layout).polygon()
    _check_ports(layout, pocket)
    rim, plate = 3.5 * size, max(2.5 * size, width / 8)
    for port, own in _flanges(layout):
        beyond = np.subtract(own.outline_mm, (port.width_mm, port.height_mm)) / 2
        in_plan, upright = beyond[:: -1 if port.is_on_edge else 1].tolist()
        upright -= (layout.depth_mm - port.width_mm) / 2 * port.is_on_edge
        rim, plate = max(rim, in_plan), max(plate, upright)
    tops = (round(riser.steps[1].top - height, 9) for riser in risers(layout))
    lid = max(tops, default=plate + layout.depth_mm - height if layout.is_side_view else plate)
    stock = _stock(layout, pocket, rim)
    faces, notes = _port_faces(layout, stock, height + lid)

    taken = [face.footprint for face in faces]
    for port in (each for each in layout.ports if each.normal[2]):
        taken.append(shapely.Point(port.center_mm[:2]).buffer(width / 2, cap_style="square"))
    pitch = max(0.9 * width, 3 * size)
    # The screws are evenly spaced along the pocket and close to it, to press the joint shut.
    track = pocket.buffer(_WALL_GAP * size).boundary & _free_area(stock, taken, size)
    places = places_along(track, pitch, _SCREW_GAP * size)
    heads = shapely.MultiPoint(places).buffer(screw.head_mm / 2 - size / 2)
    dowels = _dowel_places(stock, pocket, [*taken, heads], size)
    farthest = _farthest_wall_mm(pocket, places)
    if len(places) < 4:
        notes.append(f"only {len(places)} lid screws fit; clamp or braze the lid")
    elif farthest > _STIFF_SPAN * lid:
        notes.append(
            f"some walls are {farthest:.0f} mm from the nearest lid screw; clamp the middle of "
            "the lid, or solder it"
        )
    if not dowels:
        notes.append("no dowel pins fit; line the lid up by its outline")
    if guide.cutter_radius_mm == 0:
        notes.append("sharp inside corners cannot be made with an end mill")
    elif (deep := deep_cut_mm(layout) or 0) > _LONG_REACH * guide.cutter_radius_mm:
        enough = math.ceil(round(10 * deep / _USUAL_REACH, 6)) / 10
        notes.append(
            f"a pocket is {deep / guide.cutter_radius_mm:.1f} cutter radii deep, and needs a "
            f"long-reach cutter; cutter_radius_mm = {enough:g} would avoid that"
        )

    depth, up = min(3 * size, height + plate / 2), (0, 0, lid)
    body = [Hole((*at, height), (0, 0, -depth), screw.tap_mm, LID_SCREW, screw) for at in places]
    pins = [(*at, height) for at in dowels]
    body += pressed_holes(pins, (0, 0, -height - plate), size)
    body += [hole for face in faces for hole in face.body_holes]
    cover = [Hole((*at, height), up, screw.clearance_mm, LID_SCREW, through=True) for at in places]
    cover += sliding_holes(pins, up, size)
    cover += [*tuning_holes(layout, lid), *(hole for face in faces for hole in face.lid_holes)]
    holes, ears = (tuple(body), tuple(cover)), tuple(ear for face in faces for ear in face.ears)
    relief = _relief(stock, pocket, size) if pocket.interiors or farthest > 1.2 * pitch else ()
    found = stock, plate, lid, screw, places, flange, *holes, tuple(notes), dowels, ears, relief
    return Housing(*found, HALVES if layout.is_side_view else BODY_AND_LID)


def _flanges(layout: Structure) -> list[tuple[Port, Flange]]:
    """Each port that has a flange, with that flange."""
    found = zip(layout.ports, layout.port_guides, strict=True)
    return [(port, guide.flange) for port, guide in found if guide.flange]


def _check_ports(layout: Structure, pocket: shapely.Polygon) -> None:
    """Raise `SpecError` for a port that cannot lie in a face of the block."""
    for number, port in enumerate(layout.ports, start=1):
        fault = f"geometry.ports: port {number}"
        if np.count_nonzero(port.normal) > 1:
            raise SpecError(f"{fault} is slanted; the faces of a milled block lie along x and y")
        if not port.normal[2] and pocket.intersects(
            port_strip(port, 1e-3, pocket.length, port.plan_size_mm)
        ):
            raise SpecError(f"{fault} faces the part itself, so no guide can be joined to it")


def _side_ports(layout: Structure) -> list[Port]:
    return [port for port in layout.ports if port.normal[2] == 0]


def _stock(layout: Structure, pocket: shapely.Polygon, rim: float) -> shapely.Polygon:
    guide, flange = layout.guide, layout.guide.flange
    # A flange on the lid may reach further than the rim around its cavity.
    seats = [
        top_seat(port, flange).buffer(0.5 - rim, join_style="mitre")
        for port in layout.ports
        if flange and port.normal[2]
    ]
    plain = guide.width_mm + 2 * rim + GAP_MM
    access = max((own.seat_mm for _, own in _flanges(layout)), default=plain)
    content = shapely.union_all([pocket, *seats])
    return stock_outline(content, _side_ports(layout), rim, access, guide.wall_mm)


def _port_faces(
    layout: Structure, stock: shapely.Polygon, top_mm: float
) -> tuple[list[PortFace], list[str]]:
    """Those that can take their flange, and a note on each that cannot."""
    faces: list[PortFace] = []
    guides = layout.port_guides
    known = [each for each in guides if each.flange]
    notes = list(dict.fromkeys(note for guide in known or guides for note in flange_notes(guide)))
    for number, (port, guide) in enumerate(zip(layout.ports, guides, strict=True), start=1):
        if (flange := guide.flange) is None:
            notes += [f"no flange pattern is known for port {number}; its face is plain"] * bool(
                known
            )
            continue
        use = f"port {number} flange"
        if port.normal[2]:
            face = top_face(port, flange, top_mm, use)
        else:
            face = side_face(port, flange, use, stock.length, layout.joint_mm)
        claimed = face.footprint | face.front
        crowded = any(claimed.intersects(other.footprint | other.front) for other in faces)
        crowded = crowded or any(
            _breaks_in(hole, layout) for hole in (*face.body_holes, *face.lid_holes)
        )
        if crowded or stock.intersects(face.front) or not stock.buffer(1e-6).covers(face.footprint):
            notes.append(f"the {flange.name} holes do not fit at port {number}; its face is plain")
        else:
            faces.append(face)
    return faces, notes


def _breaks_in(hole: Hole, layout: Structure) -> bool:
    """Whether a hole in a side face would open into the pocket."""
    is_level = abs(hole.mouth_mm[2] - layout.depth_mm / 2) < (layout.depth_mm + hole.widest_mm) / 2
    return not hole.is_upright and is_level and hole.plan.intersects(draw(layout).polygon())


def tuning_holes(layout: Structure, lid_mm: float) -> Iterator[Hole]:
    """Those for the tuning screws, in a lid of this thickness."""
    height = layout.guide.height_mm
    for each in layout.screws:
        screw, use = METRIC[each.diameter_mm], f"{TUNING_SCREW} {each.name}"
        x, y = (round(place.at(layout.dimensions), 6) for place in each.center)
        tapped = min(_TUNING_THREAD * screw.diameter_mm, lid_mm)
        yield Hole((x, y, height), (0, 0, tapped), screw.tap_mm, use, screw, through=True)
        if tapped < lid_mm:
            yield Hole((x, y, height + lid_mm), (0, 0, tapped - lid_mm), screw.clearance_mm, use)


def _dowel_places(
    stock: shapely.Polygon, pocket: shapely.Polygon, taken: list[shapely.Polygon], size: float
) -> Places:
    """Two distant pin positions, asymmetric if possible, so that the lid fits one way only."""
    free = _free_area(stock, taken, size) - pocket.buffer(_WALL_GAP * size)
    points = np.round(shapely.get_coordinates(free.segmentize(size / 2)), 1)
    if len(points) < 2:
        return ()
    middle = np.reshape(stock.bounds, (2, 2)).mean(axis=0)
    first = points[np.linalg.norm(points - middle, axis=1).argmax()]
    mirror_images = middle + (first - middle) * np.array([(-1, -1), (-1, 1), (1, -1)])
    spans = np.linalg.norm(points - first, axis=1)
    spans[KDTree(mirror_images).query(points)[0] < size] /= 2
    (x0, y0), (x1, y1) = first.tolist(), points[spans.argmax()].tolist()
    return ((x0, y0), (x1, y1)) if spans.max() > _SCREW_GAP * size else ()


def _farthest_wall_mm(pocket: shapely.Polygon, screws: Places) -> float:
    """The largest distance from any wall to its nearest lid screw."""
    if not screws:
        return math.inf
    walls = shapely.get_coordinates(pocket.boundary.segmentize(math.sqrt(pocket.area) / 20))
    return float(KDTree(screws).query(walls)[0].max())


def _relief(
    stock: shapely.Polygon, pocket: shapely.Polygon, size: float
) -> tuple[shapely.Polygon, ...]:
    """The areas where the lid is relieved, so that all the screws' force goes through the walls.

    The walls then compress by some microns, and the lid closes on islands and irises too.
    """
    land, radius = _LAND * size, size / 2
    free = stock.buffer(-2 * land, join_style="mitre") - pocket.buffer(land, join_style="mitre")
    core = free.buffer(-radius, join_style="mitre").simplify(land / 10)
    pieces = shapely.get_parts(core.buffer(radius, quad_segs=2))
    return tuple(piece for piece in pieces if piece.area > (4 * radius) ** 2)


def _free_area(
    stock: shapely.Polygon, taken: list[shapely.Polygon], size: float
) -> shapely.Polygon:
    return stock.buffer(-size) - shapely.union_all(taken).buffer(_FLANGE_GAP * size)
