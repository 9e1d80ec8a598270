"""`skrf.Network` as cavitas uses it: modal S-parameters over frequencies in GHz."""

from os import PathLike
from pathlib import Path

import numpy as np
import skrf
from numpy.typing import ArrayLike

from cavitas.arrays import Complexes, Reals
from cavitas.errors import InputError
from cavitas.output import check_file, write_file

_SIGNATURE = "! Written by cavitas."

_CONVENTION = (
    "Written by cavitas. Waveguide S-parameters are modal: each port is normalised to its own",
    "TE10 wave. The 50 ohm in the option line is nominal; do not renormalise the data.",
)


def make_network(frequency_ghz: ArrayLike, s: Complexes) -> skrf.Network:
    """A network from s[frequency, out, in]. Its 50 Ω reference is only a label."""
    hertz = 1e9 * np.atleast_1d(np.asarray(frequency_ghz, dtype=float))
    frequency = skrf.Frequency.from_f(hertz, unit="Hz")
    frequency.unit = "GHz"
    return skrf.Network(frequency=frequency, s=s, z0=50, name="cavitas")


def frequencies_ghz(network: skrf.Network) -> Reals:
    """The network's frequencies."""
    return network.f / 1e9


def decibels(values: ArrayLike) -> Reals:
    """20·log10 of the magnitude, with exact zeros put at −300 dB."""
    return 20 * np.log10(np.maximum(np.abs(values), 1e-15))


def touchstone_text(network: skrf.Network) -> str:
    """The network as a Touchstone 1 file that states the modal convention."""
    labelled = network.copy()
    labelled.comments = "\n".join(f" {line}" for line in _CONVENTION)
    return labelled.write_touchstone(return_string=True, skrf_comment=False, form="ri")


def check_touchstone_path(path: Path, ports: int) -> None:
    """Raise `InputError` if a network with this many ports may not be written there."""
    if path.suffix.lower() != f".s{ports}p":
        raise InputError(f"{path}: a {ports}-port needs the ending .s{ports}p")
    check_file(path, _SIGNATURE)


def save_network(network: skrf.Network, path: str | PathLike[str]) -> None:
    """Write a Touchstone file atomically, over nothing but an earlier one from cavitas."""
    check_touchstone_path(Path(path), network.nports)
    write_file(Path(path), touchstone_text(network), _SIGNATURE)
