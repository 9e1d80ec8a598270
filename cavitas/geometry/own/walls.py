"""From traced curves to an `Outline`: their ports, their own errors, and the motion of their corners."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavitas.core.arrays import Complexes, Reals
from cavitas.geometry.drawing.outline import Edge, Vertex
from cavitas.geometry.own.curves import SAME_ANGLE, Curve, Loop, joints, place, turn
from cavitas.geometry.own.fillets import edge_velocity

_SHARP = np.radians(5)
"""At a sharper edge of metal the field is singular enough to need layers of elements."""

_NEARLY_STRAIGHT = 1e-3
"""In radians. The corner of two walls that are more nearly in line would slide too fast to be of use."""


def with_own_errors(loops: Sequence[Loop]) -> tuple[list[Loop], list[str]]:
    """With a further variable for each wall that no parameter moves, and the names of those.

    A circle has one for its x, its y and its diameter. The walls of a port's feed have none.
    """
    columns: dict[str, list[tuple[Curve, Complexes]]] = {}
    for loop in loops:
        for n, curve in enumerate(loop):
            if any(loop[(n + step) % len(loop)].port is not None for step in (-1, 0, 1)):
                continue
            for name, motion in _free_motions(curve):
                columns.setdefault(name, []).append((curve, motion))
    added = {curve: np.zeros((2, len(columns)), complex) for loop in loops for curve in loop}
    for column, members in enumerate(columns.values()):
        for curve, motion in members:
            added[curve][:, column] = motion
    moved = [[replace(c, motion=np.hstack([c.motion, added[c]])) for c in loop] for loop in loops]
    return moved, list(columns)


def _free_motions(curve: Curve) -> list[tuple[str, Complexes]]:
    if curve.center is None:
        is_moved = np.abs([curve.normal_velocity(0), curve.normal_velocity(1)]) > SAME_ANGLE
        outward = np.full(2, -1j * curve.tangent(0))
        return [] if is_moved.any() else [(f"the wall at {place(curve.at(0.5))}", outward)]
    center, radius = curve.motion
    motions = {
        "x": (center.real, (1, 0)),
        "y": (center.imag, (1j, 0)),
        "diameter": (radius, (0, 0.5)),
    }
    return [
        (
            f"the {name} of the circle of R{curve.radius:.4g} at {place(curve.center)}",
            np.array(motion, complex),
        )
        for name, (own, motion) in motions.items()
        if not own.any()
    ]


def with_moving_corners(loop: Loop, ramp_mm: float) -> tuple[Loop, list[Complexes]]:
    """The loop, and the velocity of each curve's start. The ends of its segments then have those.

    Two walls that are in line may move apart, and make a step. That becomes a ramp of this length.
    """
    steps = [_makes_step(*joint) for joint in joints(loop)]
    cut = []
    for curve, before, after in zip(loop, steps, [*steps[1:], steps[0]], strict=True):
        ramp = min(ramp_mm / 2 / curve.length, 0.25)
        places = [0.0, *[ramp] * before, *[1 - ramp] * after, 1.0]
        cut += [curve.piece(*ends) for ends in pairwise(places)]
    velocities = [_corner_velocity(*joint) for joint in joints(cut)]
    ends = np.stack([velocities, [*velocities[1:], velocities[0]]], axis=1)
    moved = (
        c if c.center is not None else replace(c, motion=own)
        for c, own in zip(cut, ends, strict=True)
    )
    return list(moved), velocities


def _makes_step(before: Curve, after: Curve) -> bool:
    apart = np.abs(before.normal_velocity(1) - after.normal_velocity(0)).max(initial=0)
    return abs(turn(before, after)) < _NEARLY_STRAIGHT and bool(apart > _NEARLY_STRAIGHT * 10)


def _corner_velocity(before: Curve, after: Curve) -> Complexes:
    if abs(turn(before, after)) >= _NEARLY_STRAIGHT:
        return edge_velocity(before, after)
    tangent = after.tangent(0)
    # An arc keeps its shape if its end slides with it.
    along = (after.velocity(0) if after.center is not None else before.velocity(1)) / tangent
    return tangent * (along.real + 0.5j * (before.normal_velocity(1) + after.normal_velocity(0)))


def edges_of(loop: Loop, velocities: Sequence[Complexes], weights: Reals) -> tuple[Edge, ...]:
    """The loop as edges. `weights` turn its variables into those of the edges, as [own, theirs]."""

    def xy(values: complex | Complexes) -> Reals:
        return np.array([np.real(values), np.imag(values)])

    corners = [
        Vertex(xy(c.start), xy(own @ weights)) for c, own in zip(loop, velocities, strict=True)
    ]
    edges = []
    for (before, curve), ends in zip(joints(loop), pairwise([*corners, corners[0]]), strict=True):
        edge = Edge(*ends, port=curve.port, reentrant=turn(before, curve) < -_SHARP)
        if curve.center is not None:
            edge = replace(edge, center=xy(curve.center), growth=curve.motion[1].real @ weights)
        edges.append(edge)
    return tuple(edges)
