"""The record of what was read from a shape file, kept so that a rejected file can be plotted."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.geometry.air_solid import AirSolid
from cavitas.geometry.drawing.shapes import Drawing
from cavitas.geometry.layout import Port
from cavitas.spec import Spec
from cavitas.spec.given import PortPlane

MM_PER_UNIT = {
    "mm": 1.0, "inch": 25.4, "in": 25.4, "mil": 0.0254, "um": 1e-3, "cm": 10.0, "m": 1000.0,
}  # fmt: skip

LARGEST_MM = 1e7
"""No coordinate is larger, whatever the origin."""


@dataclass(eq=False, repr=False)
class ShapeReading:
    """How `read_shape` interpreted a file. `str` gives a summary of a line or two.

    Attributes:
        path: The file; for `geometry.shapes`, the spec.
        ports: Where the spec puts them.
        spec: The spec that names the file.
        unit: The unit, and where it comes from.
        contents: How many vias or edges there are.
        extent: The size and place of the outline, or of the vias' centres.
        used: The curves that count, each as points in mm.
        unused: Those that were left out.
        left_out: The same in words.
        warnings: What was repaired, guessed or left out, and may change the result.
        region: Where the field is solved.
        fault: Why the shape is refused, if it is.
        fault_mm: The place of that fault, if it has one.
        shape: What solvers take, unless it is refused; see `drawing`.
        marks: For each parameter of `geometry.shapes`, its label, and the walls that it moves as
            [wall, place/velocity, axis].
    """

    path: Path
    ports: tuple[Port, ...] = ()
    spec: Spec | None = None
    unit: str = ""
    contents: str = ""
    extent: str = ""
    used: list[Reals] = field(default_factory=list)
    unused: list[Reals] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    region: shapely.Polygon | None = None
    fault: InputError | None = None
    fault_mm: Reals | None = None
    shape: Drawing | AirSolid | None = None
    marks: dict[str, Reals] = field(default_factory=dict)

    @property
    def drawing(self) -> Drawing | AirSolid:
        """The shape to solve. Raises the `fault` if there is one."""
        if self.fault:
            raise self.fault
        assert self.shape is not None
        return self.shape

    def found(self, contents: str, points: Reals) -> None:
        """Note what the file holds, and the points that span it."""
        ends = np.column_stack([points.min(0), points.max(0)]).round(3) + 0.0
        size = " × ".join(f"{round(each, 3):.6g}" for each in np.ptp(points, axis=0).tolist())
        spans = (
            f"{axis} = {low:g} to {high:g}" for axis, (low, high) in zip("xyz", ends, strict=False)
        )
        self.contents, self.extent = contents, f"{size} mm, from {' and '.join(spans)}"

    def warn(self, note: str) -> None:
        """Add a warning that names the file."""
        if (line := f"{self.path}: {note}") not in self.warnings:
            self.warnings.append(line)

    def at(self, point: Reals) -> str:
        """Record the position of a fault, and return it as text."""
        self.fault_mm = np.asarray(point, dtype=float)
        return place(point)

    def __str__(self) -> str:
        if not self.used:
            return f"Read no shape from {self.path}."
        left = f"\nLeft out: {'; '.join(self.left_out)}." if self.left_out else ""
        return f"Read {self.path} in {self.unit}: {self.contents}; {self.extent}.{left}"

    def __repr__(self) -> str:
        return f"<ShapeReading: {self.path.name}, {'refused' if self.fault else self.contents}>"


def plan_port(plane: PortPlane, width_mm: float, height_mm: float) -> Port:
    """A port as the spec writes it in a plan, with these sizes unless it states its width."""
    (x, y), (nx, ny), size = plane.center_mm, plane.normal, math.hypot(*plane.normal)
    center, normal = (x, y, height_mm / 2), (nx / size, ny / size, 0.0)
    return Port(center, normal, (0.0, 0.0, 1.0), plane.width_mm or width_mm, height_mm)


def place(point: Reals) -> str:
    """A point in words."""
    x, y = np.round(point, 3) + 0.0
    return f"x = {x:g}, y = {y:g} mm"


def counted(number: int, noun: str) -> str:
    """Such as 1 via, or 2 vias."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
