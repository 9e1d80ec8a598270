"""The starts that move the filter of [dimensions] to a new spec. Its cavities and walls are kept."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.layout import Layout
from cavitas.geometry.plans.inline import rough_filter
from cavitas.kinds.filters import drawn_layout
from cavitas.kinds.prototypes import adequate_choices
from cavitas.kinds.starts.coarse_filters import CoarseFilters
from cavitas.kinds.starts.data_sheets import prototype_target
from cavitas.kinds.starts.mapping import as_drawn, cavity_start, mapped, target_in
from cavitas.kinds.starts.problem import Problem, Start
from cavitas.kinds.starts.stages import circuit_stages
from cavitas.spec import Spec


def from_dimensions(problem: Problem) -> Iterator[Start]:
    """The least change first: none; then tuning from the filter as it is; then from its circuit."""
    given = replace(drawn_layout(problem.spec), trims=())
    spec, order = _with_circuit(problem.spec, len(given.cavities)), len(given.cavities)
    target = target_in(spec, given)

    def from_the_filter(form: str, **settings: int) -> Start:
        problem.progress(f"the filter {form}:")
        return cavity_start(
            spec, given, target, [problem.most_margin(target, **settings)], order, form
        )

    def from_the_circuit() -> Start:
        problem.progress("the filter with new openings and lengths:")
        layout, own = mapped(spec, _symmetric(given, target.band.center_ghz))
        nominal = prototype_target(spec, layout) if spec.requirements else as_drawn(own)
        stages = [*circuit_stages(layout, nominal), problem.most_margin(own)]
        return cavity_start(spec, layout, own, stages, order, "with new openings and lengths")

    proposals: list[tuple[str, Callable[[], Start]]] = [("the new filter", from_the_circuit)]
    if not target.verdict(PlanarFem().solve(given, target.frequencies_ghz).network).missed:
        unchanged = partial(from_the_filter, "as it is", max_solves=0)
        proposals[:0] = [
            ("the filter", unchanged),
            ("its centring", partial(from_the_filter, "centred")),
        ]
    for name, build in proposals:
        with problem.trying(name):
            yield build()
        if problem.last and problem.last.passes:
            return


def _with_circuit(spec: Spec, order: int) -> Spec:
    spec = spec.model_copy(update={"topology": spec.topology.model_copy(update={"order": order})})
    if spec.requirements is None:
        return spec
    band = CoarseFilters(spec, None).band
    return next(adequate_choices(spec, range(order, order + 1), band, None)).applied(spec)


def _symmetric(given: Layout, center_ghz: float) -> Layout:
    """A rough filter with the same walls and feeds, and symmetric as its circuit is."""
    rough = rough_filter(given.guide, len(given.cavities), center_ghz)
    feeds = {name: size for name, size in given.dimensions.items() if name.startswith("feed_")}
    return replace(rough.with_dimensions(feeds), trims=())
