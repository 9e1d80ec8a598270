"""Parts that fit a box, with their ports at given places."""

import json

import numpy as np
import pytest
from bolting import (
    assert_every_lid_screw_can_be_reached,
    assert_every_port_can_be_bolted,
    shared,
    solid,
)
from built_parts import frequencies, misses
from conftest import CASES, case_spec, run_cli
from independent import db, solve_folder
from independent_3d import ExportedAir

import cavitas
from cavitas.export.milling.hardware import build_housing

ALUMINIUM_G_PER_MM3 = 2.7e-3
WR90 = {"size": "WR90", "metal": "6061-T6"}
FOUR_PORT = {"passband_ghz": [9.95, 10.05], "topology": {"kind": "four_port"}}


def sheet(ports=None, topology=None, waveguide=WR90, **limits):
    tables = {"requirements": {"passband_ghz": [9.85, 10.15], "return_loss_db": 20, **limits}}
    tables |= {"waveguide": waveguide, "topology": topology or {}}
    return cavitas.parse_spec(tables | ({"ports": ports} if ports else {}))


def checked_metal(folder):
    """The corners and the volume of the exported metal, which holds the air and can be bolted together."""
    report, layout = (
        json.loads((folder / "report.json").read_text()),
        cavitas.load_part(folder).layout,
    )
    body, lid, air = (solid(folder / f"{name}.step") for name in ("body", "lid", "cavity"))
    assert max(shared(air, body), shared(air, lid)) < 1e-3
    mates = assert_every_port_can_be_bolted(folder, report["ports"], layout.guide.flange)
    assert_every_lid_screw_can_be_reached(folder, build_housing(layout), layout.joint_mm, mates)
    points = np.array([(v.p.x, v.p.y, v.p.z) for each in (body, lid) for v in each.vertices])
    corners, volume = np.array([points.min(axis=0), points.max(axis=0)]), body.mass + lid.mass
    assert report["size_mm"] == pytest.approx(np.ptp(corners, axis=0), abs=0.002)
    assert report["mass_g"] == pytest.approx(ALUMINIUM_G_PER_MM3 * volume, rel=0.005)
    return report, corners, volume


def designed(case, folder):
    assert run_cli("design", CASES / f"{case}.toml", "-o", folder).returncode == 0
    report, corners, volume = checked_metal(folder)
    spec = case_spec(case)
    if box := spec.requirements and spec.requirements.max_size_mm:
        assert all(np.ptp(corners, axis=0) <= box)
    assert_at_their_places(spec, report, corners)
    return spec, report, volume


def assert_at_their_places(spec, report, corners):
    for written in spec.ports or ():
        port = report["ports"][written.number - 1]
        assert port["normal"][2] == {"lid": 1, "floor": -1}[written.face]
        assert (port["center_mm"] - corners.mean(axis=0))[:2] == pytest.approx(
            written.at_mm, abs=0.005
        )


@pytest.fixture(scope="module")
def placed_folder(tmp_path_factory):
    ports = [
        {"number": 1, "face": "lid", "at_mm": [-20, 10]},
        {"number": 2, "face": "floor", "at_mm": [22, -8]},
    ]
    spec = sheet(ports, {"order": 3}, max_size_mm=[125, 105, 30], max_mass_g=600)
    result, folder = cavitas.design(spec), tmp_path_factory.mktemp("placed") / "out"
    assert result.met and result.judged_by == "3D FEM"
    cavitas.save_design(result, folder)
    return folder


def test_exported_metal_has_its_size_and_its_ports(placed_folder):
    report, corners, _ = checked_metal(placed_folder)
    assert_at_their_places(cavitas.load_part(placed_folder).spec, report, corners)
    figures = report["figures"]
    assert [figures[f"size_{axis}_mm"]["value"] for axis in "xyz"] == pytest.approx(
        report["size_mm"]
    )
    assert figures["mass_g"]["limit"] == 600 and figures["port_place_error_mm"]["value"] < 0.005


def test_stored_part_with_bends_serves_the_other_commands(placed_folder, tmp_path):
    part = cavitas.load_part(placed_folder)
    response = cavitas.load_response(placed_folder, part)
    assert cavitas.compare(part, response, response).met
    assert run_cli("tolerance", placed_folder, "-o", tmp_path, "--samples", 200).returncode == 0
    assert "bend" in (tmp_path / "report.json").read_text()


@pytest.mark.slow
def test_bends_in_another_solver_and_in_openems(placed_folder, openems):
    part = cavitas.load_part(placed_folder)
    stated = cavitas.load_response(placed_folder, part)
    air = ExportedAir(placed_folder, 7.0, layers=2, mirrored=False)
    for at in (9.85, 10.0, 10.15):
        own = stated[int(np.abs(stated.f / 1e9 - at).argmin())]
        assert np.abs(np.abs(air.te10(own.f[0] / 1e9)) - np.abs(own.s[0])).max() < 0.02
    fdtd = cavitas.simulate(part, start_ghz=9.85, stop_ghz=10.15, points=21, solver="openems")
    fem = cavitas.simulate(part, start_ghz=9.85, stop_ghz=10.15, points=21)
    assert np.abs(np.abs(fdtd.s) - np.abs(fem.s)).max() < 0.05


