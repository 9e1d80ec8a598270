"""A damaged design.json, or another part's response, is refused by name."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace

import pytest
from conftest import run_cli
from damage import STORED, opened_after_damage
from stored import unpack

import cavitas
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.io.folders import write_index

FEW = cavitas.Tolerances(samples=4)


@pytest.mark.parametrize("case", STORED)
def test_most_damage_is_refused_and_none_crashes(case, tmp_path):
    assert len(list(opened_after_damage(unpack(case, tmp_path), range(40)))) < 20


@pytest.mark.parametrize(
    ("case", "seeds"),
    [
        ("filter", 25),
        *(
            pytest.param(case, 80, marks=pytest.mark.slow)
            for case in STORED
            if "top_wall" not in case
        ),
    ],
)
def test_damaged_part_that_opens_is_solved_or_refused(case, seeds, tmp_path):
    measured = cavitas.load_response(tmp_path, cavitas.load_part(unpack(case, tmp_path)))[::4]
    solved = 0
    for part in opened_after_damage(tmp_path, range(seeds)):
        # The mesher may refuse a sliver that the checks let pass.
        with suppress(cavitas.InputError, cavitas.SolverError):
            solved += len(cavitas.simulate(part, points=3)) == 3
            response = cavitas.load_response(tmp_path, part)
            assert 0 <= cavitas.tolerance(part, response, FEW).yield_ <= 1
            assert cavitas.compare(part, response, measured).figures
    assert solved


@pytest.mark.parametrize(
    ("case", "key", "value", "cause"),
    [
        ("filter", "layout.guide.permittivity", "nan", "layout.guide.permittivity: must be"),
        ("filter", "layout.guide.conductivity_s_per_m", 0, "conductivity_s_per_m: must be"),
        ("filter", "layout.cavities.1.driver", "x", "cavities.1.driver: .* no dimension 'x'"),
        ("filter", "layout.openings.1.axis", 2, "openings.1.axis: must be from 0 to 1"),
        ("filter", "circuit.center_ghz", 110, "circuit.center_ghz: must be"),
        ("filter", "circuit.ports", 1, "circuit.ports: the layout has 2"),
        ("filter", "circuit.unloaded_q.2", 10**400, "is not a number"),
        ("filter_siw", "layout.openings.2.low", 2, "has no entry for"),
        ("filter_siw", "layout.feeds.0.axis", 1, "feed 1 is not as wide as the guide"),
        ("filter_siw", "layout.vias.drilled_mm.9.0", 900.0, "more than a pitch"),
        ("custom_box", "layout.knobs.0", [], "a variable has no dimension"),
        ("filter_narrow_band", "layout.screws.0.name", "x", "screws.0.name"),
        ("filter_narrow_band", "layout.screws.0.nodes", [3], "has two"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_fault_is_named(case, key, value, cause, tmp_path):
    path = unpack(case, tmp_path) / "design.json"
    holder = stored = json.loads(path.read_text())
    *parents, last = (int(each) if each.isdigit() else each for each in key.split("."))
    for parent in parents:
        holder = holder[parent]
    holder[last] = value
    path.write_text(json.dumps(stored))
    with pytest.raises(cavitas.InputError, match=f"design.json: cannot be opened: .*{cause}"):
        cavitas.load_part(tmp_path)


@pytest.mark.parametrize(
    ("case", "other", "cause"),
    [
        ("filter", "filter_siw", "differs"),
        ("filter", "filter_extracted_pole", "differs"),
        ("filter", "diplexer_15ghz", "cannot be read"),
        ("filter_narrow_band", "filter", "does not cover"),
        ("four_port_side_wall", "four_port_top_wall", "differs"),
    ],
)
def test_response_of_another_part_is_refused(case, other, cause, tmp_path):
    own, foreign = unpack(case, tmp_path / "own"), unpack(other, tmp_path / "other")
    next(own.glob("response.*")).unlink()
    shutil.copy(next(foreign.glob("response.*")), own)
    with pytest.raises(cavitas.InputError, match=rf"response\.s\dp: .*{cause}"):
        cavitas.load_response(own, cavitas.load_part(own))


def test_response_from_the_3d_solver_is_held_to_the_planar_model(tmp_path):
    part = cavitas.load_part(unpack("four_port_top_wall", tmp_path))
    assert cavitas.load_response(tmp_path, part).nports == 4
    sizes = part.layout.dimensions
    longer = {cavity.driver: sizes[cavity.driver] + 0.3 for cavity in part.layout.cavities}
    with pytest.raises(cavitas.InputError, match="differs"):
        cavitas.load_response(tmp_path, replace(part, layout=part.layout.with_dimensions(longer)))


def test_digests_spare_the_solve_only_for_the_part_that_was_written(tmp_path, monkeypatch):
    (unpack("filter", tmp_path) / "report.json").unlink()
    write_index(tmp_path, "design", {"judged_by": "FEM"})
    part = cavitas.load_part(tmp_path)
    with monkeypatch.context() as patched:
        patched.delattr(PlanarFem, "solve")
        assert len(cavitas.load_response(tmp_path, part)) == 1001
    longer = {"cavity_2_length": part.layout.dimensions["cavity_2_length"] + 0.01}
    edited = replace(part, layout=part.layout.with_dimensions(longer))
    with pytest.raises(cavitas.InputError, match="is not the response of the part"):
        cavitas.load_response(tmp_path, edited)
    (tmp_path / "design.json").write_text(edited.to_text())
    done = run_cli("tolerance", tmp_path, "-o", tmp_path / "out")
    assert done.returncode == 2 and "is not the response of the part" in done.stderr
    assert not (tmp_path / "out").exists()


def test_response_with_other_line_ends_still_opens(tmp_path):
    (unpack("filter", tmp_path) / "report.json").unlink()
    write_index(tmp_path, "design", {"judged_by": "FEM"})
    path = tmp_path / "response.s2p"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert len(cavitas.load_response(tmp_path, cavitas.load_part(tmp_path))) == 1001


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("filter_siw", "differs"),
        ("four_port_side_wall", "4 ports"),
        ("filter_narrow_band", "cover"),
    ],
)
def test_tolerance_refuses_a_network_of_another_part(other, cause, tmp_path):
    part = cavitas.load_part(unpack("filter", tmp_path / "own"))
    path = next(unpack(other, tmp_path / "other").glob("response.*"))
    with pytest.raises(cavitas.InputError, match=f"`response`: is not that of this part.*{cause}"):
        cavitas.tolerance(part, cavitas.read_touchstone(path).network, FEW)
