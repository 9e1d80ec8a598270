"""[[requirements.limits]] on a plain guide and a tee, whose S is known from theory."""

import numpy as np
import pytest
from own_parts import in_a_guide, limit, own_tee

import cavitas

C, LENGTH, CUTOFF = 299.792458, 50, 299.792458 / 38.1


def phase_deg(frequency):
    return (180 - 360 * LENGTH / C * np.sqrt(frequency**2 - CUTOFF**2)) % 360 - 180


def delay_ns(frequency):
    return LENGTH / C / np.sqrt(1 - (CUTOFF / frequency) ** 2)


def verdict_of(tables, *limits):
    spec = cavitas.parse_spec({**tables, "requirements": {"limits": list(limits)}})
    return cavitas.analyse(spec, points=11, judge=True).verdict


def test_the_level_phase_and_delay_of_a_plain_guide():
    verdict = verdict_of(
        in_a_guide(),
        limit("S21", (11, 11.5), min_deg=-150, max_deg=-100, min_db=-0.1),
        limit("s1,2", (10, 14), delay_variation_ns=0.05),
    )
    figures = {each.key: each for each in verdict.figures if each.limit is not None}
    assert {key: each.value for key, each in figures.items()} == {
        "limit_1_min_db": pytest.approx(-0.013, abs=0.005),
        "limit_1_min_deg": pytest.approx(phase_deg(11.5), abs=0.1),
        "limit_1_max_deg": pytest.approx(phase_deg(11), abs=0.1),
        "limit_2_delay_variation_ns": pytest.approx(delay_ns(10) - delay_ns(14), rel=0.02),
    }
    assert [key for key, each in figures.items() if each.missed] == ["limit_2_delay_variation_ns"]
    assert verdict.status == "missed"


def test_a_window_of_phase_may_lie_across_half_a_turn():
    assert phase_deg(11.8) < -160 < 160 < phase_deg(12.2)
    assert verdict_of(in_a_guide(), limit("S21", (11.8, 12.2), min_deg=155, max_deg=205)).met


def test_the_two_arms_of_a_symmetric_tee_have_a_ratio_of_one():
    equal = limit("S31/S21", (10.7, 11.7), min_db=-0.01, max_db=0.01, min_deg=-0.1, max_deg=0.1)
    assert not verdict_of(own_tee(), equal).missed
    assert verdict_of(own_tee(), {**equal, "min_db": 0.005}).missed


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (limit("S1", (11, 12), max_db=-20), r"limits.s: 'S1' is not an entry"),
        (limit("S21/S12", (11, 12), max_db=1), "is always 1"),
        (limit("S11", (11, 12)), "max_db: is missing"),
        (limit("S11", (11, 12), max_db=20), "is -20 meant"),
        (limit("S11", (12, 11), max_db=-20), "range_ghz"),
        (limit("S21", (11, 12), min_db=-1, max_db=-2), "must be under max_db"),
        (limit("S41", (11, 12), max_db=-20), "has 3 ports, and so no S41"),
        (limit("S11", (5, 12), max_db=-20), "range_ghz"),
    ],
)
def test_bad_limits_are_refused(written, cause):
    tables = {**own_tee(), "requirements": {"limits": [written]}}
    with pytest.raises(cavitas.InputError, match=rf"tee.toml: requirements.*{cause}"):
        cavitas.design(cavitas.parse_spec(tables, "tee.toml"))


def test_a_deep_limit_beside_a_pass_band_raises_the_order_as_a_stop_band_does():
    def order(**more):
        sheet = {"passband_ghz": [10.9, 11.1], "return_loss_db": 20, **more}
        spec = cavitas.parse_spec({"requirements": sheet, "waveguide": {"size": "WR75"}})
        return len(cavitas.preview(spec).target.circuit.resonators)

    by_limit = order(limits=[limit("S21", (11.5, 12), max_db=-50)])
    assert by_limit == order(stopbands=[{"range_ghz": [11.5, 12], "rejection_db": 50}]) > order()
