"""The 3D FEM of stepped guides and of plain prisms, as a solver and as a model in all modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from netgen.meshing import NgException

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.core.networks import make_network
from cavitas.em_runner.layered.depth_basis import DepthBasis, Function, stack_basis
from cavitas.em_runner.layered.field import middle_field
from cavitas.em_runner.layered.matrices import Section, Stack
from cavitas.em_runner.layered.reduced import Reduced
from cavitas.em_runner.layered.section_mesh import section_mesh, stack_of
from cavitas.em_runner.model import Sweeps
from cavitas.em_runner.port_modes import OF_TE10, Parities, PortModes, Ranges, in_any, with_worst
from cavitas.em_runner.solver import FieldMap, Solution
from cavitas.geometry.drawing.shapes import Shape
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide

MAX_UNKNOWNS = 600_000

_DECAY_IN_A_FEED = 10.0
"""In nepers per width. A mode that decays faster does not come back from a port, and gets none."""

_STRONG_STEP = 1.6
"""Beside a step in width by a larger ratio, the elements are graded toward its edge."""

_USUAL_LEVEL = 1e-4
"""Transmissions are followed down to this level, unless a limit lies lower."""


@dataclass(frozen=True)
class LayeredFem:
    """Prismatic edge elements on one half or one quarter of the part, for each class of symmetry.

    Attributes:
        order: That of the elements in the plane.
        layers: The number of geometric layers at sharp edges. A single prism gets one more.
        elements_per_wavelength: In the plane.
        sines: Those along the axis that are cut off, at a step in width. A strong step gets one more.
        hats: The sizes of hat at the edge of a strong step.
    """

    order: int = 4
    layers: int = 2
    elements_per_wavelength: float = 4.0
    sines: int = 2
    hats: int = 2

    def solve(
        self, layout: Shape, frequency_ghz: Reals, variables: Sequence[Variable] = ()
    ) -> Solution:
        """S between the TE10 modes, and the field. It has no derivatives."""
        frequency = np.asarray(frequency_ghz, dtype=float)
        model = self.model(layout, (frequency.min(), frequency.max()))
        return Solution(make_network(frequency, model.te10(frequency)), field=model.field_at)

    def model(
        self,
        shape: Shape,
        ends_ghz: tuple[float, float],
        all_modes_ghz: Ranges = (),
        level: float = _USUAL_LEVEL,
    ) -> LayeredModel:
        """For this range. In the ranges of `all_modes_ghz` the worst mode goes in, and elsewhere TE10."""
        stack, ports, guide = stack_of(shape), shape.ports, shape.guide
        depths, highest = [depth for depth, _ in stack], guide.wavenumber(ends_ghz[1])
        is_halved, is_side_view = (
            isinstance(shape, SteppedGuide) and not shape.side,
            ports[0].is_on_edge,
        )
        is_graded = isinstance(shape, SteppedGuide) and any(
            not 1 / _STRONG_STEP < shape.sizes_mm[0, a] / shape.sizes_mm[0, b] < _STRONG_STEP
            for a, b in shape.joints
        )
        size, sizes = (
            2 * np.pi / highest / self.elements_per_wavelength,
            [(p.width_mm, p.height_mm) for p in ports],
        )
        try:
            mesh = section_mesh(
                stack, ports, is_halved, size, (self.layers + (len(stack) == 1), is_graded)
            )
            section = Section(mesh, len(stack), self.order)
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        reach = np.hypot(highest, _DECAY_IN_A_FEED / np.array(sizes)[:, 0])
        found = LayeredModel(guide, len(ports), ends_ghz, all_modes_ghz, is_halved)
        for parities in _classes(is_side_view, is_halved, bool(all_modes_ghz)):
            modes, axis = PortModes.below(sizes, reach, parities), 0 if is_side_view else 1
            passing = PortModes.below(sizes, np.full(len(ports), highest), parities)
            if found.classes and len(set(passing.ports.tolist())) < 2:
                continue
            if len(stack) == 1:
                # A prism keeps the half waves along its axis, so only those that can go in are needed.
                waves = (passing.across, passing.up)[axis] if all_modes_ghz else [OF_TE10[axis]]
                depth = DepthBasis(
                    depths, [Function(0, each) for each in np.unique(waves).tolist()]
                )
                modes = modes.among(*(max(waves) if n == axis else MAX_UNKNOWNS for n in (0, 1)))
            else:
                counts = self.sines + is_graded, self.hats * is_graded
                depth = stack_basis(depths, section.steps, parities[0] or 0, highest, counts, level)
            own = Stack(section, depth, parities[1] == 0)
            if (unknowns := len(own.rows)) > MAX_UNKNOWNS:
                raise SolverError(f"the FEM needs {unknowns} unknowns; the limit is {MAX_UNKNOWNS}")
            loads = own.loads(ports, modes, 4 if is_halved else 2)
            reduced = Reduced(own, guide, modes, loads, ends_ghz, level)
            if not found.classes:
                found.in_the_middle = (
                    section,
                    own.in_the_plane(reduced.basis, depth.at(np.zeros(1))[0, :, 0]),
                )
            del reduced.basis
            found.classes.append(reduced)
        return found


def _classes(is_side_view: bool, is_halved: bool, all_modes: bool) -> list[Parities]:
    """That of TE10 first."""
    across = (1, 0) if is_side_view else (None,)
    up = (0, 1) if is_halved or not is_side_view else (None,)
    return list(product(across, up))[: None if all_modes else 1]


@dataclass(eq=False)
class LayeredModel:
    """A `Model` with no parameters. `in_the_middle` has the first class's basis in the middle plane."""

    guide: Guide
    ports: int
    ends_ghz: tuple[float, float]
    all_modes_ghz: Ranges
    is_halved: bool
    classes: list[Reduced] = field(default_factory=list)
    in_the_middle: tuple[Section, Reals] | None = None

    def te10(self, frequency_ghz: Reals) -> Complexes:
        """S between the TE10 modes."""
        return self.classes[0].scattering(frequency_ghz)[:, : self.ports, : self.ports]

    def solve(
        self, frequency_ghz: Reals, changes: Reals, along: Reals | None = None
    ) -> tuple[Complexes, Complexes]:
        """See `Model`."""
        s = self._scattering(frequency_ghz, is_exact=True)
        return s, s[None][:0]

    def sweeps(self, changes: Reals) -> Sweeps:
        """See `Model`."""
        return lambda frequency_ghz: self._scattering(frequency_ghz[0], is_exact=False)[None]

    def _scattering(self, frequency_ghz: Reals, is_exact: bool) -> Complexes:
        any_input, wavenumber = (
            in_any(frequency_ghz, self.all_modes_ghz),
            self.guide.wavenumber(1.0) * frequency_ghz,
        )
        first = self.classes[0].modes
        several = any_input | (wavenumber > first.cutoffs[self.ports :].min(initial=np.inf))
        for each in self.classes:
            own = each.scattering(frequency_ghz, is_exact)
            if each.modes is first:
                s = own[:, : self.ports, : self.ports]
            worst = each.modes.worst_transmissions(own, own[None][:0], any_input, self.ports)
            s = np.where(several[:, None, None], with_worst(s, s[None][:0], worst)[0], s)
        return s

    def field_at(self, frequency_ghz: float) -> FieldMap:
        """|E| in the middle plane of a side view, for each port."""
        assert self.in_the_middle is not None
        section, basis = self.in_the_middle
        fields = basis @ self.classes[0].driven(frequency_ghz)[:, : self.ports]
        return middle_field(section, fields, self.is_halved, frequency_ghz)
