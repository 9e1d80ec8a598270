"""A second process that plots a design, while the first writes the other files.

It is started before the design is, so matplotlib loads on a core that would otherwise be idle.
"""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from cavitas.core.process import available_cores, keep_freed_memory, quick_imports

if TYPE_CHECKING:
    from cavitas.pipeline.designs import Design

Images = dict[str, str]
Plotter = Callable[["Design"], Callable[[], Images]]
"""Takes a design, and returns what waits for its images."""


def plot_here(design: Design) -> Callable[[], Images]:
    """Plot in this process, once the images are asked for."""
    from cavitas.report.design_images import design_images

    return partial(design_images, design)


@contextmanager
def plotter_process() -> Iterator[Plotter]:
    """A plotter for one design. With one core, or if the process fails, this one plots."""
    if available_cores() == 1:
        yield plot_here
        return
    # It ends when its input closes, so it cannot outlive even a killed parent.
    with (
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process,
        ThreadPoolExecutor(1) as courier,
    ):

        def plot(design: Design) -> Callable[[], Images]:
            reply = courier.submit(process.communicate, pickle.dumps(design))

            def images() -> Images:
                try:
                    return json.loads(reply.result()[0])
                except ValueError:
                    return plot_here(design)()

            return images

        try:
            yield plot
        finally:
            process.kill()


def _serve() -> None:
    keep_freed_memory()
    with quick_imports():
        from cavitas.plotting.figures import data_uri, new_panels
        from cavitas.report.design_images import design_images

        # The first drawing of each kind loads fonts and a backend.
        for raster in (False, True):
            data_uri(new_panels(1, 1, (0, 0, 0, 0))[0], raster)
    print(json.dumps(design_images(pickle.load(sys.stdin.buffer))), flush=True)
    os._exit(0)  # The parent is waiting, and there is nothing to clean up.


if __name__ == "__main__":
    _serve()
