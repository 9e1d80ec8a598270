"""What makes a field region into a real part: stock, lid screws and flange holes."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from cavitas.core.errors import SpecError
from cavitas.export.stock import stock_outline
from cavitas.geometry.drawing.shapes import draw, port_strip, risers
from cavitas.geometry.layout import Layout, Port


@dataclass(frozen=True)
class Screw:
    """An ISO metric screw: its diameter, tapping drill and clearance drill."""

    diameter_mm: float
    tap_mm: float
    clearance_mm: float

    @property
    def name(self) -> str:
        """Such as M3."""
        return f"M{self.diameter_mm:g}"


_M2, _M3 = Screw(2, 1.6, 2.4), Screw(3, 2.5, 3.4)
_M4, _M6 = Screw(4, 3.3, 4.5), Screw(6, 5.0, 6.6)


@dataclass(frozen=True)
class Flange:
    """A square flange whose four holes are `across_mm` apart along the broad wall."""

    name: str
    side_mm: float
    across_mm: float
    up_mm: float
    screw: Screw


FLANGES = {
    "WR112": Flange("UBR84", 47.8, 34.34, 37.44, _M4),
    "WR90": Flange("UBR100", 41.4, 30.98, 32.52, _M4),
    "WR75": Flange("UBR120", 38.1, 26.42, 28.5, _M4),
    "WR62": Flange("UBR140", 33.3, 25.26, 24.28, _M4),
    "WR42": Flange("UBR220", 22.4, 16.26, 17.02, _M3),
    "WR34": Flange("UBR260", 22.1, 15.0, 15.8, _M3),
    "WR28": Flange("UBR320", 19.1, 12.7, 13.46, _M3),
}
"""The square cover flanges of IEC 60154-2. None of their holes falls on the lid's joint."""


@dataclass(frozen=True)
class Hole:
    """A drilled hole, from `mouth_mm` along `depth_mm`."""

    mouth_mm: tuple[float, float, float]
    depth_mm: tuple[float, float, float]
    diameter_mm: float


