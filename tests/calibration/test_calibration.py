from dataclasses import replace

import numpy as np
import pytest
from conftest import CASES
from hypothesis import given
from hypothesis import strategies as st

import cavitas
from cavitas.calibration import tune
from cavitas.calibration.extraction.circuit_fit import WORST_RESIDUAL, CircuitModel, fit_circuit
from cavitas.calibration.optimisation.stalling import StalledError, Stalling
from cavitas.core.band import Band
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.pipeline.designs import mapped_start
from cavitas.synthesis.chebyshev import chebyshev_filter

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


def test_space_mapping_recovers_from_a_bad_start():
    layout, target = mapped_start(cavitas.load_spec(CASES / "filter.toml"))
    spoiled = layout.moved(layout.variables, [0.4, -0.3, 0.2, 0.25, -0.15])
    history = tune(spoiled, target, PlanarFem()).history
    assert history[0].figures[0].value < 3
    assert history[1].stage == "space mapping"
    assert history[-1].figures[0].value > 25.5
    assert len(history) <= 6


@pytest.mark.parametrize(
    ("costs", "ends_at"),
    [
        ([5, 4, 3.99, 3.98, 3.97], 3),
        ([5, 4, 0.05, 0.04], 2),
        ([5, 5, 5, 5, 4, 3], None),
        ([5, 4, 4, 3, 3, 2], None),
    ],
    ids=["stalled", "at the floor", "slow to begin", "gaining"],
)
def test_optimiser_is_ended_only_once_it_has_gained_what_it_can(costs, ends_at):
    stalling, ended = Stalling(least_gain=0.1, patience=2, floor=0), None
    for number, cost in enumerate(costs):
        try:
            stalling.check(cost)
        except StalledError:
            ended = number
            break
    assert ended == ends_at
