"""Spec to circuit: coupling matrices. Knows no millimetres."""
