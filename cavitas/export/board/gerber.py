"""The fab's files: Gerber X2, Excellon and a note, all in mm and in the ports' coordinates."""

import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import gerber_writer
import shapely

from cavitas.core.guide import Guide
from cavitas.export.board.artwork import EDGE_CLEARANCE_MM, Artwork

FAB_FILES = (
    "copper_top.gbr", "copper_bottom.gbr", "mask_top.gbr", "mask_bottom.gbr",
    "legend_top.gbr", "outline.gbr", "vias.drl", "fab_note.txt",
)  # fmt: skip

# Each glyph is one stroke through the corners of a figure eight: rows 0 to 2, columns l and r.
_GLYPHS = {
    "P": "l0 l2 r2 r1 l1",
    "0": "l0 l2 r2 r0 l0",
    "1": "r0 r2",
    "2": "l2 r2 r1 l1 l0 r0",
    "3": "l2 r2 r1 l1 r1 r0 l0",
    "4": "l2 l1 r1 r2 r0",
    "5": "r2 l2 l1 r1 r0 l0",
    "6": "r2 l2 l0 r0 r1 l1",
    "7": "l2 r2 r0",
    "8": "l1 l2 r2 r0 l0 l1 r1",
    "9": "r1 l1 l2 r2 r0 l0",
}
_GLYPH_MM = 0.8


def write_fab_files(artwork: Artwork, guide: Guide, folder: Path) -> None:
    """Write `FAB_FILES` into a new folder."""
    gerber_writer.set_generation_software("cavitas", "cavitas", version("cavitas"))
    outline = gerber_writer.DataLayer("Profile,NP")
    outline.add_traces_path(_path(artwork.outline.exterior.coords), 0.1, "Profile")
    texts = (
        _regions("Copper,L1,Top", [artwork.top], "Conductor"),
        _regions("Copper,L2,Bot", [artwork.bottom], "Conductor"),
        _regions("Soldermask,Top", artwork.top_openings, "", negative=True),
        _regions("Soldermask,Bot", artwork.bottom_openings, "", negative=True),
        _legend(artwork.labels_mm),
        outline.dumps_gerber(),
        _excellon(artwork),
        fab_note(artwork, guide),
    )
    folder.mkdir()
    for name, text in zip(FAB_FILES, texts, strict=True):
        # The writer hides attributes in comments; X2 proper has them as commands.
        text = re.sub(r"^G04 #@! (TF\..*|TA\..*|TD)\*$", r"%\1*%", text, flags=re.MULTILINE)
        (folder / name).write_text(text, encoding="ascii", newline="\n")


def fab_note(artwork: Artwork, guide: Guide) -> str:
    """The stack-up, and what the fab must not change."""
    board = guide.board
    assert board is not None
    x0, y0, x1, y1 = artwork.outline.bounds
    material = f"permittivity {guide.permittivity:g}, loss tangent {guide.loss_tangent:g}"
    sizes = "Drill sizes are TOOL sizes, not finished hole sizes. Do not enlarge them for plating"
    other = "a larger"
    if artwork.drill_oversize_mm:
        sizes = f"That is the FINISHED size. The tool must be {board.via_diameter_mm:g} mm"
        other = "any other"
    return f"""\
Two-layer microwave board, {x1 - x0:.1f} x {y1 - y0:.1f} mm. All files are in mm.

Stack-up
  copper_top.gbr      {board.copper_um:g} um copper
  substrate           {guide.height_mm:g} mm {board.substrate or "laminate"}, {material}
  copper_bottom.gbr   {board.copper_um:g} um copper

Drilling (vias.drl): {len(artwork.vias_mm)} plated through holes, {artwork.ordered_mm:g} mm.
  {sizes}:
  the field sees the outside of the plating, so {other} drill detunes the part.
  Do not move, add or remove holes. The least web between two drills is {artwork.least_web_mm:.3f} mm.

Copper
  Do not add thieving or substitute the laminate. Copper ends {EDGE_CLEARANCE_MM:g} mm from the outline.
  The 50 ohm lines are {artwork.taper.line_width_mm:g} mm wide. Keep solder mask off them, as drawn.
  Use a finish without nickel, such as immersion silver.
"""


def _path(points: Iterable[Sequence[float]]) -> gerber_writer.Path:
    path = gerber_writer.Path()
    for number, (x, y) in enumerate(points):
        (path.lineto if number else path.moveto)((float(x), float(y)))
    return path


def _regions(
    function: str, shapes: Sequence[shapely.Polygon], use: str, negative: bool = False
) -> str:
    layer = gerber_writer.DataLayer(function, negative)
    for piece in shapely.get_parts(shapes):
        if piece.area > 0:
            layer.add_region(_path(piece.exterior.coords), use)
    return layer.dumps_gerber()


def _legend(places: Sequence[tuple[float, float]]) -> str:
    layer = gerber_writer.DataLayer("Legend,Top")
    for number, (x, y) in enumerate(places, start=1):
        text = f"P{number}"
        for column, letter in enumerate(text):
            left = x + 1.6 * _GLYPH_MM * (column - len(text) / 2)
            stroke = [
                (left + _GLYPH_MM * (side == "r"), y + _GLYPH_MM * (int(row) - 1))
                for side, row in map(tuple, _GLYPHS[letter].split())
            ]
            layer.add_traces_path(_path(stroke), 0.2, "")
    return layer.dumps_gerber()


def _excellon(artwork: Artwork) -> str:
    head = [
        "M48",
        "; #@! TF.FileFunction,Plated,1,2,PTH",
        f"; Finished size: drill with {artwork.via_diameter_mm:.3f} mm"
        if artwork.drill_oversize_mm
        else "; Tool sizes: do not enlarge for plating",
        "METRIC",
        f"T01C{artwork.ordered_mm:.3f}",
        "%",
        "G90",
        "G05",
        "T01",
    ]
    return "\n".join([*head, *(f"X{x:.3f}Y{y:.3f}" for x, y in artwork.vias_mm), "M30", ""])
