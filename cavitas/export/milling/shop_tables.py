"""The tables of the shop drawing: parts, controlled dimensions and holes."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cavitas.core.flanges import Flange
from cavitas.core.stock import LENGTHS_MM, sold_length
from cavitas.core.threads import METRIC, Screw
from cavitas.export.milling.dowels import pin_description
from cavitas.export.milling.hardware import Housing
from cavitas.export.milling.holes import LID_SCREW, THREAD_FRACTION, TUNING_SCREW, Hole
from cavitas.export.milling.metals import is_plated
from cavitas.export.milling.order import Terms
from cavitas.export.milling.sections import pieces
from cavitas.export.milling.sheets import Table
from cavitas.export.milling.views import datums
from cavitas.geometry.drawing.shapes import draw, risers
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Box
from cavitas.geometry.screws import TIP_RADIUS
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure


def screw_length(passed_mm: float, tapped_mm: float) -> int:
    """The longest stock screw that passes through one piece and does not bottom in the other."""
    longest = passed_mm + THREAD_FRACTION * tapped_mm
    return max((each for each in LENGTHS_MM if each <= longest), default=LENGTHS_MM[0])


def screw_description(screw: Screw, length_mm: int) -> str:
    """That of a screw that holds two pieces together."""
    return f"{screw.external}, {length_mm} long, socket head, ISO 4762, stainless steel A2"


def flange_screw_description(flange: Flange) -> str:
    """That of a flange's screw, whose length depends on the mating flange."""
    into = THREAD_FRACTION * flange.depth_mm
    return f"{flange.screw.external}, for {flange.name}; at most {into:.1f} into the part"


def tuning_screw_description(terms: Terms, screw: Screw, length_mm: int) -> str:
    """That of a tuning screw, whose tip carries current like the walls."""
    tip = f"flat tip with R{TIP_RADIUS * screw.diameter_mm:.2g} edge"
    plated = ", plated like the walls" if is_plated(terms.walls) else ""
    return f"{screw.external}, {length_mm} long, brass set screw, {tip}{plated}"


def parts_table(rows: Iterable[tuple[int, str, str]]) -> Table:
    """From the count, name and description of each part. Those with a count of 0 are left out."""
    needed = (row for row in rows if row[0])
    cells = [(str(n), str(count), *row) for n, (count, *row) in enumerate(needed, start=1)]
    return Table("Parts list", {"Item": 10, "Count": 13, "Part": 27, "Description": 135}, cells)


def parts_list(terms: Terms, housing: Housing) -> Table:
    """The two pieces, and every screw, nut and pin."""
    layout, (x0, y0, x1, y1) = terms.layout, housing.stock.bounds
    plan = f"{x1 - x0:.1f} × {y1 - y0:.1f}"
    size = housing.screw.diameter_mm
    tapped = [h.length_mm for h in housing.body_holes if h.use == LID_SCREW]
    length = screw_length(housing.lid_mm, min(tapped, default=0))
    rows = [
        (
            1,
            piece.name.replace("_", " ").capitalize(),
            f"{terms.material}, {plan} × {np.ptp(piece.levels_mm):.1f}; {piece.name}.step",
        )
        for piece in pieces(layout, housing)
    ]
    rows += [
        (len(tapped), "Lid screw", screw_description(housing.screw, length)),
        (len(housing.dowels_mm), "Dowel pin", pin_description(size)),
    ]
    screws: Counter[str] = Counter()
    for number, guide in enumerate(layout.port_guides, start=1):
        if flange := guide.flange:
            uses = (hole.use for hole in (*housing.body_holes, *housing.lid_holes))
            screws[flange_screw_description(flange)] += list(uses).count(
                f"port {number} flange screw"
            )
    rows += [(count, "Flange screw", description) for description, count in screws.items()]
    for diameter in sorted({each.diameter_mm for each in layout.screws}):
        travels = [each.travel_mm for each in layout.screws if each.diameter_mm == diameter]
        screw, long = METRIC[diameter], sold_length(housing.lid_mm + max(travels) + 1.5 * diameter)
        rows.append((len(travels), "Tuning screw", tuning_screw_description(terms, screw, long)))
        if _nuts_fit(layout, housing):
            rows.append((len(travels), "Lock nut", f"{screw.internal}, ISO 4035"))
    if layout.screws and not _nuts_fit(layout, housing):
        description = "Lacquer for the tuning screws, which stand too close for nuts"
        rows.append((1, "Thread lock", description))
    return parts_table(rows)


