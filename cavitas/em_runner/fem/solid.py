"""The 3D FEM of any solid of air with rectangular ports, its mesh error, and its field."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import ngsolve
import numpy as np
from netgen.meshing import NgException

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import SolverError, SpecError
from cavitas.core.networks import make_network
from cavitas.core.process import available_cores, memory_bytes, return_freed_memory
from cavitas.em_runner.fem.element_orders import (
    FIRST_ORDER,
    entries,
    predicted_errors,
    raised_space,
)
from cavitas.em_runner.fem.reduction import reduce, with_sources
from cavitas.em_runner.fem.slices import field_slices
from cavitas.em_runner.fem.solid_mesh import solid_mesh
from cavitas.em_runner.fem.volume import (
    BYTES_PER_UNKNOWN,
    MAX_UNKNOWNS,
    mode_load,
    volume_operators,
)
from cavitas.em_runner.mesh_error import MeshError, mesh_error
from cavitas.em_runner.solver import FieldMap, Solution
from cavitas.geometry.air_solid import AirSolid
from cavitas.geometry.structure import Port

_MODE_REACH = 3.0
"""A port absorbs the modes with cutoffs up to this many times the highest frequency."""

_TOLERANCE = 1e-4
"""Of the sweep, in S. The mesh's error is larger."""

_ELEMENT_VOLUME, _UNKNOWNS_PER_ELEMENT = 0.2, 22
"""The largest mean volume of an element in cubes of its size, and the fewest unknowns that it gets."""

_LEAST_GROWTH = 4
"""However large the mesh, the second solution's matrices are this many times the first's, as at order 3."""

_ERROR_FACTOR, _LEAST_ERROR_RATIO = 1.5, 0.02
"""A bound on the error, as a fraction of the change between the solutions: the factor over the square
of their growth, and at least the ratio. Filters of irises, screws and round cavities gave 0.6 of it or less."""

_FIELD_SAMPLES = 3
"""So many random sums of the fields over the sweep show where they vary."""


@dataclass(frozen=True, eq=False)
class SolidSolution(Solution):
    """With the estimate of its mesh error, its size, and |E| on two planes through the first port."""

    mesh_error: MeshError | None = None
    unknowns: int = 0
    slices: Callable[[float], tuple[FieldMap, ...]] | None = None


@dataclass(frozen=True)
class SolidFem:
    """Curved edge elements, with geometric layers at sharp edges.

    A first solution at order 2 shows where higher orders gain most. They are raised there, until
    the element matrices have so many entries; the default takes about 2.5 GB.
    """

    matrix_entries: float = 4e7
    elements_per_wavelength: float = 4.0

    def solve(self, solid: AirSolid, frequency_ghz: Reals) -> SolidSolution:
        """S at the ports. Raises `SpecError` at once if the mesh would not fit in memory."""
        size = solid.guide.speed / float(frequency_ghz.max()) / self.elements_per_wavelength
        _check_fits(solid.shape.mass / (_ELEMENT_VOLUME * size**3))
        ngsolve.SetNumThreads(available_cores())
        try:
            mesh = solid_mesh(solid, size, _check_fits)
            first = _Reduced(solid, ngsolve.HCurl(mesh, order=FIRST_ORDER), frequency_ghz)
            most = max(self.matrix_entries, _LEAST_GROWTH * entries(first.space))
            space = raised_space(mesh, first.errors(frequency_ghz), most)
            first.forget_fields()
            own = _Reduced(solid, space, frequency_ghz)
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        ratio = max(
            _ERROR_FACTOR * (entries(first.space) / entries(space)) ** 2, _LEAST_ERROR_RATIO
        )
        estimate = mesh_error(own.scattering, first.scattering, frequency_ghz, ratio)
        network = make_network(frequency_ghz, own.scattering(frequency_ghz))
        return SolidSolution(network, mesh_error=estimate, unknowns=space.ndof, slices=own.slices)


def _check_fits(elements: float) -> None:
    unknowns = elements * _UNKNOWNS_PER_ELEMENT
    if unknowns > (most := min(MAX_UNKNOWNS, memory_bytes() / BYTES_PER_UNKNOWN)):
        raise SpecError(
            f"geometry.solid: its mesh would have {unknowns:.2g} unknowns or more, and need "
            f"{unknowns * BYTES_PER_UNKNOWN / 1e9:.2g} GB; the limit here is {most:.2g} unknowns. "
            "Check its unit, lower `stop_ghz`, or leave out its small features"
        )


