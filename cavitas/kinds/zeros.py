"""Where cavitas tries transmission zeros that a data sheet does not ask for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavitas.core.band import Band
from cavitas.kinds.prototypes import Choice, adequate_choices, stopbands_of
from cavitas.kinds.registry import KINDS
from cavitas.spec import Spec
from cavitas.spec.topology import KIND_KEYS
from cavitas.spec.waveguide import IRIS

SECTIONS = ("extracted_pole", "doublet")
"""Those that cavitas tries by itself. They hang on the ends of an in-line filter."""

_WIDEST, _HIGHEST, _LEAST_SAVED = 0.06, 6, 2
"""Zeros are tried in a band up to this wide, and where so few resonators do, and so many fewer."""

_FURTHEST_ZERO = 3.5
"""As Ω. A zero further out saves little, and needs couplings that irises do not keep to."""

_SPARE_FOR_METAL_DB = 2.0
"""What a circuit with zeros must have to spare before the FEM is asked about it."""


def orders_with_zeros(spec: Spec, band: Band, plain_order: int, plain_passes: bool = True) -> range:
    """The orders at which zeros are worth a try, beside a part without them. Often there are none."""
    ends = [end for each in stopbands_of(spec) for end in each.range_ghz if end]
    possible = "section" in KIND_KEYS[spec.topology.kind] and spec.coupling == IRIS
    nearest = np.abs(band.omega(ends)).min(initial=np.inf)
    if not possible or band.fraction > _WIDEST or nearest > _FURTHEST_ZERO:
        return range(0)
    allowed = KINDS[spec.topology.kind].orders(spec)
    highest = min(plain_order - _LEAST_SAVED * plain_passes, _HIGHEST)
    return range(allowed.start, min(allowed.stop, highest + 1))


def choices_with_zeros(spec: Spec, orders: range, band: Band, section: str) -> Iterator[Choice]:
    """The prototypes of these orders whose zeros are near, and that have rejection to spare."""
    for choice in adequate_choices(spec, orders, band, section, _SPARE_FOR_METAL_DB):
        if np.abs(band.omega(choice.zeros_ghz)).max(initial=0) <= _FURTHEST_ZERO:
            yield choice


def choices_for_a_fold(spec: Spec, band: Band, plain_order: int) -> Iterator[Choice]:
    """Those with triplets that save a resonator. Each triplet folds the filter, so they are spread along it."""
    allowed = KINDS[spec.topology.kind].orders(spec)
    orders = range(max(allowed.start, 3), min(allowed.stop, plain_order))
    for choice in choices_with_zeros(spec, orders, band, "triplets"):
        count = len(choice.zeros_ghz)
        if 0 < 3 * count <= choice.order:
            starts = ((2 * n + 1) * (choice.order + 1) // (2 * count) - 1 for n in range(count))
            yield replace(choice, section_starts=tuple(max(each, 1) for each in starts))
