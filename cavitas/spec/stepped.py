"""The rules on when a data sheet may or must be met by a stepped guide."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cavitas.core.guide import Guide
from cavitas.spec.base import KeyFault
from cavitas.spec.ports import check_ports
from cavitas.spec.requirements import MAX_FRACTION, PLANAR_REACH, check_passband, size_for
from cavitas.spec.topology import BAND_STOP, CAVITIES, HIGH_PASS, LOW_PASS
from cavitas.spec.waveguide import IRIS

if TYPE_CHECKING:
    from cavitas.spec.tables import Spec

TRANSFORMER = "transformer"


def port_guides(spec: Spec) -> tuple[Guide, ...]:
    """Those of a part that could be a stepped guide."""
    main, written = spec.guide(), {each.number: each for each in spec.ports or ()}
    numbers = range(1, _port_count(spec) + 1)
    return tuple(written[n].guide(main) if n in written else main for n in numbers)


def _port_count(spec: Spec) -> int:
    return 3 if spec.topology.kind == "multiplexer" else 2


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
    check_ports(spec, obstacle, None if obstacle else _port_count(spec))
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
