from .extraction import CircuitModel as CircuitModel
from .extraction import fit_circuit as fit_circuit
from .extrapolation import ExtrapolatedFdtd as ExtrapolatedFdtd
from .masks import Masks as Masks
from .surrogate import Surrogate as Surrogate
from .tuner import Iteration as Iteration
from .tuner import Tuned as Tuned
from .tuner import tune as tune
