"""Asking a design to finish early. Its searches then take no further step, and its best part is judged."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_STOP: ContextVar[Event | None] = ContextVar("stop", default=None)


@contextmanager
def stopping_on(event: Event | None) -> Iterator[None]:
    """Within this block, `is_stopping` follows the event."""
    token = _STOP.set(event)
    try:
        yield
    finally:
        _STOP.reset(token)


def is_stopping() -> bool:
    """Whether the design that runs in this thread has been asked to finish."""
    event = _STOP.get()
    return event is not None and event.is_set()
