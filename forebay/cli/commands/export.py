"""Write results as long tables, or the inflow model and the openings as a case's files."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_store, iso_date
from forebay.cli.questions import say_note
from forebay.cli.text import printable

PLACE = 80


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument("folder", metavar="DIR", help="a folder, or a workbook such as plan.xlsx")
    command.add_argument(
        "--table",
        action="append",
        default=[],
        metavar="NAME",
        help="such as cost_by_kind, annual_generation, water_values or storage_hm3; or all",
    )
    command.add_argument(
        "--format",
        choices=["parquet", "csv", "xlsx", "novomodelo"],
        help="default: parquet. In xlsx, --table all is one workbook",
    )
    command.add_argument(
        "--separate", action="store_true", help="with --table all in xlsx: a file for each table"
    )
    command.add_argument(
        "--summary", action="store_true", help="the mean and percentiles, in place of scenarios"
    )
    command.add_argument("--what-if", metavar="NAME", help="take results from this simulation")
    command.add_argument(
        "--cuts",
        type=iso_date,
        metavar="DATE",
        help="also write the cuts that value the state on this date",
    )
    command.add_argument(
        "--node", type=int, metavar="ID", help="with --cuts: the node, where the date has several"
    )
    command.add_argument(
        "--regime", metavar="NAME", help="with --cuts: the regime or price level, if any"
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.runs import Run
    from forebay.store.store import Store

    options = {
        key: getattr(arguments, key)
        for key in ("format", "separate", "what_if", "summary", "cuts", "node", "regime")
    }
    store = Store(arguments.store)
    for path in Run(store).export(arguments.folder, arguments.table, **options):
        print(printable(str(path)))
    say_note(store)
