"""Guesses at what a user meant, for error messages."""

import difflib
from collections.abc import Iterable


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that is most like this one."""

    def likeness(name: str) -> float:
        shared = difflib.SequenceMatcher(None, word.lower(), name.lower()).ratio()
        return shared + 0.15 * (len(name) == len(word))

    return max(known, key=likeness)


def unit_hint(value: float, low: float, high: float) -> str:
    """A question to add to a range error, if a slip in the unit would explain the value."""
    for factor in (1e-3, 1e3, 1e-6, 1e6, 1e-9):
        if low <= value * factor <= high:
            return f"; is the unit wrong, and {value * factor:.6g} meant?"
    return ""


def percent_hint(value: float, low: float, high: float) -> str:
    """As `unit_hint`, for a fraction that may have been written as a percentage."""
    return (
        f"; is {value:g} %, which is {value / 100:.6g}, meant?"
        if low <= value / 100 <= high
        else ""
    )


def capitalised(words: str) -> str:
    """With a capital at the start, and the rest as it is."""
    return words[:1].upper() + words[1:]
