"""The main job: a spec becomes a tuned part, solved finely and judged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.arrays import Reals
from cavitas.calibration.figures import Figure, Target, summary
from cavitas.calibration.launch import Launch, design_launch
from cavitas.calibration.tuner import Iteration, Tuned, tune, tune_blocks
from cavitas.em_runner.fdtd.process import require_bindings
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.solver import FieldMap
from cavitas.errors import InputError, SpecError
from cavitas.export.artwork import Artwork, board_warnings, draw_artwork
from cavitas.export.hardware import Housing, build_housing, check_cutter
from cavitas.geometry.cavity_model import spurious_modes, with_wall_loss
from cavitas.geometry.layout import Layout
from cavitas.geometry.mapping import map_dimensions
from cavitas.geometry.vias import realise
from cavitas.networks import frequencies_ghz, make_network
from cavitas.part import Part
from cavitas.spec import Spec, naming
from cavitas.synthesis.from_spec import synthesize
from cavitas.topologies import floor_plan, limits
from cavitas.verification import Difference, Verification, check_verifiable, difference, verify_part

Progress = Callable[[str], None]
"""Takes one line about how the work is going."""


@dataclass(frozen=True)
class Design:
    """A finished design. `response` and `figures` are of the rounded part, from a finer solve.

    `fem_error` is how much that solve differs from the tuner's: an estimate of the tuner's mesh
    error, and so a bound on that of the response.
    """

    part: Part
    target: Target
    housing: Housing | Artwork
    response: skrf.Network
    figures: tuple[Figure, ...]
    history: tuple[Iteration, ...]
    fem_error: Difference
    field: FieldMap
    warnings: tuple[str, ...]
    verification: Verification | None = None
    launch: Launch | None = None
    final_solves: int = 1

    @cached_property
    def at_connectors(self) -> skrf.Network | None:
        """Of an SIW part, the response with its microstrip tapers and lines."""
        return self.launch.around(self.response) if self.launch else None

    @property
    def connector_figures(self) -> tuple[Figure, ...]:
        """The figures of `at_connectors`. They are reported, and not judged."""
        figures = self.target.judge(self.at_connectors) if self.at_connectors else ()
        return tuple(replace(figure, limit=None) for figure in figures)

    @property
    def met(self) -> bool:
        """Whether every figure is within its limit."""
        return all(figure.met for figure in self.figures)

    @property
    def solver_runs(self) -> int:
        """Whole-part solves: the tuner's and the final one. An openEMS check is not counted."""
        return len(self.history) + self.final_solves

    def figure(self, key: str) -> Figure:
        """The figure with this key, such as `return_loss_db`."""
        return {figure.key: figure for figure in self.figures}[key]


def design(
    spec: Spec, solver: str = "fem", verify: bool = False, progress: Progress = lambda _: None
) -> Design:
    """Synthesise, map, tune and judge. With `verify`, also solve the result with openEMS.

    Raises `InputError` before the first whole-part solve if the spec cannot be built. A spec
    that is merely missed gives the best part found, with `met` false.
    """
    if solver != "fem":
        raise InputError(f"--solver: design tunes with fem, not {solver!r}; --verify runs openEMS")
    # The matrices here are small, and more threads only slow them down.
    with threadpool_limits(1), naming(spec):
        layout, target = mapped_start(spec)
        if verify:
            check_verifiable(layout, target)
        tuned = _tune(layout, target, progress)
        result = _finish(spec, target, tuned, progress)
        progress(f"{result.solver_runs:3d} {'final':14}{summary(result.figures)}")
    return verified(result, progress) if verify else result


def mapped_start(spec: Spec) -> tuple[Layout, Target]:
    """The layout from closed forms and single irises, and what it is to be tuned to."""
    circuit = synthesize(spec)
    with naming(spec):
        layout = realise(map_dimensions(floor_plan(spec, circuit), circuit))
        low, high = layout.guide.usable_ghz
        if not all(low <= point.frequency_ghz <= high for point in spec.needed_response.rejection):
            raise SpecError(
                f"response.rejection: a part is solved only from {low:.4g} to {high:.4g} GHz, "
                "where its guide has one mode"
            )
        return layout, Target(
            with_wall_loss(circuit, layout), limits(spec), layout.guide.usable_ghz
        )


def verified(result: Design, progress: Progress = lambda _: None) -> Design:
    """The design with an independent openEMS run of its part."""
    require_bindings()
    with threadpool_limits(1):
        check = verify_part(result.part.layout, result.target, result.response, progress)
    return replace(result, verification=check, warnings=result.warnings + check.warnings)


def _tune(layout: Layout, target: Target, progress: Progress) -> Tuned:
    """Blocks first, then the whole.

    Vias regroup when walls move far, which makes the response rough. So an SIW whose shape is to
    be found is first tuned with solid walls, and then transferred.
    """
    solver, earlier = PlanarFem(), None

    def show(step: Iteration) -> None:
        progress(str(step))

    if layout.vias and layout.has_shape_knobs:
        progress("with solid walls:")
        earlier = _tune(replace(layout, guide=layout.guide.solid(), vias=None), target, progress)
        layout = replace(layout, dimensions=earlier.layout.dimensions, vias=None)
        progress("with vias:")
    else:
        layout = tune_blocks(layout, target, solver, progress)
    return tune(layout, target, solver, show, earlier=earlier)


def _finish(
    spec: Spec, target: Target, tuned: Tuned, progress: Progress, may_touch_up: bool = True
) -> Design:
    layout, band = tuned.layout, target.circuit.band
    check_cutter(layout)
    shown = band.sweep_ghz(*layout.guide.usable_ghz)
    coarse = frequencies_ghz(tuned.network)
    ripple = band.frequency_ghz(np.cos(np.linspace(0, np.pi, 401)))
    solved = np.unique(np.round(np.concatenate([shown, coarse, ripple, target.rejection_ghz]), 11))
    solution = PlanarFem().finer().solve(layout, solved)
    figures = target.judge(solution.network)
    if may_touch_up and tuned.merit < 1 and not all(figure.met for figure in figures):
        progress("the finer mesh misses the spec; tuning on it:")
        touched = tune(
            layout, target, PlanarFem().finer(), lambda step: progress(str(step)), 4, tuned
        )
        return _finish(spec, target, touched, progress, False)
    assert solution.field is not None

    def at(frequency_ghz: Reals) -> skrf.Network:
        places = np.searchsorted(solved, np.round(frequency_ghz, 11))
        return make_network(frequency_ghz, solution.network.s[places])

    housing: Housing | Artwork
    if layout.guide.board:
        launch = design_launch(layout.guide, band, progress)
        housing = draw_artwork(layout, launch.taper)
        notes = (*board_warnings(layout.guide, band.center_ghz), *launch.warnings)
    else:
        launch, housing = None, build_housing(layout)
        notes = housing.notes
    open_ended = np.isin(target.edges_ghz(solved, solution.network.s), solved[[0, -1]]).any()
    cut_short = ["a skirt does not fall 3 dB inside the guide's single-mode range"] * bool(
        open_ended
    )
    return Design(
        Part(spec, target.circuit, layout),
        target,
        housing,
        at(shown),
        figures,
        tuned.history,
        difference(tuned.network, at(coarse), target),
        solution.field(band.center_ghz),
        (*spurious_modes(layout, band), *cut_short, *notes),
        launch=launch,
        final_solves=1 if may_touch_up else 2,
    )
