"""Which keys of a spec each command uses, so that none is silently ignored.

`USES` lists every key with the jobs that can use it. `_without_effect` names the keys that the
other keys make redundant, and `_refusal` those whose omission would make a result misleading.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cavitas.core.errors import SpecError
from cavitas.spec.base import Table
from cavitas.spec.given import Geometry
from cavitas.spec.tables import Spec
from cavitas.spec.waveguide import IRIS

COMMANDS = ("design", "synth", "simulate", "batch", "tolerance", "compare", "tune")
"""The commands that read a spec, from a file or from a design folder."""

# Each command does the job of its own name, with two exceptions: `batch` does "design", or "judge"
# for a given part, and `simulate` does "reopen" for a design folder. The jobs that read a design
# folder count every key that shaped its part as used.
_STORED = frozenset({"reopen", "tolerance", "compare", "tune"})
_DESIGNED = _STORED | {"design"}
_GIVEN = frozenset({"simulate", "judge"})
_JUDGED = (_DESIGNED - {"reopen"}) | {"synth", "judge"}

_Rule = tuple[list[str], str]
"""Keys that are without effect, and the reason."""


class Use(NamedTuple):
    """The jobs that use a key, and the reason why the others do not."""

    jobs: frozenset[str]
    reason: str


def _keys(**tables: str) -> list[str]:
    """Dotted keys, from the names in each table. In a table's name, `__` stands for a dot."""
    prefixes = {table.replace("__", "."): keys for table, keys in tables.items()}
    return [f"{prefix}.{key}" for prefix, keys in prefixes.items() for key in keys.split()]


_BAND = _keys(response="center_ghz bandwidth_mhz")
_PASSBANDS = _keys(requirements="passband_ghz channels.passband_ghz")
_CIRCUIT = _keys(
    response="return_loss_db zeros_ghz complex_zeros",
    topology="kind order form section section_starts split_db negative outputs levels_db side_order "
    "side_return_loss_db",
    topology__channels="order band_ghz return_loss_db form",
    custom="ports resonators non_resonant isolated",
    custom__couplings="first second value",
    custom__paths="ports level_db phase_deg order return_loss_db zeros_ghz",
)
_LIMITS = _keys(
    accept="return_loss_db isolation_db imbalance_db phase_deg zero_error_mhz zero_depth_db "
    "level_error_db",
    response__rejection="frequency_ghz level_db",
    requirements="return_loss_db vswr insertion_loss_db isolation_db imbalance_db phase_deg "
    "ripple_db delay_variation_ns power_w multipactor_margin_db average_power_w max_rise_k "
    "max_length_mm max_size_mm max_mass_g",
    requirements__stopbands="range_ghz rejection_db modes",
    requirements__limits="s range_ghz min_db max_db min_deg max_deg delay_variation_ns",
    requirements__channels="insertion_loss_db stopbands.range_ghz stopbands.rejection_db stopbands.modes",
)
_GUIDE = _keys(
    waveguide="size width_mm height_mm conductivity_s_per_m plating plating_um",
    siw="permittivity permittivity_includes_foil loss_tangent height_mm foil "
    "conductivity_s_per_m via_diameter_mm",
    process="roughness_um",
)
_MATERIALS = _keys(waveguide="metal", siw="substrate")
_DRIFTS = _keys(siw="permittivity_ppm expansion_ppm")
_FENCE = _keys(siw="via_pitch_mm width_mm")
_IRISES = _keys(waveguide="wall_mm cutter_radius_mm cutter_offset_mm coupling")
_CONSTRUCTION = _keys(
    topology="feed",
    custom__plan="name center_mm mode size_mm",
    waveguide="flange post_stock post_diameters_mm",
    siw="copper_um min_web_mm trl",
    tuning="screws",
    ports="number size width_mm height_mm flange face at_mm",
)
_TOLERANCES = _keys(process="tolerance_um drill_tolerance_um permittivity_tolerance")
_MOUNTING = _keys(process="mounting mounting_w_per_m2_k")
_AMPLIFIERS = _keys(process="amplifier_db amplifier_deg")
_SHAPE = _keys(
    dimensions="iris_openings_mm cavity_lengths_mm feed_length_mm",
    geometry="plane",
    geometry__shapes="box circle polygon metal",
    geometry__ports="center_mm normal width_mm height_mm",
    parameters="start",
)
_SHAPE_FILE = _keys(
    geometry="vias outline solid layer units drill_format",
    geometry__ports="taper_length_mm taper_width_mm e_direction",
)

