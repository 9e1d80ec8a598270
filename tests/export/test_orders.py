"""The orders of metal parts, read back from their files as a shop reads them."""

import itertools
import math
import re

import ezdxf
import numpy as np
import pytest
import shapely
from bolting import rod, shared, solid
from pypdf import PdfReader
from reportlab.pdfbase.pdfmetrics import stringWidth
from shapely.affinity import affine_transform
from stored import unpack

import cavitas
from cavitas.core.fits import clearance_mm
from cavitas.core.threads import METRIC
from cavitas.export.inserts.split_block import split_block
from cavitas.export.inserts.tube import drilled_tube
from cavitas.export.milling.dowels import pin_length_mm
from cavitas.export.milling.hardware import build_housing
from cavitas.export.milling.order import Terms
from cavitas.export.milling.shop_drawing import write_drawing
from cavitas.geometry.plans.inline import rough_filter
from cavitas.pipeline import mapped_start
from cavitas.technologies.metal import write_cad_files
from cavitas.technologies.registry import technology_of

COUPLINGS = ("iris", "septum", "post")
POINTS_PER_MM = 72 / 25.4


def stored(case, folder):
    part = cavitas.load_part(unpack(case, folder))
    return part.spec, part.layout


def rough(process=None, **waveguide):
    """The spec of a small filter in WR90, and its layout before tuning."""
    tables = {
        "response": {"center_ghz": 10, "bandwidth_mhz": 200, "return_loss_db": 20},
        "topology": {"order": 2},
        "waveguide": {"size": "WR90", **waveguide},
    }
    spec = cavitas.parse_spec(tables if process is None else tables | {"process": process})
    return spec, mapped_start(spec)[0]


def write(spec, layout, folder):
    """Write the order, without the outline and solids of a milled part, and return the hardware."""
    technology = technology_of(spec)
    hardware = technology.hardware(spec, layout, None)[0]
    technology.write(spec, layout, hardware, folder, lambda: {"body.step": b""})
    return hardware


def sheets(folder):
    return [" ".join(p.extract_text().split()) for p in PdfReader(folder / "drawing.pdf").pages]


def drawing(folder, process=None, **waveguide):
    write(*rough(process, **waveguide), folder)
    return " ".join(sheets(folder))


def lettering(page):
    """Each text of a sheet, with the box that its capitals fill, in points."""
    found, sizes = [], []

    def visit(operator, operands, matrix, text_matrix):
        if operator == b"Tf":
            sizes.append(float(operands[1]))
        elif operator == b"Tj":
            text = operands[0] if isinstance(operands[0], str) else operands[0].decode("cp1252")
            (x, y), size = text_matrix[4:], sizes[-1]
            box = shapely.box(x, y, x + stringWidth(text, "Helvetica", size), y + 0.72 * size)
            if not text.startswith("Sheet "):  # It lies in a form, with a matrix of its own.
                found.append((text, affine_transform(box, [matrix[n] for n in (0, 2, 1, 3, 4, 5)])))

    page.extract_text(visitor_operand_before=visit)
    return found


def assert_legible(path):
    frame = shapely.box(*(POINTS_PER_MM * np.array([10, 10, 410, 287])))
    for page in PdfReader(path).pages:
        texts, boxes = zip(*lettering(page), strict=True)
        pairs = shapely.STRtree(boxes).query(boxes, "intersects").T
        assert [(texts[i], texts[j]) for i, j in pairs if i < j] == []
        assert len(texts) > 20 and shapely.contains(frame, boxes).all()


@pytest.mark.parametrize(
    "case",
    ["diplexer_15ghz", "four_port_top_wall", "filter_narrow_band", "custom_box", "filter_septum", "filter_posts"],
)  # fmt: skip
def test_every_sheet_is_numbered_and_no_text_prints_over_another(case, tmp_path):
    write(*stored(case, tmp_path), tmp_path)
    assert_legible(tmp_path / "drawing.pdf")
    texts = sheets(tmp_path)
    for number, text in enumerate(texts, start=1):
        assert f"Sheet {number} of {len(texts)}" in text and "Third angle" in text
    (name,) = {re.search(r"Drawing (\S+), revision A", text)[1] for text in texts}
    assert re.fullmatch("CAV-[0-9A-F]{8}", name)


