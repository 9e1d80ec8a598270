"""The floor plan of each topology, at rough sizes for `map_dimensions` to refine."""

import math
from collections.abc import Sequence

from cavitas.geometry.layout import Cavity, Feed, Knob, Layout, Opening, Span
from cavitas.geometry.linear import Linear, dimension
from cavitas.guide import LIGHT_MM_GHZ, Guide, wavenumber


def feed_length_mm(guide: Guide, frequency_ghz: float) -> float:
    """A feed in which the TE20 field of an iris dies to 1 %, kept within 1.4 to 3 widths.

    It is 7 mm at least, which leaves room for screws around millimetre-wave parts.
    """
    decay_squared = (2 * math.pi / guide.width_mm) ** 2 - wavenumber(frequency_ghz) ** 2
    needed = math.log(100) / math.sqrt(max(decay_squared, 1e-12))
    return max(min(needed, 3 * guide.width_mm), 1.4 * guide.width_mm, 7.0)


def inline_filter(
    guide: Guide, openings_mm: Sequence[float], lengths_mm: Sequence[float], feed_mm: float
) -> Layout:
    """TE101 cavities in a row along x, between centred irises, with port 1 at x = 0."""
    order = len(lengths_mm)
    irises = [f"iris_{n}_opening" for n in range(1, order + 2)]
    lengths = [f"cavity_{n}_length" for n in range(1, order + 1)]
    widths = [f"cavity_{n}_width" for n in range(1, order + 1)]
    sizes = {
        **dict(zip(irises, openings_mm, strict=True)),
        **dict(zip(lengths, lengths_mm, strict=True)),
        **dict.fromkeys(widths, guide.width_mm),
        "feed_1_length": feed_mm,
        "feed_2_length": feed_mm,
    }
    across = _around(Linear(), Linear(guide.width_mm))
    face = dimension("feed_1_length")
    feeds = [Feed(0, ((Linear(), face), across), axis=0, outward=-1)]
    cavities = []
    for node, (length, width) in enumerate(zip(lengths, widths, strict=True), start=2):
        along = _after(face + guide.wall_mm, dimension(length))
        cavities.append(Cavity(node, (along, _around(Linear(), dimension(width))), (1, 1), length))
        face = along[1]
    last = _after(face + guide.wall_mm, dimension("feed_2_length"))
    feeds.append(Feed(1, (last, across), axis=0, outward=1))
    chain = [0, *range(2, order + 2), 1]
    openings = tuple(
        Opening(chain[n], chain[n + 1], 0, _around(Linear(), dimension(name)), name)
        for n, name in enumerate(irises)
    )
    knobs = (*_mirrored(irises), *_mirrored(lengths))
    return Layout(guide, sizes, tuple(feeds), tuple(cavities), openings, knobs, _mirrored(widths))


def rough_filter(guide: Guide, order: int, center_ghz: float) -> Layout:
    """The in-line filter before mapping: cavities half a guide wavelength long."""
    length = _other_side(center_ghz, guide.width_mm)
    feed = feed_length_mm(guide, center_ghz)
    return inline_filter(guide, [guide.width_mm / 3] * (order + 1), [length] * order, feed)


