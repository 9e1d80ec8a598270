"""Where the vias of a layout go.

A via is pinned at each corner, junction and iris edge, and the rest are spread evenly between.
Few stretches of wall take a whole number of pitches within the fab's rules, so the pattern is
then eased: vias give way, most of all those in corners, where there is little field.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from cavitas.core.arrays import Integers, Reals
from cavitas.core.errors import SpecError
from cavitas.core.former_names import formerly
from cavitas.core.guide import Board
from cavitas.geometry.layout import Layout, Via, ViaPattern
from cavitas.geometry.regions import Feed, Variable

MAX_VIAS = 20_000

_MARGIN_MM = 0.003
_EDGE, _WALL, _CORNER = 0.02, 1.0, 3.0
_MOST_MISFIT, _FURTHER_MISFIT = 0.3, 0.05
"""In pitches: how far a via may be eased before the walls are counted anew, and further by a step."""

_STIFFNESS = 100.0


def realise(layout: Layout, since: Layout | None = None) -> Layout:
    """The layout as it would be made: on the 1 µm grid, and with its vias drilled if it has any.

    The number of vias in each wall is held for as long as it serves, since a change is a step
    in the response. After a short step `since` another layout, a pattern that was crowded already
    is held too, unless the step crowds it further.
    """
    layout, board = layout.rounded(), layout.guide.board
    if board is None:
        return layout
    held, most = layout.vias, _MOST_MISFIT
    if since and since.vias:
        before = _misfit(np.array(since.vias.drilled_mm), since.vias, since, board)
        most = max(most, before + _FURTHER_MISFIT)

    def patterns() -> Iterator[ViaPattern]:
        if held:
            yield held
            yield _new_pattern(layout, board, held.gaps)
        yield _new_pattern(layout, board, {})

    for pattern in patterns():
        if (points := _eased(pattern, layout, board)) is None:
            continue
        if pattern is not held or _misfit(points, pattern, layout, board) < most:
            drilled = tuple(map(tuple, (np.round(points, 3) + 0.0).tolist()))
            return replace(layout, vias=replace(pattern, drilled_mm=drilled))
    raise SpecError(
        f"siw.via_pitch_mm: vias cannot be placed {board.closest_mm:g} to {board.via_pitch_mm:g} "
        "mm apart in this layout; raise the pitch, or lower via_diameter_mm or min_web_mm"
    )


@formerly(knobs="variables")
def via_velocities(layout: Layout, variables: Sequence[Variable]) -> Reals:
    """The derivative of each via's place, as [via, axis, variable], with the easing taken in."""
    pattern, board = layout.vias, layout.guide.board
    assert pattern is not None and board is not None
    free = np.array([[v.x.gradient(variables), v.y.gradient(variables)] for v in pattern.vias])
    points = np.array(pattern.drilled_mm)
    pairs, linked = _pairs(points, pattern, 1.1 * board.closest_mm)
    apart = points[pairs[:, 1]] - points[pairs[:, 0]]
    length = np.linalg.norm(apart, axis=1)
    tight = length < board.closest_mm + 2 * _MARGIN_MM
    tight |= linked & (length > board.via_pitch_mm - 2 * _MARGIN_MM)
    if not tight.any() or not variables:
        return free
    rates = _stretch_rates(pairs[tight], apart[tight] / length[tight, None], len(points))
    yielding = sparse.diags_array(np.repeat([via.give for via in pattern.vias], 2)) @ rates.T
    system = rates @ yielding + 1e-6 * sparse.eye_array(rates.shape[0])
    flat = free.reshape(-1, len(variables))
    return (flat - yielding @ splu(system.tocsc()).solve(rates @ flat)).reshape(free.shape)


def _stretches(layout: Layout, board: Board) -> Iterator[tuple[int, Via, Via]]:
    """The centre line of every wall, less its openings: the axis across it, and its two ends."""
    half, radius = layout.guide.wall_mm / 2, board.via_diameter_mm / 2
    for region in layout.regions.values():
        for axis, high in ((0, False), (0, True), (1, False), (1, True)):
            level = region.box[axis][high] + (half if high else -half)
            ends = [
                (region.box[1 - axis][0] - half, _CORNER),
                (region.box[1 - axis][1] + half, _CORNER),
            ]
            if isinstance(region, Feed) and region.axis == axis and (region.outward > 0) == high:
                continue
            if isinstance(region, Feed) and region.axis != axis:
                # The port plane lies half way between two pairs of vias.
                ends[region.outward > 0] = (
                    region.plane - region.outward * board.via_pitch_mm / 2,
                    _EDGE,
                )
            here = [
                o for o in layout.openings if (o.axis, (o.high, o.low)[high]) == (axis, region.node)
            ]
            for opening in sorted(here, key=lambda each: layout.extent(each.span)):
                ends[-1:-1] = [(opening.span[0] - radius, _EDGE), (opening.span[1] + radius, _EDGE)]
            pins = [Via(at, level, give) if axis else Via(level, at, give) for at, give in ends]
            yield from ((axis, pins[n], pins[n + 1]) for n in range(0, len(pins), 2))


