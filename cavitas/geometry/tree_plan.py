"""The floor plan of any tree of four-port rings and chains of cavities, read off its circuit.

         from port 1
      ┌───╴ ╶───┐
      │    1    │             1, 2 and 4 are TE101. 3 is TE201, with one lobe under 2 and one
   ┌──┴╴ ╶┬╴ ╶──┴──┐          under 4, which gives the ring its negative coupling. What follows
◄    4    │    2     ►        3 is coupled to the lobe on the positive side.
 ┌─┴─╴ ╶──┴──╴ ╶───┴─┐
 │    +   3   −      │
 └───╴ ╶─────────────┘
      ▼
"""

import math
from itertools import combinations

import numpy as np

from cavitas.errors import SpecError
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.planner import Frame, Planner, after, around, middle
from cavitas.guide import Guide
from cavitas.synthesis.circuit import Circuit


def rough_layout(guide: Guide, circuit: Circuit, top_wall: bool = False) -> Layout:
    """Lay the circuit out from port 1, which is at the origin and faces +y.

    With `top_wall`, a port on a TE201 cavity enters through its lid, along the null.
    """
    tree = _Tree(Planner(guide, circuit), top_wall)
    frame = Frame(axis=1, sign=-1, hand=1)
    tree.plan.feed(0, frame, Linear(), Linear(), outward=-1)
    # Only differences between feeds matter to the phase relations, so two can stay as they are.
    outputs = [port for port in range(1, circuit.ports) if tree.is_output(port)]
    tree.plan.fixed |= {f"feed_{port + 1}_length" for port in (0, *outputs[:1])}
    tree.leave(0, frame, Linear(), None)
    if top_wall and not tree.plan.slots:
        raise SpecError("topology.feed: top_wall needs a port other than port 1 on a TE201 cavity")
    if top_wall and circuit.ports == 4:
        tree.mirror()
    if len(tree.plan.openings) + len(tree.plan.slots) != len(circuit.couplings):
        raise _unplannable("some of its couplings close loops other than four-port rings")
    return tree.plan.layout()


def _unplannable(reason: str) -> SpecError:
    return SpecError(f"[topology]: this circuit cannot be laid out in the plane: {reason}")


