"""The body and the lid as prisms and holes, and vertical sections through them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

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

    @property
    def levels_mm(self) -> tuple[float, float]:
        """Its lowest and its highest z."""
        return min(each[1] for each in self.metal), max(each[2] for each in self.metal)

    @property
    def volume_mm3(self) -> float:
        """That of its metal, before the holes are drilled."""
        levels = sorted({z for _, *ends in (*self.metal, *self.pockets) for z in ends})
        return sum(self._layer((a + b) / 2).area * (b - a) for a, b in pairwise(levels))

    def silhouette(self, axis: int) -> shapely.Geometry:
        """Its outline as it is seen along x or y, in the coordinates of `section`."""
        spans = ((plan.bounds[1 - axis :: 2], ends) for plan, *ends in self.metal)
        return shapely.union_all([shapely.box(u0, z0, u1, z1) for (u0, u1), (z0, z1) in spans])

    def _layer(self, z_mm: float) -> shapely.Geometry:
        metal, pockets = (
            shapely.union_all([plan for plan, bottom, top in own if bottom < z_mm < top])
            for own in (self.metal, self.pockets)
        )
        return metal - pockets

    def section(self, axis: int, level: float) -> shapely.Geometry:
        """The metal in the plane where this axis has this value, in the other two coordinates."""
        if axis == 2:
            crossed = (
                h
                for h in self.holes
                if h.is_upright and 0 <= (level - h.mouth_mm[2]) / h.depth_mm[2] <= 1
            )
            bores = [shapely.Point(h.mouth_mm[:2]).buffer(h.diameter_mm / 2) for h in crossed]
            return self._layer(level) - shapely.union_all(bores)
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
    floor, roof = -housing.plate_mm, joint + housing.lid_mm
    under = [
        (boss.plan, boss.bottom_mm, floor) for boss in housing.bosses if boss.bottom_mm < floor
    ]
    over = [(boss.plan, roof, boss.top_mm) for boss in housing.bosses if boss.top_mm > roof]
    hollows = [(plan, joint, joint + RELIEF_MM) for plan in housing.relief]
    hollows += [(ear.recess.plan & stock, joint, ear.recess.top_mm) for ear in housing.ears]
    hollows += [(plan, joint, top) for plan, _, top in prisms if top > joint]
    for riser in risers(layout):
        for step in riser.milled:
            own = hollows if step.bottom > joint - _SLIVER_MM else pockets
            own.append((riser.plan(step), step.bottom, step.top))
    return (
        Piece(
            housing.names[0], [(stock, floor, joint), *ears, *under], pockets, housing.body_holes
        ),
        Piece(housing.names[1], [(stock, joint, roof), *over], hollows, housing.lid_holes),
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
