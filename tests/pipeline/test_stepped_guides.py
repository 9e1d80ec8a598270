"""Stepped guides from their data sheets to their files, which a solver with no shared code checks."""

import json
import shutil
import tomllib
from contextlib import suppress

import numpy as np
import pytest
from bolting import assert_every_port_can_be_bolted, shared, solid
from conftest import CASES, case_spec, read_network, run_cli, shared_file
from damage import opened_after_damage
from independent import db
from independent_3d import ExportedAir

import cavitas
from cavitas.em_runner.steps.solver import ModeMatching

HALVES = "half_1", "half_2"


def written(spec, folder):
    result = cavitas.design(spec, advise=False)
    cavitas.save_design(result, folder)
    return result


def opened(folder):
    part = cavitas.load_part(folder)
    return part, cavitas.load_response(folder, part, whole=True)


@pytest.mark.slow
def test_the_exported_transformer_meets_its_sheet(tmp_path):
    result = written(case_spec("transformer"), tmp_path)
    air = ExportedAir(tmp_path, 5, layers=0)
    assert result.met and [each["width_mm"] for each in air.ports] == [22.86, 19.05]
    worst = max(db(air.te10(each)[0, 0]) for each in np.linspace(10, 12.4, 7))
    assert -worst > 30
    assert 10 ** (worst / 20) == pytest.approx(
        10 ** (-result.figure("return_loss_db").value / 20), abs=0.002
    )


def test_the_exported_stub_filter_meets_its_sheet(stub_filter_folder):
    air, response = ExportedAir(stub_filter_folder, 5, 2), opened(stub_filter_folder)[1]
    passed = air.te10(12.75)[:, 0]
    assert abs(passed[0]) < 0.2 / 2.2 and db(passed[1]) > -0.25
    own = np.interp(12.75e9, response.f, response.s_db[:, 1, 0])
    assert db(passed[1]) == pytest.approx(own, abs=0.02)
    stopband, limit = response["13.75-14.5GHz"], 10 ** (-70 / 20)
    for point in {0, stopband.s_mag[:, 1, 0].argmax()}:
        stopped = abs(air.te10(stopband.f[point] / 1e9)[1, 0])
        assert stopped < limit
        # That is 1.5 dB at the limit. Beside a zero, this rough mesh is several dB out.
        assert stopped == pytest.approx(stopband.s_mag[point, 1, 0], abs=0.19 * limit)


def test_the_report_says_which_forms_were_compared(stub_filter_folder):
    report = json.loads((stub_filter_folder / "report.json").read_text())
    assert report["met"] and "halves aligned" in report["verdict"]
    assert "they would be about" in str(report["forms"]) and "chosen, since" in str(report["forms"])
    assert "band-stop stubs" in (stub_filter_folder / "report.html").read_text()


def test_the_halves_hold_the_air_and_can_be_bolted(stub_filter_folder):
    part = cavitas.load_part(stub_filter_folder).layout
    air, *halves = (solid(stub_filter_folder / f"{name}.step") for name in ("cavity", *HALVES))
    assert max(shared(air, each) for each in halves) < 1e-3
    assert halves[0].bounding_box[1].z == pytest.approx(19.05 / 2, abs=1e-3)
    ports = json.loads((stub_filter_folder / "report.json").read_text())["ports"]
    assert_every_port_can_be_bolted(stub_filter_folder, ports, part.port_guides[0].flange, HALVES)


def test_the_yield_agrees_with_parts_that_are_each_solved(stub_filter_folder):
    part, response = opened(stub_filter_folder)
    study = cavitas.tolerance(part, response, cavitas.Tolerances(sigma_um=25, samples=1000))
    layout, limits, rng = part.layout, part.specification(), np.random.default_rng(1)
    frequency = np.append(np.linspace(*limits.held_bands[0].edges_ghz, 41), [13.75, 14.1, 14.5])
    variables, met = [(name,) for name in layout.dimensions], []
    for _ in range(100):
        built = layout.moved(variables, rng.normal(0, 0.025, len(variables)).tolist())
        s = db(ModeMatching().solve(built, frequency).network.s[:, :, 0])
        met.append(s[:41, 0].max() < -20.83 and s[:41, 1].min() > -0.25 and s[41:, 1].max() < -70)
    assert 0.2 < np.mean(met) < 0.95 and study.yield_ == pytest.approx(np.mean(met), abs=0.15)


def test_a_measurement_is_compared(stub_filter_folder):
    part, response = opened(stub_filter_folder)
    assert cavitas.compare(part, response, response).verdict.missed == ()
    measured = response.copy()
    measured.frequency = type(response.frequency).from_f(0.96 * response.f, unit="Hz")
    missed = cavitas.compare(part, response, measured).verdict.missed
    assert "insertion_loss_db" in [each.key for each in missed]


