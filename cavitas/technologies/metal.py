"""Metal waveguide: a milled body with a lid, a tube with posts, or a split block with a septum."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from cavitas.acceptance.specification import Specification
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.core.blocks import joint_screw
from cavitas.core.finish import CHROMATE, SUFFICIENT_SKIN_DEPTHS, usual_plating_um
from cavitas.core.fits import flange_offset_mm, joint_offset_mm
from cavitas.core.materials import METALS
from cavitas.core.stock import tube_tolerance_mm
from cavitas.export.bulk import Bulk, housing_bulk, split_block_bulk, tube_bulk
from cavitas.export.housings import Metalwork
from cavitas.export.inserts.split_block import SplitBlock, split_block
from cavitas.export.inserts.split_block_files import SPLIT_BLOCK_FILES, write_split_block_files
from cavitas.export.inserts.tube import Tube, drilled_tube
from cavitas.export.inserts.tube_files import TUBE_FILES, write_tube_files
from cavitas.export.milling.dxf import write_dxf
from cavitas.export.milling.hardware import (
    BODY_AND_LID,
    Housing,
    build_housing,
    check_cutter,
)
from cavitas.export.milling.shop_drawing import write_drawing
from cavitas.export.milling.solids import with_cutter_compensation, write_solids
from cavitas.geometry.layout import Layout
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec
from cavitas.spec.process import ORDINARY_UM, SIGMAS, Process
from cavitas.spec.stepped import is_stepped
from cavitas.technologies.launch import Launch
from cavitas.technologies.technology import (
    Keys,
    Solids,
    Technology,
    unsourced_warning,
    written_ahead,
)

_ROUGHNESS_COSTS = {2.0: 0, 1.0: 1, 0.5: 2, 0.25: 6, 0.125: 12}
_SILVER_COST = 3
"""Relative costs of each rms roughness, Ra 1.6 to 0.1 µm, and of plating. Down to Ra 0.4 µm takes
only a slower cut, which is cheaper than plating. Finer takes diamond tools or polishing, which is not."""


class Milled(Technology):
    """A pocket in a body, under a lid. The other metal parts differ only in hardware and files."""

    files: tuple[str, ...] = (
        "cavity.msh",
        "drawing.pdf",
        *(f"{name}.step" for name in BODY_AND_LID),
    )
    screw_options: tuple[str, ...] = ("cavities", "all")

    def errors(self, spec: Spec, process: Process) -> ManufacturingErrors:
        tolerance_um = ORDINARY_UM if process.tolerance_um is None else process.tolerance_um
        return ManufacturingErrors(tolerance_um / 1e3 / SIGMAS)

    def process_keys(self, errors: ManufacturingErrors) -> dict[str, float]:
        return {"tolerance_um": 1e3 * SIGMAS * errors.dimension_mm}

    def inherent_errors(self, spec: Spec) -> dict[str, float]:
        flange = spec.guide().flange
        tolerances = {"flange_mm": flange_offset_mm(flange) if flange else 0.0}
        return {name: each / SIGMAS for name, each in (tolerances | self._own_mm(spec)).items()}

    def _own_mm(self, spec: Spec) -> dict[str, float]:
        """The inherent tolerances beside the flanges'. A flat lid may lie anywhere."""
        if is_stepped(spec):
            return {"halves_mm": _joint_mm(spec)}
        return {"lid_mm": _joint_mm(spec)} if spec.topology.feed == "top_wall" else {}

    def better_finishes(self, spec: Spec) -> Iterator[Keys]:
        finish, usual_um = spec.finish, usual_plating_um("silver", spec.finish_ghz)
        finer = [each for each in _ROUGHNESS_COSTS if each < finish.roughness_um]
        surfaces: list[tuple[float, Keys]] = [
            (self._roughness_cost(each), {"process": {"roughness_um": each}}) for each in finer
        ]
        platings: list[tuple[float, Keys]] = []
        if finish.plating != "silver" or finish.plating_um < usual_um:
            silver = {"plating": "silver", "plating_um": None, "conductivity_s_per_m": None}
            platings.append((_SILVER_COST, {"waveguide": silver}))
        pairs = [(a + b, one | other) for (a, one), (b, other) in product(surfaces, platings)]
        for _, keys in sorted([*surfaces, *platings, *pairs], key=lambda each: each[0]):
            yield keys

    def _roughness_cost(self, roughness_um: float) -> float:
        return _ROUGHNESS_COSTS[roughness_um]

    def hardware(
        self, spec: Spec, structure: Layout, launch: Launch | None
    ) -> tuple[Metalwork, None]:
        check_cutter(structure)
        return build_housing(structure), None

    def bulk(self, spec: Spec, structure: Layout, hardware: Any) -> Bulk:
        return housing_bulk(structure, hardware, METALS[spec.finish.ordered_metal])

    def warnings(
        self, spec: Spec, specification: Specification, hardware: Metalwork, launch: Launch | None
    ) -> Iterator[str]:
        yield from hardware.notes
        yield from super().warnings(spec, specification, hardware, launch)
        if spec.tuning and specification.stopbands:
            yield "the screws are modelled as they act in the pass band, in the stop bands too"
        finish, frequency = spec.finish, spec.finish_ghz
        if spec.process:
            yield from unsourced_warning(finish.metal, finish.base.unsourced)
        depths = finish.skin_depths(frequency)
        if finish.plating not in (None, CHROMATE) and depths < SUFFICIENT_SKIN_DEPTHS:
            ratio = finish.surface.conductivity_s_per_m / finish.conductivity_s_per_m(frequency)
            magnetic = ", or more, since invar is magnetic" if finish.metal == "invar" else ""
            yield (
                f"{finish.plating_um:g} µm of {finish.plating} is {depths:.2g} skin depths, so the "
                f"base carries current too; the loss is {ratio**0.5:.2f} times that of a thick "
                f"plating{magnetic}"
            )

    def write_ahead(self, spec: Spec, structure: Layout, folder: Path) -> None:
        if isinstance(housing := self.hardware(spec, structure, None)[0], Housing):
            write_cad_files(spec, structure, housing, folder)

    def write(
        self, spec: Spec, structure: Layout, hardware: Any, folder: Path, solids: Solids
    ) -> dict[str, Any]:
        assert isinstance(hardware, Housing)
        write_drawing(structure, hardware, spec, folder / "drawing.pdf")
        if not written_ahead(solids, folder):
            write_cad_files(spec, structure, hardware, folder)
        return {"housing": hardware}


