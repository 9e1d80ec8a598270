"""The housing of a septum filter: two halves split in the E-plane, with the foil between them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from cavitas.core.blocks import WEB_MM, joint_screw
from cavitas.core.threads import Places, Screw
from cavitas.export.milling.block import flange_notes
from cavitas.export.milling.dowels import pressed_holes, sliding_holes
from cavitas.export.milling.holes import JOINT_SCREW, Hole
from cavitas.export.milling.port_faces import flange_holes
from cavitas.geometry.layout import Layout

_SCREW_ROW, _PIN_ROW, _RIM = 1.3, 3.0, 4.5
"""In screw diameters from the guide's broad walls: the screws, the pins and the outside."""

_BACK_WALL, _TAP_DEPTH = 2.5, 3.0
"""In screw diameters: the metal behind the channel, and the depth of the tapped holes."""

_FLANGE_GAP = 1.2
"""In screw diameters, from the end of a flange's holes to the first screw."""


@dataclass(frozen=True)
class SplitBlock:
    """Half 1 lies toward +y and is drilled through. Half 2 is tapped, and holds the pins.

    Attributes:
        stock: Both halves and the foil, from above.
        face: The outline of the joint, as (x, z).
        foil: The outline of the foil, without its round holes and its slot.
        screw: The screw at each (x, z) of `screws_mm`. The pins at `dowels_mm` have its diameter.
        holes: The holes in each half.
        in_the_joint: The flanges' holes that cut both halves.
        notes: Remarks for the user.
    """

    stock: shapely.Polygon
    face: shapely.Polygon
    foil: shapely.Polygon
    screw: Screw
    screws_mm: Places
    dowels_mm: Places
    holes: tuple[tuple[Hole, ...], ...]
    in_the_joint: tuple[Hole, ...]
    notes: tuple[str, ...]

    @property
    def foil_holes(self) -> list[tuple[tuple[float, float], float]]:
        """The centre and diameter of each round hole in the foil."""
        screws = [(place, self.screw.clearance_mm) for place in self.screws_mm]
        return [*screws, (self.dowels_mm[0], self.screw.diameter_mm)]

    @property
    def foil_slot(self) -> Hole:
        """The slot for the second pin, which the foil shares with half 1."""
        return next(hole for hole in self.holes[0] if hole.is_slot)

    @property
    def sizes_mm(self) -> tuple[float, float, float]:
        """The overall size along x, y and z."""
        _, low, length, high = self.face.bounds
        return length, 2 * self.stock.bounds[3], high - low

    def __str__(self) -> str:
        return (
            "The block is {:.2f} × {:.2f} × {:.2f} mm. ".format(*self.sizes_mm)
            + f"Its halves, half_1.step and half_2.step, clamp the foil with {len(self.screws_mm)} "
            f"{self.screw.name} screws. foil.dxf is for the etcher, and drawing.pdf for both shops."
        )

    def __repr__(self) -> str:
        return "<SplitBlock: {:.1f} × {:.1f} × {:.1f} mm>".format(*self.sizes_mm)


def split_block(layout: Layout) -> SplitBlock:
    """The housing and foil of a layout with septa."""
    guide, flange, screw = layout.guide, layout.guide.flange, joint_screw(layout.guide)
    size, height, length = screw.diameter_mm, guide.height_mm, layout.ports[1].center_mm[0]
    outline = flange.outline_mm if flange else (0.0, 0.0)
    half = max(outline[0] / 2, guide.width_mm / 2 + _BACK_WALL * size)
    rim = max((outline[1] - height) / 2, _RIM * size)
    first = (flange.depth_mm if flange else 0.0) + _FLANGE_GAP * size
    gaps = math.ceil((length - 2 * first) / max(0.9 * guide.width_mm, 3 * size))
    along = np.linspace(first, length - first, max(gaps, 1) + 1).round(2).tolist()
    rows = (round(-_SCREW_ROW * size, 2), round(height + _SCREW_ROW * size, 2))
    screws = tuple((x, z) for z in rows for x in along)
    pins = tuple(
        (round((along[n] + along[n + 1]) / 2, 2), round(z, 2))
        for n, z in ((0, -_PIN_ROW * size), (-2, height + _PIN_ROW * size))
    )
    flanges = []
    for number, port in enumerate(layout.ports, start=1):
        if flange:
            flanges += flange_holes(np.array(port.center_mm), port, flange, f"port {number} flange")
    joint, holes = guide.wall_mm / 2, []
    cutting = [each for each in flanges if abs(each.mouth_mm[1]) < joint + each.widest_mm / 2]
    for side in (1, -1):
        origin, outward = (0, 0, 0), (0, side * (half - joint), 0)
        through = Hole(origin, outward, screw.clearance_mm, JOINT_SCREW, through=True)
        tapped = Hole(origin, (0, -_TAP_DEPTH * size, 0), screw.tap_mm, JOINT_SCREW, screw)
        for_screw, for_pins = (through, sliding_holes) if side > 0 else (tapped, pressed_holes)
        own = [replace(for_screw, mouth_mm=(x, side * joint, z)) for x, z in screws]
        own += for_pins([(x, side * joint, z) for x, z in pins], outward, size)
        holes.append((*own, *(h for h in flanges if h in cutting or side * h.mouth_mm[1] > 0)))
    outside = shapely.box(0, -rim, length, height + rim)
    # The foil is open over the whole height of each cavity and feed.
    spans = [layout.extent(region.box[0]) for region in layout.regions.values()]
    windows = [shapely.box(start, 0, end, height) for start, end in spans]
    foil = outside - shapely.union_all([*windows, *map(_notch, cutting)])
    stock, notes = shapely.box(0, -half, length, half), tuple(flange_notes(guide))
    return SplitBlock(
        stock, outside, foil, screw, screws, pins, tuple(holes), tuple(cutting), notes
    )


def _notch(hole: Hole) -> shapely.Polygon:
    x, _, z = hole.mouth_mm
    depth = math.copysign(hole.length_mm + WEB_MM / 4, hole.depth_mm[0])
    axis = shapely.LineString([(x - depth, z), (x + depth, z)])
    return axis.buffer(hole.widest_mm / 2 + WEB_MM / 4, cap_style="flat")
