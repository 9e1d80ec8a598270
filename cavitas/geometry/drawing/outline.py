"""The drawn shape of a part: the one outline that solvers and exporters all read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cavitas.core.arrays import Complexes, Reals
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import Variable


@dataclass(frozen=True, eq=False)
class Vertex:
    """A point [x, y], and its derivative [axis, variable] by each variable asked for."""

    point: Reals
    velocity: Reals

    @classmethod
    def at(
        cls, place: Sequence[Linear], dimensions: Mapping[str, float], variables: Sequence[Variable]
    ) -> "Vertex":
        """The vertex at these linear expressions for x and y."""
        point = np.array([each.at(dimensions) for each in place])
        return cls(point, np.array([each.gradient(variables) for each in place]))


@dataclass(frozen=True, eq=False)
class Edge:
    """A straight wall, a port plane (`port` counts from 0) or a fillet around `center`.

    The field lies on the left. An arc turns by a quarter circle at most.
    `reentrant` says that the edge starts at a sharp metal edge, where the field is singular.
    An `open` edge is the side of a microstrip, a magnetic wall, or a port across one.
    A port that is halved by a mirror plane keeps the ends of the full port in `whole`.
    `growth` is the derivative of an arc's radius by each variable, if that can change.
    """

    start: Vertex
    end: Vertex
    center: Reals | None = None
    port: int | None = None
    reentrant: bool = False
    open: bool = False
    whole: tuple[Reals, Reals] | None = None
    growth: Reals | None = None

    @property
    def angle(self) -> float:
        """The angle that the edge turns through, in radians; zero if it is straight."""
        if self.center is None:
            return 0.0
        first, last = self.start.point - self.center, self.end.point - self.center
        return math.atan2(cross(first, last), first @ last)

    @property
    def port_ends(self) -> tuple[Reals, Reals]:
        """The two ends of the full port that this edge belongs to."""
        return self.whole or (self.start.point, self.end.point)

    def points(self, arc_steps: int = 16) -> Reals:
        """Points along the edge, without its end."""
        if self.center is None:
            return self.start.point[None]
        angles = 1j * self.angle * np.arange(arc_steps) / arc_steps
        turned = complex(*(self.start.point - self.center)) * np.exp(angles)
        return self.center + np.column_stack([turned.real, turned.imag])


@dataclass(frozen=True, eq=False)
class Posts:
    """Round vias, with their derivatives [via, axis, variable] and, of the radius, [variable].

    The loops around them only bound the problem, and do not move. Ports move outward by
    `port_velocity`, as [port, variable].
    """

    centers: Reals
    diameters: Reals
    velocity: Reals
    growth: Reals
    port_velocity: Reals


@dataclass(frozen=True, eq=False)
class Spot:
    """Where a top feed couples to ∂Ez along `direction`, as a Gaussian of width `blur_mm`.

    `inlet` gives its load, drive and direct reflection for a layout at some frequencies. Those
    change only with the dimensions in `depends_on`.
    """

    port: int
    center: Vertex
    direction: Reals
    blur_mm: float
    inlet: Callable[[Any, Reals], tuple[Complexes, Complexes, Complexes]] | None = None
    depends_on: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Line:
    """A two-port between a port of the outline and the part's own. The members are as in `Spot`."""

    port: int
    inlet: Callable[[Any, Reals], tuple[Complexes, Complexes, Complexes]]
    depends_on: frozenset[str]


@dataclass(frozen=True, eq=False)
class Disc:
    """A screw that stands `depth_mm` down from the lid, and its model in the plane.

    `rates` are the derivatives of `electric` and `magnetic`, as [which, variable].
    """

    center: Vertex
    radius_mm: float
    depth_mm: float
    electric: float
    magnetic: float
    rates: Reals


