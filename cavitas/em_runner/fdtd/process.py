"""Finding the openEMS bindings, and running worker processes under them."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from cavitas.core.background import raise_if_cancelled
from cavitas.core.errors import SolverError
from cavitas.core.stopping import is_stopping
from cavitas.core.systems import openems_hint

PYTHON_VARIABLE = "CAVITAS_OPENEMS_PYTHON"
INSTALL_HINT = f"{openems_hint()}; {PYTHON_VARIABLE} names a Python that has its bindings"

_WORKER = Path(__file__).with_name("worker.py")
_FAULTS = re.compile(r"Unused primitive|Setup failed|Energy: ~ *-?(nan|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class Bindings:
    """An interpreter that imports openEMS, and the version that it finds."""

    python: str
    version: str


def find_bindings() -> Bindings | None:
    """The interpreter named by CAVITAS_OPENEMS_PYTHON, or else the first usual one that works."""
    chosen = os.environ.get(PYTHON_VARIABLE)
    usual = [sys.executable, "/usr/bin/python3", *map(shutil.which, ("python3", "python"))]
    for python in [chosen] if chosen else usual:
        if python and (version := _version(python)):
            return Bindings(python, version)
    return None


def require_bindings() -> Bindings:
    """Like `find_bindings`, but raises `SolverError` with how to install openEMS."""
    if bindings := find_bindings():
        return bindings
    raise SolverError(f"openEMS was not found; {INSTALL_HINT}")


def run_jobs(
    jobs: Mapping[Path, Mapping[str, Any]], workers: int, timeout_s: float, is_needed: bool = False
) -> None:
    """Run each job in its folder, `workers` at a time. No worker outlives this call.

    A design that is asked to stop ends them, unless it has no part without them: they are then `is_needed`.
    """
    python = require_bindings().python
    waiting = list(jobs)
    running: dict[Path, tuple[subprocess.Popen[bytes], float]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                folder = waiting.pop(0)
                running[folder] = _start(python, folder, jobs[folder]), time.monotonic()
            time.sleep(0.02)
            raise_if_cancelled()
            if is_stopping() and not is_needed:
                raise SolverError("openEMS was interrupted")
            for folder, (process, started) in list(running.items()):
                if process.poll() is not None:
                    _stop(running.pop(folder)[0])
                    _check_log(folder / "openems.log", process.returncode)
                elif time.monotonic() - started > timeout_s:
                    raise SolverError(f"openEMS hung; see {folder / 'openems.log'}")
    finally:
        for process, _ in running.values():
            _stop(process)


@cache
def _version(python: str) -> str | None:
    command, nothing = [python, str(_WORKER)], subprocess.DEVNULL
    try:
        printed = subprocess.check_output(command, stdin=nothing, stderr=nothing, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return printed.decode(errors="replace").strip() or None


def _start(python: str, folder: Path, job: Mapping[str, Any]) -> subprocess.Popen[bytes]:
    folder.mkdir(parents=True)
    (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
    with (folder / "openems.log").open("wb") as log:
        # A separate session or group keeps Ctrl-C from ending it early as if it had finished.
        return subprocess.Popen(
            [python, str(_WORKER), str(folder)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.communicate()


def _check_log(log: Path, status: int) -> None:
    if status:
        raise SolverError(f"openEMS stopped with status {status}; see {log}")
    if fault := _FAULTS.search(log.read_text(encoding="utf-8", errors="replace")):
        raise SolverError(f"openEMS reported {fault.group()!r}; see {log}")
