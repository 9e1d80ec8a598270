"""What all tables of the spec share: strict keys, forgiving names, and helpful ranges."""

import re
from collections.abc import Collection, Mapping
from string import ascii_lowercase
from typing import Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictFloat, model_validator

from cavitas.core.hints import nearest, percent_hint, unit_hint

Pair = tuple[StrictFloat, StrictFloat]
Numbers = tuple[StrictFloat, ...]

FRACTION_KEYS = ("wanted_yield",)
"""People think of these in percent."""

_SCALED_UNITS = ("_ghz", "_mhz", "_mm", "_um", "_s_per_m")
"""Only in these can a slip in the unit explain a factor of a thousand."""


class Table(BaseModel):
    """A frozen TOML table with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        """Raise `KeyFault` for what the type and the bounds of each single key cannot catch."""


class KeyFault(ValueError):
    """A fault that a table finds in one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def optional(description: str, default: Any = None, **bounds: Any) -> Any:
    """The field of a key that may be left out. `bounds` are those of pydantic's `Field`."""
    return Field(default, description=description, **bounds)


def require_between(key: str, value: float | None, low: float, high: float, what: str = "") -> None:
    """Raise `KeyFault` for a value that is given and outside the range, which `what` may explain."""
    if value is not None and not low <= value <= high:
        limits = f"{low:.4g} to {high:.4g}{f' ({what})' if what else ''}"
        hint = unit_hint(value, low, high) if key.endswith(_SCALED_UNITS) else ""
        hint = percent_hint(value, low, high) if key.endswith(FRACTION_KEYS) else hint
        raise KeyFault(key, f"{value:g} is outside {limits}{hint}")


def require_rising(key: str, ends: tuple[float, float]) -> None:
    """Raise `KeyFault` for a range whose ends are swapped."""
    if ends[0] > ends[1]:
        raise KeyFault(key, f"the ends are swapped; write [{ends[1]:g}, {ends[0]:g}]")


def one_of(names: Collection[str], aliases: Mapping[str, str] | None = None) -> BeforeValidator:
    """Accept these names in any letter case and with any spaces, hyphens or underscores.

    Each of `aliases` stands for one of the names. Forms find those as the validator's `names`, and
    its `spelt` gives the usual spelling of a name or alias.
    """

    def bare(name: str) -> str:
        return re.sub(r"[\s_\-\u2010-\u2015]", "", name).lower()

    def spelt(text: str) -> str:
        return next((name for name in (*names, *(aliases or ())) if bare(name) == bare(text)), text)

    def choose(value: Any) -> str:
        meanings = {**{name: name for name in names}, **(aliases or {})}
        known, word = {bare(name): name for name in meanings}, bare(str(value)[:40])
        if isinstance(value, str) and bare(value) in known:
            return meanings[known[bare(value)]]
        # WR120 is more likely R120 with the wrong prefix than WR12 with a digit too many.
        number = word.lstrip(ascii_lowercase)
        alike = [name for name in known if number and name.lstrip(ascii_lowercase) == number]
        if len(known) <= 8:
            advice = f"choose from {', '.join(names)}"
        else:
            guesses = [known[name] for name in alike or [nearest(word, known)]]
            advice = "the nearest is " + " or ".join(
                repr(name) + (f" ({meanings[name]})" if name not in names else "")
                for name in guesses
            )
        raise ValueError(f"{str(value)[:40]!r} is not known; {advice}")

    choose.names, choose.spelt = names, spelt  # type: ignore[attr-defined]
    return BeforeValidator(choose)
