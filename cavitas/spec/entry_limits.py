"""[[requirements.limits]]: limits on any entry of S, or on the ratio of two."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictFloat

from cavitas.spec.base import KeyFault, Pair, Table, optional, require_between, require_rising

BOUNDS = ("min_db", "max_db", "min_deg", "max_deg", "delay_variation_ns")

DEEP_DB = -6.0
"""Under this level, an upper bound alone is a match, an isolation or a rejection."""

_ENTRY = re.compile(r"S(?:([1-9])([1-9])|\(?([1-9]\d?)[,_]([1-9]\d?)\)?)", re.ASCII)


def _entries(written: Any) -> list[tuple[int, int]]:
    text = re.sub(r"\s", "", str(written)).upper()
    found = [_ENTRY.fullmatch(each) for each in text.split("/")]
    ports = [[int(port) - 1 for port in each.groups() if port] for each in found if each]
    if not len(ports) == len(found) <= 2:
        examples = '"S21", "S10,2" or "S31/S21"'
        raise ValueError(f"{str(written)[:40]!r} is not an entry or a ratio, such as {examples}")
    if len(ports) == 2 and sorted(ports[0]) == sorted(ports[1]):
        raise ValueError(f"{text} is always 1")
    return [(out, into) for out, into in ports]


def _name(written: Any) -> str:
    _entries(written)
    return re.sub(r"\s", "", str(written)).upper()


class EntryLimit(Table):
    """Bounds on one entry of S, or on a ratio, at every frequency of a range."""

    s: Annotated[str, BeforeValidator(_name)] = Field(description="Such as S11, S10,2 or S31/S21")
    range_ghz: Pair = Field(description="The lowest and the highest frequency")
    min_db: StrictFloat | None = optional("The lowest level; a loss is negative", ge=-150, le=150)
    max_db: StrictFloat | None = optional("The highest level", ge=-150, le=150)
    min_deg: StrictFloat | None = optional("The lowest phase", ge=-360, le=360)
    max_deg: StrictFloat | None = optional("The highest phase", ge=-360, le=360)
    delay_variation_ns: StrictFloat | None = optional(
        "Of the group delay, peak to peak", gt=0, le=1e4
    )

    @property
    def entries(self) -> list[tuple[int, int]]:
        """The entry and any divisor, each as (out, in), counted from 0."""
        return _entries(self.s)

    @property
    def is_deep(self) -> bool:
        """Whether its level need only stay under a low bound."""
        return self.min_db is None and self.max_db is not None and self.max_db <= DEEP_DB

    def _check(self) -> None:
        require_rising("range_ghz", self.range_ghz)
        for end in self.range_ghz:
            require_between("range_ghz", end, 0.001, 2200)
        if all(getattr(self, key) is None for key in BOUNDS):
            raise KeyFault("max_db", f"is missing; give it, or one of {', '.join(BOUNDS[::2])}")
        for unit in ("db", "deg"):
            low, high = getattr(self, f"min_{unit}"), getattr(self, f"max_{unit}")
            if low is not None and high is not None and low >= high:
                raise KeyFault(f"min_{unit}", f"{low:g} must be under max_{unit}, {high:g}")
        for key in ("min_db", "max_db") if len(self.entries) == 1 else ():
            if (level := getattr(self, key) or 0) > 0:
                raise KeyFault(key, f"a passive {self.s} is under 0 dB; is {-level:g} meant?")
        self._check_phase()
        if self.delay_variation_ns and self.range_ghz[0] == self.range_ghz[1]:
            raise KeyFault("delay_variation_ns", "needs a range, not one frequency")

    def _check_phase(self) -> None:
        if self.min_deg is not None and self.max_deg is not None:
            if self.max_deg - self.min_deg >= 360:
                raise KeyFault("max_deg", "every phase lies within a whole turn")
            return
        for key in ("min_deg", "max_deg"):
            require_between(key, getattr(self, key), -180, 180, "as phases are, with one bound")
