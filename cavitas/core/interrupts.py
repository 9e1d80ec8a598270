"""Ending a process on Ctrl-C, on SIGTERM or with its parent, even in the middle of a solver's call.

Python runs a signal's handler only between calls into native code, and one call of a mesher or a
sparse solver can take minutes. Those calls let other threads run, so a thread ends the process.
"""

import atexit
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from cavitas.core.process import UNINTERRUPTED

_TO_UNWIND_S = 5.0
"""The main thread gets so long to stop in good order. Docker waits 10 s before it kills."""

_TO_CLEAN_UP_S = 1.0
"""The exit functions, which remove temporary folders, get so long."""


_TO_FINISH_S = 7.0
"""After SIGTERM, a design gets so long to write its best part."""

_FINISHING = (
    b"interrupted: the best part so far is judged and written; interrupt again to end at once\n"
)

_stops: list[threading.Event] = []
"""The event of the block of `finishing_on_signal`, until a signal has set it."""


def end_now(status: int) -> NoReturn:
    """End the process from any thread, but never within an `uninterrupted` block."""
    with UNINTERRUPTED:
        cleaning = threading.Thread(target=atexit._run_exitfuncs, daemon=True)
        cleaning.start()
        cleaning.join(_TO_CLEAN_UP_S)
        os._exit(status)


def end_on_signals(end: Callable[[], None]) -> None:
    """Make SIGTERM act as Ctrl-C, and call `end` in a thread if the process outlasts either."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The signal's number is written here at once, whatever the main thread is doing.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)

    def next_signal() -> int:
        while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        return number

    def watch() -> None:
        with reader, writer:
            number = next_signal()
            if _stops:
                _stops.pop().set()
                with suppress(OSError):
                    os.write(2, _FINISHING)
                if number == signal.SIGTERM:
                    time.sleep(_TO_FINISH_S)
                    end()
                next_signal()
            time.sleep(_TO_UNWIND_S)
            end()

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def finishing_on_signal() -> Iterator[threading.Event]:
    """After `end_on_signals`: in this block the first signal only sets the event, and the second ends the command."""
    stop = threading.Event()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore(*_: object) -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    if before[signal.SIGTERM] is not signal.default_int_handler:
        yield stop
        return
    _stops.append(stop)
    for number in (each for each, handler in before.items() if callable(handler)):
        signal.signal(number, restore)
    try:
        yield stop
    finally:
        _stops.clear()
        restore()


def end_with_input(end: Callable[[], None]) -> None:
    """Call `end` in a thread once standard input closes, as it does however the parent ends.

    On Windows, NumPy and SciPy hang in loading while a thread reads standard input (numpy issue
    24290). So the pipe is read under another descriptor, and standard input becomes the null device.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)

    def watch() -> None:
        while os.read(pipe, 1):
            pass
        end()

    threading.Thread(target=watch, daemon=True).start()
