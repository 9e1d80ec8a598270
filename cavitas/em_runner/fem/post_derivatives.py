"""dS as vias move or grow.

Vias are smooth, so an integral over their walls is accurate and far cheaper than one over the
field. If a wall moves out of the field by V·n, then dS_ij = −(j/2)·∮ V·n·∂u_i/∂n·∂u_j/∂n.
"""

import ngsolve
import numpy as np
from scipy.spatial import KDTree

from cavitas.core.arrays import Complexes, Reals
from cavitas.em_runner.fem.operators import Operators, to_scipy
from cavitas.em_runner.fem.reduction import Sweep
from cavitas.geometry.drawing.outline import Posts


def post_derivatives(posts: Posts, operators: Operators, sweep: Sweep) -> Complexes:
    """dS per mm as [variable, frequency, out, in]."""
    sweep = sweep.compressed()
    matrices = post_matrices(posts, post_forces(posts, operators, sweep.basis))
    beta = np.sqrt(sweep.k_squared[:, None] - (np.pi / operators.port_widths) ** 2)
    delay = posts.port_velocity.T[:, None] * beta
    by_ports = -1j * (delay[..., None] + delay[..., None, :]) * sweep.s
    return by_ports + 0.5j * sweep.between_ports(matrices)


def post_matrices(posts: Posts, forces: Reals) -> Reals:
    """The slope of the stiffness by each variable, from `post_forces`."""
    matrices = np.tensordot(posts.velocity, forces[:, :2], ((0, 1), (0, 1)))
    return matrices + posts.growth[:, None, None] * forces[:, 2].sum(axis=0)


def post_forces(posts: Posts, operators: Operators, basis: Reals) -> Reals:
    """The slope of the stiffness by each via's x, y and radius, as [via, 3, row, column]."""
    space, slopes = operators.space, basis / operators.wall_offset
    u, v = space.TnT()
    normal = ngsolve.specialcf.normal(2)
    forms = (normal[axis] * u * v * ngsolve.ds("wall") for axis in (0, 1))
    weighted = [
        to_scipy(ngsolve.BilinearForm(form, check_unused=False).Assemble()) for form in forms
    ]
    pressures = np.stack([*(-(matrix @ slopes) for matrix in weighted), operators.wall @ slopes])

    segments = [element for element in space.Elements(ngsolve.BND) if element.mat == "wall"]
    corners = np.array(space.mesh.ngmesh.Coordinates())[[e.vertices[0].nr for e in segments], :2]
    distances, nearest = KDTree(posts.centers).query(corners)
    owner = np.full(space.ndof, -1)
    for element, via, distance in zip(segments, nearest, distances, strict=True):
        if distance < 0.51 * posts.diameters[via]:
            owner[element.dofs] = via
    order = np.argsort(owner, kind="stable")
    groups = np.split(order, np.searchsorted(owner[order], np.arange(len(posts.centers))))[1:]
    return np.array([slopes[dofs].T @ pressures[:, dofs] for dofs in groups])