def rough_four_port(guide: Guide, center_ghz: float) -> Layout:
    """The four-port with a side-wall feed, before mapping.

                 port 1
              ┌───╴ ╶───┐
              │    1    │
           ┌──┴╴ ╶┬╴ ╶──┴──┐
        port 4  4 │    2     port 2
         ┌─┴─╴ ╶──┴──╴ ╶───┴─┐
         │    +   3   −      │
         └───╴ ╶─────────────┘
            port 3

    The origin is the middle of the wall between cavities 4 and 2. Port 3 feeds the lobe under
    cavity 4, which puts the negative coupling between 2 and 3, as in the paper. Widths run
    along x and lengths along y; `_x` and `_y` are centres.
    """
    wavelength, wall = LIGHT_MM_GHZ / center_ghz, guide.wall_mm
    # Cavities 2 and 4 are no shorter than the feeds that leave them sideways, cavity 1 reaches
    # over both, and each lobe of cavity 3 is square.
    middle = max(0.8 * wavelength, 1.05 * guide.width_mm)
    side = _other_side(center_ghz, middle)
    top, lobe = wavelength, wavelength / math.sqrt(2)
    upper_x, lower_x = wall / 2 + (top - wall) / 4, wall / 2 + min(side, lobe - wall / 2) / 2
    sizes = {
        "cavity_1_width": top,
        "cavity_1_length": _other_side(center_ghz, top),
        "cavity_1_x": 0.0,
        "cavity_2_width": side,
        "cavity_4_width": side,
        "cavities_2_4_length": middle,
        "cavity_3_width": 2 * lobe,
        "cavity_3_length": lobe,
        "cavity_3_x": 0.0,
    }
    centers = {"1_2": upper_x, "1_4": -upper_x, "2_3": lower_x, "3_4": -lower_x}
    for pair, x in centers.items():
        sizes |= {f"iris_{pair}_opening": wavelength / 4, f"iris_{pair}_x": x}
    for port, place in enumerate((0.0, 0.0, -lobe / 2, 0.0), start=1):
        sizes[f"iris_port_{port}_opening"] = wavelength / 4
        sizes[f"iris_port_{port}_{'x' if port % 2 else 'y'}"] = place
        sizes[f"feed_{port}_length"] = feed_length_mm(guide, center_ghz)

    size = {name: dimension(name) for name in sizes}
    row = _around(Linear(), size["cavities_2_4_length"])
    boxes = {
        1: (
            _around(size["cavity_1_x"], size["cavity_1_width"]),
            _after(row[1] + wall, size["cavity_1_length"]),
        ),
        2: (_after(Linear(wall / 2), size["cavity_2_width"]), row),
        3: (
            _around(size["cavity_3_x"], size["cavity_3_width"]),
            _before(row[0] - wall, size["cavity_3_length"]),
        ),
        4: (_before(Linear(-wall / 2), size["cavity_4_width"]), row),
    }
    cavities, feeds, openings = [], [], []
    for n, (axis, outward) in enumerate(((1, 1), (0, 1), (1, -1), (0, -1)), start=1):
        port, node = n - 1, n + 3
        driver = f"cavity_{n}_{'length' if axis else 'width'}"
        cavities.append(Cavity(node, boxes[n], (2, 1) if n == 3 else (1, 1), driver))
        face = boxes[n][axis][outward > 0] + outward * wall
        along = (_after if outward > 0 else _before)(face, size[f"feed_{n}_length"])
        center = size[f"iris_port_{n}_{'x' if axis else 'y'}"]
        across = _around(center, Linear(guide.width_mm))
        feeds.append(Feed(port, (across, along) if axis else (along, across), axis, outward))
        low, high = (node, port) if outward > 0 else (port, node)
        name = f"iris_port_{n}_opening"
        openings.append(Opening(low, high, axis, _around(center, size[name]), name))
    for pair, (low, high) in {"1_2": (2, 1), "1_4": (4, 1), "2_3": (3, 2), "3_4": (3, 4)}.items():
        name = f"iris_{pair}_opening"
        openings.append(
            Opening(low + 3, high + 3, 1, _around(size[f"iris_{pair}_x"], size[name]), name)
        )
    # Only the differences between opposite feeds matter to the phase relations.
    knobs = tuple((name,) for name in sizes if name not in ("feed_1_length", "feed_2_length"))
    return Layout(guide, sizes, tuple(feeds), tuple(cavities), tuple(openings), knobs)


def _other_side(frequency_ghz: float, side_mm: float) -> float:
    """The side that makes a closed TE101 cavity resonate."""
    return math.pi / math.sqrt(wavenumber(frequency_ghz) ** 2 - (math.pi / side_mm) ** 2)


def _around(center: Linear, length: Linear) -> Span:
    return center - length / 2, center + length / 2


def _after(start: Linear, length: Linear) -> Span:
    return start, start + length


def _before(end: Linear, length: Linear) -> Span:
    return end - length, end


def _mirrored(names: Sequence[str]) -> tuple[Knob, ...]:
    return tuple(
        tuple(dict.fromkeys((names[n], names[-1 - n]))) for n in range((len(names) + 1) // 2)
    )
