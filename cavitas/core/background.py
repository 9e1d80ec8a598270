"""Runs work that mostly waits for other processes in a background thread."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from cavitas.core.process import available_cores

Result = TypeVar("Result")

_THREAD = threading.local()


@contextmanager
def in_background(
    work: Callable[[Callable[[str], None]], Result], progress: Callable[[str], None]
) -> Iterator[Callable[[], Result]]:
    """Start the work in the background if there is a spare core. Yields a getter of its result.

    Progress lines are held until the getter is called. Leaving the block earlier cancels the work.
    """
    if available_cores() == 1:
        yield lambda: work(progress)
        return
    lines: list[str] = []
    cancelled, awaited = threading.Event(), threading.Event()

    def run() -> Result:
        _THREAD.cancelled, _THREAD.awaited = cancelled, awaited
        return work(lines.append)

    def result() -> Result:
        awaited.set()
        found = future.result()
        for line in lines:
            progress(line)
        return found

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(copy_context().run, run)
        try:
            yield result
        finally:
            cancelled.set()


def is_in_background() -> bool:
    """Whether this is a background thread of `in_background`."""
    return hasattr(_THREAD, "cancelled")


def spare_cores() -> int:
    """The cores that this thread may use. Background work leaves one free until its result is waited for."""
    return available_cores() - (is_in_background() and not _THREAD.awaited.is_set())


def raise_if_cancelled() -> None:
    """Raise `CancelledError` in background work that has been cancelled."""
    if is_in_background() and _THREAD.cancelled.is_set():
        raise CancelledError
