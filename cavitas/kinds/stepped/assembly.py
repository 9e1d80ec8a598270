"""From lists of sections to a `SteppedGuide`: the names of its dimensions, and which are tuned together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavitas.core.blocks import joint_screw
from cavitas.core.errors import SpecError
from cavitas.core.guide import Guide
from cavitas.geometry.stepped import (
    CUTTER_PLAY,
    LEAST_STEP_MM,
    MAX_SECTIONS,
    THINNEST,
    Section,
    SteppedGuide,
)
from cavitas.kinds.stepped.pieces import CAVITY, FEED, IRIS, Step

FEED_WIDTHS = 0.35
"""The length of a feed. The next modes then come back from its port at under a hundredth."""

_MOST_SQUEEZE = 0.7
"""The sections are shortened to fit the limit on the length, but by no more than this factor."""

_FOR_SCREWS, _FOR_SMALL_SCREWS = 1.3, 3.5
"""In guide widths, and at least in screw heads. Two pairs of screws and the pins need so much between the flanges' holes."""

_HIGHEST_GAP = 0.33
"""In wavelengths. A mode that varies over the height is cut off in a gap of up to half of one."""

_SLIVER_MM = 1.5 * LEAST_STEP_MM

_INSIDE_MM = 0.01
"""A start lies this far inside each constraint."""


def feed(port: Guide) -> Step:
    """The plain guide at a port."""
    return Step(port.width_mm, port.height_mm, round(FEED_WIDTHS * port.width_mm, 1), FEED)


def assembled(
    guide: Guide,
    main: Sequence[Step],
    side: Sequence[Step] = (),
    junction: int = 0,
    longest_mm: float | None = None,
) -> SteppedGuide:
    """Neighbours of one width share that dimension. A part that reads the same from both ends stays so."""
    if len(steps := [*main, *side]) > MAX_SECTIONS:
        raise SpecError(f"requirements.stopbands: would take over {MAX_SECTIONS} sections")
    cutter = CUTTER_PLAY * guide.cutter_radius_mm + _INSIDE_MM
    shortest = max(cutter, THINNEST * guide.width_mm + _INSIDE_MM)
    sizes: dict[str, float] = {}
    sections: list[Section] = []
    fixed: set[str] = set()
    for place, step in enumerate(steps):
        before = junction if place == len(main) else place - 1
        own = Section(*(f"{name}_{place + 1}" for name in Section._fields))
        if place and abs(step.width - sizes[sections[before].width]) < 2 * LEAST_STEP_MM:
            own = own._replace(width=sections[before].width)
        if (
            step.role in (IRIS, CAVITY)
            and steps[before].role
            and step.height == steps[before].height
        ):
            own = own._replace(height=sections[before].height)
        if side and place == junction:
            own, step = (
                own._replace(length=f"height_{len(main) + 1}"),
                step._replace(length=side[0].height),
            )
        least = (0, 0, 0) if step.role in (FEED, IRIS) else (0, cutter, shortest)
        for name, size, lowest in zip(own, step[:3], least, strict=True):
            sizes[name] = (
                round(max(size, lowest), 3)
                if step.role == FEED or name not in sizes
                else sizes[name]
            )
        fixed |= {
            FEED: {*own},
            IRIS: {own.height, own.length},
            CAVITY: {own.width, own.height},
        }.get(step.role, set())
        sections.append(own)
    is_mirrored = not side and np.allclose(
        [each[:3] for each in main], [each[:3] for each in main[::-1]]
    )
    images = sections[::-1] if is_mirrored else sections
    groups = {
        tuple(sorted({*pair}))
        for own in zip(sections, images, strict=True)
        for pair in zip(*own, strict=True)
    }
    tuned = tuple(
        sorted(
            (each for each in groups if fixed.isdisjoint(each)),
            key=lambda each: [*sizes].index(each[0]),
        )
    )
    part = SteppedGuide(
        guide, sizes, (*sections[: len(main)],), (*sections[len(main) :],), junction, tuned
    )
    return _fitted(part, longest_mm, shortest) if longest_mm else part


