"""The files of a septum filter: the foil's outline, the two halves, and their drawing."""

from collections.abc import Iterator
from pathlib import Path

import shapely

from cavitas.core.fits import SLIDING_FIT
from cavitas.export.drawings import new_document
from cavitas.export.inserts.split_block import SplitBlock
from cavitas.export.milling.dowels import pin_description, pin_note
from cavitas.export.milling.dxf import add_slot, new_plan
from cavitas.export.milling.holes import Hole, hole_tags
from cavitas.export.milling.order import Terms
from cavitas.export.milling.sheets import TEXT, THICK, Sheets, Table, View
from cavitas.export.milling.shop_tables import (
    flange_screw_description,
    hole_table,
    parts_table,
    screw_description,
    screw_length,
)
from cavitas.export.milling.solids import write_straight_solids
from cavitas.export.milling.views import circle, end_view, long_view, ordinates, slot
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.layout import Layout
from cavitas.spec import Spec

SPLIT_BLOCK_FILES = ("cavity.msh", "half_1.step", "half_2.step", "foil.dxf", "drawing.pdf")
"""The files written in addition to cavity.step and outline.dxf."""

_FOIL_TOLERANCE = 0.05
"""The relative tolerance on the thickness of precision-rolled foil."""

_FOIL_SHARE = 0.5
"""The most that the foil may take of the tolerance on the guide's width; the channels need the rest."""


def write_split_block_files(layout: Layout, block: SplitBlock, spec: Spec, folder: Path) -> None:
    """Write `SPLIT_BLOCK_FILES`, cavity.step and outline.dxf."""
    guide, (length, width, height) = layout.guide, block.sizes_mm
    bottom, thickness = block.face.bounds[1], (width - guide.wall_mm) / 2
    boxes = [(0, y, bottom, length, thickness, height) for y in (guide.wall_mm / 2, -width / 2)]
    first, second = zip(boxes, block.holes, strict=True)
    write_straight_solids(layout, folder, half_1=first, half_2=second)
    new_plan(draw(layout), block.stock).saveas(folder / "outline.dxf")
    _write_foil(block, guide.wall_mm, folder / "foil.dxf")

    terms = Terms(layout, spec)
    sheets = terms.sheets(folder / "drawing.pdf", "on channels, foil, joint and port faces")
    tags = hole_tags(hole for own in block.holes for hole in own)
    _foil_sheet(sheets, layout, block, tags)
    sheets.notes(_foil_notes(terms, block))
    _halves_sheet(sheets, layout, block, tags)
    sheets.notes(_halves_notes(terms, block))
    holes = [hole_table(f"half {n}", own, (0, 0, 0), tags) for n, own in enumerate(block.holes, 1)]
    sheets.finish([_parts(terms, block), _strips(layout, terms), _foil_holes(block, tags), *holes])


def _write_foil(block: SplitBlock, thickness_mm: float, path: Path) -> None:
    document = new_document(FOIL=7, NOTES=3)
    space, on_foil = document.modelspace(), {"layer": "FOIL"}
    for ring in shapely.get_rings(block.foil):
        space.add_lwpolyline(ring.coords[:-1], close=True, dxfattribs=on_foil)
    for place, diameter in block.foil_holes:
        space.add_circle(place, diameter / 2, dxfattribs=on_foil)
    add_slot(space, block.foil_slot, "FOIL")
    size = block.sizes_mm[0] / 70
    note = f"mm. Foil {thickness_mm:g} thick. Finished sizes, with no allowance for undercut."
    below = (0, block.face.bounds[1] - 2 * size)
    space.add_text(note, height=size, dxfattribs={"layer": "NOTES", "insert": below})
    document.saveas(path)


