"""From a placement to a mapped layout, whose offsets make up for what the search has left."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from cavitas.core.errors import SpecError
from cavitas.geometry.bends import with_bends
from cavitas.geometry.couplings.iris import SideIris
from cavitas.geometry.envelope import Envelope
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.mapping import map_dimensions
from cavitas.geometry.plans.chains import Cell, Chain
from cavitas.geometry.plans.placement import SIDE, Move, Placement, PlacementSearch
from cavitas.geometry.plans.planner import Frame, Planner
from cavitas.geometry.regions import Feed, after, around, as_xy, middle
from cavitas.synthesis.circuit import Circuit

_ROOM_WIDTHS = 0.03, 0.01, 0.001
"""In guide widths: the slack that is sought in every constraint, and then the less that will do."""

_FEED_WEIGHT = 0.1
"""A change in a feed's length counts this much beside an offset, since it does nothing to the response."""

_SAME_MM = 1e-6


def folded_layout(
    search: PlacementSearch,
    placement: Placement,
    circuit: Circuit,
    size_mm: tuple[float, float, float] | None,
    range_ghz: Sequence[float],
) -> Layout:
    """The layout in a box of this size, with any bends matched over this range.

    Raises `SpecError` if no offsets make it fit, or an iris does not fit its wall.
    """
    folder = _Folder(Planner(search.guide, circuit), search, placement)
    sides = {port: place.side for port, place in search.places.items() if place.side != SIDE}
    center = placement.center_mm
    envelope = Envelope(size_mm, None if center is None else (center.real, center.imag))
    layout = replace(with_bends(folder.layout(), sides, range_ghz), envelope=envelope)
    for _ in range(2):
        layout = map_dimensions(_settled(layout, folder.offsets), circuit)
    if min(each.at(layout.dimensions) for each in layout.constraints()) < -_SAME_MM:
        raise SpecError("requirements.max_size_mm: the mapped cavities do not fit their plan")
    return layout.rounded()


def _settled(layout: Layout, offsets: Mapping[str, Linear]) -> Layout:
    """With the least offsets that keep every constraint. Some of `offsets` are no dimensions, but follow from others."""
    sizes, width = layout.dimensions, layout.guide.width_mm
    free = [(name,) for name in sizes if name in offsets or name.startswith("feed")]
    rules = [rule for rule in layout.constraints() if rule.gradient(free).any()]
    slack, rates = np.array([rule.at(sizes) for rule in rules]), [r.gradient(free) for r in rules]
    rows = np.vstack(
        [*(each.gradient(free) for each in offsets.values()), _FEED_WEIGHT * np.eye(len(free))]
    )
    now = np.append([each.at(sizes) for each in offsets.values()], np.zeros(len(free)))

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        errors = now + rows @ x
        return errors @ errors / width, 2 * errors @ rows / width

    # A wide iris may have no room to give on either side.
    is_iris = np.array([any(name.endswith("_opening") for name in rule.weights) for rule in rules])
    for room in _ROOM_WIDTHS:
        limits = LinearConstraint(
            np.array(rates), np.where(is_iris, slack.clip(0, room * width), room * width) - slack
        )
        found = minimize(cost, np.zeros(len(free)), jac=True, method="SLSQP", constraints=limits)
        if found.success:
            return layout.moved(free, found.x.tolist())
    raise SpecError("requirements.max_size_mm: no offsets make this plan fit")


def _frame(direction: complex) -> Frame:
    """The one that looks this way, with its across along +x or +y."""
    return Frame(int(abs(direction.imag) > 0.5), round(direction.real + direction.imag), 1)


def _part(point: complex, axis: int) -> float:
    return (point.real, point.imag)[axis]


