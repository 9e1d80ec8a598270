"""What a layout must keep clear for the part to be milled."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from cavitas.errors import SpecError
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear

SHORTEST_STUB = 0.025
"""How far an iris must stand out from the side wall, in guide widths."""


@dataclass(frozen=True)
class Clearance:
    """A length that must not be negative, and what to tell the user if it is."""

    slack: Linear
    fault: str


def clearances(layout: Layout) -> list[Clearance]:
    """Every rule, as a linear constraint on the dimensions."""
    return [*_cutter_rules(layout), *_iris_rules(layout), *_wall_rules(layout)]


def check_clearances(layout: Layout) -> None:
    """Raise `SpecError` for the first rule that the layout breaks."""
    for rule in clearances(layout):
        if rule.slack.at(layout.dimensions) < -1e-9:
            raise SpecError(rule.fault)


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


def _iris_rules(layout: Layout) -> Iterator[Clearance]:
    stub = SHORTEST_STUB * layout.guide.width_mm
    for opening in layout.openings:
        fault = (
            f"response.bandwidth_mhz: {opening.driver} would have to be wider than its wall; "
            "narrow the band, lower return_loss_db or thin wall_mm"
        )
        for node in (opening.low, opening.high):
            low, high = layout.rooms[node].box[1 - opening.axis]
            yield Clearance(opening.span[0] - low - stub, fault)
            yield Clearance(high - opening.span[1] - stub, fault)


def _wall_rules(layout: Layout) -> Iterator[Clearance]:
    wall = layout.guide.wall_mm
    fault = "waveguide.wall_mm: cavities or feeds would collide; use thinner walls"
    for first, second in combinations(layout.rooms.values(), 2):
        gaps = [
            upper.box[axis][0] - lower.box[axis][1]
            for axis in (0, 1)
            for lower, upper in ((first, second), (second, first))
        ]
        yield Clearance(max(gaps, key=lambda gap: gap.at(layout.dimensions)) - wall, fault)
    for feed in layout.feeds:
        low, high = feed.box[feed.axis]
        yield Clearance(
            high - low - layout.guide.width_mm,
            f"feed {feed.node + 1} must be at least as long as the guide is wide",
        )
        for room in layout.rooms.values():
            if room is not feed:
                reach = room.box[feed.axis][feed.outward > 0]
                yield Clearance((feed.plane - reach) * feed.outward - wall, fault)
