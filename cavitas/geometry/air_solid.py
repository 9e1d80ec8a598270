"""A part that is any solid of air, and the planar shape that is the same problem if it is a prism."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.outline import Outline, field_direction
from cavitas.geometry.drawing.shapes import Drawing
from cavitas.geometry.own.curves import Curve, Loop
from cavitas.geometry.own.tracing import closed_walls
from cavitas.geometry.own.walls import edges_of
from cavitas.geometry.structure import Port

_EXACT = 1e-7
"""As a fraction of the solid's size: how far a prism may be from a true one."""

_ARC_STEPS = 8
"""An edge is a segment or an arc if so many steps along it say so."""

_STILL = np.zeros((2, 0), complex)


def xyz(point: Any) -> Reals:
    """A point of OpenCASCADE as an array."""
    return np.array([point.x, point.y, point.z])


def along_edge(edge: Any, steps: int) -> Reals:
    """Points along an edge of OpenCASCADE, with both ends, as [point, axis]."""
    first, last = edge.parameter_interval
    return np.array([xyz(edge.Value(t)) for t in np.linspace(first, last, steps + 1)])


@dataclass(frozen=True)
class Prism:
    """A solid as its cross-section. `signs` turn the E of each of its ports into the solid's."""

    drawing: Drawing
    signs: Reals


@dataclass(frozen=True, eq=False)
class AirSolid:
    """The air of a part. Its faces are metal but for the ports.

    Attributes:
        guide: The walls' materials, with the size of the first port.
        shape: Netgen's solid, in mm.
        ports: Each is one of its faces.
    """

    guide: Guide
    shape: Any
    ports: tuple[Port, ...]

    def lossless(self) -> "AirSolid":
        """A copy with perfectly conducting walls."""
        return replace(self, guide=self.guide.lossless())

    @cached_property
    def prism(self) -> Prism | None:
        """Its cross-section, if that is the same all along the ports' E, or all across their width.

        The section must be made of segments and circular arcs.
        """
        first = self.ports[0]
        across = np.cross(first.e_direction, first.normal)
        return self._along(np.array(first.e_direction), False) or self._along(across, True)

    def _along(self, axis: Reals, is_side_view: bool) -> Prism | None:
        # The rows of the frame are the x, y and z of the section.
        x, z = field_direction(np.array(self.ports[0].normal)), field_direction(axis)
        frame = np.array([x, np.cross(z, x), z])
        points = {
            face: np.vstack([along_edge(e, 2) for e in face.edges]) @ frame.T
            for face in self.shape.faces
        }
        levels = np.concatenate([*points.values()])[:, 2]
        slack, depth = _EXACT * np.ptp(np.vstack([*points.values()])), float(np.ptp(levels))
        ends = [
            [face for face, own in points.items() if np.abs(own[:, 2] - level).max() < slack]
            for level in (levels.min(), levels.max())
        ]
        sizes = [port.width_mm if is_side_view else port.height_mm for port in self.ports]
        upright = [
            abs(np.dot(p.e_direction, z)) + is_side_view - abs(np.dot(p.normal, z))
            for p in self.ports
        ]
        if [*map(len, ends)] != [1, 1] or not np.allclose(
            [*sizes, *upright], [depth] * len(sizes) + [1] * len(sizes)
        ):
            return None
        (floor,), (lid,) = ends
        is_shifted = np.abs((xyz(lid.center) - xyz(floor.center)) @ frame[:2].T).max() > slack
        walls = sum(face.mass for face in points) - floor.mass - lid.mass
        wanted = floor.mass * depth, floor.mass, sum(edge.mass for edge in floor.edges) * depth
        if is_shifted or not np.allclose(
            (self.shape.mass, lid.mass, walls), wanted, rtol=10 * _EXACT, atol=0
        ):
            return None
        curves = [
            _curve(along_edge(edge, _ARC_STEPS) @ frame[:2].T @ [1, 1j], slack)
            for edge in floor.edges
        ]
        if not all(curves):
            return None
        loops = closed_walls([piece for each in curves if each for piece in each.in_quarters()])
        return self._prism(loops, frame, depth, is_side_view)

    def _prism(
        self, loops: list[Loop], frame: Reals, depth: float, is_side_view: bool
    ) -> Prism | None:
        ports, signs, outer = [], [], loops[0]
        for number, port in enumerate(self.ports):
            x, y, _ = (frame @ port.center_mm).tolist()
            index = int(np.argmin([abs(each.at(0.5) - complex(x, y)) for each in outer]))
            edge, (nx, ny, _) = outer[index], (frame @ port.normal).round(12).tolist()
            if not math.isclose(
                edge.length, port.height_mm if is_side_view else port.width_mm, rel_tol=1e-5
            ):
                return None
            outer[index] = replace(edge, port=number)
            ex, ey = field_direction(np.array([-ny, nx])).tolist()
            field = (ex, ey, 0.0) if is_side_view else (0.0, 0.0, 1.0)
            ports.append(
                replace(port, center_mm=(x, y, depth / 2), normal=(nx, ny, 0.0), e_direction=field)
            )
            signs.append(np.sign(frame @ port.e_direction @ field))
        edges = (edges_of(loop, [_STILL[0]] * len(loop), np.zeros((0, 0))) for loop in loops)
        guide = replace(self.guide, width_mm=max(port.width_mm for port in ports))
        return Prism(
            Drawing(guide, Outline(tuple(edges), is_side_view=is_side_view), tuple(ports)),
            np.array(signs),
        )


def _curve(points: np.ndarray, slack: float) -> Curve | None:
    """The segment or the arc through these complex points; None if they lie on neither."""
    start, end = complex(points[0]), complex(points[-1])
    if (
        abs(end - start) > slack
        and np.abs(((points - start) / (end - start)).imag).max() * abs(end - start) < slack
    ):
        return Curve(start, end, _STILL)
    first, second = points[len(points) // 3] - start, points[2 * len(points) // 3] - start
    if not (twice_area := (first.conjugate() * second).imag):
        return None
    center = complex(
        start + (abs(first) ** 2 * second - abs(second) ** 2 * first) / (2j * twice_area)
    )
    if np.ptp(np.abs(points - center)) > slack:
        return None
    sweep = sum(map(cmath.phase, (points[1:] - center) / (points[:-1] - center)))
    return Curve(start, end, _STILL, center, sweep)
