"""No table or key of a spec is silently ignored by any command."""

import copy
import json
import re
import tomllib

import numpy as np
import pytest
from conftest import CASES, case_spec, read_network, run_cli
from drawings import board, drill

import cavitas
from cavitas.batch.jobs import plan_jobs
from cavitas.core.errors import SpecError
from cavitas.kinds.filters import given_layout
from cavitas.kinds.from_spec import limits
from cavitas.kinds.prototypes import resolved
from cavitas.pipeline.studies.simulation import overridden_keys
from cavitas.report.synth_folder import predicted_loss
from cavitas.spec import Spec, parse_spec
from cavitas.spec.reader import _keys
from cavitas.spec.usage import COMMANDS, USES, check_keys, unused_keys

PATHS = [".".join(path) for path in _keys(Spec, ())]
KEYS = [key for key in PATHS if not any(other.startswith(f"{key}.") for other in PATHS)]

RESPONSE = "response = { center_ghz = 11.0, bandwidth_mhz = 150, return_loss_db = 22 }\n"
SHEET = "requirements = { passband_ghz = [10.9, 11.1], return_loss_db = 20 }\n"
WR75 = 'waveguide = { size = "WR75" }\n'
DIMENSIONS = "dimensions = { iris_openings_mm = [8, 8], cavity_lengths_mm = [17.3] }\n"
GIVEN = DIMENSIONS + 'waveguide = { size = "WR75", wall_mm = 2 }\n'
PORTS = "ports = [{ center_mm = [0, 0], normal = [-1, 0], width_mm = 11 }]"
OUTLINE = f'geometry = {{ outline = "a.dxf", {PORTS} }}\n'
VIAS = f'geometry = {{ vias = "a.drl", {PORTS} }}\n'
SIW = 'siw = { substrate = "RO4003C", height_mm = 0.5, via_diameter_mm = 0.6, via_pitch_mm = 1 }\n'
FIXED = """topology.kind = "custom"
custom = { ports = ["a", "b"], resonators = [1], couplings = [["a", 1, 2], [1, "b", 2]] }
"""

EXAMPLES = [
    tomllib.loads(text)
    for text in (
        """
        topology = { kind = "four_port", order = 5, feed = "side_wall", section = "triplets", section_starts = [1], split_db = 4, negative = "1-2" }
        accept = { return_loss_db = 20, isolation_db = 30, imbalance_db = 1, phase_deg = 5, zero_error_mhz = 4, zero_depth_db = 40, level_error_db = 1 }
        waveguide = { size = "WR75", wall_mm = 2, cutter_radius_mm = 1, cutter_offset_mm = 0.01, metal = "copper", plating = "gold", plating_um = 0.5, flange = "UBR120" }
        tuning.screws = "all"
        [response]
        center_ghz = 11.0
        bandwidth_mhz = 150
        return_loss_db = 22
        zeros_ghz = [11.2]
        rejection = [{ frequency_ghz = 12, level_db = 30 }]
        """,
        """
        response = { center_ghz = 11.0, bandwidth_mhz = 150, return_loss_db = 22, complex_zeros = [[1, 0]], unloaded_q = 3000 }
        topology.order = 4
        """,
        """
        topology = { kind = "divider", outputs = 4, side_order = 3, side_return_loss_db = 25 }
        waveguide = { width_mm = 19, height_mm = 9, conductivity_s_per_m = 3e7 }
        process = { tolerance_um = 10, temperature_c = [0, 50], roughness_um = 1, wanted_yield = 0.9 }
        [requirements]
        passband_ghz = [10.9, 11.1]
        return_loss_db = 20
        insertion_loss_db = 1
        stopbands = [{ range_ghz = [12, 13], rejection_db = 30 }]
        isolation_db = 20
        imbalance_db = 1
        phase_deg = 5
        ripple_db = 1
        delay_variation_ns = 5
        power_w = 100
        altitude_m = 1000
        max_length_mm = 300
        max_size_mm = [400, 400, 50]
        max_mass_g = 5000
        [[ports]]
        number = 1
        face = "lid"
        at_mm = [0, 0]
        """,
        """
        process = { temperature_c = [0, 50], drill_tolerance_um = 10, permittivity_tolerance = 0.02, drill_oversize_mm = 0.05 }
        topology = { kind = "multiplexer", channels = [{ order = 3, band_ghz = [10, 10.2], return_loss_db = 22 }, { order = 3 }] }
        [requirements]
        vswr = 1.3
        channels = [
          { passband_ghz = [10, 10.2], insertion_loss_db = 2, stopbands = [{ range_ghz = [9, 9.2], rejection_db = 20 }] },
          { passband_ghz = [11, 11.2] },
        ]
        [siw]
        substrate = "RO4003C"
        permittivity = 3.5
        loss_tangent = 0.002
        permittivity_ppm = 30
        expansion_ppm = 12
        height_mm = 0.5
        copper_um = 18
        conductivity_s_per_m = 5e7
        via_diameter_mm = 0.6
        via_pitch_mm = 1
        min_web_mm = 0.15
        width_mm = 11
        foil = "low_profile"
        permittivity_includes_foil = true
        trl = true
        """,
        RESPONSE
        + """
        topology.kind = "custom"
        [custom]
        ports = ["a", "b", "c"]
        resonators = [1]
        non_resonant = ["n"]
        couplings = [["a", 1, 2], [1, "n", 1], ["n", "b", 1], ["n", "c", 0.5]]
        isolated = [["b", "c"]]
        paths = [{ ports = ["a", "b"], level_db = 3, phase_deg = 0, order = 1, return_loss_db = 20, zeros_ghz = [11.3] }]
        plan = [
          { name = "a", center_mm = [0, 0] }, { name = "b", center_mm = [0, 1] }, { name = "c", center_mm = [0, 2] },
          { name = "n", center_mm = [0, 3] }, { name = 1, center_mm = [0, 4], mode = [2, 1], size_mm = [30, 15] },
        ]
        """,
        RESPONSE + 'topology.order = 3\nwaveguide = { size = "WR75", coupling = "post", post_stock = "inch" }',
        RESPONSE + 'topology.order = 3\nwaveguide = { size = "WR75", coupling = "post", post_diameters_mm = [2] }',
        RESPONSE + "topology.order = 1\n" + GIVEN.replace("[17.3]", "[17.3], feed_length_mm = 30"),
        RESPONSE + "topology.order = 1\n" + WR75 + OUTLINE.replace("ports", 'layer = "A", units = "mm", ports'),
        RESPONSE + "topology.order = 1\n" + SIW + VIAS.replace("ports", 'drill_format = "2.4", ports').replace(
            "11 }", "1, taper_length_mm = 5, taper_width_mm = 3, height_mm = 1, e_direction = [0, 0, 1] }"
        ),
    )
]  # fmt: skip

