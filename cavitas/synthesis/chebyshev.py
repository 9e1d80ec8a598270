"""All-pole Chebyshev filters."""

import math

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.band import Band
from cavitas.synthesis.circuit import Circuit


def ripple_factor(return_loss_db: float) -> float:
    """ε, for which |S21|² = 1/(1 + ε²) at the ripple peaks."""
    return 1 / math.sqrt(10 ** (return_loss_db / 10) - 1)


def chebyshev_couplings(order: int, return_loss_db: float) -> Reals:
    """The order + 1 couplings from source to load.

    With η = sinh(asinh(1/ε)/N) and a_r = sin((2r − 1)π/2N), the ports couple by √(η/2a₁) and
    resonators r and r + 1 by √((η² + sin²(rπ/N))/(4·a_r·a_{r+1})).
    """
    eta = math.sinh(math.asinh(1 / ripple_factor(return_loss_db)) / order)
    r = np.arange(1, order + 1)
    a = np.sin((2 * r - 1) * np.pi / (2 * order))
    inner = np.sqrt((eta**2 + np.sin(r[:-1] * np.pi / order) ** 2) / (4 * a[:-1] * a[1:]))
    port = math.sqrt(eta / (2 * a[0]))
    return np.array([port, *inner, port])


def element_sum(order: int, return_loss_db: float) -> float:
    """g₁ + … + gₙ of the low-pass prototype, to which its loss is proportional (Cohn, 1959)."""
    element, total = 1.0, 0.0
    for coupling in chebyshev_couplings(order, return_loss_db)[:-1].tolist():
        element = 1 / (element * coupling**2)
        total += element
    return total


def chebyshev_filter(order: int, return_loss_db: float, band: Band) -> Circuit:
    """The in-line filter: port 1, resonators 1…N, port 2."""
    chain = [0, *range(2, order + 2), 1]
    matrix = np.zeros((order + 2, order + 2))
    matrix[chain[:-1], chain[1:]] = chebyshev_couplings(order, return_loss_db)
    return Circuit.of_resonators(2, matrix + matrix.T, band)
