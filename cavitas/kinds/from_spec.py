"""From a spec to its circuit, its floor plan and its target, by the spec's kind."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain

from cavitas.acceptance.entries import entry_requirements
from cavitas.acceptance.limits import (
    LENGTH,
    MASS,
    MULTIPACTOR,
    PORT_PLACE,
    PORT_PLACE_MM,
    POWER,
    RISE,
    SIZES,
    USUAL_ZERO_ERROR,
    YIELD,
    ChannelLimits,
    Limits,
    band_requirements,
)
from cavitas.acceptance.paths import Entry, Paths
from cavitas.acceptance.requirement import Requirement
from cavitas.acceptance.specification import USUAL_RIPPLES, Specification
from cavitas.core.band import Band
from cavitas.core.errors import SpecError
from cavitas.geometry.layout import Layout
from cavitas.kinds.butler import BUTLER
from cavitas.kinds.custom import CUSTOM
from cavitas.kinds.filters import FILTER
from cavitas.kinds.four_ports import FOUR_PORT
from cavitas.kinds.given import GIVEN_KINDS
from cavitas.kinds.hybrids import HYBRID
from cavitas.kinds.multiplexers import MULTIPLEXER
from cavitas.kinds.prototypes import drift_of, resolved
from cavitas.kinds.registry import KINDS, Kind, register
from cavitas.kinds.stepped.kind import STEPPED
from cavitas.kinds.trees import DIVIDER, EIGHT_PORT
from cavitas.spec import Spec, naming
from cavitas.spec.ports import lacking_port
from cavitas.spec.requirements import StopbandRange
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.target import Target

USUAL_SHORTFALL_DB = 1.0
"""By default a part's return loss must come this near its prototype's."""

USUAL_LEVEL_ERROR_DB = 0.5
"""The default limit on a declared level: half of the imbalance that any working hybrid keeps."""

for _kind in (FILTER, FOUR_PORT, EIGHT_PORT, DIVIDER, MULTIPLEXER, HYBRID, BUTLER, CUSTOM):
    register(_kind)
KINDS.update((kind.name, kind) for kind in (*GIVEN_KINDS, STEPPED))


def kind_of(spec: Spec) -> Kind:
    """The spec's entry in the registry."""
    return KINDS[spec.kind_name]


def synthesize(spec: Spec) -> Circuit:
    """The circuit that a spec asks for. It is lossless unless the spec gives `unloaded_q`.

    Args:
        spec: It needs [response] or [requirements], and no guide. For [requirements] this is the
            least circuit that meets them; `design` finds what the metal needs.

    Raises:
        InputError: No circuit of that kind has the response.

    Example:
        >>> import cavitas
        >>> cavitas.synthesize(cavitas.load_spec(cavitas.example_specs()["eight_port"]))
        <Circuit: 8 ports, 16 resonators, 11 GHz, 400 MHz>
    """
    with naming(spec):
        spec = resolved(spec)
        if spec.requirements and not (spec.response or kind_of(spec).specification):
            raise SpecError("requirements.passband_ghz: is missing; a circuit needs it")
        unloaded_q = None if kind_of(spec).specification else spec.needed_response.unloaded_q
        circuit = kind_of(spec).circuit(spec)
        return circuit.with_q(dict.fromkeys(circuit.resonators, unloaded_q))


def port_count(spec: Spec) -> int:
    """The number of ports of the spec's part."""
    with naming(spec):
        return kind_of(spec).ports(spec)


def floor_plan(spec: Spec, circuit: Circuit) -> Layout:
    """The rough layout of the spec's circuit."""
    if spec.topology.feed == "top_wall" and spec.siw:
        raise SpecError("topology.feed: top_wall is for multiports in metal waveguide")
    return kind_of(spec).floor_plan(spec, circuit)


def prototype_return_loss_db(spec: Spec) -> float:
    """The return loss of the poorest prototype in the circuit."""
    return kind_of(spec).return_loss_db(spec)


def limits(spec: Spec) -> Limits:
    """Every limit of the spec, with the defaults filled in, and the temperatures that they hold at."""
    return _as_written(resolved(spec))


def _as_written(spec: Spec) -> Limits:
    """`limits`, without first choosing a circuit for a data sheet."""
    found, sheet = _of_the_response(spec), spec.requirements
    wanted = spec.process.wanted_yield if spec.process else None
    others = [(YIELD, wanted and round(100 * wanted, 9))]
    if any(each.at_mm for each in spec.ports or ()):
        others.insert(0, (PORT_PLACE, PORT_PLACE_MM))
    if sheet:
        others[:0] = [
            (POWER, sheet.power_w),
            (MULTIPACTOR, sheet.multipactor_margin_db),
            (RISE, sheet.allowed_rise_k or None),
            (LENGTH, sheet.max_length_mm),
            *zip(SIZES, sheet.max_size_mm or (), strict=False),
            (MASS, sheet.max_mass_g),
        ]
        channels = tuple(
            ChannelLimits(Band.between(*c.passband_ghz), c.insertion_loss_db, _ranges(c.stopbands))
            for c in sheet.channels or ()
        )
        found = replace(
            found,
            insertion_loss_db=sheet.insertion_loss_db,
            ripple_db=sheet.ripple_db,
            delay_variation_ns=sheet.delay_variation_ns,
            stopbands=_ranges(sheet.stopbands),
            data_sheet=True,
            channels=channels,
        )
    figures = tuple(replace(figure, limit=limit) for figure, limit in others if limit is not None)
    hot = math.sqrt(1 + spec.finish.surface.resistivity_per_k * spec.warming_k[1])
    return replace(found, others=figures, drift=drift_of(spec), hot=hot)


