"""The spec's fields as a form, and conversion between the form's texts and the spec's tables."""

import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import cache
from itertools import chain
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import tomli_w
from pydantic.fields import FieldInfo

from cavitas.core.errors import InputError
from cavitas.spec import Spec
from cavitas.spec.base import FRACTION_KEYS, Table
from cavitas.spec.process import Process
from cavitas.spec.topology import Coupling
from cavitas.web import typed
from cavitas.web.conditions import exclusions

Field = dict[str, Any]
"""Its `key`, `label`, `unit`, `help`, `default`, `type` and `unless`; any `choices`, `fields` or `of`."""

TEXT_TABLES = ("geometry", "parameters")
"""A spec with these is edited as text, since shapes are easier to write than to fill in."""

_UNITS = {
    "w_per_m2_k": "W/(m²·K)", "s_per_m": "S/m", "ghz": "GHz", "mhz": "MHz", "db": "dB", "mm": "mm", "um": "µm", "deg": "°",
    "ns": "ns", "ppm": "ppm/K", "c": "°C", "w": "W", "m": "m", "k": "K",
}  # fmt: skip

_CAPITALS = {"vswr": "VSWR", "trl": "TRL", "siw": "SIW", "q": "Q"}

_SPELLINGS: dict[tuple[str, ...], Callable[[str], str]] = {}
"""For each set of choices, the function that gives the usual spelling of a typed one."""


@cache
def form_fields() -> list[Field]:
    """One field for each spec table but the `TEXT_TABLES`."""
    return [field for field in _fields(Spec) if field["key"] not in TEXT_TABLES]


def _fields(table: type[Table], prefix: str = "") -> Iterator[Field]:
    for key, info in table.model_fields.items():
        suffix = next((each for each in _UNITS if key.endswith(f"_{each}")), "")
        stem = key.removesuffix(f"_{suffix}")
        words = " ".join(_CAPITALS.get(word, word) for word in stem.split("_"))
        is_plain = not info.is_required() and isinstance(info.default, str | int | float)
        yield {
            "key": key,
            "label": words[0].upper() + words[1:],
            "unit": typed.PERCENT if key in FRACTION_KEYS else _UNITS.get(suffix, ""),
            "help": info.description or "",
            "default": _text(info.default) if is_plain else "",
            "unless": exclusions(prefix + key),
            **_typed(info.annotation, info.metadata, prefix + key),
        }


def _typed(annotation: Any, metadata: list[Any], path: str) -> Field:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        more = (each.metadata if isinstance(each, FieldInfo) else [each] for each in arguments[1:])
        return _typed(arguments[0], [*metadata, *chain(*more)], path)
    if origin in (Union, UnionType):
        return _typed(next(each for each in arguments if each is not NoneType), metadata, path)
    if origin is Literal or annotation is bool:
        return {"type": "value", "choices": [_text(each) for each in arguments or (True, False)]}
    if origin is tuple:
        item = _typed(arguments[0], [], path)
        if item["type"] == "table" and arguments[0] is not Coupling:
            return {**item, "type": "rows"}
        is_pair = len(arguments) == 2 and arguments[1] is not ... and item["type"] == "value"
        return {
            "type": "pair" if is_pair else "list",
            "of": item.get("of", "names") if item["type"] == "value" else "names",
        }
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return {"type": "table", "fields": list(_fields(annotation, f"{path}."))}
    if annotation is str:
        validators = (getattr(each, "func", None) for each in metadata)
        if (chooser := next((each for each in validators if hasattr(each, "names")), None)) is None:
            return {"type": "text", "choices": []}
        _SPELLINGS[tuple(chooser.names)] = chooser.spelt
        return {"type": "text", "choices": list(chooser.names)}
    return {"type": "value", "of": "whole numbers" if annotation is int else "numbers"}


def tables_of(form: Any, fields: list[Field] | None = None) -> dict[str, Any]:
    """The spec tables for a form's texts. Blank fields are omitted."""
    return read_form(form, fields)[0]


def read_form(
    form: Any, fields: list[Field] | None = None
) -> tuple[dict[str, Any], dict[str, str]]:
    """As `tables_of`; and by key, why a text cannot be read. Such a text stays in the tables."""
    faults: dict[str, str] = {}
    return _table_of(form, fields or form_fields(), "", faults), faults


