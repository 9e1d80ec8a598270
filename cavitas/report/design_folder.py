"""The output folder of `design`."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from cavitas.acceptance.verdict import figures_json
from cavitas.export.board.dxf import write_board_dxf
from cavitas.export.board.fab_zip import write_fab_zip
from cavitas.export.board.gerber import FAB_FILES, fab_note, write_fab_files
from cavitas.export.board.trl import trl_artwork
from cavitas.export.drawings import named_dimensions, write_dimensions
from cavitas.export.inserts.split_block import SplitBlock
from cavitas.export.inserts.split_block_files import SPLIT_BLOCK_FILES, write_split_block_files
from cavitas.export.inserts.tube import Tube
from cavitas.export.inserts.tube_files import TUBE_FILES, write_tube_files
from cavitas.export.milling.dxf import write_dxf
from cavitas.export.milling.hardware import Housing
from cavitas.export.milling.shop_drawing import write_drawing
from cavitas.export.milling.solids import pocket_of, write_solids
from cavitas.geometry.drawing.solid import write_field_region
from cavitas.geometry.layout import Layout
from cavitas.io.folders import REPORT, check_folder, staged_folder, write_texts
from cavitas.io.touchstone_writer import touchstone_text
from cavitas.pipeline.designs import Design
from cavitas.pipeline.part import DESIGN_FILE
from cavitas.report.pages import versions, write_report
from cavitas.report.plotter import Plotter, PlotterProcess, plot_here
from cavitas.spec.waveguide import IRIS, POST, SEPTUM

_COMMON = (REPORT, "report.html", DESIGN_FILE, "dimensions.csv", "cavity.step", "outline.dxf")
_METAL = {
    IRIS: ("cavity.msh", "body.step", "lid.step", "drawing.pdf"),
    POST: TUBE_FILES,
    SEPTUM: SPLIT_BLOCK_FILES,
}


def check_design_folder(folder: Path, ports: int, siw: bool = False, coupling: str = IRIS) -> None:
    """Raise `InputError` now if `save_design` would have to refuse this folder later."""
    networks = ["circuit", "response", "openems", *(["connectors"] if siw else [])]
    own = ["fab.zip", *(f"gerber/{name}" for name in FAB_FILES)] if siw else _METAL[coupling]
    check_folder(folder, "design", [*_COMMON, *own, *(f"{name}.s{ports}p" for name in networks)])


def verdict(design: Design) -> str:
    """One line on whether the spec is met, and on the yield."""
    found = design.verdict
    line = f"{found} This is the best part found." if found.missed else str(found)
    return f"{line} {design.built}." if design.built else line


def save_design(design: Design, folder: str | PathLike[str], plotter: Plotter = plot_here) -> None:
    """Write every file of a design, or none; `load_part` has an example.

    Args:
        design: From `design`.
        folder: Made if need be. Only the files of an earlier design or circuit are replaced.
        plotter: What draws the report's plots; by default this process.

    Raises:
        InputError: The folder cannot be written, or someone else's file is in the way.
    """
    images = plotter(design)
    part, check = design.part, design.verification
    layout, circuit = part.layout, part.circuit
    files = {"response": design.response, "circuit": circuit.network(design.target.sweep_ghz())}
    used, sizes = versions("ngsolve", "gmsh"), named_dimensions(layout)
    if check:
        files["openems"], used["openEMS"] = check.fdtd.network, check.version
    if design.solver_files:
        files.setdefault("openems", design.response)
    if design.launch and design.at_connectors:
        files["connectors"] = design.at_connectors
        sizes |= {
            f"taper_{k.removesuffix('_mm')}": v for k, v in asdict(design.launch.taper).items()
        }
    with staged_folder(Path(folder), "design") as stage:
        shop = _write_for_the_shop(design, stage, plotter)
        for name, network in files.items():
            (stage / f"{name}.s{circuit.ports}p").write_text(
                touchstone_text(network), encoding="utf-8"
            )
        write_texts(stage / "openems", check.fdtd.files if check else design.solver_files)
        (stage / DESIGN_FILE).write_text(part.to_text(), encoding="utf-8")
        write_dimensions(sizes, stage / "dimensions.csv")
        page = {
            "title": Path(part.spec.source).stem,
            "subtitle": f"{circuit}, {layout.guide}",
            "verdict": verdict(design),
            "design": design,
            "dimensions": sizes,
            "images": images(),
            **dict.fromkeys(("housing", "inserts", "screws", "fab_note")),
            **shop,
        }
        data = {
            **design.verdict.to_json(),
            **_built_json(design),
            "solver_runs": design.solver_runs,
            "ports": [asdict(port) for port in layout.ports],
            "screws": screws_json(layout),
            **({"screws_in_3d": asdict(design.screw_check)} if design.screw_check else {}),
            "circuit": circuit.to_json(),
            "fem_error": asdict(design.fem_error) if design.fem_error else None,
            "judged_by": design.judged_by,
            "openems": _verification_json(design),
            **({"judged_on": _grids_json(design)} if design.fdtd else {}),
            "connectors": _launch_json(design),
            "history": [
                {**asdict(step), "figures": {f.key: f.value for f in step.figures}}
                for step in design.history
            ],
            "warnings": list(design.warnings),
            "versions": used,
        }
        write_report(stage, "design", data, page)


def screws_json(layout: Layout) -> list[dict[str, Any]]:
    """The tuning screws, as report.json lists them."""
    return [
        {
            "name": screw.name,
            "center_mm": [round(place.at(layout.dimensions), 6) for place in screw.center],
            "diameter_mm": screw.diameter_mm,
            "depth_mm": layout.dimensions[screw.depth],
            "pitch_mm": screw.pitch_mm,
            "travel_mm": screw.travel_mm,
        }
        for screw in layout.screws
    ]


def _write_for_the_shop(design: Design, stage: Path, plotter: Plotter) -> dict[str, Any]:
    """Write the files that the part is made from, and return what the page says of them."""
    layout, making = design.part.layout, design.housing
    if isinstance(making, Housing):
        pocket = pocket_of(layout, design.part.spec)
        write_dxf(pocket, making, stage / "outline.dxf")
        write_drawing(layout, making, design.part.spec, stage / "drawing.pdf")
        if isinstance(plotter, PlotterProcess) and (solids := plotter.solids(design)):
            for name, content in solids.items():
                (stage / name).write_bytes(content)
        else:
            write_solids(layout, pocket, making, stage)
        return {"housing": making, "screws": screws_json(layout)}
    if isinstance(making, Tube):
        write_tube_files(layout, making, design.part.spec, stage)
        return {"inserts": making, "screws": screws_json(layout)}
    if isinstance(making, SplitBlock):
        write_split_block_files(layout, making, design.part.spec, stage)
        return {"inserts": making}
    write_board_dxf(making, stage / "outline.dxf")
    write_field_region(layout, stage / "cavity.step")
    write_fab_files(making, layout.guide, stage / "gerber")
    write_fab_zip(making, layout.guide, stage / "fab.zip")
    if (siw := design.part.spec.siw) and siw.trl:
        standards = trl_artwork(making, layout.guide, design.part.spec.center_ghz)
        write_fab_zip(standards, layout.guide, stage / "trl.zip", "trl")
    return {"fab_note": fab_note(making, layout.guide)}


def _built_json(design: Design) -> dict[str, Any]:
    if (built := design.built) is None:
        return {}

    def plain(item: Any) -> dict[str, Any]:
        return {key.rstrip("_"): value for key, value in asdict(item).items()}

    return {
        "yield": built.yield_,
        "built": {
            "tolerance": str(built.shop),
            "stated": built.stated,
            "samples": built.samples,
            "missing": dict(built.missing),
            "influences": [plain(each) for each in built.influences],
        },
        "candidates": [plain(each) for each in design.candidates],
        "advice": list(design.advice),
    }


def _launch_json(design: Design) -> dict[str, Any] | None:
    if design.launch is None:
        return None
    return {
        "taper": asdict(design.launch.taper),
        "taper_return_loss_db": design.launch.return_loss_db,
        "openems_runs": design.launch.runs,
        "figures": figures_json(design.connector_figures),
    }


def _verification_json(design: Design) -> dict[str, Any] | None:
    if (check := design.verification) is None:
        return None
    figures = figures_json(check.figures)
    return {"minus_fem": asdict(check.difference), "figures": figures, **_grids_json(design)}


def _grids_json(design: Design) -> dict[str, Any]:
    if (fdtd := design.grids) is None:
        return {}
    return {
        "grids": [
            {
                **{
                    key: value
                    for key, value in vars(run).items()
                    if key not in ("network", "files", "record")
                },
                "resonance_mhz": mean,
            }
            for run, mean in zip(fdtd.runs, fdtd.resonances_mhz, strict=True)
        ],
        "resonance_mhz": fdtd.resonance_mhz,
        "uncertainty_mhz": fdtd.uncertainty_mhz,
        "uncertainty": design.fdtd_uncertainty,
    }
