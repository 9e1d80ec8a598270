"""A part's floor plan: named dimensions, and the cavities, feeds and openings they place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.former_names import former_name
from cavitas.geometry.bends import Bend
from cavitas.geometry.couplings.element import AnyWallCoupling, Coupling, WallCoupling
from cavitas.geometry.couplings.slot import Slot
from cavitas.geometry.envelope import Envelope, envelope_constraints
from cavitas.geometry.linear import Linear, dimension
from cavitas.geometry.regions import Box, Cavity, Feed, Region, Span, Variable, as_xy
from cavitas.geometry.screws import TuningScrew
from cavitas.geometry.structure import Port as Port
from cavitas.geometry.structure import Structure

if TYPE_CHECKING:
    from cavitas.geometry.drawing.outline import Outline

_WIDEST_CAVITY = 1.6
"""In guide widths. A wider cavity would bring its TE301 resonance near the band."""

_LONG_STEP = 0.007
"""In wavelengths. A longer step detunes the cavities noticeably to second order."""


@dataclass(frozen=True)
class Via:
    """Where a via belongs, and how readily it may be moved to keep the fab's rules."""

    x: Linear
    y: Linear
    give: float


@dataclass(frozen=True)
class ViaPattern:
    """The vias of a layout, which of them are neighbours in a wall, and where they are drilled.

    `gaps` is the number of pitches in each stretch of wall.
    """

    vias: tuple[Via, ...]
    links: tuple[tuple[int, int], ...]
    gaps: Mapping[str, int]
    drilled_mm: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Layout(Structure):
    """The floor plan of a part made of coupled cavities. Feeds and cavities carry their node's number.

    Attributes:
        guide: The cross-section, the materials, and how the part is made.
        dimensions: In mm, by name. Every coordinate is linear in these.
        feeds: The guides from the side ports, and those to the bends.
        cavities: The resonators.
        openings: The couplings through walls.
        knobs: The stored name of `variables`.
        trims: The stored name of `fine_variables`.
        vias: Where an SIW's vias are drilled.
        slots: The ports that are fed through a slot in the lid.
        screws: The tuning screws. The depth of each is a dimension.
        bends: Those that lead feeds out through the lid or the floor.
        envelope: The box that it was planned for.

    Example:
        >>> from cavitas.core import Guide
        >>> from cavitas.geometry import inline_filter
        >>> layout = inline_filter(Guide(19.05, 9.525, wall_mm=2), [8, 8], [17.3], feed_mm=25)
        >>> layout.with_dimensions({"cavity_1_length": 17.0}).ports[1].center_mm
        (71.0, 0.0, 4.7625)
    """

    feeds: tuple[Feed, ...]
    cavities: tuple[Cavity, ...]
    openings: tuple[AnyWallCoupling, ...]
    knobs: tuple[Variable, ...]
    trims: tuple[Variable, ...] = ()
    vias: ViaPattern | None = None
    slots: tuple[Slot, ...] = ()
    screws: tuple[TuningScrew, ...] = ()
    bends: tuple[Bend, ...] = ()
    envelope: Envelope | None = None

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.knobs

    @property
    def fine_variables(self) -> tuple[Variable, ...]:
        return self.trims

    @property
    def is_planar(self) -> bool:
        return not (self.slots or self.bends)

    @property
    def bent(self) -> Mapping[int, Bend]:
        """The bends by the node of their feed."""
        return {bend.node: bend for bend in self.bends}

    @cached_property
    def regions(self) -> Mapping[int, Region]:
        """Feeds and cavities by node."""
        regions: tuple[Region, ...] = (*self.feeds, *self.cavities)
        return {region.node: region for region in regions}

    @property
    def ports(self) -> tuple[Port, ...]:
        guide, up, ports = self.guide, (0.0, 0.0, 1.0), {}
        for feed in self.feeds:
            across = self.middle(feed.box[1 - feed.axis]) + (feed.jog.offset_mm if feed.jog else 0)
            x, y = as_xy(feed.axis, feed.plane.at(self.dimensions), across)
            center = (round(x, 9), round(y, 9), guide.height_mm / 2)
            normal = (*as_xy(feed.axis, float(feed.outward), 0.0), 0.0)
            ports[feed.node] = Port(center, normal, up, guide.port_width_mm, guide.height_mm)
        for slot in self.slots:
            x, y = (round(place.at(self.dimensions), 9) for place in slot.center)
            z = round(guide.height_mm + guide.wall_mm + self.dimensions[slot.feed], 9)
            field = (*as_xy(slot.axis, float(slot.sign), 0.0), 0.0)
            ports[slot.node] = Port((x, y, z), up, field, guide.width_mm, guide.height_mm)
        ports |= {bend.node: bend.port(self) for bend in self.bends}
        return tuple(ports[node] for node in sorted(ports))

    @property
    def port_count(self) -> int:
        """Side feeds and top feeds together."""
        return len(self.feeds) + len(self.slots)

    @property
    def feed_lengths_mm(self) -> list[float]:
        """From each port to its iris or slot."""
        lengths = {
            feed.node: self.length(feed.box[feed.axis]) + (feed.jog.detour_mm if feed.jog else 0)
            for feed in self.feeds
        }
        lengths |= {slot.node: self.dimensions[slot.feed] for slot in self.slots}
        for bend in self.bends:
            lengths[bend.node] += bend.length_mm(self.guide)
        return [lengths[node] for node in sorted(lengths)]

    def plain_length_mm(self, feed: Feed) -> float:
        """How far a feed is a plain guide: from its port to a bend, or to the nearest opening."""
        plane = feed.plane.at(self.dimensions)
        beside = (o for o in self.openings if feed.node in o.nodes and o.axis != feed.axis)
        straight = self.length(feed.box[feed.axis]) - (feed.jog.end_mm if feed.jog else 0.0)
        return min([straight, *(abs(plane - end) for o in beside for end in self.extent(o.span))])

    @property
    def couplings(self) -> tuple[Coupling, ...]:
        """Those through walls, then those through the lid."""
        return *self.openings, *self.slots

    @property
    def drivers(self) -> set[str]:
        """The dimensions that each set one entry of the circuit."""
        return {each.driver for group in (self.cavities, self.couplings) for each in group}

    @property
    def has_shape_variables(self) -> bool:
        """Whether any variable moves irises or reshapes cavities, and drives no circuit entry."""
        return not {variable[0] for variable in self.variables} <= self.drivers

    @property
    def has_channels(self) -> bool:
        """Whether its cavities work in several bands."""
        return any(cavity.channel_ghz for cavity in self.cavities)

    def group_of(self, name: str) -> str:
        """Such as `cavity lengths` for `cavity_3_length`."""
        first, *others = name.split("_")
        if not any(word.isdigit() for word in others):
            return name.replace("_", " ")
        return f"{'cavity' if first == 'cavities' else first} {others[-1]}s"

    def region_name(self, node: int) -> str:
        """Such as `feed 2` or `cavity 5`, for messages."""
        ports = self.port_count
        return f"feed {node + 1}" if node < ports else f"cavity {node - ports + 1}"

    def extent(self, span: Span) -> tuple[float, float]:
        """The two ends of a span, in mm."""
        return span[0].at(self.dimensions), span[1].at(self.dimensions)

    def length(self, span: Span) -> float:
        """The length of a span, in mm."""
        low, high = self.extent(span)
        return high - low

    def middle(self, span: Span) -> float:
        """The centre of a span, in mm."""
        return sum(self.extent(span)) / 2

    def openings_in(self, node: int, axis: int, high: bool) -> list[WallCoupling]:
        """The openings in a region's low or high wall along an axis, in ascending order."""
        here = (o for o in self.openings if (o.axis, o.low if high else o.high) == (axis, node))
        return sorted(here, key=lambda opening: self.extent(opening.span))

    def passage(self, opening: WallCoupling) -> Box:
        """The rectangle that an opening cuts through its wall."""
        axis = opening.axis
        through = (self.regions[opening.low].box[axis][1], self.regions[opening.high].box[axis][0])
        return as_xy(axis, through, opening.span)

    # The modules that draw and check a layout import this one, so these three load them late.

    def constraints(self) -> list[Linear]:
        """The clearances, the room for flanges, any box, and a bound on widened cavities."""
        from cavitas.geometry.clearance import clearances, flange_gaps

        widest = Linear(_WIDEST_CAVITY * self.guide.width_mm)
        bounds = [widest - dimension(fine[0]) for fine in self.fine_variables]
        bounds += [each for bend in self.bends for each in bend.bounds(self.guide)]
        if self.envelope or self.bends:
            bounds += envelope_constraints(self, self.envelope or Envelope())
        return [*(rule.slack for rule in clearances(self)), *flange_gaps(self), *bounds]

    def draw(self, variables: Sequence[Variable] = ()) -> Outline:
        """The milled walls, or the vias."""
        from cavitas.geometry.drawing.shapes import layout_outline

        return layout_outline(self, variables)

    def stepped(
        self, variables: Sequence[Variable], steps_mm: Reals, band: Band, hold_vias: bool = True
    ) -> Layout:
        """The layout after one tuning step, less the detuning that a long step would add.

        With `hold_vias`, a crowded via pattern is kept unless the step crowds it further.
        """
        from cavitas.geometry.drawing.vias import realise
        from cavitas.geometry.mapping import straighten

        moved = self.moved(variables, steps_mm.tolist())
        if np.linalg.norm(steps_mm) > _LONG_STEP * self.guide.speed / band.center_ghz:
            moved = straighten(self, moved, band)
        return realise(moved, self if hold_vias else None)

    def __repr__(self) -> str:
        vias = f", {len(self.vias.vias)} vias" if self.vias else ""
        counts = f"{self.port_count} ports, {len(self.cavities)} cavities{vias}"
        return f"<Layout: {counts}, {self.guide}>"

    has_shape_knobs = former_name("has_shape_variables")
    rooms = former_name("regions")
    room_name = region_name
