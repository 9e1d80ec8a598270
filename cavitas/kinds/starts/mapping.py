"""From a spec with a circuit to a layout of cavities, and to its `Start`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.passband import Isolation, ReturnLoss
from cavitas.acceptance.transmission import DelayVariation, InsertionLoss
from cavitas.acceptance.width import Widening
from cavitas.calibration.screws.sizing import with_screws
from cavitas.core.errors import SpecError
from cavitas.geometry.cavity_model import spurious_modes, with_wall_loss
from cavitas.geometry.drawing.vias import realise
from cavitas.geometry.layout import Layout
from cavitas.geometry.mapping import map_dimensions
from cavitas.kinds.from_spec import floor_plan, synthesize, target_of
from cavitas.kinds.prototypes import resolved
from cavitas.kinds.starts.boxes import in_its_box
from cavitas.kinds.starts.problem import Start
from cavitas.kinds.starts.stages import Stages
from cavitas.spec import Spec, naming
from cavitas.spec.topology import MAX_ORDER
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.target import Target

_NEXT_PASS_BAND = 1.25
"""A stop band that reaches past this times the centre may hold the cavities' next resonances."""


def mapped_start(spec: Spec) -> tuple[Layout, Target]:
    """The layout from closed forms and single irises, and what it is to be tuned to."""
    with naming(spec):
        return mapped(resolved(spec))


def mapped(spec: Spec, rough: Layout | None = None) -> tuple[Layout, Target]:
    """`mapped_start` of a spec that has its circuit; by default from its kind's floor plan."""
    built, usable = buildable(synthesize(spec)), spec.guide().usable_ghz
    for key, at in spec.stopband_frequencies():
        if not usable[0] < at < usable[1]:
            raise SpecError(
                f"{key}: a part is solved only from {usable[0]:.4g} to {usable[1]:.4g} GHz, "
                "where its guide has one mode"
            )
    layout = in_its_box(spec, map_dimensions(rough or floor_plan(spec, built), built), built)
    layout = realise(with_screws(spec, layout, built.band))
    return layout, target_in(spec, layout)


def target_in(spec: Spec, layout: Layout) -> Target:
    """The spec's target, with the Q of this layout's cavities."""
    circuit = synthesize(spec)
    built = with_wall_loss(buildable(circuit), layout)
    lossy = circuit.with_q({node: built.unloaded_q[node] for node in circuit.resonators})
    return target_of(spec, lossy, layout.guide.usable_ghz, built)


def as_drawn(target: Target) -> Target:
    """The target at 20 °C alone."""
    return replace(target, limits=replace(target.limits, drift=(1.0, 1.0), hot=1.0))


def cavity_start(
    spec: Spec, layout: Layout, target: Target, stages: Stages, order: int, form: str = ""
) -> Start:
    """The start of a part that is made of coupled cavities."""
    warnings, cause = partial(_warnings, target), partial(_cause, target, order, form)
    start = Start(spec, target, layout, stages, order, form, target.circuit)
    return replace(start, warnings=warnings, cause=cause)


def _warnings(target: Target, layout: Layout) -> Iterator[str]:
    yield from spurious_modes(layout, target.band)
    for node in set(target.built.resonators) - set(target.circuit.resonators):
        spurious = target.band.frequency_ghz(-target.built.matrix[node, node])
        yield f"the cavity for node {target.circuit.node_name(node)} resonates at about {spurious:.4g} GHz"


def _cause(target: Target, order: int, form: str, missed: Sequence[Figure]) -> str:
    """Why neither more resonators nor fewer would help."""
    keys = {figure.key for figure in missed}
    if Widening.key in keys:
        return ", since a [response] limits the 3 dB width too, which [requirements] does not"
    stopbands = [each for each in target.rejections if each.key in keys]
    ends, where = [each.range_ghz[1] for each in stopbands], "there"
    if len(bands := target.circuit_bands) > 1 and keys & {ReturnLoss.key, Isolation.key}:
        ends, where = [*ends, *(band.center_ghz for band in bands)], "near the highest channel"
    if max(ends, default=0) > _NEXT_PASS_BAND * min(band.center_ghz for band in target.bands):
        return f", since the cavities resonate again {where}; a low-pass section would stop that"
    if len(bands) > 1:
        return f", with {form}"
    if stopbands and order == MAX_ORDER:
        return f", with the most resonators that there may be, {MAX_ORDER}"
    if stopbands:
        return f", at order {order}"
    if target.rejections and keys & {InsertionLoss.key, DelayVariation.key, LENGTH.key}:
        return ", with the resonators that the rejection needs"
    return ""
