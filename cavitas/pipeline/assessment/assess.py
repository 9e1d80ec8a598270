"""The verdict on a tuned structure, as drawn and as built."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import skrf

from cavitas.acceptance.limits import (
    LENGTH,
    MASS,
    MULTIPACTOR,
    PORT_PLACE,
    POWER,
    RISE,
    SIZES,
    YIELD,
)
from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.transmission import LOSS_KEYS
from cavitas.calibration.correction.fem import FineFem
from cavitas.calibration.correction.fine_model import FineResult
from cavitas.calibration.objectives.margin import MarginPoint
from cavitas.calibration.stages import Iterate
from cavitas.calibration.statistics.errors import ManufacturingErrors
from cavitas.calibration.statistics.monte_carlo import (
    FEWER_SAMPLES,
    SAMPLES,
    MonteCarlo,
    is_very_large,
)
from cavitas.calibration.statistics.perturbed import PerturbedModel, Samples
from cavitas.core.networks import frequencies_ghz, make_network, resampled
from cavitas.em_runner.fem.planar import PlanarFem
from cavitas.em_runner.model import Model
from cavitas.export.bulk import Bulk
from cavitas.geometry.envelope import is_turned
from cavitas.geometry.layout import Layout
from cavitas.geometry.structure import Structure
from cavitas.kinds.starts.candidates import Candidate, binding, labels_of
from cavitas.kinds.starts.problem import Attempt, Problem, Start
from cavitas.pipeline.assessment.heating import Heating, heating_of
from cavitas.pipeline.assessment.power import (
    breakdown_power_w,
    gaps_of,
    inputs_of,
    multipactor_margin_db,
)
from cavitas.pipeline.part import Part
from cavitas.spec import Spec
from cavitas.synthesis.circuit import Circuit
from cavitas.technologies.launch import Launch
from cavitas.technologies.registry import technology_of
from cavitas.technologies.technology import Hardware


@dataclass(frozen=True, eq=False)
class Assessed(Attempt):
    """An attempt, with all that its `Design` is made from. `response` is on the reports' sweep."""

    part: Part
    hardware: Hardware
    launch: Launch | None
    response: skrf.Network
    samples: Samples
    fine: FineFem
    result: FineResult
    heating: Heating | None = None

    @property
    def candidate(self) -> Candidate:
        """Its row among the candidates."""
        start, sigmas = self.start, min(self.margins.values())
        losses = [each.value for each in self.verdict.figures if each.key.endswith(LOSS_KEYS)]
        figures = max(losses, default=0.0), length_mm(self.part.layout, self.hardware), sigmas
        labels = labels_of(self.fine.specification, binding(self.margins))
        return Candidate(start.order, start.form, self.built.yield_, *figures, labels, "FEM")


def assess(
    problem: Problem, start: Start, iterate: Iterate, fine: FineFem, result: FineResult
) -> Assessed:
    """Judge a structure by its fine solve, and count its yield."""
    spec, specification, structure = start.spec, start.specification, iterate.structure
    technology, manufacture = technology_of(spec), problem.manufacture
    # The form that was chosen may have a joint of its own.
    manufacture = replace(manufacture, errors=technology.with_inherent(spec, manufacture.errors))
    hardware, launch = technology.hardware(spec, structure, problem.launch.final())
    at_connectors, whole = problem.at_connectors and launch, result.whole(specification)
    frequency, views = frequencies_ghz(whole), [whole.s]
    if at_connectors:
        views.append(at_connectors.connected(frequency, whole.s, whole.s[None][:0])[0])
    limited = specification.limited
    nominal = tuple(float(np.max([each.worst(frequency, s) for s in views])) for each in limited)
    others, heating = _other_figures(start, structure, hardware), None
    if spec.requirements and spec.requirements.average_power_w:
        bulk = technology.bulk(spec, structure, hardware)
        heating = heating_of(spec, specification, structure, result.solution.network, bulk)
        others[RISE.key] = heating.rise_k
    # `Part` is annotated for parts of cavities, which all commands but `design` and `tolerance` need.
    circuit, layout = cast(Circuit, start.circuit), cast(Layout, structure)
    part = Part(spec, circuit, layout, others, nominal, at_connectors)

    solved, sweep = result.solution.network, specification.sweep_ghz(*specification.usable_ghz)
    response = resampled(solved, sweep[within(sweep, tuple(frequencies_ghz(solved)[[0, -1]]))])
    model = iterate.perturbed.model if isinstance(iterate, MarginPoint) else start.model_solver
    monte_carlo = monte_carlo_of(part, specification, response, manufacture.errors, model)
    is_only_shown = not (has_yield_study(spec) or manufacture.stated)
    samples = monte_carlo.sample(
        FEWER_SAMPLES if is_only_shown or is_very_large(structure) else SAMPLES
    )
    built = monte_carlo.summary(samples, manufacture.errors, manufacture.stated)
    built = replace(built, sigma_um=manufacture.sigma_um)

    known = {**others, YIELD.key: 100 * built.yield_}
    networks = (make_network(frequency, s) for s in views)
    verdict, *further = (specification.verdict(n, "", known, structure.is_planar) for n in networks)
    verdict = verdict.worse_of(further[0]) if further else verdict
    attempt = start, iterate, verdict, monte_carlo, built, manufacture.wanted_yield
    return Assessed(*attempt, part, hardware, launch, response, samples, fine, result, heating)


