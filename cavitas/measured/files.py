"""From the files of a measurement to one de-embedded network."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import skrf

from cavitas.core.errors import InputError
from cavitas.io.touchstone import Measurement, read_touchstone
from cavitas.measured.assembly import assemble
from cavitas.measured.trl import TrlKit

FilePath = str | PathLike[str]

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_. ]){_MONTH}\1{_DAY}|{_YEAR}[01]\d[0-3]\d"
    rf"|[0-3]\d([-_. ])[0-3]\d\2{_YEAR}|\d\d([-.])\d\d\3\d\d)"
    r"(?:[t_ -][0-2]\d([-_.:h]?)[0-5]\d(?:\4[0-5]\d)?(?<=\d{4})|[t_ -][0-2]\d([-.:h])[0-5]\d(?:\5[0-5]\d)?)?(?!\d)"
)
"""A date, and any time after it. A time with underscores is left, since it could be ports."""

_PORT = r"([1-9]\d?)"
_MARKED = re.compile(rf"(?<![a-z])p(?:ort)?{_PORT}[-_ ]?p(?:ort)?{_PORT}(?!\d)")
_SEPARATED = re.compile(rf"(?<![^\W_])p?{_PORT}(?=[-_]p?{_PORT}(?![^\W_]))")
_JOINED = re.compile(r"(?<![^\W_])[sp]?([1-9])([1-9])(?![^\W_])")
_IN_A_WORD = re.compile(r"(?<=[^\W\d_])([1-9])p?([1-9])[\W_]*$")
"""Digits that end a word. They name ports only in a set like dut12, dut13 and dut14."""

_COUNTER = re.compile(
    r"(?<![^\W_])(?:sn|serial|no|nr|lot|rev|run|round)[-_. #]+\d+(?![^\W_]|[-_]\d\b)"
)
"""A serial number or the like, as in sn_15."""


@dataclass(frozen=True)
class Bench:
    """How the files were measured.

    Attributes:
        thru: The raw sweep of the TRL thru, whose middle becomes the reference plane.
        reflect: The raw sweep of the reflect standard.
        line: The raw sweep of the line standard.
        switch_terms: One-port files of the forward and the reverse switch term.
        open_reflect: Whether the reflect is an open, not a short.
        port_map: The part's ports in each file, from 1, in place of the files' names.
        loads: One-port files of the loads on idle ports. Port 0 stands for all that are not named.
        options: For files with no option line, such as "GHz S RI R 50".
        repeats: Which of several sweeps in one file to take: "first", "last" or "mean".
    """

    thru: FilePath | None = None
    reflect: FilePath | None = None
    line: FilePath | None = None
    switch_terms: tuple[FilePath, FilePath] | None = None
    open_reflect: bool = False
    port_map: Sequence[Sequence[int]] = ()
    loads: Mapping[int, FilePath] = field(default_factory=dict)
    options: str | None = None
    repeats: str | None = None


def measure(
    files: Sequence[FilePath], bench: Bench | None = None, ports: int | None = None
) -> Measurement:
    """Read sweeps, de-embed them, and put them together as one network.

    Args:
        files: As for `read_touchstone`. Names like dut_13.s2p say which ports each was taken on.
        bench: Standards, loads and the like.
        ports: The part's number of ports; by default the highest that is named.

    Example:
        >>> import cavitas
        >>> circuit = cavitas.filter_circuit(cavitas.Prototype(2, 20), cavitas.Band(11, 150))
        >>> for name in ("dut_12.s2p", "dut_13.s2p"):
        ...     cavitas.save_network(circuit.network([10.9, 11.0, 11.1]), name)
        >>> found = cavitas.measure(["dut_12.s2p", "dut_13.s2p"])
        >>> found.placed
        ('dut_12.s2p: ports 1, 2', 'dut_13.s2p: ports 1, 3')
        >>> found.warnings
        ('2 of 9 entries were not measured, and are written as nan',)
    """
    bench = bench or Bench()
    notes: list[str] = []

    def read(path: FilePath) -> skrf.Network:
        found = read_touchstone(path, bench.options, bench.repeats)
        notes.extend(found.warnings)
        return found.network

    if not files or (bench.port_map and len(bench.port_map) != len(files)):
        raise InputError(
            f"`port_map`: must have ports for each of the {len(files)} files, in their order"
        )
    networks = [read(path) for path in files]
    if bench.thru and bench.reflect and bench.line:
        switch = bench.switch_terms
        terms = (read(switch[0]), read(switch[1])) if switch else None
        thru, reflect, line = map(read, (bench.thru, bench.reflect, bench.line))
        kit = TrlKit(thru, reflect, line, terms, bench.open_reflect)
        corrected = [kit.correct(network) for network in networks]
        networks = [each.network for each in corrected]
        notes += [note for each in corrected for note in each.warnings]
    elif bench.thru or bench.reflect or bench.line or bench.switch_terms:
        raise InputError("TRL needs all of `thru`, `reflect` and `line`")
    is_whole = len(files) == 1 and ports in (None, networks[0].nports)
    if is_whole and not bench.port_map and not bench.loads:
        return Measurement(networks[0], tuple(dict.fromkeys(notes)))

    for path, network in zip(files, networks, strict=True):
        if network.nports != 2 and not bench.port_map:
            raise InputError(
                f"{path}: is a {network.nports}-port; give `port_map` to say where it belongs"
            )
    paths = [Path(path) for path in files]
    numbers = bench.port_map or [_named_ports(path, paths, ports) for path in paths]
    ports = ports or max(map(max, numbers))
    loads = {port: read(path) for port, path in bench.loads.items()}
    if any(load.nports != 1 for load in loads.values()):
        raise InputError("`loads`: each must be a one-port file")
    if (common := loads.pop(0, None)) is not None:
        loads = dict.fromkeys(range(1, ports + 1), common) | loads
    whole = assemble(list(zip(networks, numbers, strict=True)), ports, loads)
    listed = (", ".join(map(str, each)) for each in numbers)
    placed = tuple(f"{path}: ports {each}" for path, each in zip(paths, listed, strict=True))
    return Measurement(whole.network, tuple(dict.fromkeys([*notes, *whole.warnings])), placed)


def _named_ports(path: Path, paths: list[Path], ports: int | None) -> tuple[int, int]:
    """The ports in a file's name, which the part must have."""
    try:
        pair = ports_in_name(path, set(paths) - {path})
        if ports and max(pair) > ports:
            raise InputError(
                f"{path}: the name gives ports {pair[0]} and {pair[1]}, and the part has {ports}; "
                "rename it like dut_p1_p2, or give `port_map`"
            )
    except InputError as error:
        if ports == 2 and len(paths) > 1:
            raise InputError(f"{error}. Sweeps of different units go in one at a time") from None
        raise
    return pair


