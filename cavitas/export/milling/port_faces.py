"""A flange's holes in a port's face, and the raised blocks (ears) that keep them off the joint."""

from dataclasses import dataclass

import numpy as np
import shapely

from cavitas.core.blocks import SEAT_RIM_MM, WEB_MM, boss_mm
from cavitas.core.fits import FLANGE_PIN_HOLE_FIT, FLANGE_PIN_HOLE_MM
from cavitas.core.flanges import Flange
from cavitas.export.milling.holes import Hole
from cavitas.geometry.drawing.shapes import port_points, port_strip
from cavitas.geometry.feed_routing import top_seat
from cavitas.geometry.layout import Port

EAR_GAP_MM = 0.1
"""The lid's recess clears an ear by this, so that the lid rests on the walls alone."""

_PIN_DEPTH_MM = 4.5
"""For the pins of a round flange. They are loose in their holes, and trap no air."""


@dataclass(frozen=True)
class Ear:
    """A block that stands up from the body into the lid, so that the joint passes over a hole.

    `box` reaches out past the port's face, where the stock cuts it off. Its corners are rounded.
    """

    box: tuple[float, float, float, float]
    radius_mm: float
    top_mm: float

    @property
    def plan(self) -> shapely.Polygon:
        """As seen from above."""
        core = shapely.box(*self.box).buffer(-self.radius_mm, join_style="mitre")
        return core.buffer(self.radius_mm, quad_segs=6)

    @property
    def recess(self) -> "Ear":
        """What is milled from the lid for it."""
        x0, y0, x1, y1 = (np.array(self.box) + EAR_GAP_MM * np.array([-1, -1, 1, 1])).tolist()
        return Ear((x0, y0, x1, y1), self.radius_mm + EAR_GAP_MM, self.top_mm + EAR_GAP_MM)


@dataclass(frozen=True)
class Boss:
    """The metal that holds a flange. It stands out of the floor or the lid where those are thinner."""

    plan: shapely.Polygon
    bottom_mm: float
    top_mm: float


@dataclass(frozen=True)
class PortFace:
    """The features that a flange needs in the housing.

    `footprint` is the plan area where no lid screw may stand, and `front` that where no metal may.
    """

    footprint: shapely.Polygon
    front: shapely.Polygon
    body_holes: tuple[Hole, ...]
    lid_holes: tuple[Hole, ...]
    boss: Boss
    ears: tuple[Ear, ...] = ()


def plate_face(port: Port, flange: Flange, face_mm: float, use: str) -> PortFace:
    """The face for a flange on the lid or the floor, at this z."""
    holes = tuple(flange_holes(np.array([*port.center_mm[:2], face_mm]), port, flange, use))
    seat, nothing = top_seat(port, flange), shapely.Polygon()
    boss = Boss(seat.buffer(SEAT_RIM_MM, join_style="mitre"), min(face_mm, 0), max(face_mm, 0))
    if port.normal[2] > 0:
        return PortFace(seat, nothing, (), holes, boss)
    return PortFace(nothing, nothing, holes, (), boss)


def side_face(port: Port, flange: Flange, use: str, far_mm: float, joint: float) -> PortFace:
    """The face for a flange that spans the joint, which lies at this z."""
    body: list[Hole] = []
    lid: list[Hole] = []
    ears: list[Ear] = []
    for hole in flange_holes(np.array(port.center_mm), port, flange, use):
        level, half = hole.mouth_mm[2], hole.widest_mm / 2 + WEB_MM
        (lid if level >= joint + half else body).append(hole)
        if abs(level - joint) < half:
            (nx, ny, _), radius = port.normal, hole.widest_mm / 2
            across = float(np.subtract(hole.mouth_mm, port.center_mm) @ [-ny, nx, 0])
            corners = [(-hole.length_mm - WEB_MM, across - half), (2 * radius, across + half)]
            box = shapely.MultiPoint(port_points(port, corners)).bounds
            ears.append(Ear(box, radius, round(level + half, 2)))
    depth, level = boss_mm(flange) + (EAR_GAP_MM if ears else 0), port.center_mm[2]
    in_plan, upright = flange.outline_mm[:: -1 if port.is_on_edge else 1]
    boss = Boss(port_strip(port, -depth, 0, in_plan), level - upright / 2, level + upright / 2)
    front = port_strip(port, 1e-3, far_mm, in_plan)
    return PortFace(boss.plan, front, tuple(body), tuple(lid), boss, tuple(ears))


def flange_holes(center: np.ndarray, port: Port, flange: Flange, use: str) -> list[Hole]:
    """The holes for a flange's screws and pins, in a face centred at `center`."""
    normal, up = np.array(port.normal), np.array(port.e_direction)
    screws = (flange.screws_mm, flange.depth_mm, flange.screw.tap_mm, "screw", flange.screw, "")
    pins = (flange.dowels_mm, _PIN_DEPTH_MM, FLANGE_PIN_HOLE_MM, "pin", None, FLANGE_PIN_HOLE_FIT)
    holes = []
    for places, length, diameter, name, thread, fit in (screws, pins):
        for u, v in places:
            ends = [center + u * np.cross(up, normal) + v * up, 0.0 - length * normal]
            mouth, depth = map(tuple, np.round(ends, 6).tolist())
            holes.append(Hole(mouth, depth, diameter, f"{use} {name}", thread, fit))
    return holes
