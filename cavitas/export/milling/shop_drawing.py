"""drawing.pdf: what a machinist needs beside the solids."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavitas.core.flanges import GAP_MM
from cavitas.core.threads import METRIC
from cavitas.export.milling.hardware import DOWEL, LID_SCREW, TUNING_SCREW, Housing
from cavitas.export.milling.holes import THREAD_SHARE, Hole
from cavitas.export.milling.joint import RELIEF_MM
from cavitas.export.milling.sections import Piece, pieces
from cavitas.export.milling.sheets import Sheets, Table
from cavitas.export.milling.views import datums, draw_piece, draw_port_face
from cavitas.geometry.drawing.shapes import risers
from cavitas.geometry.layout import Layout
from cavitas.geometry.regions import Box
from cavitas.geometry.screws import TIP_RADIUS
from cavitas.spec import Spec
from cavitas.spec.process import ORDINARY_UM

_SMOOTH_UM = 0.5
"""The rms roughness that is asked for where the spec gives none: a fine milled finish."""

_RA_OF_RQ = 0.8
"""For a surface with normal heights."""

_FLATNESS_UM = 10.0
"""About what the walls give under the screws, so that the lid closes on all of them."""

_LENGTHS_MM = (3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 22, 25, *range(30, 205, 5))
"""Those in which screws and pins are sold."""

_PURE_ALUMINIUM = "Aluminium 1050 or 1100"

_TAGS = {LID_SCREW: "S", DOWEL: "D", TUNING_SCREW: "T"}


@dataclass(frozen=True)
class _Order:
    """A part, with what its spec asks of the shop."""

    layout: Layout
    housing: Housing
    spec: Spec

    @property
    def tolerance_um(self) -> float:
        return (self.spec.process.tolerance_um if self.spec.process else None) or ORDINARY_UM

    @property
    def tolerance(self) -> str:
        return f"±{self.tolerance_um / 1e3:.{3 if self.tolerance_um % 1 == 0 else 4}f}"

    @property
    def material(self) -> str:
        stated = self.spec.waveguide
        if stated and stated.conductivity_s_per_m:
            return f"Any metal, or plating, of {stated.conductivity_s_per_m / 1e6:g} MS/m or more"
        name = (stated and stated.metal) or "aluminium"
        if name == "aluminium":
            return _PURE_ALUMINIUM
        return f"Aluminium {name}" if name[0].isdigit() else f"{name.capitalize()}, solid or plated"

    @property
    def finish(self) -> str:
        return f"Ra {_RA_OF_RQ * (self.spec.roughness_um or _SMOOTH_UM):.2g} µm"

    @property
    def flatness(self) -> str:
        return f"{min(_FLATNESS_UM, self.tolerance_um) / 1e3:g}"


def write_drawing(layout: Layout, housing: Housing, spec: Spec, path: Path) -> None:
    """Write the drawing: a sheet for the body, one for the lid, and tables."""
    order, (body, lid) = _Order(layout, housing, spec), pieces(layout, housing)
    block = {
        "Material": order.material,
        "Finish": f"{order.finish} in the pocket and on joint and port faces; else Ra 3.2",
        "Tolerance": f"{order.tolerance} on controlled dimensions; else ISO 2768-m",
        "Units": f"mm at 20 °C. {layout.guide}. Drawn by cavitas",
    }
    title = "".join(c if c.isprintable() else " " for c in Path(spec.source).stem)[:80]
    sheets, tags = Sheets(path, title, block), _tags([*body.holes, *lid.holes])
    for piece, notes in ((body, _body_notes(order)), (lid, _lid_notes(order))):
        draw_piece(sheets, layout, housing, piece, tags)
        sheets.notes("Notes", [*_common_notes(order), *notes])
    top = draw_port_face(sheets, layout.ports[0], housing, (body, lid))
    holes = [_hole_table(order, piece, tags) for piece in (body, lid)]
    sheets.tables("Tables", [_parts_list(order), *_dimension_tables(order), *holes], top)
    sheets.save()


def _tags(holes: list[Hole]) -> dict[Hole, str]:
    """Such as S3. Holes that one screw or pin passes have one tag."""
    counts: Counter[str] = Counter()
    tags: dict[Hole, str] = {}
    by_place: dict[tuple[float, ...], str] = {}
    for hole in holes:
        place = hole.mouth_mm[:2] if hole.is_upright else hole.mouth_mm
        if place not in by_place:
            letter = next((tag for use, tag in _TAGS.items() if hole.use.startswith(use)), "F")
            counts[letter] += 1
            by_place[place] = f"{letter}{counts[letter]}"
        tags[hole] = by_place[place]
    return tags


def _common_notes(order: _Order) -> Iterator[str]:
    yield (
        "Datum A is the joint face, B the face of port 1, and C the centre plane of its guide. "
        "x and y are from B and C, and z is from A. Both pieces are seen from above."
    )
    stated = order.spec.process and order.spec.process.tolerance_um
    yield (
        f"Controlled dimensions are those of the tables of that name. Each holds {order.tolerance}, "
        "as a size and from its datum." + ("" if stated else " The spec gives no tolerance.")
    )
    yield f"Flatness: {order.flatness} on A, and on each port face. Port faces are square to their guides within 0.2°."
    yield "Finish the port faces with the lid pinned and screwed on, so that no step is left."
    if order.material == _PURE_ALUMINIUM:
        yield "6061-T6 mills better, but has 18 % more loss than this part was judged with. Ask first."
    yield f"Inside corners of the outline may have R{GAP_MM:g}, but no more."
    yield "Do not anodise, paint or blast the pocket, A or the port faces. Sizes hold after any plating."


def _body_notes(order: _Order) -> Iterator[str]:
    guide, waveguide = order.layout.guide, order.spec.waveguide
    yield (
        f"The pocket is {guide.height_mm:.3f} {order.tolerance} deep, with upright walls. Its "
        f"upright inside corners have R{guide.cutter_radius_mm:g}, which is part of the tuning: "
        "use no other radius. Leave the corners at the floor sharp."
    )
    yield "Remove burrs, but do not break the edges of the pocket or of the irises."
    if waveguide and waveguide.cutter_offset_mm:
        yield (
            "These are the finished sizes. body.step and outline.dxf allow for a cutter that runs "
            f"{waveguide.cutter_offset_mm:+g} wide."
        )
    if order.housing.ears:
        yield (
            "The ears beside each port stand above A, so that no flange hole lies in the joint. "
            "Their shape is in body.step."
        )


def _lid_notes(order: _Order) -> Iterator[str]:
    if order.housing.relief:
        yield (
            f"Relieve the underside by {RELIEF_MM:g} where it is shaded, as in lid.step. The lid "
            "then bears on the walls, islands too. A may be convex within its flatness, but not hollow."
        )
    if order.housing.ears:
        yield "The recesses clear the body's ears, and must not touch them."
    if order.layout.screws:
        yield "Tap the holes T from A, and leave no burr and no chamfer there."
    yield "Tighten the screws from the middle outward."


def _length(least_mm: float) -> int:
    return next((each for each in _LENGTHS_MM if each >= least_mm), math.ceil(least_mm))


def _parts_list(order: _Order) -> Table:
    housing, layout = order.housing, order.layout
    x0, y0, x1, y1 = housing.stock.bounds
    plan, joint, size = (
        f"{x1 - x0:.1f} × {y1 - y0:.1f}",
        layout.guide.height_mm,
        housing.screw.diameter_mm,
    )
    high = housing.plate_mm + max([joint, *(ear.top_mm for ear in housing.ears)])
    tapped = [h.length_mm for h in housing.body_holes if h.use == LID_SCREW]
    longest = housing.lid_mm + THREAD_SHARE * min(tapped, default=0)
    length = max((each for each in _LENGTHS_MM if each <= longest), default=_LENGTHS_MM[0])
    rows = [
        (1, "Body", f"{order.material}, {plan} × {high:.1f}; body.step"),
        (1, "Lid", f"{order.material}, {plan} × {housing.lid_mm:.1f}; lid.step"),
        (len(tapped), "Lid screw", f"{housing.screw.name} × {length}, socket head, ISO 4762"),
        (len(housing.dowels_mm), "Dowel pin", f"Ø{size:g} m6 × {_length(3.5 * size)}, ISO 8734"),
    ]
    if flange := housing.flange:
        count = sum(
            h.use.endswith("flange screw") for h in (*housing.body_holes, *housing.lid_holes)
        )
        into = THREAD_SHARE * flange.depth_mm
        rows.append(
            (
                count,
                "Flange screw",
                f"{flange.screw.name}, for {flange.name}; at most {into:.1f} into the part",
            )
        )
    travels = {
        each.diameter_mm: each.travel_mm
        for each in sorted(layout.screws, key=lambda s: s.travel_mm)
    }
    for diameter, travel in sorted(travels.items()):
        screw, count = METRIC[diameter], sum(s.diameter_mm == diameter for s in layout.screws)
        long = _length(housing.lid_mm + travel + 1.5 * diameter)
        tip = f"flat tip with R{TIP_RADIUS * diameter:.2g} edge"
        rows.append(
            (
                count,
                "Tuning screw",
                f"{screw.name} × {screw.pitch_mm:g} × {long}, brass set screw, {tip}",
            )
        )
        if _nuts_fit(order):
            rows.append((count, "Lock nut", f"{screw.name}, ISO 4035"))
    if layout.screws and not _nuts_fit(order):
        rows.append(
            (1, "Thread lock", "Lacquer for the tuning screws, which stand too close for nuts")
        )
    cells = [
        (str(n), str(count), *row) for n, (count, *row) in enumerate((r for r in rows if r[0]), 1)
    ]
    return Table("Parts list", {"Item": 10, "Count": 13, "Part": 27, "Description": 135}, cells)


def _nuts_fit(order: _Order) -> bool:
    layout, housing = order.layout, order.housing
    things = [
        ([c.at(layout.dimensions) for c in s.center], METRIC[s.diameter_mm].nut_mm)
        for s in layout.screws
    ]
    things += [([*at], housing.screw.head_mm) for at in housing.screws_mm]
    return all(
        math.dist(here, there) > (own + other) / 2
        for n, (here, own) in enumerate(things[: len(layout.screws)])
        for there, other in things[n + 1 :]
    )


def _dimension_tables(order: _Order) -> Iterator[Table]:
    layout, origin = order.layout, datums(order.layout)

    def row(name: str, ends: np.ndarray) -> list[str]:
        figures = [each for low, high in ends - origin[:, None] for each in (low, high, high - low)]
        return [name, *(f"{each:z.3f}" for each in figures), order.tolerance]

    def ends(box: Box) -> np.ndarray:
        return np.array([layout.extent(span) for span in box])

    rows = [row(layout.region_name(each.node), ends(each.box)) for each in layout.cavities]
    rows += [
        row(o.driver.removesuffix("_opening").replace("_", " "), ends(layout.passage(o)))
        for o in layout.openings
    ]
    bends = []
    for feed in layout.feeds:
        own, name = ends(feed.box), layout.region_name(feed.node)
        if jog := feed.jog:
            root, past = feed.root.at(layout.dimensions), own.copy()
            own[feed.axis, int(feed.outward > 0)] = root + feed.outward * jog.start_mm
            past[feed.axis, int(feed.outward < 0)] = root + feed.outward * jog.end_mm
            past[1 - feed.axis] += jog.offset_mm
            rows += [row(f"{name}, before its bends", own), row(f"{name}, after them", past)]
            half = layout.guide.width_mm / 2
            radii = (f"R{jog.radius_mm + side:.3f}" for side in (-half, half))
            bends.append((name, *radii, f"{math.degrees(jog.angle):.3f}°", order.tolerance))
        else:
            rows.append(row(name, own))
    sizes = {"x from": 19, "x to": 19, "x size": 19, "y from": 19, "y to": 19, "y size": 19}
    columns = {"Feature": 53, **sizes, "Tolerance": 18}
    yield Table("Controlled dimensions of the pocket", columns, rows)
    titles = ("Two tangent bends in", "Inner wall", "Outer wall", "Each turns", "Tolerance")
    yield Table("Controlled dimensions of the bends", dict.fromkeys(titles, 37), bends)

    rows, joint = [], layout.guide.height_mm
    for riser in risers(layout):
        for name, step in zip(("slot", "guide"), riser.steps, strict=False):
            label = f"port {riser.port + 1} {name}, R{step.radius:g}, z {step.bottom - joint:g} to {round(step.top - joint, 3):g}"
            rows.append(row(label, riser.center[:, None] + np.outer(step.size, (-0.5, 0.5))))
    yield Table("Controlled dimensions of the lid", columns, rows)

    tags = _tags(list(order.housing.lid_holes))
    holes = {hole.use: tags[hole] for hole in order.housing.lid_holes}
    settings = [
        (holes[f"{TUNING_SCREW} {s.name}"], s.name, f"M{s.diameter_mm:g} × {s.pitch_mm:g}",
         f"{layout.dimensions[s.depth]:.3f}", f"{layout.dimensions[s.depth] / s.pitch_mm:.2f}", f"{s.travel_mm:g}")
        for s in layout.screws
    ]  # fmt: skip
    columns = {
        "Hole": 14,
        "Screw": 45,
        "Thread": 26,
        "Set its tip below A by": 38,
        "In turns": 26,
        "Never past": 36,
    }
    yield Table("Tuning screws, as they are set before the first measurement", columns, settings)


def _hole_table(order: _Order, piece: Piece, tags: dict[Hole, str]) -> Table:
    origin = [*datums(order.layout), order.layout.guide.height_mm]
    rows = []
    for hole in piece.holes:
        axis = int(np.abs(hole.depth_mm).argmax())
        way = f"{'+' if hole.depth_mm[axis] > 0 else '–'}{'xyz'[axis]}"
        place = (f"{each:z.3f}" for each in np.subtract(hole.mouth_mm, origin))
        within = "±0.02" if hole.use.endswith("pin") else "±0.05"
        rows.append((tags[hole], *place, within, way, hole.callout, hole.use))
    columns = {
        "Hole": 11,
        "x": 16,
        "y": 16,
        "z": 15,
        "Within": 13,
        "Along": 11,
        "Size": 66,
        "For": 37,
    }
    return Table(f"Holes in the {piece.name}", columns, rows)
