"""Time, solves, memory and figures of whole designs: `designs.py [--verify] CASE...`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = Path(__file__).parent.parent / "cases"


def measure(names, flags=()):
    """Print the table, and return each case's seconds."""
    times = {}
    print("| Case | Seconds | Solves | Peak GB | Met | Figures |\n|---|---|---|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "cavitas",
                "design",
                CASES / f"{name}.toml",
                "-o",
                folder,
            ]
            start = time.perf_counter()
            with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL) as process:
                usage = os.wait4(process.pid, 0)[2]
            seconds = times[name] = time.perf_counter() - start
            report = json.loads((Path(folder) / "report.json").read_text())
        judged = {
            k: round(f["value"], 2) for k, f in report["figures"].items() if f["limit"] is not None
        }
        check = report["openems"]["minus_fem"] if report["openems"] else ""
        print(
            f"| {name} | {seconds:.0f} | {report['solver_runs']} | {usage.ru_maxrss / 1e6:.1f} "
            f"| {report['met']} | {judged} {check} |",
            flush=True,
        )
    return times


if __name__ == "__main__":
    words = sys.argv[1:]
    measure([w for w in words if not w.startswith("-")], [w for w in words if w.startswith("-")])
