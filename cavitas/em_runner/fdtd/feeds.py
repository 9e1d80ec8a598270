"""The ports of a planar part, which may face any way.

Each feed runs on as a plain guide. Ez is sampled at three nodes on each of two planes, which sets
the two waves of the first mode apart from the next two modes. Behind them, a sheet with the
guide's own impedance stands a quarter wave from the end wall. It absorbs well enough, since S is
formed from all excitations, and costs far less than a PML.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from cavitas.core.arrays import Complexes, Reals
from cavitas.geometry.drawing.shapes import port_points, port_strip
from cavitas.geometry.layout import Port

MODES = 3
"""Those that the probes tell apart. Higher ones have died away."""

SOURCES, _SOURCE_SETBACK = 5, 0.2
"""So many across the guide, and so many widths behind the probes. They launch the first mode and
the eleventh, which is 60 dB down at the probes."""

_DECAY, _LONGEST_APPROACH = 2.2, 1.5
"""The second mode falls by so many nepers before the probes, within so many guide widths."""

_GAP = 0.6
"""Radians between the planes: enough to tell two waves apart, up to the top of the range."""

_SLOWEST = 0.5
"""β/k. A feed is laid out for no slower a wave, which keeps it short near the cutoff."""


@dataclass(frozen=True)
class Feed:
    """The guide behind a port. Distances are in mm outward from the port's plane.

    Attributes:
        port: The port.
        strip: Whether its sides are magnetic walls, as those of a microstrip's equivalent are.
        start: Where the plain guide starts, which is at the port or inside it.
        planes: The inner and outer plane of the probes, that of the source and sheet, and the end.
        admittance: That of the sheet, over that of a plane wave.
    """

    port: Port
    strip: bool
    start: float
    planes: tuple[float, float, float, float]
    admittance: float

    @classmethod
    def behind(cls, port: Port, strip: bool, start: float, k: float, highest_k: float) -> "Feed":
        """For a pulse centred on the wavenumber `k`, and a sweep up to `highest_k`."""
        width = port.width_mm
        first, second = np.pi / width * (np.arange(2) + (not strip))
        decay = math.sqrt(max(second**2 - highest_k**2, (_DECAY / _LONGEST_APPROACH / width) ** 2))
        beta = math.sqrt(max(k**2 - first**2, (_SLOWEST * k) ** 2))
        lengths = [_DECAY / decay, _GAP / beta, _SOURCE_SETBACK * width, math.pi / 2 / beta]
        inner, outer, sheet, end = (start + np.cumsum(lengths)).tolist()
        return cls(port, strip, start, (inner, outer, sheet, end), beta / k)

    @property
    def cutoff(self) -> float:
        """The wavenumber of the first mode across the guide."""
        return 0.0 if self.strip else math.pi / self.port.width_mm

    @property
    def reach(self) -> Reals:
        """From the port to the end wall, as [x, y]."""
        return self.planes[-1] * np.array(self.port.normal[:2])

    def area(self, start: float, end: float) -> shapely.Polygon:
        """A stretch of the guide."""
        return port_strip(self.port, start, end, self.port.width_mm)

    def taps(self, planes: tuple[float, ...], count: int) -> Reals:
        """The points on these planes at which so many modes are best told apart."""
        spacing = self.port.width_mm / (count + (not self.strip))
        across = spacing * (np.arange(count) - (count - 1) / 2)
        return port_points(self.port, [(plane, each) for plane in planes for each in across])

    def places(self, points: Reals) -> Reals:
        """[2, ...]: how far points lie outward from the port, and from its right-hand wall."""
        nx, ny, _ = self.port.normal
        local = (points - self.port.center_mm[:2]) @ [[nx, -ny], [ny, nx]]
        along, across = np.moveaxis(local, -1, 0)
        return np.array([along, across + self.port.width_mm / 2])

    def waves_at(self, points: Reals, k_squared: Complexes, plane: float, modes: int) -> Complexes:
        """Ez as [frequency, point, way, mode] of unit waves at a plane, inward and then outward."""
        along, across = self.places(points)
        cutoffs = self.cutoff + np.pi / self.port.width_mm * np.arange(modes)
        shapes = (np.cos if self.strip else np.sin)(np.outer(across, cutoffs))
        decays = np.sqrt(cutoffs**2 - k_squared[:, None] + 1e-30j)
        growth = decays[:, None] * (along - plane)[:, None]
        return np.exp(np.stack([growth, -growth], axis=2)) * shapes[:, None]


@dataclass(frozen=True, eq=False)
class GridFeed:
    """A feed with the grid's nodes that serve it, as [node, axis]."""

    feed: Feed
    speed: float
    probes_mm: Reals
    sources_mm: Reals

    def strengths(self, k: float) -> Reals:
        """Those of the sources, which then launch none of the next modes."""
        waves = self.feed.waves_at(self.sources_mm, np.array([k**2]), self.feed.planes[2], SOURCES)
        return np.linalg.solve(waves[0, :, 1].real.T, np.eye(SOURCES)[0])

    def waves(
        self, voltages: Complexes, frequency_ghz: Complexes, step_ns: float = 0.0
    ) -> tuple[Complexes, Complexes]:
        """Power waves in and out at the port's plane, from [probe, …, frequency] voltages.

        They are parted with the true β. The grid's own differs from it by a multiple of h².
        """
        feed, k_squared = self.feed, (2 * np.pi * frequency_ghz / self.speed) ** 2
        basis = feed.waves_at(self.probes_mm, k_squared, feed.planes[0], MODES)
        parting = np.linalg.inv(basis.reshape(len(basis), 2 * MODES, -1))[:, ::MODES]
        inward, outward = np.einsum("fwp,p...f->w...f", parting, voltages)
        beta = np.sqrt(k_squared - feed.cutoff**2 + 0j)
        scale = np.sqrt(beta * feed.port.width_mm / (1 if feed.strip else 2))
        back = np.exp(-1j * beta * feed.planes[0])
        return inward * scale * back, outward * scale / back
