"""The floor plan of a multiplexer: in-line filters on a manifold, which is the feed of port 1.

One channel terminates the manifold. The others see that as a short, so they are placed on the side
walls, at peaks of their own standing waves: an odd number of quarter waves from the end.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.clearance import check_clearances
from cavitas.geometry.couplings.iris import SideIris
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.mapping import map_dimensions
from cavitas.geometry.plans.planner import Frame, Planner, feed_length_mm, other_side_mm
from cavitas.geometry.regions import after, around
from cavitas.synthesis.circuit import Circuit

_ALONG = Frame(0, 1, 1)

_SIDES = 1, -1, 1
"""The side wall of each channel that is not at the end."""

_SHORT_DEPTH = 0.06
"""In guide widths: roughly how far behind its face an iris's equivalent short lies."""

_SHIFT_FACTOR = 2.0
"""The shift of a side iris is proportional to its polarisability, w³, over β². The FEM gives this
factor within a half, for openings of 0.45 to 0.7 guide widths."""

_TUNING_MARGIN = 1.3
"""Tuning widens a side iris by up to a quarter."""

_FAR_OFFSET = 0.75
"""In guide widths. At this distance from the end, even the widest side iris can be tuned."""


@dataclass(frozen=True)
class Branch:
    """One channel: its cavities from the manifold outward, their widths, and their half waves."""

    nodes: Sequence[int]
    center_ghz: float
    widths_mm: Sequence[float]
    half_waves: int = 1


class _Junction(NamedTuple):
    """The channel at the end of the manifold, or None for a short; and the others from there back."""

    end: int | None
    sides: Sequence[int]


def rough_manifold(guide: Guide, circuit: Circuit, branches: Sequence[Branch]) -> Layout:
    """The layout before mapping, with each side iris three quarter waves from the end."""
    junction = _junctions(guide, circuit, branches)[0]
    return _manifold(guide, circuit, branches, _FAR_OFFSET * guide.width_mm, junction)


def mapped_manifold(guide: Guide, circuit: Circuit, branches: Sequence[Branch]) -> Layout:
    """The mapped layout: side irises are a quarter wave from the end, or three if too wide."""
    return _mapped(guide, circuit, branches, _junctions(guide, circuit, branches)[0])


def other_manifolds(guide: Guide, circuit: Circuit, branches: Sequence[Branch]) -> Iterator[Layout]:
    """Likewise with each other channel at the end, and with a short there; as far as they can be built."""
    for junction in _junctions(guide, circuit, branches)[1:]:
        with suppress(SpecError):
            yield _mapped(guide, circuit, branches, junction)


def _junctions(guide: Guide, circuit: Circuit, branches: Sequence[Branch]) -> list[_Junction]:
    """Those with each channel at the end, the best first; and then those with a short.

    The end wall couples βa/π times as strongly as a side wall, so it should take the channel that
    would need the widest side iris.
    """

    def difficulty(number: int) -> float:
        half_wave = other_side_mm(guide, branches[number].center_ghz, guide.width_mm)
        return abs(circuit.matrix[0, branches[number].nodes[0]]) / half_wave**0.5

    ranked = sorted(range(len(branches)), key=difficulty, reverse=True)
    rising = sorted(ranked, key=lambda number: branches[number].center_ghz)
    found = [_Junction(end, [n for n in rising if n != end]) for end in ranked]
    if len(branches) <= len(_SIDES):
        found += [_Junction(None, rising), _Junction(None, rising[::-1])]
    return found


def _mapped(
    guide: Guide, circuit: Circuit, branches: Sequence[Branch], junction: _Junction
) -> Layout:
    with suppress(SpecError):
        near = map_dimensions(_manifold(guide, circuit, branches, 0, junction), circuit)
        return _shift_side_irises(near, 1 if junction.end is None else _TUNING_MARGIN)
    far = _manifold(guide, circuit, branches, _FAR_OFFSET * guide.width_mm, junction)
    far = map_dimensions(far, circuit)
    with suppress(SpecError):
        return _shift_side_irises(far, 1)
    return far


