from .from_spec import floor_plan as floor_plan
from .from_spec import port_count as port_count
from .from_spec import synthesize as synthesize
from .from_spec import target_of as target_of
from .registry import Kind as Kind
from .registry import register as register
