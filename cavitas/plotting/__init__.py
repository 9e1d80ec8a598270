"""Plots. Each takes `ax=` and returns its axes, and the reports draw with the same code.

>>> import cavitas
>>> from matplotlib.figure import Figure
>>> left, right = Figure().subplots(1, 2)
>>> circuit = cavitas.eight_port(26, cavitas.Band(11, 400))
>>> _ = cavitas.plot_circuit(circuit, ax=left), cavitas.plot_group_delay(circuit, ax=right)
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
