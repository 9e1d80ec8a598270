"""The planar FEM solver. A part in the H plane or the E plane is exactly one scalar problem.

A port in the lid or the floor is represented by a small model, which is accurate enough to tune but not to verify.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import ngsolve
import numpy as np
from netgen.meshing import NgException

from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.errors import SolverError
from cavitas.core.former_names import formerly
from cavitas.core.networks import make_network
from cavitas.core.process import return_freed_memory
from cavitas.em_runner.fem.derivatives import shape_derivatives, shape_matrices
from cavitas.em_runner.fem.elements import Elements, area_elements, boundary_elements
from cavitas.em_runner.fem.equations import EPlane, HPlane
from cavitas.em_runner.fem.joints import Impedance, impedance, modes_of
from cavitas.em_runner.fem.mesh import PlanarMesh, build_mesh
from cavitas.em_runner.fem.operators import Operators, planar_operators, port_loads
from cavitas.em_runner.fem.post_derivatives import post_derivatives, post_forces, post_matrices
from cavitas.em_runner.fem.reduced_model import ReducedModel
from cavitas.em_runner.fem.reduction import PRECISION, TOLERANCE, Inlet, Sweep, reduce
from cavitas.em_runner.fem.slot_inlets import slot_derivatives, slot_inlets, tabulated_inlets
from cavitas.em_runner.solver import FieldMap, Solution
from cavitas.geometry.drawing.outline import Outline
from cavitas.geometry.drawing.shapes import Shape, draw, planar_outline
from cavitas.geometry.drawing.symmetry import even_half, vias_in_half
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Variable

MAX_UNKNOWNS = 2_000_000

_MANY_UNKNOWNS = 130_000
"""Above this number of unknowns, the arrays of a solve take about a gigabyte."""

_LOOSE_TOLERANCE, _LOOSE_PRECISION = 3e-3, 3e-4
"""Settings for tuning a multiport. Both cause less error than the mesh does."""

_FIELDS_IN_BAND = 9
"""Number of frequencies over which the side walls' fraction of the loss is averaged."""

_ON_THE_AXIS_MM = 1e-9
"""A point of the mesh that is nearer lies on it, but for rounding."""


