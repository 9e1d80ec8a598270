"""Many jobs on one machine or a Dask cluster: sweeps, the cache, the runner and its summary.

>>> import cavitas
>>> from cavitas.batch import plan_jobs
>>> plan_jobs([cavitas.example_specs()["filter_sweep"]])[-1].settings
{'response.bandwidth_mhz': 300, 'topology.order': 5}
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
