"""Bounds before any tuning, and designs that are stopped early."""

import json
import signal
import subprocess
import sys
from threading import Event

import numpy as np
import pytest
from conftest import CASES, case_spec
from independent import db, solve_folder

import cavitas
from cavitas.kinds.starts.coarse_filters import CoarseFilters


def test_bounds_lie_under_a_tuned_filter(data_sheet_folder):
    report = json.loads((data_sheet_folder / "report.json").read_text())
    bounds = CoarseFilters(case_spec("filter_data_sheet").to_be_made(), None).bounds
    assert 0 < bounds.loss_db < report["figures"]["insertion_loss_db"]["value"]
    assert bounds.order <= 5 and bounds.length_mm < report["size_mm"][0] and bounds.yield_ > 0.99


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
