"""dS by every variable, from the fields that gave S.

The problem is self-adjoint. If the mesh moves with velocity V, then for unit waves into
ports i and j,

    dS_ij = (j/2)·∫ ∇u_i·(div V − ∇V − ∇Vᵀ)·∇u_j − k²·div V·u_i·u_j.

Unlike an integral over the walls, this form stays accurate at singular corners.
"""

import ngsolve
import numpy as np
from ngsolve.comp import IntegrationRuleSpace
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.em_runner.fem.mesh import PlanarMesh
from cavitas.em_runner.fem.operators import to_scipy
from cavitas.em_runner.fem.reduction import Sweep
from cavitas.geometry.drawing.outline import Outline

_CHUNK = 256


def shape_derivatives(
    planar: PlanarMesh, outline: Outline, space: ngsolve.FESpace, sweep: Sweep
) -> Complexes:
    """dS per mm as [variable, frequency, out, in], by the variables of the outline."""
    sweep = sweep.compressed()
    stiffness, mass = shape_matrices(planar, outline, space, sweep.basis)
    by_mass = sweep.k_squared[:, None, None] * sweep.between_ports(mass)
    return 0.5j * (sweep.between_ports(stiffness) - by_mass)


def shape_matrices(
    planar: PlanarMesh, outline: Outline, space: ngsolve.FESpace, basis: Reals
) -> tuple[Reals, Reals]:
    """The slopes of the stiffness and the mass on a basis, each as [variable, row, column]."""
    slopes = _hat_slopes(planar)
    velocity = _mesh_velocity(planar, outline, slopes)
    strain = np.einsum("tca,tcbk->abtk", slopes, velocity[planar.triangles])
    stretch, shear = strain[1, 1] - strain[0, 0], -strain[0, 1] - strain[1, 0]
    growth = strain[0, 0] + strain[1, 1]

    size, variables = basis.shape[1], velocity.shape[2]
    stiffness, mass = np.zeros((2, variables, size, size))
    weights, fields, elements = _samples(space, basis)
    parents = _parents(planar, slopes)
    counts = np.array([len(points) for points in elements])
    for count in np.unique(counts):
        group = np.flatnonzero(counts == count)
        for part in np.array_split(group, len(group) // _CHUNK + 1):
            points, parent = np.array([elements[e] for e in part]), parents[part]
            u, ux, uy = (field[points] * np.sqrt(weights[points])[..., None] for field in fields)
            mixed = ux.mT @ uy
            stiffness += np.tensordot(stretch[parent], ux.mT @ ux - uy.mT @ uy, (0, 0))
            stiffness += np.tensordot(shear[parent], mixed + mixed.mT, (0, 0))
            mass += np.tensordot(growth[parent], u.mT @ u, (0, 0))
    trial, test = space.TnT()
    for number, disc in enumerate(outline.discs):
        terms = (trial * test, ngsolve.grad(trial) * ngsolve.grad(test))
        for matrices, term, rates in zip((mass, stiffness), terms, disc.rates, strict=True):
            if rates.any():
                form = ngsolve.BilinearForm(term * ngsolve.dx(f"disc{number}"), check_unused=False)
                matrices += np.multiply.outer(rates, basis.T @ (to_scipy(form.Assemble()) @ basis))
    return stiffness, mass


def _hat_slopes(planar: PlanarMesh) -> Reals:
    """The gradient of each corner's hat function, as [triangle, corner, axis]."""
    corners = planar.points[planar.triangles]
    affine = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
    return np.linalg.inv(affine)[:, :2].mT


def _mesh_velocity(planar: PlanarMesh, outline: Outline, slopes: Reals) -> Reals:
    """V as [point, axis, variable]: that of the walls on the boundary, and harmonic inside."""
    edges = outline.edges
    on_wall = planar.wall_edge >= 0
    which = planar.wall_edge[on_wall]
    start, end = (np.array([getattr(e, n).point for e in edges])[which] for n in ("start", "end"))
    first, last = (
        np.array([getattr(e, n).velocity for e in edges])[which] for n in ("start", "end")
    )
    share = ((planar.points[on_wall] - start) * (end - start)).sum(1) / ((end - start) ** 2).sum(1)
    velocity = np.zeros((len(planar.points), *first.shape[1:]))
    velocity[on_wall] = first + share[:, None, None] * (last - first)
    for number, edge in enumerate(edges):
        if edge.center is not None:
            # An arc moves rigidly, even where its ends slide along it.
            ends = (edge.start, edge.end)
            radii = np.array([end.point - edge.center for end in ends])
            outward = np.einsum("ea,eak->ek", radii, [end.velocity for end in ends])
            here = planar.wall_edge == number
            normals = (planar.points[here] - edge.center) / np.linalg.norm(radii[0])
            lag = np.linalg.solve(radii, outward) - velocity[here]
            velocity[here] += np.einsum("pa,pb,pbk->pak", normals, normals, lag)

    # The mesh moves as one piece with a top feed's source, and with a screw, so neither changes.
    rigid = [(spot.center, 4 * spot.blur_mm) for spot in outline.spots]
    for center, reach in (*rigid, *((d.center, 1.001 * d.radius_mm) for d in outline.discs)):
        near = ~on_wall & (np.linalg.norm(planar.points - center.point, axis=1) < reach)
        velocity[near], on_wall = center.velocity, on_wall | near

    areas = 0.5 / np.abs(np.linalg.det(slopes[:, :2]))
    local = areas[:, None, None] * (slopes @ slopes.mT)
    rows, columns = np.repeat(planar.triangles, 3, axis=1), np.tile(planar.triangles, 3)
    laplace = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))[~on_wall]
    pull = -laplace @ velocity.reshape(len(velocity), -1)
    inside = splu(laplace[:, ~on_wall].tocsc()).solve(pull)
    velocity[~on_wall] = inside.reshape(-1, *first.shape[1:])
    return velocity


def _samples(space: ngsolve.FESpace, basis: Reals) -> tuple[Reals, list[Reals], list[Integers]]:
    """Quadrature weights, (u, ∂u/∂x, ∂u/∂y) of the basis there, and each element's points."""
    points = IntegrationRuleSpace(space.mesh, order=space.globalorder - 1)
    measure = ngsolve.dx(intrules=points.GetIntegrationRules())
    u, test = space.TrialFunction(), points.TestFunction()
    source = ngsolve.LinearForm(test * measure).Assemble()
    weights = np.array(source.vec.FV().NumPy())
    fields = []
    for value in (u, ngsolve.grad(u)[0], ngsolve.grad(u)[1]):
        form = ngsolve.BilinearForm(trialspace=space, testspace=points)
        form += value * test * measure
        fields.append(to_scipy(form.Assemble()) @ basis / weights[:, None])
    return weights, fields, [np.array(element.dofs) for element in points.Elements()]


def _parents(planar: PlanarMesh, slopes: Reals) -> Integers:
    """The straight triangle that each element was refined from."""
    fine = planar.mesh.ngmesh
    nodes = fine.Elements2D().NumPy()["nodes"][:, :3] - 1
    inside = np.array(fine.Coordinates())[nodes, :2].mean(axis=1)
    centers = planar.points[planar.triangles].mean(axis=1)
    near = KDTree(centers).query(inside, k=min(24, len(centers)))[1]
    hats = 1 / 3 + np.einsum("enca,ena->enc", slopes[near], inside[:, None] - centers[near])
    return near[np.arange(len(near)), hats.min(axis=2).argmax(axis=1)]
