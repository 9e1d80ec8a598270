"""No limit can be written that the verdict ignores, and the tuner and the yield turn with it."""

import numpy as np
import pytest
from conftest import case_spec
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import band_ghz, db

import cavitas
from cavitas.calibration.objectives.masks import Masks, tuning_frequencies
from cavitas.core.networks import resampled
from cavitas.spec.response import Accept

LOOSE = {
    "return_loss_db": 1, "isolation_db": 1, "imbalance_db": 10, "phase_deg": 90,
    "zero_error_mhz": 40, "zero_depth_db": 1, "level_error_db": 10,
}  # fmt: skip
CASES = (
    "filter",
    "filter_folded",
    "four_port_extracted_pole",
    "four_port_unequal",
    "eight_port",
    "custom_hybrid",
    "custom_box",
)


def verdict(case, circuit, response, accept, rejection_db=None):
    """Of a response, on a case with nothing but these limits."""
    tables = case_spec(case).model_dump(exclude_none=True)
    tables["accept"] = {"return_loss_db": 1, **accept}
    if tables["response"]["zeros_ghz"]:
        tables["accept"].setdefault("zero_error_mhz", LOOSE["zero_error_mhz"])
    if rejection_db:
        tables["response"]["rejection"] = [{"frequency_ghz": 10.5, "level_db": rejection_db}]
    target = cavitas.target_of(cavitas.parse_spec(tables), circuit)
    return target.verdict(response.network(target.frequencies_ghz))


def spoiled(case, seed):
    circuit = cavitas.synthesize(case_spec(case))
    circuit = circuit.with_q(dict.fromkeys(circuit.resonators, 5000))
    entries = [(n, n) for n in circuit.resonators] + circuit.couplings
    errors = np.random.default_rng(seed).normal(0, 0.005, len(entries))
    return circuit, circuit.with_entries(entries, circuit.matrix[*np.transpose(entries)] + errors)


def test_every_key_is_tried():
    assert set(LOOSE) == set(Accept.model_fields)


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=2)
@given(seed=st.integers(0, 999))
def test_tightening_any_key_turns_the_verdict_at_its_figure(case, seed):
    circuit, response = spoiled(case, seed)
    assert verdict(case, circuit, response, {}).met
    for key, loose in LOOSE.items():
        first = verdict(case, circuit, response, {key: loose})
        if not first.met:
            assert [each.key for each in first.not_judged] == [key]
            continue
        (figure,) = (each for each in first.figures if each.key == key)
        assert figure.limit == loose
        if not 1e-4 < figure.value < 100:
            continue  # It is exact: no limit that a spec may have is tight enough.
        easier, harder = figure.value * np.array([0.999, 1.001])[:: 1 if figure.floor else -1]
        assert verdict(case, circuit, response, {key: float(easier)}).met
        missed = verdict(case, circuit, response, {key: float(harder)}).missed
        assert [each.key for each in missed] == [key]


@pytest.mark.parametrize("case", ["filter", "four_port_extracted_pole"])
def test_rejection_turns_where_the_response_says(case):
    circuit, response = spoiled(case, 0)
    paths = np.s_[:, 1::2, ::2]
    peaks = db(response.network(band_ghz(11, 150, np.linspace(-1, 1, 999))).s[paths]).max(axis=0)
    true = float((peaks - db(response.network([10.5]).s[paths])).min())
    assert [verdict(case, circuit, response, {}, true + more).met for more in (-0.01, 0.01)] == [
        True,
        False,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "key",
    [
        "return_loss_db",
        "isolation_db",
        "imbalance_db",
        "phase_deg",
        "level_error_db",
        "rejection_margin_db",
    ],
)
def test_verdict_tuner_and_yield_turn_together(key, four_port_folder):
    """The rejection point lies past the stored response, at Ω = −6.8."""
    part = cavitas.load_part(four_port_folder)
    stored = cavitas.load_response(four_port_folder, part)
    wide = cavitas.simulate(part, start_ghz=10.4, stop_ghz=11.5, points=1101)

    def judged(limit):
        accept, response = {k: v for k, v in LOOSE.items() if "zero" not in k}, {}
        if key in accept:
            accept[key] = limit
        else:
            response["rejection"] = [{"frequency_ghz": 10.5, "level_db": limit}]
        spec = case_spec("four_port_side_wall", accept=accept, response=response)
        return cavitas.Part(spec, part.circuit, part.layout), cavitas.target_of(spec, part.circuit)

    (figure,) = (each for each in judged(LOOSE.get(key, 1))[1].judge(wide) if each.key == key)
    value = figure.value + (key not in LOOSE)
    easier, harder = (value - 0.1, value + 0.1) if figure.floor else (1.05 * value, 0.95 * value)
    for limit, met in ((easier, True), (harder, False)):
        limited, target = judged(limit)
        assert target.verdict(wide).met == met
        assert cavitas.tolerance(limited, stored, cavitas.Tolerances(0, samples=2)).yield_ == met
        frequency = tuning_frequencies(target)
        s = resampled(wide, frequency).s
        assert (Masks(target, frequency).excesses(s)[0].max() < 1) == met
