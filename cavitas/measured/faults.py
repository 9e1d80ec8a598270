"""The errors in a part's dimensions that a fit has found, ranked by the harm that they do."""

from collections.abc import Sequence
from dataclasses import dataclass

from cavitas.calibration.extraction.causes import Cause
from cavitas.core.arrays import Reals
from cavitas.geometry.layout import Layout
from cavitas.measured.fitting import Explanation
from cavitas.synthesis.circuit import Circuit


@dataclass(frozen=True)
class Fault:
    """The estimated error of one dimension, and its effect on its resonance or coupling."""

    dimension: str
    error_um: float
    sigma_um: float
    detuning_mhz: float | None = None
    coupling_percent: float | None = None


def dimension_faults(
    layout: Layout, circuit: Circuit, drivers: Sequence[Cause], errors: Reals, found: Explanation
) -> tuple[Fault, ...]:
    """The faults for the fitted errors of the driving dimensions, the most harmful first."""
    entries = {c.driver: (c.node, c.node) for c in layout.cavities}
    entries |= {each.driver: (min(each.nodes), max(each.nodes)) for each in layout.couplings}
    faults, harm = [], []
    for cause, error, sigma in zip(drivers, errors, found.sigmas, strict=False):
        entry = entries[cause.name]
        change = float(found.circuit_changes[found.entries.index(entry)])
        if entry[0] == entry[1]:
            effect = {"detuning_mhz": -change * circuit.band.bandwidth_mhz / 2}
        else:
            effect = {"coupling_percent": 100 * change / float(circuit.matrix[entry])}
        # An error is ranked by its effect on the circuit, less the part that may be noise.
        harm.append(abs(change) * max(1 - 2 * sigma / (abs(error) + 1e-12), 0.01))
        faults.append(Fault(cause.name, 1e3 * float(error), 1e3 * float(sigma), **effect))
    ranked = sorted(zip(harm, faults, strict=True), key=lambda pair: -pair[0])
    return tuple(fault for _, fault in ranked)
