"""The tables of a spec. The unit of each value is in its key."""

from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr

from cavitas.core.errors import SpecError
from cavitas.core.finish import Finish
from cavitas.core.guide import SIZES_MM, Guide, usable_ghz
from cavitas.core.hints import unit_hint
from cavitas.core.materials import DRAWN_AT_C, Metal
from cavitas.spec.base import KeyFault, Table, one_of, require_between
from cavitas.spec.given import E_PLANE, MAX_PARAMETERS, Parameter, check_parameters
from cavitas.spec.given import Dimensions as Dimensions
from cavitas.spec.given import Geometry as Geometry
from cavitas.spec.given import PortPlane as PortPlane
from cavitas.spec.ports import PortGuide
from cavitas.spec.process import Process
from cavitas.spec.requirements import Requirements
from cavitas.spec.response import Accept, Response
from cavitas.spec.shape_functions import ShapeFunction
from cavitas.spec.siw import Siw
from cavitas.spec.stepped import TRANSFORMER, check_forms, is_stepped, port_guides
from cavitas.spec.topology import BUTLER, HYBRID, PROTOTYPE_REACH, Custom, Topology
from cavitas.spec.waveguide import IRIS, NO_SIZE, POST
from cavitas.spec.waveguide import Waveguide as Waveguide

OWN_SHAPE, EXISTING_FILTER = "part of shapes", "existing filter"

_USUAL_OVER_CUTOFF, _USUAL_BOARD_GHZ = 1.55, 10.0
"""The middle of a guide's usual band, and the frequency of laminates' data sheets."""


class Tuning(Table):
    """Screws in the lid, for a part that is tuned on the bench."""

    screws: Annotated[str, one_of(["cavities", "all"])] = Field(
        description="cavities, or all, which adds one to each coupling"
    )


STEPPED_GUIDE = "stepped guide"


