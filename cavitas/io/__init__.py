"""Files: text in any encoding, Touchstone, and folders that are written whole or not at all.

>>> from cavitas.core import make_network
>>> from cavitas.io import read_touchstone, save_network
>>> save_network(make_network([11.0], [[[0.5]]]), "load.s1p")
>>> read_touchstone("load.s1p").network.s_mag.tolist()
[[[0.5]]]
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
