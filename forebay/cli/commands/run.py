"""Validate, fit, sample, train and simulate a case."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_case, add_settings, add_stopping
from forebay.cli.compute import add_compute, compute_of

PLACE = 20


def add_arguments(command: ArgumentParser) -> None:
    add_case(command, out_required=True)
    command.add_argument("--no-simulate", action="store_true", help="stop after training")
    add_stopping(command)
    add_compute(command)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay import pipeline
    from forebay.cli.steps import run_and_print

    run_and_print(
        arguments,
        started,
        pipeline.run_study,
        arguments.case,
        arguments.out,
        with_simulation=not arguments.no_simulate,
        overwrite=arguments.overwrite,
        compute=compute_of(arguments),
        rules=arguments.rules,
    )
