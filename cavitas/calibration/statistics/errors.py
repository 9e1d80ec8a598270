"""Manufacturing errors, and what they do to the parameters of a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cavitas.calibration.screws.compensation import SETTING_TURNS
from cavitas.calibration.statistics.misalignment import Misalignment, widening_mm
from cavitas.core.arrays import Reals
from cavitas.core.guide import Guide
from cavitas.em_runner.cascade import Cascade, split
from cavitas.geometry.couplings.slot import LID_OFFSETS
from cavitas.geometry.drawing.shapes import VIA_DIAMETER
from cavitas.geometry.plans.inserts import GUIDE_WIDTH
from cavitas.geometry.regions import Variable
from cavitas.geometry.stepped import SteppedGuide
from cavitas.geometry.structure import Structure
from cavitas.spec.process import SIGMAS

HOLES, DRILL, PERMITTIVITY = "hole positions", "drill diameter", "permittivity"
TUBE = "guide width"
LID, FOIL, OTHER_WALLS = "lid offset", "foil roughness", "walls that no parameter moves"

_STATED = ("dimension_mm", "hole_mm", "drill_mm", "permittivity")
"""The errors that [process] sets. The others come with the stock and the fits."""

_DETUNING = 1.2
"""A cavity's resonance scatters by about this times σ over the wavelength, irises included."""

_WALL_VIAS = 1.5
"""A wall of m vias moves by σ·√(1.5/m), since the field weights them as sin² along it."""

_IRIS_VIAS = 0.6
"""The wall of an iris moves by this fraction of σ: its few vias lie on both sides of the gap."""


