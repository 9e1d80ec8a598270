"""The jobs of a batch, and the running of one. A job carries all that it needs."""

import copy
import hashlib
import json
import math
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import cavitas
from cavitas.em_runner.fdtd.process import CORES_VARIABLE
from cavitas.em_runner.solver import check_solver_name
from cavitas.errors import InputError, SolverError
from cavitas.output import staged_names, write_index
from cavitas.spec.reader import find_key, parse_spec, read_tables

MAX_JOBS = 10_000

_MAX_SHAPE_BYTES = 50_000_000
_ONE_AT_A_TIME = threading.Lock()

Files = dict[str, bytes]


@dataclass(frozen=True)
class Task:
    """What a worker is sent: a spec as JSON, any shape file that it names, and how to solve it."""

    command: str
    solver: str
    spec_json: str
    shape: bytes
    software: str

    @property
    def key(self) -> str:
        """The hash of everything that the result depends on."""
        text = json.dumps([self.command, self.solver, self.spec_json, self.software])
        return hashlib.sha256(text.encode() + self.shape).hexdigest()


@dataclass(frozen=True)
class Job:
    """One row of a batch. It has a task, or else the reason why it has none."""

    name: str
    source: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    task: Task | None = None
    error: str = ""


@cache
def software_digest() -> str:
    """A hash of cavitas's own code and the versions of the libraries that solve."""
    digest = hashlib.sha256()
    for path in sorted(Path(cavitas.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    digest.update(" ".join(map(version, ("numpy", "scipy", "ngsolve", "gmsh"))).encode())
    return digest.hexdigest()


def plan_jobs(specs: Sequence[str | os.PathLike[str]], solver: str = "fem") -> list[Job]:
    """A job for each spec, or for each combination in its [sweep]. A bad spec fails alone."""
    check_solver_name(solver)
    jobs: list[Job] = []
    taken = {"index.html", "summary.csv", "report.json"}

    def unique(stem: str) -> str:
        base = re.sub(r"[^\w.+-]", "_", stem, flags=re.ASCII).lstrip(".+-")[:80] or "job"
        name = next(
            n
            for n in (base, *(f"{base}_{k}" for k in range(2, len(taken) + 3)))
            if n.lower() not in taken
        )
        taken.add(name.lower())
        return name

    for path in map(Path, specs):
        try:
            variants = list(_swept(read_tables(path), str(path)))
        except InputError as error:
            jobs.append(Job(unique(path.stem), str(path), error=str(error)))
            continue
        for number, (settings, tables) in enumerate(variants, start=1):
            name = unique(
                f"{path.stem}_{number:0{len(str(len(variants)))}}" if settings else path.stem
            )
            try:
                jobs.append(Job(name, str(path), settings, _task(tables, path, solver)))
            except InputError as error:
                jobs.append(Job(name, str(path), settings, error=str(error)))
        if len(jobs) > MAX_JOBS:
            raise InputError(f"{path}: the batch has over {MAX_JOBS} jobs")
    return jobs


def _swept(tables: dict[str, Any], source: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    axes: dict[tuple[str, ...], list[Any]] = {}
    pending = [("", tables.pop("sweep", {}))]
    while pending:
        name, values = pending.pop(0)
        if isinstance(values, dict):
            pending += [(f"{name}.{key}".lstrip("."), inner) for key, inner in values.items()]
        elif not (name and isinstance(values, list) and values):
            raise InputError(f"{source}: sweep.{name[:60]}: must be a list of values")
        else:
            axes[find_key(name, tables, source)] = values
    if math.prod(map(len, axes.values())) > MAX_JOBS:
        raise InputError(f"{source}: [sweep]: has over {MAX_JOBS} combinations")
    for values in product(*axes.values()):
        changed = copy.deepcopy(tables)
        for (table, key), value in zip(axes, values, strict=True):
            if isinstance(changed.setdefault(table, {}), dict):
                changed[table][key] = value
        yield {".".join(path): value for path, value in zip(axes, values, strict=True)}, changed


def _task(tables: Mapping[str, Any], path: Path, solver: str) -> Task:
    spec = parse_spec(tables, str(path))
    stored, shape = spec.model_dump(mode="json", exclude_none=True), b""
    if spec.geometry:
        key = "vias" if spec.geometry.vias else "outline"
        file = path.parent / stored["geometry"][key]
        try:
            with file.open("rb") as opened:
                shape = opened.read(_MAX_SHAPE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}") from None
        stored["geometry"][key] = "shape"
    command = "simulate" if spec.geometry or spec.dimensions else "design"
    return Task(command, solver, json.dumps(stored, sort_keys=True), shape, software_digest())


def run_task(task: Task, cores: int) -> Files:
    """Do a task in a temporary folder, and return the files that it made."""
    if task.software != software_digest():
        raise SolverError("a worker has other versions of cavitas or its solvers than the batch")
    # The meshers keep global state, so a worker with several threads still takes one job at a time.
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="cavitas-job-") as scratch:
        os.environ[CORES_VARIABLE] = str(cores)
        folder, source = Path(scratch) / "out", Path(scratch) / task.command
        (Path(scratch) / "shape").write_bytes(task.shape)
        try:
            spec = parse_spec(json.loads(task.spec_json), str(source))
            if task.command == "design":
                cavitas.save_design(cavitas.design(spec, task.solver), folder)
            else:
                _simulate(spec, task.solver, folder)
        except InputError as error:
            raise InputError(
                str(error).replace(f"{source}: ", "").replace(f"{scratch}{os.sep}", "")
            ) from None
        return {name: (folder / name).read_bytes() for name in staged_names(folder)}


def _simulate(spec: cavitas.Spec, solver: str, folder: Path) -> None:
    """The response; and its figures, if the spec says what the part should do."""
    from cavitas.calibration.figures import Target
    from cavitas.report.pages import figures_json
    from cavitas.topologies import limits

    network = cavitas.simulate(spec, solver, keep=folder / "openems")
    cavitas.save_network(network, folder / f"response.s{network.nports}p")
    figures = {}
    if spec.response and spec.dimensions:
        order = len(spec.dimensions.cavity_lengths_mm)
        wanted = spec.model_copy(
            update={"topology": spec.topology.model_copy(update={"order": order})}
        )
        figures = figures_json(Target(cavitas.synthesize(wanted), limits(spec)).judge(network))
    write_index(
        folder,
        "simulate",
        {"met": all(each["met"] for each in figures.values()), "figures": figures},
    )
