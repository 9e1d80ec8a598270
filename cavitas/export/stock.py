"""The outer shape of a block or a board, and the places of its screws."""

import math
from collections.abc import Sequence
from itertools import compress, product

import numpy as np
import shapely

from cavitas.core.threads import Places
from cavitas.geometry.drawing.shapes import port_strip
from cavitas.geometry.layout import Port
from cavitas.geometry.regions import as_xy

_WORTH_A_CUT, _LEAST_DEPTH_MM = 0.015, 1.5
"""A step in the outline must save this fraction of its area, and be this deep."""

_TOUCHING_MM = 1e-7
"""Shapes that overlap by less only touch."""


def stock_outline(
    content: shapely.Polygon,
    ports: Sequence[Port],
    rim: float,
    access: float,
    least_rim: float,
    bosses: Sequence[shapely.Polygon] = (),
    center: Sequence[float] | None = None,
) -> shapely.Polygon:
    """A rectangle `rim` around the content, in whose edge every port lies. `bosses` may stand out of it.

    A port that stops short of its side gets a notch `access` wide, for its flange or connector.
    A notch keeps `least_rim` away from the content. With a `center`, the rectangle is symmetric
    about that, and takes in the bosses.
    """
    bounds = np.reshape(content.bounds, (2, 2))
    ends = bounds + np.array([[-rim], [rim]])
    for port in ports:
        axis = int(abs(port.normal[1]))
        side = int(port.normal[axis] > 0)
        if abs(port.center_mm[axis] - bounds[side, axis]) < 1e-6:
            ends[side, axis] = port.center_mm[axis]
    stock = shapely.union_all([shapely.box(*ends.ravel()), *bosses])
    if center is not None:
        reach = np.abs(np.reshape(stock.bounds, (2, 2)) - center).max(axis=0)
        stock = shapely.box(*(center - reach), *(center + reach))
    far = stock.length
    for port in ports:
        mouth = port_strip(port, -1.01 * least_rim, far, port.plan_size_mm + 0.02 * least_rim)
        kept = (content - mouth).buffer(least_rim, join_style="mitre")
        kept -= port_strip(port, 0, far, port.plan_size_mm)
        stock -= port_strip(port, 0, far, access) - kept
    return _tidied(stock, 0.45 * least_rim)


def trimmed(stock: shapely.Polygon, kept: shapely.Geometry, least_mm: float) -> shapely.Polygon:
    """The stock less rectangles at its edges that hold nothing of `kept`, the largest first.

    None is narrower than `least_mm`, so that a cutter gets into it.
    """
    bounds, cuts = np.reshape(stock.bounds, (2, 2)), []
    corners = shapely.get_coordinates(kept.simplify(least_mm / 4))
    for axis, side in product((0, 1), (0, 1)):
        marks = np.unique(np.append(corners[:, axis], bounds[:, axis]).clip(*bounds[:, axis]))
        marks = marks[np.diff(marks, prepend=-np.inf) > 4 * _TOUCHING_MM]
        ends = np.empty((len(marks) - 1, 2, 2))
        ends[..., axis], ends[..., 1 - axis] = (
            np.transpose([marks[:-1], marks[1:]]),
            bounds[:, 1 - axis],
        )
        strips = shapely.box(*(ends + _TOUCHING_MM * np.array([[1], [-1]])).reshape(-1, 4).T)
        reach = shapely.bounds(shapely.intersection(strips, kept))[:, 1 - axis + 2 * side]
        edge = bounds[side, 1 - axis]
        depths = np.nan_to_num(np.abs(reach - edge), nan=np.inf)
        for depth in np.unique(depths[np.isfinite(depths) & (depths > _LEAST_DEPTH_MM)]):
            runs = np.flatnonzero(np.diff(depths >= depth, prepend=False, append=False))
            for first, last in marks[runs].reshape(-1, 2):
                across = sorted((edge, edge + (1 - 2 * side) * depth))
                if last - first >= least_mm:
                    cuts.append(shapely.box(*np.ravel(as_xy(axis, (first, last), across), "F")))
    whole = stock.area
    while cuts:
        gains = shapely.area(shapely.intersection(cuts, stock))
        if gains.max() < _WORTH_A_CUT * whole:
            break
        stock = _tidied(stock - cuts[gains.argmax()], _LEAST_DEPTH_MM / 4)
        gains[gains.argmax()] = 0
        cuts = list(compress(cuts, gains >= _WORTH_A_CUT * whole))
    return stock


def _tidied(stock: shapely.Geometry, sliver: float) -> shapely.Polygon:
    """Without slivers between two notches, or at a corner, that are too thin to stand."""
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
