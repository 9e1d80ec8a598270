"""The [process] table: how a part will be made and used."""

from typing import Annotated

from pydantic import StrictFloat

from cavitas.core.materials import DRAWN_AT_C
from cavitas.spec.base import (
    KeyFault,
    Pair,
    Table,
    one_of,
    optional,
    require_between,
    require_rising,
)
from cavitas.spec.siw import Siw

SIGMAS = 3
"""A tolerance is so many standard deviations."""

ORDINARY_UM, ORDINARY_HOLE_UM, ORDINARY_DRILL_UM = 20.0, 50.0, 25.0
"""What a good milling shop and an ordinary board house hold without special care."""

BASEPLATE = "baseplate"

_MOUNTINGS_W_PER_M2_K = {BASEPLATE: 500.0, "air": 7.0}
"""Recalled values, on the safe side: of a dry bolted joint, and of still air around bright metal."""

_AMPLIFIER_DB, _AMPLIFIER_DEG = 0.5, 10.0
"""How far the amplifiers of a combiner are taken to scatter, unless the spec says."""


class Process(Table):
    """The shop's errors and the part's surroundings. A tolerance is three standard deviations."""

    tolerance_um: StrictFloat | None = optional(
        "Milled: of each dimension. SIW: of each hole's x and y", ge=0
    )
    temperature_c: Pair = optional(
        "The limits hold over this range; the part is drawn at 20 °C", default=(DRAWN_AT_C,) * 2
    )
    roughness_um: StrictFloat | None = optional(
        "Of the walls, rms; by default the technology's ordinary finish. 0 is smooth", ge=0, le=10
    )
    wanted_yield: StrictFloat | None = optional(
        "The fraction of built parts that must meet every limit"
    )
    drill_tolerance_um: StrictFloat | None = optional(
        "SIW: of the diameter, common to the board", ge=0
    )
    permittivity_tolerance: StrictFloat | None = optional(
        "SIW: common to the board; by default the named substrate's", ge=0
    )
    drill_oversize_mm: StrictFloat | None = optional(
        "SIW: how much larger the fab drills than the file says", ge=0
    )
    mounting: Annotated[str, one_of(_MOUNTINGS_W_PER_M2_K)] | None = optional(
        "What takes the heat: baseplate, the default, under its floor; or still air"
    )
    mounting_w_per_m2_k: StrictFloat | None = optional(
        "The heat transfer to that, in place of the usual one", ge=0.1, le=1e6
    )
    amplifier_db: StrictFloat | None = optional(
        "Combiners: how far each amplifier's level may be off; by default 0.5", ge=0, le=10
    )
    amplifier_deg: StrictFloat | None = optional(
        "Combiners: how far each amplifier's phase may be off; by default 10", ge=0, le=90
    )

    def _check(self) -> None:
        require_rising("temperature_c", self.temperature_c)
        for end in self.temperature_c:
            require_between("temperature_c", end, -100, 200)
        what = "a fraction, so that 90 % is 0.9"
        require_between("wanted_yield", self.wanted_yield, 0.01, 0.999, what)

    @property
    def asks_for_margin(self) -> bool:
        """Whether it gives a tolerance or a yield, for which a part is then centred."""
        stated = (self.tolerance_um, self.drill_tolerance_um, self.permittivity_tolerance)
        return any(each is not None for each in (*stated, self.wanted_yield))

    @property
    def is_only_a_finish(self) -> bool:
        """Whether it says nothing of the shop's errors or of the part's surroundings."""
        return self.model_dump(exclude_defaults=True).keys() <= {"roughness_um"}

    @property
    def heat_transfer_w_per_m2_k(self) -> float:
        """From the part to its mounting."""
        return self.mounting_w_per_m2_k or _MOUNTINGS_W_PER_M2_K[self.mounting or BASEPLATE]

    @property
    def amplifier_scatter(self) -> tuple[float, float]:
        """In dB and in degrees."""
        level, phase = self.amplifier_db, self.amplifier_deg
        return _AMPLIFIER_DB if level is None else level, _AMPLIFIER_DEG if phase is None else phase

    def check_milled(self, width_mm: float) -> None:
        """Raise `KeyFault` for what does not suit a milled guide of this width."""
        for key in ("drill_tolerance_um", "permittivity_tolerance", "drill_oversize_mm"):
            if getattr(self, key) is not None:
                raise KeyFault(f"process.{key}", "is for [siw] only")
        self._check_tolerance(30 * width_mm, "3 % of the guide's width")

    def check_board(self, siw: Siw) -> None:
        """Raise `KeyFault` for what does not suit this board."""
        tolerance, most = self.permittivity_tolerance, 0.2 * siw.material[0]
        require_between("process.permittivity_tolerance", tolerance, 0, most, "a fifth of it")
        if diameter := siw.via_diameter_mm:
            self._check_tolerance(500 * diameter, "half of the drill")
            for key, most in (("drill_tolerance_um", 500), ("drill_oversize_mm", 0.5)):
                value = getattr(self, key)
                require_between(f"process.{key}", value, 0, most * diameter, "half of the drill")

    def _check_tolerance(self, most_um: float, what: str) -> None:
        # No shop holds a fifth of a micron, so such a value is in mm.
        if self.tolerance_um:
            require_between("process.tolerance_um", self.tolerance_um, 0.2, most_um, what)