def ports_in_name(path: Path, others: Collection[Path] = ()) -> tuple[int, int]:
    """The ports that a name gives: dut_13, dut_1_3, dut_p10_p12.

    Dates and serial numbers do not count. Digits that end a word, as in high15, count only if the
    `others` differ from it in just those. If a name has several pairs, any that also appear in the
    names of all `others` are ignored.
    """
    pairs = _pairs(path) or _pair_in_a_set(path, others)
    if len(pairs) > 1 and others:
        common = set.intersection(*(set(_pairs(other)) for other in others))
        pairs = [pair for pair in pairs if pair not in common] or pairs
    if len(pairs) > 1:
        meanings = ", or ".join(f"{a} and {b}" for a, b in pairs)
        raise InputError(
            f"{path}: the name can mean ports {meanings}; write it like "
            f"dut_p{pairs[0][0]}_p{pairs[0][1]}, or give `port_map`"
        )
    if not pairs:
        raise InputError(
            f"{path}: the name does not give two ports, as dut_13.s2p does; give `port_map`"
        )
    return pairs[0]


def _pairs(path: Path) -> list[tuple[int, int]]:
    name = _COUNTER.sub("+", _DATE.sub("+", path.stem.lower()))
    if not (found := _MARKED.findall(name)):
        found = _SEPARATED.findall(name) + _JOINED.findall(name)
        found += _IN_A_WORD.findall(name) if any(a != b for a, b in found) else []
    return list(dict.fromkeys((int(a), int(b)) for a, b in found if a != b))


def _pair_in_a_set(path: Path, others: Collection[Path]) -> list[tuple[int, int]]:
    names = [each.stem.lower() for each in (path, *others)]
    words = {_IN_A_WORD.sub("+", name) for name in names}
    found = _IN_A_WORD.findall(names[0]) if len(set(names)) > 1 and len(words) == 1 else []
    return [(int(a), int(b)) for a, b in found if a != b]
