"""Measure how far the policy's cost lies above the bound."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_store, count
from forebay.cli.compute import add_compute, compute_of
from forebay.cli.questions import columns, say_note
from forebay.cli.text import printable

PLACE = 72


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument(
        "--paths", type=count, metavar="N", help="how many to follow; default: ten seconds' worth"
    )
    command.add_argument("--seed", type=int, metavar="N", help="draw other paths")
    add_compute(command)
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")


def execute(arguments: Namespace, started: float) -> None:
    from forebay.cli.summary import gap_lines
    from forebay.questions.gap import stored_gap
    from forebay.results.gap import signed_percent
    from forebay.store.store import Store

    with compute_of(arguments) as compute:
        store = Store(arguments.store)
        found = stored_gap(store, arguments.paths, arguments.seed, compute)
    if arguments.json:
        print(json.dumps(found, allow_nan=False))
        return
    print(printable("\n".join(gap_lines(found))))
    if stages := found["gap_by_stage"]:
        rows = [[str(own["stage"]), own["start"], signed_percent(own["gap"])] for own in stages]
        print(f"\n{columns([['Stage', 'Start', 'Gap'], *rows], text_columns=2)}")
    say_note(store)
