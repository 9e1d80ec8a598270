import math

import numpy as np
import pytest
import shapely
from conftest import rough_four_port, wr75_four_pole

from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.export.milling.hardware import check_cutter
from cavitas.geometry.cavity_model import estimate_circuit, spurious_modes, unloaded_q
from cavitas.geometry.couplings.iris_model import Side, iris_inverter
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.mapping import map_dimensions
from cavitas.geometry.plans.inline import inline_filter, rough_filter
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.chebyshev import chebyshev_filter

BAND = Band(11.0, 150.0)
WR75 = Guide(19.05, 9.525, 2.0, 1.0, 3.5e7)


def test_thin_narrow_iris_has_the_quasi_static_susceptance():
    """B = (λg/a)·cot²(πw/2a), from Marcuvitz."""
    k, side = WR75.wavenumber(11), Side(0, 19.05)
    inverter = iris_inverter(k, (8.525, 10.525), 1e-4, (side, side))
    susceptance = 2 * math.pi / side.phase_constant(k) / 19.05 / math.tan(math.pi / 19.05) ** 2
    assert 1 / inverter.k - inverter.k == pytest.approx(susceptance, rel=0.02)


def test_mapping_finds_the_dimensions_of_the_reference_filter():
    rough = rough_filter(Guide(19.05, 9.525, 2.0), 4, 11.0)
    mapped = map_dimensions(rough, chebyshev_filter(4, 26, BAND))
    for name, value in wr75_four_pole().dimensions.items():
        if not name.startswith("feed"):
            assert mapped.dimensions[name] == pytest.approx(value, abs=0.02), name


def test_four_port_plan_has_one_negative_coupling_in_its_ring():
    layout = map_dimensions(rough_four_port(WR75, 11.0), four_port_block(26, BAND))
    ring = estimate_circuit(layout).matrix[[4, 5, 6, 7], [5, 6, 7, 4]]
    assert list(np.sign(ring)) == [1, -1, 1, 1]
    assert np.abs(ring) == pytest.approx(abs(ring[0]), rel=0.01)


def test_q_of_a_cube_is_its_side_over_three_skin_depths():
    layout = inline_filter(Guide(20, 20, 1, 0, 5.8e7), [5, 5], [20], 30)
    skin_depth = 0.0661 / math.sqrt(10.6e9) * 1e3
    assert unloaded_q(layout, layout.cavities[0], 10.6) == pytest.approx(
        20 / 3 / skin_depth, rel=1e-3
    )


def test_each_fillet_leaves_the_metal_outside_a_quarter_circle():
    sharp, milled = (draw(wr75_four_pole(radius)).polygon(400) for radius in (0, 1.5))
    assert sharp.area - milled.area == pytest.approx(20 * 1.5**2 * (1 - math.pi / 4), rel=1e-4)


@pytest.mark.parametrize("opening", [14.0, 15.05, 15.052, 18.0])
def test_outline_is_what_the_cutter_sweeps_even_at_a_short_iris(opening):
    def shape(radius):
        return inline_filter(Guide(19.05, 9.525, 2.0, radius), [opening] * 2, [12.0], 30)

    swept = draw(shape(0)).polygon().buffer(-2, quad_segs=200).buffer(2, quad_segs=200)
    difference = (draw(shape(2.0)).polygon(200) ^ swept) & shapely.box(5, -20, 70, 20)
    assert difference.area < 0.005
    check_cutter(shape(2.0))


def test_cutter_that_cannot_pass_an_iris_is_found_in_the_drawn_shape():
    with pytest.raises(SpecError, match="cannot reach"):
        check_cutter(wr75_four_pole(3.0))


def test_spurious_mode_warning_comes_only_near_the_band():
    def warnings(band):
        rough = rough_filter(WR75, 3, band.center_ghz)
        return spurious_modes(map_dimensions(rough, chebyshev_filter(3, 20, band)), band)

    assert warnings(BAND) == []
    # At 1.055 times cutoff, TE102 of the long cavities is at only 1.2 times cutoff.
    (warning,) = warnings(Band(8.3, 300.0))
    assert "2×1" in warning
