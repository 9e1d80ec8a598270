"""What a way of making parts gives to the design loop: its errors, its hardware and its files."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import skrf

from cavitas.acceptance.specification import Specification
from cavitas.calibration.progress import Progress
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.core import multipactor
from cavitas.export.board.artwork import Artwork
from cavitas.export.bulk import Bulk
from cavitas.export.housings import Metalwork
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec
from cavitas.spec.process import BASEPLATE, Process
from cavitas.technologies.launch import Launch, Launching

USUAL_YIELD = 0.9
"""What is aimed at where [process] gives tolerances and no `wanted_yield`."""

Hardware = Metalwork | Artwork

Keys = dict[str, dict[str, Any]]
"""Values for some keys of a spec, by their table. None leaves a key out."""

Solids = Callable[[], Mapping[str, bytes] | None]
"""Waits for solids that another process has written, by file name; None if there are none."""


@dataclass(frozen=True)
class Manufacture:
    """The errors that a part is designed for and judged with.

    Attributes:
        errors: Those of its yield.
        stated: Whether the user stated them. If not, they are ordinary ones.
        wanted_yield: What the design aims at; 0 for a part that need only pass as drawn.
        tuning_errors: Those of tuning for margin. They are never zero, since they also weigh one
            limit's margin against another's.
        sigma_um: The standard deviation, if the user gave that in place of a tolerance.
    """

    errors: ManufacturingErrors
    stated: bool
    wanted_yield: float
    tuning_errors: ManufacturingErrors
    sigma_um: float | None = None


def written_ahead(solids: Solids, folder: Path) -> bool:
    """Put the files that another process has made into the folder, and say whether there were any."""
    files = solids() or {}
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return bool(files)


class Technology(ABC):
    """A way of making parts. It knows nothing of the kind of part."""

    files: tuple[str, ...]
    """The names that `write` may use, beside cavity.step and outline.dxf."""

    screw_options: tuple[str, ...] = ()
    """The values of `tuning.screws` that it takes, the simplest first."""

    @abstractmethod
    def errors(self, spec: Spec, process: Process) -> ManufacturingErrors:
        """Those of `process`. If it has no `tolerance_um`, all that it leaves out are ordinary."""

    @abstractmethod
    def process_keys(self, errors: ManufacturingErrors) -> dict[str, float]:
        """The inverse of `errors`: the keys of [process] that state these."""

    @abstractmethod
    def inherent_errors(self, spec: Spec) -> dict[str, float]:
        """The fields of `ManufacturingErrors` that its stock and its fits set."""

    def with_inherent(self, spec: Spec, errors: ManufacturingErrors) -> ManufacturingErrors:
        """These errors and the inherent ones. A bare [response] and a perfect shop have none."""
        if not spec.is_judged_as_ordered or errors == ManufacturingErrors():
            return errors
        return replace(errors, **self.inherent_errors(spec))

    @abstractmethod
    def better_finishes(self, spec: Spec) -> Iterator[Keys]:
        """The changes to a spec that order walls of less loss, the cheapest first."""

    def better_stock(self, spec: Spec) -> Iterator[Keys]:
        """The changes that lessen its inherent errors, the cheapest first."""
        return iter(())

    def manufacture(self, spec: Spec) -> Manufacture:
        """What the spec's [process] states, with ordinary errors for what it does not."""
        process = spec.process or Process()
        stated = process.tolerance_um is not None
        errors, ordinary = (
            self.with_inherent(spec, self.errors(spec, each)) for each in (process, Process())
        )
        if process.asks_for_margin and errors != ManufacturingErrors():
            return Manufacture(errors, stated, process.wanted_yield or USUAL_YIELD, errors)
        return Manufacture(errors, stated, 0.0, ordinary)

    def launching(self, spec: Spec, progress: Progress) -> AbstractContextManager[Launching]:
        """Starts the design of the transition to the connectors, if parts have one."""
        return nullcontext(Launching())

    @abstractmethod
    def hardware(
        self, spec: Spec, structure: Any, launch: Launch | None
    ) -> tuple[Hardware, Launch | None]:
        """What is built around the field region, and the launch as it is drawn there.

        Raises `SpecError` if the structure cannot be made.
        """

    @abstractmethod
    def bulk(self, spec: Spec, structure: Any, hardware: Any) -> Bulk:
        """The overall size and the mass of the part as it is ordered."""

    def conditions(self, spec: Spec) -> str:
        """The sentence of a verdict on the mode, the walls and the temperatures that it assumes."""
        low, high = (process := spec.process or Process()).temperature_c
        temperature = f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
        real = "" if spec.roughness_um else " (a real finish has more loss)"
        written = spec.requirements.all_stopbands if spec.requirements else ()
        ranges = [
            "{:g} to {:g}".format(*each.range_ghz) for each in written if each.is_for_all_modes
        ]
        modes = f", and for all modes from {' and '.join(ranges)} GHz" if ranges else ""
        return f"Judged for TE10{modes}, on {spec.finish}{real}, {temperature} °C{_heating_words(spec, process)}."

    def basis(self, structure: Structure, at_connectors: Launch | None) -> str:
        """Words on what was judged, where that is not simply the part."""
        return "with the screws at their design depth" if structure.screws else ""

    def warnings(
        self, spec: Spec, specification: Specification, hardware: Any, launch: Launch | None
    ) -> Iterator[str]:
        """What the shop should know, and what the solvers leave out."""
        guide = spec.guide()
        if spec.requirements and spec.requirements.multipactor_margin_db is not None:
            yield multipactor.caution(spec.finish.surface)
        ends = [
            end
            for r in specification.stopbands
            if r.range_ghz not in specification.all_modes_ghz
            for end in r.range_ghz
        ]
        if max(ends, default=0) > guide.second_cutoff_ghz:
            yield (
                f"above {guide.second_cutoff_ghz:.4g} GHz, rejection is for TE10 going in and all modes "
                'coming out; other modes may pass, as a bend or a misaligned flange excites them. modes = "all" judges those'
            )

    def order_warnings(
        self, spec: Spec, structure: Any, specification: Specification, response: skrf.Network
    ) -> Iterator[str]:
        """Warnings that take a further solve, and so are found only for the part that is kept."""
        return iter(())

    @abstractmethod
    def write_ahead(self, spec: Spec, structure: Any, folder: Path) -> None:
        """Write those slow files that `write` can take from another process, if there are any."""

    @abstractmethod
    def write(
        self, spec: Spec, structure: Any, hardware: Any, folder: Path, solids: Solids
    ) -> dict[str, Any]:
        """Write the files that the part is made from, and return what the report says of them."""


def unsourced_warning(material: str | None, figures: tuple[str, ...]) -> Iterator[str]:
    """A warning if some figures of a material have no source."""
    if figures:
        yield f"these figures of {material} are recalled, and have no source: {', '.join(figures)}"


def _heating_words(spec: Spec, process: Process) -> str:
    if not (spec.requirements and (rise := spec.requirements.allowed_rise_k)):
        return ""
    where = "on a baseplate" if process.mounting in (None, BASEPLATE) else "in still air"
    transfer = f"{process.heat_transfer_w_per_m2_k:g} W/(m²·K)"
    return f", and up to {rise:g} K warmer from its own heat, {where} with {transfer}"
