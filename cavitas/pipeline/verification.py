"""The independent check of a finished part with openEMS."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.sampling import within
from cavitas.calibration.extrapolation import ExtrapolatedFdtd, Extrapolation
from cavitas.core.errors import InputError
from cavitas.core.guide import Guide
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fdtd.openems import fdtd_range_ghz
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.layout import Layout
from cavitas.synthesis.target import Target

_NOTABLE = 0.1
"""A difference in |S| several times what the extrapolated grids usually leave."""


@dataclass(frozen=True)
class Difference:
    """One response minus another: 3 dB centre and width, and the largest change of |S| in band."""

    center_mhz: float
    bandwidth_mhz: float
    magnitude: float

    def __str__(self) -> str:
        return (
            f"centre {self.center_mhz:+.2f} MHz, 3 dB width {self.bandwidth_mhz:+.2f} MHz, "
            f"|S| within {self.magnitude:.2g} in the band"
        )


@dataclass(frozen=True)
class Verification:
    """The extrapolated openEMS result, its own figures, and openEMS minus FEM."""

    fdtd: Extrapolation
    figures: tuple[Figure, ...]
    difference: Difference
    version: str

    def __repr__(self) -> str:
        return f"<Verification: openEMS minus FEM: {self.difference}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """A warning if the two solvers disagree by more than FDTD's usual error."""
        change = self.difference
        notable = change.magnitude > _NOTABLE and abs(change.center_mhz) > self.fdtd.uncertainty_mhz
        return (f"openEMS and the FEM disagree: {change}",) if notable else ()


def difference(first: skrf.Network, second: skrf.Network, target: Target) -> Difference:
    """The first response minus the second, which has the same frequencies."""
    frequency = frequencies_ghz(first)
    low, high = 1e3 * (
        target.edges_ghz(frequency, first.s) - target.edges_ghz(frequency, second.s)
    ).mean(axis=0)
    change = np.abs(np.abs(first.s) - np.abs(second.s))[target.in_band(frequency)].max()
    return Difference(float(low + high) / 2, float(high - low), float(change))


def check_verifiable(layout: Layout, target: Target) -> None:
    """Raise at once if openEMS is missing, or could not solve a part like this."""
    require_bindings()
    layout, shown = realise(layout), target.circuit.band.frequency_ghz([-1, 1])
    try:
        ExtrapolatedFdtd().cost(layout, shown)
    except InputError as error:
        raise InputError(f"openEMS cannot solve this part: {error}") from None


def verify_part(
    layout: Layout, target: Target, response: skrf.Network, progress: Callable[[str], None]
) -> Verification:
    """Solve the part with openEMS, and compare it with the FEM's `response`."""
    frequency = frequencies_ghz(response)
    low, high = fdtd_window_ghz(layout.guide, target)
    kept = (frequency >= low) & (frequency <= high)
    solver = ExtrapolatedFdtd(on_grid=lambda run: progress(f"    {run}"))
    progress(f"verifying with openEMS on three grids: {solver.cost(layout, frequency[kept])}")
    fdtd = solver.extrapolate(layout, frequency[kept])
    change = difference(fdtd.network, make_network(frequency[kept], response.s[kept]), target)
    progress(f"openEMS minus FEM: {change}")
    if layout.vias:
        progress(f"with staircased vias, trust its centre to ±{fdtd.uncertainty_mhz:.0f} MHz")
    return Verification(fdtd, target.judge(fdtd.network), change, require_bindings().version)


def fdtd_window_ghz(guide: Guide, target: Target) -> tuple[float, float]:
    """Out to the skirts, and further if that keeps the pulse clear of the cutoffs."""
    band = target.circuit.band
    clear = min(band.center_ghz - guide.cutoff_ghz, guide.second_cutoff_ghz - band.center_ghz)
    low, high = band.frequency_ghz(1.3 * target.half_power_omega * np.array([-1, 1]))
    ends = min(low, band.center_ghz - clear / 2), max(high, band.center_ghz + clear / 2)
    first, last = np.clip(ends, *fdtd_range_ghz(guide)).tolist()
    return first, last


def within_fdtd_window(guide: Guide, target: Target) -> Target:
    """The target for tuning with openEMS, whose window then takes in every rejection and zero."""
    needed, (low, high) = target.stopband_ghz, fdtd_range_ghz(guide)
    if not within(needed, (low, high)).all():
        raise InputError(
            f"`solver`: openems solves this guide from {low:.4g} to {high:.4g} GHz, which leaves "
            "out a rejection point or a zero; use fem"
        )
    window = [*fdtd_window_ghz(guide, target), *needed.tolist()]
    return replace(target, usable_ghz=(min(window), max(window)))
