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
from cavitas.em_runner.layered.depth_basis import DepthBasis, Function
from cavitas.em_runner.port_modes import PortModes
from cavitas.geometry.structure import Port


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
            self._matrix(self._turned[0] * self._turned[1] * dx(f"layer{n}")) for n in range(layers)
        ]
        self.turned = sum(self.faces[1:], self.faces[0])
        self.is_axial = np.arange(self.space.ndof) >= self.space.components[0].ndof
        names = sorted({each for each in mesh.GetBoundaries() if each.startswith("step")})
        self.steps = [
            (int(a), int(b)) for a, b in (each.removeprefix("step").split("_") for each in names)
        ]
        cells = list(self.space.Elements())
        self._corners = np.array(
            [[v.nr for v in (*cell.vertices, cell.vertices[0])][:4] for cell in cells]
        )
        self._levels = np.array([int(cell.mat.removeprefix("layer")) for cell in cells])
        dofs = [cell.dofs for cell in cells]
        self._dofs, self._owners = (
            np.concatenate(dofs),
            np.repeat(np.arange(len(dofs)), [*map(len, dofs)]),
        )

    def _matrix(self, integral: Any) -> sparse.csr_array:
        matrix = to_scipy(ngsolve.BilinearForm(integral, check_unused=False).Assemble()).copy()
        matrix.eliminate_zeros()
        return matrix

    def _on(self, space: ngsolve.FESpace, boundaries: str) -> np.ndarray:
        return np.array(list(space.GetDofs(self.mesh.Boundaries(boundaries))))

    def _distances(self, vertices: Integers) -> Reals:
        """From each element to the nearest of these."""
        points = np.array(self.mesh.ngmesh.Coordinates())
        return KDTree(points[np.unique(vertices)]).query(points)[0][self._corners].min(axis=1)

    @cached_property
    def _walled(self) -> dict[bool, np.ndarray]:
        return {
            each: self._on(self.space, "wall|mirror" if each else "wall") for each in (False, True)
        }

    @cached_property
    def _from_steps(self) -> dict[tuple[int, int], Reals]:
        sides = [
            (each.mat, [v.nr for v in each.vertices]) for each in self.mesh.Elements(ngsolve.BND)
        ]
        return {
            (a, b): self._distances(
                np.array([own for name, own in sides if name == f"step{a}_{b}"])
            )
            for a, b in self.steps
        }

    def rows(self, function: Function, has_electric_mirror: bool) -> Integers:
        """The unknowns of the plane that go with a function along the axis."""
        (near, beyond), level = function.reach_mm, function.level
        into_deeper = [
            own <= beyond for step, own in self._from_steps.items() if step[0] == level and beyond
        ]
        kept = (self._levels == level) | ((self._levels > level) & np.any(into_deeper, axis=0))
        if function.steps:
            kept &= np.any([self._from_steps[each] < near for each in function.steps], axis=0)
        free = np.zeros(self.space.ndof, bool)
        free[self._dofs] = True
        free[self._dofs[~kept[self._owners]]] = False
        has_value = bool(function.waves or function.hat)
        return np.flatnonzero(
            free & ~self._walled[has_electric_mirror] & (self.is_axial | has_value)
        )

    @cached_property
    def rims(self) -> list[tuple[int | None, sparse.csr_array, sparse.csr_array]]:
        """The two parts of ∮|n × curl E|² along the walls; and along each step, after its shallower prism."""
        found, normal = [], ngsolve.specialcf.normal(2)
        on_rim, (e, f) = (
            ngsolve.GridFunction(ngsolve.FacetFESpace(self.mesh, order=0)),
            self._turned,
        )
        for inner, name, region in [
            (None, "wall", ".*"),
            *((a, f"step{a}_{b}", f"layer{b}") for a, b in self.steps),
        ]:
            on_rim.vec.FV().NumPy()[:] = self._on(on_rim.space, name)
            terms, measure = (
                (self._curls, (e * normal) * (f * normal)),
                dx(region, element_boundary=True),
            )
            curls, turned = (self._matrix(on_rim * each * measure) for each in terms)
            found.append((inner, curls, turned))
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
        rows = [section.rows(each, has_electric_mirror) for each in depth.functions]
        self.rows, self.functions = (
            np.concatenate(rows),
            np.repeat(np.arange(len(rows)), [*map(len, rows)]),
        )
        places = np.ones(len(self.rows)), (np.arange(len(self.rows)), self.rows)
        self._spread = sparse.csr_array(places, shape=(len(self.rows), section.space.ndof))

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """K = ∫curl E·curl F, and M = ∫E·F."""
        own, (values, slopes) = self.section, self.depth.matrices()
        stiffness = self._product(values, own.curls) + self._product(slopes, own.turned)
        return stiffness, self._product(values, own.in_plane) + self._product(slopes, own.axial)

    def _product(self, along: Reals, in_plane: sparse.csr_array) -> sparse.csr_array:
        """Their Kronecker product, on the unknowns that there are."""
        found = self._spread @ (in_plane @ self._spread.T)
        found.data *= along[
            np.repeat(self.functions, np.diff(found.indptr)), self.functions[found.indices]
        ]
        found.eliminate_zeros()
        return found

    def loads(self, ports: Sequence[Port], modes: PortModes, copies: int) -> Reals:
        """∫E·e over the ports, as [unknown, mode]. The whole part has so many `copies` of this one."""
        found, (places, weights, (values, slopes)) = (
            np.zeros((len(self.rows), len(modes.ports))),
            self.depth.rule,
        )
        for column, number in enumerate(modes.ports.tolist()):
            port, waves = ports[number], (modes.across.item(column), modes.up.item(column))
            turn = 1 if port.is_on_edge else -1
            (axial, planar), amplitudes = waves[::turn], modes.directions[::turn, column]
            phases = axial * np.pi * (places / (port.width_mm, port.height_mm)[::turn][0] + 0.5)
            along = (
                values @ (np.sin(phases) * weights) * amplitudes[1],
                slopes @ (np.cos(phases) * weights) * amplitudes[0],
            )
            pairs = zip(along, self.section.port_loads(number, port, planar), strict=True)
            norm = np.sqrt(copies * 2 ** np.count_nonzero(waves) / (port.width_mm * port.height_mm))
            found[:, column] = norm * sum(
                first[self.functions] * second[self.rows] for first, second in pairs
            )
        return found

    def in_the_plane(self, fields: Reals, factors: Reals) -> Reals:
        """The sum over the functions, each times its factor, on the unknowns of the plane."""
        return self._spread.T @ sparse.diags_array(factors[self.functions]) @ fields

    def walls(self, basis: Reals) -> Reals:
        """∮|n × curl E|² over all walls, on a basis."""
        faces, found = np.divide(self.depth.depths_mm, 2), np.zeros((basis.shape[1],) * 2)
        for slopes, face in zip(self.depth.at(faces)[1].T, self.section.faces, strict=True):
            some = np.flatnonzero(np.diff(face.indptr))
            own = (self._spread.T @ sparse.diags_array(slopes[self.functions])).tocsr()[
                some
            ] @ basis
            found += own.T @ (face[some][:, some] @ own)
        for inner, *rims in self.section.rims:
            along = self.depth.matrices(0.0 if inner is None else faces[inner])
            matrix = self._product(along[0], rims[0]) + self._product(along[1], rims[1])
            some = np.flatnonzero(np.diff(matrix.indptr))
            found += basis[some].T @ (matrix[some] @ basis)
        return found
