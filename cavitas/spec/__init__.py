"""The spec: its tables, and how it is read from a file. Each key carries its description.

>>> from cavitas.spec.tables import Waveguide
>>> Waveguide.model_fields["wall_mm"].description
'The thickness of the irises; by default a tenth of the width'
"""

from cavitas.spec.reader import load_spec, naming, parse_spec
from cavitas.spec.tables import Spec

__all__ = ["Spec", "load_spec", "naming", "parse_spec"]
