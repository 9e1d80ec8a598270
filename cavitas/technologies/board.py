"""Substrate-integrated waveguide: rows of vias in a board, with microstrip tapers."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.sampling import merged
from cavitas.acceptance.specification import Specification
from cavitas.calibration.progress import Progress
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.background import in_background
from cavitas.core.band import Band
from cavitas.core.finish import FIELD_END_TOLERANCE, FOILS_UM
from cavitas.core.networks import frequencies_ghz
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.export.board.artwork import EDGE_CLEARANCE_MM, Artwork, board_warnings, draw_artwork
from cavitas.export.board.connectors import gap_warnings
from cavitas.export.board.dxf import write_board_dxf
from cavitas.export.board.fab_zip import write_fab_zip
from cavitas.export.board.gerber import FAB_FILES, write_fab_files
from cavitas.export.board.laminates import is_sold_with, stock_warnings
from cavitas.export.board.note import fab_note
from cavitas.export.board.order import BoardTolerances, Order
from cavitas.export.board.trl import trl_artwork
from cavitas.export.bulk import Bulk, board_bulk
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.layout import Layout
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec
from cavitas.spec.process import ORDINARY_DRILL_UM, ORDINARY_HOLE_UM, SIGMAS, Process
from cavitas.synthesis.from_response import band_of
from cavitas.technologies.launch import Launch, Launching, coarse_launch, design_launch
from cavitas.technologies.technology import (
    Keys,
    Solids,
    Technology,
    unsourced_warning,
    written_ahead,
)

ORDINARY_PERMITTIVITY = 0.013
"""The relative tolerance that makers of microwave laminates state, such as 3.00 ± 0.04."""

_USUAL_OVERSIZE_MM = 0.1
"""Board houses take a drill's size for that of the plated hole, and drill about this much larger."""

_MOST_RISE = 1.04
"""No such drill raises a band by a larger factor."""


