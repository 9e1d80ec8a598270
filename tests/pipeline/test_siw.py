"""SIW parts, judged by reading their fab files with another parser and solving what is read."""

import json
import re
import warnings

import numpy as np
import pytest
import shapely
from conftest import CASES, case_spec, read_network, run_cli, siw_filter
from gerbonara import ExcellonFile, GerberFile
from independent import band_ghz, db, half_power_mhz, on_rolled_foil, solve_board
from netgen import occ
from whole_board import solve_whole_board

import cavitas
from cavitas.core.networks import make_network
from cavitas.em_runner.fdtd.process import PYTHON_VARIABLE
from cavitas.em_runner.fdtd.transition import solve_transition
from cavitas.technologies.board import oversize_warning
from cavitas.technologies.launch import design_launch

RIPPLE = np.cos(np.linspace(0, np.pi, 13))
DUROID = on_rolled_foil(2.94, 0.0012)


@pytest.fixture(scope="module")
def board(openems, tmp_path_factory):
    folder = tmp_path_factory.mktemp("siw")
    done = run_cli("design", CASES / "filter_siw.toml", "-o", folder, fresh=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "Spec met at the SIW ports, without the tapers" in done.stdout
    return folder


def drills(folder, oversize=0.1):
    """The holes as an ordinary fab drills them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SyntaxWarning)
        holes = ExcellonFile.open(folder / "gerber" / "vias.drl").objects
    assert {str(hole.unit) for hole in holes} == {"mm"}
    return np.array([(hole.x, hole.y, hole.tool.diameter + oversize) for hole in holes])


def layer(folder, name):
    gerber = GerberFile.open(folder / "gerber" / f"{name}.gbr")
    return gerber, shapely.union_all([shapely.Polygon(region.outline) for region in gerber.objects])


def ports_of(folder):
    return json.loads((folder / "report.json").read_text())["ports"]


def test_drilled_filter_meets_its_spec(board):
    s = solve_board(drills(board), ports_of(board), band_ghz(11, 400, RIPPLE), **DUROID)
    assert db(s[:, [0, 1], [0, 1]]).max() < -19
    assert db(s[6, 1, 0]) > -2


def test_limit_that_poor_tapers_spoil_is_warned_of(monkeypatch, tmp_path):
    """Tapers from closed forms reflect too much for a match of 30 dB."""
    monkeypatch.setenv(PYTHON_VARIABLE, str(tmp_path / "none"))
    response = {"return_loss_db": 38, "bandwidth_mhz": 600}
    changes = {"response": response, "topology": {"order": 2}, "accept": {"return_loss_db": 30}}
    result = cavitas.design(case_spec("filter_siw", **changes), advise=False)
    cascade = result.at_connectors
    inside = np.abs(cavitas.Band(11, 600).omega(cascade.f / 1e9)) < 1.001
    pattern = r"with its tapers, the board has return loss (\S+) dB \(needs ≥ 30 dB"
    (warned,) = re.findall(pattern, " ".join(result.warnings))
    assert float(warned) == pytest.approx(-db(cascade.s[inside][:, [0, 1], [0, 1]]).max(), abs=0.1)


def test_board_has_its_compliance_sheet(board):
    assert (board / "compliance.pdf").stat().st_size > 10_000


def test_gerbers_hold_the_vias_and_carry_lines_to_the_edge(board):
    holes, report = drills(board), json.loads((board / "report.json").read_text())
    (top_file, top), (_, bottom), (mask_file, mask) = (
        layer(board, n) for n in ("copper_top", "copper_bottom", "mask_top")
    )
    assert top_file.file_attrs[".FileFunction"] == ("Copper", "L1", "Top")
    assert mask_file.file_attrs[".FilePolarity"] == ("Negative",)
    rings = shapely.buffer(shapely.points(holes[:, :2]), holes[:, 2] / 2 + 0.19)
    assert shapely.contains(top, rings).all() and bottom.contains(top.buffer(-1e-3))
    profile = GerberFile.open(board / "gerber" / "outline.gbr").objects
    outline = shapely.Polygon([(line.x1, line.y1) for line in profile])
    near_edge = shapely.get_parts(top - outline.buffer(-1, join_style="mitre"))
    lands = [piece for piece in near_edge if abs(piece.centroid.y) > 1]
    assert [abs(piece.centroid.y) for piece in lands] == pytest.approx([4.8] * 4, abs=0.1)
    near_edge = [piece for piece in near_edge if piece not in lands]
    # Hammerstad's 50 Ω line on this substrate is 1.29 mm wide, less a little for 35 µm of copper.
    assert [piece.bounds[3] - piece.bounds[1] for piece in near_edge] == pytest.approx(
        [1.27] * 2, abs=0.03
    )
    assert shapely.contains(mask, near_edge + lands).all()
    assert len(GerberFile.open(board / "gerber" / "legend_top.gbr").objects) > 10
    assert (
        "0.9 mm.\n  That is the FINISHED size. The tool must be 1 mm"
        in (board / "gerber" / "fab_note.txt").read_text()
    )
    assert report["connectors"]["taper_return_loss_db"] >= 33
    assert report["connectors"]["figures"]["return_loss_db"]["value"] > 19
    assert not any("with its tapers" in each for each in report["warnings"])


def test_field_solid_has_a_hole_for_each_via_between_the_ports(board):
    (solid,) = occ.OCCGeometry(str(board / "cavity.step")).shape.solids
    first, last = (port["center_mm"][0] for port in ports_of(board))
    holes = drills(board)
    low, high = solid.bounding_box
    inside = ((holes[:, 0] > first) & (holes[:, 0] < last)).sum()
    assert solid.mass / 0.508 == pytest.approx(
        (last - first) * (high.y - low.y) - inside * np.pi / 4, rel=1e-4
    )


@pytest.mark.parametrize("oversize", [None, 0.1])
def test_exported_drill_file_simulates_like_the_design(board, oversize, tmp_path):
    tables = {"siw": {"substrate": "RT/duroid 6002", "height_mm": 0.508, "foil": "rolled"}}
    drill = board / "gerber" / "vias.drl"
    if oversize:
        tables["process"] = {"drill_oversize_mm": oversize}
    else:
        text = drill.read_text()
        (drill := tmp_path / "vias.drl").write_text(text.replace("T01C0.900", "T01C1.000"))
    tables["geometry"] = {"vias": str(drill), "ports": ports_of(board)}
    own, designed = (
        cavitas.simulate(source, start_ghz=10.7, stop_ghz=11.3, points=7)
        for source in (cavitas.parse_spec(tables), cavitas.load_part(board))
    )
    assert own.s == pytest.approx(designed.s, abs=3e-3)


@pytest.mark.slow
def test_taper_holds_on_a_finer_grid(board):
    part = cavitas.load_part(board)
    launch = design_launch(part.layout.guide, part.circuit.band)
    s = solve_transition(
        part.layout.guide, launch.taper, 11, band_ghz(11, 400, RIPPLE), fineness=1.5
    )
    assert db(s[:, 1, 1]).max() < -25
    assert db(s[:, 1, 0]).min() > -0.1


def test_without_openems_the_taper_comes_from_closed_forms(monkeypatch, tmp_path):
    monkeypatch.setenv(PYTHON_VARIABLE, str(tmp_path / "none"))
    launch = design_launch(case_spec("filter_siw").guide(), cavitas.Band(11, 400))
    assert (launch.runs, len(launch.warnings)) == (0, 1)
    # Deslandes (2010) puts the mouth at about 0.4 of the guide's width on a thin substrate.
    assert 0.25 < launch.taper.mouth_width_mm / 11.5 < 0.5


@pytest.mark.slow
def test_whole_board_in_3d_is_the_cascade_of_its_report(board):
    cascade = read_network(board / "connectors.s2p")["10.5-11.5GHz"]
    guide, frequency = cavitas.load_part(board).layout.guide, cascade.f / 1e9
    copper = max(layer(board, "copper_top")[1].geoms, key=lambda piece: piece.area)
    s = solve_whole_board(guide, drills(board), copper, frequency)
    whole, inside = make_network(frequency, s), np.abs(frequency - 11) < 0.2
    change = np.abs(np.abs(s) - np.abs(cascade.s))
    print(half_power_mhz(whole), half_power_mhz(cascade), change[inside].max(axis=0), change.max())
    print(db(s[inside]).max(axis=0), db(cascade.s[inside]).max(axis=0))
    assert half_power_mhz(whole) == pytest.approx(half_power_mhz(cascade), abs=4)
    assert change.max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("center", [5, 28])
def test_filters_in_other_bands(center, tmp_path):
    other = siw_filter(center)
    cavitas.save_design(cavitas.design(other), tmp_path)
    materials = on_rolled_foil(*other.siw.material, other.siw.height_mm)
    materials["permittivity"] *= other.guide().permittivity / materials["permittivity"].real
    frequency = band_ghz(center, other.response.bandwidth_mhz, RIPPLE)
    s = solve_board(drills(tmp_path), ports_of(tmp_path), frequency, **materials)
    assert db(s[:, [0, 1], [0, 1]]).max() < -19


def assert_eight_port_meets_its_spec(s):
    assert db(np.einsum("fii->fi", s)).max() < -20
    assert db(s[:, [1, 6, 7, 6, 7, 3, 5], [0, 0, 0, 1, 1, 2, 4]]).max() < -25
    for paths in (
        s[:, 2:6, 0],
        s[:, 2:6, 1] * [-1, -1, 1, 1],
        s[:, 2:4, 6] * [1, -1],
        s[:, 4:6, 7] * [1, -1],
    ):
        ratios = paths[:, :, None] / paths[:, None]
        assert db(ratios).max() < 0.5
        assert np.angle(ratios, deg=True).max() < 5


@pytest.mark.slow
def test_drilled_eight_port_meets_its_spec(tmp_path):
    result = cavitas.design(case_spec("eight_port_siw"))
    stages = [step.stage for step in result.history]
    # Vias change the circuit to first order, which a full step or two take back.
    assert stages[stages.index("transfer") :].count("space mapping") <= 2
    cavitas.save_design(result, tmp_path)
    frequency = band_ghz(11, 400, RIPPLE[::2])
    assert_eight_port_meets_its_spec(
        solve_board(drills(tmp_path), ports_of(tmp_path), frequency, **DUROID)
    )


@pytest.mark.slow
def test_data_sheet_is_met_by_the_holes_that_the_fab_drills(openems, tmp_path):
    done = run_cli("design", CASES / "filter_siw_data_sheet.toml", "-o", tmp_path)
    assert "Spec met at the SIW ports and at the connectors" in done.stdout
    holes, ports = drills(tmp_path, oversize=0), ports_of(tmp_path)
    assert holes[:, 2] == pytest.approx(0.4)
    frequency, material = np.append(17.55 + 0.25 * RIPPLE, [16.4, 18.9]), on_rolled_foil(3.0, 0.001)
    s = solve_board(holes + np.array([0, 0, 0.1]), ports, frequency, **material)
    assert db(s[:-2, [0, 1], [0, 1]]).max() < -15 and db(s[:-2, 1, 0]).min() > -2
    assert db(s[-2:, 1, 0]).max() < -30


def test_warning_has_the_shift_of_a_drill_that_is_a_tenth_larger(board):
    part = cavitas.load_part(board)
    target = cavitas.target_of(part.spec, part.circuit, part.layout.guide.usable_ghz)
    note = oversize_warning(part.layout, target, cavitas.load_response(board, part))
    shift, match = map(float, re.search(r"by (\S+) MHz and has (\S+) dB", note).groups())
    # The same part with that drill, solved in steps of 5 MHz: 125 MHz, and 1.1 dB.
    assert (shift, match) == (pytest.approx(125, abs=6), pytest.approx(1.1, abs=0.4))


@pytest.mark.slow
def test_without_the_oversize_tool_sizes_are_ordered_with_a_warning(monkeypatch, tmp_path):
    monkeypatch.setenv(PYTHON_VARIABLE, str(tmp_path / "none"))
    spec = case_spec("filter_siw", siw={"trl": True}).model_copy(update={"process": None})
    cavitas.save_design(result := cavitas.design(spec), tmp_path)
    assert "set process.drill_oversize_mm" in result.warnings[-1]
    assert set(drills(tmp_path, 0)[:, 2]) == {1.0}
    assert "TOOL sizes" in (tmp_path / "gerber" / "fab_note.txt").read_text()
    assert {"fab.zip", "trl.zip"} < {*json.loads((tmp_path / "report.json").read_text())["files"]}
