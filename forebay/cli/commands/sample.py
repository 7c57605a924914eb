"""Draw the opening tree."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_settings, add_store

PLACE = 50


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay import pipeline
    from forebay.cli.steps import run_and_print

    run_and_print(arguments, started, pipeline.sample, arguments.store)
