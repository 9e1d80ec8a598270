"""drawing.pdf: what a machinist needs beside the solids."""

from collections.abc import Iterator
from pathlib import Path

from cavitas.core.flanges import GAP_MM
from cavitas.export.milling.dowels import pin_note
from cavitas.export.milling.hardware import RELIEF_MM, Housing, deep_cut_mm
from cavitas.export.milling.holes import hole_tags
from cavitas.export.milling.order import Terms
from cavitas.export.milling.sections import pieces
from cavitas.export.milling.shop_tables import dimension_tables, hole_table, parts_list
from cavitas.export.milling.views import datums, draw_piece, draw_port_face
from cavitas.geometry.drawing.shapes import risers
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec


def write_drawing(layout: Structure, housing: Housing, spec: Spec, path: Path) -> None:
    """Write the drawing: a sheet for the body, one for the lid, and tables."""
    terms, (body, lid) = Terms(layout, spec), pieces(layout, housing)
    sheets = terms.sheets(path, "on pockets, joint and port faces")
    tags = hole_tags([*body.holes, *lid.holes])
    for piece, notes in ((body, _body_notes(terms, housing)), (lid, _lid_notes(terms, housing))):
        draw_piece(sheets, layout, housing, piece, tags)
        sheets.notes([*_common_notes(terms), *notes])
    top = draw_port_face(sheets, layout, housing, (body, lid))
    origin = [*datums(layout), layout.joint_mm]
    holes = [
        hole_table(title, piece.holes, origin, tags)
        for title, piece in zip(housing.titles, (body, lid), strict=True)
    ]
    sheets.finish([parts_list(terms, housing), *dimension_tables(terms, tags), *holes], top)


def _common_notes(terms: Terms) -> Iterator[str]:
    is_upright = terms.layout.ports[0].normal[2]
    yield (
        "Datum A is the joint face, "
        + (
            "and B and C are the centre planes of the guide of port 1. "
            if is_upright
            else "B the face of port 1, and C the centre plane of its guide. "
        )
        + "x and y are from B and C, and z is from A. Both pieces are seen from above."
    )
    yield terms.controlled_note
    yield f"Flatness: {terms.flatness} on A, and on each port face. Port faces are square to their guides within 0.2°."
    yield f"Inside corners of the outline may have R{GAP_MM:g}, but no more."
    yield "The bosses at the ports stand out of the floor and the lid; see the STEP files."
    yield "Do not anodise, paint or blast the pocket, A or the port faces."


def _body_notes(terms: Terms, housing: Housing) -> Iterator[str]:
    depth, waveguide = terms.layout.joint_mm, terms.spec.waveguide
    radius = terms.layout.guide.cutter_radius_mm
    corners = f"have R{radius:g} {terms.tolerance}" if radius else "are sharp, by spark erosion"
    deep_words = f"is {depth:.3f} {terms.tolerance} deep"
    if len(terms.layout.layers) > 1:
        deep_words = "steps in depth as the table of its sections says"
    yield (
        f"The pocket {deep_words}, with upright walls. Its "
        f"upright inside corners {corners}. That is part of the tuning: use no other radius. "
        "Leave the corners at the floor sharp."
    )
    if deep := deep_cut_mm(terms.layout):
        where = "The pocket" if deep == depth else "The lid's pocket"
        yield (
            f"{where} is {deep / radius:.1f} cutter radii deep. Rough it with a larger cutter, and "
            "finish the corners with a long-reach one in light passes. The tolerance holds down to the floor."
        )
    if any(riser.is_bend for riser in risers(terms.layout)):
        yield (
            "The steps of each bend have the corner radius that their table gives. Mill those under a "
            "port in the lid from A, and those over a port in the floor from below, through that port."
        )
    yield "Remove burrs, but do not break the edges of the pocket, or of its irises and steps."
    if waveguide and waveguide.cutter_offset_mm:
        yield (
            "These are the finished sizes. body.step and outline.dxf allow for a cutter that runs "
            f"{waveguide.cutter_offset_mm:+g} wide."
        )
    if housing.ears:
        yield (
            "The ears beside each port stand above A, so that no flange hole lies in the joint. "
            f"Their shape is in {housing.names[0]}.step."
        )
    yield from terms.finish_notes()


def _lid_notes(terms: Terms, housing: Housing) -> Iterator[str]:
    lower, upper = housing.titles
    yield f"What sheet 1 says of the metal, its plating and its corners holds for {upper} too."
    if terms.layout.is_side_view:
        yield f"Its pocket matches that of {lower}, and is as deep. Mill both from the pins' holes."
    if housing.relief:
        yield (
            f"Relieve the underside by {RELIEF_MM:g} where it is shaded, as in {housing.names[1]}.step. It "
            "then bears on the walls, islands too. A may be convex within its flatness, but not hollow."
        )
    if housing.ears:
        yield f"The recesses clear the ears of {lower}, and must not touch them."
    if terms.layout.screws:
        yield "Tap the holes T from A, and leave no burr and no chamfer there."
    if housing.dowels_mm:
        yield pin_note(housing.screw.diameter_mm, lower, upper)
    yield (
        f"Finish the port faces and drill their holes with {upper} pinned and screwed on, so that no "
        "step is left. Take the pins out for any plating. Mark both pieces outside with the drawing's number."
    )
    yield "Clean both pieces of chips and oil. Tighten the screws from the middle outward."
    yield from terms.sealing_notes()
