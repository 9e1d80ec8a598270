"""The one search over order: try ever larger candidates until one passes, or a further one gains nothing."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from cavitas.core.stopping import is_stopping

PASSES = 0
"""The highest grade."""

_LEAST_FRACTION = 0.05
"""Of a negative merit, which a further candidate must gain. A slower approach would never arrive."""

Item = TypeVar("Item")


class Rank(NamedTuple):
    """A grade, which is `PASSES` or lower, and a merit within that grade. Higher is better."""

    grade: int
    merit: float


@dataclass(eq=False)
class OrderSearch(Generic[Item]):
    """Keeps the best of the candidates that it has ranked.

    Attributes:
        rank: Evaluates a candidate. With None it cannot be built, and is passed over.
        least_gain: The merit that a candidate must gain over the best so far.
        goal: The merit that is sought. A candidate must also gain `least_fraction` of the way there.
        is_near_miss: Whether the search should look past one candidate that gains nothing.
    """

    rank: Callable[[Item], Rank | None]
    least_gain: float = 1e-9
    is_near_miss: Callable[[Rank], bool] = lambda rank: False
    best: Item | None = None
    best_rank: Rank | None = None
    goal: Callable[[Rank], float] = lambda rank: 0.0
    least_fraction: float = _LEAST_FRACTION

    def walk(
        self, candidates: Iterable[Item], most: int = 0, upward: bool = True
    ) -> Iterator[Item]:
        """Yield each candidate before it is ranked, so that the caller can do the work.

        At `most` so many are ranked. Downward, the search goes on past one that passes.
        """
        ranked, tolerated = 0, False
        for candidate in candidates:
            yield candidate
            if (rank := self.rank(candidate)) is None:
                continue
            if (best := self.best_rank) is None or rank >= self._needed(best):
                self.best, self.best_rank, tolerated = candidate, rank, False
            elif upward and not tolerated and self.is_near_miss(best):
                tolerated = True
            else:
                return
            if (ranked := ranked + 1) == most or is_stopping() or (upward and rank.grade == PASSES):
                return

    def run(self, candidates: Iterable[Item], most: int = 0, upward: bool = True) -> Item | None:
        """The best candidate after a `walk` in which `rank` does the work."""
        deque(self.walk(candidates, most, upward), maxlen=0)
        return self.best

    def _needed(self, best: Rank) -> Rank:
        of_the_way = self.least_fraction * (self.goal(best) - best.merit)
        return Rank(best.grade, best.merit + max(self.least_gain, of_the_way))
