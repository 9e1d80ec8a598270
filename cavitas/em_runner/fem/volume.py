"""The 3D FEM: curved edge elements on the exported solid, with layers at its sharp edges."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ngsolve
import numpy as np
from netgen import occ
from netgen.meshing import NgException

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError, SolverError
from cavitas.core.former_names import formerly
from cavitas.core.networks import make_network
from cavitas.core.process import available_cores
from cavitas.em_runner.fem.operators import factorised, load_vector
from cavitas.em_runner.fem.reduction import reduce
from cavitas.em_runner.solver import Solution
from cavitas.geometry.drawing.outline import Disc, Riser
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.drawing.symmetry import Mirror, mirrors
from cavitas.geometry.layout import Layout, Port
from cavitas.geometry.regions import Variable

MAX_UNKNOWNS = 900_000

_LAYER_RATIO = 0.2

_RIM_RADII = 0.8
"""The elements along the edge of a screw's tip are this long, in its radii."""


@dataclass(frozen=True)
class VolumeFem:
    """Polynomial `order`, geometric `layers` at sharp edges, and elements per guide width.

    A part with a mirror plane is solved as its even and its odd half. There are no derivatives.
    """

    order: int = 3
    layers: int = 3
    elements_per_width: float = 3.5
    use_symmetry: bool = True

    @formerly(knobs="variables")
    def solve(
        self, layout: Layout, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S at the port planes."""
        if layout.guide.board:
            raise InputError("the 3D FEM solves milled parts; an SIW is exactly planar")
        found = mirrors(layout) if self.use_symmetry else []
        mirror = min(found, key=lambda each: len(_half_ports(layout, each, -1)[0]), default=None)
        s = np.zeros((len(frequency_ghz), layout.port_count, layout.port_count), dtype=complex)
        try:
            mesh = self._mesh(layout, mirror)
            ngsolve.SetNumThreads(available_cores())
            for parity in (1, -1) if mirror else (1,):
                ports, spread = _half_ports(layout, mirror, parity)
                if ports:
                    s += spread @ self._half(mesh, layout, ports, parity, frequency_ghz) @ spread.T
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        return Solution(make_network(frequency_ghz, s))

    def _mesh(self, layout: Layout, mirror: Mirror | None) -> ngsolve.Mesh:
        with tempfile.TemporaryDirectory(prefix="cavitas-") as folder:
            write_field_region(layout, Path(folder) / "cavity.step")
            shape = occ.OCCGeometry(str(Path(folder) / "cavity.step")).shape
        if mirror:
            low, high = (
                np.array([p.x, p.y, p.z]) + side
                for p, side in zip(shape.bounding_box, (-1, 1), strict=True)
            )
            low[mirror.axis] = mirror.level
            shape = shape * occ.Box(tuple(low), tuple(high))
        for face in shape.faces:
            face.name = _face_name(_center(face), layout.ports, mirror)
            # The ledges that a rounded pocket leaves in a sharp guide end in cusps.
            if face.mass < 0.25 * layout.guide.cutter_radius_mm**2:
                face.edges.maxh = 0.6 * layout.guide.cutter_radius_mm
        outline = draw(layout)
        sharp = np.reshape([e.start.point for e in outline.edges if e.reentrant], (-1, 2))
        for edge in shape.edges:
            center = _center(edge)
            upright = len(sharp) and np.linalg.norm(sharp - center[:2], axis=1).min() < 1e-6
            if (upright and 0 < center[2] < layout.guide.height_mm - 1e-6) or _on_a_rim(
                outline.risers, edge
            ):
                edge.hpref = 1
            for disc in outline.discs:
                if _on_a_tip(disc, layout.guide.height_mm, edge):
                    edge.hpref, edge.maxh = 1, _RIM_RADII * disc.radius_mm
        size = layout.guide.width_mm / self.elements_per_width
        mesh = ngsolve.Mesh(
            occ.OCCGeometry(shape).GenerateMesh(
                maxh=size, grading=0.8, curvaturesafety=0.5, segmentsperedge=0.2, closeedgefac=None
            )
        )
        if abs(ngsolve.Integrate(1, mesh) / shape.mass - 1) > 0.01:
            raise SolverError("Netgen could not mesh this part")
        mesh.RefineHP(self.layers, _LAYER_RATIO)
        mesh.Curve(self.order)
        return mesh

    def _half(
        self,
        mesh: ngsolve.Mesh,
        layout: Layout,
        ports: dict[int, float],
        parity: int,
        frequency_ghz: Reals,
    ) -> Complexes:
        """S of the meshed region, with a magnetic (`parity` 1) or an electric wall on the mirror."""
        guide, middle = layout.guide, float(frequency_ghz.min() + frequency_ghz.max()) / 2
        space = ngsolve.HCurl(mesh, order=self.order, dirichlet="mirror" if parity < 0 else "")
        if space.ndof > MAX_UNKNOWNS:
            raise InputError(f"the 3D FEM needs {space.ndof} unknowns; the limit is {MAX_UNKNOWNS}")
        u, v = space.TnT()
        modes = []
        for number, share in ports.items():
            port = layout.ports[number]
            offset = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)) - ngsolve.CF(port.center_mm)
            across = offset * ngsolve.CF(tuple(np.cross(port.normal, port.e_direction)))
            size = math.sqrt(2 / (share * port.width_mm * port.height_mm))
            field = (
                size * ngsolve.cos(math.pi * across / port.width_mm) * ngsolve.CF(port.e_direction)
            )
            modes.append(
                load_vector(field * v.Trace() * ngsolve.ds(f"port{number}", bonus_intorder=6))
            )
        terms = (ngsolve.curl(u) * ngsolve.curl(v), u * v, u.Trace() * v.Trace())
        offset_mm = max(guide.skin_depth_mm(middle) / 2, 1e-7 * guide.width_mm)
        shapes = (
            np.transpose(modes)[:, None],
            np.ones((1, len(ports))),
            np.full(len(ports), guide.width_mm),
        )
        with ngsolve.TaskManager():
            operators = factorised(space, terms, guide.wavenumber(middle), offset_mm, shapes)
            # Here floor and lid are walls like any other, so k² has no term for them.
            walled = replace(guide, height_mm=math.inf)
            return reduce(operators, walled, frequency_ghz).sweep(frequency_ghz).s


def _center(piece: Any) -> Reals:
    return np.array([piece.center.x, piece.center.y, piece.center.z])


def _face_name(center: Reals, ports: Sequence[Port], mirror: Mirror | None) -> str:
    if mirror and abs(center[mirror.axis] - mirror.level) < 1e-6:
        return "mirror"
    for number, port in enumerate(ports):
        offset = center - port.center_mm
        if abs(offset @ port.normal) < 1e-6 and np.linalg.norm(offset) < port.width_mm / 3:
            return f"port{number}"
    return "wall"


def _on_a_rim(risers: Sequence[Riser], edge: Any) -> bool:
    """Whether an edge is part of the upper or the lower rim of a slot."""
    ends = np.array([[p.x, p.y, p.z] for p in (edge.start, edge.end)])
    for riser in risers:
        step = riser.steps[0]
        offsets = np.abs(ends[:, :2] - riser.center)
        reach = offsets - np.array(step.size) / 2
        level = min(np.abs(ends[:, 2] - z).max() for z in (step.bottom, step.top))
        if level < 1e-6 and np.abs(reach.max(axis=1)).max() < 1e-6:
            return True
    return False


def _on_a_tip(disc: Disc, lid_mm: float, edge: Any) -> bool:
    """Whether an edge is part of the rim of this screw's tip."""
    middle = edge.Value(sum(edge.parameter_interval) / 2)
    radius = math.dist((middle.x, middle.y), disc.center.point)
    return max(abs(middle.z + disc.depth_mm - lid_mm), abs(radius - disc.radius_mm)) < 1e-6


def _half_ports(
    layout: Layout, mirror: Mirror | None, parity: int
) -> tuple[dict[int, float], Reals]:
    """The ports of one half, each with the share of its face that is there.

    Also returns how a wave at each of them spreads over the ports of the whole.
    """
    ports, columns, unit = {}, [], np.eye(layout.port_count)
    for number, port in enumerate(layout.ports):
        if mirror is None:
            ports[number] = 1.0
            columns.append(unit[number])
        elif mirror.images[number] == number:
            if mirror.signs[number] == parity:
                ports[number] = 0.5
                columns.append(unit[number])
        elif port.center_mm[mirror.axis] > mirror.level:
            ports[number] = 1.0
            twin = parity * mirror.signs[number] * unit[mirror.images[number]]
            columns.append((unit[number] + twin) / math.sqrt(2))
    return ports, np.transpose(columns)
