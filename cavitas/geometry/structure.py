"""What the design loop tunes: named dimensions, the constraints on them, and the shape they give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from cavitas.core.band import Band
from cavitas.core.guide import Guide
from cavitas.geometry.drawing.outline import Layer, Outline
from cavitas.geometry.linear import Linear
from cavitas.geometry.regions import Variable

if TYPE_CHECKING:
    from cavitas.core.arrays import Reals
    from cavitas.geometry.couplings.slot import Slot
    from cavitas.geometry.envelope import Envelope
    from cavitas.geometry.layout import ViaPattern
    from cavitas.geometry.screws import TuningScrew

_SAME_SIZE = 1e-3
"""In guide widths. A port that is this near to a guide's size is of that guide."""


@dataclass(frozen=True)
class Port:
    """A port plane in space, in mm, with the floor of the part at z = 0."""

    center_mm: tuple[float, float, float]
    normal: tuple[float, float, float]
    e_direction: tuple[float, float, float]
    width_mm: float
    height_mm: float

    @property
    def is_on_edge(self) -> bool:
        """Whether it lies in a side view, where the plan shows its height and not its width."""
        return self.normal[2] == 0 and self.e_direction[2] == 0

    @property
    def plan_size_mm(self) -> float:
        """Its size as the plan shows it."""
        return self.height_mm if self.is_on_edge else self.width_mm

    def guide_like(self, guide: Guide) -> Guide:
        """The port's own guide. It has the other's materials, and its flange if it has its size."""
        sizes = self.width_mm - guide.port_width_mm, self.height_mm - guide.height_mm
        if max(map(abs, sizes)) < _SAME_SIZE * guide.width_mm:
            return guide
        return replace(guide, width_mm=self.width_mm, height_mm=self.height_mm, flange_name=None)


@dataclass(frozen=True)
class Structure(ABC):
    """A planar shape with named dimensions. It knows nothing of circuits or solvers.

    A subclass gives its `ports`, its `constraints` and its outline. The other members have
    defaults for a plain milled shape; `Layout` overrides them for coupled cavities.

    Attributes:
        guide: The height, the materials, and how the part is made.
        dimensions: In mm, by name. Each has its own manufacturing error.
    """

    guide: Guide
    dimensions: Mapping[str, float]

    def __post_init__(self) -> None:
        values = {name: float(value) for name, value in self.dimensions.items()}
        object.__setattr__(self, "dimensions", values)

    @property
    @abstractmethod
    def ports(self) -> tuple[Port, ...]:
        """The port planes, in port order."""

    @abstractmethod
    def constraints(self) -> list[Linear]:
        """Lengths that must not become negative: bounds on the dimensions, and clearances."""

    @abstractmethod
    def draw(self, variables: Sequence[Variable] = ()) -> Outline:
        """The outline, with its derivatives with respect to these variables."""

    @property
    def port_guides(self) -> tuple[Guide, ...]:
        """The guide that each port joins, with its flange."""
        return tuple(port.guide_like(self.guide) for port in self.ports)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The design variables. By default each dimension is one."""
        return tuple((name,) for name in self.dimensions)

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The bounds of the dimensions that a search may spread over."""
        return {}

    @property
    def unnamed_errors(self) -> tuple[str, ...]:
        """Walls that no dimension moves, and that have errors of their own. `draw` takes each as a variable."""
        return ()

    @property
    def is_side_view(self) -> bool:
        """Whether it is drawn in the E plane, with z across the guide's width."""
        return False

    @property
    def depth_mm(self) -> float:
        """The extent of the field region along z, from z = 0."""
        return self.guide.width_mm if self.is_side_view else self.guide.height_mm

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The field region is the union of these prisms, the shallowest first. Most parts are one."""
        return (Layer(self.depth_mm, (self.draw(),)),)

    @property
    def joint_mm(self) -> float:
        """The z at which its metal is split: at the lid, or in a side view where no current crosses."""
        return self.depth_mm / 2 if self.is_side_view else self.depth_mm

    @property
    def fine_variables(self) -> tuple[Variable, ...]:
        """Variables that are held, unless the others cannot meet the spec on the 1 µm grid."""
        return ()

    @property
    def feed_lengths_mm(self) -> list[float]:
        """From each port to the plane that its phase is referred to."""
        return [0.0] * len(self.ports)

    @property
    def vias(self) -> ViaPattern | None:
        """Where the vias of an SIW are drilled."""
        return None

    @property
    def slots(self) -> tuple[Slot, ...]:
        """The ports that are fed through a slot in the lid."""
        return ()

    @property
    def is_planar(self) -> bool:
        """False if a port lies in the lid or the floor, so that only a 3D solver can judge it."""
        return not self.slots

    @property
    def envelope(self) -> Envelope | None:
        """The box that it was planned for."""
        return None

    @property
    def screws(self) -> tuple[TuningScrew, ...]:
        """The tuning screws. The depth of each is a dimension."""
        return ()

    def group_of(self, name: str) -> str:
        """What a report on tolerances calls this dimension. Those with the same words count together."""
        return f"dimension {name}"

    def with_dimensions(self, changes: Mapping[str, float]) -> Self:
        """A copy with some dimensions set."""
        if unknown := set(changes) - set(self.dimensions):
            raise KeyError(f"the layout has no dimension {min(unknown)!r}")
        return replace(self, dimensions={**self.dimensions, **changes})

    def moved(self, knobs: Sequence[Variable], steps_mm: Sequence[float]) -> Self:
        """A copy with each of the given variables moved by its step."""
        steps = ((name, step) for each, step in zip(knobs, steps_mm, strict=True) for name in each)
        return self.with_dimensions({name: self.dimensions[name] + step for name, step in steps})

    def stepped(self, variables: Sequence[Variable], steps_mm: Reals, band: Band) -> Self:
        """The structure after one tuning step for this band, as it would be made."""
        return self.moved(variables, steps_mm.tolist()).rounded()

    def rounded(self) -> Self:
        """A copy with every dimension on the 1 µm grid."""
        return self.with_dimensions({n: round(v, 3) for n, v in self.dimensions.items()})

    def lossless(self) -> Self:
        """A copy with perfectly conducting walls and a lossless filling."""
        return replace(self, guide=self.guide.lossless())


def single_mode_ghz(guide: Guide, ports: Sequence[Port]) -> tuple[float, float]:
    """The range in which every port carries TE10 alone, less 2 % at each end."""
    lows, highs = zip(*(port.guide_like(guide).usable_ghz for port in ports), strict=True)
    return max(lows), min(highs)
