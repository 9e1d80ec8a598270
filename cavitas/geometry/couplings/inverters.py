"""What all couplings share that act as an impedance inverter between two guides."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from cavitas.geometry.couplings.element import Loading, WallCoupling
from cavitas.geometry.couplings.iris_model import Inverter, Side
from cavitas.geometry.regions import Cavity

if TYPE_CHECKING:
    from cavitas.geometry.cavity_model import CavityModel

_LEAST_POWER = 0.3
"""A wide iris's coupling levels off; taking it to grow as this power keeps the step finite."""

_MOST_SHRINK, _MOST_GROWTH = -0.4, 0.2
"""The longest steps in ln(size). Growth is the shorter, as it leads to where that happens."""


def estimate_between(
    element: WallCoupling,
    model: CavityModel,
    inverter: Callable[[float, tuple[Side, Side]], Inverter],
) -> tuple[float, Loading]:
    """M = K/√(c₁c₂), where c = d(βL)/dΩ is a cavity's reactance slope, and 1 for a port.

    `inverter` takes the wavenumber, and the guides on the element's two sides.
    """
    layout, axis = model.layout, element.axis
    k = layout.guide.wavenumber(model.center_ghz(*element.nodes))
    sides, slopes = [], 1.0
    for node in element.nodes:
        region = layout.regions[node]
        if isinstance(region, Cavity):
            depth = model.loaded_size(region)[axis]
            side = Side(*model.loaded_extent(region, 1 - axis), region.mode[1 - axis], depth)
            slopes *= depth * k**2 / side.phase_constant(k) * model.band.fraction / 2
        else:
            side = Side(*layout.extent(region.box[1 - axis]))
        sides.append(side)
    found, keys = inverter(k, (sides[0], sides[1])), [(element.driver, n) for n in element.nodes]
    return found.k / math.sqrt(slopes), dict(zip(keys, found.extensions_mm, strict=True))


def newton_step(element: WallCoupling, model: CavityModel, wanted: float, reached: float) -> float:
    """The next value of a driver that the coupling grows with, by a step on their logarithms."""
    size = model.layout.dimensions[element.driver]
    larger = replace(model, layout=model.layout.with_dimensions({element.driver: 1.001 * size}))
    power = math.log(element.estimate(larger)[0] / reached) / math.log(1.001)
    step = math.log(wanted / reached) / max(power, _LEAST_POWER)
    return size * math.exp(min(max(step, _MOST_SHRINK), _MOST_GROWTH))
