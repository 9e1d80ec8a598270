"""The mirror planes of a part, found from its drawn shape."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from cavitas.core.arrays import Integers
from cavitas.geometry.drawing.outline import Edge, Outline, Posts, Vertex
from cavitas.geometry.drawing.shapes import Shape, draw

_SAME = 1e-9
"""Points, velocities and angles that differ by less than this are equal but for rounding."""


@dataclass(frozen=True)
class Mirror:
    """The plane `axis` = `level`. It takes port p to `images[p]`, and its E to `signs[p]`·E."""

    axis: int
    level: float
    images: tuple[int, ...]
    signs: tuple[int, ...]


def mirrors(layout: Shape) -> list[Mirror]:
    """The upright planes through the middle of a milled part that leave it as it is."""
    if layout.guide.board:
        return []
    outline, ports, found = draw(layout), layout.ports, []
    region, discs = outline.polygon(4), outline.discs
    centers = np.array([port.center_mm for port in ports])
    tips = np.reshape([(*disc.center.point, disc.depth_mm) for disc in discs], (-1, 3))
    for axis in (0, 1):
        level = (region.bounds[axis] + region.bounds[axis + 2]) / 2
        flip, shift = np.where(np.arange(3) == axis, -1, 1), 2 * level * np.eye(3)[axis]
        image = shapely.transform(region, lambda points, f=flip, s=shift: points * f[:2] + s[:2])
        distances = np.linalg.norm((centers * flip + shift)[:, None] - centers, axis=2)
        images = distances.argmin(axis=1).tolist()
        on_the_plane = all(images[riser.port] == riser.port for riser in outline.risers)
        twins = np.linalg.norm((tips * flip + shift)[:, None] - tips, axis=2) < 1e-6
        on_the_plane &= bool(twins.any(axis=1).all())
        if on_the_plane and distances.min(axis=1).max() < 1e-6 and (region ^ image).area < 1e-5:
            fields = np.array([port.e_direction for port in ports])
            signs = map(round, (fields * flip * fields[images]).sum(axis=1))
            found.append(Mirror(axis, level, tuple(images), tuple(signs)))
    return found


def even_half(outline: Outline) -> Outline | None:
    """One side of a plain two-port along x, with a magnetic wall on its axis.

    None unless the other side is its mirror image, and stays so under every variable.
    The axis is its last edge.
    """
    edges = outline.edges
    ports = [n for n, edge in enumerate(edges) if edge.port is not None]
    plain = not (outline.inlets or outline.discs or any(e.open for e in edges))
    if (
        not plain
        or outline.is_side_view
        or len(outline.loops) > 1
        or len(ports) != 2
        or 2 * np.ptp(ports) != len(edges)
    ):
        return None
    first, *side, last = edges[ports[0] : ports[1] + 1]
    other = (edges[ports[1] + 1 :] + edges[: ports[0]])[::-1]
    level, flip = first.start.point[1] + first.end.point[1], np.array([1, -1])
    for own, image in zip(side, other, strict=True):
        for a, b in ((own.start, image.end), (own.end, image.start)):
            apart = a.point * flip + [0, level] - b.point, a.velocity.T * flip - b.velocity.T
            if max(np.abs(np.append(*apart)).max(), abs(own.angle - image.angle)) > _SAME:
                return None
    start, end = (
        Vertex((e.start.point + e.end.point) / 2, (e.start.velocity + e.end.velocity) / 2)
        for e in (first, last)
    )
    first = replace(first, start=start, whole=first.port_ends)
    last = replace(last, end=end, whole=last.port_ends)
    posts = outline.posts and _vias_beside(outline.posts, level / 2, first.end.point[1])
    if outline.posts and not posts:
        return None
    return Outline(((first, *side, last, Edge(end, start, open=True)),), posts)


def vias_in_half(whole: Posts, half: Outline) -> tuple[Integers, np.ndarray]:
    """For each via, its number or that of its mirror image in the `even_half`; and which are mirrored."""
    assert half.posts
    level, (x, y) = half.edges[-1].start.point[1], whole.centers.T
    is_mirrored = (y > level) != (half.posts.centers[0, 1] > level)
    folded = np.column_stack([x, np.where(is_mirrored, 2 * level - y, y)])
    return KDTree(half.posts.centers).query(folded)[1], is_mirrored


def _vias_beside(posts: Posts, level: float, toward: float) -> Posts | None:
    """Those on one side of y = `level`, if the others mirror them and none is so near as to need small elements."""
    flip, across = np.array([1, -1]), posts.centers[:, 1] - level
    distances, twins = KDTree(posts.centers).query(posts.centers * flip + [0, 2 * level])
    moves = posts.velocity[twins] * flip[:, None] - posts.velocity
    apart = np.concatenate([distances, moves.ravel(), posts.diameters[twins] - posts.diameters])
    if np.abs(apart).max() > _SAME or (np.abs(across) < posts.diameters).any():
        return None
    own = across * (toward - level) > 0
    kept = posts.centers[own], posts.diameters[own], posts.velocity[own]
    return Posts(*kept, posts.growth, posts.port_velocity)
