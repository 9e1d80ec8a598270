"""Parts with screws: their model, their design, and setting them from a measurement."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from bench import BuiltPart, return_loss
from bolting import solid
from conftest import CASES, case_spec, read_network, run_cli, wr75_four_pole

import cavitas
from cavitas.calibration.screws.sizing import with_screws
from cavitas.calibration.statistics.errors import screw_places
from cavitas.calibration.statistics.perturbed import PerturbedModel
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.screw_cell import Cell
from cavitas.em_runner.fem.screw_tip import field_enhancement
from cavitas.em_runner.fem.volume import VolumeFem
from cavitas.export.milling.hardware import build_housing
from cavitas.geometry.drawing.shapes import draw
from cavitas.kinds.starts.mapping import mapped_start
from cavitas.pipeline.assessment.power import peak_field_v_per_m
from cavitas.report.tuning_folder import next_step

FLAT_GUIDE = {"size": None, "width_mm": 19.05, "height_mm": 1.0}

TWO_POLES = """
[response]
center_ghz = 10.368
bandwidth_mhz = 30
return_loss_db = 26
[topology]
order = 2
[waveguide]
size = "WR90"
[accept]
return_loss_db = 20
[process]
tolerance_um = 50
[tuning]
screws = "cavities"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("screws")
    (home / "spec.toml").write_text(TWO_POLES)
    done = run_cli("design", home / "spec.toml", "-o", home / "out")
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "at ±50 µm, once tuned" in done.stdout
    return home / "out"


@pytest.fixture(scope="module")
def part(folder):
    return cavitas.load_part(folder)


@pytest.fixture(scope="module")
def simulated(folder, part):
    return cavitas.load_response(folder, part)


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


def test_m3_screw_lowers_a_wr90_cavity_as_a_whole_filter_showed_in_3d():
    """1 mm deep, by about 96 MHz."""
    (ratio,) = Cell(9.35, 11.43, 10.16, 1.5).shifts_in_3d(1.0)
    assert 10368 * (1 - math.sqrt(ratio)) == pytest.approx(96, abs=2)


def test_hemisphere_on_a_plane_triples_the_field():
    assert field_enhancement(1.0, 0.999, 1.111, 40.0) == pytest.approx(3.15, abs=0.15)


def test_report_and_solids_have_the_screws(folder, part):
    report, layout = report_of(folder), part.layout
    screws, cavity = report["screws"], solid(folder / "cavity.step")
    assert [each["name"] for each in screws] == ["cavity_1", "cavity_2"]
    assert all(each["depth_mm"] == each["travel_mm"] / 2 for each in screws)
    tips = sum(math.pi / 4 * each["diameter_mm"] ** 2 * each["depth_mm"] for each in screws)
    assert cavity.mass == pytest.approx(draw(layout).polygon(64).area * 10.16 - tips, abs=0.05)
    lid = solid(folder / "lid.step")
    for each in screws:
        tip, thread = (
            (*each["center_mm"], 10.16 - each["depth_mm"]),
            (*each["center_mm"], 10.16 + min(6, build_housing(layout).lid_mm) / 2),
        )
        for piece, place in ((cavity, tip), (lid, thread)):
            assert (
                min(math.dist(place, (f.center.x, f.center.y, f.center.z)) for f in piece.faces)
                < 1e-5
            )
    assert report["yield"] > 0.95
    assert abs(report["screws_in_3d"]["shift_mhz"]) < 1 and report["screws_in_3d"]["cavities"] == 2


def test_half_the_travel_covers_five_sigmas_and_the_yield_counts_its_ends(part, simulated):
    target = cavitas.target_of(part.spec, part.circuit, part.layout.guide.usable_ghz)
    perturbed, screws = (
        PerturbedModel.of(part.layout, target, cavitas.Tolerances.of(part.spec).shop, PlanarFem()),
        screw_places(part.layout),
    )
    spread = np.linalg.norm(perturbed.errors[:, screws], axis=0)
    assert (np.abs(perturbed.stops[:, screws]) > 5 * spread).all()
    # Far coarser milling: with endless screws, many more of the parts could be tuned in.
    draws = 6 * np.random.default_rng(0).standard_normal((200, len(perturbed.errors)))
    draws[:, np.abs(perturbed.errors[:, :3]).any(axis=1)] = 0
    assert (
        perturbed.sample(draws).yield_ < replace(perturbed, stops=None).sample(draws).yield_ - 0.1
    )


