"""From [requirements] and [process] to a part."""

import json
import re

import numpy as np
import pytest
from built_parts import frequencies, full_yield, misses
from conftest import CASES, case_spec, run_cli
from independent import db, solve_folder

import cavitas
from cavitas.em_runner.fem.planar import PlanarFem

WR90 = {"size": "WR90", "metal": "6061-T6"}
BELOW = [{"range_ghz": [8.5, 9.3], "rejection_db": 30}]


def sheet(process=None, topology=None, **limits):
    tables = {"requirements": {"passband_ghz": [9.9, 10.1], "return_loss_db": 20, **limits}}
    tables |= {"waveguide": WR90, "topology": topology or {}}
    return cavitas.parse_spec(tables | ({"process": process} if process else {}))


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


def test_exported_filter_meets_its_sheet_in_another_solver(data_sheet_folder):
    spec, report = case_spec("filter_data_sheet"), report_of(data_sheet_folder)
    assert report["met"] and report["yield"] > 0.9 and sum(report["circuit"]["resonant"]) <= 5
    grids = frequencies(spec, 23.6, 21)
    passing, stopping = (solve_folder(data_sheet_folder, grid, 2.5e7, 0.4) for grid in grids)
    assert not misses(spec, passing, [stopping], hot=1.056)
    figures = {key: each["value"] for key, each in report["figures"].items()}
    assert figures["insertion_loss_db"] == pytest.approx(
        -1.056 * db(passing[:, 1, 0]).min(), rel=0.02
    )
    assert figures["rejection_1_db"] == pytest.approx(-db(stopping[:, 1, 0]).max(), abs=0.05)
    assert figures["return_loss_db"] == pytest.approx(-db(passing[:, 0, 0]).max(), abs=0.4)


def test_report_shows_the_choice_and_the_built_parts(data_sheet_folder):
    page, report = (data_sheet_folder / "report.html").read_text(), report_of(data_sheet_folder)
    for words in (
        "The choice",
        "group delay",
        "spread of built parts",
        "matters most",
        "-20 to 60 °C",
    ):
        assert words in page
    *tried, chosen = report["candidates"]
    assert max(each["yield"] for each in tried if each["order"] < chosen["order"]) < 0.9
    assert chosen["yield"] == report["yield"]


def test_stored_part_serves_tolerance_and_compare(data_sheet_folder, tmp_path):
    part = cavitas.load_part(data_sheet_folder)
    assert part.spec.requirements == case_spec("filter_data_sheet").requirements
    assert run_cli("tolerance", data_sheet_folder, "-o", tmp_path, "--samples", 500).returncode == 0
    study = report_of(tmp_path)
    assert study["tolerances"]["sigma_um"] == pytest.approx(20 / 3)
    assert study["yield"] == pytest.approx(report_of(data_sheet_folder)["yield"], abs=0.02)
    assert study["temperature_range_k"][0] < -40 and study["temperature_range_k"][1] > 40
    assert study["drift_khz_per_k"] == pytest.approx(-23.6 * 14.25, rel=0.01)
    assert all(s["mhz_per_sigma"] < 0 for s in study["sensitivities"] if "cavity" in s["name"])

    stored = cavitas.load_response(data_sheet_folder, part)
    wide = cavitas.simulate(part, start_ghz=10.5, stop_ghz=15.2, points=941)
    assert cavitas.compare(part, stored, wide).met
    assert "10.7 to 12.75 GHz" in str(cavitas.compare(part, stored, wide["13.2-15GHz"]).not_judged)


@pytest.mark.slow
def test_yield_agrees_with_full_solves_where_it_is_far_from_all(data_sheet_folder):
    part = cavitas.load_part(data_sheet_folder)
    response, given = (
        cavitas.load_response(data_sheet_folder, part),
        cavitas.Tolerances(80 / 3, samples=1000),
    )
    stated = cavitas.tolerance(part, response, given).yield_
    assert 0.2 < stated < 0.8
    assert full_yield(part.spec, part.layout, 40, scale=4) == pytest.approx(stated, abs=0.16)


