"""The body and the lid as prisms and holes, and vertical sections through them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import shapely

from cavitas.export.milling.hardware import BODY_AND_LID, HALVES, RELIEF_MM, Housing
from cavitas.export.milling.holes import Hole
from cavitas.geometry.drawing.shapes import risers
from cavitas.geometry.structure import Structure

Prism = tuple[shapely.Geometry, float, float]
"""A plan, with its bottom and its top."""

_SLIVER_MM = 1e-4
"""Thinner metal is only rounding, where a pocket ends in a face. It would be drawn as a wall."""


@dataclass(frozen=True)
class Piece:
    """The body or the lid: its `metal`, less its `pockets` and its `holes`."""

    name: str
    metal: Sequence[Prism]
    pockets: Sequence[Prism]
    holes: Sequence[Hole]

    @property
    def is_lower(self) -> bool:
        """Whether it is the body, or the first half."""
        return self.name in (BODY_AND_LID[0], HALVES[0])

    def section(self, axis: int, level: float) -> shapely.Geometry:
        """The metal in the plane where this axis has this value, as (the other axis, z)."""
        metal, pockets = (
            shapely.union_all([box for prism in prisms for box in _cut(prism, axis, level)])
            for prisms in (self.metal, self.pockets)
        )
        left = metal - shapely.union_all([pockets, *(_bore(h, axis, level) for h in self.holes)])
        return left.buffer(-_SLIVER_MM, join_style="mitre").buffer(_SLIVER_MM, join_style="mitre")


def pieces(layout: Structure, housing: Housing) -> tuple[Piece, Piece]:
    """The body, and the lid."""
    joint, stock = layout.joint_mm, housing.stock
    ears = [(ear.plan & stock, joint, ear.top_mm) for ear in housing.ears]
    middle = layout.depth_mm / 2
    prisms = [
        (outline.polygon(), middle - layer.depth_mm / 2, middle + layer.depth_mm / 2)
        for layer in layout.layers
        for outline in layer.outlines
    ]
    pockets = [(plan, bottom, joint) for plan, bottom, _ in prisms]
    body = Piece(
        housing.names[0], [(stock, -housing.plate_mm, joint), *ears], pockets, housing.body_holes
    )
    hollows = [(plan, joint, joint + RELIEF_MM) for plan in housing.relief]
    hollows += [(ear.recess.plan & stock, joint, ear.recess.top_mm) for ear in housing.ears]
    hollows += [(plan, joint, top) for plan, _, top in prisms if top > joint]
    for riser in risers(layout):
        for step in riser.steps[:2]:
            half = [size / 2 - step.radius for size in step.size]
            core = shapely.MultiPoint([riser.center - half, riser.center + half]).envelope
            hollows.append((core.buffer(step.radius), step.bottom, step.top))
    return body, Piece(
        housing.names[1], [(stock, joint, joint + housing.lid_mm)], hollows, housing.lid_holes
    )


def _cut(prism: Prism, axis: int, level: float) -> Iterator[shapely.Polygon]:
    plan, bottom, top = prism
    ends = [(plan.bounds[1 - axis] - 1, level), (plan.bounds[3 - axis] + 1, level)]
    line = shapely.LineString(ends if axis else [end[::-1] for end in ends])
    for stretch in shapely.get_parts(line & plan):
        if stretch.length > 0:
            yield shapely.box(stretch.bounds[1 - axis], bottom, stretch.bounds[3 - axis], top)


def _bore(hole: Hole, axis: int, level: float) -> shapely.Polygon:
    mouth, depth, radius = hole.mouth_mm, hole.depth_mm, hole.diameter_mm / 2
    if hole.is_slot:
        bottom, top = sorted((mouth[2], mouth[2] + depth[2]))
        return shapely.union_all([*_cut((hole.plan, bottom, top), axis, level)])
    start, aside = (mouth[1 - axis], mouth[2]), level - mouth[axis]
    if depth[axis] and 0 <= aside / depth[axis] <= 1:
        return shapely.Point(start).buffer(radius)
    if depth[axis] or abs(aside) >= radius:
        return shapely.Polygon()
    line = shapely.LineString([start, (start[0] + depth[1 - axis], start[1] + depth[2])])
    return line.buffer(math.sqrt(radius**2 - aside**2), cap_style="flat")
