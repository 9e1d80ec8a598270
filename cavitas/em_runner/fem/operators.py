"""The sparse matrices of the scalar Helmholtz problem for Ez."""

import math
from dataclasses import dataclass
from typing import Any

import ngsolve
import numpy as np
from ngsolve import ds, dx, grad
from scipy import sparse

from cavitas.arrays import Reals
from cavitas.geometry.outline import Outline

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
    """Assemble, and factorise once at wavenumber `k0`."""
    u, v = space.TnT()
    terms = (grad(u) * grad(v) * dx, u * v * dx, u * v * ds("wall"))
    stiffness, mass, wall = (
        to_scipy(ngsolve.BilinearForm(term, check_unused=False).Assemble()) for term in terms
    )
    form = ngsolve.BilinearForm(space, symmetric=True)
    form += (grad(u) * grad(v) - k0**2 * u * v) * dx + u * v / wall_offset * ds("wall")
    factor = form.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")

    ports = {edge.port: edge for edge in outline.edges if edge.port is not None}
    modes, widths = np.empty((space.ndof, PORT_MODES, len(ports))), np.empty(len(ports))
    half_waves = np.empty((PORT_MODES, len(ports)))
    for port, edge in ports.items():
        start, along = edge.start.point, edge.end.point - edge.start.point
        widths[port] = width = float(np.linalg.norm(along))
        place = ((ngsolve.x - start[0]) * along[0] + (ngsolve.y - start[1]) * along[1]) / width**2
        for mode in range(PORT_MODES):
            waves = half_waves[mode, port] = mode + (not edge.open)
            shape = (ngsolve.cos if edge.open else ngsolve.sin)(waves * math.pi * place)
            shape *= math.sqrt((2 if waves else 1) / width)
            source = ngsolve.LinearForm(shape * v * ds(f"port{port}", bonus_intorder=6)).Assemble()
            modes[:, mode, port] = source.vec.FV().NumPy()
    return Operators(
        space, stiffness, mass, wall, modes, half_waves, widths, wall_offset, factor, form
    )
