"""From a TOML file or a dictionary to a `Spec`, with errors that name the file and key."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from cavitas.core.errors import InputError, SpecError
from cavitas.core.hints import nearest
from cavitas.io.text_files import read_text
from cavitas.spec.base import KeyFault, Table
from cavitas.spec.given import Parameter
from cavitas.spec.shape_functions import ShapeFunction, linearised
from cavitas.spec.tables import Spec
from cavitas.spec.toml_limits import MAX_FAULTS, check_toml_limits

MAX_SPEC_BYTES = 1_000_000

_RULES = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "finite_number": "must be a finite number",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list such as [1.0, 2.0]",
    "string_type": "must be a name in quotes",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "literal_error": "must be {expected}",
    "greater_than": "must be more than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length}",
    "string_too_short": "must have {min_length} or more characters",
    "string_too_long": "must have at most {max_length} characters",
}
"""By pydantic's name for a fault, with the fields of its context."""

_ROWS = {
    "channels": "channel", "stopbands": "stop band", "rejection": "point", "paths": "path",
    "limits": "limit", "shapes": "shape",
}  # fmt: skip
"""What one entry of these lists is called."""

_PARAMETERS = TypeAdapter(dict[str, dict[str, Parameter]], config={"defer_build": True})


def load_spec(path: str | PathLike[str]) -> Spec:
    """Read a spec file.

    Args:
        path: TOML, of up to 1 MB.

    Raises:
        InputError: It is not a valid spec. The message names the file, the key and the cause.

    Example:
        >>> import cavitas
        >>> cavitas.load_spec(cavitas.write_example("four_port"))
        <Spec: four_port, 11 GHz, 150 MHz, WR75>
    """
    tables = read_tables(path)
    if "sweep" in tables:
        raise InputError(f"{path}: [sweep]: is for `cavitas batch`")
    return parse_spec(tables, str(path))


def read_tables(path: str | PathLike[str]) -> dict[str, Any]:
    """The TOML of a spec file, not yet checked."""
    return parse_toml(read_text(Path(path), MAX_SPEC_BYTES), path)


def parse_toml(text: str, path: str | PathLike[str]) -> dict[str, Any]:
    """The tables in the text of a spec, which messages call by this path."""
    check_toml_limits(text, str(path))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""
        if re.search("escape|hex value", str(error), re.IGNORECASE):
            hint = "; write a path with / in place of \\"
        raise InputError(f"{path}: is not valid TOML: {str(error)[:200]}{hint}") from error
    if not tables:
        raise InputError(f"{path}: is empty; `cavitas init filter` writes an example")
    return tables


def find_key(name: str, tables: Mapping[str, Any], source: str) -> tuple[str, ...]:
    """The table and key that a [sweep] names, as `table.key` or, where that is clear, as `key`."""
    present = {name: table for name, table in tables.items() if isinstance(table, dict)}
    known = [path for path in _keys(Spec, ()) if len(path) == 2 and path[0] != "parameters"]
    known += [("parameters", key) for key in present.get("parameters", ())]
    found = [path for path in known if name in (".".join(path), path[1])]
    rivals = ("response", "accept") if "requirements" in present else ("requirements",)
    found = [path for path in found if path[0] not in rivals] or found
    found = [path for path in found if path[0] in present] or found
    found = [path for path in found if path[1] in present.get(path[0], ())] or found
    if len(found) == 1:
        return found[0]
    dotted = [".".join(path) for path in found or known]
    if found:
        cause = f"may mean {' or '.join(dotted)}"
    else:
        cause = f"unknown key; the nearest known one is {nearest(name[:60], dotted)}"
    raise InputError(f"{source}: sweep.{name[:60]}: {cause}")


