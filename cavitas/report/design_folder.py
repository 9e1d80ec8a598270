"""The output folder of `design`."""

from dataclasses import asdict
from functools import partial
from itertools import zip_longest
from os import PathLike
from pathlib import Path
from typing import Any

from cavitas.acceptance.verdict import figures_json
from cavitas.core.errors import InputError
from cavitas.export.drawings import named_dimensions, write_dimensions
from cavitas.export.milling.hardware import HALVES
from cavitas.geometry.layout import Layout
from cavitas.geometry.own.shape import OwnShape
from cavitas.geometry.rework import DimensionChange, rework_sentence
from cavitas.geometry.stepped import SteppedGuide
from cavitas.io.folders import REPORT, check_folder, staged_folder, write_texts
from cavitas.pipeline.assessment.details import attempted
from cavitas.pipeline.designs import Design
from cavitas.pipeline.part import DESIGN_FILE
from cavitas.report.compliance.sheet import compliance_sheet
from cavitas.report.dimension_tables import dimension_tables
from cavitas.report.pages import versions, write_networks, write_report
from cavitas.report.plotter import Plotter, PlotterProcess, plot_here
from cavitas.report.response_files import write_responses
from cavitas.spec.waveguide import IRIS
from cavitas.technologies.registry import SIW, TECHNOLOGIES, technology_of

COMPLIANCE_FILE = "compliance.pdf"

_COMMON = (REPORT, "report.html", DESIGN_FILE, "dimensions.csv", "cavity.step", "outline.dxf")


def check_design_folder(
    folder: Path, ports: int, siw: bool = False, coupling: str = IRIS, in_halves: bool = False
) -> None:
    """Raise `InputError` now if `save_design` would have to refuse this folder later."""
    networks = ["circuit", "response", "openems", *(["connectors"] if siw else [])]
    own = TECHNOLOGIES[SIW if siw else coupling].files
    sweeps = (f"{name}.s{ports}p" for name in networks)
    halves = [f"{name}.step" for name in HALVES] * in_halves
    check_folder(folder, "design", [*_COMMON, COMPLIANCE_FILE, *own, *halves, *sweeps])


