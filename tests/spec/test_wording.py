"""Errors of a spec are in plain words, and guess only what can be meant."""

import pytest
from conftest import case_spec

import cavitas

CHANNELS = [{"passband_ghz": [14.7, 14.9]}, {"passband_ghz": [15.1, 15.3], "insertion_loss_db": 0}]


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({"process": {"wanted_yield": 95}}, "; is 95 %, which is 0.95, meant?"),
        ({"process": {"wanted_yield": 100}}, "so that 90 % is 0.9)"),
        ({"process": {"temperature_c": [253, 333]}}, "253 is outside -100 to 200"),
        ({"topology": {"order": True}}, "must be a whole number, not true"),
        ({"topology": {"order": "4"}}, "must be a whole number, not the text '4'"),
        ({"topology": {"outputs": 17}}, "must be at most 16, not 17"),
        ({"requirements": {"vswr": {"a": 1}}}, "must be a number, not a table"),
        ({"requirements": {"passband_ghz": [1, 2, 3]}}, "must list at most 2, not 3"),
        ({"requirements": {"channels": CHANNELS}}, "must be more than 0, not 0 (in channel 2)"),
    ],
)
def test_error_ends_with(changes, ending):
    with pytest.raises(cavitas.InputError) as caught:
        case_spec("diplexer_15ghz", **changes)
    assert str(caught.value).endswith(ending)
