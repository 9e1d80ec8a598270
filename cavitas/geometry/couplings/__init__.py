"""The elements that couple cavities and ports, and their models."""

# Importing a coupling is what lets design.json name it.
from cavitas.geometry.couplings.element import Coupling, WallCoupling
from cavitas.geometry.couplings.iris import Iris, SideIris
from cavitas.geometry.couplings.posts import PostPair
from cavitas.geometry.couplings.septum import Septum
from cavitas.geometry.couplings.slot import Slot

__all__ = ["Coupling", "Iris", "PostPair", "Septum", "SideIris", "Slot", "WallCoupling"]
