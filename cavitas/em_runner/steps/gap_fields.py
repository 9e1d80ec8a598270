"""The mean electric field across each section of a stepped guide, on its axis."""

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.guide import FREE_SPACE_OHMS
from cavitas.em_runner.port_modes import OF_TE10
from cavitas.em_runner.steps.equivalent import Equivalent
from cavitas.em_runner.steps.solver import ModeMatching
from cavitas.geometry.stepped import SteppedGuide

_ALONG = np.linspace(0, 1, 9)[:, None, None, None, None]
"""Places along a section. The top of a half wave is then missed by 2 % at most."""


def gap_fields_v_per_m(part: SteppedGuide, frequency_ghz: Reals) -> Reals:
    """The largest voltage over the height, for 1 W into a port, as [section, frequency, port].

    A port of a diplexer gets power only in its own band, where most of that passes.
    """
    guide, count = Equivalent(part), len(part.ports)
    own = guide, frequency_ghz, np.zeros(len(part.dimensions)), OF_TE10, float(frequency_ghz.max())
    matched = ModeMatching().matched(*own)[1]
    (width, height, length), orders = (
        part.sizes_mm[:, :, None, None, None],
        matched.expansion.across.orders[:, None],
    )
    amplitudes = []
    for ((x, y), *_), apertures in zip(matched.ends, (guide.starts, guide.starts + 1), strict=True):
        uniform = (x[..., None] * y[:, None, :1]).reshape(*x.shape[:2], -1)
        amplitudes.append(
            2 * uniform[:, None] @ matched.fields[apertures, :, : uniform.shape[-1], :count]
        )
    wavenumber = matched.expansion.wavenumber[:, None, None]
    phase = length * np.sqrt((np.pi * orders / width) ** 2 - wavenumber**2 + 1e-9j)
    shares = [
        np.exp(-phase * each) * (1 - np.exp(-2 * phase * (1 - each)))
        for each in (_ALONG, 1 - _ALONG)
    ]
    waves = (amplitudes[0] * shares[0] + amplitudes[1] * shares[1]) / (1 - np.exp(-2 * phase))
    on_axis = np.sin(orders * np.pi / 2) * np.sqrt(
        4 * wavenumber * FREE_SPACE_OHMS / (width * height)
    )
    is_passed = np.abs(np.diagonal(matched.s, 0, 1, 2)[:, :count]) < np.sqrt(0.5)
    return 1e3 * np.abs((waves * on_axis).sum(axis=-2)).max(axis=0) * (is_passed | (not part.side))
