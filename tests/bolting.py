"""Mating flanges and their screws as solids, set against the exported body and lid."""

from itertools import combinations

import numpy as np
from netgen import occ

THICK_MM, FAR_MM = 6.0, 400.0


def solid(path):
    (only,) = occ.OCCGeometry(str(path)).shape.solids
    return only


def shared(first, second):
    """The volume that two solids have in common."""
    (a0, a1), (b0, b1) = (
        [np.array([p.x, p.y, p.z]) for p in each.bounding_box] for each in (first, second)
    )
    if (np.minimum(a1, b1) - np.maximum(a0, b0)).min() < 1e-3:
        return 0.0
    return sum(piece.mass for piece in (first * second).solids)


def rod(start, way, diameter, length):
    return occ.Cylinder(tuple(start), occ.Dir(*way), diameter / 2, length)


def face_level(piece, center, normal, width):
    """The z of the metal's outside around a port in the lid or the floor."""
    around = piece * rod(center + FAR_MM * normal, -normal, 1.3 * width, 2 * FAR_MM)
    return round(around.bounding_box[int(normal[2] > 0)].z, 5)


def assert_every_port_can_be_bolted(folder, ports, flange, names=("body", "lid")):
    """`ports` are as in report.json. Whatever is bolted on may be as large as its flange, and long."""
    pieces, mates = [solid(folder / f"{name}.step") for name in names], []
    assert shared(*pieces) < 1e-6
    screw = flange.screw
    for number, port in enumerate(ports, start=1):
        center, normal, up = (np.array(port[k]) for k in ("center_mm", "normal", "e_direction"))
        if normal[2]:
            center[2] = face_level(pieces[int(normal[2] > 0)], center, normal, port["width_mm"])
        side = np.cross(up, normal)
        half = (flange.outline_mm[0] * side + flange.outline_mm[1] * up) / 2
        corners = np.array([center - half, center + half + FAR_MM * normal])
        mate = occ.Box(tuple(corners.min(axis=0)), tuple(corners.max(axis=0)))
        for u, v in flange.screws_mm:
            mouth, depth = center + u * side + v * up, 1.5 * screw.diameter_mm
            mate += rod(mouth + THICK_MM * normal, normal, screw.head_mm, FAR_MM / 2)
            # The hole is there, and its thread and some metal around it lie in one piece.
            outer = screw.diameter_mm + 1
            ring = np.pi / 4 * (outer**2 - screw.tap_mm**2) * depth
            held = sorted(shared(each, rod(mouth, -normal, outer, depth)) for each in pieces)
            assert held[0] < 1e-6 and abs(held[1] / ring - 1) < 0.01, f"port {number} at {u}, {v}"
        assert max(shared(mate, each) for each in pieces) < 1e-2, f"port {number}"
        mates.append(mate)
    assert all(shared(*pair) < 1e-6 for pair in combinations(mates, 2))
    return mates


def assert_every_lid_screw_can_be_reached(folder, housing, joint_mm, mates):
    """A socket head, and the key over it, clear the lid and all that is bolted on."""
    lid = solid(folder / f"{housing.names[1]}.step")
    for x, y in housing.screws_mm:
        key = rod((x, y, joint_mm + housing.lid_mm), (0, 0, 1), housing.screw.head_mm, FAR_MM)
        assert max(shared(key, each) for each in (lid, *mates)) < 1e-6, f"the screw at {x}, {y}"
