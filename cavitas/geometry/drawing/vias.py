"""Where the vias of a layout go.

A via is pinned at each corner, junction and iris edge, and the rest are spread evenly between.
Few wall segments hold a whole number of pitches within the fabrication rules, so the pattern is
then relaxed: vias are displaced, most of all those in corners, where the field is weak.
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
from cavitas.geometry.regions import Feed, Variable, as_xy

MAX_VIAS = 20_000

_MARGIN_MM = 0.003
_EDGE, _WALL, _CORNER = 0.02, 1.0, 3.0
"""The compliance (`Via.give`) of a via at an iris or port edge, along a wall, and in a corner."""
_MAX_MISFIT, _STEP_MISFIT = 0.3, 0.05
"""In pitches: the largest via displacement before a recount, and the increase allowed per step."""

_STIFFNESS = 100.0

_ZIGZAG_MM = 4e-4
"""A row that is too tight must zigzag, and this offset starts that. It is mirrored about y = 0, so
that a symmetric part gets symmetric vias, and only one side of it need be solved."""


def realise(layout: Layout, since: Layout | None = None) -> Layout:
    """The layout as it would be made: on the 1 µm grid, and with its vias drilled if it has any.

    The number of vias in each wall is kept as long as possible, since a change makes the response
    jump. After a short step `since` another layout, a pattern that was already crowded is kept too,
    unless the step crowds it further.
    """
    layout, board = layout.rounded(), layout.guide.board
    if board is None:
        return layout
    held, most = layout.vias, _MAX_MISFIT
    if since and since.vias:
        before = _misfit(np.array(since.vias.drilled_mm), since.vias, since, board)
        most = max(most, before + _STEP_MISFIT)

    def patterns() -> Iterator[ViaPattern]:
        if held:
            yield held
            yield _new_pattern(layout, board, held.gaps)
        yield _new_pattern(layout, board, {})

    for pattern in patterns():
        if (points := _relaxed(pattern, layout, board)) is None:
            continue
        if pattern is not held or _misfit(points, pattern, layout, board) < most:
            # Without the first rounding, twins that lie half way on the grid could go different ways.
            drilled = tuple(map(tuple, (points.round(7).round(3) + 0.0).tolist()))
            return replace(layout, vias=replace(pattern, drilled_mm=drilled))
    raise SpecError(
        f"siw.via_pitch_mm: vias cannot be placed {board.closest_mm:g} to {board.via_pitch_mm:g} "
        "mm apart in this layout; raise the pitch, or lower via_diameter_mm or min_web_mm"
    )


@formerly(knobs="variables")
def via_velocities(layout: Layout, variables: Sequence[Variable]) -> Reals:
    """The derivative of each via's position, as [via, axis, variable], including the relaxation."""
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
    jacobian = _distance_jacobian(pairs[tight], apart[tight] / length[tight, None], len(points))
    compliant = sparse.diags_array(np.repeat([via.give for via in pattern.vias], 2)) @ jacobian.T
    system = jacobian @ compliant + 1e-6 * sparse.eye_array(jacobian.shape[0])
    flat = free.reshape(-1, len(variables))
    return (flat - compliant @ splu(system.tocsc()).solve(jacobian @ flat)).reshape(free.shape)


def _wall_segments(layout: Layout, board: Board) -> Iterator[tuple[int, Via, Via]]:
    """The centre line of every wall, less its openings: the axis across it, and its two ends."""
    half, radius = layout.guide.wall_mm / 2, board.via_diameter_mm / 2
    for region in layout.regions.values():
        for axis, high in ((0, False), (0, True), (1, False), (1, True)):
            level = region.box[axis][high] + (half if high else -half)
            start, end = region.box[1 - axis]
            ends = [(start - half, _CORNER), (end + half, _CORNER)]
            if isinstance(region, Feed) and region.axis == axis and (region.outward > 0) == high:
                continue
            if isinstance(region, Feed) and region.axis != axis:
                # The port plane lies half way between two pairs of vias.
                last_via = region.plane - region.outward * board.via_pitch_mm / 2
                ends[region.outward > 0] = last_via, _EDGE
            for opening in layout.openings_in(region.node, axis, high):
                ends[-1:-1] = [(opening.span[0] - radius, _EDGE), (opening.span[1] + radius, _EDGE)]
            pins = [Via(*as_xy(axis, level, at), give) for at, give in ends]
            yield from ((axis, pins[n], pins[n + 1]) for n in range(0, len(pins), 2))