def _fitted(part: SteppedGuide, longest_mm: float, shortest_mm: float) -> SteppedGuide:
    """With the limit on its length, unless it is so much too long that it must miss that."""
    tuned = {name for each in part.tuned for name in each if name.startswith("length")}
    spare = {
        s.length: part.dimensions[s.length] - shortest_mm for s in part.main if s.length in tuned
    }
    excess = part.length.at(part.dimensions) - longest_mm + 10 * _INSIDE_MM
    if excess > min((1 - _MOST_SQUEEZE) * part.length.at(part.dimensions), sum(spare.values())):
        return part
    cut = max(excess, 0) / max(sum(spare.values()), _INSIDE_MM)
    shortened = part.with_dimensions(
        {name: part.dimensions[name] - cut * own for name, own in spare.items()}
    )
    return replace(shortened.rounded(), longest_mm=longest_mm)


def without_slivers(part: SteppedGuide) -> SteppedGuide:
    """Neighbours that all but agree in width or height share that dimension. No shop could hold such a step."""
    for first, second in part.joints:
        for axis in (0, 1):
            tuned = {name for each in part.tuned for name in each}
            # A fixed size is kept, or else that of the longer section.
            dropped, kept = (
                each[axis]
                for each in sorted(
                    (part.sections[first], part.sections[second]),
                    key=lambda each: (each[axis] not in tuned, part.dimensions[each.length]),
                )
            )
            step = abs(part.dimensions[kept] - part.dimensions[dropped])
            if dropped != kept and dropped in tuned and step < _SLIVER_MM:
                part = _sharing(part, dropped, kept)
    return part


def _sharing(part: SteppedGuide, dropped: str, kept: str) -> SteppedGuide:
    """Any mirror image of the dimension that is dropped follows the one that is kept."""

    def renamed(sections: Sequence[Section]) -> tuple[Section, ...]:
        return tuple(Section(*(kept if n == dropped else n for n in each)) for each in sections)

    groups = [each for each in part.tuned if {dropped, kept} & {*each}]
    joined = {name for each in groups for name in each} - {dropped}
    tuned = [each for each in part.tuned if each not in groups]
    sizes = {name: size for name, size in part.dimensions.items() if name != dropped}
    return replace(
        part,
        dimensions=sizes | dict.fromkeys(joined, part.dimensions[kept]),
        main=renamed(part.main),
        side=renamed(part.side),
        tuned=(*tuned, *[tuple(sorted(joined))] * (kept in joined)),
        upper_bounds=tuple(each for each in part.upper_bounds if each[0] != dropped),
    )


def with_low_gaps(part: SteppedGuide, highest_ghz: float) -> SteppedGuide:
    """Bounded so that each gap which cuts off the modes that vary over its height goes on doing so.

    The coarse model does not have those modes, and would open the gaps to lower the loss.
    """
    most = _HIGHEST_GAP * part.guide.speed / highest_ghz
    names = (each.height for each in part.sections if part.dimensions[each.height] < most)
    return replace(part, upper_bounds=tuple((name, most) for name in names))


def with_room_for_screws(part: SteppedGuide) -> SteppedGuide:
    """With longer feeds, if it is too short for screws between the holes of its flanges."""
    holes = sum(each.flange.depth_mm for each in part.port_guides[-2:] if each.flange)
    head = joint_screw(part.guide).head_mm
    room = max(_FOR_SCREWS * part.guide.width_mm, _FOR_SMALL_SCREWS * head)
    wanted = min(holes + room, (part.longest_mm or np.inf) - _INSIDE_MM)
    more = max(np.floor(10 * (wanted - part.length.at(part.dimensions)) / 2) / 10, 0)
    return part.with_dimensions(
        {
            s.length: round(part.dimensions[s.length] + more, 3)
            for s in (part.main[0], part.main[-1])
        }
    )