def has_yield_study(spec: Spec) -> bool:
    """Whether the user is concerned with built parts. If not, their yield is only shown."""
    return bool(spec.requirements or (spec.process and not spec.process.is_only_a_finish))


def monte_carlo_of(
    part: Part,
    specification: Specification,
    response: skrf.Network,
    errors: ManufacturingErrors,
    model: PlanarFem | Model,
) -> MonteCarlo:
    """That of a designed part, anchored to its stored `response`. `model` is its own, or a solver."""
    connectors, figures = part.launch.connected if part.launch else None, part.figures
    perturbed = PerturbedModel.of(part.layout, specification, errors, model, connectors)
    limited, nominal = specification.limited, part.nominal
    by_limit = dict(zip(limited, nominal, strict=True)) if len(nominal) == len(limited) else {}
    others = [replace(f, value=figures[f.key]) for f in specification.others if f.key in figures]
    sources, feasible = errors.of_structure(part.layout), not any(each.missed for each in others)
    return MonteCarlo(perturbed.corrected(response), sources, by_limit, feasible)


def length_mm(structure: Structure, hardware: Hardware) -> float:
    """End to end, for two ports that face away from each other; else the part's longest side."""
    x0, y0, x1, y1 = hardware.stock.bounds
    normals = np.array([port.normal for port in structure.ports])
    if len(normals) == 2 and not normals.sum(axis=0).any():
        return float(np.abs(normals[0, :2]) @ [x1 - x0, y1 - y0])
    return float(max(x1 - x0, y1 - y0))


def _other_figures(start: Start, structure: Structure, hardware: Hardware) -> dict[str, float]:
    limited, found = {figure.key for figure in start.specification.others}, {}
    if POWER.key in limited:
        gaps = gaps_of(structure, start.specification.held_bands, inputs_of(start.specification))
        found[POWER.key] = breakdown_power_w(start.spec, float(max(gaps).field_v_per_m))
        if MULTIPACTOR.key in limited:
            found[MULTIPACTOR.key] = multipactor_margin_db(start.spec, gaps)
    if LENGTH.key in limited:
        found[LENGTH.key] = length_mm(structure, hardware)
    if limited & {SIZES[0].key, MASS.key, PORT_PLACE.key}:
        bulk = technology_of(start.spec).bulk(start.spec, structure, hardware)
        found |= {k: v for k, v in box_figures(start.spec, structure, bulk).items() if k in limited}
    return found


def box_figures(spec: Spec, structure: Structure, bulk: Bulk) -> dict[str, float]:
    """The size, the mass, and the error in any given places. A part without those may lie turned by 90° in its box."""
    (x, y, z), middle = bulk.size_mm, np.mean(bulk.bounds_mm, axis=0)
    places = {each.number - 1: each.at_mm for each in spec.ports or () if each.at_mm}
    errors = (
        math.dist((structure.ports[n].center_mm - middle)[:2], at) for n, at in places.items()
    )
    if (limit := spec.requirements and spec.requirements.max_size_mm) and not places:
        x, y = (y, x) if is_turned((x, y), limit) else (x, y)
    sizes = {figure.key: size for figure, size in zip(SIZES, (x, y, z), strict=True)}
    return sizes | {MASS.key: bulk.mass_g, PORT_PLACE.key: round(max(errors, default=0.0), 6)}
