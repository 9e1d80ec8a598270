"""The 3D FEM: curved edge elements on the exported solid, whole or in pieces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import ngsolve
import numpy as np
import skrf
from netgen.meshing import NgException

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError, SolverError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Guide
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.core.process import available_cores
from cavitas.em_runner.fem.joints import Impedance, Mode, impedance, joined, modes_of
from cavitas.em_runner.fem.operators import PORT_MODES, Operators, factorised, load_vector, shorted
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume_mesh import build_volume_mesh, round_posts
from cavitas.em_runner.solver import Solution
from cavitas.geometry.drawing.pieces import Piece, cut_at_slots
from cavitas.geometry.drawing.shapes import Shape, draw
from cavitas.geometry.drawing.symmetry import Mirror, mirrors
from cavitas.geometry.layout import Layout, Port
from cavitas.geometry.regions import Variable

MAX_UNKNOWNS, BYTES_PER_UNKNOWN = 900_000, 13_000
"""They take about 12 GB."""

_FINE_PLANAR = PlanarFem().finer()

_JOINT_MODES, _FEWEST, _MOST = 2.5, 8, 20
"""Modes at a joint per unit of its iris's width over thickness, and the bounds on their number.

Mode m reaches the middle of an iris with exp(−π·m·thickness/(2·width)) of its amplitude."""

_NEAR_POST_RADII = 2.5
"""Elements with a vertex this close to the axis of a post, in its radii, get one order more."""

_ERROR_RATIO = 0.07
"""A bound on the error at order 3, as a fraction of the change to order 2 with one layer.

Against order 4, three top-wall four-ports gave 0.02 to 0.05."""


@dataclass(frozen=True)
class VolumeFem:
    """Polynomial `order`, geometric `layers` at sharp edges, and elements per guide width.

    A shape with a mirror plane is solved as its even and its odd half. `in_pieces`, only the
    cavities with a slot and the bends are solved in 3D, and joined to the `planar` FEM of all the
    rest. Pieces that are alike are solved once. There are no derivatives.
    """

    order: int = 3
    layers: int = 3
    elements_per_width: float = 3.5
    use_symmetry: bool = True
    in_pieces: bool = False
    planar: PlanarFem = _FINE_PLANAR

    @formerly(knobs="variables")
    def solve(
        self, layout: Layout, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S at the port planes."""
        if layout.guide.board:
            raise InputError("the 3D FEM solves milled parts; an SIW is exactly planar")
        frequency_ghz = np.asarray(frequency_ghz, dtype=float)
        if self.in_pieces and not (layout.is_planar or (layout.slots and layout.screws)):
            pieces = self._pieces(layout, frequency_ghz)
        else:
            pieces = [self._impedance(layout, [1] * layout.port_count, frequency_ghz)]
        s = joined(pieces, [port.width_mm for port in layout.ports], layout.guide, frequency_ghz)
        return Solution(make_network(frequency_ghz, s))

    def plus_mesh_error(self, layout: Layout, solved: skrf.Network) -> skrf.Network:
        """`solved`, which is this solver's S of the layout, plus its estimated mesh error.

        The estimate is a fraction of the change to one order less, and takes a tenth of the time of
        a solve. Its size errs high, and its sign is not reliable.
        """
        frequency_ghz = frequencies_ghz(solved)
        coarse = replace(self, order=self.order - 1, layers=1, planar=PlanarFem().quicker())
        change = coarse.solve(layout, frequency_ghz).network.s - solved.s
        return make_network(frequency_ghz, solved.s + _ERROR_RATIO * change)

    def _pieces(self, layout: Layout, frequency_ghz: Reals) -> list[Impedance]:
        cut, fed = cut_at_slots(layout), {*layout.bent, *(slot.node for slot in layout.slots)}
        counts = [1 if port in fed else PORT_MODES for port in range(layout.port_count)]
        counts += [
            int(np.clip(_JOINT_MODES * x, _FEWEST, _MOST)) if x else PORT_MODES
            for x in cut.slenderness
        ]

        def solved(piece: Piece) -> Impedance:
            solve = self.planar.impedance if piece is cut.planar else self._impedance
            return solve(piece.drawing, [counts[n] for n in piece.numbers], frequency_ghz)

        found = [solved(cut.planar).renumbered(cut.planar.numbers)]
        known: list[tuple[Piece, Impedance]] = []
        for piece in cut.solids:
            for other, own in known:
                if turn := piece.turned_from(other):
                    numbers, signs = turn
                    by_mode = np.array([signs[port] for port, _ in own.modes])
                    values = own.values * np.outer(by_mode, by_mode)
                    found.append(replace(own, values=values).renumbered(numbers))
                    break
            else:
                known.append((piece, own := solved(piece)))
                found.append(own.renumbered(piece.numbers))
        return found

    def _impedance(self, shape: Shape, counts: Sequence[int], frequency_ghz: Reals) -> Impedance:
        """The impedance matrix of a shape, with `counts` modes at its ports."""
        modes, guide = modes_of(counts), shape.guide
        found = mirrors(shape) if self.use_symmetry else []
        mirror = min(
            found, key=lambda m: len(_half_modes(shape.ports, modes, m, -1)[0]), default=None
        )
        values = np.zeros((len(frequency_ghz), len(modes), len(modes)), complex)
        # Here floor and lid are walls like any other, so k² has no term for them.
        walled = replace(guide, height_mm=math.inf)
        try:
            size = guide.width_mm / self.elements_per_width
            mesh = build_volume_mesh(shape, mirror, size, self.layers, self.order)
            ngsolve.SetNumThreads(available_cores())
            with ngsolve.TaskManager():
                operators = volume_operators(_space(mesh, self.order, shape), guide, frequency_ghz)
                test = operators.space.TestFunction()
                for parity in (1, -1) if mirror else (1,):
                    own, spread = _half_modes(shape.ports, modes, mirror, parity)
                    if not own:
                        continue
                    if parity < 0:
                        operators = shorted(operators, "mirror")
                    loads = [mode_load(test, n, shape.ports[n], waves) for n, waves in own]
                    half = impedance(operators, walled, frequency_ghz, np.transpose(loads), own)
                    values += spread @ half @ spread.T
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        return Impedance(modes, values)


