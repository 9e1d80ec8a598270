"""The overlaps of the coarse model's basis function, against their integrals."""

import numpy as np
import pytest
from scipy.integrate import quad

from cavitas.em_runner.apertures import _transform


@pytest.mark.parametrize("z", [0.3, 20.0, 99.9, 100.1, 700.0])
def test_transform_is_the_integral_on_both_sides_of_the_asymptotic_range(z):
    def basis(y):
        return (1 - y * y) ** (2 / 3)

    exact = (
        quad(basis, 0, 1, weight="cos", wvar=z, epsabs=1e-12, limit=200)[0] / quad(basis, 0, 1)[0]
    )
    assert _transform(np.array([z]))[0] == pytest.approx(exact, abs=1e-6 * z ** (-5 / 3) + 1e-10)
