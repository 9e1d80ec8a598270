"""Four-ports, trees and custom circuits, from their specs."""

import json
import tomllib

import numpy as np
import pytest
from conftest import CASES, read_network
from hypothesis import given
from hypothesis import strategies as st
from independent import db

import cavitas
from cavitas import Band, InputError, Prototype
from cavitas.acceptance.paths import Paths
from cavitas.synthesis.blocks import RING

BAND = Band(11.0, 150.0)
INSIDE = np.cos(np.linspace(0, np.pi, 601))


def case(name, **changes):
    tables = tomllib.loads((CASES / f"{name}.toml").read_text())
    tables.get("custom", {}).pop("plan", None)
    for table, values in changes.items():
        tables[table] = {**tables.get(table, {}), **values}
    return cavitas.synthesize(cavitas.parse_spec(tables))


def worst_db(s, *names):
    return [db(s[:, int(name[0]) - 1, int(name[1]) - 1]).max() for name in names]


def graph(circuit):
    return {"-".join(map(circuit.node_name, pair)) for pair in circuit.couplings}


@given(st.integers(1, 10), st.floats(12, 35), st.floats(0.2, 15), st.sampled_from(RING))
def test_four_port_of_any_order_and_split(order, loss, split, negative):
    two_port = cavitas.filter_circuit(Prototype(order, loss), BAND)
    s, plain = (
        cavitas.four_port(two_port, split, negative).scattering(INSIDE),
        two_port.scattering(INSIDE),
    )
    assert np.abs(s @ s.conj().mT - np.eye(4)).max() < 1e-10
    assert max(worst_db(s, "31", "42")) < -200
    assert worst_db(s, "11", "22", "33", "44") == pytest.approx([-loss] * 4)
    straight = 10 ** (-split / 20)
    for name in RING:
        share = straight if name in ("1-2", "3-4") else np.sqrt(1 - straight**2)
        path = s[:, int(name[0]) - 1, int(name[2]) - 1]
        assert path == pytest.approx(plain[:, 1, 0] * share * (-1 if name == negative else 1))


@pytest.mark.parametrize(
    ("name", "zero", "beyond_the_ring"),
    [
        ("four_port_extracted_pole", 11.18, {"P1-N1", "1-N1", "5-N1", "P3-N2", "3-N2", "6-N2"}),
        ("four_port_doublet", 11.2, {"P1-5", "P1-6", "1-5", "1-6", "P3-7", "P3-8", "3-7", "3-8"}),
    ],
)
def test_blocks_with_zeros_have_the_papers_topology(name, zero, beyond_the_ring):
    circuit = case(name)
    assert graph(circuit) == {*RING, "P2-2", "P4-4"} | beyond_the_ring
    s = circuit.scattering(INSIDE)
    assert worst_db(s, "11", "22", "33", "44") == pytest.approx([-25] * 4, abs=0.001)
    assert max(worst_db(s, "31", "42")) < -200
    assert max(worst_db(circuit.network([zero]).s, "21", "41", "23", "43")) < -150


@pytest.mark.parametrize("name", ["eight_port", "eight_port_fifth_order"])
def test_eight_port_phase_relations(name):
    s = case(name).scattering(INSIDE)
    for port, sign in ((3, 1), (4, 1), (5, 1), (6, 1)):
        assert sign * s[:, port - 1, 0] == pytest.approx(s[:, 2, 0])
    for port, sign in ((3, -1), (4, -1), (6, 1)):
        assert sign * s[:, port - 1, 1] == pytest.approx(s[:, 4, 1])
    assert s[:, 6, 2] == pytest.approx(-s[:, 6, 3])
    assert s[:, 7, 4] == pytest.approx(-s[:, 7, 5])
    assert max(worst_db(s, "21", "71", "81", "72", "82")) < -200


def test_eight_port_has_the_published_figures():
    circuit = case("eight_port")
    s = circuit.scattering(INSIDE)
    assert len(circuit.resonators) == 16
    expected = [-26.0] * 2 + [-25.0] * 4 + [-21.6] * 2 + [-27.2] * 2
    assert worst_db(s, *(f"{n}{n}" for n in range(1, 9)), "43", "65") == pytest.approx(
        expected, abs=0.06
    )
    assert {(3, 2), (5, 4)} < set(Paths.of(circuit).isolated)
    assert len(Paths.of(circuit).through) == 12
    assert cavitas.eight_port(26, circuit.band).matrix == pytest.approx(circuit.matrix)


def test_fifth_order_on_all_paths_makes_isolation_exact():
    s = case("eight_port_fifth_order").scattering(INSIDE)
    assert max(worst_db(s, "43", "65", "53", "87")) < -200
    assert db(np.einsum("fii->fi", s)).max(axis=0) == pytest.approx([-26] * 8)


@pytest.mark.parametrize("outputs", [4, 8, 16])
def test_divider_outputs_are_equal_matched_and_isolated(outputs):
    s = cavitas.divider(outputs, 23, BAND).scattering(INSIDE[::20])
    order = 2 * int(np.log2(outputs))
    plain = cavitas.filter_circuit(Prototype(order, 23), BAND).scattering(INSIDE[::20])
    for port in range(1, outputs + 1):
        assert s[:, port, 0] == pytest.approx(plain[:, 1, 0] / np.sqrt(outputs))
    between = s[:, 1 : outputs + 1, 1 : outputs + 1]
    assert np.abs(between - plain[:, 1:, 1:] * np.eye(outputs)).max() < 1e-10


