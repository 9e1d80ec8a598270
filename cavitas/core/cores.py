"""Array work that is shared among the cores. NumPy releases the interpreter's lock for it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from cavitas.core.arrays import Reals
from cavitas.core.process import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_THREAD = 1_500_000
"""Fewer numbers stay in one core's cache, and moving them to another costs what it saves."""

_SHARES = 2
"""It does not depend on the cores, so neither do the rounding errors of a sum over the shares."""


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item], size: int) -> list[Result]:
    """The work's result for each item. `size` is about how many numbers all of them go through."""
    helpers = min(available_cores(), len(items)) - 1 if size >= _WORTH_A_THREAD else 0
    if helpers < 1:
        return [work(item) for item in items]
    # Whoever is free takes the next item, so a core that has other work holds nobody up.
    waiting, found = list(enumerate(items))[::-1], dict[int, Result]()

    def take() -> None:
        try:
            while True:
                try:
                    number, item = waiting.pop()
                except IndexError:
                    return
                found[number] = work(item)
        finally:
            waiting.clear()

    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(copy_context().run, take) for _ in range(helpers)]
        take()
        for each in others:
            each.result()
    return [found[number] for number in range(len(items))]


def chunks(count: int, step: int) -> list[slice]:
    """That many places, `step` at a time."""
    return [slice(start, start + step) for start in range(0, count, step)]


def shares(count: int) -> list[slice]:
    """That many places in a few runs, for work that has a high price for each run."""
    return chunks(count, max(-(-count // _SHARES), 1))


def product(tall: Reals, matrix: Reals) -> Reals:
    """`tall @ matrix`, in the memory order that LAPACK takes."""
    found = np.empty((len(tall), matrix.shape[1]), order="F")

    def fill(some: slice) -> None:
        np.matmul(matrix.T, tall[some].T, out=found[some].T)

    on_all_cores(fill, shares(len(tall)), tall.size)
    return found
