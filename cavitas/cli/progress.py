"""What a command shows while it works, and at its end: a bar and a table, or plain lines if piped."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cavitas.cli.common import say

if TYPE_CHECKING:
    from rich.console import RenderableType

    from cavitas.acceptance.verdict import Verdict


@contextmanager
def working(stage: str) -> Iterator[Callable[[str], None]]:
    """Gives the `progress` of a job that starts with this stage."""
    if not sys.stdout.isatty():
        yield say
        return
    from rich.live import Live

    with Live(bar := _Bar(stage), transient=True, refresh_per_second=8):
        yield bar.take


class _Bar:
    """No job knows how many solves it needs, so the bar pulses. Users' text is never markup."""

    def __init__(self, stage: str) -> None:
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        words = TextColumn("{task.description}", markup=False)
        self.bar = Progress(BarColumn(24), TimeElapsedColumn(), words)
        self.task = self.bar.add_task(stage, total=None)
        self.stage, self.best, self.latest = stage, "", ""
        self.merit, self.solves = float("inf"), 0

    def take(self, line: str) -> None:
        from cavitas.acceptance.figures import summary

        if line.endswith(":"):
            self.stage, self.latest, self.merit = line.strip(" :"), "", float("inf")
        elif (merit := getattr(line, "merit", None)) is None:
            self.latest = line.strip()
        else:
            self.solves, self.latest = self.solves + 1, ""
            if merit <= self.merit:
                self.merit, self.best = merit, f"best: {summary(getattr(line, 'figures', ()))}"
        counted = f", solve {self.solves}" if self.solves else ""
        self.bar.update(self.task, description=self.stage + counted)

    def __rich__(self) -> "RenderableType":
        from rich.console import Group
        from rich.text import Text

        return Group(self.bar, *(Text(each) for each in (self.best, self.latest) if each))


def show_figures(verdict: "Verdict", piped: str = "") -> None:
    """In a terminal, a table of the figures against their limits; else the `piped` line, if any."""
    if not sys.stdout.isatty():
        if piped:
            say(piped)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    numbers = (Column(title, justify="right") for title in ("Value", "Limit"))
    table = Table("Worst case", *numbers, "", box=box.SIMPLE_HEAD, show_edge=False)
    for each in verdict.figures:
        word = ("met", "green") if each.met else ("not fully judged", "yellow")
        word = ("missed", "bold red") if each.missed else word
        shown = Text(*word) if each.limit is not None else ""
        table.add_row(Text(each.label), f"{each.value:.2f} {each.unit}", each.limit_text, shown)
    for left in verdict.not_judged:
        if left.key not in {each.key for each in verdict.figures}:
            table.add_row(Text(left.label), "", "", Text("not judged", "yellow"))
    Console().print(table)
