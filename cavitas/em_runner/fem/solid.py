"""The 3D FEM of any solid of air with rectangular ports, its mesh error, and its field."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import ngsolve
import numpy as np
from netgen.meshing import NgException

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.errors import InputError, SolverError
from cavitas.core.networks import make_network
from cavitas.core.process import available_cores, memory_bytes, return_freed_memory
from cavitas.em_runner.fem.reduction import reduce, with_sources
from cavitas.em_runner.fem.slices import field_slices
from cavitas.em_runner.fem.solid_mesh import coarse_meshes, refined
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

_ELEMENT_VOLUME, _UNKNOWNS_PER_ELEMENT = 0.2, 25
"""The largest mean volume of an element in cubes of its size, and its unknowns at order 3."""

_ERROR_RATIO = 0.15
"""A bound on the error, as a fraction of the change to one order less."""


@dataclass(frozen=True, eq=False)
class SolidSolution(Solution):
    """With the estimate of its mesh error, its size, and |E| on two planes through the first port."""

    mesh_error: MeshError | None = None
    unknowns: int = 0
    slices: Callable[[float], tuple[FieldMap, ...]] | None = None


@dataclass(frozen=True)
class SolidFem:
    """Edge elements of this `order`, geometric `layers` at sharp edges, and elements per wavelength."""

    order: int = 3
    layers: int = 2
    elements_per_wavelength: float = 4.0

    def solve(self, solid: AirSolid, frequency_ghz: Reals) -> SolidSolution:
        """S at the ports. Raises `InputError` at once if the mesh would not fit in memory."""
        size = solid.guide.speed / float(frequency_ghz.max()) / self.elements_per_wavelength
        _check_fits(solid.shape.mass / (_ELEMENT_VOLUME * size**3) * _UNKNOWNS_PER_ELEMENT)
        for coarse in coarse_meshes(solid, size):
            _check_fits(len(coarse.Elements3D()) * _UNKNOWNS_PER_ELEMENT)
            if mesh := refined(coarse, solid, self.layers, self.order + 1):
                break
        assert mesh is not None
        _check_fits(unknowns := ngsolve.HCurl(mesh, order=self.order).ndof)
        ngsolve.SetNumThreads(available_cores())
        try:
            lower = _Reduced(solid, mesh, self.order - 1, frequency_ghz)
            return_freed_memory()
            own = _Reduced(solid, mesh, self.order, frequency_ghz)
        except NgException as error:
            raise SolverError(f"NGSolve failed: {error}") from error
        estimate = mesh_error(own.scattering, lower.scattering, frequency_ghz, _ERROR_RATIO)
        network = make_network(frequency_ghz, own.scattering(frequency_ghz))
        return SolidSolution(network, mesh_error=estimate, unknowns=unknowns, slices=own.slices)


def _check_fits(unknowns: float) -> None:
    if unknowns > (most := min(MAX_UNKNOWNS, memory_bytes() / BYTES_PER_UNKNOWN)):
        raise InputError(
            f"geometry.solid: its mesh would have {unknowns:.2g} unknowns or more, and need "
            f"{unknowns * BYTES_PER_UNKNOWN / 1e9:.2g} GB; the limit here is {most:.2g} unknowns. "
            "Check its unit, lower `stop_ghz`, or leave out its small features"
        )


class _Reduced:
    """The solid on a Krylov basis, where any frequency of the sweep costs a small dense solve."""

    def __init__(
        self, solid: AirSolid, mesh: ngsolve.Mesh, order: int, frequency_ghz: Reals
    ) -> None:
        self.solid, self.space, count = solid, ngsolve.HCurl(mesh, order=order), len(solid.ports)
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

    def slices(self, frequency_ghz: float) -> tuple[FieldMap, ...]:
        coefficients = self._fields(np.array([frequency_ghz]))[1][0, :, 0]
        parts = [ngsolve.GridFunction(self.space) for _ in range(2)]
        for function, own in zip(parts, (coefficients.real, coefficients.imag), strict=True):
            function.vec.FV().NumPy()[:] = self.projection.basis @ own
        magnitude = ngsolve.Norm(ngsolve.CF(tuple(parts)))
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
