"""Simulate the policy on other inflows, storage, load, fuel prices or outages, and compare."""

from __future__ import annotations

import json
import re
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from forebay.cli.arguments import add_store, count
from forebay.cli.backtests import year_span
from forebay.cli.compute import add_compute, compute_of
from forebay.cli.questions import add_storage, by_plant, columns, say_note
from forebay.cli.text import printable
from forebay.errors import refuse

PLACE = 76


def _years(text: str) -> list[int]:
    spans = map(year_span, text.split(","))
    return [year for first, last in spans for year in range(first, last + 1)]


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument(
        "name", nargs="?", metavar="NAME", help="what to call it; without one, only compare"
    )
    command.add_argument("--inflows", metavar="FILE", help="your own series, as a table")
    command.add_argument(
        "--history",
        nargs="?",
        type=_years,
        const=True,
        default=False,
        metavar="YEARS",
        help="the record from each of these years, such as 1953,2001-2003; default: all",
    )
    command.add_argument("--fresh", action="store_true", help="samples from outside the tree")
    add_storage(command, "the starting storage")
    for option, metavar, meaning in (
        ("--load", "[BUS=]CHANGE", "such as +10%%, North=-50MW or +5%%@2031-06..2031-08"),
        ("--fuel-price", "[PLANT=]CHANGE", "such as +50%%, Gas=+20 or Gas=140@2031"),
        ("--outage", "NAME[=SHARE]", "of a plant or line, such as Gas@2031-03 or Highmoor=50%%"),
    ):
        command.add_argument(option, action="append", metavar=f"{metavar}[@DATES]", help=meaning)
    # Or `--load -5%` would be taken for two options. Python does the same by itself from 3.14 on.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    command.add_argument("--scenarios", type=count, metavar="N", help="how many to sample")
    command.add_argument("--seed", type=int, metavar="N", help="draw other samples")
    add_compute(command)
    command.add_argument("--json", action="store_true", help="print the comparison as JSON")


def execute(arguments: Namespace, started: float) -> None:
    from forebay.cli.progress import watching
    from forebay.questions.named_simulations import current
    from forebay.questions.summaries import comparison, simulation_summaries
    from forebay.questions.what_if.simulation import Changes, what_if
    from forebay.results.changes import untrained_warning
    from forebay.store.store import Store

    store = Store(arguments.store)
    keys = ("inflows", "history", "fresh", "scenarios", "seed", "load", "fuel_price", "outage")
    options = {key: getattr(arguments, key) for key in keys}
    changes = Changes(storage=by_plant(arguments.storage, "--storage") or None, **options)
    if arguments.name is not None:
        with compute_of(arguments) as compute, watching(started) as observer:
            what_if(store, arguments.name, changes, compute, observer)
    elif changes != Changes():
        raise refuse("what-if", "", "the simulation has no name", "Put one right after the store")
    found = simulation_summaries(store)
    markers = {name: own.steps["simulate"] for name, own in current(store).items()}
    if arguments.json:
        simulations = {name: asdict(summary) for name, summary in found.items()}
        for name, marker in markers.items():
            simulations[name] |= {"about": marker["about"], "warning": untrained_warning(marker)}
        print(json.dumps({"status": "done", "simulations": simulations}))
    else:
        print(columns([["", *found], *comparison(found)], text_columns=1))
        for name, marker in markers.items():
            if untrained_warning(marker):
                print(printable(f"\n{name}: {marker['about']}."))
    say_note(store)
