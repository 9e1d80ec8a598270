"""The kinds of part. Each is one `Kind`: its circuit, its floor plan and its paths.

>>> import cavitas
>>> from cavitas.kinds import port_count
>>> port_count(cavitas.load_spec(cavitas.example_specs()["divider_8"]))
16
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
