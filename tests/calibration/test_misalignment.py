"""The closed forms for offset joints, against mode matching of the offset itself."""

import numpy as np
import pytest

from cavitas.calibration.statistics.misalignment import Misalignment, offset_susceptance
from cavitas.core.guide import Guide

WR90 = Guide(22.86, 10.16, 2.0)


def susceptance(size, offset, wavenumber, is_across):
    """B/Y0 between two guides of this size that are offset, by Galerkin's method on their aperture.

    The field is sines across the width. Over the height it is cosines, with the guide's wavenumber.
    """
    (first, wave), aperture = (1, np.sin) if is_across else (0, np.cos), size - offset
    x = (np.arange(4000) + 0.5) / 4000 * aperture
    orders = np.arange(first, 300)
    basis = wave(np.outer(orders, np.pi * x / aperture))[:200]
    norms = np.sqrt(np.where(orders, 2, 1) / size)[:, None]
    gamma = np.sqrt((orders * np.pi / size) ** 2 - wavenumber**2 + 0j)
    admittance = gamma if is_across else 1 / gamma
    left, right = (
        (norms * wave(np.outer(orders, np.pi * (x + shift) / size))) @ basis.T * aperture / len(x)
        for shift in (offset, 0)
    )
    matrix = sum(side.T @ (admittance[:, None] * side) for side in (left, right))
    reflection = left[0] @ np.linalg.solve(matrix, 2 * admittance[0] * left[0]) - 1
    return ((1 - reflection) / (1 + reflection)).imag


@pytest.mark.parametrize("ghz", [8.5, 10.0, 12.0])
@pytest.mark.parametrize("offset_mm", [0.2, 0.5])
def test_offset_flange_has_the_susceptance_of_mode_matching(ghz, offset_mm):
    k = 2 * np.pi * ghz / 299.792458
    beta = np.sqrt(k**2 - (np.pi / 22.86) ** 2)
    across, up = offset_susceptance(WR90, np.array(ghz), *np.diag([offset_mm] * 2))
    # Near the top of the band, the fit overstates a small offset across the width.
    assert 0.75 < across / susceptance(22.86, offset_mm, k, True) < (1.8 if ghz > 11 else 1.25)
    assert up == pytest.approx(susceptance(10.16, offset_mm, beta, False), rel=0.25)


def test_offset_flange_before_a_matched_line_reflects_like_its_shunt():
    thru, frequency = np.array([[[[0, 1], [1, 0]]]], complex), np.array([10.0])
    draws = np.array([[0, 0, 3.0, 0]])
    s = Misalignment((WR90, WR90), 0.1, np.zeros(1)).joined(frequency, thru, draws)[0, 0]
    shunt = 1j * offset_susceptance(WR90, frequency, np.zeros(1), np.array([0.3]))[0]
    assert s[0] == pytest.approx(np.array([-shunt, 2]) / (2 + shunt), abs=1e-4)
