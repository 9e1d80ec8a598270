"""This process: its cores, its signals, and settings for a command or a worker to choose."""

import ctypes
import gc
import os
import platform
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

CORES_VARIABLE = "CAVITAS_CORES"

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def available_cores() -> int:
    """The cores that this process may use: all that it has, unless CAVITAS_CORES says otherwise."""
    if (share := os.environ.get(CORES_VARIABLE, "")).isdigit() and int(share):
        return int(share)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays; fresh pages for each are slow, most of all in a VM."""
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 2_000_000_000)


def return_freed_memory() -> None:
    """Give back what glibc has kept, before an array that is too large to reuse it."""
    if platform.system() == "Linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Modules live for good, so the garbage collector need never search them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda got, _: held.append(got)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        for got in held[:1]:
            signal.raise_signal(got)
