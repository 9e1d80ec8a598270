"""What makes the FEM quick: element matrices, half models, its grades, and parts cut into pieces."""

from dataclasses import replace

import ngsolve
import numpy as np
import pytest
from conftest import case_spec, top_wall_reference, wr75_four_pole

import cavitas
from cavitas.core.guide import Guide
from cavitas.em_runner.fem.elements import area_elements
from cavitas.em_runner.fem.joints import joined
from cavitas.em_runner.fem.mesh import build_mesh
from cavitas.em_runner.fem.operators import assemble, planar_operators, to_scipy
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry.drawing.pieces import cut_at_slots
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.drawing.symmetry import even_half
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.plans.inline import inline_filter
from cavitas.pipeline import mapped_start

SWEEP = np.linspace(10.8, 11.3, 41)


@pytest.mark.parametrize("order", [2, 4])
def test_element_matrices_are_those_of_ngsolve(order):
    outline = draw(wr75_four_pole(radius=1.0))
    space = ngsolve.H1(build_mesh(outline, 6.0, 2, order).mesh, order=order)
    u, v = space.TnT()
    area, wall = ngsolve.dx(bonus_intorder=6), ngsolve.ds("wall", bonus_intorder=6)
    terms = ngsolve.grad(u) * ngsolve.grad(v) * area, u * v * area, u * v * wall
    theirs = [to_scipy(ngsolve.BilinearForm(each, check_unused=False).Assemble()) for each in terms]
    own = assemble(space, outline, 0.23, 1e-3)
    fields = np.random.default_rng(0).standard_normal((space.ndof, 3))
    for matrix, wanted in zip((own.stiffness, own.mass, own.wall), theirs, strict=True):
        # The rules differ, which shows on curved and four-sided elements.
        assert abs(matrix - wanted).max() < 0.1 * abs(wanted).max()
        assert np.vdot(fields, matrix @ fields) == pytest.approx(
            np.vdot(fields, wanted @ fields), rel=0.01
        )

    pieces = planar_operators(space, area_elements(space), outline, 0.23, 1e-3)
    assert pieces.mass @ fields == pytest.approx(own.mass @ fields)
    sources = (own.stiffness - 0.23**2 * own.mass + 1e3 * own.wall) @ fields
    assert pieces.solve(sources) == pytest.approx(fields, abs=1e-6)


def test_the_even_half_of_a_filter_is_the_whole_filter():
    layout, band = wr75_four_pole(radius=1.0, conductivity=3e7), cavitas.Band(11, 150)
    outline = draw(layout, layout.variables)
    assert even_half(outline).polygon().area == pytest.approx(outline.polygon().area / 2)
    model = PlanarFem().model(layout, SWEEP, band, layout.variables)
    count = len(layout.variables)
    s, slopes = model.solve(SWEEP, np.zeros(count), np.eye(count))
    whole = PlanarFem().finer().solve(layout, SWEEP, layout.variables)
    assert np.abs(s - whole.network.s).max() < 1e-3
    assert np.abs(slopes - whole.derivatives).max() < 3e-3 * np.abs(slopes).max()


def small_board():
    return realise(mapped_start(case_spec("filter_siw", topology={"order": 2}))[0])


def test_half_of_a_board_gives_the_response_and_the_field_of_the_whole():
    layout = small_board()
    assert even_half(draw(layout, layout.variables))
    half, whole = (
        PlanarFem(halved=halved).finer().solve(layout, SWEEP, layout.variables)
        for halved in (True, False)
    )
    assert np.abs(half.network.s - whole.network.s).max() < 1e-3
    slopes = whole.derivatives
    assert np.abs(half.derivatives - slopes).max() < 5e-3 * np.abs(slopes).max()

    def energy(field):
        sides = np.diff(field.points[field.triangles], axis=1)
        squares = (np.abs(field.values[field.triangles, 0]) ** 2).mean(axis=1)
        return np.abs(np.linalg.det(sides)) @ squares

    mirrored, own = half.field(11.0), whole.field(11.0)
    assert energy(mirrored) == pytest.approx(energy(own), rel=0.01)
    assert np.ptp(mirrored.points, axis=0) == pytest.approx(np.ptp(own.points, axis=0))
    assert len(np.unique(mirrored.points, axis=0)) == len(mirrored.points)


