"""`geometry.shapes` as a reading: the drawing at the start of each parameter, and what its picture shows."""

from dataclasses import replace

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.geometry.drawing.outline import Edge
from cavitas.geometry.drawing.shapes import Drawing
from cavitas.geometry.importers.reading import ShapeReading, counted, plan_port
from cavitas.geometry.own.reader import check_ranges, feed_warnings, own_shape, start_shape
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec

_MOVED = 0.05
"""A wall is marked if it moves by more than this fraction of a change in the parameter."""


def read_shapes(spec: Spec, reading: ShapeReading) -> Drawing:
    """If the spec is `to_be_made`, the ranges of its parameters are checked too."""
    assert spec.geometry is not None
    start, reading.unit = start_shape(spec), "mm"
    reading.used = [edge.points() for area in start.areas for edge in area.edges()]
    counts = counted(len(start.shapes), "shape"), counted(len(start.dimensions), "parameter")
    if reading.used:
        plane = "E" if start.is_side_view else "H"
        reading.found(f"{counts[0]} and {counts[1]} in the {plane} plane", np.vstack(reading.used))
    size = start.guide.height_mm if start.is_side_view else start.guide.width_mm
    reading.ports = tuple(plan_port(each, size, size) for each in spec.geometry.ports)
    describe(shape := own_shape(spec), reading)
    for note in feed_warnings(shape):
        reading.warn(note)
    if spec.is_judged_as_ordered:
        check_ranges(shape)
    return Drawing(shape.guide, shape.draw(), shape.ports)


def describe(shape: OwnShape, reading: ShapeReading) -> None:
    """Put a shape's walls, its ports and the marks of its parameters in a reading."""
    describe_walls(shape, reading)
    # The cutter's radii move with several parameters each, and would crowd the picture.
    sharp = replace(shape, guide=replace(shape.guide, cutter_radius_mm=0.0))
    walls = [e for e in sharp.draw([(name,) for name in shape.dimensions]).edges if e.port is None]
    places, normals, speeds = map(np.array, zip(*map(_middle, walls), strict=True))
    for (name, value), own in zip(shape.dimensions.items(), speeds.T, strict=True):
        ends = " ({:g} to {:g})".format(*shape.ranges[name]) if name in shape.ranges else ""
        moved = np.abs(own) > _MOVED
        reading.marks[f"{name} = {value:g}{ends}"] = np.stack(
            [places, own[:, None] * normals], axis=1
        )[moved]


def describe_walls(structure: Structure, reading: ShapeReading) -> None:
    """Put the walls and the ports of any structure in a reading."""
    outline = structure.draw()
    reading.region, reading.ports = outline.polygon(), structure.ports
    reading.used = [np.vstack([e.points(), e.end.point]) for e in outline.edges if e.port is None]


def _middle(edge: Edge) -> tuple[Reals, Reals, Reals]:
    """The middle of a wall, its normal there, and about how fast each variable moves it along that."""
    chord = edge.end.point - edge.start.point
    normal = np.array([-chord[1], chord[0]]) / np.linalg.norm(chord)
    middle = edge.start.point + chord / 2 if edge.center is None else edge.points(2)[1]
    return middle, normal, normal @ (edge.start.velocity + edge.end.velocity) / 2