_FOR_DESIGN = "it applies only to a part that `cavitas design` makes"
_NO_GEOMETRY = "a circuit has no geometry"

USES: Mapping[str, Use] = {
    key: Use(frozenset(jobs), reason)
    for keys, jobs, reason in (
        ([*_BAND, *_PASSBANDS, *_GUIDE, *_MATERIALS], _JUDGED | {"simulate", "reopen"}, ""),
        (_CIRCUIT, _JUDGED | {"reopen"}, "the shape of the part is given"),
        (_LIMITS, _JUDGED, "it gives no verdict; `cavitas batch` judges a given part"),
        (["process.temperature_c", *_DRIFTS], _JUDGED, "it solves the part at room temperature"),
        (["process.wanted_yield"], _JUDGED - {"compare", "tune"}, "one part has no yield"),
        (["requirements.altitude_m"], _JUDGED - {"synth", "judge"}, "it finds no breakdown power"),
        (_MOUNTING, _JUDGED - {"synth", "judge"}, "it finds no heat"),
        (_AMPLIFIERS, _DESIGNED, "only `cavitas design` gives the powers of a combiner"),
        (["response.unloaded_q"], _STORED | {"synth", "judge"}, "the loss comes from the materials"),
        (_FENCE, _DESIGNED | {"synth"}, "the file gives the place of each via"),
        ([*_IRISES, "process.drill_oversize_mm"], _DESIGNED | _GIVEN, _NO_GEOMETRY),
        ([*_CONSTRUCTION, *_TOLERANCES], _DESIGNED, _FOR_DESIGN),
        (_SHAPE, _GIVEN | _DESIGNED, _NO_GEOMETRY),
        (["parameters.range"], _DESIGNED, "it takes the start of each parameter"),
        (_SHAPE_FILE, _GIVEN, "it is for a shape file, which `cavitas simulate` and `cavitas batch` take"),
    )
    for key in keys
}  # fmt: skip
"""Every key of a spec. A limit that a verdict lists as not judged counts as used."""


def unused_keys(spec: Spec, command: str) -> list[str]:
    """One sentence for each table or key that is written in the spec, and that a command ignores.

    Args:
        spec: As it was read. For the commands that take a design folder, that of its `Part`.
        command: One of `COMMANDS`.

    Example:
        >>> import cavitas
        >>> unused_keys(cavitas.load_spec(cavitas.example_specs()["filter"]), "synth")[0]
        'waveguide.wall_mm is not used by `cavitas synth`, because a circuit has no geometry.'
    """
    job = _job(spec, command)
    reasons = {} if job in _STORED else _without_effect(spec, job)
    reasons |= {key: use.reason for key, use in USES.items() if job not in use.jobs}
    # The [response] and [accept] of a data sheet were chosen by cavitas.
    chosen = ("response.", "accept.") if spec.requirements else ()
    written = [key for key in _written(spec, "", job in _STORED) if not key.startswith(chosen)]
    named = {_widest_name(key, written, reasons): reasons[key] for key in written if key in reasons}
    return [
        f"{name if '.' in name else f'[{name}]'} is not used by `cavitas {command}`, because {reason}."
        for name, reason in named.items()
    ]


def check_keys(spec: Spec, command: str) -> list[str]:
    """`unused_keys`, but raise `SpecError` for a key whose omission would mislead the user."""
    if message := _refusal(spec, _job(spec, command)):
        raise SpecError(message)
    return unused_keys(spec, command)


