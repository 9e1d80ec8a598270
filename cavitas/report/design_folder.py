"""The output folder of `design`."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from cavitas.export.drawings import named_dimensions, write_dimensions, write_dxf
from cavitas.export.solids import write_solids
from cavitas.networks import touchstone_text
from cavitas.output import REPORT, check_folder, staged_folder
from cavitas.part import DESIGN_FILE
from cavitas.pipeline import Design
from cavitas.report.circuit_plots import coupling_diagram
from cavitas.report.images import data_uri
from cavitas.report.pages import circuit_caption, figures_json, versions, write_report
from cavitas.report.part_plots import field_plot, layout_plot
from cavitas.report.response_plots import convergence_plot, response_plot
from cavitas.verification import Verification

_FILES = (
    REPORT, "report.html", DESIGN_FILE, "dimensions.csv",
    "cavity.step", "cavity.msh", "body.step", "lid.step", "outline.dxf",
)  # fmt: skip


def check_design_folder(folder: Path, ports: int) -> None:
    """Raise `InputError` now if `save_design` would have to refuse this folder later."""
    networks = [f"{name}.s{ports}p" for name in ("circuit", "response", "openems")]
    check_folder(folder, "design", [*_FILES, *networks])


def verdict(design: Design) -> str:
    """One plain sentence on whether the spec is met."""
    missed = [
        f"{figure} (needs {figure.limit_text})" for figure in design.figures if not figure.met
    ]
    if missed:
        return f"Spec missed: {'; '.join(missed)}. This is the best part found."
    return "Spec met."


def save_design(design: Design, folder: str | PathLike[str]) -> None:
    """Write every file of a design, or none."""
    part, check = design.part, design.verification
    layout, circuit = part.layout, part.circuit
    ideal = circuit.network(circuit.band.sweep_ghz())
    files = {"response": design.response, "circuit": ideal}
    curves = {"part (FEM)": design.response, "circuit": ideal}
    used = versions("ngsolve", "gmsh")
    if check:
        files["openems"] = curves["openEMS, extrapolated"] = check.fdtd.network
        used["openEMS"] = check.version
    # A second, isolated input shows the other half of a multiport's behaviour.
    driven = (0, *[out for out, into in design.target.paths.isolated if into == 0][:1])
    with staged_folder(Path(folder), "design") as stage:
        for name, network in files.items():
            (stage / f"{name}.s{circuit.ports}p").write_text(
                touchstone_text(network), encoding="utf-8"
            )
        (stage / DESIGN_FILE).write_text(part.to_text(), encoding="utf-8")
        write_dimensions(layout, stage / "dimensions.csv")
        write_dxf(layout, design.housing, stage / "outline.dxf")
        write_solids(layout, design.housing, stage)
        guide = layout.guide.size or f"{layout.guide.width_mm:g} × {layout.guide.height_mm:g} mm"
        page = {
            "title": Path(part.spec.source).stem,
            "subtitle": f"{circuit_caption(circuit)}, {guide}",
            "verdict": verdict(design),
            "design": design,
            "dimensions": named_dimensions(layout),
            "images": {
                "response": data_uri(response_plot(curves, design.target)),
                "circuit": data_uri(coupling_diagram(circuit)),
                "layout": data_uri(layout_plot(layout, design.housing)),
                "field": data_uri(field_plot(layout, design.field, driven), raster=True),
                "convergence": data_uri(convergence_plot(design.history)),
            },
        }
        data = {
            "met": design.met,
            "figures": figures_json(design.figures),
            "solver_runs": design.solver_runs,
            "ports": [asdict(port) for port in layout.ports],
            "circuit": circuit.to_json(),
            "fem_error": asdict(design.fem_error),
            "openems": _verification_json(check) if check else None,
            "history": [
                {**asdict(step), "figures": {f.key: f.value for f in step.figures}}
                for step in design.history
            ],
            "warnings": list(design.warnings),
            "versions": used,
        }
        write_report(stage, "design", data, page)


def _verification_json(check: Verification) -> dict[str, Any]:
    return {
        "minus_fem": asdict(check.difference),
        "figures": figures_json(check.figures),
        "grids": [
            {
                **{key: value for key, value in vars(run).items() if key != "network"},
                "resonance_mhz": mean,
            }
            for run, mean in zip(check.fdtd.runs, check.fdtd.resonances_mhz, strict=True)
        ],
        "resonance_mhz": check.fdtd.resonance_mhz,
    }
