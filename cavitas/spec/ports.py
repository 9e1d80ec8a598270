"""[[ports]]: the face, the place and the guide of each port."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, StrictFloat, StrictInt

from cavitas.core.flanges import FLANGE_ALIASES, FLANGE_NAMES
from cavitas.core.guide import SIZE_ALIASES, SIZES_MM, Guide
from cavitas.spec.base import KeyFault, Pair, Table, one_of, optional, require_between
from cavitas.spec.waveguide import IRIS, Waveguide

if TYPE_CHECKING:
    from cavitas.spec.tables import Spec


class PortGuide(Table):
    """Where one port lies, and its guide if that is not the one of [waveguide]."""

    number: StrictInt = Field(description="Of the port", ge=1, le=32)
    size: Annotated[str, one_of(SIZES_MM, SIZE_ALIASES)] | None = optional(
        "By default that of [waveguide]"
    )
    width_mm: StrictFloat | None = optional("Inside, in place of size")
    height_mm: StrictFloat | None = optional("Inside, in place of size")
    flange: Annotated[str, one_of(FLANGE_NAMES, FLANGE_ALIASES)] | None = optional(
        "By default the usual one of its size"
    )
    face: Annotated[str, one_of(["side", "floor", "lid"])] | None = optional(
        "side, floor or lid; by default a side, if the box allows that"
    )
    at_mm: Pair | None = optional("On the floor or the lid: x and y from the block's centre")

    @property
    def is_in_a_plate(self) -> bool:
        """Whether it must leave through the floor or the lid."""
        return self.face in ("floor", "lid") or self.at_mm is not None

    def _check(self) -> None:
        if self.at_mm and self.face == "side":
            raise KeyFault("at_mm", 'is for a port with face = "floor" or "lid"')
        for each in self.at_mm or ():
            require_between("at_mm", each, -1e4, 1e4)

    def guide(self, main: Guide) -> Guide:
        """With the materials and the cutter of the main one."""
        sizes = self.model_dump(include={"size", "width_mm", "height_mm"}, exclude_none=True)
        if not (sizes or self.flange):
            return main
        own = Waveguide.model_construct(
            **sizes or {"width_mm": main.width_mm, "height_mm": main.height_mm}, flange=self.flange
        )
        own._check_sizes()
        width, height = own.cross_section_mm
        is_same = (width, height) == (main.width_mm, main.height_mm)
        flange = self.flange or (main.flange_name if is_same else None)
        return replace(main, width_mm=width, height_mm=height, flange_name=flange)


def check_ports(spec: Spec, not_stepped: str, count: int | None) -> None:
    """Raise `KeyFault` for a port that this part cannot have.

    `not_stepped` is what rules out a stepped guide, and `count` the number of ports if that is known here.
    """
    numbers = [each.number for each in spec.ports or ()]
    if len(set(numbers)) < len(numbers):
        raise KeyFault("ports.number", "a port is given twice")
    if spec.has_ports_in_plates and (reason := _why_not_bent(spec)):
        message = f"the floor and the lid are for milled cavities, and not for {reason}"
        raise KeyFault("ports.face", message)
    for each in spec.ports or ():
        if _is_for_a_stepped_guide(each, spec) and not_stepped:
            message = "may have a guide of their own only in a stepped guide"
            raise KeyFault("ports", f"{message}, which does not go with {not_stepped}")
    if count and (fault := lacking_port(spec, count)):
        raise KeyFault("ports.number", fault)


def lacking_port(spec: Spec, count: int) -> str:
    """Words on a port of [[ports]] that a part with so many lacks; empty if there is none."""
    highest = max((each.number for each in spec.ports or ()), default=0)
    return f"the part has {count} ports, and so no port {highest}" if highest > count else ""


def _is_for_a_stepped_guide(port: PortGuide, spec: Spec) -> bool:
    """Whether it differs from [waveguide], or says nothing that another part could use."""
    if not (port.size or port.width_mm or port.height_mm or port.flange):
        return not (port.face or port.at_mm)
    if not (spec.waveguide and spec.has_guide):
        return True
    try:
        own = port.guide(main := spec.guide())
    except KeyFault as fault:
        raise KeyFault(f"ports.{fault.key}", f"{fault} (at port {port.number})") from None
    return replace(own, flange_name=main.flange_name) != main or own.flange != main.flange


def _why_not_bent(spec: Spec) -> str:
    reasons = {
        "a part that is given": spec.is_given,
        "a board": spec.siw,
        f'coupling = "{spec.coupling}"': spec.coupling != IRIS,
        f'kind = "{spec.topology.kind}"': spec.topology.kind in ("transformer", "hybrid"),
    }
    return next((words for words, holds in reasons.items() if holds), "")
