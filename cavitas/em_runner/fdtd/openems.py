"""openEMS on one grid: every port excited in turn, with checks on ring-down and power."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skrf

from cavitas.arrays import Complexes, Reals
from cavitas.em_runner.fdtd.model import GridModel, Pulse, build_model
from cavitas.em_runner.fdtd.process import available_cores, run_jobs
from cavitas.em_runner.fdtd.ringdown import spectra
from cavitas.em_runner.solver import Solution
from cavitas.errors import InputError, SolverError
from cavitas.geometry.cavity_model import estimate_circuit
from cavitas.geometry.layout import Knob, Layout
from cavitas.guide import Guide
from cavitas.networks import make_network

MAX_CELLS = 20_000_000
MAX_CELL_STEPS = 5e12
RING_DOWN_LIMIT = 3e-3
POWER_LIMIT = 0.01

_SLOWEST_CELLS_PER_S = 2e6
_MAX_TRIES = 5


def fdtd_range_ghz(guide: Guide) -> tuple[float, float]:
    """Where FDTD can be used: nearer to a cutoff, waves are too slow to ring down."""
    return 1.1 * guide.cutoff_ghz, 0.97 * guide.second_cutoff_ghz


@dataclass(frozen=True, eq=False)
class GridRun:
    """The lossless S of one grid, with its size and the results of its checks.

    `ring_down` is the largest change in S that the last fifth of the run made, and
    `power_error` the largest share of the power that is lost or gained.
    """

    network: skrf.Network
    cell_mm: float
    cells: int
    duration_ns: float
    ring_down: float
    power_error: float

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
    An SIW has a uniform grid, with 2·`refinement` + 1 cells across a via.
    """

    refinement: int = 1
    cells_per_wavelength: float = 40.0
    growth: float = 3.0
    workers: int | None = None

    def solve(self, layout: Layout, frequency_ghz: Reals, knobs: Sequence[Knob] = ()) -> Solution:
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
            model = build_model(layout, pulse, cell, self.refinement, self.growth)
        order = 2 * len(layout.cavities) / len(layout.feeds)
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
        for _ in range(_MAX_TRIES):
            model, duration_ns = self.plan(layout, frequency_ghz, duration_ns)
            quiet = _quiet_ns(model)
            with scratch_folder() as scratch:
                records = self._record(model, duration_ns, scratch)
            s, early = (
                scattering(model, records, frequency_ghz, end)
                for end in (duration_ns, quiet + 0.8 * (duration_ns - quiet))
            )
            ring_down = float(np.abs(s - early).max())
            power_error = float(np.abs((np.abs(s) ** 2).sum(axis=1) - 1).max())
            if ring_down < RING_DOWN_LIMIT and power_error < POWER_LIMIT:
                network, cell = make_network(frequency_ghz, s), model.cell_mm
                return GridRun(network, cell, model.cells, duration_ns, ring_down, power_error)
            duration_ns *= 1.5
        raise SolverError(
            f"openEMS did not settle: S still changes by {ring_down:.2g} and the power balance "
            f"is off by {power_error:.2g}; keep the sweep further from the guide's cutoffs"
        )

    def _record(
        self, model: GridModel, duration_ns: float, scratch: Path
    ) -> list[tuple[Reals, Reals]]:
        jobs = {
            scratch / f"port_{port + 1}": model.job(port, duration_ns)
            for port in range(len(model.ports))
        }
        timeout = 120 + model.cells * duration_ns / model.step_ns / _SLOWEST_CELLS_PER_S
        run_jobs(jobs, self.workers or available_cores(), timeout)
        return [
            read_probes(folder, len(job["probes"]), duration_ns) for folder, job in jobs.items()
        ]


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


def scattering(
    model: GridModel,
    records: Sequence[tuple[Reals, Reals]],
    frequency_ghz: Reals,
    end_ns: float,
) -> Complexes:
    """S = b·a⁻¹ over all excitations, which takes out what the absorbers reflect."""
    ports = len(model.ports)
    waves = np.empty((2, len(frequency_ghz), ports, ports), dtype=complex)
    for driven, (time, voltages) in enumerate(records):
        kept = time <= end_ns
        signals = model.amplitudes(voltages[:, kept]).reshape(2 * ports, -1)
        planes = spectra(time[kept], signals, frequency_ghz, model.pulse, _quiet_ns(model)).reshape(
            ports, 2, -1
        )
        for number, port in enumerate(model.ports):
            waves[:, :, number, driven] = port.waves(planes[number], frequency_ghz, model.step_ns)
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
