"""Reading Touchstone 1 and 2, as instruments write it and as people resave it.

The file is only ever parsed as text. Reference impedances are kept as labels: nothing is
renormalised. Entries that were not measured are NaN.
"""

import math
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import skrf

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import make_network
from cavitas.io.scanning import Options, Scan, parse_options, scan
from cavitas.io.text_files import read_text

MAX_BYTES = 500_000_000
MAX_PORTS = 64
REPEATS = ("first", "last", "mean")


@dataclass(frozen=True)
class Measurement:
    """A network, and what the user should know about it."""

    network: skrf.Network
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        ghz = self.network.f / 1e9
        return (
            f"<Measurement: {self.network.nports}-port, {len(ghz)} points from {ghz[0]:g} to "
            f"{ghz[-1]:g} GHz, {len(self.warnings)} warnings>"
        )


def read_touchstone(
    path: str | PathLike[str], options: str | None = None, repeats: str | None = None
) -> Measurement:
    """Read a Touchstone 1 or 2 file, of up to 64 ports and 500 MB.

    Args:
        path: The file.
        options: Stands in for a missing option line, such as "GHz S RI R 50".
        repeats: Which of several sweeps over the same frequencies to take: "first", "last" or "mean".

    Example:
        >>> _ = Path("load.s1p").write_text("# MHz S DB R 50\\n900 -20 0\\n950 -26 45\\n")
        >>> read_touchstone("load.s1p")
        <Measurement: 1-port, 2 points from 0.9 to 0.95 GHz, 0 warnings>
    """
    given = parse_options(options) if options else None
    if options and given is None:
        raise InputError(f'`options`: {options!r} is not an option line such as "GHz S RI R 50"')
    if repeats not in (None, *REPEATS):
        raise InputError(f"`repeats`: choose from {', '.join(REPEATS)}")
    text = read_text(Path(path), MAX_BYTES)
    try:
        network, notes = _network(scan(text), Path(path).suffix, given, repeats)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return Measurement(network, tuple(f"{path}: {note}" for note in notes))