def _nuts_fit(layout: Structure, housing: Housing) -> bool:
    heads = [
        ([c.at(layout.dimensions) for c in s.center], METRIC[s.diameter_mm].nut_mm)
        for s in layout.screws
    ]
    heads += [([*at], housing.screw.head_mm) for at in housing.screws_mm]
    return all(
        math.dist(here, there) > (own + other) / 2
        for n, (here, own) in enumerate(heads[: len(layout.screws)])
        for there, other in heads[n + 1 :]
    )


def dimension_tables(terms: Terms, tags: Mapping[Hole, str]) -> Iterator[Table]:
    """The position and size of every feature, and the settings of any tuning screws."""
    layout, origin = terms.layout, datums(terms.layout)
    if isinstance(layout, SteppedGuide):
        yield _section_table(terms, layout)
        return
    if not isinstance(layout, Layout):
        yield from _outline_tables(terms)
        return

    def row(name: str, ends: np.ndarray) -> list[str]:
        figures = [each for low, high in ends - origin[:, None] for each in (low, high, high - low)]
        return [name, *(f"{each:z.3f}" for each in figures), terms.tolerance]

    def ends(box: Box) -> np.ndarray:
        return np.array([layout.extent(span) for span in box])

    rows = [row(layout.region_name(each.node), ends(each.box)) for each in layout.cavities]
    for opening in layout.openings:
        name = opening.driver.removesuffix("_opening").replace("_", " ")
        rows.append(row(name, ends(layout.passage(opening))))
    bends = []
    for feed in layout.feeds:
        bend, name = layout.bent.get(feed.node), layout.region_name(feed.node)
        own = ends((bend.pocket(feed) if bend else feed).box)
        if jog := feed.jog:
            root, past = feed.root.at(layout.dimensions), own.copy()
            own[feed.axis, int(feed.outward > 0)] = root + feed.outward * jog.start_mm
            past[feed.axis, int(feed.outward < 0)] = root + feed.outward * jog.end_mm
            past[1 - feed.axis] += jog.offset_mm
            rows += [row(f"{name}, before its bends", own), row(f"{name}, after them", past)]
            half = layout.guide.width_mm / 2
            radii = (f"R{jog.radius_mm + side:.3f}" for side in (-half, half))
            bends.append((name, *radii, f"{math.degrees(jog.angle):.3f}°", terms.tolerance))
        else:
            rows.append(row(name, own))
    sizes = {"x from": 19, "x to": 19, "x size": 19, "y from": 19, "y to": 19, "y size": 19}
    columns = {"Feature": 53, **sizes, "Tolerance": 18}
    yield Table("Controlled dimensions of the pocket", columns, rows)
    titles = ("Two tangent bends in", "Inner wall", "Outer wall", "Each turns", "Tolerance")
    yield Table("Controlled dimensions of the bends", dict.fromkeys(titles, 37), bends)

    rows, joint = [], layout.guide.height_mm
    for riser in risers(layout):
        names = [f"step {n}" for n in range(1, len(riser.milled))] if riser.is_bend else ["slot"]
        for name, step in zip([*names, "guide"], riser.milled, strict=True):
            levels = " to ".join(f"{round(z - joint, 3):zg}" for z in (step.bottom, step.top))
            rows.append(
                row(f"port {riser.port + 1} {name}, R{step.radius:g}, z {levels}", riser.ends(step))
            )
    where = "the ports in lid and floor" if layout.bends else "the lid"
    yield Table(f"Controlled dimensions of {where}", columns, rows)

    yield settings_table(layout, tags, "below A")


