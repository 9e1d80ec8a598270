"""The one definition of each limit, and the verdict on them.

A `Requirement` puts a limit on a `Quantity`, for some entries of S over a range of frequencies.

>>> import numpy as np
>>> from cavitas.acceptance import Isolation, Requirement
>>> isolation = Requirement(Isolation(), entries=((1, 0),), range_ghz=(10.9, 11.1), limit=30)
>>> leaks = np.array([0.1, 0.01])[:, None, None, None] * np.ones((3, 2, 2), complex)
>>> isolation.margin(np.array([10.9, 11.0, 11.1]), leaks).round(3).tolist()
[-10.0, 10.0]
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
