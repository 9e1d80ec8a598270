"""A second solver for exported files, which shares no code with cavitas.

It reads cavity.step with another CAD binding, meshes its floor, and solves each frequency
directly, with a complex surface impedance and a first-order absorbing condition at the ports.
"""

import json

import ngsolve as ng
import numpy as np
import shapely
from netgen import occ
from netgen.geom2d import SplineGeometry
from scipy.integrate import solve_ivp
from scipy.special import ndtr

C = 299.792458


def solve_folder(folder, frequency_ghz, conductivity=None, roughness_um=0, per_radius=0.7, order=4):
    """Elements `per_radius` of curvature: fillets need few, and round posts about 2.

    The tips of thin foil need `order` 6, in a long and narrow filter. With no `conductivity`, the
    walls are those that the report states.
    """
    report = json.loads((folder / "report.json").read_text())
    ports = report["ports"]
    if conductivity is None:
        conductivity, roughness_um = map(
            report["finish"].get, ("conductivity_s_per_m", "roughness_um")
        )
    floor = occ.OCCGeometry(str(folder / "cavity.step")).shape.faces.Min(occ.Z)
    floor.edges.name = "wall"
    for number, port in enumerate(ports):
        floor.edges.Nearest((*port["center_mm"][:2], 0)).name = f"port{number}"
    for vertex in floor.vertices:
        vertex.hpref = 1
    width, height = ports[0]["width_mm"], ports[0]["height_mm"]
    geometry = occ.OCCGeometry(floor, dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=width / 4, curvaturesafety=per_radius, grading=0.6))
    mesh.RefineHP(3, 0.15)
    mesh.Curve(4)
    shared = {"conductivity": conductivity, "height": height, "roughness_um": roughness_um}
    return np.array([solve_mesh(mesh, ports, f, order=order, **shared) for f in frequency_ghz])


def without_bends(folder, into):
    """Write a folder for `solve_folder` with the air at half height, cut off before each bend."""
    report = json.loads((folder / "report.json").read_text())
    width, height = (report["ports"][0][key] for key in ("width_mm", "height_mm"))
    air = occ.OCCGeometry(str(folder / "cavity.step")).shape.Move((0, 0, -height / 2))
    air *= occ.Box((-1e4, -1e4, 0), (1e4, 1e4, 0.01))
    for port in report["ports"]:
        center, way = np.array([*port["center_mm"][:2], 0]), np.array(port["e_direction"])

        def ahead(sign, near, far, center=center, way=way):
            half = (width / 2 + 0.01) * np.cross(way, (0, 0, 1)) + (0, 0, 1)
            ends = np.array([center + sign * near * way - half, center + sign * far * way + half])
            return occ.Box(tuple(ends.min(axis=0)), tuple(ends.max(axis=0)))

        edge = height / 2
        sign = next(s for s in (1, -1) if (air * ahead(s, edge + 0.5, edge + 1)).solids)
        air -= ahead(sign, -edge, edge + 1)
        port.update(center_mm=list(center + sign * (edge + 1) * way), normal=list(-sign * way))
    into.mkdir()
    air.WriteStep(str(into / "cavity.step"))
    (into / "report.json").write_text(json.dumps(report))
    return into


def on_rolled_foil(permittivity, loss_tangent, height_mm=0.508):
    """The materials for `solve_board`. The field ends three roughnesses before each foil."""
    between = permittivity * (1 - 1j * loss_tangent) / (1 - 6 * 0.3e-3 / height_mm)
    return {"permittivity": between, "conductivity": 5.8e7, "roughness_um": 0.3}


def solve_board(holes, ports, frequency_ghz, permittivity, conductivity, roughness_um=0):
    """Solve drill holes as they are read from a file: a plate with the holes, cut at the ports."""
    width, height = ports[0]["width_mm"], ports[0]["height_mm"]
    spots = shapely.points(holes[:, :2])
    plate = shapely.union_all(shapely.buffer(spots, width, cap_style="square"))
    plate = plate.buffer(1.6 * holes[0, 2] - width, join_style="mitre")
    mouths = []
    for port in ports:
        center, normal = np.array(port["center_mm"][:2]), np.array(port["normal"][:2])
        ray = shapely.LineString([center, center + 50 * width * normal])
        plate -= ray.buffer(0.53 * width, cap_style="flat")
        mouths.append([center + side * width / 2 * normal[::-1] for side in (-1, 1)])
    ring = shapely.orient_polygons(plate.simplify(1e-6)).exterior
    marks = [
        (ring.project(shapely.Point(p)), tuple(p)) for p in (*ring.coords[:-1], *np.vstack(mouths))
    ]
    corners = [point for _, point in sorted(marks)]
    geometry = SplineGeometry()
    numbers = [geometry.AppendPoint(*point) for point in corners]
    for n, point in enumerate(corners):
        middle = np.add(point, corners[(n + 1) % len(corners)]) / 2
        names = [
            f"port{k}"
            for k, ends in enumerate(mouths)
            if np.allclose(np.mean(ends, axis=0), middle)
        ]
        geometry.Append(
            ["line", numbers[n], numbers[(n + 1) % len(numbers)]], bc=[*names, "wall"][0]
        )
    for x, y, diameter in holes[shapely.contains(plate.buffer(-0.51 * holes[0, 2]), spots)]:
        geometry.AddCircle(
            (x, y), diameter / 2, leftdomain=0, rightdomain=1, bc="wall", maxh=0.4 * diameter
        )
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=width / 5, grading=0.5, curvaturesafety=1))
    mesh.Curve(4)
    shared = conductivity, height, permittivity, 4, roughness_um
    return np.array([solve_mesh(mesh, ports, f, *shared) for f in frequency_ghz])


