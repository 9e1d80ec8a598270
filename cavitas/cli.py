"""The `cavitas` command. Each command imports what it needs, so that help is quick."""

import re
import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

import cavitas
from cavitas.errors import CavitasError, InputError, SolverError

app = typer.Typer(
    help="Waveguide filters and filtering power combiners, from a short spec to CNC files.",
    epilog="Exit status: 0 spec met, 1 spec missed, 2 bad input, 3 solver missing or failed.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The spec, a TOML file.")]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.")]
SolverName = Annotated[
    str, typer.Option("--solver", metavar="fem|openems", help="The field solver.")
]


DesignFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder that `design` wrote.")
]
OutputFile = Annotated[
    Path, typer.Option("-o", "--output", metavar="FILE.sNp", help="The file to write.")
]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Touchstone files.")]
Standard = Annotated[Path | None, typer.Option(metavar="FILE", help="A raw TRL standard.")]
SwitchTerms = Annotated[
    tuple[Path, Path] | None,
    typer.Option(metavar="FWD REV", help="One-port files of the switch terms."),
]
OpenReflect = Annotated[
    bool, typer.Option("--open-reflect", help="The reflect is an open, not a short.")
]
PortMap = Annotated[
    list[str] | None,
    typer.Option(metavar="I,J", help="The part's ports in a file; once for each file."),
]
Loads = Annotated[
    list[str] | None,
    typer.Option(metavar="[PORT=]FILE", help="The load on an idle port, or on all."),
]
Options = Annotated[
    str | None, typer.Option(metavar="LINE", help='For a file with no option line: "Hz S RI R 50".')
]
Repeats = Annotated[
    str | None, typer.Option(metavar="first|last|mean", help="Which of several sweeps to take.")
]


def _bench(
    thru: Path | None,
    reflect: Path | None,
    line: Path | None,
    switch_terms: tuple[Path, Path] | None,
    open_reflect: bool,
    ports: list[str] | None,
    loads: list[str] | None,
    options: str | None,
    repeats: str | None,
) -> "cavitas.Bench":
    for text in ports or ():
        if not re.fullmatch(r"\d{1,3}([, -]\d{1,3})*", text):
            raise InputError(f"--ports: {text!r} is not a list of ports such as 1,3")
    port_map = [[int(number) for number in re.split("[, -]", text)] for text in ports or ()]
    named = [re.fullmatch(r"(?:(\d{1,3})=)?(.*)", text, re.DOTALL) for text in loads or ()]
    by_port = {int(found[1] or 0): found[2] for found in named if found}
    return cavitas.Bench(
        thru, reflect, line, switch_terms, open_reflect, port_map, by_port, options, repeats
    )


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        _say(f"warning: {note}")


