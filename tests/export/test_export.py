import csv
import json
import math
import subprocess
import sys

import ezdxf
import ezdxf.path
import numpy as np
import pytest
import shapely
from bolting import assert_every_port_can_be_bolted, rod, shared, solid
from pypdf import PdfReader

import cavitas
from cavitas.export.milling.hardware import FLANGES, build_housing
from cavitas.export.milling.shop_drawing import write_drawing
from cavitas.export.stock import stock_outline
from cavitas.geometry.drawing.cad import gmsh_session
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.layout import Port
from cavitas.geometry.plans.inline import rough_filter


@pytest.fixture(params=["filter_folder", "four_port_folder"])
def folder(request):
    return request.getfixturevalue(request.param)


def test_dxf_is_in_mm_with_true_arcs_and_encloses_the_solid(folder):
    document = ezdxf.readfile(folder / "outline.dxf")
    assert document.header["$INSUNITS"] == 4
    assert not document.audit().has_errors
    loops = document.modelspace().query("LWPOLYLINE[layer=='CAVITY']")
    radii = {
        round(e.dxf.radius, 6)
        for loop in loops
        for e in loop.virtual_entities()
        if e.dxftype() == "ARC"
    }
    assert radii == {1.0}
    outer, *islands = (
        shapely.Polygon([(p.x, p.y) for p in ezdxf.path.make_path(loop).flattening(1e-4)]).area
        for loop in loops
    )
    assert (outer - sum(islands)) * 9.525 == pytest.approx(
        solid(folder / "cavity.step").mass, rel=1e-5
    )


def test_body_and_lid_close_around_the_cavity(folder):
    cavity, body, lid = (solid(folder / f"{name}.step") for name in ("cavity", "body", "lid"))
    assert sum(piece.mass for piece in (body * cavity).solids) < 1e-6
    (_, body_top), (lid_bottom, _), (floor, top) = (s.bounding_box for s in (body, lid, cavity))
    assert (floor.z, top.z, body_top.z, lid_bottom.z) == pytest.approx(
        (0, 9.525, 9.525, 9.525), abs=1e-4
    )
    # Every wall and the floor of the cavity is a face of the body: nothing breaks into them.
    assert sum(f.mass for f in body.faces if abs(f.center.z) < 1e-9) == pytest.approx(
        cavity.mass / 9.525
    )
    housing = build_housing(cavitas.load_part(folder).layout)
    drilled = sum(
        math.pi / 4 * h.diameter_mm**2 * math.hypot(*h.depth_mm) for h in housing.body_holes
    )
    stock = housing.stock.area * (housing.plate_mm + 9.525)
    # Each boss has the flange's outline, and 1 mm of metal behind its holes.
    stock += len(housing.bosses) * 38.1 * 9 * ((38.1 - 9.525) / 2 - housing.plate_mm)
    assert body.mass == pytest.approx(stock - cavity.mass - drilled, rel=1e-6)


def test_four_port_can_be_bolted_to_and_its_lid_bears_on_the_island(four_port_folder):
    layout = cavitas.load_part(four_port_folder).layout
    housing, pocket = build_housing(layout), draw(layout).polygon()
    ports = json.loads((four_port_folder / "report.json").read_text())["ports"]
    assert_every_port_can_be_bolted(four_port_folder, ports, FLANGES["WR75"])
    lid, body = (solid(four_port_folder / f"{name}.step") for name in ("lid", "body"))
    touching = sum(face.mass for face in lid.faces if abs(face.center.z - 9.525) < 1e-6)
    assert touching - pocket.area < 0.35 * (housing.stock.envelope.area - pocket.area)
    (island,) = pocket.interiors
    assert shapely.union_all(housing.relief).distance(pocket | shapely.Polygon(island)) > 1
    for x, y in housing.dowels_mm:
        pin = rod((x, y, 9.525 - 6), (0, 0, 1), 3, 12)
        assert shared(pin, lid) + shared(pin, body) < 1e-6


def test_dxf_names_each_thread(filter_folder):
    space = ezdxf.readfile(filter_folder / "outline.dxf").modelspace()
    assert "Tap SCREWS M3, FLANGES M4." in [text.dxf.text for text in space.query("TEXT")]
    assert len(space.query("CIRCLE[layer=='DOWELS']")) == 2


def pages(path):
    return [" ".join(page.extract_text().split()) for page in PdfReader(path).pages]


