"""A new coupling is one class, which no solver or exporter needs to know."""

import json
from dataclasses import dataclass, replace
from itertools import pairwise

import ezdxf
import numpy as np
import pytest
from netgen import occ

import cavitas
from cavitas.core.guide import Guide
from cavitas.em_runner.fdtd.model import Pulse, build_model
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.export.milling.dxf import write_dxf
from cavitas.export.milling.hardware import build_housing
from cavitas.geometry.couplings.iris import Iris
from cavitas.geometry.drawing.outline import Edge, Outline, Vertex
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.plans.inline import inline_filter


@dataclass(frozen=True)
class BarredIris(Iris):
    """An iris with a square bar in the middle of its gap."""

    bar_mm: float = 1.0
    kind = "barred iris"

    def draw(self, layout, variables):
        middle = [(low + high) / 2 for low, high in layout.passage(self)]
        place = np.array([each.at(layout.dimensions) for each in middle])
        velocity = np.array([each.gradient(variables) for each in middle])
        clockwise = self.bar_mm / 2 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
        corners = [Vertex(place + corner, velocity) for corner in clockwise]
        return Outline(
            (tuple(Edge(*ends, reentrant=True) for ends in pairwise([*corners, corners[0]])),)
        )


PLAIN = inline_filter(Guide(19.05, 9.525, 2.0), [12.0, 12.0], [15.0], 25)
BARRED = replace(PLAIN, openings=(BarredIris(**vars(PLAIN.openings[0])), PLAIN.openings[1]))


def test_solvers_see_what_it_draws():
    frequency = np.array([10.5, 11.0])
    solved = PlanarFem().solve(BARRED, frequency, [("feed_1_length",), ("cavity_1_length",)])
    plain = PlanarFem().solve(PLAIN, frequency).network.s
    assert (np.abs(solved.network.s[:, 1, 0]) < 0.5 * np.abs(plain[:, 1, 0])).all()
    beta = np.sqrt((2 * np.pi * frequency / 299.792458) ** 2 - (np.pi / 19.05) ** 2)
    assert solved.derivatives[0, :, 1, 0] == pytest.approx(
        -1j * beta * solved.network.s[:, 1, 0], rel=0.01
    )
    x, y, _ = build_model(BARRED, Pulse(11, 1.5), 0.7, 1, 3).lines
    assert {25.5, 26.5} <= set(x.round(6)) and {-0.5, 0.5} <= set(y.round(6))


def test_exporters_see_what_it_draws(tmp_path):
    volumes = []
    for layout in (PLAIN, BARRED):
        write_field_region(layout, tmp_path / "cavity.step")
        volumes.append(occ.OCCGeometry(str(tmp_path / "cavity.step")).shape.solids[0].mass)
    assert volumes[0] - volumes[1] == pytest.approx(9.525)
    write_dxf(BARRED, build_housing(BARRED), tmp_path / "a.dxf")
    assert len(ezdxf.readfile(tmp_path / "a.dxf").modelspace().query("*[layer=='CAVITY']")) == 2


def test_design_file_names_its_kind(tmp_path):
    tables = cavitas.load_spec(cavitas.example_specs()["filter"]).written_tables()
    spec = cavitas.parse_spec(tables | {"topology": {"order": len(BARRED.cavities)}})
    text = cavitas.Part(spec, cavitas.synthesize(spec), BARRED).to_text()
    assert [each.get("kind") for each in json.loads(text)["layout"]["openings"]] == [
        "barred iris",
        None,
    ]
    (tmp_path / "design.json").write_text(text)
    assert cavitas.load_part(tmp_path).layout == BARRED
    (tmp_path / "design.json").write_text(text.replace("barred iris", "hole"))
    with pytest.raises(cavitas.InputError, match="'hole' is not known"):
        cavitas.load_part(tmp_path)
