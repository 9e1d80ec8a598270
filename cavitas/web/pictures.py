"""The page's pictures: the preview of a spec, an intermediate solve, and a design to overlay."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import skrf
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cavitas
from cavitas.acceptance.limits import LENGTH
from cavitas.acceptance.specification import Specification
from cavitas.acceptance.transmission import InsertionLoss
from cavitas.core.networks import frequencies_ghz
from cavitas.geometry.drawing.shapes import draw
from cavitas.plotting.charts import Chart, chart_of
from cavitas.plotting.entry_limits import draw_limit
from cavitas.plotting.figures import data_uri, new_panels
from cavitas.plotting.mask_shapes import limit_panels
from cavitas.plotting.responses import draw_passband, draw_response, overlay_plot
from cavitas.plotting.solids import rings_of
from cavitas.spec.stepped import is_stepped, may_be_stepped
from cavitas.synthesis.target import Target

_GAINED_BY_DESIGN = {"dB": 1.7, "mm": 1.15}
"""By unit, the estimate over a limit that a design may still meet. With a wider band and longer
cavities the examples have down to 1/1.6 of the loss; and cavities that are wider are shorter."""


@cache
def _panels() -> tuple[Figure, list[Axes]]:
    """The axes are reused, since creating them would take half of the response time."""
    return new_panels(1, 1, (0, 0, 0, 0), columns=2)


def response_chart(name: str, network: skrf.Network, target: Specification | None) -> Chart:
    """A network's full sweep with its masks, beside its pass band or else its first limit."""
    if target is None:
        return chart_of(overlay_plot({name: network}))
    figure, (whole, close) = _panels()
    for axis in (whole, close):
        for artist in (*axis.lines, *axis.collections, *axis.patches):
            artist.remove()
    if isinstance(target, Target):
        # A limit on the 3 dB width has no mask, and is slow to compute.
        target = replace(target, limits=replace(target.limits, data_sheet=True))
    draw_response(whole, {name: network}, target)
    whole.set_xlim(*frequencies_ghz(network)[[0, -1]])
    if target.entry_limits and not target.paths.through:
        draw_limit(close, {name: network}, limit_panels(target.entry_limits)[0])
    else:
        draw_passband(close, {name: network}, target)
    return chart_of(figure)


def preview_picture(spec: "cavitas.Spec") -> dict[str, Any]:
    """The circuit under the masks, and its figures as pairs of a label and a text."""
    if (is_stepped(spec) or may_be_stepped(spec)) and (picture := _stepped_picture(spec)):
        return picture
    found = cavitas.preview(spec)
    count, topology = len(found.target.circuit.resonators), found.spec.topology
    orders = [each.order or 0 for each in topology.channels or ()] or [topology.order or count]
    is_estimate = spec.requirements and not (spec.topology.order or spec.topology.channels)
    about = "about " if is_estimate else ""
    facts = [("Order", about + " + ".join(map(str, orders)))] if not spec.custom else []
    if spec.custom or sum(orders) != count:
        facts.append(("Resonators", str(count) if spec.custom else f"{about}{count}"))
    if found.plain_order and (zeros := len(found.spec.needed_response.zeros_ghz)):
        facts[0] = ("Order", f"{facts[0][1]}, with {zeros} zero{'s' * (zeros > 1)}")
        facts.append(("Order without zeros", f"about {found.plain_order}"))
    if found.longest_order and is_estimate and found.longest_order < orders[0]:
        facts[0] = ("Order for the rejection", facts[0][1])
        facts.insert(1, ("Order that fits the length", f"about {found.longest_order}"))
    if found.size_mm:
        # A limit holds over temperature too, so a warning can have the higher figure.
        missed = (each.value for each in found.misses if each.key.endswith(InsertionLoss.key))
        loss_db = max([found.loss_db, *missed])
        facts.append(("Loss", f"about {_rounded(loss_db)} dB"))
        facts.append(("Size inside", "about {:.0f} × {:.0f} mm".format(*found.size_mm)))
    chart = response_chart("circuit", found.response, found.target)
    return {"chart": chart, "facts": facts, "warnings": [_warning(each) for each in found.misses]}


def _stepped_picture(spec: "cavitas.Spec") -> dict[str, Any] | None:
    """The side view of its first start, if its design starts with a stepped guide."""
    # These load the solvers, which a [response] does not need.
    from cavitas.pipeline.studies.stepped_previews import stepped_preview
    from cavitas.plotting.parts import layout_plot

    if (found := stepped_preview(spec)) is None:
        return None
    length = found.part.length.at(found.part.dimensions)
    facts = [("Form", found.forms[0])]
    facts += [("Order", f"about {found.order}")] * bool(found.order)
    facts += [("Length before tuning", f"{length:.0f} mm")]
    facts += [("Other forms", "; ".join(found.forms[1:]))] * (len(found.forms) > 1)
    limit, warnings = spec.requirements and spec.requirements.max_length_mm, []
    if limit and length > limit:
        warnings.append(_warning(replace(LENGTH, value=length, limit=limit)))
    image = data_uri(layout_plot(found.part), raster=True)
    return {"image": image, "facts": facts, "warnings": warnings}


def _warning(miss: "cavitas.Figure") -> str:
    """A limit that the estimate misses, and whether the design may yet meet it."""
    assert miss.limit is not None
    is_far = miss.floor or miss.value > _GAINED_BY_DESIGN[miss.unit] * miss.limit
    return (
        f"The {miss.label} {'is likely to' if is_far else 'may'} be missed: "
        f"about {_rounded(miss.value)} {miss.unit} here, against a limit of {miss.limit:g} {miss.unit}."
    )


def _rounded(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"


def solve_picture(solve: "cavitas.Solve") -> dict[str, Any]:
    """The part that was just solved: its response, its plan and its figures."""
    plan = draw(solve.layout).polygon(arc_steps=3)
    limited = (each for each in solve.figures if each.limit is not None)
    return {
        "chart": response_chart("part", solve.response(), solve.target),
        "plan": {"rings": rings_of(plan), "bounds": np.round(plan.bounds, 3).tolist()},
        "figures": [[f.label, f"{f.value:.2f} {f.unit}", f.limit_text, f.missed] for f in limited],
    }