WITHOUT_A_CIRCUIT = [
    tomllib.loads(text)
    for text in (
        WR75 + """
        parameters = { post = { start = 2, range = [1, 3] } }
        [requirements]
        limits = [{ s = "S11", range_ghz = [11, 12], min_db = -3, max_db = -1, min_deg = 0, max_deg = 90, delay_variation_ns = 1 }]
        [geometry]
        plane = "E"
        shapes = [{ box = [0, 0, 30, 9] }, { circle = [20, 4, "post"], metal = true }, { polygon = [[9, 1], [12, -3], [15, 1]] }]
        ports = [{ center_mm = [0, 4.5], normal = [-1, 0] }]
        """,
        'geometry = { solid = "a.step", ports = [{ center_mm = [0, 0, 0], normal = [0, 0, -1] }] }',
        WR75 + """
        ports = [{ number = 2, size = "WR90", flange = "UBR100" }, { number = 1, width_mm = 19, height_mm = 5 }]
        topology.form = "low_pass"
        [requirements]
        passband_ghz = [10.7, 12]
        return_loss_db = 20
        stopbands = [{ range_ghz = [21, 24], rejection_db = 40, modes = "all" }]
        """,
        WR75 + """
        topology.kind = "hybrid"
        process = { mounting = "air", mounting_w_per_m2_k = 20, amplifier_db = 1, amplifier_deg = 5 }
        [requirements]
        passband_ghz = [11, 12]
        return_loss_db = 20
        power_w = 100
        multipactor_margin_db = 3
        average_power_w = 50
        max_rise_k = 20
        """,
        RESPONSE + 'topology = { kind = "divider", levels_db = [0, 3] }',
        WR75 + """
        topology = { kind = "multiplexer", channels = [{ form = "low_pass" }, { form = "high_pass" }] }
        [requirements]
        return_loss_db = 18
        channels = [
          { passband_ghz = [10, 11], stopbands = [{ range_ghz = [20, 22], rejection_db = 40, modes = "all" }] },
          { passband_ghz = [14, 15] },
        ]
        """,
    )
]  # fmt: skip


def holders(tables, key):
    """The tables of a spec's TOML that have this dotted key."""
    first, _, rest = key.partition(".")
    if first not in tables:
        return []
    if not rest:
        return [tables]
    inner = tables[first] if isinstance(tables[first], list) else [tables[first]]
    inner = tables[first].values() if first == "parameters" else inner
    return [found for each in inner for found in holders(each, rest)]


def written(tables):
    return parse_spec(tables).model_dump(mode="json", exclude_unset=True)


def names(spec, command):
    return [sentence.split()[0].strip("[]") for sentence in unused_keys(spec, command)]


def is_named(key, reported):
    return any(f"{key}.".startswith(f"{name}.") for name in reported)


