"""From S to a better `Layout`: extraction, space mapping, minimax and mesh extrapolation.

>>> import cavitas
>>> from cavitas.calibration import tune
>>> from cavitas.em_runner import PlanarFem
>>> from cavitas.pipeline import mapped_start
>>> layout, target = mapped_start(cavitas.load_spec(cavitas.example_specs()["filter"]))
>>> tune(layout, target, PlanarFem()).merit < 1
True
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
