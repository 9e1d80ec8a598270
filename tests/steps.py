"""Stepped guides from plain rows of width, height and length."""

from cavitas.core.guide import Guide
from cavitas.geometry.stepped import Section, SteppedGuide

WR90, WR75 = (22.86, 10.16), (19.05, 9.525)


def stepped(rows, radius=0.0, conductivity=None, side=(), junction=0):
    """Sections of one width share that dimension."""
    sizes, sections = {}, []
    for place, row in enumerate([*rows, *side]):
        names = Section(f"width_{row[0]}", f"height_{place}", f"length_{place}")
        if side and place == junction:
            names = names._replace(length=f"height_{len(rows)}")
        sections.append(names)
        sizes.update(zip(names, row, strict=True))
    guide, count = Guide(*rows[0][:2], 2.0, radius, conductivity), len(rows)
    return SteppedGuide(guide, sizes, (*sections[:count],), (*sections[count:],), junction)


def mirrored(half):
    return [*half, *half[-2::-1]]


CORRUGATED = mirrored(
    [(*WR75, 7), (16.5, 6, 6), (14.5, 3, 7), *[(13.5, 1.5, 2), (13.5, 5.5, 2.6)] * 2]
)
