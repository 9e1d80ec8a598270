"""What makes a field region into a real part: stock, flanges, screws and pins."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.blocks import (
    EDGE_GAP,
    LONG_REACH,
    USUAL_REACH,
    WALL_GAP,
    WEB_MM,
    floor_mm,
    joint_screw,
    least_lid_mm,
    rounded_up,
)
from cavitas.core.errors import SpecError
from cavitas.core.flanges import FLANGES, Flange
from cavitas.core.threads import Places, Screw
from cavitas.export.milling.block import (
    Room,
    fits_its_box,
    plain_bosses,
    pocket_of,
    side_ports,
    stock_and_faces,
    tuning_holes,
    within_stock,
)
from cavitas.export.milling.dowels import pressed_holes, sliding_holes
from cavitas.export.milling.holes import LID_SCREW, Hole
from cavitas.export.milling.port_faces import Boss, Ear, PortFace
from cavitas.export.stock import places_along
from cavitas.geometry.drawing.shapes import draw, port_strip, risers
from cavitas.geometry.structure import Structure

__all__ = ["FLANGES", "Flange", "Hole", "Housing", "Screw", "build_housing", "check_cutter"]

BODY_AND_LID, HALVES = ("body", "lid"), ("half_1", "half_2")

RELIEF_MM = 0.2
"""The depth of the relief: more than any lid is bent by its screws."""

_SCREW_GAP = 2.1
"""In screw diameters, between centres. It leaves room for adjacent socket heads."""

_FEWEST_SCREWS = 4

_LAND = 0.5
"""In screw diameters. The lid bears on this much beside each wall, and twice that at its edge."""

_STIFF_SPAN = 4
"""In lid thicknesses. A wall that is further from every screw may be left open as the lid bows."""

_THICKEST_LID = 0.75
"""In guide widths. Where screws are further apart than so thick a lid can span, it must be clamped."""

_TUNING_LID = 2.0
"""In diameters of a tuning screw: the least thread that holds its setting."""


@dataclass(frozen=True)
class Housing:
    """The block around a part. The ports lie in its faces.

    Attributes:
        plate_mm: The thickness of the floor, apart from the bosses; and `lid_mm` likewise.
        screw: That of the lid, at `screws_mm`. The pins at `dowels_mm` have its diameter.
        notes: What the user should know.
        ears: Where the joint steps over a flange's hole.
        relief: Where the lid's underside is cut back.
        names: Those of the two pieces, the lower first. A part in the E plane has two halves.
        bosses: Where the block is as high as a flange.
        takes_its_flanges: Whether each port with a known flange has the holes for it.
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
    bosses: tuple[Boss, ...] = ()
    takes_its_flanges: bool = True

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
    approaches = [port_strip(p, -radius, 3 * radius, p.plan_size_mm) for p in side_ports(layout)]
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
    # The steps of a bend have corners of their own, as large as their depth needs.
    over_slots = (riser for riser in risers(layout) if not riser.is_bend)
    in_lid = [step.top - step.bottom for riser in over_slots for step in riser.milled]
    depth, radius = max([layout.joint_mm, *in_lid]), layout.guide.cutter_radius_mm
    return depth if radius and round(depth / radius, 6) > USUAL_REACH else None


def build_housing(layout: Structure) -> Housing:
    """Size the stock, and place the flange holes, two dowel pins and as many lid screws as fit."""
    guide, height = layout.guide, layout.joint_mm
    screw, pocket = joint_screw(guide), pocket_of(layout)
    size, plate = screw.diameter_mm, floor_mm(guide, height)
    _check_ports(layout, pocket)
    depth, pitch = min(3 * size, height + plate - WEB_MM), max(0.9 * guide.width_mm, 3 * size)
    for room in Room:
        outline = stock_and_faces(layout, pocket, room)
        if room is Room.AROUND_FLANGES and not fits_its_box(outline[0], layout):
            break
        stock, faces, notes = outline
        taken = _taken(layout, faces, height - depth)
        places, dowels = _screws_and_dowels(stock, pocket, taken, faces, screw, pitch)
        if dowels and len(places) >= _FEWEST_SCREWS:
            break
    farthest = _farthest_wall_mm(pocket, places)
    bosses = tuple(replace(face.boss, plan=within_stock(face.boss.plan, stock)) for face in faces)
    lid = _lid_mm(layout, plate, farthest, bosses)
    notes += _shop_notes(layout, len(places), bool(dowels), lid, farthest)

    up = (0, 0, lid)
    body = [Hole((*at, height), (0, 0, -depth), screw.tap_mm, LID_SCREW, screw) for at in places]
    pins = [(*at, height) for at in dowels]
    body += pressed_holes(pins, (0, 0, -height - plate), size)
    body += [hole for face in faces for hole in face.body_holes]
    cover = [Hole((*at, height), up, screw.clearance_mm, LID_SCREW, through=True) for at in places]
    cover += sliding_holes(pins, up, size)
    cover += [*tuning_holes(layout, lid), *(hole for face in faces for hole in face.lid_holes)]
    holes, ears = (tuple(body), tuple(cover)), tuple(ear for face in faces for ear in face.ears)
    relief = _relief(stock, pocket, size) if pocket.interiors or farthest > 1.2 * pitch else ()
    flange, names = layout.port_guides[0].flange, HALVES if layout.is_side_view else BODY_AND_LID
    found = stock, plate, lid, screw, places, flange, *holes, tuple(notes), dowels, ears, relief
    all_fit = len(faces) == sum(bool(each.flange) for each in layout.port_guides)
    return Housing(*found, names, (*bosses, *plain_bosses(layout, stock)), all_fit)


