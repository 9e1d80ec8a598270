"""compliance.pdf, the size and the mass, and the reach of response.sNp."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from bolting import solid
from conftest import read_network
from independent import db, solve_folder
from pypdf import PdfReader

import cavitas
from cavitas.export.lettering import lettering_warnings, text_width
from cavitas.report.compliance.sheet import compliance_sheet


def text_of(path):
    return " ".join(" ".join(page.extract_text().split()) for page in PdfReader(path).pages)


def designed(waveguide=None, process=None, **limits):
    tables = {"requirements": {"passband_ghz": [9.9, 10.1], "return_loss_db": 18, **limits}}
    tables |= {"waveguide": {"size": "WR90", **(waveguide or {})}, "topology": {"order": 2}}
    return cavitas.design(cavitas.parse_spec(tables | {"process": process or {}}), advise=False)


@pytest.fixture(scope="module")
def small():
    return designed()


def test_sheet_has_each_limit_from_nominal_to_worst(data_sheet_folder):
    text = text_of(data_sheet_folder / "compliance.pdf")
    report = json.loads((data_sheet_folder / "report.json").read_text())
    s = solve_folder(data_sheet_folder, np.linspace(14, 14.5, 11), 2.5e7, 0.4)
    row = re.search(r"Insertion loss .*? 0\.2 dB max (\S+) (\S+) (\S+) (\S+)", text)
    nominal, drawn, worst, margin = map(float, row.groups())
    assert nominal == pytest.approx(-db(s[:, 1, 0]).min(), abs=0.004)
    assert drawn == pytest.approx(report["figures"]["insertion_loss_db"]["value"], abs=1e-3)
    assert nominal < drawn < worst and margin == pytest.approx(0.2 - worst, abs=1.1e-3)
    for words in ("20 dB min", "60 dB min", "90 % min", "simulated, not measured", "UBR120"):
        assert words in text
    assert "{:.1f} × {:.1f} × {:.1f} mm".format(*report["size_mm"]) in text
    assert "6061-T6 with 0.4 µm of roughness" in text and "Page 2 of 2" in text


def test_response_file_covers_the_stop_band(data_sheet_folder):
    network = read_network(data_sheet_folder / "response.s2p")
    frequency = np.array([10.7, 11.7, 12.75])
    solved = db(solve_folder(data_sheet_folder, frequency, 2.5e7, 0.4)[:, 1, 0])
    assert network.f[0] <= 10.7e9 and np.diff(network.f).max() < 1e8
    written = np.interp(frequency, network.f / 1e9, network.s_db[:, 1, 0])
    assert written == pytest.approx(solved, abs=0.2)


@pytest.mark.parametrize(
    ("waveguide", "density", "pieces"),
    [
        ({}, 2.7, ("body", "lid")),
        ({"coupling": "septum", "metal": "brass", "wall_mm": 0.1}, 8.5, ("half_1", "half_2")),
    ],
)
def test_size_and_mass_are_those_of_the_exported_solids(waveguide, density, pieces, tmp_path):
    cavitas.save_design(result := designed(waveguide), tmp_path)
    solids = [solid(tmp_path / f"{name}.step") for name in pieces]
    corners = np.array([(p.x, p.y, p.z) for each in solids for p in each.bounding_box])
    assert result.size_mm == pytest.approx(np.ptp(corners, axis=0), abs=0.01)
    assert result.mass_g == pytest.approx(density * sum(s.mass for s in solids) / 1e3, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "headline", "result"),
    [
        ({"insertion_loss_db": 0.001}, "does not comply", "FAIL"),
        ({"process": {"tolerance_um": 280}}, "Spec met as drawn, but", "AT RISK"),
    ],
)
def test_sheet_does_not_hide_a_miss(changes, headline, result, tmp_path):
    stopbands = [{"range_ghz": [9, 9.3], "rejection_db": 12}]
    (tmp_path / "sheet.pdf").write_bytes(compliance_sheet(designed(stopbands=stopbands, **changes)))
    text = text_of(tmp_path / "sheet.pdf")
    assert headline in text and re.search(f"% {result}", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Фильтр Ω", "滤波器", "フィルタ", "필터", "ตัวกรอง", "फ़िल्टर"])
def test_name_in_any_script_prints_on_the_sheet_and_the_drawing(name, small, tmp_path):
    if lettering_warnings(name):
        pytest.skip("this machine has no font for that script")
    spec = small.part.spec.model_copy()
    spec._source = f"{name}.toml"
    cavitas.save_design(replace(small, part=replace(small.part, spec=spec)), tmp_path)
    for file in ("compliance.pdf", "drawing.pdf"):
        assert name.replace(" ", "") in text_of(tmp_path / file).replace(" ", "")


def test_arabic_letters_are_joined():
    """Joined forms are narrower than the same letters kept apart."""
    assert text_width("مرشح", 1) < 0.95 * text_width("\u200c".join("مرشح"), 1)


def test_character_that_no_font_has_is_written_as_its_code():
    (warning,) = lettering_warnings("a\ue000")
    assert "U+E000" in warning
    assert text_width("\ue000", 1) == pytest.approx(text_width("[U+E000]", 1))