class Etched(Technology):
    """A two-layer board. The limits of a data sheet hold at its connectors too."""

    files = ("fab.zip", *(f"gerber/{name}" for name in FAB_FILES))

    def errors(self, spec: Spec, process: Process) -> ManufacturingErrors:
        assert spec.siw is not None
        laminate, holes = spec.siw.laminate, process.tolerance_um
        drill, permittivity = 0.0, laminate.permittivity_tolerance
        if holes is None:
            holes, drill = ORDINARY_HOLE_UM, ORDINARY_DRILL_UM
            permittivity = permittivity or round(ORDINARY_PERMITTIVITY * laminate.permittivity, 2)
        if process.drill_tolerance_um is not None:
            drill = process.drill_tolerance_um
        if process.permittivity_tolerance is not None:
            permittivity = process.permittivity_tolerance
        tolerances = holes / 1e3, drill / 1e3, permittivity
        return ManufacturingErrors(0, *(each / SIGMAS for each in tolerances))

    def process_keys(self, errors: ManufacturingErrors) -> dict[str, float]:
        return {
            "tolerance_um": 1e3 * SIGMAS * errors.hole_mm,
            "drill_tolerance_um": 1e3 * SIGMAS * errors.drill_mm,
            "permittivity_tolerance": SIGMAS * errors.permittivity,
        }

    def inherent_errors(self, spec: Spec) -> dict[str, float]:
        assert spec.siw is not None
        unknown = spec.siw.unknown_roughness(spec.roughness_um)
        return {"foil_shift": FIELD_END_TOLERANCE * unknown / SIGMAS}

    def better_finishes(self, spec: Spec) -> Iterator[Keys]:
        assert spec.siw is not None
        for foil, roughness_um in FOILS_UM.items():
            if roughness_um < spec.roughness_um and is_sold_with(spec.siw, roughness_um):
                yield {"siw": {"foil": foil}, "process": {"roughness_um": None}}

    def better_stock(self, spec: Spec) -> Iterator[Keys]:
        return self.better_finishes(spec)

    @contextmanager
    def launching(self, spec: Spec, progress: Progress) -> Iterator[Launching]:
        """The tapers are solved beside the part. A data sheet is tuned with those of a coarse grid."""
        if not (sheet := spec.requirements):
            whole = partial(design_launch, spec.guide(), band_of(spec.needed_response))
            with in_background(whole, progress) as launch:
                yield Launching(final=cache(launch))
            return
        with ExitStack() as stack:

            @cache
            def started() -> tuple[Launch, Callable[[], Launch]]:
                band = Band.between(*sheet.span_ghz)
                coarse, refine = coarse_launch(spec.guide(), band, progress, np.inf)
                return coarse, cache(stack.enter_context(in_background(refine, progress)))

            yield Launching(lambda: started()[0], lambda: started()[1]())

    def hardware(
        self, spec: Spec, structure: Layout, launch: Launch | None
    ) -> tuple[Artwork, Launch]:
        assert launch is not None and spec.siw is not None
        oversize = spec.process.drill_oversize_mm if spec.process else None
        keys = self.process_keys(self.manufacture(spec).errors)
        tolerances = BoardTolerances(*(keys[name] for name in BoardTolerances._fields))
        order = Order(spec.siw, spec.finish, tolerances)
        artwork = draw_artwork(structure, launch.taper)
        artwork = replace(artwork, drill_oversize_mm=oversize, order=order)
        return artwork, launch.with_line(artwork.taper.line_length_mm, structure.guide)

    def bulk(self, spec: Spec, structure: Layout, hardware: Artwork) -> Bulk:
        return board_bulk(structure.guide, hardware)

    def basis(self, structure: Structure, at_connectors: Launch | None) -> str:
        if at_connectors is None:
            return "at the SIW ports, without the tapers"
        tapers = "" if at_connectors.runs else ", with tapers from closed forms"
        return f"at the SIW ports and at the connectors{tapers}"

    def warnings(
        self, spec: Spec, specification: Specification, hardware: Artwork, launch: Launch | None
    ) -> Iterator[str]:
        siw = spec.siw
        assert launch and siw
        yield from board_warnings(spec.guide(), specification.band.center_ghz)
        yield from (*launch.warnings, *hardware.drill_warnings)
        yield from stock_warnings(Order(siw, spec.finish))
        yield from gap_warnings(spec.guide(), specification.band.center_ghz, EDGE_CLEARANCE_MM)
        yield from super().warnings(spec, specification, hardware, launch)
        if ends := [end for each in specification.stopbands for end in each.range_ghz]:
            low, high = launch.known_ghz
            if not low <= min(ends) <= max(ends) <= high:
                yield f"outside {low:.4g} to {high:.4g} GHz the tapers are taken to be perfect"
            yield "what passes from taper to taper outside the vias is not modelled"
        if spec.requirements and spec.requirements.power_w:
            yield "power_w is judged for breakdown in air; the heating of the board is not modelled"
        if siw.substrate is None and any(spec.warming_k) and siw.permittivity_ppm is None:
            yield "the laminate is taken to drift like copper; give siw.permittivity_ppm and expansion_ppm"
        if spec.process:
            yield from unsourced_warning(siw.substrate, siw.laminate.unsourced)

    def order_warnings(
        self, spec: Spec, structure: Layout, specification: Specification, response: skrf.Network
    ) -> Iterator[str]:
        if not spec.process or spec.process.drill_oversize_mm is None:
            yield oversize_warning(structure, specification, response)

    def write_ahead(self, spec: Spec, structure: Layout, folder: Path) -> None:
        write_field_region(structure, folder / "cavity.step")

    def write(
        self, spec: Spec, structure: Layout, hardware: Artwork, folder: Path, solids: Solids
    ) -> dict[str, Any]:
        guide = structure.guide
        write_board_dxf(hardware, folder / "outline.dxf")
        write_fab_files(hardware, guide, folder / "gerber")
        write_fab_zip(hardware, guide, folder / "fab.zip")
        if spec.siw and spec.siw.trl:
            standards = trl_artwork(hardware, guide, spec.center_ghz)
            write_fab_zip(standards, guide, folder / "trl.zip", "trl")
        if not written_ahead(solids, folder):
            self.write_ahead(spec, structure, folder)
        return {"fab_note": fab_note(hardware, guide)}


def oversize_warning(layout: Layout, specification: Specification, response: skrf.Network) -> str:
    """What the usual board house does to this board, if its spec does not allow for that."""
    board, frequency = layout.guide.board, frequencies_ghz(response)
    assert board is not None
    drilled = board.drilled_with(board.via_diameter_mm + _USUAL_OVERSIZE_MM)
    higher = np.minimum(_MOST_RISE * frequency[::2], layout.guide.usable_ghz[1])
    band = specification.bands[0].frequency_ghz(np.linspace(-1, 1, 41))
    sweep = merged(frequency[::2], higher, band)
    oversized = replace(layout, guide=replace(layout.guide, board=drilled))
    s = PlanarFem().solve(oversized, sweep).network.s
    before = _center_ghz(frequency, response.s, specification)
    shift = 1e3 * (_center_ghz(sweep, s, specification) - before)
    match = {f.key: f.value for f in specification.sampled_figures(sweep, s)}[ReturnLoss.key]
    return (
        "most fabs read a drill's size as the finished hole, whatever the note says; drilled "
        f"{drilled.via_diameter_mm - board.via_diameter_mm:.2g} mm larger, this part moves by "
        f"{shift:+.0f} MHz and has {match:.1f} dB of return loss. Ask the fab, and set "
        "process.drill_oversize_mm"
    )


def _center_ghz(frequency_ghz: Reals, s: Complexes, specification: Specification) -> float:
    """Half way between the outermost 3 dB points of the first path."""
    power = np.abs(s[:, *(*specification.paths.through, (1, 0))[0]]) ** 2
    fine = np.linspace(frequency_ghz[0], frequency_ghz[-1], 20 * len(frequency_ghz))
    return float(fine[np.interp(fine, frequency_ghz, power) > power.max() / 2][[0, -1]].mean())
