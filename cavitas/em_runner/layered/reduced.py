"""One class of modes of a stack of prisms on a Krylov basis, where any frequency costs a small solve."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.em_runner.layered.matrices import Stack
from cavitas.em_runner.port_modes import PortModes

_PROBES, _MAX_BLOCKS = 9, 80

_TOLERANCE, _OF_A_TRANSMISSION = 3e-4, 0.01
"""The basis grows until no entry of S changes by more than the first, and no worst transmission by
more than the second of itself or of the level that is of interest."""

_DEPENDENT = 1e-14
"""A direction with less of its block's energy is rounding error."""

_WITHOUT_FIELD = 1e-9
"""Likewise in M. Where two depths nearly agree, their functions can cancel and leave no field."""


class Reduced:
    """The basis is orthonormal in M, and diagonalises K.

    Attributes:
        squares: The k² of its resonances, with open ports.
        taps: Their coupling to the modes, as [resonance, mode].
        walls: The matrix of the walls' loss.
        basis: Their fields, if those are kept.
    """

    def __init__(
        self,
        stack: Stack,
        guide: Guide,
        modes: PortModes,
        loads: Reals,
        ends_ghz: tuple[float, float],
        level: float,
    ) -> None:
        self.guide, self.modes, (stiffness, mass) = guide, modes, stack.matrices()
        probes, basis = np.linspace(*ends_ghz, _PROBES), np.empty((len(loads), 0), order="F")
        shifted = sparse.csc_array(
            (stiffness - guide.wavenumber(float(probes.mean())) ** 2 * mass).T
        )
        factor = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        reduced, sources, weighted, changes, before = np.empty((0, 0)), loads, basis, [np.inf], None
        for _ in range(_MAX_BLOCKS):
            block = factor.solve(sources)
            block /= np.linalg.norm(block, axis=0)
            for _ in range(2):
                block -= basis @ (weighted.T @ block)
            block = block @ _orthonormalising(block.T @ block, _DEPENDENT)
            block -= basis @ (weighted.T @ block)
            gram = block.T @ (sources := mass @ block)
            turn = _orthonormalising(gram, _WITHOUT_FIELD * np.diag(gram).max(initial=0))
            block, sources = block @ turn, sources @ turn
            basis, weighted = np.hstack([basis, block]), np.hstack([weighted, sources])
            columns = basis.T @ (stiffness @ block)
            reduced = np.block([[reduced, columns[: len(reduced)]], [columns.T]])
            self.squares, vectors = np.linalg.eigh(reduced)
            self.taps = vectors.T @ (basis.T @ loads)
            self.walls: Reals = 0 * reduced
            impedance = self.impedance(probes, is_exact=False)
            s = scattering_of(impedance, modes, guide.wavenumber(1.0) * probes)
            changes.append(np.inf if before is None else self._change(s, before, level))
            if (changes[-1] < 1 and changes[-2] < 30) or not block.size:
                break
            before = s
        else:
            raise SolverError("the FEM sweep did not converge; ask for a narrower frequency range")
        self.basis: Reals = basis @ vectors
        self.walls = stack.walls(self.basis) if guide.conductivity_s_per_m else self.walls

    def _change(self, s: Complexes, before: Complexes, level: float) -> float:
        """Over what is allowed."""
        change, through = np.abs(s - before), self.modes.ports[:, None] != self.modes.ports
        worst = np.maximum(np.abs(s * through).max(axis=(1, 2)), level)
        relative = (change * through).max(axis=(1, 2)) / worst / _OF_A_TRANSMISSION
        return float(max(change.max() / _TOLERANCE, relative.max()))

    def impedance(self, frequency_ghz: Reals, is_exact: bool = True) -> Complexes:
        """As [frequency, mode, mode]. Unless `is_exact`, the walls' loss does not couple the resonances."""
        if is_exact:
            return self.taps.T @ self.fields(frequency_ghz)
        wavenumber, count = self.guide.wavenumber(1.0) * frequency_ghz, len(self.modes.ports)
        offset = self.guide.wall_offset_mm(frequency_ghz)[:, None]
        poles = 1 / (self.squares - offset * np.diag(self.walls) - wavenumber[:, None] ** 2)
        residues = (self.taps[:, :, None] * self.taps[:, None, :]).reshape(len(self.taps), -1)
        return (poles.real @ residues + 1j * (poles.imag @ residues)).reshape(-1, count, count)

    def fields(self, frequency_ghz: Reals) -> Complexes:
        """Those of unit currents into open ports, as [frequency, resonance, mode]."""
        found = np.empty((len(frequency_ghz), *self.taps.shape), complex)
        for place, each in enumerate(frequency_ghz.tolist()):
            system = (
                np.diag(self.squares - self.guide.wavenumber(each) ** 2)
                - self.guide.wall_offset_mm(each) * self.walls
            )
            found[place] = np.linalg.solve(system, self.taps)
        return found


def scattering_of(impedance: Complexes, modes: PortModes, wavenumber: Reals) -> Complexes:
    """S from the impedance matrix of these modes."""
    roots, unit = np.sqrt(modes.admittances(wavenumber)), np.eye(len(modes.ports))
    normalised = roots[..., None] * impedance * roots[:, None]
    s = np.linalg.solve(normalised + unit, normalised - unit)
    return modes.without_cut_off(wavenumber, s, s[None][:0])[0]


def _orthonormalising(gram: Reals, least: float) -> Reals:
    """The matrix that makes vectors with these inner products orthonormal. It drops the weaker directions."""
    energies, vectors = np.linalg.eigh(gram)
    return vectors[:, energies > least] / np.sqrt(energies[energies > least])