class _Tree:
    def __init__(self, plan: Planner, top_wall: bool) -> None:
        self.plan, self.circuit, self.top_wall = plan, plan.circuit, top_wall

    def mirror(self) -> None:
        """Keep a four-port with an equal split symmetric about the plane through ports 1 and 3."""
        plan, s = self.plan, np.abs(self.circuit.scattering(0.0)[0])
        if abs(s[1, 0] / s[3, 0] - 1) > 1e-3:
            return
        twins = {1: 3}
        while onward := [
            (first, second)
            for known, twin in twins.items()
            for first, second in zip(
                *(np.flatnonzero(self.circuit.matrix[n]) for n in (known, twin)), strict=True
            )
            if first != second and first not in twins
        ]:
            twins |= dict(onward)
        things = [((node,), "cavity") for node in twins] + [
            (pair, "iris") for pair in self.circuit.couplings
        ]
        for nodes, kind in things:
            name, twin = (
                f"{kind}_{plan.label(*each)}_" for each in (nodes, [twins.get(n, n) for n in nodes])
            )
            plan.tied |= {
                own: own.replace(name, twin)
                for own in plan.sizes
                if own.startswith(name) and name != twin
            }
        paired = {*plan.tied, *plan.tied.values()}
        plan.fixed |= {
            name for name in plan.sizes if name.endswith("offset") and name not in paired
        }
        plan.fixed.add("feed_4_length")

    def is_output(self, port: int) -> bool:
        return bool(abs(self.circuit.scattering(0.0)[0, port, 0]) > 0.05)

    def onward(self, node: int) -> list[int]:
        """The neighbours of a node that are not placed yet."""
        linked = np.flatnonzero(np.abs(self.circuit.matrix[node]) > 1e-9).tolist()
        return [other for other in linked if other != node and other not in self.plan.boxes]

    def leave(self, node: int, frame: Frame, origin: Linear, offset_mm: float | None) -> None:
        """Place what follows a room, through its wall ahead."""
        following = self.onward(node)
        if len(following) > 1:
            raise _unplannable(f"{self.circuit.node_name(node)} has too many couplings")
        for child in following:
            center = self.plan.iris(node, child, frame, origin, offset_mm)
            start = self.plan.beyond(node, frame)
            if child < self.circuit.ports:
                self.plan.feed(child, frame, start, center)
            elif not self.circuit.resonant[child]:
                raise _unplannable(f"{self.circuit.node_name(child)} is not resonant")
            elif ring := self.ring_at(child):
                self.ring(ring, frame, start, center)
            else:
                self.plan.cavity_ahead(
                    child, frame, start, center, self.plan.wavelength / math.sqrt(2)
                )
                self.leave(child, frame, center, 0.0)

    def ring_at(self, entry: int) -> tuple[int, int, int, int] | None:
        """The ring entered here: entry, the side with the negative coupling, far end, other side."""
        matrix = self.circuit.matrix
        for sides in combinations(self.onward(entry), 2):
            for far in set(self.onward(sides[0])) & set(self.onward(sides[1])) - {entry}:
                negative, positive = sorted(sides, key=lambda n: matrix[entry, n] * matrix[n, far])
                if min(far, *sides) >= self.circuit.ports:
                    return entry, negative, far, positive
        return None

    def ring(
        self, nodes: tuple[int, int, int, int], frame: Frame, start: Linear, iris: Linear
    ) -> None:
        plan, matrix = self.plan, self.circuit.matrix
        entry, right, far, left = nodes
        guide, wavelength, wall = plan.guide, plan.wavelength, plan.guide.wall_mm
        # The side cavities are no shorter than the feeds that leave them, a TE101 end cavity
        # reaches over both, and each lobe of a TE201 one is square.
        length = max(0.8 * wavelength, 1.05 * guide.width_mm + 2 * (guide.apart_mm - wall))
        width, lobe = plan.other_side(length), wavelength / math.sqrt(2)
        lobes = {end: 1 + int(matrix[end, right] * matrix[end, left] < 0) for end in (entry, far)}
        aside = {end: lobe / 2 * (lobes[end] - 1) for end in lobes}

        def end_cavity(node: int, at: Linear, center: Linear) -> None:
            plan.cavity_ahead(
                node, frame, at, center, lobe if lobes[node] == 2 else wavelength, lobes[node]
            )

        center = iris + plan.size(f"cavity_{plan.label(entry)}_offset", aside[entry])
        end_cavity(entry, start, center)
        axis = center + plan.size(f"cavities_{plan.label(right, left)}_offset", 0.0)
        row = after(
            plan.beyond(entry, frame),
            plan.size(f"cavities_{plan.label(right, left)}_length", length),
        )
        for node, side in ((right, 1), (left, -1)):
            name = f"cavity_{plan.label(node)}_width"
            size = plan.size(name, width)
            plan.cavity(node, frame, (around(axis + (size + wall) * (side / 2), size), row), name)
        end_cavity(far, row[1] + wall, axis + plan.size(f"cavity_{plan.label(far)}_offset", 0.0))
        for node, side in ((right, 1), (left, -1)):
            for end, pair in ((entry, (entry, node)), (far, (node, far))):
                shared = min(width, (lobe if lobes[end] == 2 else wavelength / 2) - wall / 2)
                plan.iris(*pair, frame, axis, (wall + shared) / 2, side)
        for node, side in ((right, 1), (left, -1)):
            turned = frame.turned(side)
            self.leave(node, turned, middle(turned.spans(plan.boxes[node])[0]), 0.0)
        following = self.onward(far)
        if (
            self.top_wall
            and lobes[far] == 2
            and len(following) == 1
            and following[0] < self.circuit.ports
        ):
            plan.slot(following[0], far, frame, sign=-1)
            return
        self.leave(far, frame, middle(frame.spans(plan.boxes[far])[0]), -aside[far])
