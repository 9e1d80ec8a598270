import csv
import json
import math
import subprocess
import sys
from itertools import combinations

import ezdxf
import ezdxf.path
import numpy as np
import pytest
import shapely
from conftest import rough_four_port
from netgen import occ

import cavitas
from cavitas.core.guide import SIZES_MM, Guide
from cavitas.export.milling.hardware import FLANGES, build_housing
from cavitas.export.stock import stock_outline
from cavitas.geometry.drawing.cad import gmsh_session
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.layout import Port
from cavitas.geometry.plans.inline import rough_filter


@pytest.fixture(params=["filter_folder", "four_port_folder"])
def folder(request):
    return request.getfixturevalue(request.param)


def solid(path):
    (only,) = occ.OCCGeometry(str(path)).shape.solids
    return only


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
    assert body.mass == pytest.approx(stock - cavity.mass - drilled, rel=1e-6)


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


@pytest.mark.parametrize("size", ["WR430", "WR137", *FLANGES, "WR15", "WR10"])
@pytest.mark.parametrize("plan", [lambda g, f: rough_filter(g, 2, f), rough_four_port])
def test_holes_keep_clear_of_the_cavity_and_of_each_other(size, plan):
    width, height = SIZES_MM[size]
    guide = Guide(width, height, width / 10, width / 20)
    layout = plan(guide, 1.5 * guide.cutoff_ghz)
    housing, pocket = build_housing(layout), draw(layout).polygon()
    assert len(housing.screws_mm) >= 4
    for place in housing.screws_mm:
        assert pocket.distance(shapely.Point(place)) > housing.screw.diameter_mm
        assert housing.stock.contains(shapely.Point(place).buffer(housing.screw.clearance_mm / 2))
    tracks = [
        shapely.MultiPoint([h.mouth_mm[:2], np.add(h.mouth_mm, h.depth_mm)[:2]]).convex_hull.buffer(
            h.diameter_mm / 2
        )
        for h in housing.body_holes
    ]
    assert not any(first.intersects(second) for first, second in combinations(tracks, 2))
    sideways = [h for h in housing.body_holes + housing.lid_holes if h.depth_mm[2] == 0]
    assert len(sideways) == 4 * len(layout.ports) * (size in FLANGES)
    for hole in sideways:
        offset = abs(hole.mouth_mm[2] - height / 2) - height / 2
        assert hole.diameter_mm / 2 + 1 < offset < housing.plate_mm - hole.diameter_mm / 2 - 1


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