def _section_table(terms: Terms, part: SteppedGuide) -> Table:
    """Each section as a pocket in either half."""
    rows = []
    for number, (box, width) in enumerate(zip(part.boxes, part.sizes_mm[0], strict=True), start=1):
        ends = box.reshape(2, 2).T - datums(part)[:, None]
        figures = [each for low, high in ends for each in (low, high, high - low)]
        rows.append(
            (
                f"section {number}",
                *(f"{each:z.3f}" for each in (*figures, width / 2)),
                terms.tolerance,
            )
        )
    sizes = dict.fromkeys(("x from", "x to", "x size", "y from", "y to", "y size"), 19)
    columns = {"Feature": 30, **sizes, "Depth": 23, "Tolerance": 18}
    return Table("Controlled dimensions of the pocket in each half", columns, rows)


def _outline_tables(terms: Terms) -> Iterator[Table]:
    """For any shape: its named dimensions, and each wall from end to end."""
    named = [
        (name, f"{size:z.3f}", terms.tolerance) for name, size in terms.layout.dimensions.items()
    ]
    yield Table(
        "Controlled dimensions of the design", {"Name": 110, "Size": 45, "Tolerance": 30}, named
    )
    origin, rows = datums(terms.layout), []
    for number, loop in enumerate(draw(terms.layout).loops):
        for edge in loop:
            name = f"island {number}" if number else "wall"
            figures = [
                f"{each:z.3f}" for end in (edge.start, edge.end) for each in end.point - origin
            ]
            arc = ""
            if edge.center is not None:
                x, y = edge.center - origin
                arc = f"R{math.dist(edge.center, edge.start.point):.3f} about {x:z.3f}, {y:z.3f}"
            name = name if edge.port is None else f"port {edge.port + 1}"
            rows.append((name, *figures, arc, terms.tolerance))
    ends = dict.fromkeys(("x from", "y from", "x to", "y to"), 21)
    yield Table(
        "Controlled dimensions of the pocket",
        {"Feature": 25, **ends, "Arc": 58, "Tolerance": 18},
        rows,
    )


def settings_table(layout: Structure, tags: Mapping[Hole, str], where: str) -> Table:
    """How deep each tuning screw is set. `where` says what that is measured from."""
    holes = {hole.use: tag for hole, tag in tags.items()}
    settings = [
        (holes[f"{TUNING_SCREW} {s.name}"], s.name, METRIC[s.diameter_mm].external,
         f"{layout.dimensions[s.depth]:.3f}", f"{layout.dimensions[s.depth] / s.pitch_mm:.2f}", f"{s.travel_mm:g}")
        for s in layout.screws
    ]  # fmt: skip
    titles = (
        "Hole",
        "Screw",
        "Thread",
        f"Set its tip {where} by",
        "In turns",
        "Never deeper, in mm",
    )
    columns = dict(zip(titles, (14, 45, 26, 38, 26, 36), strict=True))
    return Table("Tuning screws, as they are set before the first measurement", columns, settings)


def hole_table(
    piece: str, holes: Iterable[Hole], origin: Sequence[float], tags: Mapping[Hole, str]
) -> Table:
    """The mouth, direction, size and use of each hole in a piece."""
    rows = []
    for hole in holes:
        direction = f"{'+' if hole.depth_mm[hole.axis] > 0 else '–'}{'xyz'[hole.axis]}"
        place = (f"{each:z.3f}" for each in np.subtract(hole.mouth_mm, origin))
        rows.append((tags[hole], *place, hole.within, direction, hole.callout, hole.use))
    titles = ("Hole", "x", "y", "z", "Within", "Along", "Size", "For")
    columns = dict(zip(titles, (11, 16, 16, 15, 13, 11, 66, 37), strict=True))
    return Table(f"Holes in {piece}", columns, rows)
