"""The inductive iris: a plain gap in a wall."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cavitas.geometry.couplings.element import Loading, WallCoupling
from cavitas.geometry.couplings.iris_model import Side, iris_inverter
from cavitas.geometry.regions import SHORTEST_STUB, Cavity, Clearance

if TYPE_CHECKING:
    from cavitas.geometry.cavity_model import CavityModel
    from cavitas.geometry.layout import Layout

_ROOM_TO_ROUND_MM = 0.004
"""Kept beside the shortest stub, for the rounding of the dimensions that place it."""

_LEAST_POWER = 0.3
"""A wide iris's coupling levels off; taking it to grow as this power keeps the step finite."""

_MOST_SHRINK, _MOST_GROWTH = -0.4, 0.2
"""The longest steps in ln(width). Growth is the shorter, as it leads to where that happens."""


@dataclass(frozen=True)
class Iris(WallCoupling):
    """An iris whose `driver` is the width of its gap."""

    kind = "iris"

    def estimate(self, model: CavityModel) -> tuple[float, Loading]:
        """M = K/√(c₁c₂), where c = d(βL)/dΩ is a cavity's reactance slope, and 1 for a port."""
        layout, axis = model.layout, self.axis
        k = layout.guide.wavenumber(model.band.center_ghz)
        sides, slopes = [], 1.0
        for node in self.nodes:
            region = layout.regions[node]
            if isinstance(region, Cavity):
                depth = model.loaded_size(region)[axis]
                side = Side(*model.loaded_extent(region, 1 - axis), region.mode[1 - axis], depth)
                slopes *= depth * k**2 / side.phase_constant(k) * model.band.fraction / 2
            else:
                side = Side(*layout.extent(region.box[1 - axis]))
            sides.append(side)
        thickness = layout.length(layout.passage(self)[axis])
        inverter = iris_inverter(k, layout.extent(self.span), thickness, (sides[0], sides[1]))
        keys = [(self.driver, node) for node in self.nodes]
        return inverter.k / math.sqrt(slopes), dict(zip(keys, inverter.extensions_mm, strict=True))

    def size_for(self, model: CavityModel, wanted: float, reached: float) -> float:
        """A Newton step on the logarithms, as far as the wall allows."""
        layout = model.layout
        stub, middle = SHORTEST_STUB * layout.guide.width_mm, sum(layout.extent(self.span)) / 2
        ends = [
            end for n in self.nodes for end in layout.extent(layout.regions[n].box[1 - self.axis])
        ]
        widest = 2 * min(abs(end - middle) - stub - _ROOM_TO_ROUND_MM for end in ends)
        width = layout.dimensions[self.driver]
        wider = replace(model, layout=layout.with_dimensions({self.driver: 1.001 * width}))
        power = math.log(self.estimate(wider)[0] / reached) / math.log(1.001)
        step = math.log(wanted / reached) / max(power, _LEAST_POWER)
        return max(
            min(width * math.exp(min(max(step, _MOST_SHRINK), _MOST_GROWTH)), widest), 1.2 * stub
        )

    def clearances(self, layout: Layout) -> Iterator[Clearance]:
        stub = SHORTEST_STUB * layout.guide.width_mm
        fault = (
            f"response.bandwidth_mhz: {self.driver} would have to be wider than its wall; "
            "narrow the band, lower return_loss_db or thin wall_mm"
        )
        for node in self.nodes:
            low, high = layout.regions[node].box[1 - self.axis]
            yield Clearance(self.span[0] - low - stub, fault)
            yield Clearance(high - self.span[1] - stub, fault)
