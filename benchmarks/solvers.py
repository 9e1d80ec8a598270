"""Run time against error of the FEM, openEMS and Palace: `solvers.py [filter] [stepped] [solid]`."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import palace
import round_cavities
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import cavitas
from cavitas.acceptance.width import half_power_edges
from cavitas.calibration.extrapolation.fdtd import ExtrapolatedFdtd, extrapolation_weights
from cavitas.core.guide import Guide
from cavitas.core.networks import decibels
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.solid import SolidFem
from cavitas.em_runner.layered.solver import LayeredFem
from cavitas.geometry.plans.inline import inline_filter

# The reference is from order-7 FEM and from 160-mode mode matching, which agree within 0.02 MHz.
TRUE_CENTER_MHZ = 11002.43
SWEEP = np.linspace(10.8, 11.2, 401)
LAYOUT = inline_filter(
    Guide(19.05, 9.525, 2.0),
    [9.537, 5.883, 5.394, 5.883, 9.537],
    [16.643, 18.277, 18.277, 16.643],
    25,
)


def timed(work):
    """Time `work`, which returns S21; return the seconds and the 3 dB centre's error in MHz."""
    start = time.perf_counter()
    s21 = work()
    seconds = time.perf_counter() - start
    edges = half_power_edges(SWEEP, decibels(s21), np.abs(SWEEP - 11.02) < 0.05)[0]
    return seconds, 1e3 * edges.mean() - TRUE_CENTER_MHZ


def plain_openems(cell_mm):
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("plain_openems.py")
        command = [require_bindings().python, script, str(cell_mm), folder]
        subprocess.run(command, check=True, capture_output=True)
        return np.loadtxt(Path(folder) / "s.txt")


def of_a_filter():
    """The four-pole WR-75 filter."""
    rows = {
        f"plain openEMS, {cell} mm": timed(lambda cell=cell: plain_openems(cell))
        for cell in (1, 0.5, 0.25)
    }
    seconds, errors = np.transpose(list(rows.values()))
    rows["those three, extrapolated"] = seconds.sum(), extrapolation_weights([1, 2, 4]) @ errors
    if palace.is_installed():
        rows["Palace, order 3"] = timed(lambda: palace.s21(LAYOUT, SWEEP))
    else:
        print("Palace is not on the PATH, and is left out")
    solvers = {
        "cavitas openEMS, extrapolated": ExtrapolatedFdtd(),
        "FEM as the tuner uses it for multiports": PlanarFem().quicker(),
        "FEM as the tuner uses it for filters": PlanarFem(),
        "FEM as the verdict uses it": PlanarFem().finer(),
    }
    with threadpool_limits(1):
        for name, solver in solvers.items():
            rows[name] = timed(lambda s=solver: s.solve(LAYOUT, SWEEP).network.s[:, 1, 0])
    print("| Solver | Seconds | Times faster than three plain runs | Centre error, MHz |")
    print("|---|---|---|---|")
    for name, (taken, error) in rows.items():
        print(f"| {name} | {taken:.3g} | {seconds.sum() / taken:.3g} | {error:+.2f} |", flush=True)


def of_a_stepped_guide():
    """`transmit_reject` as it is designed, but with sharp corners and no loss."""
    spec = cavitas.load_spec(cavitas.example_specs()["transmit_reject"])
    part = cavitas.design(spec).part.layout
    part = replace(part, guide=replace(part.guide.lossless(), cutter_radius_mm=0.0))
    sweep = np.linspace(*spec.requirements.passband_ghz, palace.POINTS)

    def of(solver):
        return lambda: solver.solve(part, sweep).network.s[:, :, 0]

    def by_palace(order, at_edges_mm):
        return partial(
            palace.solve, partial(palace.write_stepped_mesh, part, at_edges_mm), sweep, order
        )

    reference = np.abs(of(LayeredFem(order=7, layers=5, elements_per_wavelength=6))())
    beside_palace(
        "Error in \\|S\\|",
        lambda s: np.abs(np.abs(s) - reference).max(),
        {
            "Layered FEM, order 3 with one layer": of(LayeredFem(order=3, layers=1)),
            "Layered FEM, as the verdict uses it": of(LayeredFem()),
        },
        by_palace,
        ((2, 0.1), (3, 0.03)),
    )


def of_a_solid():
    """The two round cavities of round_cavities.py, around their pass band and without loss."""
    sweep, dense = np.linspace(11.2, 11.7, palace.POINTS), np.linspace(11.2, 11.7, 2001)
    with tempfile.TemporaryDirectory() as name:
        spec = round_cavities.write(Path(name))
        solid = cavitas.read_shape(cavitas.load_spec(spec)).drawing
        solid = solid.lossless()

        def of(fraction):
            solver = SolidFem(fraction * SolidFem.matrix_entries)
            return lambda: solver.solve(solid, sweep).network.s[:, :, 0]

        def by_palace(order, at_edges_mm):
            mesh = partial(
                palace.write_quarter_mesh, spec.with_name("air.step"), (2, 0), at_edges_mm
            )
            return partial(palace.solve, mesh, sweep, order)

        def center_mhz(s):
            level = decibels(1 / CubicSpline(sweep, 1 / s[:, 1])(dense))
            return 1e3 * half_power_edges(dense, level, level > level.max() - 1)[0].mean()

        reference = center_mhz(of(2)())
        beside_palace(
            "Centre error, MHz",
            lambda s: abs(center_mhz(s) - reference),
            {"3D FEM, with the fewest unknowns": of(0), "3D FEM, as `simulate` uses it": of(1)},
            by_palace,
            ((2, 0.3), (3, 0.3)),
        )


def beside_palace(title, error_of, own, by_palace, settings):
    """Each solver's time and error. Each run of Palace is set against our quickest that is as accurate."""

    def row(work):
        start = time.perf_counter()
        s = work()
        return time.perf_counter() - start, error_of(s)

    print(f"| Solver | Seconds | {title} | Times slower than cavitas at that error |")
    print(f"{'|---' * 4}|")
    with threadpool_limits(1):
        runs = {name: row(work) for name, work in own.items()}
    for name, (seconds, error) in runs.items():
        print(f"| {name} | {seconds:.3g} | {error:.2g} | |", flush=True)
    for order, at_edges_mm in settings if palace.is_installed() else ():
        seconds, error = row(by_palace(order, at_edges_mm))
        as_accurate = [taken for taken, its_error in runs.values() if its_error <= error]
        ratio = f"{seconds / min(as_accurate):.3g}" if as_accurate else "It is the more accurate"
        name = f"Palace, order {order}, {at_edges_mm:g} mm at the edges"
        print(f"| {name} | {seconds:.3g} | {error:.2g} | {ratio} |", flush=True)


PARTS = {"filter": of_a_filter, "stepped": of_a_stepped_guide, "solid": of_a_solid}


def measure(names=PARTS):
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    measure(sys.argv[1:] or PARTS)
