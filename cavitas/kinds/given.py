"""The two kinds of part that start from what the user gives: shapes, and the dimensions of a filter."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.specification import USUAL_RIPPLES, Specification
from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.own.reader import own_shape
from cavitas.geometry.structure import single_mode_ghz
from cavitas.kinds.filters import FILTER
from cavitas.kinds.registry import KINDS, Kind
from cavitas.spec import Spec
from cavitas.spec.base import KeyFault
from cavitas.spec.tables import EXISTING_FILTER, OWN_SHAPE

if TYPE_CHECKING:
    from cavitas.kinds.starts.problem import Problem, Start


def given_specification(spec: Spec, ports: int, usable_ghz: tuple[float, float]) -> Specification:
    """What [requirements] ask of any shape that has so many ports, with one mode in this range.

    The keys of a pass band apply to the paths of `topology.kind`. Without one, a two-port has its
    one path, and any other part has only its return loss.
    """
    # The registry in that module imports this one.
    from cavitas.kinds.from_spec import specification_of, synthesize, target_of

    if (sheet := spec.requirements) is None:
        raise SpecError("[requirements]: is missing; a shape takes no [response]")
    try:
        sheet.check_limits_in(usable_ghz)
    except KeyFault as fault:
        raise SpecError(f"{fault.key}: {fault}") from None
    if not usable_ghz[0] <= sheet.span_ghz[0] <= sheet.span_ghz[1] <= usable_ghz[1]:
        limits = "{:.4g} to {:.4g} GHz".format(*usable_ghz)
        raise SpecError(f"{sheet.passband_key}: leaves the ports' single-mode range, {limits}")
    paths, levels = Paths((), (), ()), None
    if (kind := KINDS.get(spec.topology.kind, FILTER)).stated_paths and sheet.passbands_ghz:
        if kind.ports(spec) != ports:
            raise SpecError(f"topology.kind: has {kind.ports(spec)} ports, and the shape {ports}")
        paths = kind.stated_paths(spec)
    elif sheet.passbands_ghz and spec.topology.kind != FILTER.name:
        plain = spec.model_copy(update={"geometry": None, "waveguide": None})
        if (circuit := synthesize(plain)).ports != ports:
            raise SpecError(f"topology.kind: has {circuit.ports} ports, and the shape {ports}")
        target = target_of(plain, circuit)
        paths, levels = target.paths, target.levels_db
    elif sheet.passband_ghz and ports == 2:
        paths = Paths.stated(2, [Path((0, 1), Band.between(*sheet.passband_ghz))])
    # A resonator takes two variables, and gives one ripple.
    tuned = sum(bool(each.range) for each in (spec.parameters or {}).values())
    return specification_of(spec, paths, (ports, usable_ghz), levels, max(USUAL_RIPPLES, tuned))


def _of_shapes(spec: Spec) -> Specification:
    shape = own_shape(spec)
    return given_specification(spec, len(shape.ports), single_mode_ghz(shape.guide, shape.ports))


# The starts load the solvers, which a spec's port count and its limits do not need.


def _from_shapes(problem: "Problem") -> Iterable["Start"]:
    from cavitas.kinds.starts.own_shapes import from_shapes

    return from_shapes(problem, problem.spec)


def _from_dimensions(problem: "Problem") -> Iterable["Start"]:
    from cavitas.kinds.starts.existing import from_dimensions

    return from_dimensions(problem)


def _port_count(spec: Spec) -> int:
    return len(spec.geometry.ports) if spec.geometry else 2


GIVEN_KINDS: Sequence[Kind] = (
    Kind(OWN_SHAPE, _port_count, specification=_of_shapes, propose=_from_shapes),
    replace(FILTER, name=EXISTING_FILTER, propose=_from_dimensions),
)
"""A spec has one of these by its tables, and not by `topology.kind`."""