def _new_pattern(layout: Layout, board: Board, held: Mapping[str, int]) -> ViaPattern:
    stretches = list(_stretches(layout, board))
    pins = sorted((pin for _, *ends in stretches for pin in ends), key=lambda pin: pin.give)
    places = _places(pins, layout)
    # Pins too near for two holes share one; an iris edge keeps its place.
    vias: list[Via] = []
    kept: list[int] = []
    owners = []
    for number, pin in enumerate(pins):
        distances = np.linalg.norm(places[kept] - places[number], axis=1)
        if len(kept) and distances.min() < 0.55 * board.closest_mm:
            owners.append(int(distances.argmin()))
        else:
            owners.append(len(vias))
            vias.append(pin)
            kept.append(number)

    links: list[tuple[int, int]] = []
    counts: dict[str, int] = {}
    for axis, *ends in stretches:
        first, last = _places(ends, layout)
        low, high = sorted((first[1 - axis], last[1 - axis]))
        along = places[:, 1 - axis]
        on_it = (
            (np.abs(places[:, axis] - first[axis]) < 1e-6)
            & (along > low - 1e-6)
            & (along < high + 1e-6)
        )
        for one, other in pairwise(sorted(np.flatnonzero(on_it), key=along.__getitem__)):
            start, end = owners[one], owners[other]
            name = f"{kept[start]}-{kept[end]}"
            if start == end or name in counts:
                continue
            length = abs(places[kept[end], 1 - axis] - places[kept[start], 1 - axis])
            gaps = counts[name] = _gap_count(length, board, held.get(name))
            row = [start, *range(len(vias), len(vias) + gaps - 1), end]
            for step in range(1, gaps):
                tail, head = ((vias[n].x if axis else vias[n].y) for n in (start, end))
                # A row that is too tight zigzags, and this tells it which way.
                level = (ends[0].y if axis else ends[0].x) + 4e-4 * (-1) ** step
                at = tail + (head - tail) * (step / gaps)
                vias.append(Via(at, level, _WALL) if axis else Via(level, at, _WALL))
            links += pairwise(row)
            if len(vias) > MAX_VIAS:
                raise SpecError(f"siw.via_pitch_mm: this part needs over {MAX_VIAS} vias")
    return ViaPattern(tuple(vias), tuple(links), counts)


def _gap_count(length: float, board: Board, held: int | None) -> int:
    """The number of gaps that fits best, with a little room to grow; or the held one if it is near."""

    def misfit(gaps: int) -> float:
        return max(gaps * board.closest_mm - length, length - gaps * board.via_pitch_mm, 0)

    most = math.ceil(length / (0.985 * board.via_pitch_mm))
    best = min((most, max(most - 1, 1)), key=misfit)
    return held if held and misfit(held) < misfit(best) + 0.1 * board.via_pitch_mm else best


def _misfit(points: Reals, pattern: ViaPattern, layout: Layout, board: Board) -> float:
    """How far the via that gave way most is from where it belongs, in pitches."""
    return float(np.abs(points - _places(pattern.vias, layout)).max()) / board.via_pitch_mm


def _places(vias: Sequence[Via], layout: Layout) -> Reals:
    return np.array([[via.x.at(layout.dimensions), via.y.at(layout.dimensions)] for via in vias])


def _pairs(points: Reals, pattern: ViaPattern, reach: float) -> tuple[Integers, np.ndarray]:
    """The neighbours in walls and all other near pairs, and which of them are the former."""
    links = {(min(link), max(link)) for link in pattern.links}
    others = sorted(KDTree(points).query_pairs(reach) - links)
    return np.array([*sorted(links), *others]), np.arange(len(links) + len(others)) < len(links)


def _stretch_rates(pairs: Integers, directions: Reals, count: int) -> sparse.csr_array:
    """d(distance of each pair)/d(x and y of each via)."""
    columns = (2 * pairs[:, :, None] + np.arange(2)).reshape(-1, 4)
    rows = np.repeat(np.arange(len(pairs)), 4)
    values = np.hstack([-directions, directions])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(pairs), 2 * count))


def _eased(pattern: ViaPattern, layout: Layout, board: Board) -> Reals | None:
    """The nearest places that keep every rule, by the method of multipliers; or None."""
    wanted = _places(pattern.vias, layout)
    root = np.sqrt([[via.give] for via in pattern.vias])
    pairs, linked = _pairs(wanted, pattern, 2 * board.closest_mm)
    least = board.closest_mm + _MARGIN_MM
    most = np.where(linked, board.via_pitch_mm - _MARGIN_MM, np.inf)
    incidence = sparse.csr_array(
        (np.tile([-1.0, 1.0], len(pairs)), (np.repeat(np.arange(len(pairs)), 2), pairs.ravel())),
        (len(pairs), len(wanted)),
    )
    gathering = incidence.T.tocsr()
    preload: Reals = np.zeros(len(pairs))

    def strains(moves: Reals) -> tuple[Reals, Reals]:
        apart = incidence @ (wanted + root * moves.reshape(-1, 2))
        length = np.linalg.norm(apart, axis=1) + 1e-12
        return length + preload - np.clip(length + preload, least, most), apart / length[:, None]

    def energy(moves: Reals) -> tuple[float, Reals]:
        strain, directions = strains(moves)
        forces = root * (gathering @ (strain[:, None] * directions))
        return float(moves @ moves + _STIFFNESS * strain @ strain), 2 * (
            moves + _STIFFNESS * forces.ravel()
        )

    moves = np.zeros(wanted.size)
    for _ in range(30):
        moves = minimize(energy, moves, jac=True, method="L-BFGS-B", tol=1e-10).x
        change = np.abs((strain := strains(moves)[0]) - preload).max()
        preload = strain
        if change < _MARGIN_MM / 5:
            return wanted + root * moves.reshape(-1, 2)
    return None
