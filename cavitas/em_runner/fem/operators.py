"""The sparse matrices of the Helmholtz problem, and its one factorisation."""

import math
from dataclasses import dataclass
from typing import Any

import ngsolve
import numpy as np
from ngsolve import ds, dx, grad
from scipy import sparse

from cavitas.core.arrays import Reals
from cavitas.geometry.drawing.outline import Outline

PORT_MODES = 3
"""So many modes leave each port without reflection: TE10 to TE30, or TEM and the next two."""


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
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    wall: sparse.csr_array
    modes: Reals
    half_waves: Reals
    port_widths: Reals
    wall_offset: float
    _factor: Any
    _form: ngsolve.BilinearForm

    def solve(self, sources: Reals) -> Reals:
        """(K + W/ε − k0²M)⁻¹ times each column."""
        source, answer = self._form.mat.CreateRowVector(), self._form.mat.CreateColVector()
        answers = np.empty(sources.shape, order="F")
        for column in range(sources.shape[1]):
            source.FV().NumPy()[:] = sources[:, column]
            answer.data = self._factor * source
            answers[:, column] = answer.FV().NumPy()
        return answers


def assemble(space: ngsolve.FESpace, outline: Outline, k0: float, wall_offset: float) -> Operators:
    """The operators of the scalar problem for Ez."""
    u, v = space.TnT()
    ports = {edge.port: edge for edge in outline.edges if edge.port is not None}
    count = len(ports) + len(outline.spots)
    modes, half_waves = np.zeros((space.ndof, PORT_MODES, count)), np.ones((PORT_MODES, count))
    widths = np.ones(count)
    for port, edge in ports.items():
        start, along = edge.start.point, edge.end.point - edge.start.point
        widths[port] = width = float(np.linalg.norm(along))
        place = ((ngsolve.x - start[0]) * along[0] + (ngsolve.y - start[1]) * along[1]) / width**2
        for mode in range(PORT_MODES):
            waves = half_waves[mode, port] = mode + (not edge.open)
            shape = (ngsolve.cos if edge.open else ngsolve.sin)(waves * math.pi * place)
            shape *= math.sqrt((2 if waves else 1) / width)
            modes[:, mode, port] = load_vector(shape * v * ds(f"port{port}", bonus_intorder=6))
    for spot in outline.spots:
        (x, y), spread = spot.center.point, 2 * spot.blur_mm**2
        blur = ngsolve.exp(-((ngsolve.x - x) ** 2 + (ngsolve.y - y) ** 2) / spread) / (
            math.pi * spread
        )
        slope = ngsolve.CF(tuple(spot.direction)) * grad(v)
        modes[:, 0, spot.port] = load_vector(blur * slope * dx(bonus_intorder=4))
    terms = (grad(u) * grad(v), u * v, u * v)
    if discs := {f"disc{number}": disc for number, disc in enumerate(outline.discs)}:
        stiffer = space.mesh.MaterialCF({name: 1 + d.magnetic for name, d in discs.items()}, 1)
        heavier = space.mesh.MaterialCF({name: 1 + d.electric for name, d in discs.items()}, 1)
        terms = (stiffer * terms[0], heavier * terms[1], terms[2])
    return factorised(space, terms, k0, wall_offset, (modes, half_waves, widths))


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
