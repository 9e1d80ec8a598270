"""A finished design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import skrf

from cavitas.acceptance.figures import Figure, summary
from cavitas.acceptance.limits import YIELD
from cavitas.acceptance.transmission import LOSS_KEYS
from cavitas.acceptance.verdict import NotJudged, Verdict
from cavitas.calibration.correction.fine_model import Difference
from cavitas.calibration.extrapolation.fdtd import Extrapolation
from cavitas.calibration.progress import Iteration
from cavitas.calibration.screws.check_3d import ScrewCheck
from cavitas.calibration.statistics.monte_carlo import Built
from cavitas.em_runner.solver import FieldMap
from cavitas.export.board.artwork import Artwork
from cavitas.export.bulk import Bulk
from cavitas.export.housings import Metalwork
from cavitas.geometry.rework import DimensionChange, dimension_changes
from cavitas.kinds.filters import drawn_layout
from cavitas.kinds.starts.candidates import Candidate
from cavitas.pipeline.advice.changes import Remedy
from cavitas.pipeline.assessment.combining import Combining
from cavitas.pipeline.assessment.compliance import Compliance
from cavitas.pipeline.assessment.heating import Heating
from cavitas.pipeline.assessment.verification import Verification, uncertainty_in_band
from cavitas.pipeline.part import Part
from cavitas.synthesis.target import Target
from cavitas.technologies.launch import Launch
from cavitas.technologies.registry import technology_of

_USELESS_YIELD, _USELESS_LOSS_DB = 0.5, 3.0
"""Where no limit says otherwise, a part that fails every other time or absorbs half its power is of no use."""


@dataclass(frozen=True)
class Design:
    """A finished design, from `design`.

    Attributes:
        part: The spec, the circuit and the layout.
        target: The requirements that it was tuned to and judged by.
        housing: The stock and screws of a milled part, the tube for posts, the split block for a
            septum, or the artwork of a board.
        response: S of the part as rounded to 1 µm, with its losses, for Ω from −5 to 5; or
            across all channels.
        figures: The worst case of each quantity, beside its limit.
        history: Each whole-part solve of the tuning.
        fem_error: The mesh error: the response on a coarser mesh minus that on the final one.
        field: Ez at the centre of the band, or of the first channel, for each port.
        warnings: What the user should know beside the verdict.
        judged_by: The solver that gave `response` and `figures`.
        solver_runs: Whole-part solves, not counting a check with openEMS.
        solver_files: The models and logs of openEMS, if that judged the part.
        verification: The check with openEMS, if there was one.
        launch: The microstrip taper of an SIW part.
        not_judged: The limits that have no figure, or only part of one, with the reasons.
        built: The yield, and the spread of built parts.
        candidates: The parts that were tried, each with the reason why it was dropped. The last is this one.
        wideband: For a data sheet, S from the cutoff to past its stop bands. Where the ports
            have more than one mode, each transmission holds the power in all of them.
        advice: If the spec is missed, sentences on which limit binds, and on `remedies`.
        fdtd: The grids of openEMS and their limit, if that judged the part.
        screw_check: How a 3D solve of any tuning screws differs from their models.
        remedies: Changes to a missed spec. Each has been designed, and is met.
        not_built: The starts that gave no part, each with the cause.
        whole_response: `response`, and with it every stop band and rejection point, as response.sNp
            holds them. Where the ports have more than one mode, its entries are as in `wideband`.
        compliance: Each limit with its nominal value, its worst case and its margin.
        forms: If cavitas chose among several, each form with why it was kept or dropped.
        combining: Of a combiner, the power at each port in each state of its amplifiers.
        heating: With `average_power_w`, the heat and the rise in temperature.
        is_unfinished: Whether the design was stopped early. The part has been judged in full all the same.
    """

    part: Part
    target: Target
    housing: Metalwork | Artwork
    response: skrf.Network
    figures: tuple[Figure, ...]
    history: tuple[Iteration, ...]
    fem_error: Difference | None
    field: FieldMap
    warnings: tuple[str, ...]
    judged_by: str
    solver_runs: int
    solver_files: Mapping[str, str]
    verification: Verification | None = None
    launch: Launch | None = None
    not_judged: tuple[NotJudged, ...] = ()
    built: Built | None = None
    candidates: tuple[Candidate, ...] = ()
    wideband: skrf.Network | None = None
    advice: tuple[str, ...] = ()
    fdtd: Extrapolation | None = None
    screw_check: ScrewCheck | None = None
    remedies: tuple[Remedy, ...] = ()
    not_built: tuple[str, ...] = ()
    whole_response: skrf.Network | None = None
    compliance: tuple[Compliance, ...] = ()
    forms: tuple[tuple[str, str], ...] = ()
    combining: Combining | None = None
    heating: Heating | None = None
    is_unfinished: bool = False

    @cached_property
    def bulk(self) -> Bulk:
        """The part's envelope and its mass, with what that counts."""
        return technology_of(self.part.spec).bulk(self.part.spec, self.part.layout, self.housing)

    @property
    def size_mm(self) -> tuple[float, float, float]:
        """Of the metal with its flanges, or of the board. z is through the lid."""
        return self.bulk.size_mm

    @property
    def mass_g(self) -> float:
        """Of the metal or the board as ordered, without screws, pins, plating and connectors."""
        return self.bulk.mass_g

    @cached_property
    def changes(self) -> tuple[DimensionChange, ...]:
        """For a spec with [dimensions], each opening and length before and after."""
        spec = self.part.spec
        return dimension_changes(drawn_layout(spec), self.part.layout) if spec.dimensions else ()

    @cached_property
    def at_connectors(self) -> skrf.Network | None:
        """Of an SIW part, the response with its microstrip tapers and lines."""
        return self.launch.around(self.response) if self.launch else None

    @cached_property
    def whole_at_connectors(self) -> skrf.Network | None:
        """`whole_response` likewise, over the range in which the tapers were solved."""
        return self.launch.around(self.whole_response or self.response) if self.launch else None

    @property
    def curves(self) -> dict[str, skrf.Network]:
        """The responses of the part, the circuit and any check with openEMS, by name."""
        curves = {f"part ({self.judged_by})": self.response}
        if self.part.circuit:
            curves["circuit"] = self.part.circuit.network(self.target.sweep_ghz())
        if self.verification:
            curves["openEMS, extrapolated"] = self.verification.fdtd.network
        return curves

    @property
    def grids(self) -> Extrapolation | None:
        """openEMS's result, whether it judged the part or checked it."""
        return self.verification.fdtd if self.verification else self.fdtd

    @property
    def fdtd_uncertainty(self) -> float | None:
        """How far that result's |S| may be from the truth in the band."""
        return uncertainty_in_band(self.grids, self.target) if self.grids else None

    @property
    def judged_at_connectors(self) -> tuple[Figure, ...]:
        """The figures of `at_connectors` beside their limits; empty unless the part is a board."""
        return tuple(self.target.judge(self.at_connectors)) if self.at_connectors else ()

    @property
    def connector_figures(self) -> tuple[Figure, ...]:
        """The figures of `at_connectors` over the band, without their limits."""
        stopbands = {each.key for each in self.target.stopbands}
        figures = (each for each in self.judged_at_connectors if each.key not in stopbands)
        return tuple(replace(figure, limit=None, not_judged="") for figure in figures)

    @property
    def verdict(self) -> Verdict:
        """The figures against their limits, with the yield and all that the verdict assumes."""
        spec, structure = self.part.spec, self.part.layout
        technology = technology_of(spec)
        basis = technology.basis(structure, self.part.launch)
        if not structure.is_planar and self.target.stopbands:
            basis = "in 3D, with the stop bands in the plane"
        is_missed = any(figure.missed for figure in self.figures)
        conditions = [technology.conditions(spec)]
        unlimited = [f.value for f in self.figures if f.key.endswith(LOSS_KEYS) and f.limit is None]
        loss = max(unlimited, default=0)
        cautions = [f"its loss is {loss:.1f} dB"] if loss > _USELESS_LOSS_DB else []
        if built := self.built:
            conditions[:0] = ["This is the best part found."] * is_missed + [f"{built}."]
            is_judged = is_missed or any(figure.key == YIELD.key for figure in self.figures)
            if built.yield_ < _USELESS_YIELD and not is_judged:
                cautions.append("most built parts would miss")
        if self.is_unfinished:
            conditions.insert(0, "The design was interrupted, so this part is unfinished.")
        return Verdict(self.figures, self.not_judged, basis, " ".join(conditions), tuple(cautions))

    @property
    def met(self) -> bool:
        """Whether every limit was judged and holds."""
        return self.verdict.met

    def figure(self, key: str) -> Figure:
        """The figure with this key, such as `return_loss_db`."""
        return {figure.key: figure for figure in self.figures}[key]

    def __repr__(self) -> str:
        return f"<Design: {self.part.circuit or self.part.spec.kind_name}; {summary(self.figures)}; {self.verdict.status}>"
