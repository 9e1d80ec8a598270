"""The FEM of a side view, against published values and theory; and derivatives in both planes."""

import numpy as np
import pytest
from independent import e_plane_tee_reflection
from own_parts import box, in_a_guide, ports, tuned

import cavitas
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.geometry.own.reader import own_shape

B = 10.16


def side_view(size, shapes, planes, frequency_ghz, lossless=True):
    geometry = {"plane": "E", "shapes": shapes, "ports": ports(*planes)}
    waveguide = {"size": size, "metal": "copper"}
    shape = own_shape(cavitas.parse_spec({"waveguide": waveguide, "geometry": geometry}))
    return PlanarFem().solve(shape.lossless() if lossless else shape, frequency_ghz).network


# The values for WR90 are those of EMCraft's mode matching (github.com/jijinbei/EMCraft).


def test_a_step_to_half_the_height():
    shapes = [box(-20, 0, 0, B), box(0, 0, 20, B / 2)]
    found = side_view("WR90", shapes, [(-20, B / 2, -1, 0), (20, B / 4, 1, 0)], [10, 11])
    assert abs(found.s[0, 0, 0]) == pytest.approx(0.362419, abs=5e-5)
    assert found.s_db[1, 1, 0] == pytest.approx(-0.664849, abs=5e-4)


def test_a_capacitive_iris():
    shapes = [box(-20, -B / 2, 20, B / 2), box(0, -B, 1, B, metal=True), box(0, -2, 1, 2)]
    found = side_view("WR90", shapes, [(-20, 0, -1, 0), (20, 0, 1, 0)], [9, 11])
    assert abs(found.s[:, 0, 0]) == pytest.approx([0.36068, 0.48549], abs=1e-4)


def test_a_square_corner():
    shapes = [box(-20, 0, B, B), box(0, 0, B, 30)]
    found = side_view("WR90", shapes, [(-20, B / 2, -1, 0), (B / 2, 30, 0, 1)], [8, 10])
    assert abs(found.s[:, 0, 0]) == pytest.approx([0.239351, 0.476748], abs=1e-4)


def test_a_tee():
    shapes = [box(-25, 0, 25, B), box(-B / 2, 0, B / 2, 30)]
    planes = [(-25, B / 2, -1, 0), (25, B / 2, 1, 0), (0, 30, 0, 1)]
    s = side_view("WR90", shapes, planes, [8.5, 10.5, 12]).s
    published = [
        (0.29974, 0.70031, 0.64786, 0.40069),
        (0.25145, 0.74865, 0.61343, 0.49739),
        (0.20376, 0.79767, 0.56763, 0.59631),
    ]
    assert abs(s[:, (0, 1, 2, 2), (0, 0, 0, 2)]) == pytest.approx(np.array(published), abs=2e-4)
    # A series junction feeds its two arms in antiphase.
    assert s[:, 0, 2] == pytest.approx(-s[:, 1, 2], abs=1e-4)


def test_a_tee_of_two_guide_sizes():
    """OpenParEM's values for the junction of Alessandri and others, 1995, are not converged.

    Mode matching gives them with two or three modes in the aperture, and the FEM's with hundreds.
    """
    shapes = [box(-25, 0, 25, 4.76), box(-4.76, 0, 4.76, 30)]
    planes = [(0, 30, 0, 1), (-25, 2.38, -1, 0), (25, 2.38, 1, 0)]
    s = side_view("WR75", shapes, planes, [10, 12, 14]).s
    published_db = np.array([(-17.33, -3.091), (-13.48, -3.209), (-10.78, -3.389)])
    converged = [e_plane_tee_reflection(each, 19.05, 4.76, 9.52) for each in (10, 12, 14)]
    assert abs(s[:, 0, 0]) == pytest.approx(converged, abs=1e-4)
    assert abs(s[:, :2, 0]) == pytest.approx(10 ** (published_db / 20), abs=0.008)


@pytest.mark.parametrize("height", [9.525, 2.0])
def test_the_loss_of_a_plain_guide(height):
    frequency, width = np.array([10.0, 12.0, 15.0]), 19.05
    planes = [(0, height / 2, -1, 0), (100, height / 2, 1, 0)]
    found = side_view("WR75", [box(0, 0, 100, height)], planes, frequency, lossless=False)
    resistance = np.sqrt(np.pi * 1e9 * frequency * 4e-7 * np.pi / 5.8e7)
    squared = (299.792458 / 2 / width / frequency) ** 2
    nepers = (
        resistance / 376.73 / height * (1 + 2 * height / width * squared) / np.sqrt(1 - squared)
    )
    assert -np.log(abs(found.s[:, 1, 0])) == pytest.approx(100 * nepers, rel=0.005)


@pytest.mark.parametrize("cutter_mm", [0, 0.5])
@pytest.mark.parametrize("plane", ["H", "E"])
def test_derivatives_agree_with_differences(plane, cutter_mm):
    shapes = (
        box(-8, -1, "-8 + thickness", "depth", metal=True),
        {"circle": ["place", 5, "diameter"], "metal": True},
        {"polygon": [[10, 1], [10, "-notch"], [16, "-notch/2"], [16, 1]]},
    )
    parameters = tuned(
        thickness=(2, 1, 3), depth=(3, 1, 4), place=(2, 0, 4), diameter=(2, 1, 3), notch=(4, 2, 6)
    )
    tables = in_a_guide(*shapes, plane=plane, cutter_mm=cutter_mm, parameters=parameters)
    shape, fem, step = own_shape(cavitas.parse_spec(tables)), PlanarFem().finer(), 0.02
    derivatives = fem.solve(shape, [12.0], shape.variables).derivatives
    for variable, own in zip(shape.variables, derivatives, strict=True):
        low, high = (fem.solve(shape.moved([variable], [each]), [12.0]) for each in (-step, step))
        differences = (high.network.s - low.network.s) / (2 * step)
        # The mesh moves linearly between its nodes, which understates the growth of a circle.
        error = (0.04 if variable == ("diameter",) else 0.015) * abs(differences).max()
        assert own == pytest.approx(differences, abs=error), variable
