from .blocks import four_port as four_port
from .circuit import Circuit as Circuit
from .prototype import Prototype as Prototype
from .prototype import smallest_order as smallest_order
from .sections import filter_circuit as filter_circuit
from .target import Target as Target
from .trees import divider as divider
from .trees import eight_port as eight_port
