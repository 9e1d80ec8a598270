"""Quadrature hybrids from their data sheets, checked on the exported solid by a separate solver."""

import json

import numpy as np
import pytest
from bolting import assert_every_port_can_be_bolted
from conftest import case_spec
from independent import db, solve_folder

import cavitas
from cavitas.core.guide import SIZES_MM


def assert_meets(spec, folder):
    result, sheet = cavitas.design(spec, advise=False), spec.requirements
    cavitas.save_design(result, folder)
    assert result.met, result.verdict
    s = solve_folder(folder, np.linspace(*sheet.passband_ghz, 5))
    through = 10 ** (-(spec.topology.split_db or 3.0103) / 10)
    ratio = s[:, 2, 0] / s[:, 1, 0] * np.sqrt(through / (1 - through))
    assert db(s[:, 0, 0]).max() < -sheet.match_db and db(s[:, 3, 0]).max() < -sheet.isolation_db
    assert abs(db(ratio)).max() < sheet.imbalance_db
    assert abs(np.angle(ratio, deg=True) + 90).max() < sheet.phase_deg
    ports = json.loads((folder / "report.json").read_text())["ports"]
    assert_every_port_can_be_bolted(folder, ports, result.part.layout.guide.flange)
    return result


def test_the_ku_band_hybrid(tmp_path):
    result = assert_meets(case_spec("hybrid_ku"), tmp_path)
    assert result.mass_g < 750 and not result.warnings
    # Its amplifiers are in quadrature, so all their power leaves port 1.
    assert result.combining.operations[0].output_w == pytest.approx(2, rel=0.02)
    part = cavitas.load_part(tmp_path)
    assert cavitas.compare(part, result.response, result.response).verdict.missed == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "cutoffs", "width", "split_db", "imbalance_db"),
    [
        ("WR284", 1.45, 0.12, None, 0.4),
        ("WR90", 1.3, 0.06, None, 0.25),
        ("WR28", 1.6, 0.12, 1.76, 0.6),
        ("WR75", 1.6, 0.05, 1.0, 0.5),
        ("WR62", 1.5, 0.05, 5.0, 0.5),
        ("WR10", 1.6, 0.1, None, 0.5),
    ],
)
def test_other_sizes_bands_and_splits(size, cutoffs, width, split_db, imbalance_db, tmp_path):
    center = cutoffs * 149.9 / SIZES_MM[size][0]
    band = [round(center * (1 + side * width / 2), 2) for side in (-1, 1)]
    limits = {"passband_ghz": band, "imbalance_db": imbalance_db, "insertion_loss_db": 0.7}
    changes = {"topology": {"split_db": split_db}, "process": {"tolerance_um": 10}}
    if size == "WR10":
        # The loose fit of its flanges spoils two parts in five at this return loss.
        changes["process"]["wanted_yield"] = None
    spec = case_spec("hybrid_ku", requirements=limits, waveguide={"size": size}, **changes)
    assert_meets(spec, tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topology": {"order": 3}}, "topology.order: a hybrid has no resonators"),
        ({"tuning": {"screws": "all"}}, "tuning.screws: a hybrid has no resonators"),
        ({"requirements": {"stopbands": [{"range_ghz": [9, 10], "rejection_db": 9}]}}, "no filter"),
        ({"waveguide": {"coupling": "post"}}, "is for in-line filters"),
    ],
)
def test_what_a_hybrid_lacks_is_refused(changes, message):
    with pytest.raises(cavitas.InputError, match=message):
        case_spec("hybrid_ku", **changes)
