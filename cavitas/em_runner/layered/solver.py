"""The 3D FEM of stepped guides and of plain prisms, as a solver and as a model in all modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from netgen.meshing import NgException

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError
from cavitas.core.guide import Guide
from cavitas.core.networks import make_network
from cavitas.em_runner.layered.chain import STRONG_STEP, Chain, pieces_of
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
from cavitas.geometry.structure import Port

MAX_UNKNOWNS = 600_000

_LOWEST_ORDER = 3

_DECAY_IN_A_FEED = 10.0
"""In nepers per width. A mode that decays faster does not come back from a port, and gets none."""

_DECAY_AT_A_CUT = 4.0
"""In nepers, from a cut to the next step. A mode that decays more is not passed on; its echo is under 0.0004."""

_USUAL_LEVEL = 1e-4
"""Transmissions are followed down to this level, unless a limit lies lower."""


@dataclass(frozen=True)
class LayeredFem:
    """Prismatic edge elements on one half or one quarter of the part, for each class of symmetry.

    Attributes:
        order: That of the elements in the plane. With a strong step it is one less, since the
            functions along the axis then limit the accuracy.
        layers: The number of geometric layers at sharp edges. A single prism gets one more.
        elements_per_wavelength: In the plane.
        sines: Those along the axis that are cut off, at a step in width. A strong step gets twice as many.
        hats: The sizes of hat at the edge of a strong step.
    """

    order: int = 4
    layers: int = 2
    elements_per_wavelength: float = 4.0
    sines: int = 2
    hats: int = 4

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
        guide, ports, highest = shape.guide, shape.ports, shape.guide.wavenumber(ends_ghz[1])
        is_halved = isinstance(shape, SteppedGuide) and not shape.side
        pieces = list(pieces_of(shape)) if isinstance(shape, SteppedGuide) else [shape]
        meshed = [self._meshed(each, is_halved, highest) for each in pieces]
        decays = [[_DECAY_IN_A_FEED / port.width_mm for port in each.ports] for each in pieces]
        for place, each in enumerate(pieces[1:]):
            at_the_cut = _DECAY_AT_A_CUT / cast(SteppedGuide, each).sizes_mm[2, 0]
            decays[place][1] = decays[place + 1][0] = max(decays[place][1], at_the_cut)
        outer = [_DECAY_IN_A_FEED / port.width_mm for port in ports]
        found = LayeredModel(guide, len(ports), ends_ghz, all_modes_ghz, is_halved)
        for parities in _classes(ports[0].is_on_edge, is_halved, bool(all_modes_ghz)):
            passing = _modes(ports, highest, [0.0] * len(ports), parities)
            if found.classes and len(set(passing.ports.tolist())) < 2:
                continue
            solved = []
            for piece, own in zip(meshed, decays, strict=True):
                modes = _modes(piece.ports, highest, own, parities)
                if len(piece.depths_mm) == 1:
                    depth, modes = _of_a_prism(piece, modes, passing if all_modes_ghz else None)
                else:
                    counts = self.sines * (1 + piece.is_graded), self.hats * piece.is_graded
                    steps, parity = piece.section.steps, parities[0] or 0
                    depth = stack_basis(piece.depths_mm, steps, parity, highest, counts, level)
                stack = Stack(piece.section, depth, parities[1] == 0)
                if (unknowns := len(stack.rows)) > MAX_UNKNOWNS:
                    message = f"the FEM needs {unknowns} unknowns; the limit is {MAX_UNKNOWNS}"
                    raise SolverError(message)
                loads = stack.loads(piece.ports, modes, 4 if is_halved else 2)
                solved.append(reduced := Reduced(stack, guide, modes, loads, ends_ghz, level))
                if not found.classes:
                    middle = stack.in_the_plane(reduced.basis, depth.at(np.zeros(1))[0, :, 0])
                    found.in_the_middle.append((piece.section, middle))
                del reduced.basis
            modes = _modes(ports, highest, outer, parities) if len(solved) > 1 else modes
            found.classes.append(Chain(solved, modes))
        return found

    def _meshed(self, shape: Shape, is_halved: bool, wavenumber: float) -> _Piece:
        stack, size = stack_of(shape), 2 * np.pi / wavenumber / self.elements_per_wavelength
        is_graded = isinstance(shape, SteppedGuide) and any(
            not 1 / STRONG_STEP < shape.sizes_mm[0, a] / shape.sizes_mm[0, b] < STRONG_STEP
            for a, b in shape.joints
        )
        levels = self.layers + (len(stack) == 1), is_graded
        try:
            mesh = section_mesh(stack, shape.ports, is_halved, size, levels)
            section = Section(mesh, len(stack), max(self.order - is_graded, _LOWEST_ORDER))
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        return _Piece(section, [depth for depth, _ in stack], shape.ports, is_graded)


class _Piece(NamedTuple):
    section: Section
    depths_mm: list[float]
    ports: Sequence[Port]
    is_graded: bool


def _modes(
    ports: Sequence[Port], wavenumber: float, decays: Sequence[float], parities: Parities
) -> PortModes:
    """Those that decay by less than so many nepers per millimetre."""
    sizes = [(each.width_mm, each.height_mm) for each in ports]
    return PortModes.below(sizes, np.hypot(wavenumber, decays), parities)


def _of_a_prism(
    piece: _Piece, modes: PortModes, inputs: PortModes | None
) -> tuple[DepthBasis, PortModes]:
    """A prism keeps the half waves along its axis, so only those of the inputs are needed; by default TE10's."""
    axis = 0 if piece.ports[0].is_on_edge else 1
    waves = (inputs.across, inputs.up)[axis].tolist() if inputs else [OF_TE10[axis]]
    depth = DepthBasis(piece.depths_mm, [Function(0, each) for each in sorted(set(waves))])
    return depth, modes.among(*(max(waves) if n == axis else MAX_UNKNOWNS for n in (0, 1)))


def _classes(is_side_view: bool, is_halved: bool, all_modes: bool) -> list[Parities]:
    """That of TE10 first."""
    across = (1, 0) if is_side_view else (None,)
    up = (0, 1) if is_halved or not is_side_view else (None,)
    return list(product(across, up))[: None if all_modes else 1]


@dataclass(eq=False)
class LayeredModel:
    """A `Model` with no parameters. `in_the_middle` has each piece's basis of the first class in the middle plane."""

    guide: Guide
    ports: int
    ends_ghz: tuple[float, float]
    all_modes_ghz: Ranges
    is_halved: bool
    classes: list[Chain] = field(default_factory=list)
    in_the_middle: list[tuple[Section, Reals]] = field(default_factory=list)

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
        driven = zip(self.in_the_middle, self.classes[0].driven(frequency_ghz), strict=True)
        fields = ((section, basis @ own[:, : self.ports]) for (section, basis), own in driven)
        return middle_field(fields, self.is_halved, frequency_ghz)
