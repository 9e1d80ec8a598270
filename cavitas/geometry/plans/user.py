"""A floor plan from the user's own cavities, modes and rough positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, pairwise, product

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cavitas.core.arrays import Reals
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.layout import Layout
from cavitas.geometry.linear import Linear
from cavitas.geometry.plans.planner import Frame, Planner
from cavitas.synthesis.circuit import Circuit

_MOST_ATTEMPTS = 4098

_Wall = tuple[int, int, bool]
"""A cavity, an axis, and whether it is the high side."""

_Contact = tuple[int, int, int]
"""Two coupled nodes, and the axis along which the second follows the first."""


@dataclass(frozen=True)
class Place:
    """Roughly where a cavity or a port lies. `mode` counts half waves along x and y."""

    name: str
    center_mm: tuple[float, float]
    mode: tuple[int, int] = (1, 1)
    size_mm: tuple[float, float] | None = None


def user_layout(guide: Guide, circuit: Circuit, places: Mapping[int, Place]) -> Layout:
    """Close the gaps so that coupled cavities share a wall, and put each iris on the right lobes."""
    plan, ports = Planner(guide, circuit), circuit.ports
    square = plan.square_mm
    sizes = {n: np.array(p.size_mm or np.multiply(p.mode, square)) for n, p in places.items()}
    contacts = []
    for pair in circuit.couplings:
        if max(pair) < ports or (min(pair) < ports and circuit.linked[min(pair)].sum() > 1):
            name = places[min(pair)].name
            raise SpecError(f"custom.couplings: port {name!r} must couple to just one cavity")
        apart = np.subtract(places[pair[1]].center_mm, places[pair[0]].center_mm)
        axis = int((np.abs(apart) / (sizes[pair[0]] + sizes[pair[1]])).argmax())
        contacts.append((*(pair if apart[axis] > 0 else pair[::-1]), axis))
    _add_cavities(plan, places, sizes, [c for c in contacts if min(c[:2]) >= ports])

    choices = [_iris_places(plan, places, *contact) for contact in contacts]
    chosen, signs = _matching_signs(circuit, places, contacts, choices)
    for (low, high, axis), offset in zip(contacts, chosen, strict=True):
        near, far = (low, high) if low >= ports else (high, low)
        frame = Frame(axis, 1 if near == low else -1, 1)
        center = plan.iris(near, far, frame, plan.center(near, frame), offset)
        if far < ports:
            plan.feed(far, frame, plan.beyond(near, frame), center)
            if ports > 2 and signs[far] != signs[0]:
                plan.invert(far)
    return plan.layout()


def _add_cavities(
    plan: Planner, places: Mapping[int, Place], sizes: Mapping[int, Reals], contacts: list[_Contact]
) -> None:
    """Sizes are dimensions, except those that a loop of shared walls fixes."""
    nodes, wall = [node for node in places if node >= plan.circuit.ports], plan.guide.wall_mm
    walls: list[_Wall] = list(product(nodes, (0, 1), (False, True)))
    groups = DisjointSet(walls)
    steps: list[tuple[_Wall, _Wall, Linear]] = []

    def join(low: _Wall, high: _Wall, distance: Linear) -> None:
        groups.merge(low, high)
        steps.append((low, high, distance))

    for low, high, axis in contacts:
        join((low, axis, True), (high, axis, False), Linear(wall))
    drivers: dict[int, str] = {}

    def is_bound(node: int, axis: int) -> bool:
        """Whether a loop of shared walls ties this side to the sides of other cavities."""
        others = DisjointSet(walls)
        for low, high, _ in steps[: len(contacts)]:
            others.merge(low, high)
        for other in set(nodes) - {node}:
            others.merge((other, axis, False), (other, axis, True))
        return others.connected((node, axis, False), (node, axis, True))

    # Each cavity first gets a side to tune it: a free one, and of those the more sensitive.
    for turn, node in product((0, 1), nodes):
        ranks = [(is_bound(node, n), sizes[node][n] / places[node].mode[n]) for n in (0, 1)]
        for axis in sorted((0, 1), key=ranks.__getitem__):
            ends = (node, axis, False), (node, axis, True)
            if (turn or node not in drivers) and not groups.connected(*ends):
                name = f"cavity_{plan.label(node)}_size_{'xy'[axis]}"
                join(*ends, plan.size(name, float(sizes[node][axis])))
                drivers.setdefault(node, name)
        if node not in drivers:
            raise SpecError(
                f"custom.plan: its neighbours fix both sides of {places[node].name!r}, so it cannot be tuned"
            )

    at: dict[_Wall, Linear] = {}
    for group in groups.subsets():
        node, axis, _ = root = min(group)
        at[root] = Linear()
        for _, (low_wall, high_wall, distance) in product(group, steps):
            if low_wall in at and high_wall not in at:
                at[high_wall] = at[low_wall] + distance
            elif high_wall in at and low_wall not in at:
                at[low_wall] = at[high_wall] - distance
        middle = (at[node, axis, False] + at[node, axis, True]) / 2
        at |= {each: at[each] - middle for each in group}
        wanted = [places[n].center_mm[axis] + (high - 0.5) * sizes[n][axis] for n, _, high in group]
        gaps = np.subtract(wanted, [at[each].at(plan.sizes) for each in group])
        origin = plan.size(f"cavity_{plan.label(node)}_center_{'xy'[axis]}", float(np.mean(gaps)))
        at |= {each: at[each] + origin for each in group}
    for node in nodes:
        x, y = ((at[node, axis, False], at[node, axis, True]) for axis in (0, 1))
        if min((high - low).at(plan.sizes) for low, high in (x, y)) < 0.3 * plan.wavelength:
            raise SpecError(f"custom.plan: its neighbours leave no room for {places[node].name!r}")
        plan.cavity(node, Frame(1, 1, 1), (x, y), drivers[node], places[node].mode)


def _iris_places(
    plan: Planner, places: Mapping[int, Place], low: int, high: int, axis: int
) -> list[tuple[float, int]]:
    """The possible offsets of an iris, widest interval first, each with its coupling's sign."""
    cavities = [node for node in (low, high) if node >= plan.circuit.ports]
    spans = [[end.at(plan.sizes) for end in plan.boxes[node][1 - axis]] for node in cavities]
    start, end = max(span[0] for span in spans), min(span[1] for span in spans)
    modes = (places[node].mode[1 - axis] for node in cavities)
    nulls = [np.linspace(a, b, mode + 1) for (a, b), mode in zip(spans, modes, strict=True)]
    cuts = np.unique(np.clip(np.concatenate(nulls), start, end))
    found = []
    for first, last in sorted(pairwise(cuts), key=lambda cut: round(cut[0] - cut[1], 6)):
        if start < end and last - first > 0.2 * plan.wavelength:
            middle = (first + last) / 2
            lobes = sum(int((edges < middle).sum()) - 1 for edges in nulls)
            lobes += (places[low].mode[axis] - 1) * (low in cavities)
            found.append((float(middle - np.mean(spans[0])), (-1) ** lobes))
    if not found:
        names = f"{places[low].name!r} and {places[high].name!r}"
        raise SpecError(f"custom.plan: {names} share too little wall for an iris")
    return found


def _matching_signs(
    circuit: Circuit,
    places: Mapping[int, Place],
    contacts: list[_Contact],
    choices: list[list[tuple[float, int]]],
) -> tuple[list[float], dict[int, int]]:
    """Iris offsets for which every loop has the circuit's sign, and the sign of each node's field."""
    for picked in islice(product(*choices), _MOST_ATTEMPTS):
        signs, pairs = {0: 1}, zip(contacts, picked, strict=True)
        flips = {c[:2]: sign * int(np.sign(circuit.matrix[c[:2]])) for c, (_, sign) in pairs}
        for _, (low, high) in product(places, flips):
            if (low in signs) != (high in signs):
                known, new = (low, high) if low in signs else (high, low)
                signs[new] = signs[known] * flips[low, high]
        wrong = [(a, b) for a, b in flips if signs.get(a, 1) * signs.get(b, 1) != flips[a, b]]
        if not wrong:
            return [offset for offset, _ in picked], signs
    first, second = (places[node].name for node in wrong[0])
    raise SpecError(
        f"custom.plan: the loop that {first!r}–{second!r} closes has the "
        "opposite sign to the circuit's; give one of its cavities a second half wave between its "
        "two irises, or take one away"
    )
