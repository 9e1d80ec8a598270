"""The filtering Butler matrix: its circuit, its floor plan, and the part against a whole 3D solve."""

import json
from itertools import combinations

import numpy as np
import pytest
from bolting import assert_every_port_can_be_bolted
from conftest import case_spec
from independent import db

import cavitas
from cavitas.em_runner.fem import volume
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.geometry.drawing.pieces import Piece, cut_at_slots
from cavitas.geometry.feed_routing import top_seat
from cavitas.kinds.starts.mapping import mapped_start
from cavitas.synthesis.chebyshev import chebyshev_filter

IDEAL = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2


@pytest.mark.parametrize("order", [5, 6, 9])
def test_every_path_has_the_filters_response_and_the_sign_of_the_matrix(order):
    band, omega = cavitas.Band(12, 250), np.linspace(-3, 3, 13)
    s = cavitas.butler(23, band, order).scattering(omega)
    plain = chebyshev_filter(order, 23, band).scattering(omega)
    assert s[:, :4, 4:] == pytest.approx(plain[:, 1, 0, None, None] * IDEAL, abs=1e-9)
    assert s[:, :4, :4] == pytest.approx(plain[:, 0, 0, None, None] * np.eye(4), abs=1e-9)
    assert s[:, 4:, 4:] == pytest.approx(plain[:, 1, 1, None, None] * np.eye(4), abs=1e-9)


@pytest.mark.parametrize(
    ("size", "band", "order"),
    [("WR75", [11.9, 12.1], 5), ("WR28", [29.5, 30], 6), ("WR229", [3.9, 3.98], 7)],
)
def test_the_flanges_on_the_lid_clear_each_other(size, band, order):
    limits = {"passband_ghz": band, "stopbands": []}
    changes = {"waveguide": {"size": size}, "topology": {"order": order}}
    layout, _ = mapped_start(case_spec("butler", requirements=limits, **changes))
    on_the_lid = [port for port in layout.ports if port.normal[2]]
    seats = [top_seat(port, layout.guide.flange) for port in on_the_lid]
    assert len(seats) == 4 and len(layout.cavities) == 4 * order
    assert min(first.distance(second) for first, second in combinations(seats, 2)) > 0


def test_the_cavities_with_slots_are_alike_unless_one_is_changed():
    layout, _ = mapped_start(case_spec("butler"))
    first, *others = cut_at_slots(layout).solids
    assert all(each.turned_from(first) for each in others)
    longer = layout.moved([(layout.slots[0].driver,)], [0.001])
    first, *others = cut_at_slots(longer).solids
    assert not any(each.turned_from(first) for each in others)


@pytest.mark.slow
def test_solving_like_cavities_once_changes_nothing(monkeypatch):
    layout, _ = mapped_start(case_spec("butler"))
    solver, frequency = VolumeFem(in_pieces=True), np.linspace(11.9, 12.1, 5)
    once = solver.solve(layout, frequency).network.s
    monkeypatch.setattr(Piece, "turned_from", lambda *_: None)
    assert abs(once - solver.solve(layout, frequency).network.s).max() < 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topology": {"feed": "side_wall"}}, "topology.feed: four of a Butler matrix's ports"),
        ({"tuning": {"screws": "all"}}, "their flanges cover the cavities"),
        ({"topology": {"order": 4}}, "needs order 5 or more"),
    ],
)
def test_what_cannot_be_built_is_refused(changes, message):
    with pytest.raises(cavitas.InputError, match=message):
        cavitas.synthesize(case_spec("butler", **changes))


@pytest.mark.slow
def test_the_part_meets_its_sheet_when_it_is_solved_in_one_piece(tmp_path, monkeypatch):
    """That takes 7 GB, with one layer at the edges where the verdict has three."""
    result = cavitas.design(spec := case_spec("butler"), advise=False)
    cavitas.save_design(result, tmp_path)
    report, sheet = json.loads((tmp_path / "report.json").read_text()), spec.requirements
    assert result.met and len(report["ideal_paths"]) == 16
    assert report["combining"]["output_port"] == 5
    assert report["combining"]["operations"][0]["output_w"] == pytest.approx(3.7, abs=0.15)
    assert_every_port_can_be_bolted(tmp_path, report["ports"], result.part.layout.guide.flange)
    monkeypatch.setattr(volume, "MAX_UNKNOWNS", 1_200_000)
    frequency = np.linspace(*sheet.passband_ghz, 21)
    s = VolumeFem(3, 1, 2.5).solve(result.part.layout, frequency).network.s
    matches, through = np.diagonal(s, 0, 1, 2), s[:, :4, 4:] / IDEAL
    leaks = np.array([s[:, :4, :4], s[:, 4:, 4:]]) * (1 - np.eye(4))
    ratios = [through[:, :, :, None] / through[:, :, None], through[:, None] / through[:, :, None]]
    figures = -db(matches).max(), -db(leaks).max(), -db(through).min(), db(ratios).max()
    print(figures, np.angle(ratios, deg=True).max(), result.figures)
    assert figures[0] > sheet.match_db and figures[1] > sheet.isolation_db
    assert figures[2] < sheet.insertion_loss_db and figures[3] < sheet.imbalance_db
    assert np.angle(ratios, deg=True).max() < sheet.phase_deg
