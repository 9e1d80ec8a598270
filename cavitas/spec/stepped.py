"""[[ports]], and the rules on when a data sheet may or must be met by a stepped guide."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, StrictFloat, StrictInt

from cavitas.core.flanges import FLANGE_ALIASES, FLANGE_NAMES
from cavitas.core.guide import SIZE_ALIASES, SIZES_MM, Guide
from cavitas.spec.base import KeyFault, Pair, Table, one_of, optional, require_between
from cavitas.spec.requirements import MAX_FRACTION, PLANAR_REACH, check_passband, size_for
from cavitas.spec.topology import BAND_STOP, CAVITIES, HIGH_PASS, LOW_PASS
from cavitas.spec.waveguide import IRIS, Waveguide

if TYPE_CHECKING:
    from cavitas.spec.tables import Spec

TRANSFORMER = "transformer"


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


def port_guides(spec: Spec) -> tuple[Guide, ...]:
    """Those of a part that could be a stepped guide."""
    main, written = spec.guide(), {each.number: each for each in spec.ports or ()}
    count = 3 if spec.topology.kind == "multiplexer" else 2
    return tuple(written[n].guide(main) if n in written else main for n in range(1, count + 1))


def written_forms(spec: Spec) -> set[str]:
    """All that [topology] names, for the part or for a channel."""
    forms = spec.topology.form, *(each.form for each in spec.topology.channels or ())
    return {name for each in forms for name in each or ()}


def why_not_stepped(spec: Spec) -> str:
    """What rules out a stepped guide; empty if nothing does."""
    sheet, topology = spec.requirements, spec.topology
    reasons = {
        "a part that is given": spec.is_given,
        "a spec without a pass band in [requirements]": not (sheet and sheet.passbands_ghz),
        "anything but milled waveguide": not (spec.waveguide and spec.has_guide)
        or spec.coupling != IRIS,
        f'kind = "{topology.kind}"': topology.kind not in ("filter", "multiplexer", TRANSFORMER),
        "more than two channels": len((sheet and sheet.channels) or ()) > 2,
        "tuning screws": spec.tuning,
        "topology.section": topology.section,
        "a port in the floor or the lid": spec.has_ports_in_plates,
        "waveguide.cutter_offset_mm": spec.waveguide and spec.waveguide.cutter_offset_mm,
    }
    return next((words for words, holds in reasons.items() if holds), "")


def why_not_cavities(spec: Spec) -> str:
    """What rules out plain cavities, for a part that could be a stepped guide; empty if nothing does."""
    sheet, guides = spec.requirements, port_guides(spec)
    assert sheet is not None
    (low, high), (first, last) = guides[0].usable_ghz, sheet.span_ghz
    reasons = {
        "the ports differ": len({*guides, spec.guide()}) > 1,
        f"the pass band is over {100 * MAX_FRACTION:g} % wide": sheet.is_too_wide_for_cavities,
        "the channels do not both lie in one guide's single-mode range": sheet.channels
        and not low <= first <= last <= high,
    }
    return next((words for words, holds in reasons.items() if holds), "")


def is_stepped(spec: Spec) -> bool:
    """Whether its part is certain to be a stepped guide."""
    if why_not_stepped(spec):
        return False
    assert spec.requirements is not None
    if forms := written_forms(spec):
        return forms != {CAVITIES}
    is_filter = spec.topology.kind == "filter"
    has_harmonics = is_filter and spec.requirements.past_the_planar_fem(spec.guide())
    return bool(spec.topology.kind == TRANSFORMER or why_not_cavities(spec) or has_harmonics)


def may_be_stepped(spec: Spec) -> bool:
    """Whether the choice between cavities and a stepped guide is left to cavitas."""
    is_pinned = spec.topology.order or spec.topology.channels or written_forms(spec)
    return not (why_not_stepped(spec) or is_pinned)


def check_forms(spec: Spec) -> None:
    """Raise `KeyFault` for a form, a port or a stop band that this part cannot have."""
    sheet, obstacle = spec.requirements, why_not_stepped(spec)
    if obstacle and (spec.topology.kind == TRANSFORMER or written_forms(spec) - {CAVITIES}):
        key = "topology.kind" if spec.topology.kind == TRANSFORMER else "topology.form"
        raise KeyFault(key, f"asks for a stepped guide, which does not go with {obstacle}")
    _check_ports(spec, obstacle)
    if sheet is None or spec.has_shapes or (spec.geometry and spec.geometry.solid):
        return
    if is_stepped(spec):
        _check_stepped(spec)
        return
    if not obstacle and written_forms(spec) and (reason := why_not_cavities(spec)):
        raise KeyFault("topology.form", f"cannot be cavities alone, since {reason}")
    for band in sheet.passbands_ghz:
        try:
            check_passband(band, MAX_FRACTION)
        except KeyFault as fault:
            raise KeyFault(sheet.passband_key, str(fault)) from None
    is_prism = spec.waveguide and not spec.tuning and spec.topology.feed != "top_wall"
    is_prism = is_prism and not spec.has_ports_in_plates
    if not is_prism and spec.has_guide and (far := sheet.past_the_planar_fem(spec.guide())):
        raise KeyFault(
            "requirements.stopbands",
            f"{far.range_ghz[1]:g} GHz is too high: a board, or a part with screws or with ports in its lid or floor, is solved "
            f"for TE10 alone, and up to {PLANAR_REACH * sheet.span_ghz[1]:g} GHz, twice the top of the pass band",
        )


def _check_ports(spec: Spec, obstacle: str) -> None:
    numbers = [each.number for each in spec.ports or ()]
    if len(set(numbers)) < len(numbers):
        raise KeyFault("ports.number", "a port is given twice")
    if spec.has_ports_in_plates and (reason := _why_not_bent(spec)):
        raise KeyFault(
            "ports.face", f"the floor and the lid are for milled cavities, and not for {reason}"
        )
    for each in spec.ports or ():
        has_guide = each.size or each.width_mm or each.height_mm or each.flange
        try:
            own, main = (
                (each.guide(spec.guide()), spec.guide())
                if has_guide and spec.has_guide
                else (None, None)
            )
        except KeyFault as fault:
            raise KeyFault(f"ports.{fault.key}", f"{fault} (at port {each.number})") from None
        is_the_same = (
            own
            and main
            and replace(own, flange_name=main.flange_name) == main
            and own.flange == main.flange
        )
        if obstacle and (
            (has_guide and not is_the_same) or not (each.face or each.at_mm or has_guide)
        ):
            raise KeyFault(
                "ports",
                f"may have a guide of their own only in a stepped guide, which does not go with {obstacle}",
            )
    if numbers and not obstacle and max(numbers) > (count := len(port_guides(spec))):
        raise KeyFault("ports.number", f"the part has {count} ports, and so no port {max(numbers)}")


def _why_not_bent(spec: Spec) -> str:
    reasons = {
        "a part that is given": spec.is_given,
        "a board": spec.siw,
        f'coupling = "{spec.coupling}"': spec.coupling != IRIS,
        f'kind = "{spec.topology.kind}"': spec.topology.kind in (TRANSFORMER, "hybrid"),
        "a stepped guide": written_forms(spec) - {CAVITIES},
    }
    return next((words for words, holds in reasons.items() if holds), "")


def _check_stepped(spec: Spec) -> None:
    sheet, topology, (common, *others) = spec.requirements, spec.topology, port_guides(spec)
    assert sheet is not None
    for number, (band, guide) in enumerate(zip(sheet.passbands_ghz, others, strict=True), start=2):
        shared = common.symmetric_ghz if sheet.channels else common.usable_ghz
        for port, (low, high) in (
            (1, shared),
            (number, guide.symmetric_ghz if sheet.channels else guide.usable_ghz),
        ):
            if not low <= band[0] <= band[1] <= high:
                size = size_for(*(sheet.span_ghz if port == 1 else band))
                advice = f'use size = "{size}"' if size else "change its guide, or move the bands"
                raise KeyFault(
                    sheet.passband_key,
                    f"{band[0]:g} to {band[1]:g} GHz leaves the range that port {port} carries, "
                    f"{low:.4g} to {high:.4g} GHz; {advice}",
                )
    if (
        topology.kind == TRANSFORMER
        and len({(g.width_mm, g.height_mm) for g in (common, *others)}) == 1
    ):
        raise KeyFault(
            "ports", 'a transformer needs a second size, such as number = 2 and size = "WR75"'
        )
    if not sheet.channels:
        return
    rising = sorted(
        zip(sheet.passbands_ghz, topology.channels or (None, None), strict=True),
        key=lambda each: each[0],
    )
    for (_, own), allowed in zip(rising, ({LOW_PASS, BAND_STOP}, {HIGH_PASS}), strict=True):
        forms = (own and own.form) or topology.form
        if forms and not (len(forms) == 1 and forms[0] in allowed):
            message = "a stepped diplexer has low_pass or band_stop in its lower channel, and high_pass in its upper"
            raise KeyFault("topology.channels.form", message)
        if own and (own.band_ghz or own.return_loss_db):
            raise KeyFault(
                "topology.channels", "band_ghz and return_loss_db are for channels of cavities"
            )
