"""The part that is ordered is the part that was judged: each order is read back, and solved apart."""

import json
import re

import numpy as np
import pytest
from conftest import run_cli
from independent import db, solve_board, solve_folder
from pypdf import PdfReader
from test_advice import followed
from test_siw import drills

import cavitas

HANDBOOK_S_PER_M = {"6061-T6": 2.5e7, "copper": 5.8e7, "silver": 6.2e7}
BOARD = {"substrate": "RO3003", "height_mm": 0.508, "via_diameter_mm": 0.8, "via_pitch_mm": 1.4}


def sheet(process=None, order=2, **more):
    """`more` is [waveguide] or [siw], and further limits."""
    tables = {name: more.pop(name) for name in ("waveguide", "siw") if name in more}
    tables["requirements"] = {"passband_ghz": [9.9, 10.1], "return_loss_db": 16, **more}
    return tables | {"topology": {"order": order}} | ({"process": process} if process else {})


def exported(tables, folder):
    cavitas.save_design(cavitas.design(cavitas.parse_spec(tables)), folder)
    return json.loads((folder / "report.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("waveguide", "mesh"),
    [
        ({}, {}),
        ({"metal": "invar"}, {}),
        ({"coupling": "post"}, {"per_radius": 2}),
        ({"coupling": "septum", "wall_mm": 0.3}, {"order": 5}),
    ],
)
def test_metal_part_has_its_stated_loss_with_the_finish_of_its_drawing(waveguide, mesh, tmp_path):
    report = exported(sheet(waveguide={"size": "WR90", **waveguide}), tmp_path)
    text = " ".join(PdfReader(tmp_path / "drawing.pdf").pages[0].extract_text().split())
    metal, plating = (re.search(rf"{field} (\S+)", text)[1] for field in ("Material", "Plating"))
    conductivity = HANDBOOK_S_PER_M[metal if plating == "none" else plating]
    # For normally distributed heights, Rq is √(π/2) times Ra.
    roughness = np.sqrt(np.pi / 2) * float(re.search(r"Finish Ra ([\d.]+) µm", text)[1])
    s = solve_folder(tmp_path, [9.9, 10.0, 10.1], conductivity, roughness, **mesh)
    stated = report["figures"]["insertion_loss_db"]["value"]
    assert -db(s[:, 1, 0]).min() == pytest.approx(stated, rel=0.05)
    assert report["finish"]["roughness_um"] == pytest.approx(roughness, rel=0.01)
    assert report["finish"]["conductivity_s_per_m"] == pytest.approx(conductivity, rel=0.01)
    assert report["met"] and "(an ordinary finish)" in report["verdict"]


@pytest.mark.slow
def test_board_has_its_stated_loss_with_the_foil_of_its_fab_note(openems, tmp_path):
    report = exported(sheet(siw=BOARD, passband_ghz=[9.8, 10.2]), tmp_path)
    note = " ".join((tmp_path / "gerber" / "fab_note.txt").read_text().split())
    roughness = float(re.search(r"Rq (\S+) um", note)[1])
    found = re.search(r"permittivity ([\d.]+), loss tangent ([\d.]+)", note)
    # The field ends three roughnesses before each foil's mean surface.
    permittivity = float(found[1]) * (1 - 1j * float(found[2])) / (1 - 6e-3 * roughness / 0.508)
    frequency = [9.8, 10.0, 10.2]
    s = solve_board(drills(tmp_path, 0), report["ports"], frequency, permittivity, 5.8e7, roughness)
    stated = cavitas.load_response(tmp_path, cavitas.load_part(tmp_path))
    at_ports = np.interp(frequency, stated.f / 1e9, stated.s_db[:, 1, 0])
    assert db(s[:, 1, 0]) == pytest.approx(at_ports, rel=0.05)
    assert report["figures"]["insertion_loss_db"]["value"] > -db(s[:, 1, 0]).min()
    assert roughness == 2 and "standard foil" in report["verdict"]


def first_remedy(tables):
    result = cavitas.design(cavitas.parse_spec(tables))
    sentence = next(each for each in result.advice if each.startswith("What would do"))
    spec = followed(tables, sentence)
    assert not result.met and cavitas.design(spec, advise=False).met
    return spec


@pytest.mark.slow
def test_missed_loss_is_advised_the_cheapest_finish():
    """By the gradient model, Rq 1 µm has 0.64 of the loss of 2 µm, 0.5 µm 0.44, and with silver 0.34."""
    stopbands = [{"range_ghz": ends, "rejection_db": 16} for ends in ([9.0, 9.7], [10.3, 11.0])]
    rough = {"process": {"roughness_um": 2}, "waveguide": {"size": "WR90"}, "order": 3}
    rough |= {"stopbands": stopbands}
    least = cavitas.design(cavitas.parse_spec(sheet(**rough, insertion_loss_db=0.3)), advise=False)
    loss = least.figure("insertion_loss_db").value
    finer = first_remedy(sheet(**rough, insertion_loss_db=0.7 * loss)).finish
    assert (finer.roughness_um, finer.plating) == (1, None)
    assert first_remedy(sheet(**rough, insertion_loss_db=0.4 * loss)).finish.plating == "silver"


@pytest.mark.slow
def test_board_that_misses_its_loss_is_advised_a_foil_that_its_laminate_is_sold_with(openems):
    stopbands = [{"range_ghz": [8.5, 9.0], "rejection_db": 25}]
    tables = sheet(None, 3, siw=BOARD, stopbands=stopbands, insertion_loss_db=2.0)
    assert first_remedy(tables).siw.foil == "rolled"


@pytest.mark.slow
def test_yield_knows_the_width_of_stock_tube_and_advises_measuring_it():
    narrow = {"passband_ghz": [9.98, 10.02], "process": {"tolerance_um": 5, "wanted_yield": 0.95}}
    narrow |= {"stopbands": [{"range_ghz": [9.0, 9.89], "rejection_db": 15}]}
    tables = sheet(waveguide={"size": "WR90", "coupling": "post"}, **narrow)
    stock = cavitas.design(cavitas.parse_spec(tables), advise=False)
    assert "stock tube ±76 µm wide" in str(stock.verdict)
    measured = first_remedy(tables)
    assert measured.waveguide.width_mm == 22.86 and measured.guide().flange.name == "UBR100"


def test_response_without_a_process_and_simulate_say_that_their_walls_are_smooth(tmp_path):
    response = {"center_ghz": 10, "bandwidth_mhz": 200, "return_loss_db": 20}
    tables = {"response": response, "topology": {"order": 2}, "waveguide": {"size": "WR90"}}
    report = exported(tables, tmp_path / "part")
    assert "smooth walls of aluminium (a real finish has more loss)" in report["verdict"]
    assert report["finish"]["roughness_um"] == 0 and report["finish"]["ordered_metal"] == "6061-T6"
    done = run_cli("simulate", tmp_path / "part", "-o", tmp_path / "again.s2p", "--points", 11)
    assert "smooth walls" in done.stdout and "smooth walls" in (tmp_path / "again.s2p").read_text()