def test_drawing_has_every_size_and_every_hole(folder):
    layout, (body, lid, *tables) = cavitas.load_part(folder).layout, pages(folder / "drawing.pdf")
    housing, text = build_housing(layout), " ".join(tables)
    for sheet in (body, lid):
        assert all(word in sheet for word in ("Section E–E", "Section F–F", "Flatness", "Ra 0.4"))
    assert "9.525 ±0.020 deep" in body and ("Relieve" in lid) == (layout.port_count == 4)
    for name, value in layout.dimensions.items():
        assert name.endswith("offset") or f" {value:.3f} " in text, name
    assert text.count("M4 × 0.7-6H, 6 deep; drill Ø3.3, 8 deep") == 4 * layout.port_count
    assert (
        text.count("M3 × 0.5-6H, 6.8 deep") == text.count("Ø3.4, through") == len(housing.screws_mm)
    )
    # Through 4.5 to 5.2 mm of lid, or up to 7.2 in the four-port, into 6.75 mm of thread.
    assert (
        f"{len(housing.screws_mm)} Lid screw M3 × 0.5-6g, {12 if layout.port_count == 4 else 10} long"
        in text
        and "2 Dowel pin Ø3 m6" in text
    )


def test_drawing_takes_tolerance_material_and_finish_from_the_spec(tmp_path):
    tables = (
        "[waveguide]\nsize = 'WR75'\nmetal = '6061-T6'\nflange = 'M3922/53-007'\n"
        "[process]\ntolerance_um = 8\nroughness_um = 1.0\n"
    )
    (path := tmp_path / "Фильтр (A) <b>.toml").write_text(tables)
    layout = rough_filter((spec := cavitas.load_spec(path)).guide(), 20, 11)
    write_drawing(layout, build_housing(layout), spec, tmp_path / "drawing.pdf")
    text = " ".join(pages(tmp_path / "drawing.pdf"))
    for words in (
        "Фильтр (A) <b>",
        "±0.008",
        "Material 6061-T6",
        "Ra 0.8 µm (Rq 1 µm)",
        "6-32 UNC-2B",
        "R1 ±0.008",
        "cavity 20",
    ):
        assert words in text
    assert "M4" not in text and "±0.020" not in text


def test_mesh_has_tetrahedra_and_ports_where_the_report_puts_them(folder):
    ports = json.loads((folder / "report.json").read_text())["ports"]
    with gmsh_session() as gmsh:
        gmsh.open(str(folder / "cavity.msh"))
        groups = {gmsh.model.getPhysicalName(*g): g for g in gmsh.model.getPhysicalGroups()}
        assert set(groups) == {"air", "walls", *(f"port{n + 1}" for n in range(len(ports)))}
        assert len(gmsh.model.mesh.getElementsByType(4)[0]) > 1000
        for number, port in enumerate(ports, start=1):
            nodes = gmsh.model.mesh.getNodesForPhysicalGroup(*groups[f"port{number}"])[1].reshape(
                -1, 3
            )
            assert (nodes.min(axis=0) + nodes.max(axis=0)) / 2 == pytest.approx(port["center_mm"])
            assert sorted(np.ptp(nodes, axis=0)) == pytest.approx([0, 9.525, 19.05])


def test_csv_holds_the_dimensions_that_were_solved(folder):
    with (folder / "dimensions.csv").open() as file:
        table = {row["name"]: float(row["value_mm"]) for row in csv.DictReader(file)}
    dimensions = cavitas.load_part(folder).layout.dimensions
    assert dimensions.items() <= table.items()
    assert min(value for name, value in table.items() if name.startswith("feed")) >= 19.05


@pytest.mark.parametrize("stagger", [0.0, 1.0, 3.0, 25.0])
@pytest.mark.parametrize("wall", [2.0, 2.5, 5.0])
def test_notch_for_one_port_leaves_its_neighbour_a_wall(wall, stagger):
    ends = [(0.0, 40.0), (20 + wall, 40 + stagger), (40 + 2 * wall, 80.0)]
    ports = [Port((x, y, 5.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), 20.0, 10.0) for x, y in ends]
    feeds = [shapely.box(x - 10, 0, x + 10, y) for x, y in ends]
    pocket = shapely.union_all([*feeds, shapely.box(-10, -10, 60, 0)])
    stock = stock_outline(pocket, ports, 10, 40, 2.0)
    for x, y in ends:
        assert (shapely.box(x - 11.9, 0, x + 11.9, y - 1e-6) - stock).area < 1e-6
        assert (shapely.box(x - 10, y, x + 10, 200) & stock).area < 1e-6


def test_gmsh_leaves_the_signal_handlers_alone():
    script = """
import os, signal
from cavitas.geometry.drawing.cad import gmsh_session
seen = []
signal.signal(signal.SIGTERM, lambda *_: seen.append("terminate"))
with gmsh_session():
    os.kill(os.getpid(), signal.SIGTERM)
os.kill(os.getpid(), signal.SIGPIPE)
os.kill(os.getpid(), signal.SIGTERM)
print(*seen)
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b"terminate terminate\n"
