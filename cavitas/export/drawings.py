"""Shared by milled parts and boards: a blank DXF, and the table of dimensions."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cavitas.geometry.layout import Layout
from cavitas.geometry.rework import DimensionChange
from cavitas.geometry.structure import Structure

if TYPE_CHECKING:
    from ezdxf.document import Drawing


def new_document(**layer_colors: int) -> "Drawing":
    """An empty drawing in mm, with these layers."""
    # Imported here, so that loading ezdxf overlaps with drawing the plots.
    from ezdxf import filemanagement, units

    document = filemanagement.new("R2010", units=units.MM)
    for name, color in layer_colors.items():
        document.layers.add(name, color=color)
    return document


def named_dimensions(layout: Structure) -> dict[str, float]:
    """The guide's sizes, then every dimension of the layout."""
    guide = layout.guide
    sizes = {"guide_width": guide.width_mm, "guide_height": guide.height_mm, "wall": guide.wall_mm}
    if not isinstance(layout, Layout):
        del sizes["wall"]
        sizes["cutter_radius"], own = guide.cutter_radius_mm, layout.dimensions
        # A user's parameter may have one of these names.
        return {**{"waveguide_" * (name in own) + name: sizes[name] for name in sizes}, **own}
    if board := guide.board:
        sizes["feed_row_spacing"] = guide.width_mm + guide.wall_mm
        sizes |= {"via_diameter": board.via_diameter_mm, "via_pitch": board.via_pitch_mm}
    else:
        sizes["cutter_radius"] = guide.cutter_radius_mm
    for coupling in layout.couplings:
        sizes |= coupling.fixed_sizes()
    return {**sizes, **layout.dimensions}


def write_dimensions(
    sizes: Mapping[str, float], path: Path, changes: Sequence[DimensionChange] = ()
) -> None:
    """The columns `name` and `value_mm`; and with any changes, `before_mm`, `change_mm` and `effect`."""
    by_name = {each.name: each for each in changes}
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["name", "value_mm", *["before_mm", "change_mm", "effect"] * bool(changes)])
        for name, value in sizes.items():
            own = by_name.get(name, DimensionChange(name, value, value, moves_walls=False))
            change = [f"{own.before_mm:z.3f}", f"{own.change_mm:z.3f}", own.effect]
            table.writerow([name, f"{value:z.3f}", *change * bool(changes)])
