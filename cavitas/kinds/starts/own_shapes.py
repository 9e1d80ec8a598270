"""A part that the user draws with `geometry.shapes`: its limits, and its starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from cavitas.calibration.objectives.global_search import GlobalSearch
from cavitas.calibration.stages import Stage
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.own.reader import check_ranges, feed_warnings, own_shape
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.structure import Structure
from cavitas.kinds.from_spec import kind_of
from cavitas.kinds.starts.problem import Problem, Start
from cavitas.spec import Spec
from cavitas.technologies.registry import technology_of

_AT_ITS_END = 0.01
"""A parameter within this fraction of its range from one end has stopped there."""


def from_shapes(problem: Problem, spec: Spec) -> Iterator[Start]:
    """The best optimum within the ranges; and if that does not pass, the next."""
    limits_of = kind_of(spec).specification
    assert limits_of is not None
    check_ranges(shape := own_shape(spec))
    technology_of(spec).hardware(spec, shape, None)
    specification = limits_of(spec)
    margin = problem.most_margin(specification)
    search = GlobalSearch(specification)

    def start(structure: Structure, form: str, *first: Stage[PlanarFem]) -> Start:
        found = Start(spec, specification, structure, [*first, margin], form=form)
        # The ranges of a kind's own shapes are not the user's to widen.
        return (
            replace(found, warnings=_warnings, cause=_cause) if problem.spec.has_shapes else found
        )

    def proposals() -> Iterator[tuple[str, Callable[[], Start]]]:
        searching = [Stage(search, PlanarFem().quicker(), "searching the ranges")]
        yield (
            "the shapes",
            partial(start, shape, "the best optimum", *searching * bool(shape.variables)),
        )
        for other in search.others:
            problem.progress("from the next optimum:")
            yield "the next optimum", partial(start, other, "the next optimum")

    return problem.in_turn(proposals())


def _warnings(shape: OwnShape) -> Iterator[str]:
    yield from feed_warnings(shape)
    for name, (low, high) in shape.ranges.items():
        for end, words in ((low, "lower"), (high, "upper")):
            if abs(shape.dimensions[name] - end) < _AT_ITS_END * (high - low):
                yield f"{name} is at the {words} end of its range, {end:g} mm; a wider range may give more margin"


def _cause(missed: object) -> str:
    return ", in the best optimum that was found within the ranges of the parameters"
