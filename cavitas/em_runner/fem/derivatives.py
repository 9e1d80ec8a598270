"""Shape derivatives of S with respect to every variable, from the fields that gave S.

The problem is self-adjoint. If the mesh moves with velocity V, then for unit waves into
ports i and j,

    dS_ij = (j/2)·∫ ∇u_i·(div V − ∇V − ∇Vᵀ)·∇u_j − k²·div V·u_i·u_j.

Unlike an integral over the walls, this form stays accurate at singular corners.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import iadd

import ngsolve
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.core.cores import on_all_cores, partitions
from cavitas.em_runner.fem.elements import Elements, area_elements
from cavitas.em_runner.fem.mesh import PlanarMesh
from cavitas.em_runner.fem.reduction import PRECISION, Sweep
from cavitas.geometry.drawing.outline import Outline

_PATCH_SIZE = 200
"""Maximum elements in a patch: about one cavity, in which a dozen functions span every field."""

_SINGLE_PRECISION = 1e-4
"""Single precision is accurate to this, and halves the memory traffic of the sums."""

_SAME_MM = 1e-9

_STRETCH, _SHEAR = np.array([[1.0, 0], [0, -1]]), np.array([[0.0, 1], [1, 0]])


def shape_derivatives(
    planar: PlanarMesh,
    outline: Outline,
    space: ngsolve.FESpace,
    sweep: Sweep,
    areas: Sequence[Elements] = (),
    precision: float = PRECISION,
) -> Complexes:
    """dS per mm as [variable, frequency, out, in], by the variables of the outline.

    `areas` are the elements of the space, if already built. Fields below `precision` times the
    strongest are neglected, as are elements that a variable distorts by less than `precision`.
    """
    sweep, areas = sweep.compressed(precision), areas or area_elements(space)
    stiffness, mass = shape_matrices(planar, outline, areas, sweep.basis, precision)
    return 0.5j * sweep.between_ports(stiffness, mass)


def shape_matrices(
    planar: PlanarMesh, outline: Outline, areas: Sequence[Elements], basis: Reals, precision: float
) -> tuple[Reals, Reals]:
    """The derivatives of stiffness and mass matrices on a basis, each as [variable, row, column].

    Restricted to a patch of the mesh the basis has a low rank, so the sums use a local basis.
    """
    corners = planar.points[planar.triangles]
    affine = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
    # The gradient of each corner's hat function, as [triangle, corner, axis].
    gradients = np.linalg.inv(affine)[:, :2].mT
    velocity = _mesh_velocity(planar, outline, gradients)
    if precision > _SINGLE_PRECISION:
        areas = [each.in_single_precision() for each in areas]
    real = areas[0].weights.dtype
    moves = velocity.astype(real)[planar.triangles].reshape(len(gradients), 3, -1)
    moves = moves[:, 1:] - moves[:, :1]
    strain = gradients[:, 1:].mT.astype(real) @ moves
    strain = strain.reshape(len(gradients), 2, 2, -1).transpose(1, 2, 0, 3)
    rates = strain[1, 1] - strain[0, 0], -strain[0, 1] - strain[1, 0], strain[0, 0] + strain[1, 1]
    nodes = np.array(planar.mesh.ngmesh.Coordinates())[:, :2]
    centers = [nodes[each.dofs[:, :3]].mean(axis=1) for each in areas]
    parents = [_parent_triangles(planar, gradients, each) for each in centers]
    pieces = [(e.stiffness(_STRETCH), e.stiffness(_SHEAR), e.mass()) for e in areas]

    basis, size = np.ascontiguousarray(basis), basis.shape[1]
    strained = np.abs(moves).reshape(len(moves), 4, -1).max(axis=1) > precision
    patches = _patches(centers)

    def accumulate(block: slice) -> Reals:
        both = np.zeros((2, velocity.shape[2], size, size), real)
        for patch in patches[block]:
            owners = [each[indices] for each, indices in zip(parents, patch, strict=True)]
            active = np.flatnonzero(strained[np.concatenate(owners)].any(axis=0))
            dofs = [each.dofs[indices] for each, indices in zip(areas, patch, strict=True)]
            span, fields = _local_fields(basis, dofs, precision, real)
            rank = span.shape[1]
            sums = np.zeros((2, len(active), rank * rank), real)
            for indices, local, parent, terms in zip(patch, fields, owners, pieces, strict=True):
                for which, rate, piece in zip((0, 0, 1), rates, terms, strict=True):
                    energy = (local.mT @ (piece[indices] @ local)).reshape(-1, rank * rank)
                    sums[which] += rate[parent][:, active].T @ energy
            both[:, active] += span @ sums.reshape(2, len(active), rank, rank) @ span.T
        return both

    stiffness, mass = reduce(iadd, on_all_cores(accumulate, partitions(len(patches)), basis.size))
    for number, disc in enumerate(outline.discs):
        for each in areas:
            under = each.only(each.regions == f"disc{number}")
            own, inner = basis[under.dofs], (under.mass(), under.stiffness(np.eye(2)))
            for matrices, term, rate in zip((mass, stiffness), inner, disc.rates, strict=True):
                energy = np.tensordot(own, term @ own, ((0, 1), (0, 1)))
                matrices[rate != 0] += np.multiply.outer(rate[rate != 0], energy)
    return stiffness, mass


def _mesh_velocity(planar: PlanarMesh, outline: Outline, gradients: Reals) -> Reals:
    """The velocity as [point, axis, variable]: the walls' on the boundary, and harmonic inside."""
    edges = outline.edges
    # Points slide freely along a mirror plane.
    mirror_edges = [n for n, e in enumerate(edges) if e.open and e.port is None]
    on_mirror = np.isin(planar.wall_edge, mirror_edges)
    for edge in (each for each in edges if each.whole):
        on_mirror &= np.abs(planar.points[:, 0] - edge.start.point[0]) > _SAME_MM
    on_wall = (planar.wall_edge >= 0) & ~on_mirror
    which = planar.wall_edge[on_wall]
    start, end = np.stack([(e.start.point, e.end.point) for e in edges], axis=1)[:, which]
    first, last = np.stack([(e.start.velocity, e.end.velocity) for e in edges], axis=1)[:, which]
    along = end - start
    fraction = ((planar.points[on_wall] - start) * along).sum(1) / (along**2).sum(1)
    velocity = np.zeros((len(planar.points), *first.shape[1:]))
    velocity[on_wall] = first + fraction[:, None, None] * (last - first)
    for number, edge in enumerate(edges):
        if edge.center is not None:
            # An arc moves rigidly but for its growth, even where its ends slide along it.
            ends, growth = (edge.start, edge.end), 0 if edge.growth is None else edge.growth
            radii = np.array([end.point - edge.center for end in ends])
            outward = np.einsum("ea,eak->ek", radii, [end.velocity for end in ends])
            here = planar.wall_edge == number
            normals = (planar.points[here] - edge.center) / (radius := np.linalg.norm(radii[0]))
            lag = np.linalg.solve(radii, outward - radius * growth) - velocity[here]
            lag += normals[..., None] * growth
            velocity[here] += np.einsum("pa,pb,pbk->pak", normals, normals, lag)

    # The mesh moves rigidly with a top feed's source and with a screw, so that neither deforms.
    rigid = [(spot.center, 4 * spot.blur_mm) for spot in outline.spots]
    for center, reach in (*rigid, *((d.center, 1.001 * d.radius_mm) for d in outline.discs)):
        near = ~on_wall & (np.linalg.norm(planar.points - center.point, axis=1) < reach)
        velocity[near], on_wall = center.velocity, on_wall | near

    areas = 0.5 / np.abs(np.linalg.det(gradients[:, :2]))
    local = areas[:, None, None] * (gradients @ gradients.mT)
    rows, columns = np.repeat(planar.triangles, 3, axis=1), np.tile(planar.triangles, 3)
    laplace = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))[~on_wall]
    load = -laplace @ velocity.reshape(len(velocity), -1)
    inside = splu(laplace[:, ~on_wall].tocsc()).solve(load)
    velocity[~on_wall] = inside.reshape(-1, *first.shape[1:])
    velocity[on_mirror, 1] = 0
    return velocity