class Spec(Table):
    """A whole spec. Each command says which tables it needs.

    A user writes [requirements] or [response]. A spec has both once cavitas has chosen its circuit.
    """

    response: Response | None = None
    topology: Topology = Topology()
    custom: Custom | None = None
    waveguide: Waveguide | None = None
    siw: Siw | None = None
    accept: Accept = Accept()
    dimensions: Dimensions | None = None
    geometry: Geometry | None = None
    requirements: Requirements | None = None
    process: Process | None = None
    tuning: Tuning | None = None
    ports: tuple[PortGuide, ...] | None = Field(None, max_length=32)
    parameters: dict[str, Parameter] | None = Field(None, max_length=MAX_PARAMETERS)

    _source: str = PrivateAttr("spec")
    _has_former_defaults: bool = PrivateAttr(False)
    _is_to_be_made: bool = PrivateAttr(False)
    _shape_function: ShapeFunction | None = PrivateAttr(None)

    @property
    def source(self) -> str:
        """The file that the spec came from, for messages."""
        return self._source

    @property
    def needed_response(self) -> Response:
        """The [response] table, for work that cannot do without it."""
        if self.response is None:
            raise SpecError("[response]: is missing; add it, or [requirements]")
        return self.response

    @property
    def center_ghz(self) -> float:
        """The centre of the band that the user wrote."""
        return (self.requirements or self.needed_response).center_ghz

    @property
    def has_guide(self) -> bool:
        """Whether the spec gives its guide. That of a board with [geometry] comes from its vias."""
        return self.waveguide.has_size if self.waveguide else bool(self.siw and not self.geometry)

    @property
    def is_given(self) -> bool:
        """Whether the user gives the part's shape, by [dimensions] or [geometry]."""
        return bool(self.dimensions or self.geometry)

    @property
    def has_ports_in_plates(self) -> bool:
        """Whether [[ports]] puts one in the floor or the lid."""
        return any(each.is_in_a_plate for each in self.ports or ())

    @property
    def has_shapes(self) -> bool:
        """Whether its part is drawn by `geometry.shapes`."""
        return bool(self.geometry and self.geometry.shapes)

    @property
    def kind_name(self) -> str:
        """That of `topology.kind`, unless `design` starts from the user's shapes or dimensions, or makes a stepped guide."""
        if self.has_shapes:
            return OWN_SHAPE
        if is_stepped(self):
            return STEPPED_GUIDE
        return EXISTING_FILTER if self.dimensions and self._is_to_be_made else self.topology.kind

    @property
    def is_to_be_tuned(self) -> bool:
        """Whether it leaves anything to `design`: a whole part, or parameters to meet limits with."""
        has_ranges = any(each.range for each in (self.parameters or {}).values())
        return not self.is_given or bool(has_ranges and self.requirements)

    @property
    def shape_function(self) -> ShapeFunction | None:
        """The function that gives its shapes, if `parse_spec` had one."""
        return self._shape_function

    @property
    def coupling(self) -> str:
        """That of [waveguide]; a board has irises."""
        return (self.waveguide and self.waveguide.coupling) or IRIS

    @property
    def is_judged_as_ordered(self) -> bool:
        """Whether it is of a new part, and has [requirements] or [process]."""
        is_new = (self._is_to_be_made or not self.is_given) and not self._has_former_defaults
        return is_new and bool(self.requirements or self.process)

    @property
    def has_former_defaults(self) -> bool:
        """Whether it is from a stored design that took unnamed walls to be smooth aluminium."""
        return self._has_former_defaults

    def with_former_defaults(self, former: bool = True) -> Self:
        """The same tables, read as such a design read them; or else as a new one does."""
        spec = self.model_copy()
        spec._has_former_defaults = former
        return spec

    def to_be_made(self) -> Self:
        """The same tables as `design` reads them: even a given shape is then of a new part."""
        spec = self.with_former_defaults(False)
        spec._is_to_be_made = True
        return spec

    @property
    def finish(self) -> Finish:
        """The walls that the part is judged with, and those that are ordered.

        A data sheet, or a spec with [process], gets an ordinary finish for what it leaves out.
        A bare [response], and a part that exists already, have smooth walls.
        """
        roughness = self.process.roughness_um if self.process else None
        is_ordered = self.is_judged_as_ordered
        if self.siw:
            return self.siw.finish(roughness, is_ordered)
        waveguide = self.waveguide or Waveguide(size="WR90", metal="copper")
        return waveguide.finish(roughness, is_ordered, self.finish_ghz)

    @property
    def finish_ghz(self) -> float:
        """Where the finish is reckoned: at the band's centre, or else that of the guide's usual band."""
        if self.requirements or self.response:
            return self.center_ghz
        if self.waveguide and self.has_guide:
            return _USUAL_OVER_CUTOFF * self.waveguide.guide().cutoff_ghz
        return _USUAL_BOARD_GHZ

    @property
    def roughness_um(self) -> float:
        """That of `finish`."""
        return self.finish.roughness_um

    @property
    def metal(self) -> Metal:
        """What the body is made of, or is taken to expand like."""
        return self.finish.base

    @property
    def drifts_ppm(self) -> tuple[float, float]:
        """The expansion, and the drift of the permittivity, per kelvin."""
        if self.siw:
            return self.siw.laminate.expansion_ppm, self.siw.laminate.permittivity_ppm
        return self.metal.expansion_ppm, 0.0

    @property
    def temperature_c(self) -> tuple[float, float]:
        """The range of the part itself, with what its average power may add."""
        low, high = (self.process or Process()).temperature_c
        return low, high + (self.requirements.allowed_rise_k if self.requirements else 0)

    @property
    def warming_k(self) -> tuple[float, float]:
        """The ends of that range, from where the part is drawn."""
        low, high = self.temperature_c
        return low - DRAWN_AT_C, high - DRAWN_AT_C

    def guide(self) -> Guide:
        """The guide that a new part is built in."""
        if self.siw:
            return self.finished(self.siw.guide(self.center_ghz))
        if self.waveguide is None:
            raise SpecError("[waveguide]: is missing; add it, or [siw]")
        return self.finished(self.waveguide.guide())

    def finished(self, guide: Guide) -> Guide:
        """The guide with the walls of `finish`, and on a board with the permittivity that they give."""
        finish, frequency = self.finish, self.finish_ghz
        if self.siw:
            permittivity = self.siw.permittivity_with(finish.roughness_um, frequency)
            guide = replace(guide, permittivity=permittivity)
        conductivity = finish.conductivity_s_per_m(frequency)
        return replace(guide, conductivity_s_per_m=conductivity, roughness_um=finish.roughness_um)

    def choosing(self, response: Response, **topology: Any) -> Self:
        """This data sheet with a circuit chosen for it, which everything then reads as usual."""
        assert self.requirements is not None
        chosen = {"response": response, "topology": self.topology.model_copy(update=topology)}
        return self.model_copy(update={**chosen, "accept": self.requirements.accept})

    def written_tables(self) -> dict[str, Any]:
        """The tables that `parse_spec` takes. A data sheet's chosen prototype is not among them."""
        chosen = {"response", "accept"} if self.requirements else set()
        return self.model_dump(mode="json", exclude_none=True, exclude=chosen)

    def stopband_frequencies(self) -> list[tuple[str, float]]:
        """Every zero and rejection point in GHz, after the key that it stands under."""
        response, paths = self.needed_response, self.custom.paths if self.custom else ()
        return [
            *(("response.zeros_ghz", zero) for zero in response.zeros_ghz),
            *(("response.rejection", point.frequency_ghz) for point in response.rejection),
            *(("custom.paths.zeros_ghz", zero) for path in paths for zero in path.zeros_ghz or ()),
        ]

    def __repr__(self) -> str:
        words = [OWN_SHAPE if self.has_shapes else self.topology.kind]
        if sheet := self.requirements:
            bands = sheet.passbands_ghz or [sheet.span_ghz]
            words += ["{:g} to {:g} GHz".format(*each) for each in bands]
        elif self.response:
            words.append(f"{self.response.center_ghz:g} GHz, {self.response.bandwidth_mhz:g} MHz")
        if self.waveguide or self.siw:
            words.append((self.waveguide.size or "waveguide") if self.waveguide else "SIW")
        return f"<Spec: {', '.join(words)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def _check(self) -> None:
        if self.siw and self.waveguide:
            raise KeyFault("siw", "give either [waveguide] or [siw], not both")
        if self.dimensions and self.geometry:
            raise KeyFault("geometry", "give either [dimensions] or [geometry], not both")
        self._check_geometry()
        self._check_multiplexer()
        if self.topology.kind == HYBRID and not self.is_given:
            self._check_hybrid()
        if self.topology.kind == BUTLER:
            self._check_butler()
        check_forms(self)
        if self.requirements:
            self._check_data_sheet(self.requirements)
        if self.tuning:
            self._check_tuning()
        if self.coupling != IRIS:
            self._check_inserts()
        if self.siw:
            self.siw.check_foil(self.process.roughness_um if self.process else None, self.finish)
        if self.process and self.siw:
            self.process.check_board(self.siw)
        elif self.process and self.waveguide and self.has_guide:
            self.process.check_milled(self.waveguide.cross_section_mm[0])
        if self.response:
            if self.waveguide and self.has_guide:
                _check_center("response.center_ghz", self.response.center_ghz, self.waveguide)
            center = 1e3 * self.response.center_ghz
            key, what = "response.bandwidth_mhz", "0.01 to 50 % of the centre"
            require_between(key, self.response.bandwidth_mhz, 1e-4 * center, 0.5 * center, what)
            for key, at in self.stopband_frequencies():
                self.response.require_in_stopband(key, [at])
        if (self.topology.kind == "custom") != (self.custom is not None):
            raise KeyFault("topology.kind", 'kind = "custom" and a [custom] table go together')
        if self.response and self.has_guide:
            if self.siw:
                self.siw.check_at(self.response.center_ghz)
            _check_edges(self.response, self.guide())
        if self.dimensions and self.waveguide:
            _check_dimensions(self.dimensions, self.waveguide)

    def _check_geometry(self) -> None:
        geometry = self.geometry
        if self.waveguide and not (self.has_guide or (geometry and geometry.solid)):
            raise KeyFault("waveguide.width_mm", NO_SIZE)
        check_parameters(self.parameters or {}, geometry)
        if geometry and self.siw and (geometry.shapes or geometry.solid):
            key = "shapes" if geometry.shapes else "solid"
            raise KeyFault(f"geometry.{key}", "describes air in metal; give [waveguide], not [siw]")
        if (
            geometry
            and geometry.plane == E_PLANE
            and self.requirements
            and self.requirements.power_w
        ):
            message = (
                "cannot be judged in the E plane, where the field at a sharp edge has no bound"
            )
            raise KeyFault("requirements.power_w", message)

    def _check_tuning(self) -> None:
        if self.siw or self.is_given:
            raise KeyFault("tuning.screws", "are for milled parts that cavitas designs")
        if self.topology.feed == "top_wall":
            message = 'a top feed\'s flange covers its cavity; use feed = "side_wall"'
            raise KeyFault("tuning.screws", message)

    def _check_inserts(self) -> None:
        has_zeros = self.topology.section or (self.response and self.response.zeros_ghz)
        if self.topology.kind != "filter" or has_zeros or self.is_given:
            scope = "in-line filters with no zeros that cavitas designs"
            raise KeyFault("waveguide.coupling", f'"{self.coupling}" is for {scope}; use "iris"')
        if self.tuning and self.coupling != POST:
            message = 'would stand in the joint of the two halves; use coupling = "iris" or "post"'
            raise KeyFault("tuning.screws", message)
        if self.tuning and self.tuning.screws == "all":
            message = 'would stand between the posts; use screws = "cavities"'
            raise KeyFault("tuning.screws", message)

    def _check_hybrid(self) -> None:
        if not (self.requirements and self.waveguide):
            raise KeyFault("topology.kind", "a hybrid needs [requirements] and [waveguide]")
        for key, is_written, why in (
            ("topology.order", self.topology.order, "resonators"),
            ("topology.feed", self.topology.feed == "top_wall", "cavity to feed from the top"),
            ("tuning.screws", self.tuning, "resonators"),
            ("requirements.stopbands", self.requirements.stopbands, "filter response"),
        ):
            if is_written:
                raise KeyFault(key, f'a hybrid has no {why}; kind = "four_port" has')

    def _check_butler(self) -> None:
        inside = "four of a Butler matrix's ports face inward, and leave through the lid"
        for key, is_written, message in (
            ("siw", self.siw, f"{inside}, which a board lacks; give [waveguide]"),
            ("topology.feed", self.topology.feed != "top_wall", f"{inside}; remove the key"),
            ("tuning.screws", self.tuning, f"{inside}, where their flanges cover the cavities"),
            (
                "topology.kind",
                self.is_given,
                "cavitas draws a Butler matrix itself; judge your own by [[requirements.limits]]",
            ),
        ):
            if is_written:
                raise KeyFault(key, message)

    def _check_multiplexer(self) -> None:
        channels = self.requirements.channels if self.requirements else None
        if (self.topology.kind == "multiplexer") != bool(channels):
            message = 'kind = "multiplexer" and [[requirements.channels]] go together'
            raise KeyFault("topology.kind", message)
        if channels and self.topology.feed == "top_wall":
            message = "a multiplexer has no TE201 cavity to feed from the top"
            raise KeyFault("topology.feed", message)
        if not channels or (prototypes := self.topology.channels) is None:
            return
        if len(prototypes) != len(channels):
            message = f"{len(channels)} channels need one each, not {len(prototypes)}"
            raise KeyFault("topology.channels", message)
        key, what = "topology.channels.band_ghz", "near its pass band's edge"
        for prototype, channel in zip(prototypes, channels, strict=True):
            low, high = channel.passband_ghz
            reach = PROTOTYPE_REACH * (high - low)
            for edge, near in zip(prototype.band_ghz or (), (low, high), strict=False):
                require_between(key, edge, near - reach, near + reach, what)

    def _check_data_sheet(self, sheet: Requirements) -> None:
        if self.response:
            raise KeyFault("requirements", "give either [requirements] or [response], not both")
        if self.accept != Accept():
            raise KeyFault("accept", "goes with [response]; put the limits in [requirements]")
        if not (sheet.passbands_ghz or self.is_given):
            message = "is missing; limits alone are for a part from [geometry] or [dimensions]"
            raise KeyFault("requirements.passband_ghz", message)
        if is_stepped(self):
            sheet.check_limits_in(usable_ghz(port_guides(self)))
        elif self.waveguide and self.has_guide and sheet.passband_ghz:
            _check_center("requirements.passband_ghz", sheet.center_ghz, self.waveguide)
        elif self.siw and not self.geometry:
            self.siw.check_at(sheet.center_ghz)
        if self.has_guide and not is_stepped(self):
            sheet.check_in(self.guide())
        if sheet.multipactor_margin_db is not None and (
            self.siw or self.topology.feed == "top_wall"
        ):
            message = "cannot be judged for a board, which has no vacuum, or across the slot of a top feed"
            raise KeyFault("requirements.multipactor_margin_db", message)
        for key in ("isolation_db", "imbalance_db", "phase_deg"):
            if getattr(sheet, key) and self.topology.kind in ("filter", TRANSFORMER):
                message = "is for multiports; give topology.kind, or leave it out"
                raise KeyFault(f"requirements.{key}", message)