def _space(mesh: ngsolve.Mesh, order: int, shape: Shape) -> ngsolve.FESpace:
    """Edge elements, of one order more near round posts, where the field varies as log r."""
    space, points = ngsolve.HCurl(mesh, order=order), mesh.ngmesh.Coordinates()[:, :2]
    near = np.zeros(len(points), bool)
    for center, radius in round_posts(draw(shape)):
        near |= np.linalg.norm(points - center, axis=1) < _NEAR_POST_RADII * radius
    if near.any():
        for element in mesh.Elements():
            if any(near[vertex.nr] for vertex in element.vertices):
                cell = ngsolve.NodeId(ngsolve.CELL, element.nr)
                for node in (*element.edges, *element.faces, cell):
                    space.SetOrder(node, order + 1)
        space.UpdateDofTables()
    return space


def volume_operators(space: ngsolve.FESpace, guide: Guide, frequency_ghz: Reals) -> Operators:
    """The factorised operators, with no ports and a magnetic wall on any mirror plane."""
    if space.ndof > MAX_UNKNOWNS:
        raise InputError(f"the 3D FEM needs {space.ndof} unknowns; the limit is {MAX_UNKNOWNS}")
    (u, v), middle = space.TnT(), float(frequency_ghz.min() + frequency_ghz.max()) / 2
    terms = (ngsolve.curl(u) * ngsolve.curl(v), u * v, u.Trace() * v.Trace())
    offset_mm = max(guide.skin_depth_mm(middle) / 2, 1e-7 * guide.width_mm)
    no_ports = (np.empty((space.ndof, 1, 0)), np.empty((1, 0)), np.empty(0))
    return factorised(space, terms, guide.wavenumber(middle), offset_mm, no_ports)


def _across(port: Port) -> Reals:
    return np.cross(port.e_direction, port.normal)


def mode_load(
    test: Any, number: int, port: Port, across: int, up: int = 0, is_tm: bool = False
) -> Reals:
    """∫ of the test function times one unit mode of a port, with so many half waves across and up."""
    offset = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)) - ngsolve.CF(port.center_mm)
    u, v = ngsolve.CF(tuple(_across(port))), ngsolve.CF(port.e_direction)
    kx, ky = math.pi * across / port.width_mm, math.pi * up / port.height_mm
    x, y = kx * (offset * u + port.width_mm / 2), ky * (offset * v + port.height_mm / 2)
    along_u, along_v = (kx, ky) if is_tm else (-ky, kx)
    field = (
        along_u * ngsolve.cos(x) * ngsolve.sin(y) * u
        + along_v * ngsolve.sin(x) * ngsolve.cos(y) * v
    )
    size = math.sqrt((4 if across * up else 2) / (port.width_mm * port.height_mm)) / math.hypot(
        kx, ky
    )
    face = ngsolve.ds(f"port{number}", bonus_intorder=4 + 2 * max(across, up))
    return load_vector(size * field * test.Trace() * face)


def _half_modes(
    ports: Sequence[Port], modes: Sequence[Mode], mirror: Mirror | None, parity: int
) -> tuple[list[Mode], Reals]:
    """The modes of one half, and the matrix that maps them to the modes of the whole."""
    if mirror is None:
        return list(modes), np.eye(len(modes))
    flip, own, columns = np.where(np.arange(3) == mirror.axis, -1, 1), [], []
    for number, waves in modes:
        image, column = mirror.images[number], np.zeros(len(modes))
        turn = np.sign(flip * _across(ports[number]) @ _across(ports[image])) ** (waves + 1)
        column[modes.index((number, waves))] += 1
        column[modes.index((image, waves))] += parity * mirror.signs[number] * turn
        beyond = image == number or ports[number].center_mm[mirror.axis] > mirror.level
        if beyond and column.any():
            own.append((number, waves))
            columns.append(column / math.sqrt(2))
    return own, np.transpose(columns)
