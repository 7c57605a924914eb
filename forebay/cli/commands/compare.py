"""Run a case with and without regimes or price levels, and backtest both."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_case, add_settings, add_stopping
from forebay.cli.backtests import add_trial, show, trial_of, year_span
from forebay.cli.compute import add_compute, compute_of

PLACE = 78


def add_arguments(command: ArgumentParser) -> None:
    add_case(command, out_required=True, out="the folder that keeps both runs")
    command.add_argument(
        "--fit-years", type=year_span, metavar="A-B", help="fit on these, and test on the others"
    )
    add_trial(command)
    add_stopping(command)
    add_compute(command)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay.cli.progress import watching
    from forebay.cli.steps import overrides_of
    from forebay.questions.backtest.models import compare_models

    with compute_of(arguments) as compute, watching(started) as observer:
        found = compare_models(
            arguments.case,
            arguments.out,
            trial_of(arguments),
            arguments.fit_years,
            overrides=overrides_of(arguments),
            overwrite=arguments.overwrite,
            compute=compute,
            observer=observer,
            rules=arguments.rules,
        )
    show(found, arguments.json)
