"""A coarse model: estimates the circuit of a layout from each of its irises in isolation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from cavitas.core.band import Band
from cavitas.geometry.couplings.element import Coupling, Loading
from cavitas.geometry.couplings.slot import Slot
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Cavity
from cavitas.synthesis.circuit import Circuit

_MORE_HALF_WAVES = 3
"""A mode with more half waves than this beyond the working one lies far from the band."""


@dataclass(frozen=True)
class CavityModel:
    """Cavities as closed boxes whose walls are pushed out by the loading of their irises."""

    layout: Layout
    band: Band
    loading: Loading

    def with_dimensions(self, changes: Mapping[str, float]) -> "CavityModel":
        """The model with some dimensions set, and the same loading."""
        return CavityModel(self.layout.with_dimensions(changes), self.band, self.loading)

    def center_ghz(self, *nodes: int) -> float:
        """The centre frequency of the channel that these nodes belong to, or else of the band."""
        regions = (self.layout.regions.get(node) for node in nodes)
        own = (each.channel_ghz for each in regions if isinstance(each, Cavity))
        return next(own, None) or self.band.center_ghz

    def loaded_extent(self, cavity: Cavity, axis: int) -> tuple[float, float]:
        """The effective positions of a cavity's walls along one axis, with the iris loading."""
        low, high = self.layout.extent(cavity.box[axis])
        for opening in self.layout.openings:
            if opening.axis == axis:
                extension = self.loading.get((opening.driver, cavity.node), 0.0)
                low -= extension * (opening.high == cavity.node)
                high += extension * (opening.low == cavity.node)
        return low, high

    def loaded_size(self, cavity: Cavity) -> tuple[float, float]:
        """The sides of the closed box that resonates like this cavity."""
        (x0, x1), (y0, y1) = (self.loaded_extent(cavity, axis) for axis in (0, 1))
        return x1 - x0, y1 - y0

    def resonance_ghz(self, cavity: Cavity, mode: tuple[int, int] | None = None) -> float:
        """The resonance of the working mode or another, with fillets and wall reactance."""
        layout, size = self.layout, self.loaded_size(cavity)
        kx, ky = (n * math.pi / side for n, side in zip(mode or cavity.mode, size, strict=True))
        k = math.hypot(kx, ky)
        # E ∝ xy in a corner; the factor is ∫(x² + y²) over the metal that a unit fillet leaves.
        moment = 2 - 5 * math.pi / 8
        fillets = 8 * moment * (kx * ky / k) ** 2 * layout.guide.cutter_radius_mm**4
        area = size[0] * size[1]
        shift = fillets / area + wall_shift(layout, cavity, self.center_ghz(cavity.node))
        if mode is None:
            shift += sum(each.detuning(self, cavity) for each in layout.couplings)
            # Each tuning screw is on a peak of E², which is 4 times its mean.
            discs = [s.draw(layout.dimensions) for s in layout.screws if s.nodes == (cavity.node,)]
            shift -= 2 * sum(disc.electric * math.pi * disc.radius_mm**2 for disc in discs) / area
        return k / layout.guide.wavenumber(1.0) * (1 + shift)

    def coupling(self, opening: Coupling) -> tuple[float, Loading]:
        """The magnitude of an element's entry in the coupling matrix, and its loading."""
        return opening.estimate(self)

    def slot_coupling(self, slot: Slot) -> tuple[float, float]:
        """A slot's entry in the coupling matrix, and the relative shift of its cavity."""
        return slot.estimate(self)[0], sum(slot.detuning(self, c) for c in self.layout.cavities)

    def circuit(self) -> Circuit:
        """The lossless circuit of the whole layout."""
        layout = self.layout
        matrix = np.zeros((len(layout.regions) + len(layout.slots),) * 2)
        for each in layout.couplings:
            value = each.estimate(self)[0] * each.polarity(layout)
            matrix[each.nodes] = matrix[each.nodes[::-1]] = value
        for cavity in layout.cavities:
            matrix[cavity.node, cavity.node] = -self.band.omega(self.resonance_ghz(cavity))
        return Circuit.of_resonators(layout.port_count, matrix, self.band)


