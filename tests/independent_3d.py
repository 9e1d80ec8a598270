"""A second solver for the exported air of a part in 3D, in every mode. It shares no code with cavitas.

It meshes cavity.step with curved tetrahedra, cut at its planes of symmetry, and solves each
frequency directly, with a surface impedance on the walls. Each port takes its TE and TM modes.
"""

import json
from itertools import product

import ngsolve as ng
import numpy as np
from independent import C, rough_depth_um
from netgen import occ
from netgen.meshing import NgException

PLACE = ng.CF((ng.x, ng.y, ng.z))


class ExportedAir:
    """A class of symmetry is the parity of the half waves across the width, and that over the height."""

    def __init__(self, folder, size_mm, order=3, layers=1, mirrored=True):
        report = json.loads((folder / "report.json").read_text())
        self.ports, self.finish, self.order = report["ports"], report["finish"], order
        whole = occ.OCCGeometry(str(folder / "cavity.step")).shape
        (x0, y0, z0), (x1, y1, z1) = ((p.x, p.y, p.z) for p in whole.bounding_box)
        self.has_two_mirrors, middle = mirrored and len(self.ports) == 2, (z0 + z1) / 2
        bottom = 0 if self.has_two_mirrors else y0 - 1
        middle = middle if mirrored else z0 - 1
        piece = whole * occ.Box((x0 - 1, bottom, middle), (x1 + 1, y1 + 1, z1 + 1))
        self.copies = 4 if self.has_two_mirrors else 1 + mirrored
        assert abs(self.copies * piece.solids[0].mass / whole.solids[0].mass - 1) < 1e-5
        for face in piece.faces:
            center, face.name = np.array([*(face.center[n] for n in range(3))]), "wall"
            for number, port in enumerate(self.ports):
                offset = center - port["center_mm"]
                if (
                    abs(offset @ port["normal"]) < 1e-5
                    and np.linalg.norm(offset) < port["width_mm"] / 2
                ):
                    face.name = f"port{number}"
            if abs(center[2] - middle) < 1e-5:
                face.name = "across"
            if self.has_two_mirrors and abs(center[1]) < 1e-5:
                face.name = "up"
        settings = {"maxh": size_mm, "curvaturesafety": 0.3, "grading": 0.9, "closeedgefac": 0}
        try:
            plain = ng.Mesh(occ.OCCGeometry(piece).GenerateMesh(**settings))
        except NgException:
            # Large elements can cross a step that is only a few hundredths of a millimetre.
            settings["closeedgefac"] = 0.2
            plain = ng.Mesh(occ.OCCGeometry(piece).GenerateMesh(**settings))
        sharp = [each for each in piece.edges if _is_sharp(plain, each)]
        for edge in sharp:
            edge.hpref = 1
        self.mesh = ng.Mesh(occ.OCCGeometry(piece).GenerateMesh(**settings))
        if layers:
            self.mesh.RefineHP(layers, 0.25)
        if min(ng.Integrate(ng.CF(1), self.mesh, element_wise=True)) <= 0:
            # Netgen's layers leave flat elements where many sharp edges meet.
            for edge in sharp:
                edge.maxh = size_mm / 8
            self.mesh = ng.Mesh(occ.OCCGeometry(piece).GenerateMesh(**settings))
        self.mesh.Curve(3)

    def modes(self, frequency, parities):
        """The port, the half waves, whether it is TM, and the field of those that propagate or nearly do."""
        for number, port in enumerate(self.ports):
            (a, b), up = (port["width_mm"], port["height_mm"]), np.array(port["e_direction"])
            across = np.cross(port["normal"], up)
            across, up = (tuple((each * np.sign(each.sum())).tolist()) for each in (across, up))
            offset = PLACE - ng.CF(tuple(port["center_mm"]))
            u, v = offset * ng.CF(across) + a / 2, offset * ng.CF(up) + b / 2
            for m, n, is_tm in product(range(12), range(12), (False, True)):
                kx, ky = m * np.pi / a, n * np.pi / b
                is_in_class = m % 2 == parities[0] and parities[1] in (None, n % 2)
                cutoff = np.hypot(kx, ky)
                is_near = cutoff < np.hypot(2 * np.pi * frequency / C, 8 / a)
                if is_in_class and is_near and (m * n if is_tm else m + n):
                    first, second = (kx, ky) if is_tm else (-ky, kx)
                    field = first * ng.cos(kx * u) * ng.sin(ky * v) * ng.CF(across)
                    field += second * ng.sin(kx * u) * ng.cos(ky * v) * ng.CF(up)
                    norm = np.sqrt((2 if m * n else 1) * 2 / (a * b)) / cutoff
                    yield (number, m, n, is_tm), cutoff, norm * field

    def scattering(self, frequency, parities=(1, 0)):
        """The names of the propagating modes of a class, and S between them."""
        parities = parities[0], parities[1] if self.has_two_mirrors else None
        k, modes = 2 * np.pi * frequency / C, list(self.modes(frequency, parities))
        passing = [place for place, each in enumerate(modes) if each[1] < k]
        if len({modes[place][0][0] for place in passing}) < 2:
            return [], np.zeros((0, 0))
        electric = "|".join(
            name for name, own in zip(("across", "up"), parities, strict=True) if own == 0
        )
        space = ng.HCurl(self.mesh, order=self.order, complex=True, dirichlet=electric)
        u, v = space.TnT()
        sigma, roughness = map(self.finish.get, ("conductivity_s_per_m", "roughness_um"))
        skin_um = 1e6 / np.sqrt(np.pi * frequency * 1e9 * 4e-7 * np.pi * sigma)
        depth_um = rough_depth_um(skin_um, roughness) if roughness else (1 - 1j) * skin_um / 2
        form = ng.BilinearForm(space, symmetric=True)
        form += (ng.curl(u) * ng.curl(v) - k**2 * u * v) * ng.dx
        form += complex(1e3 / depth_um) * u.Trace() * v.Trace() * ng.ds("wall")
        with ng.TaskManager():
            inverse = form.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        measures = (ng.ds(f"port{name[0]}", bonus_intorder=6) for name, *_ in modes)
        loads = [
            ng.LinearForm(f * v.Trace() * ds).Assemble()
            for (*_, f), ds in zip(modes, measures, strict=True)
        ]
        fields = [np.array((inverse * each.vec).Evaluate().FV().NumPy()) for each in loads]
        impedance = (
            self.copies * np.array([each.vec.FV().NumPy() for each in loads]) @ np.transpose(fields)
        )
        decays = np.sqrt([cutoff**2 - k**2 + 0j for _, cutoff, _ in modes])
        roots = np.sqrt(np.where([name[3] for name, *_ in modes], -(k**2) / decays, decays))
        z, unit = roots[:, None] * impedance * roots, np.eye(len(modes))
        s = np.linalg.solve(z + unit, z - unit)
        return [modes[place][0] for place in passing], s[np.ix_(passing, passing)]

    def te10(self, frequency):
        names, s = self.scattering(frequency)
        found = np.zeros((len(self.ports),) * 2, complex)
        own = [place for place, name in enumerate(names) if name[1:3] == (1, 0)]
        ports = [names[place][0] for place in own]
        found[np.ix_(ports, ports)] = s[np.ix_(own, own)]
        return found

    def worst_rejection_db(self, frequency):
        """Of a two-port, for whichever mode goes in at either end."""
        powers = [1e-30]
        for parities in product((0, 1), repeat=2):
            names, s = self.scattering(frequency, parities)
            ports = np.array([name[0] for name in names])
            powers += [*(np.abs(s) ** 2 * (ports[:, None] != ports)).sum(axis=0)]
        return -10 * np.log10(max(powers))


def _is_sharp(mesh, edge):
    """Whether air lies on three of its four sides."""
    start, end = (np.array([each[n] for n in range(3)]) for each in (edge.start, edge.end))
    if np.count_nonzero(along := np.abs(end - start) > 1e-6) != 1:
        return False
    sides = 0.004 * np.array([*product((-1, 1), repeat=2)]) @ np.eye(3)[~along]
    return sum(mesh.Contains(*each) for each in (start + end) / 2 + sides) == 3
