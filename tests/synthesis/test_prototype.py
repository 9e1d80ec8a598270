"""Generalised Chebyshev filters in every form."""

import json

import numpy as np
import pytest
from conftest import shared_file
from hypothesis import assume, given
from hypothesis import strategies as st
from independent import db
from scipy.signal import cheb1ord

from cavitas import Band, InputError, Prototype, filter_circuit, smallest_order
from cavitas.synthesis.denormalise import elements, group_delay_ns
from cavitas.synthesis.sections import least_order

BAND = Band(11.0, 150.0)
INSIDE = np.cos(np.linspace(0, np.pi, 3001))
SECTIONS = [
    "folded",
    "transversal",
    "lattice",
    "triplets",
    "quadruplets",
    "doublet",
    "extracted_pole",
]

real_zeros = st.lists(st.floats(1.05, 6) | st.floats(-6, -1.05), max_size=6)
complex_zeros = st.lists(st.tuples(st.floats(-1.5, 1.5), st.floats(0.3, 2)), max_size=2)


def assert_equiripple_with_zeros(circuit, prototype):
    s = circuit.scattering(INSIDE)
    assert np.abs(s @ s.conj().mT - np.eye(2)).max() < 1e-9
    assert np.abs(s - s.mT).max() < 1e-9
    match = db(s[:, 0, 0])
    # A peak half way between two samples can give both the same value.
    peaks = match[1:-1][(match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:])]
    assert len(peaks) == prototype.order - 1
    assert [*peaks, match[0], match[-1]] == pytest.approx(
        [-prototype.return_loss_db] * (len(peaks) + 2), abs=0.01
    )
    for zero in prototype.zeros:
        if zero.imag <= 0:
            assert abs(circuit.scattering(zero + 1e-12)[0, 1, 0]) < 1e-7


@pytest.mark.parametrize("section", SECTIONS)
@given(order=st.integers(1, 20), loss=st.floats(10, 40), real=real_zeros, pairs=complex_zeros)
def test_every_form_is_equiripple_with_its_zeros(section, order, loss, real, pairs):
    if section in ("doublet", "extracted_pole"):
        pairs = []
    zeros = (*map(complex, real), *(complex(w, s * sigma) for w, sigma in pairs for s in (1, -1)))
    order = max(order, least_order(section, zeros))
    assume(order <= 20)
    prototype = Prototype(order, loss, zeros)
    assert_equiripple_with_zeros(filter_circuit(prototype, BAND, section), prototype)


@pytest.mark.parametrize("section", SECTIONS)
def test_order_20_with_close_zeros(section):
    prototype = Prototype(20, 26, (-1.02 + 0j, 1.03 + 0j, 1.1 + 0j, -1.4 + 0j))
    circuit = filter_circuit(prototype, BAND, section)
    assert_equiripple_with_zeros(circuit, prototype)
    most = {
        "folded": 21 + 4,
        "triplets": 21 + 4,
        "quadruplets": 21 + 4,
        "doublet": 21 + 4,
        "extracted_pole": 21 + 4,
    }
    assert len(circuit.couplings) <= most.get(section, 4 * 20)


def test_response_is_the_cosh_of_the_sum():
    """The textbook definition: |S21|⁻² = 1 + ε²·cosh²(Σ acosh((Ω − 1/z)/(1 − Ω/z)))."""
    omega, zeros = np.linspace(1.01, 1.29, 9), [1.3, -2.0, np.inf, np.inf, np.inf]
    chebyshev = np.cosh(sum(np.arccosh((omega - 1 / z) / (1 - omega / z)) for z in zeros))
    s = filter_circuit(Prototype(5, 20, (1.3, -2.0)), BAND).scattering(omega)
    assert np.abs(s[:, 1, 0]) ** -2 == pytest.approx(1 + chebyshev**2 / 99)


