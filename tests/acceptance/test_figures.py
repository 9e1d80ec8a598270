"""Each figure of merit, on responses whose faults are known."""

import numpy as np
import pytest

from cavitas.acceptance.limits import Limits
from cavitas.core.band import Band
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.chebyshev import chebyshev_filter
from cavitas.synthesis.target import Target

BAND = Band(11.0, 150.0)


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
