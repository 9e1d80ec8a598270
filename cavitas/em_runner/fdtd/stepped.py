"""A stepped guide with sharp corners as an openEMS model, with a grid line on every wall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from cavitas.core.arrays import Reals
from cavitas.core.guide import Guide
from cavitas.em_runner.fdtd import grid
from cavitas.em_runner.fdtd.model import EPSILON_MM, GridModel, Pulse, lead_lines, metal_prism
from cavitas.em_runner.fdtd.ports import place_port
from cavitas.geometry.drawing.shapes import port_strip
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Port

_CLOSEST = 0.3
"""In cells. Walls that are nearer to each other would make the time step too short."""

_NUDGES = np.linspace(0, 1, 21)
"""In cells: the changes that are tried for each size of a side arm."""


@dataclass(frozen=True)
class SteppedPath:
    """One path of a stepped guide, between two of its ports. Any other port is closed.

    `cell_mm` is the size of the coarsest grid's cells at the walls.
    """

    part: SteppedGuide
    ends: tuple[int, int]
    cell_mm: float

    @property
    def ports(self) -> tuple[Port, ...]:
        """The two."""
        return tuple(self.part.ports[each] for each in self.ends)

    @property
    def guide(self) -> Guide:
        """That of the narrower port."""
        return min(
            (self.part.port_guides[each] for each in self.ends), key=lambda each: each.width_mm
        )


def on_a_grid(part: SteppedGuide, cell_mm: float) -> SteppedGuide:
    """The nearest part with sharp corners and no loss, whose walls either share a grid line or are well apart."""
    closest, sizes = _CLOSEST * cell_mm, dict[str, float]()
    for names in ({each.height for each in part.main}, {each.width for each in part.sections}):
        groups: list[list[str]] = []
        for name in sorted(names, key=lambda each: (part.dimensions[each], each)):
            if not groups or part.dimensions[name] - part.dimensions[groups[-1][0]] > 2 * closest:
                groups.append([])
            groups[-1].append(name)
        level = -np.inf
        for group in groups:
            level = max(
                float(np.mean([part.dimensions[each] for each in group])), level + 2 * closest
            )
            sizes |= dict.fromkeys(group, level)
    found = replace(
        part.with_dimensions(sizes), guide=replace(part.guide.lossless(), cutter_radius_mm=0.0)
    )
    for name in (name for each in part.side for name in (each.height, each.length)):
        steps = (side * each * cell_mm for each in _NUDGES for side in (1, -1))
        trials = (found.with_dimensions({name: found.dimensions[name] + step}) for step in steps)
        found = max(trials, key=lambda each: min(_narrowest_mm(each), closest))
    return found


def _walls(part: SteppedGuide) -> list[Reals]:
    widths = part.sizes_mm[0]
    own = part.boxes[:, ::2], part.boxes[:, 1::2], (part.depth_mm + np.array([-widths, widths])) / 2
    return [np.unique(each.round(7)) for each in own]


def _narrowest_mm(part: SteppedGuide) -> float:
    return min(float(np.diff(each).min()) for each in _walls(part))


def stepped_model(path: SteppedPath, pulse: Pulse, refinement: int, growth: float) -> GridModel:
    """A part in line has an electric wall in its middle, so only its upper half is taken."""
    part, ports, cell_mm, fixed = path.part, path.ports, path.cell_mm, _walls(path.part)
    if not part.side:
        fixed[1] = np.append(0.0, fixed[1][fixed[1] > 0])
        halves = ((each.height_mm / 2, each.center_mm) for each in ports)
        ports = tuple(
            replace(port, height_mm=half, center_mm=(x, half / 2, z))
            for port, (half, (x, _, z)) in zip(ports, halves, strict=True)
        )
    lines, places = [grid.graded_lines(each, cell_mm, refinement, growth) for each in fixed], []
    for port in ports:
        axis, outward = int(np.abs(port.normal).argmax()), round(sum(port.normal))
        lead, planes = lead_lines(
            port.width_mm, part.guide.wavenumber(pulse.center_ghz), cell_mm, refinement, 0.0
        )
        start = fixed[axis][-(outward > 0)]
        lines[axis] = np.sort([*lines[axis], *(start + outward * lead)])
        places.append(start + outward * planes)
    guides, wide = [part.port_guides[each] for each in path.ends], 2 * cell_mm / refinement
    placed = tuple(
        place_port(g, p, lines, own, wide) for g, p, own in zip(guides, ports, places, strict=True)
    )
    step_ns = grid.stable_step_ns(lines, part.guide.speed)
    return GridModel(
        tuple(lines), _metal(path, lines), placed, pulse, cell_mm / refinement, step_ns
    )


def _metal(path: SteppedPath, lines: Sequence[Reals]) -> list[dict[str, object]]:
    """Prisms have no holes, so each layer is cut along the axis."""
    (x0, x1), (y0, y1) = ((each[0] - 1, each[-1] + 1) for each in lines[:2])
    halves, found = (
        [shapely.box(x0, 0, x1, y1), shapely.box(x0, y0, x1, 0)][: 1 + bool(path.part.side)],
        [],
    )
    layers, middle = [(0.0, None), *path.part.sharp_layers()], path.part.joint_mm
    for (inner, _), (outer, region) in pairwise(layers):
        leads = [
            port_strip(p, -EPSILON_MM, x1 - x0 + y1, p.height_mm)
            for p in path.ports
            if p.width_mm >= outer
        ]
        air = shapely.union_all([region, *leads]).buffer(-EPSILON_MM, join_style="mitre")
        for piece in (
            each for each in shapely.get_parts([half - air for half in halves]) if each.area
        ):
            found += [
                metal_prism(piece, *sorted(middle + side * each / 2 for each in (inner, outer)))
                for side in (-1, 1)
            ]
    return found
