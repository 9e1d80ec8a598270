"""The matrices of the Helmholtz problem, and its one factorisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import ngsolve
import numpy as np
from ngsolve import ds, dx
from scipy import sparse

from cavitas.core.arrays import Reals
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.element_matrices import CondensedInverse, ElementMatrix
from cavitas.em_runner.fem.elements import Elements, boundary_elements
from cavitas.em_runner.fem.equations import EPlane, HPlane
from cavitas.geometry.drawing.outline import Edge, Outline, field_direction

PORT_MODES = 3
"""The modes that leave each port without reflection: TE10 to TE30, or TEM and the next two."""

_BLUR_REACH = 30
"""A top feed's Gaussian is negligible where its exponent exceeds this."""


def to_scipy(form: ngsolve.BilinearForm) -> sparse.csr_array:
    """An assembled form's matrix. It shares the form's memory, and keeps the form alive."""
    values, columns, starts = (np.asarray(part) for part in form.mat.CSR())
    shape = (form.mat.height, form.mat.width)
    matrix = sparse.csr_array((values, columns, starts.astype(np.int32)), shape=shape)
    matrix.form = form
    return matrix


class SymmetricMatrix:
    """One that keeps only its lower triangle, and so half the memory."""

    def __init__(self, integral: Any) -> None:
        form = ngsolve.BilinearForm(
            integral, symmetric=True, symmetric_storage=True, check_unused=False
        )
        self._lower = to_scipy(form.Assemble())
        self._diagonal = sparse.diags_array(self._lower.diagonal())

    def __matmul__(self, columns: Reals) -> Reals:
        return self._lower @ columns + self._lower.T @ columns - self._diagonal @ columns

    def whole(self) -> sparse.csr_array:
        """With both triangles, and no stored zeros."""
        self._lower.eliminate_zeros()
        return self._lower + self._lower.T - self._diagonal


Matrix: TypeAlias = sparse.csr_array | ElementMatrix | SymmetricMatrix


@dataclass(frozen=True, eq=False)
class Operators:
    """K = ∫∇u·∇v, M = ∫uv, W = ∮uv on the walls, and the port modes as [dof, mode, port].

    The walls obey u = −ε·∂u/∂n with ε = `wall_offset`, as if they stood ε further out.
    In the E plane they are free instead, and `wall_slope` is ∮∂u/∂t·∂v/∂t along them.
    """

    space: ngsolve.FESpace
    stiffness: Matrix
    mass: Matrix
    wall: sparse.csr_array
    modes: Reals
    half_waves: Reals
    port_widths: Reals
    wall_offset: float
    _factor: Any
    _form: ngsolve.BilinearForm | None
    wall_slope: sparse.csr_array | None = None

    def equation(self, guide: Guide) -> HPlane:
        """The coefficients of these matrices, with the materials of a guide."""
        return (HPlane if self.wall_slope is None else EPlane)(guide, self.wall_offset)

    def solve(self, sources: Reals) -> Reals:
        """(K + W/ε − k0²M)⁻¹ times each column."""
        if self._form is None:
            return self._factor @ sources
        source, answer = self._form.mat.CreateRowVector(), self._form.mat.CreateColVector()
        answers = np.empty(sources.shape, order="F")
        for column in range(sources.shape[1]):
            source.FV().NumPy()[:] = sources[:, column]
            answer.data = self._factor * source
            answers[:, column] = answer.FV().NumPy()
        return answers


def planar_operators(
    space: ngsolve.FESpace, areas: Sequence[Elements], outline: Outline, k0: float, offset_mm: float
) -> Operators:
    """The operators of an outline, with K and M as element matrices. `areas` are the elements of the space."""
    stiffness, mass, dofs = [], [], [each.dofs for each in areas]
    for each in areas:
        stiffer, heavier = np.ones((2, len(each.dofs), 1))
        for number, disc in enumerate(outline.discs):
            under = each.regions == f"disc{number}"
            stiffer[under], heavier[under] = 1 + disc.magnetic, 1 + disc.electric
        stiffness.append(each.stiffness(np.eye(2), stiffer))
        mass.append(each.mass(heavier))
    sides = boundary_elements(space)
    walls = sides.regions == "wall"
    wall = ElementMatrix(space.ndof, [sides.dofs[walls]], [sides.mass()[walls]]).assembled()
    on_elements = partial(ElementMatrix, space.ndof, dofs)
    shifted = on_elements([k - k0**2 * m for k, m in zip(stiffness, mass, strict=True)])
    penalty, slope = 1 / offset_mm, None
    if outline.is_side_view:
        u, v = (ngsolve.grad(each).Trace() for each in space.TnT())
        form = ngsolve.BilinearForm(u * v * ds("wall"), check_unused=False).Assemble()
        penalty, slope = 0.0, to_scipy(form).copy()
        slope.eliminate_zeros()
    inverse = CondensedInverse(shifted, [each.shared for each in areas], penalty * wall)
    matrices = on_elements(stiffness), on_elements(mass), wall.T
    ports = _port_modes(space.ndof, areas, sides, outline)
    return Operators(space, *matrices, *ports, offset_mm, inverse, None, slope)


