"""The frequency sweep, on a block Krylov basis from one factorisation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.operators import Operators

TOLERANCE = 1e-5
"""In S. The basis converges so fast that what is left is far smaller still."""

_PROBES, _FIRST_CHECK, _CHECKS = 15, 5, 6
"""S is checked at so many frequencies: after so many blocks, then as they grow by a sixth."""

_MAX_BLOCKS = 200
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Sweep:
    """The solution for a unit wave into each port.

    S = Bᵀ·u − I, where the fields u are `basis @ coefficients[frequency, :, port]`.
    `k_squared` includes the loss in the floor and lid.
    """

    s: Complexes
    basis: Reals
    coefficients: Complexes
    k_squared: Complexes

    def compressed(self) -> "Sweep":
        """The same fields on the few real basis functions that they need."""
        columns = np.hstack(list(self.coefficients))
        energies, vectors = np.linalg.eigh((columns @ columns.conj().T).real)
        kept = vectors[:, energies > 1e-11 * energies[-1]]
        return Sweep(self.s, self.basis @ kept, kept.T @ self.coefficients, self.k_squared)

    def between_ports(self, matrices: Reals) -> Complexes:
        """u_i·A·u_j as [matrix, frequency, i, j], for matrices A on the basis."""
        applied = np.tensordot(matrices, self.coefficients, (2, 1)).transpose(0, 2, 1, 3)
        return self.coefficients.mT @ applied


@dataclass(frozen=True, eq=False)
class Inlet:
    """A port that is not a plain guide, by its three numbers at each frequency.

    With g its mode vector, it adds `load`·g·gᵀ to the system, drives it with 2j·`drive`·g, and
    reflects `direct` + `drive`·gᵀu. A plain guide has jβ, √β and −1.
    """

    load: Complexes
    drive: Complexes
    direct: Complexes


Inlets = Callable[[Reals], Mapping[int, Inlet]]


class Projection:
    """The operators on one basis, where a frequency costs a small dense solve."""

    def __init__(self, operators: Operators, guide: Guide, basis: Reals) -> None:
        self.operators, self.guide, self.basis = operators, guide, basis
        wall = basis.T @ (operators.wall @ basis) / operators.wall_offset
        self.stiffness = basis.T @ (operators.stiffness @ basis) + wall
        self.mass = basis.T @ (operators.mass @ basis)
        # ∮(∂u/∂n)²: how the energy changes when all walls move out.
        self.wall_force = wall / operators.wall_offset
        self.modes = np.tensordot(basis, operators.modes, (0, 0))

    def sweep(
        self, frequency_ghz: Reals, inlets: Inlets = lambda _: {}, wall_loss: bool = True
    ) -> Sweep:
        """Solve at each frequency.

        The loss in the side walls is a first-order change from the real offset that the basis
        was built with to the complex one of a good conductor.
        """
        k_squared, offset = self.guide.k_squared(frequency_ghz)
        widths = self.operators.port_widths + 2 * offset[:, None, None]
        cutoffs = self.operators.half_waves * np.pi / widths
        decay = np.sqrt(cutoffs**2 - k_squared[:, None, None] + 1e-30j)
        drive, direct = np.sqrt(-1j * decay[:, 0]), np.full_like(decay[:, 0], -1)
        for port, inlet in inlets(frequency_ghz).items():
            decay[:, 0, port], drive[:, port], direct[:, port] = (
                inlet.load,
                inlet.drive,
                inlet.direct,
            )
        flat = self.modes.reshape(len(self.modes), -1)
        outlets = np.einsum("am,bm->mab", flat, flat)
        terms = np.array([self.stiffness, self.mass, self.wall_force, *outlets])
        factors = np.column_stack(
            [
                np.ones(len(offset)),
                -k_squared,
                (self.operators.wall_offset - offset) * wall_loss,
                decay.reshape(len(offset), -1),
            ]
        )
        sources = self.modes[:, 0] * drive[:, None, :]
        coefficients = np.empty(sources.shape, dtype=complex)
        for start in range(0, len(offset), _CHUNK):
            part = slice(start, start + _CHUNK)
            system = np.tensordot(factors[part], terms, 1)
            coefficients[part] = np.linalg.solve(system, 2j * sources[part])
        s = sources.transpose(0, 2, 1) @ coefficients + direct[:, None] * np.eye(direct.shape[1])
        return Sweep(s, self.basis, coefficients, k_squared)


def reduce(
    operators: Operators,
    guide: Guide,
    frequency_ghz: Reals,
    inlets: Inlets = lambda _: {},
    tolerance: float = TOLERANCE,
) -> Projection:
    """Grow the basis until more blocks no longer change S by `tolerance` over these frequencies."""
    probes = np.linspace(frequency_ghz.min(), frequency_ghz.max(), _PROBES)
    dofs, highest = len(operators.modes), guide.wavenumber(frequency_ghz.max())
    used = operators.modes.any(axis=0)
    driven = used & (operators.half_waves * np.pi / operators.port_widths < highest)
    driven[0] = True
    block = _orthonormal(operators.solve(operators.modes[:, driven]), np.empty((dofs, 0)))
    # The evanescent port modes vary slowly with frequency: one block of them is enough.
    evanescent = operators.solve(operators.modes[:, used & ~driven])
    basis, previous, check = block, None, _FIRST_CHECK
    for count in range(1, _MAX_BLOCKS):
        block = _orthonormal(operators.solve(operators.mass @ block), basis)
        basis = np.hstack([basis, block])
        if count == check:
            whole = np.hstack([basis, _orthonormal(evanescent, basis)])
            projection = Projection(operators, guide, whole)
            # The first-order wall loss never quite settles, and says nothing about the basis.
            s = projection.sweep(probes, inlets, wall_loss=False).s
            if previous is not None and np.abs(s - previous).max() < tolerance:
                return projection
            previous, check = s, check + max(2, check // _CHECKS)
    raise SolverError("the FEM sweep did not converge; ask for a narrower frequency range")


def _orthonormal(block: Reals, basis: Reals) -> Reals:
    """What the block adds to the basis. The second pass removes the rounding of the first."""
    for _ in range(2):
        block = linalg.qr(block - basis @ (basis.T @ block), mode="economic", check_finite=False)[0]
    return block
