"""Parts with transmission zeros, larger multiports and users' floor plans, solved from their STEP files."""

import tomllib

import numpy as np
import pytest
from conftest import CASES, case_spec
from independent import band_ghz, db, solve_folder, without_bends
from test_siw import assert_eight_port_meets_its_spec

import cavitas
from cavitas.geometry.cavity_model import load_cavities
from cavitas.pipeline.designs import mapped_start
from cavitas.synthesis.buildable import buildable

RIPPLE = np.cos(np.linspace(0, np.pi, 13))
slow = pytest.mark.slow


def exported(wanted, folder, ripple=RIPPLE):
    result = cavitas.design(wanted)
    assert result.met
    cavitas.save_design(result, folder)
    return solve_folder(
        folder, band_ghz(wanted.response.center_ghz, wanted.response.bandwidth_mhz, ripple)
    )


def assert_zeros(wanted, folder, paths, within_mhz):
    for zero in wanted.response.zeros_ghz:
        below, at, above = db(
            solve_folder(folder, zero + within_mhz * np.array([-1e-3, 0, 1e-3]))[:, *paths]
        )
        # A dip is nearer to the middle point than to either of the others.
        assert (at < np.minimum(below, above)).all()
        assert at.max() < -40


@pytest.mark.parametrize(
    "wanted",
    [
        case_spec("filter_extracted_pole"),
        pytest.param(case_spec("filter_doublet"), marks=slow),
        pytest.param(case_spec("custom_box"), marks=slow),
        pytest.param(case_spec("filter_folded"), marks=slow),
        pytest.param(case_spec("filter_doublet", response={"zeros_ghz": [10.8]}), marks=slow),
        pytest.param(
            case_spec(
                "filter_folded", response={"zeros_ghz": [10.87, 11.1]}, topology={"order": 6}
            ),
            marks=slow,
        ),
    ],
    ids=["extracted pole", "doublet", "custom", "folded", "low doublet", "sixth-order folded"],
)
def test_filter_with_zeros(wanted, tmp_path):
    s = exported(wanted, tmp_path)
    assert -db(s[:, [0, 1], [0, 1]]).max() > wanted.response.return_loss_db - 1.5
    assert_zeros(wanted, tmp_path, ([1], [0]), 0.06 * wanted.response.bandwidth_mhz)


@slow
@pytest.mark.parametrize("case", ["four_port_extracted_pole", "four_port_doublet"])
def test_four_port_with_a_zero(case, tmp_path):
    s = exported(case_spec(case), tmp_path)
    assert db(np.einsum("fii->fi", s)).max() < -22
    assert db(s[:, [2, 3], [0, 1]]).max() < -28
    # The spec has no limit on the split, but it must not be given up for the other figures.
    assert np.abs(db(s[:, 1, 0] / s[:, 3, 0])).max() < 1
    assert np.abs(np.angle(s[:, 1, 0] / s[:, 3, 0], deg=True)).max() < 10
    assert_zeros(case_spec(case), tmp_path, ([1, 3, 1, 3], [0, 0, 2, 2]), 10)


@pytest.mark.slow
def test_fourth_order_four_port_with_an_unequal_split(tmp_path):
    s = exported(case_spec("four_port_unequal"), tmp_path, RIPPLE[::2])
    assert db(np.einsum("fii->fi", s)).max() < -21
    assert db(s[:, 1, 0] / s[:, 3, 0]) == pytest.approx(3.01, abs=0.31)


@slow
def test_eight_port_in_metal(tmp_path):
    assert_eight_port_meets_its_spec(exported(case_spec("eight_port"), tmp_path))


@slow
def test_eight_port_with_top_feeds():
    result = cavitas.design(case_spec("eight_port_top_wall"))
    assert (result.met, result.verdict.basis, result.judged_by) == (True, "", "3D FEM")
    assert 0 < result.fem_error.magnitude < 0.02
    assert [port.normal[2] for port in result.part.layout.ports] == [0, 1, 0, 0, 0, 0, 1, 1]
    assert_eight_port_meets_its_spec(
        result.response.s[result.target.in_band(result.response.f / 1e9)]
    )


@slow
def test_divider_with_eight_outputs(tmp_path):
    result = cavitas.design(case_spec("divider_8"))
    assert result.met
    cavitas.save_design(result, tmp_path / "out")
    band = result.response[result.target.in_band(result.response.f / 1e9)]
    stated = band[:: len(band) // 8]
    s = solve_folder(without_bends(tmp_path / "out", tmp_path / "flat"), stated.f / 1e9)
    # Each of two bends may reflect −36 dB.
    assert np.abs(np.abs(s) - np.abs(stated.s)).max() < 0.03
    assert db(np.einsum("fii->fi", s)).max() < -20
    assert np.ptp(db(s[:, 1:9, 0]), axis=1).max() < 0.5


@pytest.mark.parametrize("case", ["four_port_extracted_pole", "four_port_doublet"])
def test_buildable_circuit_keeps_the_response(case):
    circuit = cavitas.synthesize(case_spec(case))
    built = buildable(circuit)
    assert all(built.resonant[4:])
    assert np.abs(built.scattering(RIPPLE)) == pytest.approx(
        np.abs(circuit.scattering(RIPPLE)), abs=0.01
    )


@pytest.mark.parametrize(
    "wanted",
    [
        *(
            case_spec("four_port_side_wall", topology={"negative": pair})
            for pair in ("1-2", "1-4", "3-4")
        ),
        case_spec("four_port_doublet"),
        case_spec("four_port_extracted_pole"),
        case_spec("filter_folded", response={"zeros_ghz": [11.1, 11.15]}),
        case_spec("filter_folded", response={"zeros_ghz": [10.87, 11.1]}, topology={"order": 5}),
        case_spec("eight_port"),
        case_spec("custom_box"),
    ],
    ids=range(9),
)
def test_floor_plan_gives_every_loop_the_sign_of_the_circuit(wanted):
    layout, target = mapped_start(wanted)
    made, omega = load_cavities(layout, target.built.band).circuit(), np.linspace(-3, 3, 31)
    assert np.abs(made.scattering(omega)) == pytest.approx(
        np.abs(target.built.with_q({}).scattering(omega)), abs=0.05
    )


def plan_with(name, /, **changes):
    plan = tomllib.loads((CASES / "custom_box.toml").read_text())["custom"]["plan"]
    return case_spec(
        "custom_box",
        custom={"plan": [{**p, **(changes if p["name"] == name else {})} for p in plan]},
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: plan_with("d", mode=[1, 1], size_mm=[27, 15]), "opposite sign"),
        (lambda: plan_with("out", center_mm=[0, 10]), "feed 2 would overlap|feed 2 and"),
        (lambda: plan_with("out", name="in"), "each node and port once"),
        (
            lambda: case_spec("filter_folded", topology={"section": "transversal"}),
            "cannot be laid out",
        ),
        (lambda: case_spec("divider_8", topology={"outputs": 16, "order": 8}), "order 11"),
    ],
    ids=range(5),
)
def test_part_that_cannot_be_laid_out_is_refused(make, cause):
    with pytest.raises(cavitas.InputError, match=cause):
        mapped_start(make())
