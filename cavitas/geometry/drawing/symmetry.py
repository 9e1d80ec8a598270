"""The mirror planes of a part, found from its drawn shape."""

from dataclasses import dataclass

import numpy as np
import shapely

from cavitas.geometry.drawing.shapes import Shape, draw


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
            signs = [
                round(np.dot(port.e_direction * flip, ports[n].e_direction))
                for port, n in zip(ports, images, strict=True)
            ]
            found.append(Mirror(axis, level, tuple(images), tuple(signs)))
    return found
