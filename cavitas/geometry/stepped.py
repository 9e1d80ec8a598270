"""A guide that steps in height and width. It is milled as two halves, and drawn from the side."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from cavitas.core.arrays import Reals
from cavitas.core.guide import Guide, usable_ghz
from cavitas.geometry.drawing.outline import Layer, Outline
from cavitas.geometry.linear import Linear, dimension
from cavitas.geometry.own.curves import SAME_MM, Curve
from cavitas.geometry.own.fillets import filleted
from cavitas.geometry.own.walls import edges_of
from cavitas.geometry.regions import Variable
from cavitas.geometry.structure import Port, Structure

MAX_SECTIONS = 150

CUTTER_PLAY = 2.1
"""In cutter radii: the narrowest gap and the shortest section. A cutter that fills its slot chatters."""

THINNEST = 0.03
"""In guide widths. No section is shorter, since a thinner tooth bends under the cutter."""

_LOWEST = 0.01
"""In guide widths: the least gap, where there is no cutter."""

LEAST_STEP_MM = 0.02
"""Neighbours that differ in width keep at least this step, in the same direction."""

_NEAR_THE_SIDE = 4
"""So many sections on each side of a junction may lie under the steps of its arm."""

_STILL = np.zeros((2, 0), complex)


class Section(NamedTuple):
    """A length of rectangular guide on the axis of its arm, by the names of its three dimensions."""

    width: str
    height: str
    length: str


@dataclass(frozen=True)
class SteppedGuide(Structure):
    """Sections along x, with their heights along y and their widths along z.

    Attributes:
        main: From the first port in line to the second.
        side: Any arm that rises from the top of one of those, out to port 1. The others are then 2 and 3.
        junction: The place in `main` of that section. It has the width of the arm's first, and its
            height as its length.
        tuned: The design variables. The other dimensions are fixed, but have errors too.
        longest_mm: The limit on its length, if that is kept in tuning.
        upper_bounds: The names of dimensions, each with the most that tuning may make of it.
        flanges: The name of each port's flange, or None for the usual one.
    """

    main: tuple[Section, ...]
    side: tuple[Section, ...] = ()
    junction: int = 0
    tuned: tuple[Variable, ...] = ()
    longest_mm: float | None = None
    upper_bounds: tuple[tuple[str, float], ...] = ()
    flanges: tuple[str | None, ...] = ()

    @property
    def sections(self) -> tuple[Section, ...]:
        """Those of `main`, and then those of `side`."""
        return self.main + self.side

    @cached_property
    def sizes_mm(self) -> Reals:
        """As [width/height/length, section]."""
        return np.array([[self.dimensions[name] for name in each] for each in self.sections]).T

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.tuned

    @property
    def is_side_view(self) -> bool:
        return True

    @property
    def depth_mm(self) -> float:
        return float(self.sizes_mm[0].max())

    @property
    def port_sections(self) -> tuple[int, ...]:
        """The place in `sections` of each port's feed."""
        in_line = 0, len(self.main) - 1
        return (len(self.sections) - 1, *in_line) if self.side else in_line

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        found = []
        for place in self.port_sections:
            x0, _, x1, y1 = self.boxes[place].tolist()
            if place >= len(self.main):
                x, y, normal, field = (x0 + x1) / 2, y1, (0.0, 1.0, 0.0), (1.0, 0.0, 0.0)
            else:
                x, y, field = x1 if place else x0, 0.0, (0.0, 1.0, 0.0)
                normal = (1.0 if place else -1.0, 0.0, 0.0)
            found.append(
                Port((x, y, self.joint_mm), normal, field, *self.sizes_mm[:2, place].tolist())
            )
        return tuple(found)

    @property
    def usable_ghz(self) -> tuple[float, float]:
        """See the function of that name."""
        return usable_ghz(self.port_guides)

    @cached_property
    def port_guides(self) -> tuple[Guide, ...]:
        own = zip(super().port_guides, self.flanges or [None] * len(self.ports), strict=True)
        return tuple(replace(guide, flange_name=name) for guide, name in own)

    @cached_property
    def boxes(self) -> Reals:
        """The side view of each section, as x0, y0, x1, y1."""
        (_, heights, lengths), count = self.sizes_mm, len(self.main)
        x = np.cumsum([0, *lengths[:count]])
        rows = np.column_stack([x[:-1], -heights[:count] / 2, x[1:], heights[:count] / 2])
        y = rows[self.junction, 3] + np.cumsum([0, *lengths[count:]])
        middle, half = x[self.junction : self.junction + 2].mean(), heights[count:] / 2
        return np.vstack(
            [rows, np.column_stack([middle - half, y[:-1], middle + half, y[1:]])]
        ).round(9)

    @property
    def length(self) -> Linear:
        """From port to port along `main`."""
        return sum((dimension(each.length) for each in self.main), Linear())

    def group_of(self, name: str) -> str:
        return f"{name.partition('_')[0]}s"

    def constraints(self) -> list[Linear]:
        """Room for the cutter, thick enough teeth, the order of the widths, and the length."""
        width, cutter = self.guide.width_mm, CUTTER_PLAY * self.guide.cutter_radius_mm
        rules = [Linear(self.longest_mm) - self.length] if self.longest_mm else []
        rules += [Linear(most) - dimension(name) for name, most in self.upper_bounds]
        for each in self.sections:
            rules.append(dimension(each.height) - max(cutter, _LOWEST * width))
            rules.append(dimension(each.length) - max(cutter, THINNEST * width))
        for first, second in self.joints:
            step = dimension(self.sections[first].width) - dimension(self.sections[second].width)
            if size := step.at(self.dimensions):
                rules.append(step * math.copysign(1, size) - LEAST_STEP_MM)
        return rules + list(self._clear_of_the_side())

    def _clear_of_the_side(self) -> Iterator[Linear]:
        """The arm opens into the junction alone, and steps only above the sections near it."""
        if not self.side:
            return
        own, wall = dimension(self.main[self.junction].height), THINNEST * self.guide.width_mm
        for place, each in enumerate(self.main):
            if abs(place - self.junction) == 1 and each.height != self.main[self.junction].height:
                yield own - dimension(each.height) - LEAST_STEP_MM
            elif 1 < abs(place - self.junction) <= _NEAR_THE_SIDE:
                yield (own - dimension(each.height)) / 2 + dimension(self.side[0].length) - wall

    @property
    def joints(self) -> list[tuple[int, int]]:
        """Each pair of sections that meet end to end, by their places."""
        return [(n - 1, n) for n in range(1, len(self.sections)) if n != len(self.main)]

    def draw(self, variables: Sequence[Variable] = ()) -> Outline:
        """The side view in the plane of the joint. Derivatives come from mode matching, not from this."""
        return self.layers[0].outlines[0]

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(
            Layer(width, tuple(map(self._as_cut, shapely.get_parts(region))))
            for width, region in self.sharp_layers()
        )

    def sharp_layers(self) -> Iterator[tuple[float, shapely.Geometry]]:
        """Each width, rising, with the side view of all that is at least so wide."""
        widths = self.sizes_mm[0]
        for width in np.unique(widths).tolist():
            region = shapely.union_all(shapely.box(*self.boxes[widths >= width].T)).simplify(0)
            yield width, shapely.orient_polygons(region)

    def port_at(self, start: complex, end: complex) -> int | None:
        """The port, counted from 0, that this edge of the side view is."""
        apart = [abs((start + end) / 2 - complex(*each.center_mm[:2])) for each in self.ports]
        return int(np.argmin(apart)) if min(apart) < SAME_MM else None

    def _as_cut(self, piece: shapely.Polygon) -> Outline:
        corners = [complex(*each) for each in piece.exterior.coords]
        sharp = [Curve(*each, _STILL, port=self.port_at(*each)) for each in pairwise(corners)]
        (loop,) = filleted([sharp], self.guide.cutter_radius_mm)
        edges = edges_of(loop, [_STILL[0]] * len(loop), np.zeros((0, 0)))
        return Outline((edges,), is_side_view=True)

    def __repr__(self) -> str:
        return (
            f"<SteppedGuide: {len(self.ports)} ports, {len(self.sections)} sections, {self.guide}>"
        )


def second_mode_ghz(structure: Structure) -> float:
    """Above this, a part's transmissions are given as the power in all modes."""
    if isinstance(structure, SteppedGuide) and structure.side:
        return structure.usable_ghz[1]
    return min(each.second_cutoff_ghz for each in structure.port_guides)


def fillet_area_mm2(radius_mm: float, step_mm: Reals) -> Reals:
    """The metal that a cutter leaves in the corner under a step. In a low step it touches the edge."""
    step = np.clip(step_mm, 0, radius_mm)
    reach = np.sqrt(step * (2 * radius_mm - step))
    return reach * (radius_mm + step) / 2 - radius_mm**2 / 2 * np.arctan2(reach, radius_mm - step)