def _new_pattern(layout: Layout, board: Board, held: Mapping[str, int]) -> ViaPattern:
    segments = list(_wall_segments(layout, board))
    pins = sorted((pin for _, *ends in segments for pin in ends), key=lambda pin: pin.give)
    places = _places(pins, layout)
    # Pinned vias too close for two holes are merged; one at an iris edge keeps its position.
    kept: list[int] = []
    owners = []
    for number, place in enumerate(places):
        distances = np.linalg.norm(places[kept] - place, axis=1)
        if kept and distances.min() < 0.55 * board.closest_mm:
            owners.append(int(distances.argmin()))
        else:
            owners.append(len(kept))
            kept.append(number)
    vias = [pins[number] for number in kept]

    links: list[tuple[int, int]] = []
    counts: dict[str, int] = {}
    for axis, *ends in segments:
        first, last = _places(ends, layout)
        low, high = sorted((first[1 - axis], last[1 - axis]))
        along, is_mirrored = places[:, 1 - axis], bool(first[1] + last[1] < 0)
        in_line = np.abs(places[:, axis] - first[axis]) < 1e-6
        on_it = in_line & (along > low - 1e-6) & (along < high + 1e-6)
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
                turns = step + is_mirrored * (1 if axis else gaps)
                level = (ends[0].y if axis else ends[0].x) + _ZIGZAG_MM * (-1) ** turns
                vias.append(Via(*as_xy(axis, level, tail + (head - tail) * (step / gaps)), _WALL))
            links += pairwise(row)
            if len(vias) > MAX_VIAS:
                raise SpecError(f"siw.via_pitch_mm: this part needs over {MAX_VIAS} vias")
    return ViaPattern(tuple(vias), tuple(links), counts)


def _gap_count(length: float, board: Board, held: int | None) -> int:
    """The number of gaps that fits best, with room to grow; or the `held` one if nearly as good."""

    def misfit(gaps: int) -> float:
        return max(gaps * board.closest_mm - length, length - gaps * board.via_pitch_mm, 0)

    most = math.ceil(length / (0.985 * board.via_pitch_mm))
    best = min((most, max(most - 1, 1)), key=misfit)
    return held if held and misfit(held) < misfit(best) + 0.1 * board.via_pitch_mm else best


def _misfit(points: Reals, pattern: ViaPattern, layout: Layout, board: Board) -> float:
    """The largest displacement of a via from its nominal position, in pitches."""
    return float(np.abs(points - _places(pattern.vias, layout)).max()) / board.via_pitch_mm


def _places(vias: Sequence[Via], layout: Layout) -> Reals:
    return np.array([[via.x.at(layout.dimensions), via.y.at(layout.dimensions)] for via in vias])


def _pairs(points: Reals, pattern: ViaPattern, reach: float) -> tuple[Integers, np.ndarray]:
    """Pairs of vias that are neighbours in a wall or otherwise close, and a mask of the former."""
    links = {(min(link), max(link)) for link in pattern.links}
    others = sorted(KDTree(points).query_pairs(reach) - links)
    return np.array([*sorted(links), *others]), np.arange(len(links) + len(others)) < len(links)


def _distance_jacobian(pairs: Integers, directions: Reals, count: int) -> sparse.csr_array:
    """d(distance of each pair)/d(x and y of each via)."""
    columns = (2 * pairs[:, :, None] + np.arange(2)).reshape(-1, 4)
    rows = np.repeat(np.arange(len(pairs)), 4)
    values = np.hstack([-directions, directions])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(pairs), 2 * count))


def _relaxed(pattern: ViaPattern, layout: Layout, board: Board) -> Reals | None:
    """The nearest positions that meet every rule, by the method of multipliers; or None."""
    wanted = _places(pattern.vias, layout)
    root = np.sqrt([[via.give] for via in pattern.vias])
    pairs, linked = _pairs(wanted, pattern, 2 * board.closest_mm)
    least = board.closest_mm + _MARGIN_MM
    most = np.where(linked, board.via_pitch_mm - _MARGIN_MM, np.inf)
    entries = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
    signs = np.tile([-1.0, 1.0], len(pairs))
    incidence = sparse.csr_array((signs, entries), (len(pairs), len(wanted)))
    transposed = incidence.T.tocsr()
    bias: Reals = np.zeros(len(pairs))

    def strains(moves: Reals) -> tuple[Reals, Reals]:
        apart = incidence @ (wanted + root * moves.reshape(-1, 2))
        length = np.linalg.norm(apart, axis=1) + 1e-12
        return length + bias - np.clip(length + bias, least, most), apart / length[:, None]

    def energy(moves: Reals) -> tuple[float, Reals]:
        strain, directions = strains(moves)
        forces = root * (transposed @ (strain[:, None] * directions))
        value = float(moves @ moves + _STIFFNESS * strain @ strain)
        return value, 2 * (moves + _STIFFNESS * forces.ravel())

    moves = np.zeros(wanted.size)
    for _ in range(30):
        moves = minimize(energy, moves, jac=True, method="L-BFGS-B", tol=1e-10).x
        change = np.abs((strain := strains(moves)[0]) - bias).max()
        bias = strain
        if change < _MARGIN_MM / 5:
            return wanted + root * moves.reshape(-1, 2)
    return None
