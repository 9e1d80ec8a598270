"""The output folder of `synth`."""

from os import PathLike
from pathlib import Path

from cavitas.calibration.figures import Target
from cavitas.networks import touchstone_text
from cavitas.output import staged_folder
from cavitas.report.circuit_plots import coupling_diagram
from cavitas.report.images import data_uri
from cavitas.report.pages import circuit_caption, figures_json, versions, write_report
from cavitas.report.response_plots import response_plot
from cavitas.spec import Spec
from cavitas.synthesis.circuit import Circuit
from cavitas.topologies import limits


def save_circuit(spec: Spec, circuit: Circuit, folder: str | PathLike[str]) -> bool:
    """Write circuit.sNp and both reports. Returns whether the circuit meets the spec."""
    target = Target(circuit, limits(spec))
    network = circuit.network(circuit.band.sweep_ghz())
    figures = target.judge(network)
    met = all(figure.met for figure in figures)
    with staged_folder(Path(folder), "synth") as stage:
        (stage / f"circuit.s{circuit.ports}p").write_text(
            touchstone_text(network), encoding="utf-8"
        )
        page = {
            "title": Path(spec.source).stem,
            "subtitle": circuit_caption(circuit),
            "images": {
                "circuit": data_uri(coupling_diagram(circuit)),
                "response": data_uri(response_plot({"circuit": network}, target)),
            },
        }
        data = {
            "met": met,
            "figures": figures_json(figures),
            "solver_runs": 0,
            "circuit": circuit.to_json(),
            "versions": versions(),
        }
        write_report(stage, "synth", data, page)
    return met
