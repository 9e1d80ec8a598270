"""Serial numbers, which keep the measurements of several units of one design apart."""

import unicodedata

from cavitas.core.errors import InputError

MAX_SERIAL = 40


def checked_serial(serial: str) -> str:
    """The serial number without surplus spaces. Raises `InputError` if it cannot be a label."""
    serial = " ".join(serial.split())
    if len(serial) > MAX_SERIAL or not serial.isprintable():
        raise InputError(f"`serial`: must be printable text of up to {MAX_SERIAL} characters")
    return serial


def is_same_unit(first: str, second: str) -> bool:
    """Whether two serial numbers are the same, but for their case and the width of their digits."""
    one, other = (unicodedata.normalize("NFKC", each).lower() for each in (first, second))
    return one == other