@dataclass(frozen=True)
class PlanarFem:
    """The planar FEM, with its settings for the mesh, the sweep and the derivatives.

    Attributes:
        order: The element order. Vias force a fine mesh, so with them it is two less.
        layers: The number of geometric layers at sharp edges.
        elements_per_width: The number of elements across the guide.
        tolerance: The tolerance of the sweep, in S.
        precision: Derivatives neglect fields below this fraction of the strongest.
        slivers: Whether to mesh three times as fast, with three times the error at sharp edges.
        halved: Whether to mesh only one side of a two-port that is symmetric about its axis. `solve`
            does so only for a board: a metal part is quick anyway, and more accurate at sharp edges whole.
    """

    order: int = 5
    layers: int = 3
    elements_per_width: float = 3.0
    tolerance: float = TOLERANCE
    precision: float = PRECISION
    slivers: bool = False
    halved: bool = True

    def looser(self) -> PlanarFem:
        """The same mesh, with looser tolerances that suffice for tuning a multiport."""
        return replace(self, tolerance=_LOOSE_TOLERANCE, precision=_LOOSE_PRECISION)

    def quicker(self, rough: bool = False) -> PlanarFem:
        """As `looser`, and one order lower. A `rough` mesh also has one layer fewer, and slivers.

        S of a multiport is then off by a few thousandths, or by about a hundredth.
        """
        order, layers = self.order - 1, self.layers - rough
        return replace(self.looser(), order=order, layers=layers, slivers=rough)

    def finer(self) -> PlanarFem:
        """Settings whose error is far smaller, on another mesh: the basis of error estimates."""
        mesh = self.order + 1, self.layers + 1, self.elements_per_width * 1.2
        return PlanarFem(*mesh, halved=self.halved)

    @formerly(knobs="variables")
    def solve(
        self, layout: Shape, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S at the port planes, and its derivative by each variable."""
        whole = planar_outline(layout, variables)
        outline = self._meshed(whole) if whole.posts else whole
        frequency_ghz = np.asarray(frequency_ghz, dtype=float)
        planar, areas, operators = self._assemble(layout, outline, frequency_ghz)
        space, spots = operators.space, outline.inlets
        inlets = partial(slot_inlets, layout, spots)
        reduced = reduce(operators, layout.guide, frequency_ghz, inlets, self.tolerance)
        sweep, derivatives = reduced.sweep(frequency_ghz, inlets), None
        if variables and outline.posts:
            derivatives = post_derivatives(outline.posts, operators, sweep, self.precision)
        elif variables:
            derivatives = shape_derivatives(planar, outline, space, sweep, areas, self.precision)
            derivatives += slot_derivatives(layout, spots, variables, reduced, frequency_ghz)
        axis_y = None if outline is whole else float(outline.edges[-1].start.point[1])
        field = partial(
            _field, planar, sweep, space.globalorder, frequency_ghz, outline.is_side_view, axis_y
        )
        return Solution(make_network(frequency_ghz, sweep.s), derivatives, field)

    def model(
        self, layout: Shape, frequency_ghz: Reals, band: Band, variables: Sequence[Variable] = ()
    ) -> ReducedModel:
        """The part as a `Model` over the range of these frequencies, which must include `band`.

        Its parameters are the variables, and with those an SIW's vias: x and y of each.
        """
        outline = self._meshed(whole := planar_outline(layout, variables))
        planar, areas, operators = self._assemble(layout, outline, frequency_ghz)
        moved = tabulated_inlets(layout, outline.inlets, variables, band.center_ghz, frequency_ghz)

        def inlets(frequency: Reals) -> Mapping[int, Inlet]:
            return moved(frequency, np.zeros(len(variables)))

        reduced = reduce(operators, layout.guide, frequency_ghz, inlets, self.tolerance)
        passband = band.frequency_ghz(np.linspace(-1, 1, _FIELDS_IN_BAND))
        in_band = np.hstack(list(reduced.sweep(passband, inlets).coefficients))
        size, ports = reduced.basis.shape[1], len(operators.port_widths)
        derivatives: tuple[Reals, Reals | None, Reals]
        if not variables:
            derivatives = np.empty((0, size, size)), None, np.empty((0, ports))
        elif posts := outline.posts:
            forces = post_forces(posts, operators, reduced.basis)
            holes = forces[:, :2]
            if whole.posts and outline is not whole:
                # A via of the half moves with its image. Either alone does half as much.
                numbers, is_mirrored = vias_in_half(whole.posts, outline)
                holes = holes[numbers] / 2
                holes[is_mirrored, 1] *= -1
            holes = holes.reshape(-1, size, size)
            moves = np.vstack([posts.port_velocity.T, np.zeros((len(holes), ports))])
            derivatives = np.concatenate([post_matrices(posts, forces), holes]), None, moves
        else:
            by_k, by_m = shape_matrices(planar, outline, areas, reduced.basis, self.precision)
            derivatives = by_k.astype(float), by_m.astype(float), np.zeros((len(variables), ports))
        return ReducedModel(reduced, in_band, frequency_ghz, derivatives, moved)

    def impedance(self, shape: Shape, counts: Sequence[int], frequency_ghz: Reals) -> Impedance:
        """The impedance matrix between the first `counts` modes of each port."""
        outline = draw(shape)
        operators = self._assemble(shape, outline, frequency_ghz)[2]
        sides = boundary_elements(operators.space)
        edges = {edge.port: edge for edge in outline.edges}
        modes, size = modes_of(counts), operators.space.ndof
        waves = [np.arange(1.0, count + 1) for count in counts]
        loads = np.hstack([port_loads(size, sides, edges[n], each) for n, each in enumerate(waves)])
        return Impedance(modes, impedance(operators, shape.guide, frequency_ghz, loads, modes))

    def _meshed(self, whole: Outline) -> Outline:
        """One side of this outline if that will do, and otherwise all of it."""
        return (even_half(whole) if self.halved else None) or whole

    def _assemble(
        self, layout: Shape, outline: Outline, frequency_ghz: Reals
    ) -> tuple[PlanarMesh, list[Elements], Operators]:
        guide = layout.guide
        middle = float(frequency_ghz.min() + frequency_ghz.max()) / 2
        offset = max(guide.skin_depth_mm(middle) / 2, 1e-8 * guide.width_mm)
        order = self.order - (2 if outline.posts else 0)
        size = guide.width_mm / self.elements_per_width / (1.5 if outline.posts else 1)
        # Delaunay's method leaves no slivers among evenly spaced vias.
        delaunay = self.slivers or (isinstance(layout, Layout) and bool(outline.posts))
        try:
            planar = build_mesh(outline, size, self.layers, order, delaunay)
            space = ngsolve.H1(planar.mesh, order=order)
            if (unknowns := space.ndof) > MAX_UNKNOWNS:
                raise SolverError(f"the FEM needs {unknowns} unknowns; the limit is {MAX_UNKNOWNS}")
            if unknowns > _MANY_UNKNOWNS:
                return_freed_memory()
            areas = area_elements(space)
            k0 = (EPlane if outline.is_side_view else HPlane)(guide, offset).wavenumber(middle)
            operators = planar_operators(space, areas, outline, k0, offset)
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        return planar, areas, operators


def _field(
    planar: PlanarMesh,
    sweep: Sweep,
    order: int,
    solved_ghz: Reals,
    is_side_view: bool,
    axis_y: float | None,
    frequency_ghz: float,
) -> FieldMap:
    nearest = int(np.argmin(np.abs(solved_ghz - frequency_ghz)))
    parts = np.ascontiguousarray(sweep.coefficients[nearest]).view(float)
    points, triangles = planar.subdivided()
    function = ngsolve.GridFunction(ngsolve.H1(planar.mesh, order=order, dim=parts.shape[1]))
    function.vec.FV().NumPy()[:] = (sweep.basis @ parts).ravel()
    where = planar.mesh(points[:, 0], points[:, 1])
    inside = where["nr"] >= 0
    values = np.zeros((len(points), parts.shape[1]))
    values[inside] = function(where[inside])
    name = "Hz" if is_side_view else "Ez"
    found = FieldMap(float(solved_ghz[nearest]), points, triangles, values.view(complex), name)
    return found if axis_y is None else _with_its_image(found, axis_y)


def _with_its_image(half: FieldMap, axis_y: float) -> FieldMap:
    """The field of the whole part. That of the half carries all the power, and so is √2 times as strong."""
    count, off_axis = len(half.points), np.abs(half.points[:, 1] - axis_y) > _ON_THE_AXIS_MM
    images = np.where(off_axis, count + np.cumsum(off_axis) - 1, np.arange(count))
    return replace(
        half,
        points=np.vstack([half.points, half.points[off_axis] * [1, -1] + [0, 2 * axis_y]]),
        triangles=np.vstack([half.triangles, images[half.triangles][:, ::-1]]),
        values=np.vstack([half.values, half.values[off_axis]]) / np.sqrt(2),
    )
