"""dS by every variable, from the fields that gave S.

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

from cavitas.core.arrays import Complexes, Integers, Reals
from cavitas.core.cores import on_all_cores, shares
from cavitas.em_runner.fem.elements import Elements, area_elements
from cavitas.em_runner.fem.mesh import PlanarMesh
from cavitas.em_runner.fem.mesh_velocity import hat_slopes, mesh_velocity, parent_triangles
from cavitas.em_runner.fem.reduction import PRECISION, Sweep
from cavitas.geometry.drawing.outline import Outline

_PATCH = 200
"""The most elements in a patch: about a cavity, in which a dozen functions give every field."""

_SINGLE = 1e-4
"""Single precision keeps this much, and halves the memory that the sums run through."""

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

    `areas` are the elements of the space, if they are at hand. Left out are the fields under
    `precision` times the strongest, and the elements that a variable distorts by less than that.
    """
    sweep = sweep.compressed(precision)
    stiffness, mass = shape_matrices(planar, outline, space, sweep.basis, areas, precision)
    return 0.5j * sweep.between_ports(stiffness, mass)


def shape_matrices(
    planar: PlanarMesh,
    outline: Outline,
    space: ngsolve.FESpace,
    basis: Reals,
    areas: Sequence[Elements] = (),
    precision: float = PRECISION,
) -> tuple[Reals, Reals]:
    """The slopes of the stiffness and the mass on a basis, each as [variable, row, column].

    Within a patch of the mesh the whole basis spans few functions, so the sums are taken on those.
    """
    areas, slopes = areas or area_elements(space), hat_slopes(planar)
    velocity = mesh_velocity(planar, outline, slopes)
    if precision > _SINGLE:
        areas = [each.in_single_precision() for each in areas]
    real = areas[0].weights.dtype
    moves = velocity.astype(real)[planar.triangles].reshape(len(slopes), 3, -1)
    moves = moves[:, 1:] - moves[:, :1]
    strain = slopes[:, 1:].mT.astype(real) @ moves
    strain = strain.reshape(len(slopes), 2, 2, -1).transpose(1, 2, 0, 3)
    rates = strain[1, 1] - strain[0, 0], -strain[0, 1] - strain[1, 0], strain[0, 0] + strain[1, 1]
    nodes = np.array(planar.mesh.ngmesh.Coordinates())[:, :2]
    centers = [nodes[each.dofs[:, :3]].mean(axis=1) for each in areas]
    parents = [parent_triangles(planar, slopes, each) for each in centers]
    pieces = [(e.stiffness(_STRETCH), e.stiffness(_SHEAR), e.mass()) for e in areas]

    basis, size = np.ascontiguousarray(basis), basis.shape[1]
    strained = np.abs(moves).reshape(len(moves), 4, -1).max(axis=1) > precision
    patches = _patches(centers)

    def summed(share: slice) -> Reals:
        both = np.zeros((2, velocity.shape[2], size, size), real)
        for patch in patches[share]:
            own_parents = [each[some] for each, some in zip(parents, patch, strict=True)]
            felt = np.flatnonzero(strained[np.concatenate(own_parents)].any(axis=0))
            dofs = [each.dofs[some] for each, some in zip(areas, patch, strict=True)]
            span, fields = _local_fields(basis, dofs, precision, real)
            rank = span.shape[1]
            sums = np.zeros((2, len(felt), rank * rank), real)
            for some, local, parent, terms in zip(patch, fields, own_parents, pieces, strict=True):
                for which, rate, piece in zip((0, 0, 1), rates, terms, strict=True):
                    energy = (local.mT @ (piece[some] @ local)).reshape(len(some), rank * rank)
                    sums[which] += rate[parent][:, felt].T @ energy
            both[:, felt] += span @ sums.reshape(2, len(felt), rank, rank) @ span.T
        return both

    stiffness, mass = reduce(iadd, on_all_cores(summed, shares(len(patches)), basis.size))
    for number, disc in enumerate(outline.discs):
        for each in areas:
            under = each.only(each.regions == f"disc{number}")
            own, inner = basis[under.dofs], (under.mass(), under.stiffness(np.eye(2)))
            for matrices, term, rate in zip((mass, stiffness), inner, disc.rates, strict=True):
                energy = np.tensordot(own, term @ own, ((0, 1), (0, 1)))
                matrices[rate != 0] += np.multiply.outer(rate[rate != 0], energy)
    return stiffness, mass


def _local_fields(
    basis: Reals, dofs: Sequence[Integers], precision: float, real: np.dtype
) -> tuple[Reals, list[Reals]]:
    """The few combinations of the basis that matter at these unknowns, and their values there."""
    rows, places = np.unique(np.concatenate([each.ravel() for each in dofs]), return_inverse=True)
    own = basis[rows]
    energies, vectors = np.linalg.eigh(own.T @ own)
    span = vectors[:, energies >= precision**2 * energies[-1]]
    values = (own @ span).astype(real)[places]
    parts = zip(np.split(values, np.cumsum([each.size for each in dofs])[:-1]), dofs, strict=True)
    return span.astype(real), [part.reshape(*each.shape, span.shape[1]) for part, each in parts]


def _patches(centers: Sequence[Reals]) -> list[list[Integers]]:
    """Groups of neighbours, each as its elements of every shape."""
    points, groups, found = np.vstack(centers), [np.arange(sum(map(len, centers)))], []
    starts = np.cumsum([0, *map(len, centers)])
    while groups:
        group = groups.pop()
        if len(group) > _PATCH:
            along = points[group, np.ptp(points[group], axis=0).argmax()]
            groups += np.array_split(group[np.argsort(along, kind="stable")], 2)
        else:
            found.append([group[(a <= group) & (group < b)] - a for a, b in pairwise(starts)])
    return found
