"""A combiner among its amplifiers and loads: where the power goes, and the rating that each load needs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import skrf

from cavitas.acceptance.sampling import within
from cavitas.acceptance.specification import Specification
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import frequencies_ghz
from cavitas.spec import Spec
from cavitas.spec.process import Process

_TURNS = np.exp(2j * np.pi * np.arange(72) / 72)
"""The phases that are tried. The worst power is then missed by 0.2 % at most."""


@dataclass(frozen=True)
class Operation:
    """One state of the amplifiers. Each power is the worst over the band, so they need not add up.

    Attributes:
        name: The state in words.
        failed: The port of the amplifier that has failed, if any.
        output_w: The least that leaves the output port.
        loads_w: The most in each load, by port.
        returned_w: The most that returns to each amplifier, by port.
    """

    name: str
    failed: int | None
    output_w: float
    loads_w: dict[int, float]
    returned_w: dict[int, float]


@dataclass(frozen=True)
class Combining:
    """`amplifiers_w` is what each amplifier gives, by port, and `basis` says where that figure is from."""

    amplifiers_w: dict[int, float]
    basis: str
    operations: tuple[Operation, ...]
    output_port: int = 1

    @property
    def load_ratings_w(self) -> dict[int, float]:
        """The most that each load takes in any state, by port."""
        loads = [each.loads_w for each in self.operations]
        return {port: max(each[port] for each in loads) for port in loads[0]}

    def to_json(self) -> dict[str, Any]:
        """As report.json holds it."""
        return asdict(self) | {"load_ratings_w": self.load_ratings_w}


def combining_of(
    spec: Spec, specification: Specification, response: skrf.Network
) -> Combining | None:
    """The amplifiers stand at the ports that the common port feeds, with the levels and phases that add in it.

    None unless there are several, in one band.
    """
    common, by_input = specification.paths.common_port, specification.paths.to_common_port
    inputs, paths, sheet = list(by_input), list(by_input.values()), spec.requirements
    if len(paths) < 2 or len({each.band for each in paths}) > 1:
        return None
    s = response.s[within(frequencies_ghz(response), paths[0].band.edges_ghz)]
    is_stated = all(None not in (each.level_db, each.phase_deg) for each in paths)
    ideal = (
        np.array([each.amplitude for each in paths])
        if is_stated
        else s[len(s) // 2, inputs, common]
    )
    key = next((k for k in ("average_power_w", "power_w") if getattr(sheet, k, None)), None)
    waves = np.sqrt(getattr(sheet, key) if key else 1.0) * ideal.conj() / np.abs(ideal).max()
    states = _operations(s, inputs, common, waves, spec.process or Process())
    return Combining(_by_port(inputs, np.abs(waves) ** 2), key or "1 W", tuple(states), common + 1)


def _operations(
    s: Complexes, inputs: list[int], common: int, waves: Complexes, process: Process
) -> Iterator[Operation]:
    loads, each_gives = sorted({*range(s.shape[-1])} - {common, *inputs}), s[..., inputs] * waves

    def state(name: str, failed: int | None, least: Reals, most: Reals) -> Operation:
        powers = most.reshape(-1, s.shape[-1]).max(axis=0) ** 2
        by_port = (_by_port(ports, powers[ports]) for ports in (loads, inputs))
        return Operation(name, failed, float(least[..., common].min() ** 2), *by_port)

    out = each_gives.sum(axis=-1)
    yield state("all on", None, np.abs(out), np.abs(out))
    level, phase = process.amplifier_scatter
    words = f"all on, each within ±{level:g} dB and ±{phase:g}°"
    yield state(words, None, *_scattered(each_gives, 10 ** (level / 20), np.radians(phase)))
    for place, port in enumerate(inputs):
        left = out - each_gives[..., place]
        yield state(f"port {port + 1} failed, matched", port + 1, np.abs(left), np.abs(left))
        turns = _TURNS[:, None]
        sent_back = turns * left[:, port] / (1 - turns * s[:, port, port])
        found = np.abs(left + s[..., port] * sent_back[..., None])
        yield state(f"port {port + 1} failed, at the worst reflection", port + 1, found, found)


def _scattered(each_gives: Complexes, gain: float, phase: float) -> tuple[Reals, Reals]:
    """Bounds on the magnitude of a sum whose terms each scatter, from its projections on every direction."""
    sizes, angles = np.abs(each_gives), np.abs(np.angle(each_gives * _TURNS[:, None, None, None]))

    def projections(off: Reals, pick: Any) -> Reals:
        along = sizes * np.cos(off.clip(0, np.pi))
        return pick(along * gain, along / gain).sum(axis=-1).max(axis=0).clip(0)

    return projections(angles + phase, np.minimum), projections(angles - phase, np.maximum)


def _by_port(ports: Sequence[int], powers: Reals) -> dict[int, float]:
    return {port + 1: power for port, power in zip(ports, powers.tolist(), strict=True)}
