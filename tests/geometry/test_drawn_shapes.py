"""`geometry.shapes`: their expressions, the outline that they give, and what is refused."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from own_parts import box, in_a_guide, limit, ports, tuned

import cavitas
from cavitas.geometry.own.reader import own_shape
from cavitas.spec.expressions import terms_of

LIMITS = {"limits": [limit("S11", (11, 12), max_db=-20)]}


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("10 + wall", {"": 10, "wall": 1}),
        ("-(a - 2*b)/4 + 1e-1", {"a": -0.25, "b": 0.5, "": 0.1}),
        ("a*3 − a - 2*a + .5", {"": 0.5}),
        ("2*(3 + 1)*a", {"a": 8}),
    ],
)
def test_linear_expressions(text, terms):
    assert terms_of(text) == terms


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a*a", "not linear: it multiplies"),
        ("1/a", "not linear: it divides"),
        ("a**2", "not linear: it has a power"),
        ("sqrt(a)", "not linear: it calls sqrt"),
        ("a/0", "divides by zero"),
        ("2a", "'a' out of place"),
        ("2,5", "',' out of place"),
        ("(a", "not closed"),
        ("(" * 500 + "a" + ")" * 500, "nested"),
        ("1e999*a", "not finite"),
        ("b", "uses 'b', which .parameters. lacks; the nearest is a"),
    ],
)
def test_other_expressions_are_refused_with_their_key(text, cause):
    tables = in_a_guide(box(0, 0, "a", text, metal=True), parameters={"a": 2.0})
    with pytest.raises(cavitas.InputError, match=rf"part.toml: geometry.shapes.*{cause}"):
        cavitas.parse_spec(tables, "part.toml")


def test_an_expression_is_never_run(tmp_path):
    text = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    with pytest.raises(cavitas.InputError, match="not linear"):
        cavitas.parse_spec(in_a_guide(box(0, 0, 1, text, metal=True)))
    assert not any(tmp_path.iterdir())


@given(
    st.lists(
        st.tuples(*[st.integers(-8, 8)] * 2, st.integers(1, 6), *[st.booleans()] * 2), max_size=6
    )
)
def test_the_outline_is_that_of_an_independent_polygon_library(rows):
    shapes, air = [], shapely.box(-25, 0, 25, 19.05)
    for x, y, size, is_round, metal in rows:
        y += 5
        if is_round:
            own, area = {"circle": [x, y, 2 * size]}, shapely.Point(x, y).buffer(size, 256)
        else:
            own, area = box(x, y, x + size, y + 3), shapely.box(x, y, x + size, y + 3)
        shapes.append({**own, "metal": metal})
        air = air - area if metal else air | area
    reading = cavitas.read_shape(cavitas.parse_spec(in_a_guide(*shapes)))
    if reading.fault:
        # The air is in pieces, or would be if walls that touch in a point were a little thicker.
        assert "touch in one point" in str(reading.fault) or air.geom_type == "MultiPolygon"
    else:
        assert (reading.drawing.outline.polygon(128) ^ air).area < 0.01


def test_the_cutter_rounds_inside_corners_and_leaves_edges_sharp():
    tooth, radius = box(-1, -1, 1, 5, metal=True), 1.5
    sharp, cut = (
        own_shape(cavitas.parse_spec(in_a_guide(tooth, cutter_mm=each))).draw().polygon(256)
        for each in (0, radius)
    )
    assert sharp.area == pytest.approx(50 * 19.05 - 10)
    assert sharp.area - cut.area == pytest.approx(2 * (1 - math.pi / 4) * radius**2, rel=1e-3)


def test_each_parameter_is_marked_on_the_walls_that_it_moves():
    tables = in_a_guide(box(-1, -1, 1, "depth", metal=True), parameters=tuned(depth=(5, 1, 9)))
    ((label, marks),) = cavitas.read_shape(cavitas.parse_spec(tables)).marks.items()
    assert label == "depth = 5 (1 to 9)"
    assert marks == pytest.approx(np.array([[(0, 5), (0, 1)]]))


def moved_port(*row):
    tables = in_a_guide()
    tables["geometry"]["ports"][1:] = ports(row)
    return tables


def ranged(shape, **parameters):
    return in_a_guide(shape, parameters=tuned(**parameters), requirements=LIMITS)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (in_a_guide(box(0, -1, 2, 20, metal=True)), "geometry.shapes: the air falls apart into 2"),
        (in_a_guide(box(-30, -1, 30, 20, metal=True)), "geometry.shapes: leave no air"),
        (in_a_guide({"polygon": [[0, 1], [4, 5], [4, 1], [0, 5]]}), "polygon: its sides cross"),
        (in_a_guide(box(0, 0.001, 2, 5, metal=True)), "a sliver of air, 1 µm wide"),
        (in_a_guide(box(0, -5, 1, 1), cutter_mm=1), "cutter_radius_mm: a cutter of radius 1 mm cannot"),
        (moved_port(20, 9.525, 1, 0), "port 2, at x = 20, y = 9.525 mm, is not on a straight edge"),
        (moved_port(25, 9.525, -1, 0), r"port 2 must have normal = \[1, 0\]"),
        (moved_port(25, 5, 1, 0), "port 2 is not in the middle of its edge"),
        (moved_port(-25, 9.525, -1, 0), "ports 1 and 2 lie on the same edge"),
        (ranged(box(0, -1, 2, "h", metal=True), h=(5, 1, 20)), "parameters.h.range: at 20 mm, the air falls apart"),
        (ranged(box("x", 0, "x + 4", 5, metal=True), x=(0, -5, 23)), "parameters.x.range: .* port 2 is closed"),
    ],
)  # fmt: skip
def test_bad_shapes_are_refused_before_anything_is_solved(tables, cause):
    spec, lines = cavitas.parse_spec({"requirements": LIMITS, **tables}, "part.toml"), []
    with pytest.raises(cavitas.InputError, match=rf"^part.toml: .*{cause}"):
        cavitas.design(spec, progress=lines.append)
    assert not any(isinstance(line, cavitas.Solve) for line in lines)


def test_a_parameter_that_no_shape_uses_is_refused():
    with pytest.raises(cavitas.InputError, match=r"parameters\.post: no shape depends on it"):
        cavitas.parse_spec(in_a_guide(parameters={"post": 2.0}))


def test_an_obstacle_at_a_port_is_warned_of():
    reading = cavitas.read_shape(cavitas.parse_spec(in_a_guide(box(21, 0, 23, 5, metal=True))))
    assert [each.split(" has ")[0] for each in reading.warnings] == ["spec: port 2"]
