"""The commands for measured data."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import cavitas
from cavitas.cli.common import DesignFolder, Folder, OutputFile, say, warn
from cavitas.cli.progress import show_figures, working
from cavitas.core.errors import InputError
from cavitas.io.folders import REPORT, check_folder

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Touchstone, CSV, CITIfile or MDIF.")
]
Standard = Annotated[Path | None, Option(metavar="FILE", help="A raw TRL standard.")]
SwitchTerms = Annotated[
    tuple[Path, Path] | None, Option(metavar="FWD REV", help="One-port files of the switch terms.")
]
OpenReflect = Annotated[bool, Option("--open-reflect", help="The reflect is an open, not a short.")]
PortMap = Annotated[
    list[str] | None, Option(metavar="I,J", help="The part's ports in a file; once for each file.")
]
Loads = Annotated[
    list[str] | None, Option(metavar="[PORT=]FILE", help="The load on an idle port, or on all.")
]
Options = Annotated[
    str | None, Option(metavar="LINE", help='For a file with no option line: "GHz S DB R 50".')
]
Fit = Annotated[
    list[str] | None, Option(metavar="NAME", help="A process value to fit, by its spec key.")
]
Serial = Annotated[str, Option(metavar="TEXT", help="The serial number of the unit.")]
Repeats = Annotated[
    str | None, Option(metavar="first|last|mean", help="Which of several sweeps to take.")
]


def _bench(
    thru: Standard = None,
    reflect: Standard = None,
    line: Standard = None,
    switch_terms: SwitchTerms = None,
    open_reflect: OpenReflect = False,
    ports: PortMap = None,
    load: Loads = None,
    options: Options = None,
    repeats: Repeats = None,
) -> "cavitas.Bench":
    for text in ports or ():
        if not re.fullmatch(r"\d{1,3}([, -]\d{1,3})*", text):
            raise InputError(f"--ports: {text!r} is not a list of ports such as 1,3")
    port_map = [[int(number) for number in re.split("[, -]", text)] for text in ports or ()]
    named = [re.fullmatch(r"(?:(\d{1,3})=)?(.*)", text, re.DOTALL) for text in load or ()]
    by_port = {int(found[1] or 0): found[2] for found in named if found}
    return cavitas.Bench(
        thru, reflect, line, switch_terms, open_reflect, port_map, by_port, options, repeats
    )


def _with_bench_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_bench`, in place of its parameter `bench`."""
    shared = inspect.signature(_bench).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "bench"]
    signature = inspect.Signature(sorted([*own, *shared.values()], key=lambda each: each.kind))

    # The annotations are not copied, since Typer would evaluate them and so load the solvers.
    @wraps(command, assigned=("__module__", "__name__", "__doc__"))
    def run(*arguments: Any, **keywords: Any) -> None:
        given = signature.bind(*arguments, **keywords).arguments
        bench = _bench(**{name: given.pop(name) for name in shared if name in given})
        command(bench=bench, **given)

    run.__signature__ = signature  # type: ignore[attr-defined]
    return run


@_with_bench_options
def measure(bench: "cavitas.Bench", files: Files, output: OutputFile) -> None:
    """Read, de-embed and assemble measurements, and write one clean Touchstone file."""
    if output.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{output}: is one of the input files; choose another name")
    named = re.fullmatch(r"\.s(\d{1,2})p", output.suffix.lower())
    count = int(named[1]) if named and (len(files) > 1 or bench.port_map) else None
    found = _measured(files, bench, count)
    cavitas.save_network(found.network, output)
    warn(found.warnings)
    say(f"Wrote {output}")


