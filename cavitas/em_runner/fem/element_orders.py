"""The polynomial order of each element of a solid, chosen from a first solution."""

from collections.abc import Iterable

import ngsolve
import numpy as np

from cavitas.core.arrays import Reals

FIRST_ORDER, HIGHEST_ORDER = 2, 4

_BISECTIONS = 8


def predicted_errors(fields: Iterable[ngsolve.CoefficientFunction], mesh: ngsolve.Mesh) -> Reals:
    """The error in energy at each order from the first up, as [order, element], to within one factor.

    A field's variance over an element is what a constant leaves of it. Each further order is taken
    to leave the same fraction again.
    """

    def integral(function: ngsolve.CoefficientFunction) -> Reals:
        return np.array(ngsolve.Integrate(function, mesh, order=2 * FIRST_ORDER, element_wise=True))

    volumes, energies, variances = integral(ngsolve.CF(1)), np.zeros(mesh.ne), np.zeros(mesh.ne)
    for field in fields:
        energies += (own := integral(field * field))
        variances += own - sum(integral(each) ** 2 for each in field) / volumes
    fractions = np.clip(variances / np.maximum(energies, np.finfo(float).tiny), 0, 1)
    return energies * fractions ** np.arange(FIRST_ORDER, HIGHEST_ORDER + 1)[:, None]


def entries(space: ngsolve.FESpace) -> int:
    """Those of all element matrices. Time and memory grow with them."""
    return sum(len(space.GetDofNrs(ngsolve.ElementId(n))) ** 2 for n in range(space.mesh.ne))


def raised_space(mesh: ngsolve.Mesh, errors: Reals, most: float) -> ngsolve.FESpace:
    """Edge elements with higher orders where they gain most, and at most so many `entries`."""
    orders = np.arange(FIRST_ORDER, HIGHEST_ORDER + 1)[:, None]
    sizes = ((orders + 1) * (orders + 2) * (orders + 3) / 2) ** 2
    ranked = np.argsort(np.diff(errors, axis=0) / np.diff(sizes, axis=0), axis=None, kind="stable")
    nodes = [
        (*each.edges, *each.faces, ngsolve.NodeId(ngsolve.CELL, each.nr))
        for each in mesh.Elements()
    ]

    def space_of(count: int) -> ngsolve.FESpace:
        space = ngsolve.HCurl(mesh, order=FIRST_ORDER)
        raised = np.bincount(ranked[:count] % mesh.ne, minlength=mesh.ne)
        # A shared edge or face takes the highest order beside it.
        for number in sorted(np.flatnonzero(raised).tolist(), key=raised.item):
            for node in nodes[number]:
                space.SetOrder(node, FIRST_ORDER + raised.item(number))
        space.UpdateDofTables()
        return space

    fits, too_many = (len(ranked), 0) if mesh.ne * sizes.max() <= most else (0, len(ranked))
    for _ in range(_BISECTIONS if too_many else 0):
        middle = (fits + too_many) // 2
        fits, too_many = (middle, too_many) if entries(space_of(middle)) <= most else (fits, middle)
    return space_of(fits)
