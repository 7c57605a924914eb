"""What the steps tell whoever is watching."""

from __future__ import annotations

import logging
import math
import time
from typing import Any

from forebay.sddp.stopping import Iteration
from forebay.wording import finite, percent

log = logging.getLogger("forebay")


def money(value: float) -> str:
    return f"{value:,.2f}" if value == 0 or 100 <= abs(value) < 1e7 else f"{value:.7g}"


def describe_iteration(done: Iteration, heuristic: bool) -> str:
    line = f"iteration {done.number}: {'heuristic bound' if heuristic else 'lower bound'} {money(done.bound)}"
    if done.gap_half_width > 0:
        line += f", gap {percent(done.gap)} +/- {percent(done.gap_half_width)}"
    elif not math.isnan(done.exact_cost):
        line += f", policy cost {money(done.exact_cost)}"
    elif not math.isnan(done.sampled_cost):
        line += f", sampled cost {money(done.sampled_cost)}"
        line += "" if math.isnan(done.half_width) else f" +/- {done.half_width:.3g}"
    if done.infeasible_paths:
        line += f", {done.infeasible_paths} paths infeasible"
    return f"{line} ({done.seconds:.1f} s)"


class Observer:
    """Writes to the `forebay` logger. Its clock starts with the command."""

    _log: logging.Logger | logging.LoggerAdapter[Any] = log

    def __init__(self, started: float | None = None) -> None:
        self._started = time.monotonic() if started is None else started

    def seconds(self) -> float:
        return time.monotonic() - self._started

    def say(self, text: str) -> None:
        self._log.info("%s", text)

    def notice(self, text: str) -> None:
        self._log.warning("%s", text)

    def iteration(self, done: Iteration, limit: int | None, heuristic: bool) -> None:
        self.say(describe_iteration(done, heuristic))

    def simulated(self, done: float, total: int) -> None:
        """`done` counts scenarios, a part of one for each step of it."""


class Records(Observer):
    """Writes to a given logger, with an iteration's figures as fields for JSON logs."""

    def __init__(
        self, logger: logging.Logger | logging.LoggerAdapter[Any], started: float | None = None
    ) -> None:
        super().__init__(started)
        self._log = logger

    def iteration(self, done: Iteration, limit: int | None, heuristic: bool) -> None:
        figures = {
            "iteration": done.number,
            "lower_bound": finite(done.bound),
            "gap": finite(done.gap),
            "train_seconds": done.seconds,
        }
        self._log.info("%s", describe_iteration(done, heuristic), extra=figures)
