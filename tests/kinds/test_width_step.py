"""A kind of part with no resonators, added by this one file: a post that matches a step in width."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from independent import db

import cavitas
from cavitas import Band
from cavitas.acceptance import Path, Paths
from cavitas.em_runner import PlanarFem
from cavitas.geometry import Outline, Port, Structure
from cavitas.geometry.drawing.outline import Edge, Vertex
from cavitas.geometry.linear import Linear, dimension
from cavitas.kinds import Kind, Start, register, specification_of
from cavitas.kinds.registry import KINDS
from cavitas.spec.topology import KIND_KEYS

WIDE, NARROW, FEED = 19.05, 14.0, 45.0
DISTANCE, OFFSET, RADIUS = map(dimension, ("post_distance", "post_offset", "post_radius"))
SPEC = {
    "requirements": {"passband_ghz": [12.1, 12.3], "return_loss_db": 24, "insertion_loss_db": 0.1},
    "topology": {"kind": "width_step"},
    "waveguide": {"size": "WR75", "cutter_radius_mm": 0},
    "process": {"tolerance_um": 100, "wanted_yield": 0.9},
}


@dataclass(frozen=True)
class WidthStep(Structure):
    """The step is at x = 0, and the post stands in the wide guide before it."""

    with_post: bool = True

    @property
    def ports(self):
        height, up = self.guide.height_mm, (0, 0, 1)
        return tuple(
            Port((side * FEED, 0, height / 2), (side, 0, 0), up, width, height)
            for side, width in ((-1, WIDE), (1, NARROW))
        )

    def constraints(self):
        beside = Linear(WIDE / 2 - 0.5) - OFFSET - RADIUS
        return [RADIUS - 0.25, beside, DISTANCE - RADIUS - 0.5, Linear(20) - DISTANCE]

    def draw(self, variables=()):
        def vertex(x, y):
            return Vertex.at((Linear() + x, Linear() + y), self.dimensions, variables)

        lower = [(-FEED, -WIDE / 2), (0, -WIDE / 2), (0, -NARROW / 2), (FEED, -NARROW / 2)]
        corners = [vertex(x, y) for x, y in [*lower, *((x, -y) for x, y in reversed(lower))]]
        walls = tuple(
            Edge(start, end, port={3: 1, 7: 0}.get(n), reentrant=n in (2, 5))
            for n, (start, end) in enumerate(pairwise([*corners, corners[0]]))
        )
        clockwise = ((1, 0), (0, -1), (-1, 0), (0, 1))
        rim = [vertex(RADIUS * x - DISTANCE, RADIUS * y + OFFSET) for x, y in clockwise]
        center = vertex(-DISTANCE, OFFSET).point
        post = tuple(Edge(start, end, center) for start, end in pairwise([*rim, rim[0]]))
        return Outline((walls, post) if self.with_post else (walls,))


def specification(spec):
    band = Band.between(*spec.requirements.passband_ghz)
    return specification_of(spec, Paths.stated(2, [Path((0, 1), band)]))


def propose(problem):
    """A thin post near the wall, at two distances from the step."""
    limits = specification(problem.spec)
    for distance in (4.0, 12.0):
        sizes = {"post_distance": distance, "post_offset": 7.0, "post_radius": 0.5}
        structure = WidthStep(problem.spec.guide(), sizes)
        yield Start(problem.spec, limits, structure, [problem.most_margin(limits)])
        if problem.last and problem.last.passes:
            return


@pytest.fixture(scope="module")
def result():
    register(Kind("width_step", lambda spec: 2, specification=specification, propose=propose))
    yield cavitas.design(cavitas.parse_spec(SPEC))
    del KINDS["width_step"], KIND_KEYS["width_step"]


def return_loss_db(structure, solver=None):
    s = (solver or PlanarFem()).solve(structure, np.linspace(12.1, 12.3, 5)).network.s
    return -db(np.diagonal(s, 0, 1, 2)).max()


def test_the_loop_matches_the_step(result):
    step = result.part.layout
    # The step alone reflects about as the wave impedances of the two guides say.
    wide, narrow = (np.sqrt(1 - (299.79 / 12.1 / 2 / width) ** 2) for width in (WIDE, NARROW))
    bare = return_loss_db(WidthStep(step.guide, step.dimensions, with_post=False))
    assert bare == pytest.approx(-db((wide - narrow) / (wide + narrow)), abs=2) and bare < 15
    assert result.met and result.part.circuit is None
    assert result.figure("return_loss_db").value == pytest.approx(return_loss_db(step), abs=0.2)
    assert result.figure("return_loss_db").value > 24 and result.built.yield_ > 0.9
    assert str(result.verdict).startswith("Spec met. Yield") and result.fem_error.magnitude < 1e-3


def test_its_yield_is_that_of_full_solves(result):
    assert cavitas.tolerance(result.part, result.response).yield_ == result.built.yield_
    step, rng, sigma = result.part.layout, np.random.default_rng(3), 0.2
    stated = cavitas.tolerance(
        result.part, result.response, cavitas.Tolerances(1e3 * sigma, samples=1000)
    )
    # The post stands near the wall, and must not touch it.
    errors = rng.normal(0, sigma, (40, 3)).clip(-1.8 * sigma, 1.8 * sigma)
    built = [step.moved(step.variables, each) for each in errors]
    passing = np.mean([return_loss_db(each, PlanarFem().quicker()) > 24 for each in built])
    assert 0.2 < stated.yield_ < 0.8 and passing == pytest.approx(stated.yield_, abs=0.2)


def test_commands_that_need_cavities_refuse_it(result, tmp_path):
    with pytest.raises(cavitas.InputError, match="has no coupling matrix"):
        cavitas.synthesize(result.part.spec)
    with pytest.raises(cavitas.InputError, match=r"only cavities.* can be stored"):
        cavitas.save_design(result, tmp_path)