@dataclass(frozen=True, eq=False)
class ErrorSources:
    """The independent sources of error: their names and kinds, and one standard deviation of each.

    `changes` are those of a model's parameters, as [source, parameter]. The permittivity acts through
    `wavenumber_changes`, which are relative. `inherent` marks those that no tolerance of [process] sets.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    changes: Reals
    wavenumber_changes: Reals
    inherent: np.ndarray


@dataclass(frozen=True)
class ManufacturingErrors:
    """Standard deviations.

    Attributes:
        dimension_mm: Of each dimension.
        hole_mm: Of each hole's x and y.
        drill_mm: Of the drill, common to a board.
        permittivity: Of the laminate, likewise.
        tube_width_mm: Of the width of stock tube, in place of `dimension_mm`.
        foil_shift: Of the relative shift in frequency that a rough foil causes.
        lid_mm: Of the offset of a lid with slots, along x and along y.
        halves_mm: Of the offset of a septum and its halves, in height.
        flange_mm: Of the offset of each mating flange, across and up.
    """

    dimension_mm: float = 0.0
    hole_mm: float = 0.0
    drill_mm: float = 0.0
    permittivity: float = 0.0
    tube_width_mm: float = 0.0
    foil_shift: float = 0.0
    lid_mm: float = 0.0
    halves_mm: float = 0.0
    flange_mm: float = 0.0

    def scaled(self, factor: float) -> "ManufacturingErrors":
        """With every tolerance of [process] times this."""
        return replace(self, **{name: factor * getattr(self, name) for name in _STATED})

    @property
    def inherent(self) -> str:
        """Words on the errors of the stock and the fits, to follow those of `str`."""
        sigmas = {
            "stock tube ±{:g} µm wide": 1e3 * self.tube_width_mm,
            "the foil's shift of the band known to ±{:g} %": 100 * self.foil_shift,
            "the lid aligned to ±{:g} µm": 1e3 * self.lid_mm,
            "the halves aligned to ±{:g} µm": 1e3 * self.halves_mm,
            "flanges aligned to ±{:g} µm": 1e3 * self.flange_mm,
        }
        words = [form.format(float(f"{SIGMAS * s:.2g}")) for form, s in sigmas.items() if s]
        return f", with {' and '.join(words)}" if words else ""

    def __str__(self) -> str:
        forms = "±{:g} µm", "holes ±{:g} µm", "drill ±{:g} µm", "εr ±{:g}"
        sigmas = 1e3 * self.dimension_mm, 1e3 * self.hole_mm, 1e3 * self.drill_mm, self.permittivity
        tolerances = (float(f"{SIGMAS * each:.3g}") for each in sigmas)
        words = [form.format(own) for form, own in zip(forms, tolerances, strict=True) if own]
        return ", ".join(words) or "±0 µm"

    def detuning(self, guide: Guide, frequency_ghz: float) -> float:
        """About how far one cavity's resonance scatters, as a fraction of it."""
        sizes = math.hypot(self.dimension_mm, _IRIS_VIAS * self.hole_mm, self.drill_mm)
        by_sizes = _DETUNING * sizes * frequency_ghz / guide.speed
        by_tube = (guide.cutoff_ghz / frequency_ghz) ** 2 * self.tube_width_mm / guide.width_mm
        by_filling = self.permittivity / guide.permittivity / 2, self.foil_shift
        return math.hypot(by_sizes, by_tube, *by_filling)

    def of_structure(self, structure: Structure) -> ErrorSources:
        """For the FEM's model, with `parameters` as its variables."""
        names, unit = list(structure.dimensions), len(parameters(structure))
        vias = len(structure.vias.drilled_mm) if structure.vias else 0
        kinds = [structure.group_of(name) for name in names]
        settings = {each.depth: SETTING_TURNS * each.pitch_mm / SIGMAS for each in structure.screws}
        settings |= {GUIDE_WIDTH: self.tube_width_mm} if self.tube_width_mm else {}
        sigmas = [settings.get(name, self.dimension_mm) for name in names]
        names += structure.unnamed_errors
        kinds += [OTHER_WALLS] * len(structure.unnamed_errors)
        sigmas += [self.dimension_mm] * len(structure.unnamed_errors)
        if structure.slots:
            names += [name for (name,) in LID_OFFSETS]
            kinds += [LID] * len(LID_OFFSETS)
            sigmas += [self.lid_mm] * len(LID_OFFSETS)
        if vias:
            names += [DRILL, *(f"via_{n + 1}_{axis}" for n in range(vias) for axis in "xy")]
            kinds += [DRILL, *[HOLES] * (2 * vias)]
            sigmas += [self.drill_mm, *[self.hole_mm] * (2 * vias)]
        assert len(sigmas) == unit + 2 * vias
        return self._with_permittivity(structure.guide, names, kinds, np.diag(sigmas))

    def of_cascade(self, cascade: Cascade) -> ErrorSources:
        """For the coarse model, in which the holes of a wall count as one error in its place."""
        count, board = len(cascade.sizes), cascade.guide.board
        sigmas, changes = np.full(count, float(self.dimension_mm)), np.zeros((0, count))
        if board:
            (openings, lengths, widths), sides = split(sigmas), split(cascade.sizes)[1]
            openings += math.sqrt(2) * self.hole_mm
            lengths += math.sqrt(2) * _IRIS_VIAS * self.hole_mm
            widths += self.hole_mm * np.sqrt(2 * _WALL_VIAS * board.via_pitch_mm / sides)
            changes = np.full((1, count), -self.drill_mm)
        common = np.zeros(count)
        split(common)[2][:] = self.tube_width_mm
        changes = np.vstack([np.diag(sigmas), changes, common])
        unnamed = [""] * len(changes)
        return self._with_permittivity(cascade.guide, unnamed, unnamed, changes)

    def _with_permittivity(
        self, guide: Guide, names: list[str], kinds: list[str], changes: Reals
    ) -> ErrorSources:
        """The sources that are not zero, or else the first."""
        changes = np.vstack([changes, np.zeros((2, changes.shape[1]))])
        relative = self.permittivity / guide.permittivity / 2, self.foil_shift
        wavenumber_changes = np.append(np.zeros(len(names)), relative)
        kept = np.flatnonzero(changes.any(axis=1) | (wavenumber_changes != 0)).tolist() or [0]
        names, kinds = ([[*each, PERMITTIVITY, FOIL][n] for n in kept] for each in (names, kinds))
        inherent = np.isin(kinds, [LID, FOIL] + [TUBE] * bool(self.tube_width_mm))
        own = changes[kept], wavenumber_changes[kept], inherent
        return ErrorSources(tuple(names), tuple(kinds), *own)

    def misalignment(self, structure: Structure) -> Misalignment:
        """The errors of second order, for the same model as `of_structure`."""
        is_width = [each == (GUIDE_WIDTH,) for each in parameters(structure)]
        changes = widening_mm(structure.guide, self.halves_mm) * np.array(is_width)
        if isinstance(structure, SteppedGuide):
            # Each run of one width counts with its lowest gap, where an offset does most.
            for place, name in enumerate(structure.dimensions):
                if heights := [
                    structure.dimensions[s.height] for s in structure.sections if s.width == name
                ]:
                    changes[place] = widening_mm(
                        replace(structure.guide, height_mm=min(heights)), self.halves_mm
                    )
        return Misalignment(structure.port_guides, self.flange_mm, changes)


def parameters(structure: Structure) -> list[Variable]:
    """Every dimension and unnamed error alone; the offsets of a lid with slots; and on a board the drill."""
    lid, drill = LID_OFFSETS if structure.slots else (), [VIA_DIAMETER] if structure.vias else []
    return [*((name,) for name in (*structure.dimensions, *structure.unnamed_errors)), *lid, *drill]


def screw_places(structure: Structure) -> list[int]:
    """Which of the `parameters` are the depths of its screws."""
    return [list(structure.dimensions).index(screw.depth) for screw in structure.screws]
