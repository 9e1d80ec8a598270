"""The [waveguide] table."""

from typing import Annotated

from pydantic import StrictFloat

from cavitas.core import finish
from cavitas.core.finish import CHROMATE, PLATINGS_UM, Finish
from cavitas.core.flanges import FLANGE_ALIASES, FLANGE_NAMES, with_sealed
from cavitas.core.guide import MEASURED_DEVIATION, METALS_S_PER_M, SIZE_ALIASES, SIZES_MM, Guide
from cavitas.core.materials import METALS
from cavitas.core.stock import RODS_MM, tube_wall_mm, usual_foil_mm
from cavitas.spec.base import KeyFault, Numbers, Table, one_of, optional, require_between

IRIS, POST, SEPTUM = "iris", "post", "septum"

NO_SIZE = "give either size, or both width_mm and height_mm"

_USUAL_METALS = {IRIS: "6061-T6", SEPTUM: "6061-T6", POST: "copper"}
"""An alloy that mills and takes a thread; and for posts, a tube that can be soldered."""


class Waveguide(Table):
    """The metal guide, and how its parts are made."""

    size: Annotated[str, one_of(SIZES_MM, SIZE_ALIASES)] | None = optional(
        "A standard size, such as WR75, WG17 or R120"
    )
    width_mm: StrictFloat | None = optional(
        "The inside width, in place of size; or beside it, as it was measured"
    )
    height_mm: StrictFloat | None = optional("The inside height, likewise")
    wall_mm: StrictFloat | None = optional(
        "Of the irises, by default a tenth of the width; or of a septum, or a tube with posts"
    )
    cutter_radius_mm: StrictFloat | None = optional(
        "0 gives sharp corners; by default a twentieth of the width", ge=0
    )
    cutter_offset_mm: StrictFloat | None = optional("How far the cutter is known to run wide")
    conductivity_s_per_m: StrictFloat | None = optional("Of the walls, in place of metal")
    metal: Annotated[str, one_of(METALS_S_PER_M)] | None = optional(
        "The base: a pure metal, invar or an alloy; by default 6061-T6, or copper for posts"
    )
    plating: Annotated[str, one_of(PLATINGS_UM)] | None = optional(
        "silver, gold, copper or chromate; by default none, or silver on invar"
    )
    plating_um: StrictFloat | None = optional(
        "Its thickness; by default the usual one. Dimensions hold after plating"
    )
    flange: Annotated[str, one_of(FLANGE_NAMES, FLANGE_ALIASES)] | None = optional(
        "Such as UBR120, UG-39 or CPR137, or the sealed PBR120 or CPR137G; by default the size's usual one"
    )
    coupling: Annotated[str, one_of([IRIS, POST, SEPTUM])] | None = optional(
        "iris, the default; post; or septum"
    )
    post_stock: Annotated[str, one_of(RODS_MM)] | None = optional(
        "The sizes of rod for posts: metric, the default, or inch"
    )
    post_diameters_mm: Numbers | None = optional(
        "The rods that are at hand, in place of post_stock", min_length=1, max_length=100
    )

    def _check(self) -> None:
        self._check_finish()
        require_between("conductivity_s_per_m", self.conductivity_s_per_m, 1e5, 1e8)
        if self.has_size:
            self._check_sizes()

    @property
    def has_size(self) -> bool:
        """Only a solid, whose faces give the sizes of its ports, can do without one."""
        return any(each is not None for each in (self.size, self.width_mm, self.height_mm))

    def _check_sizes(self) -> None:
        self._check_size()
        width, height = self.cross_section_mm
        require_between("width_mm", width, 0.2, 1000)
        require_between("height_mm", height, 0.01 * width, 0.9 * width, "1 to 90 % of the width")
        what = "0.2 to 50 % of the guide's width"
        require_between("wall_mm", self.wall_mm, 0.002 * width, 0.5 * width, what)
        if radius := self.cutter_radius_mm:
            what = "0.03 to 45 % of the guide's width; 0 gives sharp corners"
            require_between("cutter_radius_mm", radius, 3e-4 * width, 0.45 * width, what)
        require_between("cutter_offset_mm", self.cutter_offset_mm, -0.01 * width, 0.01 * width)
        if self.flange and (guide := self.guide()).flange is None:
            names = ", ".join(each.name for each in with_sealed(guide.flanges))
            advice = f"choose from {names}" if names else "none is known for it"
            raise KeyFault("flange", f"{self.flange} is not a flange of {guide}; {advice}")
        self._check_coupling(width)

    def _check_size(self) -> None:
        for axis, key in enumerate(("width_mm", "height_mm")):
            value = getattr(self, key)
            if value is None and self.size is None:
                raise KeyFault(key, NO_SIZE)
            if value is not None and self.size:
                own, most = SIZES_MM[self.size][axis], MEASURED_DEVIATION * SIZES_MM[self.size][0]
                if abs(value - own) >= most:
                    fault = f"{value:g} is not a measured {self.size}, which has {own:g} mm"
                    raise KeyFault(key, f"{fault}; {NO_SIZE}")

    def _check_finish(self) -> None:
        for key in ("metal", "plating"):
            if getattr(self, key) and self.conductivity_s_per_m is not None:
                raise KeyFault(key, f"give either {key} or conductivity_s_per_m, not both")
        if self.plating_um is not None and not (self.plating or self.metal == "invar"):
            raise KeyFault("plating_um", "goes with plating; name the metal there")
        require_between("plating_um", self.plating_um, 0.05, 2 if self.plating == CHROMATE else 100)
        metal = self.metal or _USUAL_METALS[self.coupling or IRIS]
        if self.plating == CHROMATE and not METALS[metal].is_aluminium:
            raise KeyFault("plating", f"chromate is a coating for aluminium, not for {metal}")

    def _check_coupling(self, width: float) -> None:
        for key in ("post_stock", "post_diameters_mm"):
            if getattr(self, key) and self.coupling != POST:
                raise KeyFault(key, 'goes with coupling = "post"')
        if self.post_stock and self.post_diameters_mm:
            raise KeyFault("post_stock", "give either post_stock or post_diameters_mm, not both")
        for diameter in self.post_diameters_mm or ():
            require_between("post_diameters_mm", diameter, 0.05, 200)
        if self.cutter_offset_mm and self.coupling in (POST, SEPTUM):
            raise KeyFault("cutter_offset_mm", "is for milled irises")
        if self.coupling == SEPTUM:
            what = "a septum is foil, up to a tenth of the guide's width"
            require_between("wall_mm", self.wall_mm, 0.002 * width, 0.1 * width, what)

    @property
    def rods_mm(self) -> tuple[float, ...]:
        """The diameters that a post may have, rising."""
        rods = self.post_diameters_mm or RODS_MM[self.post_stock or "metric"]
        return tuple(sorted(round(float(each), 3) for each in rods))

    @property
    def cross_section_mm(self) -> tuple[float, float]:
        """Inside width and height."""
        width, height = SIZES_MM[self.size] if self.size else (0.0, 0.0)
        return self.width_mm or width, self.height_mm or height

    @property
    def is_stock_tube(self) -> bool:
        """Whether the guide is drawn tube whose width has not been measured."""
        return self.coupling == POST and self.width_mm is None

    def finish(self, roughness_um: float | None, is_ordered: bool, frequency_ghz: float) -> Finish:
        """The walls. What the spec leaves out is ordinary if `is_ordered`; else smooth aluminium."""
        ordered = self.metal or _USUAL_METALS[self.coupling or IRIS]
        metal = ordered if is_ordered or self.metal or self.plating else "aluminium"
        # Bare invar is magnetic and a poor conductor, so it is always plated.
        plating = self.plating or ("silver" if metal == "invar" else None)
        thickness = self.plating_um or (plating and finish.usual_plating_um(plating, frequency_ghz))
        ordinary = finish.MILLED_UM
        if self.coupling == POST:
            ordinary = finish.drawn_tube_um(METALS[ordered], self.cross_section_mm[0])
        is_ordinary = is_ordered and roughness_um is None
        judged = ordinary if is_ordinary else roughness_um or 0.0
        surface = self.conductivity_s_per_m, plating, float(thickness or 0)
        return Finish(metal, judged, judged or ordinary, ordered, *surface, None, is_ordinary)

    def guide(self, existing: bool = False) -> Guide:
        """The guide with its defaults filled in, on the 1 µm grid, before any finish.

        By default walls are a tenth of the width, and the cutter radius is a twentieth of it.
        An `existing` part has sharp corners unless it says otherwise.
        Posts and septa leave no corner for a cutter, and their walls are those of stock.
        """
        width, height = self.cross_section_mm
        wall = self.wall_mm or float(f"{width / 10:.1g}")
        radius = self.cutter_radius_mm
        if radius is None:
            radius = 0.0 if existing else float(f"{width / 20:.1g}")
        if self.coupling in (POST, SEPTUM):
            usual = tube_wall_mm if self.coupling == POST else usual_foil_mm
            wall, radius = self.wall_mm or usual(width), 0.0
        conductivity = self.conductivity_s_per_m or METALS_S_PER_M[self.metal or "aluminium"]
        width, height, wall, radius = (round(size, 3) for size in (width, height, wall, radius))
        return Guide(width, height, wall, radius, conductivity, flange_name=self.flange)
