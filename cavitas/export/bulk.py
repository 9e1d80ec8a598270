"""The overall size and the mass of a part, from its plan alone. docs/commands.md says what counts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import shapely

from cavitas.core.flanges import Flange
from cavitas.core.guide import Guide
from cavitas.core.materials import METALS, Metal
from cavitas.export.board.artwork import MOUNTING_MM, Artwork
from cavitas.export.board.connectors import HOLE_MM
from cavitas.export.inserts.split_block import SplitBlock
from cavitas.export.inserts.tube import Tube
from cavitas.export.milling.hardware import Housing
from cavitas.export.milling.holes import Hole
from cavitas.export.milling.sections import pieces
from cavitas.geometry.structure import Structure

LAMINATES_G_PER_CM3 = {
    "RT/duroid 5880": 2.2,
    "RT/duroid 5870": 2.2,
    "RT/duroid 6002": 2.1,
    "RO3003": 2.1,
    "RO4003C": 1.79,
    "RO4350B": 1.86,
}
"""These are recalled from the maker's data sheets, and have no source."""

_USUAL_LAMINATE_G_PER_CM3 = 2.1
"""For a laminate without a name: that of filled PTFE, recalled too."""

_BARREL_MM = 0.025
"""The usual thickness of the copper in a plated hole."""

_FLANGE_THICKNESS = 1.5
"""In diameters of its screws. An estimate for a plate and its boss, since flanges are bought in."""


@dataclass(frozen=True)
class Bulk:
    """How large and how heavy a part is.

    Attributes:
        bounds_mm: The lowest and the highest corner of its box, in the coordinates of the ports.
        mass_g: Without screws, pins, plating and connectors.
        counted: What the mass is of, in words.
        plan: Its outline from above, with any flanges.
        sides_mm2: The area of its upright outer faces.
    """

    bounds_mm: tuple[tuple[float, float, float], tuple[float, float, float]]
    mass_g: float
    counted: str
    plan: shapely.Polygon
    sides_mm2: float = 0.0

    @classmethod
    def of(cls, plan: shapely.Polygon, z_mm: tuple[float, float], mg: float, words: str) -> "Bulk":
        """That of a plan between two levels. A volume in mm³ times a density in g/cm³ is in mg."""
        x0, y0, x1, y1 = plan.bounds
        bounds, sides = ((x0, y0, z_mm[0]), (x1, y1, z_mm[1])), plan.length * (z_mm[1] - z_mm[0])
        return cls(bounds, round(mg / 1e3, 3), words, plan, sides)

    @property
    def size_mm(self) -> tuple[float, float, float]:
        """Along x, y and z; z is through the lid or the board."""
        x, y, z = (round(high - low, 3) for low, high in zip(*self.bounds_mm, strict=True))
        return x, y, z

    @property
    def mass_text(self) -> str:
        """Such as `152 g`."""
        return f"{self.mass_g:.{0 if self.mass_g >= 100 else 1}f} g"


def housing_bulk(structure: Structure, housing: Housing, metal: Metal) -> Bulk:
    """That of a body and its lid, with their bosses."""
    lower, upper = pieces(structure, housing)
    volume = lower.volume_mm3 + upper.volume_mm3 - _drilled_mm3([*lower.holes, *upper.holes])
    words = (
        f"{'both halves' if structure.is_side_view else 'body and lid'}, without screws and pins"
    )
    levels = lower.levels_mm[0], upper.levels_mm[1]
    found = Bulk.of(housing.stock, levels, volume * metal.density_g_per_cm3, words)
    # The ears lie inside the lid.
    outer = [lower.metal[0], *lower.metal[1 + len(housing.ears) :], *upper.metal]
    return replace(
        found, sides_mm2=sum(plan.length * (top - bottom) for plan, bottom, top in outer)
    )


def tube_bulk(guide: Guide, tube: Tube, metal: Metal) -> Bulk:
    """That of a tube with its posts, and with two flanges of the same metal."""
    width, height = guide.width_mm + 2 * guide.wall_mm, guide.height_mm + 2 * guide.wall_mm
    volume = (width * height - guide.width_mm * guide.height_mm) * tube.length_mm
    # A post fills its holes in the walls, and adds the length between them.
    volume += sum(_disc_mm2(post.diameter_mm) for post in tube.posts) * guide.height_mm
    volume -= _drilled_mm3(tube.tuning)
    plan, words = tube.stock, "tube and posts, without flanges and screws"
    if flange := guide.flange:
        thickness, half = _FLANGE_THICKNESS * flange.screw.diameter_mm, flange.side_mm / 2
        volume += 2 * thickness * max(_face_mm2(flange) - width * height, 0)
        for start in (0, tube.length_mm - thickness):
            plan |= shapely.box(start, -half, start + thickness, half)
        height = max(height, flange.outline_mm[1])
        words = f"tube, posts and two flanges taken as {thickness:.2g} mm thick, without screws"
    levels = (guide.height_mm - height) / 2, (guide.height_mm + height) / 2
    return Bulk.of(plan, levels, volume * metal.density_g_per_cm3, words)


def split_block_bulk(guide: Guide, block: SplitBlock, metal: Metal) -> Bulk:
    """That of two halves and the foil between them."""
    (length, width, height), foil_mm = block.sizes_mm, guide.wall_mm
    channel = (guide.width_mm - foil_mm) * guide.height_mm
    volume = length * ((width - foil_mm) * height - channel)
    # A hole in the joint is listed with both halves.
    volume -= _drilled_mm3({hole for own in block.holes for hole in own})
    volume += foil_mm * (block.foil.area - sum(_disc_mm2(size) for _, size in block.foil_holes))
    words = "both halves and the foil, without screws and pins"
    return Bulk.of(block.stock, block.face.bounds[1::2], volume * metal.density_g_per_cm3, words)


def board_bulk(guide: Guide, artwork: Artwork) -> Bulk:
    """That of a laminate with its copper."""
    board, height = guide.board, guide.height_mm
    assert board is not None
    copper_mm = board.copper_um / 1e3
    plated = [artwork.via_diameter_mm] * len(artwork.vias_mm)
    plated += [HOLE_MM] * len(artwork.connector_holes_mm)
    holes = sum(map(_disc_mm2, plated))
    bare_holes = len(artwork.mounting_holes_mm) * _disc_mm2(MOUNTING_MM)
    foils = shapely.union_all([artwork.top, *artwork.lands]).area + artwork.bottom.area
    copper = copper_mm * (foils - 2 * holes - bare_holes)
    copper += math.pi * sum(plated) * _BARREL_MM * height
    density = LAMINATES_G_PER_CM3.get(board.substrate or "", _USUAL_LAMINATE_G_PER_CM3)
    mg = density * height * (artwork.outline.area - holes - bare_holes)
    mg += METALS["copper"].density_g_per_cm3 * copper
    words = f"the board without connectors, with a laminate taken as {density:g} g/cm³"
    return Bulk.of(artwork.outline, (-copper_mm, height + copper_mm), mg, words)


def _disc_mm2(diameter_mm: float) -> float:
    return math.pi * diameter_mm**2 / 4


def _drilled_mm3(holes: Iterable[Hole]) -> float:
    return sum(_disc_mm2(hole.diameter_mm) * hole.length_mm for hole in holes)


def _face_mm2(flange: Flange) -> float:
    """The area of a flange, less its screw holes. Only the round ones have pins."""
    whole = _disc_mm2(flange.side_mm) if flange.pins_mm else math.prod(flange.outline_mm)
    return whole - len(flange.screws_mm) * _disc_mm2(flange.screw.clearance_mm)