def solve_mesh(
    mesh, ports, frequency, conductivity, height, permittivity=1.0, order=4, roughness_um=0
):
    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    skin = 1e3 / np.sqrt(np.pi * frequency * 1e9 * 4e-7 * np.pi * conductivity)
    depth = 1e-3 * rough_depth_um(1e3 * skin, roughness_um) if roughness_um else (1 - 1j) * skin / 2
    k2 = (2 * np.pi * frequency / C) ** 2 * permittivity * (1 + 2 * depth / height)
    form = ng.BilinearForm(space, symmetric=True)
    form += (ng.grad(u) * ng.grad(v) - k2 * u * v) * ng.dx
    form += complex(1 / depth) * u * v * ng.ds("wall")
    modes = []
    for number, port in enumerate(ports):
        (x, y, _), (nx, ny, _), width = port["center_mm"], port["normal"], port["width_mm"]
        beta = np.sqrt(k2 - (np.pi / width) ** 2)
        form += 1j * beta * u * v * ng.ds(f"port{number}")
        shape = ng.cos(np.pi * ((ng.x - x) * ny - (ng.y - y) * nx) / width)
        weight = complex(np.sqrt(2 * beta / width))
        modes.append(ng.LinearForm(weight * shape * v * ng.ds(f"port{number}")).Assemble())
    inverse = form.Assemble().mat.Inverse(inverse="sparsecholesky")
    fields = [np.array((inverse * mode.vec).Evaluate().FV().NumPy()) for mode in modes]
    sources = np.array([mode.vec.FV().NumPy() for mode in modes])
    return 2j * sources @ np.transpose(fields) - np.eye(len(ports))


def e_plane_tee_reflection(frequency, width, main_height, arm_height, modes=600):
    """|S11| of the side arm, by Galerkin's method in its even modes and the main guide's Green's function."""
    squared = (2 * np.pi * frequency / C) ** 2 - (np.pi / width) ** 2
    across = np.arange(0, modes, 2) * np.pi / arm_height
    decays, norms = np.sqrt(across**2 - squared + 0j), np.sqrt((2 - (across == 0)) / arm_height)
    own = np.sqrt((np.arange(6 * modes) * np.pi / main_height) ** 2 - squared + 0j)
    weights, poles = (2 - (own.imag > 0)) / main_height, 1 / (own[:, None] ** 2 + across**2)
    ends = weights * own * (1 - np.exp(-own * arm_height))
    matrix = np.diag(1 / decays + weights @ poles) - (norms * poles).T * ends @ (norms * poles)
    return abs(1 - 2 * np.linalg.inv(matrix)[0, 0] / decays[0])


def rough_depth_um(skin_um, roughness_um):
    """Z/(jωµ0) at the mean surface, where conductivity rises as the normal distribution function.

    With z = −E/E' and x into the metal, z' = −1 + 2j·z²·Φ(x/Rq)/δ². It is followed outward.
    """

    def slope(x, z):
        return -1 + 2j * z**2 * ndtr(x / roughness_um) / skin_um**2

    ends = 8 * roughness_um, -8 * roughness_um
    found = solve_ivp(slope, ends, [(1 - 1j) * skin_um / 2], rtol=1e-8, atol=1e-10)
    return found.y[0, -1] + ends[1]


def db(values):
    return 20 * np.log10(np.abs(values) + 1e-20)


def band_ghz(center_ghz, bandwidth_mhz, omega):
    half = np.asarray(omega) * bandwidth_mhz / 2000
    return half + np.hypot(half, center_ghz)


def crossings(x, y, level):
    """Where a sampled curve passes a level."""
    i = np.flatnonzero(np.diff(np.sign(y - level)))
    return x[i] + (level - y[i]) * (x[i + 1] - x[i]) / (y[i + 1] - y[i])


def half_power_mhz(network):
    """The centre and width of a lossless filter's 3 dB band."""
    low, high = crossings(network.f / 1e6, db(network.s[:, 1, 0]), -3.0)[[0, -1]]
    return (low + high) / 2, high - low
