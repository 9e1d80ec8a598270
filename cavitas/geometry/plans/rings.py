"""The block of four cavities that every loop of couplings is laid out as.

     ┌─────────┐
     │   top   │           The pair stands side by side, and may be coupled through its
  ┌──┴╴ ╶┬╴ ╶──┴──┐        wall. A cap reaches over both. It is TE101, or else TE201 with a
  │ left │ right  │        lobe on each, which makes one of its couplings negative.
┌─┴─╴ ╶──┴──╴ ╶───┴─┐
│    + bottom −     │      Ahead is down, and across is to the right.
└───────────────────┘
"""

import math
from dataclasses import dataclass

from cavitas.geometry.linear import Linear
from cavitas.geometry.plans.planner import Frame, Planner
from cavitas.geometry.regions import Span, after, around


@dataclass(frozen=True)
class Pair:
    """Two cavities side by side, about an `axis` and along a `row`."""

    right: int
    left: int
    axis: Linear
    row: Span

    @property
    def sides(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """Each cavity, with the sign of its direction across."""
        return (self.right, 1), (self.left, -1)


def pair_length_mm(plan: Planner) -> float:
    """The length of a pair's cavities: at least the width of a feed that leaves them sideways."""
    guide = plan.guide
    for_a_feed = 1.05 * guide.width_mm + 2 * (guide.apart_mm - guide.wall_mm)
    return plan.pair_mm or max(0.8 * plan.wavelength, for_a_feed)


def pair_width(plan: Planner, node: int) -> Linear:
    """The width of one of a pair, which tunes it."""
    return plan.size(f"cavity_{plan.label(node)}_width", plan.other_side(pair_length_mm(plan)))


def pair_length(plan: Planner, right: int, left: int) -> Linear:
    """The length that a pair shares."""
    return plan.size(f"cavities_{plan.label(right, left)}_length", pair_length_mm(plan))


def add_pair(
    plan: Planner, frame: Frame, right: int, left: int, axis: Linear, start: Linear
) -> Pair:
    """Place a pair, with an iris between its cavities if the circuit couples them."""
    pair = Pair(right, left, axis, after(start, pair_length(plan, right, left)))
    for node, side in pair.sides:
        width = pair_width(plan, node)
        across = around(axis + (width + plan.guide.wall_mm) * (side / 2), width)
        plan.cavity(node, frame, (across, pair.row), f"cavity_{plan.label(node)}_width")
    if plan.circuit.matrix[right, left]:
        turned = frame.turned(1)
        plan.iris(left, right, turned, plan.center(left, turned), 0.0)
    return pair


def cap_lobes(plan: Planner, cap: int, right: int, left: int) -> int:
    """The cap's lobes: two if the couplings around the cap and pair have a negative product."""
    matrix = plan.circuit.matrix
    return 1 + int(matrix[cap, right] * matrix[cap, left] * (matrix[right, left] or 1) < 0)


def lobe_mm(plan: Planner, lobes: int) -> float:
    """A TE101 cap is a wavelength wide, and each lobe of a TE201 one is square."""
    return plan.wavelength / math.sqrt(lobes)


def join_cap(
    plan: Planner, frame: Frame, pair: Pair, cap: int, above: bool, reach_mm: float
) -> None:
    """Add the irises between a pair and a cap that reaches so far to each side of its axis."""
    wall = plan.guide.wall_mm
    shared = min(plan.other_side(pair_length_mm(plan)), reach_mm - wall / 2)
    for node, side in pair.sides:
        near, far = (cap, node) if above else (node, cap)
        plan.iris(near, far, frame, pair.axis, (wall + shared) / 2, side)