def extract(
    file: Annotated[Path, Argument(metavar="FILE", help="A filter's sweep.")],
    output: Folder,
    order: Annotated[int | None, Option(help="Resonators; by default found.")] = None,
    center_ghz: Annotated[float | None, Option(help="By default found.")] = None,
    bandwidth_mhz: Annotated[float | None, Option(help="By default found.")] = None,
    zeros: Annotated[int, Option(help="The number of transmission zeros.")] = 0,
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
    warn(data.warnings)
    say(f"{extraction_verdict(found)} See {output / 'report.html'}")
    raise Exit(0 if found.succeeded else 1)


@_with_bench_options
def compare(
    bench: "cavitas.Bench",
    folder: DesignFolder,
    files: Files,
    output: Folder,
    fit: Fit = None,
    *,
    serial: Serial = "",
) -> None:
    """Compare a measured part with its design, and say what is off."""
    from cavitas.measured.serials import checked_serial
    from cavitas.report.measured_folders import check_unit
    from cavitas.spec.usage import unused_keys

    part = cavitas.load_part(folder)
    sweep = f"measured.s{len(part.layout.ports)}p"
    check_folder(output, "compare", [REPORT, "report.html", "corrected.toml", sweep])
    check_unit(output, checked_serial(serial))
    data = _measured(files, bench, len(part.layout.ports))
    with working("comparing") as progress:
        response = cavitas.load_response(folder, part, whole=True)
        found = cavitas.compare(part, response, data.network, fit or (), progress, serial)
    notes = (*data.warnings, *unused_keys(part.spec, "compare"))
    cavitas.save_comparison(found, output, notes)
    show_figures(found.verdict, ", ".join(map(str, found.figures)))
    _say_findings(found)
    for fault in found.faults[:3]:
        say(f"{fault.dimension}: {fault.error_um:+.1f} ± {fault.sigma_um:.1f} µm")
    for name, estimate in found.fit.items():
        say(f"{name} = {estimate.value:.5g} ± {estimate.sigma:.2g}")
    warn((*notes, *found.warnings))
    say(f"{found.verdict} See {output / 'report.html'}")
    raise Exit(0 if found.met else 1)


@_with_bench_options
def tune(
    bench: "cavitas.Bench",
    folder: DesignFolder,
    files: Files,
    output: Folder,
    after: Annotated[
        Path | None, Option(metavar="DIR", help="The last round, whose turns were made.")
    ] = None,
    *,
    serial: Serial = "",
) -> None:
    """From a measurement, say how far to turn each tuning screw."""
    from cavitas.report.tuning_folder import instructions, next_step
    from cavitas.spec.usage import unused_keys

    part = cavitas.load_part(folder)
    if not part.layout.screws:
        raise InputError(f"{folder}: has no tuning screws; design it with [tuning], or use compare")
    sweeps = (f"{name}.s{len(part.layout.ports)}p" for name in ("measured", "expected"))
    check_folder(output, "tune", [REPORT, "report.html", *sweeps])
    last = cavitas.load_tuning_step(after, part) if after else None
    data = _measured(files, bench, len(part.layout.ports))
    with working("tuning") as progress:
        response = cavitas.load_response(folder, part, whole=True)
        advice = cavitas.tune(part, response, data.network, last, progress, serial)
    notes = (*data.warnings, *unused_keys(part.spec, "tune"))
    cavitas.save_screw_advice(advice, output, notes)
    show_figures(advice.comparison.verdict, ", ".join(map(str, advice.comparison.figures)))
    _say_findings(advice.comparison)
    for name, words in instructions(advice) if advice.expected else ():
        say(f"{name}: {words}")
    warn((*notes, *advice.warnings))
    say(f"{advice.comparison.verdict} {next_step(advice)} See {output / 'report.html'}")
    raise Exit(0 if advice.met else 1)


def _say_findings(found: "cavitas.Comparison") -> None:
    for sentence in filter(None, (*map(str, found.band_shifts), found.likely_cause)):
        say(sentence)


def _measured(files: Files, bench: "cavitas.Bench", ports: int | None) -> "cavitas.Measurement":
    data = cavitas.measure(files, bench, ports)
    for place in data.placed:
        say(place)
    return data
