"""A data sheet as the page holds it: its form, its TOML, its errors and its preview."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

import cavitas
from cavitas.core.errors import InputError
from cavitas.kinds.hybrids import HYBRID, with_shapes
from cavitas.spec import naming
from cavitas.spec.reader import faults_in, parse_toml
from cavitas.spec.usage import check_keys
from cavitas.web.faults import form_fault, text_fault
from cavitas.web.form import TEXT_TABLES, form_of, read_form, toml_of
from cavitas.web.pictures import preview_picture
from cavitas.web.shape_files import matching_file, named_file
from cavitas.web.shape_pictures import file_picture, shape_picture

_SOURCE = "spec"

_DRAWING, _THREADS = threading.Lock(), ThreadpoolController()
"""matplotlib is not thread-safe, and finding the BLAS pools on every keystroke would be slow."""


def checked(text: str, source: str = _SOURCE) -> "cavitas.Spec":
    """The spec in this TOML. Raises `InputError` if the page cannot take it."""
    tables = parse_toml(text, source)
    if "sweep" in tables:
        raise InputError(f"{source}: [sweep]: is for `cavitas batch`, on the command line")
    return cavitas.parse_spec(tables, source)


def from_form(form: Any) -> dict[str, Any]:
    """The TOML of a form, and its `faults` or else its `preview`."""
    tables, unread = read_form(form)
    text = toml_of(tables)
    is_begun = tables.keys() & {"requirements", "response", "dimensions"}
    messages, shown = _faults_or_preview(tables, text) if is_begun else ([], {})
    # Why a text cannot be read says more than the spec's complaint that it is a text.
    keys = tuple(f"{key}{mark}" for key in unread for mark in ":.")
    others = [each for each in messages if not each.startswith(keys)]
    messages = [*(f"{key}: {words}" for key, words in unread.items()), *others]
    answer = {"toml": text, "faults": [form_fault(each) for each in messages]}
    return answer if messages else answer | shown


def from_toml(text: str, shape_file: Path | None = None) -> dict[str, Any]:
    """As `from_form`, for TOML. Its `form` is added, unless that cannot represent all the text.

    `shape_file` is the upload that goes with the sheet.
    """
    if not text.strip():
        return {"toml": text, "faults": [], "form": {}}
    try:
        tables = parse_toml(text, _SOURCE)
        if tables.keys() & {*TEXT_TABLES}:
            messages, shown = _of_given_part(checked(text), shape_file)
            return {"toml": text, "faults": [text_fault(each, text) for each in messages], **shown}
        messages, shown = _faults_or_preview(tables, text)
        form = form_of(tables)
    except InputError as error:
        faults = [text_fault(_refusal(text) or _message(error), text)]
        return {"toml": text, "faults": faults}
    return {"toml": text, "faults": [form_fault(each) for each in messages], "form": form, **shown}


def _faults_or_preview(tables: dict[str, Any], text: str) -> tuple[list[str], dict[str, Any]]:
    if "sweep" not in tables and (faults := faults_in(tables)):
        return faults, {}
    try:
        if (spec := checked(text)).is_given:
            return _of_given_part(spec)
        with _DRAWING, _THREADS.limit(limits=1):
            is_hybrid = spec.topology.kind == HYBRID.name
            picture = shape_picture(with_shapes(spec)) if is_hybrid else preview_picture(spec)
        if "fault" in picture:
            raise InputError(picture["fault"])
    except InputError as error:
        return [_message(error)], {}
    return [], {"preview": picture, "complete": bool(spec.waveguide or spec.siw)}


def _of_given_part(
    spec: "cavitas.Spec", shape_file: Path | None = None
) -> tuple[list[str], dict[str, Any]]:
    """A shape that is refused is shown too. `complete` and `solvable` say which jobs it can have."""
    if named_file(spec):
        picture = file_picture(spec, matching_file(spec, shape_file))
    else:
        with _DRAWING, _THREADS.limit(limits=1):
            picture = shape_picture(spec)
    shown: dict[str, Any] = {"preview": picture if "image" in picture else None, "given": True}
    if "fault" in picture:
        return [picture["fault"].removeprefix(f"{_SOURCE}: ")], shown
    with naming(spec):
        check_keys(spec, "simulate")
    with suppress(InputError):
        check_keys(spec, "design")
        shown["complete"] = True
    return [], shown | {"solvable": True}


def _refusal(text: str) -> str:
    """What the command line would say of this TOML; empty if it takes it."""
    try:
        checked(text)
    except InputError as error:
        return _message(error)
    return ""


def _message(error: InputError) -> str:
    return str(error).removeprefix(f"{_SOURCE}: ")