@pytest.mark.parametrize(("size", "flange"), [("WR229", "CPR229G"), ("WR10", "UG-387")])
def test_long_filter_with_every_note_is_legible(size, flange, tmp_path):
    waveguide = {"size": size, "flange": flange, "metal": "invar", "cutter_offset_mm": 0.01}
    spec = cavitas.parse_spec({"waveguide": waveguide})
    layout = rough_filter(guide := spec.guide(), 17, 1.5 * guide.cutoff_ghz)
    write_drawing(layout, build_housing(layout), spec, tmp_path / "drawing.pdf")
    assert_legible(tmp_path / "drawing.pdf")
    assert ("Ø1.65 H9" in " ".join(sheets(tmp_path))) == (size == "WR10")


def test_drawing_number_follows_the_design_and_its_finish(tmp_path):
    spec, layout = stored("filter", tmp_path)
    (tmp_path / "design.json").write_text(cavitas.load_part(tmp_path).to_text(), encoding="utf-8")
    again = cavitas.load_part(tmp_path)
    assert Terms(again.layout, again.spec).number == Terms(layout, spec).number
    designs = [rough(), rough(plating="gold"), rough(flange="UG-39"), rough(wall_mm=2.001)]
    assert len({Terms(layout, spec).number for spec, layout in designs}) == len(designs)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_every_sheet_orders_the_metal_plating_and_roughness(coupling, tmp_path):
    keys = {"coupling": coupling, "metal": "brass", "plating": "silver", "plating_um": 8}
    text = drawing(tmp_path, {"roughness_um": 1.25}, **keys)
    for sheet in sheets(tmp_path):
        assert re.findall(r"Material (\S+)", sheet) == ["brass"]
        assert re.findall(r"(silver|gold|copper|chromate) ([\d.]+) µm", sheet) == [("silver", "8")]
        assert re.findall(r"Ra ([\d.]+) µm \(Rq ([\d.]+) µm\)", sheet) == [("1", "1.25")]
    # A 60° thread's pitch diameter changes by four times the coating.
    assert "0.008 mm per face: 0.016 on a width or a bore, and 0.032 on a pitch diameter" in text
    assert "ASTM B700" in text and "smooth walls" not in text


@pytest.mark.parametrize(
    ("process", "waveguide", "present", "absent"),
    [
        (None, {}, ["Material 6061-T6", "Plating none", "smooth walls of aluminium", "Rq 0.5 µm"], ["soft to mill"]),
        ({}, {"metal": "1100"}, ["soft to mill and tap"], ["smooth walls"]),
        ({}, {"metal": "invar"}, ["K93603", "Stabilise", "silver 5 µm", "Nickel may lie under"], ["B253"]),
        # Gold's skin depth is 0.79 µm at 10 GHz.
        ({}, {"plating": "gold", "plating_um": 1}, ["B488", "B253", "use no nickel"], ["Nickel may"]),
        ({}, {"plating": "chromate"}, ["MIL-DTL-5541, Type II, Class 3"], ["brighteners"]),
        ({}, {"conductivity_s_per_m": 3e7}, ["Material 30 MS/m"], ["6061"]),
    ],
)  # fmt: skip
def test_notes_suit_the_finish(process, waveguide, present, absent, tmp_path):
    text = drawing(tmp_path, process, **waveguide)
    assert [words for words in present + absent if words in text] == present


def test_threads_have_the_medium_classes_of_iso_965():
    assert (METRIC[1.2].internal, METRIC[1.2].external) == ("M1.2 × 0.25-5H", "M1.2 × 0.25-6h")
    assert (METRIC[1.6].internal, METRIC[1.6].external) == ("M1.6 × 0.35-6H", "M1.6 × 0.35-6g")


