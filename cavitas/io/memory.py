"""Results that later runs can recall, each under a digest of all that it depends on.

So a recalled result is the one that would have been computed, and the folder may be deleted at any time.
"""

import hashlib
import io
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from cavitas.core.errors import InputError
from cavitas.io.folders import write_atomically

CACHE_VARIABLE = "CAVITAS_CACHE"

_LIBRARIES = ("numpy", "scipy", "scikit-rf", "shapely", "ngsolve", "gmsh")

_SUFFIX, _DIGEST_BYTES = ".result", 32

_MOST_FILES = 20_000
"""About 100 MB, and hundreds of designs. Beyond it, the older half goes."""


def remembered(compute: Callable[[], np.ndarray], *inputs: Any) -> np.ndarray:
    """The result of `compute`, which these arrays, numbers and strings must determine."""
    if (folder := _folder()) is None:
        return compute()
    digest = hashlib.sha256(software_digest().encode())
    for each in map(np.asarray, inputs):
        digest.update(f"{each.dtype}{each.shape}".encode() + each.tobytes())
    path = folder / f"{digest.hexdigest()}{_SUFFIX}"
    with suppress(OSError, ValueError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return np.load(io.BytesIO(stored[_DIGEST_BYTES:]), allow_pickle=False)
    np.save(packed := io.BytesIO(), result := compute(), allow_pickle=False)
    # A folder that cannot be written only costs time.
    with suppress(OSError, InputError):
        _prepare(folder)
        write_atomically(path, hashlib.sha256(packed.getvalue()).digest() + packed.getvalue())
    return result


def _folder() -> Path | None:
    """None if the variable is set but empty, or the user has no home."""
    if (chosen := os.environ.get(CACHE_VARIABLE)) is not None:
        return Path(chosen) if chosen else None
    with suppress(RuntimeError):
        usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        return Path(usual or Path.home() / ".cache") / "cavitas"
    return None


@cache
def _prepare(folder: Path) -> None:
    """Make it, and thin it out; once in each process."""
    folder.mkdir(parents=True, exist_ok=True)
    if len(files := [*folder.glob(f"{'?' * 2 * _DIGEST_BYTES}{_SUFFIX}")]) > _MOST_FILES:
        for path in sorted(files, key=lambda each: each.stat().st_mtime)[: len(files) // 2]:
            path.unlink(missing_ok=True)


@cache
def software_digest() -> str:
    """That of cavitas's own source, and of the versions of the libraries that it computes with."""
    digest, package = hashlib.sha256(), Path(__file__).parent.parent
    # Checkouts on Windows have other line ends, and sort their paths in another order.
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.html")], key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    digest.update(" ".join(map(version, _LIBRARIES)).encode())
    return digest.hexdigest()
