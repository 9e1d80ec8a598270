"""A part's floor plan: named dimensions, and the cavities, feeds and openings they place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cavitas.core.former_names import former_name
from cavitas.core.guide import Guide
from cavitas.geometry.couplings.element import AnyWallCoupling, Coupling, WallCoupling
from cavitas.geometry.couplings.slot import Slot
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import Box, Cavity, Feed, Region, Span, Variable
from cavitas.geometry.screws import TuningScrew


@dataclass(frozen=True)
class Port:
    """A port plane in space, in mm, with the floor of the part at z = 0."""

    center_mm: tuple[float, float, float]
    normal: tuple[float, float, float]
    e_direction: tuple[float, float, float]
    width_mm: float
    height_mm: float


@dataclass(frozen=True)
class Via:
    """Where a via belongs, and how readily it gives way to the fab's rules."""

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
class Layout:
    """The floor plan of an H-plane part. Feeds and cavities carry their node's number.

    Attributes:
        guide: The cross-section, the materials, and how the part is made.
        dimensions: In mm, by name. Every coordinate is linear in these.
        feeds: The guides from the side ports.
        cavities: The resonators.
        openings: The couplings through walls.
        knobs: The stored name of `variables`.
        trims: The stored name of `fine_variables`.
        vias: Where an SIW's vias are drilled.
        slots: The ports that are fed through the lid.
        screws: The tuning screws. The depth of each is a dimension.

    Example:
        >>> from cavitas.geometry import inline_filter
        >>> layout = inline_filter(Guide(19.05, 9.525, wall_mm=2), [8, 8], [17.3], feed_mm=25)
        >>> layout.with_dimensions({"cavity_1_length": 17.0}).ports[1].center_mm
        (71.0, 0.0, 4.7625)
    """

    guide: Guide
    dimensions: Mapping[str, float]
    feeds: tuple[Feed, ...]
    cavities: tuple[Cavity, ...]
    openings: tuple[AnyWallCoupling, ...]
    knobs: tuple[Variable, ...]
    trims: tuple[Variable, ...] = ()
    vias: ViaPattern | None = None
    slots: tuple[Slot, ...] = ()
    screws: tuple[TuningScrew, ...] = ()

    def __post_init__(self) -> None:
        values = {name: float(value) for name, value in self.dimensions.items()}
        object.__setattr__(self, "dimensions", values)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The design variables: what the tuner may move."""
        return self.knobs

    @property
    def fine_variables(self) -> tuple[Variable, ...]:
        """Those that stay as they are, unless the others cannot meet the spec on the 1 µm grid."""
        return self.trims

    @cached_property
    def regions(self) -> Mapping[int, Region]:
        """Feeds and cavities by node."""
        regions: tuple[Region, ...] = (*self.feeds, *self.cavities)
        return {region.node: region for region in regions}

    @property
    def ports(self) -> tuple[Port, ...]:
        """The port planes, in port order."""
        ports = {}
        for feed in self.feeds:
            low, high = self.extent(feed.box[1 - feed.axis])
            along, across = feed.plane.at(self.dimensions), (low + high) / 2
            across += feed.jog.offset_mm if feed.jog else 0.0
            x, y = (across, along) if feed.axis else (along, across)
            sign = float(feed.outward)
            normal = (0.0, sign, 0.0) if feed.axis else (sign, 0.0, 0.0)
            height = self.guide.height_mm
            center = (round(x, 9), round(y, 9), height / 2)
            ports[feed.node] = Port(
                center, normal, (0.0, 0.0, 1.0), self.guide.port_width_mm, height
            )
        for slot in self.slots:
            guide = self.guide
            x, y = (round(place.at(self.dimensions), 9) for place in slot.center)
            z = round(guide.height_mm + guide.wall_mm + self.dimensions[slot.feed], 9)
            field = (0.0, float(slot.sign), 0.0) if slot.axis else (float(slot.sign), 0.0, 0.0)
            ports[slot.node] = Port(
                (x, y, z), (0.0, 0.0, 1.0), field, guide.width_mm, guide.height_mm
            )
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

    def passage(self, opening: WallCoupling) -> Box:
        """The rectangle that an opening cuts through its wall."""
        axis = opening.axis
        through = (self.regions[opening.low].box[axis][1], self.regions[opening.high].box[axis][0])
        return (opening.span, through) if axis else (through, opening.span)

    def with_dimensions(self, changes: Mapping[str, float]) -> Layout:
        """A copy with some dimensions set."""
        if unknown := set(changes) - set(self.dimensions):
            raise KeyError(f"the layout has no dimension {min(unknown)!r}")
        return replace(self, dimensions={**self.dimensions, **changes})

    def moved(self, knobs: Sequence[Variable], steps_mm: Sequence[float]) -> Layout:
        """A copy with each of the given variables moved by its step."""
        return self.with_dimensions(
            {
                name: self.dimensions[name] + step
                for variable, step in zip(knobs, steps_mm, strict=True)
                for name in variable
            }
        )

    def rounded(self) -> Layout:
        """A copy with every dimension on the 1 µm grid."""
        return self.with_dimensions({n: round(v, 3) for n, v in self.dimensions.items()})

    def lossless(self) -> Layout:
        """A copy with perfectly conducting walls and a lossless filling."""
        return replace(self, guide=self.guide.lossless())

    def __repr__(self) -> str:
        vias = f", {len(self.vias.vias)} vias" if self.vias else ""
        return (
            f"<Layout: {self.port_count} ports, {len(self.cavities)} cavities{vias}, {self.guide}>"
        )

    has_shape_knobs = former_name("has_shape_variables")
    rooms = former_name("regions")
    room_name = region_name
