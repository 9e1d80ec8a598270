"""The spec: its tables, and how it is read from a file."""

from cavitas.spec.reader import load_spec, naming, parse_spec
from cavitas.spec.tables import Spec

__all__ = ["Spec", "load_spec", "naming", "parse_spec"]
