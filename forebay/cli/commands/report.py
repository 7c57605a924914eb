"""Write a run's report as one HTML file that works offline."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_store
from forebay.cli.text import printable

PLACE = 72


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument("other", nargs="?", metavar="OTHER", help="a store to compare it with")
    command.add_argument(
        "--since",
        metavar="OTHER",
        help="show what changed since this run; default: the run before, or the warm start's",
    )
    command.add_argument("--out", metavar="FILE", help="default: report.html in the store")
    command.add_argument(
        "--what-if", action="append", default=[], metavar="NAME", help="draw this simulation too"
    )
    command.add_argument(
        "--node", type=int, metavar="ID", help="show only the scenarios that pass this node"
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.runs import Run
    from forebay.store.store import Store

    location = Run(Store(arguments.store)).report(
        arguments.out,
        against=arguments.other,
        since=arguments.since,
        what_ifs=arguments.what_if,
        node=arguments.node,
    )
    print(printable(location))
