"""A layout as an openEMS model with grid lines on its walls: the grid, the metal and the ports.

Parts with a top feed need this, since their field varies with height. For others, see `planar`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from cavitas.core.arrays import Reals
from cavitas.core.guide import FREE_SPACE_OHMS, Guide
from cavitas.em_runner.fdtd import grid
from cavitas.em_runner.fdtd.ports import TAPS, GridPort, place_port
from cavitas.em_runner.fdtd.staircase import staircase_radius_mm
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.layout import Layout

EPSILON_MM = 1e-5

_Lines = list[Reals]


@dataclass(frozen=True)
class Pulse:
    """openEMS's Gaussian pulse, which is 20 dB down at `half_width_ghz` from its centre."""

    center_ghz: float
    half_width_ghz: float

    @property
    def length_ns(self) -> float:
        """How long the source is on."""
        return 9 / (math.pi * self.half_width_ghz)

    def job(self, lines: Sequence[Reals], step_ns: float, duration_ns: float) -> dict[str, Any]:
        """What every worker's job has: the grid in a metal box, this pulse and the time stepping."""
        return {
            "lines": [axis.tolist() for axis in lines],
            "boundaries": [["PEC", "PEC"]] * 3,
            "center_ghz": self.center_ghz,
            "half_width_ghz": self.half_width_ghz,
            "step_ns": step_ns,
            "steps": math.ceil(duration_ns / step_ns),
        }


def filling(guide: Guide, box: Sequence[Any], conductivity: float = 0.0) -> dict[str, Any]:
    """A job's material: a box of the guide's dielectric, with this conductivity in S/m."""
    return {"box": box, "permittivity": guide.permittivity, "conductivity": conductivity}


@dataclass(frozen=True, eq=False)
class GridModel:
    """Everything that the runs of one grid share. `cell_mm` is the size of cells at the walls."""

    lines: tuple[Reals, ...]
    metal: list[dict[str, Any]]
    ports: tuple[GridPort, ...]
    pulse: Pulse
    cell_mm: float
    step_ns: float

    @property
    def cells(self) -> int:
        """The number of grid points."""
        return math.prod(map(len, self.lines))

    def job(self, driven: int | Sequence[int], duration_ns: float) -> dict[str, Any]:
        """The worker's job for one excitation. It has a fixed length, so it is repeatable."""
        guide = self.ports[0].guide
        k = guide.wavenumber(self.pulse.center_ghz)

        def sheet(port: GridPort) -> dict[str, Any]:
            squared = (1 - port.cutoff_squared / k**2) * guide.permittivity
            matched = math.sqrt(squared) / FREE_SPACE_OHMS / (1e-3 * port.cell_mm)
            return filling(guide, port.slab(port.cell_mm), matched)

        source = self.ports[np.asarray(driven).item()]
        (low, high), across = source.walls, "xyz"[source.axes[1]]
        whole = [[float(axis[end]) for axis in self.lines] for end in (0, -1)]
        return self.pulse.job(self.lines, self.step_ns, duration_ns) | {
            "height_first": len(self.lines[2]) == 3,
            "metal": self.metal,
            "materials": [filling(guide, whole), *map(sheet, self.ports)],
            "source": {
                "box": source.slab(source.cell_mm / 100),
                "direction": source.point(0, 0, 1),
                "weight": f"sin({math.pi / (high - low)!r}*({{{across}}}-({low!r})))",
            },
            "probes": [
                [port.point(plane, tap, plate) for plate in port.plates]
                for port in self.ports
                for plane in port.planes[:2]
                for tap in port.taps.tolist()
            ],
        }

    def amplitudes(self, voltages: Reals) -> Reals:
        """[port, plane, time] TE10 amplitudes, from the [probe, time] voltages of one run."""
        grouped = voltages.reshape(len(self.ports), 2, TAPS, -1)
        return np.einsum("pn,pqnt->pqt", [port.weights for port in self.ports], grouped)