def check_port_numbers(spec: Spec) -> None:
    """Raise `SpecError` if [[ports]] names one that the part lacks."""
    if fault := lacking_port(spec, port_count(spec)):
        raise SpecError(f"ports.number: {fault}")


def entry_limits(spec: Spec, ports: int) -> tuple[Requirement, ...]:
    """The requirements of [[requirements.limits]], for a part with so many ports."""
    written = spec.requirements.limits if spec.requirements else None
    return tuple(entry_requirements(written or (), ports))


def _ranges(stopbands: Iterable[StopbandRange]) -> tuple[tuple[float, ...], ...]:
    return tuple(
        (*each.range_ghz, each.rejection_db, *[True] * each.is_for_all_modes) for each in stopbands
    )


def _of_the_response(spec: Spec) -> Limits:
    if (sheet := spec.requirements) and not spec.response:
        return Limits(sheet.match_db, sheet.isolation_db, sheet.imbalance_db, sheet.phase_deg)
    accept, response = spec.accept, spec.needed_response
    declared = spec.custom.paths if spec.custom else ()
    # The zeros that cavitas chose for a data sheet are no limits.
    zeros = () if spec.requirements else response.zeros_ghz
    has_zeros = zeros or any(path.zeros_ghz for path in declared)
    has_levels = any(path.stated_level_db is not None for path in declared)
    usual_error = USUAL_ZERO_ERROR * response.bandwidth_mhz if has_zeros else None
    return Limits(
        accept.return_loss_db or prototype_return_loss_db(spec) - USUAL_SHORTFALL_DB,
        accept.isolation_db,
        accept.imbalance_db,
        accept.phase_deg,
        tuple((point.frequency_ghz, point.level_db) for point in response.rejection),
        zeros,
        accept.zero_error_mhz or usual_error,
        accept.zero_depth_db,
        accept.level_error_db or (USUAL_LEVEL_ERROR_DB if has_levels else None),
    )


def target_of(
    spec: Spec,
    circuit: Circuit,
    usable_ghz: tuple[float, float] = (0.0, math.inf),
    stand_in: Circuit | None = None,
) -> Target:
    """What a spec asks of its part: every requirement, beside the circuit.

    Args:
        spec: It needs [response] or [requirements].
        circuit: The spec's circuit, from `synthesize` or from a `Part`.
        usable_ghz: The single-mode range of the part's guide, if it has one.
        stand_in: The circuit that the cavities make, if that is another.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["four_port_side_wall"])
        >>> cavitas.target_of(spec, cavitas.synthesize(spec)).requirements[1]
        <Requirement isolation ≥ 35 dB on S31, S42, 10.9253 to 11.0753 GHz>
    """
    kind, spec = kind_of(spec), resolved(spec)
    paths = kind.paths(spec, circuit)
    if spec.requirements and spec.requirements.passband_ghz:
        band = Band.between(*spec.requirements.passband_ghz)
        paths = replace(paths, each=tuple(replace(path, band=band) for path in paths.each))
    found, extra = (
        limits(spec),
        (*kind.requirements(spec, paths), *entry_limits(spec, circuit.ports)),
    )
    return Target(circuit, found, usable_ghz, stand_in, paths, extra)


def specification_of(
    spec: Spec,
    paths: Paths,
    of_ports: tuple[int, tuple[float, float]] | None = None,
    levels_db: Mapping[Entry, float] | None = None,
    ripples: int = USUAL_RIPPLES,
    poles_ghz: Iterable[complex] = (),
) -> Specification:
    """What [requirements] ask of a part that has these paths and no circuit.

    Args:
        spec: It needs [requirements].
        paths: There may be none.
        of_ports: Their number and their single-mode range; by default the kind's and the guide's.
        levels_db: The ideal split of each path; by default the paths' own.
        ripples: See `Specification`.
        poles_ghz: Likewise.
    """
    if (sheet := spec.requirements) is None:
        raise SpecError(f"[requirements]: is missing; a {spec.kind_name} takes no [response]")
    found, (ports, usable) = (
        _as_written(spec),
        of_ports or (port_count(spec), spec.guide().usable_ghz),
    )
    levels = levels_db or {path.entry: path.level_db or 0.0 for path in paths.each}
    bands = paths.bands or [Band.between(*each) for each in sheet.passbands_ghz]
    each = (band_requirements(found, paths, band, ports, {}, usable, levels) for band in bands)
    requirements = chain(*each, entry_limits(spec, ports))
    return Specification(
        ports, requirements, usable, found.others, paths, found.drift, ripples, poles_ghz
    )
