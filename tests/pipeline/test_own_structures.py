"""Designing a user's own shapes, and moving an existing filter to a new data sheet."""

import csv
import json
import math
import tomllib

import numpy as np
import pytest
import tomli_w
from conftest import CASES, run_cli
from independent import db, solve_folder
from netgen import occ
from own_parts import detuned_hybrid, height_transformer, in_a_guide, limit, own_tee, tuned

import cavitas
from cavitas.em_runner.fem.solid import SolidFem


def saved(tables, folder, **options):
    found = cavitas.design(cavitas.parse_spec(tables), **options)
    cavitas.save_design(found, folder)
    return found


@pytest.fixture(scope="module")
def tee_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tee") / "out"
    done = run_cli("design", CASES / "own_tee.toml", "-o", folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


def test_the_tee_leaves_its_poor_optimum_and_another_solver_agrees(tee_folder):
    start = cavitas.simulate(cavitas.parse_spec(own_tee()), "fem", 10.7, 11.7, 11)
    assert start.s_db[:, 0, 0].max() == pytest.approx(-12, abs=1)
    s = solve_folder(tee_folder, np.linspace(10.7, 11.7, 6), per_radius=2)
    assert db(s[:, 0, 0]).max() < -29
    report = json.loads((tee_folder / "report.json").read_text())
    assert (report["met"], report["yield"] > 0.9) == (True, True)
    assert report["built"]["influences"][0]["kind"].startswith("dimension ")
    for name, own in own_tee()["parameters"].items():
        assert (
            own["range"][0]
            <= cavitas.load_part(tee_folder).layout.dimensions[name]
            <= own["range"][1]
        )
    for name in ("body.step", "lid.step", "drawing.pdf", "compliance.pdf", "dimensions.csv"):
        assert (tee_folder / name).stat().st_size


def test_its_folder_gives_the_same_yield_and_judges_a_measurement(tee_folder):
    part = cavitas.load_part(tee_folder)
    response = cavitas.load_response(tee_folder, part)
    stored = json.loads((tee_folder / "report.json").read_text())["yield"]
    assert cavitas.tolerance(part, response).yield_ == pytest.approx(stored, abs=0.01)
    untuned = cavitas.simulate(cavitas.parse_spec(own_tee()), "fem", 10.5, 12, 151)
    assert cavitas.compare(part, response, response).verdict.met
    (missed,) = cavitas.compare(part, response, untuned).verdict.missed
    assert missed.value == pytest.approx(untuned["10.7-11.7GHz"].s_db[:, 0, 0].max(), abs=0.05)


def test_a_batch_varies_a_parameter(tmp_path):
    tables = in_a_guide({"circle": [0, 9.525, "post"], "metal": True}, parameters={"post": 1.0})
    tables |= {"requirements": {"limits": [limit("S21", (11, 12), max_db=-10)]}}
    (tmp_path / "post.toml").write_text(tomli_w.dumps({**tables, "sweep": {"post": [0.5, 5.0]}}))
    outcomes = cavitas.run_batch([tmp_path / "post.toml"], tmp_path / "out", workers=1)
    assert [each.status for each in outcomes] == ["missed", "met"]


@pytest.mark.slow
def test_a_detuned_hybrid_comes_in(tmp_path):
    assert cavitas.analyse(cavitas.parse_spec(detuned_hybrid()), judge=True).verdict.missed
    assert saved(detuned_hybrid(), tmp_path).verdict.met
    levels = db(solve_folder(tmp_path, np.linspace(13.2, 14.6, 8)))[:, :, 0]
    assert levels[:, [0, 3]].max() < -25
    assert abs(levels[:, 2] - levels[:, 1]).max() < 0.4


@pytest.fixture(scope="module")
def side_view_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("side_view")
    assert saved(height_transformer(), folder).verdict.met
    return folder


def test_a_side_view_is_milled_as_two_halves(side_view_folder):
    report = json.loads((side_view_folder / "report.json").read_text())
    assert [port["height_mm"] for port in report["ports"]] == [9.525, 4.7625]
    air, *halves = (
        occ.OCCGeometry(str(side_view_folder / f"{name}.step")).shape
        for name in ("cavity", "half_1", "half_2")
    )
    assert all((air * half).mass < 1e-6 * air.mass or not (air * half).solids for half in halves)


@pytest.mark.slow
def test_its_exported_air_meets_the_limit_in_3d(side_view_folder):
    report = json.loads((side_view_folder / "report.json").read_text())
    ports = [{key: port[key] for key in ("center_mm", "normal")} for port in report["ports"]]
    tables = {"geometry": {"solid": "cavity.step", "ports": ports}}
    solid = cavitas.read_shape(
        cavitas.parse_spec(tables, str(side_view_folder / "back.toml"))
    ).drawing
    in_3d = SolidFem(matrix_entries=0).solve(solid, np.linspace(10.7, 12.75, 11)).network
    assert in_3d.s_db[:, 0, 0].max() < -30


def test_a_function_that_is_not_linear_gives_the_shapes(tmp_path):
    """Two equal posts cancel at the right spacing. They lie on a circle, by their angle."""

    def shapes(angle):
        x, y = 12 * math.sin(angle / 10), 15 - 12 * math.cos(angle / 10) / 2
        posts = ({"circle": [side * x, y - 8, 0.6], "metal": True} for side in (-1, 1))
        return [{"box": [-25, 0, 25, 19.05]}, *posts]

    tables = in_a_guide(parameters=tuned(angle=(2, 1, 13)))
    del tables["geometry"]["shapes"]
    tables["requirements"] = {"limits": [limit("S11", (12, 12), max_db=-30)]}
    found = cavitas.design(cavitas.parse_spec(tables, shapes=shapes))
    cavitas.save_design(found, tmp_path)
    angle = found.part.layout.dimensions["angle"]
    tables = in_a_guide(*shapes(angle)[1:])
    assert found.verdict.met
    assert cavitas.simulate(cavitas.parse_spec(tables), "fem", 12, 12, 1).s_db[0, 0, 0] < -30
    reopened = cavitas.load_part(tmp_path).layout.draw().polygon()
    assert (reopened ^ found.part.layout.draw().polygon()).area < 1e-4


def test_limits_out_of_reach_are_missed_and_the_end_of_a_range_is_named():
    tables = in_a_guide(
        {"circle": [0, 9.525, "post"], "metal": True}, parameters=tuned(post=(1, 0.5, 2))
    )
    tables["requirements"] = {"limits": [limit("S21", (11, 12), max_db=-30)]}
    found = cavitas.design(cavitas.parse_spec(tables), advise=False)
    assert found.verdict.status == "missed"
    assert any("post is at the upper end of its range" in each for each in found.warnings)


def test_a_parameter_may_have_the_name_of_one_of_the_guides_sizes(tmp_path):
    tables = in_a_guide(
        {"circle": [0, 2, "guide_height"], "metal": True}, parameters={"guide_height": 1.0}
    )
    saved({**tables, "requirements": {"limits": [limit("S11", (11, 12), max_db=-10)]}}, tmp_path)
    sizes = {name: row["value_mm"] for name, row in changes_in(tmp_path).items()}
    assert (sizes["guide_height"], sizes["waveguide_guide_height"]) == ("1.000", "9.525")


@pytest.mark.slow
def test_openems_verifies_a_shape(openems):
    tables = in_a_guide(
        {"box": [-1, -1, 1, "depth"], "metal": True}, parameters=tuned(depth=(3, 2, 9))
    )
    tables["requirements"] = {"limits": [limit("S21", (11.9, 12), min_db=-3.3, max_db=-2.7)]}
    found = cavitas.design(cavitas.parse_spec(tables), verify=True)
    assert found.verdict.met
    assert found.verification.difference.magnitude < 0.01


def existing_filter(passband_ghz, return_loss_db=20):
    tables = tomllib.loads((CASES / "existing_filter.toml").read_text())
    return {
        **tables,
        "requirements": {"passband_ghz": passband_ghz, "return_loss_db": return_loss_db},
    }


def changes_in(folder):
    rows = csv.DictReader((folder / "dimensions.csv").read_text().splitlines())
    return {row["name"]: row for row in rows}


def test_an_existing_filter_is_moved_with_its_cavities_and_walls(tmp_path):
    found = saved(existing_filter([10.5, 10.7]), tmp_path)
    assert found.verdict.met
    assert db(solve_folder(tmp_path, np.linspace(10.5, 10.7, 9))[:, 0, 0]).max() < -20
    rows = changes_in(tmp_path)
    assert (rows["wall"]["value_mm"], rows["wall"]["effect"]) == ("2.000", "unchanged")
    lengths = [rows[f"cavity_{n}_length"] for n in (1, 2, 3, 4)]
    assert "cavity_5_length" not in rows
    assert [float(row["before_mm"]) for row in lengths] == [14.29, 15.73, 15.73, 14.29]
    assert {row["effect"] for row in lengths} == {"removes metal, and moves the irises beyond it"}
    for row in (row for name, row in rows.items() if name.endswith("_opening")):
        change = float(row["value_mm"]) - float(row["before_mm"])
        assert float(row["change_mm"]) == pytest.approx(change, abs=1e-3)
        assert row["effect"] == ("only removes metal" if change > 0 else "adds metal")


def test_a_filter_that_meets_the_new_sheet_is_left_as_it_is(tmp_path):
    assert saved(existing_filter([10.92, 10.98], 8), tmp_path).verdict.met
    assert {row["effect"] for row in changes_in(tmp_path).values()} == {"unchanged"}
    assert "no dimension was changed" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "diplexer_15ghz",
        "filter_data_sheet",
        "filter_ku_receive",
        "filter_posts",
        "filter_septum",
        "filter_narrow_band",
        "filter_siw_data_sheet",
        "four_port_data_sheet",
        "divider_4_data_sheet",
    ],
)
def test_every_kind_of_part_is_judged_by_a_limit_on_an_entry(case, tmp_path):
    tables = tomllib.loads((CASES / f"{case}.toml").read_text())
    sheet = tables["requirements"]
    band = sheet.get("passband_ghz") or sheet["channels"][0]["passband_ghz"]
    sheet["limits"] = [limit("S11", band, max_db=-10)]
    found = saved(tables, tmp_path, advise=False)
    reopened = cavitas.load_part(tmp_path).specification().verdict(found.response)
    for verdict in (found.verdict, reopened):
        (own,) = (each for each in verdict.figures if each.key == "limit_1_max_db")
        assert own.value < -10


@pytest.mark.slow
def test_a_deep_limit_on_one_channel_of_a_diplexer_is_designed_for():
    channels = [{"passband_ghz": each} for each in ([10.0, 10.2], [11.0, 11.2])]
    sheet = {"return_loss_db": 18, "channels": channels}
    sheet["limits"] = [limit("S21", (9, 9.6), max_db=-45)]
    tables = {"requirements": sheet, "topology": {"kind": "multiplexer"}}
    found = cavitas.design(cavitas.parse_spec({**tables, "waveguide": {"size": "WR90"}}))
    (own,) = (each for each in found.verdict.figures if each.key == "limit_1_max_db")
    assert (found.met, own.value < -45) == (True, True)
