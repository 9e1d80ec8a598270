"""The elements that couple cavities and ports, and their models."""

# Importing a coupling is what lets design.json name it.
from cavitas.geometry.couplings.element import Coupling, WallCoupling
from cavitas.geometry.couplings.iris import Iris, SideIris
from cavitas.geometry.couplings.slot import Slot

__all__ = ["Coupling", "Iris", "SideIris", "Slot", "WallCoupling"]
