"""A bench for parts with screws: a shop's errors, unknown lines, noise and a clumsy hand."""

import numpy as np

import cavitas
from cavitas.core.networks import make_network
from cavitas.em_runner.fem.planar import PlanarFem


class BuiltPart:
    """One build of a design. `solver` stands for the real thing."""

    def __init__(self, part, seed, tolerance_um=50, solver=None, errors_mm=None):
        self.random, self.solver = np.random.default_rng(seed), solver or PlanarFem()
        self.part, layout = part, part.layout
        sizes = {
            name: value + self.random.normal(0, tolerance_um / 3e3) + (errors_mm or {}).get(name, 0)
            for name, value in layout.dimensions.items()
        }
        self.layout = layout.with_dimensions(sizes)
        self.lines_mm = self.random.uniform(20, 150, layout.port_count)

    def measure(self, noise=2e-3, frequency=None):
        if frequency is None:
            frequency = self.part.circuit.band.frequency_ghz(np.linspace(-4, 4, 401))
        s = self.solver.solve(self.layout, frequency).network.s
        turn = np.exp(-1j * np.outer(self.layout.guide.phase_constant(frequency), self.lines_mm))
        hiss = self.random.normal(0, noise / 2**0.5, (2, *s.shape))
        return make_network(
            frequency, s * turn[:, :, None] * turn[:, None] + hiss[0] + 1j * hiss[1]
        )

    def turn(self, turns, off=0.1):
        """Each turn comes out too long or too short by this share."""
        self.layout = self.layout.with_dimensions(
            {
                screw.depth: self.layout.dimensions[screw.depth]
                + turns[screw.name] * screw.pitch_mm * (1 + self.random.choice([-off, off]))
                for screw in self.layout.screws
            }
        )

    def rounds(self, simulated, most):
        """The advice of each round, until the spec is met or so many rounds of turns were made."""
        found = []
        while True:
            after = found[-1].step if found else None
            found.append(cavitas.tune(self.part, simulated, self.measure(), after))
            if found[-1].met or len(found) > most:
                return found
            self.turn(found[-1].turns)


def return_loss(advice):
    return next(f.value for f in advice.comparison.figures if f.key == "return_loss_db")