def test_every_design_prints_a_yield(filter_folder):
    report = report_of(filter_folder)
    assert (report["built"]["tolerance"], report["built"]["stated"]) == ("±20 µm", False)
    assert report["met"] and report["yield"] < 0.1
    assert "at ±20 µm (an ordinary shop)" in (filter_folder / "report.html").read_text()


def test_every_further_limit_is_met_as_written():
    limits = {"ripple_db": 0.06, "delay_variation_ns": 0.25, "max_length_mm": 125}
    result = cavitas.design(sheet(stopbands=BELOW, power_w=2000, altitude_m=3000, **limits))
    assert result.met
    frequency = np.linspace(9.9, 10.1, 201)
    s21 = PlanarFem().solve(result.part.layout, frequency).network.s[:, 1, 0]
    delay = -np.diff(np.unwrap(np.angle(s21))) / (2 * np.pi * 0.001)
    assert result.figure("ripple_db").value == pytest.approx(np.ptp(db(s21)), abs=1e-3)
    assert result.figure("delay_variation_ns").value == pytest.approx(np.ptp(delay), rel=0.05)
    assert result.figure("length_mm").value == pytest.approx(
        result.part.layout.ports[1].center_mm[0]
    )
    at_sea_level = (2.9e6 / cavitas.tolerance(result.part, result.response).peak_field_v_per_m) ** 2
    assert result.figure("breakdown_power_w").value == pytest.approx(
        0.692**2 * at_sea_level, rel=0.01
    )


def test_stop_band_may_start_at_dc_and_end_past_the_second_cutoff():
    stopbands = [
        {"range_ghz": [0, 9.0], "rejection_db": 40},
        {"range_ghz": [11.0, 14.0], "rejection_db": 28},
    ]
    result = cavitas.design(sheet(stopbands=stopbands))
    assert result.met
    assert any(
        "above 13.11 GHz" in each and "other modes may pass" in each for each in result.warnings
    )
    s = PlanarFem().solve(result.part.layout, np.linspace(11, 14, 601)).network.s
    assert result.figure("rejection_2_db").value == pytest.approx(-db(s[:, 1, 0]).max(), abs=0.05)
    assert result.wideband.f[-1] == pytest.approx(2e10, rel=0.01)


@pytest.mark.slow
def test_unequal_cavities_stop_the_next_pass_band():
    stopbands = [{"range_ghz": [11, 20], "rejection_db": 30}]
    result = cavitas.design(sheet({"tolerance_um": 20, "wanted_yield": 0.9}, stopbands=stopbands))
    widths = [size for name, size in result.part.layout.dimensions.items() if "width" in name]
    assert result.met and len(widths) <= 8 and widths != widths[::-1]
    # Plain solves of the whole part, where the guide still has no third mode.
    s = PlanarFem().finer().solve(result.part.layout, np.linspace(11, 19.6, 4301)).network.s
    assert -db(s[:, 1, 0]).max() >= 30


@pytest.mark.slow
def test_next_pass_band_is_named_as_the_cause():
    stopbands = [{"range_ghz": [14.0, 19.5], "rejection_db": 60}]
    result = cavitas.design(sheet(topology={"order": 2}, stopbands=stopbands), advise=False)
    assert [figure.key for figure in result.verdict.missed] == ["rejection_1_db"]
    assert "resonate again" in result.advice[0]


@pytest.mark.slow
def test_loss_that_cannot_be_had_is_the_only_miss(tmp_path):
    spec = tmp_path / "spec.toml"
    text = (CASES / "filter_data_sheet.toml").read_text()
    spec.write_text(text.replace("_db = 0.2", "_db = 0.05") + "[topology]\norder = 5\n")
    done = run_cli("design", spec, "-o", tmp_path / "out")
    assert done.returncode == 1 and (tmp_path / "out" / "body.step").exists()
    report = report_of(tmp_path / "out")
    assert [k for k, f in report["figures"].items() if not f["met"]] == [
        "insertion_loss_db",
        "yield_percent",
    ]
    assert "The insertion loss binds" in done.stdout
    eased = float(re.search(r"What would do: insertion_loss_db = (0\.\d+)", done.stdout)[1])
    assert 1 <= eased / report["figures"]["insertion_loss_db"]["value"] < 1.3


