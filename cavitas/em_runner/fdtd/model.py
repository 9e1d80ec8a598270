"""A layout as an openEMS model: grid, metal, and a source, probes and an absorber at each port.

The TE10 amplitude is sampled on two planes in each feed, which separates the wave going in from
the wave coming out. Behind them, a sheet with the guide's own impedance stands a quarter wave
from the end wall. It absorbs well enough, since S is formed from all excitations, and costs far
less than a PML.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cavitas.arrays import Complexes, Reals
from cavitas.em_runner.fdtd.grid import (
    fixed_lines,
    graded_lines,
    spaced_lines,
    stable_step_ns,
    standing_waves,
    widening_lines,
)
from cavitas.em_runner.fdtd.staircase import staircase_radius_mm
from cavitas.geometry.drawing import draw
from cavitas.geometry.layout import Feed, Layout
from cavitas.geometry.outline import Outline
from cavitas.guide import FREE_SPACE_OHMS, Guide

_PROBES = 5
_SKIN_MM = 1e-5


@dataclass(frozen=True)
class Pulse:
    """openEMS's Gaussian pulse, which is 20 dB down at `half_width_ghz` from its centre."""

    center_ghz: float
    half_width_ghz: float

    @property
    def length_ns(self) -> float:
        """How long the source is on."""
        return 9 / (math.pi * self.half_width_ghz)


@dataclass(frozen=True, eq=False)
class GridPort:
    """A port on the grid.

    `planes` are the inner and outer probe plane and the plane of the source and sheet, along the
    feed's axis, on a stretch of equal cells. The inner one lies `setback_mm` outside the port
    plane. `weights` turn the voltages at `taps` into the TE10 amplitude.
    """

    guide: Guide
    feed: Feed
    walls: tuple[float, float]
    planes: tuple[float, float, float]
    cell_mm: float
    setback_mm: float
    taps: Reals
    weights: Reals
    cutoff_squared: float

    def point(self, along: float, across: float, z: float) -> list[float]:
        """[x, y, z] from coordinates along and across the feed."""
        return [across, along, z] if self.feed.axis else [along, across, z]

    def waves(
        self, amplitudes: Complexes, frequency_ghz: Reals, step_ns: float
    ) -> tuple[Complexes, Complexes]:
        """Power waves in and out at the port plane, from [plane, frequency] amplitudes.

        They are separated with the grid's own β, so a lossless part is unitary on any grid.
        """
        k = 2 * np.sin(np.pi * frequency_ghz * step_ns) / (self.guide.speed * step_ns)
        phase = 2 * np.arcsin(np.sqrt(k**2 - self.cutoff_squared) * self.cell_mm / 2)
        turn = np.exp(1j * phase * abs(self.planes[1] - self.planes[0]) / self.cell_mm)
        inner, outer = amplitudes * np.sqrt(np.sin(phase) / self.cell_mm)
        inward = (outer - inner / turn) / (turn - 1 / turn)
        cutoff = np.pi / (self.walls[1] - self.walls[0])
        back = np.exp(
            -1j
            * np.sqrt((self.guide.wavenumber(1) * frequency_ghz) ** 2 - cutoff**2)
            * self.setback_mm
        )
        return inward * back, (inner - inward) / back


