"""What the compliance sheet says, from top to bottom."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.verdict import Verdict
from cavitas.core.hints import capitalised
from cavitas.export.board.artwork import Artwork
from cavitas.export.milling.hardware import Housing
from cavitas.geometry.stepped import second_mode_ghz
from cavitas.geometry.structure import Port
from cavitas.pipeline.assessment.compliance import WORST_FRACTION, Compliance, at_20_c
from cavitas.pipeline.result import Design
from cavitas.report.compliance.graphs import GRAPH_MM, draw_row, graph_rows
from cavitas.report.compliance.outline import draw_outline, outline_height
from cavitas.report.compliance.paper import (
    BAD,
    GOOD,
    GREY,
    INK,
    LEFT,
    OPEN,
    RIGHT,
    SMALL,
    Cell,
    Column,
    Paper,
)

_SIMULATED = "All figures are simulated, not measured."
_COLORS = {"pass": GOOD, "at risk": OPEN, "not judged": OPEN, "fail": BAD}
_NONE = "–"


def compliance_sheet(design: Design) -> bytes:
    """The PDF."""
    # A file's name may hold bytes that are no text.
    name = Path(design.part.spec.source).stem.encode(errors="replace").decode()
    paper = Paper(name, f"{_SIMULATED} Compliance sheet by cavitas {version('cavitas')}.")
    rows = design.compliance or [Compliance(f) for f in design.figures if f.limit is not None]
    _head(paper, name, design, rows)
    _limits(paper, design, rows)
    _response(paper, design)
    _mechanical(paper, design)
    return paper.finish()


def _head(paper: Paper, name: str, design: Design, rows: Sequence[Compliance]) -> None:
    part, top = design.part, paper.level
    paper.text(LEFT, top - 3, "Compliance sheet", color=GREY, bold=True)
    paper.text(RIGHT, top - 3, _SIMULATED, align=1, bold=True)
    paper.text(LEFT, top - 12, name, 7, bold=True, max_mm=RIGHT - LEFT)
    paper.level -= 15
    bands = ", ".join(
        "{:.6g} to {:.6g}".format(*band.edges_ghz) for band in at_20_c(design.target).bands
    )
    kind, ports = part.spec.kind_name.replace("_", "-"), len(part.layout.ports)
    guide = "SIW" if part.spec.siw else part.layout.guide
    paper.paragraph(f"{kind.capitalize()}, {ports} ports, {bands} GHz, {guide}", color=GREY)
    words, color = _headline(design.verdict, rows)
    paper.box((LEFT, RIGHT), (paper.level - 8, paper.level), color)
    paper.text(
        LEFT + 2, paper.level - 5.3, words, 3.7, "#ffffff", bold=True, max_mm=RIGHT - LEFT - 4
    )
    paper.level -= 9.5
    paper.paragraph(str(design.verdict))


def _headline(verdict: Verdict, rows: Sequence[Compliance]) -> tuple[str, str]:
    """Green only if the spec is met, and nothing in the worst case speaks against that."""
    if verdict.missed:
        return "Spec missed: this part does not comply", BAD
    if not verdict.met:
        return "Spec not fully judged: compliance is not shown", OPEN
    if verdict.cautions:
        return "Spec met as drawn, but the part is not fit to order", OPEN
    if count := sum(row.status != "pass" for row in rows):
        limits = "1 limit has" if count == 1 else f"{count} limits have"
        return f"Spec met as drawn, but {limits} a negative margin in the worst case", OPEN
    if all(row.worst is None for row in rows):
        return "Spec met as drawn; the worst case is not known", OPEN
    return "Spec met, in the worst case too", GOOD


def _limits(paper: Paper, design: Design, rows: Sequence[Compliance]) -> None:
    (low, high), percent = design.part.spec.temperature_c, f"{100 * WORST_FRACTION:g} %"
    temperature = f"{low:g} °C" if low == high else f"{low:g} to {high:g} °C"
    titles = (
        ("Quantity", "", 52),
        ("Limit", "", 22),
        ("Nominal", "20 °C", 17),
        ("As drawn", temperature, 19),
        ("Worst case", f"{percent} of parts", 20),
        ("Margin", "worst case", 16),
        ("Parts", "that meet it", 16),
        ("Result", "", 16),
    )
    columns = [
        Column(Cell(title, remark, bold=True), width, float(number > 0))
        for number, (title, remark, width) in enumerate(titles)
    ]
    listed = {row.figure.key for row in rows}
    left = [
        [Cell(capitalised(each.label), each.reason), *[Cell(_NONE)] * 6, _result("not judged")]
        for each in design.not_judged
        if each.key not in listed
    ]
    paper.heading("Limits")
    paper.table(columns, [*map(_cells, rows), *left])
    notes = ["Nominal and as drawn: with no errors of manufacture."]
    if built := design.built:
        errors = (
            f"σ = {built.sigma_um:g} µm"
            if built.sigma_um
            else f"{built.shop} (three standard deviations)"
        )
        notes.append(
            f"Worst case: the value that {percent} of {built.samples} simulated parts meet at "
            f"{temperature}, each limit taken alone, with normal errors of {errors}"
            f"{', once their screws are set' if built.tuned else ''}. "
            "The yield counts the parts that meet all limits at once."
        )
    notes.append(
        "A limit without a worst case has the margin of the part as drawn. AT RISK: met as drawn, "
        f"but not in the worst case. FAIL: missed as drawn. Solver: {design.judged_by}."
    )
    if len(design.target.paths.through) > len(design.target.bands):
        notes.append("Loss and rejection over a range are counted from each path's ideal split.")
    paper.paragraph(" ".join(notes), SMALL, GREY)
    if unlimited := [str(each) for each in design.figures if each.limit is None]:
        paper.paragraph(f"As drawn, with no limit: {'; '.join(unlimited)}.", SMALL, GREY)


def _cells(row: Compliance) -> list[Cell]:
    figure, status = row.figure, row.status
    digits = _digits(figure)
    if status in ("fail", "at risk") and 0 < -row.margin < 10**-digits:
        # A miss must not be rounded away.
        digits = math.ceil(-math.log10(-row.margin))
    values = (row.nominal, figure.value, row.worst)
    color = INK if status == "pass" else _COLORS[status]
    # Rounded down, so that only all parts are 100 %.
    meeting = _NONE if row.meeting is None else f"{math.floor(1e3 * row.meeting + 1e-6) / 10:g} %"
    return [
        Cell(capitalised(figure.label), "; ".join(filter(None, (row.where, figure.not_judged)))),
        Cell(f"{figure.limit:g} {figure.unit} {'min' if figure.floor else 'max'}"),
        *(Cell(_NONE if each is None else f"{each:z.{digits}f}") for each in values),
        Cell(f"{row.margin:+z.{digits}f}", color=color, bold=status != "pass"),
        Cell(meeting),
        _result(status),
    ]


def _digits(figure: Figure) -> int:
    """The decimals that show a value to about a hundredth of its limit, and two at least in dB."""
    limit = abs(figure.limit or 1)
    return 3 if limit < 1 else 0 if limit >= 1000 else 2


def _result(status: str) -> Cell:
    return Cell(status.upper(), color=_COLORS[status], bold=True)


def _response(paper: Paper, design: Design) -> None:
    network, planes = design.whole_response or design.response, ""
    if design.launch:
        planes = ", at the SIW ports"
        if design.part.launch:
            network, planes = design.whole_at_connectors or network, ", at the board's edge"
    paper.heading("Simulated response", GRAPH_MM + 6)
    words = f"As drawn, at 20 °C{planes}. The curves must keep out of the red regions, and pass under any triangles."
    if network.f[-1] / 1e9 > (second := second_mode_ghz(design.part.layout)):
        words += f" Above {second:.4g} GHz, TE10 goes in, and the power of all modes that come out is shown."
        words += " In a stop band for all modes, the worst one goes in." * bool(
            design.target.all_modes_ghz
        )
    paper.paragraph(words, SMALL, GREY)
    for row in graph_rows(network, at_20_c(design.target)):
        draw_row(paper, row)


def _mechanical(paper: Paper, design: Design) -> None:
    bulk, housing = design.bulk, design.housing
    ports = housing.edges if isinstance(housing, Artwork) else design.part.layout.ports
    paper.heading("Outline, in mm", outline_height(bulk))
    draw_outline(paper, bulk, ports)
    facts = [
        ("Size", "{:.1f} × {:.1f} × {:.1f} mm".format(*bulk.size_mm)),
        ("Mass", f"{bulk.mass_text}, computed for {bulk.counted}"),
        *_finish(design),
    ]
    columns = [Column(Cell(""), 32), Column(Cell(""), RIGHT - LEFT - 32)]
    paper.table(columns, [[Cell(name, bold=True), Cell(words)] for name, words in facts])
    paper.heading("Ports")
    titles = {"Port": 12, "Line": 54, "Flange": 50, "Face": 18, "Centre x, y, z": 44}
    columns = [Column(Cell(title, bold=True), width) for title, width in titles.items()]
    rows = []
    for number, port in enumerate(ports, start=1):
        place = (own - low for own, low in zip(port.center_mm, bulk.bounds_mm[0], strict=True))
        center = ", ".join(f"{each:z.2f}" for each in place)
        cells = str(number), *_interface(design, number, port), _face(port), center
        rows.append([Cell(each) for each in cells])
    paper.table(columns, rows)
    paper.paragraph("Centres are in mm from the envelope's lowest corner.", SMALL, GREY)


def _finish(design: Design) -> Iterator[tuple[str, str]]:
    finish, guide = design.part.spec.finish, design.part.layout.guide
    if guide.board:
        laminate = guide.board.substrate or "A laminate"
        yield (
            "Board",
            f"{laminate}, {guide.height_mm:g} mm thick, with {guide.board.copper_um:g} µm of copper",
        )
    ordered = replace(finish, metal=finish.ordered_metal, roughness_um=finish.ordered_roughness_um)
    if ordered == finish:
        yield "Finish", f"{capitalised(str(finish))}; as ordered and as judged. Roughness is rms."
    else:
        yield "Finish as ordered", f"{capitalised(str(ordered))}. Roughness is rms."
        yield (
            "Finish as judged",
            f"{capitalised(str(finish))}. The part as ordered will have more loss than is stated here.",
        )


def _interface(design: Design, number: int, port: Port) -> tuple[str, str]:
    """The line at a port, and what is bolted to it."""
    guide, housing = (
        design.part.layout.port_guides[number - 1],
        design.housing,
    )
    if isinstance(housing, Artwork):
        line = f"50 ohm microstrip, {housing.taper.line_width_mm:g} mm wide"
        return line, "None; lands for an end-launch connector"
    line = ", ".join(filter(None, (guide.size, f"{port.width_mm:g} × {port.height_mm:g} mm")))
    is_plain = guide.flange is None
    if isinstance(housing, Housing):
        holes = (*housing.body_holes, *housing.lid_holes)
        is_plain = not any(hole.use.startswith(f"port {number} flange") for hole in holes)
    if is_plain or guide.flange is None:
        return line, "None; a plain face"
    return line, f"{guide.flange.name}, {guide.flange.screw.name} screws"


def _face(port: Port) -> str:
    axis = max(range(3), key=lambda each: abs(port.normal[each]))
    return f"{'+' if port.normal[axis] > 0 else '–'}{'xyz'[axis]}"
