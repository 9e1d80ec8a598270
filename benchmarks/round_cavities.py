"""Two round cavities with slots, in WR-75, as a STEP solid with its spec."""

from netgen import occ

from cavitas.geometry.drawing.cad import silenced

RADIUS, LENGTH, WALL, FEED = 15.0, 30.0, 1.0, 20.0
END = 2 * LENGTH + 3 * WALL
SPEC = f"""[geometry]
solid = "air.step"
ports = [
  {{ center_mm = [0, 0, {-FEED}], normal = [0, 0, -1] }},
  {{ center_mm = [0, 0, {END + FEED}], normal = [0, 0, 1] }},
]
"""


def air():
    def box(width, height, start, end):
        return occ.Box((-width / 2, -height / 2, start), (width / 2, height / 2, end))

    solid = box(19.05, 9.525, -FEED, 0) + box(19.05, 9.525, END, END + FEED)
    for number, width in enumerate((10, 7, 10)):
        solid += box(width, 2, start := number * (LENGTH + WALL), start + WALL)
        if number < 2:
            solid += occ.Cylinder((0, 0, start + WALL), occ.Z, r=RADIUS, h=LENGTH)
    return solid


def write(folder):
    """Write air.step and part.toml, and return the path of the second."""
    with silenced():
        air().WriteStep(str(folder / "air.step"))
    (folder / "part.toml").write_text(SPEC)
    return folder / "part.toml"
