"""openEMS on one grid: every port excited in turn, with checks on ring-down and power."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import skrf

from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError, SolverError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Guide
from cavitas.core.networks import make_network
from cavitas.core.process import available_cores
from cavitas.em_runner.fdtd.model import GridModel, Pulse, build_model
from cavitas.em_runner.fdtd.plan import CELLS_PER_POST, Plan
from cavitas.em_runner.fdtd.planar import COPIES, PlanarModel
from cavitas.em_runner.fdtd.process import run_jobs
from cavitas.em_runner.fdtd.records import Record
from cavitas.em_runner.fdtd.stepped import SteppedPath, stepped_model
from cavitas.em_runner.solver import Solution
from cavitas.geometry.cavity_model import estimate_circuit
from cavitas.geometry.drawing.shapes import Drawing, Shape, risers
from cavitas.geometry.drawing.symmetry import Mirror, mirrors
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide

Solvable = Shape | SteppedPath

MAX_CELLS = 20_000_000
MAX_CELL_STEPS = 5e12
RING_DOWN_LIMIT = 3e-3
POWER_LIMIT = 0.01

_BYTES_PER_CELL = 190
_TYPICAL_CELLS_PER_S = 1.5e8
_SLOWEST_CELLS_PER_S = 2e6
_KEPT_FILES = ("model.xml", "openems.log")

_MAX_TRIES, _DURATION_GROWTH = 7, 1.5
"""A run that has not converged is lengthened by this factor, up to 11 times its first length."""

_ABOVE_CUTOFF, _BELOW_SECOND_CUTOFF = 1.1, 0.97
"""Closer to a cutoff, the group velocity is too low for the fields to ring down."""

_RING_DOWN_NS_MHZ = 270
"""Ring-down time × bandwidth, in ns·MHz per resonator on a path: enough to resolve the poles."""

_CELLS_PER_IRIS, _MAX_CELL_REDUCTION = 2.0, 2.5
"""Cells wanted between two sharp edges, and the largest factor by which cells shrink for that."""


def fdtd_range_ghz(guide: Guide) -> tuple[float, float]:
    """The frequency range in which FDTD can be used for a guide."""
    return _ABOVE_CUTOFF * guide.cutoff_ghz, _BELOW_SECOND_CUTOFF * guide.second_cutoff_ghz


def refuse_side_view(shape: Shape) -> None:
    """Raise `InputError` for a part in the E plane, since the grids have no lines over the height."""
    if isinstance(shape, SteppedGuide):
        raise InputError(
            "openEMS can check a stepped guide with `verify`, but cannot tune or sweep it"
        )
    if shape.outline.is_side_view if isinstance(shape, Drawing) else shape.is_side_view:
        raise InputError("openEMS cannot check a part in the E plane; use the FEM alone")


def solvable_ghz(shape: Solvable) -> tuple[float, float]:
    """The same for a shape, whose ports may be narrower than its guide."""
    if isinstance(shape, SteppedPath):
        return _ABOVE_CUTOFF * shape.guide.cutoff_ghz, shape.part.usable_ghz[1]
    refuse_side_view(shape)
    low, high = fdtd_range_ghz(shape.guide)
    return (_ABOVE_CUTOFF * shape.cutoff_ghz if isinstance(shape, Drawing) else low), high


@dataclass(frozen=True, eq=False)
class GridRun:
    """The lossless S of one grid, with its size and the results of its checks.

    `ring_down` is the largest change in S that the last fifth of the run made, and
    `power_error` the largest fraction of the power that is lost or gained. `files` are the model
    and the log of each excitation, by relative path. `record` gives S at other frequencies.
    """

    network: skrf.Network
    cell_mm: float
    cells: int
    duration_ns: float
    ring_down: float
    power_error: float
    files: Mapping[str, str]
    record: Record | None = field(default=None, repr=False)

    @property
    def has_converged(self) -> bool:
        """Whether both checks are within their limits."""
        return self.ring_down < RING_DOWN_LIMIT and self.power_error < POWER_LIMIT

    def __str__(self) -> str:
        return (
            f"{self.cell_mm:.3g} mm cells ({self.cells}), {self.duration_ns:.1f} ns, "
            f"ring-down {self.ring_down:.0e}, power balance {self.power_error:.0e}"
        )


@dataclass(frozen=True)
class OpenEms:
    """FDTD with perfectly conducting walls.

    A planar part has square cells of 1/`cells_per_wavelength` of a wavelength, or smaller ones if
    its details need them, such as three across a via. A `refinement` of 2 or 3 replaces three
    cells by five or seven. A part with a top feed has cells of 2/(`cells_per_wavelength`·
    `refinement`) of a wavelength at its walls, and up to `growth` times that between them.
    `workers` is the number of parallel runs; by default, one per core.
    """

    refinement: int = 1
    cells_per_wavelength: float = 40.0
    growth: float = 3.0
    workers: int | None = None
    use_symmetry: bool = True

    @formerly(knobs="variables")
    def solve(
        self, layout: Solvable, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S on this one grid, mesh error included."""
        return Solution(self.run(layout, frequency_ghz).network)

    def plan(
        self, layout: Solvable, frequency_ghz: Reals, duration_ns: float = 0.0
    ) -> tuple[GridModel | PlanarModel, float]:
        """The model and the run length. Raises `InputError` if they are out of range."""
        low, high = float(np.min(frequency_ghz)), float(np.max(frequency_ghz))
        lowest, highest = solvable_ghz(layout)
        if low < lowest - 1e-9 or high > highest + 1e-9:
            raise InputError(
                f"openEMS can solve this guide from {lowest:.4g} to {highest:.4g} GHz, "
                f"not from {low:.4g} to {high:.4g} GHz"
            )
        guide, center = layout.guide, (low + high) / 2
        clear = min(center - lowest / _ABOVE_CUTOFF, guide.second_cutoff_ghz - center)
        pulse = Pulse(center, max(clear / 2, (high - low) / 3))
        ringing, design_ghz = 2 * pulse.length_ns, center
        if isinstance(layout, Layout):
            band = estimate_circuit(layout).band
            order, design_ghz = 2 * len(layout.cavities) / layout.port_count, band.center_ghz
            ringing = max(_RING_DOWN_NS_MHZ * order / band.bandwidth_mhz, ringing)
        cell = guide.speed / design_ghz / self.cells_per_wavelength
        model: GridModel | PlanarModel
        if isinstance(layout, SteppedPath):
            model = stepped_model(layout, pulse, self.refinement, self.growth)
        elif isinstance(layout, Layout) and risers(layout):
            model = build_model(layout, pulse, 2 * cell, self.refinement, self.growth)
        else:
            plan = Plan(layout, center, high)
            thin = max(plan.thinnest_mm / _CELLS_PER_IRIS, cell / _MAX_CELL_REDUCTION)
            coarsest = min(cell, plan.widest_cell_mm, thin)
            model = PlanarModel(plan, pulse, coarsest * CELLS_PER_POST / (2 * self.refinement + 1))
        duration_ns = max(duration_ns, _quiet_ns(guide, pulse) + ringing)
        runs = len(_batches(model, range(len(layout.ports))))
        work = model.cells * runs * duration_ns / model.step_ns
        if model.cells > MAX_CELLS or work > MAX_CELL_STEPS:
            raise InputError(
                f"openEMS would need {model.cells} cells and {work:.1e} cell updates; "
                f"the limits are {MAX_CELLS} and {MAX_CELL_STEPS:.0e}"
            )
        return model, duration_ns

    def run(self, layout: Solvable, frequency_ghz: Reals, duration_ns: float = 0.0) -> GridRun:
        """Run for at least `duration_ns`, and repeat for longer until S has converged."""
        return run_grids([self], layout, frequency_ghz, duration_ns)[0]


