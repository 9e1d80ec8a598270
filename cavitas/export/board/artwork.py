"""What makes an SIW layout into a board: copper, tapers, mask openings and the outline."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.export.stock import stock_outline
from cavitas.geometry.drawing.shapes import port_points, port_strip, walled_area
from cavitas.geometry.layout import Layout
from cavitas.geometry.taper import RING_MM, Taper, lead_vias
from cavitas.spec.siw import USUAL_WEB_MM

EDGE_CLEARANCE_MM = 0.15
_CONNECTOR_WIDTH_MM = 13.0


@dataclass(frozen=True, eq=False)
class Artwork:
    """Every layer of a board, in the coordinates of the ports."""

    outline: shapely.Polygon
    top: shapely.Polygon
    bottom: shapely.Polygon
    top_openings: tuple[shapely.Polygon, ...]
    bottom_openings: tuple[shapely.Polygon, ...]
    vias_mm: Reals
    via_diameter_mm: float
    labels_mm: tuple[tuple[float, float], ...]
    taper: Taper
    drill_oversize_mm: float | None = None

    def __repr__(self) -> str:
        x0, y0, x1, y1 = self.outline.bounds
        return f"<Artwork: {x1 - x0:.1f} × {y1 - y0:.1f} mm, {len(self.vias_mm)} vias>"

    @property
    def ordered_mm(self) -> float:
        """The diameter in the drill file, from which the fab drills `via_diameter_mm`."""
        return round(self.via_diameter_mm - (self.drill_oversize_mm or 0), 3)

    @property
    def least_web_mm(self) -> float:
        """The least substrate between two drills."""
        return float(
            KDTree(self.vias_mm).query(self.vias_mm, k=2)[0][:, 1].min() - self.via_diameter_mm
        )


def board_warnings(guide: Guide, frequency_ghz: float) -> list[str]:
    """The rules of good practice that a board crosses, each with its limit."""
    board, wavelength = guide.board, guide.speed / frequency_ghz
    assert board is not None
    crossed = {
        f"a pitch over 2 via diameters ({2 * board.via_diameter_mm:g} mm) leaks, which the solver "
        "does not count as loss": board.via_pitch_mm > 2 * board.via_diameter_mm + 1e-9,
        f"a substrate over 1/8 wavelength ({wavelength / 8:.3g} mm) radiates from the tapers and "
        "carries surface waves": guide.height_mm > wavelength / 8,
        f"webs between drills go down to {board.min_web_mm:g} mm, and many fabs need "
        f"{USUAL_WEB_MM:g} mm": board.min_web_mm < USUAL_WEB_MM - 1e-9,
        f"the copper is under 3 skin depths ({3e3 * guide.skin_depth_mm(frequency_ghz):.2g} µm), so "
        "the loss will be higher": board.copper_um < 3e3 * guide.skin_depth_mm(frequency_ghz),
    }
    return [text for text, is_crossed in crossed.items() if is_crossed]


def draw_artwork(layout: Layout, taper: Taper) -> Artwork:
    """Every port gets the same taper and line, so phase relations hold at the connectors too."""
    guide, board = layout.guide, layout.guide.board
    assert board is not None and layout.vias is not None
    radius = board.via_diameter_mm / 2
    along, across, _ = lead_vias(guide)
    leads = [(at, side * across) for at in along for side in (-1, 1)]
    vias = np.vstack([layout.vias.drilled_mm, *(port_points(port, leads) for port in layout.ports)])
    vias = np.round(vias, 3) + 0.0

    half = taper.half_outline(taper.reach_mm)
    strip = [(0.0, half[0][1]), *half]
    strip += [(at, -side) for at, side in reversed(strip)]
    siw_width = 2 * (across + radius + RING_MM)
    pieces = [walled_area(layout, radius + 0.75 * board.via_pitch_mm)]
    for port in layout.ports:
        pieces += [
            port_strip(port, -radius, taper.lead_mm, siw_width),
            shapely.Polygon(port_points(port, strip)),
        ]
    copper = shapely.Polygon(shapely.union_all(pieces).exterior)

    edges = []
    for port in layout.ports:
        x, y = port_points(port, [(taper.reach_mm, 0)])[0]
        edges.append(replace(port, center_mm=(x, y, 0.0), width_mm=taper.line_width_mm))
    access = max(_CONNECTOR_WIDTH_MM, siw_width + 2)
    outline = stock_outline(
        copper, edges, rim=max(3.0, (access - siw_width) / 2), access=access, least_rim=1.0
    )
    inside = outline.buffer(-EDGE_CLEARANCE_MM, join_style="mitre")
    # Solder mask would load the microstrip, so it is kept off all of it.
    bare = [port_strip(p, taper.lead_mm, taper.reach_mm, access) & outline for p in layout.ports]
    lands = [port_strip(edge, -0.8 * taper.line_length_mm, 0, access) & outline for edge in edges]
    labels = [port_points(port, [(-0.3 * guide.width_mm, 0)])[0].tolist() for port in layout.ports]
    artwork = Artwork(
        outline,
        shapely.set_precision(copper & inside, 1e-4).simplify(1e-4),
        inside,
        tuple(bare),
        tuple(lands),
        vias,
        board.via_diameter_mm,
        tuple((x, y) for x, y in labels),
        taper,
    )
    if artwork.least_web_mm < board.min_web_mm - 1e-6 or artwork.top.geom_type != "Polygon":
        raise SpecError("[siw]: the tapers of this part would overlap it")
    return artwork
