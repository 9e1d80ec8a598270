from .compare import Comparison as Comparison
from .extract import Extraction as Extraction
from .files import Bench as Bench
from .trl import TrlKit as TrlKit
