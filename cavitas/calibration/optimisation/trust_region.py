"""The one trust-region driver. Each objective gives it a local model and its settings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.stopping import is_stopping

Point = TypeVar("Point")


@dataclass(frozen=True)
class Settings:
    """How the region follows the gain ratio, which is the actual gain over the predicted one.

    Attributes:
        poor_ratio: A step with a lower gain ratio is poor.
        shrink: After `poor_steps` poor steps in a row, the radius is the step's length over this.
        good_ratio: From this gain ratio, the radius is at least `growth` times the step's length.
        least_gain: A step that is predicted to gain less is poor, whatever it does gain.
        uphill_steps: Steps in a row that are followed although they are worse than the best point.
    """

    poor_ratio: float
    shrink: float
    good_ratio: float = 1.0
    growth: float = 0.0
    poor_steps: int = 1
    least_gain: float = -math.inf
    uphill_steps: int = 0


@dataclass
class Region:
    """The radius, its upper bound, and the radius under which tuning ends."""

    radius: float
    largest: float = math.inf
    smallest: float = 0.0


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the variables, and the fall in cost that the local model predicts for it."""

    vector: Reals
    predicted_gain: float


class LocalModel(ABC, Generic[Point]):
    """A problem as the driver sees it. A `Point` is a solved structure with a model around it."""

    @abstractmethod
    def cost(self, point: Point) -> float:
        """What is minimised."""

    @abstractmethod
    def is_finished(self, best: Point, costs: Sequence[float]) -> bool:
        """Whether to stop. `costs` holds the best cost at the start and after each step."""

    @abstractmethod
    def step(self, point: Point, region: Region, best: Point) -> Step | None:
        """The model's best step within the region; None if that is not worth a solve."""

    @abstractmethod
    def evaluate(self, point: Point, step: Step) -> Point | None:
        """Take the step and solve; None if that gives no structure."""

    def is_better(self, trial: Point, best: Point) -> bool:
        """Whether the trial replaces the best point."""
        return self.cost(trial) < self.cost(best)


def trust_region(
    model: LocalModel[Point], start: Point, region: Region, settings: Settings, max_steps: int
) -> Point:
    """The best point that is found from this start."""
    best = here = start
    costs: list[float] = []
    poor = uphill = 0
    # Back at the best point, a radius over this would only repeat the step that led away from it.
    on_return = math.inf
    # A point of a large part holds 100 MB of derivatives, so none is kept longer than needed.
    del start
    for _ in range(max_steps):
        costs.append(model.cost(best))
        if is_stopping() or region.radius <= region.smallest or model.is_finished(best, costs):
            break
        step = model.step(here, region, best)
        if step is None and here is not best:
            here, uphill, region.radius = best, 0, min(region.radius, on_return)
            step = model.step(here, region, best)
        if step is None:
            break
        if (trial := model.evaluate(here, step)) is None:
            region.radius /= settings.shrink
            continue
        before, after, gain = model.cost(here), model.cost(trial), step.predicted_gain
        length = float(np.linalg.norm(step.vector))
        is_poor = gain < settings.least_gain or after > before - settings.poor_ratio * gain
        poor = poor + 1 if is_poor else 0
        if poor >= settings.poor_steps:
            region.radius = min(region.radius, length) / settings.shrink
        elif not is_poor and after <= before - settings.good_ratio * gain:
            region.radius = min(max(region.radius, settings.growth * length), region.largest)
        on_return = length / settings.shrink if here is best else on_return
        best, uphill = (trial, 0) if model.is_better(trial, best) else (best, uphill + 1)
        here = trial
        if uphill > settings.uphill_steps:
            here, uphill, region.radius = best, 0, min(region.radius, on_return)
    return best
