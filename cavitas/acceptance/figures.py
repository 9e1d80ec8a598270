"""A figure of merit: the worst case of one quantity, together with its limit."""

from collections.abc import Sequence
from dataclasses import dataclass

ROUNDING = 1e-6
"""Tolerance for comparison with a limit, so that an exact prototype meets its own return loss."""

_DESCRIPTIVE = ("bandwidth_3db_mhz", "center_3db_mhz", "excess_loss_db")


@dataclass(frozen=True)
class Figure:
    """One worst-case figure and its limit, which is a lower or an upper bound.

    Attributes:
        key: The name in report.json, such as `return_loss_db`.
        label: The name in text.
        unit: The unit of the value and the limit.
        value: The worst case over all ports and frequencies that were judged.
        limit: None for a figure that is only reported.
        floor: Whether the value must be at least the limit.
        not_judged: Why the limit could not be checked in full; empty if it was.

    Example:
        >>> figure = Figure("return_loss_db", "return loss", "dB", 24.3, limit=25, floor=True)
        >>> figure, figure.met
        (<Figure return loss 24.30 dB, limit ≥ 25 dB>, False)
    """

    key: str
    label: str
    unit: str
    value: float
    limit: float | None = None
    floor: bool = False
    not_judged: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))

    @property
    def missed(self) -> bool:
        """Whether the value is on the wrong side of the limit."""
        if self.limit is None:
            return False
        margin = self.value - self.limit if self.floor else self.limit - self.value
        return not margin >= -ROUNDING

    @property
    def met(self) -> bool:
        """Whether the limit, if there is one, was judged in full and holds."""
        return not (self.missed or self.not_judged)

    @property
    def limit_text(self) -> str:
        """The limit with its inequality sign and unit; empty if there is none."""
        if self.limit is None:
            return ""
        return f"{'≥' if self.floor else '≤'} {self.limit:g} {self.unit}"

    @property
    def beside_limit(self) -> str:
        """The figure with the limit that it must meet, as a miss is reported."""
        return f"{self} (needs {self.limit_text})"

    def __str__(self) -> str:
        return f"{self.label} {self.value:.2f} {self.unit}"

    def __repr__(self) -> str:
        limit = "" if self.limit is None else f", limit {self.limit_text}"
        return f"<Figure {self}{limit}{', not fully judged' if self.not_judged else ''}>"


def summary(figures: Sequence[Figure]) -> str:
    """The figures that can have a limit, on one line."""
    return ", ".join(str(figure) for figure in figures if figure.key not in _DESCRIPTIVE)
