"""The frequency sweep, on a block Krylov basis from one factorisation."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg, sparse

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.bilinear import between
from cavitas.core.cores import chunks, on_all_cores, product
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.element_matrices import ElementMatrix
from cavitas.em_runner.fem.operators import Operators

TOLERANCE = 1e-5
"""In S. The basis converges so fast that what is left is far smaller still."""

_PROBES, _FIRST_CHECK, _CHECKS = 15, 4, 6
"""S is checked at so many frequencies: after so many blocks, then as they grow by a sixth.

One block may add little by chance, so the change before the last must be under the tolerance's root.
"""

_NEGLIGIBLE, _DISTURBING = 0.1, 10.0
"""In tolerances, the effects past which a dying port mode joins the basis, and each check too."""

PRECISION = 3e-6
"""Of the fields in derivatives, against the strongest. It keeps a slope 100 dB down."""

_ROUNDING = 1e-7
"""What is left of a field under this share, once the basis is taken from it, is rounding."""

_MAX_BLOCKS = 200

_CHUNK_ENTRIES = 50_000
"""Matrix entries that are solved at once, so that they stay in the processor's cache."""

_ROOM, _SPARE_ENTRIES = 20, 100_000_000
"""A basis that outgrows its array gets room for so many times its size, if that is under 800 MB."""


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

    def compressed(self, precision: float = PRECISION) -> "Sweep":
        """The same fields on the few real basis functions that they need, each at its own size."""
        columns = np.hstack([*self.coefficients.real, *self.coefficients.imag])
        energies, vectors = np.linalg.eigh(columns @ columns.T)
        kept = energies > precision**2 * energies[-1]
        vectors, sizes = vectors[:, kept], np.sqrt(energies[kept])
        coefficients = (vectors / sizes).T @ self.coefficients
        return Sweep(self.s, product(self.basis, vectors * sizes), coefficients, self.k_squared)

    def between_ports(self, matrices: Reals, by_k_squared: Reals | None = None) -> Complexes:
        """u_i·(A − k²·B)·u_j as [matrix, frequency, i, j], for real matrices on the basis."""
        fields = self.coefficients
        if by_k_squared is not None:
            matrices = np.concatenate([matrices, by_k_squared], axis=2)
            fields = np.concatenate([fields, -self.k_squared[:, None, None] * fields], axis=1)
        return between(self.coefficients, matrices, fields)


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
        self.operators, self.guide = operators, guide
        self._rows = np.empty((0, len(basis)))
        self._matrices = np.empty((3, 0, 0))
        self.modes = np.empty((0, *operators.modes.shape[1:]))
        self._driven_dofs = np.flatnonzero(operators.modes.any(axis=(1, 2)))
        self._wall_dofs = np.flatnonzero(np.diff(operators.wall.indptr))
        self._wall = operators.wall[self._wall_dofs] / operators.wall_offset
        self._on_walls = np.empty((0, len(self._wall_dofs)))
        self.extend(basis)

    def extend(self, block: Reals) -> Reals:
        """Add these columns to the basis, and return the mass matrix times them."""
        operators, block = self.operators, np.ascontiguousarray(block)
        old, size = len(self.modes), len(self.modes) + block.shape[1]
        if size > len(self._rows):
            # Rows that are never written take no memory.
            room = np.clip(_SPARE_ENTRIES // len(block), size, _ROOM * size)
            roomier = np.empty((size + room, len(block)))
            roomier[:old], self._rows = self._rows[:old], roomier
        self._rows[old:size] = block.T
        rows = self._rows[:size]
        self._on_walls = np.vstack([self._on_walls, block[self._wall_dofs].T])

        def projected(matrix: sparse.csr_array | ElementMatrix) -> tuple[Reals, Reals]:
            return (applied := matrix @ block), rows @ applied

        (_, stiffness), (weighed, mass) = on_all_cores(
            projected, [operators.stiffness, operators.mass], rows.size
        )
        columns = np.array([stiffness, mass, self._on_walls @ (self._wall @ block)])
        matrices = np.empty((3, size, size))
        matrices[:, :old, :old] = self._matrices
        matrices[:, old:], matrices[:, :, old:] = columns.mT, columns
        dofs = self._driven_dofs
        modes = np.tensordot(block[dofs], operators.modes[dofs], (0, 0))
        self.basis, self._matrices = rows.T, matrices
        self.modes = np.concatenate([self.modes, modes])
        self.stiffness, self.mass = matrices[0] + matrices[2], matrices[1]
        # ∮(∂u/∂n)²: how the energy changes when all walls move out.
        self.wall_force = matrices[2] / operators.wall_offset
        return weighed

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
        sources = self.modes[:, 0] * drive[:, None, :]
        loads = decay.reshape(len(offset), -1)
        coefficients = self.fields(frequency_ghz, 2j * sources, (flat, loads), wall_loss)
        s = sources.transpose(0, 2, 1) @ coefficients + direct[:, None] * np.eye(direct.shape[1])
        return Sweep(s, self.basis, coefficients, k_squared)

    def fields(
        self,
        frequency_ghz: Reals,
        sources: Complexes | Reals,
        outlets: tuple[Reals, Complexes] | None = None,
        wall_loss: bool = True,
    ) -> Complexes:
        """The coefficients for sources on the basis, both as [frequency, row, source].

        `outlets` are modes as columns, and the load on each at each frequency.
        """
        k_squared, offset = self.guide.k_squared(frequency_ghz)
        modes, loads = outlets or (self.mass[:, :0], np.empty((len(offset), 0), complex))
        terms = np.array([self.mass, self.wall_force])
        factors = np.column_stack([-k_squared, (self.operators.wall_offset - offset) * wall_loss])
        found, step = np.empty(sources.shape, complex), _CHUNK_ENTRIES // self.mass.size + 1

        def fill(some: slice) -> None:
            loaded = np.ascontiguousarray(loads[some, :, None] * modes.T)
            system = (modes @ loaded.view(float)).view(complex)
            system.real += self.stiffness + np.tensordot(factors[some].real, terms, 1)
            system.imag += np.tensordot(factors[some].imag, terms, 1)
            found[some] = np.linalg.solve(system, sources[some])

        on_all_cores(fill, chunks(len(offset), step), len(offset) * self.mass.size)
        return found


def reduce(
    operators: Operators,
    guide: Guide,
    frequency_ghz: Reals,
    inlets: Inlets = lambda _: {},
    tolerance: float = TOLERANCE,
) -> Projection:
    """Grow the basis until more blocks no longer change S by `tolerance` over these frequencies."""
    probes = np.linspace(frequency_ghz.min(), frequency_ghz.max(), _PROBES)
    highest, used = guide.wavenumber(frequency_ghz.max()), operators.modes.any(axis=0)
    driven = used & (operators.half_waves * np.pi / operators.port_widths < highest)
    driven[0] = True
    projection = Projection(operators, guide, np.empty((len(operators.modes), 0)))
    previous: Complexes | float = np.inf
    change, check = np.inf, _FIRST_CHECK
    for count in islice(_lanczos(projection, operators.modes[:, driven]), _MAX_BLOCKS):
        if count < check:
            continue
        # The first-order wall loss never quite settles, and says nothing about the basis.
        sweep = projection.sweep(probes, inlets, wall_loss=False)
        effects = _evanescent_effects(projection, sweep) * (used & ~driven)
        whole = with_sources(projection, operators.modes[:, effects > _DISTURBING * tolerance])
        s = sweep.s if whole is projection else whole.sweep(probes, inlets, wall_loss=False).s
        before, change = change, np.abs(s - previous).max()
        if change < tolerance and before < math.sqrt(tolerance):
            weak = (effects > _NEGLIGIBLE * tolerance) & (effects <= _DISTURBING * tolerance)
            return with_sources(whole, operators.modes[:, weak])
        previous, check = s, count + max(1, count // _CHECKS)
    raise SolverError("the FEM sweep did not converge; ask for a narrower frequency range")


def _lanczos(projection: Projection, sources: Reals) -> Iterator[int]:
    """Add one block after another, each orthogonal to the rest in M, and count them.

    With A the factorised matrix and V the basis, A⁻¹·M·V = V·`recurrence` for all but the last
    block. So the products of a new block with the older ones take no pass over those.
    """
    solve = projection.operators.solve
    weighed = projection.extend(_orthonormal(solve(sources))[0])
    width, recurrence = sources.shape[1], np.empty((sources.shape[1], 0))
    while True:
        yield len(projection.mass) // width
        new = solve(weighed)
        products = np.vstack([recurrence.T @ projection.mass[:, -width:], weighed.T @ new])
        shares = np.linalg.solve(projection.mass, products)
        block, sizes = _orthonormal(new - product(projection.basis, shares))
        recurrence = np.block(
            [[recurrence, shares], [np.zeros((width, recurrence.shape[1])), sizes]]
        )
        weighed = projection.extend(block)


def _evanescent_effects(projection: Projection, sweep: Sweep) -> Reals:
    """The most that each port mode can do to S: its cutoff wavenumber times its squared amplitude."""
    operators = projection.operators
    amplitudes = np.abs(np.tensordot(projection.modes, sweep.coefficients, (0, 1))).max(axis=(2, 3))
    return np.pi * operators.half_waves / operators.port_widths * amplitudes**2


def with_sources(projection: Projection, sources: Reals) -> Projection:
    """With one more block, of the fields of these sources, as far as those add anything.

    The copy shares the array of the basis, so it holds only until the original grows.
    """
    if not sources.shape[1]:
        return projection
    whole, operators = copy.copy(projection), projection.operators
    new = operators.solve(sources)
    new /= np.linalg.norm(new, axis=0)
    new -= whole.basis @ np.linalg.solve(whole.mass, whole.basis.T @ (operators.mass @ new))
    energies, vectors = np.linalg.eigh(new.T @ new)
    if (kept := energies > _ROUNDING**2).any():
        whole.extend(new @ (vectors[:, kept] / np.sqrt(energies[kept])))
    return whole


def _orthonormal(block: Reals) -> tuple[Reals, Reals]:
    return linalg.qr(block, mode="economic", overwrite_a=True, check_finite=False)
