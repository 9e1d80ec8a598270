"""Random networks, and one of them as Touchstone, as tables and as CITIfiles."""

import numpy as np

from cavitas.core.networks import make_network

FREQUENCY = np.linspace(10, 12, 21)


def random_network(ports, seed=0, size=0.3):
    values = np.random.default_rng(seed).uniform(-size, size, (21, ports, ports, 2)).round(6)
    return make_network(FREQUENCY, values @ [1, 1j])


TWO_PORT = random_network(2)

ROWS = [
    f"{f:.3f}" + "".join(f" {z.real:.6f} {z.imag:.6f}" for z in s.T.ravel())
    for f, s in zip(FREQUENCY, TWO_PORT.s, strict=True)
]

CLEAN = "! 5 µm\n# GHz S RI R 50\n" + "\n".join(ROWS) + "\n"


VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] 21\n[Network Data]\n"

ENTRIES = [(2, 1), (1, 1), (2, 2), (1, 2)]
PARTS = {
    "re": np.real,
    "im": np.imag,
    "mag": np.abs,
    "db": lambda s: 20 * np.log10(np.abs(s)),
    "deg": lambda s: np.angle(s, deg=True),
    "rad": np.angle,
}


def table(header, delimiter, *columns, scale=1, unit=""):
    rows = zip(scale * FREQUENCY, *columns, strict=True)
    lines = (delimiter.join([f"{f:.12g}{unit}", *(f"{v:.9f}" for v in rest)]) for f, *rest in rows)
    return "\n".join([header, *lines]) + "\n"


def named(first, delimiter, entries=ENTRIES, scale=1, unit="", **names):
    """With a column for each entry and each part that is named."""
    cells = [name.format(*entry) for entry in entries for name in names.values()]
    columns = [PARTS[part](TWO_PORT.s[:, i - 1, j - 1]) for i, j in entries for part in names]
    return table(delimiter.join([first, *cells]), delimiter, *columns, scale=scale, unit=unit)


def citi(grid, form, *parts):
    text = "CITIFILE A.01.01\n#NA VERSION 1\nNAME DATA\nVAR FREQ MAG 21\n"
    text += "".join(f"DATA S[{i},{j}] {form}\n" for i, j in ENTRIES) + grid
    for i, j in ENTRIES:
        rows = zip(*(PARTS[part](TWO_PORT.s[:, i - 1, j - 1]) for part in parts), strict=True)
        text += "BEGIN\n" + "".join(f"{a:.9f}, {b:.9f}\n" for a, b in rows) + "END\n"
    return text


TABLES = {
    "analyser": "!CSV A.01.01\n!Date: 12, 2026\n\n" + "".join(
        f"BEGIN CH{n}_DATA\n{named('Freq(Hz)', ',', half, 1e9, db='S{}{}(DB)', deg='S{}{}(DEG)')}END\n"
        for n, half in ((1, ENTRIES[:2]), (2, ENTRIES[2:]))
    ),
    "semicolons": "# Version 1\n#\n" + named(
        "freq[MHz]", ";", scale=1e3, re="re:Trc1_S{}{}", im="im:Trc1_S{}{}"
    ).replace(".", ",").replace("\n", ";\n"),
    "simulator": "w [mm]," + named(
        '"Freq [GHz]"', ",", re='"re(S({},{})) []"', im='"im(S({},{})) []"'
    ).replace("\n", "\n1.5,", 21),
    "port names": named("Freq [GHz]", ",", mag="mag(S(Port{}:1,Port{}:1))", rad="ang_rad(S({},{})) [rad]"),
    "curve by curve": "".join(
        "#Parameters = {w=1.5; h=2}\n"
        + named('#"Frequency / GHz"', "\t", [entry], **{part: name}).replace("\n", "\n#-------\n", 1)
        for entry in ENTRIES
        for part, name in (("db", '"S{},{} [Magnitude in dB]"'), ("deg", '"S{},{} [Phase in Degrees]"'))
    ),
    "spaces": named("Frequency / GHz", "    ", db="S{},{}/abs,dB", deg="S{},{}/arg,degrees"),
    "units in the cells": named("freq", "\t", unit=" GHz", db="dB(S({},{}))", deg="phase(S({},{}))"),
    "words": named("Frequency (Hz)", ", ", scale=1e9, db="S{}{} Log Mag (dB)", deg="S{}{} Phase (°)"),
    "header in a comment": named("!freq(GHz)", " ", re="ReS{}{}", im="ImS{}{}"),
}  # fmt: skip

CITI = {
    "listed": citi(
        "VAR_LIST_BEGIN\n" + "".join(f"{1e9 * f:.0f}\n" for f in FREQUENCY) + "VAR_LIST_END\n",
        "RI", "re", "im",
    ),
    "segment": citi("SEG_LIST_BEGIN\nSEG 1E10 1.2E10 21\nSEG_LIST_END\n", "DBANGLE", "db", "deg"),
}  # fmt: skip


def written(tmp_path, content, name="dut.S2P"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name
