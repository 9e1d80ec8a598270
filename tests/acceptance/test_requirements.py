"""Each quantity on responses with known faults, its slopes, and the sweeps that it needs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import case_spec
from independent import db

import cavitas
from cavitas import Band, Limits, Prototype, Target
from cavitas.core.networks import make_network

BAND = Band(11.0, 150.0)
FILTER = cavitas.filter_circuit(Prototype(4, 22), BAND)


def with_zero(zero_ghz, q=None):
    circuit = cavitas.filter_circuit(Prototype(4, 22, (complex(BAND.omega(zero_ghz)),)), BAND)
    return circuit.with_q(dict.fromkeys(circuit.resonators, q))


def values(verdict):
    return {figure.key: figure.value for figure in verdict.figures}


@pytest.fixture(scope="module")
def detuned():
    """A lossy four-port with every kind of limit, off in every entry of its matrix."""
    spec = case_spec(
        "four_port_doublet",
        response={"unloaded_q": 3000, "rejection": [{"frequency_ghz": 10.7, "level_db": 15}]},
        accept={"imbalance_db": 1, "phase_deg": 9, "level_error_db": 1},
    )
    circuit = cavitas.synthesize(spec)
    change = np.random.default_rng(2).normal(0, 0.004, circuit.matrix.shape)
    return cavitas.target_of(spec, circuit), replace(
        circuit, matrix=circuit.matrix + change + change.T
    )


def test_slopes_of_every_margin_match_differences(detuned):
    target, circuit = detuned
    frequency, entries = target.frequencies_ghz, [(4, 4), (8, 8), (4, 5), (0, 8)]
    omega = circuit.band.omega(frequency)
    s, slopes = circuit.linearised(omega, entries)
    here = circuit.matrix[*np.transpose(entries)]
    moved = np.array(
        [circuit.with_entries(entries, here + 1e-7 * row).scattering(omega) for row in np.eye(4)]
    )
    assert len({each.key for each in target.requirements}) == 9
    for each in target.requirements:
        # `moved` is a batch, so this also checks a batch against a single response.
        change = (each.margin(frequency, moved) - each.margin(frequency, s)) / 1e-7
        assert each.margin_slopes(frequency, s, slopes) == pytest.approx(
            change, rel=2e-3, abs=1e-4
        ), each
        assert np.abs(change).max() > 1e-3


def test_rejection_is_under_the_paths_own_peak():
    network = FILTER.network(BAND.sweep_ghz())
    network.s = 0.5 * network.s
    chebyshev = np.cosh(4 * np.arccosh(BAND.omega(11.2371)))
    found = values(Target(FILTER, Limits(20, rejection=((11.2371, 30),))).verdict(network))
    assert found["rejection_margin_db"] == pytest.approx(
        10 * np.log10(1 + chebyshev**2 / (10**2.2 - 1)) - 30, abs=0.001
    )


def test_zero_is_found_between_samples_and_in_noise():
    target = Target(with_zero(11.15), Limits(15, zeros_ghz=(11.15,), zero_error_mhz=4.5))
    frequency = np.linspace(10.7, 11.3, 401)
    assert values(target.verdict(with_zero(11.1572).network(frequency)))[
        "zero_error_mhz"
    ] == pytest.approx(7.2, abs=0.1)
    # Noise puts a little dip within a few samples of any frequency.
    frequency = np.linspace(10.7, 11.3, 4001)
    s = with_zero(11.18).network(frequency).s
    noisy = make_network(frequency, s + np.random.default_rng(0).normal(0, 0.003, s.shape))
    assert [figure.key for figure in target.verdict(noisy).missed if "zero" in figure.key] == [
        "zero_error_mhz"
    ]


def test_dip_between_two_samples_is_left_open_and_a_shallow_one_is_missed():
    limits = Limits(15, zeros_ghz=(11.15,), zero_error_mhz=4.5, zero_depth_db=70)
    frequency = 11.151 + 0.002 * np.arange(-200, 100)
    exact, lossy = (
        Target(each, limits).verdict(each.network(frequency))
        for each in (with_zero(11.15), with_zero(11.15, q=500))
    )
    assert [each.key for each in exact.not_judged] == ["zero_depth_db"]
    assert (exact.status, lossy.status) == ("not judged", "missed")


def test_two_zeros_cannot_share_one_dip():
    limits = Limits(10, zeros_ghz=(11.15, 11.17), zero_error_mhz=4.5)
    verdict = Target(with_zero(11.15), limits).verdict(with_zero(11.15).network(BAND.sweep_ghz()))
    assert values(verdict)["zero_error_mhz"] == pytest.approx(20, abs=0.1)


def test_band_edges_between_samples_are_judged():
    """Moved up by 2 MHz, the filter misses only in the last 2 MHz of its band."""
    moved = replace(FILTER, band=Band(11.002, 150))
    frequency = BAND.edges_ghz[0] + 0.005 * (np.arange(-30, 60) + 0.6)
    target, network = Target(FILTER, Limits(21)), moved.network(frequency)
    assert db(network.s[target.in_band(frequency), 0, 0]).max() < -21.9
    true = -db(moved.network([BAND.edges_ghz[0]]).s[0, 0, 0])
    assert values(target.verdict(network))["return_loss_db"] == pytest.approx(true, abs=0.01)
    assert true < 21


@pytest.mark.parametrize(
    ("limits", "omega", "key", "reason"),
    [
        (Limits(20), np.arange(-5, 5.1, 0.5), "return_loss_db", "steps of 37.* and needs"),
        (Limits(20), np.linspace(-0.9, 5, 301), "return_loss_db", "10.9253 GHz is outside"),
        (Limits(20), np.linspace(-1.1, 1.1, 201), "widening_percent", "short of the 3 dB point"),
        (Limits(20, rejection=((12, 40),)), np.linspace(-5, 5, 501), "rejection_margin_db", "12 GHz is outside"),
        (Limits(20, rejection=((11.3, 9),)), [*np.linspace(-2, 2, 201), 9], "rejection_margin_db", "steps"),
        (Limits(20, zeros_ghz=(11.5,), zero_depth_db=9), np.linspace(-5, 5, 501), "zero_depth_db", "11.5 GHz is outside"),
        (Limits(20, isolation_db=30), np.linspace(-5, 5, 501), "isolation_db", "no isolated ports"),
        (Limits(20, phase_deg=3), np.linspace(-5, 5, 501), "phase_deg", "no two paths"),
        (Limits(20, zero_depth_db=9), np.linspace(-5, 5, 501), "zero_depth_db", "no path has a zero"),
    ],
)  # fmt: skip
def test_limit_that_a_sweep_cannot_settle_is_not_judged(limits, omega, key, reason):
    verdict = Target(FILTER, limits).verdict(FILTER.network(BAND.frequency_ghz(omega)))
    assert (verdict.status, verdict.met) == ("not judged", False)
    assert re.search(reason, {each.key: each.reason for each in verdict.not_judged}[key])
    assert "Spec met" not in str(verdict)
    assert not any(figure.met for figure in verdict.figures if figure.key == key)


def test_few_points_can_show_a_miss_but_never_a_pass():
    two_poles = cavitas.filter_circuit(Prototype(2, 26), BAND)
    network = two_poles.network(BAND.frequency_ghz(np.arange(-5, 5.1, 0.5)))
    verdicts = [Target(two_poles, Limits(limit)).verdict(network) for limit in (25, 27)]
    assert [verdict.status for verdict in verdicts] == ["not judged", "missed"]
    assert "has 5 points" in str(verdicts[0])


def test_unmeasured_entries_are_named_and_the_rest_is_judged():
    network = FILTER.network(BAND.sweep_ghz())
    network.s[:, :, 1] = np.nan
    verdict = Target(FILTER, Limits(20)).verdict(network)
    assert [str(each) for each in verdict.not_judged] == ["return loss (S22 not measured)"]
    assert values(verdict)["return_loss_db"] == pytest.approx(22)
    network.s[:, 1, 0] = np.nan
    verdict = Target(
        FILTER, Limits(23, rejection=((11.3, 9),), zeros_ghz=(11.2,), zero_error_mhz=4)
    ).verdict(network)
    assert list(values(verdict)) == ["return_loss_db"]
    assert (verdict.status, len(verdict.not_judged)) == ("missed", 4)