@dataclass(frozen=True, eq=False)
class GridModel:
    """Everything that the runs of one grid share. `cell_mm` is the size of cells at the walls."""

    lines: tuple[Reals, Reals, Reals]
    metal: list[Reals]
    ports: tuple[GridPort, ...]
    pulse: Pulse
    cell_mm: float
    step_ns: float

    @property
    def cells(self) -> int:
        """The number of grid points."""
        return math.prod(map(len, self.lines))

    def job(self, driven: int, duration_ns: float) -> dict[str, Any]:
        """The worker's job for one excitation. It has a fixed length, so it is repeatable."""
        guide = self.ports[0].guide
        height, k = guide.height_mm, guide.wavenumber(self.pulse.center_ghz)

        def slab(port: GridPort, thickness: float) -> list[list[float]]:
            return [
                port.point(port.planes[2] - thickness / 2, port.walls[0], 0.0),
                port.point(port.planes[2] + thickness / 2, port.walls[1], height),
            ]

        def matched(port: GridPort) -> float:
            squared = (1 - port.cutoff_squared / k**2) * guide.permittivity
            return math.sqrt(squared) / FREE_SPACE_OHMS / (1e-3 * port.cell_mm)

        source = self.ports[driven]
        (low, high), across = source.walls, "yx"[source.feed.axis]
        return {
            "height_first": True,
            "lines": [axis.tolist() for axis in self.lines],
            "boundaries": [["PEC", "PEC"]] * 3,
            "metal": [{"points": ring.tolist(), "z": [-height, 2 * height]} for ring in self.metal],
            "materials": [
                {"box": box, "permittivity": guide.permittivity, "conductivity": conductivity}
                for box, conductivity in (
                    ([[float(axis[end]) for axis in self.lines] for end in (0, -1)], 0.0),
                    *((slab(port, port.cell_mm), matched(port)) for port in self.ports),
                )
            ],
            "source": {
                "box": slab(source, source.cell_mm / 100),
                "direction": [0, 0, 1],
                "weight": f"sin({math.pi / (high - low)!r}*({{{across}}}-({low!r})))",
            },
            "probes": [
                [port.point(plane, tap, 0.0), port.point(plane, tap, height)]
                for port in self.ports
                for plane in port.planes[:2]
                for tap in port.taps.tolist()
            ],
            "center_ghz": self.pulse.center_ghz,
            "half_width_ghz": self.pulse.half_width_ghz,
            "step_ns": self.step_ns,
            "steps": math.ceil(duration_ns / self.step_ns),
        }

    def amplitudes(self, voltages: Reals) -> Reals:
        """[port, plane, time] TE10 amplitudes, from the [probe, time] voltages of one run."""
        grouped = voltages.reshape(len(self.ports), 2, _PROBES, -1)
        return np.einsum("pn,pqnt->pqt", [port.weights for port in self.ports], grouped)


def build_model(
    layout: Layout, pulse: Pulse, cell_mm: float, refinement: int, growth: float
) -> GridModel:
    """Grid the layout. An H-plane field does not vary with height, so two cells are enough."""
    width, k = layout.guide.width_mm, layout.guide.wavenumber(pulse.center_ghz)
    fixed = [_walls(layout, axis, cell_mm) for axis in (0, 1)]

    # Past the last wall: room for the irises' near fields, the probes, and the quarter wave.
    approach = 2.2 / max(math.sqrt(max((2 * math.pi / width) ** 2 - k**2, 0)), 2 / width)
    quarter = min(math.pi / 2 / math.sqrt(k**2 - (math.pi / width) ** 2), width)
    lead = widening_lines(0.0 if layout.vias else approach, cell_mm, refinement)
    wide = 2 * cell_mm / refinement
    gap, backing = (max(round(size / 2 / cell_mm), 1) * refinement for size in (width / 5, quarter))
    planes = lead[-1] + wide * np.array([0, gap, gap + refinement])
    lead = np.concatenate([lead, lead[-1] + wide * np.arange(1, gap + refinement + backing + 1)])
    lines = [graded_lines(walls, cell_mm, refinement, growth) for walls in fixed]
    for axis, outward in {(feed.axis, feed.outward) for feed in layout.feeds}:
        lines[axis] = np.sort([*lines[axis], *(fixed[axis][-(outward > 0)] + outward * lead)])

    ports = tuple(
        _port(
            layout,
            feed,
            lines[1 - feed.axis],
            fixed[feed.axis][-(feed.outward > 0)] + feed.outward * planes,
            wide,
        )
        for feed in layout.feeds
    )
    grid = (lines[0], lines[1], np.linspace(0, layout.guide.height_mm, 3))
    metal = _metal(layout, ports, fixed, lines, cell_mm)
    return GridModel(
        grid, metal, ports, pulse, cell_mm / refinement, stable_step_ns(grid, layout.guide.speed)
    )


