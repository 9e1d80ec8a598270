"""Reading a STEP solid of air, and finding its ports among its faces."""

import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError, SpecError
from cavitas.core.guide import MEASURED_DEVIATION, Guide
from cavitas.geometry.air_solid import AirSolid, along_edge, xyz
from cavitas.geometry.drawing.cad import silenced
from cavitas.geometry.drawing.outline import field_direction
from cavitas.geometry.importers.reading import MM_PER_UNIT, ShapeReading, counted
from cavitas.geometry.structure import Port
from cavitas.spec import Spec
from cavitas.spec.given import PortPlane
from cavitas.spec.waveguide import Waveguide

MAX_BYTES, MAX_FACES = 50_000_000, 3000

_ON_THE_FACE = 2e-3
"""In port widths: how far a port's centre and its sizes may be from those of its face."""

_PORT_ANGLE = 0.01
"""In radians: how far a port's normal may be from that of its face."""

_FLAT = 1e-6
"""As a fraction of a face's size: how far it may be from a true rectangle."""

_SHOWN_STEPS = 32


def read_solid(spec: Spec, reading: ShapeReading) -> AirSolid:
    """The solid that `geometry.solid` names. `reading` gets what was found, for its picture."""
    assert spec.geometry is not None
    planes, units = spec.geometry.ports, spec.geometry.units
    whole = _opened(reading.path, MM_PER_UNIT[units or "mm"])
    if (faces := len(whole.faces)) > MAX_FACES:
        raise InputError(f"{reading.path}: has {faces} faces; the limit is {MAX_FACES}")
    reading.unit = f"{units}, as geometry.units says" if units else "the unit that it states"
    reading.used = [along_edge(each, _SHOWN_STEPS) for each in set(whole.edges)]
    reading.ports = tuple(_as_written(plane) for plane in planes)
    if reading.used:
        reading.found(
            f"{counted(len(whole.solids), 'solid')} with {faces} faces", np.vstack(reading.used)
        )
    if (count := len(whole.solids)) != 1:
        advice = (
            "unite the air into one, and leave out the metal"
            if count
            else "export the air as a closed solid, not as surfaces"
        )
        raise InputError(f"{reading.path}: has {count or 'no'} solids; {advice}")
    solid = whole.solids[0]
    ports = tuple(_port(number, plane, solid) for number, plane in enumerate(planes, start=1))
    reading.ports = ports
    for number, port in enumerate(ports, start=1):
        if (first := [each.center_mm for each in ports].index(port.center_mm) + 1) < number:
            raise SpecError(f"geometry.ports: ports {first} and {number} lie on the same face")
    _check_sizes(spec, ports, reading)
    return AirSolid(_guide(spec, ports[0]), solid, ports)


def _opened(path: Path, scale: float) -> Any:
    from netgen import occ

    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES / 1e6:g} MB")
    if (start := content.find(b"ISO-10303-21", 0, 1000)) < 0:
        raise InputError(f"{path}: is not a STEP file; export the air as STEP, AP203 or AP214")
    if b"END-ISO-10303-21" not in content:
        raise InputError(f"{path}: is cut short: a STEP file ends with END-ISO-10303-21;")
    # Netgen tells the format by the extension, and cannot open every name.
    with tempfile.TemporaryDirectory(prefix="cavitas-") as folder, silenced():
        (copy := Path(folder) / "air.step").write_bytes(content[start:])
        try:
            shape = occ.OCCGeometry(str(copy)).shape
            return shape.Scale((0, 0, 0), scale) if scale != 1 else shape
        except Exception as error:  # OpenCASCADE's errors have no common class in Python.
            raise InputError(f"{path}: its STEP data is damaged, or holds no shape") from error


def _guide(spec: Spec, port: Port) -> Guide:
    """That of the first port, with the spec's walls."""
    sizes = {"size": None, "flange": None, "width_mm": port.width_mm, "height_mm": port.height_mm}
    waveguide = (spec.waveguide or Waveguide()).model_copy(update=sizes)
    return spec.model_copy(update={"waveguide": waveguide}).finished(
        Guide(port.width_mm, port.height_mm, 0.0)
    )


def _as_written(plane: PortPlane) -> Port:
    """A port with no size, for the picture of a solid that is refused."""
    normal = np.divide(plane.normal, np.linalg.norm(plane.normal))
    return Port(_triple(plane.center_mm), _triple(normal), (0.0, 0.0, 0.0), 0.0, 0.0)


def _triple(values: Sequence[float] | Reals) -> tuple[float, float, float]:
    x, y, z = (round(float(each), 9) + 0.0 for each in values)
    return x, y, z


