"""The elements that couple cavities and ports, and their models."""