def spec_of(text, **changes):
    tables = tomllib.loads(text)
    return parse_spec({k: tables.get(k, {}) | changes.get(k, {}) for k in {*tables, *changes}})


def test_every_key_is_declared_and_has_an_example():
    assert set(USES) == set(KEYS)
    examples = [written(each) for each in EXAMPLES + WITHOUT_A_CIRCUIT]
    assert [key for key in KEYS if not any(holders(each, key) for each in examples)] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_key_is_used_or_reported_by_every_command(command):
    """Each example is tried as it is, and as the spec of a given part."""
    shapes = [parse_spec(each) for each in EXAMPLES[-3:]]
    for tables in map(written, EXAMPLES + WITHOUT_A_CIRCUIT):
        for shape in (None, *shapes):
            spec = parse_spec(tables)
            if shape and not (spec.dimensions or spec.geometry):
                given = {"dimensions": shape.dimensions, "geometry": shape.geometry}
                spec = spec.model_copy(update=given)
            is_given = bool(spec.dimensions or spec.geometry)
            jobs = {"batch": ("design", "judge"), "simulate": ("reopen", "simulate")}
            job = jobs.get(command, (command, command))[is_given]
            job = "design" if job == "judge" and spec.is_to_be_tuned else job
            reported = names(spec, command)
            for key in (key for key in KEYS if holders(tables, key)):
                assert job in USES[key].jobs or is_named(key, reported), key
            assert all(s.endswith(".") and "because ." not in s for s in unused_keys(spec, command))


def synthesis(tables):
    """All that the report of `synth` is made from."""
    spec = parse_spec(tables)
    circuit = cavitas.synthesize(spec)
    target = cavitas.target_of(spec, circuit)
    paths = [(path, target.extra) for path in target.paths.each]
    found = (circuit.to_json(), limits(spec), paths, predicted_loss(spec, target))
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.9g}", repr(found))


def given_shape(tables):
    layout = given_layout(parse_spec(tables))
    return repr((vars(layout.guide), layout.dimensions))


OTHER_NAMES = {
    "size": "WR90", "metal": "brass", "flange": "CBR120", "coupling": "post", "substrate": "RO3003",
    "feed": "top_wall", "section": "folded", "negative": "3-4", "screws": "cavities",
    "post_stock": "metric", "layer": "B", "units": "inch", "outputs": 8, "trl": False,
    "plating": "silver", "foil": "rolled", "permittivity_includes_foil": False,
}  # fmt: skip


def changed(tables, key):
    """Copies of the tables, each with another value of the key."""
    name = key.rpartition(".")[2]
    value = holders(tables, key)[0][name]
    if name in OTHER_NAMES:
        others = [OTHER_NAMES[name]]
    elif np.array(value).dtype.kind == "f":
        others = [(np.array(value) * factor).tolist() for factor in (1.004, 1.1)]
    else:
        others = [(np.array(value) + 1).tolist()] if np.array(value).dtype.kind == "i" else []
    for other in others:
        holders(result := copy.deepcopy(tables), key)[0][name] = other
        yield result


@pytest.mark.parametrize(
    ("command", "result", "tables"),
    [
        *(("synth", synthesis, each) for each in EXAMPLES),
        *(
            ("simulate", given_shape, tomllib.loads(GIVEN) | each | {"waveguide": guide})
            for each, guide in (
                ({"accept": {"return_loss_db": 20}}, EXAMPLES[0]["waveguide"]),
                ({"process": EXAMPLES[2]["process"]}, {"wall_mm": 2, **EXAMPLES[2]["waveguide"]}),
            )
        ),
    ],
)
def test_a_key_changes_the_result_unless_it_is_reported(command, result, tables):
    tables = written(tables)
    before, reported = result(tables), names(parse_spec(tables), command)
    wrong = []
    for key in (key for key in KEYS if holders(tables, key)):
        results = set()
        for other in changed(tables, key):
            try:
                results.add(result(other))
            except cavitas.InputError:
                continue
        if results and (results == {before}) != is_named(key, reported):
            wrong.append(key)
    assert wrong == []


@pytest.mark.parametrize("case", sorted(path.stem for path in CASES.glob("*.toml")))
def test_shipped_cases_have_no_unused_key_but_the_q_for_synth(case):
    for job in plan_jobs([CASES / f"{case}.toml"]):
        assert not job.error
        assert all(each.startswith("response.unloaded_q") for each in job.unused_keys)
        # A worker gets the spec with its defaults written out, as corrected.toml has it.
        if job.task.command == "design":
            assert check_keys(parse_spec(json.loads(job.task.spec_json)), "batch") == [
                *job.unused_keys
            ]


