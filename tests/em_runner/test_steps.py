"""Mode matching and the layered FEM of stepped guides, against published values, theory and each other."""

import numpy as np
import pytest
from conftest import wr75_four_pole
from independent import C, db, e_plane_tee_reflection
from steps import CORRUGATED, WR75, WR90, mirrored, stepped

from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.layered.chain import pieces_of
from cavitas.em_runner.layered.solver import LayeredFem
from cavitas.em_runner.steps.alignment import aligned
from cavitas.em_runner.steps.gap_fields import gap_fields_v_per_m
from cavitas.em_runner.steps.model import SteppedModel
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.plans.inline import inline_filter

NO_CHANGE = np.zeros(0)

both_solvers = pytest.mark.parametrize("solver", [ModeMatching(2, 12), LayeredFem()])


def solved(solver, part, frequency_ghz):
    return solver.solve(part, np.array(frequency_ghz, dtype=float)).network.s


# The values for WR90 are those of EMCraft's mode matching (github.com/jijinbei/EMCraft).


@both_solvers
def test_a_capacitive_iris(solver):
    s = solved(solver, stepped(mirrored([(*WR90, 20), (WR90[0], 4, 1)])), [9, 11])
    assert abs(s[:, 0, 0]) == pytest.approx([0.36068, 0.48549], abs=5e-4)


@both_solvers
@pytest.mark.parametrize("arm", [10.16, 6.0])
def test_the_side_arm_of_a_tee(solver, arm):
    main = mirrored([(*WR90, 20), (*WR90, arm)])
    s = solved(solver, stepped(main, side=[(WR90[0], arm, 15)] * 2, junction=1), [8.5, 12])
    expected = [e_plane_tee_reflection(each, *WR90, arm) for each in (8.5, 12)]
    assert abs(s[:, 0, 0]) == pytest.approx(expected, abs=1e-3)
    assert s[:, 1, 0] == pytest.approx(-s[:, 2, 0], abs=1e-3)


@both_solvers
def test_the_loss_of_a_plain_guide(solver):
    (a, b), frequency = WR90, np.array([8.5, 12])
    guide = stepped([(a, b, 500), (a, b, 500)], conductivity=5.8e7)
    s = np.concatenate([solved(solver, guide, [each]) for each in frequency])
    ratio, ohms = (C / 2 / a / frequency) ** 2, np.sqrt(4e2 * np.pi**2 * frequency / 5.8e7)
    nepers = 1000 * ohms * (1 + 2 * b / a * ratio) / (376.73 * b * np.sqrt(1 - ratio))
    assert -np.log(abs(s[:, 1, 0])) == pytest.approx(nepers, rel=0.01)


def test_the_rejection_of_a_stub_filter_converges():
    stubs = [(WR75[0], *each) for each in [(7.2, 2.9), (14, 4), (7, 2.6), (18, 3.6)] * 2]
    part = stepped(mirrored([(*WR75, 9), *stubs]))
    usual, more, fem = (
        db(solved(each, part, [13.75, 14.5])[:, 1, 0])
        for each in (ModeMatching(), ModeMatching(2, 12), LayeredFem())
    )
    assert fem.min() < -70
    assert more == pytest.approx(fem, abs=0.1) and usual == pytest.approx(fem, abs=0.3)


def test_steps_in_both_directions_with_fillets_and_loss():
    part, frequency = stepped(CORRUGATED, 0.5, 3e7), [13.75, 14.5]
    matched, fem = (solved(each, part, frequency) for each in (ModeMatching(), LayeredFem()))
    assert abs(matched) == pytest.approx(abs(fem), abs=0.01)
    lost = [1 - (abs(s[:, :, 0]) ** 2).sum(axis=1) for s in (matched, fem)]
    assert lost[0] == pytest.approx(lost[1], rel=0.15)


def test_cavities_that_are_solved_in_pieces_agree_with_the_planar_fem():
    iris = 9.5, WR75[1], 2
    part = stepped(
        [(*WR75, 12), iris, (*WR75, 16), (6.5, *iris[1:]), (*WR75, 16), iris, (*WR75, 12)]
    )
    plan, frequency = inline_filter(part.guide, [9.5, 6.5, 9.5], [16, 16], 12), [11, 11.2, 11.4]
    assert len(list(pieces_of(part))) == 3
    expected = solved(PlanarFem().finer(), plan, frequency)
    assert abs(expected[:, 1, 0]).max() > 0.9
    assert solved(LayeredFem(), part, frequency) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("has_side_arm", [False, True])