def save_design(design: Design, folder: str | PathLike[str], plotter: Plotter = plot_here) -> None:
    """Write every file of a design, or none; `load_part` has an example.

    Args:
        design: From `design`.
        folder: Made if need be. Only the files of an earlier design or circuit are replaced.
        plotter: What draws the report's plots; by default this process.

    Raises:
        InputError: The folder cannot be written, or someone else's file is in the way.
    """
    if not isinstance(design.part.layout, Layout | OwnShape | SteppedGuide):
        raise InputError(
            f"{folder}: only cavities, stepped guides and `geometry.shapes` can be stored; use `save_network` for its response"
        )
    images = plotter(design)
    part, check = design.part, design.verification
    layout, circuit = part.layout, part.circuit
    files = {"circuit": circuit.network(design.target.sweep_ghz())} if circuit else {}
    used, sizes = versions("ngsolve", "gmsh"), named_dimensions(layout)
    if check:
        files["openems"], used["openEMS"] = check.fdtd.network, check.version
    if design.solver_files:
        files.setdefault("openems", design.response)
    if design.launch:
        taper = asdict(design.launch.taper)
        sizes |= {f"taper_{key.removesuffix('_mm')}": size for key, size in taper.items()}
    with staged_folder(Path(folder), "design") as stage:
        bulk: dict[str, Any] = {"size_mm": None, "mass_g": None}
        for if_failed, step in (
            ("the size and the mass were not found", partial(_note_bulk, bulk)),
            (f"{COMPLIANCE_FILE} was not written", partial(_write_sheet, stage)),
        ):
            design = attempted(design, if_failed, step)
        solids = partial(plotter.solids, design) if isinstance(plotter, PlotterProcess) else dict
        made = technology_of(part.spec).write(part.spec, layout, design.housing, stage, solids)
        write_networks(stage, files)
        write_responses(design, stage)
        write_texts(stage / "openems", check.fdtd.files if check else design.solver_files)
        (stage / DESIGN_FILE).write_text(part.to_text(), encoding="utf-8")
        write_dimensions(sizes, stage / "dimensions.csv", design.changes)
        page = {
            "title": Path(part.spec.source).stem,
            "subtitle": f"{circuit or f'{len(layout.ports)} ports'}, {layout.guide}",
            "rework": rework_sentence(design.changes) if design.changes else "",
            "screws": screws_json(layout),
            "design": design,
            "dimensions": dimension_tables(sizes),
            "sections": section_rows(layout) if isinstance(layout, SteppedGuide) else (),
            "has_sheet": (stage / COMPLIANCE_FILE).exists(),
            "images": images(),
            **dict.fromkeys(("housing", "inserts", "fab_note")),
            **made,
        }
        data = {
            **design.verdict.to_json(),
            "unfinished": design.is_unfinished,
            **_built_json(design),
            "finish": _finish_json(design),
            **bulk,
            "solver_runs": design.solver_runs,
            "ports": [asdict(port) for port in layout.ports],
            "screws": screws_json(layout),
            **({"screws_in_3d": asdict(design.screw_check)} if design.screw_check else {}),
            **({"circuit": circuit.to_json()} if circuit else {"parameters": layout.dimensions}),
            **(
                {"changes": [_change_json(each) for each in design.changes]}
                if design.changes
                else {}
            ),
            **_paths_json(design),
            **({"combining": design.combining.to_json()} if design.combining else {}),
            **({"heating": asdict(design.heating)} if design.heating else {}),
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


def section_rows(part: SteppedGuide) -> list[tuple[str, list[float]]]:
    """The number of each section, with its width, its height and its length."""
    names = [f"{n + 1}{', side arm' * (n >= len(part.main))}" for n in range(len(part.sections))]
    return list(zip(names, part.sizes_mm.T.tolist(), strict=True))


def _paths_json(design: Design) -> dict[str, Any]:
    """The ideal level and phase of each path of a multiport, against which its balance is judged."""
    if not (paths := design.target.paths).balances:
        return {}
    ideal = [
        {
            "ports": [n + 1 for n in each.ports],
            "level_db": each.level_db,
            "phase_deg": each.phase_deg,
        }
        for each in paths.each
    ]
    return {"ideal_paths": ideal}


def _change_json(change: DimensionChange) -> dict[str, Any]:
    derived = {key: getattr(change, key) for key in ("change_mm", "removes_metal", "effect")}
    return asdict(change) | derived


def _note_bulk(bulk: dict[str, Any], design: Design) -> Design:
    bulk.update(size_mm=list(design.size_mm), mass_g=design.mass_g)
    return design


def _write_sheet(folder: Path, design: Design) -> Design:
    (folder / COMPLIANCE_FILE).write_bytes(compliance_sheet(design))
    return design


def _finish_json(design: Design) -> dict[str, Any]:
    """The walls as the solver had them, and those of the order."""
    finish, guide = design.part.spec.finish, design.part.layout.guide
    return {
        "roughness_um": guide.roughness_um,
        "conductivity_s_per_m": guide.conductivity_s_per_m,
        "metal": finish.metal,
        "plating": finish.plating,
        "plating_um": finish.plating_um,
        "foil": finish.foil,
        "ordered_metal": finish.ordered_metal,
        "ordered_roughness_um": finish.ordered_roughness_um,
        **({"permittivity": guide.permittivity} if guide.board else {}),
    }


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
        **({"forms": dict(design.forms)} if design.forms else {}),
        "not_built": list(design.not_built),
        "advice": list(design.advice),
        "remedies": [each.to_json() for each in design.remedies],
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
    bulky = ("network", "files", "record")
    runs = [{k: v for k, v in vars(run).items() if k not in bulky} for run in fdtd.runs]
    means = zip_longest(runs, fdtd.resonances_mhz)
    return {
        "grids": [{**run, "resonance_mhz": mean} for run, mean in means],
        "resonance_mhz": fdtd.resonance_mhz,
        "uncertainty_mhz": fdtd.uncertainty_mhz,
        "uncertainty": design.fdtd_uncertainty,
    }
