"""A guarded gmsh session. gmsh is global state, and its STEP writer prints to standard output."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cavitas.core.errors import SolverError
from cavitas.core.systems import wheel_hint

_LOCK = threading.Lock()


def import_gmsh() -> Any:
    """The gmsh module. Raises `SolverError` with the cure if its shared libraries are missing."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise SolverError(f"gmsh cannot be loaded ({error}); {wheel_hint('gmsh')}") from error
    return gmsh


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """gmsh, initialised and silent, for one thread at a time."""
    gmsh = import_gmsh()
    with _LOCK, silenced(), ExitStack() as cleanup:
        if not gmsh.isInitialized():
            _keeping_signals(gmsh.initialize, readConfigFiles=False, interruptible=False)
            cleanup.callback(_keeping_signals, gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh


@contextmanager
def gmsh_model(gmsh: Any, name: str) -> Iterator[Any]:
    """A model of its own, as its OpenCASCADE interface."""
    gmsh.model.add(name)
    try:
        yield gmsh.model.occ
    finally:
        gmsh.model.remove()


def _keeping_signals(call: Callable[..., None], **keywords: bool) -> None:
    """gmsh resets signal handlers, after which a broken pipe would end the process.

    Python's own `signal` module cannot put them back from a worker thread, but its C API can.
    """
    address, number = ctypes.c_void_p, ctypes.c_int
    get = ctypes.PYFUNCTYPE(address, number)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(address, number, address)(("PyOS_setsig", ctypes.pythonapi))
    before = {each: get(each) for each in signal.valid_signals()}
    try:
        call(**keywords)
    finally:
        for each, handler in before.items():
            if get(each) != handler:
                put(each, handler)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what native code prints to standard output and standard error."""
    if sys.stdout is None or sys.stderr is None:  # As under pythonw.exe.
        yield
        return
    sys.stdout.flush()
    sys.stderr.flush()
    saved, sink = {stream: os.dup(stream) for stream in (1, 2)}, os.open(os.devnull, os.O_WRONLY)
    try:
        for stream in saved:
            os.dup2(sink, stream)
        yield
    finally:
        for stream, own in saved.items():
            os.dup2(own, stream)
            os.close(own)
        os.close(sink)
