"""What a stepped guide is likely to look like, from its synthesis alone."""

from dataclasses import dataclass

from cavitas.core.errors import SpecError
from cavitas.geometry.stepped import SteppedGuide
from cavitas.kinds.starts.proposals import far_too_long_mm
from cavitas.kinds.stepped.kind import stepped_specification
from cavitas.kinds.stepped.starts import NO_FORM, plans_of
from cavitas.spec import Spec, naming
from cavitas.spec.stepped import is_stepped, port_guides


@dataclass(frozen=True)
class SteppedPreview:
    """The first start of the most promising form, before it is tuned or shortened.

    Attributes:
        forms: All that could meet the data sheet, that one first.
        order: Its slots, stubs or steps.
        part: Its shape.
    """

    forms: tuple[str, ...]
    order: int
    part: SteppedGuide


def stepped_preview(spec: Spec) -> SteppedPreview | None:
    """For a data sheet whose design starts with a stepped guide; None if it starts with cavities."""
    with naming(spec):
        if not (is_stepped(spec) or far_too_long_mm(spec)):
            return None
        stepped_specification(spec)
        if plans := plans_of(spec):
            part, order = next(plans[0].parts(port_guides(spec), (0, 0), None))
            return SteppedPreview(tuple(each.words for each in plans), order, part)
        if is_stepped(spec):
            raise SpecError(NO_FORM)
    return None
