"""The taper from microstrip to SIW, in 3D openEMS.

Half of it is modelled, against a magnetic wall, with x running outward from the port plane.
Three probes on each line give its β and both waves, with no assumption about its impedance.
"""

import json
import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.background import spare_cores
from cavitas.core.guide import FREE_SPACE_OHMS, LIGHT_MM_GHZ, Guide
from cavitas.em_runner.fdtd.boxes import Box, cell_boxes
from cavitas.em_runner.fdtd.cut_cells import cut
from cavitas.em_runner.fdtd.grid import graded_lines, stable_step_ns
from cavitas.em_runner.fdtd.model import Pulse, filling
from cavitas.em_runner.fdtd.openems import read_probes, scratch_folder
from cavitas.em_runner.fdtd.process import require_bindings, run_jobs
from cavitas.em_runner.fdtd.round_posts import rim
from cavitas.geometry.taper import RING_MM, Taper, lead_vias
from cavitas.io.memory import remembered


def solve_transition(
    guide: Guide, taper: Taper, center_ghz: float, frequency_ghz: Reals, fineness: float = 1.0
) -> Complexes:
    """Lossless S from the SIW port plane (port 1) to the narrow end of the taper (port 2)."""
    jobs, planes, duration = _jobs(guide, taper, center_ghz, fineness)
    solve = partial(_solved, taper, jobs, planes, duration, frequency_ghz, fineness)
    inputs = json.dumps([jobs, require_bindings().version]), repr(taper), frequency_ghz
    return remembered(solve, *inputs)


def _solved(
    taper: Taper,
    jobs: list[dict[str, Any]],
    planes: Reals,
    duration: float,
    frequency_ghz: Reals,
    fineness: float,
) -> Complexes:
    with scratch_folder() as scratch:
        folders = {scratch / f"port_{n + 1}": job for n, job in enumerate(jobs)}
        run_jobs(folders, spare_cores(), 1200 * fineness**4, is_needed=True)
        records = [read_probes(folder, planes.size, duration) for folder in folders]
    sums = [signals @ np.exp(-2j * np.pi * np.outer(t, frequency_ghz)) for t, signals in records]
    volts = np.reshape(sums, (2, 2, 3, -1))
    waves = np.empty((2, len(frequency_ghz), 2, 2), dtype=complex)
    for port, reference in enumerate((0.0, taper.lead_mm + taper.length_mm)):
        near, mid, far = volts[:, port].transpose(1, 0, 2)
        cosine = ((near + far) * mid.conj()).sum(axis=0).real / (2 * np.abs(mid) ** 2).sum(axis=0)
        phase = np.arccos(np.clip(cosine, -0.999, 0.999))
        difference = (far - near) / (2j * np.sin(phase))
        gap, distance = abs(planes[port, 1] - planes[port, 0]), abs(planes[port, 1] - reference)
        back = np.exp(-1j * phase * distance / gap)
        waves[:, :, port] = ((mid + difference) * back).T, ((mid - difference) / back).T
    s = np.linalg.solve(waves[0].mT, waves[1].mT).mT
    # The two lines' voltages have different scales; reciprocity gives the power-wave S21.
    s[:, 0, 1] = s[:, 1, 0] = s[:, 1, 0] * np.sqrt(s[:, 0, 1] / s[:, 1, 0])
    return s