def test_pinned_section_gets_its_zero():
    stopbands = [{"range_ghz": [10.2, 10.24], "rejection_db": 25}]
    result = cavitas.design(sheet(None, {"section": "extracted_pole"}, stopbands=stopbands))
    assert result.met and 10.19 < result.part.spec.response.zeros_ghz[0] < 10.25
    assert len(result.part.circuit.resonators) < cavitas.smallest_order(20, (), [(2.0, 25)])


@pytest.mark.slow
def test_zero_is_chosen_where_it_saves_resonators():
    result = cavitas.design(sheet(stopbands=[{"range_ghz": [10.17, 10.19], "rejection_db": 28}]))
    plain = min(
        each.order for each in result.candidates if each.sigmas > 0 and "zero" not in each.form
    )
    assert result.met and len(result.part.circuit.resonators) <= plain - 2


def test_response_gets_the_order_that_the_metal_needs():
    rejection = [{"frequency_ghz": 12.2, "level_db": 55}]
    tables = {
        "center_ghz": 11.0,
        "bandwidth_mhz": 500,
        "return_loss_db": 22,
        "rejection": rejection,
    }
    spec = cavitas.parse_spec({"response": tables, "waveguide": {"size": "WR75"}})
    result = cavitas.design(spec)
    assert result.met
    assert len(result.part.circuit.resonators) == len(cavitas.synthesize(spec).resonators) + 1


def test_process_goes_with_a_response():
    process = {
        "tolerance_um": 10,
        "temperature_c": [0, 50],
        "roughness_um": 0.8,
        "wanted_yield": 0.9,
    }
    result = cavitas.design(case_spec("filter", accept={"return_loss_db": 20}, process=process))
    assert result.met and result.figure("yield_percent").value > 90
    hot_edge = result.part.circuit.band.edges_ghz[1] / (1 - 30 * 23e-6)
    assert db(PlanarFem().solve(result.part.layout, np.array([hot_edge])).network.s[0, 0, 0]) < -20


def test_circuit_of_a_data_sheet_leaves_the_yield_open(tmp_path):
    done = run_cli("synth", CASES / "four_port_data_sheet.toml", "-o", tmp_path)
    assert done.returncode == 1
    assert (
        "not fully judged by the circuit: yield (only `design` finds it). The other" in done.stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("filter_data_sheet", 5),
        ("filter_ku_receive", 11),
        ("filter_x_receive", 13),
        ("filter_e_band", 10),
        ("filter_c_band", 11),
        ("four_port_data_sheet", 4),
        ("filter_siw_data_sheet", 6),
    ],
)
def test_data_sheet_is_met_with_the_yield_of_200_full_solves(case, most, openems):
    result = cavitas.design(case_spec(case))
    spec, layout = result.part.spec, result.part.layout
    full = full_yield(spec, layout, 200, launch=result.launch)
    print(case, len(layout.cavities), result.built, full, *result.figures, sep="; ")
    assert result.met and len(layout.cavities) <= most
    assert full >= 0.9
    assert result.built.yield_ == pytest.approx(full, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["four_port_top_wall", "eight_port", "eight_port_siw", "divider_4"]
)
def test_the_papers_parts_meet_their_data_sheets(case, openems):
    result = cavitas.design(case_spec(f"{case}_data_sheet"))
    print(case, result.built, result.solver_runs, *result.figures, sep="; ")
    assert result.met
    # A milled multiport has margin to gain along a valley, past steps that gain nothing alone.
    assert result.part.layout.vias or result.built.yield_ > 0.99