def test_half_of_a_board_knows_what_each_via_does_alone():
    layout, band = small_board(), cavitas.Band(11, 400)
    count = len(layout.variables) + 2 * len(layout.vias.vias)
    half, whole = (
        PlanarFem(halved=halved)
        .finer()
        .model(layout, SWEEP, band, layout.variables)
        .solve(SWEEP, np.zeros(count), np.eye(count))[1][len(layout.variables) :]
        for halved in (True, False)
    )
    assert np.abs(half - whole).max() < 0.01 * np.abs(whole).max()


@pytest.mark.parametrize("key", ["centers", "diameters", "velocity"])
def test_board_with_one_odd_via_has_no_even_half(key):
    outline = draw(layout := small_board(), layout.variables)
    changed = getattr(outline.posts, key).copy()
    changed[0] += 1e-3
    assert even_half(replace(outline, posts=replace(outline.posts, **{key: changed}))) is None


def test_a_shape_that_is_or_moves_lopsided_has_no_even_half():
    layout = inline_filter(Guide(19.05, 9.525, 2.0), [8.0, 8.0], [17.3], 20)
    iris = layout.openings[0]
    aside = replace(iris, span=(iris.span[0] + 0.01, iris.span[1] + 0.01))
    assert even_half(draw(replace(layout, openings=(aside, layout.openings[1])))) is None
    one_jamb = replace(iris, span=(layout.openings[1].span[0], iris.span[1]))
    lopsided = replace(layout, openings=(one_jamb, layout.openings[1]))
    assert even_half(draw(lopsided)) is not None
    assert even_half(draw(lopsided, [(iris.driver,)])) is None


@pytest.mark.parametrize(("rough", "within"), [(False, 3e-3), (True, 2e-2)])
def test_quicker_grades_are_as_near_as_they_say(four_port_folder, rough, within):
    layout = cavitas.load_part(four_port_folder).layout
    fine = PlanarFem().finer().solve(layout, SWEEP, layout.variables)
    quick = PlanarFem().quicker(rough).solve(layout, SWEEP, layout.variables)
    assert np.abs(quick.network.s - fine.network.s).max() < within
    assert (
        np.abs(quick.derivatives - fine.derivatives).max() < within * np.abs(fine.derivatives).max()
    )


def test_pieces_joined_at_their_irises_are_the_whole():
    layout = top_wall_reference()
    layout = replace(layout, guide=replace(layout.guide, conductivity_s_per_m=1e6))
    cut = cut_at_slots(layout)
    pieces = [cut.planar, *cut.solids]
    areas = [shoelace(loop) for each in pieces for loop in each.drawing.outline.loops]
    assert sum(areas) == pytest.approx(draw(layout).polygon().area)

    # With its slot shut the part is a planar three-port, whose irises are far off centre.
    number, impedances = {0: 0, 1: 1, 3: 2, 4: 3, 5: 4}, []
    for piece in pieces:
        sides = [number[n] for n in piece.numbers if n != 2]
        counts = [3 if n < 3 else 10 for n in sides]
        impedances.append(PlanarFem().impedance(piece.drawing, counts, SWEEP).renumbered(sides))
    s = joined(impedances, [19.05] * 3, layout.guide, SWEEP)
    outline = draw(layout)
    loops = tuple(
        tuple(replace(e, port=number.get(e.port)) for e in loop) for loop in outline.loops
    )
    shut = replace(cut.planar.drawing, outline=type(outline)(loops))
    assert np.abs(s - PlanarFem().finer().solve(shut, SWEEP).network.s).max() < 1e-3


def shoelace(loop):
    x, y = np.transpose([edge.start.point for edge in loop])
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.slow
def test_3d_in_pieces_is_the_whole_in_3d_with_or_without_its_mirror():
    layout = top_wall_reference()
    whole = VolumeFem(4, 2, 2.5).solve(layout, SWEEP).network.s
    for use_symmetry in (True, False):
        pieces = VolumeFem(use_symmetry=use_symmetry, in_pieces=True).solve(layout, SWEEP).network.s
        assert np.abs(pieces - whole).max() < 0.005
