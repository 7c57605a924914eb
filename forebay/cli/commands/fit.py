"""Fit the inflow model and the production planes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_settings, add_store

PLACE = 40


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument(
        "--from", dest="source", metavar="STORE", help="copy them from a run of the same case"
    )
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay import pipeline
    from forebay.cli.steps import run_and_print

    run_and_print(arguments, started, pipeline.fit, arguments.store, source=arguments.source)
