"""Numbers and lists as people type them: with a decimal comma, a unit or a percent sign.

A text that has two readings is never guessed at. It raises `Unreadable`, with a question.
"""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from cavitas.core.errors import InputError
from cavitas.spec.toml_limits import check_toml_limits

PERCENT = "%"
"""The unit of a field whose key holds a fraction."""

_FAMILIES: tuple[Mapping[str, str], ...] = (
    {"GHz": "1e9", "MHz": "1e6", "kHz": "1e3", "Hz": "1"},
    {"mm": "1", "µm": "1e-3", "um": "1e-3", "micron": "1e-3", "microns": "1e-3", "cm": "10",
     "m": "1e3", "km": "1e6", "in": "25.4", "inch": "25.4", '"': "25.4", "mil": "0.0254",
     "mils": "0.0254", "thou": "0.0254", "ft": "304.8"},
    {"W": "1", "kW": "1e3", "MW": "1e6", "mW": "1e-3"},
    {"ns": "1", "ps": "1e-3", "µs": "1e3", "us": "1e3"},
    {"S/m": "1", "MS/m": "1e6"},
    {"dB": "1", "dBc": "1"},
    {"°": "1", "deg": "1", "degrees": "1"},
    {"°C": "1", "C": "1", "°": "1", "degC": "1"},
    {"ppm/K": "1", "ppm/°C": "1", "ppm/C": "1", "ppm": "1"},
    {PERCENT: "1", "percent": "1"},
    {"": "1", ":1": "1"},
)  # fmt: skip
"""Units that convert into each other, each with its size. The last is that of a ratio."""

_NUMBER = re.compile(r"([-+]?[.,]?\d[\d.,_ ]{0,40}(?:[eE][-+]?\d{1,3})?)(\D.*)?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([, _])\d{3}(\1\d{3})*(\.\d*)?")
_DIGITS = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)")
_BARE_WORD = re.compile(r'"(?:\\.|[^"\\])*"|\'[^\']*\'|([^\s,;\[\]{}=][^,;\[\]{}=]*+)(?!=)')

_SIGNIFICANT = 12
"""Digits that are kept of a converted value. No measure has more, and a float shows them exactly."""


class Unreadable(ValueError):
    """A text that is no number, or that may mean more than one thing."""


def number(text: str, unit: str = "") -> int | float:
    """The value in `unit`, or for `PERCENT` as a fraction.

    Example:
        >>> number("11,2", "GHz"), number("150 MHz", "GHz"), number("95", PERCENT)
        (11.2, 0.15, 0.95)
    """
    if not (found := _NUMBER.fullmatch(_plain(text).removeprefix("±").removeprefix("+/-").strip())):
        raise Unreadable(_not_a_number(text, unit))
    digits, _, exponent = found[1].strip().lower().partition("e")
    own = (found[2] or "").replace(" ", "")
    value = Decimal(f"{_with_point(digits.strip(), text, unit)}e{exponent or 0}")
    factor = _factor(own, unit, text)
    if unit == PERCENT and (own or value > 1):
        factor /= 100
    elif unit == PERCENT and value == 1:
        raise Unreadable("is 1 % meant, or 100 %? Add the percent sign")
    if factor == 1:
        return (
            int(value) if re.fullmatch(r"[-+]?\d{1,15}", digits) and not exponent else float(value)
        )
    return float(f"{value * factor:.{_SIGNIFICANT}g}")


def numbers(text: str, unit: str = "", whole: bool = False) -> list[int | float]:
    """The items between commas, semicolons or spaces. A unit at the end alone holds for all.

    Example:
        >>> numbers("2,5; 3", "mm"), numbers("10800, 11200 MHz", "GHz")
        ([2.5, 3], [10.8, 11.2])
    """
    plain = _plain(text).strip("[] ")
    items: list[str] = []
    for piece in filter(None, re.split(r"\s*;\s*|\s*,(?:\s+|$)|\s+(?=[-+.\d])", plain)):
        decimal = None if whole else re.fullmatch(r"([-+]?\d+),(\d+)([^\d.,][^,]*)?", piece)
        if decimal and ";" not in plain:
            first, second = decimal[1], decimal[2]
            raise Unreadable(
                f"is {first},{second} one number or two? Write {first}.{second}, or {first}; {second}"
            )
        items += [piece] if decimal else filter(None, piece.split(","))
    units = [found[2] if (found := _NUMBER.fullmatch(item)) else None for item in items]
    if len(units) > 1 and units[-1] and not any(units[:-1]):
        items[:-1] = [item + units[-1] for item in items[:-1]]
    return [number(item, unit) for item in items]


def items(text: str) -> list[Any]:
    """A list of names, or of groups in brackets. Names need no quotes.

    Example:
        >>> items("[in, 1, .5], [1, out]")
        [['in', 1, 0.5], [1, 'out']]
    """

    def quoted(found: re.Match[str]) -> str:
        if (word := (found[1] or "").strip()) in ("", "true", "false"):
            return found[0]
        plain = _plain(word)
        if re.fullmatch(r"-?(0|[1-9]\d*)", plain):
            return plain
        is_decimal = re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=e))(e[-+]?\d+)?", plain, re.I)
        return repr(float(plain)) if is_decimal else f"'{word}'"

    try:
        check_toml_limits(toml := f"value = [{_BARE_WORD.sub(quoted, text)}]", "the list")
        (value,) = tomllib.loads(toml).values()
    except (ValueError, InputError):
        raise Unreadable("put commas between the items, and close each bracket") from None
    return value


def _plain(text: str) -> str:
    """Without the minus signs, wide digits and narrow spaces that come with pasted text."""
    text = unicodedata.normalize("NFKC", text).translate(str.maketrans("−–μ”", '--µ"'))
    return " ".join(text.split())


def _with_point(digits: str, text: str, unit: str) -> str:
    """The digits with a decimal point, and no separators of thousands."""
    if grouped := _THOUSANDS.fullmatch(digits):
        joined = digits.replace(grouped[1], "")
        if grouped[1] == "," and not (grouped[2] or grouped[3]):
            decimal = digits.replace(",", ".")
            raise Unreadable(f"is {decimal} meant, or {joined}? Write one of these")
        return joined
    if not _DIGITS.fullmatch(digits):
        raise Unreadable(_not_a_number(text, unit))
    return digits.replace(",", ".")


def _factor(own: str, unit: str, text: str) -> Decimal:
    """From the unit that was typed to the field's. Letter case counts only where it must."""
    if not own:
        return Decimal(1)
    sizes = next(each for each in _FAMILIES if unit in each)
    alike = [own] if own in sizes else [name for name in sizes if name.lower() == own.lower()]
    if len(alike) > 1:
        raise Unreadable(f"is {' meant, or '.join(alike)}? Mind the capitals")
    if not alike:
        raise Unreadable(_not_a_number(text, unit))
    return Decimal(sizes[alike[0]]) / Decimal(sizes[unit])


def _not_a_number(text: str, unit: str) -> str:
    return f"must be a number{f' in {unit}' if unit else ''}, not “{text[:40]}”"
