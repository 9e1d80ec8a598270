"""Process-wide settings: core count, memory allocator, garbage collector and signals."""

import ctypes
import gc
import math
import os
import platform
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

CORES_VARIABLE = "CAVITAS_CORES"

UNINTERRUPTED = threading.RLock()
"""Held within `uninterrupted`, and by a thread that is ending the process."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def available_cores() -> int:
    """The cores that this process may use: all that it has, unless CAVITAS_CORES says otherwise."""
    if (setting := os.environ.get(CORES_VARIABLE, "")).isdigit() and int(setting):
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_bytes() -> float:
    """The machine's memory, or less where a container limits it. Infinite if the system does not say."""
    found = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays; fresh pages for each are slow, most of all in a VM."""
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 2_000_000_000)


def return_freed_memory() -> None:
    """Return glibc's freed memory to the system, before an array that is too large to reuse it."""
    if platform.system() == "Linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pause the garbage collector during imports, and exempt the modules from later collections."""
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
        with UNINTERRUPTED:
            yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda got, _: held.append(got)) for number in numbers]
    try:
        with UNINTERRUPTED:
            yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        for got in held[:1]:
            signal.raise_signal(got)
