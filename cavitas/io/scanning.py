"""The lines of a Touchstone file, sorted into options, keywords, impedances and numbers."""

import re
from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cavitas.core.arrays import Reals

_UNITS = ("HZ", "KHZ", "MHZ", "GHZ", "THZ")
_FORMS = ("RI", "MA", "DB")
_KINDS = ("S", "Y", "Z", "G", "H")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_SPELLINGS = str.maketrans({"−": "-", ";": " ", '"': " ", "d": "e", "D": "e"})


@dataclass(frozen=True)
class Options:
    """An option line. The unit and the form are None where it leaves them out."""

    unit: str | None
    form: str | None
    kind: str
    ohms: float
    words: int = field(compare=False)


@dataclass
class Scan:
    """`lines` and `counts` give the number of each data line and how many numbers it has."""

    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    impedances: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    numbers: Reals = field(default_factory=lambda: np.empty(0))
    cut_short: bool = False
    may_be_cut: bool = False


def parse_options(text: str) -> Options | None:
    """The options, or None if the text is anything else, such as a comment."""
    cleaned = re.sub(r"(?<=\d),(?=\d)", ".", text.strip(' \t"').lstrip("#").split("#")[0].upper())
    words = re.sub(r'[,;"]|(?<=\bR)(?=\d)', " ", cleaned).split()
    unit, form, kind, ohms = None, None, "S", 50.0
    for word, before in zip(words, ["", *words], strict=False):
        if word in _UNITS and not unit:
            unit = word
        elif word in _FORMS and not form:
            form = word
        elif word in _KINDS:
            kind = word
        elif before == "R" and _NUMBER.fullmatch(word) and float(word) > 0:
            ohms = float(word)
        elif word != "R":
            return None
    return Options(unit, form, kind, ohms, len(words)) if len(words) > 1 else None


def scan(text: str) -> Scan:
    """Read every line once. Raises `ValueError`, naming the line, for one that makes no sense."""
    found, numbers = Scan(), array("d")
    section, in_impedances, pointed = "", False, None
    last_rows: deque[list[str]] = deque(maxlen=30)
    for number, whole in enumerate(text.split("\n"), start=1):
        line, _, comment = whole.partition("!")
        line = line.strip(' \t",;')
        if not line:
            in_impedances = _take_impedances(found, comment, in_impedances)
        elif line[0] == "#":
            _take_options(found, line, number)
        elif keyword := re.match(r"\[(.*?)\](.*)", line):
            section = " ".join(keyword[1].lower().split())
            if section == "mixed-mode order":
                raise ValueError(
                    f"line {number}: mixed-mode data is not read; export it single-ended"
                )
            found.keywords[section] = keyword[2].strip().replace(",", ".")
        elif section == "reference":
            found.keywords[section] += " " + line.replace(",", ".")
        elif section not in ("noise data", "begin information", "end"):
            line = line.partition("#")[0].translate(_SPELLINGS)
            if "," in line:
                # Commas part the numbers if these have points, or if nothing else parts them.
                parting = pointed or "." in line or ", " in line or len(line.split()) == 1
                line = line.replace(",", " " if parting else ".")
            words = line.split()
            try:
                values = [float(word) for word in words]
            except ValueError:
                if found.counts or (found.options and _mostly_numbers(words)):
                    raise ValueError(
                        f"line {number}: {whole.strip()[:40]!r} is not a row of numbers"
                    ) from None
                continue
            if found.counts or found.options or len(values) >= 3:
                pointed = "." in whole.partition("!")[0] if pointed is None else pointed
                numbers.extend(values)
                found.lines.append(number)
                found.counts.append(len(values))
                last_rows.extend([words] if words else [])
    found.numbers = np.array(numbers)
    last_is_data = found.lines[-1:] == [text.count("\n") + 1]
    if last_is_data and not text[-1].isspace() and (missing := _digits_short(last_rows)) > 0:
        # A writer that drops trailing zeros leaves a number a few digits short now and then.
        values_written = (word for row in last_rows for word in row[1:])
        padded = any(re.search(r"\.\d+0(?!\d)", word) for word in values_written)
        found.cut_short, found.may_be_cut = padded or missing > 3, True
    return found


def _mostly_numbers(words: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(word)) for word in words) > 0.6 * len(words) >= 1.8


def _take_options(found: Scan, line: str, number: int) -> None:
    """Some people write comments with #, so the fullest line that reads as options counts."""
    options, earlier = parse_options(line), found.options
    if options is None or options == earlier:
        return
    if (
        earlier
        and all((each.unit and each.form) for each in (options, earlier))
        and min(options.words, earlier.words) > 2
    ):
        raise ValueError(
            f"line {number}: a second option line disagrees with the first; remove one"
        )
    if earlier is None or options.words > earlier.words:
        found.options = options


def _take_impedances(found: Scan, comment: str, continuing: bool) -> bool:
    """HFSS gives each frequency's port impedances in a comment, which may run over several lines."""
    head = re.match(r"\s*port\s+impedance", comment, re.IGNORECASE)
    rest = comment[head.end() :] if head else comment
    if not (head or continuing) or not rest.strip() or _NUMBER.sub("", rest).strip(" \t!;"):
        return False
    found.impedances += [float(word.replace(",", ".")) for word in _NUMBER.findall(rest)]
    return True


def _digits_short(rows: Sequence[list[str]]) -> int:
    """How much shorter the last number is than those that end the rows before it, if all are alike."""
    *earlier, last = (len(row[-1].partition(".")[2]) for row in rows)
    return earlier[0] - last if len(earlier) >= 8 and len(set(earlier)) == 1 else 0
