"""A length of stock guide, drilled for posts."""

from collections.abc import Iterator
from dataclasses import dataclass

import shapely

from cavitas.core.finish import Finish, drawn_tube_um
from cavitas.core.guide import Guide
from cavitas.core.materials import METALS
from cavitas.export.milling.block import groove_note, tuning_holes
from cavitas.export.milling.holes import Hole
from cavitas.export.milling.metals import is_plated
from cavitas.geometry.couplings.posts import PostPair
from cavitas.geometry.layout import Layout

_NOT_DRAWN = ("2024", "5052", "5083", "7075", "gold")
"""Metals in which no waveguide is stocked."""

_UNBRAZABLE = ("2024", "5083", "7075")
"""Aluminium alloys that begin to melt below the brazing filler."""


@dataclass(frozen=True)
class Tube:
    """The guide of a post filter.

    Attributes:
        stock: Its outside, from above.
        posts: The hole for each post, through both broad walls, from port 1 on.
        tuning: The holes for any tuning screws.
        notes: Remarks for the user.
    """

    stock: shapely.Polygon
    posts: tuple[Hole, ...]
    tuning: tuple[Hole, ...]
    notes: tuple[str, ...] = ()

    @property
    def length_mm(self) -> float:
        """The length between the faces of its flanges."""
        return float(self.stock.bounds[2])

    def __str__(self) -> str:
        return (
            f"The guide is {self.length_mm:.2f} mm long between the faces of its flanges, and has "
            f"{len(self.posts)} posts. drawing.pdf is the drilling drawing, and body.step the drilled guide."
        )

    def __repr__(self) -> str:
        return f"<Tube: {self.length_mm:.1f} mm, {len(self.posts)} posts>"


def sold_roughness_um(finish: Finish, guide: Guide) -> float:
    """The rms roughness inside the tube that is ordered, as it is drawn."""
    return drawn_tube_um(METALS[finish.ordered_metal], guide.width_mm)


def is_sold_as_tube(finish: Finish) -> bool:
    """Whether waveguide is drawn in the ordered metal."""
    return not finish.ordered_metal.startswith(_NOT_DRAWN)


def is_bare_aluminium(finish: Finish) -> bool:
    """Whether the ordered tube has a surface that soft solder does not wet."""
    return METALS[finish.ordered_metal].is_aluminium and not is_plated(finish)


def can_be_brazed(finish: Finish) -> bool:
    """Whether the ordered metal stands the heat of a brazing bath."""
    return not finish.ordered_metal.startswith(_UNBRAZABLE)


def drilled_tube(layout: Layout, finish: Finish | None = None) -> Tube:
    """The tube of a layout with posts. With its `finish`, the notes say what makes that hard to get."""
    guide, sizes = layout.guide, layout.dimensions
    half, top = guide.width_mm / 2 + guide.wall_mm, guide.height_mm + guide.wall_mm
    posts, depth = [], (0, 0, -top - guide.wall_mm)
    for number, pair in enumerate(layout.openings, start=1):
        if isinstance(pair, PostPair):
            for x, y in pair.centers(layout):
                mouth = (round(x.at(sizes), 6), round(y.at(sizes), 6), top)
                posts.append(
                    Hole(mouth, depth, sizes[pair.diameter], f"pair {number}", through=True)
                )
    stock = shapely.box(0, -half, layout.ports[1].center_mm[0], half)
    tuning = tuple(tuning_holes(layout, guide.wall_mm))
    return Tube(stock, tuple(posts), tuning, tuple(_notes(guide, finish)))


def _notes(guide: Guide, finish: Finish | None) -> Iterator[str]:
    if guide.flange and guide.flange.flat_name:
        yield groove_note(guide.flange)
    if finish is None:
        return
    if not is_sold_as_tube(finish):
        yield f"waveguide is not stocked in {finish.ordered_metal}; copper, brass and 6061-T6 are usual"
    if finish.ordered_roughness_um < (sold := sold_roughness_um(finish, guide)):
        yield (
            f"drawn tube is sold with up to {sold:g} µm of roughness, so it must be polished inside "
            f"to reach {finish.ordered_roughness_um:g} µm; roughness_um = {sold:g} would avoid that"
        )
    if is_bare_aluminium(finish):
        joining = "must be dip-brazed"
        if not can_be_brazed(finish):
            joining = f"must be laser-welded, since {finish.ordered_metal} cannot be brazed"
        yield (
            f"bare aluminium takes no soft solder, so the posts and flanges {joining}; "
            'plating = "silver" or metal = "copper" would avoid that'
        )
