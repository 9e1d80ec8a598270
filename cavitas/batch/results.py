"""Waiting for a cluster's results, and noticing when none can come."""

import math
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from cavitas.batch.cluster import import_distributed
from cavitas.batch.task import Files, Task
from cavitas.batch.work import run_task
from cavitas.core.errors import CavitasError, SolverError

_LOOK_S = 3.0
"""How long nothing may come before the scheduler is asked for its workers."""

_SILENT_S = 60.0
"""A scheduler that does not answer for so long is taken to be lost."""

_REMIND_S = 300.0


def results(
    client: Any,
    tasks: Iterable[Task],
    cores: int,
    wait_minutes: float,
    progress: Callable[[str], None],
) -> Iterator[tuple[Task, Files | str]]:
    """Each task as it ends, with its files or the cause of its failure.

    Raises `SolverError` if the scheduler is lost, or has had no worker for `wait_minutes`.
    """
    address = client.scheduler.address
    lost = SolverError(f"the connection to the scheduler at {address} was lost")
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = {}
    for task in tasks:
        if client.status != "running":
            raise lost
        future = client.submit(run_task, task, cores, key=f"cavitas-{task.key}")
        futures[future] = task
        future.add_done_callback(ended.put)
    busy_at, said_at = time.monotonic(), -math.inf
    while futures:
        try:
            future = ended.get(timeout=_LOOK_S)
        except queue.Empty:
            if (workers := _workers(client)) is None:
                raise lost from None
            busy_at = time.monotonic() if workers else busy_at
            if time.monotonic() - busy_at > 60 * wait_minutes and not workers:
                raise SolverError(
                    f"the scheduler at {address} has had no worker for {wait_minutes:g} minutes; "
                    "start some, or raise `wait_minutes`"
                ) from None
            if not workers and time.monotonic() - said_at > _REMIND_S:
                limit = f" for up to {wait_minutes:g} minutes" if wait_minutes < math.inf else ""
                progress(f"the scheduler at {address} has no workers; waiting{limit}")
                said_at = time.monotonic()
            continue
        try:
            result = future.result(timeout=_LOOK_S)
        except Exception as error:
            if _workers(client) is None:
                raise lost from None
            if isinstance(error, TimeoutError) and future.status in ("pending", "lost"):
                # Its worker left with the result, so it is done again.
                future.add_done_callback(ended.put)
                continue
            result = _cause(error)
        future.release()
        busy_at = time.monotonic()
        yield futures.pop(future), result


def _workers(client: Any) -> int | None:
    """How many there are; None if the scheduler does not answer."""
    if client.status != "running" or client.scheduler is None:
        return None
    try:
        return len(client.sync(client.scheduler.ncores, callback_timeout=_SILENT_S))
    except OSError:
        return None


def _cause(error: Exception) -> str:
    if isinstance(error, import_distributed().KilledWorker):
        return "each worker that took this job died; they may lack memory or wall time"
    return (str(error) if isinstance(error, CavitasError) else repr(error))[:500]
