"""Measured data: reading it, cleaning it, and learning from it."""