def write_cad_files(spec: Spec, structure: Structure, housing: Housing, folder: Path) -> None:
    """The outline and the solids of a milled part. Of the spec, they depend on [waveguide] alone."""
    pocket = with_cutter_compensation(structure, spec)
    write_dxf(pocket, housing, folder / "outline.dxf")
    write_solids(structure, pocket, housing, folder)


class Posts(Milled):
    """Rods through a drilled tube."""

    files, screw_options = TUBE_FILES, ("cavities",)

    def _own_mm(self, spec: Spec) -> dict[str, float]:
        is_stock = spec.waveguide and spec.waveguide.is_stock_tube
        return {"tube_width_mm": tube_tolerance_mm(spec.guide().width_mm)} if is_stock else {}

    def better_stock(self, spec: Spec) -> Iterator[Keys]:
        """A width that is written is one that was measured."""
        if self._own_mm(spec):
            yield {"waveguide": {"width_mm": spec.guide().width_mm}}

    def _roughness_cost(self, roughness_um: float) -> float:
        """A tube can only be polished, which costs more than plating it."""
        return _SILVER_COST + 1 + _ROUGHNESS_COSTS[roughness_um]

    def hardware(self, spec: Spec, structure: Layout, launch: Launch | None) -> tuple[Tube, None]:
        return drilled_tube(structure, spec.finish), None

    def bulk(self, spec: Spec, structure: Layout, hardware: Tube) -> Bulk:
        return tube_bulk(structure.guide, hardware, METALS[spec.finish.ordered_metal])

    def write(
        self, spec: Spec, structure: Layout, hardware: Tube, folder: Path, solids: Solids
    ) -> dict[str, Any]:
        write_tube_files(structure, hardware, spec, folder)
        return {"inserts": hardware}


class Septa(Milled):
    """An etched foil between two halves."""

    files, screw_options = SPLIT_BLOCK_FILES, ()

    def _own_mm(self, spec: Spec) -> dict[str, float]:
        return {"halves_mm": _joint_mm(spec)}

    def hardware(
        self, spec: Spec, structure: Layout, launch: Launch | None
    ) -> tuple[SplitBlock, None]:
        return split_block(structure), None

    def bulk(self, spec: Spec, structure: Layout, hardware: SplitBlock) -> Bulk:
        return split_block_bulk(structure.guide, hardware, METALS[spec.finish.ordered_metal])

    def write(
        self, spec: Spec, structure: Layout, hardware: SplitBlock, folder: Path, solids: Solids
    ) -> dict[str, Any]:
        write_split_block_files(structure, hardware, spec, folder)
        return {"inserts": hardware}


def _joint_mm(spec: Spec) -> float:
    return joint_offset_mm(joint_screw(spec.guide()).diameter_mm)
