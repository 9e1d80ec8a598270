"""From specs and their sweeps to the jobs of a batch."""

import copy
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, count, product
from pathlib import Path
from typing import Any

from cavitas.batch.task import Task, software
from cavitas.core.errors import InputError
from cavitas.em_runner.solver import check_solver_name
from cavitas.io.folders import REPORT
from cavitas.spec import Spec, naming
from cavitas.spec.reader import find_key, parse_spec, read_tables
from cavitas.spec.usage import check_keys

MAX_JOBS = 10_000
SUMMARY_TABLE = "summary.csv"
SUMMARY_FILES = (REPORT, SUMMARY_TABLE, "index.html")

_MAX_SHAPE_BYTES = 50_000_000
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
"""No folder on Windows may have these names."""


@dataclass(frozen=True)
class Job:
    """One row of a batch. It has a task, or else the reason why it has none.

    `unused_keys` has a sentence for each table or key of its spec that the task does not use.
    """

    name: str
    source: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    task: Task | None = None
    error: str = ""
    unused_keys: tuple[str, ...] = ()


def plan_jobs(specs: Sequence[str | os.PathLike[str]], solver: str = "fem") -> list[Job]:
    """A job for each spec, or for each combination in its [sweep]. A bad spec fails alone."""
    check_solver_name(solver)
    jobs: list[Job] = []
    taken = set(SUMMARY_FILES)
    read_shape = cache(_read_shape)

    for path in map(Path, specs):
        try:
            variants = list(_swept(read_tables(path), str(path)))
        except InputError as error:
            jobs.append(Job(_unique_name(path.stem, taken), str(path), error=str(error)))
            continue
        digits = len(str(len(variants)))
        for number, (settings, tables) in enumerate(variants, start=1):
            name = _unique_name(f"{path.stem}_{number:0{digits}}" if settings else path.stem, taken)
            try:
                with naming(spec := parse_spec(tables, str(path))):
                    unused = tuple(check_keys(spec, "batch"))
                task = _task(spec, solver, read_shape)
                jobs.append(Job(name, str(path), settings, task, unused_keys=unused))
            except InputError as error:
                jobs.append(Job(name, str(path), settings, error=str(error)))
        if len(jobs) > MAX_JOBS:
            raise InputError(f"{path}: the batch has over {MAX_JOBS} jobs")
    return jobs


def _unique_name(stem: str, taken: set[str]) -> str:
    base = re.sub(r"[^\w.+-]", "_", stem, flags=re.ASCII).lstrip(".+-")[:80].rstrip(".") or "job"
    base = f"_{base}" if _DEVICE.match(base) else base
    names = chain([base], (f"{base}_{number}" for number in count(2)))
    name = next(each for each in names if each.lower() not in taken)
    taken.add(name.lower())
    return name


def _swept(tables: dict[str, Any], source: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    axes: dict[tuple[str, ...], list[Any]] = {}
    spellings: dict[tuple[str, ...], str] = {}
    pending = [("", tables.pop("sweep", {}))]
    while pending:
        name, values = pending.pop(0)
        if isinstance(values, dict):
            pending += [(f"{name}.{key}".lstrip("."), inner) for key, inner in values.items()]
        elif not (name and isinstance(values, list) and values):
            raise InputError(f"{source}: sweep.{name[:60]}: must be a list of values")
        elif (path := find_key(name, tables, source)) in axes:
            raise InputError(
                f"{source}: sweep.{name}: sweeps the same key as sweep.{spellings[path]}; "
                f"give one list for {'.'.join(path)}"
            )
        else:
            axes[path], spellings[path] = values, name
    if math.prod(map(len, axes.values())) > MAX_JOBS:
        raise InputError(f"{source}: [sweep]: has over {MAX_JOBS} combinations")
    for values in product(*axes.values()):
        changed = copy.deepcopy(tables)
        for (table, key), value in zip(axes, values, strict=True):
            if isinstance(changed.setdefault(table, {}), dict):
                changed[table][key] = value
        yield {".".join(path): value for path, value in zip(axes, values, strict=True)}, changed


def _read_shape(file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            return opened.read(_MAX_SHAPE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None


def _task(spec: Spec, solver: str, read_shape: Callable[[Path], bytes]) -> Task:
    stored, shape = spec.model_dump(mode="json", exclude_none=True), b""
    if spec.geometry and (key := spec.geometry.file_key):
        shape = read_shape(Path(spec.source).parent / stored["geometry"][key])
        stored["geometry"][key] = "shape"
    command = "design" if spec.is_to_be_tuned else "simulate"
    return Task(command, solver, json.dumps(stored, sort_keys=True), shape, software(spec, solver))


@dataclass(frozen=True)
class Outcome:
    """How a job ended: `status` is met, missed, not judged or failed.

    `note` has the verdict, the warnings about a shape file, and the keys that were not used.
    """

    job: Job
    status: str
    figures: Mapping[str, float] = field(default_factory=dict)
    cached: bool = False
    error: str = ""
    note: str = ""

    def __repr__(self) -> str:
        return f"<Outcome: {self}>"

    def __str__(self) -> str:
        detail = self.error or self.note
        return f"{self.job.name} {self.status}{' (cached)' if self.cached else ''}{f': {detail}' if detail else ''}"
