"""The images on the page of a design."""

import json
from pathlib import Path

from cavitas.acceptance.passband import ReturnLoss
from cavitas.acceptance.sampling import within
from cavitas.core.networks import frequencies_ghz
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.geometry.importers.shapes import describe
from cavitas.geometry.own.shape import OwnShape
from cavitas.pipeline.designs import Design
from cavitas.plotting.charts import image_and_chart
from cavitas.plotting.circuits import coupling_diagram
from cavitas.plotting.data_sheets import built_plot, choice_plot, wideband_plot
from cavitas.plotting.figures import data_uri
from cavitas.plotting.parts import field_plot, layout_plot
from cavitas.plotting.responses import convergence_plot, overlay_plot, response_plot
from cavitas.plotting.shapes import shape_plot
from cavitas.plotting.solids import solid_of


def design_images(design: Design) -> dict[str, str]:
    """Each image as a `data:` URI, and each interactive view as JSON, by its template name."""
    layout, circuit, target = design.part.layout, design.part.circuit, design.target
    # A second, isolated input shows the other half of a multiport's behaviour.
    driven = (0, *[out for out, into in target.paths.isolated if into == 0][:1])
    images = {
        **image_and_chart("response", response_plot(design.curves, target)),
        "layout": data_uri(layout_plot(layout, design.housing)),
        "field": data_uri(field_plot(layout, design.field, driven), raster=True),
        "solid": json.dumps(solid_of(layout, design.housing), separators=(",", ":")),
        "convergence": data_uri(convergence_plot(design.history)),
    }
    if circuit:
        images["circuit"] = data_uri(coupling_diagram(circuit))
    if isinstance(shape := design.part.layout, OwnShape):
        describe(
            shape,
            reading := ShapeReading(Path(design.part.spec.source), contents="as it was tuned"),
        )
        images["shape"] = data_uri(shape_plot(reading))
    has_match = isinstance(target.leading.quantity, ReturnLoss)
    if design.built and design.built.influences and has_match:
        images |= image_and_chart("built", built_plot(design.built, target))
    if design.wideband and target.paths.through:
        wideband = wideband_plot(design.wideband, design.response, target)
        images |= image_and_chart("wideband", wideband)
    if design.candidates:
        images["choice"] = data_uri(choice_plot(design.candidates))
    if (fdtd := design.grids) and fdtd.finest is not None:
        near = within(frequencies_ghz(fdtd.network), tuple(target.frequencies_ghz[[0, -1]]))
        own = {"extrapolated": fdtd.network[near], "the finest grid alone": fdtd.finest[near]}
        images |= image_and_chart("grids", overlay_plot(own))
    if design.at_connectors:
        both = {"at the connectors": design.at_connectors, "at the SIW ports": design.response}
        images |= image_and_chart("connectors", response_plot(both, target))
    return images
