"""The synthesis of stepped guides, and the rules on which sheets get one."""

import numpy as np
import pytest
from conftest import case_spec
from independent import db
from steps import WR75, mirrored, stepped

import cavitas
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.kinds.stepped import cells
from cavitas.kinds.stepped.assembly import assembled, without_slivers
from cavitas.kinds.stepped.demands import Demand
from cavitas.kinds.stepped.pieces import FEED, Step
from cavitas.pipeline.studies.stepped_previews import stepped_preview


def test_a_further_cell_adds_the_decay_of_blochs_theory():
    demand, (a, gap, tooth, depth, slot) = Demand.of(case_spec("harmonic")), (14, 1.5, 2, 2.5, 2.6)
    sizes, frequency = np.array([[a], [gap], [tooth], [depth], [slot]]), np.array([26.0, 29.0])
    expected = 8.686 * abs(np.arccosh(cells.bloch(demand, sizes, frequency, np.ones(2))[0]).real)
    cell = [(a, gap + 2 * depth, slot), (a, gap, tooth)]
    four, five = (
        db(ModeMatching().solve(stepped([cell[1], *cell * n]), frequency).network.s[:, 1, 0])
        for n in (4, 5)
    )
    assert expected.min() > 5 and four - five == pytest.approx(expected[0], rel=0.02)


@pytest.mark.parametrize(
    ("case", "changes", "form"),
    [
        ("transformer", {}, "quarter-wave transformer"),
        ("transmit_reject", {}, "stub low-pass"),
        ("transmit_reject", {"topology": {"form": "band_stop"}}, "band-stop stubs"),
        ("harmonic", {}, "corrugated low-pass"),
        ("receive_reject", {}, "cut-off high-pass and corrugated low-pass"),
        ("filter_data_sheet", {"topology": {"form": ["cavities", "low_pass"]}}, "cavities and "),
        ("diplexer_ka", {}, "low-pass beside cut-off high-pass"),
    ],
)
def test_the_form_follows_from_the_sheet(case, changes, form):
    assert form in stepped_preview(case_spec(case, **changes)).forms[0]


@pytest.mark.parametrize("case", ["filter_data_sheet", "filter_ku_receive", "diplexer_7_7"])
def test_a_sheet_that_cavities_meet_starts_with_them(case):
    assert stepped_preview(case_spec(case)) is None


def test_an_untuned_transformer_is_already_better_than_a_plain_step():
    part, band = stepped_preview(case_spec("transformer")).part, np.linspace(10, 12.4, 9)
    plain = stepped([(22.86, 10.16, 9), (19.05, 9.525, 9)])
    start, step = (abs(ModeMatching().solve(p, band).network.s[:, 0, 0]) for p in (part, plain))
    assert start.max() < 0.5 * step.max()


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("transformer", {"ports": []}, "ports: a transformer needs a second size"),
        ("transformer", {"ports": [{"number": 3, "size": "WR75"}]}, "has 2 ports, and so no port 3"),
        ("transformer", {"ports": [{"number": 2}, {"number": 2}]}, "a port is given twice"),
        ("transformer", {"ports": [{"number": 2, "size": "WR42"}]}, "range that port 2 carries"),
        ("transformer", {"ports": [{"number": 2, "width_mm": 19.0}]}, r"ports\..*at port 2"),
        ("transformer", {"requirements": {"isolation_db": 20}}, "is for multiports"),
        ("harmonic", {"topology": {"form": "notch"}}, "topology.form"),
        ("harmonic", {"topology": {"form": ["low_pass", "low_pass"]}}, "names a form twice"),
        ("harmonic", {"tuning": {"screws": "cavities"}}, "solved for TE10 alone"),
        ("filter", {"topology": {"form": "low_pass"}}, "without a pass band in"),
        ("filter_siw_data_sheet", {"ports": [{"number": 2}]}, "anything but milled waveguide"),
        ("four_port_data_sheet", {"topology": {"form": "low_pass"}}, "not to four_port"),
        ("diplexer_ka", {"topology": {"form": "cavities"}}, "cannot be cavities alone"),
        ("diplexer_ka", {"topology": {"form": "high_pass"}}, "low_pass or band_stop in its lower"),
    ],
)  # fmt: skip
def test_what_cannot_be_a_stepped_guide_is_refused_at_once(case, changes, message):
    with pytest.raises(cavitas.InputError, match=message):
        case_spec(case, **changes)


def test_steps_too_small_to_mill_are_closed_at_both_ends():
    half = [Step(*WR75, 7, FEED), Step(19.05, 9.51, 4), Step(15, 6, 3), Step(15, 6.01, 5)]
    steps = mirrored([*half, Step(15, 9, 2)])
    part = without_slivers(assembled(stepped([(*WR75, 1)]).guide, steps))
    assert part.sizes_mm[1].tolist() == mirrored([9.525, 9.525, 6.01, 6.01, 9])
    moved = part.moved(part.variables, [0.1] * len(part.variables))
    assert moved.sizes_mm[1] == pytest.approx(mirrored([9.525, 9.525, 6.11, 6.11, 9.1]))
