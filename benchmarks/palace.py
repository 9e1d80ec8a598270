"""Parts solved by Palace: `pip install palace-solver`, and put `palace` on the PATH.

The models use every simplification that the shapes allow: planes of symmetry, a mesh that is graded
towards the sharp edges, a direct solver and the adaptive sweep. A part of one height or one width is meshed with prisms.
"""

import json
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space

from cavitas.core.process import available_cores
from cavitas.geometry.drawing.cad import gmsh_model, gmsh_session
from cavitas.geometry.drawing.shapes import draw
from cavitas.geometry.drawing.symmetry import even_half

PORTS, MIRROR, METAL, AIR = (1, 2), 3, 4, 5

SLAB_MM, LONGEST_MM, GROWTH = 2.0, 6.0, 1.0
"""Height of the meshed slab, largest element size, and its growth with distance from an edge."""

POINTS = 31
"""Palace solves the port modes at every frequency. 1/S21 is smooth, so a few points suffice."""


def is_installed():
    return shutil.which("palace") is not None


def write_mesh(layout, at_edges_mm, path):
    """Half of an in-line filter, against a magnetic wall along its axis."""
    edges = even_half(draw(layout)).edges
    walls = [(MIRROR if e.open else METAL) if e.port is None else PORTS[e.port] for e in edges]
    sharp = [edge.start.point for edge in edges if edge.reentrant]
    outline = [edge.start.point for edge in edges], walls, sharp
    write_prisms(outline, (SLAB_MM, 1, METAL), at_edges_mm, path)


def write_stepped_mesh(part, at_edges_mm, path):
    """A quarter of a stepped guide of one width, with sharp corners."""
    widths, heights, lengths = part.sizes_mm
    ends = np.cumsum([0, *lengths])
    top = np.column_stack([np.repeat(ends, 2)[1:-1], np.repeat(heights / 2, 2)])
    sharp = np.column_stack([ends[1:-1], np.minimum(heights[:-1], heights[1:]) / 2])
    walls = [PORTS[0], *[METAL] * (len(top) - 1), PORTS[1], METAL]
    outline = [(0, 0), *top, (ends[-1], 0)], walls, sharp
    write_prisms(outline, (widths[0] / 2, 2, MIRROR), at_edges_mm, path)


def write_prisms(outline, extrusion, at_edges_mm, path):
    """The outline has its corners, the wall after each, and the sharp ones. The extrusion has its depth, layers and top."""
    (corners, walls, sharp), (depth, layers, top) = outline, extrusion
    with gmsh_session() as gmsh, gmsh_model(gmsh, "prisms"):
        geo, sharp = gmsh.model.geo, np.array(sharp)
        points = [geo.addPoint(*corner, 0) for corner in corners]
        lines = [geo.addLine(*ends) for ends in zip(points, np.roll(points, -1), strict=True)]
        floor = geo.addPlaneSurface([geo.addCurveLoop(lines)])
        extruded = geo.extrude([(2, floor)], 0, 0, depth, [layers], recombine=True)
        lid, air, *sides = (tag for _, tag in extruded)
        geo.synchronize()
        faces = {}
        for wall, face in zip([METAL, top, *walls], [floor, lid, *sides], strict=True):
            faces.setdefault(wall, []).append(face)
        for number, tags in faces.items():
            gmsh.model.addPhysicalGroup(2, tags, number)
        gmsh.model.addPhysicalGroup(3, [air], AIR)

        def size(_dimension, _tag, x, y, _z, _size):
            nearest = np.linalg.norm(sharp - [x, y], axis=1).min()
            return min(at_edges_mm + GROWTH * nearest, LONGEST_MM)

        gmsh.model.mesh.setSizeCallback(size)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))


