"""The outer shape of a block or a board, and the places of its screws."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from cavitas.core.threads import Places
from cavitas.geometry.drawing.shapes import port_strip
from cavitas.geometry.layout import Port


def stock_outline(
    content: shapely.Polygon, ports: Sequence[Port], rim: float, access: float, least_rim: float
) -> shapely.Polygon:
    """A rectangle `rim` around the content, in whose edge every port lies.

    A port that stops short of its side gets a notch `access` wide, for its flange or connector.
    A notch keeps `least_rim` away from the content.
    """
    bounds = np.reshape(content.bounds, (2, 2))
    ends = bounds + np.array([[-rim], [rim]])
    for port in ports:
        axis = int(abs(port.normal[1]))
        side = int(port.normal[axis] > 0)
        if abs(port.center_mm[axis] - bounds[side, axis]) < 1e-6:
            ends[side, axis] = port.center_mm[axis]
    far = float(np.ptp(ends))
    stock = shapely.box(*ends.ravel())
    for port in ports:
        mouth = port_strip(port, -1.01 * least_rim, far, port.plan_size_mm + 0.02 * least_rim)
        kept = (content - mouth).buffer(least_rim, join_style="mitre")
        kept -= port_strip(port, 0, far, port.plan_size_mm)
        stock -= port_strip(port, 0, far, access) - kept
    # Remove slivers between two notches, or at a corner, that are too thin to stand.
    sliver = 0.45 * least_rim
    stock = stock.buffer(-sliver, join_style="mitre").buffer(sliver, join_style="mitre")
    largest = max(shapely.get_parts(stock), key=lambda piece: piece.area)
    return shapely.orient_polygons(largest.simplify(1e-4))


def places_along(track: shapely.Geometry, pitch_mm: float, apart_mm: float) -> Places:
    """Points along some lines, at most `pitch_mm` and more than `apart_mm` from each other."""
    places: list[tuple[float, float]] = []
    for line in shapely.get_parts(shapely.line_merge(track)):
        gaps = math.ceil(line.length / pitch_mm) if line.length > 1.05 * apart_mm else 0
        for fraction in np.linspace(0, 1, gaps + 1) if gaps else [0.5]:
            point = line.interpolate(fraction, normalized=True)
            place = (round(point.x, 2), round(point.y, 2))
            if all(math.dist(place, other) > apart_mm for other in places):
                places.append(place)
    return tuple(places)
