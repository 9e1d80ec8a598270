"""The folder that holds all jobs. One server uses it at a time, and no number is given out twice."""

from contextlib import ExitStack, suppress
from pathlib import Path

import locket

from cavitas.core.errors import InputError
from cavitas.io.folders import check_file, write_atomically, write_file

_MARK_FILE = "README.txt"
_MARK = "cavitas serve keeps its jobs here, one in each folder. Each has its files in result/.\n"

_LOCK_FILE, _ADDRESS_FILE, _NUMBER_FILE = ".lock", ".address", ".last_number"

_MAX_NOTE = 80
"""The most characters that are read of the address or the number."""


class Home:
    """Claims a folder, which must be new, empty, or from an earlier `cavitas serve`.

    The claim is a lock of the operating system's, so it ends with the process even after a kill.
    """

    def __init__(self, folder: Path, address: str = "") -> None:
        self.path, mark = folder.resolve(), folder / _MARK_FILE
        check_file(mark, _MARK)
        if not mark.exists() and folder.is_dir() and any(folder.iterdir()):
            raise InputError(
                f"{folder}: holds files that are not from `cavitas serve`; choose another folder"
            )
        write_file(mark, _MARK, _MARK)
        with ExitStack() as claim:
            try:
                # Some network file systems have no locks. The folder is then used without one.
                with suppress(OSError):
                    claim.enter_context(locket.lock_file(self.path / _LOCK_FILE, timeout=0))
            except locket.LockError:
                page = self._read(_ADDRESS_FILE) or "its page"
                raise InputError(
                    f"{folder}: is in use by another `cavitas serve`; open {page}, "
                    "or stop that server, or choose another folder"
                ) from None
            write_atomically(self.path / _ADDRESS_FILE, address.encode())
            self._claim = claim.pop_all()

    @property
    def last_number(self) -> int:
        """The number of the newest job that was made here, even if it has been deleted."""
        text = self._read(_NUMBER_FILE)
        return int(text) if text.isdecimal() else 0

    @last_number.setter
    def last_number(self, number: int) -> None:
        write_atomically(self.path / _NUMBER_FILE, str(number).encode())

    def release(self) -> None:
        """Let another server use the folder."""
        self._claim.close()

    def _read(self, name: str) -> str:
        with suppress(OSError, ValueError):
            return (self.path / name).read_text("ascii")[:_MAX_NOTE]
        return ""
