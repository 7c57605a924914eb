"""Train the policy, or go on training it."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_settings, add_stopping, add_store
from forebay.cli.compute import add_compute, compute_of

PLACE = 60


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    add_stopping(command)
    add_compute(command)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay import pipeline
    from forebay.cli.steps import run_and_print

    with compute_of(arguments) as compute:
        run_and_print(arguments, started, pipeline.train, arguments.store, compute=compute)
