"""The likely cause of a measured difference: one dimension, the process as a whole, or scatter."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from cavitas.calibration.extraction.causes import (
    Cause,
    changed,
    dimension_cause,
    process_cause,
    response_slopes,
)
from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.inserts import GUIDE_WIDTH
from cavitas.measured.faults import Fault
from cavitas.measured.shifts import BandShift, band_shifts
from cavitas.pipeline.part import Part
from cavitas.synthesis.target import Target

_LEAST_SHIFT = 1e-4
"""A smaller relative shift is within the solver's error, and that of a few kelvin in the room."""

_LEAST_ERROR = 2e-4
"""In guide widths. A smaller error in a dimension moves its resonance by less than `_LEAST_SHIFT`."""

_SIGMAS = 2.0
"""An error counts by as much as it exceeds this many of its standard deviations."""

_DOMINANCE = 2.5
"""One dimension is to blame if its error is this many times any other. Scatter seldom gives that."""

_TOGETHER = 3.0
"""Resonators have moved together if their median detuning is this many times the median deviation
from it. Medians are used because a fit knows the end resonators least."""

_MORE_LOSS_DB = 0.1
"""Extra loss is remarked on above this, which is about what a calibration in waveguide resolves."""

_MAX_WARMING_K = 25.0
"""Temperature is offered as a cause if a part on a bench could be that far from 20 °C."""

_AIR_SHIFT = -3e-4
"""Air, with a permittivity of 1.0006, lowers a hollow part by this fraction. The model has vacuum."""

_LINEAR_STEP = 1e-3
"""The fraction of a typical deviation over which a response is taken to be linear."""


def likely_cause(
    part: Part, target: Target, shifts: Sequence[BandShift], faults: Sequence[Fault]
) -> str:
    """Sentences on what most likely made the part differ from its design; empty if nothing shows.

    Args:
        part: The design.
        target: Its bands and paths.
        shifts: Of the measured pass bands.
        faults: From a fit that explains the measurement; none if there is no such fit.
    """
    layout, shift = part.layout, _relative(shifts)
    is_shifted = abs(shift) > _LEAST_SHIFT
    ranked = sorted(faults, key=_certain_um, reverse=True)
    off = [
        each for each in ranked if _certain_um(each) > 1e3 * _LEAST_ERROR * layout.guide.width_mm
    ]
    is_single = off and all(_certain_um(off[0]) > _DOMINANCE * _certain_um(x) for x in ranked[1:])
    detunings = [each.detuning_mhz for each in faults if each.detuning_mhz is not None]
    is_common = detunings and _have_moved_together(np.array(detunings))
    # One iris detunes both its cavities, which may be all that there are.
    if is_shifted and is_common and not (is_single and off[0].detuning_mhz is None):
        common = _common_causes(part, target, shift)
        cause = f"Likely cause: all resonators have moved alike, so {common}."
    elif is_single:
        cause = f"Likely cause: one dimension, {_described(off[0], layout)}."
    elif off:
        worst = "; ".join(_described(each, layout) for each in off[:3])
        cause = f"Likely cause: scatter in the dimensions, most of all {worst}."
    elif is_shifted:
        common = _common_causes(part, target, shift)
        cause = f"Likely cause, if all resonators have moved alike: {common}."
    else:
        cause = "No dimension is measurably off." if faults else ""
    if any((each.loss_db or 0) > _MORE_LOSS_DB for each in shifts):
        where = "the laminate, the foil" if layout.guide.board else "the lid's joint, the finish"
        cause += f" For the extra loss, check {where} and the calibration."
    return cause.strip()


def _have_moved_together(detunings: Reals) -> bool:
    middle = np.median(detunings)
    return bool(abs(middle) > _TOGETHER * np.median(np.abs(detunings - middle)))


def _certain_um(fault: Fault) -> float:
    return abs(fault.error_um) - _SIGMAS * fault.sigma_um


def _relative(shifts: Sequence[BandShift]) -> float:
    """The mean shift of the bands, as a fraction of their frequency."""
    fractions = [1e-3 * each.center_mhz / np.mean(each.range_ghz) for each in shifts]
    return float(np.mean(fractions)) if fractions else 0.0


def _described(fault: Fault, layout: Layout) -> str:
    size = f"{abs(fault.error_um):.0f} µm too {'large' if fault.error_um > 0 else 'small'}"
    has_screw = any(fault.dimension.startswith(f"{screw.name}_") for screw in layout.screws)
    return f"{fault.dimension}, about {size}{', or its screw' if has_screw else ''}"


def _common_causes(part: Part, target: Target, shift: float) -> str:
    """Each change to the whole part that would give this relative shift."""
    found = [*_process_errors(part.layout, target, shift)]
    if part.layout.screws:
        found.insert(0, f"the screws all stand too {'shallow' if shift > 0 else 'deep'}")
    expansion, permittivity = part.spec.drifts_ppm
    per_kelvin = -1e-6 * (expansion + permittivity / 2)
    if abs(shift) < _MAX_WARMING_K * abs(per_kelvin):
        found.append(f"the part is at about {20 + shift / per_kelvin:z.0f} °C, not 20 °C")
    if not part.layout.guide.board and abs(shift - _AIR_SHIFT) < _LEAST_SHIFT:
        found.append(f"it is the air, which lowers a part by {-100 * _AIR_SHIFT:g} %")
    return "; or ".join(found)


def _process_errors(layout: Layout, target: Target, shift: float) -> Iterator[str]:
    guide, cause = layout.guide, _wall_cause(layout)
    if guide.board:
        fitted = guide.permittivity / (1 + shift) ** 2
        yield f"the effective permittivity is about {fitted:.3f}, not {guide.permittivity:.3f}"
    if cause is None or not (slope := _shift_per_mm(layout, target, cause)):
        yield f"the part is about {100 * abs(shift):.2g} % too {'small' if shift > 0 else 'large'}"
        return
    size, larger = f"about {1e3 * abs(shift / slope):.0f} µm", shift / slope > 0
    if guide.board:
        yield f"the vias are {size} too {'large' if larger else 'small'} in diameter"
    elif cause.name == GUIDE_WIDTH:
        yield f"the guide is {size} too {'wide' if larger else 'narrow'}"
    elif larger:
        yield f"every wall is cut {size} too far, as by a cutter that is too large or runs out"
    else:
        yield f"every wall stands {size} too far in, as from a worn cutter or thick plating"


def _wall_cause(layout: Layout) -> Cause | None:
    """What moves the walls of all cavities at once."""
    if GUIDE_WIDTH in layout.dimensions:
        return dimension_cause(GUIDE_WIDTH, layout)
    with suppress(InputError):
        name = "via_diameter_mm" if layout.guide.board else "cutter_offset_mm"
        return process_cause(name, layout)
    return None


def _shift_per_mm(layout: Layout, target: Target, cause: Cause) -> float:
    """The relative shift of the pass bands by this cause, from one solve; 0 if it is unknown."""
    frequency, step = target.sweep_ghz(*target.usable_ghz), _LINEAR_STEP * cause.usual
    drawn = changed(layout, [cause], np.zeros(1))
    s, (slope,) = response_slopes(drawn, [cause], PlanarFem(), frequency)
    before, after = (make_network(frequency, each) for each in (s, s + step * slope))
    return _relative(band_shifts(target, before, after)) / step
