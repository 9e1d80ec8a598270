"""How a redesigned filter differs from the one that its [dimensions] describe."""

from dataclasses import dataclass

from cavitas.geometry.layout import Layout

_SAME_MM = 5e-4
"""Half of the grid that dimensions are rounded to."""


@dataclass(frozen=True)
class DimensionChange:
    """One dimension before and after. `moves_walls` says that all beyond it moves along the guide."""

    name: str
    before_mm: float
    after_mm: float
    moves_walls: bool

    @property
    def change_mm(self) -> float:
        """Positive if it has grown."""
        change = self.after_mm - self.before_mm
        return round(change, 3) if abs(change) > _SAME_MM else 0.0

    @property
    def removes_metal(self) -> bool:
        """Whether the change, taken alone, makes the air larger."""
        return self.change_mm > 0

    @property
    def effect(self) -> str:
        """What it does to the metal, in words."""
        if not self.change_mm:
            return "unchanged"
        if not self.removes_metal:
            return "adds metal"
        return (
            "removes metal, and moves the irises beyond it"
            if self.moves_walls
            else "only removes metal"
        )


def dimension_changes(before: Layout, after: Layout) -> tuple[DimensionChange, ...]:
    """Those of each opening and each cavity's length."""
    lengths = {each.driver for each in before.cavities}
    names = [name for name in before.dimensions if name in before.drivers]
    return tuple(
        DimensionChange(name, before.dimensions[name], after.dimensions[name], name in lengths)
        for name in names
    )


def rework_sentence(changes: tuple[DimensionChange, ...]) -> str:
    """Whether the existing part can be milled into the new one."""
    changed = [each for each in changes if each.change_mm]
    if not changed:
        return "The filter meets the spec as it is, so no dimension was changed."
    removing = [each.name for each in changed if each.removes_metal and not each.moves_walls]
    if len(removing) == len(changed):
        return "Every change only removes metal, so the existing part can be reworked."
    only = (
        f" These only remove metal: {', '.join(removing)}."
        if removing
        else " None only removes metal."
    )
    return f"{len(changed)} of {len(changes)} dimensions change, and a new body is needed.{only}"
