"""The jobs, each from end to end: `design`, `simulate` and `tolerance`; and the stored `Part`.

>>> import cavitas
>>> from cavitas.pipeline import mapped_start
>>> mapped_start(cavitas.load_spec(cavitas.example_specs()["four_port_side_wall"]))[0]
<Layout: 4 ports, 4 cavities, WR75>
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
