"""Diplexers and multiplexers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from cavitas.acceptance.passband import Isolation
from cavitas.acceptance.paths import Path, Paths
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.core.band import Band
from cavitas.core.networks import decibels
from cavitas.geometry.plans.manifold import Branch, rough_manifold
from cavitas.kinds.order_search import PASSES, OrderSearch, Rank
from cavitas.kinds.prototypes import half_wave_q, resolved, sheet_of, stopband_points
from cavitas.kinds.registry import Kind
from cavitas.spec import Spec
from cavitas.spec.requirements import Channel, StopbandRange
from cavitas.spec.response import Accept, Response
from cavitas.spec.topology import MAX_ORDER, PROTOTYPE_REACH, ChannelPrototype, Topology
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.from_response import band_of
from cavitas.synthesis.multiplexers import ChannelFilter, channel_nodes, multiplexer

if TYPE_CHECKING:
    from cavitas.kinds.starts.problem import Problem, Start

_JUNCTION_DB = 5.0
"""In another channel's band the common port is matched, which halves the field at this one's
first iris. Of those 6 dB of rejection, this many are counted on."""

_CLEAR_OF_THE_MATCH_DB = 4.0
"""A port reflects the square of what leaks to another channel, so half its return loss must be
rejected there, and this much more to leave room for the ripple."""

_LEAST_REJECTION_DB = 3.0
"""A filter has no stop band with less."""

_MOST_CIRCUITS = 4
"""The junction never costs a channel more than three resonators."""

_TOUCHING, _PULLED_APART = 0.01, 0.06
"""Gaps between channels, in widths of the narrower. Under the first, no order that may be tried
matches both; so they are designed with the second, which takes about eight resonators each."""

Cavities = tuple[Sequence[float], int]
"""The widths of a channel's cavities, and the half waves in each."""


def channels_of(spec: Spec) -> tuple[Channel, ...]:
    """The [[requirements.channels]] of a multiplexer."""
    return sheet_of(spec).channels or ()


def pinned(spec: Spec) -> tuple[ChannelPrototype, ...]:
    """What [topology] says of each channel's prototype."""
    return spec.topology.channels or (ChannelPrototype(),) * len(channels_of(spec))


def crossovers(spec: Spec) -> dict[tuple[int, int], tuple[float, float]]:
    """For each pair of channels that touch, the lower first, the gap that they are designed with."""
    bands, found = sheet_of(spec).passbands_ghz, {}
    for pair in pairwise(sorted(range(len(bands)), key=bands.__getitem__)):
        (low, end), (start, high) = (bands[number] for number in pair)
        if start - end < _TOUCHING * (width := min(end - low, high - start)):
            middle, half = (end + start) / 2, _PULLED_APART * width / 2
            found[pair] = round(middle - half, 6), round(middle + half, 6)
    return found


def apart(spec: Spec) -> Spec:
    """The data sheet with its channels drawn back from any `crossovers`."""
    bands = [list(each) for each in sheet_of(spec).passbands_ghz]
    for (lower, upper), gap in crossovers(spec).items():
        bands[lower][1], bands[upper][0] = gap
    channels = tuple(
        each.model_copy(update={"passband_ghz": tuple(band)})
        for each, band in zip(channels_of(spec), bands, strict=True)
    )
    sheet = sheet_of(spec).model_copy(update={"channels": channels})
    return spec.model_copy(update={"requirements": sheet})


def channel_alone(spec: Spec, number: int, credit_db: float = _JUNCTION_DB) -> Spec:
    """The data sheet of the filter that would do for a channel, counted from 0."""
    sheet, channel = sheet_of(spec := apart(spec)), channels_of(spec)[number]
    others = [each.passband_ghz for each in channels_of(spec) if each is not channel]
    leak_db = max(sheet.isolation_db or 0, sheet.match_db / 2 + _CLEAR_OF_THE_MATCH_DB)
    stopbands = []
    written = [(each.range_ghz, each.rejection_db) for each in _stopbands(spec, number).values()]
    for ends, wanted in dict(sorted([*written, *((each, leak_db) for each in others)])).items():
        nearest = ends[ends[1] < channel.passband_ghz[0]]
        if any(low <= nearest <= high for low, high in others):
            wanted = max(wanted - credit_db, min(wanted, _LEAST_REJECTION_DB))
        stopbands.append(StopbandRange(range_ghz=ends, rejection_db=wanted))
    own = {
        "passband_ghz": channel.passband_ghz,
        "insertion_loss_db": channel.insertion_loss_db or sheet.insertion_loss_db,
        "stopbands": tuple(stopbands),
        **dict.fromkeys(("channels", "isolation_db", "max_length_mm", "limits")),
        **dict.fromkeys(("max_size_mm", "max_mass_g")),
    }
    order = pinned(spec)[number].order or spec.topology.order
    tables = {
        "response": None,
        "accept": Accept(),
        "topology": Topology(order=order),
        "ports": None,
    }
    return spec.model_copy(update={**tables, "requirements": sheet.model_copy(update=own)})


def keys_in_the_whole(spec: Spec, number: int, key: str) -> Iterator[str]:
    """The keys of the multiplexer's limits that this one of a channel's filter alone stands for."""
    stopbands = enumerate(sheet_of(channel_alone(spec, number)).stopbands, start=1)
    ends = next((each.range_ghz for n, each in stopbands if key == f"rejection_{n}_db"), None)
    if ends is None:
        yield f"channel_{number + 1}_{key}" if key == InsertionLoss.key else key
    elif ends in sheet_of(apart(spec)).passbands_ghz:
        yield Isolation.key
    yield from (own for own, each in _stopbands(spec, number).items() if each.range_ghz == ends)


