"""The clearance rules that a layout must meet to be milled."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from cavitas.core.errors import SpecError
from cavitas.core.flanges import GAP_MM
from cavitas.geometry.bends import SHORTEST_FEED_WIDTHS
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import SHORTEST_STUB, Clearance, as_xy

_MIN_GAP_DIAMETERS = 1.2
"""The narrowest iris for a screw, in screw diameters. Its model neglects closer walls."""


def clearances(layout: Layout) -> list[Clearance]:
    """Every rule, as a linear constraint on the dimensions."""
    own = (rule for each in layout.couplings for rule in each.clearances(layout))
    bends = (rule for each in layout.bends for rule in each.clearances(layout.guide))
    return [*_cutter_rules(layout), *own, *bends, *_wall_rules(layout), *_screw_rules(layout)]


def check_clearances(layout: Layout, tuned: bool = False) -> None:
    """Raise `SpecError` for the first rule that the layout breaks.

    In a `tuned` layout, the roundings of many dimensions may add up to take microns off a wall.
    """
    margin = min(0.01 * layout.guide.width_mm, layout.guide.wall_mm / 4) if tuned else 1e-9
    for rule in clearances(layout):
        if rule.slack.at(layout.dimensions) < -margin:
            raise SpecError(rule.fault)


def make_room(layout: Layout) -> Layout:
    """Meet every rule with some margin, by the smallest move of variables that are not drivers.

    Returns the layout itself if it is clear already, or if no such move exists.
    """
    rules = [rule.slack for rule in clearances(layout)]
    slack = np.array([rule.at(layout.dimensions) for rule in rules])
    drivers = layout.drivers
    variables = [variable for variable in layout.variables if variable[0] not in drivers]
    if slack.min() > -1e-9 or not variables:
        return layout
    grads = np.array([rule.gradient(variables) for rule in rules])
    moving = grads.any(axis=1)
    margin = np.where(slack < 0, 0.02 * layout.guide.width_mm, 0.0)
    limits = LinearConstraint(grads[moving], (margin - slack)[moving])
    start = np.zeros(len(variables))
    found = minimize(lambda x: (x @ x, 2 * x), start, jac=True, method="SLSQP", constraints=limits)
    return layout.moved(variables, found.x.tolist()) if found.success and found.x.any() else layout


def flange_gaps(layout: Layout) -> Iterator[Linear]:
    """For each two flanges on the lid that clear each other: how much closer they may come."""
    if (flange := layout.guide.flange) is None:
        return
    broad, narrow = flange.outline_mm
    for first, second in combinations(layout.slots, 2):
        reach = np.mean([as_xy(each.axis, narrow, broad) for each in (first, second)], axis=0)
        gaps = (
            (second.center[axis] - first.center[axis]) * sign - float(reach[axis])
            for axis, sign in product((0, 1), (-1, 1))
        )
        widest = max(gaps, key=lambda gap: gap.at(layout.dimensions))
        if (gap_mm := widest.at(layout.dimensions)) > 0:
            yield widest - min(gap_mm, GAP_MM)


def _cutter_rules(layout: Layout) -> Iterator[Clearance]:
    radius = layout.guide.cutter_radius_mm
    spans = [(opening.driver, opening.span) for opening in layout.openings]
    spans += [(cavity.driver, span) for cavity in layout.cavities for span in cavity.box]
    for name, span in sorted(spans, key=lambda named: layout.length(named[1])):
        length = layout.length(span)
        yield Clearance(
            span[1] - span[0] - max(2 * radius, SHORTEST_STUB * layout.guide.width_mm),
            f"waveguide.cutter_radius_mm: a cutter of radius {radius:g} mm does not fit "
            f"{name} ({length:.3f} mm); use a radius under {0.48 * length:.3g} mm"
            if length < 2 * radius
            else f"{name} ({length:g} mm) is too small to mill",
        )


def _screw_rules(layout: Layout) -> Iterator[Clearance]:
    spans = {opening.nodes: opening.span for opening in layout.openings}
    for screw in layout.screws:
        yield from screw.clearances()
        if not screw.in_cavity:
            low, high = spans[screw.nodes[0], screw.nodes[1]]
            yield Clearance(
                high - low - _MIN_GAP_DIAMETERS * screw.diameter_mm,
                f"tuning.screws: {screw.name} is too narrow for an M{screw.diameter_mm:g} screw; "
                'use screws = "cavities"',
            )


def _wall_rules(layout: Layout) -> Iterator[Clearance]:
    guide = layout.guide
    boxes = {node: region.box for node, region in layout.regions.items()}
    for feed in layout.feeds:
        low, high = feed.box[feed.axis]
        name, length = f"feed {feed.node + 1}", high - low
        if feed.node in layout.bent:
            fault = f"{name} must be at least half as long as the guide is wide"
            beside = (o for o in layout.openings if feed.node in o.nodes and o.axis != feed.axis)
            for start in (feed.root, *(opening.span[feed.outward > 0] for opening in beside)):
                plain = (feed.plane - start) * feed.outward
                yield Clearance(plain - SHORTEST_FEED_WIDTHS * guide.width_mm, fault)
            boxes[feed.node] = feed.lengthened(Linear(guide.height_mm)).box
            continue
        fault = f"{name} must be at least as long as the guide is wide"
        yield Clearance(length - guide.width_mm, fault)
        # No other region may lie in front of a port.
        far = Linear(feed.outward * 1e4 * guide.width_mm)
        if feed.jog:
            far = feed.root + feed.outward * feed.jog.start_mm
            fault = f"{name} must end half a guide's width past its bends"
            yield Clearance(length - feed.jog.end_mm - guide.width_mm / 2, fault)
        along = (low, far) if feed.outward > 0 else (far, high)
        boxes[feed.node] = as_xy(feed.axis, along, feed.box[1 - feed.axis])
    extents = {node: np.array([layout.extent(span) for span in box]) for node, box in boxes.items()}
    open_pairs = [{*each.nodes} for each in layout.openings if not each.in_a_wall]
    for pair in (each for each in combinations(boxes, 2) if {*each} not in open_pairs):
        first, second = (extents[node] for node in pair)
        gaps = np.array([second[:, 0] - first[:, 1], first[:, 0] - second[:, 1]])
        if gaps.max() > 2 * guide.width_mm:
            continue
        upper, axis = np.unravel_index(gaps.argmax(), gaps.shape)
        gap = boxes[pair[1 - upper]][axis][0] - boxes[pair[upper]][axis][1]
        names = " and ".join(layout.region_name(node) for node in pair)
        fault = f"[topology]: this part cannot be laid out in the plane: {names} would overlap"
        yield Clearance(gap - (guide.apart_mm if gap.weights else guide.wall_mm), fault)
