"""Rectangular guides, milled or on a board: standard sizes, and how they are made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from cavitas.core.flanges import FLANGES_OF, Flange, with_sealed
from cavitas.core.materials import METALS, MU0, rough_wall_offset_mm

if TYPE_CHECKING:
    from cavitas.core.arrays import Complexes, Reals

LIGHT_MM_GHZ = 299.792458
"""The speed of light, in mm·GHz."""

FREE_SPACE_OHMS = 376.7303

_SIZES = {
    "WR2300": (584.2, 292.1, "WG0.0 R3"),
    "WR2100": (533.4, 266.7, "WG0 R4"),
    "WR1800": (457.2, 228.6, "WG1 R5"),
    "WR1500": (381.0, 190.5, "WG2 R6"),
    "WR1150": (292.1, 146.05, "WG3 R8"),
    "WR975": (247.65, 123.825, "WG4 R9"),
    "WR770": (195.58, 97.79, "WG5 R12"),
    "WR650": (165.1, 82.55, "WG6 R14"),
    "WR510": (129.54, 64.77, "WG7 R18"),
    "WR430": (109.22, 54.61, "WG8 R22"),
    "WR340": (86.36, 43.18, "WG9A R26"),
    "WR284": (72.136, 34.036, "WG10 R32"),
    "WR229": (58.166, 29.083, "WG11A R40"),
    "WR187": (47.549, 22.149, "WG12 R48"),
    "WR159": (40.386, 20.193, "WG13 R58"),
    "WR137": (34.849, 15.799, "WG14 R70"),
    "WR112": (28.499, 12.624, "WG15 R84"),
    "WR102": (25.908, 12.954, ""),
    "WR90": (22.86, 10.16, "WG16 R100"),
    "WR75": (19.05, 9.525, "WG17 R120"),
    "WR62": (15.799, 7.899, "WG18 R140"),
    "WR51": (12.954, 6.477, "WG19 R180"),
    "WR42": (10.668, 4.318, "WG20 R220"),
    "WR34": (8.636, 4.318, "WG21 R260"),
    "WR28": (7.112, 3.556, "WG22 R320"),
    "WR22": (5.69, 2.845, "WG23 R400"),
    "WR19": (4.775, 2.388, "WG24 R500"),
    "WR15": (3.759, 1.88, "WG25 R620"),
    "WR12": (3.099, 1.549, "WG26 R740"),
    "WR10": (2.54, 1.27, "WG27 R900"),
    "WR8": (2.032, 1.016, "WG28 R1200"),
    "WR6": (1.651, 0.826, "WG29 R1400"),
    "WR7": (1.651, 0.826, ""),
    "WR5": (1.295, 0.648, "WG30 R1800"),
    "WR4": (1.092, 0.546, "WG31 R2200"),
    "WR3": (0.864, 0.432, "WG32 R2600"),
}
"""Inside width and height of the EIA sizes, to 1 µm, and their other names."""

SIZES_MM = {size: (width, height) for size, (width, height, _) in _SIZES.items()}

SIZE_ALIASES = {alias: size for size, (*_, names) in _SIZES.items() for alias in names.split()}
SIZE_ALIASES |= {"WG00": "WR2300", "WR6.5": "WR6", "WR5.1": "WR5", "WR4.3": "WR4", "WR3.4": "WR3"}
"""The British (RCSC) and IEC names of the EIA sizes, and the longer names of the smallest."""

MEASURED_DEVIATION = 0.015
"""A guide within this fraction of a standard width still mates with that size: stock is within 1 %."""

METALS_S_PER_M = {name: metal.conductivity_s_per_m for name, metal in METALS.items()}
"""Bulk conductivity at room temperature, for a smooth surface."""

EXPANSION_PPM_PER_K = {name: metal.expansion_ppm for name, metal in METALS.items()}


@dataclass(frozen=True)
class Board:
    """How the walls of an SIW are drilled. `port_width_mm` is the feeds' equivalent width."""

    via_diameter_mm: float
    via_pitch_mm: float
    min_web_mm: float
    port_width_mm: float
    copper_um: float = 35.0
    substrate: str | None = None

    @property
    def closest_mm(self) -> float:
        """The minimum distance between two via centres."""
        return self.via_diameter_mm + self.min_web_mm

    def drilled_with(self, diameter_mm: float) -> Board:
        """The same board with another drill diameter, which changes the feeds' equivalent width."""
        # Imported here, so that reading a milled part's spec does not load SciPy.
        from cavitas.core.siw import wall_inset_mm

        pitch = self.via_pitch_mm
        diameter_mm = min(max(diameter_mm, self.via_diameter_mm / 2), 0.99 * self.closest_mm)
        growth = wall_inset_mm(diameter_mm, pitch) - wall_inset_mm(self.via_diameter_mm, pitch)
        web, width = self.closest_mm - diameter_mm, self.port_width_mm - 2 * growth
        return replace(self, via_diameter_mm=diameter_mm, min_web_mm=web, port_width_mm=width)


