"""The plots for notebooks. Each draws on `ax`, or on a new pyplot figure, and returns its axes."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVarTuple

import skrf
from matplotlib.axes import Axes

from cavitas.acceptance.paths import Paths
from cavitas.core.errors import InputError
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.geometry.layout import Layout
from cavitas.measured.compare import Comparison
from cavitas.pipeline.designs import Design
from cavitas.pipeline.part import Part
from cavitas.pipeline.studies.tolerances import ToleranceStudy
from cavitas.plotting import responses
from cavitas.plotting.circuits import draw_circuit
from cavitas.plotting.data_sheets import draw_sensitivities, draw_spread, draw_wideband, draw_yield
from cavitas.plotting.parts import draw_field, draw_layout
from cavitas.plotting.shapes import draw_shape
from cavitas.synthesis.circuit import Circuit
from cavitas.synthesis.target import Target

Responses: TypeAlias = Design | Comparison | Circuit | skrf.Network | Mapping[str, skrf.Network]
"""A result, a network, or up to three networks by name."""

_MAX_NETWORKS = 3

_Arguments = TypeVarTuple("_Arguments")


def plot_response(
    source: Responses, target: Target | None = None, *, ax: Axes | None = None
) -> Axes:
    """Reflection and transmission in dB, under the masks of match, rejection and zeros.

    Args:
        source: A design, a comparison, a circuit, a network, or up to three networks by name.
        target: The source of the masks. A design and a comparison supply their own. With none, the
            plot has the reflections and the transmissions from port 1.
        ax: The axes to draw on; by default those of a new figure.

    Example:
        >>> import cavitas
        >>> spec = cavitas.load_spec(cavitas.example_specs()["filter_triplets"])
        >>> circuit = cavitas.synthesize(spec)
        >>> cavitas.plot_response(circuit, cavitas.target_of(spec, circuit)).get_title()
        'Match and transmission'
    """
    networks, target = _networks(source), target or getattr(source, "target", None)
    if target:
        ax = _drawn(responses.draw_response, ax, networks, target)
    else:
        ports = range(next(iter(networks.values())).nports)
        entries = [*((port, port) for port in ports), *((port, 0) for port in ports[1:])]
        ax = _drawn(responses.draw_levels, ax, networks, entries, "Match and transmission")
        ax.set_ylim(max(ax.get_ylim()[0], -100), 2)
    return _with_style_legend(ax, networks)


def plot_passband(
    source: Responses, target: Target | None = None, *, ax: Axes | None = None
) -> Axes:
    """The transmission of every path in the pass band. It needs a target; see `plot_response`."""
    networks, target = _networks(source), _required_target(source, target)
    return _with_style_legend(_drawn(responses.draw_passband, ax, networks, target), networks)


def plot_isolation(
    source: Responses, target: Target | None = None, *, ax: Axes | None = None
) -> Axes:
    """The isolated entries under their mask. It needs a target; see `plot_response`."""
    networks, target = _networks(source), _required_target(source, target)
    return _with_style_legend(_drawn(responses.draw_isolation, ax, networks, target), networks)


def plot_balance(
    source: Responses, target: Target | None = None, *, ax: Axes | None = None
) -> Axes:
    """The first network's errors in level and phase. It needs a target; see `plot_response`."""
    networks, target = _networks(source), _required_target(source, target)
    return _drawn(responses.draw_balance, ax, next(iter(networks.values())), target)


def plot_circuit(circuit: Circuit, names: Sequence[str] = (), *, ax: Axes | None = None) -> Axes:
    """The coupling diagram, with negative couplings dashed.

    Args:
        circuit: Such as `design.part.circuit`.
        names: One for each node, in the order of the matrix; by default P1, P2, 1, 2 and so on.
        ax: The axes to draw on; by default those of a new figure.

    Example:
        >>> import cavitas
        >>> ax = cavitas.plot_circuit(cavitas.eight_port(26, cavitas.Band(11, 400)))
    """
    nodes = len(circuit.resonant)
    if names and len(names) != nodes:
        raise InputError(f"`names`: the circuit has {nodes} nodes, not {len(names)}")
    return _drawn(draw_circuit, ax, circuit, names)


