"""A second process that plots a design and writes its solids, while the first still verifies it.

It is started before the design begins, so matplotlib loads on a core that would otherwise be idle.
"""

from __future__ import annotations

import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import TYPE_CHECKING, Any

from cavitas.core.process import available_cores, keep_freed_memory, quick_imports

if TYPE_CHECKING:
    from cavitas.geometry.structure import Structure
    from cavitas.pipeline.designs import Design
    from cavitas.spec import Spec

Images = dict[str, str]
Plotter = Callable[["Design"], Callable[[], Images]]
"""Takes a design, and returns a function that waits for its images."""


def plot_here(design: Design) -> Callable[[], Images]:
    """Plot in this process, once the images are asked for."""
    from cavitas.report.design_images import design_images

    return partial(design_images, design)


class PlotterProcess:
    """A `Plotter` that uses the second process, and falls back on this one if that fails."""

    def __init__(self, process: Popen[bytes], executor: ThreadPoolExecutor, scratch: Path) -> None:
        self._process, self._executor, self._scratch = process, executor, scratch
        self._solids: tuple[Spec, Structure, Future[dict[str, bytes] | None]] | None = None

    def __call__(self, design: Design) -> Callable[[], Images]:
        reply = self._ask(_images, design)
        return lambda: reply.result() or plot_here(design)()

    def start_solids(self, spec: Spec, layout: Structure) -> None:
        """Start writing the solids of this layout, in case it turns out to be the final one."""
        if self._solids:
            self._solids[2].cancel()
        self._solids = spec, layout, self._ask(_solids, spec, layout, self._scratch)

    def solids(self, design: Design) -> dict[str, bytes] | None:
        """The solid files by name, if they were started for exactly this part."""
        if self._solids is None:
            return None
        spec, layout, reply = self._solids
        same = layout == design.part.layout and spec.waveguide == design.part.spec.waveguide
        return reply.result() if same else None

    def _ask(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        request, process = pickle.dumps((work, arguments)), self._process

        def exchange() -> Any:
            assert process.stdin and process.stdout
            try:
                process.stdin.write(request)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                return None

        return self._executor.submit(exchange)


@contextmanager
def plotter_process() -> Iterator[Plotter]:
    """A plotter for one design. With one core, or if the process fails, it plots in-process."""
    if available_cores() == 1:
        yield plot_here
        return
    command = [sys.executable, "-P", "-m", __name__]
    # The process ends when its input closes, so it cannot outlive even a killed parent.
    # In a session of its own it does not get the terminal's Ctrl-C.
    with (
        tempfile.TemporaryDirectory(prefix="cavitas-") as scratch,
        Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, start_new_session=True) as process,
    ):
        executor = ThreadPoolExecutor(1)
        try:
            yield PlotterProcess(process, executor, Path(scratch))
        finally:
            process.kill()
            executor.shutdown()
            assert process.stdin
            with suppress(OSError):  # A request may be left in the buffer.
                process.stdin.close()


def _images(design: Design) -> Images:
    return plot_here(design)()


def _solids(spec: Spec, layout: Structure, scratch: Path) -> dict[str, bytes] | None:
    from cavitas.technologies.registry import technology_of

    technology_of(spec).write_ahead(spec, layout, scratch)
    return {path.name: path.read_bytes() for path in scratch.iterdir()} or None


def _serve() -> None:
    keep_freed_memory()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Library output must not mix with the replies.
    with quick_imports():
        import ezdxf  # noqa: F401

        from cavitas.geometry.drawing.cad import import_gmsh
        from cavitas.plotting.figures import data_uri, new_panels
        from cavitas.report import design_images  # noqa: F401

        import_gmsh()
        # The first drawing of each kind loads fonts and a backend.
        for raster in (False, True):
            data_uri(new_panels(1, 1, (0, 0, 0, 0))[0], raster)
    while True:
        work, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(work(*arguments), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
