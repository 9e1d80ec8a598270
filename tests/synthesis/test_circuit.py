import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import db

from cavitas.acceptance.paths import Paths
from cavitas.core.band import Band
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.chebyshev import chebyshev_couplings, chebyshev_filter
from cavitas.synthesis.circuit import Circuit

BAND = Band(11.0, 150.0)
OMEGA = np.linspace(-3, 3, 241)


def chebyshev_power(order, return_loss_db):
    polynomial = np.polynomial.Chebyshev.basis(order)(OMEGA)
    return 1 / (1 + polynomial**2 / (10 ** (return_loss_db / 10) - 1))


@given(st.integers(1, 20), st.floats(5, 45))
def test_filter_has_the_chebyshev_response(order, return_loss):
    s = chebyshev_filter(order, return_loss, BAND).scattering(OMEGA)
    assert np.abs(s[:, 1, 0]) ** 2 == pytest.approx(chebyshev_power(order, return_loss), abs=1e-9)
    assert np.allclose(s @ s.conj().mT, np.eye(2))


def test_couplings_match_tabulated_prototypes():
    assert chebyshev_couplings(5, 26)[:3] == pytest.approx([1.14183, 0.99738, 0.69293], abs=1e-5)
    assert chebyshev_couplings(3, 22)[:2] == pytest.approx([1.13755, 1.10102], abs=1e-5)


def test_band_edges_are_one_bandwidth_apart_around_a_geometric_centre():
    low, high = BAND.frequency_ghz([-1, 1])
    assert (high - low, low * high) == pytest.approx((0.150, 121.0))
    assert BAND.omega(BAND.frequency_ghz(OMEGA)) == pytest.approx(OMEGA)


@pytest.mark.parametrize(("loss", "j1", "j12"), [(20, 1.22474, 1.17260), (26, 1.47537, 1.61836)])
def test_block_has_the_exact_inverters(loss, j1, j12):
    matrix = four_port_block(loss, BAND).matrix
    assert matrix[range(4), range(4, 8)] == pytest.approx([j1] * 4, abs=1e-5)
    assert matrix[[4, 4, 6, 5], [5, 7, 7, 6]] == pytest.approx([j12, j12, j12, -j12], abs=1e-5)


@given(st.floats(10, 40))
def test_block_agrees_with_the_even_and_odd_mode_analysis(return_loss):
    """The ABCD chains (2) and (4) of the paper, put together as its (6) should read."""
    circuit = four_port_block(return_loss, BAND)
    j1, j12 = circuit.matrix[0, 4], circuit.matrix[4, 5]

    def half(omega, sign):
        def inverter(j):
            return np.array([[0, 1j / j], [1j * j, 0]])

        def shunt(b):
            return np.array([[1, 0], [1j * (omega + b), 1]])

        chain = inverter(j1) @ shunt(sign * j12) @ inverter(j12) @ shunt(-sign * j12)
        (a, b), (c, d) = chain @ inverter(j1)
        return np.array([[a + b - c - d, 2], [2, -a + b - c + d]]) / (a + b + c + d)

    for omega in (-2.0, -0.3, 0.0, 0.8):
        even, odd = half(omega, 1), half(omega, -1)
        same, across = (even + odd) / 2, (even - odd) / 2
        expected = np.block([[same, across[:, ::-1]], [across[::-1], same[::-1, ::-1]]])
        # Our ports are short circuits far from the band; the paper's are open.
        assert circuit.scattering(omega)[0] == pytest.approx(-expected, abs=1e-12)


def test_block_follows_the_corrected_closed_forms():
    circuit = four_port_block(26, BAND)
    j1, j12, p = circuit.matrix[0, 4], circuit.matrix[4, 5], 1j * OMEGA
    denominator = p**2 + 2 * j1**2 * p + j1**4 + 2 * j12**2
    s = circuit.scattering(OMEGA)
    assert -s[:, 0, 0] == pytest.approx((p**2 + 2 * j12**2 - j1**4) / denominator)
    assert np.abs(s[:, 1, 0]) == pytest.approx(np.abs(2 * j1**2 * j12 / denominator))
    assert 2 * np.abs(s[:, 1, 0]) ** 2 == pytest.approx(chebyshev_power(2, 26))
    for path in (s[:, 3, 0], s[:, 3, 2], -s[:, 2, 1]):
        assert path == pytest.approx(s[:, 1, 0])
    assert np.abs(s[:, [2, 3], [0, 1]]).max() < 1e-14


def test_printed_prototype_values_give_24_39_db():
    matrix = four_port_block(26, BAND).matrix.copy()
    matrix[:4] = np.sign(matrix[:4]) * 1.4072
    matrix[4:] = np.sign(matrix[4:]) * np.array([1.4072] * 4 + [1.4874] * 4)
    s = Circuit.of_resonators(4, matrix, BAND).scattering(np.linspace(-1, 1, 201))
    assert -db(s[:, 0, 0]).max() == pytest.approx(24.39, abs=0.01)


def test_loss_at_the_centre_follows_cohn():
    """4.343·Σg/(FBW·Q) dB, with the g values of a 0.1 dB, third-order prototype."""
    circuit = chebyshev_filter(3, 16.428, BAND).with_q(dict.fromkeys([2, 3, 4], 5000.0))
    expected = 4.343 * (1.0316 + 1.1474 + 1.0316) / (BAND.fraction * 5000)
    assert -db(circuit.scattering(0.0)[0, 1, 0]) == pytest.approx(expected, rel=0.01)


def test_resonator_hanging_on_a_non_resonant_node_makes_a_zero():
    matrix = np.zeros((4, 4))
    matrix[2, [0, 1, 3]] = 1, 1, 0.7
    matrix += matrix.T + np.diag([0, 0, 0.4, -1.5])
    circuit = Circuit(2, matrix, (False, False, False, True), (None,) * 4, BAND)
    assert abs(circuit.scattering(1.5)[0, 1, 0]) < 1e-12
    assert [circuit.node_name(node) for node in range(4)] == ["P1", "P2", "N1", "1"]


def test_paths_of_the_block():
    paths = Paths.of(four_port_block(26, BAND))
    assert set(paths.isolated) == {(2, 0), (3, 1)}
    ratios = {frozenset((b.first, b.second)): round(b.ratio.real) for b in paths.balances}
    assert ratios == {
        frozenset(((1, 0), (3, 0))): 1,
        frozenset(((3, 0), (3, 2))): 1,
        frozenset(((1, 0), (2, 1))): -1,
        frozenset(((2, 1), (3, 2))): -1,
    }


def test_unsymmetric_matrix_is_refused():
    with pytest.raises(ValueError, match="symmetric"):
        Circuit.of_resonators(1, np.array([[0, 1], [2, 0.0]]), BAND)