class _Reduced:
    """The solid on a Krylov basis, where any frequency of the sweep costs a small dense solve."""

    def __init__(self, solid: AirSolid, space: ngsolve.FESpace, frequency_ghz: Reals) -> None:
        self.solid, self.space, count = solid, space, len(solid.ports)
        # Floor and lid are walls like any other here, so k² has no term for them.
        guide, highest = replace(solid.guide, height_mm=math.inf), float(frequency_ghz.max())
        higher = [
            (n, *each)
            for n, port in enumerate(solid.ports)
            for each in _higher_modes(port, guide.wavenumber(highest))
        ]
        modes = [*((n, 1, 0, False) for n in range(count)), *higher]
        self.cutoffs = np.array([_cutoff(solid.ports[n], across, up) for n, across, up, _ in modes])
        self.is_tm = np.array([each[-1] for each in modes])
        with ngsolve.TaskManager():
            operators, test = (
                volume_operators(self.space, guide, frequency_ghz),
                self.space.TestFunction(),
            )
            loads = np.transpose(
                [mode_load(test, n, solid.ports[n], i, j, tm) for n, i, j, tm in modes]
            )
            widths = np.array([port.width_mm for port in solid.ports])
            matched = replace(
                operators,
                modes=loads[:, None, :count],
                half_waves=np.ones((1, count)),
                port_widths=widths,
            )
            self.projection = with_sources(
                reduce(matched, guide, frequency_ghz, tolerance=_TOLERANCE), loads[:, count:]
            )
        self.taps = self.projection.basis.T @ loads
        # The factorisation takes most of the memory, and is of no further use.
        self.projection.operators = replace(
            matched, stiffness=None, mass=None, _factor=None, _form=None
        )

    def _fields(self, frequency_ghz: Reals) -> tuple[Complexes, Complexes]:
        """The sources on the basis and their fields, both as [frequency, row, port]."""
        guide, ports = self.solid.guide, self.solid.ports
        k_squared = (guide.wavenumber(1.0) * frequency_ghz[:, None]) ** 2
        decay = np.sqrt(self.cutoffs**2 - k_squared + 1e-30j)
        decay[:, : len(ports)] = 1j * np.transpose(
            [p.guide_like(guide).phase_constant(frequency_ghz) for p in ports]
        )
        sources = self.taps[:, : len(ports)] * np.sqrt(-1j * decay[:, None, : len(ports)])
        loads = np.where(self.is_tm, -k_squared / decay, decay)
        return sources, self.projection.fields(frequency_ghz, 2j * sources, (self.taps, loads))

    def scattering(self, frequency_ghz: Reals) -> Complexes:
        sources, fields = self._fields(frequency_ghz)
        return sources.mT @ fields - np.eye(len(self.solid.ports))

    def _function(self, coefficients: Reals) -> ngsolve.GridFunction:
        function = ngsolve.GridFunction(self.space)
        function.vec.FV().NumPy()[:] = self.projection.basis @ coefficients
        return function

    def errors(self, frequency_ghz: Reals) -> Reals:
        """`predicted_errors` of E and H over the sweep."""
        fields = self._fields(frequency_ghz)[1]
        columns = np.hstack([*fields.real, *fields.imag])
        sums = columns @ np.random.default_rng(0).normal(size=(columns.shape[1], _FIELD_SAMPLES))
        electric = [self._function(each) for each in sums.T]
        wavenumber = self.solid.guide.wavenumber(float(frequency_ghz.mean()))
        both = [(wavenumber * each, ngsolve.curl(each)) for each in electric]
        with ngsolve.TaskManager():
            return predicted_errors(map(ngsolve.CF, both), self.space.mesh)

    def forget_fields(self) -> None:
        """Free the basis. `scattering` does not need it."""
        self.projection.forget_basis()
        return_freed_memory()

    def slices(self, frequency_ghz: float) -> tuple[FieldMap, ...]:
        coefficients = self._fields(np.array([frequency_ghz]))[1][0, :, 0]
        parts = self._function(coefficients.real), self._function(coefficients.imag)
        magnitude = ngsolve.Norm(ngsolve.CF(parts))
        return field_slices(self.space.mesh, magnitude, self.solid.ports[0], frequency_ghz)


def _cutoff(port: Port, across: int, up: int) -> float:
    return math.pi * math.hypot(across / port.width_mm, up / port.height_mm)


def _higher_modes(port: Port, wavenumber: float) -> list[tuple[int, int, bool]]:
    """Their half waves across and up, and whether each is TM."""
    counts = range(math.ceil(2 * _MODE_REACH) + 1)
    return [
        (across, up, is_tm)
        for across, up, is_tm in product(counts, counts, (False, True))
        if (across * up or (not is_tm and across + 2 * up > 1))
        and _cutoff(port, across, up) < _MODE_REACH * wavenumber
    ]
