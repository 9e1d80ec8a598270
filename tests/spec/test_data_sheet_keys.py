import pytest
from conftest import case_spec

import cavitas
from cavitas.spec.reader import find_key


def stop(low, high):
    return {"stopbands": [{"range_ghz": [low, high], "rejection_db": 40}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"requirements": stop(13.0, 14.1)}, "stopbands: 13 to 14.1 GHz reaches into the pass band"),
        ({"requirements": stop(12.0, 16.0)}, "reaches into the pass band"),
        ({"requirements": stop(12.75, 10.7)}, r"range_ghz: the ends are swapped; write \[10.7, 12.75\]"),
        ({"requirements": stop(10700, 12750)}, "stopbands: .*is the unit wrong, and 12.75 meant"),
        ({"requirements": stop(20, 80)}, "stopbands: .*past 72.5 GHz"),
        ({"requirements": stop(20, 40), "tuning": {"screws": "cavities"}}, "up to 29 GHz, twice the top"),
        ({"requirements": {"passband_ghz": [14.5, 14.0]}}, "passband_ghz: the ends are swapped"),
        ({"requirements": {"passband_ghz": [14000, 14500]}}, "passband_ghz: .*and 14 meant"),
        ({"requirements": {"passband_ghz": [14.0, 14.0]}}, "passband_ghz: the band is 0 % wide"),
        ({"requirements": {"passband_ghz": [14.0, 16.0]}}, "passband_ghz: .*single-mode range"),
        ({"requirements": {"passband_ghz": [24.0, 25.0]}}, 'passband_ghz: .*use size = "WR'),
        ({"requirements": {"passband_ghz": [14.0]}}, "requirements.passband_ghz"),
        ({"requirements": {"vswr": 1.2}}, "vswr: give either return_loss_db or vswr"),
        ({"requirements": {"return_loss_db": None}}, "return_loss_db: is missing"),
        ({"requirements": {"altitude_m": 3000}}, "altitude_m: is for power_w"),
        ({"requirements": {"isolation_db": 30}}, "isolation_db: is for multiports"),
        ({"requirements": {"stopband": []}}, "the nearest known one is stopbands"),
        ({"response": {"center_ghz": 14, "bandwidth_mhz": 500, "return_loss_db": 20}}, "not both"),
        ({"accept": {"return_loss_db": 20}}, r"accept: goes with \[response\]"),
        ({"process": {"wanted_yield": 90}}, "wanted_yield: .*90 % is 0.9"),
        ({"process": {"tolerance_um": 0.02}}, "tolerance_um: .*and 20 meant"),
        ({"process": {"temperature_c": [60, -20]}}, "temperature_c: the ends are swapped"),
        ({"process": {"temperature_c": [253, 333]}}, "temperature_c: 253 is outside"),
        ({"process": {"drill_oversize_mm": 0.1}}, r"drill_oversize_mm: is for \[siw\] only"),
    ],
)  # fmt: skip
def test_contradiction_is_refused_at_once(changes, message):
    with pytest.raises(cavitas.InputError, match=f"^spec: .*{message}"):
        case_spec("filter_data_sheet", **changes)


def test_oversize_in_microns_is_refused():
    with pytest.raises(cavitas.InputError, match=r"drill_oversize_mm: .*and 0\.1 meant"):
        case_spec("filter_siw_data_sheet", process={"drill_oversize_mm": 100})


def test_vswr_is_a_limit_on_return_loss():
    spec = case_spec("filter_data_sheet", requirements={"return_loss_db": None, "vswr": 1.5})
    assert cavitas.target_of(spec, cavitas.synthesize(spec)).requirements[
        0
    ].ceiling == pytest.approx(0.2)


def test_drift_into_the_pass_band_is_refused():
    spec = case_spec("filter_data_sheet", requirements=stop(13.0, 13.99))
    with pytest.raises(cavitas.InputError, match="temperature_c: the drift carries a stop band"):
        cavitas.design(spec)


@pytest.mark.parametrize("table", ["response", "requirements"])
def test_sweep_key_means_the_table_that_the_spec_can_have(table):
    meant = "accept" if table == "response" else table
    assert find_key("isolation_db", {table: {}}, "spec") == (meant, "isolation_db")


def test_section_with_too_few_resonators_is_refused():
    spec = case_spec("filter_data_sheet", topology={"section": "quadruplets", "order": 1})
    for job in (cavitas.synthesize, cavitas.design):
        with pytest.raises(cavitas.InputError, match="order: is too low"):
            job(spec)


def bands(*ends):
    return {"requirements": {"channels": [{"passband_ghz": each} for each in ends]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (bands([11.0, 11.5], [11.4, 12.0]), "channels 1 and 2 overlap; .*must start at 11.5 GHz or above"),
        (bands([12.0, 12.5], [10.0, 10.5], [10.2, 10.3]), "channels 2 and 3 overlap"),
        (bands([11.0, 11.5]), "channels: a multiplexer has 2 to 4, and this has 1"),
        (bands(*([n, n + 0.5] for n in range(10, 15))), "has 2 to 4, and this has 5"),
        (bands([10.7, 11.0], [21.0, 22.0]), "21 to 22 GHz leaves the range that port 1 carries.*move the bands"),
        (bands([14.0, 14.5], [17.3, 17.8]), 'channels.passband_ghz: .*use size = "WR51"'),
        (bands([11.5, 11.0], [12.0, 12.5]), "passband_ghz: the ends are swapped"),
        ({"requirements": {"passband_ghz": [11.0, 12.0]}}, "each of the channels has its own"),
        ({"requirements": stop(11.0, 11.3)}, "stopbands: .*reaches into the pass band"),
        ({"requirements": {"imbalance_db": 0.2}}, "imbalance_db: is for paths that share a band"),
        ({"topology": {"kind": "filter"}}, "go together"),
        ({"topology": {"channels": [{"order": 3}]}}, "3 channels need one each, not 1"),
        ({"topology": {"section": "folded"}}, "topology.section"),
        ({"waveguide": {"coupling": "post"}}, 'coupling: "post" is for in-line filters'),
    ],
)  # fmt: skip
def test_impossible_channels_are_refused_with_what_to_change(changes, message):
    with pytest.raises(cavitas.InputError, match=f"^spec: .*{message}"):
        case_spec("triplexer", **changes)
