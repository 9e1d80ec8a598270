"""The rules that a board must keep."""

import pytest
from conftest import case_spec

import cavitas
from cavitas.export.board.artwork import board_warnings


@pytest.mark.parametrize(
    ("siw", "cause"),
    [
        ({"via_pitch_mm": 0.9}, "overlap.*1.1 mm"),
        ({"via_pitch_mm": 3.5}, "leaks.*3 mm"),
        ({"height_mm": 5}, "height_mm.*3.97.*other modes"),
        ({"height_mm": 508}, "0.508 meant"),
        ({"via_diameter_mm": 3, "via_pitch_mm": 3.5}, "via_diameter_mm.*2.649"),
        ({"copper_um": 0.035}, "35 meant"),
        ({"substrate": "duroid 6003"}, "RT/duroid 6002"),
    ],
)
def test_board_that_cannot_work_is_refused_with_the_limit(siw, cause):
    with pytest.raises(cavitas.InputError, match=cause):
        case_spec("filter_siw", siw=siw)


def test_doubtful_board_is_warned_of():
    assert board_warnings(case_spec("filter_siw").guide(), 11) == []
    leaky, thick = board_warnings(
        case_spec("filter_siw", siw={"via_pitch_mm": 2.4, "height_mm": 2.5}).guide(), 11
    )
    assert "(2 mm) leaks" in leaky and "1.99 mm" in thick