def test_deep_pocket_is_remarked_on_and_the_advised_cutter_avoids_it(tmp_path):
    assert write(*rough(), tmp_path).notes == () and "10.2 cutter radii deep" in sheets(tmp_path)[0]
    (note,) = write(*rough(cutter_radius_mm=0.8), tmp_path).notes
    assert "12.7 cutter radii deep" in note and "12.7 cutter radii deep" in sheets(tmp_path)[0]
    radius = float(re.search(r"cutter_radius_mm = ([\d.]+)", note)[1])
    assert write(*rough(cutter_radius_mm=radius), tmp_path).notes == ()
    assert radius == 1.3 and "radii deep" not in sheets(tmp_path)[0]


@pytest.mark.parametrize("case", ["filter", "diplexer_15ghz", "filter_septum"])
def test_pieces_go_together_with_every_pin_hole_at_the_limit_of_its_position(case, tmp_path):
    _, layout = stored(case, tmp_path)
    holes = split_block(layout).holes[0] if "septum" in case else build_housing(layout).lid_holes
    hole, slot = (each for each in holes if each.fit == "E7")
    places = np.array([np.delete(each.mouth_mm, each.axis) for each in (hole, slot)]) @ [1, 1j]
    ends = slot.slot_ends @ [1, 1j] - places[1]
    play, within = clearance_mm(hole.diameter_mm)[0] / 2, float(slot.within.lstrip("±"))
    corners, spacing_errors = within * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]), []
    for errors in itertools.product(corners, repeat=4):
        pins, bores = np.reshape(errors, (2, 2)) + places
        # The piece hangs on its first pin, and is turned until the slot's middle lies toward the second.
        toward = (bores[1] - bores[0]) / abs(bores[1] - bores[0])
        pin = bores[0] + toward * abs(pins[1] - pins[0]) - bores[1]
        track = shapely.LineString(np.column_stack([ends.real, ends.imag]))
        assert track.distance(shapely.Point(pin.real, pin.imag)) < play
        spacing_errors.append(abs(pin))
    assert max(spacing_errors) > 10 * play  # Two round holes would not go together.


def assert_pins_pass_and_can_be_driven_out(holder, slider, holes):
    hole, slot = (each for each in holes if each.fit == "E7")
    way, size = np.divide(hole.depth_mm, hole.length_mm), hole.diameter_mm
    along = np.subtract(slot.mouth_mm, hole.mouth_mm) / math.dist(slot.mouth_mm, hole.mouth_mm)

    def blocked(piece, at, aside=(0, 0, 0)):
        return (
            shared(rod(np.add(at.mouth_mm, aside) - 99 * way, way, size - 0.01, 198), piece) > 1e-3
        )

    assert not any(blocked(piece, at) for piece in (holder, slider) for at in (hole, slot))
    assert not any(blocked(slider, slot, shift * along) for shift in (-0.15, 0.15))
    assert blocked(slider, slot, 0.05 * np.cross(way, along))
    assert blocked(slider, hole, 0.05 * along) and blocked(holder, slot, 0.05 * along)
    assert size <= pin_length_mm(size) - 2 * size <= hole.length_mm


def test_lid_has_a_hole_and_a_slot_and_no_pin_hole_is_blind(tmp_path):
    spec, layout = rough()
    housing = write(spec, layout, tmp_path)
    write_cad_files(spec, layout, housing, tmp_path)
    body, lid = (solid(tmp_path / f"{name}.step") for name in ("body", "lid"))
    assert_pins_pass_and_can_be_driven_out(body, lid, housing.lid_holes)
    plan = ezdxf.readfile(tmp_path / "outline.dxf").modelspace().query("*[layer=='LID_DOWELS']")
    assert sorted(each.dxftype() for each in plan) == ["ARC", "ARC", "CIRCLE", "LINE", "LINE"]
    text = " ".join(sheets(tmp_path))
    assert [text.count(each) for each in ("Ø3 P7", "Ø3 E7", "Slot 3 E7 × 3.4")] == [2, 1, 1]


