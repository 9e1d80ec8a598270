"""What a worker does with a task."""

import json
import os
import tempfile
import threading
from pathlib import Path

import cavitas
from cavitas.batch.task import Files, Task, software
from cavitas.core.errors import InputError, SolverError
from cavitas.core.failures import explained
from cavitas.core.process import CORES_VARIABLE
from cavitas.io.folders import staged_names
from cavitas.spec.reader import parse_spec

_ONE_AT_A_TIME = threading.Lock()


def run_task(task: Task, cores: int) -> Files:
    """Do a task in a temporary folder, and return the files that it made."""
    from distributed import get_worker

    # Dask clears its own folder of what a killed worker left.
    home = get_worker().local_directory
    # The meshers keep global state, so a worker with several threads still takes one job at a time.
    job = tempfile.TemporaryDirectory(prefix="cavitas-job-", dir=home, ignore_cleanup_errors=True)
    with _ONE_AT_A_TIME, job as scratch:
        os.environ[CORES_VARIABLE] = str(cores)
        folder, source = Path(scratch) / "out", Path(scratch) / task.command
        (Path(scratch) / "shape").write_bytes(task.shape)
        try:
            spec = parse_spec(json.loads(task.spec_json), str(source))
            if task.software != software(spec, task.solver):
                raise SolverError(
                    "a worker has other versions of cavitas or its solvers than the batch"
                )
            if task.command == "design":
                cavitas.save_design(cavitas.design(spec, task.solver, advise=False), folder)
            else:
                _simulate(spec, task.solver, folder)
        except InputError as error:
            message = str(error).replace(f"{source}: ", "").replace(f"{scratch}{os.sep}", "")
            raise InputError(message) from None
        except Exception as error:
            # Only the worker can see whether its own disk is full.
            raise explained(error) from None
        return {name: (folder / name).read_bytes() for name in staged_names(folder)}


def _simulate(spec: cavitas.Spec, solver: str, folder: Path) -> None:
    from cavitas.report.simulation_folder import write_simulation

    source = cavitas.read_shape(spec) if spec.geometry else spec
    write_simulation(cavitas.analyse(source, solver, keep=folder / "openems", judge=True), folder)