def test_custom_box_has_the_response_of_the_direct_synthesis():
    box = case("custom_box")
    folded = cavitas.filter_circuit(Prototype(4, 25, (complex(BAND.omega(11.18)),)), BAND)
    omega = np.linspace(-4, 4, 81)
    assert np.abs(box.scattering(omega)) == pytest.approx(
        np.abs(folded.scattering(omega)), abs=1e-6
    )
    assert len(box.couplings) == 6


def test_custom_hybrid_finds_the_block():
    block = cavitas.four_port(cavitas.filter_circuit(Prototype(2, 22), BAND))
    assert case("custom_hybrid").matrix == pytest.approx(block.matrix, abs=1e-5)


def test_custom_keeps_fixed_values_and_uses_non_resonant_nodes():
    couplings = [["in", "n", 1.0], ["n", "a"], ["n", "b"], ["b", "c"], ["c", "out"]]
    circuit = case(
        "custom_box",
        custom={"resonators": list("abc"), "non_resonant": ["n"], "couplings": couplings},
    )
    direct = cavitas.filter_circuit(
        Prototype(3, 25, (complex(BAND.omega(11.18)),)), BAND, "extracted_pole"
    )
    assert np.abs(circuit.matrix) == pytest.approx(np.abs(direct.matrix), abs=1e-5)


def test_custom_eighth_order_with_two_quadruplets():
    couplings = [
        ["in", 1],
        *([n, n + 1] for n in range(1, 8)),
        [8, "out"],
        [1, 4],
        [5, 8],
        [2, 4],
        [6, 8],
    ]
    zeros = [10.85, 10.9, 11.11, 11.2]
    circuit = case(
        "custom_box",
        response={"zeros_ghz": zeros},
        custom={"resonators": list(range(1, 9)), "couplings": couplings},
    )
    assert worst_db(circuit.scattering(INSIDE), "11") == pytest.approx([-25], abs=0.01)
    assert worst_db(circuit.network(zeros).s, "21")[0] < -120


QUADRUPLET = [["in", "a"], ["a", "b"], ["b", "c"], ["c", "d"], ["d", "out"], ["a", "d"]]


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        (
            "custom_box",
            {"response": {"zeros_ghz": [11.18, 11.3]}},
            "at most 1 zeros.*passes 3 of its 4",
        ),
        (
            "custom_box",
            {"response": {"zeros_ghz": [11.12, 11.3]}, "custom": {"couplings": QUADRUPLET}},
            "diagonal",
        ),
        ("custom_box", {"custom": {"couplings": [*QUADRUPLET, ["a", "e"]]}}, "'e' is not known"),
        ("custom_box", {"custom": {"couplings": QUADRUPLET[:3]}}, "coupled to nothing"),
        ("custom_box", {"custom": {"couplings": ["a-b"]}}, "write each as"),
        (
            "custom_hybrid",
            {"custom": {"paths": [{"ports": ["sum", "left"]}, {"ports": ["sum", "right"]}]}},
            "2.00 times",
        ),
        ("filter_folded", {"response": {"zeros_ghz": [11.02]}}, "11.02 GHz is inside the band"),
        ("filter_folded", {"response": {"zeros_ghz": [11180]}}, "11.18 meant"),
        ("filter_folded", {"response": {"zeros_ghz": [11.2] * 5}}, "too many"),
        ("filter_folded", {"topology": {"outputs": 4}}, "applies to divider"),
        ("divider_8", {"topology": {"order": 4}}, "order 6 or more"),
    ],
)
def test_impossible_circuit_is_refused_with_the_reason(name, changes, cause):
    with pytest.raises(InputError, match=cause):
        case(name, **changes)


@pytest.mark.parametrize(
    "name",
    [
        p.stem
        for p in sorted(CASES.glob("*.toml"))
        if "[response]" in (text := p.read_text()) and "[sweep]" not in text
    ],
)
def test_every_case_synthesises_and_meets_its_spec(name, tmp_path):
    spec = cavitas.load_spec(CASES / f"{name}.toml")
    circuit = cavitas.synthesize(spec)
    assert cavitas.save_circuit(spec, circuit, tmp_path)
    stored = cavitas.Circuit.from_json(
        json.loads((tmp_path / "report.json").read_text())["circuit"]
    )
    network = read_network(tmp_path / f"circuit.s{circuit.ports}p")[::100]
    assert network.s == pytest.approx(stored.network(network.f / 1e9).s, abs=1e-9)


def test_report_gives_the_order_loss_and_path_phases(tmp_path):
    def report(name):
        spec = cavitas.load_spec(CASES / f"{name}.toml")
        cavitas.save_circuit(spec, cavitas.synthesize(spec), tmp_path)
        return json.loads((tmp_path / "report.json").read_text())

    triplets = report("filter_triplets")
    order = sum(triplets["circuit"]["resonant"])
    assert triplets["figures"]["rejection_margin_db"]["value"] > 0
    lower = case("filter_triplets", topology={"order": order - 1}).network([1.88, 2.0])
    assert (db(lower.s[:, 1, 0]) > [-30, -45]).any()
    # Loss is stored energy times 1/Q: 27.3·f·τ/Q dB.
    delay = triplets["paths"][0]["group_delay_ns"]
    assert triplets["predicted_loss"]["center_db"] == pytest.approx(
        27.29 * 1.95 * delay / 4000, rel=0.02
    )
    phases = {(p["into"], p["out"]): p["relative_phase_deg"] for p in report("eight_port")["paths"]}
    assert [phases[2, out] for out in (3, 4, 5, 6)] == [0, 0, 180, 180]
    assert (phases[7, 4], phases[8, 6]) == (180, 180)