def test_half_and_foil_have_a_hole_and_a_slot(tmp_path):
    block = write(*stored("filter_septum", tmp_path), tmp_path)
    first, second = (solid(tmp_path / f"half_{n}.step") for n in (1, 2))
    assert_pins_pass_and_can_be_driven_out(second, first, block.holes[0])
    arcs = ezdxf.readfile(tmp_path / "foil.dxf").modelspace().query("ARC")
    tips = [next(iter(arc.vertices([list(arc.angles(3))[1]]))).vec2 for arc in arcs]
    reach = sorted(math.dist(tip, block.dowels_mm[0]) - math.dist(*block.dowels_mm) for tip in tips)
    assert reach == pytest.approx([-1.2, 1.2])
    text = " ".join(sheets(tmp_path))
    assert text.count("Slot 2 E7 × 2.4") == 2 and "0.1 ±0.005 thick" in text


@pytest.mark.parametrize(("metal", "average"), [("copper", 0.8), ("6061-T6", 1.6)])
def test_post_filter_orders_the_tube_that_is_sold(metal, average, tmp_path):
    """MIL-DTL-85K has 32 µin for copper and 63 µin for aluminium; WR90 is within 0.003 in."""
    text = drawing(tmp_path, {}, coupling="post", metal=metal)
    assert f"Finish Ra {average} µm" in text and "Hone" not in text
    assert "stock WR90 tube to MIL-DTL-85, 22.860 ±0.076 wide" in text


def test_measured_tube_holds_the_tolerance_of_the_spec_and_keeps_its_flanges(tmp_path):
    text = drawing(tmp_path, {"tolerance_um": 15}, coupling="post", width_mm=22.91)
    assert "22.910 ±0.015 wide" in text and "2 Flange UBR100" in text


def test_tube_that_is_finer_than_it_is_sold_is_polished_and_warned_of(tmp_path):
    spec, layout = rough({"roughness_um": 0.5}, coupling="post")
    write(spec, layout, tmp_path)
    (note,) = drilled_tube(layout, spec.finish).notes
    assert "polished" in note and "roughness_um = 1 " in note
    assert "Hone or polish" in sheets(tmp_path)[0]


@pytest.mark.parametrize(
    ("waveguide", "joining", "warnings"),
    [
        ({}, "Soft-solder", 0),
        ({"metal": "6061-T6"}, "Dip-braze", 1),
        ({"metal": "6061-T6", "plating": "chromate"}, "Dip-braze", 1),
        ({"metal": "6061-T6", "plating": "silver"}, "first. Then soft-solder", 0),
        ({"metal": "7075"}, "Laser-weld", 2),
    ],
)
def test_bare_aluminium_is_not_soldered(waveguide, joining, warnings, tmp_path):
    spec, layout = rough({}, coupling="post", **waveguide)
    write(spec, layout, tmp_path)
    ways = "Soft-solder|Dip-braze|Laser-weld|first. Then soft-solder"
    assert re.findall(ways, sheets(tmp_path)[0]) == [joining]
    assert len(drilled_tube(layout, spec.finish).notes) == warnings


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    ("name", "is_sealed"), [("PBR100", True), ("CPR90G", True), ("UBR100", False)]
)
def test_sealed_flange_keeps_its_name_and_leaves_the_groove_to_its_mate(
    coupling, name, is_sealed, tmp_path
):
    spec, layout = rough(coupling=coupling, flange=name)
    assert spec.written_tables()["waveguide"]["flange"] == layout.guide.flange_name == name
    notes = " ".join(write(spec, layout, tmp_path).notes)
    text = " ".join(sheets(tmp_path))
    groove = "the groove and the gasket must be in the mating flange"
    assert name in text and (groove in text) == (groove in notes) == is_sealed
    assert ("not pressure-tight" in text) == (coupling != "post")
    assert ("not pressure-tight" in notes) == (is_sealed and coupling != "post")