def _port(number: int, plane: PortPlane, solid: Any) -> Port:
    """The port on the rectangular face that has this centre."""
    written, fault = _as_written(plane), f"geometry.ports: port {number}"
    center, normal = np.array(written.center_mm), np.array(written.normal)
    face = min(solid.faces, key=lambda each: np.linalg.norm(xyz(each.center) - center))
    sides, middle = _sides(face), xyz(face.center)
    # The end of a tube has its centre in its opening.
    if (
        np.linalg.norm(middle - center) > _ON_THE_FACE * np.sqrt(2 * face.mass)
        or len(face.wires) > 1
    ):
        raise SpecError(
            f"{fault}, at {_words(center)}, {_why_not_on_a_face(center, normal, solid)}"
        )
    if sides is None:
        raise SpecError(
            f"{fault} lies on a face that is no rectangle; end the air in a length of plain guide"
        )
    width, height = np.linalg.norm(sides, axis=1).tolist()
    outward = np.cross(*sides) / width / height
    outward *= np.sign(outward @ _outward_near(face, solid, outward, height))
    if np.linalg.norm(outward - normal) > _PORT_ANGLE:
        raise SpecError(
            f"{fault} must have normal = {_words(outward)}, which points out of the air"
        )
    if height > (1 - _ON_THE_FACE) * width:
        raise SpecError(
            f"{fault} is square, and so has two first modes; a port must be wider than high"
        )
    for key, own in (("width_mm", width), ("height_mm", height)):
        if (given := getattr(plane, key)) and abs(given - own) > _ON_THE_FACE * width:
            raise SpecError(f"{fault} has {key} = {given:g}, and its face has {own:.5g}")
    field = field_direction(sides[1])
    if plane.e_direction:
        if not abs(along := field @ plane.e_direction) > (1 - _PORT_ANGLE) * np.linalg.norm(
            plane.e_direction
        ):
            raise SpecError(f"{fault} must have e_direction along its short side, {_words(field)}")
        field *= np.sign(along)
    return Port(
        _triple(middle), _triple(outward), _triple(field), round(width, 6), round(height, 6)
    )


def _sides(face: Any) -> Reals | None:
    """The long and the short side of a face, as vectors; None unless it is a rectangle."""
    points = np.vstack([along_edge(each, 2) for each in face.edges]) - xyz(face.center)
    radii = np.linalg.norm(points, axis=1)
    corners = points[radii > (1 - _FLAT) * radii.max()]
    apart = np.linalg.norm(corners - corners[0], axis=1)
    if not (others := np.flatnonzero(apart > _FLAT * radii.max())).size:
        return None
    short = corners[others[apart[others].argmin()]] - corners[0]
    sides = np.array([-2 * corners[0] - short, short])
    area = np.linalg.norm(np.cross(*sides))
    return sides if abs(area - face.mass) < 10 * _FLAT * face.mass else None


def _outward_near(face: Any, solid: Any, normal: Reals, height: float) -> Reals:
    """A direction out of the air at a face: against the edges that leave its corners."""
    corners = np.array([xyz(each.p) for each in face.vertices])
    inward = np.zeros(3)
    for edge in solid.edges:
        points = along_edge(edge, 2)
        for end in (points[0], points[-1]):
            if np.linalg.norm(corners - end, axis=1).min() < _FLAT * height:
                inward += np.sign(np.round((points[1] - end) @ normal / height, 6)) * normal
    return -inward


def _why_not_on_a_face(center: Reals, normal: Reals, solid: Any) -> str:
    rectangles = [(xyz(each.center), each.mass) for each in solid.faces if _sides(each) is not None]
    for unit in ("inch", "cm", "m"):
        scaled = (MM_PER_UNIT[unit] * middle - center for middle, _ in rectangles)
        if center.any() and any(
            np.linalg.norm(each) < _ON_THE_FACE * np.linalg.norm(center) for each in scaled
        ):
            return f'is on a face only if the solid is in {_PLURALS[unit]}; export it in mm, or give units = "{unit}"'
    for face in solid.faces:
        points = np.vstack([along_edge(each, _SHOWN_STEPS) for each in face.edges])
        slack = _ON_THE_FACE * np.sqrt(face.mass)
        is_around = (points.min(axis=0) - slack < center).all() and (
            center < points.max(axis=0) + slack
        ).all()
        if (
            is_around
            and np.abs((points - center) @ normal).max() < slack
            and _sides(face) is None
            and len(points) > 4 * (_SHOWN_STEPS + 1)
        ):
            return "lies in an opening of a face, so this solid seems to be the metal; give the air inside it"
    middle = min(
        (each for each, _ in rectangles),
        key=lambda each: np.linalg.norm(each - center),
        default=None,
    )
    nearest = "" if middle is None else f"; the nearest has its centre at {_words(middle)}"
    return f"is not the centre of a rectangular face{nearest}"


_PLURALS = {"inch": "inches", "cm": "centimetres", "m": "metres"}


def _check_sizes(spec: Spec, ports: Sequence[Port], reading: ShapeReading) -> None:
    """Refuse a solid whose ports are of a known size only in inches, and warn of an unused size."""
    stated = spec.waveguide.cross_section_mm if spec.waveguide and spec.has_guide else None

    def is_known(port: Port, scale: float) -> bool:
        own = Guide(scale * port.width_mm, scale * port.height_mm, 0.0)
        if stated:
            return abs(own.width_mm / stated[0] - 1) < MEASURED_DEVIATION
        return own.size is not None

    if any(is_known(port, 1) for port in ports):
        return
    size = f"{ports[0].width_mm:.4g} × {ports[0].height_mm:.4g} mm"
    for port, unit in product(ports, _PLURALS):
        if is_known(port, MM_PER_UNIT[unit]):
            raise SpecError(
                f"geometry.solid: port 1 is {size}, so the solid seems to be in {_PLURALS[unit]}; "
                f'export it in mm, or give units = "{unit}" and the ports in mm'
            )
    if stated:
        reading.warn(
            f"no port has the width of [waveguide]; they take their sizes from the faces, and port 1 is {size}"
        )


def _words(point: Reals) -> str:
    return f"[{', '.join(f'{round(each, 4) + 0:g}' for each in point.tolist())}]"
