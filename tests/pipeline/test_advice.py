"""Advice is text that can be pasted into the spec, and the spec is then met."""

import json
import re
import tomllib

import pytest
import tomli_w
from conftest import run_cli

import cavitas
from cavitas import Figure
from cavitas.pipeline.advice.changes import Remedy, is_no_larger, with_limits

WR90 = {"waveguide": {"size": "WR90"}}
BELOW = [{"range_ghz": [9.0, 9.5], "rejection_db": 24}]


def sheet(**limits):
    return {"requirements": {"passband_ghz": [9.9, 10.1], "return_loss_db": 18, **limits}, **WR90}


def followed(tables, sentence):
    """The spec of a user who pastes each `key = value` of a sentence into the table that it names."""
    tables = json.loads(json.dumps(tables))
    for part in re.search(r"(?:What would do|Or): (.*?\])\.(?: |$)", sentence)[1].split(", with "):
        keys, table = re.fullmatch(r"(.*) in \[(\w+)\]", part).groups()
        for line in keys.split(" and "):
            if line.startswith("no "):
                del tables[table][line.removeprefix("no ")]
            else:
                tables.setdefault(table, {}).update(tomllib.loads(line))
    return cavitas.parse_spec(tables)


def assert_all_are_met(tables, advice):
    remedies = [each for each in advice if each.startswith(("What would do", "Or:"))]
    specs = [followed(tables, each) for each in remedies]
    assert specs and all(cavitas.design(each, advise=False).met for each in specs)
    return specs


@pytest.mark.slow
def test_two_missed_limits_are_eased_together_and_traded_against_the_rejection(tmp_path):
    tables = sheet(max_length_mm=90, power_w=1e6, stopbands=BELOW)
    tables["topology"] = {"form": "cavities"}
    (tmp_path / "spec.toml").write_text(tomli_w.dumps(tables))
    done = run_cli("design", tmp_path / "spec.toml", "-o", tmp_path / "out")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert done.returncode == 1 and "The breakdown power and the length conflict" in done.stdout
    assert done.stdout.index("It has been written") < done.stdout.index("What would do")
    longer, shorter = (each.requirements for each in assert_all_are_met(tables, report["advice"]))
    assert 1 < longer.max_length_mm / report["figures"]["length_mm"]["value"] < 1.05
    assert longer.stopbands[0].rejection_db == 24 and shorter.max_length_mm == 90
    assert report["remedies"][0]["changes"][0]["table"] == "requirements"


@pytest.mark.slow
def test_limit_with_no_key_is_met_by_changing_keys_that_exist():
    response = {"center_ghz": 10.0, "bandwidth_mhz": 60, "return_loss_db": 22}
    tables = {
        "response": response,
        "topology": {"order": 2},
        "process": {"temperature_c": [-40, 85]},
        **WR90,
    }
    result = cavitas.design(cavitas.parse_spec(tables))
    assert "widening_percent" in [each.key for each in result.verdict.missed]
    assert len(assert_all_are_met(tables, result.advice)) > 1


def test_septum_near_the_cutoff_is_sent_to_the_next_guide():
    limits = {"passband_ghz": [8.05, 8.3], "return_loss_db": 18}
    tables = {
        "requirements": limits,
        "topology": {"order": 3},
        "waveguide": {"size": "WR75", "coupling": "septum", "flange": "UBR120"},
    }
    with pytest.raises(
        cavitas.InputError, match=r"requirements\.passband_ghz: no septum"
    ) as raised:
        cavitas.design(cavitas.parse_spec(tables))
    spec = followed(tables, str(raised.value))
    assert spec.waveguide.size in ("WR90", "WR102") and cavitas.design(spec).met


def test_rejection_that_cannot_fit_is_answered_without_tuning_a_long_filter():
    stopbands = [{"range_ghz": [10.11, 10.5], "rejection_db": 90}]
    result = cavitas.design(
        cavitas.parse_spec(sheet(max_length_mm=100, stopbands=stopbands)), advise=False
    )
    assert max(each.order for each in result.candidates) < 6 and not result.remedies
    assert re.search(
        r"the rejection would take 20 resonators or more and about \d+ mm", result.advice[0]
    )


@pytest.mark.slow
def test_coarse_shop_gets_a_tolerance_limits_or_screws():
    tables = {**sheet(return_loss_db=20, stopbands=BELOW), "topology": {"order": 3}}
    tables["process"] = {"tolerance_um": 150, "wanted_yield": 0.9}
    result = cavitas.design(cavitas.parse_spec(tables))
    assert [each.key for each in result.verdict.missed] == ["yield_percent"]
    assert result.advice[0].startswith("The tolerance binds")
    finer, eased, *_ = assert_all_are_met(tables, result.advice)
    given = cavitas.Tolerances(finer.process.tolerance_um / 3, samples=1000)
    assert 0.9 < cavitas.tolerance(result.part, result.response, given).yield_ < 0.995
    assert eased.process.tolerance_um == 150 and eased.requirements != finer.requirements


@pytest.mark.slow
def test_match_that_no_iris_gives_is_lowered_to_one_that_can_be_had():
    tables = {
        "requirements": {"passband_ghz": [10.0, 12.8], "return_loss_db": 45},
        "waveguide": {"size": "WR75"},
    }
    with pytest.raises(cavitas.InputError) as raised:
        cavitas.design(cavitas.parse_spec(tables))
    spec = followed(tables, str(raised.value))
    assert spec.requirements.return_loss_db > 18 and cavitas.design(spec).met


def test_changes_name_the_keys_that_the_user_wrote():
    channels = [
        {"passband_ghz": [9, 9.1], "stopbands": []},
        {"passband_ghz": [10, 10.1], "stopbands": BELOW},
    ]
    written = {"requirements": {"vswr": 1.1, "stopbands": [], "channels": channels}}
    figures = [
        Figure("return_loss_db", "", "dB", 20, floor=True),
        Figure("channel_1_insertion_loss_db", "", "dB", 0.4321),
        Figure("channel_2_rejection_1_db", "", "dB", 21.78, floor=True),
    ]
    eased = with_limits(written, figures)
    # 20 dB is a reflection of 0.1, and so a VSWR of 1.1 / 0.9.
    assert str(Remedy.between(written, eased)) == (
        "vswr = 1.23 in [requirements], with insertion_loss_db = 0.433 in channel 1 of "
        "[[requirements.channels]], with stopbands = [{ range_ghz = [9, 9.5], rejection_db = 21.7 }] "
        "in channel 2 of [[requirements.channels]]"
    )
    less = with_limits(written, figures[:1])
    assert is_no_larger(less, eased, written) and not is_no_larger(eased, less, written)
