"""What a spec asks of a machine shop: tolerance, material, finish and flatness."""

from dataclasses import dataclass

from cavitas.export.milling.hardware import Housing
from cavitas.geometry.layout import Layout
from cavitas.spec import Spec
from cavitas.spec.process import ORDINARY_UM

_SMOOTH_UM = 0.5
"""The rms roughness that is asked for where the spec gives none: a fine milled finish."""

_RA_OF_RQ = 0.8
"""For a surface with normal heights."""

_FLATNESS_UM = 10.0
"""About what the walls give under the screws, so that the lid closes on all of them."""

PURE_ALUMINIUM = "Aluminium 1050 or 1100"


@dataclass(frozen=True)
class Order:
    """A part, with what its spec asks of the shop."""

    layout: Layout
    housing: Housing
    spec: Spec

    @property
    def tolerance_um(self) -> float:
        return (self.spec.process.tolerance_um if self.spec.process else None) or ORDINARY_UM

    @property
    def tolerance(self) -> str:
        return f"±{self.tolerance_um / 1e3:.{3 if self.tolerance_um % 1 == 0 else 4}f}"

    @property
    def material(self) -> str:
        stated = self.spec.waveguide
        if stated and stated.conductivity_s_per_m:
            return f"Any metal, or plating, of {stated.conductivity_s_per_m / 1e6:g} MS/m or more"
        name = (stated and stated.metal) or "aluminium"
        if name == "aluminium":
            return PURE_ALUMINIUM
        return f"Aluminium {name}" if name[0].isdigit() else f"{name.capitalize()}, solid or plated"

    @property
    def finish(self) -> str:
        return f"Ra {_RA_OF_RQ * (self.spec.roughness_um or _SMOOTH_UM):.2g} µm"

    @property
    def flatness(self) -> str:
        return f"{min(_FLATNESS_UM, self.tolerance_um) / 1e3:g}"
