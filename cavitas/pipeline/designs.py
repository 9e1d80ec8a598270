"""The main job: a spec becomes a tuned part, solved finely and judged."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.figures import Figure, summary
from cavitas.acceptance.verdict import NotJudged, Verdict
from cavitas.calibration.tuner import Iteration
from cavitas.core.errors import CavitasError, InputError, SolverError, SpecError
from cavitas.core.networks import frequencies_ghz, resampled
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.solver import FieldMap, check_solver_name
from cavitas.export.board.artwork import Artwork, board_warnings, draw_artwork
from cavitas.export.milling.hardware import Housing, build_housing, check_cutter
from cavitas.geometry.cavity_model import spurious_modes, with_wall_loss
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.layout import Layout
from cavitas.geometry.mapping import map_dimensions
from cavitas.kinds.from_spec import floor_plan, synthesize, target_of
from cavitas.pipeline.launch import Launch, design_launch
from cavitas.pipeline.part import Part
from cavitas.pipeline.strategies import (
    WITH_SLOT_MODELS,
    Solved,
    fine_solver,
    model_basis,
    tune_with_fem,
    tune_with_openems,
)
from cavitas.pipeline.verification import (
    Difference,
    Verification,
    check_verifiable,
    verify_part,
    within_fdtd_window,
)
from cavitas.spec import Spec, naming
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.target import Target

Progress = Callable[[str], None]
"""Takes one line about how the work is going."""


@dataclass(frozen=True)
class Design:
    """A finished design, from `design`.

    Attributes:
        part: The spec, the circuit and the layout.
        target: The requirements that it was tuned to and judged by.
        housing: The stock and screws of a milled part, or the artwork of a board.
        response: S of the part as rounded to 1 µm, with its losses, for Ω from −5 to 5.
        figures: The worst case of each quantity, beside its limit.
        history: Each whole-part solve of the tuning.
        fem_error: How the tuning mesh differs from the finer, final one, where there are two.
        field: Ez at the centre of the band, for each port.
        warnings: What the user should know beside the verdict.
        judged_by: The solver that gave `response` and `figures`.
        solver_runs: Whole-part solves, not counting a check with openEMS.
        solver_files: The models and logs of openEMS, if that judged the part.
        verification: The check with openEMS, if there was one.
        launch: The microstrip taper of an SIW part.
        not_judged: The limits that have no figure, or only part of one, with the reasons.
    """

    part: Part
    target: Target
    housing: Housing | Artwork
    response: skrf.Network
    figures: tuple[Figure, ...]
    history: tuple[Iteration, ...]
    fem_error: Difference | None
    field: FieldMap
    warnings: tuple[str, ...]
    judged_by: str
    solver_runs: int
    solver_files: Mapping[str, str]
    verification: Verification | None = None
    launch: Launch | None = None
    not_judged: tuple[NotJudged, ...] = ()

    @cached_property
    def at_connectors(self) -> skrf.Network | None:
        """Of an SIW part, the response with its microstrip tapers and lines."""
        return self.launch.around(self.response) if self.launch else None

    @property
    def curves(self) -> dict[str, skrf.Network]:
        """The responses of the part, the circuit and any check with openEMS, by name."""
        circuit = self.part.circuit
        ideal = circuit.network(circuit.band.sweep_ghz())
        curves = {f"part ({self.judged_by})": self.response, "circuit": ideal}
        if self.verification:
            curves["openEMS, extrapolated"] = self.verification.fdtd.network
        return curves

    @property
    def connector_figures(self) -> tuple[Figure, ...]:
        """The figures of `at_connectors`. They are reported, and not judged."""
        figures = self.target.judge(self.at_connectors) if self.at_connectors else ()
        return tuple(replace(figure, limit=None, not_judged="") for figure in figures)

    @property
    def verdict(self) -> Verdict:
        """The figures against their limits. It says so where it rests on a model."""
        basis = model_basis(self.part.layout, self.judged_by == WITH_SLOT_MODELS)
        return Verdict(self.figures, self.not_judged, basis)

    @property
    def met(self) -> bool:
        """Whether every limit was judged and holds."""
        return self.verdict.met

    def figure(self, key: str) -> Figure:
        """The figure with this key, such as `return_loss_db`."""
        return {figure.key: figure for figure in self.figures}[key]

    def __repr__(self) -> str:
        return f"<Design: {self.part.circuit}; {summary(self.figures)}. {self.verdict}>"


class VerificationError(SolverError):
    """The check with openEMS failed. `design` is the finished part, unverified."""

    def __init__(self, message: str, design: Design) -> None:
        super().__init__(message)
        self.design = design


def design(
    spec: Spec,
    solver: str = "fem",
    verify: bool = False,
    progress: Progress = lambda _: None,
    yield_sigma_um: float | None = None,
) -> Design:
    """Synthesise, map, tune and judge a part.

    A spec that is merely missed gives the best part found, with `met` false.

    Args:
        spec: It needs [response], and [waveguide] or [siw].
        solver: "fem", or "openems" to tune and judge with extrapolated FDTD.
        verify: Whether to solve the finished part with openEMS too. The verdict stays as it is.
        progress: Takes a line of text after each solve; try `print`.
        yield_sigma_um: If given, the part is centred for this σ of every dimension.

    Raises:
        InputError: The spec cannot be built. This comes before the first whole-part solve.
        SolverError: A solver is missing or failed.
        VerificationError: Only the check with openEMS failed.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter"])
        >>> result = cavitas.design(spec)
        >>> print(result.verdict, round(result.figure("return_loss_db").value))
        Spec met. 26
    """
    check_solver_name(solver)
    # The matrices here are small, and more threads only slow them down.
    with threadpool_limits(1), naming(spec):
        layout, target = mapped_start(spec)
        if yield_sigma_um is not None:
            most = 20 * layout.guide.width_mm
            if solver != "fem" or layout.slots or not 0 < yield_sigma_um <= most:
                raise InputError(
                    f"`yield_sigma_um`: must be over 0 and at most {most:g}, for a planar part and `solver` fem"
                )
        if verify or solver == "openems":
            check_verifiable(layout, target)
        if solver == "openems":
            target = within_fdtd_window(layout.guide, target)
            solved = tune_with_openems(layout, target, progress)
        else:
            solved = tune_with_fem(layout, target, progress, yield_sigma_um)
        result = _finish(spec, target, solved, progress)
        progress(f"{result.solver_runs:3d} {'final':14}{summary(result.figures)}")
    try:
        return verified(result, progress) if verify else result
    except CavitasError as error:
        raise VerificationError(str(error), result) from error


def mapped_start(spec: Spec) -> tuple[Layout, Target]:
    """The layout from closed forms and single irises, and what it is to be tuned to."""
    circuit = synthesize(spec)
    with naming(spec):
        built, usable = buildable(circuit), spec.guide().usable_ghz
        for key, at in spec.stopband_frequencies():
            if not usable[0] < at < usable[1]:
                raise SpecError(
                    f"{key}: a part is solved only from {usable[0]:.4g} to {usable[1]:.4g} GHz, "
                    "where its guide has one mode"
                )
        layout = realise(map_dimensions(floor_plan(spec, built), built))
        built = with_wall_loss(built, layout)
        lossy = circuit.with_q({node: built.unloaded_q[node] for node in circuit.resonators})
        return layout, target_of(spec, lossy, usable, built)


def verified(result: Design, progress: Progress = lambda _: None) -> Design:
    """The design with an independent openEMS run of its part."""
    require_bindings()
    with threadpool_limits(1):
        layout, response = result.part.layout, result.response
        if result.solver_files:
            # The part was judged by openEMS, so the second opinion is the FEM's.
            response = fine_solver(layout).solve(layout, frequencies_ghz(response)).network
        check = verify_part(layout, result.target, response, progress)
    return replace(result, verification=check, warnings=result.warnings + check.warnings)


def _finish(spec: Spec, target: Target, solved: Solved, progress: Progress) -> Design:
    layout, band, solution = solved.tuned.layout, target.circuit.band, solved.final
    check_cutter(layout)
    housing: Housing | Artwork
    if layout.guide.board:
        launch = design_launch(layout.guide, band, progress)
        housing = draw_artwork(layout, launch.taper)
        notes = (*board_warnings(layout.guide, band.center_ghz), *launch.warnings)
    else:
        launch, housing = None, build_housing(layout)
        notes = housing.notes
    for node in set(target.built.resonators) - set(target.circuit.resonators):
        spurious = band.frequency_ghz(-target.built.matrix[node, node])
        notes += (
            f"the cavity for node {target.circuit.node_name(node)} resonates at about {spurious:.4g} GHz",
        )
    frequency = frequencies_ghz(solution.network)
    if np.isin(target.edges_ghz(frequency, solution.network.s), frequency[[0, -1]]).any():
        notes += ("a skirt does not fall 3 dB inside the range that was solved",)
    # Other solvers give no field, so for them the picture alone comes from the planar FEM.
    field = solution.field or PlanarFem().solve(layout, np.array([band.center_ghz])).field
    assert field is not None
    verdict = target.verdict(solution.network)
    return Design(
        Part(spec, target.circuit, layout),
        target,
        housing,
        resampled(solution.network, band.sweep_ghz(*target.usable_ghz)),
        verdict.figures,
        solved.tuned.history,
        solved.mesh_error,
        field(band.center_ghz),
        (*spurious_modes(layout, band), *notes),
        solved.judged_by,
        solved.runs,
        solution.files or {},
        launch=launch,
        not_judged=verdict.not_judged,
    )
