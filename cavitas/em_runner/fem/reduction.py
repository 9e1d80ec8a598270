"""The frequency sweep, on a block Krylov basis from one factorisation."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.bilinear import between
from cavitas.core.cores import chunks, on_all_cores, product
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.operators import Matrix, Operators

TOLERANCE = 1e-5
"""In S. The basis converges so fast that what is left is far smaller still."""

_PROBES, _FIRST_CHECK, _CHECKS = 15, 4, 6
"""S is checked at this many frequencies: first after 4 blocks, then as the basis grows by a sixth.

One block may add little by chance, so the previous change must also be below √tolerance.
"""

_NEGLIGIBLE, _SIGNIFICANT = 0.1, 10.0
"""An evanescent port mode joins the final basis if its effect on S exceeds the first multiple of
the tolerance, and the basis of every convergence check if it exceeds the second."""

PRECISION = 3e-6
"""Derivatives neglect fields below this fraction of the strongest. They then hold to −100 dB."""

_ROUNDING = 1e-7
"""After orthogonalisation to the basis, a remainder below this fraction is rounding error."""

_MAX_BLOCKS = 200

_CHUNK_ENTRIES = 50_000
"""Number of matrix entries solved at once, so that they stay in the processor's cache."""

_RESERVE, _SPARE_ENTRIES = 20, 100_000_000
"""When the basis outgrows its array, this multiple of its size is reserved, up to 800 MB."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """The solution for a unit wave into each port.

    S = Bᵀ·u − I, where the fields u are `basis @ coefficients[frequency, :, port]`.
    `k_squared` includes the loss in the broad walls.
    """

    s: Complexes
    basis: Reals
    coefficients: Complexes
    k_squared: Complexes

    def compressed(self, precision: float = PRECISION) -> "Sweep":
        """The same fields on the fewest real basis functions, each scaled by its singular value."""
        columns = np.hstack([*self.coefficients.real, *self.coefficients.imag])
        energies, vectors = np.linalg.eigh(columns @ columns.T)
        kept = energies > precision**2 * energies[-1]
        vectors, scales = vectors[:, kept], np.sqrt(energies[kept])
        coefficients = (vectors / scales).T @ self.coefficients
        return Sweep(self.s, product(self.basis, vectors * scales), coefficients, self.k_squared)

    def between_ports(self, matrices: Reals, by_k_squared: Reals | None = None) -> Complexes:
        """u_i·(A − k²·B)·u_j as [matrix, frequency, i, j], for real matrices on the basis."""
        fields = self.coefficients
        if by_k_squared is not None:
            matrices = np.concatenate([matrices, by_k_squared], axis=2)
            fields = np.concatenate([fields, -self.k_squared[:, None, None] * fields], axis=1)
        return between(self.coefficients, matrices, fields)


@dataclass(frozen=True, eq=False)
class Inlet:
    """A port that is not a uniform guide, described by three coefficients at each frequency.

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
        self.operators, self.guide, self.equation = operators, guide, operators.equation(guide)
        slope = operators.wall_slope
        walls = (
            [operators.wall / operators.wall_offset] if slope is None else [operators.wall, slope]
        )
        self._rows = np.empty((0, len(basis)))
        self._matrices = np.empty((2 + len(walls), 0, 0))
        self.modes = np.empty((0, *operators.modes.shape[1:]))
        self._driven_dofs = np.flatnonzero(operators.modes.any(axis=(1, 2)))
        self._wall_dofs = np.flatnonzero(np.diff(operators.wall.indptr))
        self._walls = [each[self._wall_dofs] for each in walls]
        self._on_walls = np.empty((0, len(self._wall_dofs)))
        self.extend(basis)

    def extend(self, block: Reals) -> Reals:
        """Add these columns to the basis, and return the mass matrix times them."""
        operators, block = self.operators, np.ascontiguousarray(block)
        old, size = len(self.modes), len(self.modes) + block.shape[1]
        if size > len(self._rows):
            # Rows that are never written take no memory.
            reserve = np.clip(_SPARE_ENTRIES // len(block), size, _RESERVE * size)
            larger = np.empty((size + reserve, len(block)))
            larger[:old], self._rows = self._rows[:old], larger
        self._rows[old:size] = block.T
        rows = self._rows[:size]
        self._on_walls = np.vstack([self._on_walls, block[self._wall_dofs].T])

        def projected(matrix: Matrix) -> tuple[Reals, Reals]:
            return (applied := matrix @ block), rows @ applied

        (_, stiffness), (mass_block, mass) = on_all_cores(
            projected, [operators.stiffness, operators.mass], rows.size
        )
        columns = np.array(
            [stiffness, mass, *(self._on_walls @ (each @ block) for each in self._walls)]
        )
        matrices = np.empty((len(columns), size, size))
        matrices[:, :old, :old] = self._matrices
        matrices[:, old:], matrices[:, :, old:] = columns.mT, columns
        dofs = self._driven_dofs
        modes = np.tensordot(block[dofs], operators.modes[dofs], (0, 0))
        self.basis, self._matrices = rows.T, matrices
        self.modes = np.concatenate([self.modes, modes])
        self.stiffness, self.mass, self.wall_forces = matrices[0], matrices[1], matrices[2:]
        if operators.wall_slope is None:
            # The force is ∮(∂u/∂n)², the change in energy when all walls move outward.
            self.stiffness = matrices[0] + matrices[2]
            self.wall_forces = matrices[2:] / operators.wall_offset
        return mass_block

    def forget_basis(self) -> None:
        """Keep only the small matrices, which `fields` needs."""
        self.basis = self._rows = self._on_walls = np.empty((0, 0))

    def sweep(
        self, frequency_ghz: Reals, inlets: Inlets = lambda _: {}, wall_loss: bool = True
    ) -> Sweep:
        """Solve at each frequency.

        The loss in the side walls is a first-order change from the real offset that the basis
        was built with to the complex one of a good conductor.
        """
        equation, half_waves = self.equation, self.operators.half_waves
        widths = np.broadcast_to(self.operators.port_widths, half_waves.shape).ravel()
        decay = equation.decay(frequency_ghz, np.pi * half_waves.ravel(), widths)
        decay = decay.reshape(-1, *half_waves.shape)
        drive = equation.polarity * np.sqrt(-1j * decay[:, 0])
        direct = np.full_like(drive, -(equation.polarity**2))
        for port, inlet in inlets(frequency_ghz).items():
            decay[:, 0, port] = inlet.load
            drive[:, port], direct[:, port] = inlet.drive, inlet.direct
        flat = self.modes.reshape(len(self.modes), -1)
        sources = self.modes[:, 0] * drive[:, None, :]
        loads = decay.reshape(len(decay), -1)
        coefficients = self.fields(frequency_ghz, 2j * sources, (flat, loads), wall_loss)
        s = sources.transpose(0, 2, 1) @ coefficients + direct[:, None] * np.eye(direct.shape[1])
        return Sweep(s, self.basis, coefficients, equation.coefficients(frequency_ghz)[0])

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
        (k_squared, by_wall), count = self.equation.coefficients(frequency_ghz), len(frequency_ghz)
        modes, loads = outlets or (self.mass[:, :0], np.empty((count, 0), complex))
        terms = np.array([self.mass, *self.wall_forces])
        factors = np.column_stack([-k_squared, by_wall * wall_loss])
        found, step = np.empty(sources.shape, complex), _CHUNK_ENTRIES // self.mass.size + 1

        def fill(chunk: slice) -> None:
            loaded = np.ascontiguousarray(loads[chunk, :, None] * modes.T)
            system = (modes @ loaded.view(float)).view(complex)
            system.real += self.stiffness + np.tensordot(factors[chunk].real, terms, 1)
            system.imag += np.tensordot(factors[chunk].imag, terms, 1)
            found[chunk] = np.linalg.solve(system, sources[chunk])

        on_all_cores(fill, chunks(count, step), count * self.mass.size)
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
    highest = operators.equation(guide).wavenumber(frequency_ghz.max())
    used = operators.modes.any(axis=0)
    cutoffs = operators.half_waves * np.pi / operators.port_widths
    driven = used & (cutoffs < highest)
    driven[0] = True
    projection = Projection(operators, guide, np.empty((len(operators.modes), 0)))
    previous: Complexes | float = np.inf
    change, check = np.inf, _FIRST_CHECK
    for count in islice(_lanczos(projection, operators.modes[:, driven]), _MAX_BLOCKS):
        if count < check:
            continue
        # The first-order wall loss never quite converges, and says nothing about the basis.
        sweep = projection.sweep(probes, inlets, wall_loss=False)
        amplitudes = np.abs(np.tensordot(projection.modes, sweep.coefficients, (0, 1)))
        # A port mode's effect on S is at most its cutoff wavenumber times its amplitude².
        effects = cutoffs * amplitudes.max(axis=(2, 3)) ** 2 * (used & ~driven)
        whole = with_sources(projection, operators.modes[:, effects > _SIGNIFICANT * tolerance])
        s = sweep.s if whole is projection else whole.sweep(probes, inlets, wall_loss=False).s
        before, change = change, np.abs(s - previous).max()
        if change < tolerance and before < math.sqrt(tolerance):
            weak = (effects > _NEGLIGIBLE * tolerance) & (effects <= _SIGNIFICANT * tolerance)
            return with_sources(whole, operators.modes[:, weak])
        previous, check = s, count + max(1, count // _CHECKS)
    raise SolverError("the FEM sweep did not converge; ask for a narrower frequency range")


def _lanczos(projection: Projection, sources: Reals) -> Iterator[int]:
    """Block Lanczos: add blocks that are M-orthogonal to the basis, yielding their count.

    With A the factorised matrix and V the basis, A⁻¹·M·V = V·`recurrence` for all but the last
    block. So the inner products of a new block with the older ones need no pass over those.
    """
    solve = projection.operators.solve
    mass_block = projection.extend(_orthonormal(solve(sources))[0])
    width, recurrence = sources.shape[1], np.empty((sources.shape[1], 0))
    while True:
        yield len(projection.mass) // width
        new = solve(mass_block)
        products = np.vstack([recurrence.T @ projection.mass[:, -width:], mass_block.T @ new])
        overlaps = np.linalg.solve(projection.mass, products)
        block, scales = _orthonormal(new - product(projection.basis, overlaps))
        zeros = np.zeros((width, recurrence.shape[1]))
        recurrence = np.block([[recurrence, overlaps], [zeros, scales]])
        mass_block = projection.extend(block)


def with_sources(projection: Projection, sources: Reals) -> Projection:
    """The projection extended by the fields of these sources, as far as they are independent.

    The copy shares the array of the basis, so it is valid only until the original grows.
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
