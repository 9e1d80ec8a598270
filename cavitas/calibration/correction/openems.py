"""openEMS as the fine model, at the price of its coarsest grid for all but the verdict."""

from dataclasses import replace

import numpy as np
import skrf

from cavitas.acceptance.sampling import merged, within
from cavitas.acceptance.specification import Specification
from cavitas.calibration.correction.fem import FineFem, all_frequencies
from cavitas.calibration.correction.fine_model import FineModel, FineResult
from cavitas.calibration.extrapolation.fdtd import ExtrapolatedFdtd, Extrapolation
from cavitas.core.errors import InputError
from cavitas.core.guide import Guide
from cavitas.core.networks import frequencies_ghz, make_network
from cavitas.em_runner.fdtd.openems import fdtd_range_ghz, refuse_side_view
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.solver import Solution
from cavitas.geometry.structure import Structure
from cavitas.synthesis.target import Target

_MOST_UNCERTAINTY = 0.1
"""As a fraction of a stop band's limit, about 1 dB. With more, the FEM judges that point."""

_SKIRT_REACH = 1.3
"""The window reaches this many times as far as the 3 dB points, so a detuned grid still shows them."""


class FineFdtd(FineModel):
    """Runs three grids for a structure that is judged, and one for the steps between.

    A step moves walls by microns, which hardly changes a grid's error. So the correction from the
    coarsest grid to the limit is carried over from the last structure that was judged.
    `fem` judges the points of a stop band that openEMS cannot.
    """

    rounds, steps = 2, 3

    def __init__(self, fem: FineFem, tuned: Structure) -> None:
        super().__init__(specification := fem.specification, fem.log)
        self.fem, self.fdtd, guide = fem, ExtrapolatedFdtd(), tuned.guide
        frequency = all_frequencies(specification)
        self.frequency_ghz = frequency[within(frequency, _window_with_points(guide, specification))]
        if specification.stopbands and (stopbands := fem.judge(tuned).stopbands):
            further = frequencies_ghz(stopbands)
            reached = further[within(further, fdtd_range_ghz(guide))]
            self.frequency_ghz = merged(self.frequency_ghz, reached)
        self.estimated: tuple[Structure, skrf.Network] | None = None

    def _solve(self, structure: Structure) -> FineResult:
        self.log.say(f"openEMS on three grids: {self.fdtd.cost(structure, self.frequency_ghz)}")
        found = self.fdtd.extrapolate(structure, self.frequency_ghz)
        solution = Solution(found.network, files=found.files)
        result = FineResult(solution, "extrapolated openEMS", fdtd=found)
        if self.specification.stopbands and (by_fem := self.fem.judge(structure).stopbands):
            stopbands, notes = _stopbands(found, by_fem, self.specification)
            return replace(result, stopbands=stopbands, notes=notes)
        return result

    def estimate(self, structure: Structure) -> skrf.Network:
        """S from the coarsest grid alone. A part with a top feed always needs all three."""
        last = self.judged[-1][1].fdtd if self.judged else None
        if not (last and last.carry) or any(known == structure for known, _ in self.judged):
            return super().estimate(structure)
        if not self.estimated or self.estimated[0] != structure:
            self.log.say("openEMS on the coarsest grid, with the correction of the last three")
            self.estimated = structure, self.fdtd.carried(structure, self.frequency_ghz, last.carry)
            self.log.solves += 1
        return self.estimated[1]


def check_verifiable(layout: Structure, target: Specification) -> None:
    """Raise at once if openEMS is missing, or could not solve a part like this."""
    refuse_side_view(layout)
    require_bindings()
    try:
        ExtrapolatedFdtd().cost(layout, target.band.frequency_ghz([-1, 1]))
    except InputError as error:
        raise InputError(f"openEMS cannot solve this part: {error}") from None


def check_in_fdtd_range(guide: Guide, frequencies_ghz: np.ndarray, what: str) -> None:
    """Raise `InputError` unless openEMS solves this guide at these frequencies, which are `what`."""
    low, high = fdtd_range_ghz(guide)
    if not within(frequencies_ghz, (low, high)).all():
        raise InputError(
            f"`solver`: openems solves this guide from {low:.4g} to {high:.4g} GHz, which leaves "
            f"out {what}; use fem"
        )


def fdtd_window_ghz(guide: Guide, target: Specification) -> tuple[float, float]:
    """Out to the skirts, and further if that keeps the pulse clear of the cutoffs."""
    center, skirts = target.band.center_ghz, []
    for band in target.bands:
        omega = target.skirt_omega(band) if isinstance(target, Target) else 1
        own = band if len(target.circuit_bands) > 1 else target.band
        skirts += own.frequency_ghz(_SKIRT_REACH * max(omega, 1) * np.array([-1, 1])).tolist()
    clear = min(center - guide.cutoff_ghz, guide.second_cutoff_ghz - center)
    ends = min(*skirts, center - clear / 2), max(*skirts, center + clear / 2)
    first, last = np.clip(ends, *fdtd_range_ghz(guide)).tolist()
    return first, last


def within_fdtd_window(guide: Guide, target: Target) -> Target:
    """The target with its frequencies confined to those that openEMS will solve."""
    return replace(target, usable_ghz=_window_with_points(guide, target))


def _window_with_points(guide: Guide, target: Specification) -> tuple[float, float]:
    check_in_fdtd_range(guide, target.stopband_ghz, "a rejection point or a zero")
    window = [*fdtd_window_ghz(guide, target), *target.stopband_ghz.tolist()]
    return min(window), max(window)


def _stopbands(
    fdtd: Extrapolation, by_fem: skrf.Network, target: Specification
) -> tuple[skrf.Network, tuple[str, ...]]:
    """openEMS's response over the stop bands, with the FEM's where it is not known well enough."""
    own, theirs = frequencies_ghz(fdtd.network), frequencies_ghz(by_fem)
    assert fdtd.uncertainty is not None
    inside, certain = np.zeros(len(own), dtype=bool), np.ones(len(own), dtype=bool)
    for each in target.stopbands:
        here = within(own, each.range_ghz)
        uncertainty = fdtd.uncertainty[:, *np.transpose(each.entries)].max(axis=-1)
        inside |= here
        certain &= ~here | (uncertainty < _MOST_UNCERTAINTY * each.ceiling)
    # The FEM's points stay unless openEMS has both of their neighbours, or the point itself.
    taken = inside & certain
    left = np.interp(theirs, own, taken, left=0, right=0) < 1 - 1e-6
    frequency, first = np.unique(np.append(theirs[left], own[taken]).round(9), return_index=True)
    s = np.concatenate([by_fem.s[left], fdtd.network.s[taken]])[first]
    spans = [theirs[left & within(theirs, each.range_ghz)] for each in target.stopbands]
    ranges = dict.fromkeys(f"{span[0]:.4g} to {span[-1]:.4g}" for span in spans if len(span))
    note = (
        f"the FEM judged the stop bands at points from {' and '.join(ranges)} GHz, which lie "
        "beyond the range of openEMS or under its noise"
    )
    return make_network(frequency, s), (note,) if ranges else ()