def _taken(layout: Structure, faces: Sequence[PortFace], tips_mm: float) -> list[shapely.Polygon]:
    """Where no lid screw may stand: at a flange, or over a hole from the floor that reaches up to this z."""
    below = (hole for face in faces for hole in face.body_holes if hole.is_upright)
    taken = [face.footprint for face in faces]
    taken += [hole.plan for hole in below if hole.mouth_mm[2] + hole.length_mm + WEB_MM > tips_mm]
    for port in (each for each in layout.ports if each.normal[2] > 0):
        taken.append(
            shapely.Point(port.center_mm[:2]).buffer(port.width_mm / 2, cap_style="square")
        )
    return taken


def _lid_mm(layout: Structure, plate: float, farthest_mm: float, bosses: Sequence[Boss]) -> float:
    """As thick as its span between the screws needs, if a port in it and the box allow that."""
    guide, joint = layout.guide, layout.joint_mm
    if layout.is_side_view:
        return plate + layout.depth_mm - joint
    least = max([least_lid_mm(guide), *(_TUNING_LID * s.diameter_mm for s in layout.screws)])
    lid = rounded_up(min(farthest_mm / _STIFF_SPAN, _THICKEST_LID * guide.width_mm))
    if layout.envelope and layout.envelope.size_mm:
        lowest = min([-plate, *(boss.bottom_mm for boss in bosses)])
        lid = min(lid, math.floor(10 * (layout.envelope.size_mm[2] + lowest - joint)) / 10)
    lid = max(least, lid)
    return min([lid, *(round(r.face_mm - joint, 9) for r in risers(layout) if r.is_in_lid)])


def _screws_and_dowels(
    stock: shapely.Polygon,
    pocket: shapely.Polygon,
    taken: list[shapely.Polygon],
    faces: Sequence[PortFace],
    screw: Screw,
    pitch_mm: float,
) -> tuple[Places, Places]:
    """The screws are evenly spaced along the pocket and close to it, to press the joint shut.

    The pins go between them; or if there is no room, the screws go around the pins.
    """
    size, under_floor = screw.diameter_mm, [face.boss.plan for face in faces]
    # Where a flange on the lid covers the walls, the screws go around it.
    seats = [f.footprint for f in faces if f.lid_holes and f.front.is_empty]
    track = shapely.union_all([pocket, *seats]).buffer(WALL_GAP * size).boundary

    def screws(others: list[shapely.Polygon]) -> Places:
        return places_along(track & _free_area(stock, others, size), pitch_mm, _SCREW_GAP * size)

    def heads(places: Places) -> shapely.Polygon:
        return shapely.MultiPoint(places).buffer(screw.head_mm / 2 - size / 2)

    places = screws(taken)
    if dowels := _dowel_places(stock, pocket, [*taken, *under_floor, heads(places)], size):
        return places, dowels
    dowels = _dowel_places(stock, pocket, [*taken, *under_floor], size)
    fewer = screws([*taken, heads(dowels)])
    return (fewer, dowels) if len(fewer) >= _FEWEST_SCREWS else (places, ())


def _shop_notes(
    layout: Structure, screws: int, has_dowels: bool, lid_mm: float, farthest_mm: float
) -> Iterator[str]:
    radius = layout.guide.cutter_radius_mm
    if screws < _FEWEST_SCREWS:
        yield f"only {screws} lid screws fit; clamp or braze the lid"
    elif farthest_mm / lid_mm > _STIFF_SPAN:
        yield (
            f"some walls are {farthest_mm:.0f} mm from the nearest lid screw; clamp the middle of "
            "the lid, or solder it"
        )
    if not has_dowels:
        yield "no dowel pins fit; line the lid up by its outline"
    if radius == 0:
        yield "sharp inside corners cannot be made with an end mill"
    elif (deep := deep_cut_mm(layout) or 0) > LONG_REACH * radius:
        yield (
            f"a pocket is {deep / radius:.1f} cutter radii deep, and needs a long-reach cutter; "
            f"cutter_radius_mm = {rounded_up(deep / USUAL_REACH):g} would avoid that"
        )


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


def _dowel_places(
    stock: shapely.Polygon, pocket: shapely.Polygon, taken: list[shapely.Polygon], size: float
) -> Places:
    """Two distant pin positions, asymmetric if possible, so that the lid fits one way only."""
    free = _free_area(stock, taken, size) - pocket.buffer(WALL_GAP * size)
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
    return stock.buffer(-size) - shapely.union_all(taken).buffer(EDGE_GAP * size)
