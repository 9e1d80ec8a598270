"""The solid-walled guide that rows of vias stand for."""

import pytest

from cavitas.core.siw import equivalent_width_mm, row_spacing_mm, wall_inset_mm


@pytest.mark.parametrize(
    ("a", "d", "p", "formula", "unit_cell"),
    [
        (12, 1, 1.4, 11.2692, 11.2083),
        (12, 0.8, 1.6, 11.5808, 11.4994),
        (5, 0.3, 0.5, 4.8144, 4.7834),
    ],
)
def test_equivalent_widths(a, d, p, formula, unit_cell):
    assert equivalent_width_mm(a, d, p) == pytest.approx(formula, abs=1e-4)
    assert row_spacing_mm(formula, d, p) == pytest.approx(a, abs=1e-4)
    assert a - 2 * wall_inset_mm(d, p) == pytest.approx(unit_cell, abs=1e-3)
