"""The error of the 3D mesh: at round posts, in the check of screws, and in a 3D verdict."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import top_wall_reference

import cavitas
from cavitas.calibration.screws import check_3d
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry.plans.inline import inline_filter
from cavitas.kinds.starts.mapping import mapped_start

BAND = cavitas.Band(10.35, 300)


def post_filter(order):
    """With a screw in each cavity."""
    tables = {
        "response": {"center_ghz": 10.35, "bandwidth_mhz": 300, "return_loss_db": 20},
        "topology": {"order": order},
        "waveguide": {"size": "WR90", "coupling": "post"},
        "tuning": {"screws": "cavities"},
    }
    return mapped_start(cavitas.parse_spec(tables))[0]


@pytest.mark.parametrize(
    ("order", "within"), [(1, 0.004), pytest.param(3, 0.015, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_posts_in_3d_agree_with_the_planar_solve(order, within):
    """Without screws the field does not vary over the height, so the planar problem is exact."""
    layout = replace(post_filter(order), screws=())
    frequency = np.linspace(10.1, 10.7, 31)
    solid, planar = (
        solver.solve(layout, frequency).network.s for solver in (VolumeFem(), PlanarFem().finer())
    )
    assert np.abs(solid - planar).max() < within


@pytest.mark.parametrize(("mesh_mhz", "screws_mhz"), [(0.5, 0), (5, 0), (0, 5), (5, -10)])
def test_screws_are_blamed_only_for_their_own_shift(monkeypatch, mesh_mhz, screws_mhz):
    class Shifted:
        def solve(self, layout, frequency_ghz):
            shift_mhz = mesh_mhz + screws_mhz * bool(layout.screws)
            return PlanarFem().solve(layout, frequency_ghz - shift_mhz / 1e3)

    monkeypatch.setattr(check_3d, "VolumeFem", Shifted)
    check = check_3d.check_screws(post_filter(2), BAND)
    assert check.shift_mhz == pytest.approx(mesh_mhz + screws_mhz, abs=0.1)
    assert bool(check.warnings) == bool(screws_mhz)
    if abs(check.shift_mhz) > check.trust_mhz:
        assert check.mesh_error_mhz == pytest.approx(mesh_mhz, abs=0.1)
        assert "the 3D mesh accounts for" in str(check)
    else:
        assert check.mesh_error_mhz is None


@pytest.mark.slow
def test_estimated_mesh_error_bounds_the_change_to_order_4():
    layout, solver = top_wall_reference(), VolumeFem(in_pieces=True)
    frequency = np.linspace(10.925, 11.075, 31)
    solved = solver.solve(layout, frequency).network
    finer = replace(solver, order=4).solve(layout, frequency).network
    estimate = np.abs(solver.plus_mesh_error(layout, solved).s - solved.s).max()
    assert 1 < estimate / np.abs(solved.s - finer.s).max() < 4


@pytest.mark.slow
def test_estimated_mesh_error_bounds_that_of_a_cavity_with_a_planar_solution():
    layout = inline_filter(Guide(19.05, 9.525, 2.0, 1.0), [8.0, 8.0], [17.3], 20)
    frequency, solver = np.linspace(10.7, 11.3, 61), VolumeFem()
    solved = solver.solve(layout, frequency).network
    exact = PlanarFem().finer().solve(layout, frequency).network
    estimate = np.abs(solver.plus_mesh_error(layout, solved).s - solved.s).max()
    assert 1 < estimate / np.abs(solved.s - exact.s).max() < 4
