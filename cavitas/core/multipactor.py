"""The voltage at which multipactor begins between two parallel plates in vacuum."""

import math

import numpy as np

from cavitas.core.materials import METALS, Metal

_GHZ_MM = 0.70, 1.02, 1.99, 3.09, 5.08, 10.41
_COPPER_V = 27.4, 37.0, 120.9, 150.6, 262.5, 521.0
"""Peak volts against f·d for copper, quoted at second hand from ECSS-E-ST-20-01C."""

_FIRST_CROSSOVER_EV = {"copper": 19.0, "silver": 20.0, "gold": 21.0}
_OTHER_CROSSOVER_EV = 17.0
"""Where the secondary yield first reaches 1. All but copper's are recalled. The last is that of
aluminium, the lowest known here, and stands for any other surface too."""


def threshold_v(frequency_ghz: float, gap_mm: float, surface: Metal) -> float:
    """Past the table it grows as f·d, and before it it stays level.

    An electron's speed grows as the voltage, so another surface scales by the root of its first crossover.

    Example:
        >>> round(threshold_v(1.99, 1.0, METALS["copper"]), 1)
        120.9
    """
    product = frequency_ghz * gap_mm
    volts = math.exp(np.interp(math.log(product), np.log(_GHZ_MM), np.log(_COPPER_V)))
    known = {METALS[name]: ev for name, ev in _FIRST_CROSSOVER_EV.items()}
    ratio = known.get(surface, _OTHER_CROSSOVER_EV) / _FIRST_CROSSOVER_EV["copper"]
    return volts * max(product / _GHZ_MM[-1], 1) * math.sqrt(ratio)


def caution(surface: Metal) -> str:
    """How sure the margin on this surface is."""
    source = "second-hand figures for copper"
    if surface != METALS["copper"]:
        source += ", scaled by a recalled and unchecked figure for this surface"
    return f"the multipactor margin is the parallel-plate estimate, from {source}; it is no qualification"
