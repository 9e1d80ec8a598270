"""Peak fields, multipactor, heat and the powers of a combiner, against closed forms."""

import json
import math

import numpy as np
import pytest
from conftest import case_spec
from independent import C
from own_parts import box

import cavitas
from cavitas.core.materials import METALS
from cavitas.core.multipactor import threshold_v
from cavitas.pipeline.assessment.combining import combining_of
from cavitas.pipeline.assessment.heating import plate_rise_k
from cavitas.pipeline.assessment.power import inputs_of, peak_field_v_per_m

A, B, SIGMA = 19.05, 9.525, 5.8e7
COPPER = {"size": "WR75", "metal": "copper", "cutter_radius_mm": 0.0}


def given(shapes, length, passband, process=None, **keys):
    """A shape in smooth copper, judged as it is."""
    ends = [{"center_mm": [x, 0], "normal": [n, 0]} for x, n in ((0, -1), (length, 1))]
    tables = {
        "waveguide": COPPER,
        "geometry": {"shapes": [box(0, -A / 2, length, A / 2), *shapes], "ports": ends},
        "requirements": {"passband_ghz": passband, "return_loss_db": 3, **keys},
        "process": {"roughness_um": 0, **(process or {})},
    }
    return cavitas.design(cavitas.parse_spec(tables), advise=False)


def surface_ohms(frequency_ghz):
    return math.sqrt(4e2 * math.pi**2 * frequency_ghz / SIGMA)


def test_a_plain_guide():
    keys = {"power_w": 1e4, "average_power_w": 1e3, "multipactor_margin_db": 0, "max_rise_k": 1}
    result = given([], 100, [11, 11.02], **keys)
    ratio, area = (C / 2 / A / 11) ** 2, result.housing.stock.area
    nepers = 100 * surface_ohms(11) * (1 + 2 * B / A * ratio) / (376.73 * B * math.sqrt(1 - ratio))
    assert result.heating.heat_w == pytest.approx(2e3 * nepers, rel=0.01)
    assert result.heating.mean_rise_k == pytest.approx(2e3 * nepers / (500e-6 * area), rel=0.01)
    assert result.heating.rise_k == pytest.approx(result.heating.mean_rise_k, rel=0.03)
    volts = math.sqrt(4e4 * B / A * 376.73 / math.sqrt(1 - ratio))
    margin = result.figure("multipactor_margin_db")
    assert margin.value == pytest.approx(20 * math.log10(50.05 * 11 * B / volts), abs=0.05)
    # What the user allowed is not raised.
    assert [each.key for each in result.verdict.missed] == ["temperature_rise_k"]
    assert "up to 1 K warmer" in str(result.verdict)
    assert any("no qualification" in each for each in result.warnings)


def test_one_cavity_in_still_air():
    """At resonance it absorbs 2·T·(1 − T) of the power, where T = 1 − Q/Q0 and Q is the loaded one."""
    walls = [box(x, side * 2.5, x + 1, side * A, metal=True) for x in (20, 39) for side in (1, -1)]
    result = given(walls, 60, [10.7, 11.4], {"mounting": "air"}, average_power_w=10)
    fine = cavitas.simulate(result.part, start_ghz=10.7, stop_ghz=11.4, points=7001)
    passed, frequency = np.abs(fine.s[:, 1, 0]) ** 2, fine.f / 1e9
    center = frequency[passed.argmax()]
    loaded = center / np.ptp(frequency[passed > passed.max() / 2])
    d, k = 18.0, 2 * math.pi * center / C
    walls = 2 * A**3 * B + 2 * B * d**3 + A**3 * d + A * d**3
    unloaded = (k * A * d) ** 3 * B * 376.73 / (2 * math.pi**2 * surface_ohms(center) * walls)
    hot = math.sqrt(1 + 0.0039 * result.figure("temperature_rise_k").limit)
    expected = hot * 10 * 2 * (1 - loaded / unloaded) * loaded / unloaded
    assert result.heating.heat_w == pytest.approx(expected, rel=0.15)
    # Floor and lid, the walls between them, and the sides of four bosses of 38.1 × 9 mm.
    housing, thickness = result.housing, result.housing.plate_mm + B + result.housing.lid_mm
    area = 2 * housing.stock.area + housing.stock.length * thickness + 4 * 47.1 * (38.1 - thickness)
    rise = result.heating.heat_w / (7e-6 * area)
    assert result.heating.mean_rise_k == pytest.approx(rise, rel=0.01) and rise > 5
    assert not result.figure("temperature_rise_k").missed
    assert result.heating.drift_mhz == pytest.approx(-17e-3 * 11.05 * rise, rel=0.03)


def test_heat_spreads_along_a_fin():
    heat, along, out, (length, width) = np.zeros((400, 1)), 0.2, 500, (0.1, 0.03)
    heat[0], m = 2.0, math.sqrt(out / along)
    x = (np.arange(400) + 0.5) * length / 400
    expected = 2 * np.cosh(m * (length - x)) / (along * width * m * math.sinh(m * length))
    found = plate_rise_k(heat, np.array([length, width]), along, out)[:, 0]
    assert found == pytest.approx(expected, rel=0.01)


