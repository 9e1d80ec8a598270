from dataclasses import replace

import numpy as np
import pytest
from conftest import CASES
from hypothesis import given
from hypothesis import strategies as st

import cavitas
from cavitas.calibration.extraction import WORST_RESIDUAL, CircuitModel, fit_circuit
from cavitas.calibration.figures import Limits, Target
from cavitas.calibration.tuner import tune
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.pipeline import mapped_start
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.chebyshev import chebyshev_filter
from cavitas.synthesis.circuit import Band

BAND = Band(11.0, 150.0)
OMEGA = np.linspace(-4, 4, 121)


@given(st.integers(2, 8), st.integers(0, 1000))
def test_extraction_recovers_a_detuned_filter_behind_unknown_phases(order, seed):
    random = np.random.default_rng(seed)
    circuit = chebyshev_filter(order, 22, BAND)
    change = np.triu(random.uniform(-0.1, 0.1, circuit.matrix.shape)) * (circuit.matrix != 0)
    detuning = np.diag(
        circuit.resonant * (random.uniform(-0.2, 0.2, order + 2) + random.uniform(-1, 1))
    )
    actual = replace(circuit, matrix=circuit.matrix + change + change.T + detuning)
    turn = np.exp(1j * (random.uniform(-3, 3, 2) + 0.02 * OMEGA[:, None]))
    s = actual.scattering(OMEGA) * turn[:, :, None] * turn[:, None, :]
    fit = fit_circuit(CircuitModel.like(circuit, OMEGA), s)
    assert fit.residual < 1e-6
    assert fit.circuit.matrix == pytest.approx(actual.matrix, abs=1e-5)


def test_noise_is_not_taken_for_a_filter():
    s = np.exp(2j * np.pi * np.random.default_rng(0).random((len(OMEGA), 2, 2))) / np.sqrt(2)
    model = CircuitModel.like(chebyshev_filter(3, 22, BAND), OMEGA)
    assert fit_circuit(model, s).residual > WORST_RESIDUAL


def test_widening_the_band_is_no_way_to_a_better_match():
    target = Target(chebyshev_filter(2, 26, BAND), Limits(25))
    wider = chebyshev_filter(2, 26, Band(11.0, 165.0)).network(BAND.sweep_ghz())
    figures = {figure.key: figure for figure in target.judge(wider)}
    assert figures["return_loss_db"].met
    assert figures["widening_percent"].value == pytest.approx(10, abs=0.01)
    assert not figures["widening_percent"].met


def test_balance_figures_see_a_longer_and_lossier_line():
    circuit = four_port_block(26, BAND)
    network = circuit.network(BAND.sweep_ghz())
    line = np.array([1, 10 ** (-0.3 / 20) * np.exp(-1j * np.radians(4)), 1, 1])
    network.s = network.s * np.outer(line, line)
    figures = {f.key: f for f in Target(circuit, Limits(25, 35, 0.2, 3)).judge(network)}
    assert (figures["imbalance_db"].value, figures["phase_deg"].value) == pytest.approx((0.3, 4))
    assert [key for key, f in figures.items() if not f.met] == ["imbalance_db", "phase_deg"]


def test_space_mapping_recovers_from_a_bad_start():
    layout, target = mapped_start(cavitas.load_spec(CASES / "filter.toml"))
    spoiled = layout.moved(layout.knobs, [0.4, -0.3, 0.2, 0.25, -0.15])
    history = tune(spoiled, target, PlanarFem()).history
    assert history[0].figures[0].value < 3
    assert history[1].stage == "space mapping"
    assert history[-1].figures[0].value > 25.5
    assert len(history) <= 6