def test_power_counts_the_screws(part):
    bare, band = replace(part.layout, screws=()), part.circuit.band
    higher = cavitas.Band(band.center_ghz + 0.043, band.bandwidth_mhz)
    assert 3 < peak_field_v_per_m(part.layout, band) / peak_field_v_per_m(bare, higher) < 7


def test_derivatives_hold_with_screws_in_cavities_and_irises():
    spec = case_spec("filter", tuning={"screws": "all"})
    layout = with_screws(spec, wr75_four_pole(radius=1.0), cavitas.Band(11, 150))
    assert len(layout.screws) == 9
    names = ["screw_cavity_2_depth", "screw_iris_3_depth", "cavity_1_length", "iris_2_opening"]
    frequency, variables = np.linspace(10.9, 11.1, 5), [(name,) for name in names]
    found = PlanarFem().solve(layout, frequency, variables).derivatives
    for variable, slopes in zip(variables, found, strict=True):
        more, less = (
            PlanarFem().finer().solve(layout.moved([variable], [x]), frequency)
            for x in (2e-3, -2e-3)
        )
        assert slopes == pytest.approx(
            (more.network.s - less.network.s) / 4e-3, abs=0.02 * np.abs(slopes).max()
        )


def test_rounds_on_the_command_line_bring_a_build_in(folder, part, tmp_path):
    built, after = BuiltPart(part, 1, errors_mm={"cavity_1_length": 0.05}), []
    for number in range(1, 5):
        cavitas.save_network(built.measure(), sweep := tmp_path / f"sweep{number}.s2p")
        done = run_cli("tune", folder, sweep, "-o", out := tmp_path / f"round{number}", *after)
        report = report_of(out)
        assert (done.returncode, done.stderr, report["number"]) == (1 - report["met"], "", number)
        if report["met"]:
            break
        if number == 1:
            # A cavity that is too long resonates too low, so its screw must come out.
            assert "cavity_1: " in done.stdout and report["turns"]["cavity_1"] < -0.2
            assert read_network(out / "expected.s2p")["10.36-10.376GHz"].s_db[:, 0, 0].max() < -20
        built.turn(report["turns"])
        after = ["--after", out]
    assert report["met"] and number > 1 and set(report["turns"].values()) == {0}
    assert "Lock the screws" in (out / "report.html").read_text()


@pytest.mark.slow
def test_screws_that_start_far_from_their_design_depth_are_found(part, simulated):
    built = BuiltPart(
        part, 1, errors_mm={"screw_cavity_1_depth": 0.5, "screw_cavity_2_depth": -0.5}
    )
    rounds = built.rounds(simulated, most=4)
    assert rounds[-1].met and "seems to stand" in rounds[1].warnings[0]


@pytest.mark.slow
def test_turn_the_wrong_way_is_noticed(part, simulated):
    built = BuiltPart(part, 0, 0, errors_mm={"cavity_2_length": -0.05})
    first = cavitas.tune(part, simulated, built.measure())
    built.turn({name: -turns for name, turns in first.turns.items()}, off=0)
    (note,) = cavitas.tune(part, simulated, built.measure(), first.step).warnings
    assert note.startswith("cavity_2 seems to have been turned by -0.")


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ({"iris_2_opening": 0.3}, "iris_2_opening seems +"),
        ({"cavity_1_length": 0.3, "cavity_2_length": 0.12}, "the travel of cavity_1 is used up"),
    ],
)
def test_fault_that_no_screw_can_mend_is_named(part, simulated, errors, words):
    advice = cavitas.tune(part, simulated, BuiltPart(part, 0, 0, errors_mm=errors).measure())
    assert words in advice.beyond_screws and not advice.met and not advice.expected_verdict.met


@pytest.mark.slow
def test_data_of_something_else_gets_no_turns(part, simulated):
    sweep = BuiltPart(part, 0, 0).measure()
    ripple = 1 + 0.5 * np.cos(np.arange(len(sweep)) / 4)[:, None, None]
    advice = cavitas.tune(
        part, simulated, make_network(sweep.f / 1e9, 0.6 * ripple * sweep.s + 0.2)
    )
    assert "explains the data" in advice.beyond_screws and not any(advice.turns.values())


def test_part_that_passes_all_that_was_measured_gets_no_turns(part, simulated):
    s = np.where([[True, False], [True, False]], simulated.s, np.nan)
    advice = cavitas.tune(part, simulated, make_network(simulated.f / 1e9, s))
    assert advice.comparison.verdict.not_judged and not advice.met
    assert not any(advice.turns.values()) and "measure the rest" in next_step(advice)


