"""Output folders, each with its report.html and report.json.

Every `save_…` function writes its folder whole or not at all; `cavitas.load_part` has an example.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