def load_cavities(
    layout: Layout, band: Band, start: Loading | None = None, passes: int = 12
) -> CavityModel:
    """The model of a layout whose dimensions are given, from a guess at its loading."""
    model = CavityModel(layout, band, start or {})
    for _ in range(passes):
        loading = dict(load for each in layout.openings for load in each.estimate(model)[1].items())
        change = max(abs(value - model.loading.get(key, 0.0)) for key, value in loading.items())
        model = CavityModel(layout, band, loading)
        if change < 1e-6 * layout.guide.width_mm:
            break
    return model


def wall_loss(layout: Layout, cavity: Cavity, frequency_ghz: float) -> float:
    """1/Q of a closed TE_m0n cavity from its walls."""
    return -2 * layout.guide.wall_offset_mm(frequency_ghz).imag * _wall_factor(layout, cavity)


def wall_shift(layout: Layout, cavity: Cavity, frequency_ghz: float) -> float:
    """The relative change of its resonance from the walls' reactance: −1/2Q for smooth ones."""
    return -layout.guide.wall_offset_mm(frequency_ghz).real * _wall_factor(layout, cavity)


def _wall_factor(layout: Layout, cavity: Cavity) -> float:
    """1/b + 2·(kx²/Lx + ky²/Ly)/k², with b the height. For smooth walls, 1/Q is δ times this."""
    sides = np.array([layout.length(span) for span in cavity.box])
    squares = (np.array(cavity.mode) / sides) ** 2
    walls = 2 * (squares / sides).sum() / squares.sum()
    return float(1 / layout.guide.height_mm + walls)


def unloaded_q(layout: Layout, cavity: Cavity, frequency_ghz: float) -> float | None:
    """The Q from walls and filling together, or None if they have no loss."""
    loss = wall_loss(layout, cavity, frequency_ghz) + layout.guide.loss_tangent
    return 1 / loss if loss else None


def with_wall_loss(circuit: Circuit, layout: Layout) -> Circuit:
    """The circuit with the unloaded Q of each of the layout's cavities."""
    center = circuit.band.center_ghz
    own_q = {c.node: unloaded_q(layout, c, c.channel_ghz or center) for c in layout.cavities}
    return circuit.with_q(own_q)


def estimate_circuit(layout: Layout) -> Circuit:
    """The circuit of a layout for which no target is known, on a band found from its couplings."""
    model = CavityModel(layout, Band(1.5 * layout.guide.cutoff_ghz, 1.0), {})
    low, high = layout.guide.usable_ghz
    for _ in range(8):
        center = float(np.mean([model.resonance_ghz(cavity) for cavity in layout.cavities]))
        model = load_cavities(layout, Band(min(max(center, low), high), 1.0))
    entries = [(o.estimate(model)[0], min(o.nodes) < layout.port_count) for o in layout.openings]
    # With BW = 1 MHz, an inner entry is the coupling in MHz and a port entry is its root.
    widths = [entry**2 if at_port else entry for entry, at_port in entries]
    band = Band(model.band.center_ghz, float(np.median(widths)))
    return with_wall_loss(CavityModel(layout, band, model.loading).circuit(), layout)


def spurious_modes(layout: Layout, band: Band) -> list[str]:
    """A warning for each unwanted cavity mode within 15 % or three bandwidths of the centre.

    For a part with channels, the warning is for a mode within 5 % of their overall band.
    """
    model = load_cavities(layout, band)
    window = max(0.15, 3 * band.fraction) * band.center_ghz
    if layout.has_channels:
        window = (0.05 + band.fraction / 2) * band.center_ghz
    found: dict[str, list[tuple[int, float]]] = {}
    for number, cavity in enumerate(layout.cavities, start=1):
        counts = (range(1, own + _MORE_HALF_WAVES + 1) for own in cavity.mode)
        for mode in ((m, n) for m, n in product(*counts) if (m, n) != cavity.mode):
            frequency = model.resonance_ghz(cavity, mode)
            if abs(frequency - band.center_ghz) < window:
                found.setdefault(f"{mode[0]}×{mode[1]}", []).append((number, frequency))
    return [
        f"spurious mode near the band: {name} half waves (x×y) in cavity "
        f"{', '.join(str(number) for number, _ in where)}, at about "
        f"{min((f for _, f in where), key=lambda f: abs(f - band.center_ghz)):.4g} GHz"
        for name, where in found.items()
    ]
