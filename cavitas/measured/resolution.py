"""Whether a measurement is fine enough for a part whose poles no circuit gives."""

from collections.abc import Sequence

import numpy as np
import skrf
from scipy.interpolate import CubicSpline

from cavitas.acceptance.passband import entries_of
from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.verdict import NotJudged
from cavitas.core.networks import frequencies_ghz

_UNSEEN = 0.01
"""In |S|. A sweep that would miss this much of the simulated response may miss a limit too."""


def coarsely_sampled(
    target: Specification,
    simulated: skrf.Network,
    measured: skrf.Network,
    known: Sequence[NotJudged],
) -> list[NotJudged]:
    """The limits, beside those that are `known`, in whose range the simulation varies between the measured points."""
    own, theirs, found = frequencies_ghz(simulated), frequencies_ghz(measured), {}
    theirs = theirs[within(theirs, (own[0], own[-1]))]
    for each in (r for r in target.limited if r.key not in {left.key for left in known}):
        inside, curves = within(own, each.range_ghz), entries_of(simulated.s, each.entries)
        if len(theirs) > 1 and inside.any():
            seen = CubicSpline(theirs, CubicSpline(own, curves)(theirs))(own[inside])
            if np.abs(np.abs(seen) - np.abs(curves[inside])).max() > _UNSEEN:
                reason = "the sweep's steps are too long for the resonances of this part"
                found[each.key] = NotJudged(each.key, each.quantity.label, reason)
    return list(found.values())
