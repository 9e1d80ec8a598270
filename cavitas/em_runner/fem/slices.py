"""A field in 3D, sampled on the two planes along a port's guide."""

import ngsolve
import numpy as np

from cavitas.em_runner.solver import FieldMap
from cavitas.geometry.drawing.outline import field_direction
from cavitas.geometry.structure import Port

_POINTS = 30_000
"""In each plane: about as many as a picture has pixels in a quarter of it."""


def field_slices(
    mesh: ngsolve.Mesh, magnitude: ngsolve.CoefficientFunction, port: Port, frequency_ghz: float
) -> tuple[FieldMap, ...]:
    """The magnitude in the H plane and in the E plane through the port's centre."""
    center, corners = np.array(port.center_mm), np.array(mesh.ngmesh.Coordinates())
    along, across = (
        field_direction(np.array(port.normal)),
        field_direction(np.cross(port.e_direction, port.normal)),
    )
    found = []
    for name, other in (("H", across), ("E", field_direction(np.array(port.e_direction)))):
        frame = np.array([along, other])
        ends = np.sort(corners @ frame.T, axis=0)[[0, -1]].T
        step = np.sqrt(np.ptp(ends, axis=1).prod() / _POINTS)
        lines = [np.linspace(low, high, int((high - low) / step) + 2) for low, high in ends]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        where = mesh(*np.ascontiguousarray((center + (points - frame @ center) @ frame).T))
        inside, values = where["nr"] >= 0, np.zeros((len(points), 1), complex)
        values[inside] = magnitude(where[inside])
        # A point is found in the straight mesh, and has moved with the round walls.
        points[inside] = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(where[inside]) @ frame.T
        grid = np.arange(len(points)).reshape(len(lines[0]), -1)
        a, b, c, d = (
            each.ravel() for each in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:])
        )
        triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
        kept = triangles[inside[triangles].all(axis=1)]
        found.append(
            FieldMap(frequency_ghz, points, kept, values, "E", f"the {name} plane of port 1")
        )
    return tuple(found)