@dataclass(frozen=True)
class Guide:
    """A guide and the way its parts are made. No conductivity means perfect walls.

    With a `board` it is the solid-walled equivalent of an SIW, and a row of vias stands on the
    centre line of each wall. `spacing_mm` is kept between walls that are not shared.
    """

    width_mm: float
    height_mm: float
    wall_mm: float
    cutter_radius_mm: float = 0.0
    conductivity_s_per_m: float | None = None
    permittivity: float = 1.0
    loss_tangent: float = 0.0
    board: Board | None = None
    spacing_mm: float = 0.0
    roughness_um: float = 0.0
    flange_name: str | None = None

    @property
    def speed(self) -> float:
        """The speed of light in the filling, in mm·GHz."""
        return LIGHT_MM_GHZ / math.sqrt(self.permittivity)

    def wavenumber(self, frequency_ghz: float) -> float:
        """k in the filling, in rad/mm."""
        return 2 * math.pi * frequency_ghz / self.speed

    @property
    def port_width_mm(self) -> float:
        """The width of the solid-walled guide that a port sees."""
        return self.board.port_width_mm if self.board else self.width_mm

    @property
    def apart_mm(self) -> float:
        """The minimum distance between two cavities or feeds that do not share a wall."""
        return self.wall_mm + (self.board.closest_mm if self.board else self.spacing_mm)

    @property
    def size(self) -> str | None:
        """The standard size that has this width and height, if any."""
        return self._size_within(1e-3)

    def _size_within(self, fraction: float) -> str | None:
        for name, (width, height) in () if self.board else SIZES_MM.items():
            if max(abs(self.width_mm - width), abs(self.height_mm - height)) < fraction * width:
                return name
        return None

    @property
    def flange(self) -> Flange | None:
        """The flange named `flange_name`, or else the usual one; None if this size has none."""
        known = with_sealed(self.flanges)
        return next((each for each in known if self.flange_name in (None, each.name)), None)

    @property
    def flanges(self) -> tuple[Flange, ...]:
        """The flat ones of its size, or of the size that it is a measured length of."""
        return FLANGES_OF.get(self._size_within(MEASURED_DEVIATION) or "", ())

    @property
    def cutoff_ghz(self) -> float:
        """Cutoff of TE10."""
        return self.speed / (2 * self.width_mm)

    @property
    def second_cutoff_ghz(self) -> float:
        """Cutoff of the next mode, TE20 or TE01."""
        return self.speed / max(self.width_mm, 2 * self.height_mm)

    @property
    def usable_ghz(self) -> tuple[float, float]:
        """The single-mode range, less 2 % at each end."""
        return 1.02 * self.cutoff_ghz, 0.98 * self.second_cutoff_ghz

    @property
    def symmetric_ghz(self) -> tuple[float, float]:
        """Likewise up to TE30 or TE11, which are the first that a part with a mirror plane along E excites."""
        next_per_mm = min(3 / self.width_mm, math.hypot(1 / self.width_mm, 1 / self.height_mm))
        return self.usable_ghz[0], 0.98 * self.speed / 2 * next_per_mm

    def wall_offset_mm(self, frequency_ghz: Any) -> Any:
        """The complex recession of an equivalent perfect wall: (1 − j)·δ/2 if it is smooth."""
        if self.roughness_um and self.conductivity_s_per_m:
            return rough_wall_offset_mm(frequency_ghz, self.conductivity_s_per_m, self.roughness_um)
        return (0.5 - 0.5j) * self.skin_depth_mm(1.0) / frequency_ghz**0.5

    def highest_q(self, frequency_ghz: float) -> float:
        """The Q from floor, lid and filling alone: an upper bound for every resonance of a part."""
        walls = -2 * self.wall_offset_mm(frequency_ghz).imag / self.height_mm
        return 1 / (walls + self.loss_tangent) if walls or self.loss_tangent else math.inf

    def k_squared(self, frequency_ghz: Reals) -> tuple[Complexes, Complexes]:
        """k² including the loss of filling, floor and lid; and the offset of the side walls.

        Moving floor and lid back by the offset turns k² into k²·(1 + 2·offset/b).
        """
        offset = self.wall_offset_mm(frequency_ghz)
        filling = (1 - 1j * self.loss_tangent) * (1 + 2 * offset / self.height_mm)
        return (self.wavenumber(1.0) * frequency_ghz) ** 2 * filling, offset

    def phase_constant(self, frequency_ghz: Reals) -> Complexes:
        """β − jα of TE10 in a feed, per mm."""
        k_squared, offset = self.k_squared(frequency_ghz)
        return (k_squared - (math.pi / (self.port_width_mm + 2 * offset)) ** 2) ** 0.5

    def __str__(self) -> str:
        if self.board:
            substrate = self.board.substrate or f"εr {self.permittivity:g}"
            return f"SIW on {self.height_mm:g} mm {substrate}"
        return self.size or f"{self.width_mm:g} × {self.height_mm:g} mm"

    def solid(self) -> Guide:
        """An SIW's equivalent with real solid walls, which still leaves room for the vias."""
        return replace(self, board=None, spacing_mm=self.apart_mm - self.wall_mm)

    def lossless(self) -> Guide:
        """A copy with perfectly conducting walls and a lossless filling."""
        return replace(self, conductivity_s_per_m=None, loss_tangent=0.0)

    def skin_depth_mm(self, frequency_ghz: float) -> float:
        """δ = 1/√(π·f·µ0·σ); zero for a lossless guide."""
        if self.conductivity_s_per_m is None:
            return 0.0
        return 1e3 / math.sqrt(math.pi * frequency_ghz * 1e9 * MU0 * self.conductivity_s_per_m)


def usable_ghz(ports: Sequence[Guide]) -> tuple[float, float]:
    """Where both ports of a stepped guide carry TE10 alone; or where a stepped diplexer excites no other mode."""
    if len(ports) > 2:
        return ports[0].usable_ghz[0], min(each.symmetric_ghz[1] for each in ports)
    return max(each.usable_ghz[0] for each in ports), min(each.usable_ghz[1] for each in ports)
