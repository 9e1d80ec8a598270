"""Parts that others have built or simulated, drawn as a user would draw them."""

import ezdxf
import numpy as np
import shapely
from conftest import shared_file

import cavitas

INCH = 25.4


def outline(folder, region, ports, size="WR75", posts=(), turn_deg=0.0):
    """The spec of a region with round posts and with ports as (centre, normal), all turned."""
    turn = np.exp(1j * np.radians(turn_deg))

    def turned(points):
        moved = np.asarray(points, dtype=float) @ [1, 1j] * turn
        return np.stack([moved.real, moved.imag], axis=-1).tolist()

    document = ezdxf.new(units=4)
    for ring in shapely.get_rings(region):
        document.modelspace().add_lwpolyline(turned(ring.coords[:-1]), close=True)
    for *center, diameter in posts:
        document.modelspace().add_circle(turned(center), diameter / 2)
    document.saveas(folder / "part.dxf")
    planes = [{"center_mm": turned(center), "normal": turned(normal)} for center, normal in ports]
    geometry = {"outline": str(folder / "part.dxf"), "ports": planes}
    return cavitas.parse_spec({"waveguide": {"size": size}, "geometry": geometry})


def short_slot_hybrid(folder, turn_deg=0.0):
    """Hildebrand, IEEE MGWL 10(6), 2000. Port 1 feeds 2 straight on, and 3 across the slot."""

    def block(length, width):
        return shapely.box(*(INCH / 2 * np.array([-length, -width, length, width])))

    region, radius = block(3.2, 1.7), 0.04 * INCH
    for length, width in ((1.282, 1.4), (0.572, 1.142), (0.172, 1.06)):
        region -= block(length, 2) - block(length, width)
    region -= block(4, 0.2) - block(0.838, 0.2)
    region = region.buffer(-radius, join_style="mitre").buffer(radius, quad_segs=6)
    ports = [
        ((x * 1.5 * INCH, y * 0.475 * INCH), (x, 0))
        for x, y in ((-1, 1), (1, 1), (1, -1), (-1, -1))
    ]
    return outline(folder, (region & block(3, 2)).simplify(1e-6), ports, turn_deg=turn_deg)


def post_filter(folder, turn_deg=0.0):
    """Five poles in WR-90, from jdleisinger/X-band-Waveguide-Filter."""
    places = 20 + np.cumsum([0, 20.353, 22.835, 23.162, 22.835, 20.353])
    posts = [(x, 0, d) for x, d in zip(places, (2.5, 5.5, 6, 6, 5.5, 2.5), strict=True)]
    end = places[-1] + 20
    ports = [((0, 0), (-1, 0)), ((end, 0), (1, 0))]
    return outline(folder, shapely.box(0, -11.43, end, 11.43), ports, "WR90", posts, turn_deg)


def three_pole_board():
    """From fborello-lambda/ai_driven_design_siw_filter, with its microstrip tapers."""
    taper = {"width_mm": 1.6636, "taper_length_mm": 15.738, "taper_width_mm": 39.79}
    ports = [
        {"center_mm": [x, 0], "normal": [n, 0], **taper} for x, n in ((-15.738, -1), (119.119, 1))
    ]
    return cavitas.parse_spec(
        {
            "siw": {"permittivity": 3.66, "loss_tangent": 0.0037, "height_mm": 0.76},
            "geometry": {"vias": str(shared_file("reference/siw_n3_vias.csv")), "ports": ports},
        }
    )
