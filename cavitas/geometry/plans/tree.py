"""The floor plan of a circuit, read off its graph.

From port 1 outward, each node is a cavity in a chain, part of a ring of four or a triplet of
three (see `rings`), or a cavity that hangs on the side of another.
"""

from collections.abc import Container
from itertools import combinations

import numpy as np

from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.plans import rings
from cavitas.geometry.plans.planner import Frame, Offset, Planner
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.trees import spaced_order

_Ring = tuple[int, int, int, int]
"""Four nodes in a loop, from the one where it is entered."""

_MOST_LEVELS = 4

_TRUNK_HALF_WAVES, _ARM_HALF_WAVES = 5, 3
"""In a tree of four levels, the cavities after the first and the third level are this long.

These are the least odd numbers, which keep the phase, that leave a way out for every port.
"""

_PAST_THE_PAIR = 0.14
"""In wavelengths. On a board, a cap is made this much longer, so that the feed at its end clears the pair's vias."""


def rough_layout(guide: Guide, circuit: Circuit, top_wall: bool = False) -> Layout:
    """Lay the circuit out from port 1, which is at the origin and faces +y.

    With `top_wall`, the port behind each TE201 cap enters through the lid.
    """
    tree = _Tree(Planner(guide, circuit), top_wall)
    plan, frame = tree.plan, Frame(axis=1, sign=-1, hand=1)
    plan.feed(0, frame, Linear(), Linear(), outward=-1)
    tree.leave(0, frame, Linear(), None)
    if len(plan.openings) + len(plan.slots) != len(circuit.couplings):
        raise _unplannable("it has loops other than separate triplets and rings of four")
    if top_wall and not plan.slots:
        raise SpecError(
            "topology.feed: top_wall needs a port other than port 1 behind a TE201 cavity"
        )
    is_one_ring = circuit.ports == 4 and len(circuit.couplings) == len(circuit.resonant)
    if top_wall and is_one_ring and circuit.linked[plan.slots[0].cavity].sum() == 3:
        tree.mirror()
    return plan.layout()


def _unplannable(reason: str) -> SpecError:
    return SpecError(
        f"[topology]: this circuit cannot be laid out in the plane: {reason}; try another "
        "section, or give a floor plan in [custom]"
    )