def parse_spec(
    tables: Mapping[str, Any], source: str = "spec", shapes: ShapeFunction | None = None
) -> Spec:
    """Make a spec from nested dictionaries laid out like the TOML file.

    Args:
        tables: The tables by name.
        source: What messages call the spec. Files that it names lie relative to this.
        shapes: In place of `geometry.shapes`, a function that takes each parameter by its name and
            returns that list, with numbers. It need not be linear.

    Example:
        >>> response = {"center_ghz": 9.4, "bandwidth_mhz": 200, "return_loss_db": 22}
        >>> parse_spec({"response": response, "topology": {"order": 5}, "waveguide": {"size": "WR90"}})
        <Spec: filter, 9.4 GHz, 200 MHz, WR90>
    """
    try:
        if shapes:
            starts = _PARAMETERS.validate_python({"parameters": tables.get("parameters", {})})
            values = {name: each.start for name, each in starts["parameters"].items()}
            geometry = {**tables.get("geometry", {}), "shapes": linearised(shapes, values)}
            tables = {**tables, "geometry": geometry}
        spec = Spec.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also leaves a required one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(first)}") from None
    spec._source, spec._shape_function = source, shapes
    return spec


def faults_in(tables: Mapping[str, Any]) -> list[str]:
    """All that `parse_spec` would find at once, each as `table.key: cause`.

    An entry of a list has its place in the key, counted from 0: `requirements.stopbands.1.range_ghz`.
    """
    try:
        Spec.model_validate(tables)
    except ValidationError as error:
        return [_describe(fault, places=True) for fault in error.errors()[:MAX_FAULTS]]
    return []


@contextmanager
def naming(spec: Spec) -> Iterator[None]:
    """Put the spec's file before any `SpecError` from the block.

    A data sheet has no [response], so a fault in its chosen prototype is put on the key that led to it.
    """
    try:
        yield
    except SpecError as error:
        key, sheet = error.key, spec.requirements
        if sheet and key.startswith("response."):
            key = "topology.section" if key == "response.zeros_ghz" else sheet.passband_key
        raise InputError(f"{spec.source}: {key}{error.cause}") from None


def _describe(fault: ErrorDetails, places: bool = False) -> str:
    names = [part for part in fault["loc"] if isinstance(part, str)]
    keys = list(map(str, fault["loc"] if places else names))
    kind, cause = fault["type"], fault.get("ctx", {}).get("error")
    if kind == "extra_forbidden":
        message = f"unknown key; {_suggestion(names)}"
    elif kind == "missing":
        message = "is missing" if isinstance(fault["loc"][-1], str) else "needs two values"
    elif cause is not None:
        keys += [cause.key] if isinstance(cause, KeyFault) else []
        message = str(cause)
    else:
        rule = _RULES[kind].format(**fault.get("ctx", {})) if kind in _RULES else fault["msg"]
        given = fault["input"]
        if kind in ("too_short", "too_long"):
            given = fault["ctx"].get("actual_length")
        message = f"{rule.replace('Input should', 'must')}, not {_shown(given)}"
    steps = () if places else pairwise(fault["loc"])
    if rows := [f"{_ROWS[key]} {n + 1}" for key, n in steps if key in _ROWS and isinstance(n, int)]:
        message += f" (in {', '.join(rows)})"
    path = ".".join(key[:60] if key.isprintable() else repr(key[:60]) for key in keys)
    return f"{path}: {message}"


def _shown(value: Any) -> str:
    """A value as a spec's author would call it."""
    if isinstance(value, list | tuple | dict):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, str):
        return f"the text {value!r:.40}"
    return f"{str(value).lower():.40}"


def _suggestion(keys: Sequence[str]) -> str:
    *tables, key = keys
    tables = tables[:1] if tables[:1] == ["parameters"] else tables
    known = list(_keys(Spec, ()))
    for path in known:
        if path[-1] == key and len(path) > 1:
            return f"it belongs in [{'.'.join(path[:-1])}]"
    siblings = [path[-1] for path in known if list(path[:-1]) == tables]
    return f"the nearest known one is {nearest(key[:60], siblings)}"


def _keys(annotation: Any, prefix: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """The path of every key under a table, or under the tables in a union or list."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        for name, field in annotation.model_fields.items():
            yield (*prefix, name)
            yield from _keys(field.annotation, (*prefix, name))
    for argument in get_args(annotation):
        yield from _keys(argument, prefix)