@dataclass(frozen=True)
class Step:
    """One upright piece of a riser: sizes along x and y, corner radius, bottom and top.

    `shift` leads from the riser's centre to its own.
    """

    size: tuple[float, float]
    radius: float
    bottom: float
    top: float
    shift: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Riser:
    """The solid of a port in the lid or the floor, from the inside outward.

    The last of its `steps` is the guide that is bolted on, and the one before is that guide in the
    plate. `sharp_edges` are the ends, as [end, axis], of any straight metal edges of a bend.
    """

    port: int
    center: Reals
    steps: tuple[Step, ...]
    sharp_edges: tuple[Reals, ...] = ()

    @property
    def is_bend(self) -> bool:
        """Whether it is a stepped bend, and not the feed over a slot."""
        return bool(self.sharp_edges)

    @property
    def milled(self) -> tuple[Step, ...]:
        """The steps that are cut into the part."""
        return self.steps[:-1]

    @property
    def is_in_lid(self) -> bool:
        """Whether it leads upward."""
        return self.steps[-1].top > self.steps[-2].top

    @property
    def face_mm(self) -> float:
        """The z of its flange's face."""
        return self.steps[-1].bottom if self.is_in_lid else self.steps[-1].top

    def ends(self, step: Step) -> Reals:
        """The sides of one of its steps, as [axis, end]."""
        return (self.center + step.shift)[:, None] + np.outer(step.size, (-0.5, 0.5))

    def plan(self, step: Step, arc_steps: int = 16) -> shapely.Polygon:
        """One of its steps from above."""
        corners = self.ends(step) + step.radius * np.array([1, -1])
        return shapely.MultiPoint(corners.T).envelope.buffer(step.radius, quad_segs=arc_steps)


@dataclass(frozen=True)
class Outline:
    """Closed loops around the field region: the outer one first, then any metal islands.

    They are a view from above, or if `is_side_view`, one across the guide's width: the E plane.
    """

    loops: tuple[tuple[Edge, ...], ...]
    posts: Posts | None = None
    spots: tuple[Spot, ...] = ()
    risers: tuple[Riser, ...] = ()
    discs: tuple[Disc, ...] = ()
    is_side_view: bool = False
    lines: tuple[Line, ...] = ()

    @property
    def inlets(self) -> tuple[Spot | Line, ...]:
        """The ports that a planar solver takes through a small model."""
        return *self.spots, *self.lines

    @property
    def edges(self) -> list[Edge]:
        """The edges of all loops."""
        return [edge for loop in self.loops for edge in loop]

    def polygon(self, arc_steps: int = 16) -> shapely.Polygon:
        """The field region, with each fillet cut into straight steps."""
        shell, *holes = (np.vstack([e.points(arc_steps) for e in loop]) for loop in self.loops)
        if self.posts:
            centers = shapely.points(self.posts.centers)
            circles = shapely.buffer(centers, self.posts.diameters / 2, quad_segs=arc_steps)
            holes += [np.array(circle.exterior.coords) for circle in circles]
        return shapely.Polygon(shell, holes)


@dataclass(frozen=True)
class Layer:
    """The pieces of a field region that are at least `depth_mm` deep along z, about its middle."""

    depth_mm: float
    outlines: tuple[Outline, ...]


def closed_loops(leaving: Mapping[Vertex, Edge]) -> list[tuple[Edge, ...]]:
    """Follow the edge that leaves each vertex, until all are used."""
    left, loops = dict(leaving), []
    while left:
        loop = [left.pop(next(iter(left)))]
        while loop[-1].end in left:
            loop.append(left.pop(loop[-1].end))
        loops.append(tuple(loop))
    return loops


def field_direction(along: Reals) -> Reals:
    """Of the two unit vectors along a line, that whose largest component is positive."""
    unit = along / np.linalg.norm(along)
    return unit * np.sign(unit[np.abs(unit).round(9).argmax()]) + 0.0


def cross(first: Reals, second: Reals) -> float:
    """The z component of the cross product of two plane vectors."""
    return float(first[0] * second[1] - first[1] * second[0])
