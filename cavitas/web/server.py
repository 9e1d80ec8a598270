"""Serving the design page on loopback."""

import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from os import PathLike
from pathlib import Path

from cavitas.core.errors import InputError, SolverError
from cavitas.core.systems import package_hint

DEFAULT_PORT, DEFAULT_FOLDER = 8620, "cavitas_designs"


def serve(
    folder: str | PathLike[str] = DEFAULT_FOLDER,
    port: int | None = None,
    browser: bool = True,
    progress: Callable[[str], None] = print,
) -> None:
    """Serve the design page on 127.0.0.1, until it is interrupted.

    Args:
        folder: Where the designs are kept. It must be new, empty, or from an earlier run.
        port: 0 takes any that is free. By default 8620, or else any.
        browser: Whether to open the page.
        progress: Takes the line that says where the page is.

    Raises:
        InputError: The port is in use, or the folder holds other files or has a server.
        SolverError: Flask is missing.

    Example:
        >>> import cavitas
        >>> cavitas.serve("designs")  # doctest: +SKIP
    """
    with serving(Path(folder), port) as (address, thread):
        progress(
            f"The design page is at {address}, and keeps its designs in {folder}. Ctrl-C stops it."
        )
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while thread.is_alive():
            thread.join(0.5)  # On Windows, Ctrl-C does not end a wait without a limit.


@contextmanager
def serving(folder: Path, port: int | None) -> Iterator[tuple[str, threading.Thread]]:
    """Yield the page's address and the server thread. All jobs are stopped on exit."""
    try:
        from werkzeug.serving import WSGIRequestHandler, make_server

        from cavitas.web.app import make_app
    except ImportError as error:
        if error.name not in ("flask", "werkzeug", "locket"):
            raise
        raise SolverError(
            f"the design page needs Flask and locket; {package_hint('flask', 'locket')}"
        ) from error
    from cavitas.web.guards import LOOPBACK
    from cavitas.web.jobs import Jobs

    class Quiet(WSGIRequestHandler):
        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            """Log nothing, since the page polls twice a second."""

    with _listener(LOOPBACK, port) as listener, ExitStack() as stack:
        port = listener.getsockname()[1]
        address = f"http://{LOOPBACK}:{port}/"
        app = make_app(stack.enter_context(closing(Jobs(folder, address))))
        server = make_server(LOOPBACK, port, app, True, request_handler=Quiet, fd=listener.fileno())
        thread = threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True)
        thread.start()
        try:
            yield address, thread
        finally:
            server.shutdown()
            thread.join()


def _listener(host: str, port: int | None) -> socket.socket:
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"`port`: {port} is outside 0 to 65535")
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((host, 0))
        cause = (error.strerror or str(error)).split(" (")[0].lower()
        raise InputError(f"`port`: {port} cannot be used: {cause}; choose another") from error
