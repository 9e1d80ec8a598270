"""The quadrature hybrid: a short slot in the side wall of two guides, after Riblet (Proc. IRE 40(2), 1952).

        port 1              port 2
        │   │                │   │
        │   └───╲________╱───┘   │
        ╲_____________  _________╱
        ╱‾‾‾‾‾‾‾‾‾‾‾‾‾  ‾‾‾‾‾‾‾‾‾╲      Mitred bends give each port room for its flange.
        │   ┌───╱‾‾‾‾‾‾‾‾╲───┐   │
        port 4              port 3

Along the slot, the even and the odd wave are TE10 and TE20 of one wide guide. The phase between them
sets the split, and the two planes of symmetry make the outputs differ by 90°.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.specification import Specification
from cavitas.core.band import Band
from cavitas.core.flanges import GAP_MM
from cavitas.kinds.prototypes import sheet_of
from cavitas.kinds.registry import Kind
from cavitas.spec import Spec, parse_spec
from cavitas.spec.topology import HYBRID as NAME
from cavitas.synthesis.blocks import EQUAL_SPLIT_DB

if TYPE_CHECKING:
    from cavitas.kinds.starts.problem import Problem, Start

_WIDTH_OF_THE_SLOT = 1.33
"""In wavelengths at the top of the band, across both guides. TE30 would propagate from 1.5."""

_NARROWEST, _WIDEST = 1.02, 1.75
"""The range of each width, likewise. TE20 is cut off under 1."""

_SLOT_RANGE = 0.5, 1.7
"""That of the slot, in lengths of its start."""

_PIECES, _PIECE_WAVELENGTHS = 3, (0.06, 0.3, 0.45)
"""The straight pieces of the outer wall on each side, and the least, first and greatest length of each."""

_MITRE = 0.45, 0.63, 0.8
"""In guide widths: the least, first and greatest side of the triangle that is cut from each bend."""

_FEED_WIDTHS = 0.5
"""The least plain guide at a port, and before a bend."""


def _coupled_amplitude(spec: Spec) -> float:
    return math.sqrt(1 - 10 ** (-(spec.topology.split_db or EQUAL_SPLIT_DB) / 10))


def hybrid_paths(spec: Spec) -> Paths:
    """Ports 1 and 4 each feed the port straight on, and the one across the slot 90° later."""
    passband = sheet_of(spec).passband_ghz
    assert passband is not None
    band, through = Band.between(*passband), spec.topology.split_db or EQUAL_SPLIT_DB
    coupled = -20 * math.log10(_coupled_amplitude(spec))
    paths = [Path(ports, band, through) for ports in ((0, 1), (3, 2))]
    return Paths.stated(4, [*paths, *(Path(each, band, coupled, -90) for each in ((0, 2), (3, 1)))])


def with_shapes(spec: Spec) -> Spec:
    """The data sheet with the shapes and the parameters of its start, as a user would draw them."""
    guide, sheet = spec.guide(), sheet_of(spec)
    a, half_wall, shortest = guide.width_mm, guide.wall_mm / 2, guide.speed / sheet.span_ghz[1]
    width, wavenumber = _WIDTH_OF_THE_SLOT * shortest, guide.wavenumber(sheet.center_ghz)
    even, odd = (math.sqrt(wavenumber**2 - (n * math.pi / width) ** 2) for n in (1, 2))
    slot, outer = 2 * math.asin(_coupled_amplitude(spec)) / (even - odd), a + half_wall

    def ranged(low: float, start: float, high: float, unit: float) -> dict[str, Any]:
        return {"start": round(start * unit, 3), "range": [round(n * unit, 3) for n in (low, high)]}

    parameters = {"slot": ranged(_SLOT_RANGE[0], 1, _SLOT_RANGE[1], slot)}
    parameters["mitre"] = ranged(*_MITRE, a)
    places = ["0"]
    wall: list[tuple[str | float, str | float]] = []
    for n in range(1, _PIECES + 1):
        start = width + (2 * outer - width) * (n == _PIECES) / 2
        widest = max(_WIDEST * shortest, start + a / 10)
        parameters[f"width_{n}"] = ranged(_NARROWEST * shortest, start, widest, 1)
        parameters[f"length_{n}"] = ranged(*_PIECE_WAVELENGTHS, shortest)
        wall.append((" + ".join(places), f"width_{n}/2"))
        places.append(f"length_{n}")
    reach = max(_PIECES * _PIECE_WAVELENGTHS[-1] * shortest, _SLOT_RANGE[1] * slot / 2)
    beside = (max(guide.flange.outline_mm) + GAP_MM - a) / 2 if guide.flange else 0
    bend = round(max(reach + _FEED_WIDTHS * a / 4, beside), 1)
    depth = guide.flange.depth_mm + guide.wall_mm if guide.flange else 0
    face = round(outer + max(_FEED_WIDTHS * a, depth), 1)
    wall += [(" + ".join(places), outer), (bend, outer), (bend, face), (bend + a, face)]
    wall += [(bend + a, f"{half_wall} + mitre"), (f"{bend + a} - mitre", half_wall)]
    wall.append(("slot/2", half_wall))

    def quarter(x: int, y: int) -> list[list[str]]:
        return [[f"{x}*({first})", f"{y}*({second})"] for first, second in wall]

    half = [quarter(1, 1)[1:], quarter(1, -1)[::-1], quarter(-1, -1)[1:], quarter(-1, 1)[::-1]]
    ports = [
        {"center_mm": [x * (bend + a / 2), y * face], "normal": [0, y]}
        for x, y in ((-1, 1), (1, 1), (1, -1), (-1, -1))
    ]
    geometry = {"shapes": [{"polygon": [each for own in half for each in own]}], "ports": ports}
    tables = spec.written_tables() | {"geometry": geometry, "parameters": parameters}
    return parse_spec(tables, spec.source).to_be_made()


def _specification(spec: Spec) -> Specification:
    # The registry in that module imports this one.
    from cavitas.kinds.from_spec import specification_of

    return specification_of(spec, hybrid_paths(spec))


def _propose(problem: "Problem") -> Iterable["Start"]:
    # The starts load the solvers, which a spec's port count and its limits do not need.
    from cavitas.kinds.starts.own_shapes import from_shapes

    return from_shapes(problem, with_shapes(problem.spec))


HYBRID = Kind(
    NAME, lambda spec: 4, specification=_specification, propose=_propose, stated_paths=hybrid_paths
)
