"""The stepped guide as a kind of part, and its limits."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.specification import Specification
from cavitas.core.band import Band
from cavitas.core.guide import usable_ghz
from cavitas.kinds.prototypes import sheet_of
from cavitas.kinds.registry import Kind
from cavitas.spec import Spec
from cavitas.spec.stepped import TRANSFORMER, port_guides
from cavitas.spec.tables import STEPPED_GUIDE

if TYPE_CHECKING:
    from cavitas.kinds.starts.problem import Problem, Start

_RIPPLES_OF_A_TRANSFORMER, _RIPPLES = 4, 8
"""Ripples to expect in a pass band. A filter has most of its own outside it."""

_IN_A_PASS_BAND, _IN_A_STOP_BAND, _FURTHEST = 0.1, 0.25, 0.03
"""A stepped guide has no circuit to give its poles. They are taken to lie these fractions of each
range's width off the axis, and at most the last of the frequency."""


def stepped_specification(spec: Spec) -> Specification:
    """What a data sheet asks of a stepped guide."""
    # The registry in that module imports this one.
    from cavitas.kinds.from_spec import specification_of

    sheet, guides = sheet_of(spec), port_guides(spec)
    bands = enumerate(sheet.passbands_ghz, start=1)
    paths = Paths.stated(
        len(guides), [Path((0, port), Band.between(*band)) for port, band in bands]
    )
    ranges = [(each, _IN_A_PASS_BAND) for each in sheet.passbands_ghz]
    ranges += [(each.range_ghz, _IN_A_STOP_BAND) for each in sheet.all_stopbands]
    poles: list[complex] = []
    for (low, high), fraction in (each for each in ranges if each[0][0] < each[0][1]):
        apart = min(fraction * (high - low), _FURTHEST * high)
        poles += (np.linspace(low, high, int((high - low) / apart) + 2) + 1j * apart).tolist()
    ripples = _RIPPLES_OF_A_TRANSFORMER if spec.topology.kind == TRANSFORMER else _RIPPLES
    return specification_of(spec, paths, (len(guides), usable_ghz(guides)), None, ripples, poles)


def _propose(problem: "Problem") -> Iterable["Start"]:
    # The starts load the solvers, which a spec's port count and its limits do not need.
    from cavitas.kinds.stepped.starts import stepped_starts

    return stepped_starts(problem)


STEPPED = Kind(
    STEPPED_GUIDE,
    lambda spec: len(port_guides(spec)),
    specification=stepped_specification,
    propose=_propose,
)
"""A spec has this kind by `is_stepped`, and not by `topology.kind`."""
