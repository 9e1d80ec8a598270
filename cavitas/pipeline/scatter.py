"""How a part's response scatters when its dimensions do, from one solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skrf

from cavitas.acceptance.figures import MAX_WIDENING_PERCENT, Target
from cavitas.calibration.causes import Cause, response_slopes
from cavitas.calibration.extraction import CircuitModel, feed_transfer, fit_circuit
from cavitas.calibration.masks import Masks, tuning_frequencies
from cavitas.calibration.surrogate import Surrogate, build_surrogate
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import decibels, resampled
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.layout import Layout

_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Scatter:
    """The tuner's surrogate, run on many samples at once. Changes are [sample, cause]."""

    masks: Masks
    surrogate: Surrogate

    @classmethod
    def of(
        cls,
        layout: Layout,
        target: Target,
        causes: Sequence[Cause],
        response: skrf.Network | None = None,
    ) -> "Scatter":
        """Solve once. A finer `response` of the same part replaces that solve's own S."""
        frequency = tuning_frequencies(target, guard=0.0)
        s, slopes = response_slopes(layout, causes, PlanarFem(), frequency)
        s = s if response is None else resampled(response, frequency).s
        model = CircuitModel.like(
            target.built, target.circuit.band.omega(frequency), layout.has_shape_variables
        )
        feeds = feed_transfer(layout, frequency)
        return cls(
            Masks(target, frequency),
            build_surrogate(fit_circuit(model, s / feeds), s, slopes, feeds),
        )

    @cached_property
    def widening(self) -> tuple[Reals, Reals]:
        """Each path's widening and its derivatives; it is near enough linear."""
        still = np.zeros(self.surrogate.mapping.shape[1])
        return self.masks.widenings(self.surrogate.response(still), self.surrogate.slopes(still))

    def judge(self, changes: Reals) -> tuple[np.ndarray, Reals]:
        """Whether each sample meets the spec, and its return loss."""
        size = len(self.masks.frequency_ghz) * len(self.masks.target.built.resonant) ** 2
        parts = np.array_split(changes, len(changes) * size // _CHUNK_ENTRIES + 1)
        met, match = zip(*(self._judge(part) for part in parts if len(part)), strict=True)
        return np.concatenate(met), np.concatenate(match)

    def _judge(self, changes: Reals) -> tuple[np.ndarray, Reals]:
        target = self.masks.target
        limits, paths = target.limits, target.paths
        s = self._responses(changes, np.flatnonzero(target.in_band(self.masks.frequency_ghz)))
        match = -decibels(np.abs(np.einsum("nfii->nfi", s)).max(axis=(1, 2)))
        met = match >= limits.return_loss_db
        if limits.isolation_db and paths.isolated:
            met &= (
                decibels(np.abs(s[..., *np.transpose(paths.isolated)]).max(axis=(1, 2)))
                <= -limits.isolation_db
            )
        for balance in paths.balances if limits.imbalance_db or limits.phase_deg else ():
            error = s[..., *balance.first] / s[..., *balance.second] / balance.ratio
            met &= np.abs(decibels(error)).max(axis=1) <= (limits.imbalance_db or np.inf)
            met &= np.abs(np.angle(error, deg=True)).max(axis=1) <= (limits.phase_deg or np.inf)
        places, outs, intos, _, ceilings = self.masks.stopband
        if places:
            outside = self._responses(changes, np.array(places))
            met &= (np.abs(outside[:, range(len(places)), outs, intos]) <= ceilings / 0.9).all(
                axis=1
            )
        widening = self.widening[0] + changes @ self.widening[1].T
        return met & (100 * widening.max(axis=1) <= MAX_WIDENING_PERCENT), match

    def _responses(self, changes: Reals, places: np.ndarray) -> Complexes:
        """`Surrogate.response` as [sample, frequency, out, in], at some of the frequencies."""
        surrogate, model = self.surrogate, self.surrogate.fit.model
        circuit, count, omega = model.start, len(model.entries), model.omega[places]
        ports, nodes = circuit.ports, len(circuit.resonant)
        parameters = surrogate.fit.parameters + changes @ surrogate.mapping.T
        matrices = np.tile(-1j * np.diag(circuit.damping), (len(changes), 1, 1))
        for entry, values in zip(model.entries, parameters.T, strict=False):
            matrices[:, *entry] += values
            matrices[:, *entry[::-1]] += values * (entry[0] != entry[1])
        warped = omega + parameters[:, -1:] * (omega**2 - 1)
        system = np.repeat(matrices[:, None], len(omega), axis=1)
        system[..., circuit.resonators, circuit.resonators] += warped[..., None]
        voltages = np.linalg.solve(system, np.eye(nodes, ports, dtype=complex)[None, None])
        phase, slope = np.split(parameters[:, None, count:-1], 2, axis=2)
        turn = np.exp(-1j * (phase + slope * omega[:, None]))
        s = (np.eye(ports) + 2j * voltages[..., :ports, :]) * turn[..., None] * turn[..., None, :]
        rest = surrogate.rest[places] + np.tensordot(changes, surrogate.rest_slopes[:, places], 1)
        return surrogate.feeds[places] * (s + rest)
