"""The process of one job. It ends when its input closes, so it cannot outlive even a killed server."""

import os
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cavitas
from cavitas.core.failures import explained
from cavitas.core.interrupts import end_now, end_with_input
from cavitas.core.process import keep_freed_memory
from cavitas.web.job_folder import DESIGN, SIMULATE, TUNE, JobFolder, job_folder

_KEPT_LINES = 200

_TO_FINISH_S = 2.0
"""A result that is just being moved into place gets so long."""

_RESERVED_BYTES = 2**16
"""Room that is held on the disk while the job runs, so that a full disk can still be reported."""

_SAVING = threading.Lock()


class _Progress:
    """Keeps the job's lines, and a picture of its last solve, where the server finds them."""

    def __init__(self, job: JobFolder) -> None:
        self.job, now = job, time.time()
        self.state: dict[str, Any] = {"started": now, "stage": "starting", "lines": [], "solves": 0}
        job.write("progress", self.state)

    def __call__(self, line: str) -> None:
        from cavitas.web.pictures import solve_picture

        self.state["lines"] = [*self.state["lines"][-_KEPT_LINES:], line]
        if line.endswith(":"):
            self.state["stage"] = line.strip(" :")
        if isinstance(line, cavitas.Solve):
            self.job.write("picture", solve_picture(line))
            self.state["solves"] += 1
        self.job.write("progress", self.state)


def _design(job: JobFolder, task: dict[str, Any], progress: _Progress) -> dict[str, Any]:
    from cavitas.spec.reader import read_tables
    from cavitas.web.pictures import response_chart

    spec, notes = cavitas.parse_spec(read_tables(job.spec), task["source"]), []
    progress("tuning:")
    try:
        result = cavitas.design(spec, verify=task["verify"], progress=progress)
    except cavitas.VerificationError as error:
        result, notes = error.design, [f"The part is not verified: {error}."]
    progress("writing the files:")
    whole = result.whole_response or result.response
    job.write("curves", response_chart("part", whole, result.target))
    with _SAVING:
        cavitas.save_design(result, job.result)
    words, has_screws = " ".join([str(result.verdict), *notes]), bool(result.part.layout.screws)
    return {"status": result.verdict.status, "words": words, "screws": has_screws}


def _simulated(job: JobFolder, task: dict[str, Any], progress: _Progress) -> dict[str, Any]:
    from cavitas.pipeline.studies.simulation import openems_sentence
    from cavitas.spec.reader import read_tables
    from cavitas.web.pictures import response_chart
    from cavitas.web.shape_files import with_file

    spec = cavitas.parse_spec(read_tables(job.spec), task["source"])
    for name in task["files"]:
        spec = with_file(spec, job.uploads / name)
    progress("solving:")
    found = cavitas.analyse(spec, progress=progress, judge=True)
    assert found.verdict is not None
    checks = [openems_sentence(found, progress)] if task["verify"] else []
    progress("writing the files:")
    job.write("curves", response_chart("part", found.network, found.target))
    with _SAVING:
        cavitas.save_simulation(found, job.result)
    words = " ".join([str(found.verdict), found.summary, *checks])
    return {"status": found.verdict.status, "words": words}


def _measured(job: JobFolder, task: dict[str, Any], progress: _Progress) -> dict[str, Any]:
    from cavitas.report.tuning_folder import next_step

    design = job_folder(job.path.parent, task["of"]).result
    part = cavitas.load_part(design)
    data = cavitas.measure(
        [job.uploads / name for name in task["files"]], ports=len(part.layout.ports)
    )
    response, serial = cavitas.load_response(design, part, whole=True), task.get("serial", "")
    if task["kind"] != TUNE:
        found = cavitas.compare(part, response, data.network, progress=progress, serial=serial)
        cavitas.save_comparison(found, job.result, data.warnings)
        return {
            "status": found.verdict.status,
            "words": f"{found.verdict} {found.findings}".strip(),
        }
    last = None
    if task["after"]:
        last = cavitas.load_tuning_step(job_folder(job.path.parent, task["after"]).result, part)
    advice = cavitas.tune(part, response, data.network, last, progress, serial)
    cavitas.save_screw_advice(advice, job.result, data.warnings)
    verdict = advice.comparison.verdict
    return {"status": verdict.status, "words": f"{verdict} {next_step(advice)}".strip()}


def _end() -> None:
    """openEMS's own workers end with their input in turn."""
    _SAVING.acquire(timeout=_TO_FINISH_S)
    end_now(1)


def _outcome(job: JobFolder) -> dict[str, Any]:
    task = job.read("task")
    with ExitStack() as reserved:
        try:
            room = reserved.enter_context(tempfile.TemporaryFile(buffering=0, dir=job.path))
            room.write(os.urandom(_RESERVED_BYTES))
            work = {DESIGN: _design, SIMULATE: _simulated}.get(task["kind"], _measured)
            return work(job, task, _Progress(job))
        except Exception as error:
            words = str(explained(error)).replace(f"{job.uploads}{os.sep}", "")
            return {"status": "failed", "words": words}


def _run(job: JobFolder) -> None:
    end_with_input(_end)
    keep_freed_memory()
    job.write("outcome", _outcome(job))
    os._exit(0)  # There is nothing to clean up, and the next job is waiting.


if __name__ == "__main__":
    _run(JobFolder(Path(sys.argv[1])))