def _foil_sheet(sheets: Sheets, layout: Layout, block: SplitBlock, tags: dict[Hole, str]) -> None:
    view, height = long_view(sheets, "Foil", block.foil), layout.guide.height_mm
    _joint_holes(sheets, view, block, tags)
    for number, cavity in enumerate(layout.cavities, start=1):
        center = sum(layout.extent(cavity.box[0])) / 2, height / 2
        sheets.text(view.at(center), str(number), TEXT, 0.5)
    ends = [end for region in layout.regions.values() for end in layout.extent(region.box[0])]
    pins_x, pins_z = zip(*block.dowels_mm, strict=True)
    up = [*block.face.bounds[1::2], 0, height, *pins_z]
    ordinates(sheets, view, block.face, [*ends, *pins_x], up)


def _through_the_foil(block: SplitBlock) -> list[Hole]:
    """The holes in the joint face of half 1, which the foil has too."""
    return [hole for hole in block.holes[0] if hole.depth_mm[1] > 0]


def _joint_holes(sheets: Sheets, view: View, block: SplitBlock, tags: dict[Hole, str]) -> None:
    for hole in _through_the_foil(block):
        if hole.is_slot:
            slot(sheets, view, hole, tags[hole])
        else:
            circle(sheets, view, hole.mouth_mm[::2], hole.diameter_mm, tags[hole])


def _halves_sheet(sheets: Sheets, layout: Layout, block: SplitBlock, tags: dict[Hole, str]) -> None:
    guide, (length, width, _) = layout.guide, block.sizes_mm
    view, (bottom, top) = long_view(sheets, "Halves", block.face), block.face.bounds[1::2]
    sheets.draw(view.shown(shapely.box(0, 0, length, guide.height_mm)), THICK, grey=0.99)
    _joint_holes(sheets, view, block, tags)
    along, _, up = zip(*(hole.mouth_mm for hole in _through_the_foil(block)), strict=True)
    ordinates(sheets, view, block.face, [0, *along, length], [bottom, 0, guide.height_mm, top, *up])
    sheets.text(view.at((0, guide.height_mm / 2)), "P1", TEXT, -0.5, bold=True)

    joint, half = guide.wall_mm / 2, guide.width_mm / 2
    outside = shapely.box(-width / 2, bottom, width / 2, top)
    cut = shapely.box(-half, 0, half, guide.height_mm) | shapely.box(-joint, bottom, joint, top)
    # The section is through the flange's holes, and is seen from port 2.
    near, ends = block.screw.diameter_mm, (top, bottom - 4 / view.scale)
    start, end = view.at([(near, z) for z in ends])
    sheets.cutting_plane("E", start, end, (-1, 0))
    view = end_view(sheets, "Section E–E, with half 1 on the right", outside - cut)
    flanges = [hole for hole in tags if hole.use.startswith("port 1")]
    for hole in flanges:
        circle(sheets, view, hole.mouth_mm[1:], hole.diameter_mm)
    across = [-width / 2, -half, -joint, joint, half, width / 2, *(h.mouth_mm[1] for h in flanges)]
    levels = [0, guide.height_mm, *(h.mouth_mm[2] for h in flanges)]
    ordinates(sheets, view, outside, across, levels)


def _foil_thickness(terms: Terms) -> str:
    thickness = terms.layout.guide.wall_mm
    within = min(_FOIL_TOLERANCE * thickness, _FOIL_SHARE * terms.tolerance_mm)
    return f"{thickness:g} ±{within:.2g}"


def _foil_notes(terms: Terms, block: SplitBlock) -> Iterator[str]:
    yield "x is from the face of port 1, and z from the lower broad wall of the guide."
    yield terms.controlled_note
    yield (
        f"The foil is {_foil_thickness(terms)} thick, after any plating, and is part of the guide's width. "
        "It has the halves' metal and plating, on its edges too."
    )
    yield "Etch from both sides, or cut by laser or wire, to foil.dxf. Sizes are finished ones; allow for the undercut."
    yield "Put no tabs on the strips or in the windows. Keep the foil flat, and free of burrs."
    yield (
        f"D1 is a hole of Ø{block.screw.diameter_mm:g} {SLIDING_FIT}, and D2 a slot of that width along "
        "the line between them. Etching does not hold that fit: cut both by wire, or finish them "
        "with the foil clamped between plates."
    )
    yield from terms.finish_notes()


