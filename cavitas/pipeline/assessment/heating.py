"""The heat that the average power leaves in a part, and the rise in temperature that it gives.

The part is taken as a plate: k·t·∇²θ − h·θ + q = 0, with the heat q where the solved currents put it.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import skrf
from scipy.fft import dctn, idctn

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.core.arrays import Reals
from cavitas.core.networks import frequencies_ghz
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.layered.solver import LayeredFem
from cavitas.em_runner.solver import FieldMap
from cavitas.export.bulk import Bulk
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.pipeline.assessment.power import held_band, inputs_of
from cavitas.spec import Spec
from cavitas.spec.process import BASEPLATE, Process

_LORENZ_W_OHM_PER_K = 2.44e-8 * 293
"""The law of Wiedemann and Franz at room temperature, which gives k from σ within about 15 %."""

_LAMINATE_W_PER_M_K = 0.25
"""That of a PTFE laminate, recalled. Filled ones conduct better."""

_CELLS_PER_WIDTH = 3
"""Heat is gathered in cells of a third of the guide's width, which is about as thick as the plate."""


@dataclass(frozen=True)
class Heating:
    """At the worst frequency of the band.

    Attributes:
        heat_w: What the walls and any substrate absorb.
        mean_rise_k: Over the mounting or the air around.
        rise_k: Likewise, at the hottest place.
        drift_mhz: What that rise would move the band by, if the whole part had it.
    """

    heat_w: float
    mean_rise_k: float
    rise_k: float
    drift_mhz: float


def heating_of(
    spec: Spec,
    specification: Specification,
    structure: Structure,
    response: skrf.Network,
    bulk: Bulk,
) -> Heating:
    """With `average_power_w` at any one port, or at all inputs together."""
    assert spec.requirements is not None and spec.requirements.average_power_w
    hot = math.sqrt(1 + spec.finish.surface.resistivity_per_k * spec.warming_k[1])
    drives = _worst_drives(specification, response)
    solver = LayeredFem(order=3) if isinstance(structure, SteppedGuide) else PlanarFem()
    field = solver.solve(structure, np.unique([each[1] for each in drives])).field
    assert field is not None
    size_m, cell_mm = np.array(bulk.size_mm) / 1e3, structure.guide.width_mm / _CELLS_PER_WIDTH
    heat = (hot * spec.requirements.average_power_w) * sum(
        absorbed * _spread(field(at), ports, bulk, cell_mm) for absorbed, at, ports in drives
    )
    rise = plate_rise_k(np.asarray(heat), size_m[:2], *_conductances(spec, bulk))
    expansion, permittivity = spec.drifts_ppm
    drift_mhz = -1e-3 * (expansion + permittivity / 2) * spec.center_ghz * rise.max()
    return Heating(*map(float, (np.sum(heat), rise.mean(), rise.max(), drift_mhz)))


def _worst_drives(
    specification: Specification, response: skrf.Network
) -> list[tuple[float, float, list[int]]]:
    """The watts absorbed for 1 W at each port, the frequency, and the ports; for each carrier."""
    frequency, s = frequencies_ghz(response), response.s
    absorbed = np.eye(s.shape[-1]) - s.conj().mT @ s

    def worst(range_ghz: tuple[float, float], ports: list[int]) -> tuple[float, float, list[int]]:
        rows = np.flatnonzero(within(frequency, range_ghz))
        most = len(ports) * np.linalg.eigvalsh(absorbed[rows][:, ports][:, :, ports])[:, -1]
        return float(most.max()), float(frequency[rows[most.argmax()]]), ports

    driven = {(held_band(specification, p), n) for p in specification.paths.each for n in p.ports}
    pairs = driven or product(specification.held_bands, range(s.shape[-1]))
    alone = sorted([worst(band.edges_ghz, [port])] for band, port in pairs)
    together = [worst(band.edges_ghz, ports) for band, ports in inputs_of(specification).items()]
    return max([*alone, together], key=lambda drives: sum(each[0] for each in drives))


def _spread(field: FieldMap, ports: list[int], bulk: Bulk, cell_mm: float) -> Reals:
    """The fraction of the heat in each cell. The current in floor and lid is the gradient of Ez.

    A side view has only |E|, whose square stands for the stored energy.
    """
    corners, values = field.points[field.triangles], field.values[field.triangles][..., ports]
    sides = corners[:, 1:] - corners[:, :1]
    areas = np.abs(np.linalg.det(sides))
    currents = np.linalg.pinv(sides) @ (values[:, 1:] - values[:, :1])
    density = (np.abs(currents if field.name == "Ez" else values) ** 2).sum(axis=(1, 2))
    ranges = np.transpose(bulk.bounds_mm)[:2]
    cells = np.ceil(np.ptp(ranges, axis=1) / cell_mm).astype(int)
    found = np.histogramdd(corners.mean(axis=1), cells, ranges.tolist(), weights=density * areas)[0]
    return found / found.sum()


def _conductances(spec: Spec, bulk: Bulk) -> tuple[float, float]:
    """k·t along the plate in W/K, and h out of it in W/(m²·K) of its plan."""
    (x, y, z), process = np.array(bulk.size_mm) / 1e3, spec.process or Process()
    metal, out = spec.finish.base, process.heat_transfer_w_per_m2_k
    thickness_m = 1e-6 * bulk.mass_g / metal.density_g_per_cm3 / (x * y)
    out *= 1e-6 * bulk.plan.area / (x * y)
    if process.mounting not in (None, BASEPLATE):
        out *= 2 + bulk.sides_mm2 / bulk.plan.area
    if spec.siw:
        # Half of the heat arises in the top foil, and must cross the substrate.
        thickness_m, out = 2e-6 * spec.siw.copper_um, 1 / (1 / out + z / 2 / _LAMINATE_W_PER_M_K)
    return _LORENZ_W_OHM_PER_K * metal.conductivity_s_per_m * thickness_m, out


def plate_rise_k(
    heat_w: Reals, size_m: Reals, along_w_per_k: float, out_w_per_m2_k: float
) -> Reals:
    """The rise in each cell of a rectangle with insulated edges, by a cosine series."""
    x, y = (np.pi * np.arange(n) / size for n, size in zip(heat_w.shape, size_m, strict=True))
    conductance = out_w_per_m2_k + along_w_per_k * (x[:, None] ** 2 + y**2)
    return idctn(dctn(heat_w * heat_w.size / size_m.prod()) / conductance)
