"""The `cavitas` command. Each command imports what it needs, so that help is quick."""

import signal
import sys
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
) -> None:
    """Turn a spec into a tuned part, with its CNC files and a report."""
    spec = cavitas.load_spec(spec_file)
    from cavitas.export.cad import import_gmsh
    from cavitas.pipeline import mapped_start, verified
    from cavitas.report.design_folder import check_design_folder, verdict
    from cavitas.verification import check_verifiable

    check_design_folder(output, cavitas.synthesize(spec).ports, siw=spec.siw is not None)
    import_gmsh()
    if verify:
        check_verifiable(*mapped_start(spec))
    result = cavitas.design(spec, solver, progress=_say)
    failure = None
    if verify:
        try:
            result = verified(result, _say)
        except CavitasError as error:
            failure = SolverError(f"{error}\nthe part itself was written to {output}, unverified")
    cavitas.save_design(result, output)
    for warning in result.warnings:
        _say(f"warning: {warning}")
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
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE.sNp", help="The file to write.")
    ],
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
    network = cavitas.simulate(part, solver, start_ghz, stop_ghz, points, lossless, _say)
    cavitas.save_network(network, output)
    _say(f"Wrote {output}")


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
