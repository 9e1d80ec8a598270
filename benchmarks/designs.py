"""Time, solver runs, memory and results of whole designs: `designs.py [--verify] [CASE...]`."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

CASES = Path(__file__).resolve().parent.parent / "cases"
FIGURES = {
    "return_loss_db": ("Return loss, dB", ".1f"),
    "isolation_db": ("Isolation, dB", ".1f"),
    "imbalance_db": ("Imbalance, dB", ".2f"),
    "phase_deg": ("Phase, degrees", ".1f"),
    "zero_error_mhz": ("Zero error, MHz", ".1f"),
    "insertion_loss_db": ("Loss, dB", ".2f"),
    "yield_percent": ("Yield, %", ".1f"),
}


def designable():
    """Names of the cases that `cavitas design` accepts."""
    tables = {path.stem: tomllib.loads(path.read_text()) for path in sorted(CASES.glob("*.toml"))}
    return [
        name
        for name, table in tables.items()
        if table.keys() & {"waveguide", "siw"} and not table.keys() & {"sweep", "dimensions"}
    ]


def run(name, flags=(), checkout=CASES.parent, cache=None):
    """Run one design, by default with an empty cache; return its time in s, the peak GB of its largest process, and its report."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as empty:
        path = name if str(name).endswith(".toml") else CASES / f"{name}.toml"
        command = [sys.executable, "-m", "cavitas", "design", path, "-o", folder]
        start = time.perf_counter()
        variables = {"PYTHONPATH": str(checkout), "CAVITAS_CACHE": str(cache or empty)}
        settings = {"cwd": checkout, "env": {**os.environ, **variables}}
        with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL, **settings) as process:
            usage = os.wait4(process.pid, 0)[2]
        seconds, report = time.perf_counter() - start, Path(folder) / "report.json"
        if not report.exists():
            sys.exit(f"{name}: design wrote no report")
        return seconds, usage.ru_maxrss / 1e6, json.loads(report.read_text())


def measure(names, flags=()):
    titles = ["Case", "Met", *(title for title, _ in FIGURES.values())]
    titles += ["Solves", "Seconds", "Peak GB"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for name in names:
        seconds, memory, report = run(name, flags)
        figures = report["figures"]
        cells = [f"`{name}`", "yes" if report["met"] else "no"]
        cells += [
            format(figures[key]["value"], form) if key in figures else ""
            for key, (_, form) in FIGURES.items()
        ]
        cells += [str(report["solver_runs"]), f"{seconds:.3g}", f"{memory:.1f}"]
        check = f" openEMS minus FEM: {report['openems']['minus_fem']}" if report["openems"] else ""
        print(f"| {' | '.join(cells)} |{check}", flush=True)


if __name__ == "__main__":
    arguments = sys.argv[1:]
    names = [argument for argument in arguments if not argument.startswith("-")]
    measure(names or designable(), [argument for argument in arguments if argument.startswith("-")])
