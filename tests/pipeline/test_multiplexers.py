"""From [[requirements.channels]] to a part, and on to the bench."""

import json

import numpy as np
import pytest
import tomli_w
from bench import BuiltPart
from bolting import assert_every_port_can_be_bolted
from built_parts import with_errors
from conftest import CASES, case_spec, run_cli
from gerbonara import ExcellonFile
from independent import db, on_rolled_foil, solve_board, solve_folder

import cavitas
from cavitas.em_runner.fem.planar import PlanarFem

SMALL = {
    "requirements": {
        "return_loss_db": 18,
        "isolation_db": 15,
        "channels": [
            {"passband_ghz": [10.6, 10.75], "insertion_loss_db": 0.5},
            {
                "passband_ghz": [9.6, 9.75],
                "stopbands": [{"range_ghz": [8, 8.5], "rejection_db": 20}],
            },
        ],
    },
    "topology": {"kind": "multiplexer", "order": 2},
    "waveguide": {"size": "WR90", "metal": "6061-T6"},
}


def small(requirements=(), **tables):
    own = {"requirements": {**SMALL["requirements"], **dict(requirements)}}
    return cavitas.parse_spec(SMALL | own | tables)


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


def worst(spec, solve, points):
    """The figures, by the words of the data sheet. `solve` gives S at some frequencies."""
    sheet, found = spec.requirements, {"return_loss_db": [], "isolation_db": []}
    for port, channel in enumerate(sheet.channels, start=1):
        s = db(
            solve(np.interp(-np.cos(np.linspace(0, np.pi, points)), [-1, 1], channel.passband_ghz))
        )
        found["return_loss_db"].append(-s[:, [0, port], [0, port]].max())
        found["isolation_db"].append(
            -s[:, 1:, 1:][:, *np.triu_indices(len(sheet.channels), 1)].max()
        )
        found[f"channel_{port}_insertion_loss_db"] = [-s[:, port, 0].min()]
        for n, each in enumerate(channel.stopbands, start=1):
            levels = db(solve(np.linspace(*each.range_ghz, points // 4 + 2))[:, port, 0])
            found[f"channel_{port}_rejection_{n}_db"] = [-levels.max()]
    return {key: min(values) for key, values in found.items()}


def holds(report, figures):
    limits = {key: report["figures"][key]["limit"] for key in figures}
    return all(
        limit is None or (figures[key] <= limit if "insertion" in key else figures[key] >= limit)
        for key, limit in limits.items()
    )


def assert_met_in_another_solver(spec, folder, points):
    report = report_of(folder)
    figures = worst(spec, lambda f: solve_folder(folder, f), points)
    print(report["candidates"][-1]["form"], figures, report["yield"])
    assert report["met"] and holds(report, figures)
    for key, value in figures.items():
        near = 0.02 if "insertion" in key else 0.4
        assert report["figures"][key]["value"] == pytest.approx(value, abs=near), key


@pytest.fixture(scope="module")
def small_folder(tmp_path_factory):
    cavitas.save_design(cavitas.design(small()), folder := tmp_path_factory.mktemp("diplexer"))
    return folder


def test_exported_diplexer_meets_its_sheet_in_another_solver(small_folder):
    assert_met_in_another_solver(small(), small_folder, 9)


def test_compare_finds_the_cavity_that_is_off(small_folder):
    part = cavitas.load_part(small_folder)
    built = BuiltPart(part, seed=0, tolerance_um=0, errors_mm={"cavity_4_length": 0.15})
    found = cavitas.compare(part, cavitas.load_response(small_folder, part), built.measure())
    fault = found.faults[0]
    assert not found.met and fault.dimension == "cavity_4_length"
    assert fault.error_um == pytest.approx(150, abs=3)
    # A closed cavity half a guide wavelength long moves by −f·(β/k)²·δ/L, or 37 MHz.
    assert fault.detuning_mhz == pytest.approx(-37, rel=0.25)


@pytest.mark.slow
def test_corrected_spec_is_a_data_sheet_again(small_folder, tmp_path):
    part = cavitas.load_part(small_folder)
    response = cavitas.load_response(small_folder, part)
    cavitas.save_comparison(
        cavitas.compare(part, response, response, ["cutter_offset_mm"]), tmp_path
    )
    again = cavitas.load_spec(tmp_path / "corrected.toml")
    assert (
        again.requirements == small().requirements and abs(again.waveguide.cutter_offset_mm) < 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    ["diplexer_15ghz", "diplexer_e_band", "diplexer_x_band", "diplexer_ku_band", "triplexer"],
)
def test_case_is_met_in_another_solver_and_takes_its_flanges(case, tmp_path):
    done, spec = run_cli("design", CASES / f"{case}.toml", "-o", tmp_path), case_spec(case)
    assert done.returncode == 0, done.stdout
    report, layout = report_of(tmp_path), cavitas.load_part(tmp_path).layout
    assert_met_in_another_solver(spec, tmp_path, 61)
    assert_every_port_can_be_bolted(tmp_path, report["ports"], layout.guide.flange)
    if case == "diplexer_15ghz":
        assert np.unique([c.channel_ghz for c in layout.cavities], return_counts=True)[1].max() <= 7
    if spec.process.wanted_yield:
        rng, met = np.random.default_rng(7), []
        for _ in range(40):
            built = with_errors(spec, layout, rng)
            figures = worst(spec, lambda f, x=built: PlanarFem(4, 3).solve(x, f).network.s, 101)
            met.append(holds(report, figures))
        print("yield of full solves:", np.mean(met))
        assert np.mean(met) >= spec.process.wanted_yield


@pytest.mark.slow
def test_siw_diplexer_is_met_from_its_drill_file(tmp_path):
    cavitas.save_design(cavitas.design(spec := case_spec("diplexer_siw")), tmp_path)
    report = report_of(tmp_path)
    path = tmp_path / "gerber" / "vias.drl"
    holes = np.array([(h.x, h.y, h.tool.diameter + 0.1) for h in ExcellonFile.open(path).objects])
    holes = holes[np.isclose(holes[:, 2], 0.8)]
    materials = on_rolled_foil(3.0, 0.001)
    figures = worst(spec, lambda f: solve_board(holes, report["ports"], f, **materials), 17)
    print(report["candidates"][-1]["form"], figures)
    assert report["met"] and holds(report, figures)


@pytest.mark.slow
@pytest.mark.parametrize(
    "edges",
    [[[11.7, 11.94], [11.96, 12.2]], [[10.0, 10.2], [10.4, 10.6], [10.8, 11.0], [11.2, 11.4]]],
)
def test_contiguous_channels_and_four_channels_are_met(edges, tmp_path):
    sheet = {"isolation_db": 20, "channels": [{"passband_ghz": each} for each in edges]}
    spec = small(
        sheet, topology={"kind": "multiplexer"}, waveguide={"size": "WR75", "metal": "6061-T6"}
    )
    cavitas.save_design(cavitas.design(spec), tmp_path)
    assert_met_in_another_solver(spec, tmp_path, 49)
    assert_every_port_can_be_bolted(tmp_path, report_of(tmp_path)["ports"], spec.guide().flange)


@pytest.mark.slow
def test_channels_that_touch_match_the_common_port_and_say_why_they_miss():
    channels = [{"passband_ghz": each} for each in ([9.6, 9.85], [9.85, 10.1])]
    spec = small({"channels": channels, "isolation_db": None}, topology={"kind": "multiplexer"})
    result = cavitas.design(spec)
    assert db(result.response["9.6-10.1GHz"].s[:, 0, 0]).max() < -18
    assert not result.met and "where they touch" in result.advice[0]
    assert result.part.spec.requirements == spec.requirements
    assert [each.key for each in result.remedies[0].changes].count("passband_ghz") == 2


@pytest.mark.slow
def test_loss_that_cannot_be_had_is_relaxed_alone():
    channels = [
        {"passband_ghz": [9.6, 9.75], "insertion_loss_db": 0.02},
        {"passband_ghz": [10.6, 10.75]},
    ]
    result = cavitas.design(small({"channels": channels}))
    assert [each.key for each in result.verdict.missed] == ["channel_1_insertion_loss_db"]
    ((change,),) = (each.changes for each in result.remedies)
    assert (change.key, change.channel) == ("insertion_loss_db", 1) and change.value < 0.2


@pytest.mark.slow
def test_diplexer_with_screws_is_tuned_in():
    process = {"tolerance_um": 50, "wanted_yield": 0.9, "temperature_c": [0, 50]}
    spec = small(
        process=process, tuning={"screws": "cavities"}, topology={"kind": "multiplexer", "order": 3}
    )
    result = cavitas.design(spec)
    assert result.met
    for seed in range(3):
        # The bench's sweep stops short of the stop band, which is then not judged.
        first, *_, last = BuiltPart(result.part, seed, 100).rounds(result.response, most=2)
        assert first.comparison.verdict.missed and not last.comparison.verdict.missed


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["fem", "openems"])
def test_openems_agrees_on_a_diplexer(openems, solver):
    result = cavitas.design(small(), solver, verify=True)
    check = result.verification.difference
    assert result.met and abs(check.center_mhz) < 1.5 and check.magnitude < 0.015


@pytest.mark.slow
def test_batch_sweeps_a_diplexer(tmp_path):
    text = tomli_w.dumps(SMALL | {"sweep": {"requirements.return_loss_db": [16, 19]}})
    (tmp_path / "a.toml").write_text(text)
    done = run_cli("batch", tmp_path / "a.toml", "-o", tmp_path / "out", fresh=True)
    assert done.returncode == 0, done.stdout + done.stderr
    reports = [json.loads(path.read_text()) for path in tmp_path.glob("out/**/design.json")]
    assert len(reports) == 2