def _job(spec: Spec, command: str) -> str:
    if command not in COMMANDS:
        raise ValueError(f"{command!r} is not one of {', '.join(COMMANDS)}")
    if spec.is_given and command == "batch":
        return "design" if spec.is_to_be_tuned else "judge"
    if spec.is_given and not spec.is_judged_as_ordered:
        return command
    return {"batch": "design", "simulate": "reopen"}.get(command, command)


def _written(table: Table, prefix: str, stored: bool) -> Iterator[str]:
    """The keys that have a value. A `stored` spec holds every default, so those are left out."""
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        if name not in table.model_fields_set or (stored and value == field.default):
            continue
        value = tuple(value.values()) if isinstance(value, dict) else value
        for each in value if isinstance(value, tuple) else (value,):
            if isinstance(each, Table):
                yield from _written(each, f"{prefix}{name}.", stored)
            elif each is not None:
                yield prefix + name


def _widest_name(key: str, written: list[str], reasons: Mapping[str, str]) -> str:
    """The outermost table whose written keys are all unused for this key's reason, or else the key."""
    name = key
    while "." in name:
        table = name.rpartition(".")[0]
        if any(reasons.get(k) != reasons[key] for k in written if k.startswith(f"{table}.")):
            break
        name = table
    return name


def _without_effect(spec: Spec, job: str) -> dict[str, str]:
    """The keys that the job could use, but not beside the other keys, each with the reason."""
    rules = (*_circuit_rules(spec), *_material_rules(spec, job), *_shape_rules(spec, job))
    return {key: reason for keys, reason in rules for key in keys}


def _circuit_rules(spec: Spec) -> Iterator[_Rule]:
    response, sheet, custom = spec.response, spec.requirements, spec.custom
    written_zeros = response and (response.zeros_ghz or response.complex_zeros)
    if not (sheet.stopbands if sheet else written_zeros):
        # The transversal form is the only one that differs from a chain even without zeros.
        section = "" if spec.topology.section == "transversal" else "section"
        yield _keys(topology=f"{section} section_starts"), "the part has no transmission zeros"
    paths = custom.paths if custom else ()
    if (ordered := paths or spec.topology.channels) and all(each.order for each in ordered):
        yield ["topology.order"], "each path has its own order"
    if paths and all(path.return_loss_db for path in paths):
        yield ["response.return_loss_db"], "each path has its own return loss"
    if custom and len(custom.ports) == 2 and paths and paths[0].zeros_ghz is not None:
        yield _keys(response="zeros_ghz complex_zeros"), "the path has its own zeros"
    if sheet and sheet.channels and all(each.insertion_loss_db for each in sheet.channels):
        yield ["requirements.insertion_loss_db"], "each channel has its own limit"
    if custom and all(each.value is not None for each in custom.couplings):
        yield ["topology.order", "response.complex_zeros"], "every coupling is fixed"
        if spec.accept.return_loss_db:
            yield ["response.return_loss_db"], "every coupling is fixed and [accept] has the limit"


def _material_rules(spec: Spec, job: str) -> Iterator[_Rule]:
    siw, drifts = spec.siw, any(spec.warming_k) and job != "simulate"
    if not drifts:
        yield _DRIFTS, "[process] gives no temperature_c"
    if not (spec.requirements and spec.requirements.average_power_w):
        yield _MOUNTING, "[requirements] gives no average_power_w"
    if spec.topology.kind in ("filter", "transformer", "multiplexer"):
        yield _AMPLIFIERS, "the part is no combiner"
    if spec.coupling != IRIS:
        yield ["waveguide.cutter_radius_mm"], "posts and septa leave no milled corner"
    if siw and job != "design":
        own = [siw.permittivity, siw.loss_tangent]
        if None not in own + ([siw.permittivity_ppm, siw.expansion_ppm] if drifts else []):
            yield ["siw.substrate"], "the other keys of [siw] override its values"
    if job == "synth":
        losses = [*_GUIDE, *_FENCE, *(() if drifts else _MATERIALS)]
        if spec.response and spec.response.unloaded_q and not spec.requirements:
            yield losses, "response.unloaded_q gives the loss"
        if siw and not (siw.via_diameter_mm and siw.via_pitch_mm):
            yield losses, "the loss of a circuit needs the vias' diameter and pitch"


