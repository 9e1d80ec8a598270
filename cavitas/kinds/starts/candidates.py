"""The candidates that were tried for a spec, as the report lists them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.specification import Specification

COARSE_MODEL = "quick model"
"""The stored name of the coarse model."""

_BINDS_WITHIN = 0.25
"""A limit binds if its margin is within so many standard deviations of the least."""


@dataclass(frozen=True)
class Candidate:
    """One part that was tried.

    Attributes:
        order: Of its shortest path; or of all a multiplexer's channels together.
        form: Words on what sets it apart, such as "TE102 cavities".
        yield_: At the tolerance of the search, from 0 to 1.
        loss_db: Its worst insertion loss.
        length_mm: As `max_length_mm` counts it; None for the stand-in of a multiport.
        sigmas: Its least margin, in standard deviations of the scatter. Under 0, it misses as drawn.
        binding: The labels of the limits with the least margin.
        model: "FEM", or "quick model" for the coarse one.
        dropped: Why it is not the part that was kept; empty for that one.
    """

    order: int
    form: str
    yield_: float
    loss_db: float
    length_mm: float | None
    sigmas: float
    binding: tuple[str, ...]
    model: str
    dropped: str = ""

    @property
    def model_name(self) -> str:
        """`model`, as reports call it."""
        return "coarse model" if self.model == COARSE_MODEL else self.model

    def __str__(self) -> str:
        length = "" if self.length_mm is None else f", {self.length_mm:.0f} mm"
        return (
            f"{name_of(self.order, self.form)} in the {self.model_name}: yield {self.yield_:.0%}, "
            f"margin {self.sigmas:.1f} σ, loss {self.loss_db:.2f} dB{length}"
        )


def name_of(order: int, form: str) -> str:
    """Such as `order 5, TE102 cavities`."""
    return f"order {order}, {form}" if form else f"order {order}"


def binding(margins: Mapping[str, float]) -> list[str]:
    """The keys of the limits whose margin is about the least."""
    least = min(margins.values())
    return [key for key, own in margins.items() if own < least + _BINDS_WITHIN]


def labels_of(specification: Specification, keys: Iterable[str]) -> tuple[str, ...]:
    """What the verdict calls these limits. A part may have been tuned for further ones."""
    labels = {each.key: each.quantity.label for each in specification.limited}
    labels[LENGTH.key] = LENGTH.label
    return tuple(labels[key] for key in keys if key in labels)