def _halves_notes(terms: Terms, block: SplitBlock) -> Iterator[str]:
    guide = terms.layout.guide
    yield (
        "The upper view is of the joint face of half 1; half 2 is its mirror image, with the holes "
        "of its own table. x is from the face of port 1, y from the middle of the foil, and z from the lower broad wall."
    )
    yield (
        f"Each half has a channel {guide.height_mm:.3f} {terms.tolerance} wide and "
        f"{(guide.width_mm - guide.wall_mm) / 2:.3f} deep, with sharp corners. With the foil, the "
        f"two depths add up to {guide.width_mm:.3f} {terms.tolerance}, which sets the frequency. "
        "Measure the foil, and cut the depths to suit it."
    )
    yield "What sheet 1 says of the metal and its plating holds for the halves too."
    yield pin_note(block.screw.diameter_mm, "half 2", "half 1", guide.wall_mm)
    yield f"Flatness: {terms.flatness} on the joint faces, and on each port face."
    yield "Finish the port faces with the halves pinned and screwed together on the foil. Take the pins out for any plating."
    if block.in_the_joint:
        yield "Some of the flanges' holes lie in the joint. Drill and tap them then too; the foil is cut away there."
    yield "Remove burrs, but do not break the edges of the channels. Do not anodise, paint or blast them or the joint."
    yield "Mark both halves outside with the drawing's number. Tighten the screws from the middle outward."
    yield from terms.sealing_notes()


def _foil_holes(block: SplitBlock, tags: dict[Hole, str]) -> Table:
    rows = [
        (tags[hole], *(f"{at:z.3f}" for at in hole.mouth_mm[::2]), hole.within, hole.callout)
        for hole in _through_the_foil(block)
    ]
    return Table(
        "Holes in the foil", {"Hole": 17, "x": 28, "z": 28, "Within": 28, "Size": 84}, rows
    )


def _strips(layout: Layout, terms: Terms) -> Table:
    rows = []
    features = [(layout.region_name(each.node), each.box[0]) for each in layout.cavities]
    for number, strip in enumerate(layout.openings, start=1):
        features.append((f"strip {number}", layout.passage(strip)[0]))
    for name, span in sorted(features, key=lambda each: layout.extent(each[1])):
        figures = (*layout.extent(span), layout.length(span))
        rows.append((name, *(f"{each:.3f}" for each in figures), terms.tolerance))
    columns = dict.fromkeys(("Feature", "x from", "x to", "x size", "Tolerance"), 37)
    return Table("Controlled dimensions of the foil", columns, rows)


def _parts(terms: Terms, block: SplitBlock) -> Table:
    guide, (length, width, height), screw = terms.layout.guide, block.sizes_mm, block.screw
    half = f"{terms.material}, {length:.1f} × {(width - guide.wall_mm) / 2:.1f} × {height:.1f}"
    long = screw_length(*(own[0].length_mm for own in block.holes))
    foil = f"{terms.material}, {length:.1f} × {height:.1f} × {_foil_thickness(terms)}"
    rows = [(1, f"Half {n}", f"{half}; half_{n}.step") for n in (1, 2)]
    rows += [
        (1, "Foil", f"{foil}; foil.dxf"),
        (len(block.screws_mm), "Joint screw", screw_description(screw, long)),
        (2, "Dowel pin", pin_description(screw.diameter_mm, guide.wall_mm)),
    ]
    if flange := guide.flange:
        rows.append((2 * len(flange.screws_mm), "Flange screw", flange_screw_description(flange)))
    return parts_table(rows)
