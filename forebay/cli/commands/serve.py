"""Register schedules with a Prefect server, and run the studies that they fire."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.cli.arguments import count

PLACE = 200


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("schedules", metavar="FILE", help="the schedules, in TOML or JSON")
    command.add_argument(
        "--limit", type=count, default=1, metavar="N", help="flow runs at a time (default: 1)"
    )
    command.add_argument(
        "--metrics-port", type=count, metavar="N", help="offer Prometheus metrics on this port"
    )
    command.add_argument(
        "--metrics-host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="where they are offered (default: 127.0.0.1)",
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.flows.schedules import read_schedules
    from forebay.flows.serving import serve_schedules

    schedules = read_schedules(Path(arguments.schedules))
    serve_schedules(schedules, arguments.limit, arguments.metrics_host, arguments.metrics_port)
