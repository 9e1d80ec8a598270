"""The picture of a stack's field in its middle plane."""

from collections.abc import Iterable

import ngsolve
import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.layered.matrices import Section
from cavitas.em_runner.solver import FieldMap

_PLACES = np.array([(2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (0, 1, 1), (1, 0, 1)]) / 2
_QUARTERS = np.array([(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])
"""The corners of a triangle and the middles of its sides, and the four triangles between them."""

_INSIDE = 0.97 * _PLACES + 0.01
"""The field is taken a little inside each triangle, since it is not continuous."""

_SHOWN = 0.995
"""The field has no bound at a sharp edge. It is cut off at the level that this fraction of the area is under."""


def middle_field(
    pieces: Iterable[tuple[Section, Complexes]], is_halved: bool, frequency_ghz: float
) -> FieldMap:
    """|E| of each column of the pieces' fields, which are on the unknowns of the plane. They follow along x."""
    each_corners, each_values = zip(*(_sampled(*each) for each in pieces), strict=True)
    starts = np.cumsum([0, *(each[..., 0].max() for each in each_corners[:-1])])
    corners = np.vstack(
        [own + np.array([x, 0]) for own, x in zip(each_corners, starts, strict=True)]
    )
    values = np.vstack(each_values)
    areas = np.repeat(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), len(_PLACES))
    values = np.minimum(
        values, np.quantile(values, _SHOWN, 0, method="inverted_cdf", weights=areas)
    )
    points = (_PLACES @ corners).reshape(-1, 2)
    triangles = (_QUARTERS + len(_PLACES) * np.arange(len(corners))[:, None, None]).reshape(-1, 3)
    if is_halved:
        triangles = np.vstack([triangles, triangles + len(points)])
        points, values = np.vstack([points, points * (1, -1)]), np.vstack([values, values])
    return FieldMap(
        frequency_ghz, points, triangles, values.astype(complex), "E", "the plane of the joint"
    )


def _sampled(section: Section, fields: Complexes) -> tuple[Reals, Reals]:
    """The corners of the triangles, and |E| at their `_PLACES`."""
    mesh, function = section.mesh, ngsolve.GridFunction(section.space)
    cells = [[each.nr for each in cell.vertices] for cell in mesh.Elements()]
    fans = [(own[0], *own[n : n + 2]) for own in cells for n in range(1, len(own) - 1)]
    corners = np.array(mesh.ngmesh.Coordinates())[fans, :2]
    where, squares = mesh(*(_INSIDE @ corners).reshape(-1, 2).T), []
    for column in np.ascontiguousarray(fields).view(float).T:
        function.vec.FV().NumPy()[:] = column
        squares.append((function.components[0](where) ** 2).sum(axis=1))
    return corners, np.sqrt(np.reshape(squares, (fields.shape[1], 2, -1)).sum(axis=1)).T
