"""A designed part, and design.json, the file that reopens it."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import skrf
from pydantic import TypeAdapter, ValidationError

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.core.errors import InputError
from cavitas.core.guide import Guide
from cavitas.core.networks import frequencies_ghz
from cavitas.geometry.cavity_model import with_wall_loss
from cavitas.geometry.layout import Layout
from cavitas.geometry.own.reader import own_shape
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.io.folders import are_as_written, read_report
from cavitas.io.text_files import read_text
from cavitas.io.touchstone import read_touchstone
from cavitas.kinds.from_spec import kind_of, target_of
from cavitas.pipeline.own_response import mismatch
from cavitas.pipeline.part_checks import (
    check_bands,
    check_circuit,
    check_guide,
    check_launch,
    check_layout,
    check_steps,
)
from cavitas.spec import Spec, parse_spec
from cavitas.spec.response import Response
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.circuit import Circuit
from cavitas.technologies.launch import Launch

FORMAT = 1
DESIGN_FILE = "design.json"

NEAR_THE_BAND = "The sweep around the pass band runs from"
"""Begins a comment at the head of a response.sNp that reaches further."""

_HEAD_BYTES = 2000
_MAX_BYTES = 20_000_000


@dataclass(frozen=True)
class _Sizes:
    guide: Guide
    dimensions: Mapping[str, float]


@dataclass(frozen=True)
class Part:
    """A spec, its circuit with the cavities' Q, and the layout that was tuned to it.

    `figures` are the values of the limited figures that no S shows, such as `length_mm`.
    `nominal` holds the worst magnitude of each limited requirement by the fine solver, and `launch`
    the transition to the connectors if the limits hold there. With them, `tolerance` finds the same
    yield as `design`. A kind of part that has no coupling matrix has None as its `circuit`.
    """

    spec: Spec
    circuit: Circuit
    layout: Layout
    figures: Mapping[str, float] = field(default_factory=dict)
    nominal: tuple[float, ...] = ()
    launch: Launch | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Part: {self.circuit or self.spec.kind_name}, {self.layout.guide}>"

    def specification(self) -> Specification:
        """What it is judged by."""
        if own := kind_of(self.spec).specification:
            return own(self.spec)
        built = with_wall_loss(buildable(self.circuit), self.layout)
        return target_of(self.spec, self.circuit, self.layout.guide.usable_ghz, built)

    def to_text(self) -> str:
        """design.json. It holds the whole floor plan, and so outlasts changes to the plans."""
        tables, chosen = self.spec.written_tables(), {}
        if self.spec.requirements and self.spec.response:
            chosen["prototype"] = self.spec.response.model_dump(mode="json", exclude_none=True)
        structure: Structure = self.layout
        if isinstance(structure, OwnShape):
            # The shapes of a function are stored as they are linearised about these dimensions.
            shapes = [each.model_dump(mode="json", exclude_none=True) for each in structure.shapes]
            tables["geometry"]["shapes"] = shapes
        stored = {
            "format": FORMAT,
            "spec": tables,
            **({} if self.spec.has_former_defaults else {"finish": str(self.spec.finish)}),
            **chosen,
            **({"circuit": self.circuit.to_json()} if self.circuit else {}),
            "layout": _layout_json(structure),
            **({"figures": dict(self.figures)} if self.figures else {}),
            **({"nominal": self.nominal} if self.nominal else {}),
            **({"launch": self.launch.to_json()} if self.launch else {}),
        }
        return json.dumps(stored, indent=1) + "\n"


def _layout_json(structure: Structure) -> dict[str, Any]:
    """The floor plan of cavities; or the guide and the dimensions, where the spec has the shapes."""
    if isinstance(structure, SteppedGuide):
        return TypeAdapter(SteppedGuide).dump_python(structure, mode="json")
    if not isinstance(structure, Layout):
        return TypeAdapter(_Sizes).dump_python(
            _Sizes(structure.guide, structure.dimensions), mode="json"
        )
    layout = TypeAdapter(Layout).dump_python(structure, mode="json")
    optional = [(layout["guide"], "roughness_um"), (layout["guide"], "flange_name")]
    optional += [(layout, key) for key in ("screws", "bends", "envelope")]
    optional += [*((feed, "jog") for feed in layout["feeds"])]
    optional += [(cavity, "channel_ghz") for cavity in layout["cavities"]]
    for table, key in optional:
        if not table[key]:
            del table[key]
    return layout


def load_part(folder: str | PathLike[str]) -> Part:
    """Reopen what `save_design` wrote, in this release or an earlier one.

    Args:
        folder: The design's folder, or its design.json.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter"])
        >>> cavitas.save_design(cavitas.design(spec), "out")
        >>> part = cavitas.load_part("out")
        >>> part
        <Part: 2 ports, 4 resonators, 11 GHz, 150 MHz, WR75>
        >>> len(cavitas.load_response("out", part))
        1001
    """
    path = Path(folder) / DESIGN_FILE if Path(folder).is_dir() else Path(folder)
    text = read_text(path, _MAX_BYTES)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            stored = json.loads(text, parse_constant=_finite, parse_float=_finite, parse_int=_whole)
            return _part_of(stored)
    except ValidationError as error:
        fault = error.errors()[0]
        table = "prototype" if error.title == Response.__name__ else "layout"
        cause = f"{table}.{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    except KeyError as error:
        cause = f"{error} is missing"
    except (ValueError, TypeError, RecursionError) as error:
        cause = str(error)
    except (ArithmeticError, AssertionError, AttributeError, LookupError, StopIteration) as error:
        cause = f"its layout, circuit and spec do not fit together ({error!r})"
    raise InputError(f"{path}: cannot be opened: {cause[:300]}")


def _part_of(stored: Any) -> Part:
    """All that a command derives from the file without a solver is tried here."""
    if stored["format"] != FORMAT:
        raise ValueError(f"it has format {stored['format']!r}, and this release reads {FORMAT}")
    spec = parse_spec(stored["spec"], "spec")
    spec = spec.to_be_made() if "finish" in stored else spec.with_former_defaults()
    read = (
        _of_shapes if spec.has_shapes else _of_steps if "main" in stored["layout"] else _of_cavities
    )
    spec, circuit, layout = read(spec, stored)
    figures = {key: _finite(value) for key, value in dict(stored.get("figures", {})).items()}
    nominal = tuple(map(_finite, stored.get("nominal", ())))
    launch = Launch.from_json(stored["launch"]) if "launch" in stored else None
    if launch:
        check_launch(launch, layout.guide)
    part = Part(spec, circuit, layout, figures, nominal, launch)
    specification = part.specification()
    # The spec of a stepped guide has checked its bands against each port.
    if not isinstance(layout, SteppedGuide):
        check_bands(specification, layout.guide)
    return part


def _of_cavities(spec: Spec, stored: Any) -> tuple[Spec, Circuit, Layout]:
    check_layout(layout := TypeAdapter(Layout).validate_python(stored["layout"]))
    if spec.requirements:
        spec = spec.choosing(Response.model_validate(stored["prototype"]))
    if (spec.siw is None) != (layout.guide.board is None):
        raise ValueError("only one of the spec and the layout is that of a board")
    check_circuit(circuit := Circuit.from_json(stored["circuit"]), layout)
    return spec, circuit, layout


def _of_steps(spec: Spec, stored: Any) -> tuple[Spec, Any, Any]:
    check_steps(part := TypeAdapter(SteppedGuide).validate_python(stored["layout"]), spec)
    return spec, None, part


def _of_shapes(spec: Spec, stored: Any) -> tuple[Spec, Any, Any]:
    """The spec's parameters then start where the design ended."""
    sizes, tables = TypeAdapter(_Sizes).validate_python(stored["layout"]), spec.written_tables()
    check_guide(sizes.guide)
    if sizes.dimensions.keys() != (parameters := tables.get("parameters", {})).keys():
        raise ValueError("layout.dimensions: are not the parameters of the spec")
    for name, value in sizes.dimensions.items():
        parameters[name]["start"] = value
    spec = parse_spec(tables, "spec").to_be_made()
    shape = replace(own_shape(spec), guide=sizes.guide)
    shape.draw()
    return spec, None, shape