def plot_group_delay(circuit: Circuit, *, ax: Axes | None = None) -> Axes:
    """The group delay of each path of a circuit, in ns. `ax` is as for `plot_circuit`."""
    if not (paths := Paths.of(circuit)).through:
        raise InputError("`circuit`: no path leads through it")
    return _drawn(responses.draw_group_delay, ax, circuit, paths)


def plot_layout(source: Design | Part | Layout, *, ax: Axes | None = None) -> Axes:
    """The part from above, with cavity sizes and iris openings in mm.

    Args:
        source: A design, which adds its stock and screws or its copper; or a part, or a layout.
        ax: The axes to draw on; by default those of a new figure.
    """
    if isinstance(source, Design):
        return _drawn(draw_layout, ax, source.part.layout, source.housing)
    return _drawn(draw_layout, ax, source.layout if isinstance(source, Part) else source)


def plot_shape(reading: ShapeReading, *, ax: Axes | None = None) -> Axes:
    """What `read_shape` read and ignored, with the ports, even if the shape is rejected."""
    return _drawn(draw_shape, ax, reading)


def plot_field(design: Design, port: int = 1, *, ax: Axes | None = None) -> Axes:
    """|Ez| at the centre of the band, relative to its peak.

    Args:
        design: From `design`.
        port: The driven port, counted from 1.
        ax: The axes to draw on; by default those of a new figure.
    """
    if not 1 <= port <= design.target.ports:
        raise InputError(f"`port`: {port} is outside 1 to {design.target.ports}")
    return _drawn(draw_field, ax, design.part.layout, design.field, port - 1)


def plot_convergence(design: Design, *, ax: Axes | None = None) -> Axes:
    """A design's figures in dB at each solve, with their limits. `ax` is as for `plot_field`."""
    return _drawn(responses.draw_convergence, ax, design.history)


def plot_wideband(design: Design, *, ax: Axes | None = None) -> Axes:
    """The wide-band response with the stop-band masks. `ax` is as for `plot_field`."""
    if design.wideband is None:
        raise InputError("`design`: only a spec with [requirements] gives a wide-band response")
    return _drawn(draw_wideband, ax, design.wideband, design.target)


def plot_built(design: Design, *, ax: Axes | None = None) -> Axes:
    """The Monte Carlo spread of the reflection, with its mask. `ax` is as for `plot_field`."""
    if design.built is None:
        raise InputError("`design`: it has no built parts")
    return _drawn(draw_spread, ax, design.built, design.target)


def plot_yield(study: ToleranceStudy, *, ax: Axes | None = None) -> Axes:
    """The return loss of a study's samples, against its limit. `ax` is as for `plot_field`."""
    return _drawn(draw_yield, ax, study)


def plot_sensitivities(study: ToleranceStudy, *, ax: Axes | None = None) -> Axes:
    """The return loss that each cause costs at 1 σ. `ax` is as for `plot_field`."""
    return _drawn(draw_sensitivities, ax, study)


def _drawn(
    draw: Callable[[Axes, *_Arguments], object], ax: Axes | None, *what: *_Arguments
) -> Axes:
    """Draw on these axes, or on those of a new figure, and return them."""
    if ax is None:
        # pyplot selects a GUI or notebook backend, which is wanted only here.
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    draw(ax, *what)
    return ax


def _networks(source: Responses) -> Mapping[str, skrf.Network]:
    if isinstance(source, Design):
        return source.curves
    if isinstance(source, Comparison):
        return {"measured": source.measured, "simulated": source.simulated}
    if isinstance(source, Circuit):
        return {"circuit": source.network(source.band.sweep_ghz())}
    if isinstance(source, skrf.Network):
        return {"network": source}
    if not isinstance(source, Mapping) or not 1 <= len(source) <= _MAX_NETWORKS:
        raise InputError(
            "`source`: must be a design, a comparison, a circuit, a network, "
            f"or 1 to {_MAX_NETWORKS} networks by name"
        )
    return source


def _required_target(source: Responses, target: Target | None) -> Target:
    if (target := target or getattr(source, "target", None)) is None:
        raise InputError("`target`: is needed for this source; see `target_of`")
    return target


def _with_style_legend(ax: Axes, networks: Mapping[str, skrf.Network]) -> Axes:
    """Add a second legend, for the line styles."""
    if len(networks) > 1:
        if entries := ax.get_legend():
            ax.add_artist(entries)
        ax.legend(handles=responses.style_handles(networks), loc="lower right", fontsize=8)
    return ax
