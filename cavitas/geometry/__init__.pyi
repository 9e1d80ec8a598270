from .drawing.outline import Outline as Outline
from .drawing.shapes import Drawing as Drawing
from .drawing.shapes import draw as draw
from .layout import Layout as Layout
from .layout import Port as Port
from .mapping import map_dimensions as map_dimensions
from .plans.inline import inline_filter as inline_filter
from .plans.tree import rough_layout as rough_layout
