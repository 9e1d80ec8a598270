"""The spec: its tables, and how it is read from a file. Each key carries its description.

>>> from cavitas.spec.tables import Waveguide
>>> Waveguide.model_fields["coupling"].description
'iris, the default; post; or septum'
"""

from cavitas.spec.reader import load_spec, naming, parse_spec
from cavitas.spec.tables import Spec

__all__ = ["Spec", "load_spec", "naming", "parse_spec"]
