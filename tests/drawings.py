"""Small drill files and DXF drawings, and the specs that read them."""

import ezdxf

import cavitas

FENCE = [(5 + 1.5 * n, y) for n in range(10) for y in (5.0, 17.0)]
"""Two rows of 0.8 mm vias. In RO4003C they pass 11 GHz with −0.12 dB and 128.0° between the ports."""

WIDTH = 19.05
BOX = [(0, -WIDTH / 2), (50, -WIDTH / 2), (50, WIDTH / 2), (0, WIDTH / 2)]


def holes(points=FENCE, form="X{:.3f}Y{:.3f}", scale=1):
    return "".join(form.format(x * scale, y * scale) + "\n" for x, y in points)


def drill(body=None, header="METRIC\nT1C0.8\nT2C1.0\n"):
    return f"M48\n{header}%\nT1\n{holes() if body is None else body}M30\n"


def board(folder, text, width=11.5, **keys):
    (folder / "vias").write_bytes(text if isinstance(text, bytes) else text.encode())
    ports = [
        {"center_mm": [x, 11], "normal": [n, 0], "width_mm": width}
        for x, n in ((5.75, -1), (17.75, 1))
    ]
    geometry = {"vias": str(folder / "vias"), "ports": ports, **keys}
    siw = {"substrate": "RO4003C", "height_mm": 0.508}
    return cavitas.read_shape(cavitas.parse_spec({"siw": siw, "geometry": geometry}))


def guide(walls=True, layer="0"):
    """A drawing in mm of 50 mm of WR-75, and its model space."""
    document = ezdxf.new(units=4, setup=["linetypes"])
    if walls:
        document.modelspace().add_lwpolyline(BOX, close=True, dxfattribs={"layer": layer})
    return document, document.modelspace()


def drawn(folder, document=None, **keys):
    if document:
        document.saveas(folder / "part.dxf")
    ports = [{"center_mm": [x, 0], "normal": [n, 0]} for x, n in ((0, -1), (50, 1))]
    geometry = {"outline": str(folder / "part.dxf"), "ports": ports, **keys}
    spec = cavitas.parse_spec({"waveguide": {"size": "WR75"}, "geometry": geometry})
    return cavitas.read_shape(spec)


def s21(reading, lossless=False):
    return cavitas.simulate(reading, "fem", 11, 11, 1, lossless).s[0, 1, 0]