def load_response(folder: str | PathLike[str], part: Part, whole: bool = False) -> skrf.Network:
    """The simulated response that `save_design` wrote beside a part; see `load_part`.

    Args:
        folder: The design's folder, or its design.json.
        part: What `load_part` gave for it.
        whole: Whether to keep the stop bands beyond the sweep around the pass band.

    Raises:
        InputError: The file is missing or damaged, or holds the response of another part.
    """
    home = Path(folder) if Path(folder).is_dir() else Path(folder).parent
    network = read_touchstone(path := home / f"response.s{len(part.layout.ports)}p").network
    if not _is_written_for(part, path):
        by_fem = read_report(home).get("judged_by") == "FEM" and part.layout.is_planar
        if cause := mismatch(part.layout, part.specification(), network, by_fem):
            raise InputError(
                f"{path}: is not the response of the part in {DESIGN_FILE}: {cause}; "
                "put back the files that belong together, or design the part again"
            )
    with path.open(encoding="latin-1") as file:
        near = re.search(rf"{NEAR_THE_BAND} (\d+\.?\d*) to (\d+\.?\d*) ", file.read(_HEAD_BYTES))
    if whole or near is None:
        return network
    kept = within(frequencies_ghz(network), (float(near[1]), float(near[2])))
    return network[kept] if kept.any() else network


def _is_written_for(part: Part, response: Path) -> bool:
    """By the digests in report.json, which earlier releases did not write."""
    home = response.parent
    return are_as_written(home, [DESIGN_FILE, response.name]) and (
        load_part(home).layout == part.layout
    )


def _whole(text: str) -> int:
    _finite(text)
    return int(text)


def _finite(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value!s:.40} is not a number")
    return number