def _shape_rules(spec: Spec, job: str) -> Iterator[_Rule]:
    if spec.geometry:
        yield from _geometry_rules(spec, spec.geometry, job)
    if job in ("design", "judge") and spec.dimensions:
        yield ["topology.order"], "[dimensions] gives the number of cavities"
    if job == "judge" and not (spec.response or spec.requirements):
        keys = [*_CIRCUIT, *_LIMITS, *_DRIFTS, *_keys(process="temperature_c wanted_yield")]
        yield keys, "there is no [requirements] or [response] to judge the part by"


def _geometry_rules(spec: Spec, geometry: Geometry, job: str) -> Iterator[_Rule]:
    if geometry.outline or geometry.solid:
        source = "outline" if geometry.outline else "solid"
        yield [*_IRISES, "geometry.drill_format"], f"the {source} gives the whole shape"
    if geometry.vias or geometry.solid:
        yield ["geometry.layer"], f"a {'list of vias' if geometry.vias else 'solid'} has no layers"
    if geometry.vias or geometry.outline:
        ports = _keys(geometry__ports="e_direction height_mm")
        yield ports, "the guide sets the ports' field and height"
    if geometry.shapes:
        yield _SHAPE_FILE, "it is for a shape file"
        yield _keys(waveguide="wall_mm coupling"), "the shapes give every wall"
        sheet = spec.requirements
        has_paths = sheet.passbands_ghz if sheet else job == "judge"
        idle = _keys(topology="order section section_starts") if has_paths else _CIRCUIT
        # The default kind stands in every spec that was written out.
        idle = [key for key in idle if key != "topology.kind" or spec.topology.kind != "filter"]
        yield idle if sheet else [], "the shape of the part is given"


def _refusal(spec: Spec, job: str) -> str | None:
    if job == "design" and spec.is_given and (message := _not_designed(spec)):
        return message
    if not (spec.is_given and job in {*_GIVEN, "design"}):
        return None
    if spec.topology.feed == "top_wall":
        return "topology.feed: a given part is solved with side-wall feeds only; remove the key"
    if spec.geometry and spec.waveguide and spec.waveguide.cutter_offset_mm:
        return (
            "waveguide.cutter_offset_mm: cannot be applied to an outline; draw the outline as it "
            "is cut, and remove the key"
        )
    return None


def _not_designed(spec: Spec) -> str | None:
    if spec.geometry and (key := spec.geometry.file_key):
        return (
            f"geometry.{key}: a file has no parameters for `cavitas design` to tune; judge this part "
            "with `cavitas batch`, solve it with `cavitas simulate`, or draw it with geometry.shapes"
        )
    if spec.requirements is None and (spec.geometry or not spec.response):
        given = "[geometry]" if spec.geometry else "[dimensions]"
        return (
            f"[requirements]: is missing; it says what the part of {given} is to be tuned for. "
            "`cavitas simulate` solves it as it is, and `cavitas batch` judges it"
        )
    if spec.dimensions and spec.requirements and not spec.requirements.passband_ghz:
        return "requirements.passband_ghz: is missing; the filter of [dimensions] is tuned to that"
    has_zeros = spec.response and (spec.response.zeros_ghz or spec.response.complex_zeros)
    if spec.dimensions and (has_zeros or spec.topology.section):
        key = "response.zeros_ghz" if has_zeros else "topology.section"
        return f"{key}: the in-line filter of [dimensions] can make no transmission zeros"
    return None
