"""Design folders that de1f778 and 2a18ec4 wrote. Each archive has a folder's reports, part and response."""

import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import CASES, run_cli
from stored import unpack

import cavitas

KINDS = (
    "filter", "four_port_side_wall", "four_port_top_wall", "filter_siw",
    "filter_extracted_pole", "custom_box",
)  # fmt: skip
LATER_KINDS = (
    "filter_data_sheet", "diplexer_15ghz", "filter_posts", "filter_septum",
    "filter_narrow_band", "filter_siw_data_sheet",
)  # fmt: skip
"""From 2a18ec4. The narrow band has tuning screws."""


def unpacked(case, folder):
    return json.loads((unpack(case, folder) / "report.json").read_text())


def keys(data, prefix=""):
    """The path of every key in a report."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, prefix)}
    items = data.items() if isinstance(data, dict) else ()
    return {key for name, item in items for key in (prefix + name, *keys(item, f"{prefix}{name}."))}


@pytest.mark.parametrize("case", KINDS + LATER_KINDS)
def test_folder_opens_whole(case, tmp_path):
    report, part = unpacked(case, tmp_path), cavitas.load_part(tmp_path)
    assert json.loads(part.to_text()) == json.loads((tmp_path / "design.json").read_text())
    if case in KINDS:
        shipped = cavitas.load_spec(CASES / f"{case}.toml")
        for table in ("response", "topology", "accept", "custom"):
            assert getattr(part.spec, table) == getattr(shipped, table)
    # What was judged smooth stays so.
    assert part.spec.roughness_um == part.layout.guide.roughness_um
    assert part.spec.guide().conductivity_s_per_m == part.layout.guide.conductivity_s_per_m
    ports = json.loads(json.dumps([vars(port) for port in part.layout.ports]))
    assert (ports, part.circuit.to_json()) == (report["ports"], report["circuit"])


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[pytest.mark.slow] if "top_wall" in c else [])
        for c in KINDS + LATER_KINDS
    ],
)
def test_part_solves_to_its_stored_response(case, tmp_path):
    unpacked(case, tmp_path)
    part = cavitas.load_part(tmp_path)
    stored = cavitas.load_response(tmp_path, part)[420:581:160]
    solved = cavitas.simulate(part, "fem", *stored.f / 1e9, 2)
    assert np.abs(solved.s - stored.s).max() < 3e-3


@pytest.mark.parametrize("case", KINDS)
def test_stored_response_gets_its_stored_verdict(case, tmp_path):
    report, part = unpacked(case, tmp_path), cavitas.load_part(tmp_path)
    response = cavitas.load_response(tmp_path, part)
    found = cavitas.compare(part, response, response)
    assert found.met
    figures = {figure.key: figure for figure in found.figures}
    for key, stored in report["figures"].items():
        assert figures[key].limit == stored["limit"]
        # The stored sweep has steps of 0.75 MHz, too coarse to show a zero as finely.
        slack = {"zero_error_mhz": 0.75, "zero_depth_db": 15}.get(key, 0.05)
        assert figures[key].value == pytest.approx(stored["value"], abs=slack), key
    study = cavitas.tolerance(part, response, cavitas.Tolerances(sigma_um=0, samples=4))
    assert study.yield_ == 1
    assert ("tapers" in study.basis, "slots" in study.basis) == ("siw" in case, "top_wall" in case)


@pytest.mark.parametrize("case", LATER_KINDS)
def test_stored_data_sheet_keeps_its_figures_and_its_yield(case, tmp_path):
    report, part = unpacked(case, tmp_path), cavitas.load_part(tmp_path)
    response = cavitas.load_response(tmp_path, part)
    figures = {each.key: each for each in cavitas.compare(part, response, response).figures}
    stored = report["figures"]["return_loss_db"]
    assert figures["return_loss_db"].limit == stored["limit"]
    # A board's stored figure is the worse of those at its ports and at its connectors.
    slack = 3 if part.spec.siw else 0.05
    assert figures["return_loss_db"].value == pytest.approx(stored["value"], abs=slack)
    if report["built"]["stated"]:
        given = replace(cavitas.Tolerances.of(part.spec), samples=300)
        assert cavitas.tolerance(part, response, given).yield_ == pytest.approx(
            report["yield"], abs=0.04
        )


@pytest.mark.parametrize("case", ["filter", "filter_data_sheet"])
def test_design_replaces_a_stored_folder_and_keeps_its_files_and_keys(case, tmp_path):
    report = unpacked(case, tmp_path)
    for name in report["files"]:
        (tmp_path / name).touch()
    assert run_cli("design", CASES / f"{case}.toml", "-o", tmp_path).returncode == 0
    again = json.loads((tmp_path / "report.json").read_text())
    assert keys(report) <= keys(again)
    assert all((tmp_path / name).stat().st_size for name in report["files"])
