"""The pictures that `simulate` writes of a shape and of its field."""

import io
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from cavitas.core.errors import InputError
from cavitas.geometry.importers.reading import ShapeReading
from cavitas.io.folders import GENERATOR, check_file, write_atomically
from cavitas.pipeline.studies.simulation import Simulation
from cavitas.plotting.shapes import shape_plot, slices_plot

_SIGNATURE, _SIGNED_AT = f"tEXtSoftware\0{GENERATOR}", 37
"""The chunk that follows the header of our PNG files, and where it begins."""


def save_shape(reading: ShapeReading, path: str | PathLike[str]) -> None:
    """Write `plot_shape` as a PNG file. Only an earlier picture from cavitas is overwritten.

    Args:
        reading: From `read_shape`, which has an example.
        path: The file.
    """
    _save(shape_plot(reading), path)


def save_field(found: Simulation, path: str | PathLike[str]) -> None:
    """Write the field of a simulation as a PNG file, as `save_shape` writes its shape.

    Args:
        found: From `analyse`, which has an example.
        path: The file.
    """
    if not found.fields:
        raise InputError(f"{path}: the {found.solved_by} gives no field")
    _save(slices_plot(found.fields), path)


def _save(figure: Figure, path: str | PathLike[str]) -> None:
    check_file(Path(path), _SIGNATURE, _SIGNED_AT)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": GENERATOR})
    write_atomically(Path(path), image.getvalue())
