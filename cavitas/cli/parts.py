"""The commands that synthesise a circuit, solve a given part, and run a batch."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import cavitas
from cavitas.cli.common import Folder, OutputFile, SolverName, SpecFile, say, warn
from cavitas.cli.progress import show_figures, working
from cavitas.core.errors import InputError


def synth(spec_file: SpecFile, output: Folder) -> None:
    """Synthesise the circuit alone."""
    spec = cavitas.load_spec(spec_file)
    circuit = cavitas.synthesize(spec)
    from cavitas.report.synth_folder import write_circuit
    from cavitas.spec.usage import unused_keys

    verdict = write_circuit(spec, circuit, output)
    show_figures(verdict)
    warn(unused_keys(spec, "synth"))
    say(f"{verdict} See {output / 'report.html'}")
    raise Exit(0 if verdict.met else 1)


def simulate(
    source: Annotated[
        Path,
        Argument(
            metavar="SPEC|DIR", help="A spec with [dimensions] or [geometry], or a design folder."
        ),
    ],
    output: OutputFile,
    solver: SolverName = "fem",
    start_ghz: Annotated[float | None, Option(help="First frequency.")] = None,
    stop_ghz: Annotated[float | None, Option(help="Last frequency.")] = None,
    points: Annotated[int, Option(help="Number of frequencies.")] = 1001,
    lossless: Annotated[bool, Option("--lossless", help="No wall or dielectric loss.")] = False,
) -> None:
    """Solve given dimensions, and write their S-parameters."""
    stored = source.is_dir() or source.suffix == ".json"
    part: cavitas.Part | cavitas.Spec | cavitas.ShapeReading
    part = cavitas.load_part(source) if stored else cavitas.load_spec(source)
    from cavitas.io.folders import write_file
    from cavitas.io.touchstone_writer import SIGNATURE, check_touchstone_path, touchstone_text
    from cavitas.pipeline.studies.simulation import (
        checked_keys,
        overridden_keys,
        shape_of,
        walls_sentence,
    )

    unused = checked_keys(part, "simulate")
    if isinstance(part, cavitas.Spec) and part.geometry:
        check_touchstone_path(output, len(part.geometry.ports))
        part = cavitas.read_shape(part)
        _show(part, output.with_name(f"{output.stem}_shape.png"))
        unused += overridden_keys(part)
    check_touchstone_path(output, len(shape_of(part).ports))
    warn(unused)
    keep = output.with_name(f"{output.stem}_openems")
    with working("solving") as progress:
        found = cavitas.analyse(part, solver, start_ghz, stop_ghz, points, lossless, progress, keep)
    sentences = [walls_sentence(part, lossless), *[found.summary] * bool(found.mesh_error)]
    for sentence in sentences:
        say(sentence)
    if found.mesh_error:
        _draw(
            partial(cavitas.save_field, found),
            output.with_name(f"{output.stem}_field.png"),
            "its field",
        )
    # A Touchstone file is ASCII.
    comments = "".join(f"\n! {each}" for each in (*sentences, *unused))
    comments = comments.replace("µ", "u").replace("±", "+/-")
    write_file(
        output, touchstone_text(found.network).replace("\n#", f"{comments}\n#", 1), SIGNATURE
    )
    say(f"Wrote {output}")


def show(
    spec_file: SpecFile,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The PNG file to write.")
    ],
) -> None:
    """Draw a given part with its ports and parameters, and solve nothing."""
    spec = cavitas.load_spec(spec_file)
    from cavitas.pipeline.studies.simulation import shown_shape

    reading = shown_shape(spec)
    if reading.used:
        say(str(reading))
        cavitas.save_shape(reading, output)
        say(f"Drew it in {output}")
    warn(reading.warnings)
    if reading.fault:
        raise reading.fault


def _show(reading: "cavitas.ShapeReading", picture: Path) -> None:
    if reading.used:
        say(str(reading))
        _draw(partial(cavitas.save_shape, reading), picture, "it")
    warn(reading.warnings)


def _draw(save: Callable[[Path], None], picture: Path, what: str) -> None:
    try:
        save(picture)
        say(f"Drew {what} in {picture}")
    except InputError as error:
        warn([f"no picture of {what} is written: {error}"])


def batch(
    specs: Annotated[
        list[Path], Argument(metavar="SPEC...", help="Specs, each with or without a [sweep].")
    ],
    output: Folder,
    solver: SolverName = "fem",
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="An existing Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, Option(help="Local workers; by default one for each core.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="By default .cache in the output folder.")
    ] = None,
    wait_minutes: Annotated[
        float, Option(help="How long the scheduler may have no worker.")
    ] = 60.0,
) -> None:
    """Design or simulate many specs. Run it again to finish an interrupted batch."""
    own_process = True
    # Each job's line stays, above the bar.
    with working("running the jobs"):
        outcomes = cavitas.run_batch(
            specs, output, solver, scheduler, workers, cache, say, own_process, wait_minutes
        )
    counts = Counter(outcome.status for outcome in outcomes)
    met = counts.pop("met", 0)
    others = "".join(f", {count} {status}" for status, count in counts.items())
    say(f"{met} of {len(outcomes)} jobs met{others}. See {output / 'index.html'}")
    raise Exit(0 if met == len(outcomes) else 1)
