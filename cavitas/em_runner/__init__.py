"""From a `Layout` to S-parameters: the field solvers, behind the `Solver` protocol.

>>> import numpy as np
>>> from cavitas.core import Guide
>>> from cavitas.em_runner import PlanarFem
>>> from cavitas.geometry import inline_filter
>>> layout = inline_filter(Guide(19.05, 9.525, wall_mm=2), [8, 8], [17.3], feed_mm=25)
>>> PlanarFem().solve(layout, np.linspace(10.8, 11.2, 5), layout.variables).derivatives.shape
(2, 5, 2, 2)
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
