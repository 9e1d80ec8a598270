"""The files of one job. Its state is read from them, so it survives a restart of the server."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cavitas.core.errors import InputError
from cavitas.io.folders import REPORT, read_report, remove_result, write_atomically

DESIGN, SIMULATE, COMPARE, TUNE = "design", "simulate", "compare", "tune"

_STATE_FILES = ("progress", "picture", "curves", "outcome", "task")
"""The task comes last, so that a job stays in the list until all of it is removed."""


@dataclass(unsafe_hash=True)
class JobFolder:
    """A folder of JSON files: `task` (what to do), `progress`, and `outcome` (how it ended).

    A finished design also has `curves`, for overlay on other designs.

    Attributes:
        spec: The spec file of a design or a simulation.
        uploads: The folder of its measured files, or of the file that its spec names.
        result: The output folder, as the command line would write it.
        scratch: Where its solvers keep their temporary files.
        log: What its process printed.
    """

    path: Path

    def __post_init__(self) -> None:
        self.number = int(self.path.name)
        self.spec, self.uploads = self.path / "spec.toml", self.path / "uploads"
        self.result, self.scratch = self.path / "result", self.path / "scratch"
        self.log = self.path / "log.txt"

    @property
    def exists(self) -> bool:
        """Whether it still has its task. Its folder may be deleted by hand at any time."""
        return (self.path / "task.json").is_file()

    @property
    def is_written(self) -> bool:
        """Whether its result exists. The result is written atomically."""
        return (self.result / REPORT).is_file()

    def read(self, name: str) -> dict[str, Any]:
        """One of its JSON files; empty if that is missing or corrupt."""
        try:
            found = json.loads((self.path / f"{name}.json").read_bytes())
        except (OSError, ValueError, RecursionError):
            return {}
        return found if isinstance(found, dict) else {}

    def write(self, name: str, content: dict[str, Any]) -> None:
        """Replace one of its JSON files atomically."""
        write_atomically(self.path / f"{name}.json", json.dumps(content).encode())

    def remove(self) -> None:
        """Delete the files that cavitas wrote. The folder stays if it holds any others."""
        if report := read_report(self.result):
            remove_result(self.result, str(report.get("command")))
        names = self.read("task").get("files", ())
        uploads = [path for path in self.uploads.glob("*") if path.name in names]
        states = [self.path / f"{name}.json" for name in _STATE_FILES]
        for folder in (self.scratch, *self.path.rglob(".cavitas-*")):
            shutil.rmtree(folder, ignore_errors=True)
        for path in (*uploads, self.spec, self.log, *states):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"{path}: cannot be deleted: {error.strerror}") from error
        for folder in (self.uploads, self.result, self.path):
            with suppress(OSError):
                folder.rmdir()


def job_folder(home: Path, number: int) -> JobFolder:
    """The folder of a job by its number."""
    return JobFolder(home / f"{number:04d}")
