"""The peak field in a part, and the power at which air breaks down in it."""

import math

import numpy as np

from cavitas.core.band import Band
from cavitas.core.guide import FREE_SPACE_OHMS, LIGHT_MM_GHZ
from cavitas.core.materials import DRAWN_AT_C, air_breakdown_v_per_m
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.fem.screw_tip import field_enhancement
from cavitas.em_runner.solver import FieldMap
from cavitas.em_runner.steps.gap_fields import gap_fields_v_per_m
from cavitas.geometry.screws import TIP_RADIUS
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec

_ACROSS_THE_BAND = (-1, 0, 1)
"""A filter stores the most energy at the edges of its band, and one resonator at its centre."""


def peak_field_v_per_m(structure: Structure, *bands: Band) -> float:
    """The largest |E| for 1 W into any one port, at the centre or an edge of any band.

    The solver's unit wave carries b/(2ωµ) watts. Screws count as at the inner end of their travel.
    """
    frequency = np.concatenate([band.frequency_ghz(_ACROSS_THE_BAND) for band in bands])
    if isinstance(structure, SteppedGuide):
        return float(gap_fields_v_per_m(structure, frequency).max())
    field = PlanarFem().solve(structure, frequency).field
    assert field is not None
    per_height = 4 * math.pi * FREE_SPACE_OHMS / (LIGHT_MM_GHZ * structure.guide.height_mm)
    return max(1e3 * math.sqrt(per_height * f) * _largest(structure, field(f)) for f in frequency)


def _largest(structure: Structure, field: FieldMap) -> float:
    magnitudes = np.abs(field.values).max(axis=1)
    found = float(magnitudes.max())
    for screw in structure.screws:
        disc, edge = screw.draw(structure.dimensions), TIP_RADIUS * screw.diameter_mm
        under = np.linalg.norm(field.points - disc.center.point, axis=1) <= disc.radius_mm
        factor = field_enhancement(disc.radius_mm, edge, screw.travel_mm, structure.guide.height_mm)
        found = max(found, factor * float(magnitudes[under].max()))
    return found


def breakdown_power_w(spec: Spec, field_v_per_m: float) -> float:
    """In dry air at the spec's altitude and its highest temperature, with no margin."""
    altitude = (spec.requirements.altitude_m if spec.requirements else None) or 0.0
    return (air_breakdown_v_per_m(altitude, DRAWN_AT_C + spec.warming_k[1]) / field_v_per_m) ** 2