class _Tree:
    def __init__(self, plan: Planner, top_wall: bool) -> None:
        self.plan, self.circuit, self.top_wall = plan, plan.circuit, top_wall
        self.linked = self.circuit.linked
        self.degree = self.linked.sum(axis=1)
        self.depth = 0
        self.levels = self.levels_after(0, {0})

    def levels_after(self, node: int, passed: set[int]) -> int:
        """The most rings on a path onward from a node."""
        ring = self.ring_at(node, passed) or (node,)
        passed.update(ring)
        onward = (n for n in np.flatnonzero(self.linked[list(ring)].any(axis=0)).tolist())
        later = (self.levels_after(n, passed) for n in onward if n not in passed)
        return (len(ring) > 1) + max(later, default=0)

    def onward(self, node: int, passed: Container[int] = ()) -> list[int]:
        """The neighbours of a node that are not placed yet, or not `passed`."""
        passed = passed or self.plan.boxes
        return [n for n in np.flatnonzero(self.linked[node]).tolist() if n not in passed]

    def before(self, node: int) -> int:
        """The placed neighbour of a node."""
        return next(placed for placed in self.plan.boxes if self.linked[node, placed])

    def leave(
        self, node: int, frame: Frame, origin: Linear, offset_mm: Offset, from_lid: bool = False
    ) -> None:
        """Place what follows a region, through its wall ahead."""
        plan, following = self.plan, self.onward(node)
        if len(following) == 1:
            center = plan.iris(node, following[0], frame, origin, offset_mm)
            self.place(following[0], frame, plan.beyond(node, frame), center, from_lid)
        elif len(following) == 2 and self.linked[*following] and node >= self.circuit.ports:
            self.pair_below(node, following, frame)
        elif following:
            raise _unplannable(f"{self.circuit.node_name(node)} has too many couplings")

    def place(
        self, node: int, frame: Frame, start: Linear, center: Linear, from_lid: bool = False
    ) -> None:
        """Place a node, and all that follows, with its near wall at `start`."""
        plan, ports, following = self.plan, self.circuit.ports, self.onward(node)
        ends = [other for other in following if other >= ports and self.degree[other] == 1]
        square = plan.square_mm
        if node < ports:
            plan.feed(node, frame, start, center)
        elif ring := self.ring_at(node):
            self.ring(ring, frame, start, center)
        elif len(following) == 2 and ends:
            # No narrower than a feed, so that the cavity on its side clears the feed.
            plan.cavity_ahead(node, frame, start, center, 1.02 * plan.guide.width_mm)
            side = frame.turned(-frame.hand)
            at = plan.iris(node, ends[0], side, plan.center(node, side), 0.0)
            at += plan.size(f"cavity_{plan.label(ends[0])}_offset", 0.0)
            plan.cavity_ahead(ends[0], side, plan.beyond(node, side), at, square)
            self.leave(node, frame, center, 0.0)
        elif len(following) == 2 and self.linked[*following] and min(following) >= ports:
            self.triplet(node, following, frame, start, center)
        elif from_lid and len(following) == 1 and following[0] < ports:
            self.end_cavity(node, frame, start, center, 2, side=-1)
            plan.slot(following[0], node, frame, sign=1)
        else:
            plan.cavity_ahead(node, frame, start, center, square)
            self.leave(node, frame, center, 0.0, from_lid)

    def end_cavity(
        self, node: int, frame: Frame, start: Linear, iris: Linear, lobes: int, side: int = 1
    ) -> Linear:
        """Place a cap whose lobe on the other `side` is entered, and return its centre."""
        plan, lobe = self.plan, rings.lobe_mm(self.plan, lobes)
        offset_mm = side * lobe / 2 * (lobes - 1)
        center = iris + plan.size(f"cavity_{plan.label(node)}_offset", offset_mm)
        plan.cavity_ahead(node, frame, start, center, lobe, lobes)
        return center

    def triplet(
        self, node: int, others: list[int], frame: Frame, start: Linear, iris: Linear
    ) -> None:
        """Place a triplet. The node is its cap, unless the next loop needs one of the other two."""
        plan = self.plan
        spare, onward = sorted(others, key=self.degree.__getitem__)
        lobes = rings.cap_lobes(plan, node, spare, onward)
        if self.degree[onward] <= 3:
            self.end_cavity(node, frame, start, iris, lobes)
            self.pair_below(node, others, frame)
            return
        if lobes == 2:
            raise _unplannable("a zero below the band needs a triplet that shares no cavity")
        shift = plan.size(f"cavity_{plan.label(node)}_offset", 0.0)
        axis = iris + shift + (rings.pair_width(plan, node) + plan.guide.wall_mm) / 2
        pair = rings.add_pair(plan, frame, spare, node, axis, start)
        rings.join_cap(plan, frame, pair, onward, False, rings.pair_length_mm(plan) / 2)
        self.place(onward, frame, pair.row[1] + plan.guide.wall_mm, axis)

    def pair_below(self, cap: int, others: list[int], frame: Frame) -> None:
        plan = self.plan
        right, left = sorted(others, key=self.degree.__getitem__)
        cavity = next(each for each in plan.cavities if each.node == cap)
        if cavity.mode[1 - frame.axis] != rings.cap_lobes(plan, cap, right, left):
            raise _unplannable("a zero below the band needs a triplet that shares no cavity")
        offset = plan.size(f"cavities_{plan.label(right, left)}_offset", 0.0)
        axis = plan.center(cap, frame) + offset
        pair = rings.add_pair(plan, frame, right, left, axis, plan.beyond(cap, frame))
        low, high = frame.spans(cavity.box)[0]
        rings.join_cap(plan, frame, pair, cap, True, (high - low).at(plan.sizes) / 2)
        for node, _ in pair.sides:
            self.leave(node, frame, plan.center(node, frame), 0.0)

    def ring_at(self, entry: int, passed: Container[int] = ()) -> _Ring | None:
        for sides in combinations(self.onward(entry, passed), 2):
            first, second = (set(self.onward(side, passed)) for side in sides)
            for far in first & second - {entry}:
                if min(far, *sides) >= self.circuit.ports:
                    return entry, sides[0], far, sides[1]
        return None

    def ring(self, nodes: _Ring, frame: Frame, start: Linear, iris: Linear) -> None:
        """Place a ring. It is entered at a cap, unless that puts the wrong cavities in its pair.

        A diagonal coupling must join the pair. Sections with zeros are best attached to the pair,
        which is symmetric. In the last of three levels or more, only caps can face outward.
        """
        entry, first, far, second = nodes
        plan, matrix, wall = self.plan, self.circuit.matrix, self.plan.guide.wall_mm
        beyond = [other for other in self.onward(far) if other not in nodes]
        branches = any(self.degree[other] > 2 for other in beyond)
        has_section = branches and not self.ring_at(beyond[0])
        outermost = self.depth == max(self.levels - 1, 2)
        # Where a plain cavity sets the last ring apart, one of its feeds has room to run straight on.
        is_apart = outermost and self.degree[self.before(entry)] == 2
        has_room = is_apart and self.levels < _MOST_LEVELS
        sideways = self.linked[entry, far] or (has_section and self.circuit.ports == 4) or outermost
        path_coupling = matrix[entry] * matrix[:, far]
        if sideways:
            top, bottom = sorted((first, second), key=path_coupling.__getitem__, reverse=True)
            right, left = far, entry
            across = start + rings.pair_width(plan, left) + wall / 2
            # In a crowded tree, the long TE201 cap must point away from the trunk.
            facing = -1 if outermost and not is_apart else 1
            frame = Frame(1 - frame.axis, facing * frame.hand, frame.sign)
            center = iris * facing + plan.size(f"cavity_{plan.label(entry)}_offset", 0.0)
            row_start = center - rings.pair_length(plan, right, left) / 2
            pair = rings.add_pair(plan, frame, right, left, across, row_start)
        else:
            top, bottom = entry, far
            right, left = sorted((first, second), key=path_coupling.__getitem__)
            top_lobes = rings.cap_lobes(plan, top, right, left)
            center = self.end_cavity(top, frame, start, iris, top_lobes)
            axis = center + plan.size(f"cavities_{plan.label(right, left)}_offset", 0.0)
            pair = rings.add_pair(plan, frame, right, left, axis, plan.beyond(top, frame))
        back = Frame(frame.axis, -frame.sign, frame.hand)
        lobes = {cap: rings.cap_lobes(plan, cap, right, left) for cap in (top, bottom)}
        for cap, way in ((top, back), (bottom, frame)):
            lobe = rings.lobe_mm(plan, lobes[cap])
            if cap not in plan.boxes:
                is_short = outermost and lobes[cap] == 1 and plan.guide.board and not has_room
                more_mm = _PAST_THE_PAIR * plan.wavelength if is_short else 0.0
                center = pair.axis + plan.size(f"cavity_{plan.label(cap)}_offset", more_mm / 2)
                start = plan.beyond(left, way)
                plan.cavity_ahead(cap, way, start, center, lobe + more_mm, lobes[cap])
            rings.join_cap(plan, frame, pair, cap, cap == top, lobe * lobes[cap] / 2)

        self.depth += 1
        for node, side in pair.sides:
            turned = frame.turned(side)
            if self.levels == _MOST_LEVELS and self.depth in (1, 3):
                self.leave_by_a_long_cavity(node, turned, is_arm=self.depth == 3)
            else:
                self.leave(node, turned, plan.center(node, turned), 0.0)
        for cap, way in ((top, back), (bottom, frame)):
            by_its_end = outermost and not (has_room and lobes[cap] == 1)
            self.leave_cap(cap, way, lobes[cap], matrix[cap, left] > 0, by_its_end)
        self.depth -= 1

    def leave_by_a_long_cavity(self, node: int, frame: Frame, is_arm: bool) -> None:
        """Place what follows one of a pair, at a distance. An arm then turns to where its ring faces."""
        plan, (cavity, *others) = self.plan, self.onward(node)
        if others or cavity < self.circuit.ports or self.degree[cavity] != 2:
            raise SpecError(
                f"topology.order: more than 8 outputs need order {spaced_order(_MOST_LEVELS)} or more "
                "to be laid out, for a plain resonator between each two levels of blocks"
            )
        half_waves, lobe_mm = _ARM_HALF_WAVES if is_arm else _TRUNK_HALF_WAVES, plan.square_mm
        center = plan.iris(node, cavity, frame, plan.center(node, frame), 0.0)
        plan.long_cavity(cavity, frame, plan.beyond(node, frame), center, half_waves)
        if is_arm:
            outward = Frame(1 - frame.axis, -frame.hand, frame.sign)
            end = outward.spans(plan.boxes[cavity])[0][1]
            self.leave(cavity, outward, end, -lobe_mm / 2)
        else:
            self.leave(cavity, frame, center, 0.0)

    def leave_cap(
        self, cap: int, frame: Frame, lobes: int, left_is_positive: bool, by_its_end: bool
    ) -> None:
        """Place what follows a cap. On a TE201 cap, it is coupled to the positive lobe."""
        plan, following = self.plan, self.onward(cap)
        side = -1 if left_is_positive else 1
        is_last = len(following) == 1 and following[0] < self.circuit.ports
        if by_its_end:
            self.leave_sideways(cap, frame, following[0], inverted=lobes == 2 and side < 0)
        elif self.top_wall and lobes == 2 and is_last:
            plan.slot(following[0], cap, frame, sign=side)
        else:
            offset = side * rings.lobe_mm(plan, lobes) / 2 * (lobes - 1)
            self.leave(cap, frame, plan.center(cap, frame), offset, self.top_wall and lobes == 2)

    def leave_sideways(self, cap: int, frame: Frame, port: int, inverted: bool) -> None:
        """A feed from the right end of a cap, set outward to clear the pair."""
        plan, turned = self.plan, frame.turned(1)
        if port >= self.circuit.ports:
            raise _unplannable("the last blocks of a tree must lead straight to their ports")
        center = plan.iris(cap, port, turned, plan.center(cap, turned), 0.0)
        shift = plan.size(f"feed_{port + 1}_offset", -0.1 * plan.guide.width_mm)
        plan.feed(port, turned, plan.beyond(cap, turned), center + shift)
        if inverted:
            plan.invert(port)

    def mirror(self) -> None:
        """Keep a four-port with an equal split symmetric about the plane through ports 1 and 3."""
        plan, s = self.plan, np.abs(self.circuit.scattering(0.0)[0])
        if abs(s[1, 0] / s[3, 0] - 1) > 1e-3:
            return
        twins = {1: 3}
        neighbours = [np.flatnonzero(row).tolist() for row in self.circuit.matrix]
        while onward := {
            first: second
            for known, twin in twins.items()
            for first, second in zip(neighbours[known], neighbours[twin], strict=True)
            if first != second and first not in twins
        }:
            twins |= onward
        for nodes in [*((node,) for node in twins), *self.circuit.couplings]:
            kind, images = "cavity" if len(nodes) == 1 else "iris", [twins.get(n, n) for n in nodes]
            name, twin = (f"{kind}_{plan.label(*each)}_" for each in (nodes, images))
            if name != twin:
                plan.tied |= {n: n.replace(name, twin) for n in plan.sizes if n.startswith(name)}
        paired = {*plan.tied, *plan.tied.values()}
        plan.fixed |= {name for name in plan.sizes if name.endswith("offset")} - paired
        plan.fixed.add("feed_4_length")
