"""Requirements, drawn as the regions that a response must keep out of."""

from collections.abc import Sequence

import skrf
from matplotlib.axes import Axes

from cavitas.acceptance.passband import Imbalance
from cavitas.acceptance.requirement import Quantity, Requirement
from cavitas.plotting.figures import COLORS
from cavitas.plotting.mask_shapes import KeepOut, Mask, Point, lowest_db, masks_of


def draw_masks(
    axis: Axes,
    requirements: Sequence[Requirement],
    quantities: tuple[type[Quantity], ...],
    network: skrf.Network | None,
) -> float:
    """Draw the limits on these quantities, and return the lowest level in dB that has one.

    A point limit is a triangle that the curve must pass below. A zero's tolerance is a shaded band.
    Rejection is drawn relative to the peak of the `network`.
    """
    top = axis.get_ylim()[1] if Imbalance in quantities else 0.0
    draw_mask_shapes(axis, masks := list(masks_of(requirements, quantities, network, top)))
    return lowest_db(masks)


def draw_mask_shapes(axis: Axes, masks: Sequence[Mask]) -> None:
    """Draw these masks."""
    for each in masks:
        if isinstance(each, KeepOut):
            ends, level = each.range_ghz, each.level_db
            axis.fill_between(ends, level, each.beyond_db, color=COLORS[1], alpha=0.08, linewidth=0)
            axis.plot(ends, [level, level], color="0.1", linewidth=1.5, gid=each.key)
        elif isinstance(each, Point):
            place = each.frequency_ghz, each.level_db
            axis.plot(*place, marker=7, color="0.1", clip_on=False, gid=each.key)
        else:
            axis.axvspan(*each.range_ghz, color=COLORS[2], alpha=0.15, linewidth=0, gid=each.key)
