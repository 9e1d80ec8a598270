"""What one run leaves for the next."""

import tomllib

import numpy as np
import pytest
from conftest import CASES, case_spec

import cavitas
from cavitas.calibration.objectives import margin_step
from cavitas.calibration.objectives.descent import Descent
from cavitas.calibration.objectives.inline_filter import InlineFilter
from cavitas.io import memory
from cavitas.io.memory import remembered
from cavitas.kinds.starts.coarse_filters import CoarseFilters


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CAVITAS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def never(*_):
    raise AssertionError("it was computed again")


def test_result_is_recalled_only_for_the_same_inputs(folder):
    first = remembered(lambda: np.array([1j, 2]), "name", np.arange(3.0))
    assert remembered(never, "name", np.arange(3.0)).tolist() == first.tolist()
    for other in (np.arange(3), np.arange(3.0)[None], np.arange(3.0) + 1e-15):
        assert not remembered(lambda: np.zeros(1), "name", other).any()


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1] + b"x", lambda data: data[:40]]
)
def test_damaged_file_is_computed_anew(folder, damage):
    remembered(lambda: np.ones(2), 1)
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert remembered(lambda: np.ones(2), 1).tolist() == remembered(never, 1).tolist() == [1, 1]


def test_folder_that_cannot_be_written_or_is_turned_off_costs_nothing(folder, monkeypatch):
    folder.write_text("a file of someone else's")
    assert remembered(lambda: np.ones(1), 1) == 1
    monkeypatch.setenv("CAVITAS_CACHE", "")
    assert remembered(lambda: np.zeros(1), 1) == 0
    assert folder.read_text() == "a file of someone else's"


def test_only_its_own_older_files_are_removed(folder, monkeypatch):
    for n in range(6):
        remembered(lambda: np.ones(1), n)
    (folder / "notes.result").touch()
    monkeypatch.setattr(memory, "_MOST_FILES", 5)
    memory._prepare.__wrapped__(folder)
    assert len([*folder.iterdir()]) == 4 and (folder / "notes.result").exists()


@pytest.mark.parametrize(
    ("change", "is_recalled"),
    [({"power_w": 500}, True), pytest.param({"return_loss_db": 21}, False, marks=pytest.mark.slow)],
)
def test_second_run_gives_the_part_that_a_first_would(folder, monkeypatch, change, is_recalled):
    tables, solve, calls = (
        tomllib.loads((CASES / "filter_data_sheet.toml").read_text()),
        margin_step._by_slsqp,
        [],
    )
    monkeypatch.setattr(margin_step, "_by_slsqp", lambda *each: calls.append(1) or solve(*each))
    cavitas.design(cavitas.parse_spec(tables))
    assert calls
    tables["requirements"] |= change
    calls.clear()
    second = cavitas.design(cavitas.parse_spec(tables))
    assert is_recalled == (not calls)
    monkeypatch.setenv("CAVITAS_CACHE", "")
    alone = cavitas.design(cavitas.parse_spec(tables))
    assert second.part.layout == alone.part.layout and second.figures == alone.figures


def test_another_rejection_recalls_the_untuned_filter(folder, monkeypatch):
    def start(rejection_db):
        stopbands = [{"range_ghz": [13.75, 14.5], "rejection_db": rejection_db}]
        spec = case_spec("filter_ku_receive", requirements={"stopbands": stopbands})
        return CoarseFilters(spec.to_be_made(), None).start(6).cascade

    first = start(50)
    monkeypatch.setattr(InlineFilter, "_settled", never)
    second = start(40)
    assert (first.sizes == second.sizes).all() and (first.corrections == second.corrections).all()


def test_untuned_filter_is_not_recalled_for_other_walls(folder):
    specs = (case_spec("filter_e_band", process={"roughness_um": each}) for each in (0.1, 2.0))
    smooth, rough = (CoarseFilters(each.to_be_made(), None).start(4).cascade for each in specs)
    assert (smooth.sizes != rough.sizes).any()


@pytest.mark.slow
def test_another_tolerance_recalls_the_descents_of_a_stepped_guide(folder, monkeypatch):
    cavitas.design(case_spec("transmit_reject"))
    finer = case_spec("transmit_reject", process={"tolerance_um": 15})
    with monkeypatch.context() as patch:
        patch.setattr(Descent, "_by_slsqp", never)
        second = cavitas.design(finer)
    monkeypatch.setenv("CAVITAS_CACHE", "")
    assert second.met and second.part.layout == cavitas.design(finer).part.layout
