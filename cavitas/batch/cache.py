"""Finished jobs, by the hash of their task. Any number of batches may share one cache."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from cavitas.batch.task import Files
from cavitas.core.errors import InputError
from cavitas.io.folders import REPORT, write_atomically

_MAX_BYTES = 2_000_000_000


@dataclass(frozen=True)
class Cache:
    """A folder of zip files. Each appears whole, by a rename, and carries its own checksums."""

    folder: Path

    def get(self, key: str) -> Files | None:
        """The files of a finished job; or None if there are none, or they are damaged."""
        try:
            with zipfile.ZipFile(self.folder / f"{key}.zip") as archive:
                entries = archive.infolist()
                if (
                    archive.comment != key.encode()
                    or sum(e.file_size for e in entries) > _MAX_BYTES
                ):
                    return None
                files = {entry.filename: archive.read(entry) for entry in entries}
            listed = set(json.loads(files[REPORT])["files"])
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            return None
        # Read as Windows does, which parts names at either slash and knows drives.
        paths = map(PureWindowsPath, files)
        inside = not any(path.anchor or ".." in path.parts for path in paths)
        return files if inside and listed == set(files) else None

    def put(self, key: str, files: Files) -> None:
        """Store a finished job."""
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.comment = key.encode()
            for name, data in files.items():
                archive.writestr(name, data)
        try:
            write_atomically(self.folder / f"{key}.zip", packed.getvalue())
        except InputError:
            # Windows will not replace an entry that another batch is reading.
            if self.get(key) is None:
                raise
