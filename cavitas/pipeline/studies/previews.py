"""What a spec is likely to give, from its circuit alone and at once."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import skrf

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.sampling import merged, within
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.core.errors import InputError
from cavitas.core.networks import decibels, thinned
from cavitas.geometry.cavity_model import with_wall_loss
from cavitas.geometry.layout import Layout
from cavitas.kinds.from_spec import floor_plan, synthesize, target_of
from cavitas.kinds.prototypes import guarded_band, resolved
from cavitas.kinds.zeros import SECTIONS, choices_with_zeros, orders_with_zeros
from cavitas.spec import Spec, naming
from cavitas.synthesis.buildable import buildable
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.target import Target

_MOST_WORK, _FEWEST_POINTS = 8000, 161
"""Frequencies times nodes that take some tens of milliseconds; and the least that shows a response."""

_STOPBAND_POINTS = 40

_Size = tuple[float, float] | None


@dataclass(frozen=True)
class Preview:
    """What `preview` finds. The metal may need a resonator or two more than a data sheet's circuit.

    Attributes:
        spec: With the circuit that was chosen for it.
        target: The limits, and the circuit with the Q of plain cavities.
        response: That circuit's S, about the band and over the stop bands.
        loss_db: Its worst insertion loss, beyond the ideal split.
        size_mm: The plan of its cavities and feeds, along x and y; None if the spec has no guide.
        misses: The limits on insertion loss, rejection and length that these estimates miss.
        plain_order: The order without zeros, if cavitas chose zeros to save resonators.
        longest_order: About the highest order of an in-line filter that fits `max_length_mm`.
    """

    spec: Spec
    target: Target
    response: skrf.Network
    loss_db: float
    size_mm: tuple[float, float] | None
    misses: tuple[Figure, ...] = ()
    plain_order: int | None = None
    longest_order: int | None = None

    def __repr__(self) -> str:
        return f"<Preview: {self.target.circuit}, {self.loss_db:.2f} dB>"


def preview(spec: Spec) -> Preview:
    """The least circuit for a spec, with about the loss and size of its part. Nothing is solved.

    Args:
        spec: It needs [requirements] or [response].

    Raises:
        InputError: No circuit or floor plan suits it.

    Example:
        >>> import cavitas
        >>> cavitas.preview(cavitas.load_spec(cavitas.example_specs()["filter"]))
        <Preview: 2 ports, 4 resonators, 11 GHz, 150 MHz, 0.46 dB>
    """
    with naming(spec):
        written, plain = spec, resolved(spec)
        spec, (circuit, size) = _with_zeros(written, plain) or (plain, _lossy(plain))
        target = target_of(spec, circuit)
        size, length, longest = _against_length(written, spec, size)
    most = max(_MOST_WORK // len(circuit.resonant), _FEWEST_POINTS)
    stopbands = target.stopbands if spec.requirements else ()
    stops = [np.linspace(*each.range_ghz, _STOPBAND_POINTS) for each in stopbands]
    edges = np.ravel([band.edges_ghz for band in target.bands])
    frequency = merged(thinned(target.sweep_ghz(), most), edges, *stops)
    response = circuit.network(frequency)
    losses_db = [
        -target.levels_db[path.entry]
        - decibels(response.s[within(frequency, path.band.edges_ghz), *path.entry]).min()
        for path in target.paths.each
    ]
    # Only a data sheet limits the loss, and the limits of a [response] are slow to compute.
    limited = target.limited if spec.requirements else ()
    judged = [each for each in limited if isinstance(each.quantity, InsertionLoss)]
    figures = [each.figure(each.worst(frequency, response.s)) for each in (*judged, *stopbands)]
    misses = tuple(each for each in (*figures, length) if each and each.missed)
    plain_order = None if spec is plain else plain.topology.order
    loss_db = float(max(losses_db, default=0.0))
    return Preview(spec, target, response, loss_db, size, misses, plain_order, longest)


def _lossy(spec: Spec) -> tuple[Circuit, _Size]:
    """The circuit with the Q of its rough layout, and the size of that."""
    circuit = synthesize(spec)
    if not (spec.waveguide or spec.siw):
        return circuit, None
    layout = floor_plan(spec, built := buildable(circuit))
    losses = with_wall_loss(built, layout).unloaded_q
    return circuit.with_q({node: losses[node] for node in circuit.resonators}), _size_mm(layout)


def _with_zeros(written: Spec, plain: Spec) -> tuple[Spec, tuple[Circuit, _Size]] | None:
    """The least circuit with zeros that `design` would try in place of the plain one."""
    if (
        plain is written
        or written.topology.section
        or written.topology.order
        or not plain.topology.order
    ):
        return None
    band, adequate = guarded_band(written), []
    # Placing zeros takes time. From the top, the first order shows whether any will do, and the
    # first section can place all the zeros that the others can.
    for order in reversed(orders_with_zeros(written, band, plain.topology.order)):
        choices = choices_with_zeros(written, range(order, order + 1), band, SECTIONS[0])
        if (choice := next(choices, None)) is None:
            break
        adequate.append(choice)
    for choice in reversed(adequate):
        # One that cannot be built is passed over there too.
        with suppress(InputError):
            return (chosen := choice.applied(written)), _lossy(chosen)
    return None


def _against_length(
    written: Spec, spec: Spec, size: _Size
) -> tuple[_Size, Figure | None, int | None]:
    """The size under any limit on length, the figure for that, and the highest order that fits."""
    if not (size and spec.requirements and (limit := spec.requirements.max_length_mm)):
        return size, None, None
    longest = None
    if spec.topology.kind == "filter" and not spec.needed_response.zeros_ghz:
        # It loads the solvers, which other previews do not need.
        from cavitas.kinds.starts.coarse_filters import CoarseFilters

        # Under a limit the feeds are shortened, and the irises shorten the cavities.
        with suppress(InputError):
            filters = CoarseFilters(written, None)
            size = filters.start(spec.topology.order or 1, fitted=False).length_mm, size[1]
            longest = filters.longest_order
    return size, replace(LENGTH, value=max(size), limit=limit), longest


def _size_mm(layout: Layout) -> tuple[float, float]:
    boxes = [[layout.extent(span) for span in each.box] for each in layout.regions.values()]
    x, y = np.ptp(boxes, axis=(0, 2)).tolist()
    return x, y