def test_derivatives_agree_with_differences(has_side_arm):
    part = stepped(CORRUGATED[:5] + CORRUGATED[:1], 0.5, 3e7)
    if has_side_arm:
        main = [(*WR75, 9), (19.05, 5, 4), (19.05, 7, 6), (19.05, 6, 4), (15, 5, 9)]
        part = stepped(main, 0.5, 3e7, [(19.05, 6, 5), (*WR75, 15)], 2)
    inner = {name for each in part.sections[1:-1] for name in each}
    inner -= {name for place in part.port_sections for name in part.sections[place][:2]}
    variables, frequency = [(name,) for name in sorted(inner)], np.array([13.0, 14.5])
    found = ModeMatching().solve(part, frequency, variables).derivatives
    for variable, derivative in zip(variables, found, strict=True):
        above, below = (
            solved(ModeMatching(), part.moved([variable], [step]), frequency)
            for step in (1e-4, -1e-4)
        )
        assert derivative == pytest.approx((above - below) / 2e-4, abs=2e-3), variable


def test_a_linearised_model_follows_the_errors_of_a_shop():
    part, frequency = stepped(CORRUGATED), np.array([13.75, 14.5])
    variables = [(name,) for name in part.dimensions if name != "width_19.05"][2:-2]
    changes = 0.02 * np.random.default_rng(0).standard_normal(len(variables))
    model = SteppedModel(ModeMatching(), part, variables, ())
    exact = solved(ModeMatching(), part.moved(variables, changes.tolist()), frequency)
    error = abs(model.solve(frequency, changes)[0] - exact).max()
    assert error < 0.05 * abs(solved(ModeMatching(), part, frequency) - exact).max()


def test_alignment_finds_the_dimensions_that_the_fem_was_given():
    stubs = [(WR75[0], *each) for each in [(7.2, 5), (22, 2.4)]]
    part, frequency = stepped(mirrored([(*WR75, 9), *stubs])), np.linspace(10.5, 14.5, 61)
    variables, changes = [("height_1",), ("height_2",), ("length_2",)], [0.1, -0.3, 0.1]
    fine = solved(LayeredFem(), part.moved(variables, changes), frequency)
    found = aligned(SteppedModel(ModeMatching(), part, variables, ()), frequency, fine)
    assert found.offset == pytest.approx(changes, abs=0.03)
    assert found.solve(frequency, np.zeros(3))[0] == pytest.approx(fine, abs=0.005)


def test_every_wave_across_a_full_width_filter_has_the_same_pass_band():
    """So TE20 passes where TE10 is rejected, at the frequency that gives it TE10's phase constant."""
    a, slots = WR75[0], [(WR75[0], 1.5, 2), (WR75[0], 6, 2.6)] * 3
    part = stepped(mirrored([(a, 3, 7), *slots]))
    at = np.sqrt([13.0**2 + (n**2 - 1) * (C / 2 / a) ** 2 for n in (1, 2, 3)])
    passed, ranges = abs(solved(ModeMatching(), part, at[:1])[0, 1, 0]), [(at[2], at[2])]
    assert passed > 0.5 and db(solved(ModeMatching(), part, at[2:])[0, 1, 0]) < -30
    fem = LayeredFem().model(part, (at[2] - 0.1, at[2] + 0.1), ranges)
    for model in (SteppedModel(ModeMatching(), part, [], ranges), fem):
        assert abs(model.solve(at[2:], NO_CHANGE)[0][0, 1, 0]) == pytest.approx(passed, abs=0.01)


@pytest.mark.slow
def test_both_solvers_find_the_same_worst_mode_behind_steps_in_width():
    part, ranges, frequency = stepped(CORRUGATED), [(27.5, 29.0)], np.array([27.5, 29.0])
    models = (
        SteppedModel(ModeMatching(), part, [], ranges),
        LayeredFem().model(part, *ranges, ranges),
    )
    matched, fem = (db(each.solve(frequency, NO_CHANGE)[0][:, 1, 0]) for each in models)
    assert matched == pytest.approx(fem, abs=0.5)


def test_te01_passes_inductive_irises():
    """Its cutoff depends on the height alone, so no iris is under cutoff for it."""
    part, ranges, frequency = wr75_four_pole(), [(16.5, 17.5)], np.linspace(16.5, 17.5, 41)
    worst = LayeredFem(3).model(part, *ranges, ranges).solve(frequency, NO_CHANGE)[0]
    assert db(worst[:, 1, 0]).max() > -1


def test_the_field_in_a_plain_guide():
    (a, b), frequency = WR90, np.array([9.0, 12.0])
    ohms = 376.73 / np.sqrt(1 - (C / 2 / a / frequency) ** 2)
    found = gap_fields_v_per_m(stepped([(a, b, 11), (a, b, 7)]), frequency)
    assert found[0, :, 0] == pytest.approx(1e3 * np.sqrt(4 * ohms / (a * b)), rel=1e-3)
