"""The Dask cluster that a batch runs on."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from cavitas.core.errors import SolverError
from cavitas.core.process import uninterrupted

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 15
_WARM = "cavitas.batch.warm"
# Dask's watch on itself takes time from the jobs once every core is busy. A worker is handed one
# job at a time, so that none waits behind a long one while another worker is idle.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.worker-saturation": 1.0,
}


def import_distributed() -> Any:
    """The `distributed` module. Raises `SolverError` with the cure if it is missing."""
    try:
        import distributed
    except ImportError as error:
        raise SolverError(
            "batch needs Dask; install cavitas with its extra, `pip install '.[batch]'`"
        ) from error
    return distributed


def start_forking() -> bool:
    """Start the process that local workers will be forked from, and say whether there is one.

    It loads the solvers once for all of them, while this process loads Dask.
    """
    if sys.platform != "linux":
        return False
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([_WARM])
    # It imports from its working folder first, which must not be the user's.
    with chdir(Path(__file__).parents[2]):
        forkserver.ensure_running()
    return True


@contextmanager
def connected(scheduler: str | None, workers: int, forked: bool = False) -> Iterator[Any]:
    """A client of an existing scheduler, or of new single-threaded workers on loopback."""
    distributed = import_distributed()
    if scheduler:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SolverError(
                f"`scheduler`: cannot reach {scheduler}: {str(error).splitlines()[0]}"
            ) from None
        # The batch reports a lost scheduler in a line; Dask would add its traceback.
        log = logging.getLogger("distributed.client")
        level = log.level
        log.setLevel(logging.CRITICAL)
        try:
            yield client
        finally:
            # A scheduler that has gone silent will not say goodbye.
            with suppress(OSError):
                client.close(timeout=_CONNECT_S)
            log.setLevel(level)
        return
    from dask import config

    method = {"distributed.worker.multiprocessing-method": "forkserver" if forked else "spawn"}
    with config.set({**_LOCAL_SETTINGS, **method}), ExitStack() as stack:
        # Dask cannot close a cluster that is half started.
        with uninterrupted():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                memory_limit=0,
                preload=[_WARM],
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(cluster, set_as_default=False))
