"""Readers that give a shape without its `ShapeReading`, and the list of gmsh's libraries."""

from pathlib import Path

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.systems import GMSH_LIBRARIES
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.drawing.shapes import Drawing
from cavitas.geometry.importers.dxf_outlines import outline_of
from cavitas.geometry.importers.reader import read_shape
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.geometry.importers.via_lists import read_holes
from cavitas.spec import Spec

LIBRARIES = GMSH_LIBRARIES


def read_drawing(spec: Spec) -> Drawing:
    """The shape of `read_shape`. Raises `InputError` if it is refused."""
    if not isinstance(drawing := read_shape(spec).drawing, Drawing):
        raise InputError(f"{spec.source}: geometry.solid: is no flat drawing; use `read_shape`")
    return drawing


def read_outline(path: Path, layer: str | None = None, unit: str | None = None) -> Outline:
    """The closed loops of lines and arcs on a layer: by default CAVITY, or else all that show."""
    return outline_of(ShapeReading(path), layer, unit)


def read_vias(path: Path, units: str | None = None, diameter_mm: float | None = None) -> Reals:
    """The plated holes, as rows of x, y and diameter in mm. The rest is as for `read_holes`."""
    holes = read_holes(ShapeReading(path), units, diameter_mm)
    holes = holes[holes.plated]
    if holes.is_slot.any():
        raise InputError(f"{path}: has plated slots, which a list of vias cannot hold")
    return np.column_stack([holes.centers, holes.diameters])
