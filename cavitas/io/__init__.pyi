from .folders import staged_folder as staged_folder
from .text_files import read_text as read_text
from .touchstone import Measurement as Measurement
from .touchstone import read_touchstone as read_touchstone
from .touchstone_writer import save_network as save_network
