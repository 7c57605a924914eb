"""What the commands that run steps share: their overrides, their progress and their result."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from forebay.case.settings.layers import parse_assignment
from forebay.cli.progress import watching
from forebay.cli.summary import summary_lines
from forebay.cli.text import printable
from forebay.pipeline.study import as_overrides
from forebay.results.summary import summary_of
from forebay.store.store import Store

_OPTIONS = (
    "seed",
    "iterations",
    "time_limit",
    "gap",
    "boundary",
    "warm_start",
    "retrain",
    "start",
    "observed",
)


def overrides_of(arguments: Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in _OPTIONS}
    return as_overrides(dict(map(parse_assignment, arguments.set)), **options)


def run_and_print(
    arguments: Namespace,
    started: float,
    work: Callable[..., Store],
    *positional: Any,
    **options: Any,
) -> None:
    """Run something that returns a store, showing its progress and then its summary."""
    with watching(started) as observer:
        store = work(*positional, overrides=overrides_of(arguments), observer=observer, **options)
        summary = summary_of(store)
    print(
        json.dumps(summary, allow_nan=False)
        if arguments.json
        else printable("\n".join(summary_lines(summary)))
    )
