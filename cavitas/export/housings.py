"""What a metal part is made of, which depends on its couplings."""

from cavitas.export.inserts.split_block import SplitBlock, split_block
from cavitas.export.inserts.tube import Tube, drilled_tube
from cavitas.export.milling.hardware import Housing, build_housing
from cavitas.geometry.couplings import PostPair, Septum
from cavitas.geometry.layout import Layout

Metalwork = Housing | Tube | SplitBlock


def metalwork_for(layout: Layout) -> Metalwork:
    """A tube for posts, a split block for septa, and else a milled body with a lid."""
    for kind, build in ((PostPair, drilled_tube), (Septum, split_block)):
        if all(isinstance(each, kind) for each in layout.couplings):
            return build(layout)
    return build_housing(layout)