@dataclass(frozen=True)
class Cost:
    """The estimated cost of some runs, at a speed typical of one core."""

    cells: int
    updates: float

    def __str__(self) -> str:
        return (
            f"up to {self.cells} cells, about {100 + self.cells * _BYTES_PER_CELL / 1e6:.0f} MB a "
            f"worker and {self.updates / _TYPICAL_CELLS_PER_S / 60:.1f} core-minutes"
        )


def estimate_cost(grids: Sequence[OpenEms], layout: Solvable, frequency_ghz: Reals) -> Cost:
    """The cost of these grids. Raises `InputError` if it exceeds the limits."""
    plans = [grid.plan(layout, frequency_ghz) for grid in grids]
    runs = len(_batches(plans[0][0], _excitations(layout, grids[0])[0]))
    updates = runs * sum(model.cells * duration / model.step_ns for model, duration in plans)
    return Cost(max(model.cells for model, _ in plans), updates)


def run_grids(
    grids: Sequence[OpenEms], layout: Solvable, frequency_ghz: Reals, duration_ns: float
) -> list[GridRun]:
    """Run several grids in parallel. Any that has not converged is run again for longer."""
    runs: dict[OpenEms, GridRun] = {}
    waiting = list(grids[::-1])
    for _ in range(_MAX_TRIES):
        runs |= _run_once(waiting, grids[0], layout, frequency_ghz, duration_ns)
        waiting = [grid for grid in waiting if not runs[grid].has_converged]
        if not waiting:
            return [runs[grid] for grid in grids]
        failed = runs[waiting[-1]]
        duration_ns = failed.duration_ns * _DURATION_GROWTH
    raise SolverError(
        f"openEMS did not settle: S still changes by {failed.ring_down:.2g} and the power balance "
        f"is off by {failed.power_error:.2g}; keep the sweep further from the guide's cutoffs"
    )


