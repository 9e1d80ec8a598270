"""The sheet's views of the outside of a part, with its overall sizes and its numbered ports."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cavitas.core.arrays import Reals
from cavitas.export.bulk import Bulk
from cavitas.geometry.structure import Port
from cavitas.report.compliance.paper import GREY, INK, LEFT, RIGHT, SMALL, TINT, Paper

_ROOM_MM = (128.0, 85.0)
"""For the plan and, under it, the view from the side."""

_AROUND_MM = 17.0
"""Beside the plan, for the ports' numbers and the dimensions."""

_PORT, _NUMBER_MM = "#1f62a8", 2.3


def outline_height(bulk: Bulk) -> float:
    """The room that `draw_outline` takes on the page."""
    return _scale(bulk) * sum(bulk.size_mm[1:]) + 2 * _AROUND_MM


def _scale(bulk: Bulk) -> float:
    x, y, z = bulk.size_mm
    return min(_ROOM_MM[0] / x, _ROOM_MM[1] / (y + z))


def draw_outline(paper: Paper, bulk: Bulk, ports: Sequence[Port]) -> None:
    """The part from above, and from the side under that."""
    paper.need(outline_height(bulk))
    scale, low = _scale(bulk), np.array(bulk.bounds_mm[0])
    width, depth, height = scale * np.array(bulk.size_mm)
    left, top = (LEFT + RIGHT - width) / 2, paper.level - _AROUND_MM / 2
    side = top - depth - _AROUND_MM / 2 - 1 - height

    def plan(points: ArrayLike) -> Reals:
        return (left, top - depth) + scale * (np.asarray(points)[..., :2] - low[:2])

    paper.area([plan(ring.coords) for ring in shapely.get_rings(bulk.plan)], TINT, INK)
    paper.box((left, left + width), (side, side + height), TINT, INK)
    for number, port in enumerate(ports, start=1):
        center, normal = plan(port.center_mm), np.array(port.normal[:2])
        across = scale * port.width_mm / 2 * np.cross(port.e_direction, port.normal)[:2]
        if port.normal[2]:
            half = np.abs(across) + scale * port.height_mm / 2 * np.abs(port.e_direction[:2])
            xs, ys = np.transpose([center - half, center + half])
            paper.box(xs, ys, "#ffffff", _PORT)
        else:
            across = scale * port.plan_size_mm / 2 * normal[::-1] * (-1, 1)
            paper.line([center - across, center + across], _PORT, 0.9)
        x, y = center + (_NUMBER_MM + 1.2) * normal
        paper.area([shapely.Point(x, y).buffer(_NUMBER_MM, 6).exterior.coords], _PORT)
        paper.text(x, y - 1, str(number), 2.8, "#ffffff", align=0.5, bold=True)

    length, breadth, thickness = bulk.size_mm
    right = left + width + 9
    _dimension(paper, (left, side - 4), (left + width, side - 4), f"x {length:.1f}")
    _dimension(paper, (right, top - depth), (right, top), f"y {breadth:.1f}")
    _dimension(paper, (right, side), (right, side + height), f"z {thickness:.1f}")
    for words, level in (("From above", top - 2), ("Envelope, side", side + height - 2)):
        paper.text(LEFT, level, words, SMALL, GREY)
    paper.level -= outline_height(bulk)


def _dimension(
    paper: Paper, start: tuple[float, float], end: tuple[float, float], words: str
) -> None:
    """A line with a tick at each end, and its text under it or on its right."""
    is_level, (x, y) = start[1] == end[1], np.mean([start, end], axis=0)
    tick = np.array([0, 1.2] if is_level else [1.2, 0])
    for points in ([start, end], [start - tick, start + tick], [end - tick, end + tick]):
        paper.line(points, GREY)
    if is_level:
        paper.text(x, y - 3.8, words, align=0.5)
    else:
        paper.text(x + 2, y - 1, words)