class _Folder:
    """Places the regions as the moves say. `anchor` is the middle of the last cavity's last lobe."""

    def __init__(self, plan: Planner, search: PlacementSearch, placement: Placement) -> None:
        self.plan, self.search, self.placement = plan, search, placement
        self.offsets: dict[str, Linear] = {}
        self.anchor = Linear(), Linear()
        first, *moves = placement.moves
        self.inward = inward = _frame(-first.direction)
        length = self._to_the_face(0, first.direction)
        length = first.size_mm if length is None else length
        plan.feed(0, inward, Linear(-length), Linear(), outward=-1)
        plan.sizes["feed_1_length"] = length
        for chain in search.chains:
            count = len(chain.cells) + 1
            self._add(chain, moves[:count])
            del moves[:count]

    def layout(self) -> Layout:
        """Widths are fine variables, unless a triplet needs them to trim its parasitic couplings."""
        plan = self.plan
        has_caps = any(cell.cap_lobes for chain in self.search.chains for cell in chain.cells)
        fine = [name for name in plan.sizes if name.endswith("_width") and not has_caps]
        variables = tuple((name,) for name in plan.sizes if name not in fine)
        return replace(plan.layout(), knobs=variables, trims=tuple((name,) for name in fine))

    def _to_the_face(self, port: int, outward: complex) -> float | None:
        """From the origin to a side port, if the block's centre is given and so fixes that."""
        center, frame = self.placement.center_mm, _frame(outward)
        if center is None or self.search.places[port].side != SIDE:
            return None
        half = self.placement.size_mm[frame.axis] / 2
        return float(np.floor(100 * (frame.sign * _part(center, frame.axis) + half)) / 100)

    def _offset(self, name: str) -> Linear:
        self.offsets[name] = self.plan.size(name, 0.0)
        return self.offsets[name]

    def _iris(self, near: int, far: int, frame: Frame, center: Linear, opening_mm: float) -> None:
        self.plan.iris(near, far, frame, center, None)
        self.plan.sizes[self.plan.openings[-1].driver] = opening_mm

    def _add(self, chain: Chain, moves: Sequence[Move]) -> None:
        plan, cells = self.plan, chain.cells
        self._add_first(chain, moves[0])
        for n in range(1, len(cells)):
            near, cell, frame = cells[n - 1].node, cells[n], _frame(moves[n].direction)
            line = self.anchor[1 - frame.axis]
            if cell.cap_lobes:
                self._add_triplet(cells[n - 1 : n + 2], moves[n])
            elif not cells[n - 1].cap_lobes:
                offset = self._offset(f"cavity_{plan.label(cell.node)}_offset")
                self._cavity(cell, moves[n], plan.beyond(near, frame), line + offset)
                self._iris(near, cell.node, frame, line + offset / 2, cell.opening_mm)
        self._add_feed(chain, moves[-1])

    def _add_first(self, chain: Chain, move: Move) -> None:
        plan, cell, frame = self.plan, chain.cells[0], _frame(move.direction)
        line = Linear()
        if chain.offset_mm is not None:
            offset = plan.size(f"iris_{plan.label(0, cell.node)}_offset", chain.offset_mm)
            line = plan.feeds[0].root - offset * self.inward.sign
        shift = self._offset(f"cavity_{plan.label(cell.node)}_offset")
        self._cavity(cell, move, plan.beyond(0, frame), line + shift)
        self._iris(0, cell.node, frame, line, cell.opening_mm)
        if chain.offset_mm is not None:
            plan.openings[-1] = SideIris(**vars(plan.openings[-1]))

    def _cavity(self, cell: Cell, move: Move, start: Linear, line: Linear) -> None:
        """Add one whose near wall is at `start`, with the middle of its first lobe on `line`."""
        plan, name = self.plan, f"cavity_{self.plan.label(cell.node)}"
        cell = cell.shortened(plan.guide, self.search.center_ghz) if move.is_shortened else cell
        width = plan.size(f"{name}_width", cell.width_mm)
        length = plan.size(f"{name}_length", cell.length_mm)
        entry, frame, half_lobe = (
            _frame(move.direction),
            _frame(move.heading),
            length / (2 * cell.half_waves),
        )
        if entry.axis != frame.axis:
            start, line = line * frame.sign - half_lobe, (start + width / 2) * entry.sign
        spans = around(line, width), after(start, length)
        plan.cavity(
            cell.node, frame, spans, f"{name}_length", (cell.cap_lobes or 1, cell.half_waves)
        )
        plan.cavities[-1] = replace(plan.cavities[-1], channel_ghz=cell.channel_ghz)
        self.anchor = as_xy(frame.axis, (start + length - half_lobe) * frame.sign, line)

    def _add_triplet(self, cells: Sequence[Cell], move: Move) -> None:
        """The cap, and the cavity after it, which shares a side wall with the one before."""
        plan, (first, cap, last), wall = self.plan, cells, self.plan.guide.wall_mm
        frame, side = _frame(move.direction), _frame(move.heading)
        axis = (plan.beyond(first.node, side) - wall / 2) * side.sign
        center = axis + self._offset(f"cavity_{plan.label(cap.node)}_offset")
        self._cavity(
            cap, move._replace(heading=move.direction), plan.beyond(first.node, frame), center
        )
        back, width = (
            Move(-move.direction, -move.direction, 0.0),
            plan.size(f"cavity_{plan.label(last.node)}_width", last.width_mm),
        )
        line = axis + (width + wall) * (side.sign / 2)
        self._cavity(last, back, plan.beyond(cap.node, _frame(back.direction)), line)
        for near, far, cell, sign in ((first, cap, first, -1), (cap, last, last, 1)):
            shared = min(cell.width_mm, (cap.width_mm - wall) / 2)
            way = _frame(-sign * move.direction)
            plan.iris(near.node, far.node, way, axis, (wall + shared) / 2, sign * side.sign)
            plan.sizes[plan.openings[-1].driver] = far.opening_mm
        level = middle(plan.boxes[first.node][frame.axis]) + middle(
            plan.boxes[last.node][frame.axis]
        )
        plan.iris(first.node, last.node, side, level / 2, 0.0)

    def _add_feed(self, chain: Chain, move: Move) -> None:
        plan, port, last, frame = (
            self.plan,
            chain.port,
            chain.cells[-1].node,
            _frame(move.direction),
        )
        start, line = plan.beyond(last, frame), self.anchor[1 - frame.axis]
        at, center = self.search.places[port].at_mm, self.placement.center_mm
        name, end = f"feed_{port + 1}_offset", self._to_the_face(port, move.direction)
        if at is None or center is None:
            own = line + self._offset(name)
        else:
            own = Linear(_part(center + at, 1 - frame.axis))
            end = frame.sign * _part(center + at, frame.axis) - plan.guide.height_mm / 2
            self.offsets[name] = own - line
        if end is None:
            plan.feed(port, frame, start, own)
            plan.sizes[f"feed_{port + 1}_length"] = move.size_mm
        else:
            box = frame.box(around(own, Linear(plan.guide.width_mm)), (start, Linear(end)))
            plan.boxes[port] = box
            plan.feeds.append(Feed(port, box, frame.axis, frame.sign))
        self._iris(last, port, frame, (line + own) / 2, chain.opening_mm)
