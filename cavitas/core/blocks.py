"""How much metal a milled block needs around its pocket. The planner and the housing both read these."""

import math

from cavitas.core.flanges import Flange
from cavitas.core.guide import Guide
from cavitas.core.threads import METRIC, Screw

WEB_MM = 1.0
"""The least metal between a hole and the joint or a face."""

WALL_GAP, EDGE_GAP = 1.3, 1.2
"""In screw diameters: from a lid screw's centre to the pocket, and to the block's edge or a flange."""

USUAL_REACH, LONG_REACH = 8, 12
"""In cutter radii. Ordinary end mills cut four diameters deep, and long-reach ones are stocked up to six.

A cutter bends with the cube of its length, so a longer one leaves tapered walls and chatter marks.
"""

SEAT_RIM_MM = 0.5
"""The block stands this far out around a flange on its lid or floor."""

_PLATE_SCREWS, _PLATE_WIDTHS = 1.5, 1 / 8
"""The least floor or lid, in screw diameters and in guide widths. The first holds a pin and bears a
screw's head. With the second, 1 bar bows aluminium by under 0.001 % of the guide's width."""

_TAPPED_SCREWS = 2.5
"""In screw diameters: the least depth of a lid screw's hole, whose thread then outlasts the screw."""


def joint_screw(guide: Guide) -> Screw:
    """The screws that hold a part in this guide together."""
    width = guide.width_mm
    return METRIC[
        2 if width < 9 else 2.5 if width < 14 else 3 if width < 30 else 4 if width < 60 else 6
    ]


def rim_mm(guide: Guide) -> float:
    """The outer wall, which holds one row of lid screws."""
    return (WALL_GAP + EDGE_GAP) * joint_screw(guide).diameter_mm


def least_lid_mm(guide: Guide) -> float:
    """That of a lid whose screws stand beside every wall."""
    return rounded_up(
        max(_PLATE_SCREWS * joint_screw(guide).diameter_mm, _PLATE_WIDTHS * guide.width_mm)
    )


def floor_mm(guide: Guide, joint_mm: float) -> float:
    """That under a pocket whose joint is so high."""
    for_threads = _TAPPED_SCREWS * joint_screw(guide).diameter_mm + WEB_MM - joint_mm
    return max(least_lid_mm(guide), rounded_up(for_threads))


def boss_mm(flange: Flange) -> float:
    """The metal behind a flange's face, in which its holes stay blind."""
    return rounded_up(flange.depth_mm + WEB_MM)


def rounded_up(size_mm: float) -> float:
    """To 0.1 mm."""
    return math.ceil(round(10 * size_mm, 6)) / 10