def test_a_damaged_design_is_refused_or_solved(stub_filter_folder, tmp_path):
    shutil.copytree(stub_filter_folder, folder := tmp_path / "copy")
    response, parts = opened(folder)[1], list(opened_after_damage(folder, range(60)))
    assert 0 < len(parts) < 30
    for part in parts[:4]:
        with suppress(cavitas.InputError):
            assert 0 <= cavitas.tolerance(part, response, cavitas.Tolerances(samples=4)).yield_ <= 1


def test_the_order_the_ports_and_the_power_are_as_written():
    sheet = {"passband_ghz": [10.7, 12.0], "return_loss_db": 20, "power_w": 1000}
    sheet["stopbands"] = [{"range_ghz": [13.75, 14.5], "rejection_db": 20}]
    tables = {"topology": {"form": "low_pass", "order": 3}, "waveguide": {"size": "WR75"}}
    ports = [{"number": 2, "width_mm": 19.05, "height_mm": 5.0}]
    result = cavitas.design(cavitas.parse_spec({"requirements": sheet, "ports": ports, **tables}))
    heights = result.part.layout.sizes_mm[1]
    assert result.met and heights[-1] == 5 and result.candidates[-1].order == 3
    # A plain guide of the lowest height would take this much at 3 MV/m.
    plain_w = 9e6 * 19.05 * heights.min() / 4 / (376.73 / np.sqrt(1 - (7.869 / 12) ** 2))
    # The same voltage lies across the mouth of a slot, which is narrower.
    slots = np.flatnonzero(heights[1:-1] > np.maximum(heights[:-2], heights[2:])) + 1
    plain_w *= min(result.part.layout.sizes_mm[2][slots].min() / heights.min(), 1) ** 2
    assert 0.1 * plain_w < result.figure("breakdown_power_w").value < 1.5 * plain_w


@pytest.mark.slow
def test_openems_checks_a_transformer(openems):
    result = cavitas.design(case_spec("transformer"), verify=True)
    assert result.verification.difference.magnitude < 0.005
    assert not result.verification.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["transformer", "transmit_reject", "harmonic", "receive_reject", "diplexer_ka"]
)
def test_the_exported_air_meets_the_sheet_in_every_mode(case, tmp_path):
    done = run_cli("design", CASES / f"{case}.toml", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stdout
    sheet, folder = case_spec(case).requirements, tmp_path / "out"
    highest = max(*sheet.span_ghz, *(each.range_ghz[1] for each in sheet.stopbands))
    air = ExportedAir(folder, 100 / highest, order=2)
    response = read_network(folder / f"response.s{len(air.ports)}p")
    for port, band in enumerate(sheet.passbands_ghz, start=1):
        for frequency in np.linspace(*band, 5):
            s = air.te10(frequency)
            assert max(db(s[0, 0]), db(s[port, port])) < -sheet.match_db
            assert db(s[port, 0]) > -(sheet.insertion_loss_db or 0.1)
            assert not sheet.isolation_db or db(s[1, 2]) < -sheet.isolation_db
    for each in sheet.stopbands:
        inside = (response.f >= 1e9 * each.range_ghz[0]) & (response.f <= 1e9 * each.range_ghz[1])
        worst = response.f[inside][response.s_db[inside, 1, 0].argmax()] / 1e9
        for frequency in {worst, *np.linspace(*each.range_ghz, 3)}:
            assert air.worst_rejection_db(frequency) > each.rejection_db


@pytest.mark.slow
def test_cavities_and_a_low_pass_section_are_tuned_as_a_whole(tmp_path):
    stops = [([10.7, 13.2], 50), ([15.3, 15.7], 30), ([28, 29], 40)]
    sheet = {"passband_ghz": [14.0, 14.5], "return_loss_db": 18, "insertion_loss_db": 0.6}
    sheet["stopbands"] = [{"range_ghz": r, "rejection_db": d, "modes": "all"} for r, d in stops]
    tables = {"topology": {"form": ["cavities", "low_pass"]}, "waveguide": {"size": "WR75"}}
    assert written(cavitas.parse_spec({"requirements": sheet, **tables}), tmp_path).met
    air = ExportedAir(tmp_path, 4, order=3)
    assert max(db(air.te10(each)[0, 0]) for each in (14.0, 14.25, 14.5)) < -18
    assert air.worst_rejection_db(15.3) > 30


@pytest.mark.slow
def test_cavities_are_judged_in_all_modes():
    tables = tomllib.loads(shared_file("inputs/verdict/second_harmonic.toml").read_text())
    tables["requirements"]["stopbands"][1]["modes"] = "all"
    tables["topology"] = {"form": "cavities"}
    result = cavitas.design(cavitas.parse_spec(tables), advise=False)
    assert result.figure("rejection_2_db").value < 7.6 and "all modes" in str(result.verdict)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["transmit_reject", "diplexer_ka"])
def test_openems_agrees_within_its_estimate(openems, case):
    verification = cavitas.design(case_spec(case), verify=True).verification
    assert verification.uncertainty < 0.1 and not verification.warnings
