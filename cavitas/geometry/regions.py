"""The rectangles of a floor plan: cavities, the feeds that lead to them, and their clearances."""

from dataclasses import dataclass, replace
from typing import TypeVar

from cavitas.geometry.linear import Linear
from cavitas.geometry.offset_bend import OffsetBend

T = TypeVar("T")

Span = tuple[Linear, Linear]
"""The low and the high end of an interval along one axis."""

Box = tuple[Span, Span]
"""A rectangle, as its spans along x and y."""

Variable = tuple[str, ...]
"""A design variable: dimensions that move as one, such as the mirrored irises of a filter."""


def around(center: Linear, length: Linear) -> Span:
    """The span of this length about a centre."""
    return center - length / 2, center + length / 2


def after(start: Linear, length: Linear) -> Span:
    """The span of this length from a start."""
    return start, start + length


def middle(span: Span) -> Linear:
    """The centre of a span."""
    return (span[0] + span[1]) / 2


def as_xy(axis: int, along: T, across: T) -> tuple[T, T]:
    """Two values, along and across an axis, in the order x, y."""
    return (across, along) if axis else (along, across)


@dataclass(frozen=True)
class Cavity:
    """A resonator. `mode` counts half waves along x and y; the dimension `driver` tunes it.

    In a part with several bands, `channel_ghz` is the centre frequency of its channel.
    """

    node: int
    box: Box
    mode: tuple[int, int]
    driver: str
    channel_ghz: float | None = None


@dataclass(frozen=True)
class Feed:
    """The guide from port `node` to its iris. It runs along `axis`; `outward` is +1 or −1.

    `box` is where it would lie without its offset bend, `jog`, which is measured from the iris.
    """

    node: int
    box: Box
    axis: int
    outward: int
    jog: OffsetBend | None = None

    @property
    def root(self) -> Linear:
        """Where it meets its iris, along the axis."""
        return self.box[self.axis][self.outward < 0]

    @property
    def plane(self) -> Linear:
        """Where the port lies along the axis."""
        return self.box[self.axis][self.outward > 0]

    def lengthened(self, by: Linear) -> "Feed":
        """With its port moved outward."""
        along = (self.root, self.plane + by) if self.outward > 0 else (self.plane - by, self.root)
        return replace(self, box=as_xy(self.axis, along, self.box[1 - self.axis]))


Region = Cavity | Feed


SHORTEST_STUB = 0.025
"""How far an iris must stand out from the side wall, in guide widths."""

ROOM_TO_ROUND_MM = 0.004
"""The margin that the mapping leaves in a clearance, to allow for rounding the dimensions."""


@dataclass(frozen=True)
class Clearance:
    """A length that must not be negative, and what to tell the user if it is."""

    slack: Linear
    fault: str
