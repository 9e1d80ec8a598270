"""The net of cut cells, against cavities whose resonances theory knows. No openEMS is needed."""

import numpy as np
import pytest
import shapely
from scipy import sparse, special
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh

from cavitas.em_runner.fdtd.boxes import cell_boxes, rectangles
from cavitas.em_runner.fdtd.cut_cells import (
    HIGH,
    LOW,
    OPEN_SIDE_HEADROOM,
    cut,
    with_open_sides,
)
from cavitas.em_runner.fdtd.round_posts import correct_post, rim
from cavitas.em_runner.fdtd.sharp_edges import correct_edge, sharp_edges

SHAPE = (64, 64)
PLACES = 32 + np.random.default_rng(0).random((6, 2))


def k_squared(cells, highest=False):
    """The lowest or highest eigenvalue of the net, per cell squared."""
    numbers = np.arange(cells.free.size).reshape(cells.free.shape)
    unit = sparse.eye_array(cells.free.size, format="csr")
    stiffness = 0
    for links, low, high in zip(cells.links, LOW, HIGH, strict=True):
        drops = (unit[numbers[high].ravel()] - unit[numbers[low].ravel()])[:, cells.free.ravel()]
        stiffness += drops.T @ sparse.diags_array(links.ravel()) @ drops
    scale = sparse.diags_array(cells.capacitance[cells.free] ** -0.5)
    options = {"which": "LA", "tol": 1e-4} if highest else {"sigma": 0}
    start = np.random.default_rng(1).random(scale.shape[0])
    return eigsh((scale @ stiffness @ scale).tocsc(), 1, v0=start, **options)[0][0]


def placed(points, place, turn_deg=0):
    moved = np.array(points) @ [1, 1j] * np.exp(1j * np.radians(turn_deg))
    return np.column_stack([moved.real, moved.imag]) + place


def box(length, width):
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length / 2, width / 2]


@pytest.mark.parametrize("turn", [0, 13, 45])
def test_flat_walls_count_where_they_are_drawn(turn):
    for place in PLACES:
        cells = cut([placed(box(40.3, 30.6), place, turn)], SHAPE).stabilised()
        exact = np.pi**2 * (40.3**-2 + 30.6**-2)
        # Yee's own dispersion lowers k² by up to k²/12 of itself.
        assert k_squared(cells) == pytest.approx(exact, rel=exact / 12)


def test_a_wall_a_hair_from_a_line_costs_no_time_step():
    cells = cut([placed(box(40.002, 30.02), (32, 32))], SHAPE)
    assert k_squared(cells, highest=True) > 100
    assert k_squared(cells.stabilised(), highest=True) <= 8


@pytest.mark.parametrize("turn", [0, 30])
def test_sharp_edge_anywhere_in_its_cell(turn):
    """The L of three unit squares has k² = 9.63972 (Fox, Henrici and Moler, 1967)."""
    side, plain, corrected = 20.4, [], []
    ell = side * np.array([[0, 0], [0, 1], [-1, 1], [-1, -1], [1, -1], [1, 0]])
    for place in PLACES:
        cells = cut([ring := placed(ell, place, turn)], SHAPE)
        plain.append(k_squared(cells.stabilised()))
        (edge,) = sharp_edges([ring])
        correct_edge(cells, edge)
        corrected.append(k_squared(cells.stabilised()))
    assert np.ptp(corrected) < np.ptp(plain) / 8
    assert np.array(corrected) * side**2 == pytest.approx(9.63972, rel=2e-3)


def test_post_of_three_cells():
    """In a round cavity with a post in its middle, J0(ka)·Y0(kb) = J0(kb)·Y0(ka)."""
    inner, outer = 1.5, 28.0

    def misfit(k):
        return special.j0(k * inner) * special.y0(k * outer) - special.j0(k * outer) * special.y0(
            k * inner
        )

    exact, plain, corrected = brentq(misfit, 0.09, 0.13) ** 2, [], []
    for place in PLACES:
        cells = cut([rim(place, outer)[::-1], rim(place, inner)], SHAPE)
        plain.append(k_squared(cells.stabilised()) / exact - 1)
        correct_post(cells, place, inner)
        corrected.append(k_squared(cells.stabilised()) / exact - 1)
    assert np.abs(corrected).max() < min(2e-3, np.abs(plain).max() / 4)


@pytest.mark.parametrize("turn", [0, 20])
def test_foil_thinner_than_a_cell_does_not_leak(turn):
    """It parts two cavities, of which the longer has the lowest resonance."""
    for place in PLACES:
        halves = np.add(box(25, 30), [-8, 0]), np.add(box(15, 30), [12.05, 0])
        cells = cut([placed(half, place, turn) for half in halves], SHAPE).stabilised()
        assert k_squared(cells) == pytest.approx(np.pi**2 * (25.0**-2 + 30.0**-2), rel=8e-3)


@pytest.mark.parametrize("turn", [0, 20])
def test_open_sides_leave_a_line_resonator(turn):
    for place in PLACES:
        wide = placed(box(40, 13), place, turn)
        void = shapely.Polygon(placed(box(44, 15), place, turn))
        void -= shapely.Polygon(placed(box(50, 9.3), place, turn))
        cells = with_open_sides(cut([wide], SHAPE), void).stabilised(OPEN_SIDE_HEADROOM)
        assert k_squared(cells) == pytest.approx((np.pi / 40) ** 2, rel=4e-3)
        assert k_squared(cells, highest=True) <= 8 * OPEN_SIDE_HEADROOM


def test_rectangles_cover_each_value_once():
    values = np.random.default_rng(0).integers(0, 3, (6, 5)).repeat(2, axis=0)
    found = np.zeros_like(values)
    for value, (x0, y0, x1, y1) in rectangles(values):
        found[x0 : x1 + 1, y0 : y1 + 1] += value
    assert np.array_equal(found, values)


def test_boxes_give_the_net_where_openems_samples_them():
    ring = placed([[0, 0], [0, 9], [-9, 9], [-9, -9], [9, -9], [9, 0]], (12.3, 11.6), 10)
    cells = cut([ring, rim(np.array([8.2, 7.4]), 1.7)], (26, 26))
    correct_edge(cells, *sharp_edges([ring]))
    cells, lines = cells.stabilised(), (np.arange(26.0),) * 2
    metal, materials = cell_boxes(cells, np.zeros((26, 26)), 2.0, lines, (0.0, 1.0), spaces=True)

    def inside(boxes, points):
        low, high = np.array(boxes)[:, :, :2].transpose(1, 0, 2)
        return ((points[..., None, :] >= low) & (points[..., None, :] <= high)).all(-1).any(-1)

    def sampled(key, points, background):
        found = np.full(points.shape[:-1], background)
        for material in materials:
            found[inside(material["boxes"], points)] = material[key]
        return found

    nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    assert np.array_equal(inside(metal, nodes), ~cells.free)
    for x, y in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        permittivity = sampled("permittivity", nodes + np.array([x, y]) / 4, 2.0)
        assert permittivity == pytest.approx(2 * cells.capacitance, rel=5e-3)
    for axis, side in ((0, -1), (0, 1), (1, -1), (1, 1)):
        points = nodes[LOW[axis]] + np.where(np.arange(2) == axis, 0.5, side / 4)
        assert sampled("permeability", points, 1.0) == pytest.approx(
            1 / cells.links[axis], rel=5e-3
        )
