"""The preview of a given part: its shape with its ports and parameters, before anything is solved."""

import json
import os
import subprocess
import sys
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

import cavitas
from cavitas.core.errors import InputError
from cavitas.core.failures import explained
from cavitas.kinds.from_spec import kind_of
from cavitas.plotting.figures import data_uri
from cavitas.spec import Spec, naming
from cavitas.web.shape_files import with_file

_SHAPE_TABLES = ("geometry", "waveguide", "siw", "process")
"""An edit of any other table does not make the file be read again."""

_LONGEST_READ_S = 120

_READING = threading.Lock()
"""One file is read at a time, since a large one takes much memory."""


def shape_picture(spec: Spec) -> dict[str, Any]:
    """Its `facts`, `warnings` and `image` as far as it was read, and any `fault`."""
    # These load the solvers, which other previews do not need.
    from cavitas.pipeline.studies.simulation import shown_shape
    from cavitas.plotting.shapes import shape_plot

    reading = shown_shape(spec)
    picture: dict[str, Any] = {"fault": str(reading.fault)} if reading.fault else {}
    if reading.used:
        picture["image"] = data_uri(shape_plot(reading), raster=True)
        picture["facts"] = [("Shape", reading.contents), ("Size", reading.extent.split(",")[0])]
        picture["warnings"] = [each.removeprefix(f"{reading.path}: ") for each in reading.warnings]
    if spec.requirements and not reading.fault and (limits_of := kind_of(spec).specification):
        try:
            with naming(spec):
                limits_of(spec)
        except InputError as error:
            picture["fault"] = str(error)
    return picture


def file_picture(spec: Spec, upload: Path) -> dict[str, Any]:
    """As `shape_picture`, from a process of its own, since a damaged file can crash the CAD kernel."""
    tables = spec.model_dump(mode="json", exclude_unset=True, include={*_SHAPE_TABLES})
    with _READING:
        return _from_a_process(json.dumps(tables), upload)


@lru_cache(maxsize=4)
def _from_a_process(tables: str, upload: Path) -> dict[str, Any]:
    command = [sys.executable, "-P", "-m", __name__, str(upload)]
    scratch = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(upload.parent.parent))
    options: dict[str, Any] = {"env": os.environ | scratch, "timeout": _LONGEST_READ_S}
    try:
        done = subprocess.run(
            command, input=tables.encode(), capture_output=True, check=True, **options
        )
        return json.loads(done.stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        return {"fault": f"{upload.name}: was not read within {_LONGEST_READ_S} s"}
    except subprocess.CalledProcessError:
        return {"fault": f"{upload.name}: its reader crashed; export the file again"}


def _print_picture(upload: Path) -> None:
    try:
        picture = shape_picture(with_file(cavitas.parse_spec(json.load(sys.stdin)), upload))
    except Exception as error:
        picture = {"fault": str(explained(error))}
    if "fault" in picture:
        picture["fault"] = picture["fault"].replace(f"{upload.parent}{os.sep}", "")
    sys.stdout.write(f"\n{json.dumps(picture)}\n")


if __name__ == "__main__":
    _print_picture(Path(sys.argv[1]))
