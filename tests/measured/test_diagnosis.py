"""`extract` and `compare`, on responses whose faults are known."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from conftest import CASES, case_spec, read_network, run_cli, shared_file
from hypothesis import example, given, settings
from hypothesis import strategies as st
from independent import on_rolled_foil, solve_board

import cavitas
from cavitas import Band, Circuit, Prototype
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.plans.inline import inline_filter
from cavitas.pipeline.designs import mapped_start
from cavitas.pipeline.part import Part

BAND = Band(1.95, 60.0)


def on_a_bench(frequency, s, seed=0, noise=0.002, longest_ns=1.0):
    """Behind lines of unknown length, with noise."""
    random = np.random.default_rng(seed)
    turn = np.exp(-2j * np.pi * np.outer(frequency, random.uniform(0, longest_ns, s.shape[1])))
    return make_network(
        frequency,
        s * turn[:, :, None] * turn[:, None] + random.normal(0, noise, (*s.shape, 2)) @ [1, 1j],
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order", "zeros"), [("1900mea.s2p", 6, 2), ("S6.s2p", 9, 3)])
def test_public_filters_are_reproduced(name, order, zeros, tmp_path):
    path = shared_file(f"measured/filters/{name}")
    flags = ["--order", order, "--zeros", zeros, "--center-ghz", 1.94977, "--bandwidth-mhz", 60]
    assert run_cli("extract", path, "-o", tmp_path, *flags).returncode == 0
    circuit = Circuit.from_json(json.loads((tmp_path / "report.json").read_text())["circuit"])
    data = cavitas.read_touchstone(path).network
    near = np.abs(circuit.band.omega(data.f / 1e9)) <= 1.5
    error = np.abs(circuit.network(data.f[near] / 1e9).s[:, :, 0]) - np.abs(data.s[near, :, 0])
    assert np.sqrt((error**2).mean(axis=0)).max() < 0.01


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(3, 10), st.integers(0, 2), st.booleans(), st.integers(0, 999))
@example(7, 0, True, 334)
def test_detuned_lossy_filter_is_recovered(order, zeros, one_path, seed):
    random = np.random.default_rng(seed)
    zeros = min(zeros, order - 2)
    ideal = cavitas.filter_circuit(Prototype(order, 22, (1.5, -1.9)[:zeros]), BAND)
    detuning = np.diag(ideal.resonant * random.uniform(-0.25, 0.25, order + 2))
    true = replace(ideal, matrix=ideal.matrix + detuning).with_q(
        dict.fromkeys(ideal.resonators, 2500.0)
    )
    frequency = np.linspace(1.85, 2.05, 401)
    data = on_a_bench(frequency, true.network(frequency).s, seed, noise=2e-4, longest_ns=5)
    data.s[:, :, 1] *= np.nan if one_path else 1
    found = cavitas.extract(data, order, 1.95, 60, zeros)
    assert found.residual < 1e-3
    if not one_path:
        assert found.circuit.matrix == pytest.approx(true.matrix, abs=0.02)
        assert np.median(found.circuit.unloaded_q[2:]) == pytest.approx(2500, rel=0.1)


def test_parasitic_coupling_is_found_and_wrong_order_fails(tmp_path):
    ideal = cavitas.filter_circuit(Prototype(4, 22), BAND)
    frequency = np.linspace(1.85, 2.05, 201)
    data = on_a_bench(
        frequency, ideal.with_entries([(2, 5)], np.array([0.03])).network(frequency).s, noise=0
    )
    found = cavitas.extract(data, 4, 1.95, 60)
    assert (2, 5) in found.strays
    assert found.circuit.matrix[2, 5] == pytest.approx(0.03, abs=1e-3)
    cavitas.save_network(data, tmp_path / "a.s2p")
    done = run_cli(
        "extract",
        tmp_path / "a.s2p",
        "-o",
        tmp_path / "out",
        "--order",
        2,
        "--center-ghz",
        1.95,
        "--bandwidth-mhz",
        60,
    )
    assert (done.returncode, "The fit failed" in done.stdout) == (1, True)


@pytest.fixture(scope="module")
def four_pole():
    ideal = cavitas.filter_circuit(Prototype(4, 22), cavitas.Band(11, 150))
    frequency = np.linspace(10.4, 11.8, 281)
    lossy = ideal.with_q(dict.fromkeys(ideal.resonators, 5000.0))
    return on_a_bench(frequency, lossy.network(frequency).s, noise=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "zeros", "noise"),
    [(2, (), 0.001), (4, (), 0.005), (5, (1.6,), 0.001), (8, (), 0.001)],
)
def test_order_centre_and_bandwidth_are_found(order, zeros, noise):
    ideal = cavitas.filter_circuit(Prototype(order, 20, zeros), BAND)
    frequency = np.linspace(1.8, 2.15, 401)
    lossy = ideal.with_q(dict.fromkeys(ideal.resonators, 1500.0))
    found = cavitas.extract(on_a_bench(frequency, lossy.network(frequency).s, noise=noise))
    assert found.succeeded and len(found.circuit.resonators) == order
    assert found.circuit.band.center_ghz == pytest.approx(1.95, abs=5e-4)
    assert found.circuit.band.bandwidth_mhz == pytest.approx(60, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "doubt"),
    [
        ((5, 11, 150), "order 4 fits as well"),
        ((6, 11, 150), "order 4 fits as well"),
        ((2, 11.6, 150), "holds no pass band; the data passes from 10.9"),
        ((2, 11.2, 100), "holds no pass band"),
        ((2, 11, 40), "only a part of the pass band|not physical"),
    ],
)
def test_close_fit_of_the_wrong_circuit_has_not_succeeded(arguments, doubt, four_pole):
    found = cavitas.extract(four_pole, *arguments)
    assert not found.succeeded and re.search(doubt, found.doubts[0])


@pytest.mark.slow
def test_measured_filter_shows_its_order_and_band(tmp_path):
    path = shared_file("measured/filters/1900mea.s2p")
    done = run_cli("extract", path, "-o", tmp_path)
    assert done.returncode == 0 and "Found order 6, centre 1.95" in done.stdout
    assert not cavitas.extract(cavitas.read_touchstone(path).network, 6, 1.95, 20, 2).succeeded


def test_extraction_names_what_the_data_lacks(four_pole):
    with pytest.raises(cavitas.InputError, match="no phase"):
        cavitas.extract(make_network(four_pole.f / 1e9, np.abs(four_pole.s)), 4, 11, 150)
    with pytest.raises(cavitas.InputError, match="no pass band with both its edges"):
        cavitas.extract(four_pole["11-11.8GHz"])


@pytest.mark.parametrize("filler", ["-200 0", "0 0"])
def test_transmission_alone_does_not_meet_a_return_loss(filler, filter_folder, tmp_path):
    response = cavitas.read_touchstone(filter_folder / "response.s2p").network
    rows = zip(response.f, response.s_db[:, 1, 0], response.s_deg[:, 1, 0], strict=True)
    text = "".join(f"{f} {filler} {level} {angle} {filler} {filler}\n" for f, level, angle in rows)
    (tmp_path / "a.s2p").write_text("# Hz S DB R 50\n" + text)
    done = run_cli("compare", filter_folder, tmp_path / "a.s2p", "-o", tmp_path / "out")
    assert done.returncode == 1 and "not fully judged" in done.stdout
    assert "return loss (S11, S22 not measured)" in done.stdout


def test_magnitudes_alone_leave_the_phase_not_judged(four_port_folder, tmp_path):
    part = cavitas.load_part(four_port_folder)
    response = cavitas.load_response(four_port_folder, part)
    scalar = make_network(response.f / 1e9, np.abs(response.s))
    found = cavitas.compare(part, response, scalar)
    assert [str(each) for each in found.not_judged] == ["phase error (the sweep has no phase)"]
    assert not found.verdict.missed and not found.faults
    cavitas.save_comparison(found, tmp_path)
    assert "has no phase" in (tmp_path / "report.html").read_text()


def compared(folder, layout, frequency, fit=(), known=True):
    part = cavitas.load_part(folder)
    data = on_a_bench(
        frequency, np.where(known, PlanarFem().solve(layout, frequency).network.s, np.nan)
    )
    return cavitas.compare(part, cavitas.load_response(folder, part), data, fit)


def test_the_dimension_that_is_off_is_named(filter_folder):
    layout = cavitas.load_part(filter_folder).layout.moved(
        [("cavity_2_length",), ("iris_4_opening",)], [0.04, -0.06]
    )
    found = compared(filter_folder, layout, np.linspace(10.7, 11.3, 333))
    errors = {fault.dimension: fault.error_um for fault in found.faults}
    assert (errors.pop("cavity_2_length"), errors.pop("iris_4_opening")) == pytest.approx(
        (40, -60), abs=3
    )
    assert max(map(abs, errors.values())) < 3
    assert found.faults[0].detuning_mhz == pytest.approx(-40e-3 / 19.4 * 11000 * 0.49, rel=0.1)
    assert not found.met


def test_four_port_with_unmeasured_pairs(four_port_folder, tmp_path):
    layout = cavitas.load_part(four_port_folder).layout.moved([("cavity_3_length",)], [-0.05])
    known = np.ones((4, 4), dtype=bool)
    known[[0, 2, 1, 3], [2, 0, 3, 1]] = False
    found = compared(four_port_folder, layout, np.linspace(10.6, 11.4, 201), known=known)
    assert (found.faults[0].dimension, found.faults[0].error_um) == (
        "cavity_3_length",
        pytest.approx(-50, abs=4),
    )
    assert "isolation_db" not in [figure.key for figure in found.figures]
    assert "isolation (S31, S42 not measured)" in str(found.verdict)
    cavitas.save_comparison(found, tmp_path)
    assert "nan" in (tmp_path / "measured.s4p").read_text()


def test_cutter_offset_and_conductivity_are_recovered(filter_folder, tmp_path):
    sizes, wide = cavitas.load_part(filter_folder).layout.dimensions, 0.04
    guide = replace(
        cavitas.load_part(filter_folder).layout.guide,
        width_mm=19.05 + wide,
        wall_mm=2 - wide,
        cutter_radius_mm=1 + wide / 2,
        conductivity_s_per_m=2e7,
    )
    openings, lengths = (
        [v + wide for n, v in sizes.items() if n.startswith(a) and n.endswith(b)]
        for a, b in (("iris", "opening"), ("cavity", "length"))
    )
    found = compared(
        filter_folder,
        inline_filter(guide, openings, lengths, 30),
        np.linspace(10.7, 11.3, 301),
        ["cutter_offset_mm", "conductivity_s_per_m"],
    )
    assert found.fit["cutter_offset_mm"].value == pytest.approx(0.02, abs=0.001)
    assert found.fit["conductivity_s_per_m"].value == pytest.approx(2e7, rel=0.05)
    cavitas.save_comparison(found, tmp_path)
    assert cavitas.load_spec(
        tmp_path / "corrected.toml"
    ).waveguide.cutter_offset_mm == pytest.approx(0.02, abs=0.001)


@pytest.mark.slow
def test_larger_drill_is_recovered_from_another_solvers_response(tmp_path):
    spec = cavitas.load_spec(CASES / "filter_siw.toml")
    layout, target = mapped_start(spec)
    (tmp_path / "design.json").write_text(Part(spec, target.circuit, layout).to_text())
    cavitas.save_network(
        PlanarFem().solve(layout, np.linspace(10, 12, 201)).network, tmp_path / "response.s2p"
    )
    holes = np.column_stack([layout.vias.drilled_mm, np.full(len(layout.vias.vias), 1.05)])
    ports = [{**vars(port), "width_mm": port.width_mm - 0.06} for port in layout.ports]
    frequency = np.linspace(10.5, 11.7, 41)
    s = solve_board(holes, ports, frequency, **on_rolled_foil(2.94, 0.0012))
    cavitas.save_network(
        on_a_bench(frequency, s, noise=0.005, longest_ns=0.5), tmp_path / "dut.s2p"
    )
    done = run_cli(
        "compare",
        tmp_path,
        tmp_path / "dut.s2p",
        "-o",
        tmp_path / "out",
        "--fit",
        "via_diameter_mm",
    )
    assert done.returncode == 1, done.stderr
    fit = json.loads((tmp_path / "out" / "report.json").read_text())["fit"]["via_diameter_mm"]
    assert fit["value"] == pytest.approx(1.05, abs=0.003)
    assert 0 < fit["sigma"] < 0.003
    assert cavitas.load_spec(
        tmp_path / "out" / "corrected.toml"
    ).siw.via_diameter_mm == pytest.approx(1.05, abs=0.003)
    both = cavitas.compare(
        cavitas.load_part(tmp_path),
        read_network(tmp_path / "response.s2p"),
        read_network(tmp_path / "dut.s2p"),
        ["via_diameter_mm", "permittivity"],
    )
    assert "cannot be told apart" in both.warnings[0]
    assert both.fit["via_diameter_mm"].sigma > 3 * fit["sigma"]


@pytest.mark.parametrize(
    ("points", "rejection", "words"),
    [
        (201, [], "Spec met by the measured part."),
        (
            21,
            [],
            "not fully judged by the measured part: return loss (the sweep has steps of 30 MHz",
        ),
        (
            201,
            [{"frequency_ghz": 12.0, "level_db": 40.0}],
            "rejection margin (12 GHz is outside the sweep",
        ),
    ],
)
def test_compare_says_what_it_could_not_judge(points, rejection, words, filter_folder, tmp_path):
    folder = shutil.copytree(filter_folder, tmp_path / "design")
    stored = json.loads((folder / "design.json").read_text())
    stored["spec"]["response"]["rejection"] = rejection
    (folder / "design.json").write_text(json.dumps(stored))
    data = cavitas.simulate(cavitas.load_part(folder), "fem", 10.7, 11.3, points)
    cavitas.save_network(data, tmp_path / "dut.s2p")
    done = run_cli("compare", folder, tmp_path / "dut.s2p", "-o", tmp_path / "out")
    report, met = json.loads((tmp_path / "out" / "report.json").read_text()), "Spec met" in words
    assert (done.returncode, report["met"], not report["not_judged"]) == (1 - met, met, met)
    assert words in done.stdout and words in (tmp_path / "out" / "report.html").read_text()


def test_corrected_spec_gives_the_solver_the_fitted_permittivity():
    spec = case_spec("filter_siw", siw={"foil": "standard"})
    keys = spec.siw.keys_for(3.07, spec.roughness_um, 11.0)
    again = case_spec("filter_siw", siw={"foil": "standard", **keys})
    assert again.guide().permittivity == pytest.approx(3.07, abs=1e-4)
    assert again.siw.unknown_roughness(2.0) == 0
