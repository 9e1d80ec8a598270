"""The outer shape of a block or a board."""

from collections.abc import Sequence

import numpy as np
import shapely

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
        mouth = port_strip(port, -1.01 * least_rim, far, port.width_mm + 0.02 * least_rim)
        kept = (content - mouth).buffer(least_rim, join_style="mitre")
        kept -= port_strip(port, 0, far, port.width_mm)
        stock -= port_strip(port, 0, far, access) - kept
    # What is left between two notches, or of a corner, may be too thin to stand.
    stock = stock.buffer(-0.45 * least_rim, join_style="mitre").buffer(
        0.45 * least_rim, join_style="mitre"
    )
    largest = max(shapely.get_parts(stock), key=lambda piece: piece.area)
    return shapely.orient_polygons(largest.simplify(1e-4))
