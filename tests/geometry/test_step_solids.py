"""Reading a STEP solid: its ports, whether it is a prism, and what is refused."""

import numpy as np
import pytest
from netgen import occ
from own_parts import WR75, ends, guide_solid, round_hole_solid, solid_spec

import cavitas


def test_ports_take_their_sizes_from_the_faces(tmp_path):
    solid = guide_solid(-10, 0) + guide_solid(0, 10, 22.86, 10.16)
    reading = cavitas.read_shape(solid_spec(tmp_path, solid, ends(-10, 10)))
    assert [(p.width_mm, p.height_mm) for p in reading.ports] == [(19.05, 9.525), (22.86, 10.16)]
    assert [p.e_direction for p in reading.ports] == [(0, 1, 0)] * 2
    assert reading.drawing.prism is None


@pytest.mark.parametrize(("size", "is_side_view"), [((12, 9.525), False), ((19.05, 4), True)])
def test_a_solid_with_one_section_is_a_prism(size, is_side_view, tmp_path):
    solid = guide_solid(-10, -1) + guide_solid(-1, 1, *size) + guide_solid(1, 10)
    prism = cavitas.read_shape(solid_spec(tmp_path, solid, ends(-10, 10))).drawing.prism
    across = (9.525, 4) if is_side_view else (19.05, 12)
    assert prism.drawing.outline.is_side_view == is_side_view
    assert prism.drawing.outline.polygon().area == pytest.approx(np.dot(across, (18, 2)))


def plain():
    return guide_solid(-10, 10)


def in_inches():
    return plain().Scale((0, 0, 0), 1 / 25.4)


def tube():
    return guide_solid(-10, 10, 30, 20) - guide_solid(-11, 11)


@pytest.mark.parametrize(
    ("solid", "planes", "cause"),
    [
        (plain, ends(-10, 8), r"port 2, at \[0, 0, 8\], is not the centre of a rectangular face; the nearest has its centre at \[0, 0, 10\]"),
        (plain, [(0, 0, -10, 0, 0, 1)], r"port 1 must have normal = \[0, 0, -1\]"),
        (plain, [(0, 0, 10, 0, 0, 1)] * 2, "ports 1 and 2 lie on the same face"),
        (in_inches, ends(-10, 10), "only if the solid is in inches"),
        (in_inches, ends(-10 / 25.4, 10 / 25.4), "the solid seems to be in inches"),
        (tube, ends(-10, 10), "seems to be the metal; give the air"),
        (lambda: occ.Compound([guide_solid(-10, -1), guide_solid(1, 10)]), ends(-10, 10), "has 2 solids"),
        (lambda: plain().faces[0], ends(-10, 10), "has no solids"),
        (lambda: guide_solid(-10, 10, 19, 19), ends(-10, 10), "port 1 is square"),
        (lambda: occ.Cylinder((0, 0, -10), occ.Z, r=9, h=20), ends(-10, 10), "no rectangle"),
    ],
)  # fmt: skip
def test_bad_solids_are_refused_and_still_drawn(solid, planes, cause, tmp_path):
    spec = solid_spec(tmp_path, solid(), planes)
    with pytest.raises(cavitas.InputError, match=rf"(part.toml|air.step): .*{cause}"):
        cavitas.simulate(spec)
    cavitas.save_shape(cavitas.read_shape(spec), tmp_path / "shape.png")
    assert (tmp_path / "shape.png").stat().st_size > 5000


def test_a_solid_in_inches_is_read_once_the_spec_says_so(tmp_path):
    spec = solid_spec(tmp_path, in_inches(), ends(-10, 10), {"units": "inch"}, waveguide=WR75)
    assert cavitas.read_shape(spec).ports[0].width_mm == pytest.approx(19.05)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "solid air\nendsolid\n", "is not a STEP file"),
        (lambda text: text[: len(text) // 2], "is cut short"),
        (lambda text: text[: text.index("DATA;")] + "END-ISO-10303-21;", "damaged"),
    ],
)
def test_damaged_files_are_refused(damage, cause, tmp_path):
    spec, path = solid_spec(tmp_path, plain(), ends(-10, 10)), tmp_path / "air.step"
    path.write_text(damage(path.read_text()))
    with pytest.raises(cavitas.InputError, match=rf"air.step: .*{cause}"):
        cavitas.simulate(spec)


def test_a_mesh_that_would_not_fit_is_refused_before_it_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr("cavitas.em_runner.fem.solid.solid_mesh", pytest.fail)
    hall = guide_solid(-10, 0) + guide_solid(0, 900, 900, 800) + guide_solid(900, 910)
    with pytest.raises(cavitas.InputError, match=r"part.toml: geometry.solid: its mesh would have"):
        cavitas.simulate(solid_spec(tmp_path, hall, ends(-10, 910)))


def test_openems_says_which_solids_it_cannot_check(tmp_path):
    with pytest.raises(cavitas.InputError, match="openEMS cannot check this solid"):
        cavitas.simulate(solid_spec(tmp_path, round_hole_solid(), ends(-12, 12)), "openems")
