import numpy as np
import pytest
from conftest import CASES, read_network, rough_four_port, shared_file, wr75_four_pole
from independent import crossings, db, half_power_mhz

import cavitas
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.plans.inline import inline_filter

SWEEP = np.linspace(10.8, 11.2, 401)


def test_wr75_filter_has_the_converged_centre_width_and_match():
    network = PlanarFem().solve(wr75_four_pole(), SWEEP).network
    center, width = half_power_mhz(network)
    assert center == pytest.approx(11002.43, abs=0.05)
    assert width == pytest.approx(218.4, abs=0.1)
    assert -db(network.s[130:271, 0, 0]).max() == pytest.approx(25.8, abs=0.1)
    assert np.allclose(network.s @ network.s.conj().mT, np.eye(2), atol=1e-7)


def test_wr75_filter_matches_the_reference_file_in_phase_too():
    reference = read_network(shared_file("reference/wr75_four_pole.s2p"))
    network = PlanarFem().finer().solve(wr75_four_pole(), reference.f / 1e9).network
    assert np.abs(network.s - reference.s).max() < 3e-4


def test_published_wr90_filter():
    spec = cavitas.load_spec(CASES / "existing_filter.toml")
    network = cavitas.simulate(spec, start_ghz=10.6, stop_ghz=11.3, points=701, lossless=True)
    frequency, match = network.f / 1e9, db(network.s[:, 0, 0])
    assert crossings(frequency, match, -10) == pytest.approx([10.771, 11.140], abs=0.0015)
    assert match[(frequency > 10.79) & (frequency < 11.12)].max() == pytest.approx(-13.8, abs=0.2)


def test_corner_error_falls_as_the_four_thirds_power():
    centers = [
        half_power_mhz(PlanarFem(6, layers).solve(wr75_four_pole(), SWEEP).network)[0]
        for layers in (1, 2, 3)
    ]
    ratio = (centers[1] - centers[2]) / (centers[0] - centers[1])
    assert ratio == pytest.approx(0.15 ** (4 / 3), rel=0.15)


def test_nearly_plain_guide_has_the_textbook_attenuation():
    """α = Rs·(2bπ² + a³k²)/(a³bβkη), from Pozar."""
    layout = inline_filter(Guide(22.86, 10.16, 1.0, 0, 5.8e7), [22.85] * 2, [98.0], 100.0)
    s21 = PlanarFem().solve(layout, np.array([10.0])).network.s[0, 1, 0]
    a, b, k = 22.86e-3, 10.16e-3, 2 * np.pi * 10e9 / 299792458
    beta, resistance = (
        np.sqrt(k**2 - (np.pi / a) ** 2),
        np.sqrt(np.pi * 10e9 * 4e-7 * np.pi / 5.8e7),
    )
    alpha = resistance * (2 * b * np.pi**2 + a**3 * k**2) / (a**3 * b * beta * k * 376.73)
    assert -np.log(abs(s21)) == pytest.approx(alpha * 0.3, rel=0.01)


def test_wall_loss_lowers_the_band_by_f_over_2q():
    lossless, lossy = (
        PlanarFem().solve(wr75_four_pole(0, sigma), SWEEP).network for sigma in (None, 3.5e7)
    )
    delay = [np.unwrap(np.angle(network.s[:, 1, 0]))[[195, 205]] for network in (lossless, lossy)]
    per_mhz = np.diff(delay[0])[0] / 10
    # A good conductor's reactance equals its resistance: radians lost equal nepers lost.
    assert (delay[1] - delay[0]).mean() == pytest.approx(np.log(abs(lossy.s[200, 1, 0])), rel=0.06)
    assert 0.7 < (delay[1] - delay[0]).mean() / per_mhz < 1.1


def test_wide_sweep_equals_single_frequency_solves():
    frequency = np.linspace(8.1, 15.4, 5)
    wide = PlanarFem().solve(wr75_four_pole(1.0, 3.5e7), frequency).network.s
    for index in (0, 2, 4):
        single = PlanarFem().solve(wr75_four_pole(1.0, 3.5e7), frequency[[index]]).network.s[0]
        assert wide[index] == pytest.approx(single, abs=2e-4)


@pytest.mark.parametrize(
    "layout",
    [
        wr75_four_pole(),
        inline_filter(Guide(19.05, 9.525, 2.0, 4.0, 3.5e7), [13.0] * 2, [13.0], 30),
        rough_four_port(Guide(19.05, 9.525, 2.0, 1.0, 3.5e7), 11.0),
    ],
    ids=["sharp", "short irises", "four-port"],
)
def test_derivatives_match_finite_differences(layout):
    solver, frequency = PlanarFem(), np.linspace(10.5, 11.2, 36)
    derivatives = solver.solve(layout, frequency, layout.variables).derivatives
    direction = np.random.default_rng(1).standard_normal(len(layout.variables))
    ahead, behind = (
        solver.solve(layout.moved(layout.variables, step * direction), frequency).network.s
        for step in (0.003, -0.003)
    )
    change = (ahead - behind) / 0.006
    assert (
        np.abs(np.tensordot(direction, derivatives, 1) - change).max() < 0.02 * np.abs(change).max()
    )


def test_tiny_cutter_radius_can_be_meshed():
    tiny, sharp = (PlanarFem().solve(wr75_four_pole(r), SWEEP).network for r in (0.006, 0))
    assert half_power_mhz(tiny) == pytest.approx(half_power_mhz(sharp), abs=0.03)