def _port_modes(
    size: int, areas: Sequence[Elements], sides: Elements, outline: Outline
) -> tuple[Reals, Reals, Reals]:
    """The modes of `Operators`, their half waves, and the ports' widths."""
    ports = {edge.port: edge for edge in outline.edges if edge.port is not None}
    count = len(ports) + len(outline.spots)
    modes, half_waves = np.zeros((size, PORT_MODES, count)), np.ones((PORT_MODES, count))
    widths = np.ones(count)
    for port, edge in ports.items():
        widths[port] = math.dist(*edge.port_ends)
        if outline.is_side_view:
            # Across the height, the modes are cosines. The first has its E along `field_direction`.
            half_waves[:, port], along = np.arange(PORT_MODES), edge.start.point - edge.end.point
            loads = port_loads(size, sides, replace(edge, open=True), half_waves[:, port])
            modes[:, :, port] = np.sign(field_direction(along) @ along) * loads
            continue
        half_waves[:, port] = (2 if edge.whole else 1) * np.arange(PORT_MODES) + (not edge.open)
        modes[:, :, port] = port_loads(size, sides, edge, half_waves[:, port])
    for spot in outline.spots:
        for each in areas:
            spread = 2 * spot.blur_mm**2
            squares = ((each.points - spot.center.point) ** 2).sum(axis=-1) / spread
            near = squares.min(axis=1) < _BLUR_REACH
            own, blur = each.only(near), np.exp(-squares[near]) / (math.pi * spread)
            np.add.at(modes[:, 0, spot.port], own.dofs, own.load(blur, spot.direction))
    return modes, half_waves, widths


def port_loads(size: int, sides: Elements, edge: Edge, half_waves: Reals) -> Reals:
    """∫v times each of these unit modes of a port, as [dof, mode]."""
    start, end = edge.port_ends
    along = end - start
    own, width = sides.only(sides.regions == f"port{edge.port}"), float(np.linalg.norm(along))
    place, loads = (own.points - start) @ along / width**2, np.zeros((size, len(half_waves)))
    for column, waves in zip(loads.T, half_waves, strict=True):
        shape = (np.cos if edge.open else np.sin)(waves * math.pi * place)
        np.add.at(column, own.dofs, own.load(math.sqrt((2 if waves else 1) / width) * shape))
    return math.sqrt(2) * loads if edge.whole else loads


def load_vector(integral: Any) -> Reals:
    """An assembled linear form."""
    form = ngsolve.LinearForm(integral).Assemble()
    return np.array(form.vec.FV().NumPy())


def factorised(
    space: ngsolve.FESpace,
    terms: tuple[Any, Any, Any],
    k0: float,
    wall_offset: float,
    ports: tuple[Reals, Reals, Reals],
) -> Operators:
    """Assemble the integrands of K, M and W, and factorise once at wavenumber `k0`."""
    wall = SymmetricMatrix(terms[2] * ds("wall")).whole()
    form = ngsolve.BilinearForm(space, symmetric=True, condense=True)
    form += (terms[0] - k0**2 * terms[1]) * dx + terms[2] / wall_offset * ds("wall")
    factor = _inverse(form.Assemble(), space.FreeDofs(coupling=True))
    stiffness, mass = (SymmetricMatrix(term * dx) for term in terms[:2])
    return Operators(space, stiffness, mass, wall, *ports, wall_offset, factor, form)


def shorted(operators: Operators, boundary: str) -> Operators:
    """The operators of `factorised`, with an electric wall on this boundary."""
    space = operators.space
    free = space.FreeDofs(coupling=True) & ~space.GetDofs(space.mesh.Boundaries(boundary))
    return replace(operators, _factor=_inverse(operators._form, free))


def _inverse(form: ngsolve.BilinearForm, free: ngsolve.BitArray) -> ngsolve.BaseMatrix:
    """The inverse of a statically condensed form."""
    unit, shared = ngsolve.IdentityMatrix(form.mat.height), form.mat.Inverse(free, "sparsecholesky")
    spread = (unit + form.harmonic_extension) @ shared @ (unit + form.harmonic_extension_trans)
    return spread + form.inner_solve