@pytest.mark.parametrize(
    ("command", "text", "changes", "expected"),
    [
        ("design", RESPONSE + WR75, {"response": {"unloaded_q": 900}}, ["response.unloaded_q"]),
        ("design", RESPONSE, {"topology": {"order": 3, "section": "triplets"}}, ["topology.section"]),
        ("design", RESPONSE, {"topology": {"order": 3, "section": "transversal"}}, []),
        ("design", RESPONSE + FIXED, {"topology": {"order": 1}}, ["topology.order"]),
        ("design", SHEET + SIW, {"siw": {"expansion_ppm": 9}}, ["siw.expansion_ppm"]),
        ("design", SHEET + WR75, {"waveguide": {"coupling": "septum", "cutter_radius_mm": 1}}, ["waveguide.cutter_radius_mm"]),
        ("synth", SHEET + WR75, {"tuning": {"screws": "all"}}, ["tuning"]),
        ("synth", SHEET, {"topology": {"feed": "side_wall"}}, ["topology"]),
        ("simulate", GIVEN, {"process": {"temperature_c": [0, 50], "roughness_um": 1}}, ["process.temperature_c"]),
        ("simulate", WR75 + OUTLINE, {"waveguide": {"wall_mm": 1}}, ["waveguide.wall_mm"]),
        ("batch", SHEET + GIVEN, {"topology": {"order": 5}}, ["topology"]),
        ("batch", GIVEN, {"accept": {"return_loss_db": 20}}, ["accept"]),
        ("batch", SHEET + SIW + VIAS, {"geometry": {"layer": "A"}}, ["siw.via_pitch_mm", "geometry.layer"]),
        ("batch", SHEET + GIVEN, {"process": {"wanted_yield": 0.9, "tolerance_um": 9}}, ["process.tolerance_um"]),
        ("compare", SHEET + WR75, {"process": {"wanted_yield": 0.9, "tolerance_um": 9}}, ["process.wanted_yield"]),
    ],
)  # fmt: skip
def test_keys_without_effect_are_named(command, text, changes, expected):
    spec = spec_of(text, **changes)
    assert names(spec, command) == expected
    assert check_keys(spec, command) == unused_keys(spec, command)


@pytest.mark.parametrize(
    ("command", "text", "changes", "message"),
    [
        ("design", GIVEN, {}, r"^\[requirements\]: is missing.*`cavitas batch` judges it"),
        ("design", SHEET + WR75 + OUTLINE, {}, r"^geometry.outline: .*`cavitas batch`"),
        ("simulate", GIVEN, {"topology": {"feed": "top_wall"}}, "^topology.feed"),
        ("simulate", WR75 + OUTLINE, {"waveguide": {"cutter_offset_mm": 0.1}}, "^waveguide.cutter_o"),
    ],
)  # fmt: skip
def test_keys_whose_omission_would_mislead_are_refused(command, text, changes, message):
    with pytest.raises(SpecError, match=message):
        check_keys(spec_of(text, **changes), command)


def test_what_cavitas_chose_or_stored_is_not_taken_for_written():
    assert unused_keys(resolved(case_spec("filter_data_sheet")), "design") == []
    stored = parse_spec(spec_of(RESPONSE + WR75, process={"roughness_um": 1}).written_tables())
    assert [names(stored, each) for each in ("simulate", "tolerance", "tune")] == [[]] * 3


def test_keys_that_a_via_file_overrides_are_named(tmp_path):
    assert overridden_keys(board(tmp_path, drill())) == []
    spec = board(tmp_path, drill(), units="inch", drill_format="2.4").spec
    spec = spec.model_copy(update={"siw": spec.siw.model_copy(update={"via_diameter_mm": 0.5})})
    named = [sentence.split()[0] for sentence in overridden_keys(cavitas.read_shape(spec))]
    assert named == ["siw.via_diameter_mm", "geometry.units", "geometry.drill_format"]
    (tmp_path / "vias").write_text(
        "x_mm,y_mm\n" + "".join(f"{5 + 1.5 * n},{y}\n" for n in range(10) for y in (5, 17))
    )
    assert not any("via_diameter" in each for each in overridden_keys(cavitas.read_shape(spec)))


def test_commands_print_and_store_the_sentences(tmp_path):
    (tmp_path / "a.toml").write_text(SHEET + GIVEN)
    spec = cavitas.load_spec(tmp_path / "a.toml")
    printed = run_cli("synth", "a.toml", "-o", "out", cwd=tmp_path).stdout
    stored = json.loads((tmp_path / "out" / "report.json").read_text())["unused_keys"]
    assert stored == unused_keys(spec, "synth") and len(stored) == 2
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(f"warning: {each}\n" in printed and each in page for each in stored)

    printed = run_cli("simulate", "a.toml", "-o", "a.s2p", "--points", 2, cwd=tmp_path).stdout
    (sentence,) = unused_keys(spec, "simulate")
    assert sentence in printed and sentence in read_network(tmp_path / "a.s2p").comments