def _check_center(key: str, center: float, waveguide: Waveguide) -> None:
    low, high = waveguide.guide().usable_ghz
    if low <= center <= high:
        return
    side = "below or too near the cutoff" if center < low else "above the single-mode range"
    usable = f"{low:.4g} to {high:.4g} GHz"
    message = f"{center:g} GHz is {side} of this guide, which works from {usable}"
    guides = {name: Guide(*size, 0) for name, size in SIZES_MM.items()}
    name = min(
        guides, key=lambda name: abs(guides[name].cutoff_ghz * _USUAL_OVER_CUTOFF / center - 1)
    )
    if hint := unit_hint(center, low, high):
        message += hint if waveguide.size else f"{hint} Or is width_mm not in mm?"
    elif guides[name].cutoff_ghz < center < guides[name].second_cutoff_ghz:
        message += f'; change it, or use size = "{name}"'
    raise KeyFault(key, message)


def _check_edges(response: Response, guide: Guide) -> None:
    (first, last), (low, high) = response.edges_ghz, guide.usable_ghz
    if first < low or last > high:
        raise KeyFault(
            "response.bandwidth_mhz",
            f"the band, {first:.4g} to {last:.4g} GHz, leaves the guide's single-mode range, "
            f"{low:.4g} to {high:.4g} GHz; narrow it, move it or change the guide",
        )


def _check_dimensions(dimensions: Dimensions, waveguide: Waveguide) -> None:
    width = waveguide.cross_section_mm[0]
    for opening in dimensions.iris_openings_mm:
        key, what = "dimensions.iris_openings_mm", "3 to 95 % of the guide's width"
        require_between(key, opening, 0.03 * width, 0.95 * width, what)
    for length in dimensions.cavity_lengths_mm:
        require_between("dimensions.cavity_lengths_mm", length, 0.1 * width, 10 * width)
    require_between("dimensions.feed_length_mm", dimensions.feed_length_mm, width, 20 * width)
