"""Dividers with levels in metal and on boards, checked on their exported files by a separate solver."""

import json

import numpy as np
import pytest
from bolting import assert_every_port_can_be_bolted
from conftest import case_spec
from independent import db, on_rolled_foil, solve_board, solve_folder
from test_siw import drills

import cavitas
from cavitas.geometry.drawing.shapes import draw
from cavitas.kinds.starts.mapping import mapped_start
from cavitas.synthesis.chebyshev import element_sum


def assert_holds(spec, s):
    sheet, levels = spec.requirements, np.array(spec.topology.levels_db)
    outputs, amplitudes = slice(1, len(levels) + 1), 10 ** (-levels / 20)
    through = s[:, outputs, 0] * np.linalg.norm(amplitudes) / amplitudes
    ratios = through[:, None] / through[:, :, None]
    leaks = s[:, outputs, outputs] * (1 - np.eye(len(levels)))
    match, isolation = -db(np.diagonal(s, 0, 1, 2)).max(), -db(leaks).max()
    print(match, isolation, -db(through).min(), db(ratios).max(), np.angle(ratios, deg=True).max())
    assert match > sheet.match_db and isolation > sheet.isolation_db
    assert -db(through).min() < sheet.insertion_loss_db and db(ratios).max() < sheet.imbalance_db
    assert np.angle(ratios, deg=True).max() < sheet.phase_deg


def designed(spec, folder):
    cavitas.save_design(result := cavitas.design(spec, advise=False), folder)
    assert result.met, result.verdict
    return json.loads((folder / "report.json").read_text())


def test_the_sum_of_a_prototypes_elements():
    """Matthaei, Young and Jones give 1.0315, 1.1474 and 1.0315 for a ripple of 0.1 dB."""
    assert element_sum(3, 16.43) == pytest.approx(3.2104, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "outputs"),
    [("divider_4_data_sheet", 5), ("divider_4_data_sheet", 9), ("tapered_feed", 7)]
    + [
        pytest.param(case, outputs, marks=pytest.mark.slow)
        for case in ("divider_4_data_sheet", "tapered_feed")
        for outputs in (2, 3, 4, 6, 8, *range(10, 17))
    ],
)
def test_any_number_of_outputs_is_laid_out(case, outputs):
    levels = np.random.default_rng(outputs).uniform(0, 6, outputs).round(1).tolist()
    layout, _ = mapped_start(case_spec(case, topology={"outputs": None, "levels_db": levels}))
    assert sum(edge.port is not None for edge in draw(layout).edges) == 2 * outputs


def test_four_levels_need_room_between_them():
    with pytest.raises(cavitas.InputError, match="more than 8 outputs need order 11 or more"):
        mapped_start(case_spec("divider_8", topology={"outputs": 16, "order": 8}))


@pytest.mark.slow
def test_three_unequal_outputs_in_waveguide(tmp_path):
    spec = case_spec("divider_4_data_sheet", topology={"outputs": None, "levels_db": [3, 0, 1]})
    ports = designed(spec, tmp_path)["ports"]
    assert_holds(spec, solve_folder(tmp_path, np.linspace(*spec.requirements.passband_ghz, 7)))
    assert_every_port_can_be_bolted(tmp_path, ports, spec.guide().flange)


@pytest.mark.slow
def test_the_tapered_feed_is_met_from_its_drill_file(tmp_path):
    ports = designed(spec := case_spec("tapered_feed"), tmp_path)["ports"]
    holes = drills(tmp_path)
    frequency = np.linspace(*spec.requirements.passband_ghz, 5)
    materials = on_rolled_foil(2.2, 0.0009, 1.575)
    assert_holds(
        spec, solve_board(holes[np.isclose(holes[:, 2], 1)], ports, frequency, **materials)
    )
