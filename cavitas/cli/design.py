"""The commands that design a part and find its yield."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import cavitas
from cavitas.cli.common import (
    DesignFolder,
    Folder,
    SolverName,
    SpecFile,
    say,
    warn,
)
from cavitas.cli.progress import show_figures, working
from cavitas.core.errors import CavitasError, SolverError
from cavitas.core.interrupts import finishing_on_signal
from cavitas.core.process import quick_imports

if TYPE_CHECKING:
    from cavitas.geometry.structure import Structure


def design(
    spec_file: SpecFile,
    output: Folder,
    solver: SolverName = "fem",
    verify: Annotated[
        bool, typer.Option("--verify", help="Also solve the part with openEMS.")
    ] = False,
    yield_sigma_um: Annotated[
        float | None, typer.Option(help="Centre the part for this scatter.")
    ] = None,
    advice: Annotated[
        bool, typer.Option(help="If the spec is missed, try changes that would meet it.")
    ] = True,
) -> None:
    """Turn a spec into a tuned part, with its CNC files and a report."""
    from cavitas.report.plotter import PlotterProcess, plotter_process

    with plotter_process() as plotter, working("designing") as progress:
        with quick_imports():
            spec = cavitas.load_spec(spec_file)
            from cavitas.geometry.drawing.cad import import_gmsh
            from cavitas.kinds.from_spec import port_count
            from cavitas.report.design_folder import COMPLIANCE_FILE, check_design_folder

            import_gmsh()
        in_halves = bool(spec.geometry and spec.geometry.plane == "E")
        check_design_folder(output, port_count(spec), bool(spec.siw), spec.coupling, in_halves)

        def on_tuned(structure: "Structure") -> None:
            if isinstance(plotter, PlotterProcess):
                plotter.start_solids(spec, structure)

        def on_missed(best: "cavitas.Design") -> None:
            cavitas.save_design(best, output, plotter)
            progress(f"{best.verdict} It has been written; changes to the spec are tried next.")

        failure = None
        with finishing_on_signal() as stop:
            try:
                result = cavitas.design(
                    spec,
                    solver,
                    verify,
                    progress,
                    yield_sigma_um,
                    advice,
                    on_tuned,
                    on_missed,
                    stop,
                )
            except cavitas.VerificationError as error:
                result = error.design
                failure = SolverError(
                    f"{error}\nthe part itself was written to {output}, unverified"
                )
            except CavitasError:
                # An untuned start may fail where a tuned one would not, so that says nothing of the spec.
                if stop.is_set():
                    raise KeyboardInterrupt from None
                raise
            cavitas.save_design(result, output, plotter)
    show_figures(result.verdict)
    _say_dimensions(result)
    warn(result.warnings)
    if (sheet := output / COMPLIANCE_FILE).exists():
        say(f"The compliance sheet is {sheet}")
    else:
        warn([f"{COMPLIANCE_FILE} was not written; the report says why"])
    for sentence in result.advice:
        say(sentence)
    say(f"{result.verdict} See {output / 'report.html'}")
    if result.is_unfinished:
        raise KeyboardInterrupt
    if failure:
        raise failure
    raise typer.Exit(0 if result.met else 1)


def _say_dimensions(result: "cavitas.Design") -> None:
    """The form that was chosen, or what has become of the user's own dimensions or parameters."""
    from cavitas.geometry.rework import rework_sentence

    for form, outcome in result.forms:
        say(f"{form}: {outcome}")
    for each in (change for change in result.changes if change.change_mm):
        say(f"{each.name}: {each.before_mm:.3f} to {each.after_mm:.3f} mm; it {each.effect}")
    if result.changes:
        say(rework_sentence(result.changes))
    if tuned := result.part.layout.ranges:
        say(", ".join(f"{name} = {result.part.layout.dimensions[name]:.3f}" for name in tuned))


def tolerance(
    folder: DesignFolder,
    output: Folder,
    sigma_um: Annotated[float, typer.Option(help="The scatter of every dimension.")] = 5.0,
    samples: Annotated[int, typer.Option(help="Monte Carlo samples.")] = 10_000,
    drill_sigma_um: Annotated[float, typer.Option(help="SIW: the scatter of the drill.")] = 0.0,
    permittivity_sigma: Annotated[
        float, typer.Option(help="SIW: the scatter of the permittivity.")
    ] = 0.0,
    wanted_yield: Annotated[
        float, typer.Option(help="Find the tolerance that gives this yield.")
    ] = 0.9,
    expansion_ppm: Annotated[
        float | None, typer.Option(help="Per kelvin; by default the metal's.")
    ] = None,
    permittivity_ppm: Annotated[
        float, typer.Option(help="SIW: the permittivity's drift per kelvin.")
    ] = 0.0,
    hole_sigma_um: Annotated[
        float, typer.Option(help="SIW: the scatter of each hole's x and y.")
    ] = 0.0,
    context: typer.Context = None,  # type: ignore[assignment]
) -> None:
    """Find sensitivities, yield, thermal drift and power handling. [process] sets the defaults."""
    from cavitas.io.folders import REPORT, check_folder

    part = cavitas.load_part(folder)
    check_folder(output, "tolerance", [REPORT, "report.html"])
    sigmas = sigma_um, drill_sigma_um, permittivity_sigma
    drifts = expansion_ppm, permittivity_ppm
    given = cavitas.Tolerances(*sigmas, samples, wanted_yield, *drifts, hole_sigma_um)
    if context:
        usual = vars(cavitas.Tolerances.of(part.spec))
        sources = {name: context.get_parameter_source(name) for name in usual}
        untyped = [name for name, source in sources.items() if source and source.name == "DEFAULT"]
        given = replace(given, **{name: usual[name] for name in untyped})
    with working("sampling"):
        study = cavitas.tolerance(part, cavitas.load_response(folder, part), given)
    cavitas.save_tolerance(study, output)
    warn(f"the yield leaves out {each}" for each in study.not_judged)
    say(f"{study.line} {study.sensitivities[0].name} matters most. See {output / 'report.html'}")