def build_model(
    layout: Layout, pulse: Pulse, cell_mm: float, refinement: int, growth: float
) -> GridModel:
    """Grid the layout. An H-plane field does not vary with height, so it needs only two cells."""
    width, k = layout.guide.width_mm, layout.guide.wavenumber(pulse.center_ghz)
    outline = draw(layout)
    fixed = [
        _via_lines(layout, axis, cell_mm) if outline.posts else _wall_lines(outline, axis, cell_mm)
        for axis in (0, 1)
    ]

    # Beyond the last wall, leave room for the irises' near fields, the probes and a quarter wave.
    approach = 2.2 / max(math.sqrt(max((2 * math.pi / width) ** 2 - k**2, 0)), 2 / width)
    lead, planes = lead_lines(width, k, cell_mm, refinement, 0.0 if layout.vias else approach)
    wide = 2 * cell_mm / refinement
    lines = [grid.graded_lines(walls, cell_mm, refinement, growth) for walls in fixed]
    inner = (z for r in outline.risers for step in r.steps[:-2] for z in (step.bottom, step.top))
    fixed.append(np.unique(np.round([0.0, layout.guide.height_mm, *inner], 9)))
    if outline.risers:
        lines.append(grid.graded_lines(fixed[2], cell_mm, refinement, growth))
    else:
        lines.append(np.linspace(0, layout.guide.height_mm, 3))
    directions = [(int(np.abs(p.normal).argmax()), round(sum(p.normal))) for p in layout.ports]
    for axis, outward in set(directions):
        lines[axis] = np.sort([*lines[axis], *(fixed[axis][-(outward > 0)] + outward * lead)])
    ports = tuple(
        place_port(layout.guide, port, lines, fixed[axis][-(outward > 0)] + outward * planes, wide)
        for port, (axis, outward) in zip(layout.ports, directions, strict=True)
    )
    metal = _metal(outline, ports, fixed, lines, cell_mm)
    step_ns = grid.stable_step_ns(lines, layout.guide.speed)
    return GridModel(tuple(lines), metal, ports, pulse, cell_mm / refinement, step_ns)


def lead_lines(
    width: float, k: float, cell_mm: float, refinement: int, approach_mm: float
) -> tuple[Reals, Reals]:
    """The grid lines beyond a part's last wall, and among them the two probe planes and the source's."""
    quarter = min(math.pi / 2 / math.sqrt(k**2 - (math.pi / width) ** 2), width)
    lead, wide = grid.widening_lines(approach_mm, cell_mm, refinement), 2 * cell_mm / refinement
    gap, backing = (max(round(size / 2 / cell_mm), 1) * refinement for size in (width / 5, quarter))
    planes = lead[-1] + wide * np.array([0, gap, gap + refinement])
    return np.concatenate(
        [lead, lead[-1] + wide * np.arange(1, gap + refinement + backing + 1)]
    ), planes


def _with_risers(
    walls: shapely.Geometry, outline: Outline, height_mm: float, levels: Reals, lines: _Lines
) -> list[dict[str, Any]]:
    """The walls and the plates, layer by layer. Beyond the last level, each riser is a plain guide.

    A prism has no holes, so each layer is cut in strips.
    """
    stock = shapely.box(lines[0][0] - 1, lines[1][0] - 1, lines[0][-1] + 1, lines[1][-1] + 1)
    inside = (riser.ends(riser.steps[0])[0].mean() + 1e-3 for riser in outline.risers)
    cuts, prisms = [stock.bounds[0], *sorted(inside), stock.bounds[2]], []
    below, above = lines[2][0] < levels[0], lines[2][-1] > levels[-1]
    for bottom, top in pairwise(
        [*[lines[2][0] - 1] * int(below), *levels, *[lines[2][-1] + 1] * int(above)]
    ):
        holes, z = [], (bottom + top) / 2
        for riser in outline.risers:
            steps = [step for step in riser.steps[:-2] if step.bottom < z < step.top]
            last = riser.steps[-2]
            if z > last.bottom if riser.is_in_lid else z < last.top:
                steps = [riser.steps[-1]]
            holes += [riser.plan(s, 6).buffer(-EPSILON_MM, join_style="mitre") for s in steps]
        layer = (walls if 0 < z < height_mm else stock) - shapely.union_all(holes)
        for left, right in pairwise(cuts):
            strip = shapely.box(left, stock.bounds[1], right + EPSILON_MM, stock.bounds[3])
            pieces = (each for each in shapely.get_parts(strip & layer) if each.area)
            prisms += [metal_prism(piece, bottom, top) for piece in pieces]
    return prisms


