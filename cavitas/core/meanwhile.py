"""Work that mostly waits for other processes, done beside the caller's own."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from cavitas.core.process import available_cores

Result = TypeVar("Result")

_OWN = threading.local()


@contextmanager
def meanwhile(
    work: Callable[[Callable[[str], None]], Result], progress: Callable[[str], None]
) -> Iterator[Callable[[], Result]]:
    """Start the work on one spare core, if there is any, and give what waits for its result.

    Its lines of progress are held back until then. It is called off if the block is left before.
    """
    if available_cores() == 1:
        yield lambda: work(progress)
        return
    lines: list[str] = []
    off = threading.Event()

    def run() -> Result:
        _OWN.off = off
        return work(lines.append)

    def result() -> Result:
        found = future.result()
        for line in lines:
            progress(line)
        return found

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(run)
        try:
            yield result
        finally:
            off.set()


def is_beside() -> bool:
    """Whether this thread works `meanwhile`, and so should leave a core to the caller."""
    return hasattr(_OWN, "off")


def check_still_wanted() -> None:
    """Raise `CancelledError` in work that has been called off."""
    if is_beside() and _OWN.off.is_set():
        raise CancelledError
