from .design_folder import save_design as save_design
from .measured_folders import save_comparison as save_comparison
from .measured_folders import save_extraction as save_extraction
from .shape_picture import save_shape as save_shape
from .synth_folder import save_circuit as save_circuit
from .tolerance_folder import save_tolerance as save_tolerance
