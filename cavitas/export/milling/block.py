"""The outline of a milled block, and the flanges that fit on it."""

from collections.abc import Iterator
from enum import Enum, auto

import numpy as np
import shapely

from cavitas.core.blocks import (
    rim_mm,
)
from cavitas.core.flanges import Flange
from cavitas.core.guide import Guide
from cavitas.core.threads import METRIC
from cavitas.export.milling.holes import TUNING_SCREW, Hole
from cavitas.export.milling.port_faces import Boss, PortFace, plate_face, side_face
from cavitas.export.stock import stock_outline, trimmed
from cavitas.geometry.drawing.shapes import draw, risers
from cavitas.geometry.envelope import PortRoom
from cavitas.geometry.layout import Port
from cavitas.geometry.structure import Structure

OPEN_JOINT = (
    "the screwed joint is not pressure-tight unless it is sealed from outside, "
    "up to the gasket at each port face"
)

_SAME_MM = 1e-5

_TUNING_THREAD = 3
"""In diameters. Above that the lid is drilled clear, since a small tap reaches no further."""


class Room(Enum):
    """The outlines that are tried in turn, until the screws and the pins have room. Only very small parts need more than the first."""

    TRIMMED = auto()
    RECTANGLE = auto()
    AROUND_FLANGES = auto()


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


def stock_and_faces(
    layout: Structure, pocket: shapely.Polygon, room: Room
) -> tuple[shapely.Polygon, list[PortFace], list[str]]:
    """The outline, the ports that can take their flange, and a note on each that cannot."""
    guide, guides, rim = layout.guide, layout.port_guides, rim_mm(layout.guide)
    known = [each for each in guides if each.flange]
    notes = list(dict.fromkeys(note for own in known or guides for note in flange_notes(own)))
    levels, wanted = {riser.port: riser.face_mm for riser in risers(layout)}, {}
    for n, (port, own) in enumerate(zip(layout.ports, guides, strict=True)):
        use = f"port {n + 1} flange"
        if own.flange and port.normal[2]:
            wanted[n] = plate_face(port, own.flange, levels[n], use)
        elif own.flange:
            wanted[n] = side_face(port, own.flange, use, pocket.length, layout.joint_mm)
        elif known:
            notes.append(f"no flange pattern is known for port {n + 1}; its face is plain")
    access = max(PortRoom.of(each).seat_mm for each in known or [guide])
    center = layout.envelope.center_mm if layout.envelope else None
    plans = [face.boss.plan for face in wanted.values()]
    if room is Room.AROUND_FLANGES:
        on_the_lid = (each for n, each in wanted.items() if layout.ports[n].normal[2] > 0)
        plans += [each.footprint.buffer(rim, join_style="mitre") for each in on_the_lid]
    around = pocket, side_ports(layout), rim, access, guide.wall_mm, plans
    stock = stock_outline(*around, center)
    if not center and room is not Room.TRIMMED:
        stock = stock_outline(*around, stock.envelope.centroid.coords[0])
    elif not center:
        kept = shapely.union_all([pocket.buffer(rim, join_style="mitre", mitre_limit=1.5), *plans])
        stock = trimmed(stock, kept, 2 * rim)
    faces: list[PortFace] = []
    for n, face in wanted.items():
        is_clear = not any(_collide(face, other) for other in faces)
        is_clear &= not any(_breaks_in(h, layout) for h in (*face.body_holes, *face.lid_holes))
        is_clear &= not any(face.footprint.intersects(h.plan) for h in tuning_holes(layout, 0.0))
        holes = shapely.union_all([h.plan for h in (*face.body_holes, *face.lid_holes)])
        if is_clear and not stock.intersects(face.front) and stock.buffer(1e-6).covers(holes):
            faces.append(face)
        else:
            name = guides[n].flange.name  # type: ignore[union-attr]
            notes.append(f"the {name} holes do not fit at port {n + 1}; its face is plain")
    return stock, faces, notes


def _collide(first: PortFace, second: PortFace) -> bool:
    """Whether two flanges are in each other's way. One on the lid and one on the floor never are."""
    low, high = sorted((first.boss, second.boss), key=lambda boss: boss.top_mm)
    claims = (face.boss.plan.buffer(-1e-6) | face.front for face in (first, second))
    return low.top_mm > high.bottom_mm and bool(shapely.intersects(*claims))


def _breaks_in(hole: Hole, layout: Structure) -> bool:
    """Whether a hole in a side face would open into the pocket."""
    is_level = abs(hole.mouth_mm[2] - layout.depth_mm / 2) < (layout.depth_mm + hole.widest_mm) / 2
    return not hole.is_upright and is_level and hole.plan.intersects(draw(layout).polygon())


def fits_its_box(stock: shapely.Polygon, layout: Structure) -> bool:
    """True too if it has none."""
    box = layout.envelope.size_mm if layout.envelope else None
    return not box or bool((np.ptp(np.reshape(stock.bounds, (2, 2)), axis=0) <= box[:2]).all())


def within_stock(plan: shapely.Polygon, stock: shapely.Polygon) -> shapely.Polygon:
    """The part of a boss that stands on the stock, without the slivers that rounding leaves."""
    return plan if stock.buffer(_SAME_MM).covers(plan) else (plan & stock).simplify(_SAME_MM)


def plain_bosses(layout: Structure, stock: shapely.Polygon) -> Iterator[Boss]:
    """Around each port in the lid or the floor whose guide has no known flange."""
    for riser in risers(layout) if layout.guide.flange is None else ():
        plan = riser.plan(riser.steps[-1]).buffer(rim_mm(layout.guide), join_style="mitre")
        yield Boss(within_stock(plan, stock), min(riser.face_mm, 0), max(riser.face_mm, 0))


def side_ports(layout: Structure) -> list[Port]:
    """Those that are in neither the lid nor the floor."""
    return [port for port in layout.ports if port.normal[2] == 0]


def pocket_of(layout: Structure) -> shapely.Polygon:
    """The plan of all the air, with that of the ports in the lid and the floor."""
    pocket = draw(layout).polygon()
    upright = [riser.plan(riser.steps[-2]) for riser in risers(layout) if riser.is_bend]
    return shapely.union_all([pocket, *upright]).simplify(_SAME_MM) if upright else pocket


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
