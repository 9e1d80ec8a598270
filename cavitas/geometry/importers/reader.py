"""From a spec's [geometry] table to a shape that the FEM can solve."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.outline import Outline, Posts
from cavitas.geometry.drawing.shapes import (
    Drawing,
    bounding_loop,
    cut_ports,
    port_points,
    port_strip,
)
from cavitas.geometry.importers.dxf_outlines import read_outline
from cavitas.geometry.importers.via_lists import read_vias
from cavitas.geometry.layout import Port
from cavitas.spec import Spec, naming
from cavitas.spec.tables import Geometry

MAX_AREA = 2000
"""The largest shape, in squares of a port's width."""


def read_drawing(spec: Spec) -> Drawing:
    """Read the file that [geometry] names, which lies relative to the spec."""
    geometry, folder = spec.geometry, Path(spec.source).parent
    assert geometry is not None
    tapers: dict[int, shapely.Polygon] = {}
    with naming(spec):
        if geometry.vias is not None and spec.siw:
            siw = spec.siw
            ports, tapers = _with_tapers(
                geometry, _ports(geometry, 0.0, siw.height_mm), siw.material[0]
            )
            oversize = (spec.process.drill_oversize_mm if spec.process else None) or 0.0
            ordered = siw.via_diameter_mm and siw.via_diameter_mm - oversize
            vias = read_vias(folder / geometry.vias, geometry.units, ordered)
            vias = vias + np.array([0, 0, oversize])
            outline = _board(vias, ports, tapers)
            materials = (siw.conductivity_s_per_m, *siw.material)
        elif geometry.outline is not None and spec.waveguide:
            metal = spec.waveguide.guide(existing=True)
            ports = _ports(geometry, metal.width_mm, metal.height_mm)
            outer, *islands = read_outline(
                folder / geometry.outline, geometry.layer, geometry.units
            ).loops
            outline = Outline((cut_ports(outer, ports), *islands))
            materials = (metal.conductivity_s_per_m or 0.0, 1.0, 0.0)
        else:
            raise SpecError("[geometry]: vias need a [siw] table, and an outline needs [waveguide]")
        width = _scale(ports, tapers)
        if outline.polygon(2).area > MAX_AREA * width**2:
            raise SpecError(
                f"[geometry]: the shape is over {MAX_AREA} port widths squared; check its unit"
            )
        guide = Guide(width, ports[0].height_mm, 0.0, 0.0, *materials)
        return Drawing(replace(guide, roughness_um=spec.roughness_um), outline, ports)


def _ports(geometry: Geometry, width: float, height: float) -> tuple[Port, ...]:
    ports = []
    for plane in geometry.ports:
        (nx, ny), size = plane.normal, math.hypot(*plane.normal)
        center, normal = (*plane.center_mm, height / 2), (nx / size, ny / size, 0.0)
        ports.append(Port(center, normal, (0.0, 0.0, 1.0), plane.width_mm or width, height))
    return tuple(ports)


def _with_tapers(
    geometry: Geometry, ports: tuple[Port, ...], permittivity: float
) -> tuple[tuple[Port, ...], dict[int, shapely.Polygon]]:
    """Each microstrip as the parallel-plate guide with its impedance, after Hammerstad."""

    def widened(width: float, height: float) -> float:
        ratio = width / height
        effective = (permittivity + 1) / 2 + (permittivity - 1) / 2 / math.sqrt(1 + 12 / ratio)
        return (
            height
            * (ratio + 1.393 + 0.667 * math.log(ratio + 1.444))
            * math.sqrt(effective / permittivity)
        )

    changed, tapers = list(ports), {}
    for number, (plane, port) in enumerate(zip(geometry.ports, ports, strict=True)):
        if plane.taper_length_mm and plane.taper_width_mm:
            narrow, wide = (
                widened(w, port.height_mm) for w in (port.width_mm, plane.taper_width_mm)
            )
            changed[number] = replace(port, width_mm=narrow)
            ends = ((0.0, narrow), (-plane.taper_length_mm, wide))
            corners = [port_points(port, [(at, -w / 2), (at, w / 2)]) for at, w in ends]
            tapers[number] = shapely.MultiPoint(np.vstack(corners)).convex_hull
    return tuple(changed), tapers


def _scale(ports: tuple[Port, ...], tapers: dict[int, shapely.Polygon]) -> float:
    """The width of the widest feed."""
    sides = [
        np.ptp(np.array(t.exterior.coords) @ [-ports[n].normal[1], ports[n].normal[0]])
        for n, t in tapers.items()
    ]
    return float(max([port.width_mm for port in ports] + sides))


def _board(vias: Reals, ports: tuple[Port, ...], tapers: dict[int, shapely.Polygon]) -> Outline:
    """The area that the vias fence in, with a solid-walled guide from each port to the fence."""
    centers, diameters = vias[:, :2], vias[:, 2]
    apart, nearest = (column[:, 1] for column in KDTree(centers).query(centers, k=2))
    width = _scale(ports, tapers)
    if not (diameters.min() > 1e-3 * width and diameters.max() < width):
        raise SpecError(
            "geometry.vias: their diameters do not suit the ports' width; check the unit"
        )
    for index in np.flatnonzero(apart < 1.01 * (diameters + diameters[nearest]) / 2)[:1]:
        raise SpecError(
            f"geometry.vias: two overlap at x = {centers[index, 0]:g}, y = {centers[index, 1]:g} mm"
        )
    margin = float(np.median(apart) + np.median(diameters) / 2)
    spots = shapely.points(centers)
    reach = 0.6 * width + margin
    fenced = shapely.union_all(shapely.buffer(spots, reach, cap_style="square"))
    pieces = [fenced.buffer(margin - reach, join_style="mitre")]
    for number, port in enumerate(ports):
        gap = shapely.Point(port.center_mm[:2]).distance(pieces[0])
        pieces.append(
            tapers.get(number) or port_strip(port, -gap - min(margin, width), 0, port.width_mm)
        )
    region = shapely.union_all(
        [shapely.Polygon(p.exterior) for p in shapely.get_parts(shapely.union_all(pieces))]
    )
    for port in ports:
        region -= port_strip(port, 0, 2 * width, port.width_mm + 3 * margin)
    inner = port_strip(ports[0], -margin, 0, ports[0].width_mm)
    region = max(shapely.get_parts(region), key=lambda piece: (piece & inner).area)
    region = shapely.Polygon(region.exterior)
    for index in np.flatnonzero(shapely.distance(region.exterior, spots) < 0.505 * diameters)[:1]:
        x, y = centers[index]
        raise SpecError(
            f"geometry.ports: a port plane cuts the via at x = {x:g}, y = {y:g} mm; move it between vias"
        )
    kept = shapely.contains(region, spots)
    if kept.sum() < 2:
        raise SpecError(
            "geometry.ports: port 1 does not lead to the vias; check its centre and normal"
        )
    none = np.zeros((int(kept.sum()), 2, 0))
    posts = Posts(centers[kept], diameters[kept], none, np.zeros(0), np.zeros((len(ports), 0)))
    loop = []
    for edge in bounding_loop(region, ports)[0]:
        middle = shapely.Point((edge.start.point + edge.end.point) / 2)
        on_strip = any(taper.exterior.distance(middle) < 1e-6 * width for taper in tapers.values())
        loop.append(replace(edge, open=on_strip))
    return Outline((tuple(loop),), posts)
