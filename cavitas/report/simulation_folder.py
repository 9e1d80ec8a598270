"""The files of a given part that was solved: for a job of a batch, and for the design page."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from cavitas.io.folders import staged_folder, write_index
from cavitas.pipeline.studies.simulation import Simulation, overridden_keys
from cavitas.report.pages import versions, write_networks, write_report


def save_simulation(found: Simulation, folder: str | PathLike[str]) -> None:
    """Write the response, the pictures of the shape and the field, report.html and report.json.

    Args:
        found: From `analyse`, which has an example.
        folder: Made if need be. Only the files of an earlier simulation are replaced.
    """
    from cavitas.plotting.charts import image_and_chart
    from cavitas.plotting.figures import data_uri
    from cavitas.plotting.responses import overlay_plot, response_plot
    from cavitas.plotting.shapes import shape_plot, slices_plot

    curves = {"part": found.network}
    figure = response_plot(curves, found.target) if found.target else overlay_plot(curves)
    images = image_and_chart("response", figure)
    if found.reading:
        images["shape"] = data_uri(shape_plot(found.reading))
    if found.fields:
        images["field"] = data_uri(slices_plot(found.fields), raster=True)
    page = {
        "title": Path(found.spec.source).stem,
        "subtitle": found.summary,
        "found": found,
        "images": images,
    }
    with staged_folder(Path(folder), "simulate") as stage:
        write_report(
            stage, "simulate", _written(found, stage) | {"versions": versions("ngsolve")}, page
        )


def write_simulation(found: Simulation, stage: Path) -> None:
    """As `save_simulation`, into a scratch folder, and without the page, whose plots take longer than most solves."""
    write_index(stage, "simulate", _written(found, stage))


def _written(found: Simulation, stage: Path) -> dict[str, Any]:
    """Write the response and the pictures, and return the keys of report.json."""
    stage.mkdir(exist_ok=True)
    write_networks(stage, {"response": found.network})
    data = {**(found.verdict.to_json() if found.verdict else {}), "judged_by": found.solved_by}
    if reading := found.reading:
        from cavitas.report.shape_picture import save_field, save_shape

        save_shape(reading, stage / "shape.png")
        path = str(reading.path)
        data["read"] = str(reading).replace(path, "the file")
        data["shape_warnings"] = [note.removeprefix(f"{path}: ") for note in reading.warnings]
        data["unused_keys"] = overridden_keys(reading)
        data["ports"] = [asdict(port) for port in reading.ports]
        if found.mesh_error:
            data["mesh_error"] = asdict(found.mesh_error)
            save_field(found, stage / "field.png")
    return data