def _shift_side_irises(layout: Layout, margin: float) -> Layout:
    """Move each side iris toward the end: it widens the manifold, which shortens the waves.

    Raises `SpecError` if an iris could then not be widened by the factor `margin`.
    """
    width, sizes, wider = layout.guide.width_mm, dict(layout.dimensions), {}
    for iris in (each for each in layout.openings if isinstance(each, SideIris)):
        cavity = next(each for each in layout.cavities if each.node in iris.nodes)
        quarter_wave = other_side_mm(layout.guide, cavity.channel_ghz or 0, width) / 2
        shift = _SHIFT_FACTOR * sizes[iris.driver] ** 3 * quarter_wave**2 / width**4
        sizes[iris.driver.replace("_opening", "_offset")] -= shift
        wider[iris.driver] = margin * sizes[iris.driver]
    check_clearances(layout.with_dimensions(sizes | wider))
    return layout.with_dimensions(sizes)


def _manifold(
    guide: Guide, circuit: Circuit, branches: Sequence[Branch], least_mm: float, junction: _Junction
) -> Layout:
    """The rough layout. Branch n leads to port n + 1. No side iris is nearer to the end than `least_mm`."""
    planner, width = Planner(guide, circuit), guide.width_mm
    planner.feed(0, _ALONG, Linear(), Linear(), outward=-1)
    face = _ALONG.spans(planner.boxes[0])[1][1]
    if (end := junction.end) is not None:
        _add(planner, end + 1, branches[end], _ALONG, Linear())
    taken, furthest = {1: -math.inf, -1: -math.inf}, 0.0
    for number, side in zip(junction.sides, _SIDES, strict=False):
        branch, half = branches[number], max(*branches[number].widths_mm, width) / 2
        half_wave = other_side_mm(guide, branch.center_ghz, width)
        offset = half_wave / 2 - _SHORT_DEPTH * width * (end is not None)
        while offset < max(least_mm, taken[side] + guide.apart_mm + half):
            offset += half_wave
        name = f"iris_{planner.label(0, branch.nodes[0])}_offset"
        first = len(planner.openings)
        _add(planner, number + 1, branch, _ALONG.turned(side), planner.size(name, offset) - face)
        planner.openings[first] = SideIris(**vars(planner.openings[first]))
        taken[side], furthest = offset + half, max(furthest, offset + width / 2)
        if end is None:
            # Two irises that face each other couple through TE20, which costs about 10 dB of isolation.
            least_mm = offset + half_wave / 2
    highest = max(each.center_ghz for each in branches)
    planner.sizes["feed_1_length"] = furthest + feed_length_mm(guide, highest)
    widths = [name for name in planner.sizes if name.endswith("_width")]
    planner.fixed |= {*widths, *(f"feed_{n + 1}_length" for n in range(circuit.ports))}
    return replace(planner.layout(), trims=tuple((name,) for name in widths))


def _add(planner: Planner, port: int, branch: Branch, frame: Frame, center: Linear) -> None:
    guide, near = planner.guide, 0
    for node, width in zip(branch.nodes, branch.widths_mm, strict=True):
        name = f"cavity_{planner.label(node)}"
        length = branch.half_waves * other_side_mm(guide, branch.center_ghz, width)
        # On a board, a step in width would put two rows of vias on top of each other.
        across = Linear(width) if guide.board else planner.size(f"{name}_width", width)
        ahead = after(planner.beyond(near, frame), planner.size(f"{name}_length", length))
        spans = around(center, across), ahead
        planner.cavity(node, frame, spans, f"{name}_length", (1, branch.half_waves))
        planner.cavities[-1] = replace(planner.cavities[-1], channel_ghz=branch.center_ghz)
        planner.iris(near, node, frame, center, None)
        near = node
    planner.feed(port, frame, planner.beyond(near, frame), center)
    planner.iris(near, port, frame, center, None)
