"""Floor plans for a box: whatever the search returns must fit as metal."""

import re

import numpy as np
import pytest

import cavitas
from cavitas.core.materials import METALS
from cavitas.export.bulk import housing_bulk
from cavitas.export.milling.hardware import build_housing, check_cutter
from cavitas.geometry.cavity_model import load_cavities
from cavitas.kinds.prototypes import resolved
from cavitas.kinds.starts.boxes import BoxError
from cavitas.kinds.starts.mapping import mapped

BANDS = {"WR229": [3.9, 4.1], "WR90": [9.9, 10.2], "WR42": [22.0, 22.5], "WR12": [74.0, 76.0]}


def planned(size, order, box=None, ports=None, **topology):
    limits = {"passband_ghz": BANDS[size], "return_loss_db": 20} | (
        {"max_size_mm": box} if box else {}
    )
    tables = {
        "requirements": limits,
        "waveguide": {"size": size},
        "topology": {"order": order, **topology},
    }
    layout, target = mapped(
        resolved(cavitas.parse_spec(tables | ({"ports": ports} if ports else {})))
    )
    check_cutter(layout)
    housing = build_housing(layout)
    assert not any("fit" in note for note in housing.notes), housing.notes
    # The cavity model of the folded layout has the couplings of the circuit.
    found = load_cavities(layout, target.band).circuit().matrix
    assert np.abs(np.abs(found) - np.abs(target.built.matrix)).max() < 0.05
    return layout, housing_bulk(layout, housing, METALS["6061-T6"])


@pytest.mark.parametrize("seed", range(8))
def test_folded_filter_fits_its_box(seed):
    rng = np.random.default_rng(seed)
    size, order = [*BANDS][seed % 4], int(rng.integers(7, 13))
    length, width, height = planned(size, order)[1].size_mm
    box = [round(length * rng.uniform(0.55, 0.75), 1), round(2.6 * width, 1), height]
    box = box if seed < 4 else [box[1], box[0], height]
    assert all(np.array(planned(size, order, box)[1].size_mm) <= box)


def test_filter_that_fits_stays_straight_and_one_that_fits_across_is_turned():
    straight, bulk = planned("WR90", 4)
    assert planned("WR90", 4, [200, 60, 45])[0].dimensions == straight.dimensions
    turned, across = planned("WR90", 4, [60, 200, 45])
    assert {opening.axis for opening in turned.openings} == {1}
    assert across.size_mm[0] == pytest.approx(bulk.size_mm[1])


@pytest.mark.parametrize("seed", range(6))
def test_ports_lie_at_their_places(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform((-55, -25), (-25, 25)).round(1), rng.uniform((25, -25), (55, 25)).round(1)
    faces = [("lid", "floor"), ("floor", "floor"), ("lid", "lid")][seed % 3]
    ports = [{"number": n + 1, "face": faces[n], "at_mm": places[n].tolist()} for n in range(2)]
    layout, bulk = planned("WR90", 6, [190, 130, 32], ports)
    assert all(np.array(bulk.size_mm) <= [190, 130, 32])
    for port, place, face in zip(layout.ports, places, faces, strict=True):
        assert port.normal[2] == (1 if face == "lid" else -1)
        assert (port.center_mm - np.mean(bulk.bounds_mm, axis=0))[:2] == pytest.approx(
            place, abs=0.005
        )


@pytest.mark.parametrize("number", [1, 2])
def test_one_given_place_beside_a_side_port(number):
    ports = [{"number": number, "at_mm": [20, -10]}, {"number": 3 - number, "face": "side"}]
    layout, bulk = planned("WR90", 5, None, ports)
    place = layout.ports[number - 1].center_mm - np.mean(bulk.bounds_mm, axis=0)
    assert place[:2] == pytest.approx([20, -10], abs=0.005)
    assert not layout.ports[2 - number].normal[2]


def test_box_lower_than_a_flange_sends_the_ports_through_the_floor():
    layout, bulk = planned("WR90", 4, [160, 60, 26])
    assert [port.normal[2] for port in layout.ports] == [-1, -1]
    assert bulk.size_mm[2] <= 26


@pytest.mark.slow
@pytest.mark.parametrize("box", [[90, 70, 45], [300, 100, 12]])
def test_refusal_gives_a_box_that_does(box):
    with pytest.raises(BoxError, match="the least box that would do") as refusal:
        planned("WR90", 9, box)
    least = [float(each) for each in re.findall(r"[\d.]+", str(refusal.value).rpartition("[")[2])]
    assert all(np.array(planned("WR90", 9, least)[1].size_mm) <= least)
    with pytest.raises(BoxError):
        planned("WR90", 9, [0.8 * each for each in least])


def test_places_that_no_plan_reaches_are_refused():
    ports = [{"number": n, "face": "lid", "at_mm": [10 * n, 0]} for n in (1, 2)]
    with pytest.raises(cavitas.InputError, match=r"ports\.at_mm: no floor plan leads"):
        planned("WR90", 5, None, ports)
