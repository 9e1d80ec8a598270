"""Geometric layers of tetrahedra around the sharp edges of a mesh.

Netgen's own layers hold pyramids, on which edge elements do not converge with their order.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from netgen import meshing

Side = tuple[int, int]


class _Simplices:
    """Tetrahedra and boundary triangles, which stay conforming when a side is cut in two."""

    def __init__(self, mesh: meshing.Mesh) -> None:
        self.points = list(np.array(mesh.Coordinates()))
        triangles, tetrahedra = mesh.Elements2D().NumPy(), mesh.Elements3D().NumPy()
        self.corners: list[list[int]] = (triangles["nodes"][:, :3] - 1).tolist()
        self.corners += (tetrahedra["nodes"][:, :4] - 1).tolist()
        names = mesh.GetRegionNames(dim=2)
        self.names = [names[index - 1] for index in triangles["index"]] + [""] * len(tetrahedra)
        self.at: defaultdict[int, set[int]] = defaultdict(set)
        for number, corners in enumerate(self.corners):
            for corner in corners:
                self.at[corner].add(number)

    def sides(self, ends: Iterable[int]) -> list[Side]:
        """Those that leave these points."""
        found = {(a, b) for a in ends for n in self.at[a] for b in self.corners[n] if b != a}
        return sorted(found)

    def cut(self, start: int, end: int, fraction: float) -> None:
        new = len(self.points)
        self.points.append(self.points[start] + fraction * (self.points[end] - self.points[start]))
        for number in sorted(self.at[start] & self.at[end]):
            near = [new if each == end else each for each in self.corners[number]]
            self.corners[number] = [new if each == start else each for each in self.corners[number]]
            self.at[start].remove(number)
            self.at[new].add(number)
            for corner in near:
                self.at[corner].add(len(self.corners))
            self.corners.append(near)
            self.names.append(self.names[number])

    def mesh(self) -> meshing.Mesh:
        mesh = meshing.Mesh(dim=3)
        mesh.AddPoints(np.array(self.points))
        for name in dict.fromkeys(self.names):
            rows = [each for each, own in zip(self.corners, self.names, strict=True) if own == name]
            dimension = len(rows[0]) - 1
            region = mesh.AddRegion(name or "air", dim=dimension)
            mesh.AddElements(dim=dimension, index=region, data=np.array(rows, np.int32), base=0)
        return mesh


def with_layers(
    mesh: meshing.Mesh, sharp: Iterable[Side], layers: int, ratio: float
) -> meshing.Mesh:
    """A straight mesh whose elements each lie in one of the given mesh.

    For each layer, all sides that leave a `sharp` one are cut at `ratio` of their length.
    """
    whole, along = _Simplices(mesh), {frozenset(side) for side in sharp}
    on_edges = {end for side in along for end in side}
    for start, end in whole.sides(on_edges):
        if start < end and end in on_edges and {start, end} not in along:
            whole.cut(start, end, 0.5)
    for _ in range(layers):
        leaving = [side for side in whole.sides(on_edges) if side[1] not in on_edges]
        # Cutting the longest first keeps the angles small.
        leaving.sort(
            key=lambda side: -np.linalg.norm(whole.points[side[0]] - whole.points[side[1]])
        )
        for side in leaving:
            whole.cut(*side, ratio)
    return whole.mesh()
