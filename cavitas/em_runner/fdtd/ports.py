"""Waveguide ports on the grid.

The TE10 amplitude is sampled on two planes in each feed, which separates the wave going in from
the wave coming out. Behind them, a resistive sheet with the wave impedance of the guide stands a
quarter wave from the end wall. It absorbs well enough, since S is formed from all excitations, and
costs far less than a PML.
"""

from dataclasses import dataclass

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.core.guide import Guide
from cavitas.em_runner.fdtd.grid import standing_waves
from cavitas.geometry.layout import Port

TAPS = 5
"""Voltage samples across each probe plane, which separate TE10 from the next four modes."""


@dataclass(frozen=True, eq=False)
class GridPort:
    """A port on the grid. `axes` are those along the feed, across its width, and of E.

    `planes` are the inner and outer probe plane and the plane of the source and sheet, on a
    stretch of equal cells. `weights` turn the voltages at `taps` into the TE10 amplitude.
    """

    guide: Guide
    port: Port
    axes: tuple[int, int, int]
    walls: tuple[float, float]
    plates: tuple[float, float]
    planes: tuple[float, float, float]
    cell_mm: float
    taps: Reals
    weights: Reals
    cutoff_squared: float

    @property
    def outward(self) -> int:
        """+1 or −1 along the feed's axis."""
        return round(self.port.normal[self.axes[0]])

    def point(self, along: float, across: float, up: float) -> list[float]:
        """[x, y, z] from coordinates on the port's own axes."""
        return [value for _, value in sorted(zip(self.axes, (along, across, up), strict=True))]

    def slab(self, thickness: float) -> list[list[float]]:
        """Opposite corners of a slice of the feed at the source plane."""
        ends = (self.planes[2] - thickness / 2, self.planes[2] + thickness / 2)
        return [self.point(*corner) for corner in zip(ends, self.walls, self.plates, strict=True)]

    def waves(
        self, amplitudes: Complexes, frequency_ghz: Reals, step_ns: float
    ) -> tuple[Complexes, Complexes]:
        """Power waves in and out at the port plane, from [plane, frequency] amplitudes.

        The waves are separated with the grid's β, so a lossless part is unitary on any grid.
        """
        k = 2 * np.sin(np.pi * frequency_ghz * step_ns) / (self.guide.speed * step_ns)
        phase = 2 * np.arcsin(np.sqrt(k**2 - self.cutoff_squared) * self.cell_mm / 2)
        phasor = np.exp(1j * phase * abs(self.planes[1] - self.planes[0]) / self.cell_mm)
        scale = np.sqrt(np.sin(phase) / self.cell_mm / (self.plates[1] - self.plates[0]))
        inner, outer = amplitudes * scale * self.port.e_direction[self.axes[2]]
        inward = (outer - inner / phasor) / (phasor - 1 / phasor)
        setback = (self.planes[0] - self.port.center_mm[self.axes[0]]) * self.outward
        back = np.exp(-1j * self.guide.lossless().phase_constant(frequency_ghz) * setback)
        return inward * back, (inner - inward) / back


def place_port(
    guide: Guide, port: Port, lines: list[Reals], planes: Reals, cell_mm: float
) -> GridPort:
    """The port between the grid lines nearest to its walls."""
    along, up = (int(np.abs(direction).argmax()) for direction in (port.normal, port.e_direction))
    across = 3 - along - up

    def between(axis: int, size: float) -> Reals:
        ends = port.center_mm[axis] + np.array([[-0.5], [0.5]]) * size
        first, last = np.abs(lines[axis] - ends).argmin(axis=1)
        return lines[axis][first : last + 1]

    wide, high = between(across, port.width_mm), between(up, port.height_mm)
    cutoffs, shapes = standing_waves(wide, 0, TAPS - 1)
    taps = np.abs(wide - np.linspace(wide[0], wide[-1], TAPS + 2)[1:-1, None]).argmin(axis=1)
    inner, outer, source = planes.tolist()
    walls, plates = ((float(each[0]), float(each[-1])) for each in (wide, high))
    # On a coarse grid two taps may share a line, and then separate one mode less.
    weights = np.linalg.pinv(shapes[taps, : len(np.unique(taps))])[0]
    geometry = (along, across, up), walls, plates, (inner, outer, source)
    return GridPort(guide, port, *geometry, cell_mm, wide[taps], weights, float(cutoffs[0]))
