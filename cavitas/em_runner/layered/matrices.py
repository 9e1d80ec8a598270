"""The matrices of prismatic edge elements, as Kronecker products of those in the plane and along the axis.

With E = φ·e in the plane and φ′·g along the axis, curl E is φ·curl e along the axis, and
φ′·(e − ∇g) turned by a right angle in the plane. A function that ends at the face of a prism takes
the e and g that vanish outside that prism, so the walls need no further condition.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import ngsolve
import numpy as np
from ngsolve import curl, ds, dx, grad
from scipy import sparse
from scipy.spatial import KDTree

from cavitas.core.arrays import Integers, Reals
from cavitas.em_runner.fem.operators import to_scipy
from cavitas.em_runner.layered.depth_basis import DepthBasis
from cavitas.em_runner.port_modes import PortModes
from cavitas.geometry.structure import Port

_NEPERS = 3.5
"""A function is left out where it has decayed so far from the steps. That reflects a thousandth of it."""


class Section:
    """The spaces and the matrices in the plane, for so many layers."""

    def __init__(self, mesh: ngsolve.Mesh, layers: int, order: int) -> None:
        self.mesh, self.layers = mesh, layers
        self.space = ngsolve.HCurl(mesh, order=order, type1=True) * ngsolve.H1(mesh, order=order)
        (e, g), (f, h) = self.space.TnT()
        self._curls, self._turned = curl(e) * curl(f), (e - grad(g), f - grad(h))
        self.curls, self.in_plane, self.axial = (
            self._matrix(each * dx) for each in (self._curls, e * f, g * h)
        )
        self.faces = [
            self._matrix(self._turned[0] * self._turned[1] * dx(f"layer{n + 1}"))
            for n in range(layers)
        ]
        self.turned = sum(self.faces[1:], self.faces[0])
        self.is_axial = np.arange(self.space.ndof) >= self.space.components[0].ndof

    def _matrix(self, integral: Any) -> sparse.csr_array:
        matrix = to_scipy(ngsolve.BilinearForm(integral, check_unused=False).Assemble()).copy()
        matrix.eliminate_zeros()
        return matrix

    def _outside(self, space: ngsolve.FESpace, layer: int, walls: str) -> np.ndarray:
        """The unknowns on the walls, and those of the elements that lack this layer."""
        regions = (
            self.mesh.Boundaries(walls),
            self.mesh.Materials("|".join(f"layer{n}" for n in range(layer + 1))),
        )
        return np.any([np.array(list(space.GetDofs(each))) for each in regions], axis=0)

    def free(self, layer: int, has_electric_mirror: bool) -> np.ndarray:
        """Which unknowns a function of this layer has."""
        used = np.array(list(self.space.FreeDofs()))
        return used & ~self._outside(
            self.space, layer, "wall|mirror" if has_electric_mirror else "wall"
        )

    @cached_property
    def distances_mm(self) -> Reals:
        """For each unknown, how far the furthest of its elements is from the second layer."""
        points, cells = np.array(self.mesh.ngmesh.Coordinates()), list(self.space.Elements())
        corners = [[each.nr for each in cell.vertices] for cell in cells]
        deeper = [
            n for cell, own in zip(cells, corners, strict=True) if cell.mat != "layer1" for n in own
        ]
        apart, found = KDTree(points[deeper or [0]]).query(points)[0], np.zeros(self.space.ndof)
        for cell, own in zip(cells, corners, strict=True):
            found[cell.dofs] = np.maximum(found[cell.dofs], apart[own].min())
        return found

    @cached_property
    def rims(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """For each layer, the two parts of ∮|n × curl E|² around its section."""
        found, normal = [], ngsolve.specialcf.normal(2)
        on_rim = ngsolve.GridFunction(ngsolve.FacetFESpace(self.mesh, order=0))
        for layer in range(self.layers):
            on_rim.vec.FV().NumPy()[:] = self._outside(on_rim.space, layer, "wall")
            inside = "|".join(f"layer{n + 1}" for n in range(layer, self.layers))
            measure, (e, f) = dx(inside, element_boundary=True), self._turned
            terms = self._curls, (e * normal) * (f * normal)
            curls, turned = (self._matrix(on_rim * each * measure) for each in terms)
            found.append((curls, turned))
        return found

    def port_loads(self, number: int, port: Port, waves: int) -> tuple[Reals, Reals]:
        """∫e·cos and ∫g·sin along a port, for so many half waves."""
        along = np.array(
            port.e_direction[:2] if port.is_on_edge else (-port.normal[1], port.normal[0])
        )
        place = ngsolve.CF((ngsolve.x, ngsolve.y)) - ngsolve.CF(port.center_mm[:2])
        direction, (f, h) = ngsolve.CF(tuple(along.tolist())), self.space.TestFunction()
        phase = waves * np.pi * (place * direction / port.plan_size_mm + 0.5)
        measure = ds(f"port{number}", bonus_intorder=6)
        term = ngsolve.cos(phase) * direction * f.Trace() + ngsolve.sin(phase) * h
        both = np.array(ngsolve.LinearForm(term * measure).Assemble().vec)
        return both * ~self.is_axial, both * self.is_axial


class Stack:
    """One class of symmetry. The unknowns are those of each function along the axis in turn."""

    def __init__(self, section: Section, depth: DepthBasis, has_electric_mirror: bool) -> None:
        self.section, self.depth = section, depth
        free = [section.free(layer, has_electric_mirror) for layer in range(section.layers)]
        self.rows: list[Integers] = [
            np.flatnonzero(
                free[level]
                & (section.is_axial | values.any())
                & (not decay or decay * section.distances_mm < _NEPERS)
            )
            for level, values, decay in zip(depth.levels, depth.values, depth.decays, strict=True)
        ]
        self.starts = np.cumsum([0, *map(len, self.rows)])

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """K = ∫curl E·curl F, and M = ∫E·F."""
        own = self.section
        return self._product(own.curls, own.turned), self._product(own.in_plane, own.axial)

    def _product(
        self, by_values: sparse.csr_array, by_slopes: sparse.csr_array
    ) -> sparse.csr_array:
        mass, stiffness = self.depth.matrices()
        blocks: list[list[Any]] = [[None] * len(self.rows) for _ in self.rows]
        kinds, cut = [hash(each.tobytes()) for each in self.rows], {}
        for i, j in zip(*np.nonzero((mass != 0) | (stiffness != 0)), strict=True):
            if (key := (kinds[i], kinds[j])) not in cut:
                cut[key] = [each[self.rows[i]][:, self.rows[j]] for each in (by_values, by_slopes)]
            blocks[i][j] = mass[i, j] * cut[key][0] + stiffness[i, j] * cut[key][1]
        return sparse.block_array(blocks, format="csr")

    def loads(self, ports: Sequence[Port], modes: PortModes, copies: int) -> Reals:
        """∫E·e over the ports, as [unknown, mode]. The whole part has so many `copies` of this one."""
        found, depth = np.zeros((self.starts[-1], len(modes.ports))), self.depth
        for column, number in enumerate(modes.ports.tolist()):
            port, waves = ports[number], (modes.across.item(column), modes.up.item(column))
            turn = 1 if port.is_on_edge else -1
            (axial, planar), amplitudes = waves[::turn], modes.directions[::turn, column]
            size = (port.width_mm, port.height_mm)[::turn][0]
            phases, inside = axial * np.pi * (depth.depths / size + 0.5), depth.depths < size / 2
            by_e = depth.values @ (np.sin(phases) * depth.weights * inside) * amplitudes[1]
            by_g = depth.slopes @ (np.cos(phases) * depth.weights * inside) * amplitudes[0]
            whole = np.transpose([by_e, by_g]) @ np.array(
                self.section.port_loads(number, port, planar)
            )
            norm = np.sqrt(copies * 2 ** np.count_nonzero(waves) / (port.width_mm * port.height_mm))
            found[:, column] = norm * np.concatenate(
                [each[rows] for each, rows in zip(whole, self.rows, strict=True)]
            )
        return found

    def combined(self, fields: Reals, factors: Reals, some: Integers | None = None) -> Reals:
        """The sum of the functions' parts of these fields times their factors, on the unknowns of the plane."""
        found = np.zeros((self.section.space.ndof, fields.shape[1]))
        for place in np.flatnonzero(factors).tolist():
            found[self.rows[place]] += (
                factors[place] * fields[self.starts[place] : self.starts[place + 1]]
            )
        return found if some is None else found[some]

    def walls(self, basis: Reals) -> Reals:
        """∮|n × curl E|² over all walls, on a basis."""
        found = np.zeros((basis.shape[1],) * 2)
        for layer, (face, rims) in enumerate(
            zip(self.section.faces, self.section.rims, strict=True)
        ):
            on_face = self.combined(basis, self.depth.at_faces[:, layer])
            found += on_face.T @ (face @ on_face)
            for rim, along in zip(rims, self.depth.matrices(layer), strict=True):
                sizes, vectors = np.linalg.eigh(along)
                some = np.flatnonzero(np.diff(rim.indptr))
                for size, vector in zip(sizes, vectors.T, strict=True):
                    if size > 1e-9 * sizes[-1]:
                        own = self.combined(basis, vector * (np.abs(vector) > 1e-12), some)
                        found += size * own.T @ (rim[some][:, some] @ own)
        return found