def _parent_triangles(planar: PlanarMesh, gradients: Reals, inside: Reals) -> Integers:
    """The straight triangle that each of these points lies in."""
    centers = planar.points[planar.triangles].mean(axis=1)
    tree = KDTree(centers)
    apart, parents = tree.query(inside)
    refined = inside[split := apart > _SAME_MM]
    near = tree.query(refined, k=min(24, len(centers)))[1]
    hats = 1 / 3 + np.einsum("enca,ena->enc", gradients[near], refined[:, None] - centers[near])
    parents[split] = near[np.arange(len(near)), hats.min(axis=2).argmax(axis=1)]
    return parents


def _local_fields(
    basis: Reals, dofs: Sequence[Integers], precision: float, real: np.dtype
) -> tuple[Reals, list[Reals]]:
    """A low-rank basis for the fields at these unknowns, and its values there."""
    rows, places = np.unique(np.concatenate([each.ravel() for each in dofs]), return_inverse=True)
    own = basis[rows]
    energies, vectors = np.linalg.eigh(own.T @ own)
    span = vectors[:, energies >= precision**2 * energies[-1]]
    values = (own @ span).astype(real)[places]
    parts = zip(np.split(values, np.cumsum([each.size for each in dofs])[:-1]), dofs, strict=True)
    return span.astype(real), [part.reshape(*each.shape, span.shape[1]) for part, each in parts]


def _patches(centers: Sequence[Reals]) -> list[list[Integers]]:
    """Groups of neighbouring elements, each as one array of indices per element shape."""
    points, groups, found = np.vstack(centers), [np.arange(sum(map(len, centers)))], []
    starts = np.cumsum([0, *map(len, centers)])
    while groups:
        group = groups.pop()
        if len(group) > _PATCH_SIZE:
            along = points[group, np.ptp(points[group], axis=0).argmax()]
            groups += np.array_split(group[np.argsort(along, kind="stable")], 2)
        else:
            found.append([group[(a <= group) & (group < b)] - a for a, b in pairwise(starts)])
    return found
