"""Remove a schedule's old runs, but never the latest or one in use."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from functools import partial

from forebay.cli.arguments import count, positive

PLACE = 210


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("out", metavar="OUT", help="the folder or URL that holds the dated runs")
    command.add_argument(
        "--keep-runs", type=count, metavar="N", help="keep the last N finished runs"
    )
    command.add_argument(
        "--keep-days",
        type=partial(positive, "days"),
        metavar="DAYS",
        help="keep the runs that were scheduled in the last DAYS days",
    )
    command.add_argument("--dry-run", action="store_true", help="only say what would be removed")
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")


def execute(arguments: Namespace, started: float) -> None:
    from forebay.store.pruning import prune

    dry_run = arguments.dry_run
    outcomes = prune(arguments.out, arguments.keep_runs, arguments.keep_days, dry_run=dry_run)
    if arguments.json:
        runs = list(map(asdict, outcomes))
        print(json.dumps({"status": "done", "dry_run": dry_run, "runs": runs}))
        return
    removed = "would be removed" if dry_run else "removed"
    for outcome in outcomes:
        print(f"{outcome.run}  {removed if outcome.removed else f'kept: {outcome.reason}'}")
