"""The 3D FEM of any solid, against theory, the planar FEM and the parts that cavitas exports."""

import json

import numpy as np
import pytest
from conftest import read_network, run_cli
from netgen import occ
from own_parts import ends, guide_solid, ports, round_hole_solid, solid_spec
from scipy.special import jn_zeros

import cavitas
from cavitas.core.networks import frequencies_ghz
from cavitas.em_runner.fem.solid import SolidFem
from cavitas.pipeline.studies.given_parts import solve_given

C, COPPER = 299.792458, {"metal": "copper"}
SMALL = SolidFem(matrix_entries=0)


def air(folder, solid, planes):
    return cavitas.read_shape(solid_spec(folder, solid, planes, waveguide=COPPER)).drawing


def test_a_plain_guide_at_any_angle_has_the_phase_and_the_loss_of_theory(tmp_path):
    turned = guide_solid(0, 30).Rotate(occ.Axis((0, 0, 0), occ.X), 30)
    along = np.array([0, -0.5, np.sqrt(0.75)])
    solid = air(tmp_path, turned, [(0, 0, 0, *-along), (*30 * along, *along)])
    frequency = np.array([10.0, 12.5, 15.0])
    s = SolidFem().solve(solid, frequency).network.s
    squared = (C / 38.1 / frequency) ** 2
    beta = 2 * np.pi * frequency / C * np.sqrt(1 - squared)
    resistance = np.sqrt(np.pi * 1e9 * frequency * 4e-7 * np.pi / 5.8e7)
    alpha = resistance / 376.73 / 9.525 * (1 + squared) / np.sqrt(1 - squared)
    assert s[:, 1, 0] == pytest.approx(np.exp(-30j * beta), abs=2e-3)
    assert 1 - (abs(s[:, :, 0]) ** 2).sum(1) == pytest.approx(60 * alpha, rel=0.02)


def test_a_step_in_height_with_ports_of_two_sizes_has_its_published_value(tmp_path):
    low = occ.Box((-11.43, -5.08, 0), (11.43, 0, 12))
    solid = air(
        tmp_path,
        guide_solid(-12, 0, 22.86, 10.16) + low,
        [ends(-12, 12)[0], (0, -2.54, 12, 0, 0, 1)],
    )
    found = SMALL.solve(solid.lossless(), np.array([10.0, 11.0]))
    error = abs(abs(found.network.s[0, 0, 0]) - 0.362419)
    assert error < min(1e-3, found.mesh_error.magnitude)


@pytest.mark.slow
def test_a_round_cavity_behind_a_slot_resonates_as_theory_says(tmp_path):
    """TM010. A narrow slot lowers it a little, and the Q is that of its walls."""
    radius, height = 10.0, 9.525
    cavity = occ.Cylinder((0, -height / 2, radius + 1), occ.Y, r=radius, h=height)
    solid = air(
        tmp_path, guide_solid(-10, 0) + guide_solid(0, 2, 3.0, 1.5) + cavity, ends(-10, 0)[:1]
    )
    ideal = C * jn_zeros(0, 1)[0] / (2 * np.pi * radius)
    frequency = ideal + np.linspace(-0.03, 0.01, 801)
    found = SMALL.solve(solid, frequency)
    absorbed = 1 - abs(found.network.s[:, 0, 0]) ** 2
    absorbed -= absorbed.min()
    peak, width = frequency[absorbed.argmax()], np.ptp(frequency[absorbed > absorbed.max() / 2])
    skin = 1e3 / np.sqrt(np.pi * 1e9 * ideal * 4e-7 * np.pi * 5.8e7)
    assert -0.01 < peak - ideal < 0
    assert peak / width == pytest.approx(radius * height / (radius + height) / skin, rel=0.06)


@pytest.mark.slow
def test_the_command_gives_the_mesh_error_and_both_pictures(tmp_path):
    """The hole's susceptance is Bethe's, with the decay of TE11 through the wall."""
    solid_spec(tmp_path, round_hole_solid(4.0, 0.5), ends(-12, 12))
    planes = ", ".join(
        f"{{ center_mm = {p['center_mm']}, normal = {p['normal']} }}" for p in ports(*ends(-12, 12))
    )
    (tmp_path / "hole.toml").write_text(f'[geometry]\nsolid = "air.step"\nports = [{planes}]\n')
    sweep = "--start-ghz", 10, "--stop-ghz", 11, "--points", 21
    done = run_cli("simulate", "hole.toml", "-o", "hole.s2p", *sweep, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "3D FEM" in done.stdout
    assert "The mesh error is about" in (tmp_path / "hole.s2p").read_text()
    assert {"hole_shape.png", "hole_field.png"} <= {each.name for each in tmp_path.iterdir()}
    beta = 2 * np.pi * np.sqrt(1 / (C / 10) ** 2 - 1 / 38.1**2)
    thin = 4 * beta * (4.0**3 / 6) / (19.05 * 9.525)
    through = abs(read_network(tmp_path / "hole.s2p").s[0, 1, 0])
    assert 0.8 < through / (thin * np.exp(-1.841 / 2 * 0.5)) < 1.0


def read_back(folder):
    """A design's cavity.step with the walls of its report, and its response."""
    report, part = json.loads((folder / "report.json").read_text()), cavitas.load_part(folder)
    keys = "center_mm", "normal", "e_direction"
    geometry = {"solid": "cavity.step", "ports": [{k: p[k] for k in keys} for p in report["ports"]]}
    walls = {"conductivity_s_per_m": report["finish"]["conductivity_s_per_m"]}
    tables = {"geometry": geometry, "waveguide": walls}
    tables["process"] = {"roughness_um": report["finish"]["roughness_um"]}
    reading = cavitas.read_shape(cavitas.parse_spec(tables, str(folder / "back.toml")))
    return reading.drawing, cavitas.load_response(folder, part)[::10]


@pytest.mark.parametrize("name", ["filter_folder", "four_port_folder"])
def test_an_exported_cavity_reads_back_to_its_response(name, request):
    solid, own = read_back(request.getfixturevalue(name))
    found = solve_given(solid, "fem", frequencies_ghz(own))
    assert "prism in the H plane" in found.solved_by
    assert found.network.s == pytest.approx(own.s, abs=2e-4)


@pytest.mark.slow
def test_a_filter_in_3d_is_within_its_mesh_error_of_the_planar_fem(filter_folder):
    solid, own = read_back(filter_folder)
    found = SolidFem().solve(solid, frequencies_ghz(own))
    assert abs(found.network.s - own.s).max() < min(found.mesh_error.magnitude, 0.1)


def test_openems_checks_a_solid_that_is_a_prism(openems, tmp_path):
    iris = guide_solid(-15, -1) + guide_solid(-1, 1, 11) + guide_solid(1, 15)
    spec = solid_spec(tmp_path, iris, ends(-15, 15), waveguide=COPPER)
    by_fem, by_fdtd = (cavitas.simulate(spec, each, 11, 13, 5).s for each in ("fem", "openems"))
    assert by_fdtd == pytest.approx(by_fem, abs=0.01)
