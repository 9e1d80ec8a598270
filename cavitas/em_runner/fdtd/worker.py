"""Runs one openEMS job: `python worker.py FOLDER`, with FOLDER/job.json in and probe files out.

It runs under whichever interpreter has the openEMS bindings, so it imports nothing of cavitas.
It uses plain excitations and probes, not the bindings' port classes, which differ between
releases. With no argument it prints the version of the bindings.
"""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree


def _end_with_parent() -> None:
    """The parent holds our standard input open; it closes if the parent dies in any way.

    On Windows, a library that loads while a thread reads standard input hangs (numpy issue 24290).
    So the pipe is watched under another descriptor, and standard input becomes the null device.
    """
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    if sys.platform == "linux":
        import fcntl

        # Some bindings hold the GIL for a whole run, so the kernel must end this process, by SIGIO.
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(folder: Path) -> None:
    import numpy as np
    from CSXCAD import ContinuousStructure
    from openEMS import openEMS

    _end_with_parent()
    job = json.loads((folder / "job.json").read_text(encoding="utf-8"))
    # openEMS vectorises along its z axis, so a flat part runs fastest with its height along x.
    rotation = int(job["height_first"])

    def rotated(values: list[Any]) -> list[Any]:
        return values[3 - rotation :] + values[: 3 - rotation]

    structure = ContinuousStructure()
    grid = structure.GetGrid()
    grid.SetDeltaUnit(1e-3)
    for axis, lines in zip("xyz", rotated(job["lines"]), strict=True):
        grid.SetLines(axis, np.array(lines))
    metal, top = structure.AddMetal("metal"), len(job["materials"])
    for piece in job["metal"]:
        if "box" in piece:
            metal.AddBox(*map(rotated, piece["box"]), priority=top)
        else:
            (low, high), corners = piece["z"], np.array(piece["points"]).T
            metal.AddLinPoly(corners, "zx"[rotation], low, high - low, priority=top)
    for number, block in enumerate(job["materials"]):
        material = structure.AddMaterial(
            f"material_{number}",
            epsilon=block["permittivity"],
            mue=block.get("permeability", 1.0),
            kappa=block["conductivity"],
        )
        for box in block.get("boxes") or [block["box"]]:
            material.AddBox(*map(rotated, box), priority=number)
    for number, source in enumerate(job.get("sources") or [job["source"]]):
        excitation = structure.AddExcitation(
            f"source_{number}", exc_type=0, exc_val=rotated(source["direction"])
        )
        if "weight" in source:
            names = dict(zip(rotated(["x", "y", "z"]), "xyz", strict=True))
            excitation.SetWeightFunction([source["weight"].format(**names)] * 3)
        excitation.AddBox(*map(rotated, source["box"]))
    for number, line in enumerate(job["probes"]):
        structure.AddProbe(f"probe_{number}", p_type=0).AddBox(*map(rotated, line))

    solver = openEMS(NrTS=job["steps"], EndCriteria=1e-30)
    solver.SetCSX(structure)
    solver.SetTimeStep(job["step_ns"] * 1e-9)
    solver.SetOverSampling(2)
    solver.SetGaussExcite(job["center_ghz"] * 1e9, job["half_width_ghz"] * 1e9)
    boundaries = [side for pair in rotated(job["boundaries"]) for side in pair]
    solver.SetBoundaryCond(boundaries)
    # On Windows, openEMS's C library cannot open a path with non-ASCII characters.
    os.chdir(folder)
    structure.Write2XML("model.xml")
    _add_settings(folder / "model.xml", job, boundaries)
    solver.Run(str(folder), numThreads=1)


def _add_settings(path: Path, job: dict[str, Any], boundaries: list[str]) -> None:
    """Add the settings that the openEMS command needs to run the file; old bindings cannot."""
    root = ElementTree.Element("openEMS")
    run = {
        "NumberOfTimesteps": job["steps"],
        "endCriteria": 1e-30,
        "TimeStep": job["step_ns"] * 1e-9,
        "OverSampling": 2,
    }
    center, half_width = job["center_ghz"] * 1e9, job["half_width_ghz"] * 1e9
    attributes = {key: str(value) for key, value in run.items()}
    settings = ElementTree.SubElement(root, "FDTD", attributes, f_max=str(center + half_width))
    ElementTree.SubElement(settings, "Excitation", Type="0", f0=str(center), fc=str(half_width))
    sides = [axis + end for axis in "xyz" for end in ("min", "max")]
    ElementTree.SubElement(settings, "BoundaryCond", dict(zip(sides, boundaries, strict=True)))
    root.append(next(ElementTree.parse(path).iter("ContinuousStructure")))
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def main() -> None:
    """Run the job in the folder named on the command line."""
    if sys.platform == "win32" and (home := os.environ.get("OPENEMS_INSTALL_PATH")):
        os.add_dll_directory(home)  # Python does not look for DLLs along PATH.
    # CSXCAD imports pylab for a plot that is never drawn here, and that takes half a second.
    sys.modules.setdefault("pylab", ModuleType("pylab"))
    if len(sys.argv) < 2:
        import CSXCAD  # noqa: F401
        import openEMS

        print(getattr(openEMS, "__version__", None) or metadata.version("openEMS"))
        return
    _run(Path(sys.argv[1]).resolve())


if __name__ == "__main__":
    main()
