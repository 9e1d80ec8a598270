"""The `Structure` of `geometry.shapes`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.linear import Linear, dimension
from cavitas.geometry.own.curves import SAME_MM, Loop
from cavitas.geometry.own.fillets import filleted
from cavitas.geometry.own.gaps import Gap, narrow_gaps
from cavitas.geometry.own.tracing import Area, trace
from cavitas.geometry.own.walls import edges_of, with_moving_corners, with_own_errors
from cavitas.geometry.regions import Variable
from cavitas.geometry.structure import Port, Structure
from cavitas.spec.expressions import CONSTANT, terms_of
from cavitas.spec.given import Shape
from cavitas.spec.shape_functions import ShapeFunction, linearised

_THINNEST = 0.015
"""In guide widths. Tuning makes no metal thinner and no gap narrower: 0.3 mm in WR75."""

_CUTTER_PLAY = 1.05
"""A gap is kept this many cutter diameters wide, since a cutter that fills its slot chatters."""

_WATCHED = 0.25
"""In guide widths. A wider gap is not closed by one step of the tuner."""

_RAMP = 0.02
"""In guide widths; see `with_moving_corners`."""


@dataclass(frozen=True)
class OwnShape(Structure):
    """Shapes of air and metal, whose coordinates depend on the `dimensions`.

    Attributes:
        shapes: Later ones cover earlier ones.
        own_ports: The ports. No dimension may move them.
        limits_mm: The range of each dimension that is tuned.
        side_view: Whether the shapes lie in the E plane.
        function: If given, it gives the shapes anew for each set of dimensions.
    """

    shapes: tuple[Shape, ...]
    own_ports: tuple[Port, ...] = ()
    limits_mm: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    side_view: bool = False
    function: ShapeFunction | None = field(default=None, compare=False)

    @property
    def ports(self) -> tuple[Port, ...]:
        return self.own_ports

    @property
    def is_side_view(self) -> bool:
        return self.side_view

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        return self.limits_mm

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple((name,) for name in self.ranges)

    @property
    def unnamed_errors(self) -> tuple[str, ...]:
        return tuple(self._with_errors[1])

    def with_dimensions(self, changes: Mapping[str, float]) -> Self:
        moved = super().with_dimensions(changes)
        if self.function is None:
            return moved
        try:
            shapes = tuple(map(Shape.model_validate, linearised(self.function, moved.dimensions)))
        except (ValueError, ArithmeticError) as error:
            raise SpecError(
                f"`shapes`: the function gives no shapes there: {error!s:.200}"
            ) from error
        return replace(moved, shapes=shapes)

    def stepped(self, variables: Sequence[Variable], steps_mm: Reals, band: Band) -> Self:
        """Raises `SpecError` if the step leaves no shape that can be cut."""
        steps = {name: step for (name,), step in zip(variables, steps_mm.tolist(), strict=True)}
        wanted = {name: round(self.dimensions[name] + step, 3) for name, step in steps.items()}
        moved = self.with_dimensions({n: np.clip(at, *self.ranges[n]) for n, at in wanted.items()})
        moved.draw()
        return moved

    def draw(self, variables: Sequence[Variable] = ()) -> Outline:
        names = [*self.dimensions, *self.unnamed_errors]
        weights = np.reshape(
            [[n in each for each in variables] for n in names], (len(names), len(variables))
        )
        loops = tuple(edges_of(*each, 1.0 * weights) for each in self._as_cut)
        return Outline(loops, is_side_view=self.is_side_view)

    def constraints(self) -> list[Linear]:
        """The ranges; and to first order, room for the cutter and a least thickness of metal."""
        bounds = [
            slack
            for name, (low, high) in self.ranges.items()
            for slack in (dimension(name) - low, Linear(high) - dimension(name))
        ]
        least, values = _THINNEST * self.guide.width_mm, np.array([*self.dimensions.values()])
        for gap in self.gaps:
            needed = max(least, 2 * _CUTTER_PLAY * self.guide.cutter_radius_mm * gap.is_air)
            weights = dict(zip(self.dimensions, gap.gradient.tolist(), strict=True))
            bounds.append(Linear(gap.size_mm - needed - float(gap.gradient @ values), weights))
        return bounds

    @cached_property
    def gaps(self) -> list[Gap]:
        """The narrow places of the shape as it is drawn, before the cutter rounds it."""
        loops = [with_moving_corners(loop, self._ramp_mm)[0] for loop in self.sharp_loops]
        reach = _WATCHED * self.guide.width_mm + 2 * self.guide.cutter_radius_mm
        return list(narrow_gaps(loops, reach))

    @cached_property
    def areas(self) -> list[Area]:
        """The shapes with these dimensions."""
        return [self._area(number, each) for number, each in enumerate(self.shapes, start=1)]

    @cached_property
    def sharp_loops(self) -> list[Loop]:
        """The walls and the ports. Raises `SpecError` if the air falls apart, or a port is lost."""
        outer, *islands = trace(self.areas)
        for number, port in enumerate(self.ports):
            center, outward = complex(*port.center_mm[:2]), complex(*port.normal[:2])
            half = 0.5j * outward * (port.height_mm if self.is_side_view else port.width_mm)
            apart = [abs(c.start - center + half) + abs(c.end - center - half) for c in outer]
            if min(apart) > 10 * SAME_MM:
                raise SpecError(f"geometry.shapes: port {number + 1} is closed, moved or resized")
            index = int(np.argmin(apart))
            outer[index] = replace(outer[index], port=number)
        return [outer, *islands]

    @property
    def _ramp_mm(self) -> float:
        return _RAMP * self.guide.width_mm

    @cached_property
    def _with_errors(self) -> tuple[list[Loop], list[str]]:
        return with_own_errors(self.sharp_loops)

    @cached_property
    def _as_cut(self) -> list[tuple[Loop, list[Complexes]]]:
        loops = filleted(self._with_errors[0], self.guide.cutter_radius_mm)
        return [with_moving_corners(loop, self._ramp_mm) for loop in loops]

    def _area(self, number: int, shape: Shape) -> Area:
        names, terms = [CONSTANT, *self.dimensions], map(terms_of, shape.lengths)
        rows = np.array([[own.get(name, 0.0) for name in names] for own in terms])
        # The first column becomes the value, and the others are its derivatives.
        rows[:, 0] = rows @ [1, *self.dimensions.values()]
        if shape.circle:
            if rows[2, 0] < 0:
                raise SpecError(
                    f"geometry.shapes.circle: has a negative diameter (in shape {number})"
                )
            both = np.array([rows[0] + 1j * rows[1], rows[2] / 2])
            return Area(both[:1, 0], both[:, 1:], shape.metal, float(both[1, 0].real))
        rows = rows[[0, 1, 2, 1, 2, 3, 0, 3]] if shape.box else rows
        corners, polygon = rows[::2] + 1j * rows[1::2], shapely.Polygon(rows[:, 0].reshape(-1, 2))
        if polygon.convex_hull.area > SAME_MM and not polygon.is_valid:
            raise SpecError(f"geometry.shapes.polygon: its sides cross (in shape {number})")
        return Area(corners[:, 0], corners[:, 1:], shape.metal)

    def __repr__(self) -> str:
        counts = (
            f"{len(self.ports)} ports, {len(self.shapes)} shapes, {len(self.dimensions)} parameters"
        )
        return f"<OwnShape: {counts}, {'E' if self.is_side_view else 'H'} plane, {self.guide}>"
