"""The task for dropped measurements: the names of their files, their unit, and its last round."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any

from cavitas.core.errors import InputError
from cavitas.measured.serials import checked_serial, is_same_unit
from cavitas.web.job_folder import COMPARE, DESIGN, TUNE
from cavitas.web.jobs import Jobs

_MAX_STEM_BYTES, _MAX_ENDING = 120, 10
"""File systems allow 255 bytes in a name, and Windows by default 260 characters in a path."""

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)
"""Windows takes these names for devices, with any extension."""


def safe_name(name: str, punctuation: str = "-+ ") -> str:
    """The letters of any alphabet, the digits and this punctuation; the rest become underscores."""
    # Thai and Devanagari write vowels as marks, which are not letters to Unicode.
    kept = (c if c in punctuation or unicodedata.category(c)[0] in "LMN" else "_" for c in name)
    return "".join(kept).strip()


def upload_name(name: str) -> str:
    """A safe file name that keeps the extension and port numbers, which identify the contents."""
    path = PureWindowsPath(unicodedata.normalize("NFC", name))  # It splits at either slash.
    end = safe_name(path.stem, "-+ .").encode()[-_MAX_STEM_BYTES:]
    stem = end.decode(errors="ignore").strip(" .") or "sweep"
    ending = safe_name(path.suffix[1:], "")[:_MAX_ENDING] or "txt"
    return f"{'_' if _DEVICE.match(stem) else ''}{stem}.{ending}"


def measurement_task(
    jobs: Jobs, design: dict[str, Any], files: Sequence[str], serial: str, turned: bool
) -> dict[str, Any]:
    """The task that compares or tunes one unit of a design.

    Args:
        jobs: All jobs, among them the unit's earlier rounds.
        design: The state of the design's job.
        files: The names of the measured files.
        serial: The unit's serial number. Rounds with none are those of one unit.
        turned: Whether the turns of the unit's last round were made. If not, this measurement
            repeats that round, and so follows the one before it.
    """
    if design.get("kind") != DESIGN or not design["written"]:
        raise InputError("a measurement goes with a finished design")
    serial = checked_serial(serial)
    task = {"kind": COMPARE, "of": design["id"], "files": files, "serial": serial, "after": None}
    if not design.get("screws"):
        return task
    rounds = (jobs.state(job) for job in jobs.measurements(design["id"]) if job.is_written)
    last = next((each for each in rounds if is_same_unit(each.get("serial", ""), serial)), None)
    if last is None:
        return task | {"kind": TUNE, "round": 1}
    after = last["id"] if turned else last.get("after")
    followed = jobs.get(after) if after else None
    if after and not (followed and followed.is_written):
        raise InputError(f"job {after}, the round before this unit's last, has been deleted")
    number = followed.read("result/report").get("number", 0) + 1 if followed else 1
    return task | {"kind": TUNE, "serial": last.get("serial", ""), "after": after, "round": number}