def _say(line: str) -> None:
    print(line, flush=True)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        _say(f"cavitas {cavitas.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        _say(context.get_help())


@app.command()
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
    spec = cavitas.load_spec(spec_file)
    from cavitas.geometry.cad import import_gmsh
    from cavitas.pipeline import mapped_start, verified
    from cavitas.report.design_folder import check_design_folder, verdict
    from cavitas.verification import check_verifiable

    check_design_folder(output, cavitas.synthesize(spec).ports, siw=spec.siw is not None)
    import_gmsh()
    if verify:
        check_verifiable(*mapped_start(spec))
    result = cavitas.design(spec, solver, progress=_say, yield_sigma_um=yield_sigma_um)
    failure = None
    if verify:
        try:
            result = verified(result, _say)
        except CavitasError as error:
            failure = SolverError(f"{error}\nthe part itself was written to {output}, unverified")
    cavitas.save_design(result, output)
    _warn(result.warnings)
    _say(f"{verdict(result)} See {output / 'report.html'}")
    if failure:
        raise failure
    raise typer.Exit(0 if result.met else 1)


@app.command()
def synth(spec_file: SpecFile, output: Folder) -> None:
    """Synthesise the circuit alone."""
    spec = cavitas.load_spec(spec_file)
    met = cavitas.save_circuit(spec, cavitas.synthesize(spec), output)
    _say(f"{'Spec met' if met else 'Spec missed'} by the circuit. See {output / 'report.html'}")
    raise typer.Exit(0 if met else 1)


@app.command()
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
    part = cavitas.load_part(source) if stored else cavitas.load_spec(source)
    from cavitas.networks import check_touchstone_path
    from cavitas.simulation import shape_of

    check_touchstone_path(output, len(shape_of(part).ports))
    keep = output.with_name(f"{output.stem}_openems")
    network = cavitas.simulate(part, solver, start_ghz, stop_ghz, points, lossless, _say, keep)
    cavitas.save_network(network, output)
    _say(f"Wrote {output}")


@app.command()
def measure(
    files: Files,
    output: OutputFile,
    thru: Standard = None,
    reflect: Standard = None,
    line: Standard = None,
    switch_terms: SwitchTerms = None,
    open_reflect: OpenReflect = False,
    ports: PortMap = None,
    load: Loads = None,
    options: Options = None,
    repeats: Repeats = None,
) -> None:
    """Read, de-embed and assemble measurements, and write one clean Touchstone file."""
    bench = _bench(thru, reflect, line, switch_terms, open_reflect, ports, load, options, repeats)
    if output.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{output}: is one of the input files; choose another name")
    named = re.fullmatch(r"\.s(\d{1,2})p", output.suffix.lower())
    count = int(named[1]) if named and (len(files) > 1 or ports) else None
    found = cavitas.measure(files, bench, count)
    cavitas.save_network(found.network, output)
    _warn(found.warnings)
    _say(f"Wrote {output}")


@app.command()
def extract(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A filter's Touchstone file.")],
    output: Folder,
    order: Annotated[int, typer.Option(help="The number of resonators.")],
    center_ghz: Annotated[float, typer.Option(help="The centre of the band.")],
    bandwidth_mhz: Annotated[float, typer.Option(help="The width of the band.")],
    zeros: Annotated[int, typer.Option(help="The number of transmission zeros.")] = 0,
    options: Options = None,
    repeats: Repeats = None,
) -> None:
    """Find the coupling matrix, unloaded Qs and port phases of a filter."""
    from cavitas.report.measured_folders import extraction_verdict

    data = cavitas.read_touchstone(file, options, repeats)
    try:
        found = cavitas.extract(data.network, order, center_ghz, bandwidth_mhz, zeros)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    cavitas.save_extraction(found, data.network, output, file.name)
    _warn(data.warnings)
    _say(f"{extraction_verdict(found)} See {output / 'report.html'}")
    raise typer.Exit(0 if found.succeeded else 1)


@app.command()
def compare(
    folder: DesignFolder,
    files: Files,
    output: Folder,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A process value to fit, by its spec key."),
    ] = None,
    thru: Standard = None,
    reflect: Standard = None,
    line: Standard = None,
    switch_terms: SwitchTerms = None,
    open_reflect: OpenReflect = False,
    ports: PortMap = None,
    load: Loads = None,
    options: Options = None,
    repeats: Repeats = None,
) -> None:
    """Compare a measured part with its design, and say what is off."""
    from cavitas.output import REPORT, check_folder

    part = cavitas.load_part(folder)
    check_folder(
        output,
        "compare",
        [REPORT, "report.html", "corrected.toml", f"measured.s{part.circuit.ports}p"],
    )
    bench = _bench(thru, reflect, line, switch_terms, open_reflect, ports, load, options, repeats)
    data = cavitas.measure(files, bench, part.circuit.ports)
    found = cavitas.compare(
        part, cavitas.load_response(folder, part), data.network, fit or (), _say
    )
    cavitas.save_comparison(found, output, data.warnings)
    _say(", ".join(map(str, found.figures)))
    for fault in found.faults[:3]:
        _say(f"{fault.dimension}: {fault.error_um:+.1f} ± {fault.sigma_um:.1f} µm")
    for name, estimate in found.fit.items():
        _say(f"{name} = {estimate.value:.5g} ± {estimate.sigma:.2g}")
    _warn((*data.warnings, *found.warnings))
    _say(
        f"Spec {'met' if found.met else 'missed'} by the measured part. See {output / 'report.html'}"
    )
    raise typer.Exit(0 if found.met else 1)


@app.command()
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
) -> None:
    """Find sensitivities, yield, thermal drift and power handling."""
    from cavitas.output import REPORT, check_folder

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
    )
    study = cavitas.tolerance(part, cavitas.load_response(folder, part), given)
    cavitas.save_tolerance(study, output)
    _say(
        f"Yield {study.yield_:.1%}; {study.sensitivities[0].name} matters most. See {output / 'report.html'}"
    )


@app.command()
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
) -> None:
    """Design or simulate many specs. Run it again to finish an interrupted batch."""
    outcomes = cavitas.run_batch(specs, output, solver, scheduler, workers, cache, _say)
    met = sum(outcome.status == "met" for outcome in outcomes)
    _say(f"{met} of {len(outcomes)} jobs met. See {output / 'index.html'}")
    raise typer.Exit(0 if met == len(outcomes) else 1)


@app.command()
def init(
    case: Annotated[
        str | None, typer.Argument(help="The example; leave it out for a list.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="By default CASE.toml.")
    ] = None,
) -> None:
    """Write a commented example spec."""
    if case is None:
        for name, path in cavitas.example_specs().items():
            _say(f"{name:28}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    else:
        _say(f"Wrote {cavitas.write_example(case, output)}")


@app.command()
def doctor() -> None:
    """Report the solvers that were found, and how to get the rest."""
    findings = cavitas.diagnose()
    for tool in findings:
        _say(f"{tool.name} ({tool.purpose}): {'found' if tool.found else 'missing'}, {tool.detail}")
    raise typer.Exit(SolverError.exit_status * any(t.required and not t.found for t in findings))


def main() -> None:
    """Run a command, and turn what it raises into a line on standard error and an exit status."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="cavitas", standalone_mode=False) or 0
    except CavitasError as error:
        print(f"error: {error}", file=sys.stderr)
        status = error.exit_status
    except (KeyboardInterrupt, typer.Abort):
        status = 128 + signal.SIGINT
    except Exception as error:
        # Typer has changed its usage error's class between releases, but not this method.
        if usage := getattr(error, "format_message", None):
            print(f"error: {usage()} See `cavitas --help`.", file=sys.stderr)
            status = InputError.exit_status
        else:
            print(f"error: failed unexpectedly: {error!r}"[:500], file=sys.stderr)
            status = SolverError.exit_status
    if status == 128 + signal.SIGINT:
        print("interrupted", file=sys.stderr)
    sys.exit(status)
