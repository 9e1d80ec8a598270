"""Rectangular metal waveguide: standard sizes, metals, and how it is milled."""

import math
from dataclasses import dataclass

LIGHT_MM_GHZ = 299.792458
"""The speed of light, in mm·GHz."""

_MU0 = 1.25663706e-6

SIZES_MM = {
    "WR2300": (584.2, 292.1),
    "WR2100": (533.4, 266.7),
    "WR1800": (457.2, 228.6),
    "WR1500": (381.0, 190.5),
    "WR1150": (292.1, 146.05),
    "WR975": (247.65, 123.825),
    "WR770": (195.58, 97.79),
    "WR650": (165.1, 82.55),
    "WR510": (129.54, 64.77),
    "WR430": (109.22, 54.61),
    "WR340": (86.36, 43.18),
    "WR284": (72.136, 34.036),
    "WR229": (58.166, 29.083),
    "WR187": (47.549, 22.149),
    "WR159": (40.386, 20.193),
    "WR137": (34.849, 15.799),
    "WR112": (28.499, 12.624),
    "WR102": (25.908, 12.954),
    "WR90": (22.86, 10.16),
    "WR75": (19.05, 9.525),
    "WR62": (15.799, 7.899),
    "WR51": (12.954, 6.477),
    "WR42": (10.668, 4.318),
    "WR34": (8.636, 4.318),
    "WR28": (7.112, 3.556),
    "WR22": (5.69, 2.845),
    "WR19": (4.775, 2.388),
    "WR15": (3.759, 1.88),
    "WR12": (3.099, 1.549),
    "WR10": (2.54, 1.27),
    "WR8": (2.032, 1.016),
    "WR6": (1.651, 0.826),
    "WR7": (1.651, 0.826),
    "WR5": (1.295, 0.648),
    "WR4": (1.092, 0.546),
    "WR3": (0.864, 0.432),
}
"""Inside width and height of the EIA sizes, to 1 µm."""

METALS_S_PER_M = {
    "aluminium": 3.5e7,
    "aluminum": 3.5e7,
    "brass": 1.5e7,
    "copper": 5.8e7,
    "gold": 4.1e7,
    "silver": 6.2e7,
}
"""Bulk conductivity at room temperature, for a smooth surface."""


def wavenumber(frequency_ghz: float) -> float:
    """Free-space wavenumber, in rad/mm."""
    return 2 * math.pi * frequency_ghz / LIGHT_MM_GHZ


@dataclass(frozen=True)
class Guide:
    """An air-filled guide and the way its parts are made. No conductivity means no loss."""

    width_mm: float
    height_mm: float
    wall_mm: float
    cutter_radius_mm: float = 0.0
    conductivity_s_per_m: float | None = None

    @property
    def size(self) -> str | None:
        """The standard size that has this width and height, if any."""
        for name, (width, height) in SIZES_MM.items():
            if max(abs(self.width_mm - width), abs(self.height_mm - height)) < 1e-3 * width:
                return name
        return None

    @property
    def cutoff_ghz(self) -> float:
        """Cutoff of TE10."""
        return LIGHT_MM_GHZ / (2 * self.width_mm)

    @property
    def second_cutoff_ghz(self) -> float:
        """Cutoff of the next mode, TE20 or TE01."""
        return LIGHT_MM_GHZ / max(self.width_mm, 2 * self.height_mm)

    @property
    def usable_ghz(self) -> tuple[float, float]:
        """The single-mode range, less 2 % at each end."""
        return 1.02 * self.cutoff_ghz, 0.98 * self.second_cutoff_ghz

    def skin_depth_mm(self, frequency_ghz: float) -> float:
        """δ = 1/√(π·f·µ0·σ); zero for a lossless guide."""
        if self.conductivity_s_per_m is None:
            return 0.0
        return 1e3 / math.sqrt(math.pi * frequency_ghz * 1e9 * _MU0 * self.conductivity_s_per_m)
