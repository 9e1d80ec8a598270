"""openEMS on one grid: every port excited in turn, with checks on ring-down and power."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skrf

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError, SolverError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Guide
from cavitas.core.networks import make_network
from cavitas.core.process import available_cores
from cavitas.em_runner.fdtd.model import GridModel, Pulse, build_model
from cavitas.em_runner.fdtd.process import run_jobs
from cavitas.em_runner.fdtd.ringdown import spectra
from cavitas.em_runner.solver import Solution
from cavitas.geometry.cavity_model import estimate_circuit
from cavitas.geometry.drawing.shapes import risers
from cavitas.geometry.drawing.symmetry import Mirror, mirrors
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable

MAX_CELLS = 20_000_000
MAX_CELL_STEPS = 5e12
RING_DOWN_LIMIT = 3e-3
POWER_LIMIT = 0.01

_BYTES_PER_CELL = 190
_USUAL_CELLS_PER_S = 1.5e8
_SLOWEST_CELLS_PER_S = 2e6
_MAX_TRIES = 5


def fdtd_range_ghz(guide: Guide) -> tuple[float, float]:
    """Where FDTD can be used: nearer to a cutoff, waves are too slow to ring down."""
    return 1.1 * guide.cutoff_ghz, 0.97 * guide.second_cutoff_ghz


@dataclass(frozen=True, eq=False)
class GridRun:
    """The lossless S of one grid, with its size and the results of its checks.

    `ring_down` is the largest change in S that the last fifth of the run made, and
    `power_error` the largest share of the power that is lost or gained. `files` are the model
    and the log of each excitation, by relative path.
    """

    network: skrf.Network
    cell_mm: float
    cells: int
    duration_ns: float
    ring_down: float
    power_error: float
    files: Mapping[str, str]

    def __str__(self) -> str:
        return (
            f"{self.cell_mm:.3g} mm cells ({self.cells}), {self.duration_ns:.1f} ns, "
            f"ring-down {self.ring_down:.0e}, power balance {self.power_error:.0e}"
        )


@dataclass(frozen=True)
class OpenEms:
    """FDTD with perfectly conducting walls.

    Cells at the walls are 1/(`cells_per_wavelength`·`refinement`) of a wavelength, and up to
    `growth` times that between them. `workers` ports are run at once; by default, one per core.
    An SIW has a uniform grid, with 2·`refinement` + 1 cells across a via. A part with
    a top feed needs cells over its height too, and gets them twice as large.
    """

    refinement: int = 1
    cells_per_wavelength: float = 40.0
    growth: float = 3.0
    workers: int | None = None
    use_symmetry: bool = True

    @formerly(knobs="variables")
    def solve(
        self, layout: Layout, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S on this one grid, mesh error included."""
        return Solution(self.run(layout, frequency_ghz).network)

    def plan(
        self, layout: Layout, frequency_ghz: Reals, duration_ns: float = 0.0
    ) -> tuple[GridModel, float]:
        """The model and the run length. Raises `InputError` if they are out of range."""
        guide = layout.guide
        low, high = float(np.min(frequency_ghz)), float(np.max(frequency_ghz))
        lowest, highest = fdtd_range_ghz(guide)
        if low < lowest - 1e-9 or high > highest + 1e-9:
            raise InputError(
                f"openEMS can solve this guide from {lowest:.4g} to {highest:.4g} GHz, "
                f"not from {low:.4g} to {high:.4g} GHz"
            )
        center = (low + high) / 2
        clear = min(center - guide.cutoff_ghz, guide.second_cutoff_ghz - center)
        pulse = Pulse(center, max(clear / 2, (high - low) / 3))
        circuit = estimate_circuit(layout)
        if guide.board:
            cell = guide.board.via_diameter_mm / (2 * self.refinement + 1)
            model = build_model(layout, pulse, cell, 1, 1)
        else:
            cell = guide.speed / circuit.band.center_ghz / self.cells_per_wavelength
            cell *= 2 if risers(layout) else 1
            model = build_model(layout, pulse, cell, self.refinement, self.growth)
        order = 2 * len(layout.cavities) / layout.port_count
        ringing = max(270 * order / circuit.band.bandwidth_mhz, 2 * pulse.length_ns)
        duration_ns = max(duration_ns, _quiet_ns(model) + ringing)
        work = model.cells * len(model.ports) * duration_ns / model.step_ns
        if model.cells > MAX_CELLS or work > MAX_CELL_STEPS:
            raise InputError(
                f"openEMS would need {model.cells} cells and {work:.1e} cell updates; "
                f"the limits are {MAX_CELLS} and {MAX_CELL_STEPS:.0e}"
            )
        return model, duration_ns

    def run(self, layout: Layout, frequency_ghz: Reals, duration_ns: float = 0.0) -> GridRun:
        """Run for `duration_ns` at least, and again for longer until S has settled."""
        return run_grids([self], layout, frequency_ghz, duration_ns)[0]


@dataclass(frozen=True)
class Cost:
    """What some runs will take, at speeds typical of one core."""

    cells: int
    updates: float

    def __str__(self) -> str:
        return (
            f"up to {self.cells} cells, about {100 + self.cells * _BYTES_PER_CELL / 1e6:.0f} MB a "
            f"worker and {self.updates / _USUAL_CELLS_PER_S / 60:.1f} core-minutes"
        )


