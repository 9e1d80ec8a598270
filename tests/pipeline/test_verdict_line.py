"""The first line of a design: what it assumes, one value for each figure, and no part lost."""

import json

import pytest
from conftest import CASES, case_spec, run_cli

import cavitas
from cavitas.pipeline import designs
from cavitas.pipeline.assessment import details
from cavitas.technologies.registry import technology_of

BOARD = {
    "substrate": "RT/duroid 5880",
    "height_mm": 0.508,
    "via_diameter_mm": 0.5,
    "via_pitch_mm": 0.9,
}


def sheet(order=2, process=None, **limits):
    tables = {"requirements": {"passband_ghz": [9.9, 10.1], "return_loss_db": 18, **limits}}
    tables |= {"waveguide": {"size": "WR90"}, "topology": {"order": order} if order else {}}
    return cavitas.parse_spec(tables | ({"process": process} if process else {}))


def test_line_is_the_same_in_the_report_and_on_its_page(data_sheet_folder):
    line = json.loads((data_sheet_folder / "report.json").read_text())["verdict"]
    assert (
        line.startswith("Spec met. Yield")
        and line in (data_sheet_folder / "report.html").read_text()
    )
    for words in ("±20 µm", "TE10", "6061-T6 with 0.4 µm of roughness", "from -20 to 60 °C"):
        assert words in line


def test_useless_yield_and_loss_are_in_the_line():
    stopbands = [{"range_ghz": [10.006, 10.1], "rejection_db": 15}]
    result = cavitas.design(
        sheet(passband_ghz=[10.0, 10.002], return_loss_db=12, stopbands=stopbands)
    )
    loss, line = result.figure("insertion_loss_db").value, str(result.verdict)
    assert result.met and loss > 3 and "0.5 µm of roughness (an ordinary finish)" in line
    assert line.startswith(f"Spec met, but the part is not fit to order: its loss is {loss:.1f} dB")
    assert "most built parts would miss" in line


def test_wanted_yield_without_a_tolerance_takes_an_ordinary_one():
    result = cavitas.design(sheet(process={"wanted_yield": 0.9}))
    assert result.met and "at ±20 µm (an ordinary shop)" in str(result.verdict)


@pytest.mark.parametrize(
    ("process", "errors", "stated"),
    [
        ({"wanted_yield": 0.9}, "holes ±50 µm, drill ±25 µm, εr ±0.02", False),
        ({"drill_tolerance_um": 10}, "holes ±50 µm, drill ±10 µm, εr ±0.02", False),
        ({"roughness_um": 1}, "holes ±50 µm, drill ±25 µm, εr ±0.02", False),
        ({"tolerance_um": 30}, "holes ±30 µm, εr ±0.02", True),
    ],
)
def test_holes_of_a_board_always_scatter(process, errors, stated):
    limits = {"passband_ghz": [17.3, 17.8], "return_loss_db": 20}
    spec = cavitas.parse_spec({"requirements": limits, "siw": BOARD, "process": process})
    manufacture = technology_of(spec).manufacture(spec)
    assert (str(manufacture.errors), manufacture.stated) == (errors, stated)


@pytest.mark.parametrize(("power_w", "met"), [(100, True), (1e7, False)])
@pytest.mark.slow
def test_design_and_tolerance_give_one_yield_and_one_power(power_w, met, tmp_path):
    process = {"tolerance_um": 60, "temperature_c": [-40, 85], "wanted_yield": 0.1}
    result = cavitas.design(
        sheet(3, process, power_w=power_w, stopbands=[{"range_ghz": [9, 9.5], "rejection_db": 24}]),
        advise=False,
    )
    cavitas.save_design(result, tmp_path)
    part = cavitas.load_part(tmp_path)
    study = cavitas.tolerance(part, cavitas.load_response(tmp_path, part))
    assert result.met == met and (0.1 < study.yield_ < 0.99 if met else study.yield_ == 0)
    assert study.yield_ == result.built.yield_
    assert study.breakdown_power_w == pytest.approx(result.figure("breakdown_power_w").value)


def test_scatter_that_was_asked_for_is_stated():
    result = cavitas.design(case_spec("filter"), yield_sigma_um=3)
    assert f"Yield {100 * result.built.yield_:.1f} % at σ = 3 µm, with flanges" in str(
        result.verdict
    )
    study = cavitas.tolerance(result.part, result.response, cavitas.Tolerances(3, samples=2000))
    assert study.yield_ == pytest.approx(result.built.yield_, abs=1e-3)


def test_given_dimensions_with_no_limits_are_refused_with_the_command_that_judges_them(tmp_path):
    done = run_cli("design", CASES / "existing_filter.toml", "-o", tmp_path / "out")
    assert done.returncode == 2 and "[dimensions]" in done.stderr and "cavitas batch" in done.stderr


@pytest.mark.parametrize(("more", "samples"), [({}, 200), ({"temperature_c": [10, 30]}, 2000)])
def test_finish_alone_asks_for_no_study_of_the_yield(more, samples):
    built = cavitas.design(case_spec("filter", topology={"order": 2}, process=more)).built
    assert (built.samples, bool(built.influences)) == (samples, bool(more))


def broken(*_):
    raise IndexError("a fault")


def test_failed_check_leaves_a_warning_and_the_part(monkeypatch):
    monkeypatch.setattr(details, "wideband_response", broken)
    result = cavitas.design(sheet())
    assert result.met and result.wideband is None and result.built.influences
    assert any(
        "wide-band response was not solved" in each and "a fault" in each
        for each in result.warnings
    )


def test_failure_in_a_later_start_keeps_the_earlier_part(monkeypatch):
    propose = designs.propose

    def then_broken(problem):
        yield next(propose(problem))
        broken()

    monkeypatch.setattr(designs, "propose", then_broken)
    result = cavitas.design(sheet())
    assert result.met and "a fault" in result.not_built[0]


def test_failed_correction_by_openems_keeps_the_part(monkeypatch, openems):
    def failing(*_):
        raise cavitas.SolverError("openEMS ended")

    monkeypatch.setattr(designs.FineFdtd, "_solve", failing)
    with pytest.raises(cavitas.VerificationError, match="openEMS ended") as raised:
        cavitas.design(sheet(), "openems")
    assert raised.value.design.met and raised.value.design.judged_by == "FEM"


def test_each_candidate_says_why_it_was_dropped(data_sheet_folder):
    *others, kept = json.loads((data_sheet_folder / "report.json").read_text())["candidates"]
    assert not kept["dropped"] and all(each["dropped"] for each in others)
    for each in others:
        assert (each["sigmas"] <= 0) == (each["dropped"] == "misses a limit as drawn")
