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
import solvers
from netgen import occ
from scipy.interpolate import CubicSpline

import cavitas
from cavitas.em_runner.fem.solid import SolidFem
from cavitas.em_runner.mesh_error import mesh_error
from cavitas.geometry.drawing.cad import silenced

RADIUS, LENGTH, WALL, FEED = 15.0, 30.0, 1.0, 20.0
END = 2 * LENGTH + 3 * WALL
SWEEP = np.linspace(10, 15, 800)
SPEC = f"""[geometry]
solid = "air.step"
ports = [
  {{ center_mm = [0, 0, {-FEED}], normal = [0, 0, -1] }},
  {{ center_mm = [0, 0, {END + FEED}], normal = [0, 0, 1] }},
]
"""


def air():
    def box(width, height, start, end):
        return occ.Box((-width / 2, -height / 2, start), (width / 2, height / 2, end))

    solid = box(19.05, 9.525, -FEED, 0) + box(19.05, 9.525, END, END + FEED)
    for number, width in enumerate((10, 7, 10)):
        solid += box(width, 2, start := number * (LENGTH + WALL), start + WALL)
        if number < 2:
            solid += occ.Cylinder((0, 0, start + WALL), occ.Z, r=RADIUS, h=LENGTH)
    return solid


def measure(converged=False):
    plain = solvers.timed(lambda: solvers.plain_openems(0.25))[0]
    with tempfile.TemporaryDirectory() as name:
        folder, solid = Path(name), air()
        with silenced():
            solid.WriteStep(str(folder / "air.step"))
        (folder / "part.toml").write_text(SPEC)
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