@pytest.mark.parametrize("number", range(8))
def test_camerons_published_matrices(number):
    example = json.loads(shared_file("reference/cameron_matrices.json").read_text())[number]
    published = np.array(example["matrix"])
    section = {"trisection": "triplets", "trisections": "triplets"}.get(
        last := example["name"].split()[-1], last
    )
    prototype = Prototype(
        len(published) - 2, example["return_loss_db"], tuple(example["zeros_of_this_matrix"][::-1])
    )
    order = [0, *range(2, len(published)), 1]
    ours = filter_circuit(prototype, BAND, section).matrix[np.ix_(order, order)]
    if section == "transversal":
        order = [0, *(1 + np.argsort(-np.diag(published)[1:-1])), len(published) - 1]
        published = published[np.ix_(order, order)]
    signs = np.ones(len(ours))
    for node in range(1, len(ours)):
        before = np.abs(ours[node, :node]).argmax()
        signs[node] = signs[before] * np.sign(ours[node, before] * published[node, before])
    assert ours * np.outer(signs, signs) == pytest.approx(published, abs=1.5e-3)


def test_sections_stand_where_they_are_put():
    circuit = filter_circuit(Prototype(7, 22, (1.4, -1.9)), BAND, "triplets", starts=[2, 5])
    names = {tuple(map(circuit.node_name, pair)) for pair in circuit.couplings}
    assert {("2", "4"), ("5", "7")} < names
    assert len(names) == 8 + 2


def test_complex_zeros_flatten_the_group_delay():
    frequency = BAND.frequency_ghz(np.linspace(-0.5, 0.5, 21))
    plain, flat = (
        group_delay_ns(filter_circuit(Prototype(6, 22, zeros), BAND), frequency, ((1, 0),))
        for zeros in ((), (1.1j, -1.1j))
    )
    assert np.ptp(flat) < np.ptp(plain) / 3


def test_group_delay_is_the_slope_of_the_phase():
    circuit = filter_circuit(Prototype(4, 22, (1.5,)), BAND)
    network = circuit.network(np.linspace(10.95, 11.05, 1001))
    exact = group_delay_ns(circuit, network.f / 1e9, ((1, 0),))[:, 0]
    assert exact[1:-1] == pytest.approx(1e9 * network.s21.group_delay[1:-1, 0, 0].real, rel=1e-4)


def test_denormalised_values_follow_from_the_g_values():
    """The 0.1 dB third-order prototype: Qe = g1/FBW and k = FBW/√(g1·g2)."""
    found = {e.nodes: e for e in elements(filter_circuit(Prototype(3, 16.428), BAND))}
    assert found["P1", "1"].external_q == pytest.approx(1.0316 / BAND.fraction, rel=2e-4)
    assert found["1", "2"].k == pytest.approx(BAND.fraction / np.sqrt(1.0316 * 1.1474), rel=2e-4)
    assert found["2", "2"].resonance_ghz == pytest.approx(11)


@given(st.floats(1.3, 5), st.floats(20, 70))
def test_smallest_order_agrees_with_scipy(omega, rejection):
    expected = cheb1ord(1, omega, -10 * np.log10(1 - 0.01), rejection, analog=True)[0]
    assert smallest_order(20, (), [(omega, rejection), (-9, 10)]) == expected


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Prototype(4, 20, (0.5,)), "inside the band"),
        (lambda: Prototype(2, 20, (2, 3, 4)), "too many"),
        (lambda: filter_circuit(Prototype(4, 20, (2, 3, 4)), BAND, "triplets"), "order 5"),
        (lambda: filter_circuit(Prototype(2, 20, (2, 3)), BAND, "extracted_pole"), "order 3"),
        (lambda: filter_circuit(Prototype(5, 20, (2, 3)), BAND, "triplets", [1, 2]), "starts"),
        (lambda: smallest_order(20, (), [(1.01, 90)]), "no order"),
    ],
)
def test_impossible_request_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
