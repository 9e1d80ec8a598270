"""What `extract` says of other pass bands and of too few points."""

import json

from conftest import run_cli
from test_pass_bands import sampled, two_bands

import cavitas
from cavitas.report.measured_folders import extraction_verdict


def test_other_band_is_named_in_the_output_and_both_reports(tmp_path):
    cavitas.save_network(two_bands(cavitas.Band(15, 800)), tmp_path / "a.s2p")
    done = run_cli("extract", "a.s2p", "-o", "out", cwd=tmp_path)
    notes = json.loads((tmp_path / "out" / "report.json").read_text())["notes"]
    assert done.returncode == 0 and "also passes from 14.5" in notes[0]
    assert notes[0] in done.stdout and notes[0] in (tmp_path / "out" / "report.html").read_text()


def test_too_few_points_are_not_blamed_on_the_calibration():
    said = extraction_verdict(cavitas.extract(sampled(5, 45)))
    assert "too few points" in said and "calibration" not in said
