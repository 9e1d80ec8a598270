"""The files that [geometry] names. The page opens only uploads, and never a path from a spec."""

import hashlib
import re
import shutil
from pathlib import Path, PureWindowsPath
from typing import Any

from cavitas.core.errors import InputError
from cavitas.io.folders import write_atomically
from cavitas.spec import Spec
from cavitas.web.measurements import upload_name

_FOLDER = ".shapes"

_MOST_KEPT = 12
"""One for each sheet that the page can bring back, and some to spare. A job has its own copy."""


class ShapeFiles:
    """The latest uploads, each in a folder that is named by its digest. A sheet holds that key."""

    def __init__(self, home: Path) -> None:
        self._folder = home / _FOLDER

    def add(self, name: str, content: bytes) -> dict[str, str]:
        """Keep a file, and return its `name` and its `key`."""
        name = upload_name(name)
        key = hashlib.sha256(name.encode() + b"\0" + content).hexdigest()[:32]
        write_atomically(self._folder / key / "upload" / name, content)
        (self._folder / key).touch()
        kept = (each for each in self._folder.iterdir() if self.find(each.name))
        for old in sorted(kept, key=lambda each: each.stat().st_mtime)[:-_MOST_KEPT]:
            shutil.rmtree(old, ignore_errors=True)
        return {"name": name, "key": key}

    def find(self, key: Any) -> Path | None:
        """The file with this key, if it is still kept."""
        if not (isinstance(key, str) and re.fullmatch(r"[0-9a-f]{32}", key)):
            return None
        return next((self._folder / key / "upload").glob("[!.]*"), None)


def named_file(spec: Spec) -> str | None:
    """The name of the file of its [geometry], without any folder."""
    key = spec.geometry and spec.geometry.file_key
    return PureWindowsPath(getattr(spec.geometry, key)).name if key else None


def matching_file(spec: Spec, upload: Path | None) -> Path:
    """The upload. Raises `InputError` unless it is the file that the spec names."""
    assert spec.geometry is not None
    name = named_file(spec) or ""
    if upload is None or upload.name.casefold() != upload_name(name).casefold():
        other = f"; the page has {upload.name}" if upload else ""
        raise InputError(
            f"{spec.source}: geometry.{spec.geometry.file_key}: drop {name[:80]} here, "
            f"or choose it with “Open…”{other}"
        )
    return upload


def with_file(spec: Spec, path: Path) -> Spec:
    """The spec, with this file in place of the one that it names."""
    assert spec.geometry is not None and spec.geometry.file_key
    geometry = spec.geometry.model_copy(update={spec.geometry.file_key: str(path)})
    return spec.model_copy(update={"geometry": geometry})
