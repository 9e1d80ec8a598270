"""Whether a response is that of a given part. With another part's, a yield or a verdict is false."""

from typing import Any

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.core.arrays import Complexes, Integers
from cavitas.core.networks import frequencies_ghz
from cavitas.geometry.layout import Layout
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure

_POINTS_PER_BAND = 9

_SAME_SOLVER = 0.01
"""The largest difference in S from a response that the same FEM solved. The stored designs of
earlier releases agree within 0.003."""

_OTHER_SOLVER = 0.5
"""The same for the median over the band, if another solver or mesh made the response. In a narrow
band, an error of 1 MHz turns S by some tenths. Unrelated parts differ by about 1."""


def mismatch_in_form(structure: Structure, target: Specification, response: skrf.Network) -> str:
    """Why the response cannot be this part's, judging by its ports and its sweep; or else empty."""
    if response.nports != len(structure.ports):
        return f"it has {response.nports} ports, and the part has {len(structure.ports)}"
    for low, high in (band.edges_ghz for band in target.held_bands):
        frequency = frequencies_ghz(response)
        inside, slack = frequency[within(frequency, (low, high))], (high - low) / 10
        if len(inside) < 3 or frequency[0] > low + slack or frequency[-1] < high - slack:
            return f"it does not cover the part's band, {low:.5g} to {high:.5g} GHz"
    return "" if np.isfinite(response.s).all() else "some of its entries are unknown"


def compared_rows(target: Specification, response: skrf.Network) -> Integers:
    """A few of the response's rows, spread over each pass band."""
    frequency = frequencies_ghz(response)
    bands = (np.flatnonzero(within(frequency, band.edges_ghz)) for band in target.held_bands)
    spread = (rows[np.linspace(0, len(rows) - 1, _POINTS_PER_BAND).astype(int)] for rows in bands)
    return np.unique(np.concatenate(list(spread)))


def mismatch_in_s(given: Complexes, own: Complexes, same_solver: bool = False) -> str:
    """Why S as given cannot be that which was solved for the part; or else empty."""
    differences = np.abs(given - own).max(axis=(1, 2))
    difference = differences.max() if same_solver else np.median(differences)
    if difference <= (_SAME_SOLVER if same_solver else _OTHER_SOLVER):
        return ""
    return f"in the pass band, its S differs from the part's by {difference:.2g}"


def mismatch(layout: Layout, target: Specification, response: skrf.Network, by_fem: bool) -> str:
    """Solve the part at a few frequencies, and say why the response is not its own; or else empty.

    `by_fem` says that the planar FEM made the response, which then has to agree closely.
    """
    # Imported here, so that a folder whose digests hold is opened without NGSolve.
    from cavitas.em_runner.fem.planar import PlanarFem
    from cavitas.em_runner.steps.solver import ModeMatching

    if cause := mismatch_in_form(layout, target, response):
        return cause
    rows = compared_rows(target, response)
    solver: Any = PlanarFem().finer() if by_fem else PlanarFem()
    solver = ModeMatching() if isinstance(layout, SteppedGuide) else solver
    with threadpool_limits(1):
        own = solver.solve(layout, frequencies_ghz(response)[rows]).network
    return mismatch_in_s(response.s[rows], own.s, by_fem)
