"""Reading a waveguide's outline from DXF."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ezdxf import recover
from ezdxf.enums import InsertUnits
from ezdxf.lldxf.const import DXFError
from ezdxf.units import conversion_factor
from scipy.spatial import KDTree

from cavitas.core.errors import InputError
from cavitas.geometry.drawing.outline import Edge, Outline, cross
from cavitas.geometry.drawing.shapes import still_vertex
from cavitas.geometry.importers.via_lists import MM_PER_UNIT

MAX_EDGES = 5000

_MAX_BYTES = 50_000_000
_JOINED_MM = 2e-3
_IGNORED = ("TEXT", "MTEXT", "DIMENSION", "POINT", "HATCH", "LEADER", "MULTILEADER", "ATTDEF")


def read_outline(path: Path, layer: str | None = None, unit: str | None = None) -> Outline:
    """The closed loops of lines and arcs on a layer: by default CAVITY, or else all layers."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError(f"is larger than the limit of {_MAX_BYTES / 1e6:g} MB")
        lines = (line.rstrip() + b"\n" for line in path.read_bytes().splitlines())
        document = recover.read(io.BytesIO(b"".join(lines)))[0]
        if not (entities := list(document.modelspace())):
            raise ValueError("has nothing drawn in it, or is not a DXF file")
        if not unit and not document.units:
            raise ValueError('does not state its unit; give geometry.units, such as "mm"')
        scale = (
            MM_PER_UNIT[unit]
            if unit
            else conversion_factor(InsertUnits(document.units), InsertUnits.Millimeters)
        )
        wanted = (layer or "CAVITY").upper()
        chosen = [entity for entity in entities if entity.dxf.layer.upper() == wanted]
        edges = [
            e for entity in chosen or ([] if layer else entities) for e in _edges(entity, scale)
        ]
        if not 3 <= len(edges) <= MAX_EDGES:
            raise ValueError(f"has {len(edges)} lines and arcs there; it needs 3 to {MAX_EDGES}")
        return _nested(list(_chained(edges)))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except DXFError as error:
        raise InputError(f"{path}: is not a DXF file: {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None


def _edges(entity: Any, scale: float) -> Iterator[Edge]:
    kind = entity.dxftype()
    if kind in ("LWPOLYLINE", "POLYLINE", "INSERT"):
        for piece in entity.virtual_entities():
            yield from _edges(piece, scale)
    elif kind == "LINE":
        start, end = (scale * np.array(point.vec2) for point in (entity.dxf.start, entity.dxf.end))
        if np.linalg.norm(end - start) > _JOINED_MM:
            yield Edge(still_vertex(start), still_vertex(end))
    elif kind in ("ARC", "CIRCLE"):
        first = entity.dxf.start_angle if kind == "ARC" else 0.0
        sweep = (entity.dxf.end_angle - first) % 360 if kind == "ARC" else 360.0
        angles = first + np.linspace(0, sweep, math.ceil(sweep / 46) + 1)
        points = [still_vertex(scale * np.array(point.vec2)) for point in entity.vertices(angles)]
        center = scale * np.array(entity.ocs().to_wcs(entity.dxf.center).vec2)
        yield from (Edge(points[n], points[n + 1], center) for n in range(len(points) - 1))
    elif kind not in _IGNORED:
        raise ValueError(f"has a {kind}; only lines, arcs, circles and polylines are read")


def _chained(edges: list[Edge]) -> Iterator[list[Edge]]:
    """Join edges end to end, turning them round where need be."""
    ends = np.array([vertex.point for edge in edges for vertex in (edge.start, edge.end)])
    partners = []
    for number, near in enumerate(KDTree(ends).query_ball_point(ends, _JOINED_MM)):
        if len(near) != 2:
            fault = "is open" if len(near) < 2 else "branches or is drawn twice"
            x, y = ends[number]
            raise ValueError(
                f"the outline {fault} at x = {x:.3f}, y = {y:.3f} mm; see geometry.layer"
            )
        partners.append(sum(near) - number)
    unused = set(range(len(edges)))
    while unused:
        loop, end = [], 2 * min(unused)
        while end // 2 in unused:
            unused.remove(end // 2)
            loop.append(_reversed(edges[end // 2]) if end % 2 else edges[end // 2])
            end = partners[end ^ 1]
        yield loop


def _reversed(edge: Edge) -> Edge:
    return Edge(edge.end, edge.start, edge.center)


def _nested(loops: list[list[Edge]]) -> Outline:
    """The largest loop holds the field, and those inside it are metal."""
    shapes = [Outline((tuple(loop),)).polygon() for loop in loops]
    order = sorted(range(len(loops)), key=lambda n: -shapes[n].area)
    turned = [
        loops[n]
        if shapes[n].exterior.is_ccw == (n == order[0])
        else [*map(_reversed, loops[n][::-1])]
        for n in order
    ]
    outline = Outline(tuple(_with_sharp_edges(loop) for loop in turned))
    if not outline.polygon().is_valid:
        raise ValueError("its loops cross, or are not one cavity with islands; see geometry.layer")
    return outline


def _with_sharp_edges(loop: list[Edge]) -> tuple[Edge, ...]:
    marked = []
    for before, edge in zip([loop[-1], *loop], loop, strict=False):
        first, second = (each.end.point - each.start.point for each in (before, edge))
        turn = math.atan2(cross(first, second), first @ second) - (before.angle + edge.angle) / 2
        marked.append(replace(edge, reentrant=turn < -0.3))
    return tuple(marked)
