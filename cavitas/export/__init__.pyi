from .board.artwork import Artwork as Artwork
from .board.artwork import draw_artwork as draw_artwork
from .inserts.split_block import SplitBlock as SplitBlock
from .inserts.tube import Tube as Tube
from .milling.hardware import Housing as Housing
from .milling.hardware import build_housing as build_housing
