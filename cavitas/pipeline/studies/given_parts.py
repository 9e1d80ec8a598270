"""The solvers of a part whose shape is given, by what that shape is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import skrf
from scipy.interpolate import CubicSpline

from cavitas.calibration.correction.fem import fine_solver
from cavitas.calibration.extrapolation.fdtd import ExtrapolatedFdtd
from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import make_network
from cavitas.em_runner.fdtd.openems import solvable_ghz
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.solid import SolidFem
from cavitas.em_runner.layered.solver import LayeredFem
from cavitas.em_runner.mesh_error import MeshError, mesh_error
from cavitas.em_runner.solver import FieldMap, check_solver_name
from cavitas.geometry.air_solid import AirSolid
from cavitas.geometry.drawing.shapes import Drawing, Shape
from cavitas.geometry.layout import Layout
from cavitas.geometry.stepped import SteppedGuide
from cavitas.io.folders import REPORT, check_folder, staged_folder, write_index, write_texts

GivenShape = Shape | AirSolid

_CLEAR_OF_CUTOFF = 0.001
"""Port modes are singular at a cutoff, so any sweep keeps this fraction of the frequency from one."""

_FEWEST_FOR_A_SHIFT = 20
"""A sweep of fewer points is not interpolated to tell a shift in frequency."""


@dataclass(frozen=True, eq=False)
class Solved:
    """S of a given part, the solver's name, and for a solid its mesh error. `fields` takes a frequency."""

    network: skrf.Network
    solved_by: str
    mesh_error: MeshError | None = None
    fields: Callable[[float], tuple[FieldMap, ...]] | None = None


def allowed_ghz(shape: GivenShape, solver: str) -> tuple[float, float]:
    """The single-mode range that a solver covers for this shape."""
    check_solver_name(solver)
    if solver != "fem":
        return solvable_ghz(_for_openems(shape))
    guide = shape.guide
    if isinstance(shape, SteppedGuide) and shape.side:
        return shape.usable_ghz
    if guide.board or guide.permittivity > 1:
        low = (
            shape.cutoff_ghz
            if isinstance(shape, Drawing)
            else guide.speed / 2 / guide.port_width_mm
        )
        high = guide.second_cutoff_ghz
    else:
        own = [port.guide_like(guide) for port in shape.ports]
        low, high = max(g.cutoff_ghz for g in own), min(g.second_cutoff_ghz for g in own)
    if low >= high:
        raise InputError("geometry.ports: no frequency has just one mode in all of them")
    return (1 + _CLEAR_OF_CUTOFF) * low, (1 - _CLEAR_OF_CUTOFF) * high


def solve_given(
    shape: GivenShape,
    solver: str,
    frequency_ghz: Reals,
    progress: Callable[[str], None] = lambda _: None,
    keep: str | PathLike[str] | None = None,
) -> Solved:
    """With the FEM that suits the shape, or with openEMS. `keep` is a folder for the files of that."""
    if solver != "fem":
        solved = Solved(
            _by_openems(_for_openems(shape), frequency_ghz, progress, keep), "extrapolated openEMS"
        )
    elif isinstance(shape, AirSolid):
        solved = _of_a_solid(shape, frequency_ghz, progress)
    elif isinstance(shape, SteppedGuide):
        found = LayeredFem().solve(shape, frequency_ghz)
        solved = Solved(found.network, "3D FEM")
    elif isinstance(shape, Layout) and not shape.is_planar:
        solved = Solved(fine_solver(shape).solve(shape, frequency_ghz).network, "3D FEM")
    else:
        # Vias converge more slowly than walls do, so they get the settings of the verdict.
        solved = _planar(
            shape,
            PlanarFem().finer() if shape.guide.permittivity > 1 else PlanarFem(),
            frequency_ghz,
        )
    if isinstance(shape, AirSolid) and shape.prism:
        signs = np.outer(shape.prism.signs, shape.prism.signs)
        return replace(solved, network=make_network(frequency_ghz, solved.network.s * signs))
    return solved


def _planar(shape: Shape, fem: PlanarFem, frequency_ghz: Reals) -> Solved:
    solution = fem.solve(shape, frequency_ghz)
    field = solution.field
    assert field is not None
    return Solved(solution.network, "FEM", fields=lambda at: (field(at),))


def _of_a_solid(solid: AirSolid, frequency_ghz: Reals, progress: Callable[[str], None]) -> Solved:
    if solid.prism is None:
        progress("solving the solid in 3D:")
        found = SolidFem().solve(solid, frequency_ghz)
        return Solved(
            found.network, f"3D FEM, with {found.unknowns} unknowns", found.mesh_error, found.slices
        )
    drawing = solid.prism.drawing
    coarse, fine = (
        _planar(drawing, each, frequency_ghz) for each in (PlanarFem(), PlanarFem().finer())
    )
    error = MeshError(0.0, float(np.abs(coarse.network.s - fine.network.s).max()))
    if len(frequency_ghz) >= _FEWEST_FOR_A_SHIFT:
        better, worse = (CubicSpline(frequency_ghz, each.network.s) for each in (fine, coarse))
        error = replace(error, shift_mhz=mesh_error(better, worse, frequency_ghz, 1.0).shift_mhz)
    plane = "E" if drawing.outline.is_side_view else "H"
    return Solved(
        fine.network,
        f"FEM of its section, since the solid is a prism in the {plane} plane",
        error,
        fine.fields,
    )


def _for_openems(shape: GivenShape) -> Shape:
    if not isinstance(shape, AirSolid):
        return shape
    if shape.prism is None:
        raise InputError(
            "`solver`: openEMS cannot check this solid; it takes only one that has the same section, "
            "of lines and arcs, all along the E of its ports"
        )
    return shape.prism.drawing


def _by_openems(
    shape: Shape,
    frequency_ghz: Reals,
    progress: Callable[[str], None],
    keep: str | PathLike[str] | None,
) -> skrf.Network:
    require_bindings()
    fdtd = ExtrapolatedFdtd(on_grid=lambda run: progress(str(run)))
    progress(f"openEMS on three grids: {fdtd.cost(shape, frequency_ghz)}")
    if keep is not None:
        check_folder(Path(keep), "simulate", [REPORT])
    result = fdtd.extrapolate(shape, frequency_ghz)
    assert result.uncertainty is not None
    in_mhz, in_s = result.uncertainty_mhz, result.uncertainty.max()
    progress(f"its error estimate is ±{in_mhz:.2g} MHz, and ±{in_s:.2g} in S")
    if keep is not None:
        with staged_folder(Path(keep), "simulate") as stage:
            write_texts(stage, result.files)
            write_index(stage, "simulate", {})
    return result.network
