"""What holds the lid on: its screws, its dowel pins, and the relief that makes it bear on the walls."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.threads import Places, Screw
from cavitas.export.stock import places_along

RELIEF_MM = 0.2
"""Deeper than any lid is bent by its screws."""

_FROM_THE_WALL, _FROM_A_FLANGE, _APART = 1.3, 1.2, 2.1
"""In screw diameters, to a screw's centre. The last leaves a socket head room beside the next."""

_LAND = 0.5
"""In screw diameters. The lid bears on this much beside each wall, and twice that at its edge."""


def screw_places(
    stock: shapely.Polygon,
    pocket: shapely.Polygon,
    taken: shapely.Geometry,
    screw: Screw,
    pitch_mm: float,
) -> Places:
    """Evenly spaced along the pocket and as near to it as they may be, to press the joint shut."""
    size = screw.diameter_mm
    track = pocket.buffer(_FROM_THE_WALL * size).boundary & _room(stock, taken, size)
    return places_along(track, pitch_mm, _APART * size)


def dowel_places(
    stock: shapely.Polygon, pocket: shapely.Polygon, taken: shapely.Geometry, screw: Screw
) -> Places:
    """Two, about as far apart as the room allows, and if it can be, unlike when turned round."""
    size = screw.diameter_mm
    room = _room(stock, taken, size) - pocket.buffer(_FROM_THE_WALL * size)
    points = np.round(shapely.get_coordinates(room.segmentize(size / 2)), 1)
    if len(points) < 2:
        return ()
    middle = np.reshape(stock.bounds, (2, 2)).mean(axis=0)
    first = points[np.linalg.norm(points - middle, axis=1).argmax()]
    twins = middle + (first - middle) * np.array([(-1, -1), (-1, 1), (1, -1)])
    spans = np.linalg.norm(points - first, axis=1)
    spans[KDTree(twins).query(points)[0] < size] /= 2
    (x0, y0), (x1, y1) = first.tolist(), points[spans.argmax()].tolist()
    return ((x0, y0), (x1, y1)) if spans.max() > _APART * size else ()


def farthest_wall_mm(pocket: shapely.Polygon, screws: Places) -> float:
    """The longest way from any wall to the lid screw that is nearest to it."""
    if not screws:
        return math.inf
    walls = shapely.get_coordinates(pocket.boundary.segmentize(math.sqrt(pocket.area) / 20))
    return float(KDTree(screws).query(walls)[0].max())


def relief(
    stock: shapely.Polygon, pocket: shapely.Polygon, screw: Screw
) -> tuple[shapely.Polygon, ...]:
    """Where the lid is cut back, so that the screws' whole force goes through the walls.

    Those walls then give by some microns, and the lid comes down on islands and irises too.
    """
    land, radius = _LAND * screw.diameter_mm, screw.diameter_mm / 2
    free = stock.buffer(-2 * land, join_style="mitre") - pocket.buffer(land, join_style="mitre")
    milled = (
        free.buffer(-radius, join_style="mitre").simplify(land / 10).buffer(radius, quad_segs=2)
    )
    return tuple(piece for piece in shapely.get_parts(milled) if piece.area > (4 * radius) ** 2)


def _room(stock: shapely.Polygon, taken: shapely.Geometry, size: float) -> shapely.Geometry:
    return stock.buffer(-size) - taken.buffer(_FROM_A_FLANGE * size)
