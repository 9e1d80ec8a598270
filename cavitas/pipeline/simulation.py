"""Given dimensions to S-parameters."""

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.calibration.extrapolation import ExtrapolatedFdtd
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.errors import InputError
from cavitas.core.hints import unit_hint
from cavitas.em_runner.fdtd.openems import fdtd_range_ghz
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.solver import check_solver_name
from cavitas.geometry.cavity_model import estimate_circuit
from cavitas.geometry.drawing.shapes import Drawing, Shape
from cavitas.geometry.importers.reader import read_drawing
from cavitas.geometry.layout import Layout
from cavitas.io.folders import REPORT, check_folder, staged_folder, write_index, write_texts
from cavitas.kinds.topologies import given_layout
from cavitas.pipeline.part import Part
from cavitas.pipeline.strategies import fine_solver
from cavitas.spec import Spec

MAX_POINTS = 100_001


def shape_of(source: Spec | Part) -> Shape:
    """The shape of a designed part, or of a spec with [dimensions] or [geometry]."""
    if isinstance(source, Part):
        return source.layout
    return read_drawing(source) if source.geometry else given_layout(source)


def simulate(
    source: Spec | Part,
    solver: str = "fem",
    start_ghz: float | None = None,
    stop_ghz: float | None = None,
    points: int = 1001,
    lossless: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    keep: str | PathLike[str] | None = None,
) -> skrf.Network:
    """Solve a part with `fem`, or with `openems` extrapolated over three grids.

    By default the sweep is five bandwidths wide. A spec with no [response] has its band
    estimated from its [dimensions]; a [geometry] is swept over the single-mode range.
    The models and logs of openEMS go to the folder `keep`.
    """
    shape = shape_of(source).lossless() if lossless else shape_of(source)
    check_solver_name(solver)
    guide, response = shape.guide, (source.spec if isinstance(source, Part) else source).response
    edges = shape.outline.edges if isinstance(shape, Drawing) else []
    strips = {edge.port for edge in edges if edge.open}
    widths = [port.width_mm for number, port in enumerate(shape.ports) if number not in strips]
    cutoff = guide.speed / 2 / min(widths, default=2 * guide.width_mm)
    allowed = (
        (1.001 * cutoff, 0.999 * guide.second_cutoff_ghz)
        if solver == "fem"
        else fdtd_range_ghz(guide)
    )
    with threadpool_limits(1):
        if response:
            usual = Band(response.center_ghz, response.bandwidth_mhz).frequency_ghz([-5, 5])
        elif isinstance(shape, Layout):
            usual = estimate_circuit(shape).band.frequency_ghz([-5, 5])
        else:
            usual = np.array(allowed)
        frequency = _sweep(usual, allowed, start_ghz, stop_ghz, points)
        if solver == "fem":
            if isinstance(shape, Layout) and shape.slots:
                return fine_solver(shape).solve(shape, frequency).network
            # Vias converge more slowly than walls do, so they get the settings of the verdict.
            fem = PlanarFem().finer() if guide.permittivity > 1 else PlanarFem()
            return fem.solve(shape, frequency).network
        if not isinstance(shape, Layout):
            raise InputError(
                "--solver: openems needs named cavities to extrapolate; use fem for [geometry]"
            )
        require_bindings()
        fdtd = ExtrapolatedFdtd(on_grid=lambda run: progress(str(run)))
        progress(f"openEMS on three grids: {fdtd.cost(shape, frequency)}")
        if keep is not None:
            check_folder(Path(keep), "simulate", [REPORT])
        result = fdtd.extrapolate(shape, frequency)
        if keep is not None:
            with staged_folder(Path(keep), "simulate") as stage:
                write_texts(stage, result.files)
                write_index(stage, "simulate", {})
        return result.network


def _sweep(
    usual: Reals, allowed: tuple[float, float], start: float | None, stop: float | None, points: int
) -> Reals:
    low, high = allowed
    for flag, value in (("--start-ghz", start), ("--stop-ghz", stop)):
        if value is not None and not low <= value <= high:
            raise InputError(
                f"{flag}: {value:g} is outside {low:.5g} to {high:.5g} GHz, the single-mode "
                f"range that this solver covers in this guide{unit_hint(value, low, high)}"
            )
    first, last = np.clip(usual, 1.02 * low, 0.98 * high)
    first, last = first if start is None else start, last if stop is None else stop
    if not 1 <= points <= MAX_POINTS:
        raise InputError(f"--points: {points} is outside 1 to {MAX_POINTS}")
    if first > last or (math.isclose(first, last) and points > 1):
        raise InputError(f"--start-ghz: {first:g} must be below the stop, {last:g} GHz")
    return np.linspace(first, last, points)
