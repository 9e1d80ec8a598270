"""The Touchstone files of a designed part, with comments on what their rows and entries are."""

from collections.abc import Iterator
from pathlib import Path

import skrf

from cavitas.core.networks import frequencies_ghz
from cavitas.geometry.stepped import second_mode_ghz
from cavitas.io.touchstone_writer import touchstone_text
from cavitas.pipeline.part import NEAR_THE_BAND
from cavitas.pipeline.result import Design


def write_responses(design: Design, folder: Path) -> None:
    """Write response.sNp, and for a board connectors.sNp."""
    whole = design.whole_response or design.response
    _write(whole, list(_comments(design, whole)), folder / "response")
    if connected := design.whole_at_connectors:
        note = "The part with its tapers and lines, over the range in which those were solved."
        _write(connected, [note, *_comments(design, connected)], folder / "connectors")


def _write(network: skrf.Network, comments: list[str], stem: Path) -> None:
    head, option, rest = touchstone_text(network).partition("\n#")
    text = "".join([head, *(f"\n! {line}" for line in comments), option, rest])
    stem.with_suffix(f".s{network.nports}p").write_text(text, "utf-8")


def _comments(design: Design, network: skrf.Network) -> Iterator[str]:
    if len(design.whole_response or design.response) == len(design.response):
        return
    low, high = frequencies_ghz(design.response)[[0, -1]]
    yield f"{NEAR_THE_BAND} {low:.15g} to {high:.15g} GHz."
    yield "Steps are uneven. Stop bands have the values of the verdict, with the top of each spike."
    yield "Rows in neither that sweep nor a stop band are from a coarser model."
    guide, (first, last) = design.part.layout.guide, frequencies_ghz(network)[[0, -1]]
    if first < guide.cutoff_ghz:
        yield f"Below {guide.cutoff_ghz:.5g} GHz the ports are cut off, and their waves carry no power."
    if last > (second := second_mode_ghz(design.part.layout)):
        yield f"Above {second:.5g} GHz the ports carry several modes, and TE10 goes in."
        yield "Reflections there are those of TE10. Where TE20 propagates, each transmission is the"
        yield "root of the power in all modes that come out, in the worse direction, with no phase."
    for low, high in design.target.all_modes_ghz:
        yield f"From {low:.5g} to {high:.5g} GHz, the transmission is that of the worst mode that can go in."
