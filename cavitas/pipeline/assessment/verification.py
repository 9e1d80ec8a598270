"""The independent check of a finished part with openEMS."""

from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.calibration.correction.fem import fine_solver
from cavitas.calibration.correction.fine_model import Difference, difference
from cavitas.calibration.correction.openems import fdtd_window_ghz
from cavitas.calibration.extrapolation.fdtd import ExtrapolatedFdtd, Extrapolation
from cavitas.calibration.extrapolation.stepped import extrapolated_steps
from cavitas.calibration.progress import Progress
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fdtd.openems import refuse_side_view
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.port_modes import in_any
from cavitas.geometry.layout import Layout
from cavitas.geometry.stepped import SteppedGuide

_NOTABLE = 0.02
"""A smaller difference in |S| is not worth a warning, whatever the error estimate."""


@dataclass(frozen=True)
class Verification:
    """The extrapolated openEMS result, its own figures, and openEMS minus FEM.

    `uncertainty` is how far openEMS's |S| may be from the truth in the band.
    """

    fdtd: Extrapolation
    figures: tuple[Figure, ...]
    difference: Difference
    version: str
    uncertainty: float = 0.0

    def __repr__(self) -> str:
        return f"<Verification: openEMS minus FEM: {self.difference}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """A warning if the two solvers disagree by more than openEMS's error estimate."""
        change = self.difference
        notable = change.magnitude > max(_NOTABLE, self.uncertainty)
        return (f"openEMS and the FEM disagree: {change}",) if notable else ()


def verify_part(
    layout: Layout,
    target: Specification,
    response: skrf.Network,
    progress: Progress,
    fdtd: Extrapolation | None = None,
) -> Verification:
    """Solve the part with openEMS, and compare it with the FEM's `response`.

    If openEMS has judged the part and given `fdtd`, the second opinion is the FEM's.
    """
    if isinstance(layout, SteppedGuide):
        return _of_steps(layout, target, response, progress)
    refuse_side_view(layout)
    if fdtd:
        by_fem = fine_solver(layout).solve(layout, frequencies_ghz(fdtd.network)).network
    else:
        kept = within(frequency := frequencies_ghz(response), fdtd_window_ghz(layout.guide, target))
        solver = ExtrapolatedFdtd(on_grid=lambda run: progress(f"    {run}"))
        progress(f"verifying with openEMS on three grids: {solver.cost(layout, frequency[kept])}")
        fdtd = solver.extrapolate(layout, frequency[kept])
        by_fem = make_network(frequency[kept], response.s[kept])
    change = difference(fdtd.network, by_fem, target)
    uncertainty = uncertainty_in_band(fdtd, target)
    progress(f"openEMS minus FEM: {change}")
    estimate = f"±{fdtd.uncertainty_mhz:.2g} MHz, and ±{uncertainty:.2g} in |S| in the band"
    progress(f"error estimate of openEMS: {estimate}")
    figures = target.judge(fdtd.network)
    return Verification(fdtd, figures, change, require_bindings().version, uncertainty)


def _of_steps(
    part: SteppedGuide, target: Specification, response: skrf.Network, progress: Progress
) -> Verification:
    """Over the pass bands. The floor of FDTD lies above most limits on rejection."""
    bands, frequency = (
        [each.band.edges_ghz for each in target.paths.each],
        frequencies_ghz(response),
    )
    # The sweep's points need not fall on the edges, so one more is taken on each side.
    ends = [
        frequency[
            np.clip(np.searchsorted(frequency, each) + np.array([-2, 1]), 0, len(frequency) - 1)
        ]
        for each in bands
    ]
    kept = in_any(frequency, ranges := [(low, high) for low, high in ends])
    progress("verifying with openEMS on three grids:")
    fdtd = extrapolated_steps(part, ranges, frequency[kept], lambda run: progress(f"    {run}"))
    change = replace(
        difference(fdtd.network, response[kept], target), center_mhz=0.0, bandwidth_mhz=0.0
    )
    uncertainty = uncertainty_in_band(fdtd, target)
    progress(f"openEMS minus FEM: {change}; its own error estimate is ±{uncertainty:.2g}")
    return Verification(
        fdtd, target.judge(fdtd.network), change, require_bindings().version, uncertainty
    )


def uncertainty_in_band(fdtd: Extrapolation, target: Specification) -> float:
    """How far any entry of S may be from the truth there."""
    assert fdtd.uncertainty is not None
    return float(fdtd.uncertainty[target.in_band(frequencies_ghz(fdtd.network))].max())
