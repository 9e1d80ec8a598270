"""The output folder of `tune`, and reading it for the next round."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict
from os import PathLike
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError

from cavitas.acceptance.verdict import figures_json
from cavitas.core.errors import InputError
from cavitas.io.folders import REPORT, staged_folder
from cavitas.io.text_files import read_text
from cavitas.measured.screw_advice import ScrewAdvice, TuningStep
from cavitas.pipeline.part import Part
from cavitas.plotting.charts import image_and_chart
from cavitas.plotting.responses import response_plot
from cavitas.report.measured_folders import (
    check_unit,
    findings_json,
    shown_with_limits,
    unit_title,
)
from cavitas.report.pages import versions, write_networks, write_report

_MAX_BYTES = 5_000_000

_MIN_TURNS = 0.005
"""Less than this is under 2°, which cannot be set by hand."""


def instructions(advice: ScrewAdvice) -> Iterator[tuple[str, str]]:
    """Each screw's name, with its adjustment in words."""
    for name, turns in advice.turns.items():
        direction = "in (clockwise)" if turns > 0 else "out (anticlockwise)"
        words = f"{abs(turns):.2f} turns {direction}, {360 * abs(turns):.0f}°"
        yield name, words if abs(turns) >= _MIN_TURNS else "leave it"


def next_step(advice: ScrewAdvice) -> str:
    """A sentence on the next step."""
    if advice.met:
        return "Lock the screws."
    if advice.beyond_screws:
        return f"No screw can mend this: {advice.beyond_screws}."
    if advice.expected_verdict is None:
        return "What was judged holds; measure the rest before turning anything."
    limited = (each for each in advice.expected_verdict.figures if each.limit is not None)
    return f"After these turns, expect {', '.join(map(str, limited))}."


def save_screw_advice(
    advice: ScrewAdvice, folder: str | PathLike[str], notes: tuple[str, ...] = ()
) -> None:
    """Write both reports, measured.sNp and expected.sNp; see `tune`.

    Args:
        advice: From `tune`.
        folder: Made if need be. Only the files of an earlier round or circuit are replaced.
        notes: More warnings for the page, such as those of the `Measurement`.
    """
    found, step, expected = advice.comparison, advice.step, advice.expected_verdict
    circuit, warnings = found.part.circuit, [*notes, *advice.warnings]
    networks = {"measured": found.measured}
    if advice.expected:
        networks["expected"] = advice.expected
    curves = {name: shown_with_limits(each, found.target) for name, each in networks.items()}
    curves["designed"] = found.simulated
    report = {
        **found.verdict.to_json(),
        **findings_json(found),
        **asdict(step),
        "design": _fingerprint(found.part),
        "beyond_screws": advice.beyond_screws or None,
        "expected_figures": figures_json(expected.figures) if expected else None,
        "diagnosis": [asdict(fault) for fault in found.faults],
        "diagnosis_residual": found.fault_residual,
        "circuit": circuit.to_json(),
        "warnings": warnings,
        "versions": versions("ngsolve"),
    }
    page = {
        "title": f"{unit_title(step.serial, 'Tuning')}, round {step.number}",
        "subtitle": str(circuit),
        "advice": advice,
        "next_step": next_step(advice),
        "instructions": list(instructions(advice)),
        "warnings": warnings,
        "images": image_and_chart("response", response_plot(curves, found.target)),
    }
    check_unit(Path(folder), step.serial)
    with staged_folder(Path(folder), "tune") as stage:
        write_networks(stage, networks)
        write_report(stage, "tune", report, page)


def load_tuning_step(folder: str | PathLike[str], part: Part) -> TuningStep:
    """Reopen what `save_screw_advice` wrote, for the next round; see `tune`.

    Args:
        folder: The folder of the previous round.
        part: The design, which must be the one that the round was for.
    """
    path = Path(folder) / REPORT if Path(folder).is_dir() else Path(folder)
    text = read_text(path, _MAX_BYTES)
    try:
        stored = json.loads(text)
        if (command := stored["command"]) != "tune":
            raise ValueError(f"it is from `cavitas {command!s:.20}`, not from `cavitas tune`")
        if stored["design"] != _fingerprint(part):
            raise ValueError("it is a round of another design")
        reader = TypeAdapter(tuple[TuningStep], config=ConfigDict(allow_inf_nan=False))
        return reader.validate_python((stored,))[0]
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc'][1:]))}: {fault['msg']}"
    except KeyError as error:
        cause = f"{error} is missing"
    except (ValueError, TypeError, RecursionError) as error:
        cause = str(error)
    raise InputError(f"{path}: cannot be opened: {cause[:300]}")


def _fingerprint(part: Part) -> str:
    text = json.dumps(dict(part.layout.dimensions), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
