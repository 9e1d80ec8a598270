"""Dividers with any number of outputs, at given levels."""

import numpy as np
import pytest
from conftest import case_spec

import cavitas
from cavitas.synthesis.chebyshev import chebyshev_filter


@pytest.mark.parametrize("outputs", range(2, 17))
def test_each_output_has_the_filters_response_at_its_level_and_in_phase(outputs):
    levels = np.random.default_rng(outputs).uniform(0, 9, outputs)
    band, omega = cavitas.Band(11, 200), np.linspace(-2, 2, 9)
    s = cavitas.divider(outputs, 20, band, levels_db=levels.tolist()).scattering(omega)
    plain = chebyshev_filter(2 * int(np.ceil(np.log2(outputs))), 20, band).scattering(omega)
    amplitudes = 10 ** (-levels / 20) / np.linalg.norm(10 ** (-levels / 20))
    assert s[:, 1 : outputs + 1, 0] == pytest.approx(plain[:, 1, :1] * amplitudes, abs=1e-9)
    between = s[:, 1 : outputs + 1, 1 : outputs + 1] * (1 - np.eye(outputs))
    assert abs(between).max() < 1e-9 and abs(s[:, outputs + 1 :, 0]).max() < 1e-9


@pytest.mark.parametrize("levels", [[0, 3], [3, 0, 1], [5.3, 2.2, 0, 0, 2.2, 5.3]])
def test_the_paths_that_are_judged_are_those_of_the_circuit(levels):
    spec = case_spec("divider_8", topology={"outputs": None, "levels_db": levels})
    target = cavitas.target_of(spec, circuit := cavitas.synthesize(spec))
    figures = {each.key: each.value for each in target.judge(circuit.network(target.sweep_ghz()))}
    assert figures["imbalance_db"] < 0.01 and figures["phase_deg"] < 0.01


def test_levels_must_agree_with_the_outputs():
    with pytest.raises(cavitas.InputError, match="levels_db: has 3 levels, for 8 outputs"):
        case_spec("divider_8", topology={"levels_db": [0, 1, 2]})
