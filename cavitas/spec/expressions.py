"""Lengths that are linear in the parameters, such as `10 + wall/2`. They are parsed, never run."""

import math
import re
from collections.abc import Mapping

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")

CONSTANT = ""
"""The key of the constant among an expression's terms."""

Terms = dict[str, float]
"""The weight of each parameter, and the `CONSTANT`."""

_MAX_CHARACTERS, _MAX_DEPTH = 2000, 20

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|\*\*|\S", re.ASCII)


def terms_of(expression: float | str) -> Terms:
    """Raises `ValueError` for anything but numbers, names, + − * / and brackets, or if it is not linear.

    Example:
        >>> terms_of("-(gap - 3)/2")
        {'gap': -0.5, '': 1.5}
    """
    if not isinstance(expression, str):
        return {CONSTANT: expression}
    try:
        if len(expression) > _MAX_CHARACTERS:
            raise ValueError(f"has over {_MAX_CHARACTERS} characters")
        tokens = _TOKEN.findall(expression.replace("−", "-"))[::-1]
        terms = _sum(tokens, 0)
        if tokens:
            raise _unexpected(tokens[-1])
        if not all(map(math.isfinite, terms.values())):
            raise ValueError("is not finite")
    except ValueError as error:
        raise ValueError(f"{expression[:60]!r} {error}") from None
    return {name: weight for name, weight in terms.items() if weight or name == CONSTANT}


def expression_of(terms: Mapping[str, float]) -> float | str:
    """The inverse of `terms_of`."""
    products = [f"{weight:.12g}*{name}" for name, weight in terms.items() if name and weight]
    constant = float(f"{terms.get(CONSTANT, 0.0):.12g}")
    return " + ".join([*products, repr(constant)]) if products else constant


def _sum(tokens: list[str], depth: int) -> Terms:
    """The tokens are in reverse order, and are taken from the end."""
    total = _product(tokens, depth)
    while tokens and tokens[-1] in ("+", "-"):
        sign = 1 if tokens.pop() == "+" else -1
        for name, weight in _product(tokens, depth).items():
            total[name] = total.get(name, 0.0) + sign * weight
    return total


def _product(tokens: list[str], depth: int) -> Terms:
    terms = _factor(tokens, depth)
    while tokens and tokens[-1] in ("*", "/"):
        divides, other = tokens.pop() == "/", _factor(tokens, depth)
        if not divides and set(terms) == {CONSTANT}:
            terms, other = other, terms
        if set(other) != {CONSTANT}:
            verb = "divides by a parameter" if divides else "multiplies two parameters"
            raise ValueError(f"is not linear: it {verb}")
        if divides and other[CONSTANT] == 0:
            raise ValueError("divides by zero")
        factor = 1 / other[CONSTANT] if divides else other[CONSTANT]
        terms = {name: factor * weight for name, weight in terms.items()}
    return terms


def _factor(tokens: list[str], depth: int) -> Terms:
    if not tokens:
        raise ValueError("ends where a number or a name should follow")
    if depth > _MAX_DEPTH:
        raise ValueError(f"is nested over {_MAX_DEPTH} deep")
    token = tokens.pop()
    if token in ("+", "-"):
        sign = 1 if token == "+" else -1
        return {name: sign * weight for name, weight in _factor(tokens, depth + 1).items()}
    if token == "(":
        terms = _sum(tokens, depth + 1)
        if not tokens:
            raise ValueError("has a bracket that is not closed")
        if (closing := tokens.pop()) != ")":
            raise _unexpected(closing)
        return terms
    if re.match(r"\.?[0-9]", token):
        return {CONSTANT: float(token)}
    if not re.match(r"[A-Za-z_]", token):
        raise _unexpected(token)
    if tokens and tokens[-1] == "(":
        raise ValueError(f"is not linear: it calls {token[:40]}")
    return {token: 1.0}


def _unexpected(token: str) -> ValueError:
    if token in ("**", "^"):
        return ValueError("is not linear: it has a power")
    return ValueError(f"has {token[:20]!r} out of place; use numbers, parameters and + - * / ( )")