def _walls(layout: Layout, axis: int, cell_mm: float) -> Reals:
    """The lines that the grid must have along one axis."""
    spans = [cavity.box[axis] for cavity in layout.cavities]
    spans += [feed.box[axis] for feed in layout.feeds if feed.axis != axis]
    if layout.vias is None:
        spans += [layout.passage(opening)[axis] for opening in layout.openings]
        return fixed_lines((end for span in spans for end in layout.extent(span)), cell_mm)
    # Every row of vias then meets the grid in the same way, and has the same error.
    half = np.array([-0.5, 0.5])
    rows = [row for span in spans for row in layout.extent(span) + half * layout.guide.wall_mm]
    planes = [feed.plane.at(layout.dimensions) for feed in layout.feeds if feed.axis == axis]
    assert layout.guide.board is not None
    radius = layout.guide.board.via_diameter_mm / 2
    gaps = [layout.extent(opening.span) for opening in layout.openings if opening.axis != axis]
    rows += [tip for gap in gaps for tip in gap + 2 * radius * half]
    reach = math.ceil(radius / cell_mm) + 1
    offsets = cell_mm * np.array(sorted(range(-reach, reach + 1), key=abs))
    rows = [*planes, *np.add.outer(rows, offsets).ravel()]
    ends = np.array(layout.vias.drilled_mm)[:, axis]
    return spaced_lines([*rows, ends.min() - 2 * cell_mm, ends.max() + 2 * cell_mm], 0.7 * cell_mm)


def _port(layout: Layout, feed: Feed, across: Reals, planes: Reals, cell_mm: float) -> GridPort:
    port = layout.ports[feed.node]
    ends = port.center_mm[1 - feed.axis] + np.array([-0.5, 0.5]) * port.width_mm
    first, last = np.abs(across - ends[:, None]).argmin(axis=1)
    between = across[first : last + 1]
    cutoffs, shapes = standing_waves(between, 0, _PROBES - 1)
    wanted = np.linspace(between[0], between[-1], _PROBES + 2)[1:-1]
    taps = np.abs(between - wanted[:, None]).argmin(axis=1)
    inner, outer, source = planes.tolist()
    return GridPort(
        layout.guide,
        feed,
        (float(between[0]), float(between[-1])),
        (inner, outer, source),
        cell_mm,
        (inner - feed.plane.at(layout.dimensions)) * feed.outward,
        between[taps],
        np.linalg.pinv(shapes[taps])[0],
        float(cutoffs[0]),
    )


def _metal(
    layout: Layout,
    ports: tuple[GridPort, ...],
    fixed: list[Reals],
    lines: list[Reals],
    cell_mm: float,
) -> list[Reals]:
    """The outlines of the metal pieces, with every feed run on to the edge of the grid."""

    def snapped(points: Reals) -> Reals:
        """Put merged walls on their line."""
        points = points.copy()
        for axis, walls in enumerate(fixed):
            nearest = walls[np.abs(points[:, axis, None] - walls).argmin(axis=1)]
            close = np.abs(nearest - points[:, axis]) < 0.02 * cell_mm
            points[close, axis] = nearest[close]
        return points

    outline, board = draw(layout), layout.guide.board
    if outline.posts and board:
        radius = staircase_radius_mm(board.via_diameter_mm, 0.94 * board.via_pitch_mm, cell_mm)
        posts = shapely.buffer(shapely.points(outline.posts.centers), radius, quad_segs=6)
        pieces = [Outline(outline.loops).polygon()]
    else:
        posts, pieces = [], [shapely.make_valid(shapely.transform(outline.polygon(), snapped))]
    for port in ports:
        plane, outward = port.feed.plane.at(layout.dimensions), port.feed.outward
        ends = (plane - outward * 1e-3 * cell_mm, plane + outward * 1000 * layout.guide.width_mm)
        corners = [port.point(end, wall, 0)[:2] for end, wall in zip(ends, port.walls, strict=True)]
        pieces.append(shapely.MultiPoint(corners).envelope)
    stock = shapely.box(lines[0][0], lines[1][0], lines[0][-1], lines[1][-1])
    # Metal is grown by a hair, so that a grid point on a wall is surely inside it.
    air = shapely.union_all(pieces).buffer(-_SKIN_MM, join_style="mitre")
    metal = stock.buffer(cell_mm, join_style="mitre") - air
    return [np.array(piece.exterior.coords[:-1]) for piece in (*shapely.get_parts(metal), *posts)]
