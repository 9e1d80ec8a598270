"""When a field of the form does not apply, so that it is neither shown nor put in the spec."""

from cavitas.core.guide import METALS_S_PER_M
from cavitas.spec.stepped import TRANSFORMER
from cavitas.spec.topology import BUTLER, HYBRID, KIND_KEYS
from cavitas.spec.waveguide import IRIS, POST, SEPTUM

Condition = dict[str, list[str]]
"""It holds if each of these fields has one of these texts. A field that does not apply is blank.

`stated_by` and `made_as` are the form's two choices between tables.
"""


def _kind(*names: str) -> Condition:
    return {"topology.kind": [*names, *([""] if "filter" in names else [])]}


def _kind_is_not(*names: str) -> Condition:
    return _kind(*(name for name in KIND_KEYS if name not in names))


def exclusions(path: str) -> list[Condition]:
    """Any one of these rules out a table or key. A name that is not known rules out nothing."""
    siw, inserts = {"made_as": ["SIW"]}, {"waveguide.coupling": [POST, SEPTUM]}
    unplated = ["", *(name for name in METALS_S_PER_M if name != "invar")]
    rules: list[tuple[str, Condition]] = [
        ("requirements", {"stated_by": ["prototype"]}),
        ("response accept", {"stated_by": ["data sheet"]}),
        ("waveguide tuning dimensions ports topology.feed topology.form", siw),
        ("requirements.multipactor_margin_db", siw),
        (
            "siw process.drill_tolerance_um process.permittivity_tolerance process.drill_oversize_mm",
            {"made_as": ["waveguide"]},
        ),
        ("custom", _kind_is_not("custom")),
        ("requirements.channels", _kind_is_not("multiplexer")),
        ("requirements.passband_ghz", _kind("multiplexer")),
        ("ports", _kind(HYBRID)),
        ("topology.form", {"stated_by": ["prototype"]}),
        ("requirements.isolation_db accept.isolation_db", _kind("filter", TRANSFORMER)),
        (
            "requirements.imbalance_db requirements.phase_deg accept.imbalance_db accept.phase_deg "
            "topology.feed process.amplifier_db process.amplifier_deg",
            _kind("filter", "multiplexer", TRANSFORMER),
        ),
        ("response.zeros_ghz response.complex_zeros", _kind("eight_port", "divider", BUTLER)),
        ("waveguide.coupling dimensions", _kind_is_not("filter")),
        (
            "waveguide.cutter_radius_mm waveguide.cutter_offset_mm response.zeros_ghz "
            "response.complex_zeros topology.section topology.section_starts",
            inserts,
        ),
        (
            "waveguide.post_stock waveguide.post_diameters_mm",
            {"waveguide.coupling": ["", IRIS, SEPTUM]},
        ),
        ("tuning", _kind(TRANSFORMER, HYBRID, BUTLER)),
        ("topology.feed requirements.multipactor_margin_db", _kind(BUTLER)),
        ("topology.order topology.feed requirements.stopbands", _kind(HYBRID)),
        ("tuning", {"waveguide.coupling": [SEPTUM]}),
        ("waveguide.plating_um", {"waveguide.plating": [""], "waveguide.metal": unplated}),
        ("siw.permittivity_includes_foil", {"siw.permittivity": [""]}),
    ]
    if kinds := [
        kind for kind, keys in KIND_KEYS.items() if path.removeprefix("topology.") in keys
    ]:
        rules.append((path, _kind_is_not(*kinds)))
    return [condition for paths, condition in rules if path in paths.split()]