def test_bad_input_is_refused(folder, filter_folder, part, simulated, tmp_path):
    sweep = BuiltPart(part, 1, errors_mm={"cavity_1_length": 0.05}).measure()
    with pytest.raises(cavitas.InputError, match="reflection with its phase"):
        cavitas.tune(part, simulated, make_network(sweep.f / 1e9, np.abs(sweep.s) + 0j))
    with pytest.raises(cavitas.InputError, match="no tuning screws"):
        cavitas.tune(cavitas.load_part(filter_folder), simulated, sweep)
    with pytest.raises(cavitas.InputError, match="from `cavitas design`, not from `cavitas tune`"):
        cavitas.load_tuning_step(folder, part)
    advice = cavitas.tune(part, simulated, simulated)
    cavitas.save_screw_advice(advice, tmp_path)
    assert cavitas.load_tuning_step(tmp_path, part) == advice.step
    with pytest.raises(cavitas.InputError, match="another design"):
        cavitas.load_tuning_step(tmp_path, cavitas.load_part(filter_folder))
    (tmp_path / "report.json").write_text(json.dumps({**report_of(tmp_path), "turns": {"a": "b"}}))
    with pytest.raises(cavitas.InputError, match=r"report\.json: cannot be opened: turns\.a"):
        cavitas.load_tuning_step(tmp_path, part)


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("filter_siw", {}, "are for milled parts"),
        ("four_port_top_wall", {}, "flange covers its cavity"),
        (
            "filter",
            {"waveguide": FLAT_GUIDE, "process": {"tolerance_um": 550}},
            "no screw that fits",
        ),
    ],
)
def test_screws_are_refused_where_they_cannot_work(case, changes, words):
    with pytest.raises(cavitas.InputError, match=f"tuning.screws: .*{words}"):
        mapped_start(case_spec(case, tuning={"screws": "cavities"}, **changes))


@pytest.fixture(scope="module")
def narrow_filter():
    result = cavitas.design(cavitas.load_spec(CASES / "filter_narrow_band.toml"))
    assert result.met
    return result


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_narrow_filter_is_tuned_in_four_rounds_on_a_3d_bench(narrow_filter, seed):
    built = BuiltPart(narrow_filter.part, seed, solver=VolumeFem())
    rounds = built.rounds(narrow_filter.response, most=4)
    print(f"seed {seed}:", *(f"{return_loss(each):.1f}" for each in rounds))
    assert rounds[-1].met and return_loss(rounds[-1]) >= 20


@pytest.mark.slow
def test_stated_yield_is_that_of_parts_tuned_one_by_one(narrow_filter):
    part, response = narrow_filter.part, narrow_filter.response
    stated = cavitas.tolerance(part, response, cavitas.Tolerances(50, samples=1000)).yield_
    advice = [
        cavitas.tune(part, response, BuiltPart(part, n, 150).measure(1e-4)) for n in range(40)
    ]
    tuned_in = np.mean([not each.beyond_screws for each in advice])
    print(f"stated {stated:.3f}, tuned {tuned_in:.3f}")
    assert 0.3 < stated < 0.9 and stated - 0.15 < tuned_in < stated + 0.25


@pytest.mark.slow
def test_openems_checks_a_part_with_screws(openems, part):
    fem, fdtd = (cavitas.simulate(part, name, 10.3, 10.44, 141).s for name in ("fem", "openems"))
    centers = [np.average(np.arange(141), weights=np.abs(s[:, 1, 0]) ** 2) for s in (fem, fdtd)]
    assert centers[1] == pytest.approx(centers[0], abs=2.5)


@pytest.mark.slow
@pytest.mark.parametrize("screws", ["cavities", "all"])
def test_four_port_from_its_data_sheet_is_tuned_in(screws):
    sheet = {
        "passband_ghz": [10.97, 11.03],
        "return_loss_db": 20,
        "isolation_db": 25,
        "imbalance_db": 0.5,
    }
    tables = {
        "requirements": sheet,
        "topology": {"kind": "four_port"},
        "waveguide": {"size": "WR75"},
    }
    tables |= {"process": {"tolerance_um": 50, "wanted_yield": 0.9}, "tuning": {"screws": screws}}
    result = cavitas.design(cavitas.parse_spec(tables))
    assert result.met and not result.warnings
    for seed in range(3):
        assert BuiltPart(result.part, seed).rounds(result.response, most=4)[-1].met