def estimate_cost(grids: Sequence[OpenEms], layout: Layout, frequency_ghz: Reals) -> Cost:
    """The cost of these grids. Raises `InputError` past the limits."""
    plans = [grid.plan(layout, frequency_ghz) for grid in grids]
    runs = len(_excitations(layout, grids[0])[0])
    updates = runs * sum(model.cells * duration / model.step_ns for model, duration in plans)
    return Cost(max(model.cells for model, _ in plans), updates)


def run_grids(
    grids: Sequence[OpenEms], layout: Layout, frequency_ghz: Reals, duration_ns: float
) -> list[GridRun]:
    """Run several grids side by side. Any that has not settled is run again for longer."""
    driven, mirror = _excitations(layout, grids[0])
    settled: dict[OpenEms, GridRun] = {}
    for _ in range(_MAX_TRIES):
        plans = {
            grid: grid.plan(layout, frequency_ghz, duration_ns)
            for grid in grids[::-1]
            if grid not in settled
        }
        with scratch_folder() as scratch:
            folders = {
                (grid, port): scratch / f"grid_{grid.refinement}" / f"port_{port + 1}"
                for grid in plans
                for port in driven
            }
            jobs = {
                folder: plans[grid][0].job(port, plans[grid][1])
                for (grid, port), folder in folders.items()
            }
            slowest = max(model.cells * length / model.step_ns for model, length in plans.values())
            run_jobs(
                jobs, grids[0].workers or available_cores(), 120 + slowest / _SLOWEST_CELLS_PER_S
            )
            for grid, (model, duration_ns) in plans.items():
                own = {port: folders[grid, port] for port in driven}
                records = {
                    port: read_probes(f, len(jobs[f]["probes"]), duration_ns)
                    for port, f in own.items()
                }
                kept = [f / name for f in own.values() for name in ("model.xml", "openems.log")]
                files = {
                    f.relative_to(scratch).as_posix(): f.read_text(
                        encoding="utf-8", errors="replace"
                    )
                    for f in kept
                }
                run = _judged(model, records, mirror, frequency_ghz, duration_ns, files)
                if run.ring_down < RING_DOWN_LIMIT and run.power_error < POWER_LIMIT:
                    settled[grid] = run
                else:
                    failed = run
        if len(settled) == len(grids):
            return [settled[grid] for grid in grids]
        duration_ns *= 1.5
    raise SolverError(
        f"openEMS did not settle: S still changes by {failed.ring_down:.2g} and the power balance "
        f"is off by {failed.power_error:.2g}; keep the sweep further from the guide's cutoffs"
    )


def _excitations(layout: Layout, grid: OpenEms) -> tuple[list[int], Mirror | None]:
    """The ports to drive. A port's mirror image needs no run of its own."""
    ports = list(range(layout.port_count))
    for mirror in mirrors(layout) if grid.use_symmetry else ():
        if list(mirror.images) != ports:
            return [port for port in ports if mirror.images[port] >= port], mirror
    return ports, None


def _judged(
    model: GridModel,
    records: Mapping[int, tuple[Reals, Reals]],
    mirror: Mirror | None,
    frequency_ghz: Reals,
    duration_ns: float,
    files: Mapping[str, str],
) -> GridRun:
    quiet = _quiet_ns(model)
    s, early = (
        _scattering(model, records, mirror, frequency_ghz, end)
        for end in (duration_ns, quiet + 0.8 * (duration_ns - quiet))
    )
    checks = float(np.abs(s - early).max()), float(np.abs((np.abs(s) ** 2).sum(axis=1) - 1).max())
    return GridRun(
        make_network(frequency_ghz, s), model.cell_mm, model.cells, duration_ns, *checks, files
    )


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


def _scattering(
    model: GridModel,
    records: Mapping[int, tuple[Reals, Reals]],
    mirror: Mirror | None,
    frequency_ghz: Reals,
    end_ns: float,
) -> Complexes:
    """S = b·a⁻¹ over all excitations, which takes out what the absorbers reflect."""
    ports = len(model.ports)
    waves = np.empty((2, len(frequency_ghz), ports, ports), dtype=complex)
    for driven, (time, voltages) in records.items():
        kept = time <= end_ns
        signals = model.amplitudes(voltages[:, kept]).reshape(2 * ports, -1)
        planes = spectra(time[kept], signals, frequency_ghz, model.pulse, _quiet_ns(model)).reshape(
            ports, 2, -1
        )
        for number, port in enumerate(model.ports):
            waves[:, :, number, driven] = port.waves(planes[number], frequency_ghz, model.step_ns)
        if mirror and mirror.images[driven] != driven:
            waves[:, :, mirror.images, mirror.images[driven]] = waves[..., driven] * mirror.signs
    return np.linalg.solve(waves[0].mT, waves[1].mT).mT


def _quiet_ns(model: GridModel) -> float:
    """When the pulse, and its echoes in the feeds, have passed the probes."""
    width = max(high - low for low, high in (port.walls for port in model.ports))
    return model.pulse.length_ns + 8 * width / model.ports[0].guide.speed


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that stays only if a solver error points into it."""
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
