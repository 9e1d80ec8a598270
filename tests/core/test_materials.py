import numpy as np
import pytest
from conftest import case_spec
from independent import rough_depth_um

from cavitas.core.guide import Guide
from cavitas.core.materials import air_breakdown_v_per_m
from cavitas.kinds.prototypes import drift_of


@pytest.mark.parametrize(
    ("conductivity", "ghz", "roughness"),
    [(3.5e7, 11, 0.4), (3.5e7, 11, 1.6), (2.5e7, 80, 0.8), (5.8e7, 28, 2.0), (5.8e7, 3, 0.05)],
)
def test_rough_wall_follows_the_conductivity_profile(conductivity, ghz, roughness):
    guide = Guide(19.05, 9.525, 2.0, 0, conductivity, roughness_um=roughness)
    true = rough_depth_um(1e3 * guide.skin_depth_mm(ghz), roughness)
    assert 1e3 * guide.wall_offset_mm(ghz) == pytest.approx(true, rel=0.01)


def test_rough_wall_stands_at_its_mean_surface():
    """The published impedance, 0.041647 + 0.19682j Ω, is taken 2.5 µm above it."""
    offset_m = 1e-3 * Guide(20, 10, 2, 0, 5.8e7, roughness_um=0.5).wall_offset_mm(10.0)
    impedance = 2j * np.pi * 1e10 * 4e-7 * np.pi * (offset_m + 2.5e-6)
    assert impedance == pytest.approx(0.041647 + 0.19682j, rel=1e-3)


def test_breakdown_follows_the_density_of_the_standard_atmosphere():
    shares = [air_breakdown_v_per_m(m) / air_breakdown_v_per_m() for m in (3000, 11_000, 20_000)]
    assert shares == pytest.approx(np.array([70.11, 22.63, 5.475]) / 101.325, rel=2e-3)
    assert air_breakdown_v_per_m(0, 85) == pytest.approx(2.9e6 * 293.15 / 358.15)


@pytest.mark.parametrize(
    ("substrate", "ppm"), [("RT/duroid 5880", 125 / 2 - 39.5), ("RO4003C", -40 / 2 - 12.5)]
)
def test_named_laminate_has_its_own_drift(substrate, ppm):
    spec = case_spec(
        "filter_siw", siw={"substrate": substrate}, process={"temperature_c": [20, 70]}
    )
    assert drift_of(spec) == pytest.approx(sorted([1, 1 + 50e-6 * ppm]), abs=1e-9)


def test_alloy_is_named_as_users_write_it():
    spec = case_spec("filter", waveguide={"metal": "6061 t6"})
    assert (spec.guide().conductivity_s_per_m, spec.drifts_ppm) == (2.5e7, (23.6, 0))
