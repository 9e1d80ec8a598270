"""One thick inductive iris between two guides, by mode matching."""

import math
from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Reals

_IRIS_MODES = 24


@dataclass(frozen=True)
class Side:
    """The guide on one side of an iris.

    It spans `low`…`high` across the wall, carries the TE_m0 wave with m = `mode`, and ends in
    a short after `depth`, or if `open` in a magnetic wall. Only its other modes feel that end.
    """

    low: float
    high: float
    mode: int = 1
    depth: float = math.inf
    open: bool = False

    def phase_constant(self, k: float) -> float:
        """β of the wanted wave, in rad/mm, kept off zero for a side near cutoff."""
        return math.sqrt(
            max(k**2 - (self.mode * math.pi / (self.high - self.low)) ** 2, k**2 / 400)
        )


@dataclass(frozen=True)
class Inverter:
    """An iris as a normalised impedance inverter K that lies some way behind each face.

    |S21| = 2K/(1 + K²). The `extensions_mm` lengthen the cavities: they are the iris loading.
    """

    k: float
    extensions_mm: tuple[float, float]

    @classmethod
    def of(cls, reactance: Reals, k: float, sides: tuple[Side, Side]) -> "Inverter":
        """From the normalised reactance between its two faces, at wavenumber `k`."""
        strength, phases = as_inverter(reactance)
        first, second = phases / (2 * np.array([side.phase_constant(k) for side in sides]))
        return cls(float(strength), (float(first), float(second)))


def iris_inverter(
    k: float, gap: tuple[float, float], thickness: float, sides: tuple[Side, Side]
) -> Inverter:
    """An iris as an inverter, at wavenumber `k`."""
    return Inverter.of(iris_reactance(k, gap, thickness, sides), k, sides)


def as_inverter(reactance: Reals) -> tuple[Reals, Reals]:
    """K, and twice the electrical length before it on each side, from x as [..., 2, 2]."""
    s = np.linalg.solve(1j * reactance + np.eye(2), 1j * reactance - np.eye(2))
    phases = np.mod(-np.angle(-np.diagonal(s, 0, -2, -1)) + 0.5, 2 * np.pi) - 0.5
    return np.abs(s[..., 0, 1]) / (1 + np.abs(s[..., 0, 0])), phases


def iris_reactance(
    k: float,
    gap: tuple[float, float],
    thickness: float,
    sides: tuple[Side, Side],
    twin: bool = False,
) -> Reals:
    """Match the fields on both faces of an iris, at wavenumber `k`.

    The unknowns are the amplitudes of the iris's own modes on each face. With Y their admittance
    to the iris and to the unwanted guide modes, and P their overlap with the two wanted waves,
    the normalised reactance is x = √β·PᵀY⁻¹P·√β and S = (jx − 1)(jx + 1)⁻¹.
    With `twin`, the gap has a mirror image across the middle of the guides.
    """
    width = gap[1] - gap[0]
    inner = np.arange(1, _IRIS_MODES + 1) * np.pi / width
    gamma = np.sqrt(inner**2 - k**2 + 0j) + 1e-12
    transit = np.exp(-gamma * thickness)
    own = np.diag((gamma * (1 + transit**2) / (1 - transit**2)).real)
    mutual = np.diag((-2 * gamma * transit / (1 - transit**2)).real)
    admittance = np.block([[own, mutual], [mutual, own]])
    wanted = np.zeros((2 * _IRIS_MODES, 2))
    betas = np.array([side.phase_constant(k) for side in sides])
    for n, side in enumerate(sides):
        face = slice(n * _IRIS_MODES, (n + 1) * _IRIS_MODES)
        # Both expansions resolve the same detail, which is what makes mode matching converge.
        ratio = _IRIS_MODES * (side.high - side.low) / width
        order = np.arange(1, max(math.ceil(ratio), side.mode) + 1)
        outer = order * np.pi / (side.high - side.low)
        overlap = _overlap(inner, outer, gap, side) * (math.sqrt(2) * (order % 2) if twin else 1)
        decay = np.sqrt(outer**2 - k**2 + 0j) + 1e-12
        end = 1 if math.isinf(side.depth) else np.tanh(decay * side.depth)
        load = (decay * end if side.open else decay / end).real
        load *= np.clip(ratio + 1 - order, 0, 1) * (order != side.mode)
        admittance[face, face] += (overlap * load) @ overlap.T
        wanted[face, n] = overlap[:, side.mode - 1] * math.sqrt(betas[n])
    return wanted.T @ np.linalg.solve(admittance, wanted)


def _overlap(inner: Reals, outer: Reals, gap: tuple[float, float], side: Side) -> Reals:
    """∫ of each unit iris mode times each unit guide mode, over the gap."""
    width = gap[1] - gap[0]
    shift = outer * (gap[0] - side.low)
    beat = (outer - inner[:, None]) * width / 2
    # The iris modes are whole half waves, so the term in outer + inner is a multiple of this one.
    both = 2 * inner[:, None] / (outer + inner[:, None])
    mean = both * np.sinc(beat / np.pi) * np.cos(beat + shift)
    return mean * math.sqrt(width / (side.high - side.low))