@pytest.mark.slow
def test_folded_filter_meets_its_sheet_in_another_solver(tmp_path):
    spec, report, _ = designed("folded_filter", tmp_path)
    passing, stopping = (
        solve_folder(tmp_path, grid, 2.5e7, 0.4) for grid in frequencies(spec, 0, 15)
    )
    assert not misses(spec, passing, [stopping])
    # In line it takes 10 cavities. A coupling across the fold saves some.
    layout = cavitas.load_part(tmp_path).layout
    assert len(layout.cavities) < 10 and len(layout.openings) > len(layout.cavities) + 1
    assert report["yield"] > 0.9


def test_plain_fold_without_a_stop_band():
    result = cavitas.design(sheet(topology={"order": 7}, max_size_mm=[125, 110, 45]))
    assert result.met and {each.axis for each in result.part.layout.openings} == {0, 1}


def test_mass_is_judged_and_its_remedy_is_met():
    result = cavitas.design(sheet(topology={"order": 2}, max_mass_g=50))
    assert [each.key for each in result.verdict.missed] == ["mass_g"]
    (change,) = result.remedies[0].changes
    assert change.key == "max_mass_g" and result.mass_g <= change.value < 1.05 * result.mass_g


def test_part_that_cannot_be_folded_is_judged_either_way_round():
    posts = {"size": "WR90", "coupling": "post"}
    fits, too_short = (
        cavitas.design(sheet(None, {"order": 3}, posts, max_size_mm=[50, length, 50]), advise=False)
        for length in (200, 80)
    )
    assert fits.met
    assert [each.key for each in too_short.verdict.missed] == ["size_y_mm"]


@pytest.mark.slow
def test_four_port_with_one_output_in_the_floor_keeps_its_phases():
    spec = case_spec("four_port_data_sheet").written_tables() | {
        "ports": [{"number": 2, "face": "floor"}]
    }
    spec["requirements"]["phase_deg"] = 6
    result = cavitas.design(cavitas.parse_spec(spec), advise=False)
    assert result.met and [port.normal[2] for port in result.part.layout.ports] == [0, -1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_size_mm": [100, 50]}, "max_size_mm"),
        ({"max_mass_g": 0}, "max_mass_g"),
        ({"max_size_mm": [40, 40, 45], "topology": {"order": 6}}, "the least box that would do is"),
        ({"max_size_mm": [40, 40, 45], **FOUR_PORT}, "cannot be folded"),
        ({"ports": [{"number": 1, "face": "roof"}]}, "ports.face"),
        ({"ports": [{"number": 1, "face": "side", "at_mm": [0, 0]}]}, "ports.at_mm"),
        ({"ports": [{"number": 3, "face": "lid"}]}, "no port 3"),
        ({"ports": [{"number": 2, "face": "lid", "size": "WR112"}]}, "a guide of their own"),
        ({"ports": [{"number": 1, "at_mm": [0, 0]}], **FOUR_PORT}, "only the face"),
        ({"ports": [{"number": 1, "face": "lid"}], "topology": {"kind": "hybrid"}}, "hybrid"),
        (
            {
                "ports": [{"number": 1, "face": "lid"}],
                "waveguide": {"size": "WR90", "coupling": "post"},
            },
            "post",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(cavitas.InputError, match=message):
        cavitas.design(sheet(**changes))


@pytest.mark.slow
def test_filter_has_little_metal(data_sheet_folder):
    assert checked_metal(data_sheet_folder)[2] < 100e3


@pytest.mark.slow
def test_four_port_has_little_metal(tmp_path):
    assert designed("four_port_data_sheet", tmp_path)[2] < 200e3


@pytest.mark.slow
def test_divider_is_small_and_light(tmp_path):
    _, report, _ = designed("divider_8", tmp_path)
    assert np.prod(report["size_mm"][:2]) < 504 * 353 / 2 and report["mass_g"] < 16e3 / 3
    assert not any("clamp" in each for each in report["warnings"])


@pytest.mark.slow
def test_c_band_filter_meets_its_sheet_in_another_solver(tmp_path):
    spec, *_ = designed("c_band_5g", tmp_path)
    passing, *stopping = (
        solve_folder(tmp_path, grid, 2.5e7, 0.8) for grid in frequencies(spec, 23.6, 41)
    )
    assert not misses(spec, passing, stopping, hot=1.056)


@pytest.mark.slow
def test_radio_diplexer_meets_its_sheet_in_another_solver(tmp_path):
    _, report, _ = designed("radio_diplexer", tmp_path)
    assert report["yield"] > 0.9
    air = ExportedAir(tmp_path, 4.0, layers=2, mirrored=False)
    for own, other, band in ((1, 2, (22.0, 22.3)), (2, 1, (23.008, 23.308))):
        for s in (db(air.te10(at)) for at in band):
            assert max(s[0, 0], s[own, own]) < -16 and s[own, 0] > -1.3
            assert max(s[other, 0], s[other, own]) < -65
