"""The commands that design and study parts."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import cavitas
from cavitas.cli.common import (
    DesignFolder,
    Folder,
    OutputFile,
    SolverName,
    SpecFile,
    say,
    warn,
)
from cavitas.cli.progress import show_figures, working
from cavitas.core.errors import InputError, SolverError
from cavitas.core.process import quick_imports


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
) -> None:
    """Turn a spec into a tuned part, with its CNC files and a report."""
    from cavitas.report.plotter import PlotterProcess, plotter_process

    with plotter_process() as plotter, working("designing") as progress:
        with quick_imports():
            spec = cavitas.load_spec(spec_file)
            from cavitas.calibration.progress import Judging
            from cavitas.geometry.drawing.cad import import_gmsh
            from cavitas.kinds.from_spec import port_count
            from cavitas.report.design_folder import check_design_folder, verdict

            import_gmsh()
        check_design_folder(output, port_count(spec), spec.siw is not None, spec.coupling)

        def watch(line: str) -> None:
            progress(line)
            if isinstance(line, Judging) and isinstance(plotter, PlotterProcess):
                plotter.start_solids(spec, line.layout)

        failure = None
        try:
            result = cavitas.design(spec, solver, verify, watch, yield_sigma_um)
        except cavitas.VerificationError as error:
            result = error.design
            failure = SolverError(f"{error}\nthe part itself was written to {output}, unverified")
        cavitas.save_design(result, output, plotter)
    show_figures(result.verdict)
    warn(result.warnings)
    for sentence in result.advice:
        say(sentence)
    say(f"{verdict(result)} See {output / 'report.html'}")
    if failure:
        raise failure
    raise typer.Exit(0 if result.met else 1)


def synth(spec_file: SpecFile, output: Folder) -> None:
    """Synthesise the circuit alone."""
    spec = cavitas.load_spec(spec_file)
    circuit = cavitas.synthesize(spec)
    from cavitas.report.synth_folder import write_circuit

    verdict = write_circuit(spec, circuit, output)
    show_figures(verdict)
    say(f"{verdict} See {output / 'report.html'}")
    raise typer.Exit(0 if verdict.met else 1)


def simulate(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SPEC|DIR", help="A spec with [dimensions] or [geometry], or a design folder."
        ),
    ],
    output: OutputFile,
    solver: SolverName = "fem",
    start_ghz: Annotated[float | None, typer.Option(help="First frequency.")] = None,
    stop_ghz: Annotated[float | None, typer.Option(help="Last frequency.")] = None,
    points: Annotated[int, typer.Option(help="Number of frequencies.")] = 1001,
    lossless: Annotated[
        bool, typer.Option("--lossless", help="No wall or dielectric loss.")
    ] = False,
) -> None:
    """Solve given dimensions, and write their S-parameters."""
    stored = source.is_dir() or source.suffix == ".json"
    part: cavitas.Part | cavitas.Spec | cavitas.ShapeReading
    part = cavitas.load_part(source) if stored else cavitas.load_spec(source)
    from cavitas.io.touchstone_writer import check_touchstone_path
    from cavitas.pipeline.simulation import shape_of

    if isinstance(part, cavitas.Spec) and part.geometry:
        check_touchstone_path(output, len(part.geometry.ports))
        part = cavitas.read_shape(part)
        _show(part, output.with_name(f"{output.stem}_shape.png"))
    check_touchstone_path(output, len(shape_of(part).ports))
    keep = output.with_name(f"{output.stem}_openems")
    with working("solving") as progress:
        network = cavitas.simulate(
            part, solver, start_ghz, stop_ghz, points, lossless, progress, keep
        )
    cavitas.save_network(network, output)
    say(f"Wrote {output}")


def _show(reading: "cavitas.ShapeReading", picture: Path) -> None:
    if reading.used:
        say(str(reading))
        try:
            cavitas.save_shape(reading, picture)
            say(f"Drew it in {picture}")
        except InputError as error:
            warn([f"no picture of it is written: {error}"])
    warn(reading.warnings)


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
    given = cavitas.Tolerances(
        sigma_um,
        drill_sigma_um,
        permittivity_sigma,
        samples,
        wanted_yield,
        expansion_ppm,
        permittivity_ppm,
        hole_sigma_um,
    )
    if context:
        usual = vars(cavitas.Tolerances.of(part.spec))
        sources = {name: context.get_parameter_source(name) for name in usual}
        untyped = [name for name, source in sources.items() if source and source.name == "DEFAULT"]
        given = replace(given, **{name: usual[name] for name in untyped})
    with working("building parts"):
        study = cavitas.tolerance(part, cavitas.load_response(folder, part), given)
    cavitas.save_tolerance(study, output)
    warn(f"the yield leaves out {each}" for each in study.not_judged)
    found = f"Yield {study.yield_:.1%} {study.basis}".rstrip()
    say(f"{found}; {study.sensitivities[0].name} matters most. See {output / 'report.html'}")


def batch(
    specs: Annotated[
        list[Path], typer.Argument(metavar="SPEC...", help="Specs, each with or without a [sweep].")
    ],
    output: Folder,
    solver: SolverName = "fem",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An existing Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local workers; by default one for each core.")
    ] = None,
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default .cache in the output folder.")
    ] = None,
    wait_minutes: Annotated[
        float, typer.Option(help="How long the scheduler may have no worker.")
    ] = 60.0,
) -> None:
    """Design or simulate many specs. Run it again to finish an interrupted batch."""
    # Each job's line stays, above the bar.
    with working("running the jobs"):
        outcomes = cavitas.run_batch(
            specs,
            output,
            solver,
            scheduler,
            workers,
            cache,
            say,
            own_process=True,
            wait_minutes=wait_minutes,
        )
    met = sum(outcome.status == "met" for outcome in outcomes)
    say(f"{met} of {len(outcomes)} jobs met. See {output / 'index.html'}")
    raise typer.Exit(0 if met == len(outcomes) else 1)
