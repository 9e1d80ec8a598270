"""The shift, the change in width and the likely cause; sweeps of a part of the range; serial numbers."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from bench import BuiltPart
from conftest import run_cli
from stored import stored_design

import cavitas
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.offset import with_offset
from cavitas.measured.compare import diagnosed, verdict_and_data
from cavitas.measured.shifts import band_shifts

KINDS = (
    "filter", "filter_data_sheet", "filter_extracted_pole", "filter_posts", "filter_septum",
    "filter_siw_data_sheet", "custom_box", "four_port_side_wall", "four_port_top_wall",
    "diplexer_15ghz",
)  # fmt: skip


def moved(response, mhz=0.0, about_ghz=0.0, stretch=1.0, sweep=(0, np.inf), loss_db=0.0):
    """The response with another frequency axis, so that its shift and width are known exactly."""
    frequency = about_ghz + stretch * (response.f / 1e9 - about_ghz) + mhz / 1e3
    kept = (frequency >= sweep[0]) & (frequency <= sweep[1])
    return make_network(frequency[kept], response.s[kept] * 10 ** (-loss_db / 20))


def scalar(network):
    return make_network(network.f / 1e9, np.abs(network.s) + 0j)


def number_after(words, text):
    return float(re.search(rf"{words} (-?[\d.]+)", text)[1])


@pytest.mark.parametrize("case", KINDS)
def test_every_kind_of_part_has_its_shift_width_and_loss(case, tmp_path):
    part, response = stored_design(case, tmp_path)
    target = verdict_and_data(part, response, response)[0].target
    high = band_shifts(target, response, moved(response, 8, loss_db=0.3))
    assert len(high) == (2 if "diplexer" in case else 1)
    for each in high:
        found = (each.center_mhz, each.bandwidth_mhz, each.loss_db)
        assert found == pytest.approx((8, 0, 0.3), abs=0.02)
        assert "is 8.0 MHz high, and as wide as designed, with 0.30 dB more loss." in str(each)
    narrow = moved(response, about_ghz=target.band.center_ghz, stretch=0.97)
    for each in band_shifts(target, response, narrow):
        assert each.bandwidth_percent == pytest.approx(-3, abs=0.01) and "narrower" in str(each)


def test_narrow_band_is_found_outside_its_own_range(tmp_path):
    part, response = stored_design("filter_narrow_band", tmp_path)
    (shift,) = cavitas.compare(part, response, scalar(moved(response, -80))).band_shifts
    assert (shift.center_mhz, shift.bandwidth_mhz) == pytest.approx((-80, 0), abs=0.05)


def test_sweep_of_the_pass_band_alone_is_judged_and_diagnosed(tmp_path):
    """The data sheet's band is 14 to 14.5 GHz. Its circuit's band is wider than this sweep."""
    response = stored_design("filter_data_sheet", folder := tmp_path / "design")[1]
    cavitas.save_network(moved(response, 8, sweep=(13.95, 14.55)), tmp_path / "dut.s2p")
    done = run_cli(
        "compare", folder, tmp_path / "dut.s2p", "-o", tmp_path / "out", "--serial", "<7>"
    )
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (done.returncode, report["status"], report["serial"]) == (1, "not judged", "<7>")
    assert [each["key"] for each in report["not_judged"]] == ["rejection_1_db"]
    assert report["figures"]["return_loss_db"]["met"]
    (shift,) = report["band_shifts"]
    assert (shift["center_mhz"], shift["found_from"]) == (pytest.approx(8, abs=0.5), "fitted part")
    assert report["measured_minus_simulated"]["center_mhz"] == shift["center_mhz"]
    page = (tmp_path / "out" / "report.html").read_text()
    for text in (done.stdout, page):
        assert "MHz high" in text and "all resonators have moved alike" in text
    assert "unit &lt;7&gt;" in page


def test_magnitudes_of_the_pass_band_alone_give_the_shift_by_their_ripples(tmp_path):
    part, response = stored_design("filter_data_sheet", tmp_path)
    sweep = scalar(moved(response, -6, 14.25, 1.02, (13.95, 14.55)))
    sweep.s += np.random.default_rng(0).normal(0, 1e-3, sweep.s.shape)
    (exact,) = cavitas.compare(part, response, scalar(moved(response, -6, 14.25, 1.02))).band_shifts
    (shift,) = cavitas.compare(part, response, sweep).band_shifts
    assert shift.center_mhz == pytest.approx(exact.center_mhz, abs=0.5)
    assert (shift.bandwidth_percent, shift.found_from) == (pytest.approx(2, abs=0.2), "ripples")
    sweep.s[:] = np.random.default_rng(0).uniform(0.1, 0.3, sweep.s.shape)
    found = cavitas.compare(part, response, sweep)
    assert not found.band_shifts and not found.likely_cause and "its shift" in found.warnings[-1]


def test_one_channel_of_a_diplexer_is_judged_on_its_own(tmp_path):
    part, response = stored_design("diplexer_15ghz", tmp_path)
    found = cavitas.compare(part, response, moved(response, sweep=(14.8, 15.14)))
    assert found.verdict.status == "not judged" and not found.faults
    assert [figure.label for figure in found.figures if figure.met and figure.limit] == [
        "insertion loss of channel 1",
        "rejection of channel 2 from 14.9 to 15.1 GHz",
    ]
    assert [each.range_ghz for each in found.band_shifts] == [pytest.approx((14.9, 15.1))]
    cavitas.save_comparison(found, tmp_path / "out")
    with pytest.raises(cavitas.InputError, match=r"`fit`: needs phases over every pass band"):
        cavitas.compare(part, response, found.measured, ["conductivity_s_per_m"])


def test_stop_band_alone_is_judged_and_another_range_is_refused(tmp_path):
    part, response = stored_design("filter_data_sheet", tmp_path)
    frequency, leak = np.linspace(10.6, 12.8, 221), np.array([[0.99, 1j], [1j, 0.99]])
    for level, status in ((1e-4, "not judged"), (1e-2, "missed")):
        s = np.tile(leak * [[1, level], [level, 1]], (len(frequency), 1, 1))
        found = cavitas.compare(part, response, make_network(frequency, s))
        assert [(f.key, f.value) for f in found.figures] == [
            ("rejection_1_db", pytest.approx(-20 * np.log10(level)))
        ]
        assert found.verdict.status == status
    cavitas.save_comparison(found, tmp_path / "out")
    with pytest.raises(cavitas.InputError, match=r"1\.06 to 1\.28 GHz, does not cover any part"):
        cavitas.compare(part, response, make_network(frequency / 10, s))


@pytest.mark.parametrize("case", ["filter_extracted_pole", "four_port_side_wall", "diplexer_15ghz"])
def test_part_of_a_good_sweep_is_neither_missed_nor_wrongly_met(case, tmp_path):
    part, response = stored_design(case, tmp_path)
    whole = verdict_and_data(part, response, response)[0]
    low, high = whole.target.band.edges_ghz
    random, middle = np.random.default_rng(0), np.abs(response.f / 1e9 - (low + high) / 2).argmin()
    for first, count in zip(middle - random.integers(0, 200, 12), range(0, 240, 20), strict=True):
        sweep = scalar(response[first : max(first + count, middle - 60) + 1])
        try:
            found = cavitas.compare(part, response, sweep)
        except cavitas.InputError as error:
            assert "does not cover any part" in str(error)
            continue
        assert not found.verdict.missed
        assert not found.met or (sweep.f[0] <= 1e9 * low and sweep.f[-1] >= 1e9 * high)


def solved(layout, response):
    return PlanarFem().solve(layout, response.f[::4] / 1e9).network


@pytest.mark.slow
@pytest.mark.parametrize("case", ["filter_data_sheet", "four_port_side_wall"])
def test_cutter_that_is_too_large_is_told_from_one_wrong_cavity(case, tmp_path):
    part, response = stored_design(case, tmp_path)
    found = cavitas.compare(part, response, solved(with_offset(part.layout, 0.015), response))
    assert found.band_shifts[0].center_mhz < -10
    assert number_after("every wall is cut about", found.likely_cause) == pytest.approx(15, abs=1)
    wrong = part.layout.moved([("cavity_1_length",)], [-0.04])
    cause = cavitas.compare(part, response, solved(wrong, response)).likely_cause
    assert cause == "Likely cause: one dimension, cavity_1_length, about 40 µm too small."


def test_scatter_and_a_perfect_part_get_no_common_cause(tmp_path):
    part, response = stored_design("filter", tmp_path)
    sizes = [(f"cavity_{n}_length",) for n in (1, 2, 4)]
    scattered = part.layout.moved(sizes, [0.04, -0.03, 0.025])
    cause = cavitas.compare(part, response, solved(scattered, response)).likely_cause
    assert "scatter" in cause and re.findall(r"cavity_(\d)", cause) == ["1", "2", "4"]
    found = cavitas.compare(part, response, moved(response, loss_db=0.5))
    assert found.likely_cause.startswith("No dimension is measurably off. For the extra loss")


def test_board_that_is_low_has_its_permittivity_named(tmp_path):
    part, response = stored_design("filter_siw_data_sheet", tmp_path)
    board = replace(part.layout, guide=replace(part.layout.guide, permittivity=3.04))
    cause = cavitas.compare(part, response, scalar(solved(board, response))).likely_cause
    assert number_after("permittivity is about", cause) == pytest.approx(3.04, abs=0.002)
    assert re.search(r"the vias are about \d+ µm too small", cause)


def test_units_are_kept_apart(tmp_path):
    part, response = stored_design("filter_narrow_band", folder := tmp_path / "design")
    first = cavitas.tune(part, response, response, serial=" SN  01 ")
    cavitas.save_screw_advice(first, tmp_path / "one")
    after = cavitas.load_tuning_step(tmp_path / "one", part)
    for serial in ("", "sn 01"):
        step = cavitas.tune(part, response, response, after, serial=serial).step
        assert (step.number, step.serial) == (2, "SN 01")
    other = cavitas.tune(part, response, response, serial="SN 02")
    assert other.step.number == 1
    with pytest.raises(cavitas.InputError, match="holds the result of unit SN 01"):
        cavitas.save_screw_advice(other, tmp_path / "one")
    with pytest.raises(cavitas.InputError, match="`serial`: must be printable"):
        cavitas.tune(part, response, response, serial="\x1b[2J")
    flags = ["-o", tmp_path / "two", "--after", tmp_path / "one", "--serial", "SN 02"]
    done = run_cli("tune", folder, folder / "response.s2p", *flags)
    assert (
        done.returncode == 2
        and "--after: is a round of unit SN 01, not of unit SN 02" in done.stderr
    )


def test_round_from_before_serial_numbers_can_be_continued(tmp_path):
    part, response = stored_design("filter_narrow_band", tmp_path / "design")
    cavitas.save_screw_advice(cavitas.tune(part, response, response), tmp_path / "one")
    report = json.loads((path := tmp_path / "one" / "report.json").read_text())
    path.write_text(json.dumps({key: value for key, value in report.items() if key != "serial"}))
    step = cavitas.tune(
        part, response, response, cavitas.load_tuning_step(path, part), serial="A"
    ).step
    assert (step.number, step.serial) == (2, "A")


def test_tuning_takes_the_pass_band_alone_but_not_half_of_it(tmp_path):
    part, response = stored_design("filter_narrow_band", tmp_path)
    built = BuiltPart(part, 0, 0, errors_mm={"cavity_2_length": 0.04})
    advice = cavitas.tune(part, response, built.measure(frequency=np.linspace(10.335, 10.401, 201)))
    assert advice.expected_verdict.met and advice.turns["cavity_2"] < -0.1
    assert "cavity_2_length" in advice.comparison.likely_cause
    with pytest.raises(cavitas.InputError, match="which tuning needs"):
        cavitas.tune(part, response, built.measure(frequency=np.linspace(10.335, 10.368, 101)))


@pytest.mark.parametrize(
    ("seed", "offset_mm"), [(3, -0.02), pytest.param(6, 0.02, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_large_shift_is_found_from_a_noisy_pass_band_behind_lines(seed, offset_mm, tmp_path):
    part, response = stored_design("filter_data_sheet", tmp_path)
    built = BuiltPart(part, seed, tolerance_um=20)
    built.layout = with_offset(built.layout, offset_mm)
    sweep = built.measure(frequency=np.linspace(13.95, 14.55, 401))
    found = cavitas.compare(part, response, sweep)
    (true,) = band_shifts(found.target, response, solved(built.layout, response))
    assert found.band_shifts[0].center_mhz == pytest.approx(true.center_mhz, abs=4)
    assert "all resonators have moved alike, so every wall" in found.likely_cause
    vague = tuple(replace(fault, sigma_um=500) for fault in found.faults)
    assert not diagnosed(replace(found, faults=vague), lambda: built.layout).band_shifts
    # Its ripples are no longer those of the design, so they must not be taken for a shift.
    assert not cavitas.compare(part, response, scalar(sweep)).band_shifts
