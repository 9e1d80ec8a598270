"""From a spec with `geometry.shapes` to its structure, with the checks that refuse a bad one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.outline import field_direction
from cavitas.geometry.drawing.shapes import port_strip
from cavitas.geometry.own.curves import Loop, place
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.structure import Port
from cavitas.spec import Spec
from cavitas.spec.given import E_PLANE, PortPlane

_ON_THE_PORT = 2e-3
"""In guide widths: how far a port's centre and size may be from those of its edge."""

_PORT_ANGLE = 0.01
"""In radians: how far a port's normal may be from that of its edge."""

_ACROSS_A_RANGE = 9
"""Values at which each parameter is tried. A block that slides over a guide closes it at one of them."""

_SLIVER = 2e-4
"""In guide widths. A narrower gap or thinner metal is a slip of the pen, and cannot be meshed."""

_SHORTEST_FEED = 0.3
"""In port sizes. The modes that a port does not absorb have then fallen to a thousandth on their way back."""


def start_shape(spec: Spec) -> OwnShape:
    """The shapes at the start of each parameter, with no ports yet and nothing checked."""
    if spec.waveguide is None or spec.geometry is None or spec.geometry.shapes is None:
        raise SpecError("[waveguide]: is missing; it gives the size that the shapes do not show")
    guide = spec.finished(spec.waveguide.guide(existing=not spec.is_judged_as_ordered))
    parameters = spec.parameters or {}
    starts = {name: each.start for name, each in parameters.items()}
    ranges = {name: r for name, each in parameters.items() if (r := each.range) and r[0] < r[1]}
    is_side_view = spec.geometry.plane == E_PLANE
    return OwnShape(
        guide, starts, spec.geometry.shapes, (), ranges, is_side_view, spec.shape_function
    )


def own_shape(spec: Spec) -> OwnShape:
    """The structure at the start of each parameter. Raises `SpecError` if it is no part there."""
    shape = start_shape(spec)
    assert spec.geometry is not None
    outer, planes = shape.sharp_loops[0], enumerate(spec.geometry.ports, start=1)
    ports = [_port(number, plane, outer, shape) for number, plane in planes]
    for number, port in enumerate(ports, start=1):
        if (first := ports.index(port) + 1) < number:
            raise SpecError(f"geometry.ports: ports {first} and {number} lie on the same edge")
    shape = replace(shape, own_ports=tuple(ports))
    for gap in (each for each in shape.gaps if each.size_mm < _SLIVER * shape.guide.width_mm):
        raise SpecError(
            f"geometry.shapes: leave a sliver of {'air' if gap.is_air else 'metal'}, "
            f"{1e3 * gap.size_mm:.2g} µm wide, at {place(gap.middle)}; let the shapes meet or overlap"
        )
    shape.draw()
    return shape


def check_ranges(shape: OwnShape) -> None:
    """Raise `SpecError` if one parameter, within its range, makes the air fall apart or harms a port."""
    for name, ends in shape.ranges.items():
        values = np.linspace(*ends, _ACROSS_A_RANGE)
        for value in sorted(values, key=lambda each: abs(each - shape.dimensions[name])):
            try:
                shape.with_dimensions({name: value}).sharp_loops  # noqa: B018
            except SpecError as error:
                # Two walls that just touch are a single value of the parameter, which tuning avoids.
                if "touch in one point" not in (cause := str(error).partition(": ")[2]):
                    raise SpecError(
                        f"parameters.{name}.range: at {value:.4g} mm, {cause}; narrow the range"
                    ) from None


def feed_warnings(shape: OwnShape) -> Iterator[str]:
    """One for each port that has too little plain guide before it."""
    air = shape.draw().polygon()
    for number, port in enumerate(shape.ports, start=1):
        needed, slack = _SHORTEST_FEED * port.plan_size_mm, _SLIVER * shape.guide.width_mm
        feed = port_strip(port, -needed, 0, port.plan_size_mm)
        around = port_strip(port, -needed, 0, port.plan_size_mm + 4 * slack)
        if ((air & around) ^ feed).area > slack * needed / 2:
            yield (
                f"port {number} has under {needed:.2g} mm of plain guide before it, which makes S "
                "less exact; lengthen its feed"
            )


def _port(number: int, plane: PortPlane, outer: Loop, shape: OwnShape) -> Port:
    """The port on the straight edge through its centre. Its size is that edge's."""
    center, normal, guide = complex(*plane.center_mm), complex(*plane.normal), shape.guide
    slack, fault = _ON_THE_PORT * guide.width_mm, f"geometry.ports: port {number}"
    edge = min(outer, key=lambda each: each.distance(center))
    if edge.center is not None or edge.distance(center) > slack:
        nearest = min((each.at(0.5) for each in outer), key=lambda each: abs(each - center))
        raise SpecError(
            f"{fault}, at {place(center)}, is not on a straight edge of the air; "
            f"the middle of the nearest edge is at {place(nearest)}"
        )
    outward, middle = -1j * edge.tangent(0), edge.at(0.5)
    nx, ny = (round(each, 12) + 0.0 for each in (outward.real, outward.imag))
    if abs(normal / abs(normal) - outward) > _PORT_ANGLE:
        raise SpecError(
            f"{fault} must have normal = [{nx:.4g}, {ny:.4g}], which points out of the air"
        )
    if abs(middle - center) > slack:
        raise SpecError(
            f"{fault} is not in the middle of its edge, which is {edge.length:.5g} mm long with its "
            f"middle at {place(middle)}; a port is the whole end of a feed"
        )
    port = _port_across(guide, middle, (nx, ny), round(edge.length, 9), shape.is_side_view)
    for key in ("width_mm", "height_mm"):
        if (given := getattr(plane, key)) and abs(given - getattr(port, key)) > slack:
            raise SpecError(
                f"{fault} has {key} = {given:g}, and the shapes make it {getattr(port, key):.5g}"
            )
    if port.height_mm >= port.width_mm:
        advice = (
            'is plane = "H" meant?'
            if shape.is_side_view
            else 'are the shapes in mm, or is plane = "E" meant?'
        )
        raise SpecError(
            f"{fault} is {port.width_mm:.5g} mm wide and {port.height_mm:.5g} mm high, so TE10 is "
            f"not its first mode; {advice}"
        )
    return port


def _port_across(
    guide: Guide, middle: complex, normal: tuple[float, float], size_mm: float, is_side_view: bool
) -> Port:
    x, y = (round(each, 9) + 0.0 for each in (middle.real, middle.imag))
    if not is_side_view:
        center, up = (x, y, guide.height_mm / 2), (0.0, 0.0, 1.0)
        return Port(center, (*normal, 0.0), up, size_mm, guide.height_mm)
    ex, ey = field_direction(np.array([-normal[1], normal[0]])).tolist()
    return Port((x, y, guide.width_mm / 2), (*normal, 0.0), (ex, ey, 0.0), guide.width_mm, size_mm)
