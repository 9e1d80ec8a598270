"""A reduced-order FEM model, valid for all parts near one layout.

The operator on the Krylov basis is taken to be linear in the dimensions. That is first order in
the operator and not in S, so it holds for a detuning of many ripples, and over any stop band.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.core.bilinear import between
from cavitas.em_runner.fem.reduction import Inlet, Projection
from cavitas.em_runner.model import Sweeps

MovedInlets = Callable[[Reals, Reals], Mapping[int, Inlet]]
"""The top feeds at some frequencies, with the changes of the parameters at each."""

_NEAR_CUTOFF = 1.15
"""A port mode with its cutoff this far above the sweep decays in its feed, whatever its load."""

_DIFFERENCE_STEP_MM = 1e-4
"""Finite-difference step for the port coefficients, which are closed forms."""

_CHUNK_ENTRIES = 1_000_000
"""Number of matrix entries solved at once: 16 MB."""

_SPARSE = 0.02
"""With a smaller fraction of entries that are not zero, a sparse product is the faster."""


class ReducedModel:
    """A `Model` whose system is K + Σx·K' − k²·(M + Σx·M') + wall loss + ports.

    Attributes:
        guide: The guide, for its materials.
        stiffness: K, including the port modes that stay well below cutoff.
        mass: M.
        equation: The coefficients at each frequency.
        wall_forces: The matrices of the walls' loss.
        by_stiffness: K' as [parameter, row, column].
        by_mass: M' likewise; None if it is zero.
        modes: The other port modes as columns, TE10 of each port first.
        mode_ports: The port of each mode.
        cutoffs: For each mode, mπ and the width of its port.
        port_moves: How far each parameter moves each port outward without a change in K.
        inlets: The top feeds.
        wall_ratios: The ratio of each of `wall_forces` to `mass` for the field in the pass band.
    """

    def __init__(
        self,
        reduced: Projection,
        in_band: Complexes,
        frequency_ghz: Reals,
        derivatives: tuple[Reals, Reals | None, Reals],
        inlets: MovedInlets,
    ) -> None:
        """Build from a projection, its in-band fields as columns, and K', M' and `port_moves`."""
        operators, guide, self.equation = reduced.operators, reduced.guide, reduced.equation
        waves = np.pi * operators.half_waves
        widths = np.broadcast_to(operators.port_widths, waves.shape)
        kept = waves / widths < _NEAR_CUTOFF * self.equation.wavenumber(frequency_ghz.max())
        kept = (kept & reduced.modes.any(axis=0)) | (np.arange(len(waves)) == 0)[:, None]
        middle = self.equation.wavenumber(float(np.median(frequency_ghz)))
        decay = np.sqrt(np.abs((waves / widths)[~kept] ** 2 - middle**2))
        evanescent = reduced.modes[:, ~kept]
        self.guide, self.inlets, self.ports = guide, inlets, len(operators.port_widths)
        self.stiffness = reduced.stiffness + (evanescent * decay) @ evanescent.T
        self.mass, self.wall_forces = reduced.mass, reduced.wall_forces
        self.by_stiffness, self.by_mass, self.port_moves = derivatives
        self.modes, self.mode_ports = reduced.modes[:, kept], np.nonzero(kept)[1]
        self.cutoffs = waves[kept], widths[kept]
        mass, *forces = (np.vdot(in_band, m @ in_band).real for m in (self.mass, *self.wall_forces))
        self.wall_ratios = np.array(forces) / mass

    def solve(
        self, frequency_ghz: Reals, changes: Reals, along: Reals | None = None
    ) -> tuple[Complexes, Complexes]:
        """See `Model`. The wall loss is exact here."""
        along = np.empty((0, changes.shape[-1])) if along is None else along
        (by_k, by_m), parts = self._moved(along), []
        # `between` needs them in this order in memory, and would copy them for each chunk.
        derivatives = np.asfortranarray(by_k), None if by_m is None else np.asfortranarray(by_m)
        for chunk in self._chunks(frequency_ghz):
            own = changes[chunk] if changes.ndim > 1 else changes
            parts.append(self._solve(frequency_ghz[chunk], own, along, *derivatives))
        return np.concatenate([s for s, _ in parts]), np.concatenate([r for _, r in parts], axis=1)

    def sweeps(self, changes: Reals) -> Sweeps:
        """See `Model`. Each part is one eigenproblem, with the wall loss spread evenly."""
        # Parts that differ only outside this model, as by their flanges, share an eigenproblem.
        by_stiffness, by_mass = self._moved(changes if changes.any() else changes[:1])
        root = np.linalg.inv(np.linalg.cholesky(self.mass + (0 if by_mass is None else by_mass)))
        squares, vectors = np.linalg.eigh(root @ (self.stiffness + by_stiffness) @ root.mT)
        taps = vectors.mT @ (root @ self.modes)
        count = taps.shape[-1]
        residues = (taps[..., None] * taps[..., None, :]).reshape(*taps.shape[:2], -1)

        def at(frequency_ghz: Reals) -> Complexes:
            k_squared, by_wall = self.equation.coefficients(frequency_ghz)
            apart = k_squared - by_wall @ self.wall_ratios
            real, imaginary = squares[:, None] - apart.real[..., None], apart.imag[..., None]
            size = 1 / (real**2 + imaginary**2)
            open_ports = (real * size) @ residues + 1j * imaginary * (size @ residues)
            open_ports = open_ports.reshape(*frequency_ghz.shape, count, count)
            load, drive, direct = self._ports(frequency_ghz, changes[:, None])
            loaded = np.eye(count) + open_ports * load[..., None, :]
            s = self._waves(np.linalg.solve(loaded, open_ports[..., : self.ports]), drive, direct)
            return self._all_modes(k_squared, s, s[None][:0])[0]

        return at

    def te10(self, frequency_ghz: Reals) -> Complexes:
        """The nominal S-parameters between the TE10 modes, without the higher port modes."""
        no_changes, parts = np.zeros(len(self.by_stiffness)), []
        for chunk in self._chunks(frequency_ghz):
            fields, ports, _ = self._fields(frequency_ghz[chunk], no_changes, self.ports)
            parts.append(self._waves(self.modes.T @ fields, *ports[1:])[:, : self.ports])
        return np.concatenate(parts)

    def _chunks(self, frequency_ghz: Reals) -> list[Integers]:
        count = len(frequency_ghz) * self.mass.size // _CHUNK_ENTRIES + 1
        return np.array_split(np.arange(len(frequency_ghz)), count)

    def _moved(self, changes: Reals) -> tuple[Reals, Reals | None]:
        """K' and M' times these changes, or times each row of them, in the precision of the changes."""
        # The holes of a board come last, and a design step moves none of them.
        used = np.flatnonzero(np.atleast_2d(changes).any(axis=0)).max(initial=-1) + 1
        changes = changes[..., :used]
        is_sparse = changes.ndim > 1 and np.count_nonzero(changes) < _SPARSE * changes.size

        def moved(by_parameter: Reals) -> Reals:
            flat = by_parameter[:used].reshape(used, self.mass.size)
            found = (csr_array(changes) if is_sparse else changes) @ flat
            precision = np.result_type(changes, np.float32)
            return found.reshape(*changes.shape[:-1], *self.mass.shape).astype(
                precision, copy=False
            )

        return moved(self.by_stiffness), None if self.by_mass is None else moved(self.by_mass)

    @cached_property
    def _terms(self) -> Reals:
        outlets = np.einsum("am,bm->mab", self.modes, self.modes)
        return np.array([self.mass, *self.wall_forces, *outlets]).reshape(-1, self.mass.size)

    def _fields(
        self, frequency_ghz: Reals, changes: Reals, sources: int
    ) -> tuple[Complexes, tuple[Complexes, Complexes, Complexes], Complexes]:
        """The fields for the first `sources` modes, with the ports' coefficients and k²."""
        k_squared, by_wall = self.equation.coefficients(frequency_ghz)
        ports = self._ports(frequency_ghz, changes)
        factors = np.column_stack([-k_squared, by_wall, ports[0]])
        system = np.empty((len(factors), *self.mass.shape), complex)
        system.real, system.imag = (
            (part @ self._terms).reshape(system.shape) for part in (factors.real, factors.imag)
        )
        by_stiffness, by_mass = self._moved(changes)
        system.real += self.stiffness + by_stiffness
        if by_mass is not None:
            system -= k_squared[:, None, None] * by_mass
        fields = np.linalg.solve(system, self.modes[None, :, :sources].astype(complex))
        return fields, ports, k_squared

    def _solve(
        self, frequency_ghz: Reals, changes: Reals, along: Reals, by_k: Reals, by_m: Reals | None
    ) -> tuple[Complexes, Complexes]:
        """`solve` for one chunk. `by_k` and `by_m` are K' and M' in the directions of `along`."""
        ports = self.ports
        sources = len(self.mode_ports) if len(along) else ports
        fields, coefficients, k_squared = self._fields(frequency_ghz, changes, sources)
        (load, drive, direct), inverse = coefficients, self.modes.T @ fields
        s = self._waves(inverse[..., :ports], drive, direct)
        if not len(along):
            return self._all_modes(k_squared, s, s[None][:0])
        by_inverse = -between(fields, by_k, fields[..., :ports])
        if by_m is not None:
            by_inverse += k_squared[:, None, None] * between(fields, by_m, fields[..., :ports])
        ds = self._waves(by_inverse, drive, 0 * direct)
        if self.port_moves.any() or self.inlets(frequency_ghz[:1], along[0]):
            perturbed = changes + _DIFFERENCE_STEP_MM * along[:, None]
            moved = self._ports(frequency_ghz, perturbed)
            correction = (inverse * (moved[0] - load)[..., None, :]) @ inverse[..., :ports]
            stepped = self._waves(inverse[..., :ports] - correction, *moved[1:])
            ds += (stepped - s) / _DIFFERENCE_STEP_MM
        return self._all_modes(k_squared, s, ds)

    def _ports(
        self, frequency_ghz: Reals, changes: Reals
    ) -> tuple[Complexes, Complexes, Complexes]:
        """The three coefficients of `Inlet` for each mode, as [..., mode]."""
        load, polarity = self.equation.decay(frequency_ghz, *self.cutoffs), self.equation.polarity
        moves = (changes @ self.port_moves)[..., self.mode_ports]
        line: Complexes = np.exp(-load * moves) if moves.any() else np.ones(moves.shape, complex)
        drive = polarity * np.sqrt(-1j * load) * line
        load, direct = load + 0 * drive, 0 * drive - (polarity * line) ** 2
        for port, inlet in self.inlets(frequency_ghz, changes).items():
            load[..., port], drive[..., port] = inlet.load, inlet.drive
            direct[..., port] = inlet.direct
        return load, drive, direct

    def _waves(self, inverse: Complexes, drive: Complexes, direct: Complexes) -> Complexes:
        """S as [..., mode out, port in], from the system's inverse between those modes."""
        s = 2j * drive[..., None] * inverse * drive[..., None, : self.ports]
        te10 = np.arange(self.ports)
        s[..., te10, te10] += direct[..., te10]
        return s

    def _all_modes(
        self, k_squared: Complexes, s: Complexes, ds: Complexes
    ) -> tuple[Complexes, Complexes]:
        ports, (waves, widths) = self.ports, self.cutoffs
        te10, te10_ds = s[..., :ports, :], ds[..., :ports, :]
        propagating = k_squared.real[..., None] > (waves / widths) ** 2
        if not (several := np.asarray(propagating[..., ports:].any(axis=-1))).any():
            return te10, te10_ds
        gather = (self.mode_ports == np.arange(ports)[:, None]) * propagating[..., None, :]
        power, derivatives = gather @ np.abs(s) ** 2, gather @ (ds * s.conj()).real
        worse, kept = power >= power.mT, several[..., None, None] & ~np.eye(ports, dtype=bool)
        size = np.sqrt(np.where(worse, power, power.mT)) + 1e-100
        derivatives = np.where(worse, derivatives, derivatives.mT) / size
        return np.where(kept, size, te10), np.where(kept, derivatives, te10_ds)
