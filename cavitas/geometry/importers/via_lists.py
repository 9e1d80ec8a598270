"""Reading a board's vias from CSV or Excellon."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.geometry.drawing.vias import MAX_VIAS
from cavitas.io.text_files import read_text

MM_PER_UNIT = {"mm": 1.0, "inch": 25.4, "in": 25.4, "mil": 0.0254, "um": 1e-3}

_MAX_BYTES = 20_000_000
_COLUMN = re.compile(
    r"(?:(?:via|drill|hole|pos|center)\W*_?)?(x|y|d|dia|diameter|drill)(?:[\W_]+([a-z]+))?\W*"
)


def read_vias(path: Path, units: str | None = None, diameter_mm: float | None = None) -> Reals:
    """Rows of x, y and diameter in mm. The other arguments fill in what the file does not say."""
    lines = read_text(path, _MAX_BYTES).split("\n")
    is_drill = any(line.strip().upper() == "M48" for line in lines[:50])
    try:
        rows = list(_excellon(lines, units) if is_drill else _table(lines, units, diameter_mm))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if not 2 <= len(rows) <= MAX_VIAS:
        raise InputError(f"{path}: has {len(rows)} vias; it needs 2 to {MAX_VIAS}")
    return np.unique(np.round(rows, 6), axis=0)


def _table(lines: list[str], units: str | None, diameter_mm: float | None) -> Iterator[list[float]]:
    """Columns are found by the names in the header, which may stand under a title."""
    for start, line in enumerate(lines):
        for delimiter in ",;\t| ":
            cells = _cells(line.lower().lstrip("# "), delimiter)
            found = {
                m[1][0]: (n, m[2]) for n, cell in enumerate(cells) if (m := _COLUMN.fullmatch(cell))
            }
            if "x" in found and "y" in found:
                if "d" not in found and diameter_mm is None:
                    raise ValueError(
                        "has no diameter_mm column; add it, or give siw.via_diameter_mm"
                    )
                columns = [_column(cells, *found[key], units) for key in "xyd" if key in found]
                for number, row in enumerate(lines[start + 1 :], start=start + 2):
                    values = _cells(row, delimiter)
                    if (
                        any(values)
                        and not _is_comment(values)
                        and values != _cells(line, delimiter)
                    ):
                        if any(values[len(cells) :]):
                            raise ValueError(f"line {number}: has more cells than the header")
                        sizes = [
                            _number(values, n, delimiter, number) * scale for n, scale in columns
                        ]
                        yield [*sizes, diameter_mm or 0.0][:3]
                return
    raise ValueError("has no header; the first row should be x_mm,y_mm,diameter_mm")


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error values, such as #REF! and #N/A, start as a comment does."""
    error = re.fullmatch(r"#(\S+[!?]|N[A-Z/.]{1,4}|#{2,})", cells[0]) and len(cells) > 1
    return cells[0].startswith("#") and not error


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _column(
    cells: list[str], index: int, unit: str | None, default: str | None
) -> tuple[int, float]:
    if (unit or default) not in MM_PER_UNIT:
        raise ValueError(
            f"column {cells[index]!r} has no known unit; name it like x_mm, or give geometry.units"
        )
    return index, MM_PER_UNIT[unit or default or ""]


def _number(cells: list[str], index: int, delimiter: str, line: int) -> float:
    text = cells[index].replace("−", "-") if index < len(cells) else ""
    try:
        value = float(text.replace(",", ".") if delimiter != "," or "." not in text else text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e7:
        raise ValueError(f"line {line}: {text[:30]!r} is not a number")
    return value


def _excellon(lines: list[str], units: str | None) -> Iterator[list[float]]:
    scale = MM_PER_UNIT.get(units or "")
    digits: tuple[int, int] | None = None
    leading: bool | None = None
    tools: dict[int, float] = {}
    tool, place = 0, {"X": 0.0, "Y": 0.0}
    for number, raw in enumerate(lines, start=1):
        line = raw.strip().upper().replace(" ", "")
        if stated := re.match(r";.*FORMAT=\{?(\d):(\d)", line):
            digits = int(stated[1]), int(stated[2])
        elif unit := re.match(r"(METRIC|INCH|M71|M72)(?:,([LT])Z)?(?:,(0+)\.(0+))?", line):
            scale = 1.0 if unit[1] in ("METRIC", "M71") else 25.4
            leading = unit[2] == "L" if unit[2] else leading
            digits = (len(unit[3]), len(unit[4])) if unit[3] else digits
        elif chosen := re.match(r"T(\d+)(?:.*C([\d.]+))?", line):
            tool = int(chosen[1])
            if chosen[2]:
                tools[tool] = float(chosen[2])
        elif re.match(r"G91|ICI(?!,OFF)|R\d|G0[0-3]|[XY].*G85", line):
            raise ValueError(
                f"line {number}: slots, routes, repeats and relative moves are not read"
            )
        elif line == "M30":
            return
        elif line.startswith(("X", "Y")):
            if scale is None or tool not in tools:
                raise ValueError(f"line {number}: a hole comes before its unit or its tool's size")
            if not re.fullmatch(r"([XY][-+]?(\d+\.?\d*|\.\d+))+", line):
                raise ValueError(f"line {number}: {raw[:30]!r} is not a hole")
            for axis, text in re.findall(r"([XY])([-+\d.]+)", line):
                place[axis] = _coordinate(
                    text, digits or ((2, 4) if scale > 1 else None), leading, number
                )
            yield [place["X"] * scale, place["Y"] * scale, tools[tool] * scale]
    raise ValueError("is cut short: it does not end with M30")


def _coordinate(
    text: str, digits: tuple[int, int] | None, leading: bool | None, line: int
) -> float:
    if "." in text or not float(text):
        return float(text)
    length = len(text.lstrip("+-"))
    if digits is None or (leading is None and length != sum(digits)):
        raise ValueError(
            f"line {line}: {text} has no decimal point, and the header does not give the number "
            "format; export the file with decimal points"
        )
    return float(text) / 10 ** (length - digits[0] if leading else digits[1])
