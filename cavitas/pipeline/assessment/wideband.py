"""A part's response far beyond its band, for the report."""

import numpy as np
import skrf

from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.stopband import Stopband
from cavitas.calibration.statistics.peaks import Peaks
from cavitas.core.arrays import Reals
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.steps.equivalent import Equivalent
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure

_COARSE = PlanarFem(order=4, layers=2, elements_per_width=2.5, tolerance=1e-2)
"""It puts the higher resonances within about 0.1 %, which a plot does not show.

The tolerance is from one basis to the next. The next but one would differ a hundred times less.
"""

_FEW_MODES = ModeMatching(waves=0, modes=4, crossed=False)

_POINTS, _STEPPED_POINTS = 700, 400

_SHOWN_DB = 100.0
"""Spikes are followed down to this level."""

_MOST_PORTS = 4
"""Larger parts have too many resonances for a picture beyond what their limits ask."""


def wideband_response(structure: Structure, specification: Specification) -> skrf.Network:
    """From the cutoff to twice the centre, in all modes, with the top of each spike."""
    band, (low, high) = specification.band, specification.usable_ghz
    ends = [*band.frequency_ghz([-5, 5]).clip(low, high)]
    ends += [end for each in specification.stopbands for end in each.range_ghz]
    if specification.ports <= _MOST_PORTS:
        ends += [low, 2 * band.center_ghz]
    span = np.array([min(ends), max(ends)])
    span = span if structure.is_planar else span.clip(low, high)
    if isinstance(structure, SteppedGuide):
        return _of_steps(structure, specification, span)
    model, through = _COARSE.model(structure, span, band), specification.paths.through
    no_change, tops = np.zeros(0), np.zeros(0)
    if through:
        shown = Requirement(Stopband((0.0,) * len(through)), through, (span[0], span[1]), _SHOWN_DB)
        peaks = Peaks.of(model, no_change, [shown], structure.guide)
        tops = peaks.refined(model.sweeps(no_change[None]))[0]
    even = np.linspace(span[0], span[1], _POINTS)
    frequency = merged(even, specification.sweep_ghz(*span)[::4], tops)
    return make_network(frequency, model.sweeps(no_change[None])(frequency[None])[0])


def _of_steps(part: SteppedGuide, specification: Specification, span_ghz: Reals) -> skrf.Network:
    """By mode matching, for TE10 going in. Its spikes are not followed."""
    frequency, no_change = (
        np.linspace(span_ghz[0], span_ghz[1], _STEPPED_POINTS),
        np.zeros(len(part.dimensions)),
    )
    s = _FEW_MODES.scattering(Equivalent(part), frequency, no_change, no_change[None][:0], ())[0]
    return make_network(frequency, s)
