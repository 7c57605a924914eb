"""Simulate the policy."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_settings, add_store
from forebay.cli.compute import add_compute, compute_of

PLACE = 70


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    add_compute(command)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay import pipeline
    from forebay.cli.steps import run_and_print

    with compute_of(arguments) as compute:
        run_and_print(arguments, started, pipeline.simulate, arguments.store, compute=compute)
