"""The four-port block of Rosenberg, Salehi, Amari and Bornemann (IEEE Trans. MTT, 2014)."""

import math

import numpy as np

from cavitas.synthesis.chebyshev import chebyshev_couplings
from cavitas.synthesis.circuit import Band, Circuit


def four_port_block(return_loss_db: float, band: Band) -> Circuit:
    """A ring of four resonators, one at each port, with J12 = J14 = J34 = −J23.

    Each path has exactly the second-order Chebyshev response at half power. Ports 1 and 3 are
    isolated, as are 2 and 4.
    """
    port, inner, _ = chebyshev_couplings(2, return_loss_db)
    matrix = np.zeros((8, 8))
    matrix[range(4), range(4, 8)] = port
    matrix[[4, 4, 6, 5], [5, 7, 7, 6]] = inner / math.sqrt(2) * np.array([1, 1, 1, -1])
    return Circuit.of_resonators(4, matrix + matrix.T, band)