def _table_of(
    form: Any, fields: list[Field], prefix: str, faults: dict[str, str]
) -> dict[str, Any]:
    table = {}
    for field in fields:
        key = field["key"]
        written = form.get(key) if isinstance(form, dict) else None
        if (value := _value_of(written, field, prefix + key, faults)) not in (None, {}, []):
            table[key] = value
    return table


def _value_of(written: Any, field: Field, path: str, faults: dict[str, str]) -> Any:
    def read(each: Any) -> Any:
        if not (text := str(each or "").encode(errors="replace").decode().strip()):
            return None
        try:
            return _read(text, field)
        except typed.Unreadable as error:
            faults.setdefault(path, str(error))
            return text

    kind, several = field["type"], written if isinstance(written, list) else []
    if kind == "table":
        return _table_of(written, field["fields"], f"{path}.", faults)
    if kind == "rows":
        rows = enumerate(several)
        return [_table_of(row, field["fields"], f"{path}.{n}.", faults) for n, row in rows]
    if kind == "pair":
        return [value for each in several if (value := read(each)) is not None]
    return read(written)


def _read(text: str, field: Field) -> Any:
    if field["type"] == "text":
        return _spelt(text, field)
    if field["type"] == "list":
        if field["of"] == "names":
            return typed.items(text)
        return typed.numbers(text, field["unit"], whole=field["of"] == "whole numbers")
    if text in ("true", "false") and text in field.get("choices", ()):
        return text == "true"
    return typed.number(text, field["unit"])


def _spelt(text: str, field: Field) -> str:
    return _SPELLINGS.get(tuple(field["choices"]), str)(text)


def form_of(tables: Mapping[str, Any], fields: list[Field] | None = None) -> dict[str, Any]:
    """The texts of a form that gives these tables.

    Raises `InputError` for a key that the form has no field for, since an edit would lose it.
    """
    known, form = {field["key"]: field for field in fields or form_fields()}, {}
    for key, value in tables.items():
        if (field := known.get(key)) is None:
            raise InputError(f"{key[:60]}: the form has no such field")
        # Even an empty [process] asks for an ordinary finish, so it must not be left blank.
        if key == "process" and value == {}:
            value = {"temperature_c": list(Process().temperature_c)}
        form[key] = _texts_of(value, field)
    return form


def _texts_of(value: Any, field: Field) -> Any:
    kind, is_list = field["type"], isinstance(value, list)
    if kind == "table" and isinstance(value, dict):
        return form_of(value, field["fields"])
    if kind == "rows" and is_list and all(isinstance(row, dict) for row in value):
        return [form_of(row, field["fields"]) for row in value]
    if kind == "pair" and is_list and len(value) <= 2:
        return [_text(each) for each in value]
    if kind == "list" and is_list:
        return ", ".join(map(_toml, value))
    if kind == "list" and field["of"] == "names" and isinstance(value, str):
        return value
    if kind == "text" and isinstance(value, str):
        return _spelt(value, field)
    if field["unit"] == typed.PERCENT and type(value) in (int, float) and 0 <= value <= 1:
        return f"{(Decimal(str(value)) * 100).normalize():f} %"
    if kind in ("text", "value") and not isinstance(value, list | dict):
        return _text(value)
    raise InputError(f"{field['key']}: does not fit its field in the form")


def _text(value: Any) -> str:
    return value if isinstance(value, str) else _toml(value)


def _toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(_line(*each) for each in value.items())} }}"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _line(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def toml_of(tables: Mapping[str, Any]) -> str:
    """The text of a spec, with short lists on one line, as people write them."""
    lines = []
    headed = (
        [(f"[[{name}]]", row) for row in own] if isinstance(own, list) else [(f"[{name}]", own)]
        for name, own in tables.items()
    )
    for heading, table in chain(*headed):
        lines += ["", heading]
        for key, value in table.items():
            if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
                lines += [f"{key} = [", *(f"  {_toml(row)}," for row in value), "]"]
            else:
                lines.append(_line(key, value))
    return "\n".join([*lines[1:], ""])
