"""Run the policy along the whole record, beside perfect foresight."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_store
from forebay.cli.backtests import add_trial, show, trial_of

PLACE = 77


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument(
        "--against",
        metavar="STORE",
        help="another run of the case, to compare with; with price levels, by default one on mean prices",
    )
    add_trial(command)
    command.add_argument("--json", action="store_true", help="print the comparison as JSON")


def execute(arguments: Namespace, started: float) -> None:
    from forebay.cli.progress import watching
    from forebay.questions.backtest.policies import backtest

    with watching(started) as observer:
        found = backtest(arguments.store, trial_of(arguments), arguments.against, observer)
    show(found, arguments.json)
