"""The peak field across each gap of a part, and the power at which air breaks down or multipactor begins."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cavitas.acceptance.paths import Path
from cavitas.acceptance.specification import Specification
from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.core.guide import FREE_SPACE_OHMS, LIGHT_MM_GHZ
from cavitas.core.materials import DRAWN_AT_C, air_breakdown_v_per_m
from cavitas.core.multipactor import threshold_v
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.screw_tip import field_enhancement
from cavitas.em_runner.steps.gap_fields import gap_fields_v_per_m
from cavitas.geometry.screws import TIP_RADIUS
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec

_ACROSS_THE_BAND = (-1, 0, 1)
"""A filter stores the most energy at the edges of its band, and one resonator at its centre."""

Inputs = Mapping[Band, Sequence[int]]
"""The ports that are driven together, counted from 0, by their bands."""


class Gap(NamedTuple):
    """The largest field across a gap for 1 W at each driven port, and the frequency of that."""

    field_v_per_m: float
    size_mm: float
    frequency_ghz: float


def inputs_of(specification: Specification) -> dict[Band, list[int]]:
    """Those that have a path to the common port: the amplifiers of a combiner, or the channels of a multiplexer."""
    found: dict[Band, list[int]] = {}
    for port, path in specification.paths.to_common_port.items():
        found.setdefault(held_band(specification, path), []).append(port)
    return found


def held_band(specification: Specification, path: Path) -> Band:
    """The path's band, as temperature widens it."""
    edges = np.array(path.band.edges_ghz)
    return min(specification.held_bands, key=lambda each: np.abs(each.edges_ghz - edges).sum())


def gaps_of(structure: Structure, bands: Sequence[Band], inputs: Inputs) -> list[Gap]:
    """For any one port, and for all `inputs` together at their worst phases; at the centre and the edges of each band."""
    frequency = np.array([band.frequency_ghz(_ACROSS_THE_BAND) for band in bands])
    if isinstance(structure, SteppedGuide):
        each_gap = _of_steps(structure, frequency.ravel())
    else:
        each_gap = _in_the_plane(structure, frequency.ravel())
    found = []
    for size, flat in each_gap:
        fields = flat.reshape(*frequency.shape, *flat.shape[1:])
        together = [
            own[..., list(inputs.get(band, ()))].sum(axis=-1)
            for band, own in zip(bands, fields, strict=True)
        ]
        # The carriers of the other bands add their largest fields.
        largest = np.max(together, axis=1, keepdims=True)
        total = together + largest.sum(axis=0) - largest
        worst = np.maximum(total, fields.max(axis=-1)).max(axis=-1)
        found += [
            Gap(e, size, f)
            for e, f in zip(worst.ravel().tolist(), frequency.ravel().tolist(), strict=True)
        ]
    return found


def _in_the_plane(structure: Structure, frequency_ghz: Reals) -> Iterator[tuple[float, Reals]]:
    """Each gap with its fields as [frequency, place, port]. Screws count as at the inner end of their travel.

    The solver's unit wave carries b/(2ωµ) watts.
    """
    field, height = PlanarFem().solve(structure, frequency_ghz).field, structure.guide.height_mm
    assert field is not None
    maps, per_height = [*map(field, frequency_ghz)], 4 * math.pi * FREE_SPACE_OHMS / LIGHT_MM_GHZ
    scales = 1e3 * np.sqrt(per_height / height * frequency_ghz)[:, None, None]
    yield height, (fields := scales * np.abs([each.values for each in maps]))
    for screw in structure.screws:
        disc, edge = screw.draw(structure.dimensions), TIP_RADIUS * screw.diameter_mm
        under = np.linalg.norm(maps[0].points - disc.center.point, axis=1) <= disc.radius_mm
        factor = field_enhancement(disc.radius_mm, edge, screw.travel_mm, height)
        yield height - screw.travel_mm, factor * fields[:, under]


def _of_steps(part: SteppedGuide, frequency_ghz: Reals) -> Iterator[tuple[float, Reals]]:
    """Likewise. Each mouth of a slot has at most the mean of the voltages of the gaps beside it."""
    fields, (_, heights, lengths) = (
        gap_fields_v_per_m(part, frequency_ghz)[:, :, None],
        part.sizes_mm,
    )
    yield from zip(heights.tolist(), fields, strict=True)
    for n in range(1, len(part.main) - 1):
        if heights[n] > max(heights[n - 1], heights[n + 1]):
            volts = (heights[n - 1] * fields[n - 1] + heights[n + 1] * fields[n + 1]) / 2
            yield float(lengths[n]), volts / lengths[n]


def peak_field_v_per_m(structure: Structure, *bands: Band, inputs: Inputs | None = None) -> float:
    """The largest |E| of `gaps_of`."""
    return float(max(each.field_v_per_m for each in gaps_of(structure, bands, inputs or {})))


def breakdown_power_w(spec: Spec, field_v_per_m: float) -> float:
    """In dry air at the spec's altitude and its highest temperature, with no margin."""
    altitude = (spec.requirements.altitude_m if spec.requirements else None) or 0.0
    return (air_breakdown_v_per_m(altitude, DRAWN_AT_C + spec.warming_k[1]) / field_v_per_m) ** 2


def multipactor_margin_db(spec: Spec, gaps: Sequence[Gap]) -> float:
    """That of the worst gap, at the spec's peak power."""
    assert spec.requirements is not None and spec.requirements.power_w
    ratio = min(
        threshold_v(frequency, size, spec.finish.surface) / (1e-3 * size * field)
        for field, size, frequency in gaps
        if field
    )
    return 10 * math.log10(ratio**2 / spec.requirements.power_w)
