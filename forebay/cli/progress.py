"""Progress on standard error: a live bar on a terminal, plain lines elsewhere, or JSON logs."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from forebay import logs
from forebay.cli.text import printable
from forebay.pipeline.observer import Observer, Records, describe_iteration
from forebay.sddp.stopping import Iteration

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 5.0


class PlainLines(Observer):
    _last_line = 0.0

    def say(self, text: str) -> None:
        self._last_line = self.seconds()
        print(printable(text), file=sys.stderr, flush=True)

    def notice(self, text: str) -> None:
        self.say(f"notice: {text}")

    def simulated(self, done: float, total: int) -> None:
        if self.seconds() - self._last_line > _SECONDS_BETWEEN_LINES:
            self.say(f"simulate: {done / total:.0%} of {total} scenarios")


class Bar(Observer):
    def __init__(self, started: float, progress: Progress) -> None:
        super().__init__(started)
        self._progress = progress
        self._task = progress.add_task("reading the case", total=None)

    def say(self, text: str, style: str = "") -> None:
        self._progress.console.print(
            printable(text), style=style, markup=False, highlight=False, emoji=False
        )
        self._progress.update(self._task, description="working")

    def notice(self, text: str) -> None:
        self.say(f"notice: {text}", "yellow")

    def iteration(self, done: Iteration, limit: int | None, heuristic: bool) -> None:
        line = describe_iteration(done, heuristic)
        # A few lines stay on the screen, as a record of how the bound rose.
        if done.number & (done.number - 1) == 0 or done.number == limit:
            self.say(line)
        self._progress.update(self._task, description=line, completed=done.number, total=limit)

    def simulated(self, done: float, total: int) -> None:
        self._progress.update(
            self._task, description=f"simulating {total} scenarios", completed=done, total=total
        )


@contextmanager
def watching(started: float) -> Iterator[Observer]:
    if logs.is_json():
        yield Records(logs.log, started)
        return
    if not sys.stderr.isatty():
        yield PlainLines(started)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn

    columns = (
        SpinnerColumn(),
        BarColumn(16),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as progress:
        yield Bar(started, progress)
