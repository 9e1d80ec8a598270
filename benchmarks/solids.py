"""Time, memory and error of `simulate` on a STEP solid: two round cavities with slots, in WR-75.

`solids.py [--converged]`; the flag also solves it with three times the matrices, in about 7 GB.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import round_cavities
import solvers
from scipy.interpolate import CubicSpline

import cavitas
from cavitas.em_runner.fem.solid import SolidFem
from cavitas.em_runner.mesh_error import mesh_error

SWEEP = np.linspace(10, 15, 800)


def measure(converged=False):
    plain = solvers.timed(lambda: solvers.plain_openems(0.25))[0]
    with tempfile.TemporaryDirectory() as name:
        folder, solid = Path(name), round_cavities.air()
        round_cavities.write(folder)
        command = [sys.executable, "-m", "cavitas", "simulate", "part.toml", "-o", "part.s2p"]
        command += ["--start-ghz", "10", "--stop-ghz", "15", "--points", str(len(SWEEP))]
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=folder) as process:
            memory = os.wait4(process.pid, 0)[2].ru_maxrss / 1e6
        seconds = time.perf_counter() - start
        print(
            f"{solid.mass / 1e3:.0f} cm³: {seconds:.0f} s, or {seconds / plain:.2f} of one plain "
            f"openEMS run, in {memory:.2f} GB"
        )
        if converged:
            own = cavitas.read_touchstone(folder / "part.s2p").network.s
            read = cavitas.read_shape(cavitas.load_spec(folder / "part.toml")).drawing
            best = SolidFem(3 * SolidFem.matrix_entries).solve(read, SWEEP)
            curves = CubicSpline(SWEEP, best.network.s), CubicSpline(SWEEP, own)
            print(f"from {best.unknowns} unknowns it is {mesh_error(*curves, SWEEP, 1.0)}")


if __name__ == "__main__":
    measure("--converged" in sys.argv)