def metal_prism(shape: shapely.Polygon, bottom: float, top: float) -> dict[str, Any]:
    """A piece of a job's metal."""
    levels = [float(bottom) - EPSILON_MM, float(top) + EPSILON_MM]
    return {"points": shape.exterior.coords[:-1], "z": levels}


def _wall_lines(outline: Outline, axis: int, cell_mm: float) -> Reals:
    """The lines that the grid must have along one axis: on every flat wall and sharp edge."""
    places = [
        edge.start.point[axis]
        for edge in outline.edges
        if edge.reentrant
        or (edge.port is None and abs(edge.start.point[axis] - edge.end.point[axis]) < EPSILON_MM)
    ]
    for riser in outline.risers:
        places += [end for step in riser.milled for end in riser.ends(step)[axis]]
    return grid.fixed_lines(places, cell_mm)


def _via_lines(layout: Layout, axis: int, cell_mm: float) -> Reals:
    """Lines around every row of vias, so that all rows meet the grid alike and have one error."""
    spans = [cavity.box[axis] for cavity in layout.cavities]
    spans += [feed.box[axis] for feed in layout.feeds if feed.axis != axis]
    half = np.array([-0.5, 0.5])
    rows = [row for span in spans for row in layout.extent(span) + half * layout.guide.wall_mm]
    planes = [feed.plane.at(layout.dimensions) for feed in layout.feeds if feed.axis == axis]
    assert layout.guide.board is not None and layout.vias is not None
    radius = layout.guide.board.via_diameter_mm / 2
    gaps = [layout.extent(opening.span) for opening in layout.openings if opening.axis != axis]
    rows += [tip for gap in gaps for tip in gap + 2 * radius * half]
    reach = math.ceil(radius / cell_mm) + 1
    offsets = cell_mm * np.array(sorted(range(-reach, reach + 1), key=abs))
    rows = [*planes, *np.add.outer(rows, offsets).ravel()]
    drills = np.array(layout.vias.drilled_mm)[:, axis]
    rows += [drills.min() - 2 * cell_mm, drills.max() + 2 * cell_mm]
    return grid.spaced_lines(rows, 0.7 * cell_mm)


def _metal(
    outline: Outline, ports: Sequence[GridPort], fixed: _Lines, lines: _Lines, cell_mm: float
) -> list[dict[str, Any]]:
    """The metal, with every feed extended to the edge of the grid."""
    guide = ports[0].guide

    def snapped(points: Reals) -> Reals:
        """Snap merged walls to their grid line."""
        points = points.copy()
        for axis, walls in enumerate(fixed[:2]):
            nearest = walls[np.abs(points[:, axis, None] - walls).argmin(axis=1)]
            close = np.abs(nearest - points[:, axis]) < 0.02 * cell_mm
            points[close, axis] = nearest[close]
        return points

    if outline.posts and (board := guide.board):
        radius = staircase_radius_mm(board.via_diameter_mm, 0.94 * board.via_pitch_mm, cell_mm)
        posts = shapely.buffer(shapely.points(outline.posts.centers), radius, quad_segs=6)
        pieces = [Outline(outline.loops).polygon()]
    else:
        posts, pieces = [], [shapely.make_valid(shapely.transform(outline.polygon(), snapped))]
    for port in (each for each in ports if each.axes[0] < 2):
        plane, outward = port.port.center_mm[port.axes[0]], port.outward
        ends = (plane - outward * 1e-3 * cell_mm, plane + outward * 1000 * guide.width_mm)
        corners = [port.point(end, wall, 0)[:2] for end, wall in zip(ends, port.walls, strict=True)]
        pieces.append(shapely.MultiPoint(corners).envelope)
    stock = shapely.box(lines[0][0], lines[1][0], lines[0][-1], lines[1][-1])
    # The metal is grown slightly, so that a grid point on a wall is certain to be inside it.
    air = shapely.union_all(pieces).buffer(-EPSILON_MM, join_style="mitre")
    metal = stock.buffer(cell_mm, join_style="mitre") - air
    if outline.risers:
        return _with_risers(metal, outline, guide.height_mm, fixed[2], lines)
    return [
        metal_prism(piece, 0.0, guide.height_mm) for piece in (*shapely.get_parts(metal), *posts)
    ]
