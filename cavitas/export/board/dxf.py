"""The plan of a board, as DXF."""

from pathlib import Path

from cavitas.export.board.artwork import Artwork
from cavitas.export.drawings import new_document


def write_board_dxf(artwork: Artwork, path: Path) -> None:
    """The board in mm, on the layers OUTLINE, COPPER_TOP and VIAS."""
    document = new_document(OUTLINE=8, COPPER_TOP=30, VIAS=5)
    space = document.modelspace()
    for layer, shape in (("OUTLINE", artwork.outline), ("COPPER_TOP", artwork.top)):
        space.add_lwpolyline(shape.exterior.coords[:-1], close=True, dxfattribs={"layer": layer})
    for center in artwork.vias_mm.tolist():
        space.add_circle(center, artwork.via_diameter_mm / 2, dxfattribs={"layer": "VIAS"})
    document.saveas(path)