def write_quarter_mesh(step, axes, at_edges_mm, path):
    """Of a straight solid with two planes of symmetry. `axes` are those along it, and across its broad wall."""
    along, broad = axes
    with gmsh_session() as gmsh, gmsh_model(gmsh, "quarter") as occ:
        model, solid = gmsh.model, occ.importShapes(str(step))
        low, high = np.reshape(occ.getBoundingBox(*solid[0]), (2, 3))
        corner = np.where(np.arange(3) == along, low - 1, ((low + high) / 2).round(4))
        air = occ.intersect(solid, [(3, occ.addBox(*corner, *(high + 1 - corner)))])[0][0][1]
        occ.synchronize()
        planes = {PORTS[0]: (along, low), PORTS[1]: (along, high), MIRROR: (broad, corner)}
        faces = {}
        for _, tag in model.getEntities(2):
            center = occ.getCenterOfMass(2, tag)
            on = (n for n, (axis, at) in planes.items() if abs(center[axis] - at[axis]) < 1e-3)
            faces.setdefault(next(on, METAL), []).append(tag)
        for number, tags in faces.items():
            model.addPhysicalGroup(2, tags, number)
        model.addPhysicalGroup(3, [air], AIR)
        field = model.mesh.field
        sharp = [tag for _, tag in model.getEntities(1) if is_reentrant(model, tag, air)]
        field.setNumbers(distance := field.add("Distance"), "CurvesList", sharp)
        field.setNumber(distance, "Sampling", 200)
        field.setString(size := field.add("MathEval"), "F", f"{at_edges_mm}+{GROWTH}*F{distance}")
        field.setAsBackgroundMesh(size)
        options = {"MeshSizeMax": LONGEST_MM, "MeshSizeExtendFromBoundary": 0, "ElementOrder": 2}
        options |= {"MinimumCircleNodes": 12, "MshFileVersion": 2.2}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(3)
        gmsh.write(str(path))


def is_reentrant(model, curve, volume):
    """Whether the air fills three quarters of a small circle around the middle of an edge."""
    middle = [np.mean(model.getParametrizationBounds(1, curve))]
    first, second = null_space([model.getDerivative(1, curve, middle)]).T
    angles = np.arange(8)[:, None] * np.pi / 4 + 0.1
    circle = model.getValue(1, curve, middle) + 0.01 * (
        np.cos(angles) * first + np.sin(angles) * second
    )
    return model.isInside(3, volume, circle.ravel()) > 5


def s21(layout, frequency_ghz, order=3, at_edges_mm=0.02):
    solved = np.linspace(frequency_ghz[0], frequency_ghz[-1], POINTS)
    s = solve(partial(write_mesh, layout, at_edges_mm), solved, order)
    return 1 / CubicSpline(solved, 1 / s[:, 1])(frequency_ghz)


def solve(write, frequency_ghz, order):
    """S11 and S21 as columns, on the mesh that `write` puts at a path."""
    ports = [{"Index": n, "Attributes": [n], "Excitation": n == PORTS[0]} for n in PORTS]
    sweep = {"Type": "Point", "Freq": frequency_ghz.tolist()}
    config = {
        "Problem": {"Type": "Driven", "Verbose": 1, "Output": "out"},
        "Model": {"Mesh": "part.msh", "L0": 1e-3},
        "Domains": {"Materials": [{"Attributes": [AIR]}]},
        "Boundaries": {
            "PEC": {"Attributes": [METAL]},
            "PMC": {"Attributes": [MIRROR]},
            "WavePort": ports,
        },
        "Solver": {
            "Order": order,
            "Driven": {"Samples": [sweep], "AdaptiveTol": 1e-3, "AdaptiveConvergenceMemory": 1},
            "Linear": {"Type": "MUMPS", "MGMaxLevels": 1, "ComplexCoarseSolve": True},
        },
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "part.msh")
        (folder / "config.json").write_text(json.dumps(config))
        command = ["palace", "--np", str(available_cores()), "config.json"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        table = np.loadtxt(folder / "out" / "port-S.csv", delimiter=",", skiprows=1)
    return 10 ** (table[:, [1, 3]] / 20) * np.exp(1j * np.radians(table[:, [2, 4]]))
