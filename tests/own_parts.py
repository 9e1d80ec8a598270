"""Users' own structures, as the tables of a spec or as STEP files."""

import tomllib

from conftest import CASES
from netgen import occ

import cavitas
from cavitas.geometry.drawing.cad import silenced

WR75 = {"size": "WR75", "metal": "6061-T6"}


def ports(*rows):
    """Each row is a centre and then a normal."""
    return [
        {"center_mm": list(row[: len(row) // 2]), "normal": list(row[len(row) // 2 :])}
        for row in rows
    ]


def box(*lengths, metal=False):
    return {"box": list(lengths), "metal": metal}


def limit(s, range_ghz, **bounds):
    return {"s": s, "range_ghz": list(range_ghz), **bounds}


def tuned(**parameters):
    """From a start and the two ends of a range for each."""
    return {name: {"start": own[0], "range": list(own[1:])} for name, own in parameters.items()}


def own_tee():
    return tomllib.loads((CASES / "own_tee.toml").read_text())


def in_a_guide(*shapes, plane="H", cutter_mm=0, **tables):
    """WR75 from x = −25 to 25 with one wall at y = 0, and these shapes over it."""
    across = 19.05 if plane == "H" else 9.525
    geometry = {
        "plane": plane,
        "shapes": [box(-25, 0, 25, across), *shapes],
        "ports": ports((-25, across / 2, -1, 0), (25, across / 2, 1, 0)),
    }
    return {"waveguide": {**WR75, "cutter_radius_mm": cutter_mm}, "geometry": geometry, **tables}


def detuned_hybrid():
    return tomllib.loads((CASES / "own_hybrid.toml").read_text())


def height_transformer():
    """WR75 to half its height, in two steps that are far from their best."""
    shapes = [
        box(-20, -4.7625, 0, 4.7625),
        box(0, "-high/2", "first", "high/2"),
        box("first", "-low/2", "first + second", "low/2"),
        box("first + second", -2.38125, 45, 2.38125),
    ]
    return {
        "requirements": {"limits": [limit("S11", (10.7, 12.75), max_db=-30)]},
        "parameters": tuned(high=(9, 7, 9.3), low=(5, 5, 6.9), first=(4, 3, 12), second=(11, 3, 12)),
        "geometry": {"plane": "E", "shapes": shapes, "ports": ports((-20, 0, -1, 0), (45, 0, 1, 0))},
        "waveguide": {**WR75, "cutter_radius_mm": 0.5},
    }  # fmt: skip


def guide_solid(start, end, width=19.05, height=9.525):
    """Along z, about the axis."""
    return occ.Box((-width / 2, -height / 2, start), (width / 2, height / 2, end))


def round_hole_solid(diameter=6.0, thickness=1.0):
    """A wall across WR75 with a round hole, which no planar solver can take."""
    hole = occ.Cylinder((0, 0, -thickness), occ.Z, r=diameter / 2, h=2 * thickness)
    return guide_solid(-12, -thickness / 2) + hole + guide_solid(thickness / 2, 12)


def solid_spec(folder, solid, planes, geometry=(), **tables):
    """Writes the solid beside where the spec is said to be."""
    with silenced():
        solid.WriteStep(str(folder / "air.step"))
    own = {"solid": "air.step", "ports": ports(*planes), **dict(geometry)}
    return cavitas.parse_spec({"geometry": own, **tables}, str(folder / "part.toml"))


def ends(first, last):
    """The ports of a solid that runs along z."""
    return (0, 0, first, 0, 0, -1), (0, 0, last, 0, 0, 1)
