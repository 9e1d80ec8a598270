import json

import numpy as np
import pytest
from conftest import CASES, run_cli
from independent import band_ghz, db

import cavitas
from cavitas import Tolerances
from cavitas.calibration.objectives.masks import tuning_frequencies
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.pipeline.assessment.assess import monte_carlo_of
from cavitas.pipeline.designs import mapped_start
from cavitas.pipeline.part import Part


def study(folder, **given):
    part = cavitas.load_part(folder)
    return cavitas.tolerance(part, cavitas.load_response(folder, part), Tolerances(**given))


@pytest.mark.parametrize(
    ("folder", "sigma_um", "count"),
    [
        ("filter_folder", 1.5, 20),
        pytest.param("filter_folder", 1.5, 200, marks=pytest.mark.slow),
        pytest.param("four_port_folder", 4, 200, marks=pytest.mark.slow),
    ],
)
def test_model_agrees_with_full_solves(folder, sigma_um, count, request):
    folder = request.getfixturevalue(folder)
    part, found = cavitas.load_part(folder), study(folder, sigma_um=sigma_um, samples=2000)
    layout, names, target = part.layout, list(part.layout.dimensions), found.target
    samples = np.random.default_rng(5).normal(0, sigma_um / 1e3, (count, len(names)))
    response, errors = cavitas.load_response(folder, part), ManufacturingErrors(sigma_um / 1e3)
    modelled = monte_carlo_of(part, target, response, errors, PlanarFem()).at(
        1e3 * samples / sigma_um
    )
    met, matches = ~modelled.missing(), modelled.values("return_loss_db")
    frequency = tuning_frequencies(target, guard=0)
    solved = [
        target.judge(PlanarFem().solve(layout.moved([(n,) for n in names], row), frequency).network)
        for row in samples
    ]
    assert matches == pytest.approx([figures[0].value for figures in solved], abs=0.15)
    full = np.mean([all(figure.met for figure in figures) for figures in solved])
    assert 0.05 < full < 0.99
    assert met.mean() == pytest.approx(full, abs=0.051)
    # The study draws other samples, so it agrees only within three standard errors of these.
    assert found.yield_ == pytest.approx(
        full, abs=3 * np.sqrt(found.yield_ * (1 - found.yield_) / count)
    )


@pytest.mark.slow
def test_command_reports_yield_drift_and_power(filter_folder, tmp_path):
    assert run_cli("tolerance", filter_folder, "-o", tmp_path, "--sigma-um", 3).returncode == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["sensitivities"][0]["name"].startswith("cavity")
    assert report["drift_khz_per_k"] == pytest.approx(-23.6 * 11)
    assert report["temperature_range_k"][0] < -2 and report["temperature_range_k"][1] > 2
    assert study(
        filter_folder, sigma_um=report["sigma_um_for_wanted_yield"]
    ).yield_ == pytest.approx(0.9, abs=0.04)
    assert study(filter_folder, sigma_um=0, samples=10).yield_ == 1

    # A TE101 cavity stores ε·E²·V/8, and the circuit says how much that is for 1 W.
    circuit = cavitas.load_part(filter_folder).circuit
    joules = 4 * np.abs(circuit.node_voltages([-1.0, 1.0])[:, 2:]).max() ** 2 / (2 * np.pi * 150e6)
    field = np.sqrt(8 * joules / (8.854e-12 * 19.4e-3 * 19.05e-3 * 9.525e-3))
    assert report["peak_field_v_per_m_at_1_w"] == pytest.approx(field, rel=0.06)
    assert report["air_breakdown_power_w"] == pytest.approx((2.9e6 / field) ** 2, rel=0.12)


def test_permittivity_moves_a_board_by_half_its_share():
    spec = cavitas.load_spec(CASES / "filter_siw.toml")
    layout, target = mapped_start(spec)
    response = PlanarFem().solve(layout, np.linspace(10, 12, 201)).network
    found = cavitas.tolerance(
        Part(spec, target.circuit, layout), response, Tolerances(1, 10, 0.0294, samples=100)
    )
    shifts = {each.name: each.mhz_per_sigma for each in found.sensitivities}
    assert shifts["permittivity"] == pytest.approx(-55, rel=0.05)
    assert shifts["via_diameter_mm"] > 5


@pytest.mark.slow
def test_centring_raises_the_yield(filter_folder):
    result = cavitas.design(cavitas.load_spec(CASES / "filter.toml"), yield_sigma_um=3)
    assert result.met
    centered = cavitas.tolerance(result.part, result.response, Tolerances(3)).yield_
    assert centered > study(filter_folder, sigma_um=3).yield_ + 0.2
    assert (
        db(
            PlanarFem().solve(result.part.layout, band_ghz(11, 150, [-1, 0, 1])).network.s[:, 0, 0]
        ).max()
        < -26
    )


@pytest.mark.parametrize(
    "given", [{"sigma_um": -1}, {"sigma_um": 5000}, {"samples": 0}, {"drill_sigma_um": 5}]
)
def test_bad_tolerance_is_refused(given, filter_folder):
    with pytest.raises(cavitas.InputError, match=f"^`{next(iter(given))}`"):
        study(filter_folder, **given)
