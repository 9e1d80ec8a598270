"""The `cavitas` command. Each subcommand imports lazily, so that help is fast."""

import gc
import os
import re
import signal
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

import cavitas
from cavitas.cli import bench, design, parts, setup
from cavitas.cli.common import say
from cavitas.core.errors import InputError
from cavitas.core.failures import explained
from cavitas.core.interrupts import end_now, end_on_signals
from cavitas.core.process import keep_freed_memory

_GC_THRESHOLD = 50_000
"""Solvers make many short lists and few cycles, so the default threshold of 700 only costs time."""

_INTERRUPTED = 128 + signal.SIGINT
_SHOW_CURSOR = "\x1b[?25h"
_ONCE = threading.Lock()

app = typer.Typer(
    help="Waveguide filters and filtering power combiners, from a short spec to CNC files.",
    epilog="Exit status: 0 spec met, 1 spec missed or not judged, 2 bad input, 3 solver missing or failed.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _command in (
    design.design, parts.synth, parts.simulate, bench.measure, bench.extract, bench.compare,
    bench.tune, design.tolerance, parts.batch, parts.show, setup.serve, setup.init, setup.doctor,
):  # fmt: skip
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        say(f"cavitas {cavitas.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        say(context.get_help())


def _with_flags(message: str) -> str:
    """Replace argument names in an error, such as `start_ghz`, by this command's own flags."""
    commands = getattr(typer.main.get_command(app), "commands", {})
    options = next((commands[word].params for word in sys.argv[1:] if word in commands), ())
    flags = {each.name: each.opts[-1] for each in options if each.opts[-1].startswith("--")}
    flags |= {"port_map": flags.get("ports"), "loads": flags.get("load")}
    return re.sub(r"`(\w+)`", lambda name: flags.get(name[1]) or name[0], message)


def _end_interrupted() -> None:
    """End a command whose main thread is held in a solver. Its bar has hidden the cursor."""
    with suppress(OSError):
        if os.isatty(1):
            os.write(1, f"{_SHOW_CURSOR}\n".encode())
    _say_interrupted()
    end_now(_INTERRUPTED)


def _say_interrupted() -> None:
    """Only once, though two threads may be ending the command."""
    if _ONCE.acquire(blocking=False):
        with suppress(OSError):
            os.write(2, b"interrupted\n")


def main() -> None:
    """Run a command, and turn what it raises into a line on standard error and an exit status."""
    end_on_signals(_end_interrupted)
    keep_freed_memory()
    gc.set_threshold(_GC_THRESHOLD)
    # Every solver limits BLAS to one thread, so a thread pool would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="cavitas", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        status = _INTERRUPTED
    except Exception as error:
        # Typer has changed its usage error's class between releases, but not this method.
        if usage := getattr(error, "format_message", None):
            print(f"error: {usage()} See `cavitas --help`.", file=sys.stderr)
            status = InputError.exit_status
        else:
            failure = explained(error)
            print(f"error: {_with_flags(str(failure))}", file=sys.stderr)
            status = failure.exit_status
    if status == _INTERRUPTED:
        _say_interrupted()
    gc.freeze()  # This skips the final collection, which would gain nothing.
    sys.exit(status)