def _run_once(
    grids: Sequence[OpenEms],
    first: OpenEms,
    layout: Solvable,
    frequency_ghz: Reals,
    least_ns: float,
) -> dict[OpenEms, GridRun]:
    """One run of each grid, with the symmetry and the number of workers that `first` asks for."""
    driven, mirror = _excitations(layout, first)
    plans = {grid: grid.plan(layout, frequency_ghz, least_ns) for grid in grids}
    slowest = max(model.cells * length / model.step_ns for model, length in plans.values())
    runs = {}
    with scratch_folder() as scratch:
        jobs = {
            scratch / _name(grid, ports[0]): model.job(ports, length)
            for grid, (model, length) in plans.items()
            for ports in _batches(model, driven)
        }
        run_jobs(jobs, first.workers or available_cores(), 120 + slowest / _SLOWEST_CELLS_PER_S)
        for grid, (model, length) in plans.items():
            signals = []
            files: dict[str, str] = {}
            for ports in _batches(model, driven):
                folder = scratch / _name(grid, ports[0])
                time, voltages = read_probes(folder, len(jobs[folder]["probes"]), length)
                signals += [model.amplitudes(each) for each in np.split(voltages, len(ports))]
                for name in _KEPT_FILES:
                    text = (folder / name).read_text(encoding="utf-8", errors="replace")
                    files |= {f"{_name(grid, port)}/{name}": text for port in ports}
            timing = model.step_ns, model.pulse, _quiet_ns(layout.guide, model.pulse)
            record = Record(model.ports, *timing, driven, mirror, time, np.array(signals))
            s = record(frequency_ghz)
            ring_down = float(np.abs(s - record.earlier(frequency_ghz)).max())
            power_error = float(np.abs((np.abs(s) ** 2).sum(axis=1) - 1).max())
            network, size = make_network(frequency_ghz, s), (model.cell_mm, model.cells)
            runs[grid] = GridRun(network, *size, length, ring_down, power_error, files, record)
    return runs


def _name(grid: OpenEms, port: int) -> str:
    return f"grid_{grid.refinement}/port_{port + 1}"


def _batches(model: GridModel | PlanarModel, driven: Sequence[int]) -> list[tuple[int, ...]]:
    """The ports that each run drives."""
    size = COPIES if isinstance(model, PlanarModel) else 1
    return [tuple(driven[n : n + size]) for n in range(0, len(driven), size)]


def _excitations(layout: Solvable, grid: OpenEms) -> tuple[list[int], Mirror | None]:
    """The ports to drive. A port's mirror image needs no run of its own."""
    ports = list(range(len(layout.ports)))
    for mirror in mirrors(layout) if grid.use_symmetry and isinstance(layout, Layout) else ():
        if list(mirror.images) != ports:
            return [port for port in ports if mirror.images[port] >= port], mirror
    return ports, None


def read_probes(folder: Path, count: int, duration_ns: float) -> tuple[Reals, Reals]:
    """The times and the [probe, time] voltages of a run that must have lasted `duration_ns`."""
    log = folder / "openems.log"
    try:
        tables = np.array([np.loadtxt(folder / f"probe_{n}", comments="%") for n in range(count)])
        time, voltages = 1e9 * tables[0, :, 0], tables[:, :, 1]
    except (OSError, ValueError, IndexError) as error:
        raise SolverError(f"openEMS left no port signals; see {log}") from error
    if time[-1] < 0.97 * duration_ns:
        raise SolverError(f"openEMS stopped early; see {log}")
    peaks = np.abs(voltages).max(axis=0)
    if not np.isfinite(peaks).all() or peaks[-len(peaks) // 10 :].max() >= peaks.max():
        raise SolverError(f"openEMS diverged, or nothing was excited; see {log}")
    return time, voltages


def _quiet_ns(guide: Guide, pulse: Pulse) -> float:
    """The time by which the pulse and its reflections in the feeds have passed the probes."""
    return pulse.length_ns + 8 * guide.width_mm / guide.speed


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that is kept only if a solver error refers to it."""
    folder = Path(tempfile.mkdtemp(prefix="cavitas-openems-"))
    keep = False
    try:
        yield folder
    except SolverError as error:
        keep = str(folder) in str(error)
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
