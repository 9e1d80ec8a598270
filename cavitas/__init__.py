"""Waveguide filters and filtering power combiners, from a short spec to CNC files.

    import cavitas

    result = cavitas.design(cavitas.load_spec("filter.toml"))
    cavitas.save_design(result, "out")

Names are loaded when they are first used, so importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cavitas.batch.runner import Outcome as Outcome
    from cavitas.batch.runner import run_batch as run_batch
    from cavitas.doctor import diagnose as diagnose
    from cavitas.errors import CavitasError as CavitasError
    from cavitas.errors import InputError as InputError
    from cavitas.errors import SolverError as SolverError
    from cavitas.examples import example_specs as example_specs
    from cavitas.examples import write_example as write_example
    from cavitas.geometry.layout import Layout as Layout
    from cavitas.measured.compare import Comparison as Comparison
    from cavitas.measured.compare import compare as compare
    from cavitas.measured.extract import Extraction as Extraction
    from cavitas.measured.extract import extract as extract
    from cavitas.measured.files import Bench as Bench
    from cavitas.measured.files import measure as measure
    from cavitas.measured.touchstone import Measurement as Measurement
    from cavitas.measured.touchstone import read_touchstone as read_touchstone
    from cavitas.networks import save_network as save_network
    from cavitas.part import Part as Part
    from cavitas.part import load_part as load_part
    from cavitas.part import load_response as load_response
    from cavitas.pipeline import Design as Design
    from cavitas.pipeline import VerificationError as VerificationError
    from cavitas.pipeline import design as design
    from cavitas.report.design_folder import save_design as save_design
    from cavitas.report.measured_folders import save_comparison as save_comparison
    from cavitas.report.measured_folders import save_extraction as save_extraction
    from cavitas.report.synth_folder import save_circuit as save_circuit
    from cavitas.report.tolerance_folder import save_tolerance as save_tolerance
    from cavitas.simulation import simulate as simulate
    from cavitas.spec import Spec as Spec
    from cavitas.spec import load_spec as load_spec
    from cavitas.spec import parse_spec as parse_spec
    from cavitas.synthesis.blocks import four_port as four_port
    from cavitas.synthesis.circuit import Band as Band
    from cavitas.synthesis.circuit import Circuit as Circuit
    from cavitas.synthesis.from_spec import synthesize as synthesize
    from cavitas.synthesis.prototype import Prototype as Prototype
    from cavitas.synthesis.prototype import smallest_order as smallest_order
    from cavitas.synthesis.sections import filter_circuit as filter_circuit
    from cavitas.synthesis.trees import divider as divider
    from cavitas.synthesis.trees import eight_port as eight_port
    from cavitas.tolerances import Tolerances as Tolerances
    from cavitas.tolerances import ToleranceStudy as ToleranceStudy
    from cavitas.tolerances import tolerance as tolerance

_MODULES = {
    "batch.runner": ("Outcome", "run_batch"),
    "doctor": ("diagnose",),
    "errors": ("CavitasError", "InputError", "SolverError"),
    "examples": ("example_specs", "write_example"),
    "geometry.layout": ("Layout",),
    "measured.compare": ("Comparison", "compare"),
    "measured.extract": ("Extraction", "extract"),
    "measured.files": ("Bench", "measure"),
    "measured.touchstone": ("Measurement", "read_touchstone"),
    "networks": ("save_network",),
    "part": ("Part", "load_part", "load_response"),
    "pipeline": ("Design", "VerificationError", "design"),
    "report.design_folder": ("save_design",),
    "report.measured_folders": ("save_comparison", "save_extraction"),
    "report.synth_folder": ("save_circuit",),
    "report.tolerance_folder": ("save_tolerance",),
    "simulation": ("simulate",),
    "spec": ("Spec", "load_spec", "parse_spec"),
    "synthesis.blocks": ("four_port",),
    "synthesis.circuit": ("Band", "Circuit"),
    "synthesis.from_spec": ("synthesize",),
    "synthesis.prototype": ("Prototype", "smallest_order"),
    "synthesis.sections": ("filter_circuit",),
    "synthesis.trees": ("divider", "eight_port"),
    "tolerances": ("ToleranceStudy", "Tolerances", "tolerance"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cavitas")
    if name not in _HOMES:
        raise AttributeError(f"module 'cavitas' has no attribute {name!r}")
    return getattr(import_module(f"cavitas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
