"""From a spec's [geometry] table to a shape that the FEM can solve."""

import math
from dataclasses import replace
from pathlib import Path

from cavitas.core.errors import InputError, SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.drawing.shapes import Drawing, cut_ports
from cavitas.geometry.importers.boards import board_outline
from cavitas.geometry.importers.dxf_outlines import outline_of
from cavitas.geometry.importers.fences import Feed
from cavitas.geometry.importers.reading import ShapeReading, plan_port
from cavitas.geometry.importers.shapes import read_shapes
from cavitas.geometry.importers.step import read_solid
from cavitas.geometry.importers.via_lists import read_holes
from cavitas.spec import Spec, naming
from cavitas.spec.tables import PortPlane

MAX_AREA = 2000
"""The largest shape, in squares of a port's width."""


def read_shape(spec: Spec) -> ShapeReading:
    """Read the shapes of [geometry], or the file that it names, and record how it was interpreted.

    A file that is refused still gives its reading, with the `fault`, so that it can be plotted.
    `simulate` takes the reading in place of the spec.

    Args:
        spec: One with [geometry], whose file lies relative to it.

    Example:
        >>> import cavitas
        >>> rows = [f"{1.5 * n},{y},0.8" for n in range(10) for y in (-6, 6)]
        >>> _ = Path("vias.csv").write_text("\\n".join(["x_mm,y_mm,drill_mm", *rows]))
        >>> ends = [(0.75, -1), (12.75, 1)]
        >>> ports = [{"center_mm": [x, 0], "normal": [n, 0], "width_mm": 11.5} for x, n in ends]
        >>> board = {"substrate": "RO4003C", "height_mm": 0.508}
        >>> spec = cavitas.parse_spec({"siw": board, "geometry": {"vias": "vias.csv", "ports": ports}})
        >>> read_shape(spec)
        <ShapeReading: vias.csv, 20 vias of 0.8 mm>
    """
    geometry = spec.geometry
    if geometry is None or not (geometry.solid or (spec.siw if geometry.vias else spec.waveguide)):
        needs = "vias need a [siw] table, and an outline or shapes need [waveguide]"
        raise SpecError(f"{spec.source}: [geometry]: {needs if geometry else 'is missing'}")
    source, key = Path(spec.source), geometry.file_key
    reading = ShapeReading(source.parent / getattr(geometry, key) if key else source)
    reading.spec = spec
    try:
        with naming(spec):
            reader = read_solid if geometry.solid else _drawing if key else read_shapes
            reading.shape = reader(spec, reading)
    except InputError as error:
        read = (
            f". The file was read in {reading.unit}: {reading.extent}"
            if key and reading.used
            else ""
        )
        blames_ports = read and geometry.outline and "geometry.ports" in str(error)
        advice = ". If that size is wrong, give geometry.units" if blames_ports else ""
        reading.fault = type(error)(f"{error}{read}{advice}")
    return reading


def _drawing(spec: Spec, reading: ShapeReading) -> Drawing:
    geometry = spec.geometry
    assert geometry is not None
    if geometry.vias and (siw := spec.siw):
        feeds = [_feed(plane, siw.height_mm, siw.material[0]) for plane in geometry.ports]
        reading.ports = tuple(feed.port for feed in feeds)
        oversize = (spec.process.drill_oversize_mm if spec.process else None) or 0.0
        ordered = siw.via_diameter_mm and siw.via_diameter_mm - oversize
        holes = read_holes(reading, geometry.units, ordered, geometry.drill_format)
        holes = replace(holes, diameters=holes.diameters + oversize * holes.plated)
        outline = board_outline(holes, feeds, reading)
        width = max(max(feed.width_mm, feed.port.width_mm) for feed in feeds)
        materials = (siw.conductivity_s_per_m, *siw.material)
    else:
        assert spec.waveguide is not None
        metal = spec.waveguide.guide(existing=True)
        reading.ports = tuple(plan_port(p, metal.width_mm, metal.height_mm) for p in geometry.ports)
        outer, *islands = outline_of(reading, geometry.layer, geometry.units).loops
        outline = Outline((cut_ports(outer, reading.ports), *islands))
        width = max(port.width_mm for port in reading.ports)
        materials = (metal.conductivity_s_per_m or 0.0, 1.0, 0.0)
    if outline.polygon(2).area > MAX_AREA * width**2:
        raise SpecError(
            f"[geometry]: the shape is over {MAX_AREA} port widths squared; check its unit"
        )
    guide = Guide(width, reading.ports[0].height_mm, 0.0, 0.0, *materials)
    return Drawing(spec.finished(guide), outline, reading.ports)


def _feed(plane: PortPlane, height: float, permittivity: float) -> Feed:
    """A microstrip becomes the parallel-plate guide with its impedance, after Hammerstad."""

    def widened(width: float) -> float:
        ratio = width / height
        effective = (permittivity + 1) / 2 + (permittivity - 1) / 2 / math.sqrt(1 + 12 / ratio)
        equivalent = height * (ratio + 1.393 + 0.667 * math.log(ratio + 1.444))
        return equivalent * math.sqrt(effective / permittivity)

    port = plan_port(plane, 0.0, height)
    if not (plane.taper_length_mm and plane.taper_width_mm):
        return Feed(port, port.width_mm)
    narrow = replace(port, width_mm=widened(port.width_mm))
    return Feed(narrow, widened(plane.taper_width_mm), plane.taper_length_mm)
