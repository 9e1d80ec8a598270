"""Ending SLSQP once its best point stops improving. Its own test waits for the iterates to settle too."""

from dataclasses import dataclass, field


class StalledError(Exception):
    """Raised through SLSQP to end it. The caller keeps the best point."""


@dataclass
class Stalling:
    """Watches the cost of the best feasible point, once in each iteration.

    Attributes:
        least_gain: What `patience` iterations in a row must gain together.
        floor: No point can cost less.
    """

    least_gain: float
    patience: int
    floor: float
    _costs: list[float] = field(default_factory=list)

    def check(self, best_cost: float) -> None:
        """Raise `StalledError` if further iterations would gain too little.

        Until a point betters the start, SLSQP is still learning the curvature, and is left to go on.
        """
        costs = self._costs
        costs.append(best_cost)
        earlier = costs[-1 - self.patience] if len(costs) > self.patience else float("inf")
        is_at_floor = best_cost < self.floor + self.least_gain
        if best_cost < costs[0] and (is_at_floor or best_cost > earlier - self.least_gain):
            raise StalledError