def test_the_threshold_follows_its_table_and_grows_with_the_gap():
    copper = [threshold_v(10, gap, METALS["copper"]) for gap in (0.01, 0.102, 0.508, 10.41)]
    assert copper == pytest.approx([27.4, 37.0, 262.5, 5210])
    assert threshold_v(10, 1, METALS["6061-T6"]) < threshold_v(10, 1, METALS["copper"])


def test_inputs_in_phase_add_their_fields(four_port_folder):
    """Two inputs of 1 W give the field of 2 W into the port where they combine, or of 2 W into the load's."""
    part = cavitas.load_part(four_port_folder)
    layout, target = part.layout, part.specification()
    alone = peak_field_v_per_m(layout, *target.bands)
    together = peak_field_v_per_m(layout, *target.bands, inputs=inputs_of(target))
    assert [*inputs_of(target).values()] == [[1, 3]]
    assert 1.2 * alone < together < 1.5 * alone


def test_the_powers_of_an_ideal_four_port():
    spec = case_spec("four_port_data_sheet", requirements={"average_power_w": 100})
    target = cavitas.target_of(spec, cavitas.synthesize(spec))
    response = target.circuit.network(target.sweep_ghz())
    ideal = np.zeros((4, 4), complex)
    for path in target.paths.each:
        ideal[path.entry] = ideal[path.entry[::-1]] = path.amplitude
    response.s = np.broadcast_to(ideal, response.s.shape)
    on, scattered, failed, *_ = (found := combining_of(spec, target, response)).operations
    assert (on.output_w, on.loads_w[3]) == pytest.approx((200, 0), abs=1e-9)
    assert (failed.output_w, failed.loads_w[3], failed.returned_w[4]) == pytest.approx((50, 50, 0))
    gain, phase = 10 ** (0.5 / 20), np.exp(1j * math.radians(10))
    assert scattered.output_w == pytest.approx(200 * (phase.real / gain) ** 2)
    worst = max(abs(gain * phase - each / phase) for each in (gain, 1 / gain))
    assert scattered.loads_w[3] == pytest.approx(50 * worst**2, rel=0.01)
    assert found.load_ratings_w == pytest.approx({3: 50})


def test_the_report_has_the_powers_with_one_amplifier_failed(four_port_folder):
    """With two amplifiers of 100 W and one failed, 49 W reach the output and 49 W the load."""
    found = json.loads((four_port_folder / "report.json").read_text())["combining"]
    matched, reflecting = (each for each in found["operations"] if each["failed"] == 2)
    assert (matched["output_w"], matched["loads_w"]["3"]) == pytest.approx((0.49, 0.49), abs=0.015)
    assert reflecting["output_w"] < matched["output_w"]
    assert found["load_ratings_w"]["3"] >= reflecting["loads_w"]["3"] > matched["loads_w"]["3"]
    assert "Rating needed" in (four_port_folder / "report.html").read_text()


@pytest.mark.slow
def test_a_filter_is_widened_until_it_carries_the_power():
    sheet = {"passband_ghz": [11.0, 11.1], "return_loss_db": 18, "power_w": 1000}
    sheet["stopbands"] = [{"range_ghz": [9, 10], "rejection_db": 30}]
    sheet["max_length_mm"] = 90
    tables = {"waveguide": {"size": "WR75"}, "topology": {"form": "cavities"}}

    def designed(margin_db):
        limits = {"requirements": sheet | {"multipactor_margin_db": margin_db}}
        return cavitas.design(cavitas.parse_spec(tables | limits), advise=False)

    plain = designed(0).figure("multipactor_margin_db").value
    result = designed(round(plain + 2, 1))
    assert result.met and "widened for the power" in result.candidates[-1].form
    assert result.part.spec.requirements.limits is None


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ("filter_ku_receive", {"multipactor_margin_db": 6}, "is for power_w, which is missing"),
        ("filter_ku_receive", {"max_rise_k": 6}, "is for average_power_w, which is missing"),
        ("space_filter", {"average_power_w": 400}, "is over power_w, which is the peak"),
        ("filter_siw_data_sheet", {"power_w": 9, "multipactor_margin_db": 6}, "has no vacuum"),
        ("four_port_top_wall_data_sheet", {"power_w": 9, "multipactor_margin_db": 6}, "top feed"),
    ],
)
def test_a_limit_on_power_that_cannot_be_judged_is_refused(case, keys, message):
    with pytest.raises(cavitas.InputError, match=message):
        case_spec(case, requirements=keys)


def test_a_circuit_leaves_the_limits_on_power_open():
    target = cavitas.target_of(spec := case_spec("space_filter"), cavitas.synthesize(spec))
    left = {
        each.key for each in target.verdict(target.circuit.network(target.sweep_ghz())).not_judged
    }
    assert left >= {"breakdown_power_w", "multipactor_margin_db", "temperature_rise_k"}


@pytest.mark.slow
def test_the_space_filter_meets_its_sheet():
    result = cavitas.design(case_spec("space_filter"))
    assert result.met and result.figure("multipactor_margin_db").value > 6
