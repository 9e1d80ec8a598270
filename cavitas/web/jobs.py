"""The queue of the page's jobs. They run one at a time, each in a process of its own."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired
from typing import Any

from cavitas.core.errors import InputError
from cavitas.io.folders import REPORT
from cavitas.web.home import Home
from cavitas.web.job_folder import JobFolder, job_folder

MAX_QUEUED, MAX_JOBS = 8, 9999

_STOP_TIMEOUT_S = 3.0
"""A worker is killed if it has not ended this long after its input was closed."""

_WATCH_S = 0.5
"""How often the folder of a running job is checked, since it may have been deleted by hand."""


class QueueFull(InputError):
    """No further job can be accepted at present."""


class Jobs:
    """All jobs under one folder, which must be new, empty, or from an earlier `cavitas serve`."""

    def __init__(self, home: Path, address: str = "") -> None:
        """`address` is that of the page. A second server on the folder is referred to it."""
        self._home = Home(home, address)
        self.home = self._home.path
        self._waiting: list[JobFolder] = []
        self._running: dict[JobFolder, Popen[bytes]] = {}
        self._lock, self._closed = threading.RLock(), False

    def all(self) -> list[JobFolder]:
        """All jobs, the newest first."""
        found = (JobFolder(path.parent) for path in self.home.glob(f"{'[0-9]' * 4}/task.json"))
        return sorted(found, key=lambda job: -job.number)

    def get(self, number: int) -> JobFolder | None:
        """The job with this number, if there is one."""
        job = job_folder(self.home, min(number, MAX_JOBS + 1))
        return job if job.exists else None

    def measurements(self, number: int) -> list[JobFolder]:
        """The jobs that measure this design, the newest first."""
        return [job for job in self.all() if job.read("task").get("of") == number]

    def add(self, task: dict[str, Any], fill: Callable[[JobFolder], None]) -> JobFolder:
        """Queue a job. `fill` writes its input files."""
        with self._lock:
            self._waiting = [job for job in self._waiting if job.exists]
            if self._closed or len(self._waiting) >= MAX_QUEUED:
                raise QueueFull(f"{MAX_QUEUED} jobs are waiting already; cancel one, or wait")
            job = self._new_folder()
            try:
                self._home.last_number = job.number
                fill(job)
                job.write("task", {**task, "made": time.time()})
            except BaseException:
                shutil.rmtree(job.path, ignore_errors=True)
                raise
            self._waiting.append(job)
            self._start_next()
            return job

    def state(self, job: JobFolder) -> dict[str, Any]:
        """The job's task and `status`: waiting, running, or its outcome, described in `words`."""
        with self._lock:
            waiting, running = job in self._waiting, job in self._running
        status = "waiting" if waiting else "running" if running else ""
        outcome = job.read("outcome") or {"status": status}
        if not outcome["status"] and job.is_written:
            report = job.read(f"result/{Path(REPORT).stem}")
            outcome = {"status": report.get("status"), "words": report.get("verdict")}
            outcome["screws"] = bool(report.get("screws"))
        elif not outcome["status"]:
            outcome = {"status": "stopped", "words": "The server was stopped before this was done."}
        files = {"written": job.is_written, "sheet": (job.result / "compliance.pdf").is_file()}
        return {"id": job.number, **job.read("task"), **outcome, **files}

    def cancel(self, job: JobFolder) -> None:
        """Stop a job, unless it has ended."""
        with self._lock:
            if job in self._waiting:
                self._waiting.remove(job)
            elif job in self._running:
                _stop(self._running[job])
            else:
                return
            _end(job, "cancelled", "Cancelled.")

    def delete(self, job: JobFolder) -> list[Path]:
        """Stop and remove a job, and a design's measurements. Return folders with others' files."""
        with self._lock:
            later = (x for x in self.all() if x.read("task").get("after") == job.number)
            if following := next(later, None):
                raise InputError(
                    f"job {following.number} is the next round of this unit; delete that first"
                )
            self._home.last_number = self._last_number()
            doomed = [*self.measurements(job.number), job]
            for each in doomed:
                self.cancel(each)
                each.remove()
            return [each.path for each in doomed if each.path.exists()]

    def close(self) -> None:
        """Stop all work. No process is left."""
        with self._lock:
            self._closed = True
            self._waiting.clear()
            for job, process in self._running.items():
                _stop(process)
                shutil.rmtree(job.scratch, ignore_errors=True)
            self._home.release()

    def _last_number(self) -> int:
        return max([self._home.last_number, *(job.number for job in self.all())])

    def _new_folder(self) -> JobFolder:
        for number in range(self._last_number() + 1, MAX_JOBS + 1):
            with suppress(FileExistsError):
                (job := job_folder(self.home, number)).path.mkdir()
                return job
        raise QueueFull(f"the folder holds {MAX_JOBS} jobs; serve another with --output")

    def _start_next(self) -> None:
        """Start the first waiting job that still exists and can be started."""
        while self._waiting and not self._running:
            job = self._waiting.pop(0)
            try:
                if job.exists:
                    self._start(job)
            except OSError as error:
                _end(job, "failed", f"It could not be started: {error.strerror or error}.")

    def _start(self, job: JobFolder) -> None:
        job.scratch.mkdir(exist_ok=True)
        scratch = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(job.scratch))
        command = [sys.executable, "-P", "-m", "cavitas.web.worker", str(job.path)]
        env = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **scratch}
        with job.log.open("wb") as log:
            # The worker has its own session, so that Ctrl-C reaches only the server.
            self._running[job] = Popen(
                command, stdin=PIPE, stdout=log, stderr=log, env=env, start_new_session=True
            )
        threading.Thread(target=self._wait_for_exit, args=(job,), daemon=True).start()

    def _wait_for_exit(self, job: JobFolder) -> None:
        process = self._running[job]
        while process.poll() is None and job.exists:
            with suppress(TimeoutExpired):
                process.wait(_WATCH_S)
        with self._lock:
            _stop(process)
            if not self._closed:
                words = f"Its process ended with status {process.returncode}"
                _end(job, "failed", f"{words}; it may have run out of memory.")
            shutil.rmtree(job.scratch, ignore_errors=True)
            del self._running[job]
            self._start_next()


def _end(job: JobFolder, status: str, words: str) -> None:
    """Record an outcome, unless the job has one or was deleted. A full disk must not stop the queue."""
    if job.exists and not (job.is_written or job.read("outcome")):
        with suppress(InputError):
            job.write("outcome", {"status": status, "words": words})


def _stop(process: Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()
    try:
        process.wait(_STOP_TIMEOUT_S)
    except TimeoutExpired:
        process.kill()
        process.wait()
