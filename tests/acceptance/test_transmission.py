"""The limits of a data sheet, on circuits whose figures are known."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import case_spec
from independent import db

import cavitas
from cavitas import Band, Limits, Prototype, Target
from cavitas.core.networks import make_network

BAND = Band(11.0, 150.0)
FILTER = cavitas.filter_circuit(Prototype(4, 20), BAND)
SWEEP = np.linspace(10, 12, 4001)


def figures(circuit, frequency=SWEEP, usable=(0, np.inf), **limits):
    target = Target(circuit, Limits(15, data_sheet=True, **limits), usable)
    verdict = target.verdict(circuit.network(frequency))
    return {figure.key: figure.value for figure in verdict.figures}, verdict


def test_lossless_filter_loses_what_it_reflects():
    found = figures(FILTER, ripple_db=1)[0]
    assert found["insertion_loss_db"] == pytest.approx(-10 * np.log10(0.99), abs=1e-4)
    assert found["ripple_db"] == pytest.approx(-10 * np.log10(0.99), abs=1e-4)
    assert "widening_percent" not in found


def test_delay_of_one_resonator():
    """With 3 dB at its edges, its delay halves there from 1/(π·BW)."""
    single = cavitas.filter_circuit(Prototype(1, 3.0103), BAND)
    found = figures(single, delay_variation_ns=9)[0]["delay_variation_ns"]
    assert found == pytest.approx(0.5 / (np.pi * 0.15), rel=0.015)


def test_four_port_is_judged_under_its_ideal_split():
    spec = case_spec(
        "four_port_data_sheet", topology={"split_db": 1.0}, process={"temperature_c": [20, 20]}
    )
    circuit = cavitas.synthesize(spec).with_q({})
    verdict = cavitas.target_of(spec, circuit).verdict(circuit.network(SWEEP))
    found, s = {f.key: f.value for f in verdict.figures}, circuit.network([10.3]).s[0]
    assert found["rejection_1_db"] == pytest.approx(-10 * np.log10(1 - abs(s[0, 0]) ** 2), abs=1e-3)
    assert 0 < found["insertion_loss_db"] < 0.012
    assert [each.key for each in verdict.not_judged] == ["yield_percent"]


def test_stop_band_is_held_at_its_end_between_samples_and_over_temperature():
    stopbands, coarse = ((11.2013, 11.9, 20),), np.linspace(10.5, 12, 151)
    for drift in ((1, 1), (0.999, 1.001)):
        found = figures(FILTER, coarse, stopbands=stopbands, drift=drift)[0]
        true = -db(FILTER.network([11.2013 / drift[1]]).s[0, 1, 0])
        assert found["rejection_1_db"] == pytest.approx(true, abs=0.02)


def test_cold_part_misses_its_lower_edge():
    found = figures(FILTER, drift=(1, 1.0005))[0]["return_loss_db"]
    cold = replace(FILTER, band=Band(11 * 1.0005, 150 * 1.0005))
    assert found == pytest.approx(-db(cold.network([BAND.edges_ghz[0]]).s[0, 0, 0]), abs=0.01)
    assert found < 14


@pytest.mark.parametrize(
    ("frequency", "usable", "reason"),
    [
        (np.linspace(10.5, 11.5, 501), (0, np.inf), "11.9 GHz is outside the sweep"),
        (np.append(np.linspace(10.5, 11.2, 501), 12), (0, np.inf), "has steps of"),
        (SWEEP, (8, 11.7), "leaves out the guide's higher modes"),
    ],
)
def test_stop_band_that_a_sweep_cannot_settle_is_not_judged(frequency, usable, reason):
    verdict = figures(FILTER, frequency, usable, stopbands=((11.3, 11.9, 20),))[1]
    assert verdict.status == "not judged"
    assert reason in str(verdict)


def test_one_sample_of_a_spike_is_a_miss():
    target = Target(FILTER, Limits(15, data_sheet=True, stopbands=((11.3, 11.9, 30),)))
    s = FILTER.network(SWEEP).s.copy()
    s[3300, 1, 0] = s[3300, 0, 1] = 0.1
    (missed,) = target.verdict(make_network(SWEEP, s)).missed
    assert (missed.key, missed.value) == ("rejection_1_db", pytest.approx(20))


def test_slopes_match_differences():
    limits = Limits(
        15, data_sheet=True, insertion_loss_db=1, ripple_db=1, delay_variation_ns=9, hot=1.1,
        stopbands=((11.3, 11.9, 20),),
    )  # fmt: skip
    rng, frequency = np.random.default_rng(1), np.linspace(10.9, 11.9, 801)
    lossy = FILTER.with_q(dict.fromkeys(FILTER.resonators, 2000))
    off, way = (each + each.T for each in rng.normal(0, 0.005, (2, *FILTER.matrix.shape)))
    s, moved = (
        replace(lossy, matrix=lossy.matrix + off + step * way).network(frequency).s
        for step in (0, 1e-5)
    )
    for each in Target(lossy, limits).limited:
        slope = each.margin_slopes(frequency, s, (moved - s)[None] / 1e-5)[0]
        change = (each.margin(frequency, moved) - each.margin(frequency, s)) / 1e-5
        assert slope == pytest.approx(change, rel=2e-3), each