def _network(
    found: Scan, suffix: str, given: Options | None, repeats: str | None
) -> tuple[skrf.Network, list[str]]:
    options, notes = found.options or given, []
    if not found.counts:
        raise ValueError("has no data")
    if options is None or not (options.unit or options.form):
        raise ValueError(
            "has no option line, so its frequency unit and number format are unknown; "
            'give them in `options`, such as "Hz S RI R 50"'
        )
    unit, form = options.unit or (given and given.unit), options.form or (given and given.form)
    if not (unit and form):
        notes.append("its option line is incomplete; the format's GHz or MA is used for the rest")
    if found.may_be_cut:
        notes.append("its last number is short and has no line end; the file may be cut off there")
    ports = _ports(found, suffix)
    shape = found.keywords.get("matrix format", "full").lower()
    rows, columns = _entries(ports, shape, found.keywords.get("two-port data order", "21_12"))
    table = _records(found, 1 + 2 * len(rows), ports)
    first, second = table[:, 1::2], table[:, 2::2]
    with np.errstate(over="ignore"):
        size = 10 ** (first / 20) if form == "DB" else first
    if (
        np.isinf(size).any()
        or np.isinf(second).any()
        or not (np.isfinite(table[:, 0]) & (table[:, 0] >= 0)).all()
    ):
        raise ValueError("has an infinite value, or a frequency that is negative or not a number")
    values = np.empty((len(table), ports, ports), dtype=complex)
    listed = first + 1j * second if form == "RI" else size * np.exp(1j * np.radians(second))
    # A triangle is mirrored; a full matrix then overwrites its mirror image.
    values[:, columns, rows] = listed
    values[:, rows, columns] = listed
    z0 = _impedances(found, options.ohms, len(table), ports)
    s = _as_s(values, options.kind, z0, normalised="version" not in found.keywords)
    blank = (np.abs(listed) < 1e-9) | ((first == 0) & (second == 0))
    for port in range(ports) if ports == 2 and options.kind == "S" else ():
        if blank[:, columns == port].all() and not blank.all():
            s[:, :, port] = np.nan
            notes.append(
                f"is one-path data: S1{port + 1} and S2{port + 1} were not measured, and stay unknown"
            )
    hertz = table[:, 0] * {"HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "THZ": 1e12}[unit or "GHZ"]
    hertz, kept, s = _without_repeats(hertz, s, repeats, notes)
    network = make_network(hertz / 1e9, s)
    network.z0 = z0[kept]
    return network, notes


def _ports(found: Scan, suffix: str) -> int:
    """From the header, else the name, else the lines: only the first of a record has an odd length."""
    counts = np.array(found.counts)
    starts = np.flatnonzero(counts % 2)
    size = counts[: starts[1]].sum() if len(starts) > 1 else counts.sum()
    shaped = math.isqrt(size // 2) if 2 * math.isqrt(size // 2) ** 2 + 1 == size else None
    named = re.fullmatch(r"\.[szy](\d+)p", suffix, re.IGNORECASE)
    if "number of ports" in found.keywords:
        ports = int(found.keywords["number of ports"])
    elif named and shaped and shaped != int(named[1]) and len(starts) > 1:
        raise ValueError(f"is named as a {named[1]}-port but holds {shaped}-port data; rename it")
    elif named or shaped:
        ports = int(named[1]) if named else shaped or 0
    else:
        raise ValueError("does not show how many ports it has; name it .sNp")
    if not 1 <= ports <= MAX_PORTS:
        raise ValueError(f"has {ports} ports; the limit is {MAX_PORTS}")
    return ports


def _entries(ports: int, shape: str, order: str) -> tuple[np.ndarray, np.ndarray]:
    if shape in ("lower", "upper"):
        rows, columns = (np.tril_indices if shape == "lower" else np.triu_indices)(ports)
        return rows, columns
    rows, columns = np.divmod(np.arange(ports**2), ports)
    return (columns, rows) if ports == 2 and order == "21_12" else (rows, columns)


def _records(found: Scan, size: int, ports: int) -> Reals:
    """One row for each frequency. A block of noise data after a two-port's is left out."""
    counts, numbers = np.array(found.counts), found.numbers
    begins = np.cumsum(counts) - counts
    end = len(counts)
    if ports == 2:
        previous = numbers[np.maximum(begins - size, 0)]
        noise = np.flatnonzero(
            (counts == 5) & (begins % size == 0) & (begins > 0) & (numbers[begins] <= previous)
        )
        end = next((int(n) for n in noise[:1] if (counts[n:] == 5).all()), end)
    counts, begins = counts[:end], begins[:end]
    total = int(counts.sum())
    for line in np.flatnonzero(begins // size != (begins + counts - 1) // size)[:1]:
        start = np.flatnonzero(begins % size == 0)
        number = found.lines[start[start <= line][-1]]
        raise ValueError(
            f"line {number}: a {ports}-port needs {size} numbers at each frequency, and this one differs"
        )
    if total % size or found.cut_short:
        raise ValueError(f"line {found.lines[end - 1]}: the file is cut short there")
    stated = found.keywords.get("number of frequencies")
    if stated and int(stated) > total // size:
        raise ValueError(
            f"line {found.lines[end - 1]}: the file is cut short: it has {total // size} of its {stated} frequencies"
        )
    return numbers[:total].reshape(-1, size)


def _impedances(found: Scan, ohms: float, points: int, ports: int) -> Complexes:
    commented = np.array(found.impedances)
    if len(commented) == 2 * points * ports:
        return commented.view(complex).reshape(points, ports)
    if len(commented) == 2 * points * ports**2:
        return np.einsum("fii->fi", commented.view(complex).reshape(points, ports, ports))
    stated = [float(word) for word in found.keywords.get("reference", "").split()] or [ohms] * ports
    if len(stated) != ports:
        raise ValueError(f"[Reference] needs {ports} impedances")
    return np.tile(np.array(stated, dtype=complex), (points, 1))


def _as_s(values: Complexes, kind: str, z0: Complexes, normalised: bool) -> Complexes:
    if kind == "S":
        return values
    if kind not in "YZ" or np.isnan(values).any():
        raise ValueError(f"holds {kind}-parameters that cannot be converted; export S-parameters")
    return (skrf.network.z2s if kind == "Z" else skrf.network.y2s)(
        values, 1.0 if normalised else z0
    )


def _without_repeats(
    hertz: Reals, s: Complexes, repeats: str | None, notes: list[str]
) -> tuple[Reals, np.ndarray, Complexes]:
    distinct, first, group = np.unique(hertz, return_index=True, return_inverse=True)
    differing = int((np.abs(s - s[first][group]) > 1e-9).any(axis=(1, 2)).sum())
    if differing and not repeats:
        if differing > max(len(distinct) // 10, 2):
            raise ValueError(
                f"has {differing} repeated frequencies with other values, from several sweeps or "
                "too few digits; set `repeats` to first, last or mean"
            )
        notes.append(
            f"{differing} repeated frequencies have other values; the first of each is kept"
        )
    if repeats == "mean":
        total = np.zeros((len(distinct), *s.shape[1:]), dtype=complex)
        np.add.at(total, group, s)
        return distinct, first, total * (1 / np.bincount(group))[:, None, None] + 0j
    if repeats == "last":
        first = len(hertz) - 1 - np.unique(hertz[::-1], return_index=True)[1]
    return distinct, first, s[first]
