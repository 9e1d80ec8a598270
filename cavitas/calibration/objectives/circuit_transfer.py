"""Objectives that only prepare a start, by space mapping: of each block, or onto a coarse model."""

from dataclasses import dataclass, replace

import numpy as np

from cavitas.calibration.extraction.circuit_fit import feed_transfer, fit_circuit
from cavitas.calibration.objectives.evaluation import Evaluation, Evaluator, largest_radius
from cavitas.calibration.objectives.masks import tuning_frequencies
from cavitas.calibration.objectives.space_mapping import SpaceMapping
from cavitas.calibration.optimisation.constraints import Constraints
from cavitas.calibration.progress import RunLog
from cavitas.calibration.stages import Bare, Iterate
from cavitas.core.arrays import Reals
from cavitas.em_runner.cascade import Cascade
from cavitas.em_runner.solver import Solver
from cavitas.geometry.layout import Layout
from cavitas.geometry.partition import Block, block_nodes, cut_block
from cavitas.synthesis.target import Target


@dataclass(frozen=True)
class BlockCircuits:
    """In a part with several blocks, each should have its own circuit when it is solved alone."""

    target: Target

    def tune(self, layout: Layout, previous: Iterate, solver: Solver, log: RunLog) -> Bare:
        """A block that is like an earlier one takes the same steps, if there is room for them."""
        circuit, frequency = self.target.built, tuning_frequencies(self.target)[::2]
        groups = block_nodes(circuit)
        done: list[tuple[Block, Reals]] = []
        for number, nodes in enumerate(groups if len(groups) > 1 else (), start=1):
            block, name = cut_block(layout, circuit, nodes), f"block {number} of {len(groups)}"
            variables = block.layout.variables
            steps = next((steps for other, steps in done if block.is_like(other)), None)
            if steps is not None and Constraints.of([layout], variables).allows(steps):
                layout = layout.moved(variables, steps.tolist())
                log.say(f"    {name}: like an earlier one")
                continue
            evaluator = Evaluator.of(solver, block.layout, block.circuit, frequency)
            evaluator = replace(evaluator, model=evaluator.model.within(circuit), whole=layout)
            mapping = SpaceMapping.toward(evaluator.model, block.cuts)
            first, radius = evaluator.solve(block.layout), largest_radius(layout, self.target)
            last = mapping.run(first, evaluator.step, len(variables), radius)
            tuned = last.layout.dimensions
            layout = layout.with_dimensions({name: tuned[name] for v in variables for name in v})
            done.append((block, replace(block, layout=last.layout).sizes - block.sizes))
            errors = f"{mapping.mismatch(first):.3f} to {mapping.mismatch(last):.3f}"
            log.say(f"    {name}: circuit error {errors}")
        return Bare(layout)


@dataclass(frozen=True)
class CoarseResponse:
    """The layout should have the response of this filter in the coarse model.

    That makes up for what the coarse model lacks: vias, screws and large cutter radii.
    """

    target: Target
    cascade: Cascade

    def tune(self, layout: Layout, previous: Iterate, solver: Solver, log: RunLog) -> Bare:
        """See `Objective`."""
        frequency = tuning_frequencies(self.target)
        evaluator = Evaluator.of(solver, layout, self.target.built, frequency)
        s = self.cascade.solve(frequency, np.zeros(len(self.cascade.sizes)))[0]
        wanted = fit_circuit(evaluator.model, s / feed_transfer(layout, frequency))

        def move(solved: Evaluation, steps: Reals) -> Evaluation:
            log.solves += 1
            return evaluator.step(solved, steps)

        log.solves += 1
        mapping = SpaceMapping.toward(evaluator.model, like=wanted)
        radius = largest_radius(layout, self.target)
        last = mapping.run(evaluator.solve(layout), move, len(layout.variables), radius)
        return Bare(last.layout)