def _stopbands(spec: Spec, number: int) -> dict[str, StopbandRange]:
    """All that the user wrote for a channel, by key."""
    sheet, channel = sheet_of(spec), channels_of(spec)[number]
    tables = ("", sheet.stopbands), (f"channel_{number + 1}_", channel.stopbands)
    found = {
        f"{prefix}rejection_{n}_db": each
        for prefix, written in tables
        for n, each in enumerate(written, start=1)
    }
    return found | sheet.stopbands_in_limits(number + 2, channel.passband_ghz)


def with_channels(spec: Spec, filters: Sequence[ChannelFilter]) -> Spec:
    """The data sheet with these prototypes, but for what it pins."""
    prototypes = tuple(
        ChannelPrototype(
            order=each.order,
            band_ghz=given.band_ghz or _near(each.band, channel),
            return_loss_db=given.return_loss_db or round(each.return_loss_db, 2),
        )
        for each, given, channel in zip(filters, pinned(spec), channels_of(spec), strict=True)
    )
    edges = [edge for each in prototypes for edge in each.band_ghz or ()]
    band = Band.between(min(edges), max(edges))
    response = Response(
        center_ghz=round(band.center_ghz, 6),
        bandwidth_mhz=round(band.bandwidth_mhz, 3),
        return_loss_db=min(each.return_loss_db or 0 for each in prototypes),
        unloaded_q=half_wave_q(spec),
    )
    return spec.choosing(response, channels=prototypes)


def _near(band: Band, channel: Channel) -> tuple[float, float]:
    """The band's edges, as far as a spec may write them."""
    own = np.array(channel.passband_ghz)
    reach = 0.99 * PROTOTYPE_REACH * np.ptp(own)
    low, high = np.clip(band.edges_ghz, own - reach, own + reach).round(6).tolist()
    return low, high


def channel_filters(spec: Spec) -> tuple[ChannelFilter, ...]:
    """The prototypes of a data sheet that has its circuit."""
    found = []
    for each in pinned(spec):
        assert each.order and each.band_ghz and each.return_loss_db
        found.append(ChannelFilter(each.order, Band.between(*each.band_ghz), each.return_loss_db))
    return tuple(found)


def _least_circuit(spec: Spec) -> Spec:
    """From each channel's filter alone, with one more resonator wherever the junction gives too little."""
    filters, free = [], []
    for number in range(len(channels_of(spec))):
        alone = channel_alone(spec, number)
        free.append(alone.topology.order is None)
        order, response = (alone := resolved(alone)).topology.order, alone.needed_response
        filters.append(ChannelFilter(order or 1, band_of(response), response.return_loss_db))

    @cache
    def short(own: tuple[ChannelFilter, ...]) -> list[int]:
        circuit = multiplexer(channel_filters(with_channels(spec, own)))[0]
        may_grow = (n for n, each in enumerate(own) if free[n] and each.order < MAX_ORDER)
        return [n for n in may_grow if _lacks_rejection(spec, circuit, n)]

    def raised(own: tuple[ChannelFilter, ...]) -> Iterator[tuple[ChannelFilter, ...]]:
        while True:
            yield own
            grow = short(own)
            own = tuple(replace(each, order=each.order + (n in grow)) for n, each in enumerate(own))

    def rank(own: tuple[ChannelFilter, ...]) -> Rank:
        return Rank(PASSES - bool(short(own)), sum(each.order for each in own))

    least = OrderSearch(rank).run(raised(tuple(filters)), _MOST_CIRCUITS)
    return with_channels(spec, least or filters)


def _lacks_rejection(spec: Spec, circuit: Circuit, number: int) -> bool:
    omega, wanted = stopband_points(channel_alone(spec, number, credit_db=0), circuit.band)
    return bool((decibels(circuit.scattering(omega)[:, number + 1, 0]) > -wanted).any())


def branches_of(spec: Spec, cavities: Sequence[Cavities] = ()) -> list[Branch]:
    """The channels, as a manifold takes them. By default their cavities are plain ones."""
    guide, filters = spec.guide(), channel_filters(spec)
    cavities = cavities or [([guide.width_mm] * each.order, 1) for each in filters]
    nodes = channel_nodes([each.order for each in filters])
    channels = zip(nodes, filters, cavities, strict=True)
    return [Branch(own, each.band.center_ghz, *shape) for own, each, shape in channels]


def _paths(spec: Spec, circuit: Circuit) -> Paths:
    bands = [Band.between(*each.passband_ghz) for each in channels_of(spec)]
    return Paths.stated(len(bands) + 1, [Path((0, n), band) for n, band in enumerate(bands, 1)])


def _propose(problem: "Problem") -> "Iterator[Start]":
    # The solvers are loaded only when a part is designed.
    from cavitas.kinds.starts.multiplexers import from_channels

    return from_channels(problem)


MULTIPLEXER = Kind(
    "multiplexer",
    ports=lambda spec: len(channels_of(spec)) + 1,
    circuit=lambda spec: multiplexer(channel_filters(spec))[0],
    paths=_paths,
    floor_plan=lambda spec, circuit: rough_manifold(spec.guide(), circuit, branches_of(spec)),
    choose=_least_circuit,
    propose=_propose,
)
