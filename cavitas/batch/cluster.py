"""The Dask cluster that a batch runs on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cavitas.errors import SolverError

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 15


def import_distributed() -> Any:
    """The `distributed` module. Raises `SolverError` with the cure if it is missing."""
    try:
        import distributed
    except ImportError as error:
        raise SolverError(
            "batch needs Dask; install cavitas with its extra, `pip install '.[batch]'`"
        ) from error
    return distributed


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of an existing scheduler, or of new single-threaded workers on loopback."""
    distributed = import_distributed()
    if scheduler:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SolverError(
                f"--scheduler: cannot reach {scheduler}: {str(error).splitlines()[0]}"
            ) from None
        with client:
            yield client
        return
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
