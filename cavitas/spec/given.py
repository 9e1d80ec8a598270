"""The tables of a user's own part: [dimensions], or [geometry] with its [parameters]."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, model_validator

from cavitas.core.hints import nearest
from cavitas.spec.base import (
    KeyFault,
    Numbers,
    Pair,
    Table,
    one_of,
    optional,
    require_between,
    require_rising,
)
from cavitas.spec.expressions import NAME, terms_of
from cavitas.spec.topology import MAX_ORDER

H_PLANE, E_PLANE = "H", "E"

MAX_PARAMETERS, MAX_SHAPES, MAX_CORNERS = 60, 200, 800

LARGEST_MM = 1e5
"""No parameter or coordinate of a shape is larger."""

_SOURCES = ("vias", "outline", "shapes", "solid")


class Dimensions(Table):
    """An in-line filter that already exists. Lengths are face to face."""

    iris_openings_mm: Numbers = Field(
        description="From port 1 on; one more than there are cavities"
    )
    cavity_lengths_mm: Numbers = Field(
        description="Face to face", min_length=1, max_length=MAX_ORDER
    )
    feed_length_mm: StrictFloat | None = optional("From each port to its iris")

    def _check(self) -> None:
        cavities, irises = len(self.cavity_lengths_mm), len(self.iris_openings_mm)
        if irises != cavities + 1:
            message = f"{cavities} cavities need {cavities + 1} irises, not {irises}"
            raise KeyFault("iris_openings_mm", message)


class Parameter(Table):
    """A length in mm that shapes refer to. A bare number is a `start` with no `range`."""

    start: StrictFloat = Field(
        description="The value that `simulate` takes, and `design` begins at"
    )
    range: Pair | None = optional("Within which `design` tunes it; without one it is fixed")

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, written: Any) -> Any:
        return written if isinstance(written, dict | Parameter) else {"start": written}

    def _check(self) -> None:
        for value in (self.start, *(self.range or ())):
            require_between("start", value, -LARGEST_MM, LARGEST_MM)
        if self.range:
            require_rising("range", self.range)
            require_between("start", self.start, *self.range, "its range")


def _length(written: Any) -> float | str:
    if isinstance(written, bool) or not isinstance(written, int | float | str):
        raise ValueError('must be a number, or an expression in quotes such as "post/2"')
    if not all(abs(weight) <= LARGEST_MM for weight in terms_of(written).values()):
        raise ValueError(f"has a number over {LARGEST_MM:g}")
    return written if isinstance(written, str) else float(written)


Length = Annotated[float | str, BeforeValidator(_length)]


class Shape(Table):
    """One area of air or of metal, which covers those before it."""

    box: tuple[Length, ...] | None = optional("x0, y0, x1, y1")
    circle: tuple[Length, ...] | None = optional("x, y, diameter")
    polygon: tuple[tuple[Length, ...], ...] | None = optional("Its corners, each as [x, y]")
    metal: StrictBool = optional("Whether it is metal; by default it is air", default=False)

    def _check(self) -> None:
        if sum(each is not None for each in (self.box, self.circle, self.polygon)) != 1:
            raise KeyFault("box", "give one of box, circle and polygon")
        for key, count in (("box", 4), ("circle", 3)):
            if (lengths := getattr(self, key)) is not None and len(lengths) != count:
                needs = Shape.model_fields[key].description
                raise KeyFault(key, f"needs {needs}, and has {len(lengths)} values")
        corners = self.polygon
        if corners is not None and (len(corners) < 3 or {*map(len, corners)} != {2}):
            raise KeyFault("polygon", "needs three or more corners, each as [x, y]")

    @property
    def form(self) -> str:
        """`box`, `circle` or `polygon`."""
        return "box" if self.box else "circle" if self.circle else "polygon"

    @property
    def lengths(self) -> tuple[float | str, ...]:
        """All its values, in the order in which they are written."""
        return self.box or self.circle or sum(self.polygon or (), ())


class PortPlane(Table):
    """A plane across a feed. `normal` points out of the part.

    With a taper it lies across a microstrip of `width_mm`, which widens inward from there.
    """

    center_mm: Numbers = Field(
        description="The middle of the port, as [x, y]; of a solid, [x, y, z]"
    )
    normal: Numbers = Field(description="The direction out of the part, likewise")
    width_mm: StrictFloat | None = optional(
        "Of the guide, or its equivalent, or the microstrip", ge=0.2, le=1000
    )
    taper_length_mm: StrictFloat | None = optional(
        "Of a microstrip taper that starts here", ge=0.1, le=1000
    )
    taper_width_mm: StrictFloat | None = optional("At the taper's wide end", ge=0.1, le=1000)
    height_mm: StrictFloat | None = optional("Of the guide; checked against shapes or a solid")
    e_direction: Numbers | None = optional(
        "Of a solid: the direction of E, which sets the sign of S"
    )


def _drill_format(written: Any) -> str:
    if not (found := re.fullmatch(r"(\d)[.:](\d)[ ,]*([LT]Z)?", str(written).strip().upper())):
        raise ValueError(f'{str(written)[:40]!r} is not a format such as "2.4" or "3.3 LZ"')
    return f"{found[1]}.{found[2]} {found[3] or ''}".rstrip()


class Geometry(Table):
    """A user's own part: `shapes`, a `solid` of air, a waveguide's `outline`, or a board's `vias`."""

    vias: str | None = optional("A CSV or Excellon file, relative to the spec")
    outline: str | None = optional("A DXF file, relative to the spec")
    solid: str | None = optional("A STEP file of the air, relative to the spec")
    shapes: tuple[Shape, ...] | None = optional(
        "Boxes, circles and polygons; later ones cover earlier ones",
        min_length=1,
        max_length=MAX_SHAPES,
    )
    plane: Annotated[str, one_of([H_PLANE, E_PLANE])] | None = optional(
        "Of the shapes: H, the default, for a view from above, or E for a side view"
    )
    layer: str | None = optional(
        "Of the DXF; by default CAVITY if there is one, else all that show"
    )
    units: Annotated[str, one_of(["mm", "inch", "mil", "um", "cm", "m"])] | None = optional(
        "For a file that does not say, or a DXF or STEP file that is wrong"
    )
    drill_format: Annotated[str, BeforeValidator(_drill_format)] | None = optional(
        "Digits before and after the point, and the zeros kept: 2.4 TZ"
    )
    ports: tuple[PortPlane, ...] = Field(
        description="In the order of the S-parameters", min_length=1, max_length=32
    )

    @model_validator(mode="before")
    @classmethod
    def _in_plan(cls, written: Any) -> Any:
        """Unless it is a solid, drop the z coordinates that a port has in report.json."""
        ports = written.get("ports") if isinstance(written, dict) else None
        if not isinstance(ports, list | tuple) or written.get("solid"):
            return written

        def flat(port: dict[str, Any]) -> dict[str, Any]:
            return {k: v[:2] if isinstance(v, list) and len(v) == 3 else v for k, v in port.items()}

        return {**written, "ports": [flat(p) if isinstance(p, dict) else p for p in ports]}

    @property
    def file_key(self) -> str | None:
        """The key that names its file, if it has one."""
        return next((key for key in ("vias", "outline", "solid") if getattr(self, key)), None)

    def _check(self) -> None:
        if sum(getattr(self, key) is not None for key in _SOURCES) != 1:
            raise KeyFault("vias", "give either vias or outline, or else shapes or solid")
        if self.plane and not self.shapes:
            raise KeyFault("plane", "goes with shapes")
        if sum(len(each.polygon or "four") for each in self.shapes or ()) > MAX_CORNERS:
            raise KeyFault("shapes", f"have over {MAX_CORNERS} corners")
        for n, port in enumerate(self.ports, start=1):
            axes = "[x, y, z]" if self.solid else "[x, y]"
            if {len(port.center_mm), len(port.normal)} != {3 if self.solid else 2}:
                raise KeyFault("ports", f"port {n} needs center_mm and normal as {axes}")
            if self.solid and len(port.e_direction or "xyz") != 3:
                raise KeyFault("ports", f"port {n} needs e_direction as {axes}")
            if not any(port.normal):
                raise KeyFault("ports", f"the normal of port {n} is zero")
            tapered = (port.taper_length_mm, port.taper_width_mm)
            if any(tapered) and not (all(tapered) and self.vias):
                raise KeyFault("ports", "a taper needs its length and width, and a board")
            if self.vias and port.width_mm is None:
                raise KeyFault("ports", f"port {n} needs width_mm, its feed's equivalent width")


def check_parameters(parameters: Mapping[str, Parameter], geometry: Geometry | None) -> None:
    """Raise `KeyFault` unless the shapes use all of these parameters, and no others."""
    if parameters and not (geometry and geometry.shapes):
        raise KeyFault("parameters", "go with geometry.shapes")
    for name in parameters:
        if not NAME.fullmatch(name):
            rule = "a letter, then up to 39 letters, digits or underscores"
            raise KeyFault("parameters", f"{name[:60]!r} is no name; a name is {rule}")
    used = {name: number for number, name in _names(geometry)}
    for name in (each for each in used if each not in parameters):
        hint = f"the nearest is {nearest(name[:60], parameters)}" if parameters else "add it"
        message = f"shape {used[name]} uses {name[:60]!r}, which [parameters] lacks; {hint}"
        raise KeyFault("geometry.shapes", message)
    for name in (each for each in parameters if each not in used):
        raise KeyFault(f"parameters.{name}", "no shape depends on it")


def _names(geometry: Geometry | None) -> Iterator[tuple[int, str]]:
    for number, shape in enumerate((geometry.shapes or ()) if geometry else (), start=1):
        yield from ((number, name) for each in shape.lengths for name in terms_of(each) if name)