def _jobs(
    guide: Guide, taper: Taper, center_ghz: float, fineness: float
) -> tuple[list[dict[str, Any]], Reals, float]:
    assert guide.board is not None
    wavelength, height = guide.speed / center_ghz, guide.height_mm
    radius, half_width = guide.board.via_diameter_mm / 2, guide.port_width_mm / 2
    _, via_y, mouth = lead_vias(guide)
    coarse = wavelength / 36 / fineness
    medium = min(max(radius / 2.5, wavelength / 150), coarse * fineness) / fineness
    fine = min(max(taper.line_width_mm / 9, wavelength / 400) / fineness, medium)
    beta = math.sqrt(guide.wavenumber(center_ghz) ** 2 - (math.pi / 2 / half_width) ** 2)
    gap = coarse * round(4 * fineness)

    narrow_end = mouth + taper.length_mm
    settle = gap * math.ceil(max(6 * height, wavelength / 5) / gap)
    planes = np.array([-gap * np.arange(1, 4), narrow_end + settle + gap * np.arange(3)])
    sources = (planes[0, 2] - gap, planes[1, 2] + 2 * settle)
    start = sources[0] - coarse * round(math.pi / 2 / beta / coarse)
    end = sources[1] + gap
    along_taper = taper.length_mm / 24 / fineness
    x = _lines([start, 0, mouth, narrow_end, end], [coarse, medium, along_taper, coarse])
    # A strip on the grid acts as if it extended a third of a cell beyond its last line.
    edges = sorted((taper.line_width_mm / 2 - fine / 3, taper.mouth_width_mm / 2))
    copper = via_y + radius + RING_MM
    side = copper + max(4 * height, wavelength / 8)
    steps = [fine / 2, edges[0], max(edges[1], edges[0] + fine), half_width, via_y, side]
    y = np.concatenate([[-fine / 2], _lines(steps, [fine, 1.5 * fine, medium, medium, 2 * medium])])
    layers = round(4 * fineness)
    air = np.cumsum(np.minimum(height / layers * 1.45 ** np.arange(1, 60), 2 * coarse))
    air = air[: np.searchsorted(air, 7 * height) + 1]
    z = np.concatenate([np.linspace(0, height, layers + 1), height + air])

    outside = -2 * fine
    strip = [(along, across + 1e-4) for along, across in taper.half_outline(end + 1)]
    left, inner = start - 1, half_width - 1e-4
    top = [(left, outside), (left, copper), (mouth + 1e-4, copper), (mouth + 1e-4, strip[0][1])]
    wall = [(left, inner), (0, inner), (0, copper), (left, copper)]
    vias, cut_cells = _vias(guide, (x, y))
    metal = [
        {"points": [*top, *strip[1:], (end + 1, outside)], "z": [height - 1e-4, height + 1e-4]},
        {"points": wall, "z": [-1e-4, height + 1e-4]},
    ]

    pulse = Pulse(center_ghz, (center_ghz - guide.cutoff_ghz) / 1.6)
    sheet = [[sources[0] - coarse / 2, outside, 0], [sources[0] + coarse / 2, half_width, height]]
    matched = beta / guide.wavenumber(center_ghz) * math.sqrt(guide.permittivity) / FREE_SPACE_OHMS
    step = stable_step_ns((x, y, z), LIGHT_MM_GHZ)
    duration = 1.25 * pulse.length_ns + 4 * (end - start) / guide.speed
    board = filling(guide, [[start, outside, 0], [end, side, height]])
    shared = pulse.job((x, y, z), step, duration) | {
        "height_first": False,
        "boundaries": [["PEC", "MUR"], ["PMC", "MUR"], ["PEC", "MUR"]],
        "metal": [*metal, *({"box": box} for box in vias)],
        "materials": [board, filling(guide, sheet, matched / (1e-3 * coarse)), *cut_cells],
        "probes": [[[at, fine / 2, 0], [at, fine / 2, height]] for at in planes.ravel().tolist()],
    }

    def job(at: float, width: float, weight: str) -> dict[str, Any]:
        box = [[at - 1e-4, 0, 0], [at + 1e-4, width, height]]
        return shared | {"source": {"box": box, "direction": [0, 0, 1], "weight": weight}}

    in_the_siw = job(sources[0], half_width, f"cos({math.pi / 2 / half_width!r}*{{y}})")
    return [in_the_siw, job(sources[1], taper.line_width_mm / 2, "1")], planes, duration


def _vias(guide: Guide, lines: tuple[Reals, Reals]) -> tuple[list[Box], list[dict[str, Any]]]:
    """The vias' metal and cut cells. Index coordinates preserve the cut fraction of each link."""
    assert guide.board is not None
    (along, across, _), radius = lead_vias(guide), guide.board.via_diameter_mm / 2
    nx, ny = map(len, lines)
    rings = [np.array([[-1, -1], [nx, -1], [nx, ny], [-1, ny]], dtype=float)]
    for at in along:
        points = zip(rim(np.array([at, across]), radius).T, lines, strict=True)
        rings.append(np.column_stack([np.interp(p, axis, range(len(axis))) for p, axis in points]))
    cells, lossless = cut(rings, (nx, ny)).stabilised(), np.zeros((nx, ny))
    return cell_boxes(cells, lossless, guide.permittivity, lines, (0, guide.height_mm))


def _lines(fixed: list[float], cells: list[float]) -> Reals:
    """Equal cells of about the given size in each stretch."""
    pairs = zip(pairwise(fixed), cells, strict=True)
    stretches = [graded_lines(np.array(ends), cell, 1, 1)[1:] for ends, cell in pairs]
    return np.concatenate([fixed[:1], *stretches])
