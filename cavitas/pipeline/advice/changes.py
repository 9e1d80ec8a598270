"""Changes to the tables of a spec, and their text as it is pasted there."""

import copy
import json
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import LENGTH, MASS, POWER, RISE, SIZES
from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.stopband import Rejection
from cavitas.spec.requirements import Requirements
from cavitas.spec.response import Accept

Tables = dict[str, Any]
"""A spec as `parse_spec` takes it."""

_SPEC_KEYS = {
    POWER.key: "power_w",
    RISE.key: "max_rise_k",
    LENGTH.key: "max_length_mm",
    MASS.key: "max_mass_g",
}
_AXES = {figure.key: axis for axis, figure in enumerate(SIZES)}

_LEAST_REJECTION_DB = 1.0
"""A stop band with less is left out."""


@dataclass(frozen=True)
class Change:
    """A new value for one key; None leaves the key out. `channel` counts [[requirements.channels]] from 1."""

    table: str
    key: str
    value: Any
    channel: int | None = None

    @property
    def place(self) -> str:
        """Where it is pasted."""
        if self.channel:
            return f"channel {self.channel} of [[{self.table}.channels]]"
        return f"[{self.table}]"

    def __str__(self) -> str:
        return f"no {self.key}" if self.value is None else f"{self.key} = {_toml(self.value)}"


@dataclass(frozen=True)
class Remedy:
    """Changes that together make a missed spec met. `str` gives them as they are pasted."""

    changes: tuple[Change, ...]

    @classmethod
    def between(cls, before: Tables, after: Tables) -> "Remedy":
        """The changes that turn the first spec into the second."""
        changed = (name for name in after if after[name] != before.get(name))
        by_table = (_differences(name, before.get(name, {}), after[name]) for name in changed)
        found = [change for own in by_table for change in own]
        return cls(tuple(sorted(found, key=lambda each: (each.table, each.channel or 0))))

    def to_json(self) -> dict[str, Any]:
        """As report.json lists it."""
        return {"text": str(self), "changes": [asdict(each) for each in self.changes]}

    def __str__(self) -> str:
        groups = groupby(self.changes, lambda each: each.place)
        return ", with ".join(f"{' and '.join(map(str, own))} in {place}" for place, own in groups)


def with_keys(tables: Tables, table: str, **values: Any) -> Tables:
    """A copy with these keys of one table set, or left out where the value is None."""
    own = {**tables.get(table, {}), **values}
    return {**tables, table: {key: value for key, value in own.items() if value is not None}}


def with_tables(tables: Tables, changes: Tables) -> Tables:
    """`with_keys` for several tables."""
    for table, values in changes.items():
        tables = with_keys(tables, table, **values)
    return tables


def with_limits(tables: Tables, figures: list[Figure]) -> Tables:
    """A copy in which each of these figures' values is a limit, as far as the spec has a key for it."""
    tables = copy.deepcopy(tables)
    sheet = tables.get("requirements")
    for figure in figures:
        value, key = figure.value, _SPEC_KEYS.get(figure.key, figure.key)
        if sheet is None:
            for point in tables["response"]["rejection"] if key == Rejection.key else ():
                point["level_db"] = rounded(point["level_db"] + value, down=True)
            if key in Accept.model_fields:
                tables["accept"][key] = rounded(value, figure.floor)
            continue
        own = sheet
        if channel := re.fullmatch(r"channel_(\d+)_(.+)", key):
            own, key = sheet["channels"][int(channel[1]) - 1], channel[2]
        if limit := re.fullmatch(r"limit_(\d+)_(.+)", key):
            sheet["limits"][int(limit[1]) - 1][limit[2]] = rounded(value, figure.floor)
        elif stopband := re.fullmatch(r"rejection_(\d+)_db", key):
            own["stopbands"][int(stopband[1]) - 1]["rejection_db"] = rounded(value, down=True)
        elif key in _AXES:
            sheet["max_size_mm"] = [*sheet["max_size_mm"]]
            sheet["max_size_mm"][_AXES[key]] = rounded(value, down=False)
        elif key == ReturnLoss.key and "vswr" in sheet:
            sheet["vswr"] = rounded(1 / math.tanh(max(value, 0.1) * math.log(10) / 40), down=False)
        elif key in Requirements.model_fields:
            own[key] = rounded(value, figure.floor)
    for own in (sheet, *sheet.get("channels", ())) if sheet else ():
        own["stopbands"] = [s for s in own["stopbands"] if s["rejection_db"] >= _LEAST_REJECTION_DB]
    return tables


def rounded(value: float, down: bool, digits: int = 3) -> float:
    """To so many significant digits, toward the side that is met."""
    step = 10.0 ** (math.floor(math.log10(max(abs(value), 1e-3))) + 1 - digits)
    return float(f"{(math.floor if down else math.ceil)(round(value / step, 6)) * step:.6g}")


def is_no_larger(first: Tables, second: Tables, written: Tables) -> bool:
    """Whether the first spec is nowhere further from what was written than the second."""
    one, other, own = (dict(_leaves(each)) for each in (first, second, written))

    def no_further(path: str) -> bool:
        a, b, origin = one.get(path), other.get(path), own.get(path)
        if all(isinstance(each, int | float) for each in (a, b, origin)):
            return abs(a - origin) <= abs(b - origin)  # type: ignore[operator]
        return a in (origin, b)

    return all(map(no_further, {*one, *own}))


def _leaves(item: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict | list):
        for key, own in item.items() if isinstance(item, dict) else enumerate(item):
            yield from _leaves(own, f"{path}.{key}")
    else:
        yield path, item


def _differences(
    table: str, before: Tables, after: Tables, channel: int | None = None
) -> Iterator[Change]:
    for key in dict.fromkeys([*after, *before]):
        if (table, key) == ("requirements", "channels"):
            for number, pair in enumerate(zip(before[key], after[key], strict=True), start=1):
                yield from _differences(table, pair[0], pair[1], number)
        elif before.get(key) != after.get(key):
            yield Change(table, key, after.get(key), channel)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(own)}' for key, own in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value)
