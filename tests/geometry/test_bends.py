"""The bends that lead a feed through the lid or the floor."""

import numpy as np
import pytest

import cavitas
from cavitas.core.errors import SpecError
from cavitas.core.guide import SIZES_MM, Guide
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry import inline_filter
from cavitas.geometry.bends import FLOOR, LID, with_bends
from cavitas.geometry.couplings.mitre_model import mitre_scattering
from cavitas.geometry.drawing.pieces import cut_at_slots

WR42 = SIZES_MM["WR42"]


def bent_guide(guide, sides, range_ghz):
    """One cavity whose irises are so wide that it is nearly a plain guide."""
    width = guide.width_mm
    return with_bends(
        inline_filter(guide, [0.9 * width] * 2, [0.7 * width], 1.01 * width), sides, range_ghz
    )


@pytest.mark.parametrize(("runs", "drops"), [([], []), ([0.55], [0.4]), ([0.3, 0.7], [0.8, 0.2])])
def test_mitre_agrees_with_the_e_plane_fem(runs, drops):
    (a, b), feed = SIZES_MM["WR90"], 25.0
    air = [{"box": [-feed, -b, b, 0]}, {"box": [0, -b, b, feed]}]
    steps = [
        {"box": [b * x, -b, b, -b * y], "metal": True} for x, y in zip(runs, drops, strict=True)
    ]
    ports = [
        {"center_mm": [-feed, -b / 2], "normal": [-1, 0]},
        {"center_mm": [b / 2, feed], "normal": [0, 1]},
    ]
    spec = cavitas.parse_spec(
        {
            "waveguide": {"size": "WR90", "cutter_radius_mm": 0, "conductivity_s_per_m": 1e8},
            "geometry": {"plane": "E", "shapes": air + steps, "ports": ports},
        }
    )
    network = cavitas.simulate(spec, start_ghz=8.2, stop_ghz=12.4, points=5)
    beta = Guide(a, b, 0).phase_constant(network.f / 1e9)
    s = mitre_scattering(beta * b, runs, drops) * np.exp(-2j * beta * feed)[:, None, None]
    assert np.abs(np.abs(s) - np.abs(network.s)).max() < 0.005
    assert np.abs(s[:, 0, 0] - network.s[:, 0, 0]).max() < 0.008


@pytest.mark.parametrize("size", ["WR284", "WR137", "WR75", "WR42", "WR28", "WR10"])
@pytest.mark.parametrize("ends", [(1.3, 1.35), (1.75, 1.85), (1.3, 1.85)])
def test_bend_is_matched_over_any_band(size, ends):
    width, height = SIZES_MM[size]
    guide = Guide(width, height, width / 10, width / 20)
    frequency = guide.cutoff_ghz * np.linspace(*ends, 21)
    layout = bent_guide(guide, {0: LID}, frequency)
    s = layout.bends[0].scattering(layout, frequency)
    assert np.abs(s[:, 0, 0]).max() < 10 ** (-30 / 20)
    assert all(each.slack.at(layout.dimensions) >= 0 for each in layout.bends[0].clearances(guide))


def test_planar_model_agrees_with_3d_and_floor_mirrors_lid():
    frequency = np.linspace(22, 23.3, 5)
    layout = bent_guide(Guide(*WR42, 1.0, 0.5, 2.5e7), {0: LID, 1: FLOOR}, frequency)
    lid, floor = cut_at_slots(layout).solids
    assert floor.turned_from(lid)
    planar, solid = (
        each.solve(layout, frequency).network.s
        for each in (PlanarFem(), VolumeFem(in_pieces=True, layers=2))
    )
    assert np.abs(planar - solid).max() < 0.025
    assert [port.normal[2] for port in layout.ports] == [1, -1]


def test_derivatives_by_the_steps_agree_with_differences():
    frequency = np.array([22.0, 23.0])
    layout = bent_guide(Guide(*WR42, 1.0, 0.5), {1: FLOOR}, frequency)
    variables = [(name,) for name in layout.bends[0].names]
    solved = PlanarFem().solve(layout, frequency, variables)
    for variable, derivative in zip(variables, solved.derivatives, strict=True):
        up, down = (
            PlanarFem().solve(layout.moved([variable], [h]), frequency).network.s
            for h in (0.02, -0.02)
        )
        assert np.abs(derivative).max() > 0.05
        assert np.abs((up - down) / 0.04 - derivative).max() < 0.003


def test_cutter_that_is_too_large_is_refused():
    with pytest.raises(SpecError, match=r"cutter_radius_mm: 2 mm is too large for a bend"):
        bent_guide(Guide(*WR42, 1.0, 2.0), {0: LID}, (22, 23))
