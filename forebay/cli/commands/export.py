"""Write the inflow model and the openings as a case's files."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.cli.arguments import add_store, iso_date
from forebay.cli.text import printable

PLACE = 80


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument("folder", metavar="DIR")
    command.add_argument(
        "--cuts",
        type=iso_date,
        metavar="DATE",
        help="also write the cuts that value the state on this date",
    )
    command.add_argument(
        "--node", type=int, metavar="ID", help="with --cuts: the node, where the date has several"
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.results.export import export_cuts, export_scenarios
    from forebay.store.store import Store

    store, folder = Store(arguments.store), Path(arguments.folder)
    written = [export_cuts(store, folder, arguments.cuts, arguments.node)] if arguments.cuts else []
    for path in export_scenarios(store, folder) + written:
        print(printable(str(path)))
