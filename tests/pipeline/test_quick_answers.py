"""Bounds before any tuning, sheets that cavities miss, and designs that are stopped early."""

import json
import signal
import subprocess
import sys
from dataclasses import replace
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import CASES, case_spec
from independent import db, solve_folder

import cavitas
from cavitas.acceptance.limits import YIELD
from cavitas.kinds.starts.coarse_filters import CoarseFilters
from cavitas.kinds.starts.coarse_search import Search
from cavitas.kinds.starts.problem import Attempt, Problem
from cavitas.kinds.stepped.starts import stepped_starts


def test_bounds_lie_under_a_tuned_filter(data_sheet_folder):
    report = json.loads((data_sheet_folder / "report.json").read_text())
    bounds = CoarseFilters(case_spec("filter_data_sheet").to_be_made(), None).bounds
    assert 0 < bounds.loss_db < report["figures"]["insertion_loss_db"]["value"]
    assert bounds.order <= 5 and bounds.length_mm < report["size_mm"][0] and bounds.yield_ > 0.99


@pytest.mark.slow
def test_loss_that_is_out_of_reach_is_relaxed_before_any_tuning():
    stopbands = [{"range_ghz": each, "rejection_db": 40} for each in ([9.0, 9.85], [10.15, 11.0])]
    limits = {"passband_ghz": [9.96, 10.04], "return_loss_db": 20, "insertion_loss_db": 0.05}
    tables = {"requirements": limits | {"stopbands": stopbands}, "waveguide": {"size": "WR90"}}
    result = cavitas.design(
        cavitas.parse_spec(tables | {"topology": {"form": "cavities"}}), advise=False
    )
    assert [each.key for each in result.verdict.missed] == ["insertion_loss_db"]
    assert all("relaxing the insertion loss" in each.form for each in result.candidates)
    assert "dB of loss or more" in result.advice[0]


def test_yield_bound_knows_a_band_that_is_narrower_than_the_scatter():
    stopbands = [{"range_ghz": each, "rejection_db": 20} for each in ([70, 74.97], [75.03, 80])]
    limits = {"passband_ghz": [74.99, 75.01], "return_loss_db": 20, "stopbands": stopbands}
    tables = {
        "requirements": limits,
        "waveguide": {"size": "WR12"},
        "process": {"tolerance_um": 30},
    }
    assert CoarseFilters(cavitas.parse_spec(tables).to_be_made(), None).bounds.yield_ < 0.2


@pytest.mark.slow
def test_stepped_guide_is_tried_before_cavities_are_relaxed():
    stopbands = [{"range_ghz": [76.33, 83.234], "rejection_db": 53}]
    limits = {"passband_ghz": [67.733, 73.343], "return_loss_db": 19, "insertion_loss_db": 0.84}
    process = {"tolerance_um": 10, "roughness_um": 0.4, "wanted_yield": 0.9}
    tables = {"requirements": limits | {"stopbands": stopbands}, "process": process}
    result = cavitas.design(cavitas.parse_spec(tables | {"waveguide": {"size": "WR12"}}))
    why = dict(result.forms)["cavities"]
    assert result.met and why.startswith("they miss the") and "insertion loss" in why
    assert not any("relaxing" in each.form for each in result.candidates)
    assert len(result.housing.screws_mm) >= 4 and result.housing.dowels_mm


@pytest.mark.slow
def test_remedy_that_one_form_has_proved_is_met_by_the_search_over_all():
    stopbands = [{"range_ghz": [53.541, 58.103], "rejection_db": 51}]
    limits = {"passband_ghz": [51.908, 53.053], "return_loss_db": 22, "insertion_loss_db": 2.06}
    process = {"tolerance_um": 10, "roughness_um": 0.4, "wanted_yield": 0.9}
    tables = {"requirements": limits | {"stopbands": stopbands}, "waveguide": {"size": "WR15"}}
    lines = []
    result = cavitas.design(
        cavitas.parse_spec(tables | {"process": process}), progress=lines.append
    )
    assert [each.key for each in result.verdict.missed] == ["yield_percent"]
    assert not any("plating" in line or "screws" in line for line in lines)
    changed = process | {each.key: each.value for each in result.remedies[0].changes}
    assert cavitas.design(cavitas.parse_spec(tables | {"process": changed}), advise=False).met


def test_close_channels_whose_cavities_miss_only_the_yield_get_no_stepped_guide():
    channels = [{"passband_ghz": each} for each in ([30.2, 31.6], [32.0, 33.3])]
    limits = {"channels": channels, "return_loss_db": 21, "isolation_db": 50}
    tables = {"requirements": limits, "topology": {"kind": "multiplexer"}}
    spec = cavitas.parse_spec(tables | {"waveguide": {"size": "WR28"}}).to_be_made()
    problem = Problem(spec, None, None, pytest.fail)
    problem.add(SimpleNamespace(rank=0, passes=False, missed_as_drawn=[]))
    assert not list(stepped_starts(problem, must_pass=True))
    assert problem.forms and all("far too high" in each for each in problem.forms.values())


def test_order_is_not_raised_once_length_and_rejection_are_both_relaxed():
    stopbands = [{"range_ghz": each, "rejection_db": 60} for each in ([3, 3.78], [4.25, 5])]
    limits = {
        "passband_ghz": [3.82, 4.2],
        "vswr": 1.4,
        "stopbands": stopbands,
        "max_length_mm": 120,
    }
    spec = cavitas.parse_spec({"requirements": limits, "waveguide": {"size": "WR229"}})
    search = Search(CoarseFilters(spec.to_be_made(), None), lambda _: None)
    assert search.sure_to_miss() == ("length",) and not search.found
    assert "length_mm" in search.best().relaxed and max(search.found)[0] <= 3


def test_part_that_just_meets_its_yield_ranks_over_a_smaller_one_that_misses():
    def attempt(order, yield_):
        figure = replace(YIELD, value=100 * yield_, limit=90)
        built = SimpleNamespace(yield_=yield_, uncertainty=0.01)
        verdict = SimpleNamespace(missed=[figure] * figure.missed)
        return Attempt(SimpleNamespace(order=order), None, verdict, None, built, 0.9)

    assert attempt(5, 0.99).rank > attempt(12, 0.91).rank > attempt(6, 0.89).rank


@pytest.mark.parametrize(
    "case",
    [
        "four_port_side_wall",
        "diplexer_15ghz",
        pytest.param("diplexer_siw", marks=pytest.mark.slow),
        "transmit_reject",
        "own_tee",
        "folded_filter",
    ],
)
def test_design_that_is_stopped_at_once_gives_a_judged_part(case):
    (stop := Event()).set()
    result = cavitas.design(case_spec(case), stop=stop, verify=True)
    assert result.is_unfinished and "this part is unfinished" in str(result.verdict)
    assert result.figures and not result.remedies and result.solver_runs < 10


def test_ctrl_c_leaves_the_best_part_so_far(tmp_path):
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "cavitas",
            "design",
            CASES / "four_port_side_wall.toml",
            "-o",
            tmp_path,
        ],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("space mapping" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    report = json.loads((tmp_path / "report.json").read_text())
    assert process.returncode == 130 and "the best part so far" in message
    assert report["unfinished"] and "unfinished" in report["verdict"] and report["solver_runs"] < 10
    s = solve_folder(tmp_path, np.linspace(10.9253, 11.0753, 21), 2.5e7, 0.5)
    worst = -db(np.diagonal(s, 0, 1, 2)).max()
    assert report["figures"]["return_loss_db"]["value"] == pytest.approx(worst, abs=0.5)
