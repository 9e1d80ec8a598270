from .fdtd.openems import OpenEms as OpenEms
from .fem.planar import PlanarFem as PlanarFem
from .fem.volume import VolumeFem as VolumeFem
from .solver import Solution as Solution
from .solver import Solver as Solver
