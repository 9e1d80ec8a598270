"""The floor plan of the Butler matrix: one quarter, turned four times about the middle of the block.

      port
   ┌──╴  ╶──┐
   │  sum   │
┌──┴╴ ╶┬╴ ╶─┴─┬───────────────────┐     The difference cavity is TE201 and faces inward, so
│ left │ right     chain          │     its port leaves through the lid. The chain is long
├──╴ ╶─┴─╴ ╶──┼─────────────┬╴ ╶──┤     enough for the four flanges on the lid to clear
│ difference  │             │ next│     each other.
└─────────────┘               left
"""

import math
from dataclasses import replace

import numpy as np

from cavitas.core.flanges import GAP_MM
from cavitas.core.guide import Guide
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.plans import rings
from cavitas.geometry.plans.planner import Frame, Planner
from cavitas.synthesis.butler_matrix import Quarter, quarters
from cavitas.synthesis.circuit import Circuit

_PAIR_WAVELENGTHS = 0.66
"""The length of a pair. It makes them wide enough for the difference cavity to clear the chain."""

_LOADING_WAVELENGTHS = 0.08
"""About so much shorter is a cavity for the loading of its irises."""


def butler_plan(guide: Guide, circuit: Circuit) -> Layout:
    """The four quarters have dimensions of their own, which are tuned together."""
    plan, cycle = Planner(guide, circuit), quarters(len(circuit.resonators) // 4)
    plan.pair_mm = _PAIR_WAVELENGTHS * plan.wavelength
    frame, start, iris = Frame(axis=1, sign=-1, hand=1), Linear(), Linear()
    for own, following in zip(cycle, [*cycle[1:], cycle[0]], strict=True):
        _ring(plan, own, frame, start, iris)
        last = _chain(plan, own, frame.turned(1))
        frame = Frame(1 - frame.axis, -frame.hand, frame.sign)
        inward = frame.turned(1)
        end = inward.spans(plan.boxes[last])[0][1]
        iris = -plan.iris(last, following.left, inward, end, plan.square_mm / 2, side=-1)
        start = plan.beyond(last, inward)
    alike = np.reshape(list(plan.sizes), (len(cycle), -1)).T.tolist()
    variables = tuple(tuple(names) for names in alike if names[0] not in plan.fixed)
    return replace(plan.layout(), knobs=variables)


def _ring(plan: Planner, own: Quarter, frame: Frame, start: Linear, iris: Linear) -> None:
    """Place a ring whose left wall is at `start`, and is entered so far ahead."""
    right, left = own.right, own.left
    axis = start + rings.pair_width(plan, left) + plan.guide.wall_mm / 2
    row = iris + plan.size(f"cavities_{plan.label(right, left)}_offset", 0.0)
    row -= rings.pair_length(plan, right, left) / 2
    pair = rings.add_pair(plan, frame, right, left, axis, row)
    back = replace(frame, sign=-frame.sign)
    for cap, way, lobes in ((own.sum, back, 1), (own.difference, frame, 2)):
        center = pair.axis + plan.size(f"cavity_{plan.label(cap)}_offset", 0.0)
        lobe_mm = rings.lobe_mm(plan, lobes)
        plan.cavity_ahead(cap, way, plan.beyond(left, way), center, lobe_mm, lobes)
        rings.join_cap(plan, frame, pair, cap, way is back, lobe_mm * lobes / 2)
    center = plan.iris(own.sum, own.sum_port, back, plan.center(own.sum, back), 0.0)
    plan.feed(own.sum_port, back, plan.beyond(own.sum, back), center)
    plan.fixed.add(f"feed_{own.sum_port + 1}_length")
    is_inverted = plan.circuit.matrix[own.difference_port, own.difference] < 0
    plan.slot(own.difference_port, own.difference, frame, sign=1 if is_inverted else -1)


def _chain(plan: Planner, own: Quarter, frame: Frame) -> int:
    """Place the cavities between two rings, and return the last."""
    before, count = own.right, len(own.chain)
    each, spare = divmod(max(_half_waves(plan, count), count), count)
    for place, node in enumerate(own.chain):
        center = plan.iris(before, node, frame, plan.center(before, frame), 0.0)
        half_waves = each + (place >= count - spare)
        plan.long_cavity(node, frame, plan.beyond(before, frame), center, half_waves)
        before = node
    return before


def _half_waves(plan: Planner, cavities: int) -> int:
    """The fewest along a chain that keep neighbouring difference cavities and their flanges apart."""
    guide, lobe_mm, pair_mm = plan.guide, plan.square_mm, rings.pair_length_mm(plan)
    needed = 1.5 * lobe_mm + 2 * guide.wall_mm
    if guide.flange:
        needed = max(needed, sum(guide.flange.outline_mm) / 2 + GAP_MM)
    beside = plan.other_side(pair_mm) + (cavities - 0.5) * guide.wall_mm - pair_mm / 2 - lobe_mm
    loading = cavities * _LOADING_WAVELENGTHS * plan.wavelength
    return math.ceil((needed - beside + loading) / lobe_mm)
