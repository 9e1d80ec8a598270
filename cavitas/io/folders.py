"""Writing results: whole or not at all, and never over someone else's files."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cavitas.core.errors import InputError
from cavitas.core.process import uninterrupted

REPORT = "report.json"
REPORT_FORMAT = 1
GENERATOR = "cavitas"


def check_folder(folder: Path, command: str, names: Iterable[str]) -> set[str]:
    """Raise `InputError` unless `command` may write these files; return the files it replaces.

    A file is ours if the folder's report.json lists it. A command replaces only its own kind of
    result, or a circuit from `synth`.
    """
    _check_writable(folder)
    earlier, ours = _earlier_result(folder)
    if earlier not in (None, command, "synth"):
        raise InputError(
            f"{folder}: holds the result of `cavitas {earlier}`; choose another folder"
        )
    for name in names:
        path = folder / name
        if os.path.lexists(path) and name not in ours:
            raise InputError(f"{path}: exists and is not from cavitas; choose another folder")
    return ours


@contextmanager
def staged_folder(folder: Path, command: str) -> Iterator[Path]:
    """A scratch folder whose files replace the earlier result once the block has succeeded."""
    check_folder(folder, command, [REPORT])
    with _as_input_error(folder):
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".cavitas-", dir=folder))
        try:
            yield stage
            names = staged_names(stage)
            stale = check_folder(folder, command, names) - set(names)
            with uninterrupted():
                # The report goes first: if we are killed now, it already claims every file.
                for name in sorted(names, key=lambda name: name != REPORT):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (stage / name).replace(folder / name)
                for name in stale:
                    (folder / name).unlink(missing_ok=True)
                    for parent in Path(name).parents[:-1]:
                        with suppress(OSError):
                            (folder / parent).rmdir()
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if created:
                with suppress(OSError):
                    folder.rmdir()


def write_texts(folder: Path, texts: Mapping[str, str]) -> None:
    """Write files by relative path, inside a scratch folder."""
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def write_index(stage: Path, command: str, data: Mapping[str, Any]) -> None:
    """Write report.json, last of all, since it lists the files that are ours."""
    head = {"format": REPORT_FORMAT, "generator": GENERATOR, "command": command}
    report = {**head, **data, "files": [*staged_names(stage), REPORT]}
    (stage / REPORT).write_text(
        json.dumps(report, indent=1, allow_nan=False) + "\n", encoding="utf-8"
    )


def staged_names(stage: Path) -> list[str]:
    """The files in a scratch folder, as report.json lists them."""
    return sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())


def check_file(path: Path, signature: str) -> None:
    """Raise `InputError` unless the file is new, empty, or begins with `signature`."""
    _check_writable(path.parent)
    if os.path.lexists(path):
        mark = signature.encode()
        with suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    if file.read(len(mark)).replace(b"\r", b"") in (b"", mark):
                        return
        raise InputError(
            f"{path}: exists and is not from cavitas, or was edited; choose another name"
        )


def write_file(path: Path, text: str, signature: str) -> None:
    """Write one file atomically, over nothing but a file that begins with `signature`."""
    check_file(path, signature)
    write_atomically(path, text.encode())


def write_atomically(path: Path, data: bytes) -> None:
    """The file appears whole, by a rename."""
    with _as_input_error(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cavitas-", dir=path.parent) as stage:
            draft = Path(stage) / "draft"
            draft.write_bytes(data)
            draft.replace(path)


def _earlier_result(folder: Path) -> tuple[str | None, set[str]]:
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        report = json.loads((folder / REPORT).read_bytes())
        if report["generator"] == GENERATOR:
            files = {name: folder / name for name in (*report["files"], REPORT)}
            return str(report["command"]), {
                name
                for name, path in files.items()
                if path.parent.resolve().is_relative_to(folder.resolve()) and not path.is_dir()
            }
    return None, set()


def _check_writable(folder: Path) -> None:
    with _as_input_error(folder):
        existing = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir():
            raise InputError(f"{existing}: is not a folder")
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
