"""The matrices of the Helmholtz problem, and its one factorisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import ngsolve
import numpy as np
from ngsolve import ds, dx
from scipy import sparse

from cavitas.core.arrays import Reals
from cavitas.em_runner.fem.element_matrices import CondensedInverse, ElementMatrix
from cavitas.em_runner.fem.elements import Elements, area_elements, boundary_elements
from cavitas.geometry.drawing.outline import Outline

PORT_MODES = 3
"""So many modes leave each port without reflection: TE10 to TE30, or TEM and the next two."""

_BLUR_REACH = 30
"""Where the exponent of a top feed's Gaussian passes this, nothing is left of it."""


def to_scipy(form: ngsolve.BilinearForm) -> sparse.csr_array:
    """A copy of an assembled form's matrix, which outlives the form."""
    values, columns, starts = (np.array(part) for part in form.mat.CSR())
    shape = (form.mat.height, form.mat.width)
    return sparse.csr_array((values, columns, starts.astype(np.int32)), shape=shape)


@dataclass(frozen=True, eq=False)
class Operators:
    """K = ∫∇u·∇v, M = ∫uv, W = ∮uv on the walls, and the port modes as [dof, mode, port].

    The walls obey u = −ε·∂u/∂n with ε = `wall_offset`, as if they stood ε further out.
    """

    space: ngsolve.FESpace
    stiffness: sparse.csr_array | ElementMatrix
    mass: sparse.csr_array | ElementMatrix
    wall: sparse.csr_array
    modes: Reals
    half_waves: Reals
    port_widths: Reals
    wall_offset: float
    _factor: Any
    _form: ngsolve.BilinearForm | None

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


def assemble(space: ngsolve.FESpace, outline: Outline, k0: float, wall_offset: float) -> Operators:
    """The operators of the scalar problem for Ez, as sparse matrices."""
    found = planar_operators(space, area_elements(space), outline, k0, wall_offset)
    assert isinstance(found.stiffness, ElementMatrix) and isinstance(found.mass, ElementMatrix)
    stiffness, mass = (each.assembled().tocsr() for each in (found.stiffness, found.mass))
    return replace(found, stiffness=stiffness, mass=mass)


def planar_operators(
    space: ngsolve.FESpace,
    areas: Sequence[Elements],
    outline: Outline,
    k0: float,
    wall_offset: float,
) -> Operators:
    """The same, with K and M left in pieces. `areas` are the elements of the space."""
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
    shifted = [k - k0**2 * m for k, m in zip(stiffness, mass, strict=True)]
    inverse = CondensedInverse(
        ElementMatrix(space.ndof, dofs, shifted), [e.shared for e in areas], wall / wall_offset
    )
    return Operators(
        space,
        ElementMatrix(space.ndof, dofs, stiffness),
        ElementMatrix(space.ndof, dofs, mass),
        wall.T,
        *_port_modes(space.ndof, areas, sides, outline),
        wall_offset,
        inverse,
        None,
    )


def _port_modes(
    size: int, areas: Sequence[Elements], sides: Elements, outline: Outline
) -> tuple[Reals, Reals, Reals]:
    """The modes of `Operators`, their half waves, and the ports' widths."""
    ports = {edge.port: edge for edge in outline.edges if edge.port is not None}
    count = len(ports) + len(outline.spots)
    modes, half_waves = np.zeros((size, PORT_MODES, count)), np.ones((PORT_MODES, count))
    widths = np.ones(count)
    for port, edge in ports.items():
        start, along = edge.start.point, edge.end.point - edge.start.point
        widths[port] = width = float(np.linalg.norm(along))
        own = sides.only(sides.regions == f"port{port}")
        place = (own.points - start) @ along / width**2
        for mode in range(PORT_MODES):
            waves = half_waves[mode, port] = mode + (not edge.open)
            shape = (np.cos if edge.open else np.sin)(waves * math.pi * place)
            shape *= math.sqrt((2 if waves else 1) / width)
            np.add.at(modes[:, mode, port], own.dofs, own.load(shape))
    for spot in outline.spots:
        for each in areas:
            spread = 2 * spot.blur_mm**2
            squares = ((each.points - spot.center.point) ** 2).sum(axis=-1) / spread
            near = squares.min(axis=1) < _BLUR_REACH
            own, blur = each.only(near), np.exp(-squares[near]) / (math.pi * spread)
            np.add.at(modes[:, 0, spot.port], own.dofs, own.load(blur, spot.direction))
    return modes, half_waves, widths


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
    stiffness, mass, wall = (
        to_scipy(ngsolve.BilinearForm(term * measure, check_unused=False).Assemble())
        for term, measure in zip(terms, (dx, dx, ds("wall")), strict=True)
    )
    wall.eliminate_zeros()
    form = ngsolve.BilinearForm(space, symmetric=True)
    form += (terms[0] - k0**2 * terms[1]) * dx + terms[2] / wall_offset * ds("wall")
    factor = form.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    return Operators(space, stiffness, mass, wall, *ports, wall_offset, factor, form)