@dataclass(frozen=True)
class Housing:
    """The block around a part. The ports lie in its faces."""

    stock: shapely.Polygon
    plate_mm: float
    lid_mm: float
    screw: Screw
    screws_mm: tuple[tuple[float, float], ...]
    flange: Flange | None
    body_holes: tuple[Hole, ...]
    lid_holes: tuple[Hole, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        x0, y0, x1, y1 = self.stock.bounds
        return f"<Housing: {x1 - x0:.1f} × {y1 - y0:.1f} mm, {len(self.screws_mm)} {self.screw.name} screws>"


def check_cutter(layout: Layout) -> None:
    """Roll the cutter through the drawn shape, and raise `SpecError` if it misses any of it."""
    radius = layout.guide.cutter_radius_mm
    if radius == 0:
        return
    pocket = draw(layout).polygon()
    approaches = [
        port_strip(port, -radius, 3 * radius, port.width_mm) for port in _side_ports(layout)
    ]
    centers = shapely.union_all([pocket, *approaches]).buffer(-0.99 * radius)
    missed = pocket - centers.buffer(1.01 * radius)
    if missed.area > 1e-4 * radius**2:
        where = missed.representative_point()
        raise SpecError(
            f"waveguide.cutter_radius_mm: a cutter of radius {radius:g} mm cannot reach "
            f"x = {where.x:.2f}, y = {where.y:.2f} mm; use a smaller one"
        )


def build_housing(layout: Layout) -> Housing:
    """Size the stock, and place the flange holes and as many lid screws as fit."""
    guide = layout.guide
    width, height = guide.width_mm, guide.height_mm
    screw = _M2 if width < 9 else _M3 if width < 30 else _M4 if width < 60 else _M6
    flange = FLANGES.get(guide.size or "")
    pocket = draw(layout).polygon()
    rim, plate = 3.5 * screw.diameter_mm, max(2.5 * screw.diameter_mm, width / 8)
    if flange:
        rim, plate = (
            max(rim, (flange.side_mm - width) / 2),
            max(plate, (flange.side_mm - height) / 2),
        )
    lid = max((round(riser.steps[1].top - height, 9) for riser in risers(layout)), default=plate)
    # A flange on the lid may reach further than the rim around its cavity.
    seats = [
        shapely.Point(port.center_mm[:2]).buffer(flange.side_mm / 2 + 0.5 - rim, cap_style="square")
        for port in layout.ports
        if flange and port.normal[2]
    ]
    content = shapely.union_all([pocket, *seats])
    stock = stock_outline(content, _side_ports(layout), rim, width + 2 * rim, guide.wall_mm)

    notes: list[str] = []
    holes: list[Hole] = []
    taken = shapely.Polygon()
    for number, port in enumerate(layout.ports if flange else (), start=1):
        assert flange is not None
        upright = port.normal[2] > 0
        footprint, drilled = (
            _top_flange_holes(port, flange, height + lid)
            if upright
            else _flange_holes(port, flange)
        )
        if stock.buffer(1e-6).contains(footprint) and not taken.intersects(footprint):
            taken, holes = taken | footprint, holes + drilled
        else:
            notes.append(f"the {flange.name} holes do not fit at port {number}; its face is plain")
    if not flange:
        notes.append("no square flange pattern is known for this guide; the port faces are plain")
    if guide.cutter_radius_mm == 0:
        notes.append("sharp inside corners cannot be made with an end mill")
    elif height > 12 * guide.cutter_radius_mm:
        reach = height / (2 * guide.cutter_radius_mm)
        notes.append(
            f"the pocket is {reach:.0f} cutter diameters deep; it needs a long-reach cutter"
        )

    for port in layout.ports:
        if port.normal[2]:
            taken |= shapely.Point(port.center_mm[:2]).buffer(width / 2, cap_style="square")
    places = _screw_places(
        stock, pocket, taken, screw, pitch=max(0.9 * width, 3 * screw.diameter_mm)
    )
    if len(places) < 4:
        notes.append(f"only {len(places)} lid screws fit; clamp or braze the lid")
    depth = min(3 * screw.diameter_mm, height + plate / 2)
    return Housing(
        stock,
        plate,
        lid,
        screw,
        places,
        flange,
        (
            *(Hole((x, y, height), (0, 0, -depth), screw.tap_mm) for x, y in places),
            *(hole for hole in holes if hole.mouth_mm[2] < height / 2),
        ),
        (
            *(Hole((x, y, height), (0, 0, lid), screw.clearance_mm) for x, y in places),
            *(hole for hole in holes if hole.mouth_mm[2] > height / 2),
        ),
        tuple(notes),
    )


def _side_ports(layout: Layout) -> list[Port]:
    return [port for port in layout.ports if port.normal[2] == 0]


def _top_flange_holes(port: Port, flange: Flange, top: float) -> tuple[shapely.Polygon, list[Hole]]:
    """The seat of a flange on the lid, where no screw head may stand, and its holes."""
    (x, y, _), (ex, ey, _) = port.center_mm, port.e_direction
    holes = [
        Hole(
            (x + ex * up - ey * side, y + ey * up + ex * side, top),
            (0, 0, -2 * flange.screw.diameter_mm),
            flange.screw.tap_mm,
        )
        for side in (-flange.across_mm / 2, flange.across_mm / 2)
        for up in (-flange.up_mm / 2, flange.up_mm / 2)
    ]
    return shapely.Point(x, y).buffer(flange.side_mm / 2, cap_style="square"), holes


def _flange_holes(port: Port, flange: Flange) -> tuple[shapely.Polygon, list[Hole]]:
    """The plan area that a flange's tapped holes claim, and the holes."""
    depth = 2 * flange.screw.diameter_mm
    (x, y, z), (nx, ny, _) = port.center_mm, port.normal
    holes = [
        Hole(
            (x - ny * side, y + nx * side, z + up),
            (-nx * depth, -ny * depth, 0),
            flange.screw.tap_mm,
        )
        for side in (-flange.across_mm / 2, flange.across_mm / 2)
        for up in (-flange.up_mm / 2, flange.up_mm / 2)
    ]
    return port_strip(port, -depth, 0, flange.across_mm + 1.5 * flange.screw.diameter_mm), holes


def _screw_places(
    stock: shapely.Polygon,
    pocket: shapely.Polygon,
    taken: shapely.Polygon,
    screw: Screw,
    pitch: float,
) -> tuple[tuple[float, float], ...]:
    """Evenly spaced along the pocket and as near to it as they may be, to press the joint shut."""
    size = screw.diameter_mm
    room = stock.buffer(-size) - taken.buffer(1.2 * size)
    track = shapely.line_merge(pocket.buffer(1.3 * size).boundary & room)
    places: list[tuple[float, float]] = []
    for line in shapely.get_parts(track):
        gaps = math.ceil(line.length / pitch) if line.length > 2.2 * size else 0
        if line.is_empty:
            continue
        for share in np.linspace(0, 1, gaps + 1) if gaps else [0.5]:
            point = line.interpolate(share, normalized=True)
            place = (round(point.x, 2), round(point.y, 2))
            if all(math.dist(place, other) > 2.1 * size for other in places):
                places.append(place)
    return tuple(places)
